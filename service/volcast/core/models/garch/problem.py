"""A mean, a recursion and a distribution on many windows: the objective that the search calls."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.estimation.optimiser import Constraints, Derivatives
from volcast.core.models.distributions.base import Distribution
from volcast.core.models.distributions.likelihood import chained, jacobians
from volcast.core.models.garch.recursion import Recursion, Residuals

_DAYS_AT_ONCE = 16_384  # So that their derivatives stay in the processor's cache.
_BACKCAST = 0.94 ** np.arange(75)
_LEAST_BACKCAST = 0.01  # Of the window's variance: a window may open with a halt.


@dataclass(frozen=True)
class Problem:
    """`series` are standardised. A row of parameters is the mean's, the recursion's, and the distribution's shapes.

    The mean is ``mu + sum_i ar_i r[t-i]``, whose first `ar_lags` days only serve as lags.
    """

    series: list[FloatArray]
    recursion: Recursion
    distribution: Distribution
    ar_lags: int = 0
    intercept: bool = True

    @property
    def means(self) -> int:
        return self.intercept + self.ar_lags

    @property
    def corners(self) -> int:
        """How many of the first parameters the likelihood has corners in."""
        return self.means * (self.recursion.kinked or self.distribution.kinked)

    def singular(self, point: FloatArray) -> BoolArray:
        own = self.recursion.singular(point[self.means : self.means + len(self.recursion.names)])
        return np.pad(own, (self.means, len(self.distribution.names)))

    @cached_property
    def length(self) -> IntArray:
        return np.array([len(one) for one in self.series]) - self.ar_lags

    @cached_property
    def constraints(self) -> Constraints:
        before, after = [0.0] * self.means, [0.0] * len(self.distribution.names)
        return Constraints.of(
            [(-5.0, 5.0)] * self.intercept
            + [(-1.0, 1.0)] * self.ar_lags
            + [*self.recursion.bounds, *self.distribution.bounds],
            *(([*before, *row, *after], limit) for row, limit in self.recursion.inequalities),
        )

    @property
    def starts(self) -> FloatArray:
        own = self.recursion.starts
        return np.hstack([np.zeros((len(own), self.means)), own, np.tile(self.distribution.start, (len(own), 1))])

    def split(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The mean's parameters, the recursion's coefficients, and the shapes."""
        mean, own, shapes = np.hsplit(parameters, [self.means, self.means + len(self.recursion.names)])
        coefficients = self.recursion.coefficients(own, self.distribution.negative_share(shapes))
        return mean, np.ascontiguousarray(coefficients), shapes

    def jacobian(self, parameters: FloatArray) -> FloatArray | None:
        """Of `split`. None where the coefficients are the parameters."""
        if type(self.recursion).coefficients is Recursion.coefficients:
            return None
        return jacobians(lambda points: np.hstack(self.split(points)), parameters)

    def __call__(self, cases: IntArray, parameters: FloatArray) -> Derivatives:
        with np.errstate(all="ignore"):  # The optimiser refuses a trial that overflowed.
            mean, coefficients, shapes = self.split(parameters)
            count, size = len(cases), self.means + coefficients.shape[1] + shapes.shape[1]
            value, gradient, information = np.empty(count), np.empty((count, size)), np.empty((count, size, size))
            fisher = self.distribution.information(shapes)
            for some, residuals in self.residuals(cases, mean):
                filtered = self.recursion.filter(residuals, coefficients[some])
                sums = filtered.sums(self.distribution, shapes[some], fisher[some])
                value[some], gradient[some], information[some] = sums
            jacobian = self.jacobian(parameters)
            return (
                (value, gradient, information)
                if jacobian is None
                else chained((value, gradient, information), jacobian)
            )

    def residuals(self, cases: IntArray, mean: FloatArray) -> Iterator[tuple[IntArray, Residuals]]:
        """A few windows of like length at a time, with their positions in `cases`."""
        length, lags = self.length[cases], self.ar_lags
        order, step = np.argsort(length, kind="stable"), 4 * max(_DAYS_AT_ONCE // (4 * int(length.max())), 1)
        ones = np.ones((step, int(self.intercept), 0))
        for first in range(0, len(order), step):
            some = order[first : first + step]
            days = int(length[some[-1]])
            returns = self.returns[cases[some], : days + lags]
            if ones.shape[2] != days:
                ones = np.ones((step, int(self.intercept), days))
            values, regressors = returns, ones[: len(some)]
            if lags:
                lagged = np.stack([returns[:, lags - lag : -lag] for lag in range(1, lags + 1)], axis=1)
                values = returns[:, lags:] - (mean[some, -lags:, None] * lagged).sum(axis=1)
                regressors = np.hstack([regressors, lagged])
            if self.intercept:
                values -= mean[some, :1]
            yield some, Residuals(values, regressors, length[some], self.presample[cases[some]])

    @cached_property
    def returns(self) -> FloatArray:
        """[case, day], padded with zeros."""
        padded = np.zeros((len(self.series), max(map(len, self.series))))
        for row, one in zip(padded, self.series, strict=True):
            row[: len(one)] = one
        return padded

    @cached_property
    def presample(self) -> FloatArray:
        if not self.recursion.backcast:
            return np.ones(len(self.series))
        squares = self.returns[:, self.ar_lags : self.ar_lags + len(_BACKCAST)] ** 2
        return np.maximum((squares * _BACKCAST).sum(axis=1) / _BACKCAST.sum(), _LEAST_BACKCAST)
