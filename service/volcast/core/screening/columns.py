"""Columns that hold something other than their names say, or that do not go with those beside them."""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import kernel, scanning_kernel
from volcast.core.data.marks import LATE_RETURNS, LOW_RV, OFF_CLOSE, SMOOTH_RV, SWAPPED
from volcast.core.screening.bars import Bars, Sheet
from volcast.core.screening.usual import RUN_IN, usual_before

_BACKWARDS, _OFTEN = 1.4, 0.12
_SMOOTH = 0.05  # The root of a day's realized variance changes by about a quarter from one day to the next.
_SPANS, _TIMES_USUAL = (10, 22, 44, 189), (1.9, 1.65, 1.55, 1.35)  # Each is passed on under 0.1% of sound days.
_SCALING_DAYS, _YEAR, _LATELY, _TIMES_ANY_YEAR = 1008, 252, 100, 1.7
_LAGS, _MEMORY, _CLEAR_LEAD = 8, 150, 0.18
_FOLLOWS = 0.21  # Nearly four standard errors of a correlation, since the best of 14 lags is taken every day.


@scanning_kernel
def mark_misfit_bars(bars: Bars, returns: FloatArray, sheet: Sheet) -> None:
    """Bars that run backwards or have their columns mixed up, and a return far smaller than its own bar shows."""
    opening, high, low, close, spans = bars.open, bars.high, bars.low, bars.close, bars.span
    forwards = backwards = misfits = 0.0
    seen = 0
    for row in range(1, len(returns)):
        if bars.accepted[row]:
            continue
        if not spans[row] > 0:  # Swapped columns make such bars too, so the verdict stands.
            sheet.marks[row] |= sheet.marks[row - 1] & SWAPPED if spans[row] <= 0 else 0
            continue
        last, size = close[row - 1], abs(returns[row])
        night, two_days = abs(opening[row] - last), abs(close[row] - opening[row - 1])
        if night + two_days > 0:  # An open lies nearer to the close before it than a close to the open before.
            seen += 1
            share = night / (night + two_days)
            forwards, backwards = forwards + (1 - share - forwards) / 20, backwards + (share - backwards) / 20
            sheet.marks[row] |= SWAPPED if backwards > _BACKWARDS * forwards and seen > RUN_IN else 0

        # An adjusted close lies outside its raw bar too, but then the open fits, and the moves are of the bar's size.
        outside = not 0.999 * low[row] <= close[row] <= 1.001 * high[row] and close[row] > 0
        astray = opening[row] > 1.001 * high[row] or opening[row] < 0.999 * low[row] or size > 5 * spans[row]
        misfits += ((outside and astray) - misfits) / 30
        sheet.marks[row] |= SWAPPED if misfits > _OFTEN else 0

        if low[row] <= close[row] <= high[row]:
            # A dividend or a split moves the close too, but in the night, and so outside the day's range.
            move = abs(close[row] - last) / last
            lost = move > 3 * size and move > 0.005 and abs(close[row] - opening[row]) > move * last / 2
            lost = lost and (close[row] - last) * (close[row] - opening[row]) > 0
        else:
            move = max(low[row] - close[row], close[row] - high[row]) / close[row]
            lost = move > max(2 * size, 0.005) and low[row - 1] <= last <= high[row - 1]
        if lost and 2 * move > usual_before(spans, row):
            sheet.marks[row] |= OFF_CLOSE


@kernel
def mark_late_returns(bars: Bars, measure: FloatArray, returns: FloatArray, sheet: Sheet) -> None:
    """Stated returns whose sizes go with the `measure` of some days before or after, and not with their own day's.

    Each is taken beside its own recent level, since calm and wild spells would make any lag fit.
    """
    surprises, owns, products, leads = np.zeros(_LAGS), np.zeros(_LAGS), np.zeros(_LAGS), np.zeros(_LAGS)
    recent_move = recent_root = moves = roots = 0.0
    seen = 0
    for row in range(len(returns)):
        move, root = abs(returns[row]), math.sqrt(measure[row])
        if not (move >= 0 and root > 0):
            continue
        seen += 1
        gain, best = 1 / min(seen, _MEMORY), 0.0
        recent_move += (move - recent_move) / min(seen, 5)
        recent_root += (root - recent_root) / min(seen, 5)
        own = min(move / recent_move, 2.5) - 1 if recent_move > 0 else 0.0
        surprise = root / recent_root - 1
        surprises[seen % _LAGS], owns[seen % _LAGS] = surprise, own
        moves, roots = moves + gain * (own**2 - moves), roots + gain * (surprise**2 - roots)
        for lag in range(_LAGS):
            products[lag] += gain * (own * surprises[(seen - lag) % _LAGS] - products[lag])
            leads[lag] += gain * (surprise * owns[(seen - lag) % _LAGS] - leads[lag])
            # A large move does raise the next days' measure, but by less each day.
            best = max(best, products[lag], leads[lag] - max(leads[lag - 1], 0.0) if lag > 1 else 0.0)
        unit = math.sqrt(moves * roots)
        if seen > _MEMORY and best > max(_FOLLOWS * unit, products[0] + _CLEAR_LEAD * unit) and not bars.accepted[row]:
            sheet.marks[row] |= LATE_RETURNS


@kernel
def mark_misfit_rv(bars: Bars, rv: FloatArray, returns: FloatArray, sheet: Sheet) -> None:
    """An `rv` that is too smooth to be a day's, or beside which the returns have lately been larger than in the years
    that set the proxy's scale.
    """
    sums = np.zeros(len(rv) + 1)  # Of the returns' sizes, each over the root of its `rv`.
    seen, before, change = 0, 0.0, 0.25
    for row in range(len(rv)):
        root = math.sqrt(rv[row])
        if not root > 0 or math.isnan(returns[row]):
            continue
        change += (2 * abs(root - before) / (root + before) - change) / 20 if seen else 0.0
        found, size = SMOOTH_RV if change < _SMOOTH else 0, abs(returns[row]) / root
        sums[seen + 1] = sums[seen] + (min(size, 4 * sums[seen] / seen) if seen > RUN_IN else size)
        seen, before = seen + 1, root
        for place in range(len(_SPANS)):
            middle, first = seen - _SPANS[place], max(seen - _SCALING_DAYS, 0)
            if middle > max(_MEMORY, _SPANS[place]):
                now, then = (sums[seen] - sums[middle]) / _SPANS[place], (sums[middle] - sums[first]) / (middle - first)
                found |= LOW_RV if now > _TIMES_USUAL[place] * then > 0 else 0
        # One year in which `rv` was too large keeps the scale too low for four.
        for end in range(seen - _LATELY, max(seen - _SCALING_DAYS, 0) + _YEAR, -_YEAR // 2):
            now, then = (sums[seen] - sums[seen - _LATELY]) / _LATELY, (sums[end] - sums[end - _YEAR]) / _YEAR
            found |= LOW_RV if now > _TIMES_ANY_YEAR * then > 0 else 0
        sheet.marks[row] |= 0 if bars.accepted[row] else found
