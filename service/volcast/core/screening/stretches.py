"""Stretches of days on which the range or `rv` is out of step with the returns, though no one day gives it away.

Left in, a stretch that is too large would lower the proxy's scale for four years, and one that is too small would pass
for calm. The returns are taken to be right, and stand in for the measure.
"""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import kernel, scanning_kernel
from volcast.core.data.marks import OUT_OF_STEP
from volcast.core.screening.bars import Bars, Sheet
from volcast.core.screening.measures import Measure
from volcast.core.screening.usual import RUN_IN

_DAYS, _DAYS_IN_A_ROW = 12, 3
_TYPICAL = 1.1  # The mean root of the measure over the mean size of a return, in most markets.
# Against the asset's own such ratio. In a crisis, prices swing within the day at up to three times it, for some weeks.
_TOO_HIGH, _HIGH, _TOO_LOW, _STILL_OFF = 4.0, 2.2, 2.2, 1.6
_LONGEST_CRISIS = 25
_CHANCE = 1e-4


@kernel
def mend_stretches(
    bars: Bars, kind: Measure, sizes: FloatArray, values: FloatArray, returns: FloatArray, sheet: Sheet
) -> None:
    """In place, in both `values` and their `sizes`."""
    marks, settled_at = sheet
    accepted, opening, high, low, close = bars.accepted, bars.open, bars.high, bars.low, bars.close
    # Rings of the last days. The ratio learns from a day only once it has left them unmended.
    rows, roots, moves, stand_ins = np.zeros(_DAYS, np.int64), np.zeros(_DAYS), np.zeros(_DAYS), np.zeros(_DAYS)
    mended = np.zeros(_DAYS, np.bool_)
    sound_root = sound_move = usual_move = recent = share_wickless = 0.0
    seen = sound = locked = wickless = off = wide = 0
    for row in range(len(values)):
        move = abs(returns[row])
        if math.isnan(values[row] + move) or accepted[row]:
            continue
        place = seen % _DAYS
        if seen >= _DAYS and not (mended[place] or wide):
            sound += 1
            gain, young = 1 / min(sound, 100), sound <= RUN_IN
            sound_root += gain * ((roots[place] if young else min(roots[place], 5 * sound_root)) - sound_root)
            sound_move += gain * ((moves[place] if young else min(moves[place], 5 * sound_move)) - sound_move)
        known = sound > RUN_IN and sound_move > 0
        ratio = min(max(sound_root / sound_move, _TYPICAL / 3), 2.5 * _TYPICAL) if known else _TYPICAL
        seen += 1
        recent += (move**2 - recent) * (1 / min(seen, 10))
        rows[place], roots[place], moves[place], mended[place] = row, math.sqrt(values[row]), move, False
        stand_ins[place] = ratio**2 * (move**2 + recent) / 3

        # At a price limit with a little trade, or where the high and low were filled in from the open and close.
        locked = locked + 1 if known and move > 1.5 * usual_move and ratio * move > 3 * roots[place] else 0
        no_wick = high[row] == max(opening[row], close[row]) and low[row] == min(opening[row], close[row])
        wickless = wickless + 1 if kind.has_wicks and no_wick and known else 0
        share_wickless += (no_wick - share_wickless) * (1 / min(seen, 100)) if wickless < _DAYS_IN_A_ROW else 0.0
        usual_move += ((min(move, 12 * usual_move) if known else move) - usual_move) * (1 / min(seen, 100))

        if seen >= _DAYS:
            root_sum = move_sum = root_max = move_max = 0.0
            for day in range(_DAYS):  # Without the largest of each, which is judged alone.
                root_sum, root_max = root_sum + roots[day], max(root_max, roots[day])
                move_sum, move_max = move_sum + moves[day], max(move_max, moves[day])
            root_sum, move_sum = root_sum - root_max, move_sum - move_max
            # If the measure is as it was, it is the returns that have shrunk.
            grown = known and root_sum > 1.5 * _DAYS * sound_root
            wide = wide + 1 if grown and root_sum > _HIGH * max(ratio, _TYPICAL) * move_sum > 0 else 0
            off = _out_of_step(root_sum, move_sum, ratio, sound_root, usual_move if known else math.nan, off)
            off = 1 if wide > _LONGEST_CRISIS else off
            marks[row] |= OUT_OF_STEP if off > 0 else 0  # While it lasts, it may be the returns that are too small.
        filled_in = wickless if wickless >= _DAYS_IN_A_ROW and share_wickless**wickless < _CHANCE else 0
        in_a_row = max(locked if locked >= _DAYS_IN_A_ROW else 0, filled_in)
        for back in range(_DAYS if off else min(in_a_row, _DAYS)):
            day = (seen - 1 - back) % _DAYS
            if not mended[day]:
                own, value = rows[day], moves[day] ** 2 if locked > back else stand_ins[day]
                mended[day], values[own] = True, value if off > 0 else max(value, values[own])
                sizes[own] = math.sqrt(values[own] / kind.variance_a_size)
                marks[own] |= kind.bad if off > 0 else kind.misses_move
                settled_at[own] = max(settled_at[own], row)


@scanning_kernel
def _out_of_step(root: float, move: float, ratio: float, usual_root: float, usual_move: float, before: int) -> int:
    """1 if the summed roots are too large for the summed moves, -1 if too small, and else 0.

    The moves of a few days can be small or large by chance, so they count only as far as they are usual.
    """
    if not move > 0:
        return 0
    still_high = root > max(_STILL_OFF * ratio * move, _DAYS * usual_root)
    if (before > 0 and still_high) or (before < 0 and _STILL_OFF * root < ratio * move):
        return before
    if math.isnan(usual_move):
        return 1 if root > 5 * _TYPICAL * move else -1 if 6 * root < _TYPICAL * move else 0
    usual = (_DAYS - 1) * usual_move
    if (
        root > _TOO_HIGH * max(ratio * move, 0.8 * ratio * usual, (_DAYS - 1) * usual_root / 2)
        and root > 3 * _TYPICAL * move
    ):
        return 1
    return -1 if _TOO_LOW * root < ratio * min(move, usual) and 2 * root < _TYPICAL * move else 0
