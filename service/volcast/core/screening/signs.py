"""Signs that the latest days are not what they seem, where nothing shows what the truth is."""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import kernel
from volcast.core.data.marks import (
    CARRIED_FORWARD,
    CLOSE_OUTSIDE,
    DAYS_TO_REVERSE,
    NO_CLOSE,
    OUT_OF_STEP,
    SMOOTHED,
    THIN_DAY,
)
from volcast.core.screening.bars import Bars, Sheet
from volcast.core.screening.usual import RUN_IN, usual_before

_QUARTER, _SCALING_DAYS = 63, 1008
_FALLEN, _RISEN = 0.68, 1.8  # Times the earlier ratio.
_THIN, _SMOOTH = 0.2, 0.6


@kernel
def mark_thin_and_smooth_days(bars: Bars, returns: FloatArray, sheet: Sheet) -> None:
    """A bar with next to no volume may be unfinished, or a halt's. Returns that persist may be an average's."""
    marks, accepted, volumes, spans = sheet.marks, bars.accepted, bars.volume, bars.span
    usual_volume = usual_span = share_thin = usual_move = squares = products = before = 0.0
    traded = seen = 0
    for row in range(len(returns)):
        change, volume, span = returns[row], volumes[row], spans[row]
        if math.isnan(change):
            continue
        if volume >= 0:
            thin = traded > RUN_IN and volume < _THIN * usual_volume
            quiet = span < 0.75 * usual_span if usual_span > 0 else volume == 0
            if thin and quiet and share_thin < 0.02 and not accepted[row]:
                marks[row] |= THIN_DAY
            if volume > 0:
                traded += 1
                gain = 1 / min(traded, 20)
                share_thin += (thin - share_thin) * (1 / min(traded, 250))
                usual_volume += gain * ((min(volume, 3 * usual_volume) if usual_volume else volume) - usual_volume)
                usual_span += gain * (span - usual_span) if span >= 0 else 0.0

        seen += 1
        change = min(max(change, -3 * usual_move), 3 * usual_move) if seen > RUN_IN and usual_move > 0 else change
        usual_move += (abs(change) - usual_move) * (1 / min(seen, 20))
        gain = 1 / min(seen, _QUARTER)
        squares, products = squares + gain * (change**2 - squares), products + gain * (change * before - products)
        if seen > _QUARTER and products > _SMOOTH * squares > 0 and not accepted[row]:
            marks[row] |= SMOOTHED
        before = change


@kernel
def mark_late_values(bars: Bars, returns: FloatArray, sheet: Sheet) -> None:
    """One column of a day may come late. It is then missing, or filled from the day before while the others go on."""
    marks, close, rv, stated = sheet.marks, bars.close, bars.rv, bars.stated
    repeats, share_repeated = 0, 1e-3
    for row in range(1, len(returns)):
        change = returns[row]
        if bars.span[row] > 0 and not bars.priced[row]:
            marks[row] |= NO_CLOSE
        again = rv[row] == rv[row - 1] > 0 or (stated[row] and change == returns[row - 1] != 0)
        repeats = repeats + 1 if again else 0
        carried = 0 < repeats <= DAYS_TO_REVERSE and share_repeated**repeats < 2e-3
        share_repeated += (again - share_repeated) * (1 / min(row + 50, 500)) if repeats <= 1 else 0.0
        if change == 0:
            outside = close[row] > 1.005 * bars.high[row] or 1.005 * close[row] < bars.low[row]
            carried = carried or abs(close[row] / close[row - 1] - 1) > 0.005 or outside
            carried = carried or (rv[row] > 0 and rv[row] > 9 * usual_before(rv, row))
        if carried and row > RUN_IN and not bars.accepted[row]:
            marks[row] |= CARRIED_FORWARD


@kernel
def mark_shifts_of_ratio(bars: Bars, given: FloatArray, mended: FloatArray, moves: FloatArray, sheet: Sheet) -> None:
    """Where the range or `rv` stands to the moves quite otherwise in the last quarter than in the years before.

    A change of vendor or of sampling does that, and the proxy's scale then belongs to the old regime. The last quarter
    is taken as `given`, since the moves may be what is wrong, and the years before as they were `mended`.
    """
    # Running sums of the measure's share of each day, so that every day counts alike and no crisis decides.
    lately, earlier, seen = np.zeros(len(moves) + 1), np.zeros(len(moves) + 1), 0
    for row in range(len(moves)):
        root, move = math.sqrt(given[row]), abs(moves[row])
        if not root + move > 0 or mended[row] > given[row] or sheet.marks[row] & CLOSE_OUTSIDE:
            continue
        seen += 1
        lately[seen] = lately[seen - 1] + root / (root + move)
        root = root if mended[row] == given[row] else math.sqrt(mended[row])
        earlier[seen] = earlier[seen - 1] + (root / (root + move) if root > 0 else 0.0)
        if seen >= 3 * _QUARTER:
            middle, first = seen - _QUARTER, max(seen - _SCALING_DAYS, 0)
            now, then = (
                (lately[seen] - lately[middle]) / _QUARTER,
                (earlier[middle] - earlier[first]) / (middle - first),
            )
            if not _FALLEN * then * (1 - now) < now * (1 - then) < _RISEN * then * (1 - now) and not bars.accepted[row]:
                sheet.marks[row] |= OUT_OF_STEP
