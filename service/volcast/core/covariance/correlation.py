"""`auto`'s correlations: those of past shocks, shrunk toward a common factor and the sectors, and their drift."""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.covariance.shocks import decaying_weights, leading_components, ramp, unit_rows
from volcast.core.covariance.shrinkage import Spectrum, nonlinear_shrinkage, unit_diagonal

HALF_LIFE, RECENT_HALF_LIFE = 500, 60
_MOST_RECENT, _EVIDENCE = 0.6, (1.0, 3.0)  # The recent weight is believed as its t statistic passes through these.
_MOST_FOR_RECENT = 200  # A few months say nothing of more assets' correlations.
_LEAST_EIGENVALUE = 1e-3
_LEAST_RESIDUAL = 0.02
_MOST_WITHIN_SECTOR = 0.9
_TEMPERING_ASSETS = (15, 60)  # Among fewer, it would discount the very days on which they part, and flatter a hedge.


def tempered(shocks: FloatArray) -> FloatArray:
    """Each period over the root of its dispersion across assets, so that wild days do not outvote the rest."""
    dispersion, trust = shocks.var(axis=0), 0.98 * ramp(len(shocks), *_TEMPERING_ASSETS)
    if not dispersion.mean() > 1e-12:
        return shocks
    return shocks / (trust * dispersion / dispersion.mean() + 1 - trust) ** 0.25


def slow_correlations(shocks: FloatArray, sectors: IntArray) -> tuple[FloatArray, float]:
    """``unit(W shrink(W^-1 C W^-T) W')`` for a target ``W W'``, and the periods that the sample's C is worth.

    Nonlinear shrinkage pulls toward the identity, and so, between these two changes of basis, toward the target.
    """
    weights = decaying_weights(shocks.shape[1], HALF_LIFE)
    table, periods = unit_rows(shocks * np.sqrt(weights)), float(1 / np.sum(weights**2))
    common, own = _target(table, sectors)
    # W = diag(own) (I + U (root - 1) U'), from the singular vectors U of the common part.
    basis, singular, _ = np.linalg.svd(common / own[:, None], full_matrices=False)
    root = np.sqrt(1 + singular**2)
    table /= own[:, None]
    table += (basis * (1 / root - 1)) @ (basis.T @ table)
    vectors, excess, floor = nonlinear_shrinkage(table, round(periods), ordered=True)
    vectors = own[:, None] * (vectors + (basis * (root - 1)) @ (basis.T @ vectors))
    factors, weights = np.hstack([vectors, common]), np.append(excess, np.full(common.shape[1], floor))
    matrix = Spectrum(factors, weights, 0.0).matrix()
    matrix[np.diag_indices(len(matrix))] += floor * own**2
    return unit_diagonal(matrix), periods


def recent_correlations(shocks: FloatArray) -> FloatArray:
    table = unit_rows(shocks * np.sqrt(decaying_weights(shocks.shape[1], RECENT_HALF_LIFE)))
    return table @ table.T


def recent_weight(shocks: FloatArray, slow: FloatArray) -> float:
    """How far to go from the slow correlations toward the recent ones. Constant correlations get zero, and no noise.

    It is the slope of each period's products of shocks on their recent mean. The shocks are first made uncorrelated,
    so that a change in a close hedge counts for as much as any other.
    """
    if not 1 < len(shocks) <= _MOST_FOR_RECENT:
        return 0.0
    values, vectors = np.linalg.eigh(slow)
    whitening = (vectors / np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))) @ vectors.T
    scores, squares = _drift_scores(whitening @ unit_rows(shocks), 1 - 0.5 ** (1 / RECENT_HALF_LIFE))
    if scores.sum() <= 0:
        return 0.0
    return min(scores.sum() / squares, _MOST_RECENT) * float(
        ramp(scores.sum() / math.sqrt(scores @ scores), *_EVIDENCE)
    )


@kernel
def _drift_scores(shocks: FloatArray, gain: float) -> tuple[FloatArray, float]:
    """Over all pairs: each period's product times its exponential mean before, and the sum of that mean's squares."""
    scores, squares = np.zeros(shocks.shape[1]), 0.0
    for one in range(len(shocks)):
        for other in range(one):
            products = shocks[one] * shocks[other]
            usual, recent = products.mean(), 0.0
            for period in range(len(products)):
                scores[period] += recent * (products[period] - usual)
                squares += recent**2
                recent += gain * (products[period] - usual - recent)
    return scores, squares


def _target(table: FloatArray, sectors: IntArray) -> tuple[FloatArray, FloatArray]:
    """Loadings [asset, factor] and each asset's own deviation.

    The first factor is the leading component, which needs no common sign. Each sector has one more, which gives its
    members the mean correlation of what the first leaves of them.
    """
    score = leading_components(table, 1)[:, 0] @ table
    score /= np.linalg.norm(score)
    loading = table @ score
    left = np.maximum(1 - loading**2, _LEAST_RESIDUAL)
    residuals = (table - np.outer(loading, score)) / np.sqrt(left)[:, None]
    members = np.equal.outer(sectors, np.arange(sectors.max() + 1)).astype(np.float64)
    count = members.sum(axis=0)
    across = ((members.T @ residuals) ** 2).sum(axis=1) - np.einsum("it,it->i", residuals, residuals) @ members
    within = members * np.clip(across / np.maximum(count * (count - 1), 1), 0, _MOST_WITHIN_SECTOR)
    common = np.column_stack([loading, np.sqrt(within * left[:, None])[:, within.any(axis=0)]])
    return common, np.sqrt(left * (1 - within.sum(axis=1)))
