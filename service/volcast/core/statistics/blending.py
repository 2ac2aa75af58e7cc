"""Quantiles of a short record of errors (outcome over forecast), filled out by a longer record of like errors."""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import kernel

LEAST_ERROR = 1e-6
"""A day's squared return can be zero, but no variance that is given out is."""
STAND_IN_WEIGHT = 12.0
"""The longer record counts as this many independent errors of one's own."""
_STAND_IN_POINTS = 1000


def blended_quantiles(
    errors: FloatArray, offsets: IntArray, stand_in: FloatArray, weight: float, levels: FloatArray
) -> FloatArray:
    """[record, level] for the records ``errors[offsets[i]:offsets[i + 1]]``, which share one `stand_in`."""
    points = np.quantile(stand_in, (np.arange(_STAND_IN_POINTS) + 0.5) / _STAND_IN_POINTS)
    return _each_record(errors, offsets, points, min(weight, 1.0), levels)


@kernel
def _each_record(
    errors: FloatArray, offsets: IntArray, stand_in: FloatArray, weight: float, levels: FloatArray
) -> FloatArray:
    quantiles = np.empty((len(offsets) - 1, len(levels)))
    for record in range(len(quantiles)):
        blend(np.sort(errors[offsets[record] : offsets[record + 1]]), weight, stand_in, levels, quantiles[record])
    return quantiles


@kernel
def blend(own: FloatArray, weight: float, stand_in: FloatArray, levels: FloatArray, out: FloatArray) -> None:
    """Quantiles of two sorted samples together. `weight` is an own error's share of an independent one.

    A point stands at the middle of its weight, and half an independent error's weight is left open at each end. For
    one sample that puts the k-th of n at k / (n + 1), the chance that a further error falls below it.
    """
    count = len(own) + len(stand_in)
    if count == 0:
        out[:] = math.nan
        return
    other = STAND_IN_WEIGHT / max(len(stand_in), 1)
    total = len(own) * weight + len(stand_in) * other
    margin = len(own) * weight / total / 2
    values, places = np.empty(count), np.empty(count)
    taken, below = 0, margin
    for point in range(count):
        is_own = point - taken == len(stand_in) or (taken < len(own) and own[taken] <= stand_in[point - taken])
        values[point], step = (own[taken], weight) if is_own else (stand_in[point - taken], other)
        places[point] = (below + step / 2) / (total + 2 * margin)
        below += step
        taken += is_own
    for level in range(len(levels)):
        above = min(max(np.searchsorted(places, levels[level]), 1), count - 1)
        gap = places[above] - places[above - 1]
        share = min(max((levels[level] - places[above - 1]) / gap, 0.0), 1.0) if gap else 0.0
        out[level] = max(values[above - 1] + share * (values[above] - values[above - 1]), LEAST_ERROR)
