"""Stated returns, or the roots of realized variances, that switch between decimal and percent on the way."""

import math

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.compiled import kernel, scanning_kernel
from volcast.core.data.marks import RETURN_UNIT, SIZE_SHIFT
from volcast.core.screening.bars import Bars, Sheet
from volcast.core.screening.usual import RUN_IN, opening_size, updated

_DAYS, _DAYS_IF_UNSURE = 5, 20
_LEAST_SHIFT, _SURE_SHIFT = 20.0, 40.0
_TOO_SMALL, _TOO_LARGE = 8e-4, 0.15  # For the usual size of a day, in decimal.
_PROOF = 11.0  # A log likelihood ratio, which takes three days.


@kernel
def unit_factors(sizes: FloatArray, judged: BoolArray, mark: int, sheet: Sheet) -> FloatArray:
    """What to multiply each size by. Of the stretches on either side of a shift, only one beyond reason is converted.

    So the end of a currency peg, after which days are far larger and still ordinary, is never scaled down. A calm
    fund can be that small and still have a crash, so a stretch is scaled up only on a clear shift that goes both ways.
    """
    factors = np.ones(len(sizes))
    usual, ready = opening_size(sizes)
    factor, seen, left_alone = 1.0, 0, False
    if usual > 2 * _TOO_LARGE and judged[ready]:  # From the start, so there is nothing yet to convert it by.
        sheet.marks[ready] |= SIZE_SHIFT
    for row in range(len(sizes) if ready >= 0 else 0):
        size = abs(sizes[row]) * factor
        if size > 0 and judged[row] and not usual < 30 * size < 150 * usual:
            level, _, last = _shifted_level(sizes, row, usual / factor, _DAYS)
            if last >= 0:
                level *= factor
                first = _first_of_shift(sizes, factors, row, usual) if level > usual else row
                step = 0.01 if level > usual else 100.0
                certain, too_large = factor * step == 1, max(level, usual) > _TOO_LARGE
                for days in (_DAYS, _DAYS_IF_UNSURE):
                    if not certain and factor == 1 and ((too_large and level > usual) or not left_alone):
                        mean, drift, read = _shifted_level(sizes, row, usual, days)
                        certain = read >= 0 and max(mean / usual, usual / mean) > _SURE_SHIFT
                        certain = certain and (too_large or drift > -0.8)
                        last = read if certain else last
                if level < usual and usual > _TOO_LARGE and not left_alone:
                    certain = True  # No asset has such usual days.
                elif certain and factor == 1 and level < usual:
                    certain, read = _stays_small(sizes, row, usual)
                    last = max(last, read)
                if certain and (factor * step == 1 or (factor == 1 and _oddness(level) > max(_oddness(usual), 0.0))):
                    factor *= step
                    _convert(factors, sizes, first, row, step, mark, sheet)
                elif certain and factor == 1 and _oddness(usual) > 0:
                    _convert(factors, sizes, 0, first, 1 / step, mark, sheet)
                    sheet.marks[ready] &= ~SIZE_SHIFT
                    usual, first = usual / step, 0
                else:
                    sheet.marks[row] |= SIZE_SHIFT
                    usual, left_alone = level, True  # Then the way back is no change of unit either.
                sheet.settled_at[first] = max(sheet.settled_at[first], last, ready)
                size = abs(sizes[row]) * factor
        if size > 0:
            usual, seen = updated(usual, usual, size, seen)[0], seen + 1
            factors[row] = factor
            sheet.marks[row] |= mark if factor != 1 else 0
    return factors


@scanning_kernel
def restore_shrunken_returns(bars: Bars, returns: FloatArray, sheet: Sheet) -> None:
    """In place: a run of stated returns that are a hundredth of what the `rv` or the range beside them implies.

    That shows within days, and in a crisis too, where such returns are not small beside the asset's usual ones.
    """
    slow = quick = evidence = calmest = 0.0
    seen, start, restored = 0, -1, False
    for row in range(len(returns)):
        size = abs(returns[row])
        if not size > 0:
            continue
        root = 1.2 * math.sqrt(bars.rv[row]) if bars.rv[row] > 0 else 0.75 * bars.span[row]  # With the night's share.
        if not 0 < root < 2 * _TOO_LARGE:
            start, restored = -1, False
            continue
        for_it = math.log(100) - (100 * size / root) ** 2 / 2
        if for_it > (-8 if restored else -2) and seen > RUN_IN and bars.stated[row] and not bars.accepted[row]:
            if start < 0:
                start, evidence, calmest = row, 0.0, root
            evidence, calmest = evidence + for_it, min(calmest, root)
            # If even the calmest of the days is wild, it may be the measure that is too large.
            if restored or (evidence > _PROOF and calmest < 8 * max(slow, quick)):
                for day in range(row if restored else start, row + 1):
                    sheet.marks[day] |= RETURN_UNIT if abs(returns[day]) > 0 else 0
                    returns[day] *= 100
                sheet.settled_at[start] = max(sheet.settled_at[start], start if restored else row)
                restored = True
        else:
            start, restored = -1, False
            if size < 10 * root:
                slow, quick = updated(slow, quick, size, seen) if seen else (root, root)
                seen += 1


@scanning_kernel
def _stays_small(sizes: FloatArray, start: int, usual: float) -> tuple[bool, int]:
    """Whether the days from here, as far as they go or until the old size is back, bear out a hundredfold fall."""
    total, count, last = 0.0, 0, start
    for last in range(start, len(sizes)):
        size = abs(sizes[last])
        if size > usual / 3:
            break
        total, count = total + (size if size > 0 else 0.0), count + (size > 0)
        if count == _DAYS_IF_UNSURE:
            break
    return _SURE_SHIFT * total < count * usual, last


@scanning_kernel
def _first_of_shift(sizes: FloatArray, factors: FloatArray, row: int, usual: float) -> int:
    """A few small days may have kept the start of a rise from being seen."""
    first = row
    for earlier in range(row - 1, max(row - 4 * _DAYS, -1), -1):
        if (
            first - earlier <= _DAYS - 1
            and abs(sizes[earlier]) * factors[earlier] > (3 if first - earlier == 1 else 8) * usual
        ):
            first = earlier
    return first


@scanning_kernel
def _convert(
    factors: FloatArray, sizes: FloatArray, start: int, stop: int, step: float, mark: int, sheet: Sheet
) -> None:
    for row in range(start, stop):
        factors[row] *= step
        converted = factors[row] != 1 and abs(sizes[row]) > 0
        sheet.marks[row] = sheet.marks[row] & ~mark | (mark if converted else 0)


@scanning_kernel
def _oddness(size: float) -> float:
    """How far, in logs, a usual day of this size lies beyond reason. Negative within it."""
    return max(math.log(_TOO_SMALL / size), math.log(size / _TOO_LARGE))


@scanning_kernel
def _shifted_level(sizes: FloatArray, start: int, usual: float, days: int) -> tuple[float, float, int]:
    """The mean size of the next days, their sum over that of their sizes, and the last row read.

    That row is -1 unless they are of another order than `usual`.
    """
    total, net, count, apart, rises = 0.0, 0.0, 0, 0, abs(sizes[start]) > usual
    for row in range(start, len(sizes)):
        size = abs(sizes[row])
        if size > 0:
            # A day in the larger unit can be small by chance, but hardly one in the smaller unit is large.
            apart += size > 10 * usual if rises else size < usual / 10
            total, net, count = total + size, net + sizes[row], count + 1
            if count - apart > rises * days // 4:
                break
            if count == days:
                level = total / count
                return level, net / total, row if max(level / usual, usual / level) > _LEAST_SHIFT else -1
    return usual, 0.0, -1
