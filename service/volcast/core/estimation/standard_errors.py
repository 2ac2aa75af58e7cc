"""Sandwich covariances: Bollerslev-Wooldridge, Newey-West, and Driscoll-Kraay for pooled fits."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.estimation.likelihood import Likelihood
from volcast.core.estimation.optimiser import Constraints, Objective
from volcast.core.statistics.long_run import bartlett_sum


@dataclass(frozen=True)
class Covariance:
    """Of the estimates. A parameter that is not `identified` is treated as fixed, and its error is NaN."""

    matrix: FloatArray
    identified: BoolArray
    on_bound: BoolArray

    @property
    def errors(self) -> FloatArray:
        return np.where(self.identified, np.sqrt(np.abs(np.diag(self.matrix))), np.nan)

    def transformed(self, jacobian: FloatArray) -> "Covariance":
        """By the delta method. A vector stands for a diagonal matrix."""
        jacobian = np.diag(jacobian) if jacobian.ndim == 1 else jacobian
        return Covariance(jacobian @ self.matrix @ jacobian.T, self.identified, self.on_bound)

    def joined(self, other: "Covariance") -> "Covariance":
        """With the parameters of an equation estimated apart. Covariances between the two are not computed."""
        size = len(self.matrix)
        matrix = np.zeros((size + len(other.matrix),) * 2)
        matrix[:size, :size], matrix[size:, size:] = self.matrix, other.matrix
        return Covariance(
            matrix, np.append(self.identified, other.identified), np.append(self.on_bound, other.on_bound)
        )


def sandwich(bread: FloatArray, scores: FloatArray, lags: int = 0, fixed: BoolArray | None = None) -> Covariance:
    """``inv(bread) S inv(bread)``, where S is the Bartlett long-run covariance of `scores[p, day]`."""
    identified = _identified(bread, fixed)
    block = np.ix_(identified, identified)
    inverse = np.zeros_like(bread)
    inverse[block] = np.linalg.inv(bread[block])
    meat = bartlett_sum(scores.T, lags)
    return Covariance(inverse @ meat @ inverse, identified, np.zeros(len(bread), dtype=np.bool_))


def robust_covariance(
    objective: Objective,
    problem: int,
    parameters: FloatArray,
    constraints: Constraints,
    scores: FloatArray,
    lags: int = 0,
    fixed: BoolArray | None = None,
) -> Covariance:
    """The quasi-likelihood sandwich (Bollerslev and Wooldridge, 1992).

    The bread is the Hessian, by differences of the analytic gradient. On a bound that need not be positive
    definite, and the information matrix takes its place.
    """
    size = len(parameters)
    step = np.where(parameters + 1e-8 > constraints.upper, -1e-8, 1e-8)
    points = np.vstack([parameters + np.diag(step), parameters])
    _, gradient, information = objective(np.full(size + 1, problem), points)
    hessian = (gradient[:-1] - gradient[-1]) / step[:, None]
    hessian = (hessian + hessian.T) / 2
    identified = _identified(information[-1], fixed)
    regular = np.isfinite(hessian).all() and (_identified(hessian, ~identified) == identified).all()
    covariance = sandwich(hessian if regular else information[-1], scores, lags, ~identified)
    return Covariance(covariance.matrix, covariance.identified, constraints.binding(parameters))


def likelihood_covariance(
    likelihood: Likelihood, problem: int, parameters: FloatArray, lags: int = 0, fixed: BoolArray | None = None
) -> Covariance:
    scores = likelihood.scores(problem, parameters)
    return robust_covariance(likelihood, problem, parameters, likelihood.constraints, scores, lags, fixed)


def sum_by_day(pieces: Iterable[tuple[DayArray, FloatArray]]) -> FloatArray:
    """Add the assets' scores [p, day] date by date, so that errors allow for the assets moving together."""
    days, scores = zip(*pieces, strict=True)
    position = np.unique(np.concatenate(days), return_inverse=True)[1]
    return np.array([np.bincount(position, weights=row) for row in np.hstack(scores)])


def overlap_lags(horizon_end: int, observations: int) -> int:
    """Newey-West lags: twice the overlap of the targets, and at least the usual ``4 (n / 100)^(2/9)``."""
    return max(2 * (horizon_end - 1), int(4 * (observations / 100) ** (2 / 9)))


def _identified(bread: FloatArray, fixed: BoolArray | None) -> BoolArray:
    """Gaussian elimination that skips each parameter about which the earlier ones leave nothing to learn."""
    rest, diagonal = bread.copy(), np.diag(bread)
    identified = np.ones(len(bread), dtype=np.bool_) if fixed is None else ~fixed
    for i in range(len(bread)):
        identified[i] &= rest[i, i] > 1e-10 * abs(diagonal[i]) and diagonal[i] > 1e-9
        if identified[i]:
            rest -= np.outer(rest[:, i], rest[i]) / rest[i, i]
    return identified
