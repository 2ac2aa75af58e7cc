"""What is believed before any data is seen: long memory, with the recent days counting less for a farther horizon.

One series holds few independent months, so it stays near these coefficients. A pool moves away from them.
"""

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.data.batch import Horizon
from volcast.core.models.auto.outliers import cap
from volcast.core.models.auto.pools import REGRESSORS
from volcast.core.models.auto.signals import LEVEL_SPAN, SEASONAL, SPANS

_LADDER = np.array([*SPANS, LEVEL_SPAN, 5000.0])  # The last stands for all history.
_NOISE_DAYS = (0, 3, 15)  # By kind of proxy: a noisy day says as little as one that is this much older.


def span_weights(horizon: Horizon, noise: int) -> FloatArray:
    """For each span s, in proportion to ``s^-0.3 s / (s + m)``, where m is the days to the horizon's middle."""
    weights = _LADDER**0.7 / (_LADDER + (horizon.start + horizon.end) / 2 + _NOISE_DAYS[noise])
    return weights / weights.sum()


def prior_coefficients(horizon: Horizon, noise: int) -> FloatArray:
    """By `REGRESSORS`. The level's own weight is implied, since every signal is relative to it."""
    *recent, _, whole = span_weights(horizon, noise)
    coefficients = {f"volatility_{span}": weight for span, weight in zip(SPANS, recent, strict=True)}
    for span in (3, 10):
        coefficients[f"falls_{span}"] = min(0.05, coefficients[f"volatility_{span}"])
        coefficients[f"volatility_{span}"] -= coefficients[f"falls_{span}"]
    coefficients |= {"volatility_all": whole, "tail_weight": 0.2, "vix_change": 32 / (32 + horizon.start + horizon.end)}
    coefficients |= dict.fromkeys(SEASONAL, 0.2)
    return np.array([coefficients.get(name, 0.0) for name in REGRESSORS])


def prior_strengths(assets: int) -> FloatArray:
    """By `REGRESSORS`, in independent observations. Assets move together, so most strengths grow with their number."""
    strengths = {"intercept": 8.0 * assets} | dict.fromkeys(SEASONAL, 30.0)
    return np.array([strengths.get(name, 20.0 + 2 * assets) for name in REGRESSORS])


def weighted_average(values: FloatArray, horizon: Horizon, noise: int) -> float:
    """The fallback: exponential means of the capped proxy, mixed by `span_weights`. It needs no fit or logarithm."""
    decays = (1 - 1 / _LADDER[:, None]) ** np.arange(len(values))[::-1]
    return float(span_weights(horizon, noise) @ (decays @ cap(np.sqrt(values)) ** 2 / decays.sum(axis=1)))
