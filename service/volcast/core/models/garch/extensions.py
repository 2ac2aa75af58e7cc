"""EGARCH, APARCH, FIGARCH and MF2-GARCH, each with a free mean. The equations are with their recursions."""

from abc import abstractmethod
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, StrictInt

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.models.base import Describe, Fits, Model, Sample, window_days
from volcast.core.models.distributions import DISTRIBUTIONS
from volcast.core.models.garch.exponential import Exponential
from volcast.core.models.garch.fractional import Fractional
from volcast.core.models.garch.multifrequency import Multifrequency
from volcast.core.models.garch.power import AsymmetricPower
from volcast.core.models.garch.recursion import Recursion
from volcast.core.models.garch.specification import Specification
from volcast.core.models.options import ArLags, Backcast, Diagnostics, DistributionOption, Order

_TEN_YEARS = 2520
_LEAST_SOUND_DELTA = 0.5


class RecursionModel(Model):
    family = "garch"

    distribution: DistributionOption = "normal"
    ar_lags: ArLags = 0
    backcast: Backcast = True
    diagnostics: Diagnostics = False

    @property
    @abstractmethod
    def recursion(self) -> Recursion: ...

    @property
    def specification(self) -> Specification:
        return Specification(
            self.recursion, DISTRIBUTIONS[self.distribution], self.ar_lags, diagnostics=self.diagnostics
        )

    @property
    def minimum(self) -> int:
        return 100

    @property
    def microseconds(self) -> float:
        return self.specification.microseconds

    def fit(self, sample: Sample) -> Fits:
        return self.specification.fit(sample)

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        return self.specification.forecast(sample, fits)

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        return self.specification.describe(sample, fits)

    def fragile(self, fits: Fits) -> BoolArray:
        """By case: whether the estimates are such that a large move can pass unnoticed, or lower the forecast."""
        return np.zeros(len(fits.estimates), dtype=np.bool_)


class Egarch(RecursionModel):
    summaries: ClassVar = {"egarch": "Exponential GARCH: the log variance follows the size and the sign of shocks"}

    name: Literal["egarch"]
    order: Order = (1, 1)

    @property
    def recursion(self) -> Recursion:
        return Exponential(*self.order, backcast=self.backcast)

    def fragile(self, fits: Fits) -> BoolArray:
        """Moves on the whole, or falls, lower the variance. That makes the next z larger, which lowers it again."""
        alpha, gamma = (_summed_over_lags(fits, name) for name in ("alpha", "gamma"))
        return np.asarray(alpha < np.maximum(gamma, 0))


class Aparch(RecursionModel):
    summaries: ClassVar = {"aparch": "Asymmetric power ARCH: a GJR-GARCH in an estimated power of the volatility"}

    name: Literal["aparch"]
    order: Order = (1, 1)

    @property
    def recursion(self) -> Recursion:
        return AsymmetricPower(*self.order, backcast=self.backcast)

    def fragile(self, fits: Fits) -> BoolArray:
        """So low a power follows the signs of the returns more than their sizes."""
        return np.asarray(fits.estimates[:, 0, fits.names.index("delta")] < _LEAST_SOUND_DELTA)


class Figarch(RecursionModel):
    summaries: ClassVar = {"figarch": "Fractionally integrated GARCH: shocks fade by a power of their age"}

    name: Literal["figarch"]

    @property
    def recursion(self) -> Recursion:
        return Fractional(backcast=self.backcast)


class Mf2Garch(RecursionModel):
    summaries: ClassVar = {"mf2_garch": "GJR-GARCH around a long-term level that follows its own recent errors"}

    name: Literal["mf2_garch"]
    m: StrictInt = Field(63, ge=2, le=252, description="Days of errors that the long-term component averages.")

    @property
    def recursion(self) -> Recursion:
        return Multifrequency(self.m, backcast=self.backcast)

    @property
    def minimum(self) -> int:
        return 500

    def window_length(self, requested: int | None) -> int:
        return window_days(self.window) if self.window else requested or _TEN_YEARS


def _summed_over_lags(fits: Fits, name: str) -> FloatArray:
    return np.asarray(fits.estimates[:, 0, [own.startswith(name) for own in fits.names]].sum(axis=1))
