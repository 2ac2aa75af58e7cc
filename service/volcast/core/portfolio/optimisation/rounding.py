"""From a solver's nearly right weights to exact zeros, exact bounds and an exact sum."""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.portfolio.optimisation.limits import TOLERANCE, InfeasibleError, Limits

_NEAR = (1e-7, 1e-9, 1e-11, 0.0)
_EXACT = 1e-14


def snapped(weights: FloatArray, limits: Limits) -> FloatArray:
    """Each weight that is near zero, a bound or today's holding is put on it, and the others take up the difference.

    If that breaks a limit, *near* is tried more narrowly.
    """
    tried = []
    for near in _NEAR:
        tried.append(_snapped(weights, limits, near))
        if limits.violation(tried[-1]) <= _EXACT:
            return tried[-1]
    best = min(tried, key=lambda one: max(limits.violation(one), 1e-12))
    if limits.violation(best) > TOLERANCE:
        raise InfeasibleError
    return best


def _snapped(weights: FloatArray, limits: Limits, near: float) -> FloatArray:
    held = np.zeros(len(weights)) if limits.held is None else limits.held
    kinks = np.clip([np.zeros(len(weights)), held, limits.lower, limits.upper], limits.lower, limits.upper)
    weights = np.clip(weights, limits.lower, limits.upper)
    nearest = kinks[np.abs(kinks - weights).argmin(axis=0), np.arange(len(weights))]
    free = np.abs(nearest - weights) > near
    weights = np.where(free, weights, nearest)
    # With the signs fixed, the gross exposure and the turnover are two more rows.
    rows = np.vstack([limits.rows, np.sign(weights), np.sign(weights - held)])
    lower = np.append(limits.row_lower, [-math.inf, -math.inf])
    upper = np.append(limits.row_upper, [limits.max_gross, limits.max_turnover + rows[-1] @ held])
    binding = np.zeros(len(rows), dtype=np.bool_)
    for _ in range(4 if free.any() else 0):
        sums = rows @ weights
        binding |= (sums <= lower + TOLERANCE) | (sums >= upper - TOLERANCE)
        gaps = (np.where(sums - lower < upper - sums, lower, upper) - sums)[binding]
        if np.abs(gaps).max(initial=0.0) <= _EXACT / 10:
            break
        weights[free] += np.linalg.lstsq(rows[binding][:, free], gaps)[0]
        weights = np.clip(weights, limits.lower, limits.upper)
    return weights + 0.0  # No negative zero.


def summing_exactly(weights: FloatArray, limits: Limits, total: float) -> FloatArray:
    """The last bits of the sum go to a weight with room for them, and one that is traded anyway if there is one."""
    weights = weights.copy()
    untraded = np.zeros(len(weights), dtype=np.bool_) if limits.held is None else weights == limits.held
    at_bound = (weights == limits.lower) | (weights == limits.upper)
    for stock in np.lexsort((np.abs(weights), untraded, at_bound)).tolist():
        if math.fsum(weights) == total:
            break
        moved = weights[stock] - math.fsum([*weights, -total]) if weights[stock] else 0.0
        if abs(moved) >= limits.min_holding and limits.lower[stock] <= moved <= limits.upper[stock]:
            weights[stock] = moved
    return weights
