"""Forecasts without a density: draws from the distribution, or some of its quantiles. Only the CRPS scores them."""

from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.errors import InputError
from volcast.core.evaluation.density.distribution import Distribution, require


@dataclass(frozen=True)
class Samples(Distribution):
    """`draws` is ``[..., draw]``."""

    draws: FloatArray
    listed = True

    def crps(self, outcome: FloatArray) -> FloatArray:
        """``mean|X - y| - mean|X - X'| / 2`` over distinct pairs, so that it is unbiased however few the draws.

        Sorting gives the pairs' mean in n log n. One draw is a point forecast, and scores its absolute error.
        """
        count = self.draws.shape[-1]
        errors = np.sort(self.draws, axis=-1) - np.asarray(outcome)[..., None]
        half_spread = errors @ (2.0 * np.arange(count) - count + 1) / max(count * (count - 1), 1)
        return np.abs(errors).mean(axis=-1) - half_spread

    def quantile(self, level: float) -> FloatArray:
        """The k-th of n draws stands at ``k / (n + 1)``, the chance that a further draw falls below it."""
        count = self.draws.shape[-1]
        if min(level, 1 - level) * (count + 1) < 1 - 1e-9:
            return np.full(self.draws.shape[:-1], np.nan)
        return np.asarray(np.quantile(self.draws, level, axis=-1, method="weibull"))

    def pit(self, outcome: FloatArray, random: np.random.Generator) -> FloatArray:
        count = self.draws.shape[-1]
        return _between(self.draws, np.arange(1, count + 1) / (count + 1), outcome, random)


@dataclass(frozen=True)
class Quantiles(Distribution):
    """`values` is ``[..., level]``, for `levels` that all cells share."""

    levels: FloatArray
    values: FloatArray
    listed = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.levels.ndim != 1:
            raise InputError("invalid_forecast", "`levels` must be one list, for all periods and assets.")
        rising = (np.diff(self.levels, prepend=0.0) > 0) & (self.levels < 1)
        require(rising, self.levels, "levels", "between 0 and 1, and above the level before")
        crossed = np.diff(self.values, axis=-1, prepend=-np.inf) < 0
        require(~crossed, self.values, "values", "at least the quantile before it")

    def crps(self, outcome: FloatArray) -> FloatArray:
        """``2 ∫ (1{y < q(p)} - p) (q(p) - y) dp``, each level standing for the probabilities nearest to it."""
        widths = np.diff((self.levels[1:] + self.levels[:-1]) / 2, prepend=0.0, append=1.0)
        errors = self.values - np.asarray(outcome)[..., None]
        return 2 * (((errors > 0) - self.levels) * errors) @ widths

    def quantile(self, level: float) -> FloatArray:
        """Only at the levels given: interpolating would test the interpolation, not the forecast."""
        given = np.flatnonzero(np.abs(self.levels - level) < 1e-9)
        return self.values[..., given[0]] if len(given) else np.full(self.values.shape[:-1], np.nan)

    def pit(self, outcome: FloatArray, random: np.random.Generator) -> FloatArray:
        return _between(self.values, self.levels, outcome, random)


def _between(points: FloatArray, levels: FloatArray, outcome: FloatArray, random: np.random.Generator) -> FloatArray:
    """A level drawn evenly between those of the points on either side, which is uniform for a correct forecast."""
    edges, column = np.concatenate([[0.0], levels, [1.0]]), np.asarray(outcome)[..., None]
    return np.asarray(random.uniform(edges[(points < column).sum(axis=-1)], edges[(points <= column).sum(axis=-1) + 1]))
