"""Seeded draws of future shocks, for a forecast that has no closed form.

The distribution is cut into equally likely slices, and each day deals one to each path. So every day has the right
tails, and only their order is random. The draws depend on the seed alone: not on the asset, the origin or the horizon.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.models.distributions.base import NODES
from volcast.core.models.garch.recursion import Future

PATHS = 1024


def equally_likely_shocks(future: Future) -> FloatArray:
    """[problem, slice]: the root mean square of each slice, with the sign of its mean."""
    shocks, borders = np.empty((len(future.shapes), PATHS)), np.linspace(0, 1, PATHS + 1)
    for own, probabilities in zip(shocks, future.distribution.probabilities(future.shapes), strict=True):
        below, *moments = (np.append(0, np.cumsum(probabilities * NODES**power)) for power in range(3))
        mean, square = (PATHS * np.diff(np.interp(borders, below, moment)) for moment in moments)
        own[:] = np.copysign(np.sqrt(np.abs(square)), mean)
    return shocks


def deals(future: Future) -> Iterator[IntArray]:
    """Day after day, the slice that each path gets."""
    return iter(_deals(future.seed, future.days))


@lru_cache(4)
def _deals(seed: int, days: int) -> IntArray:
    return np.random.default_rng(seed).random((days, PATHS)).argsort(axis=1)
