"""The set of weights that a rule allows, as numbers."""

import math
from dataclasses import dataclass, replace

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray

TOLERANCE = 1e-9


class InfeasibleError(Exception):
    """No weights meet the limits. `clashes.refusal` says why."""


@dataclass(frozen=True)
class Limits:
    """``lower ≤ w ≤ upper`` and ``row_lower ≤ rows w ≤ row_upper``, where the first row sums the weights.

    Also ``Σ|w| ≤ max_gross`` and ``Σ|w - held| ≤ max_turnover``. These are convex. The last two are not: a weight is
    zero or at least `min_holding` in size, and at most `max_names` are not zero.
    """

    lower: FloatArray
    upper: FloatArray
    rows: FloatArray
    row_lower: FloatArray
    row_upper: FloatArray
    held: FloatArray | None = None
    max_gross: float = math.inf
    max_turnover: float = math.inf
    min_holding: float = 0.0
    max_names: float = math.inf

    @property
    def convex(self) -> bool:
        return not self.min_holding and self.max_names >= len(self.lower)

    @property
    def required(self) -> BoolArray:
        """The stocks that cannot be left out."""
        return (self.lower > 0) | (self.upper < 0)

    def investing(self, amount: float) -> "Limits":
        return replace(
            self, row_lower=np.append(amount, self.row_lower[1:]), row_upper=np.append(amount, self.row_upper[1:])
        )

    def without(self, stocks: BoolArray) -> "Limits":
        """With these at zero, if their bounds allow it."""
        out = stocks & ~self.required
        return replace(self, lower=np.where(out, 0.0, self.lower), upper=np.where(out, 0.0, self.upper))

    def holding(self, sides: FloatArray) -> "Limits":
        """With at least `min_holding` long where `sides` is positive, and short where it is negative."""
        lower = np.where(sides > 0, np.maximum(self.lower, self.min_holding), self.lower)
        upper = np.where(sides < 0, np.minimum(self.upper, -self.min_holding), self.upper)
        return replace(self, lower=lower, upper=upper)

    def on_sides(self, sides: FloatArray) -> "Limits":
        """The convex part of the set in which exactly the stocks with a side may be held."""
        return self.without(sides == 0).holding(sides)

    def violation(self, weights: FloatArray) -> float:
        """The most by which a convex limit is broken."""
        sums = self.rows @ weights
        excess = [self.lower - weights, weights - self.upper, self.row_lower - sums, sums - self.row_upper]
        traded = 0.0 if self.held is None else np.abs(weights - self.held).sum()
        totals = np.abs(weights).sum() - self.max_gross, traded - self.max_turnover
        return float(max(0.0, *totals, *(part.max() for part in excess)))
