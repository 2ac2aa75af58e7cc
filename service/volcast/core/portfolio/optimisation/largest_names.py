"""Which stocks a weighting that gives every stock something holds, under a least holding or a most number of names.

They are its largest. Others take their place only where a bound or the limit on turnover needs them.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.portfolio.optimisation.limits import InfeasibleError, Limits
from volcast.core.portfolio.optimisation.names import choose_names
from volcast.core.portfolio.optimisation.quadratic import Quadratic, minimise
from volcast.core.portfolio.optimisation.segments import Segments, feasible_sides, investable


def on_largest_names(limits: Limits, sizes: FloatArray, calmest_first: IntArray, floor: float, search: bool) -> Limits:
    """Convex limits, in which each stock chosen has at least `floor`. Raises `InfeasibleError` if no names would do.

    Without `search`, the first names that meet the limits are taken.
    """
    sides, unlimited = _largest(limits, sizes, calmest_first), limits.convex
    limits = replace(limits, min_holding=max(limits.min_holding, floor))
    if unlimited or _allows(limits, sides):
        return _only(limits, sides)
    if not search:
        return _only(limits, feasible_sides(limits))
    free = replace(limits, held=None, max_turnover=math.inf)
    if not _allows(free, sides):
        sides = _by_dropping(free, sizes, sides)
    if not _allows(limits, sides):
        sides = _nearest(limits, sizes, sides)
    return _only(limits, sides)


def _largest(limits: Limits, sizes: FloatArray, order: IntArray) -> FloatArray:
    order = order[np.lexsort((-sizes[order], ~limits.required[order]))]
    order = order[(limits.upper[order] > 0) & (limits.upper[order] >= limits.min_holding) | limits.required[order]]
    large_enough = np.flatnonzero(sizes[order] / sizes[order].cumsum() >= limits.min_holding * (1 - 1e-12))
    enough_to_invest = np.searchsorted(limits.upper[order].cumsum(), 1 - 1e-12) + 1
    count = min(max(large_enough.max(initial=0) + 1, enough_to_invest), limits.max_names)
    sides = np.zeros(len(sizes))
    sides[order[: int(count)]] = 1.0
    return sides


def _by_dropping(limits: Limits, sizes: FloatArray, largest: FloatArray) -> FloatArray:
    """As many names, found by dropping the smallest of the constrained weights, so that each sector keeps its share."""
    fewer = replace(limits.without(limits.upper < limits.min_holding), max_names=float(largest.sum()))
    with suppress(InfeasibleError):
        fewer, distance = fewer.investing(investable(fewer)[1]), Quadratic(sizes.sum() / sizes, np.zeros(len(sizes)))
        return np.sign(choose_names(distance, fewer, minimise(distance, fewer), search=False).weights)
    return _nearest(limits, sizes, largest)


def _nearest(limits: Limits, sizes: FloatArray, wanted: FloatArray) -> FloatArray:
    """As many of those wanted, and as few of the others, as the limits allow. The larger go first."""
    liked = 2 * wanted - 1 + sizes / sizes.max() / 2
    least, most = limits.row_lower[0], limits.row_upper[0]
    if limits.held is not None and least < most:  # Or the turnover would all go on sales for cash.
        with suppress(InfeasibleError):
            return feasible_sides(limits.investing(float(np.clip(limits.held.sum(), least, most))), liked)
    with suppress(InfeasibleError):
        return feasible_sides(limits, liked)
    return feasible_sides(limits)  # With almost no room, the search may miss the names that were known to do.


def _only(limits: Limits, sides: FloatArray) -> Limits:
    limits = limits.on_sides(sides)
    upper = np.where(sides > 0, limits.upper, np.minimum(limits.upper, 0.0))
    return replace(limits, upper=upper, min_holding=0.0, max_names=math.inf)


def _allows(limits: Limits, sides: FloatArray) -> bool:
    try:
        Segments.of(_only(limits, sides)).vertex()
    except InfeasibleError:
        return False
    return True
