"""What came to pass: the mean of each case's proxy over a horizon, scaled as at its origin."""

from dataclasses import replace

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray, IntArray
from volcast.core.base.calendar import period_end, period_of, weekdays_between
from volcast.core.data.batch import Horizon
from volcast.core.data.panel import PERCENT, Panel
from volcast.core.data.proxies import PROXIES, coverage, daily_values, scale_factors
from volcast.core.data.windows import ranges
from volcast.core.engine.results import Cases

ONE_MONTH = Horizon(1, 22)
_LEAST_DAYS_OF_A_MONTH = 10


def last_possible_day(origin: int, horizon: Horizon) -> int:
    """By when a horizon is over. An asset that has not had its days by then gets no realized value."""
    return origin + 3 * horizon.end + 31


def settled_by(origin: int, horizons: tuple[Horizon, ...]) -> int:
    """The day from which a month end's realized values can no longer change."""
    month_end = int(period_end(period_of(np.array([origin]), "monthly") + 1, "monthly")[0])
    return max(month_end if horizon == ONE_MONTH else last_possible_day(origin, horizon) for horizon in horizons)


def realized_returns(panel: Panel, cases: Cases, horizons: tuple[Horizon, ...], cutoff: int) -> FloatArray:
    """[case, horizon]: the simple return over the horizon's days; NaN where the horizon is not over by `cutoff`.

    An asset whose data stops counts up to its last day, with any delisting return, or its crash would be no loss.
    """
    panel, view = panel.as_known(cases.asset, np.full(len(cases), cutoff))
    observed, returns = (
        panel.observed("moves" if "moves" in panel.names else "returns"),
        np.full((len(cases), len(horizons)), np.nan),
    )
    summed = np.append(0.0, np.cumsum(panel.column("moves")[observed])) / PERCENT
    known = observed.searchsorted(panel.rows_on(view, cases.day), side="right")
    for column, horizon in enumerate(horizons):
        limit = cases.as_of + last_possible_day(0, horizon)
        there = observed.searchsorted(panel.rows_on(view, np.minimum(limit, cutoff)), side="right")
        start, end = known + horizon.start - 1, np.minimum(known + horizon.end, there)
        last = _delisting_returns(panel, view, cases.day, np.minimum(limit, cutoff))
        delisted = ~np.isnan(last) & (start <= end) & (end < known + horizon.end)
        over = (end > start) & ((end == known + horizon.end) | (limit <= cutoff)) | delisted
        returns[over, column] = np.expm1(summed[end[over]] - summed[start[over]])
        returns[delisted, column] += (1 + returns[delisted, column]) * last[delisted]
    return returns


def _delisting_returns(panel: Panel, view: IntArray, after: DayArray, through: DayArray) -> FloatArray:
    found = np.full(len(view), np.nan)
    for row in panel.observed("delisting_return").tolist():
        own = (panel.offsets[view] <= row) & (row < panel.offsets[view + 1])
        found[own & (after < panel.days[row]) & (panel.days[row] <= through)] = panel.column("delisting_return")[row]
    return found


def realized_variance(
    panel: Panel, cases: Cases, horizons: tuple[Horizon, ...], monthly: bool, cutoff: int
) -> FloatArray:
    """[case, horizon] as a decimal variance, from data up to `cutoff`; NaN where the horizon is not over by then.

    From `monthly` origins, a horizon of 22 days is the next calendar month. That counts as over when at most one
    weekday of it is left, since the last may be a holiday.
    """
    panel, view = panel.as_known(cases.asset, np.full(len(cases), cutoff))
    return _mean_proxy(panel, replace(cases, asset=view), horizons, monthly, cutoff)


def variance_to_learn_from(
    panel: Panel, cases: Cases, horizons: tuple[Horizon, ...], origin: int, cutoff: int
) -> FloatArray:
    """As `realized_variance` from the month end `origin`, for the quantiles and combination weights of years to come.

    It goes without doubted days, is judged as on the day that it settled, and is NaN if the screen had by then
    changed its mind about the data behind the forecast.
    """
    cutoff = min(cutoff, settled_by(origin, horizons))
    panel, view = panel.as_known(cases.asset, np.full(len(cases), cutoff))
    realized = _mean_proxy(panel, replace(cases, asset=panel.twin[view]), horizons, True, cutoff)
    return np.where(panel.was_pending(view, cases.as_of)[:, None], np.nan, realized)


def _mean_proxy(panel: Panel, cases: Cases, horizons: tuple[Horizon, ...], monthly: bool, cutoff: int) -> FloatArray:
    realized = np.full((len(cases), len(horizons)), np.nan)
    if not len(cases):
        return realized
    # In order of asset, each search of the panel starts where the last one ended.
    order = np.argsort(cases.asset, kind="stable")
    cases = cases.take(order)
    row = panel.rows_on(cases.asset, cases.day)
    month_end = period_end(period_of(cases.as_of, "monthly") + 1, "monthly")
    known_until = np.full(len(cases), cutoff)
    for code in np.unique(cases.proxy).tolist():
        own, proxy = np.flatnonzero((cases.proxy == code) & (row >= 0)), PROXIES[code]
        asset, past = cases.asset[own], coverage(panel, proxy, row[own])
        scale = scale_factors(panel, proxy, row[own])
        for column, horizon in enumerate(horizons if len(own) else ()):
            by_month = monthly and horizon == ONE_MONTH
            limit = month_end[own] if by_month else cases.as_of[own] + last_possible_day(0, horizon)
            end = past.observed.searchsorted(panel.rows_on(asset, np.minimum(limit, cutoff)), side="right")
            start = past.end + horizon.start - 1
            if by_month:
                over = (weekdays_between(known_until[own], limit) <= 1) & (end - start >= _LEAST_DAYS_OF_A_MONTH)
            else:
                over, end = end >= past.end + horizon.end, past.end + horizon.end
            if over.any():
                days = (end - start)[over]
                values = daily_values(panel, proxy, past.observed[ranges(start[over], end[over])])
                realized[order[own[over]], column] = scale[over] * np.add.reduceat(values, days.cumsum() - days) / days
    return realized / PERCENT**2
