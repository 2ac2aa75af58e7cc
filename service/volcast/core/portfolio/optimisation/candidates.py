"""What is known at one origin about the stocks that a rule may hold."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Candidates:
    """Arrays are ``[asset]``, in order of id.

    variance: what the stocks are ranked by, in any one unit.
    covariance: ``[asset, asset]``, positive definite, and annualised unless `risk` is given.
    held: today's weights, or None before the first purchase.
    forced_sales: the longs plus shorts held in stocks that are no candidates.
    doubts: by position, why a stock may look calmer than it is.
    twins: groups of positions that move as one stock.
    risk: the annualised volatility forecast for given weights, where it allows for more than the covariance shows.
    """

    ids: Sequence[str]
    variance: FloatArray
    covariance: FloatArray | None = None
    sectors: Sequence[str | None] | None = None
    market_caps: FloatArray | None = None
    held: FloatArray | None = None
    forced_sales: float = 0.0
    doubts: Mapping[int, str] = field(default_factory=dict)
    twins: Sequence[IntArray] = ()
    risk: Callable[[FloatArray], float] | None = None

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def position(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.ids)}

    @cached_property
    def calmest_first(self) -> IntArray:
        return np.argsort(self.variance, kind="stable")

    @property
    def matrix(self) -> FloatArray:
        assert self.covariance is not None, "the rule needs a covariance"
        return self.covariance

    def volatility(self, weights: FloatArray) -> float:
        return self.risk(weights) if self.risk else float(np.sqrt(weights @ self.matrix @ weights))
