"""Measures of one day's variation from its returns (Yao 2020, section 2.2.2; Kleen 2020, section 3.6.4)."""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.realized.sampling import grid_returns

MEASURES = ("rv", "rv_negative", "rv_positive", "bpv", "medrv", "truncated_rv", "truncated_bpv", "rq", "jump_variation")
TRUNCATION = 4.0

_MEDIAN_SCALE = math.pi / (6 - 4 * math.sqrt(3) + math.pi)
_THRESHOLD_POWER = 0.49


@kernel
def bipower_variation(returns: FloatArray) -> float:
    """``π/2 Σ |r[i]| |r[i-1]|`` (Barndorff-Nielsen and Shephard, 2004)."""
    total = 0.0
    for index in range(1, len(returns)):
        total += abs(returns[index] * returns[index - 1])
    return math.pi / 2 * total


@kernel
def median_variation(returns: FloatArray) -> float:
    """MedRV, ``π/(6 - 4√3 + π) n/(n-2) Σ median(|r[i-1]|, |r[i]|, |r[i+1]|)²``. NaN for fewer than three returns."""
    count = len(returns)
    if count < 3:
        return np.nan
    total = 0.0
    for index in range(1, count - 1):
        before, now, after = abs(returns[index - 1]), abs(returns[index]), abs(returns[index + 1])
        total += max(min(before, now), min(max(before, now), after)) ** 2
    return _MEDIAN_SCALE * count / (count - 2) * total


@kernel
def variation_measures(returns: FloatArray, truncation: float = TRUNCATION) -> FloatArray:
    """The `MEASURES` of one day.

    Truncation drops returns beyond ``truncation √min(RV, MedRV) n^-0.49``, which is about that many standard deviations
    of the continuous part (Mancini, 2009). Quarticity is ``n/3 Σ r⁴``, and jump variation ``max(RV - BPV, 0)``.
    """
    count = len(returns)
    negative = positive = fourth = 0.0
    for value in returns:
        if value < 0:
            negative += value**2
        else:
            positive += value**2
        fourth += value**4
    total, bipower, median = negative + positive, bipower_variation(returns), median_variation(returns)
    # MedRV is zero where most returns are, and would then cut every move.
    threshold = truncation * math.sqrt(median if 0 < median < total else total) * count**-_THRESHOLD_POWER
    kept = np.where(np.abs(returns) < threshold, returns, 0.0)
    truncated, quarticity, jumps = (kept**2).sum(), count / 3 * fourth, max(total - bipower, 0.0)
    return np.array([total, negative, positive, bipower, median, truncated, bipower_variation(kept), quarticity, jumps])


@kernel
def subsampled_measures(times: IntArray, log_prices: FloatArray, length: int, interval: int, step: int) -> FloatArray:
    """The `MEASURES` averaged over the grids that start `step` apart. With `step` equal to `interval`, one grid."""
    totals = np.zeros(len(MEASURES))
    offsets = range(0, interval, step)
    for offset in offsets:
        totals += variation_measures(grid_returns(times, log_prices, length, interval, offset), TRUNCATION)
    return totals / len(offsets)
