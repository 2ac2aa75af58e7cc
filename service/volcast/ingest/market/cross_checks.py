"""Whether a column is what its header says, judged by one symbol's prices beside it. Rows may be in any order."""

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray, IntArray
from volcast.core.base.errors import Notice
from volcast.core.data.daily import SMALL_SPLIT
from volcast.ingest.common.options import ReturnType

_SAME_PRICE = 2e-3
_FEWEST = 3
_TELLING_MOVE = 0.01  # In a smaller one, a log return and a simple one differ by little more than their rounding.
_IMPLAUSIBLE_DAY = 0.5
_STRETCH = 8  # Rounded prices make a log return pass for a simple one on up to one day in six.


def _steps(days: DayArray, *columns: FloatArray) -> tuple[IntArray, IntArray]:
    """Each row that has all these values and follows another such day, after the row that it follows."""
    rows = np.flatnonzero(~np.isnan(columns).any(axis=0))
    rows = rows[np.unique(days[rows], return_index=True)[1]]
    return rows[:-1], rows[1:]


def _positive(cells: FloatArray) -> FloatArray:
    return np.where((cells > 1e-30) & (cells < 1e30), cells, np.nan)


def shown_return_type(days: DayArray, close: FloatArray, returns: FloatArray) -> ReturnType | None:
    """The kind that decimal returns match on nearly all days. None if the prices do not tell."""
    before, after = _steps(days, close := _positive(close))
    simple = close[after] / close[before] - 1
    log, stated = np.log(close[after] / close[before]), returns[after]
    telling = (np.abs(simple) > _TELLING_MOVE) & ~np.isnan(stated)
    kinds: dict[ReturnType, FloatArray] = {"simple": simple, "log": log}
    for kind, implied in kinds.items():
        matches = np.count_nonzero(telling & (np.abs(stated - implied) < (simple - log) / 3))
        if matches >= max(_FEWEST, 0.7 * np.count_nonzero(telling)):
            return kind
    return None


def has_simple_stretch(days: DayArray, close: FloatArray, returns: FloatArray) -> bool:
    """Whether the returns are the simple ones on a run of the days that tell, whatever the others are."""
    before, after = _steps(days, close := _positive(close))
    simple, stated = close[after] / close[before] - 1, returns[after]
    matches = np.abs(stated - simple) < (simple - np.log1p(simple)) / 3
    misses = np.flatnonzero(np.append(~matches[(np.abs(simple) > _TELLING_MOVE) & ~np.isnan(stated)], True))
    return bool(np.diff(misses, prepend=-1).max() > _STRETCH)


def is_previous_close(days: DayArray, close: FloatArray, previous: FloatArray) -> bool:
    """It is not if one of the two has been adjusted without the other, or if the rows are a sample of the days."""
    close, previous = _positive(close), _positive(previous)
    moves = np.abs(np.log(close / previous))
    if 2 * np.count_nonzero(moves > _IMPLAUSIBLE_DAY) > np.count_nonzero(~np.isnan(moves)):
        return False
    before, after = _steps(days, close, previous)
    apart = np.count_nonzero(np.abs(np.log(previous[after] / close[before])) > _SAME_PRICE)
    return bool(apart < _FEWEST or 2 * apart <= len(after))


def is_applied(days: DayArray, close: FloatArray, multiplier: FloatArray, previous: FloatArray | None) -> bool:
    """Whether `close` has been multiplied already: it runs on smoothly at the splits that the factor shows."""
    before, after = _steps(days, close := _positive(close), multiplier := _positive(multiplier))
    steps = np.log(multiplier[after] / multiplier[before])
    # With the vendor's previous close, the day's own move is out of the way, and a dividend is enough to tell.
    moves = np.log((close if previous is None else _positive(previous))[after] / close[before])
    telling = (np.abs(steps) > (SMALL_SPLIT if previous is None else 2 * _SAME_PRICE)) & ~np.isnan(moves)
    smooth = np.abs(moves) < np.minimum(np.abs(steps) / 3, SMALL_SPLIT)
    return bool(telling.any() and smooth[telling].all())


def without_false_splits(
    symbol: str, days: DayArray, columns: dict[str, FloatArray]
) -> tuple[dict[str, FloatArray], list[Notice]]:
    """Under the same headers, other files keep a running factor, the old shares for one new, or a sample's folds."""
    if "split" not in columns:
        return columns, []
    ratios = np.log(np.nan_to_num(_positive(columns["split"]), nan=1.0))
    before, after = _steps(days, ratios)
    cause = None
    if (repeated := after[(ratios[after] != 0) & (ratios[after] == ratios[before])]).size:
        row, cause = repeated[0], "as on the day before, but a split stands on one day only"
    elif "close" in columns:
        before, after = _steps(days, close := _positive(columns["close"]))
        moves, size = np.log(close[after] / close[before]), np.abs(ratios[after])
        if (upside_down := after[(size >= SMALL_SPLIT) & (np.abs(moves - ratios[after]) < size / 3)]).size:
            row, cause = upside_down[0], "but the price moves the other way. It must be the new shares for one old"
    if cause is None:
        return columns, []
    day = np.datetime64(int(days[row]), "D")
    detail = f"{symbol}: `split` is {columns['split'][row]:g} on {day}, {cause}. The column was not read."
    return {name: cells for name, cells in columns.items() if name != "split"}, [Notice("split_mismatch", detail)]
