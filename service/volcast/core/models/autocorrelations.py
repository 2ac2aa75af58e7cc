"""The autocorrelations that a one-day model of the proxy implies (Cipollini, Gallo and Palandri, 2019, section 7.3).

Each simulated day is the model's forecast times a ratio of outcome to forecast drawn from the window, so it stays
positive. Paths are as long as the window, so their autocorrelations have the same bias as the window's own.
"""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from volcast.core.base.arrays import FloatArray

Step = Callable[[FloatArray], FloatArray]
"""Given a day's value on each path, the forecasts of the next. It remembers the days before."""

Autocorrelations = Annotated[
    bool,
    Field(description="Whether a fit's `details` give the proxy's autocorrelations, and the model's by simulation."),
]

_LAGS, _SIMULATED_DAYS, _MOST_PATHS, _SETTLING_DAYS = 100, 1_000_000, 1000, 250
_LEAST_FORECAST = 0.01  # Of the window's mean. A regression in levels can go below zero.


def autocorrelations(values: FloatArray, step: Step, skipped: int, seed: int) -> dict[str, Any]:
    """Of a window's `values`, and of the model. Its first `skipped` days only start it. Null if most paths explode."""
    random, floor, days = np.random.default_rng(seed), _LEAST_FORECAST * values.mean(), len(values)
    paths = np.empty((_SETTLING_DAYS + days, int(np.clip(_SIMULATED_DAYS // days, 1, _MOST_PATHS))))
    with np.errstate(all="ignore"):
        fitted = np.maximum(np.concatenate([step(day) for day in values[:, None]]), floor)
        ratios, forecast = values[skipped:] / fitted[skipped - 1 : -1], fitted[-1:]
        for day in paths:
            day[:] = forecast * ratios[random.integers(len(ratios), size=len(day))]
            forecast = np.maximum(step(day), floor)
        simulated = _of_columns(paths[_SETTLING_DAYS:])
    finite = np.isfinite(simulated).all(axis=0)
    return {
        "sample_autocorrelations": _of_columns(values[:, None])[:, 0],
        "simulated_autocorrelations": simulated[:, finite].mean(axis=1) if finite.mean() > 0.5 else None,
    }


def _of_columns(paths: FloatArray) -> FloatArray:
    """[lag, path], from lag one."""
    centred, lags = paths - paths.mean(axis=0), range(min(_LAGS, len(paths) // 4) + 1)
    sums = np.array([np.einsum("dp,dp->p", centred[lag:], centred[: len(paths) - lag]) for lag in lags])
    return np.asarray(sums[1:] / sums[0])
