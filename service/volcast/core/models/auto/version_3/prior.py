"""What is believed before any data is seen: version 2's long memory, and what the design markets had in common.

One series holds few independent months, so it stays near these coefficients. A pool moves away from them.
"""

from functools import lru_cache

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.data.batch import Horizon
from volcast.core.models.auto.prior import span_weights
from volcast.core.models.auto.signals import SEASONAL, SPANS
from volcast.core.models.auto.version_3.rows import REGRESSORS

_FIXED = {
    "tail_weight": 0.15,
    "pool_volatility_3": 0.15,
    "pool_volatility_100": -0.07,
    "calendar": 0.8,
    "calendar_behind": -0.3,
    "year_end": -0.3,
    "year_end_behind": 0.3,
    "events": 1.0,
    "events_due": 1.0,
    "implied_change": 0.5,
    "implied_gap": 0.25,
    "vix_quarter": 0.03,
    "vix_level": -0.05,
}
# For tomorrow, and for a distant horizon. They mend a noisy proxy's reading, so a realized variance takes half.
_FADING = {
    "surge": (0.22, 0.02),
    "jumpiness": (-0.15, -0.06),
    "session_1": (0.08, 0.01),
    "session_3": (0.12, 0.03),
    "session_10": (0.08, 0.04),
    "returns_3": (0.08, 0.0),
    "trend_5": (0.18, 0.04),
    "trend_20": (0.17, 0.17),
    "trend_60": (0.06, 0.06),
    "drawdown": (0.05, 0.05),
    "pool_trend_5": (0.1, 0.0),
}
_FALLS = {3: 0.02, 10: 0.08}


@lru_cache(256)
def prior_coefficients(horizon: Horizon, noise: int) -> FloatArray:
    """By `REGRESSORS`, and not to be altered. The level's own weight is implied, since signals are relative to it."""
    *recent, _, whole = span_weights(horizon, noise)
    slopes = {f"volatility_{span}": weight for span, weight in zip(SPANS, recent, strict=True)}
    for span, most in _FALLS.items():
        slopes[f"falls_{span}"] = min(most, slopes[f"volatility_{span}"])
        slopes[f"volatility_{span}"] -= slopes[f"falls_{span}"]
    days = horizon.start + horizon.end
    near = 6 / (4 + days)
    slopes |= {name: (far + (first - far) * near) / (1 if noise else 2) for name, (first, far) in _FADING.items()}
    slopes |= _FIXED | {"volatility_all": whole, "vix_change": 32 / (32 + days)}
    slopes |= dict.fromkeys(SEASONAL, 0.2 - 0.1 * near)
    for name in ("implied_change", "year_end_behind", "pool_volatility_3"):  # News of today says little of next year.
        slopes[name] *= min(1.0, 100 / (50 + days))
    return np.array([slopes.get(name, 0.0) for name in REGRESSORS])


def prior_strengths(assets: int) -> FloatArray:
    """By `REGRESSORS`, in independent observations. Assets move together, so most strengths grow with their number."""
    strengths = {"intercept": 16.0 * assets} | dict.fromkeys(SEASONAL, 60.0)
    strengths |= dict.fromkeys(("year_end", "year_end_behind"), 6.0)
    return np.array([strengths.get(name, 40.0 + 4 * assets) for name in REGRESSORS])
