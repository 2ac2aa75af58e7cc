"""Do some predictors explain the benchmark's errors? (Yao, 2020, sections 4.2.2 and 4.3)."""

import math

import numpy as np
from scipy import special

from volcast.core.base.arrays import FloatArray
from volcast.core.evaluation.hypothesis.options import ForecastTestOptions, Inference
from volcast.core.evaluation.hypothesis.resampling import blocks_for, mean_errors
from volcast.core.statistics.bootstrap import bootstrap_p_value
from volcast.core.statistics.long_run import NEGLIGIBLE, cosine_covariance, cosine_terms

_DIRECTIONS = 64
_LARGEST_GAMMA = 5.0


def granger(
    errors: FloatArray, predictors: FloatArray, regressors: FloatArray | None, options: ForecastTestOptions
) -> Inference:
    """``m' Ξ⁻¹ m`` with ``m = Σ e[t+h] x[t] / √P`` (Chao, Corradi and Swanson, 2001), on centred predictors.

    Ξ is the cosine long-run variance, with the benchmark's estimation error, so the law is Hotelling's T².
    """
    periods, count = predictors.shape
    terms = cosine_terms(periods, options.horizon_periods)
    if terms <= count:
        return Inference(None, None, f"{periods} periods are too few for {count} predictors at this horizon.")
    means, sampling, estimation = _moments(errors, predictors, regressors, options)
    covariance = cosine_covariance(sampling, terms) + cosine_covariance(estimation, terms)
    if np.linalg.eigvalsh(covariance)[0] <= NEGLIGIBLE:
        return Inference(None, None, "The predictors are collinear, or the errors do not vary.")
    statistic = float(periods * means @ np.linalg.solve(covariance, means))
    freedom = terms - count + 1
    p_value = float(special.fdtrc(count, freedom, statistic * freedom / (count * terms)))
    return Inference(statistic, p_value, "Hotelling's T² on a long-run variance.")


def integrated_conditional_moment(
    errors: FloatArray, predictors: FloatArray, regressors: FloatArray | None, options: ForecastTestOptions
) -> Inference:
    """``∫ m(g)² φ(g) dg`` with ``m(g) = Σ e[t+h] w(x[t], g) / √P`` (Corradi and Swanson, 2002), for squared loss.

    w is the cosine and the sine of ``Σ g_i arctan(x_i / 2)`` on standardised predictors (Bierens, 1982), each
    standardised in turn. Real exponentials would do in the limit, but are so nearly linear that they miss a square.
    g is uniform on a cube that shrinks with the root of its dimension.
    """
    count = predictors.shape[1]
    gammas = np.random.default_rng(0).uniform(-1, 1, (count, _DIRECTIONS // 2)) * _LARGEST_GAMMA / math.sqrt(count)
    angles = np.arctan(_standardised(predictors) / 2) @ gammas
    weights = np.hstack([np.cos(angles), np.sin(angles)])
    means, sampling, estimation = _moments(errors, weights, regressors, options)
    if not sampling.any():
        return Inference(None, None, "The errors do not vary.")
    blocks = blocks_for(sampling, options)
    draws = mean_errors(sampling, blocks, options.draws, options.seed)
    if estimation.any():
        draws += mean_errors(estimation, blocks, options.draws, options.seed + 1)
    observed = float(np.mean(means**2))
    p_value = bootstrap_p_value(np.mean(draws**2, axis=0), observed)
    return Inference(len(errors) * observed, p_value, "Stationary bootstrap of the moment conditions.")


def _moments(
    errors: FloatArray, instruments: FloatArray, regressors: FloatArray | None, options: ForecastTestOptions
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The moments' means, and two series whose long-run variances add up to the means' variance.

    With ``z = e x``, and ``g = e x̂`` for x̂ the projection of x on the regressors of a least-squares benchmark,
    that is ``S_zz - a (S_zg + S_gz) + b S_gg`` (West and McCracken, 1998), or ``S(z - a g) + (b - a²) S(g)``.
    """
    errors, instruments = _standardised(errors[:, None]), _standardised(instruments)
    products = errors * instruments
    if regressors is None or options.estimation_periods is None:
        return products.mean(axis=0), products, np.zeros_like(products)
    basis = _standardised(regressors)
    explained = errors * (basis @ np.linalg.lstsq(basis, instruments, rcond=None)[0])
    ratio = len(errors) / options.estimation_periods
    if options.scheme == "recursive":
        cross = 1 - math.log1p(ratio) / ratio
        own = 2 * cross
    elif options.scheme == "rolling":
        cross, own = (ratio / 2, ratio - ratio**2 / 3) if ratio <= 1 else (1 - 1 / (2 * ratio), 1 - 1 / (3 * ratio))
    else:
        cross, own = 0.0, ratio
    return products.mean(axis=0), products - cross * explained, math.sqrt(own - cross**2) * explained


def _standardised(columns: FloatArray) -> FloatArray:
    """A constant column becomes zero."""
    centred, spread = columns - columns.mean(axis=0), columns.std(axis=0)
    varies = spread > NEGLIGIBLE * np.abs(columns).max(axis=0)
    return np.divide(centred, spread, out=np.zeros_like(centred), where=varies)
