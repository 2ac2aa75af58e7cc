"""A forecast as a long-run level times a factor for each group of signals."""

from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.data.panel import PERCENT
from volcast.core.models.base import Breakdown


@dataclass(frozen=True)
class Explanation:
    """By [case, horizon]. The level is a decimal variance."""

    level: FloatArray
    factors: dict[str, FloatArray]

    @staticmethod
    def of(breakdown: Breakdown, cases: IntArray, variance: FloatArray) -> "Explanation | None":
        """For the whole batch, whose final `variance` the sanity filter may have moved, from some of its cases."""
        if breakdown.level is None:
            return None

        def whole(own: FloatArray) -> FloatArray:
            table = np.full(variance.shape, np.nan)
            table[cases] = own
            return table

        factors = {name: whole(own) for name, own in breakdown.factors.items()}
        with np.errstate(divide="ignore", invalid="ignore"):
            filtered = variance / whole(breakdown.variance / PERCENT**2)
        if (np.abs(filtered - 1) > 1e-12).any():
            factors["sanity_filter"] = filtered
        return Explanation(whole(breakdown.level / PERCENT**2), factors)

    def take(self, index: IntArray) -> "Explanation":
        return Explanation(self.level[index], {name: own[index] for name, own in self.factors.items()})
