"""Patterns that no market makes, which show in the returns alone: a cap, a copied block, a stretch in another scale."""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import scanning_kernel
from volcast.core.data.marks import BOUNCING, CAPPED, OFTEN_STILL, REPLAYED, SHRUNKEN, SUDDEN_CALM
from volcast.core.screening.bars import Bars, Sheet
from volcast.core.screening.usual import RUN_IN

_MONTH, _YEAR = 22, 252
_TIE, _HITS, _SINKING = 2e-4, 3, 0.98
_OFTEN_STILL, _BOUNCE = 0.4, -0.38
_SLOTS, _CHANCE_OF_A_COPY = 2048, 1e-9
# Log likelihood ratios of Laplace sizes whose mean is a small part of what it was, against a sound one's. A price is
# seldom in another scale, so it has the benefit of the doubt that its days have halved.
_FOR_STATED, _FOR_PRICED, _AGAINST = math.log(6), math.log(4), 6.0
_SIGN, _PROOF, _MOST_PROOF = 6.0, 11.0, 14.0


def mark_patterns(bars: Bars, returns: FloatArray, sheet: Sheet) -> None:
    _mark_patterns(bars, returns, sheet, returns.view(np.int64), np.zeros(_SLOTS, np.int64))


@scanning_kernel
def _mark_patterns(bars: Bars, returns: FloatArray, sheet: Sheet, bits: IntArray, last_with: IntArray) -> None:
    """In one pass. `last_with` holds the last row of each pair of returns, by a hash of their `bits`."""
    marks, accepted, spans, stated = sheet.marks, bars.accepted, bars.span, bars.stated
    highest = lowest = 0.0
    usual = recent = still = share_zero = squares = products = before = evidence = level = calm_level = 0.0
    seen = moved = lag = copied = since = 0
    shrunken = False
    for row in range(len(returns)):
        change, size, found = returns[row], abs(returns[row]), 0
        if math.isnan(change):
            continue
        seen += 1
        # A bar shows how far the price went, whatever its close did.
        blind = stated[row] or not spans[row] > 0
        still += ((size == 0 and not spans[row] > 0) - still) * (1 / 30)
        share_zero += ((size == 0) - share_zero) * (1 / _YEAR if seen > _YEAR else 1 / seen)
        found |= OFTEN_STILL if still > _OFTEN_STILL else 0
        if size > 0:
            # Both sink slowly, so that a return is looked into whenever it may be the largest of two months.
            highest, lowest = max(_SINKING * highest, change), min(_SINKING * lowest, change)
            if not lowest < change < highest and blind and moved > RUN_IN and size > (1.5 + 10 * share_zero) * usual:
                found |= CAPPED if _is_capped(returns, row, stated[row]) else 0

            slot = ((bits[row] >> 24) ^ (bits[row] >> 43) ^ (bits[max(row - 1, 0)] >> 33)) & (_SLOTS - 1)
            if lag and returns[row - lag] == change:
                copied += 1
            else:
                earlier = last_with[slot]
                same = returns[earlier] == change and earlier > 0 and returns[earlier - 1] == returns[row - 1]
                lag, copied = row - earlier if same and row - earlier > 2 else 0, 2
            found |= REPLAYED if lag and _is_copy(bars, returns, row, lag, copied, share_zero) else 0
            last_with[slot] = row

            # Page's cumulative sum, against the level at which it last left zero.
            if evidence == 0 or since > _YEAR:
                level, calm_level, since, evidence, shrunken = recent, min(recent, usual), 0, 0.0, False
            since += 1
            if blind and moved > 2 * RUN_IN and not accepted[row]:
                step = _FOR_STATED if stated[row] else _FOR_PRICED
                step -= _AGAINST * size / (level if since <= _MONTH else calm_level)
                evidence = min(max(evidence + max(step, -_MOST_PROOF / 3), 0.0), _MOST_PROOF)
                shrunken = evidence > (0 if shrunken else _PROOF)
                found |= SHRUNKEN if shrunken else SUDDEN_CALM if evidence > _SIGN and step > 0 else 0
            else:
                evidence = 0.0

            moved += 1
            size = min(size, 3 * max(usual, recent)) if moved > RUN_IN else size
            gain = 1 / _YEAR if moved > _YEAR else 1 / moved
            usual, recent = usual + gain * (size - usual), recent + max(gain, 1 / 20) * (size - recent)
            # As a share of the recent size, so that the reversals of one crisis cannot decide.
            change = math.copysign(size / recent, change)
            squares, products = squares + gain * (change**2 - squares), products + gain * (change * before - products)
            found |= BOUNCING if products < _BOUNCE * squares and moved > _YEAR / 2 and share_zero < 0.1 else 0
        before = change
        if found and not accepted[row]:
            marks[row] |= found


@scanning_kernel
def _is_capped(returns: FloatArray, row: int, stated: bool) -> bool:
    """Whether this return has been reached too often for chance since it was last exceeded, months ago.

    The same bound on the other side counts too. A stated return counts for more if it ties to the last digit, or is a
    round number that neither side has passed for a year, and for less if it has few digits.
    """
    size, sign = abs(returns[row]), math.copysign(1.0, returns[row])
    hits, exact, unbroken, both_sides = 1, 0, row, row
    for earlier in range(row - 1, max(row - 4 * _YEAR, -1), -1):
        other = abs(returns[earlier])
        if other > (1 + _TIE) * size:
            both_sides = min(both_sides, row - earlier)
            if sign * returns[earlier] > 0:
                unbroken = row - earlier
                break
        elif other > (1 - _TIE) * size:
            hits, exact = hits + 1, exact + (other == size)
    if unbroken < 2 * _MONTH and hits < 2 * _HITS:
        return False
    round_bound = stated and both_sides >= _YEAR and size > 0.015 and _is_multiple(returns[row], 0.005)
    if _has_few_digits(returns, row):
        return hits + round_bound >= _HITS + (size < 0.03) + (size < 0.015) + 2 * (size < 0.005)
    return hits + 2 * round_bound + (stated and exact > 0 and unbroken >= _YEAR) >= _HITS


@scanning_kernel
def _is_copy(bars: Bars, returns: FloatArray, row: int, lag: int, copied: int, share_zero: float) -> bool:
    """Returns are alike by chance about as often as they are zero."""
    if bars.rv[row] == bars.rv[row - lag] > 0 and bars.rv[row - 1] == bars.rv[row - 1 - lag]:
        return True
    if copied >= 3 and share_zero < 0.02 and not _has_few_digits(returns, row):
        return True
    return max(share_zero, 0.01) ** copied < _CHANCE_OF_A_COPY


@scanning_kernel
def _has_few_digits(returns: FloatArray, row: int) -> bool:
    return _is_multiple(returns[row], 1e-5) and _is_multiple(returns[row - 1], 1e-5)


@scanning_kernel
def _is_multiple(change: float, step: float) -> bool:
    """As a log return or as a simple one."""
    simple = math.expm1(change)
    return min(abs(change - step * np.rint(change / step)), abs(simple - step * np.rint(simple / step))) < 1e-10
