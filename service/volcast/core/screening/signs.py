"""Signs that the latest days are not what they seem, where nothing shows what the truth is."""

import math

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.compiled import kernel, scanning_kernel
from volcast.core.data.marks import (
    CARRIED_FORWARD,
    CLOSE_OUTSIDE,
    DAYS_TO_REVERSE,
    LOW_RETURNS,
    NO_CLOSE,
    OUT_OF_STEP,
    REBOUND,
    SMOOTHED,
    THIN_DAY,
)
from volcast.core.screening.bars import Bars, Sheet
from volcast.core.screening.holidays import share_of_usual_trade
from volcast.core.screening.measures import Measure
from volcast.core.screening.usual import RUN_IN, SURGE, updated, usual_before

_QUARTER, _SCALING_DAYS = 63, 1008
_FALLEN, _RISEN = 0.68, 1.8  # Times the earlier ratio.
_SHORTFALL = 1.15  # In volatility, as for any other doubt that is over a month old.
_THIN, _SMOOTH = 0.2, 0.6
# Interpolated prices repeat a return to within a tenth, which chance does on 3% of days. Less persistence then tells.
_OFTEN_IN_LINE, _SMOOTH_IF_IN_LINE = 0.25, 0.25
_UNFINISHED = 0.15  # The volume times the range, each over the last week's. A quarter of a day gives an eighth.
# A wild day can have its usual range by mid-morning, so the range counts for at most a half.
_REBOUND = 9.5  # Both moves together, in mean sizes: nearly four standard deviations each.
_STIRRED = 2.0


@scanning_kernel
def mark_thin_and_smooth_days(bars: Bars, returns: FloatArray, sheet: Sheet) -> None:
    """A bar with next to no volume may be unfinished, or a halt's. Returns that persist may be an average's."""
    marks, accepted, volumes, spans = sheet.marks, bars.accepted, bars.volume, bars.span
    usual_volume = usual_span = share_thin = usual_move = squares = products = before = 0.0
    traded = seen = 0
    last_volume = last_span = share_unfinished = share_in_line = unclipped = 0.0
    for row in range(len(returns)):
        change, volume, span = returns[row], volumes[row], spans[row]
        if math.isnan(change):
            continue
        if volume >= 0:
            thin = traded > RUN_IN and volume < _THIN * usual_volume
            quiet = span < 0.75 * usual_span if usual_span > 0 else volume == 0
            unfinished = traded > RUN_IN and volume * min(span, last_span / 2) < _UNFINISHED * last_volume * last_span
            unfinished = unfinished and 0 < volume < usual_volume / 2 and span > 0
            rare = (thin and quiet and share_thin < 0.02) or (unfinished and share_unfinished < 0.02)
            if rare and not accepted[row] and _thin_for_its_date(bars, row, usual_volume, last_volume, last_span):
                marks[row] |= THIN_DAY
            if volume > 0:
                traded += 1
                gain = 1 / min(traded, 20)
                share_thin += (thin - share_thin) * (1 / min(traded, 250))
                share_unfinished += (unfinished - share_unfinished) * (1 / min(traded, 250))
                last_volume += (min(volume, 2 * last_volume) - last_volume) / 5 if last_volume else volume
                if span > 0:
                    last_span += (min(span, 2 * last_span) - last_span) / 5 if last_span else span
                usual_volume += gain * ((min(volume, 3 * usual_volume) if usual_volume else volume) - usual_volume)
                usual_span += gain * (span - usual_span) if span >= 0 else 0.0

        seen += 1
        share_in_line += ((10 * abs(change - unclipped) < abs(change)) - share_in_line) * (1 / 30)
        unclipped, limit = change, _SMOOTH_IF_IN_LINE if share_in_line > _OFTEN_IN_LINE else _SMOOTH
        change = min(max(change, -3 * usual_move), 3 * usual_move) if seen > RUN_IN and usual_move > 0 else change
        usual_move += (abs(change) - usual_move) * (1 / min(seen, 20))
        gain = 1 / min(seen, _QUARTER)
        squares, products = squares + gain * (change**2 - squares), products + gain * (change * before - products)
        if seen > _QUARTER and products > limit * squares > 0 and not accepted[row]:
            marks[row] |= SMOOTHED
        before = change


@scanning_kernel
def _thin_for_its_date(bars: Bars, row: int, usual_volume: float, last_volume: float, last_span: float) -> bool:
    """A half day is held to the same limits, as if it had been a whole one."""
    share = share_of_usual_trade(bars.days[row])
    volume, span = bars.volume[row] / share, bars.span[row] / math.sqrt(share)
    unfinished = volume < usual_volume / 2 and volume * min(span, last_span / 2) < _UNFINISHED * last_volume * last_span
    return unfinished or volume < _THIN * usual_volume


@scanning_kernel
def mark_late_values(bars: Bars, returns: FloatArray, sheet: Sheet) -> None:
    """One column of a day may come late. It is then missing, or filled from the day before while the others go on."""
    marks, close, rv, stated = sheet.marks, bars.close, bars.rv, bars.stated
    repeats, share_repeated, last_close, has_begun = 0, 1e-3, math.nan, False
    for row in range(1, len(returns)):
        change = returns[row]
        if bars.priced[row - 1]:
            last_close, has_begun = close[row - 1], True
        if not bars.priced[row] and (bars.span[row] > 0 or bars.open[row] > 0) and has_begun:
            marks[row] |= NO_CLOSE | (LOW_RETURNS if _strays_from(bars, row, last_close) else 0)
        again = rv[row] == rv[row - 1] > 0 or (stated[row] and change == returns[row - 1] != 0)
        repeats = repeats + 1 if again else 0
        carried = 0 < repeats <= DAYS_TO_REVERSE and share_repeated**repeats < 2e-3
        share_repeated += (again - share_repeated) * (1 / min(row + 50, 500)) if repeats <= 1 else 0.0
        if change == 0:
            outside = close[row] > 1.005 * bars.high[row] or 1.005 * close[row] < bars.low[row]
            carried = carried or abs(close[row] / close[row - 1] - 1) > 0.005 or outside
        if carried and row > RUN_IN and not bars.accepted[row]:
            marks[row] |= CARRIED_FORWARD


@scanning_kernel
def _strays_from(bars: Bars, row: int, last_close: float) -> bool:
    """Whether a bar that has no close shows a wild day all the same."""
    limit = 2 * usual_before(bars.span, row)
    for price in (bars.open[row], bars.high[row], bars.low[row]):
        if abs(math.log(price / last_close)) > limit:
            return not bars.accepted[row]
    return bars.span[row] > limit and not bars.accepted[row]


@scanning_kernel
def mark_rebounds(bars: Bars, returns: FloatArray, sheet: Sheet) -> None:
    """Two large and opposite moves in a row, with no range, `rv` or volume to show that the price was ever there.

    The true moves of both days add to a bad price's, so a small spike is seldom undone exactly.
    """
    slow = quick = before = usual = 0.0
    seen, previous, calm = 0, 0, False
    for row in range(len(returns)):
        change = returns[row]
        if not abs(change) > 0:
            continue
        if abs(change - before) > _REBOUND * usual and change * before < 0 and calm and seen > 2 * RUN_IN:
            alike = abs(change + before) < 0.6 * max(abs(change), abs(before))
            blind = not (bars.span[previous] > 0 or bars.rv[previous] > 0)
            busy = bars.volume[previous] > SURGE * usual_before(bars.volume, previous)
            if alike and blind and not (busy or bars.accepted[previous] or bars.accepted[row]):
                stirred_by = _stirred_by(returns, row, usual)
                sheet.marks[row] |= 0 if stirred_by else REBOUND
                sheet.settled_at[row] = max(sheet.settled_at[row], stirred_by)
        before, previous, usual, calm = change, row, slow, quick < _STIRRED * slow
        slow, quick = updated(slow, quick, abs(change), seen) if seen else (abs(change), abs(change))
        seen += 1


@scanning_kernel
def _stirred_by(returns: FloatArray, row: int, usual: float) -> int:
    """The row by which the week after this one has proved wild, as it does after a real shock; else zero."""
    total = 0.0
    for later in range(row + 1, min(row + 1 + DAYS_TO_REVERSE, len(returns))):
        total += abs(returns[later]) if abs(returns[later]) > 0 else 0.0
        if total > _STIRRED * DAYS_TO_REVERSE * usual:
            return later
    return 0


def mark_shifts_of_ratio(
    bars: Bars,
    kind: Measure,
    given: FloatArray,
    mended: FloatArray,
    moves: FloatArray,
    returns: FloatArray,
    sheet: Sheet,
) -> None:
    """Where the range or `rv` stands to the moves quite otherwise in the last quarter than in the years before.

    A change of vendor or of sampling does that, and the proxy's scale then belongs to the old regime. The last quarter
    is taken as `given`, since the moves may be what is wrong, and the years before as they were `mended`.
    """
    fallen = np.zeros(len(moves), np.bool_)
    _find_shifts(bars, given, mended, moves, sheet, fallen)
    if np.count_nonzero(fallen):
        sheet.marks[fallen & ~_made_up_for(mended, returns, sheet.marks & kind.misses_move > 0)] |= kind.too_low


def _made_up_for(measure: FloatArray, returns: FloatArray, mended: BoolArray) -> BoolArray:
    """Thin trade lowers the ratio too. These are the rows on which the last quarter's measure, as the models get it,
    is near its squared returns all the same. Days that were `mended` are no part of its scale.
    """
    both = ~np.isnan(measure + returns)

    def total(values: FloatArray, among: BoolArray, days: int) -> FloatArray:
        sums = np.append(np.zeros(days), np.where(among, values, 0.0).cumsum())
        return sums[days:] - sums[:-days]

    squared, measured = (total(values, both & ~mended, _SCALING_DAYS) for values in (returns**2, measure))
    return _SHORTFALL**2 * squared * total(measure, both, _QUARTER) > measured * total(returns**2, both, _QUARTER)


@kernel
def _find_shifts(
    bars: Bars, given: FloatArray, mended: FloatArray, moves: FloatArray, sheet: Sheet, fallen: BoolArray
) -> None:
    # Running sums of the measure's share of each day, so that every day counts alike and no crisis decides.
    lately, earlier, seen = np.zeros(len(moves) + 1), np.zeros(len(moves) + 1), 0
    for row in range(len(moves)):
        root, move = math.sqrt(given[row]), abs(moves[row])
        if not root + move > 0 or sheet.marks[row] & CLOSE_OUTSIDE:
            continue
        if mended[row] > given[row]:
            root = math.sqrt(mended[row])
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
                sheet.marks[row] |= OUT_OF_STEP if now > then else 0
                fallen[row] = not now > then
