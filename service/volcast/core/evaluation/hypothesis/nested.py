"""Clark and McCracken's (2001, 2005) tests of a linear model against one that it nests (Yao, 2020, section 4.2.1)."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from volcast.core.base.arrays import FloatArray
from volcast.core.evaluation.hypothesis.options import ForecastTestOptions, Inference, Scheme
from volcast.core.statistics.bootstrap import bootstrap_p_value
from volcast.core.statistics.long_run import NEGLIGIBLE, cosine_covariance, cosine_terms

STATISTICS = ("enc_t", "enc_reg", "enc_new", "mse_t")
_MOST_STEPS = 250
_SIMULATED = "Simulated from Clark and McCracken's limit."


def clark_mccracken(
    small: FloatArray, large: FloatArray, extra: int, estimation_periods: int, options: ForecastTestOptions
) -> dict[str, Inference]:
    """From the errors e of the small model and u of the large one. With ``c = e (e - u)`` and ``d = e² - u²``:

        ENC-T = √(P-1) mean(c) / sd(c)        ENC-REG = √(P-1) mean(c) / √(mean((e-u)²) mean(e²) - mean(c)²)
        MSE-T = √(P-1) mean(d) / sd(d)        ENC-NEW = P mean(c) / mean(u²)

    All reject in the upper tail. The thesis drops the squares in both denominators and reverses d. Beyond one step
    the t ratios take a long-run variance, and the other two have no limit that is free of unknowns.
    """
    periods, horizon = len(small), options.horizon_periods
    scale = np.abs(small).max() or 1.0
    small, large = small / scale, large / scale
    encompassing, gain = small * (small - large), small**2 - large**2
    mean, terms = float(encompassing.mean()), cosine_terms(periods, horizon)
    spread = float(np.mean((small - large) ** 2) * np.mean(small**2)) - mean**2
    if min(encompassing.std(), gain.std(), np.abs(large).max()) <= NEGLIGIBLE or spread <= NEGLIGIBLE**2:
        return dict.fromkeys(STATISTICS, Inference(None, None, "The forecasts are the same, or one makes no error."))

    def t_ratio(series: FloatArray) -> float:
        if horizon == 1:
            return float(math.sqrt(periods - 1) * series.mean() / series.std())
        variance = cosine_covariance(series[:, None], terms).item()
        return float(math.sqrt(periods) * series.mean() / max(math.sqrt(variance), NEGLIGIBLE))

    statistics = {
        "enc_t": t_ratio(encompassing),
        "enc_reg": math.sqrt(periods - 1) * mean / math.sqrt(spread),
        "enc_new": periods * mean / float(np.mean(large**2)),
        "mse_t": t_ratio(gain),
    }
    if horizon > 1:
        method = "Student's t on a long-run variance, which is cautious for nested models."
        outcomes = {name: Inference(value, None, "No p-value beyond one step.") for name, value in statistics.items()}
        for name in ("enc_t", "mse_t"):
            outcomes[name] = Inference(statistics[name], float(special.stdtr(terms, -statistics[name])), method)
        return outcomes
    first, second = limit_draws(periods, estimation_periods, extra, options.scheme, options.draws, options.seed)
    ratio = first / np.sqrt(second)
    limits = {"enc_t": ratio, "enc_reg": ratio, "enc_new": first, "mse_t": ratio - np.sqrt(second) / 2}
    return {name: Inference(x, bootstrap_p_value(limits[name], x), _SIMULATED) for name, x in statistics.items()}


def variance_inflation(small: FloatArray, large: FloatArray) -> float:
    """How many times the variance of c exceeds what ENC-REG and ENC-NEW assume: errors of constant variance."""
    squares, gaps = (small / (np.abs(small).max() or 1.0)) ** 2, (small - large) ** 2
    assumed = squares.mean() * gaps.mean()
    return float(np.mean(squares * gaps) / assumed) if assumed else 1.0


@lru_cache(maxsize=32)
def limit_draws(
    periods: int, estimation_periods: int, extra: int, scheme: Scheme, draws: int, seed: int
) -> tuple[FloatArray, FloatArray]:
    """Draws of ``Γ1 = ∫ b' dW`` and ``Γ2 = ∫ b'b ds`` over the forecast periods, W a Brownian motion.

    b(s) is the estimate of the `extra` useless parameters: W's mean increment over the estimation sample, so W(s)/s
    if recursive. ENC-NEW tends to Γ1, ENC-T and ENC-REG to Γ1/√Γ2, and MSE-T to (Γ1 - Γ2/2)/√Γ2.
    """
    steps = min(periods, _MOST_STEPS)
    edges = estimation_periods + np.linspace(0, periods, steps + 1)
    ends = np.full(steps, edges[0]) if scheme == "fixed" else edges[:-1]
    starts = ends - estimation_periods if scheme == "rolling" else np.zeros(steps)
    times = np.unique(np.concatenate([starts, edges]))
    random, first, second = np.random.default_rng(seed), np.zeros(draws), np.zeros(draws)
    for _ in range(extra):
        path = np.cumsum(random.standard_normal((len(times), draws)) * np.sqrt(np.diff(times, prepend=0))[:, None], 0)
        estimate = (path[times.searchsorted(ends)] - path[times.searchsorted(starts)]) / (ends - starts)[:, None]
        first += (estimate * np.diff(path[times.searchsorted(edges)], axis=0)).sum(axis=0)
        second += (estimate**2).sum(axis=0) * periods / steps
    return first, second
