"""A simulated economy with one factor, and the same state-space system written out for statsmodels."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from volcast.core.data.indicator import UNDATED_RELEASE, Indicator, IndicatorRows
from volcast.core.research.factors.series import Grid, indicator_series, weekday_from

RHO = 0.97
# In the model's order: rho, then beta, eta or gamma, and sigma for each of the daily, weekly, monthly and quarterly.
TRUTH = np.array([RHO, 0.6, 0.5, 0.7, -0.8, 0.2, 0.4, 0.7, 0.1, 0.5, 0.9, 0.0, 0.3])
SERIES = {"daily": None, "weekly": "W-SAT", "monthly": "M", "quarterly": "Q"}
LENGTHS = {"weekly": 5, "quarterly": 65.25}


def day_numbers(dates):
    return np.asarray(pd.DatetimeIndex(dates).values.astype("datetime64[D]").astype(np.int64))


def economy(days=3000, seed=0):
    """The factor, and four series by frequency. Monthly is a stock; weekly and quarterly are flows."""
    random, dates = np.random.default_rng(seed), pd.bdate_range("2001-01-01", periods=days)
    factor = pd.Series(lfilter([np.sqrt(1 - RHO**2)], [1, -RHO], random.standard_normal(days)), dates)
    found = {}
    for (name, code), (beta, memory, sigma) in zip(SERIES.items(), TRUTH[1:].reshape(4, 3), strict=True):
        if code is None:
            found[name] = beta * factor + lfilter([sigma], [1, -memory], random.standard_normal(days))
            continue
        periods = factor.groupby(dates.to_period(code))
        signal = (periods.last() if name == "monthly" else periods.sum() / LENGTHS[name]).iloc[:-1]
        shocks = beta * signal.to_numpy() + sigma * random.standard_normal(len(signal))
        found[name] = pd.Series(lfilter([1], [1, -memory], shocks), signal.index.start_time)
    found["daily"] = found["daily"][random.random(days) > 0.05]
    return factor, found


def as_indicator(name, frequency, series, lag=0):
    days = day_numbers(series.index)
    return Indicator(name, frequency, lag, IndicatorRows(days, np.full(len(days), UNDATED_RELEASE), series.to_numpy()))


def as_series(found, lags=(0, 0, 0, 0)):
    return [
        indicator_series(as_indicator(name, name, values, lag), "none", name != "monthly", 10**6)
        for (name, values), lag in zip(found.items(), lags, strict=True)
    ]


def as_grid(dates, series):
    return Grid(series, *weekday_from(day_numbers(dates[[0, -1]])).tolist())


def statsmodels_system(dates, found, parameters):
    """States: the factor, the week's and the quarter's cumulators, and the daily noise. Built from the calendar."""
    rho, (beta, memory, sigma) = parameters[0], parameters[1:].reshape(4, 3).T
    observed = np.full((len(dates), 4), np.nan)
    observed[:, 0] = found["daily"].reindex(dates)
    transition = np.zeros((4, 4, len(dates)))
    shares = np.array([1, 1 / LENGTHS["weekly"], 1 / LENGTHS["quarterly"], 0])
    transition[:, 0], transition[3, 3] = rho * shares[:, None], memory[0]
    for column, (name, code) in list(enumerate(SERIES.items()))[1:]:
        periods = dates.to_period(code)
        closes = periods != (dates + pd.offsets.BDay()).to_period(code)
        net = (found[name] - memory[column] * found[name].shift()).to_period(code)
        observed[closes, column] = net.reindex(periods[closes])
        if name in LENGTHS:
            state = 1 + (name == "quarterly")
            transition[state, state] = ~closes

    model = KalmanSmoother(4, 4, 2, tolerance=0)
    model.bind(observed)
    model["design"] = np.array([[beta[0], 0, 0, 1], [0, beta[1], 0, 0], [beta[2], 0, 0, 0], [0, 0, beta[3], 0]])
    model["obs_cov"] = np.diag(np.append(0, sigma[1:] ** 2))
    model["transition"], model["selection"] = transition, np.column_stack([shares, [0, 0, 0, 1]])
    model["state_cov"] = np.diag([1 - rho**2, sigma[0] ** 2])
    model.initialize_known(
        np.zeros(4), np.outer(shares, shares) + np.diag([0, 0, 0, sigma[0] ** 2 / (1 - memory[0] ** 2)])
    )
    return model
