"""The contract of a variance recursion on returns, which any distribution can then be put with."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.models.distributions.base import Distribution
from volcast.core.models.distributions.likelihood import Filtered

Inequality = tuple[Sequence[float], float]


@dataclass(frozen=True)
class Residuals:
    """Of some standardised windows, as in `Filtered`, with the variance that stands for the days before each."""

    values: FloatArray
    regressors: FloatArray
    length: IntArray
    presample: FloatArray

    def filtered(self, precision: FloatArray, derivatives: FloatArray) -> Filtered:
        return Filtered(self.values, self.regressors, self.length, precision, derivatives)


@dataclass(frozen=True)
class Future:
    """The shocks after the origin."""

    distribution: Distribution
    shapes: FloatArray
    days: int
    seed: int


@dataclass(frozen=True)
class Recursion(ABC):
    """Its *parameters* are what the search moves, and its *coefficients* what the kernel takes. Both are by problem."""

    backcast: bool = field(default=True, kw_only=True)
    """Whether the days before the window are like its first weeks. Otherwise they are like the whole of it."""

    microseconds = 3000
    """Roughly what a fit of 1,008 days costs, off the fast path."""
    patience = np.inf
    """How far behind a further search may look before it is given up, in units of the returns' kurtosis."""
    kinked = False
    """Whether the variance has a corner where a residual is zero."""
    strong_evidence = np.inf
    """Of clustering, beyond which the first start is enough under the normal. docs/estimation.md defines it."""

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def bounds(self) -> list[tuple[float, float]]: ...

    @property
    def inequalities(self) -> list[Inequality]:
        return []

    @property
    @abstractmethod
    def starts(self) -> FloatArray:
        """[start, parameter] for a series of variance one. The first is typical, and the others challenge it."""

    def coefficients(self, parameters: FloatArray, negative_share: FloatArray) -> FloatArray:
        return parameters

    @abstractmethod
    def filter(self, residuals: Residuals, coefficients: FloatArray) -> Filtered:
        """With derivatives in the mean's parameters and then in the coefficients."""

    @abstractmethod
    def forecast(self, residuals: Residuals, coefficients: FloatArray, future: Future) -> FloatArray:
        """The expected variance, by [problem, day after the origin]."""

    @abstractmethod
    def natural(self, coefficients: FloatArray, variance: FloatArray) -> FloatArray:
        """The values of `names`, for returns of this variance."""

    def persistence(self, coefficients: FloatArray, future: Future) -> FloatArray | None:
        return None

    @property
    def smoother(self) -> "Recursion | None":
        """A near likeness to search on, if this one's likelihood is too rough."""
        return None

    def details(self, residuals: Residuals, coefficients: FloatArray, future: Future, unit: float) -> dict[str, Any]:
        """Of one problem, whose percent returns have variance `unit`."""
        return {}

    def singular(self, parameters: FloatArray) -> BoolArray:
        """The parameters of one problem that have no standard error where they are."""
        return np.zeros(len(parameters), dtype=np.bool_)

    def cusped(self, coefficients: FloatArray) -> bool:
        """Whether one problem's variance is infinitely steep where a residual is zero."""
        return False


def lagged_names(name: str, lags: int) -> tuple[str, ...]:
    """alpha, alpha2, alpha3, ..."""
    return tuple(f"{name}{lag if lag > 1 else ''}" for lag in range(1, lags + 1))


def spread_over_lags(totals: FloatArray, lags: int) -> FloatArray:
    """[start, lag]. Starts take turns at which lag carries most of the total, since optima differ in that."""
    weights = 0.1 + (np.arange(len(totals))[:, None] % max(lags, 1) == np.arange(lags))
    return np.asarray(totals[:, None] * weights / weights.sum(axis=1, keepdims=True))


def last_days(values: FloatArray, end: IntArray, count: int) -> list[FloatArray]:
    """Each problem's `count` values before its `end`, the latest first."""
    return [values[np.arange(len(end)), end - 1 - lag] for lag in range(count)]


@kernel
def propagate(rows: FloatArray, carry: FloatArray, days: int) -> None:
    """In place, ``d[t] += sum over k of carry[k, t] d[t - 1 - k]``: from a parameter's direct effect to its whole."""
    if len(carry) == 1:
        # Five rows at a time, in registers. Spare ones repeat the last row, and write the same values to it.
        last = len(rows) - 1
        for first in range(0, len(rows), 5):
            r0, r1, r2 = rows[first], rows[min(first + 1, last)], rows[min(first + 2, last)]
            r3, r4 = rows[min(first + 3, last)], rows[min(first + 4, last)]
            d0 = d1 = d2 = d3 = d4 = 0.0
            for day in range(days):
                weight = carry[0, day]
                d0, d1, d2 = r0[day] + weight * d0, r1[day] + weight * d1, r2[day] + weight * d2
                d3, d4 = r3[day] + weight * d3, r4[day] + weight * d4
                r0[day], r1[day], r2[day], r3[day], r4[day] = d0, d1, d2, d3, d4
        return
    for day in range(days):
        for lag in range(min(len(carry), day)):
            for row in range(len(rows)):
                rows[row, day] += carry[lag, day] * rows[row, day - 1 - lag]
