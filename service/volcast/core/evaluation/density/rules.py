"""The proper scoring rules of Kleen (2020, Table 3.1), cell by cell. Lower is better, and NaN stays NaN."""

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.errors import InputError
from volcast.core.evaluation.density.distribution import Density, Distribution
from volcast.core.evaluation.density.options import ScoringOptions


def log_score(forecast: Density, outcome: FloatArray) -> FloatArray:
    """``-log f(y)`` (Good, 1952)."""
    return -forecast.log_density(outcome)


def censored_likelihood(forecast: Density, outcome: FloatArray, lower: float, upper: float) -> FloatArray:
    """``-log f(y)`` from `lower` to `upper`, else ``-log P(outside)`` (Diks, Panchenko and van Dijk, 2011)."""
    with np.errstate(divide="ignore"):  # An outcome that the forecast rules out scores infinity.
        outside = -np.log(forecast.cdf(np.array(lower)) + forecast.survival(np.array(upper)))
    return np.where((outcome < lower) | (outcome > upper), outside, log_score(forecast, outcome))


def power_score(forecast: Density, outcome: FloatArray, power: float) -> FloatArray:
    """``-p f(y)^(p-1) + (p - 1) ∫ f^p`` (Buehler, 1971). The quadratic score has p = 2."""
    height = np.exp((power - 1) * forecast.log_density(outcome))
    return (power - 1) * np.exp(forecast.log_power_integral(power)) - power * height


def pseudo_spherical_score(forecast: Density, outcome: FloatArray, power: float) -> FloatArray:
    """``-(f(y) / ‖f‖_p)^(p-1)`` (Good, 1971). The spherical score has p = 2."""
    return -np.exp((power - 1) * (forecast.log_density(outcome) - forecast.log_power_integral(power) / power))


def hyvarinen_score(forecast: Density, outcome: FloatArray) -> FloatArray:
    """``2 f''(y) / f(y) - (f'(y) / f(y))²`` (Hyvärinen, 2005), from derivatives of log f, which do not underflow."""
    first, second = forecast.log_derivatives(outcome)
    return 2 * second + first**2


def score(forecast: Distribution, outcome: FloatArray, options: ScoringOptions) -> FloatArray:
    """By the rule that `options` names."""
    if options.score == "crps":
        return forecast.crps(outcome)
    if not isinstance(forecast, Density):
        detail = f"The `{options.score}` score needs a density. Score samples and quantiles by `crps`."
        raise InputError("needs_density", detail)
    match options.score:
        case "log":
            return log_score(forecast, outcome)
        case "censored_likelihood":
            return censored_likelihood(forecast, outcome, *options.region)
        case "quadratic" | "power":
            return power_score(forecast, outcome, options.power or 2.0)
        case "spherical" | "pseudo_spherical":
            return pseudo_spherical_score(forecast, outcome, options.power or 2.0)
        case "hyvarinen":
            return hyvarinen_score(forecast, outcome)
