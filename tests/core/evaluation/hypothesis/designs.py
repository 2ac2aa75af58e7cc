"""Simulated forecasts on which each test's null holds at its boundary, or with an `edge`, fails."""

from collections import Counter

import numpy as np
from scipy.signal import lfilter

from volcast.core.evaluation.density.normals import Normal
from volcast.core.evaluation.hypothesis.options import ForecastTestOptions
from volcast.core.evaluation.hypothesis.suite import run_forecast_tests

LEVEL, PERIODS, DRAWS = 0.05, 200, 499


def least_squares_forecasts(design, target, first, scheme, horizon):
    """From row `first` on, each from the rows whose outcome was known by then."""
    sums = [np.cumsum(design[:, :, None] * other[:, None], axis=0) for other in (design, target[:, None])]
    stops = (
        np.full(len(target) - first, first - horizon) if scheme == "fixed" else np.arange(first, len(target)) - horizon
    )
    starts = stops - (first - horizon)
    gram, moment = (s[stops] - s[starts] if scheme == "rolling" else s[stops] for s in sums)
    return (design[first:] * np.linalg.solve(gram, moment)[..., 0]).sum(axis=1)


def nested(random, edge=0.0, scheme="recursive", horizon=1, curved=False, heteroskedastic=False, tests=None):
    """An autoregression, against one with two more predictors that are correlated with its regressor."""
    total = 2 * PERIODS + horizon
    shocks = random.standard_normal((total, 3))
    drivers = lfilter([0.87], [1, -0.5], shocks[:, 1:], axis=0)
    earlier = np.append(np.zeros(horizon), drivers[:-horizon, 0])
    noise = shocks[:, 0] * (np.abs(earlier) if heteroskedastic else 1)
    series = lfilter([1], [1, -0.5], noise + edge * ((earlier**2 - 1) / np.sqrt(2) if curved else earlier))
    target, lag = series[horizon:], series[:-horizon]
    predictors = drivers[:-horizon] + 0.5 * lag[:, None]
    small = np.column_stack([np.ones(len(lag)), lag])
    designs = (small, np.hstack([small, predictors]))
    forecasts = np.array([least_squares_forecasts(one, target, PERIODS, scheme, horizon) for one in designs])
    options = ForecastTestOptions(
        tests=tests or ("clark_mccracken", "granger", "icm"),
        extra_parameters={"large": 2},
        estimation_periods=PERIODS,
        scheme=scheme,
        horizon_periods=horizon,
        draws=4 * DRAWS,
    )
    named = dict(zip("ab", predictors[PERIODS:].T, strict=True))
    return run_forecast_tests(["small", "large"], target[PERIODS:], forecasts, options, named, {"lag": lag[PERIODS:]})


def rivals(random, edge=0.0, horizon=1):
    """Three equally noisy forecasts of one mean. An `edge` takes that share of the noise out of the second."""
    shocks = lfilter(np.ones(horizon) / np.sqrt(horizon), [1], random.standard_normal((4, PERIODS + horizon)))
    realized, forecasts = shocks[0, horizon:], shocks[1:, horizon:] * np.array([[1], [1 - edge], [1]])
    densities = {name: Normal(row, np.full(PERIODS, np.sqrt(2))) for name, row in zip("ab", forecasts, strict=False)}
    options = ForecastTestOptions(horizon_periods=horizon, draws=DRAWS, seed=int(random.integers(2**32)))
    return run_forecast_tests(["a", "b", "c"], realized, forecasts, options, densities=densities)


def rejection_rates(design, replications, **settings):
    random, counts = np.random.default_rng(0), Counter()
    for _ in range(replications):
        for row in design(random, **settings).results:
            if row["p_value"] is not None:
                counts[row["test"]] += row["p_value"] <= LEVEL
    return {test: count / replications for test, count in counts.items()}
