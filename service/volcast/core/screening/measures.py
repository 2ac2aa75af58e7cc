"""Judging each day's range or realized variance against its move, and against the days before."""

import math
from typing import NamedTuple

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import kernel, scanning_kernel
from volcast.core.data import marks
from volcast.core.data.marks import CLOSE_OUTSIDE, DAYS_TO_REVERSE, JUMP, NO_OPEN, SPLIT
from volcast.core.screening.bars import Bars, Sheet
from volcast.core.screening.usual import RUN_IN, SURGE, opening_size, updated, usual_before

_PARKINSON = 1 / (4 * math.log(2))
_ROUNDING = 1e-3
_BUSY, _STIR, _STIR_ALONE = 1.5, 2.0, 3.0  # Times the usual volume, and the usual move with and without volume to see.
_BEYOND_ANY_PANIC = 1.0  # In logs: a price that falls by two thirds, and recovers, within the day.
_FREAK = 0.4  # By a third. Even if it traded there, one such day would set a regression's slopes for years.


class Measure(NamedTuple):
    """A day's size is its log range, or the root of its `rv`. Limits are on its excess over the move."""

    doubt: float
    """In usual sizes, as are `impossible` and `quiet`."""
    stray: float
    """From here it is taken for a stray print, if neither that day nor the week after shows any other stir."""
    impossible: float
    variance_a_size: float
    """Times the squared size."""
    quiet: float
    """A day that is larger than this many usual ones has not missed its move, however large that was."""
    has_wicks: bool
    bad: int
    doubted: int
    misses_move: int
    zero: int
    too_low: int


RANGE = Measure(
    5.5,
    5.5,
    16.0,
    _PARKINSON,
    1.0,
    True,
    marks.BAD_RANGE,
    marks.WIDE_RANGE,
    marks.RANGE_MISSES_MOVE,
    marks.ZERO_RANGE,
    marks.LOW_RANGE,
)
RV = Measure(
    5.0, 25.0, 25.0, 1.0, 0.5, False, marks.BAD_RV, marks.HIGH_RV, marks.RV_MISSES_MOVE, marks.ZERO_RV, marks.LOW_RV
)


@scanning_kernel
def mend_bars(bars: Bars, ranges: FloatArray, sheet: Sheet) -> None:
    """Where the open is missing, or it or the close does not fit the bar, put Parkinson's estimate in `ranges`.

    A close on another base still falls inside the bar now and then, so a few misfits condemn the days that follow.
    """
    usual, misfits = 0.0, 0.0
    for row in range(len(ranges)):
        span = bars.span[row]
        if math.isnan(bars.open[row]) and span >= 0 and bars.close[row] > 0:
            ranges[row] = _PARKINSON * span**2
            sheet.marks[row] |= NO_OPEN if usual > 0 else 0  # A series that never had an open has lost nothing.
            continue
        if math.isnan(ranges[row]) or not span >= 0:
            continue
        usual = usual + (min(span, 5 * usual) - usual) / 20 if usual > 0 else span
        above = max(bars.open[row], bars.close[row]) / bars.high[row]
        below = bars.low[row] / min(bars.open[row], bars.close[row])
        outside = max(above, below) - 1
        misfits = min(0.97 * misfits + (outside > _ROUNDING), 2.5)
        if (outside > max(usual / 4, _ROUNDING) or misfits > 2) and not bars.accepted[row]:
            ranges[row] = _PARKINSON * span**2
            sheet.marks[row] |= CLOSE_OUTSIDE


@kernel
def judge_measure(
    bars: Bars,
    kind: Measure,
    sizes: FloatArray,
    values: FloatArray,
    returns: FloatArray,
    twin: FloatArray,
    sheet: Sheet,
) -> FloatArray:
    """Mend the daily variances in `values`, in place. Gives them without the doubted days, to go with `twin`."""
    twin_values, accepted, highs, found_on = values.copy(), bars.accepted, bars.high, sheet.marks
    slow, ready = opening_size(sizes)
    quick, usual_move = slow, 0.0
    seen, moves, repeats, since, before = 0, 0, 0, DAYS_TO_REVERSE, math.nan
    for row in range(len(values)):
        size, move = sizes[row], abs(returns[row])
        if math.isnan(values[row]):
            # A crash must not go unseen because its day has no range.
            if since < DAYS_TO_REVERSE and moves >= RUN_IN and move > 4 * usual_move:
                values[row], twin_values[row] = move**2, twin[row] ** 2
                found_on[row] |= kind.misses_move
            since += not math.isnan(move)
            continue
        frozen = size == before and (not kind.has_wicks or highs[row] == highs[row - 1])
        repeats, since, before = repeats + 1 if frozen else 0, 0, size
        usual, found = max(slow, quick, usual_move), 0
        excess = size - move if move > 0 else size
        if accepted[row]:
            pass
        elif excess > kind.doubt * usual and not excess < 3 * move:
            volume = bars.volume[row] / usual_before(bars.volume, row)
            moved = move > (_STIR if volume > 0 else _STIR_ALONE) * usual_move > 0
            # A flash crash is traded, and seldom ends where it began. A stray print leaves no other trace.
            surge = volume > SURGE
            traded = surge or (moved and volume > _BUSY)
            limit = kind.stray if excess > _BEYOND_ANY_PANIC else math.inf if traded else kind.impossible
            certain, stirred = excess > limit * usual, traded or (moved and not volume > 0)
            if excess > _FREAK and quick < _STIR * slow and not volume > 2 * SURGE:  # In calm times, and no panic.
                stirred = False
            calm_by = _calm_week(sizes, row, usual) if excess > kind.stray * usual and not (stirred or certain) else -1
            if certain or calm_by >= 0:
                sheet.settled_at[row] = max(sheet.settled_at[row], calm_by)
                found, values[row] = kind.bad, max(kind.variance_a_size * quick**2, move**2 / 2 if move > 0 else 0.0)
                size = quick
            elif excess > 2 * kind.doubt * usual or not surge:
                found, size = kind.doubted, 2 * usual  # Or a second such day would seem usual.
        elif (
            size < min(slow, quick) / 10
            or (size == 0 and move > 0)
            or (repeats >= 3 and move**2 > values[row])
            or (size < move / 4 and moves >= RUN_IN and _is_locked(bars, kind, row, size / slow, move / usual_move))
        ):
            floor = kind.variance_a_size * quick**2 / 2  # One small move says little of how calm its day was.
            found, values[row] = kind.misses_move, move**2 if not move**2 < floor and move >= 0 else floor
            size = max(size, move) if move > 0 else size

        if not (found == kind.misses_move and found_on[row] & (SPLIT | JUMP)):  # Then the move is the finding.
            found_on[row] |= found
        twin_values[row] = values[row]
        if found == kind.doubted or (found_on[row] & (SPLIT | JUMP) and values[row] > 4 * twin[row] ** 2):
            twin_values[row] = kind.variance_a_size * quick**2 if quick > 0 else twin[row] ** 2
        if row < ready and found:
            sheet.settled_at[row] = max(sheet.settled_at[row], ready)
        if size > 0:
            slow, quick = updated(slow, quick, size, seen)
            seen += 1
        if move > 0:
            moves += 1
            usual_move += ((min(move, 12 * usual_move) if moves > RUN_IN else move) - usual_move) / min(moves, 100)
    return twin_values


@scanning_kernel
def _calm_week(sizes: FloatArray, row: int, usual: float) -> int:
    """The last row of the week after this one, if it is over and was ordinary; else -1."""
    total, count = 0.0, 0
    for later in range(row + 1, len(sizes)):
        if sizes[later] >= 0:
            total, count = total + sizes[later], count + 1
            if count == DAYS_TO_REVERSE:
                return later if total < 3 * usual * count else -1
    return -1


@scanning_kernel
def _is_locked(bars: Bars, kind: Measure, row: int, size: float, move: float) -> bool:
    """Whether a session was too quiet for its move, each given in usual ones. After news in the night, it is busy."""
    busy = bars.volume[row] > SURGE * usual_before(bars.volume, row)
    return size < min(kind.quiet / 2 if busy else kind.quiet, move**2 / 25)
