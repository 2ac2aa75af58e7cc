"""Weights whose contributions to risk, ``w_i (Σw)_i``, are equal, or as near to it as the limits allow.

They minimise ``log √(w'Σw) - Σ b_i log w_i``, for budgets b that sum to one. That is Spinu's convex problem,
``y'Σy / 2 - Σ b_i log y_i``, with the scale of y minimised out, and with the limits holding for y rescaled.

Maillard, S., Roncalli, T. and Teïletche, J. (2010). The properties of equally weighted risk contribution portfolios.
Journal of Portfolio Management 36(4). Spinu, F. (2013). An algorithm for computing risk parity weights. SSRN 2297383.
"""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from volcast.core.base.arrays import FloatArray
from volcast.core.base.errors import InputError
from volcast.core.portfolio.optimisation.limits import Limits
from volcast.core.portfolio.optimisation.quadratic import Quadratic, minimise

_MOST_STEPS = 200


def unconstrained(covariance: FloatArray, budgets: FloatArray) -> FloatArray:
    """Newton's method on Spinu's problem, in relative steps. A stock with no budget gets no weight."""
    held = budgets > 0
    matrix, budget = covariance if held.all() else covariance[np.ix_(held, held)], budgets[held]
    y = np.sqrt(budget / np.diag(matrix))
    y /= np.sqrt(y @ matrix @ y)
    for _ in range(_MOST_STEPS):
        gap = budget - y * (matrix @ y)
        hessian = LinearOperator(matrix.shape, lambda step: y * (matrix @ (y * step)) + budget * step)  # noqa: B023
        step = cg(hessian, gap, rtol=1e-10)[0]
        y = y * (1 + step / (1 + np.abs(step).max()))
        if np.abs(step).max() < 1e-9:
            weights = np.zeros(len(budgets))
            weights[held] = y / y.sum()
            return weights
    raise _not_converged()


def constrained(
    covariance: FloatArray, budgets: FloatArray, limits: Limits, start: FloatArray, penalty: float
) -> FloatArray:
    """Sequential quadratic programming from a `start` within the limits. `penalty` is on ``Σ|w - held|``."""
    held, weights = budgets > 0, start
    today = np.zeros(len(start)) if limits.held is None else limits.held

    def objective(w: FloatArray) -> float:
        return float(
            math.log(w @ covariance @ w) / 2 - budgets[held] @ np.log(w[held]) + penalty * np.abs(w - today).sum()
        )

    for _ in range(_MOST_STEPS):
        variance, divisor = weights @ covariance @ weights, np.where(held, weights, 1.0)
        marginal, pull = covariance @ weights / variance, budgets / divisor
        # Spinu's Hessian with the scale minimised out. It is singular along w, which the fixed sum rules out.
        hessian = covariance / variance - np.outer(marginal + pull, (marginal + pull) / 2) + 1 / weights.sum() ** 2
        hessian[np.diag_indices_from(hessian)] += pull / divisor
        model = Quadratic(hessian, marginal - pull - hessian @ weights, penalty=penalty)
        target = minimise(model, limits, weights)
        step, now, length = target - weights, objective(weights), 1.0
        if np.abs(step / divisor).max() < 1e-5:
            return target
        while length > 1e-3 and objective(weights + length * step) > now:
            length /= 2
        if now - objective(weights + length * step) < 1e-13:
            return target if objective(target) < now + 1e-9 else weights
        weights = weights + length * step
    raise _not_converged()


def _not_converged() -> InputError:
    detail = "Risk parity did not converge: some of the assets may hedge each other almost exactly."
    return InputError("solver_failed", f"{detail} Leave one out, or choose another `covariance`.")
