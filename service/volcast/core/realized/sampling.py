"""From one day's ticks to returns on a regular grid."""

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import kernel


@kernel
def grid_returns(times: IntArray, log_prices: FloatArray, length: int, interval: int, offset: int = 0) -> FloatArray:
    """Previous-tick returns over a session from time 0 to `length`, cut at `offset` and every `interval` after it.

    The first return starts from the day's first price and the last ends at the close, so the returns always add up to
    the whole day's move, though either may span less than `interval`. `times` is in order.
    """
    first = offset if offset > 0 else interval
    count = 1 + max(0, (length - first + interval - 1) // interval)
    returns = np.empty(count)
    tick, previous = 0, log_prices[0]
    for index in range(count):
        edge = min(first + index * interval, length)
        while tick + 1 < len(times) and times[tick + 1] <= edge:
            tick += 1
        returns[index] = log_prices[tick] - previous
        previous = log_prices[tick]
    return returns


@kernel
def coverage(times: IntArray, length: int, interval: int) -> float:
    """The share of the session's intervals in which a new price arrived."""
    fresh, last = 0, -1
    for time in times:
        index = (time - 1) // interval
        if index > last:
            fresh, last = fresh + 1, index
    return fresh / ((length + interval - 1) // interval)
