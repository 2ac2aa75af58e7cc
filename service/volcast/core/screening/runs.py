"""Faults of a few days or weeks, which are too short to move the long averages of the other rules."""

import math

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import scanning_kernel
from volcast.core.data.marks import BOUNCING, DOUBTED, JUMP, SCREENED, SMOOTHED, SWAPPED
from volcast.core.screening.bars import Bars, Sheet
from volcast.core.screening.usual import RUN_IN

_MONTH, _YEAR = 22, 252
_NEARLY_STRAIGHT, _STRAIGHT = 0.15, 2e-4  # For one bend, and for the product of a run's bends.
_STRAIGHT_IF_SHORT = 5e-5  # Three moves in a row are often alike by chance.
_ACCRUAL = 0.002  # A price that rises by less each day may only be earning interest.
_BLIP, _MANY_BLIPS = 2.5, 3.2  # In usual moves, and in about a month.
_CHANCE, _LONG_WICK = 1e-5, 0.05
_LARGE_DIVIDEND, _LEAST_SPLIT = 0.03, 0.15


@scanning_kernel
def mark_runs_of_returns(bars: Bars, returns: FloatArray, sheet: Sheet) -> None:
    """Prices on a straight line, a month of returns with one sign, and a price that keeps visiting another level."""
    before = earlier = usual = total = ups = downs = 0.0
    share_zero, bends = 0.01, 1.0
    seen = alike = hidden = in_line = 0
    for row in range(len(returns)):
        change, size = returns[row], abs(returns[row])
        if math.isnan(change):
            continue
        seen += 1
        blind = not (bars.span[row] >= 0 or bars.rv[row] > 0)
        bend = _bend(before, change) if change * before > 0 and not bars.accepted[row] else 1.0
        if bend < _NEARLY_STRAIGHT and seen > RUN_IN and (blind or _bars_in_line(bars, row)):
            # With a coarse tick, moves are alike by chance about as often as they are zero.
            bends, in_line = bends * max(bend, share_zero, 0.005), in_line + 1
            hidden = _MONTH if bends < (_STRAIGHT if in_line > 2 else _STRAIGHT_IF_SHORT) else hidden
        else:
            bends, in_line = 1.0, 0
        # What the line hides is missing from the next month's forecasts too.
        found, hidden = SMOOTHED if hidden else 0, max(hidden - 1, 0)

        if size > 0:
            alike, total = (alike + 1, total + change) if change * total > 0 else (1, change)
        found |= SMOOTHED if alike >= _MONTH and abs(total) > _ACCRUAL * alike else 0

        # A storm has reversals too, but in both directions and with no quiet day before each.
        blip = blind and seen > 2 * RUN_IN and min(size, abs(before)) > _BLIP * usual
        blip = blip and 2 * max(abs(change + before), abs(earlier)) < max(size, abs(before))
        ups, downs = ups * (29 / 30) + (blip and before > 0), downs * (29 / 30) + (blip and before < 0)
        found |= BOUNCING if abs(ups - downs) > _MANY_BLIPS else 0

        sheet.marks[row] |= 0 if bars.accepted[row] else found
        usual += ((min(size, 3 * usual) if seen > RUN_IN and usual > 0 else size) - usual) / min(seen, _YEAR)
        share_zero += ((size == 0) - share_zero) / min(seen + 50, _YEAR)
        earlier, before = before, change


@scanning_kernel
def _bend(before: float, change: float) -> float:
    """By what share a move differs from the one before, in logs or in money, whichever is less."""
    in_money = -math.expm1(change) / math.expm1(-before)
    return min(abs(change / before - 1), abs(in_money - 1))


@scanning_kernel
def _bars_in_line(bars: Bars, row: int) -> bool:
    bend = max(
        abs(bars.high[row] - 2 * bars.high[row - 1] + bars.high[row - 2]),
        abs(bars.low[row] - 2 * bars.low[row - 1] + bars.low[row - 2]),
    )
    return bool(bars.span[row] > 0 and bend < 0.05 * abs(bars.close[row] - bars.close[row - 1]))


@scanning_kernel
def mark_runs_of_bars(bars: Bars, sheet: Sheet) -> None:
    """A close that is a copy of the open, and a high or low that is a longer period's, such as the year's."""
    opening, high, low, close = bars.open, bars.high, bars.low, bars.close
    share, copies, held, seen = 0.02, 0, 0, 0
    for row in range(1, len(close)):
        if not bars.span[row] > 0:
            continue
        seen += 1
        copies = copies + 1 if close[row] == opening[row] else 0
        far_high = high[row] == high[row - 1] > (1 + _LONG_WICK) * max(opening[row], close[row])
        far_low = low[row] == low[row - 1] < min(opening[row], close[row]) / (1 + _LONG_WICK)
        held = held + 1 if (far_high or far_low) and close[row] != close[row - 1] else 0
        copied = copies >= 3 and max(share, 0.01) ** copies < _CHANCE
        if (copied or held >= 2) and seen > RUN_IN and not bars.accepted[row]:
            sheet.marks[row] |= SWAPPED
        share += ((copies > 0) - share) / min(seen + RUN_IN, _YEAR) if not copied or seen <= RUN_IN else 0.0


@scanning_kernel
def doubt_adjustments(bars: Bars, twin: FloatArray, sheet: Sheet) -> None:
    """An adjustment that adds a move, or that is a dividend below zero. The `twin` gets the move of `close`."""
    close, low, high = bars.close, bars.low, bars.high
    for row in range(1, len(twin)):
        if bars.stated[row] or bars.accepted[row] or (sheet.marks[row] | sheet.marks[row - 1]) & SCREENED:
            continue
        plain = math.log(close[row] / close[row - 1])
        added = twin[row] - plain
        if not abs(added) > _LARGE_DIVIDEND or plain == 0 or sheet.marks[row] & DOUBTED:
            continue
        inside = low[row] <= close[row] <= high[row] and low[row - 1] <= close[row - 1] <= high[row - 1]
        if not inside and bars.span[row] >= 0:  # Then `close` is what is wrong.
            continue
        if abs(twin[row]) - abs(plain) > _LARGE_DIVIDEND or (inside and -_LEAST_SPLIT < added < 0):
            twin[row] = plain
            sheet.marks[row] |= JUMP
