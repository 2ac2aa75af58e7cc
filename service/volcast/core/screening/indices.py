"""The screen for a volatility index such as the VIX, of which one bad value would move every asset's forecast."""

from dataclasses import replace

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.base.compiled import kernel
from volcast.core.data.indicator import Indicator

_RISE, _FALL = 4.0, 2.5  # In a day. The VIX has at most risen 2.2 times, and fallen 1.6 times.
_REPEATS = 3  # A weekend that is filled forward has two.
_SETTLED, _LONG_GAP_DAYS = 15, 10


def screened_index(indicator: Indicator) -> tuple[Indicator, DayArray]:
    """With its values in one unit, and without those that cannot be true; and the days of the ones that changed.

    Each value is judged by the first releases of the days before it, and so by nothing that came later.
    """
    rows = indicator.rows
    if indicator.frequency != "daily" or not len(rows.days):
        return indicator, rows.days[:0]
    order = np.lexsort((rows.available_from, rows.days))
    days, values = rows.days[order].astype(np.int64), rows.values[order]
    changed = _mend(days, values)
    if not changed.any():
        return indicator, days[:0]
    return replace(indicator, rows=replace(rows, values=values[np.argsort(order)])), np.unique(days[changed])


@kernel
def _mend(days: DayArray, values: FloatArray) -> BoolArray:
    changed = np.zeros(len(values), np.bool_)
    last, last_day, seen, repeats = np.nan, 0, 0, 0
    for row in range(len(values)):
        given = value = values[row]
        if np.isnan(given):
            continue
        room = 2.0 if days[row] - last_day > _LONG_GAP_DAYS else 1.0
        if seen >= _SETTLED:
            value = np.nan
            for unit in (0.01, 100.0, 1.0):
                value = given * unit if last / (_FALL * room) < given * unit < last * _RISE * room else value
        is_first_release = row == 0 or days[row] != days[row - 1]
        repeats = repeats + 1 if value == last and is_first_release else repeats if value == last else 0
        if not value > 0 or repeats >= _REPEATS:
            value = np.nan
        elif is_first_release:
            last, last_day, seen = value, days[row], seen + 1
        values[row], changed[row] = value, value != given
    return changed
