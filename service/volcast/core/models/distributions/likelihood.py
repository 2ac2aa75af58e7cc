"""Any recursion times any distribution: from variances and their derivatives to the likelihood and its own.

A day adds ``log(h) / 2 - log f(z)`` to the negative log-likelihood, with ``z = e / sqrt(h)`` and ``e = r - x'b``.
Parameters are the mean's b, then the recursion's, then the distribution's shapes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import summing_kernel
from volcast.core.estimation.criteria import sum_of_logs
from volcast.core.estimation.optimiser import Derivatives
from volcast.core.models.distributions.base import Distribution


@dataclass(frozen=True)
class Filtered:
    """What a recursion makes of some windows. Rows may be padded beyond their `length`, with anything."""

    residuals: FloatArray
    """e, by [problem, day]."""
    regressors: FloatArray
    """x, by [problem, regressor, day]."""
    length: IntArray
    precision: FloatArray
    """``1 / sqrt(h)``, by [problem, day]. It may go on to the day after."""
    derivatives: FloatArray
    """Of log h, by [problem, parameter, day]."""

    @staticmethod
    def single(residuals: FloatArray, variance: FloatArray, derivatives: FloatArray, means: int = 1) -> "Filtered":
        """One window, whose first parameter is a constant mean unless `means` is zero."""
        days, rows = len(residuals), np.ascontiguousarray(derivatives[None])
        return Filtered(residuals[None], np.ones((1, means, days)), np.array([days]), variance[None] ** -0.5, rows)

    @property
    def shocks(self) -> FloatArray:
        return self.residuals * self.precision[:, : self.residuals.shape[1]]

    @property
    def one_step(self) -> FloatArray:
        return self.precision[np.arange(len(self.length)), self.length] ** -2

    def sums(self, distribution: Distribution, shapes: FloatArray, information: FloatArray) -> Derivatives:
        """`information` is the distribution's at these shapes."""
        shocks = self.shocks
        density = distribution.density(shocks, shapes)
        return _sums(shocks, *density, self.precision, self.derivatives, self.regressors, self.length, information)

    def scores(self, distribution: Distribution, shapes: FloatArray) -> FloatArray:
        """[parameter, day]: each day's gradient, for the first problem."""
        shocks = self.shocks[:1]
        _, score, shape_scores = distribution.density(shocks, shapes[:1])
        scores = np.vstack([(1 - score * shocks) / 2 * self.derivatives[0], shape_scores[:, 0]])
        scores[: self.regressors.shape[1]] -= score * self.precision[0, : shocks.shape[1]] * self.regressors[0]
        return scores[:, : self.length[0]]


def jacobians(function: Callable[[FloatArray], FloatArray], points: FloatArray, step: float = 1e-4) -> FloatArray:
    """[point, output, input] of a smooth map between rows of parameters, by central differences."""
    count, size = points.shape
    moved = points[:, None, None] + step * np.array([np.eye(size), -np.eye(size)])
    values = function(moved.reshape(-1, size)).reshape(count, 2, size, -1)
    return np.ascontiguousarray((values[:, 0] - values[:, 1]).transpose(0, 2, 1)) / (2 * step)


def chained(derivatives: Derivatives, jacobian: FloatArray) -> Derivatives:
    """In the inputs of a map, given them in its outputs."""
    value, gradient, information = derivatives
    return value, (gradient[:, None] @ jacobian)[:, 0], jacobian.transpose(0, 2, 1) @ information @ jacobian


@summing_kernel
def _sums(
    shocks: FloatArray,
    loss: FloatArray,
    score: FloatArray,
    shape_scores: FloatArray,
    precision: FloatArray,
    derivatives: FloatArray,
    regressors: FloatArray,
    length: IntArray,
    fisher: FloatArray,
) -> Derivatives:
    """The information is the expected one: a day's `fisher`, times how the parameters move log h and the mean.

    `of_variance` is each day's derivative of the loss in log h, and `of_mean` the shift of z by each regressor.
    """
    (count, rows, longest), means, shapes = derivatives.shape, regressors.shape[1], len(shape_scores)
    size = rows + shapes
    value, gradient, information = np.empty(count), np.empty((count, size)), np.zeros((count, size, size))
    of_variance, of_mean, ones = np.empty(longest), np.empty((means, longest)), np.ones(longest)
    for n in range(count):
        days, own, out = length[n], fisher[n], information[n]
        for day in range(days):
            of_variance[day] = (1 - score[n, day] * shocks[n, day]) / 2
        value[n] = _dot(loss[n], ones, days) - sum_of_logs(precision[n, :days])
        for i in range(rows):
            gradient[n, i] = _dot(derivatives[n, i], of_variance, days)
            for j in range(i + 1):
                out[i, j] = own[0, 0] * _dot(derivatives[n, i], derivatives[n, j], days)
            total = _dot(derivatives[n, i], ones, days) if shapes else 0.0
            for k in range(shapes):
                out[rows + k, i] = own[2 + k, 0] * total
        for j in range(means):
            for day in range(days):
                of_mean[j, day] = regressors[n, j, day] * precision[n, day]
            gradient[n, j] -= _dot(of_mean[j], score[n], days)
            for i in range(j + 1):
                out[j, i] += own[1, 1] * _dot(of_mean[j], of_mean[i], days)
            if abs(own[0, 1]) > 1e-9:  # Only under a skewed distribution.
                for i in range(rows):
                    out[max(i, j), min(i, j)] += (1 + (i == j)) * own[0, 1] * _dot(of_mean[j], derivatives[n, i], days)
                for k in range(shapes):
                    out[rows + k, j] += own[2 + k, 1] * _dot(of_mean[j], ones, days)
        for k in range(shapes):
            gradient[n, rows + k] = _dot(shape_scores[k, n], ones, days)
            for j in range(k + 1):
                out[rows + k, rows + j] = days * own[2 + k, 2 + j]
        for i in range(size):
            for j in range(i):
                out[j, i] = out[i, j]
    return value, gradient, information


@summing_kernel
def _dot(first: FloatArray, second: FloatArray, days: int) -> float:
    total = 0.0
    for day in range(days):
        total += first[day] * second[day]
    return total
