"""A HAR regression under a criterion that has no closed form (Cipollini, Gallo and Palandri, 2019, section 3.1)."""

import math
from collections.abc import Sequence

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.estimation.criteria import CODES, Criterion, criterion_terms, log_likelihood_shift, mean_correction
from volcast.core.estimation.likelihood import Likelihood, Terms
from volcast.core.estimation.optimiser import Constraints
from volcast.core.estimation.standard_errors import Covariance, likelihood_covariance


class CriterionRegression:
    """`matrix` is [column, row]: the trailing means over `lags` and then the target, all in logs or all in levels.

    In levels, the intercept and the weight of every past day are kept from going negative. Estimates are in the
    matrix's units, the intercept first; inside, the data is divided by the target's mean.
    """

    def __init__(self, matrix: FloatArray, lags: Sequence[int], logs: bool, criterion: Criterion) -> None:
        self._logs, self._criterion = logs, criterion
        self._level = float(np.exp(matrix[-1]).mean() if logs else matrix[-1].mean()) or 1.0
        standard = matrix - math.log(self._level) if logs else matrix / self._level
        self._regressors = np.vstack([np.ones(matrix.shape[1]), standard[:-1]])
        self._observed = np.exp(standard[-1]) if logs else standard[-1].copy()

        # Estimates are `_jacobian @ standard + _offset`.
        self._jacobian, self._offset = np.eye(len(matrix)), np.zeros(len(matrix))
        free = [(-np.inf, np.inf)] * len(lags)
        if logs:
            self._jacobian[0, 1:], self._offset[0] = -math.log(self._level), math.log(self._level)
            constraints = Constraints.of([(-np.inf, np.inf), *free])
        else:
            self._jacobian[0, 0] = self._level
            day_weights = [([0.0, *(-1 / lag if lag >= least else 0.0 for lag in lags)], 0.0) for least in lags]
            constraints = Constraints.of([(1e-8, np.inf), *free], *day_weights)
        self.likelihood = Likelihood(self._terms, constraints)

    def fit(self, least_squares: FloatArray) -> tuple[FloatArray, float, bool]:
        """Estimates, log-likelihood and convergence. Least squares is a start only in logs, where it is feasible."""
        size = len(least_squares)
        start = self._standard(least_squares) if self._logs else np.array([0.2, *[0.7 / (size - 1)] * (size - 1)])
        optimum = self.likelihood.maximise(start[None, None])
        shift = log_likelihood_shift(self._criterion, self._level, len(self._observed))
        return self._jacobian @ optimum.parameters[0] + self._offset, shift - optimum.value[0], optimum.converged[0]

    def correction(self, estimates: FloatArray, noisy: bool) -> float:
        return mean_correction(self._criterion, self._observed, self._fitted(self._standard(estimates)), noisy)

    def covariance(self, estimates: FloatArray, lags: int) -> Covariance:
        return likelihood_covariance(self.likelihood, 0, self._standard(estimates), lags).transformed(self._jacobian)

    def _standard(self, estimates: FloatArray) -> FloatArray:
        return np.asarray(np.linalg.solve(self._jacobian, estimates - self._offset), dtype=np.float64)

    def _fitted(self, parameters: FloatArray) -> FloatArray:
        linear = parameters @ self._regressors
        return np.exp(np.clip(linear, -200, 200)) if self._logs else np.maximum(linear, 1e-100)

    def _terms(self, _: int, parameters: FloatArray) -> Terms:
        fitted = self._fitted(parameters)
        derivatives = self._regressors if self._logs else self._regressors / fitted
        return criterion_terms(CODES[self._criterion], self._observed, fitted, derivatives)
