"""The Kalman filter of a one-factor model with cumulators (Aruoba, Diebold and Scotti, 2009; Yao, 2020, section 2.2).

    f[t] = rho f[t-1] + e[t],              var(e) = 1 - rho², so that the factor has variance one
    C[t] = psi[t] C[t-1] + f[t] / length,  psi = 0 on a period's first day, else 1
    u[t] = eta u[t-1] + sigma v[t]
    y[t] = beta (f[t] or C[t]) + u[t]                        for a series with a noise state
    y[t] = beta (f[t] or C[t]) + gamma y[last] + sigma w[t]  for one with its own lag instead

A flow loads on a cumulator and a stock on the factor. The parameters are rho and then, for each series, beta, eta or
gamma, and sigma. A day's values are taken one at a time (Durbin and Koopman, 2012), so a missing one is just skipped.
"""

import math
from typing import NamedTuple

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import kernel

LOG_TWO_PI = math.log(2 * math.pi)


class System(NamedTuple):
    """The states' layout. The factor is state 0."""

    signal: IntArray
    """[series]: the state that it loads on."""
    noise: IntArray
    """[series]: its noise state, or -1 if it has its own lag instead."""
    weight: FloatArray
    """[state]: a cumulator's share of each day's factor, and 0 for other states."""
    carry: FloatArray
    """[day, state]: psi for a cumulator, and 1 for other states."""


@kernel
def dynamics(system: System, parameters: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each state's decay and shock variance, and the stationary covariance from which the filter starts."""
    size = len(system.weight)
    decay, shock, covariance = np.ones(size), np.zeros(size), np.zeros((size, size))
    decay[0], shock[0], covariance[0, 0] = parameters[0], 1 - parameters[0] ** 2, 1.0
    for series in range(len(system.noise)):
        state = system.noise[series]
        if state >= 0:
            decay[state], shock[state] = parameters[2 + 3 * series], parameters[3 + 3 * series] ** 2
            covariance[state, state] = shock[state] / (1 - decay[state] ** 2)
    return decay, shock, covariance


@kernel
def _filter(
    system: System,
    parameters: FloatArray,
    values: FloatArray,
    lagged: FloatArray,
    first: int,
    stop: int,
    states: FloatArray,
    surprises: FloatArray,
) -> float:
    """The log-likelihood of days `first` to `stop` - 1, going on from what `states` holds for the day before.

    `states[day]` gets the covariance, and the mean as a last row. `surprises[day, series]` gets the gain, and then
    the innovation over its variance.
    """
    signal, noise, weight, carry = system
    decay, shock, start = dynamics(system, parameters)
    size, total = len(weight), 0.0
    state, link = np.zeros((size + 1, size)), np.empty(size)
    for i in range(size + 1):
        for j in range(size):
            state[i, j] = states[first - 1, i, j] if first else (start[i, j] if i < size else 0.0)

    for day in range(first, stop):
        for i in range(size):
            link[i] = decay[i] * carry[day, i]
        for i in range(size):
            state[size, i] *= link[i]
            for j in range(size):
                state[i, j] *= link[i] * link[j]
            state[i, i] += shock[i]
        for i in range(1, size):
            if weight[i]:
                for j in range(size):
                    state[i, j] += weight[i] * state[0, j]
                for j in range(size + 1):
                    state[j, i] += weight[i] * state[j, 0]

        for series in range(len(signal)):
            if math.isnan(values[day, series]):
                continue
            loading, source, own = parameters[1 + 3 * series], signal[series], noise[series]
            innovation = values[day, series] - loading * state[size, source]
            for i in range(size):
                link[i] = loading * state[source, i] + (state[own, i] if own >= 0 else 0.0)
            if own >= 0:
                innovation -= state[size, own]
                variance = loading * link[source] + link[own]
            else:
                innovation -= parameters[2 + 3 * series] * lagged[day, series]
                variance = loading * link[source] + parameters[3 + 3 * series] ** 2
            precision = 1 / variance
            total -= 0.5 * (LOG_TWO_PI + math.log(variance) + innovation**2 * precision)
            surprises[day, series, size] = innovation * precision
            for i in range(size):
                surprises[day, series, i] = link[i] * precision
                state[size, i] += link[i] * precision * innovation
                for j in range(size):
                    state[i, j] -= link[i] * link[j] * precision
        for i in range(size + 1):
            for j in range(size):
                states[day, i, j] = state[i, j]
    return total


class Filtered(NamedTuple):
    log_likelihood: float
    states: FloatArray
    surprises: FloatArray

    @property
    def factor(self) -> FloatArray:
        return self.states[:, -1, 0]


def run_filter(system: System, parameters: FloatArray, values: FloatArray, lagged: FloatArray) -> Filtered:
    """Over `values[day, series]`, NaN where missing. `lagged` holds each value's predecessor."""
    (days, series), size = values.shape, len(system.weight)
    states, surprises = np.empty((days, size + 1, size)), np.zeros((days, series, size + 1))
    return Filtered(_filter(system, parameters, values, lagged, 0, days, states, surprises), states, surprises)


def smooth(system: System, parameters: FloatArray, filtered: Filtered) -> FloatArray:
    """``E[f[t] | all days]``, by Durbin and Koopman's backward recursion, which inverts nothing."""
    return _smooth(system, parameters, filtered.states, filtered.surprises)


@kernel
def _smooth(system: System, parameters: FloatArray, states: FloatArray, surprises: FloatArray) -> FloatArray:
    signal, noise, weight, carry = system
    decay, size = dynamics(system, parameters)[0], len(weight)
    smoothed, pull = np.empty(len(states)), np.zeros(size)
    for day in range(len(states) - 1, -1, -1):
        smoothed[day] = states[day, size, 0]
        for i in range(size):
            smoothed[day] += states[day, 0, i] * pull[i]
        for series in range(len(signal) - 1, -1, -1):
            news = surprises[day, series, size]
            for i in range(size):
                news -= surprises[day, series, i] * pull[i]
            pull[signal[series]] += parameters[1 + 3 * series] * news
            if noise[series] >= 0:
                pull[noise[series]] += news
        for i in range(1, size):
            pull[0] += weight[i] * pull[i]
        for i in range(size):
            pull[i] *= decay[i] * carry[day, i]
    return smoothed


@kernel
def replay(system: System, parameters: FloatArray, places: IntArray, news: FloatArray, days: int) -> FloatArray:
    """The factor's mean and variance [day, 2], each from the releases up to that day alone.

    `places[release]` is its day, the day that it speaks of and its series, in order of the first. `news[release]`
    is the value and its predecessor. A late or revised value sends the filter back to the day that it speaks of.
    """
    series, size = len(system.signal), len(system.weight)
    values, lagged = np.full((days, series), np.nan), np.zeros((days, series))
    states, surprises = np.empty((days, size + 1, size)), np.empty((days, series, size + 1))
    known, release = np.empty((days, 2)), 0
    for day in range(days):
        first = day
        while release < len(places) and places[release, 0] <= day:
            row, column = places[release, 1], places[release, 2]
            values[row, column], lagged[row, column] = news[release, 0], news[release, 1]
            first = min(first, row)
            release += 1
        _filter(system, parameters, values, lagged, first, day + 1, states, surprises)
        known[day, 0], known[day, 1] = states[day, size, 0], states[day, 0, 0]
    return known
