"""Losses of a variance forecast `f` against a realized variance `y`, cell by cell. Arrays broadcast; NaN stays NaN."""

from typing import Literal

import numpy as np

from volcast.core.base.arrays import FloatArray

Loss = Literal["se", "qlike", "sdls", "lnls", "elementary"]


def squared_error(realized: FloatArray, forecast: FloatArray) -> FloatArray:
    """SE loss, ``(y - f)²``. Ranks forecasts correctly on a noisy but unbiased proxy (Patton, 2011)."""
    return np.square(realized - forecast)


def qlike(realized: FloatArray, forecast: FloatArray) -> FloatArray:
    """QLIKE loss, ``y/f - log(y/f) - 1`` (Patton, 2011), for positive `y` and `f`.

    Free of scale, as robust to a noisy proxy as SE, and harder on a forecast that is too low than on one too high.
    """
    ratio = realized / forecast
    return np.asarray(ratio - 1.0 - np.log(ratio))


def sdls(realized: FloatArray, forecast: FloatArray) -> FloatArray:
    """Squared error of standard deviations, ``(√y - √f)²`` (Cipollini, Gallo and Palandri, 2019).

    Favours forecasts below the mean when the proxy is noisy.
    """
    return squared_error(np.sqrt(realized), np.sqrt(forecast))


def lnls(realized: FloatArray, forecast: FloatArray) -> FloatArray:
    """Squared error of logs, ``(log y - log f)²`` (Cipollini, Gallo and Palandri, 2019), for positive `y` and `f`.

    Favours forecasts below the mean when the proxy is noisy.
    """
    return np.square(np.log(realized / forecast))


def elementary(realized: FloatArray, forecast: FloatArray, threshold: FloatArray | float) -> FloatArray:
    """Elementary loss, ``|y - θ|`` if exactly one of `y` and `f` is above θ, else 0 (Kleen, 2020, section 2.5.1)."""
    wrong_side = (realized > threshold) != (forecast > threshold)
    return np.where(np.isnan(forecast), np.nan, np.abs(realized - threshold) * wrong_side)


def loss_of(loss: Loss, realized: FloatArray, forecast: FloatArray, threshold: FloatArray | float = 0.0) -> FloatArray:
    """The named loss. Only the elementary loss reads `threshold`."""
    if loss == "elementary":
        return elementary(realized, forecast, threshold)
    return {"se": squared_error, "qlike": qlike, "sdls": sdls, "lnls": lnls}[loss](realized, forecast)


def takes_logs(loss: str) -> bool:
    """Whether the loss is undefined at a variance of zero."""
    return loss in ("qlike", "lnls")
