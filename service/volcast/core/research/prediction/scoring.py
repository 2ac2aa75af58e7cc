"""Accuracy in size and in direction."""

import math

import numpy as np
from scipy import special

from volcast.core.base.answers import Answer
from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.statistics.long_run import NEGLIGIBLE, cosine_covariance, cosine_terms
from volcast.core.statistics.pairwise import Significance, diebold_mariano

FEWEST_TESTED = 12


class PredictionAccuracy(Answer):
    model: str
    """The alias, or else the name."""
    periods: int
    """The predictions scored. All models share them."""
    msfe: float | None
    """Mean squared forecast error. Null for a model of direction."""
    relative_msfe: float | None
    """Over the benchmark's: below one is better."""
    directional_accuracy: float
    """The share of periods in which it was right about whether the outcome is above zero."""
    share_up: float
    """The share of outcomes above zero: what always calling a rise would score."""


class PredictionScore(PredictionAccuracy):
    dm_statistic: float | None
    """Diebold-Mariano, on squared errors. Negative where the model beats the benchmark."""
    dm_p_value: float | None
    """Two-sided, for the null that the model and the benchmark are equally accurate."""
    pt_statistic: float | None
    """Pesaran-Timmermann. Null where the prediction or the outcome never changes sign."""
    pt_p_value: float | None
    """One-sided, for the null that predicted and actual signs are independent."""
    robust_pt_p_value: float | None
    """For the same null, allowing for signs that come in runs. Prefer it for macro series."""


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


def accuracy(
    model: str, predicted: FloatArray | None, rises: BoolArray, benchmark: FloatArray, actual: FloatArray
) -> PredictionAccuracy:
    """A model of direction has `rises` alone."""
    msfe, base = None if predicted is None else float(np.mean((actual - predicted) ** 2)), (actual - benchmark) ** 2
    return PredictionAccuracy(
        model=model,
        periods=len(actual),
        msfe=msfe,
        relative_msfe=float(msfe / base.mean()) if msfe is not None and base.any() else None,
        directional_accuracy=float(np.mean(rises == (actual > 0))),
        share_up=float(np.mean(actual > 0)),
    )


def score(
    model: str, predicted: FloatArray | None, rises: BoolArray, benchmark: FloatArray, actual: FloatArray, overlap: int
) -> PredictionScore:
    """`accuracy`, with the tests. `overlap` is in periods."""
    errors = None
    if predicted is not None and len(actual) >= FEWEST_TESTED:
        errors = diebold_mariano((actual - predicted) ** 2, (actual - benchmark) ** 2, overlap)
    signs, robust = direction_tests(rises, actual > 0, overlap)
    return PredictionScore(
        **accuracy(model, predicted, rises, benchmark, actual),
        dm_statistic=errors.statistic if errors else None,
        dm_p_value=errors.p_value if errors else None,
        pt_statistic=signs.statistic if signs else None,
        pt_p_value=signs.p_value if signs else None,
        robust_pt_p_value=robust,
    )


def direction_tests(predicted: BoolArray, actual: BoolArray, overlap: int) -> tuple[Significance | None, float | None]:
    """Pesaran-Timmermann, and the robust p-value."""
    found = pesaran_timmermann(predicted, actual) if len(actual) >= FEWEST_TESTED else None
    return found, robust_direction_p_value(predicted, actual, overlap) if found else None
