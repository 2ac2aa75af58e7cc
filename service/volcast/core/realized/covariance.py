"""Realized covariance, split into its continuous and jump parts (Yao 2020, section 3.2.2)."""

from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class RealizedCovariance:
    """`[asset, asset]` matrices. Both correlations are over the total volatilities, so they add up to the whole."""

    total: FloatArray
    jump: FloatArray

    @property
    def continuous(self) -> FloatArray:
        return self.total - self.jump

    @property
    def correlation(self) -> FloatArray:
        return self._scaled(self.total)

    @property
    def continuous_correlation(self) -> FloatArray:
        return self._scaled(self.continuous)

    @property
    def jump_correlation(self) -> FloatArray:
        return self._scaled(self.jump)

    def _scaled(self, part: FloatArray) -> FloatArray:
        """NaN for an asset that never moved."""
        volatility = np.sqrt(np.diag(self.total))
        scale = np.outer(volatility, volatility)
        return np.asarray(np.divide(part, scale, out=np.full_like(part, np.nan), where=scale > 0))


def realized_covariance(returns: FloatArray, jumps: BoolArray) -> RealizedCovariance:
    """From `[asset, interval]` returns on one grid. The jump part sums the intervals in which both assets jumped."""
    jumped = np.where(jumps, returns, 0.0)
    return RealizedCovariance(returns @ returns.T, jumped @ jumped.T)
