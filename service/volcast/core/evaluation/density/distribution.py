"""What every kind of distribution forecast can do. Parameters are arrays by cell, and NaN marks a missing forecast."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.errors import InputError


@dataclass(frozen=True)
class Distribution(ABC):
    """Methods broadcast their argument against the parameters."""

    listed: ClassVar[bool] = False
    """Whether the parameters have a last axis of their own: components, draws or quantiles."""
    positive: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for name, given in self.parameters.items():
            values = np.asarray(given, dtype=np.float64)
            object.__setattr__(self, name, values)
            require(~np.isinf(values), values, name, "finite")
            if name in self.positive:
                require(~(values <= 0), values, name, "positive")
            if self.listed and not (values.ndim and values.shape[-1]):
                raise InputError("invalid_forecast", f"`{name}` must be a list with at least one entry.")
        shapes = {name: values.shape for name, values in self.parameters.items()}
        cells = {shape[:-1] if self.listed else shape for shape in shapes.values()} - {()}
        if len(cells) > 1 or (self.listed and len({shape[-1] for shape in shapes.values()}) > 1):
            raise InputError("unequal_lengths", f"The parameters of a forecast differ in shape: {shapes}.")

    @property
    def parameters(self) -> dict[str, FloatArray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def present(self) -> BoolArray:
        """The cells that have every parameter. Of no dimension, if one forecast stands for all cells."""
        missing = np.zeros((), dtype=np.bool_)
        for values in self.parameters.values():
            missing = missing | (np.isnan(values).any(axis=-1) if self.listed else np.isnan(values))
        return np.asarray(~missing)

    def take(self, cells: BoolArray) -> Self:
        """The chosen cells, in a row. A parameter that they all share stays as it is."""
        varying = {name: values[cells] for name, values in self.parameters.items() if values.ndim > self.listed}
        return replace(self, **varying)

    @abstractmethod
    def crps(self, outcome: FloatArray) -> FloatArray:
        """``∫ (F(z) - 1{z ≥ y})² dz`` (Matheson and Winkler, 1976), in the outcome's units."""

    @abstractmethod
    def quantile(self, level: float) -> FloatArray:
        """NaN where the forecast does not tell."""

    @abstractmethod
    def pit(self, outcome: FloatArray, random: np.random.Generator) -> FloatArray:
        """The probability integral transform, which is uniform if the outcome comes from the forecast."""


@dataclass(frozen=True)
class Density(Distribution):
    @abstractmethod
    def log_density(self, outcome: FloatArray) -> FloatArray:
        """Minus infinity outside the support."""

    @abstractmethod
    def log_derivatives(self, outcome: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The first and second derivatives of `log_density`. NaN outside the support."""

    @abstractmethod
    def log_power_integral(self, power: float) -> FloatArray:
        """``log ∫ f^power``, for a power above one (Kleen, 2020, section 3.6.2)."""

    @abstractmethod
    def cdf(self, outcome: FloatArray) -> FloatArray: ...

    @abstractmethod
    def survival(self, outcome: FloatArray) -> FloatArray:
        """``1 - cdf``, without the loss of digits in the upper tail."""

    def pit(self, outcome: FloatArray, random: np.random.Generator) -> FloatArray:
        return self.cdf(outcome)


def require(holds: BoolArray, values: FloatArray, name: str, need: str) -> None:
    """Refuse the first of `values` for which the condition does not hold."""
    if not np.all(holds):
        position = np.argwhere(~np.asarray(holds))[0].tolist()
        value = np.broadcast_to(values, np.shape(holds))[tuple(position)]
        place = f" at position {position} (counting from 0)" if position else ""
        raise InputError("invalid_forecast", f"`{name}` is {value:g}{place}, but must be {need}.")
