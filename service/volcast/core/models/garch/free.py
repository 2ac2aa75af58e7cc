"""The objective of a GJR with a free mean and level, under normal or Student's t shocks."""

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.estimation.optimiser import Derivatives
from volcast.core.models.garch.passes import summed


class FreeGarch:
    """On standardised series, from ``h[1] = 1``. A row of parameters starts with mu, omega, alpha, gamma and beta."""

    def __init__(self, series: list[FloatArray]) -> None:
        self._values, self._length = np.concatenate(series), np.array([len(one) for one in series])
        self._start = np.cumsum(self._length) - self._length

    def run(self, cases: IntArray, parameters: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """Negative log-likelihood, gradient, information and one-step variance. Further parameters get zeros."""
        sums = summed(self._values, self._start[cases], self._length[cases], parameters)
        return *sums.normal(self._length[cases]), sums.state

    def normal(self, cases: IntArray, parameters: FloatArray) -> Derivatives:
        return self.run(cases, parameters)[:3]

    def student(self, cases: IntArray, parameters: FloatArray) -> Derivatives:
        """The sixth parameter is 1 / nu."""
        nu, days = 1 / parameters[:, 5], self._length[cases]
        return summed(self._values, self._start[cases], days, parameters, nu).student(days, nu, _t_information(nu))


def _t_information(nu: FloatArray) -> FloatArray:
    """`Distribution.information` in closed form (Lange, Little and Taylor, 1989)."""
    fisher = np.zeros((len(nu), 3, 3))
    fisher[:, 0, 0], fisher[:, 1, 1] = nu / (nu + 3) / 2, nu * (nu + 1) / ((nu - 2) * (nu + 3))
    fisher[:, 0, 2] = fisher[:, 2, 0] = -3 * nu * nu / ((nu + 1) * (nu - 2) * (nu + 3))
    # That of nu at a fixed scale, and what follows from holding the variance fixed instead.
    own = (_trigamma(nu / 2) - _trigamma((nu + 1) / 2)) / 4 - (nu + 5) / (2 * nu * (nu + 1) * (nu + 3))
    fisher[:, 2, 2] = nu**4 * (own + 2 * (5 - nu) / (nu * (nu - 2) ** 2 * (nu + 1) * (nu + 3)))
    return fisher


def _trigamma(x: FloatArray) -> FloatArray:
    """To 2e-6 for x above one, at a tenth of scipy's cost: two steps of the recurrence, and the asymptotic series."""
    y = 1 / (x + 2)
    square = y * y
    return 1 / (x * x) + 1 / ((x + 1) * (x + 1)) + y + square * (0.5 + y * (1 / 6 - square * (1 / 30 - square / 42)))
