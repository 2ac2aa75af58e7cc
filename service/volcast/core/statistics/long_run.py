"""Long-run covariances of serially dependent series: T times the covariance of their means."""

from volcast.core.base.arrays import FloatArray

NEGLIGIBLE = 1e-10
"""A difference this small, relative to the numbers compared, is rounding error and not evidence."""


def newey_west(scores: FloatArray, lags: int) -> FloatArray:
    """``Γ_0 + Σ_k (1 - k/(lags+1)) (Γ_k + Γ_k')`` (Newey and West, 1987). The caller centres ``[period, series]``."""
    return bartlett_sum(scores, lags) / len(scores)


def bartlett_sum(scores: FloatArray, lags: int) -> FloatArray:
    """The Newey-West covariance of the scores' sum."""
    covariance = scores.T @ scores
    for lag in range(1, min(lags, len(scores) - 1) + 1):
        products = scores[lag:].T @ scores[:-lag]
        covariance += (1 - lag / (lags + 1)) * (products + products.T)
    return covariance


def cosine_covariance(series: FloatArray, terms: int) -> FloatArray:
    """The mean outer product of the first `terms` cosine transforms of ``[period, series]``.

    This is the equal-weighted cosine estimator (Lazarus, Lewis, Stock and Watson, 2018). The transforms are close to
    independent normals, so a t ratio built on it follows Student's t with `terms` degrees of freedom.
    """
    from scipy.fft import dct  # Slow to import, and no forecast needs it.

    transforms: FloatArray = dct(series, type=2, norm="ortho", axis=0)[1 : terms + 1]
    return transforms.T @ transforms / terms


def cosine_terms(periods: int, horizon_periods: int) -> int:
    """``0.4 T^(2/3)`` terms, but no cycle shorter than four horizons: overlap takes the power out of those."""
    return max(2, int(min(0.4 * periods ** (2 / 3), periods / (2 * horizon_periods))))
