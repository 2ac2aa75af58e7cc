"""The jump test of Lee and Mykland (2008), as in Yao (2020), section 3.2.2."""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.realized.periodicity import day_levels, time_of_day_factors

WINDOW = 270
LEVEL = 0.01

_MEAN_ABSOLUTE_NORMAL = math.sqrt(2 / math.pi)


def jump_statistics(returns: FloatArray, window: int = WINDOW) -> FloatArray:
    """Each return over the root of the mean of ``|r[j]| |r[j-1]|`` among the `window` - 1 returns before it.

    `returns` runs on from day to day, without overnight moves. NaN until the window is full, or where it holds no move.
    """
    statistics = np.full(len(returns), np.nan)
    terms = window - 2
    if len(returns) >= window:
        sums = np.concatenate([[0.0], np.cumsum(np.abs(returns[1:] * returns[:-1]))])
        local = (sums[terms:-1] - sums[: -terms - 1]) / terms
        np.divide(returns[window - 1 :], np.sqrt(local), out=statistics[window - 1 :], where=local > 0)
    return statistics


def periodic_jump_statistics(returns: FloatArray, bounds: IntArray, usual: int, window: int = WINDOW) -> FloatArray:
    """The sizes of the `jump_statistics` of returns freed of their time-of-day pattern.

    A window of several days lags behind a wild one, so a return must also stand out within its own day. `bounds` are
    where days start, and `usual` is the number of returns in a full session.
    """
    if not len(returns):
        return returns
    even = returns / time_of_day_factors(returns, bounds, usual)
    levels = day_levels(even, bounds)
    within_day = np.divide(np.abs(even), levels, out=np.full(len(even), np.inf), where=levels > 0)
    return np.minimum(np.abs(jump_statistics(even, window)), within_day)


def jump_threshold(count: int, level: float = LEVEL) -> float:
    """What the largest of `count` statistics exceeds in size with probability `level`, if there is no jump."""
    root = math.sqrt(2 * math.log(count))
    centre = root - (math.log(math.pi) + math.log(math.log(count))) / (2 * root)
    return (centre - math.log(-math.log(1 - level)) / root) / _MEAN_ABSOLUTE_NORMAL
