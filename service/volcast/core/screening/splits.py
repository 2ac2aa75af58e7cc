"""Telling a split from a move by its size."""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import scanning_kernel

LARGE_MOVE = 0.3
"""In logs: a smaller move is never taken for a split."""
_RATIOS = [(3, 2), (5, 2), *((shares, 1) for shares in (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100))]
_SIZES = np.log([new / old for new, old in _RATIOS])
_MEDIAN_ABSOLUTE_NORMAL = 0.6745
USUAL_VOLATILITY = 0.02


def split_name(log_return: float, tolerance: float) -> str | None:
    """The split, such as "2-for-1", that moves a price by this much, give or take `tolerance`."""
    new, old = min(_RATIOS, key=lambda ratio: abs(abs(log_return) - math.log(ratio[0] / ratio[1])))
    if abs(abs(log_return) - math.log(new / old)) > tolerance:
        return None
    return f"{new}-for-{old}" if log_return < 0 else f"{old}-for-{new}"


def daily_volatility(returns: FloatArray) -> float:
    """A standard deviation that a few wild days cannot move; a typical stock's if there are too few to tell."""
    sizes = np.abs(returns[np.abs(returns) > 0])
    return float(np.median(sizes)) / _MEDIAN_ABSOLUTE_NORMAL if len(sizes) >= 5 else USUAL_VOLATILITY


@scanning_kernel
def nearest_split(log_return: float) -> float:
    """The size, in logs, of the usual split that is nearest to this move."""
    nearest = _SIZES[0]
    for size in _SIZES:
        nearest = size if abs(abs(log_return) - size) < abs(abs(log_return) - nearest) else nearest
    return nearest


@scanning_kernel
def split_tolerance(volatility: float) -> float:
    """How far the day's own move may carry a split's return from its ratio."""
    return min(max(3 * volatility, 0.03), 0.12)
