"""What an optimiser would mistake for low risk: stocks that only look calm, and twins that look like two."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.flags import Flag, flag_names
from volcast.core.data import marks
from volcast.core.data.panel import PERCENT, TRADING_DAYS, Panel
from volcast.core.data.proxies import series_windows
from volcast.core.data.windows import Windows
from volcast.core.engine.doubts import finding_flags
from volcast.core.engine.results import Cases
from volcast.core.risk.historical_simulation import DAYS as RISK_DAYS

_UNSOUND = (Flag.SUSPECT_DATA, Flag.NON_STATIONARY, Flag.NOT_CONVERGED, Flag.CLIPPED)
_MONTH = 22
_STILL_IN_A_YEAR, _STILL_IN_A_MONTH = 0.25, 0.5
_SUDDEN_CALM = 3.0
_TWIN_CORRELATION, _FEWEST_SHARED = 0.98, 40
_BLOCK = 500


def look_over(
    panel: Panel, cases: Cases, variance: FloatArray, flags: IntArray
) -> tuple[dict[int, str], list[IntArray]]:
    """By case, why its calm is in doubt; and the groups of twins. Both from the last 252 returns as known then."""
    panel, view = panel.as_known(cases.asset, cases.as_of)
    row = panel.rows_on(view, cases.day)
    windows = series_windows(panel, "returns", row, TRADING_DAYS)
    returns = _by_day(windows)
    flags = np.where(_forecast_is_suspect(panel, row, flags), flags, flags & ~Flag.SUSPECT_DATA)
    # A flag on most rows, such as one from the market's data, favours none of them.
    signs = {f"`{flag_names(flag)[0]}`": own for flag in _UNSOUND if (own := (flags & flag) > 0).mean() <= 0.5}
    history = series_windows(panel, "returns", row, 2 * TRADING_DAYS).length
    signs["a short history"] = (history < np.minimum(cases.periods_per_year, TRADING_DAYS)) & (
        2 * history < np.median(history)
    )
    signs["a price that is often unchanged"] = _often_unchanged(windows)
    past = np.nansum(np.square(returns, dtype=np.float64), axis=1) / np.maximum(windows.length, 1) / PERCENT**2
    fall = past / variance
    signs["a forecast far below its own past year"] = fall > _SUDDEN_CALM**2 * max(np.median(fall), 1.0)
    doubted = np.flatnonzero(np.any(list(signs.values()), axis=0)).tolist()
    return {case: ", ".join(cause for cause, own in signs.items() if own[case]) for case in doubted}, _twins(returns)


def _forecast_is_suspect(panel: Panel, row: IntArray, flags: IntArray) -> BoolArray:
    """As against its quantiles or its value at risk, since asking for those must not move the weights."""
    found = panel.marks_between(np.maximum(panel.first_rows(row), row + 1 - RISK_DAYS), row)
    unproven = finding_flags(panel, found, panel.first_rows(row), row) & Flag.SUSPECT_DATA
    return (flags & Flag.MOVED_VARIANCE > 0) | (unproven > 0) | (found & marks.DOUBTED == 0)


def _by_day(windows: Windows) -> FloatArray:
    """``[case, day]``, NaN where there is none."""
    case = np.repeat(np.arange(len(windows)), windows.length)
    place = np.arange(len(case)) + np.repeat(windows.end - windows.length.cumsum(), windows.length)
    days, column = np.unique(windows.days[place], return_inverse=True)
    table = np.full((len(windows), len(days)), np.nan)
    table[case, column] = windows.values[place]
    return table


def _often_unchanged(windows: Windows) -> BoolArray:
    """A price that is seldom traded lags the market, and so seems to have little to do with it."""
    zeros = np.append(0, np.cumsum(windows.values == 0))
    lately = zeros[windows.end] - zeros[np.maximum(windows.start, windows.end - _MONTH)]
    in_all = zeros[windows.end] - zeros[windows.start]
    return (in_all > _STILL_IN_A_YEAR * windows.length) | (lately > _STILL_IN_A_MONTH * _MONTH)


def _twins(returns: FloatArray) -> list[IntArray]:
    """Those linked by a correlation of over 0.98 on the days that they share, without each one's largest move.

    One crash can make any two stocks look alike, and one bad price can make twins look different.
    """
    known = ~np.isnan(returns)
    values, size = np.where(known, returns, 0.0), len(returns)
    known[np.arange(size), np.abs(values).argmax(axis=1)] = False
    values, present, pairs = values * known, known.astype(np.float64), []
    squares = values**2
    for first in range(0, size, _BLOCK):
        own, rest = slice(first, first + _BLOCK), slice(first, None)
        spread = np.sqrt((squares[own] @ present[rest].T) * (present[own] @ squares[rest].T))
        pairs.append(np.argwhere(np.triu(values[own] @ values[rest].T > _TWIN_CORRELATION * spread, 1)) + first)
    alike = np.concatenate(pairs)
    alike = alike[[np.count_nonzero(known[one] & known[other]) >= _FEWEST_SHARED for one, other in alike.tolist()]]
    _, group = connected_components(coo_array((np.ones(len(alike)), alike.T), shape=(size, size)), directed=False)
    return [np.flatnonzero(group == number) for number in np.flatnonzero(np.bincount(group) > 1)]
