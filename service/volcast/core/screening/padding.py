"""Days on which a feed gives a price though nothing traded: halts, weekends, and the time before a listing."""

import math

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.compiled import kernel, scanning_kernel
from volcast.core.data.marks import FILLED_FORWARD, FILLED_ZERO, PADDED
from volcast.core.screening.bars import Bars, Sheet
from volcast.core.screening.sessions import MEMORY, no_weekdays, open_days, weekday_of

_LEAST_LIMIT = 0.015  # A larger move that repeats may be a price limit.
_ZEROS = 10
_LEAST_HALT, _MOST_HALT, _MORE_IF_UNSURE, _CHANCE = 5, 20, 3, 1e-4
_CHANCE_OF_STEPS, _LEAST_STEPS = 1e-7, 3


def mark_padding(bars: Bars, returns: FloatArray, quoted: BoolArray, sheet: Sheet) -> BoolArray:
    """Mark the rows that only carry on the one before, and give those that lie on a day of the week with no session.

    An unchanged price is padding at once if the range, volume or `rv` shows that nothing traded. Otherwise it takes a
    run that the asset's own share of such days makes too unlikely. Three weaker signs need a longer run: a price that
    is frozen while other columns move; one that drifts in a line, as interest or interpolation makes it; and one that
    moves a little with no volume and no range, as a currency conversion makes it.
    """
    closed = np.zeros(len(quoted), np.bool_)
    _mark_padding(bars, returns, quoted, sheet, closed, *no_weekdays())
    return closed


@scanning_kernel
def _mark_padding(
    bars: Bars,
    returns: FloatArray,
    quoted: BoolArray,
    sheet: Sheet,
    closed: BoolArray,
    weekdays: IntArray,
    recent: IntArray,
) -> None:
    marks, moves = sheet.marks, 0
    unchanged, with_range, with_volume, usual_turn = 0.02, 0.0, 0.0, 0.0
    before, run, run_start, unsure, halted = -1, 0, 0, False, False
    for row in range(len(quoted)):
        if not quoted[row]:
            continue
        previous, before = before, row
        if previous < 0:  # It has nothing to repeat, but may be the first of the zeros filled in before a listing.
            run, run_start = int(returns[row] == 0), row
            continue
        change, rv, span, volume = returns[row], bars.rv[row], bars.span[row], bars.volume[row]
        weekday, turn = weekday_of(bars.days[row]), abs(change - returns[previous])
        repeated = span > 0 and bars.high[row] == bars.high[previous] and bars.low[row] == bars.low[previous]
        repeated = repeated and not abs(bars.open[row] - bars.open[previous]) > 0
        repeated = repeated and not (volume > 0 and volume != bars.volume[previous])
        active = (span > 0 and not repeated) or (rv > 0 and rv != bars.rv[previous])
        frozen = change == 0 or (bars.close[row] == bars.close[previous] and abs(change) < 1e-4)
        dead = (frozen or not bars.priced[row]) and not active
        small = abs(change) < (2 * _LEAST_LIMIT if halted else _LEAST_LIMIT)
        drifts = small and max(25 * turn, 1e-7) < usual_turn and not active and (unsure or not halted)
        drifts = drifts and (10 * turn < abs(change) or not bars.stated[row])  # Or it may be in another unit.
        no_bar = span == 0 and with_range > 0.9 if with_range > 0 else halted or abs(change) < 0.75 * usual_turn
        untraded = small and volume == 0 and with_volume > 0.9 and no_bar and not active
        if not (dead or frozen or drifts or untraded) or bars.accepted[row]:
            if run >= _LEAST_HALT and not moves:  # Filled in before a listing. A series that never moves is left alone.
                _mark_run(sheet, quoted, run_start, row)
            elif run and moves and not marks[previous] & PADDED:
                unchanged += (1 - unchanged) * min(run / min(moves + 20, 250), 1.0)
            gain = 1 / (moves + 1) if moves < 20 else 1 / 20
            unchanged *= 1 - 1 / (moves + 21) if moves < 230 else 1 - 1 / 250
            with_range += gain * ((span > 0) - with_range)
            with_volume += gain * ((volume > 0) - with_volume)
            if turn > 0:
                usual_turn += gain * ((min(turn, 4 * usual_turn) if usual_turn else min(turn, 0.02)) - usual_turn)
            weekdays[recent[moves % MEMORY]] -= 1
            weekdays[weekday], recent[moves % MEMORY] = weekdays[weekday] + 1, weekday
            run, moves, unsure, halted = 0, moves + 1, False, False
        elif dead and moves and bars.days[row] - bars.days[previous] == 1 and not open_days(weekdays) >> weekday & 1:
            marks[row] |= PADDED
            closed[row] = True
        else:
            run_start, run, unsure = run_start if run else row, run + 1, unsure or not dead
            if moves and not halted and run >= _LEAST_HALT:
                by_chance = math.ceil(math.log(_CHANCE) / math.log(min(unchanged, 0.99)))
                halted = run >= min(max(by_chance, _LEAST_HALT), _MOST_HALT) + _MORE_IF_UNSURE * unsure
                if halted:
                    _mark_run(sheet, quoted, run_start, row)
            no_trade = (volume == 0 and with_volume > 0.5) or rv == 0 or (repeated and unchanged < 0.1)
            no_range = span == 0 and with_range > 0.9 and not volume > 0
            if halted or (moves and dead and (no_trade or no_range)):
                marks[row] |= PADDED


@scanning_kernel
def mark_filled_forward(bars: Bars, returns: FloatArray, sheet: Sheet) -> None:
    """A price that moves only at fixed steps, such as on Fridays or at month ends. The days between are padding.

    It takes more such steps in a row than the asset's own share of unchanged days could make by chance, and then
    holds until the price moves on two days running.
    """
    marks, days = sheet.marks, bars.days
    share, chance, filled = 0.5, 1.0, False
    seen = zeros = last_zeros = last_gap = steps = start = 0
    last_move, share_before, share_then = -1, share, share
    for row in range(len(returns)):
        if math.isnan(returns[row]):
            continue
        seen += 1
        share += ((returns[row] == 0) - share) * (1 / (seen + 10) if seen < 50 else 1 / 60)
        if returns[row] == 0 and not bars.accepted[row]:
            live = bars.span[row] > 0 and bars.span[row] != bars.span[row - 1]
            if not (live or (bars.rv[row] > 0 and bars.rv[row] != bars.rv[row - 1])):
                zeros += 1
                marks[row] |= PADDED if filled else 0
                continue
        if zeros == 0 or returns[row] == 0 or last_move < 0:
            steps, filled = 0, False
        else:
            gap = days[row] - days[last_move]
            weekly = zeros >= 3 and last_zeros >= 3 and abs(gap - 7) <= 1 and abs(last_gap - 7) <= 1
            monthly = 26 <= gap <= 35 and 26 <= last_gap <= 35
            if not (steps and (zeros == last_zeros or weekly or monthly)):
                steps, chance, start = 0, 1.0, last_move + 1
                share_before = max(share_then, 0.1)
            steps, chance = steps + 1, chance * share_before**zeros * (1 - share_before)
            if not filled and steps >= _LEAST_STEPS - monthly and chance < _CHANCE_OF_STEPS:
                filled, sheet.settled_at[start] = True, max(sheet.settled_at[start], row)
                for day in range(start, row):
                    marks[day] |= PADDED if returns[day] == 0 else 0
            marks[row] |= FILLED_FORWARD if filled and not bars.accepted[row] else 0
            last_gap = gap
        last_move, last_zeros, zeros, share_then = row, zeros, 0, share


@kernel
def drop_filled_zeros(bars: Bars, returns: FloatArray, sheet: Sheet) -> None:
    """In place: stated returns of zero beside a live range or `rv`, where they make up half of the last 20 days."""
    zeros, count = np.full(_ZEROS, -len(returns) - 2 * _ZEROS), 0
    for row in range(len(returns)):
        live = bars.span[row] > 0 or bars.rv[row] > 0
        if returns[row] == 0 and live and bars.stated[row] and not bars.accepted[row]:
            zeros[count % _ZEROS], count = row, count + 1
            if row - zeros[count % _ZEROS] < 2 * _ZEROS:
                for zero in zeros:
                    if returns[zero] == 0:
                        returns[zero] = math.nan
                        sheet.marks[zero] |= FILLED_ZERO
                        sheet.settled_at[zero] = max(sheet.settled_at[zero], row)


@scanning_kernel
def _mark_run(sheet: Sheet, quoted: BoolArray, start: int, stop: int) -> None:
    for row in range(start, stop):
        if quoted[row] and not sheet.marks[row] & PADDED:
            sheet.marks[row] |= PADDED
            sheet.settled_at[row] = stop
