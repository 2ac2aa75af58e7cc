"""Distribution forecasts as a request writes them. Each turns into the class that holds its arrays."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import ConfigDict, Field, StrictFloat

from volcast.core.base.errors import InputError
from volcast.core.base.fields import Fields
from volcast.core.evaluation.density.beta import GeneralizedBeta
from volcast.core.evaluation.density.distribution import Distribution
from volcast.core.evaluation.density.empirical import Quantiles, Samples
from volcast.core.evaluation.density.normals import LogNormal, Normal, NormalMixture, TwoPieceNormal
from volcast.core.evaluation.density.student import StudentT

_Row = list[StrictFloat | None]
Values = StrictFloat | _Row | list[_Row]
Lists = _Row | list[_Row] | list[list[_Row]]

_CELLS = " One number for all outcomes, or laid out as they are; null is missing."
_LISTS = " One list for all outcomes, or a list for each, laid out as they are; a null marks it as missing."


class WrittenForecast(Fields):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    holder: ClassVar[type[Distribution]]

    def distribution(self) -> Distribution:
        arrays = {}
        for name, values in self:
            if name != "family":
                try:
                    arrays[name] = np.array(values, dtype=np.float64)
                except ValueError:
                    raise InputError("unequal_lengths", f"The lists in `{name}` differ in length.") from None
        return self.holder(**arrays)


class NormalForecast(WrittenForecast):
    """A normal density."""

    holder = Normal
    family: Literal["normal"] = Field(description="The kind of distribution.")
    mean: Values = Field(description="The mean." + _CELLS)
    scale: Values = Field(description="The standard deviation." + _CELLS)


class LogNormalForecast(WrittenForecast):
    """A density whose logarithm is normal, as a log-HAR gives for variance."""

    holder = LogNormal
    family: Literal["log_normal"] = Field(description="The kind of distribution.")
    log_mean: Values = Field(description="The mean of the logarithm." + _CELLS)
    log_scale: Values = Field(description="The standard deviation of the logarithm." + _CELLS)


class StudentTForecast(WrittenForecast):
    """Student's t, moved and stretched."""

    holder = StudentT
    family: Literal["t"] = Field(description="The kind of distribution.")
    location: Values = Field(description="The centre." + _CELLS)
    scale: Values = Field(description="What the standard t is multiplied by; not the standard deviation." + _CELLS)
    degrees_of_freedom: Values = Field(description="Positive, and above 1 for the CRPS." + _CELLS)


class NormalMixtureForecast(WrittenForecast):
    """A weighted sum of normal densities."""

    holder = NormalMixture
    family: Literal["normal_mixture"] = Field(description="The kind of distribution.")
    weights: Lists = Field(description="The components' weights, which sum to one." + _LISTS)
    means: Lists = Field(description="The components' means." + _LISTS)
    scales: Lists = Field(description="The components' standard deviations." + _LISTS)


class TwoPieceNormalForecast(WrittenForecast):
    """Two halves of normal densities that meet at the mode, as in a fan chart."""

    holder = TwoPieceNormal
    family: Literal["two_piece_normal"] = Field(description="The kind of distribution.")
    mode: Values = Field(description="Where the halves meet." + _CELLS)
    left_scale: Values = Field(description="The standard deviation of the normal below the mode." + _CELLS)
    right_scale: Values = Field(description="The standard deviation of the normal above the mode." + _CELLS)


class GeneralizedBetaForecast(WrittenForecast):
    """A beta density stretched over an interval."""

    holder = GeneralizedBeta
    family: Literal["generalized_beta"] = Field(description="The kind of distribution.")
    alpha: Values = Field(description="The shape at the lower end." + _CELLS)
    beta: Values = Field(description="The shape at the upper end." + _CELLS)
    lower: Values = Field(description="The least possible outcome." + _CELLS)
    upper: Values = Field(description="The greatest possible outcome." + _CELLS)


class SamplesForecast(WrittenForecast):
    """Independent draws from the distribution."""

    holder = Samples
    family: Literal["samples"] = Field(description="The kind of distribution.")
    draws: Lists = Field(description="The draws, in any order." + _LISTS)


class QuantilesForecast(WrittenForecast):
    """Some quantiles of the distribution."""

    holder = Quantiles
    family: Literal["quantiles"] = Field(description="The kind of distribution.")
    levels: list[float] = Field(description="Rising probabilities between 0 and 1, the same for all outcomes.")
    values: Lists = Field(description="The quantile at each level." + _LISTS)


DensityForecast = Annotated[
    NormalForecast
    | LogNormalForecast
    | StudentTForecast
    | NormalMixtureForecast
    | TwoPieceNormalForecast
    | GeneralizedBetaForecast
    | SamplesForecast
    | QuantilesForecast,
    Field(discriminator="family"),
]
