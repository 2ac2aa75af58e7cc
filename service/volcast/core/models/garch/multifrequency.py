"""MF2-GARCH (Conrad and Engle, 2025, "Modelling volatility cycles: the MF2-GARCH model", Journal of Applied
Econometrics 40): a GJR-GARCH g of mean one, times a long-term component tau that follows g's recent errors.

``g[t+1] = omega + a e[t]^2 / tau[t] + beta g[t]``, where a is one coefficient for each sign of e, and
``tau[t+1] = lambda0 + lambda1 mean(V[t-m+1..t]) + lambda2 tau[t]``, with ``V = e^2 / g``. The variance is ``g tau``.
The coefficients are omega, the two a, beta, and the three lambdas.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.data.panel import PERCENT
from volcast.core.models.distributions.likelihood import Filtered
from volcast.core.models.garch.power import Gjr
from volcast.core.models.garch.recursion import Future, Inequality, Recursion, Residuals, last_days
from volcast.core.models.garch.targeted import MAX_PERSISTENCE

_SHORT_TERM = Gjr(targeted=True)
# The two a and beta; lambda1 and lambda2.
_STARTS = np.array(
    [
        [0.032, 0.126, 0.85, 0.05, 0.94],
        [0.011, 0.043, 0.96, 0.008, 0.99],
        [0.068, 0.270, 0.10, 0.002, 0.90],
        [0.011, 0.043, 0.96, 0.002, 0.90],
        [0.048, 0.192, 0.60, 0.008, 0.99],
        [0.068, 0.270, 0.10, 0.50, 0.30],
    ]
)


@dataclass(frozen=True)
class Multifrequency(Recursion):
    days: int
    """m."""

    microseconds = 10_000

    @property
    def names(self) -> tuple[str, ...]:
        return (*_SHORT_TERM.names, "lambda0", "lambda1", "lambda2")

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [*_SHORT_TERM.bounds, (1e-8, 20.0), (0.0, np.inf), (0.0, np.inf)]

    @property
    def inequalities(self) -> list[Inequality]:
        return [([0.5, 0.5, 1, 0, 0, 0], MAX_PERSISTENCE), ([0, 0, 0, 0, 1, 1], MAX_PERSISTENCE)]

    @property
    def starts(self) -> FloatArray:
        return np.insert(_STARTS, 3, 1 - _STARTS[:, 3:].sum(axis=1), axis=1)

    def coefficients(self, parameters: FloatArray, negative_share: FloatArray) -> FloatArray:
        return np.hstack([_SHORT_TERM.coefficients(parameters[:, :3], negative_share)[:, :4], parameters[:, 3:]])

    def filter(self, residuals: Residuals, coefficients: FloatArray) -> Filtered:
        short_term, long_term, derivatives = self.components(residuals, coefficients)
        return residuals.filtered((short_term * long_term) ** -0.5, derivatives)

    def components(self, residuals: Residuals, coefficients: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """g and tau on each day and the next, and the derivatives."""
        arrays = (residuals.values, residuals.regressors, residuals.length, residuals.presample)
        return _filter(*arrays, coefficients, self.days)

    def forecast(self, residuals: Residuals, coefficients: FloatArray, future: Future) -> FloatArray:
        """Exact. One shock moves both components, so their product needs a fourth moment: that of the residuals.

        `errors` holds E[V] and `products` E[g V] for the last m days, where g is that of the day being forecast.
        """
        (short_term, long_term, _), length = self.components(residuals, coefficients), residuals.length
        omega, positive, negative, beta, lambda0, lambda1, lambda2 = coefficients.T
        fourth = np.empty(len(length))
        for n, days in enumerate(length.tolist()):
            own = residuals.values[n, :days]
            squares = own**2 / (short_term[n] * long_term[n])[:days]
            fourth[n] = np.mean(np.where(own < 0, negative[n], positive[n]) * squares**2) / squares.mean() ** 2
        (g,), (tau,) = last_days(short_term, length + 1, 1), last_days(long_term, length + 1, 1)
        errors = np.column_stack(last_days(residuals.values**2 / short_term[:, :-1], length, self.days))
        products, decay, path = g[:, None] * errors, 1 - omega, [g * tau]
        for _ in range(future.days - 1):
            carried = omega[:, None] * errors[:, :-1] + decay[:, None] * products[:, :-1]
            products = np.column_stack([omega * tau + (fourth + beta) * path[-1], carried])
            errors, g = np.column_stack([tau, errors[:, :-1]]), omega + decay * g
            path.append(lambda0 * g + lambda1 * products.mean(axis=1) + lambda2 * (omega * tau + decay * path[-1]))
            tau = lambda0 + lambda1 * errors.mean(axis=1) + lambda2 * tau
        return np.column_stack(path)

    def natural(self, coefficients: FloatArray, variance: FloatArray) -> FloatArray:
        _, positive, negative, beta, lambda0, lambda1, lambda2 = coefficients.T
        return np.column_stack([positive, negative - positive, beta, variance * lambda0, lambda1, lambda2])

    def details(self, residuals: Residuals, coefficients: FloatArray, future: Future, unit: float) -> dict[str, Any]:
        return {"long_term_variance": unit * self.components(residuals, coefficients)[1][0, -1] / PERCENT**2}

    def persistence(self, coefficients: FloatArray, future: Future) -> FloatArray:
        """Of the short-term component."""
        return 1 - coefficients[:, 0]


@kernel
def _filter(
    residuals: FloatArray,
    regressors: FloatArray,
    length: IntArray,
    presample: FloatArray,
    coefficients: FloatArray,
    m: int,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """From g = 1, with tau and every earlier V at `presample`.

    `errors` is a ring of the last m values of V and `total` their sum. ``d_x`` holds the derivatives of x.
    """
    count, means, longest = regressors.shape
    size = means + 7
    short_term, long_term = np.ones((count, longest + 1)), np.ones((count, longest + 1))
    derivatives = np.empty((count, size, longest))
    for n in range(count):
        omega, positive, negative, beta, lambda0, lambda1, lambda2 = coefficients[n]
        g, tau, total, errors = 1.0, presample[n], m * presample[n], np.full(m, presample[n])
        d_g, d_tau, d_total, d_square, d_errors = (
            np.zeros(size),
            np.zeros(size),
            np.zeros(size),
            np.zeros(size),
            np.zeros((m, size)),
        )
        for day in range(length[n]):
            short_term[n, day], long_term[n, day] = g, tau
            e, per_g, per_tau, oldest = residuals[n, day], 1 / g, 1 / tau, day % m
            error, news, impact = e * e * per_g, e * e * per_tau, negative if e < 0 else positive
            total, errors[oldest] = total + (error - errors[oldest]), error
            for j in range(means):
                d_square[j] = -2 * e * regressors[n, j, day]
            for i in range(size):
                derivatives[n, i, day] = d_g[i] * per_g + d_tau[i] * per_tau
                d_error = (d_square[i] - error * d_g[i]) * per_g
                d_total[i], d_errors[oldest, i] = d_total[i] + (d_error - d_errors[oldest, i]), d_error
                d_g[i] = beta * d_g[i] + impact * per_tau * (d_square[i] - news * d_tau[i])
                d_tau[i] = lambda2 * d_tau[i] + lambda1 / m * d_total[i]
            d_g[means] += 1
            d_g[means + 1 + (e < 0)] += news
            d_g[means + 3] += g
            d_tau[means + 4] += 1
            d_tau[means + 5] += total / m
            d_tau[means + 6] += tau
            g, tau = omega + impact * news + beta * g, lambda0 + lambda1 * total / m + lambda2 * tau
        short_term[n, length[n]], long_term[n, length[n]] = g, tau
    return short_term, long_term, derivatives
