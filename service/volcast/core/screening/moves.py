"""Judging each day's return: changes of unit, spikes that reverse, splits, and jumps that nothing bears out.

Size alone never removes a return. A crash does not come back, and it shows in the day's range, volume or `rv`.
"""

import math

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import scanning_kernel
from volcast.core.data.marks import (
    BAD_ADJUSTMENT,
    DAYS_TO_REVERSE,
    EXTREME,
    JUMP,
    NEW_JUMP,
    OFF_CLOSE,
    PADDED,
    PRICE_UNIT,
    ROLL,
    SEVERAL_SESSIONS,
    SPIKE,
    SPLIT,
    STILL,
)
from volcast.core.screening.bars import Bars, Sheet
from volcast.core.screening.splits import LARGE_MOVE, USUAL_VOLATILITY, nearest_split, split_tolerance
from volcast.core.screening.usual import SURGE, opening_size, updated, usual_before

_DEVIATIONS_A_SIZE = 1.25  # A normal's standard deviation over its mean absolute value.
_LOOK, _DOUBT, _IMPOSSIBLE, _BEYOND_ANY_NEWS = 5.0, 8.0, 10.0, 25.0  # In standard deviations.
_LEAST_SPIKE = 0.1  # A calm asset, such as a pegged one, really can slip by less than this for a day.
_DAYS_ON_OTHER_BASE = 252
_SEVERAL_LEGS = 1.0
_UNIT_TOLERANCE = 0.2
_COLLAPSE, _AFTERSHOCK = 0.25, 0.08  # The least range on the day of a collapse, and mean move in the week after.
_TWO_WEEKS = 10.5
_MOST_DRIFT = 4.0  # In standard deviations: what the sessions of a gap may have added up to without any news.
_LEAST_NEWS = 0.1  # A thinly traded asset has smaller jumps in every gap, and their mean is right as it is.
_QUIET, _BUSY = 1.2, 1.5  # Times the usual volume.
_CALM = 2.0  # Times the usual range. The week after a real crash is wilder.
_DWINDLED = 4.0  # An expiring contract's volume is less than that of both its heyday and its successor by this factor.
_SHOWN, _UNKNOWN, _NOT_SHOWN, _CONTRADICTED = range(4)


def judge_moves(bars: Bars, moves: FloatArray, sessions: FloatArray, sheet: Sheet) -> tuple[FloatArray, FloatArray]:
    """Mend `moves`, the price changes, in place. Gives the daily returns, and the same without the doubted ones."""
    returns, twin = moves.copy(), moves.copy()
    _judge_moves(bars, moves, sessions, sheet, returns, twin)
    return returns, twin


@scanning_kernel
def _judge_moves(
    bars: Bars, moves: FloatArray, sessions: FloatArray, sheet: Sheet, returns: FloatArray, twin: FloatArray
) -> None:
    (marks, settled_at), span, rv, accepted = sheet, bars.span, bars.rv, bars.accepted
    slow, ready = opening_size(moves)
    slow = quick = slow / 0.85  # From the median size to the mean.
    seen, still, share_still, zeros, share_zero = 0, 0, 0.06, 0, 0.02
    for row in range(len(moves)):
        if math.isnan(moves[row]):
            continue
        deviation = _DEVIATIONS_A_SIZE * max(slow, quick) if ready >= 0 else USUAL_VOLATILITY
        if abs(moves[row]) > 4 and not accepted[row]:
            _take_out_unit(bars, moves, row, deviation, sheet)
            settled_at[row] = max(settled_at[row], ready if row < ready else 0)
        spread = 1.0 if sessions[row] == 1 else _spread(bars, moves, sessions, row, deviation, sheet)
        unpadded_gap = sessions[row] > _TWO_WEEKS and not marks[row - 1] & PADDED and not bars.stated[row]
        if unpadded_gap and abs(moves[row]) < 3 * spread * deviation:
            # An ordinary change across weeks without data says little of any one day. A crash on reopening counts.
            marks[row] &= ~SEVERAL_SESSIONS
            returns[row] = twin[row] = math.nan
            settled_at[row] = max(settled_at[row], ready if row < ready else 0)
            continue
        if _close_is_outside(bars, row) and row > ready >= 0 and not (accepted[row] or marks[row] & (SPIKE | JUMP)):
            _judge_stray_close(bars, moves, row, sheet)
        # The quick mean could hide a split or a bad price, which is no larger in a wild week than in a calm one.
        limit = _DEVIATIONS_A_SIZE * slow if abs(moves[row]) > LARGE_MOVE / 2 else deviation
        large = abs(moves[row]) > (_LOOK * spread * limit if ready >= 0 else LARGE_MOVE)
        if large and not accepted[row] and not marks[row] & (SPIKE | JUMP):
            _judge_move(bars, moves, sessions, row, deviation, spread, ready >= 0, sheet)
        change = returns[row] = twin[row] = moves[row] if spread == 1 else moves[row] / spread
        if marks[row] & SPIKE:  # Two moves of which only the sum is known, and each holds half of it.
            change = returns[row] = twin[row] = math.sqrt(2) * change
        if marks[row] & (SPLIT | JUMP):
            twin[row] = math.copysign(deviation, change)

        is_still = change == 0 or (12 * abs(change) < slow and not (3 * span[row] > slow or 25 * rv[row] > slow**2))
        still = still + 1 if is_still else 0
        if still >= 3 and share_still**still < 2e-3 and not accepted[row]:
            marks[row] |= STILL
        # An unchanged price is the rarer, the wilder the week: a late feed that was filled forward shows so at once.
        zeros = zeros + 1 if change == 0 else 0
        if zeros and not accepted[row] and (share_zero * min(slow / quick, 1.0)) ** zeros < 2e-3 and row > ready >= 0:
            explained = zeros == 1 and span[row] > 0 and bars.close[row] == bars.close[row - 1]
            marks[row] |= 0 if explained else STILL
        share_zero += ((zeros > 0) - share_zero) * (1 / min(seen + 50, 500)) if zeros < 3 else 0.0
        share_still += (is_still - share_still) * (1 / min(seen + 50, 250)) if still < 3 else 0.0
        if row < ready and (large or abs(moves[row]) > LARGE_MOVE or still >= 3 or sessions[row] != 1):
            settled_at[row] = max(settled_at[row], ready)
        if change != 0 and still < 3:
            slow, quick = updated(slow, quick, abs(change), seen)
            seen += 1


@scanning_kernel
def _take_out_unit(bars: Bars, moves: FloatArray, row: int, deviation: float, sheet: Sheet) -> None:
    """Pence for pounds, or a currency that has dropped some zeros. A collapse of that size is no ordinary day."""
    move = moves[row]
    unit = math.log(10) * round(move / math.log(10))
    span, root = bars.span[row], math.sqrt(bars.rv[row])
    wild = span > 4 * usual_before(bars.span, row) or bars.rv[row] > 16 * usual_before(bars.rv, row)
    busy = bars.volume[row] > 2 * SURGE * usual_before(bars.volume, row)
    if move < 0 and abs(span + unit) < _COLLAPSE and not busy:
        # The bar has prices in both units, if no aftershock follows. Until that is known, the fall stays in.
        calm_by = _calm_by(bars, row)
        if calm_by >= 0:
            sheet.settled_at[row], wild = max(sheet.settled_at[row], calm_by), False
    # The unit can change on the day of a real crash. But no price rises so, or loses 99% and then trades narrowly.
    on_a_crash = (wild or busy) and (move > 0 or 0 < span < _COLLAPSE or 0 < root < _COLLAPSE / 2)
    tolerance = 0.5 if on_a_crash else min(max(5 * deviation, _UNIT_TOLERANCE), 0.5)
    if abs(move - unit) > tolerance or ((wild or busy) and not on_a_crash):
        return
    total, days = 0.0, 0
    for later in range(row + 1, len(moves)):
        if days < DAYS_TO_REVERSE and abs(moves[later]) < 4:
            total, days = total + abs(moves[later]), days + 1
            if move < 0 and total > DAYS_TO_REVERSE * max(4 * deviation, _AFTERSHOCK):
                sheet.settled_at[row] = max(sheet.settled_at[row], later)
                return
    moves[row] -= unit
    proven = move > 0 or ((span > 0 or bars.volume[row] > 0) and not on_a_crash)
    sheet.marks[row] |= PRICE_UNIT | (0 if proven else NEW_JUMP)


@scanning_kernel
def _spread(bars: Bars, moves: FloatArray, sessions: FloatArray, row: int, deviation: float, sheet: Sheet) -> float:
    """What a move over several sessions is divided by, to give one session's.

    That is the root of their number n. But trading is often halted for the very news that then moves the price, so what
    the other sessions cannot explain is one day's: ``r_day² = max(r² / n, r² - (n - 1) * (4 * deviation)²)``.
    """
    move, spread = abs(moves[row]), math.sqrt(sessions[row])
    if bars.stated[row]:
        # It is that day's own return, unless it follows padding and is large enough to hold the days before.
        after_padding = row > 0 and sheet.marks[row - 1] & PADDED and deviation > 0
        spread = max(min(spread, move / deviation), 1.0) if after_padding else 1.0
    if spread != 1:
        sheet.marks[row] |= SEVERAL_SESSIONS
    if spread > 1 and move > max(_MOST_DRIFT * spread * deviation, _LEAST_NEWS):
        return move / math.sqrt(move**2 - (spread**2 - 1) * (_MOST_DRIFT * deviation) ** 2)
    return spread


@scanning_kernel
def _judge_stray_close(bars: Bars, moves: FloatArray, row: int, sheet: Sheet) -> None:
    """A close that leaves its bar needs no size to be wrong: in a storm it may cancel the day's true move.

    The bar may be what is wrong, so the close is taken for a spike only once the next open has sided with the bar.
    """
    close, later = bars.close[row], row + 1
    if bars.stated[row] or not abs(moves[row] - math.log(close / bars.close[row - 1])) < 0.02 or moves[row] == 0:
        return
    for before in range(row - DAYS_TO_REVERSE, row):  # An adjusted close beside a raw bar strays all the time.
        if not bars.low[before] <= bars.close[before] <= bars.high[before]:
            return
    if later < len(moves) and bars.low[later] <= bars.close[later] <= bars.high[later] and not bars.accepted[later]:
        edge, net = min(max(close, bars.low[row]), bars.high[row]), moves[row] + moves[later]
        if abs(bars.open[later] - edge) < abs(bars.open[later] - close) and abs(net) < LARGE_MOVE:
            for leg in (row, later):
                moves[leg] = net / 2
                sheet.marks[leg] |= SPIKE
            sheet.settled_at[row] = max(sheet.settled_at[row], later)
            return
    sheet.marks[row] |= OFF_CLOSE


@scanning_kernel
def _judge_move(
    bars: Bars,
    moves: FloatArray,
    sessions: FloatArray,
    row: int,
    deviation: float,
    spread: float,
    run_in: bool,
    sheet: Sheet,
) -> None:
    """Until the means are `run_in`, a move may be doubted but is never removed."""
    move, before = moves[row], _priced_before(bars, row)
    size = abs(move) / spread / deviation
    plain = math.log(bars.close[row] / bars.close[before])
    late = _close_is_outside(bars, row) or (plain == 0 and not bars.span[row] > 0)  # Then `close` is what is wrong.
    if abs(move) - abs(plain) > 0.1 and abs(plain) < abs(move) / 3 and run_in and not (bars.stated[row] or late):
        # An adjustment should take a false move out of the close, and never put one in.
        moves[row] = plain
        sheet.marks[row] |= BAD_ADJUSTMENT
        return

    back = _reversal(bars, moves, sessions, row, deviation) if run_in else -1
    mark = _judge_spike(bars, moves, row, back, size) if back >= 0 else 0
    if mark:
        net, legs = 0.0, 0
        for leg in range(row, back + 1):
            if _is_leg(moves[leg], move, deviation):
                net, legs = net + moves[leg], legs + 1
                sheet.marks[leg] |= mark
        for leg in range(row, back + 1 if mark == SPIKE else row):
            moves[leg] = net / legs if _is_leg(moves[leg], move, deviation) else moves[leg]
        sheet.settled_at[row] = max(sheet.settled_at[row], back)
        return

    shown, volume = _evidence(bars, row, move), _volume_ratio(bars, row, move)
    back = _end_of_island(bars, row, before) if run_in and not volume > SURGE else -1
    if back >= 0:
        sheet.marks[row] |= JUMP
        sheet.marks[back] |= JUMP
        sheet.settled_at[row] = max(sheet.settled_at[row], back)
        return
    night = abs(math.log(bars.open[row] / bars.close[before]))  # Apart from the session's own move, however wild.
    overnight = min(night, abs(move)) > LARGE_MOVE and abs(night - nearest_split(night)) < split_tolerance(0.0)
    if overnight and volume < _BUSY and night > max(bars.span[row], 3 * deviation):
        sheet.marks[row] |= SPLIT
        return
    if shown == _SHOWN and not volume > SURGE and _is_split_in_bar(bars, row, move, deviation, sheet):
        sheet.marks[row] |= SPLIT
        return
    if volume < _QUIET and abs(move) > max(LARGE_MOVE / 2, 4 * bars.span[row]) and size > _LOOK:
        shown = _CONTRADICTED  # No news moves a price so far overnight without raising its volume.
    extreme = abs(move) > 0.5 and size > _IMPOSSIBLE
    # A split can fall on a busy day, whose range is then still small beside it.
    out_of_scale = abs(move) > LARGE_MOVE and size > _BEYOND_ANY_NEWS and 10 * bars.span[row] < abs(move)
    if (volume > SURGE and shown != _CONTRADICTED and not out_of_scale) or shown == _SHOWN:
        # A bad close that has taken the high or the low with it shows in the range too, but not in the volume.
        at_extreme = bars.close[row] == bars.high[row] or bars.close[row] == bars.low[row] or not bars.span[row] > 0
        unproven = at_extreme and not volume > SURGE and size > (_IMPOSSIBLE if volume < _BUSY else _BEYOND_ANY_NEWS)
        sheet.marks[row] |= NEW_JUMP if unproven else EXTREME if extreme else 0
    elif abs(move) > LARGE_MOVE and abs(abs(move) - nearest_split(move)) < split_tolerance(deviation * spread):
        sheet.marks[row] |= SPLIT
    elif (
        (abs(move) > 0.5 and size > _LOOK)
        or size > _BEYOND_ANY_NEWS
        or shown == _CONTRADICTED
        or (shown == _NOT_SHOWN and size > _DOUBT)
    ):
        rolled_by = _rolled_by(bars, row) if run_in and night > 4 * bars.span[row] else -1
        sheet.marks[row] |= JUMP if rolled_by < 0 else ROLL
        if rolled_by >= 0:
            moves[row] = math.log(bars.close[row] / bars.open[row])
            sheet.settled_at[row] = max(sheet.settled_at[row], rolled_by)
    elif size > _IMPOSSIBLE:
        sheet.marks[row] |= NEW_JUMP


@scanning_kernel
def _judge_spike(bars: Bars, moves: FloatArray, row: int, back: int, size: float) -> int:
    """The mark for a move that `back` undoes. Real news is sometimes taken back too, though seldom the next day."""
    out, home = _evidence(bars, row, moves[row]), _evidence(bars, back, moves[back])
    tenfold_gaps = abs(moves[row]) > 2 and 8 * max(bars.span[row], bars.span[back]) < abs(moves[row])
    if out == _CONTRADICTED or (tenfold_gaps and _priced_before(bars, back) == row):
        return SPIKE
    at_extreme = bars.close[row] == bars.high[row] or bars.close[row] == bars.low[row]
    volume = _volume_ratio(bars, row, moves[row])
    if out == _SHOWN and (home == _SHOWN or not at_extreme):
        # A bad last trade sets the close and the high or low, and where trading never stops the next open too.
        # Both bars are then as wide as the move, so only its size and the volume are left to tell.
        beyond_news = size > _BEYOND_ANY_NEWS and abs(moves[row]) > _LEAST_SPIKE
        if _priced_before(bars, back) == row and (abs(moves[row]) > 2 or (beyond_news and volume < SURGE)):
            return SPIKE
        limit = _BEYOND_ANY_NEWS if volume > SURGE else _LOOK + 1 if volume < _BUSY else _IMPOSSIBLE
        doubted = size > (limit if home == _SHOWN else _LOOK) or (abs(moves[row]) > 0.5 and not volume > SURGE)
        return JUMP if doubted else 0
    if volume > SURGE:  # Or a bad price has fallen on a busy day.
        gapped = out != _SHOWN and home != _SHOWN and volume < 3 * SURGE
        return SPIKE if gapped and size > _BEYOND_ANY_NEWS else JUMP if size > (_LOOK if gapped else _IMPOSSIBLE) else 0
    telling = _priced_before(bars, back) == row or out == _NOT_SHOWN or abs(moves[row]) > 0.6
    if size > (_IMPOSSIBLE if telling else _BEYOND_ANY_NEWS) and abs(moves[row]) > _LEAST_SPIKE:
        return SPIKE
    return (
        JUMP if size > (_DOUBT if not telling else _LOOK - 1 if abs(moves[row]) > LARGE_MOVE / 2 else _LOOK + 1) else 0
    )


@scanning_kernel
def _end_of_island(bars: Bars, row: int, before: int) -> int:
    """The row within a week on which bars that left by a wide gap come back by another, or -1.

    In a storm the true moves keep a spike from being undone exactly, and every range is wild, but the gaps still show.
    """
    out, last = _gap(bars, before, row), row
    for later in range(row + 1, min(row + 1 + DAYS_TO_REVERSE, len(bars.span)) if abs(out) > _LEAST_SPIKE else row):
        if bars.span[later] >= 0:
            home, last = _gap(bars, last, later), later
            if out * home < 0 and abs(home) > max(_LEAST_SPIKE, abs(out) / 2):
                return -1 if bars.accepted[later] else later
    return -1


@scanning_kernel
def _gap(bars: Bars, before: int, row: int) -> float:
    """In logs, how far a bar lies clear above an earlier one, or below it if negative.

    It is zero unless both have ranges, and the gap is wider than either.
    """
    if not (bars.span[before] > 0 and bars.span[row] > 0):
        return 0.0
    above, below = math.log(bars.low[row] / bars.high[before]), math.log(bars.high[row] / bars.low[before])
    gap = max(above, 0.0) + min(below, 0.0)
    return gap if abs(gap) > max(bars.span[before], bars.span[row]) else 0.0


@scanning_kernel
def _is_split_in_bar(bars: Bars, row: int, move: float, deviation: float, sheet: Sheet) -> bool:
    """Whether a range bears out a move only because the open is still on the old base, and the close on the new.

    Such a bar is as wide as the split and an ordinary day together. A real crash has a wild week after it.
    """
    split, size = nearest_split(move), abs(move) / deviation
    rest = bars.span[row] - split
    if not (abs(move) > LARGE_MOVE and abs(abs(move) - split) < split_tolerance(deviation) and rest > -1e-3):
        return False
    if size > _BEYOND_ANY_NEWS and rest < _COLLAPSE / 2:
        return True
    if size < _DOUBT or not rest < _CALM * usual_before(bars.span, row):
        return False
    calm_by = _calm_by(bars, row)
    sheet.settled_at[row] = max(sheet.settled_at[row], calm_by)
    sheet.marks[row] |= NEW_JUMP if calm_by < 0 else 0
    return calm_by >= 0


@scanning_kernel
def _rolled_by(bars: Bars, row: int) -> int:
    """The row by which a gap has proved to be a future's change of contract, or -1.

    Trade in the old one dwindles for a week, without a lock or a halt, and no stir follows in the new one. Feeds may
    switch the volume a day before the price.
    """
    first, before = row - 1 - DAYS_TO_REVERSE, _priced_before(bars, row)
    heyday = usual_before(bars.volume, first)
    most = min(bars.volume[row], heyday) / _DWINDLED
    misfit = _close_is_outside(bars, row) or _close_is_outside(bars, before)
    if misfit or bars.stated[row] or not bars.volume[row] < _BUSY * heyday:
        return -1
    for day in range(first, row - 1):
        if not (0 < bars.volume[day] < most and bars.span[day] > 0):
            return -1
    return _calm_by(bars, row)


@scanning_kernel
def _calm_by(bars: Bars, row: int) -> int:
    """The last row of the week after this one, if it is over and its ranges were ordinary; else -1."""
    total, days = 0.0, 0
    for later in range(row + 1, len(bars.span)):
        if 0 <= bars.span[later] < 4:  # A wider bar has two units.
            total, days = total + bars.span[later], days + 1
            if days == DAYS_TO_REVERSE:
                return later if total < _CALM * days * usual_before(bars.span, row) else -1
    return -1


@scanning_kernel
def _priced_before(bars: Bars, row: int) -> int:
    for before in range(row - 1, -1, -1):
        if bars.priced[before]:
            return before
    return row


@scanning_kernel
def _reversal(bars: Bars, moves: FloatArray, sessions: FloatArray, row: int, deviation: float) -> int:
    """The row within a week whose move undoes this one, or -1. A tenfold jump may take a year to be undone."""
    move, net, days = moves[row], moves[row], 0
    tenfold = abs(abs(move) - math.log(10)) < split_tolerance(deviation)
    tenfold_or_so = abs(move) > 2  # Undone the next day, it is a bad price even if both days' true moves were wild.
    for later in range(row + 1, len(moves)):
        if not math.isnan(moves[later]):
            if _is_leg(moves[later], move, deviation):
                net += moves[later]
                noise = max(3 * deviation * math.sqrt(sessions[row] + sessions[later]), abs(move) / 10)
                noise = max(noise, 2 * _COLLAPSE) if tenfold_or_so and days == 0 else noise
                if bars.accepted[later] or abs(net) < min(noise, abs(move) / 3):
                    return -1 if bars.accepted[later] else later
                if abs(move) < _SEVERAL_LEGS or days >= DAYS_TO_REVERSE:
                    break
            days += 1
            if days >= (_DAYS_ON_OTHER_BASE if tenfold else DAYS_TO_REVERSE):
                break
    return -1


@scanning_kernel
def _is_leg(change: float, move: float, deviation: float) -> bool:
    """Whether a change is a part of the spike that began with `move`. A large one may come back in several steps."""
    return abs(change) > (abs(move) / 2 if abs(move) < _SEVERAL_LEGS else min(abs(move) / 2, _DOUBT * deviation))


@scanning_kernel
def _evidence(bars: Bars, row: int, move: float) -> int:
    """Whether the session itself was as wild as so large a move would make it."""
    if _close_is_outside(bars, row) and not _close_is_outside(bars, _priced_before(bars, row)):
        return _CONTRADICTED
    span, usual_span = bars.span[row], usual_before(bars.span, row)
    root, usual_root = math.sqrt(bars.rv[row]), math.sqrt(usual_before(bars.rv, row))
    for size, usual in ((span, usual_span), (root, usual_root)):
        # After news in the night, the session is wild for the asset though small beside the gap.
        if size > abs(move) / 2 or (size > 2 * usual and (size > abs(move) / 4 or abs(move) < LARGE_MOVE)):
            return _SHOWN
    ordinary = 0 < span < 1.5 * usual_span if span > 0 else 0 < root < 1.5 * usual_root
    return _NOT_SHOWN if ordinary else _UNKNOWN


@scanning_kernel
def _close_is_outside(bars: Bars, row: int) -> bool:
    return bars.close[row] > bars.high[row] * 1.03 or bars.close[row] < bars.low[row] / 1.03


@scanning_kernel
def _volume_ratio(bars: Bars, row: int, move: float) -> float:
    """To the usual, beyond the multiple by which a split itself raises the shares traded."""
    split = math.exp(min(-move, 10.0)) if move < -LARGE_MOVE else 1.0
    return bars.volume[row] / (split * usual_before(bars.volume, row))
