"""A large covariance in few numbers: ``loadings loadings' + diag(specific)``."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import eigsh

from volcast.core.base.arrays import FloatArray
from volcast.core.covariance.shrinkage import RIDGE, rescaled

_MOST_FOR_DENSE = 1000


@dataclass(frozen=True)
class FactorForm:
    loadings: FloatArray
    """[asset, factor], on uncorrelated factors of variance one."""
    specific: FloatArray
    least_ratio: float
    """Of any portfolio's volatility in this form to that in the full matrix."""


def factor_form(matrix: FloatArray, factors: int) -> FactorForm:
    """The leading principal components of the correlations, with the variances kept.

    Each component is taken less the mean of the eigenvalues that are left out, which the specific variances already
    give it (Tipping and Bishop, 1999, "Probabilistic principal component analysis", JRSS B 61(3)). With as many
    factors as assets less one, the form is exact.
    """
    assets, deviations = len(matrix), np.sqrt(matrix.diagonal())
    if (factors := min(factors, assets - 1)) == 0:
        return FactorForm(np.zeros((assets, 0)), deviations**2, 1.0)
    correlations = rescaled(matrix.copy(), 1 / deviations)
    values, vectors = _largest(correlations, factors)
    left = max((assets - values.sum()) / (assets - factors), 0.0)
    loadings = vectors * np.where(vectors.sum(axis=0) < 0, -1, 1) * np.sqrt(np.maximum(values - left, 0))
    specific = np.maximum(1 - np.sum(loadings**2, axis=1), RIDGE)

    # The worst portfolio is the leading eigenvector of the matrix, once the form has been made the identity.
    basis, singular, _ = np.linalg.svd(loadings / np.sqrt(specific)[:, None], full_matrices=False)
    shrink, whitened = basis * (1 / np.sqrt(1 + singular**2) - 1), rescaled(correlations, specific**-0.5)
    whitened += shrink @ (basis.T @ whitened)
    whitened += (whitened @ basis) @ shrink.T
    ratio = min(1 / math.sqrt(_largest(whitened, 1)[0][0]), 1.0)
    return FactorForm(loadings * deviations[:, None], specific * deviations**2, ratio)


def _largest(matrix: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """Eigenvalues and their vectors, falling."""
    size = len(matrix)
    if size <= _MOST_FOR_DENSE or count > size / 10:
        values, vectors = linalg.eigh(matrix, subset_by_index=(size - count, size - 1))
    else:
        values, vectors = eigsh(matrix, count, which="LA", v0=np.random.default_rng(0).normal(size=size), tol=1e-6)
    return values[::-1], vectors[:, ::-1]
