"""What a fit of returns is read with: its daily path, tests of its standardised residuals z, and its news impact."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import chdtrc, stdtr
from typing_extensions import TypedDict

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.calendar import iso_dates
from volcast.core.data.panel import PERCENT
from volcast.core.models.base import Sample

_LJUNG_BOX_LAGS, _ARCH_LAGS = 10, 5
_NEWS = np.linspace(-5, 5, 21)  # In the window's standard deviations.


class Significance(TypedDict):
    statistic: float
    p_value: float


def fit_diagnostics(
    sample: Sample,
    case: int,
    days: DayArray,
    residuals: FloatArray,
    variance: FloatArray,
    response: Callable[[FloatArray], FloatArray] | None,
    ar_lags: int = 0,
) -> dict[str, Any]:
    """For percent returns. `response` gives the one-day forecasts, had the last residual been each of some others."""
    shocks, news = residuals / np.sqrt(variance), _NEWS * residuals.std()
    dated = sample.batch.asset[sample.cases[case]] not in sample.batch.study.undated
    with np.errstate(all="ignore"):  # A test that the residuals cannot give is null.
        return {
            "by_day": {
                "dates": iso_dates(days) if dated else None,
                "conditional_volatility": np.sqrt(variance) / PERCENT,
                "standardised_residual": shocks,
            },
            "residual_tests": {
                "ljung_box": ljung_box(shocks, _LJUNG_BOX_LAGS + ar_lags, ar_lags),
                "ljung_box_squares": ljung_box(shocks**2, _LJUNG_BOX_LAGS),
                "arch_lm": arch_lm(shocks, _ARCH_LAGS),
                **sign_bias(shocks, residuals),
            },
            "news_impact": response and {"residual": news / PERCENT, "variance": response(news) / PERCENT**2},
        }


def ljung_box(values: FloatArray, lags: int, estimated: int = 0) -> Significance:
    """``n (n + 2) sum rho_k^2 / (n - k)`` (Ljung and Box, 1978), less a degree of freedom for each lag `estimated`."""
    centred, days = values - values.mean(), len(values)
    terms = [(centred[lag:] @ centred[:-lag] / (centred @ centred)) ** 2 / (days - lag) for lag in range(1, lags + 1)]
    return _chi_squared(days * (days + 2) * sum(terms), lags - estimated)


def arch_lm(shocks: FloatArray, lags: int) -> Significance:
    """n R² from the regression of z² on its own lags (Engle, 1982)."""
    squares = shocks**2
    return _chi_squared(_regress(squares[lags:], [squares[lags - k : -k] for k in range(1, lags + 1)])[0], lags)


def sign_bias(shocks: FloatArray, residuals: FloatArray) -> dict[str, Significance]:
    """Engle and Ng (1993): z² on whether the last residual was negative, and on its size for each sign."""
    last = residuals[:-1] / residuals.std()
    joint, ratios = _regress(shocks[1:] ** 2, [1.0 * (last < 0), np.minimum(last, 0), np.maximum(last, 0)])
    names = ("sign_bias", "negative_size_bias", "positive_size_bias")
    tests = {
        name: Significance(statistic=ratio, p_value=float(2 * stdtr(len(last) - 4, -abs(ratio))))
        for name, ratio in zip(names, ratios.tolist(), strict=True)
    }
    return tests | {"joint_bias": _chi_squared(joint, 3)}


def _regress(target: FloatArray, regressors: list[FloatArray]) -> tuple[float, FloatArray]:
    """n R², and the t ratios, with an intercept."""
    centred, target = np.array([one - one.mean() for one in regressors]), target - target.mean()
    inverse = np.linalg.pinv(centred @ centred.T)
    coefficients = inverse @ centred @ target
    left = np.sum((target - coefficients @ centred) ** 2)
    errors = np.sqrt(np.diag(inverse) * left / (len(target) - len(centred) - 1))
    return float(len(target) * (1 - left / (target @ target))), coefficients / errors


def _chi_squared(statistic: float, freedom: int) -> Significance:
    return Significance(statistic=float(statistic), p_value=float(chdtrc(freedom, statistic)))
