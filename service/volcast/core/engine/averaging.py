"""Closes that have lately become a moving average, which hides much of their variance.

The returns of a k-day average have the autocorrelations ``1 - lag / k``. The last n returns r are tested for that
against no autocorrelation, by the Gaussian likelihood ratio with the scale concentrated out:
``-log|S| / 2 - n log(r' S^-1 r / r' r) / 2``, where S is their correlation matrix.
"""

from functools import cache

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.data.panel import Panel

_DAYS, _SPANS = (15, 22), (2, 3, 5)
_ROUNDING = 0.01  # Of a return's variance.
_EVIDENCE = 7.0  # Sound stocks pass it on one day in 2,000.
_LEAST_CORRELATION = 0.25  # Nearly all cases are below it, and need no more sums.


def looks_averaged(panel: Panel, row: IntArray) -> BoolArray:
    """Of the returns up to each row. A day with a range or `rv` is left to the rules for those."""
    longest = max(_DAYS)
    recent = panel.column("returns")[np.maximum(row[:, None] + np.arange(1 - longest, 1), 0)]
    found = (recent[:, 1:] * recent[:, :-1]).sum(axis=1) > _LEAST_CORRELATION * (recent * recent).sum(axis=1)
    if not np.count_nonzero(found):
        return np.asarray(found)
    found &= row - panel.first_rows(row) >= longest
    for name in panel.names & {"range", "rv"}:
        found &= np.isnan(panel.column(name)[row])
    own = recent[found]
    with np.errstate(invalid="ignore"):  # Returns that are all zero give no ratio.
        ratios = [_log_ratio(own[:, -days:], span) for days in _DAYS for span in _SPANS]
    found[found] = (np.array(ratios) > _EVIDENCE).any(axis=0)
    return np.asarray(found)


def _log_ratio(returns: FloatArray, span: int) -> FloatArray:
    precision, log_determinant = _precision(days := returns.shape[1], span)
    share = (returns @ precision * returns).sum(axis=1) / (returns * returns).sum(axis=1)
    return np.asarray(-(log_determinant + days * np.log(share)) / 2)


@cache
def _precision(days: int, span: int) -> tuple[FloatArray, float]:
    """The inverse of S, and its log determinant."""
    lags = np.abs(np.arange(days)[:, None] - np.arange(days))
    correlations = np.maximum(1 - lags / span, 0.0) + _ROUNDING * np.eye(days)
    return np.linalg.inv(correlations), float(np.linalg.slogdet(correlations)[1])
