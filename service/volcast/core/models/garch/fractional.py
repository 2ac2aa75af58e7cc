"""FIGARCH(1, d, 1) (Baillie, Bollerslev and Mikkelsen, 1996, "Fractionally integrated generalized autoregressive
conditional heteroskedasticity", Journal of Econometrics 74).

``h[t] = omega / (1 - beta) + sum_i lambda_i e[t-i]^2`` over 1,000 lags, where the weights are those of
``1 - (1 - phi L) (1 - L)^d / (1 - beta L)``. The search moves ``omega / (1 - beta)``.

For the likelihood the weights are written as a sum of 32 geometric decays, each of which is a recursion of one step.
That takes a thirtieth of the work, and their errors add up to under 1e-6. A forecast uses the weights themselves.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import kernel, summing_kernel
from volcast.core.models.distributions.likelihood import Filtered
from volcast.core.models.garch.recursion import Future, Inequality, Recursion, Residuals
from volcast.core.models.garch.targeted import MAX_PERSISTENCE

LAGS = 1000
# The level, phi, d and beta.
_STARTS = np.array([[0.05, 0.27, 0.4, 0.2], [0.5, 0.38, 0.15, 0.51], [0.3, 0.003, 0.95, 0.92], [0.7, 0.47, 0.03, 0.3]])


@dataclass(frozen=True)
class Fractional(Recursion):
    @property
    def names(self) -> tuple[str, ...]:
        return ("omega", "phi", "d", "beta")

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(1e-8, 100.0), (0.0, np.inf), (0.0, MAX_PERSISTENCE), (0.0, np.inf)]

    @property
    def inequalities(self) -> list[Inequality]:
        """``phi <= (1 - d) / 2`` and ``beta <= d + phi``, under which no weight is negative."""
        return [([0, 2, 1, 0], 1.0), ([0, -1, -1, 1], 0.0)]

    @property
    def starts(self) -> FloatArray:
        return _STARTS

    def filter(self, residuals: Residuals, coefficients: FloatArray) -> Filtered:
        weights, (rates, orthogonal, inverse) = _weights(coefficients), _decays()
        arrays = (residuals.values, residuals.regressors, residuals.length, residuals.presample)
        loadings = weights @ orthogonal @ inverse
        return residuals.filtered(*_filter(*arrays, coefficients, weights.sum(axis=2), loadings, rates))

    def forecast(self, residuals: Residuals, coefficients: FloatArray, future: Future) -> FloatArray:
        """A future squared residual is expected to be its variance."""
        weights = _weights(coefficients)[:, 0, ::-1]
        squares = np.tile(residuals.presample[:, None], LAGS + future.days)
        for own, values, days in zip(squares, residuals.values, residuals.length.tolist(), strict=True):
            own[max(LAGS - days, 0) : LAGS] = values[max(days - LAGS, 0) : days] ** 2
        for day in range(future.days):
            squares[:, LAGS + day] = coefficients[:, 0] + (weights * squares[:, day : LAGS + day]).sum(axis=1)
        return squares[:, LAGS:]

    def natural(self, coefficients: FloatArray, variance: FloatArray) -> FloatArray:
        return np.column_stack([variance * coefficients[:, 0] * (1 - coefficients[:, 3]), coefficients[:, 1:]])


@cache
def _decays() -> tuple[FloatArray, FloatArray, FloatArray]:
    """Their rates, and the least-squares map from weights to their loadings. As one matrix it would round far worse."""
    rates = np.array([1.0, *np.exp(-np.geomspace(1e-3, 3, 30)), 0.0])
    basis = rates ** np.arange(LAGS)[:, None]
    norms = np.linalg.norm(basis, axis=0)
    left, sizes, right = np.linalg.svd(basis / norms, full_matrices=False)
    kept = sizes > 1e-9 * sizes[0]
    return rates, np.ascontiguousarray(left[:, kept]), right[kept] / sizes[kept, None] / norms


@summing_kernel
def _filter(
    residuals: FloatArray,
    regressors: FloatArray,
    length: IntArray,
    presample: FloatArray,
    coefficients: FloatArray,
    totals: FloatArray,
    loadings: FloatArray,
    rates: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """1 / sqrt(h) on each day and the next, and the derivatives of log h.

    `sums` holds, for each decay, the decayed sum over the last 1,000 days of `inputs`: e^2 less the presample variance,
    and then its derivative in each of the mean's parameters. `totals` and `loadings` are by the rows of `_weights`.
    """
    count, means, longest = regressors.shape
    precision, derivatives = np.ones((count, longest + 1)), np.empty((count, means + 4, longest))
    inputs, sums, dropped = np.zeros(LAGS + longest), np.empty(len(rates)), np.empty(len(rates))
    for k in range(len(rates)):
        dropped[k] = rates[k] ** LAGS if rates[k] > 0.9 else 0.0
    for n in range(count):
        days, e, rows, inverse, before = length[n], residuals[n], derivatives[n], precision[n], presample[n]
        own, of_phi, of_d, of_beta = loadings[n, 0], loadings[n, 1], loadings[n, 2], loadings[n, 3]
        for day in range(days):
            inputs[LAGS + day] = e[day] * e[day] - before
        sums[:] = 0.0
        variance = by_phi = by_d = by_beta = 0.0
        for day in range(days):
            inverse[day], rows[means + 1, day] = variance, by_phi + before * totals[n, 1]
            rows[means + 2, day], rows[means + 3, day] = by_d + before * totals[n, 2], by_beta + before * totals[n, 3]
            variance = by_phi = by_d = by_beta = 0.0
            newest, oldest = inputs[LAGS + day], inputs[day]
            for k in range(len(rates)):
                total = sums[k] = rates[k] * sums[k] + newest - dropped[k] * oldest
                variance, by_phi = variance + own[k] * total, by_phi + of_phi[k] * total
                by_d, by_beta = by_d + of_d[k] * total, by_beta + of_beta[k] * total
        inverse[days] = variance
        for j in range(means):
            for day in range(days):
                inputs[LAGS + day] = -2 * e[day] * regressors[n, j, day]
            sums[:], by_mean = 0.0, 0.0
            for day in range(days):
                rows[j, day], by_mean, newest, oldest = by_mean, 0.0, inputs[LAGS + day], inputs[day]
                for k in range(len(rates)):
                    sums[k] = rates[k] * sums[k] + newest - dropped[k] * oldest
                    by_mean += own[k] * sums[k]
        level, rows[means] = coefficients[n, 0] + before * totals[n, 0], 1.0
        for day in range(days + 1):
            inverse[day] = 1 / np.sqrt(level + inverse[day])
        for row in rows:
            for day in range(days):
                row[day] *= inverse[day] * inverse[day]
    return precision, derivatives


@kernel
def _weights(coefficients: FloatArray) -> FloatArray:
    """[problem, (lambda, its derivatives in phi, d and beta), lag].

    `delta` is minus the coefficient of ``(1 - L)^d`` at the lag, and ``d_x`` the derivative of the weight in x.
    """
    weights, inverse_lags = np.empty((len(coefficients), 4, LAGS)), 1 / np.arange(1.0, LAGS + 1)
    for n in range(len(coefficients)):
        phi, d, beta = coefficients[n, 1], coefficients[n, 2], coefficients[n, 3]
        weight = delta = -1.0
        d_phi = d_d = d_beta = delta_by_d = 0.0
        for lag in range(LAGS):
            ratio = (lag - d) * inverse_lags[lag]
            following, following_by_d = ratio * delta, ratio * delta_by_d - delta * inverse_lags[lag]
            d_phi, d_beta = beta * d_phi - delta, beta * d_beta + weight
            d_d = beta * d_d + (following_by_d - phi * delta_by_d)
            weight = beta * weight + (following - phi * delta)
            delta, delta_by_d = following, following_by_d
            if abs(d_beta) < 1e-100:  # Denormal numbers would slow every product that they enter.
                weight = d_beta = 0.0
                d_phi *= abs(d_phi) > 1e-100
            weights[n, 0, lag], weights[n, 1, lag] = weight, d_phi
            weights[n, 2, lag], weights[n, 3, lag] = d_d, d_beta
    return weights
