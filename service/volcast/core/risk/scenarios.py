"""What a book would lose in a past crisis, or under a shock to the market."""

import math
from datetime import date

import numpy as np
from scipy import linalg

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.calendar import weekdays_between
from volcast.core.data import marks
from volcast.core.data.panel import PERCENT, TRADING_DAYS, Panel
from volcast.core.engine.results import Cases
from volcast.core.risk.portfolio import fat_tails

CRISES = {
    "crash_1987": (date(1987, 10, 2), date(1987, 10, 19)),
    "russia_1998": (date(1998, 7, 17), date(1998, 8, 31)),
    "dot_com_2000": (date(2000, 3, 24), date(2002, 10, 9)),
    "financial_crisis_2008": (date(2007, 10, 9), date(2009, 3, 9)),
    "lehman_2008": (date(2008, 9, 12), date(2008, 11, 20)),
    "euro_debt_2011": (date(2011, 7, 22), date(2011, 10, 3)),
    "taper_tantrum_2013": (date(2013, 5, 21), date(2013, 6, 24)),
    "volatility_spike_2018": (date(2018, 1, 26), date(2018, 2, 8)),
    "covid_2020": (date(2020, 2, 19), date(2020, 3, 23)),
    "rates_2022": (date(2022, 1, 3), date(2022, 10, 12)),
}
"""From the close of the first day to that of the last."""
_LEAST_COVERAGE = 0.8
_HOLIDAYS, _MOST_MISSED = 2, 0.01  # How early a price may be: in weekdays for daily data, or as a share of the period.
_LEAST_EXPLAINED = 0.1  # Of an asset's variance. Below it, the others' moves say nothing of its own.
_RIDGE = 0.02  # Keeps the small gaps between twins from being blown up.


def moves_between(panel: Panel, cases: Cases, first: int, last: int) -> tuple[FloatArray, BoolArray, BoolArray]:
    """By case: the decimal log return from the close of day `first` to that of `last`, or NaN if it lacks that time;
    whether it holds a return that the screen doubts; and whether an earlier price stands in for either close.

    A crisis runs from a peak to a trough, so prices of other days understate it.
    """
    known, view = panel.as_known(cases.asset, cases.as_of)
    start, end = (known.rows_on(view, np.minimum(cases.day, day)) for day in (first, last))
    ends = np.array([[first], [last]])
    missed = weekdays_between(known.days[np.array([start, end])], ends).max(axis=0)
    allowed = np.maximum(_HOLIDAYS * (cases.periods_per_year >= TRADING_DAYS), _MOST_MISSED * weekdays_between(*ends))
    lasted = cases.day >= last - 366 / cases.periods_per_year - 4
    moves, found = known.column("moves"), np.full(len(cases), np.nan)
    for case in np.flatnonzero((start >= 0) & lasted & (missed <= allowed)).tolist():
        own = moves[start[case] + 1 : end[case] + 1]
        periods = (last - first) / 365.25 * known.years(end[case : case + 1])[0, 1]
        if np.count_nonzero(~np.isnan(own)) >= max(_LEAST_COVERAGE * periods - 2, 1):
            found[case] = np.nansum(own) / PERCENT
    seen, doubted = ~np.isnan(found), known.marks_between(start + 1, end) & (marks.SPLIT | marks.JUMP) > 0
    return found, seen & doubted, seen & (missed > 0)


def with_expected_moves(moves: FloatArray, matrix: FloatArray) -> FloatArray:
    """Each NaN becomes its expectation, given the other moves and their covariance, if those bear on it.

    A stock's expected move beside a bond fund's is about zero, in any crisis. So it stays NaN.
    """
    seen, filled = ~np.isnan(moves), moves.copy()
    if seen.any() and not seen.all():
        own, across = matrix[np.ix_(seen, seen)], matrix[np.ix_(seen, ~seen)]
        own[np.diag_indices(len(own))] *= 1 + _RIDGE
        slopes = linalg.cho_solve(linalg.cho_factor(own), across)
        explained = np.einsum("su,su->u", slopes, across) / matrix.diagonal()[~seen]
        filled[~seen] = np.where(explained >= _LEAST_EXPLAINED, moves[seen] @ slopes, np.nan)
    return filled


def stand_in_falls(volatility: FloatArray, years: float, moves: FloatArray) -> FloatArray:
    """Log returns, in size: a fall of one in a hundred over so many years, or the mean of the known `moves` if more."""
    (quantile,), _ = fat_tails(np.array([0.99]))
    return np.maximum(quantile * volatility * math.sqrt(years), np.nanmean(np.abs(moves)))


def loss_of(weights: FloatArray, moves: FloatArray, falls: FloatArray) -> float:
    """By position. Where the move is NaN the position loses, long or short, what a long one would by its fall."""
    return -float(np.where(np.isnan(moves), np.abs(weights) * np.expm1(-falls), weights * np.expm1(moves)).sum())


def betas(matrix: FloatArray, benchmark: FloatArray) -> FloatArray:
    """Each asset's, on a portfolio of the same assets."""
    covariance = matrix @ benchmark
    return covariance / (benchmark @ covariance)
