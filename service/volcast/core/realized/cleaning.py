"""Cleaning one day's trades."""

import math

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.compiled import kernel

NEIGHBOURS = 40
_TRIMMED_SHARE = 0.1
_GRANULARITY_MOVES = 5.0


@kernel
def merge_simultaneous(times: IntArray, prices: FloatArray) -> tuple[IntArray, FloatArray]:
    """One price for each time stamp: the median of those that share it. `times` is in order."""
    merged_times, merged_prices = np.empty_like(times), np.empty_like(prices)
    start = count = 0
    for stop in range(1, len(times) + 1):
        if stop == len(times) or times[stop] != times[start]:
            merged_times[count] = times[start]
            merged_prices[count] = prices[start] if stop == start + 1 else np.median(prices[start:stop])
            start, count = stop, count + 1
    return merged_times[:count], merged_prices[:count]


@kernel
def granularity(prices: FloatArray) -> float:
    """The least distance at which a price can be an outlier: a few of the day's typical moves."""
    moves = np.abs(prices[1:] - prices[:-1])
    moves = moves[moves > 0]
    return _GRANULARITY_MOVES * float(np.median(moves)) if len(moves) else 0.0


@kernel
def outliers(prices: FloatArray, least_distance: float, neighbours: int = NEIGHBOURS) -> BoolArray:
    """Prices more than ``3 s + least_distance`` from m (Brownlees and Gallo, 2006).

    m and s are the mean and standard deviation of the nearest `neighbours` other prices of the day, less the highest
    and lowest tenth. A lasting jump widens s, and so is kept.
    """
    count = len(prices)
    found = np.zeros(count, dtype=np.bool_)
    size = min(neighbours, count - 1)
    if size < 4:
        return found
    trim = max(1, int(size * _TRIMMED_SHARE))
    # By Cantelli's inequality, a value with a tenth of the sample at or beyond it is within 3 s of the mean. So
    # counting clears nearly every price, and few windows need sorting.
    enough = trim + math.ceil((size - 2 * trim) / 10)
    for index in range(count):
        start = min(max(index - size // 2, 0), count - size - 1)
        window, price = prices[start : start + size + 1], prices[index]
        above = below = -1  # The price counts itself.
        for other in range(size + 1):
            above += window[other] >= price - least_distance
            below += window[other] <= price + least_distance
        if min(above, below) < enough:
            trimmed = np.sort(np.delete(window, index - start))[trim : size - trim] - price
            deviation = trimmed.std() * math.sqrt(len(trimmed) / (len(trimmed) - 1))
            found[index] = abs(trimmed.mean()) > 3 * deviation + least_distance
    return found
