"""Accuracy in size and in direction."""

import math

import numpy as np
from scipy import special

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.statistics.long_run import NEGLIGIBLE, cosine_covariance, cosine_terms
from volcast.core.statistics.pairwise import Significance, diebold_mariano

FEWEST_TESTED = 12

Figures = dict[str, float | None]


def pesaran_timmermann(predicted: BoolArray, actual: BoolArray) -> Significance | None:
    """One-sided test that predicted and actual rises are independent (Pesaran and Timmermann, 1992).

    ``(hits - p) / √(v - w)``, where ``p = ab + (1-a)(1-b)`` for shares of rises a and b, ``v = p(1-p)/n`` and
    ``w = (2b-1)² a(1-a)/n + (2a-1)² b(1-b)/n + 4ab(1-a)(1-b)/n²``. None if either side never changes.
    """
    count, rises, calls = len(actual), float(actual.mean()), float(predicted.mean())
    spread = rises * (1 - rises) * calls * (1 - calls)
    if not spread:
        return None
    chance = rises * calls + (1 - rises) * (1 - calls)
    variance = 4 * spread * (count - 1) / count**2  # v - w, simplified.
    statistic = (float(np.mean(predicted == actual)) - chance) / math.sqrt(variance)
    return Significance(statistic, float(special.ndtr(-statistic)))


def robust_direction_p_value(predicted: BoolArray, actual: BoolArray, horizon_periods: int) -> float | None:
    """The same null, from the t ratio of the two sides' covariance on a long-run variance.

    The published test takes periods as independent, so it rejects too often where both sides come in runs.
    """
    products = (predicted - predicted.mean()) * (actual - actual.mean())
    terms = cosine_terms(len(products), horizon_periods)
    variance = cosine_covariance(products[:, None], terms).item()
    if variance <= NEGLIGIBLE:
        return None
    return float(special.stdtr(terms, -products.mean() / math.sqrt(variance / len(products))))


def error_figures(predicted: FloatArray, benchmark: FloatArray, actual: FloatArray, horizon: int | None) -> Figures:
    """`horizon` is the overlap in periods. None leaves out the test."""
    losses, base = (actual - predicted) ** 2, (actual - benchmark) ** 2
    found = diebold_mariano(losses, base, horizon) if horizon and len(actual) >= FEWEST_TESTED else None
    return {
        "msfe": float(losses.mean()),
        "relative_msfe": float(losses.mean() / base.mean()) if base.any() else None,
        "dm_statistic": found.statistic if found else None,
        "dm_p_value": found.p_value if found else None,
    }


def direction_figures(predicted: BoolArray, actual: BoolArray, horizon: int | None) -> Figures:
    found = pesaran_timmermann(predicted, actual) if horizon and len(actual) >= FEWEST_TESTED else None
    return {
        "directional_accuracy": float(np.mean(predicted == actual)),
        "share_up": float(actual.mean()),
        "pt_statistic": found.statistic if found else None,
        "pt_p_value": found.p_value if found else None,
        "robust_pt_p_value": robust_direction_p_value(predicted, actual, horizon) if found and horizon else None,
    }
