"""Comparisons of predictive distributions (Yao, 2020, sections 4.5 and 4.6)."""

import math
from collections.abc import Sequence

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.evaluation.density.distribution import Density
from volcast.core.evaluation.hypothesis.options import ForecastTestOptions, Inference
from volcast.core.evaluation.hypothesis.resampling import blocks_for, mean_errors
from volcast.core.statistics.bootstrap import bootstrap_p_value
from volcast.core.statistics.pairwise import diebold_mariano

_THRESHOLDS = 50


def kullback_leibler(
    realized: FloatArray, rival: Density, benchmark: Density, options: ForecastTestOptions
) -> Inference:
    """The t ratio of the mean of ``log f_rival - log f_benchmark`` (Vuong, 1989; Amisano and Giacomini, 2007).

    That mean is the gap between their Kullback-Leibler distances from the truth. Positive favours the rival.
    """
    with np.errstate(all="ignore"):
        scores = np.array([rival.log_density(realized), benchmark.log_density(realized)])
    if not np.isfinite(scores).all():
        return Inference(None, None, "An outcome has no density under one of the models.")
    found = diebold_mariano(scores[0], scores[1], options.horizon_periods, options.lags)
    if found is None:
        return Inference(None, None, "The log scores differ by a constant.")
    law = "Student's t on a long-run variance" if options.lags is None else "normal on a Newey-West variance"
    return Inference(found.statistic, found.p_value, f"Two-sided {law}.")


def corradi_swanson(
    realized: FloatArray, rivals: Sequence[Density], benchmark: Density, options: ForecastTestOptions
) -> Inference:
    """``max_i Σ ∫ ((1{y ≤ u} - F_0(u))² - (1{y ≤ u} - F_i(u))²) φ(u) du / √P`` (Corradi and Swanson, 2006).

    φ weights 50 quantiles of the outcomes equally. The distributions are resampled as issued, not estimated again.
    """
    quantiles = np.quantile(realized, (np.arange(_THRESHOLDS) + 0.5) / _THRESHOLDS).tolist()

    def losses(density: Density) -> FloatArray:
        if options.interval:
            low, high = options.interval
            chance = density.cdf(np.full(len(realized), high)) - density.cdf(np.full(len(realized), low))
            return (((low <= realized) & (realized <= high)) - chance) ** 2
        return np.mean([((realized <= u) - density.cdf(np.full(len(realized), u))) ** 2 for u in quantiles], axis=0)

    with np.errstate(all="ignore"):
        gains = losses(benchmark)[:, None] - np.column_stack([losses(rival) for rival in rivals])
    if not np.isfinite(gains).all():
        return Inference(None, None, "A distribution is too narrow to evaluate.")
    best = float(gains.mean(axis=0).max())
    draws = mean_errors(gains, blocks_for(gains, options), options.draws, options.seed).max(axis=0)
    return Inference(
        math.sqrt(len(gains)) * best, bootstrap_p_value(draws, best), "Stationary bootstrap of the losses."
    )
