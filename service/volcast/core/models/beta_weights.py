"""Beta lag weights, ``x^(w1 - 1) (1 - x)^(w2 - 1)`` at ``x = l / (K + 1)`` for l = 1..K, scaled to sum to one."""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import kernel

LOG_SHAPE_BOUNDS = (0.0, math.log(1000))
"""Estimation is in the logs of w1 and w2. Below one a weight would rise without limit toward an end."""


@kernel
def log_positions(lags: int) -> FloatArray:
    """log(x) and log(1 - x), by lag."""
    logs = np.empty((2, lags))
    for lag in range(lags):
        logs[0, lag] = logs[1, lags - 1 - lag] = math.log((lag + 1) / (lags + 1))
    return logs


@kernel
def beta_weights(logs: FloatArray, log_w1: float, log_w2: float) -> FloatArray:
    """The weights by lag, and under them their derivatives in `log_w1` and `log_w2`."""
    w1, w2, lags = math.exp(log_w1), math.exp(log_w2), logs.shape[1]
    weights, highest = np.empty((3, lags)), -math.inf
    for lag in range(lags):
        weights[0, lag] = (w1 - 1) * logs[0, lag] + (w2 - 1) * logs[1, lag]
        highest = max(highest, weights[0, lag])
    total = first = second = 0.0
    for lag in range(lags):
        # Exact zeros in the far tail: denormal numbers would slow every product that they enter.
        weight = weights[0, lag] = math.exp(weights[0, lag] - highest) if weights[0, lag] > highest - 100 else 0.0
        total, first, second = total + weight, first + weight * logs[0, lag], second + weight * logs[1, lag]
    for lag in range(lags):
        weights[0, lag] /= total
        weights[1, lag] = w1 * weights[0, lag] * (logs[0, lag] - first / total)
        weights[2, lag] = w2 * weights[0, lag] * (logs[1, lag] - second / total)
    return weights
