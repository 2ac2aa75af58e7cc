"""What every covariance model reads: a full table of returns, with a record of what was done to make it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.covariance.alignment import Aligned
from volcast.core.covariance.gaps import filled
from volcast.core.covariance.shocks import clipped_shocks, running_deviations
from volcast.core.covariance.synchrony import Lags, find_lags


@dataclass(frozen=True)
class History:
    """`returns` are decimal log returns by [asset, period], oldest first, with nothing missing."""

    aligned: Aligned
    returns: FloatArray
    sectors: IntArray
    """Codes from zero, or -1 where none is known."""
    lags: Lags
    synchronised: bool
    """Whether `returns` hold the correction for `lags`."""

    @staticmethod
    def of(aligned: Aligned, sectors: IntArray, synchronise: bool) -> "History":
        returns, span = aligned.returns, aligned.span
        deviations = running_deviations(returns, span)
        spread = deviations if span.max() == 1 else deviations * np.sqrt(np.maximum(span, 1))
        shocks = clipped_shocks(returns, spread)
        lags = find_lags(returns, span, deviations, shocks)
        if synchronise and len(lags.follower):
            returns = returns.copy()
            returns[lags.follower] += lags.correction
            shocks = clipped_shocks(returns, spread)
        return History(aligned, filled(returns, span, shocks, sectors), sectors, lags, synchronise)

    @property
    def assets(self) -> int:
        return self.returns.shape[0]

    @property
    def periods(self) -> int:
        return self.returns.shape[1]

    @cached_property
    def observations(self) -> IntArray:
        """By asset: the returns that are its own, and not filled in."""
        return np.count_nonzero(self.aligned.span, axis=1)

    @cached_property
    def deviations(self) -> FloatArray:
        return running_deviations(self.returns)

    @cached_property
    def shocks(self) -> FloatArray:
        return clipped_shocks(self.returns, self.deviations)
