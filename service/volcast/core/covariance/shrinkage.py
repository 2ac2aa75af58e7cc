"""Shrinking a sample's eigenvalues, which are too far apart when the assets are many beside the periods."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from volcast.core.base.arrays import FloatArray

RIDGE = 1e-9
"""The share of each variance that is added to it, so that twins leave a matrix positive definite."""


def unit_diagonal(matrix: FloatArray) -> FloatArray:
    """In place."""
    return rescaled(matrix, 1 / np.sqrt(matrix.diagonal()))


def rescaled(matrix: FloatArray, scale: FloatArray) -> FloatArray:
    """In place: ``diag(scale) matrix diag(scale)``."""
    matrix *= scale
    matrix *= scale[:, None]
    return matrix


def linear_shrinkage(table: FloatArray) -> tuple[FloatArray, float]:
    """``(1 - s) S + s mean(diag S) I`` and its intensity s, for centred returns [asset, period] and ``S = X X' / T``.

    Ledoit and Wolf (2004), "A well-conditioned estimator for large-dimensional covariance matrices", Journal of
    Multivariate Analysis 88(2), lemmas 3.2 to 3.4.
    """
    assets, periods = table.shape
    matrix = table @ table.T / periods
    mean, squares = matrix.trace() / assets, np.vdot(matrix, matrix)
    distance = squares - assets * mean**2
    noise = (np.sum(np.einsum("it,it->t", table, table) ** 2) / periods - squares) / periods
    intensity = float(np.clip(noise / distance, 0, 1)) if distance > 1e-14 * squares else 0.0
    matrix *= 1 - intensity
    matrix[np.diag_indices(assets)] += intensity * mean
    return matrix, intensity


class Spectrum(NamedTuple):
    """The matrix ``vectors diag(excess) vectors' + floor I``."""

    vectors: FloatArray
    excess: FloatArray
    floor: float

    def matrix(self) -> FloatArray:
        matrix = (self.vectors * self.excess) @ self.vectors.T
        matrix[np.diag_indices(len(matrix))] += self.floor
        return matrix


def nonlinear_shrinkage(table: FloatArray, observations: int, ordered: bool = False) -> Spectrum:
    """Of ``table table'``. No larger matrix is factored than the shorter side of `table`.

    With `ordered` the shrunk eigenvalues keep the sample's order, which the formula upsets for a few assets, and for
    about as many assets as observations.
    """
    assets, periods = table.shape
    kept = min(assets, observations)
    values, vectors = linalg.eigh(table @ table.T if assets <= periods else table.T @ table, driver="evd")
    total = values.sum()
    values, vectors = np.maximum(values[-kept:], RIDGE * total / assets), vectors[:, -kept:]
    if assets > periods:
        vectors = table @ (vectors / np.sqrt(values))
    shrunk = quadratic_inverse(values, assets, observations)
    if ordered:
        shrunk = optimize.isotonic_regression(shrunk).x
    shrunk *= total / shrunk.sum()
    floor = float(shrunk[0]) if kept < assets else 0.0
    return Spectrum(vectors, shrunk[-kept:] - floor, floor)


def quadratic_inverse(values: FloatArray, assets: int, observations: int) -> FloatArray:
    """All the shrunk eigenvalues, before their sum is restored, from the sample's positive ones. Both rise.

    With ``x = 1 / values``, ``c = assets / observations`` and the smoothed Stein transform
    ``s(x) = mean_j x_j / (x_j - x - i h x_j)``, an eigenvalue becomes ``1 / (x |1 - c + c s(x)|^2)``. With more assets
    than observations it is ``1 / (x |s(x)|^2)``, and the zeros become ``1 / ((c - 1) mean(x))``.

    Ledoit and Wolf (2022), "Quadratic shrinkage for large covariance matrices", Bernoulli 28(3).
    """
    ratio, inverse = assets / observations, 1 / values
    width = min(ratio**2, ratio**-2) ** 0.35 / assets**0.35
    apart = 1 - inverse[:, None] / inverse
    weight = 1 / (apart**2 + width**2)
    real, imaginary = (apart * weight).mean(axis=1), width * weight.mean(axis=1)
    if assets <= observations:
        return values / ((1 - ratio + ratio * real) ** 2 + (ratio * imaginary) ** 2)
    unseen = np.full(assets - observations, 1 / ((ratio - 1) * inverse.mean()))
    return np.append(unseen, values / (real**2 + imaginary**2))
