"""EGARCH (Nelson, 1991, "Conditional heteroskedasticity in asset returns: a new approach", Econometrica 59).

``log h[t] = omega + sum_i (alpha_i (|z[t-i]| - sqrt(2 / pi)) + gamma_i z[t-i]) + sum_k beta_k log h[t-k]``.
Under every distribution |z| is centred by the normal's mean, which only moves omega.
"""

import math
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.base.simd import WIDTH, absolute, lane, splat
from volcast.core.models.distributions.base import LARGEST_SHOCK, NODES
from volcast.core.models.distributions.likelihood import Filtered
from volcast.core.models.garch.lanes import exponential, gather, quartet
from volcast.core.models.garch.recursion import (
    Future,
    Inequality,
    Recursion,
    Residuals,
    lagged_names,
    last_days,
    propagate,
    spread_over_lags,
)
from volcast.core.models.garch.targeted import MAX_PERSISTENCE

MEAN_SIZE = math.sqrt(2 / math.pi)
LARGEST_LOG = 60.0
# alpha, gamma and beta.
_STARTS = np.array(
    [[0.1, -0.05, 0.97], [0.02, 0.03, 0.995], [0.35, 0.0, 0.0], [0.02, -0.03, 0.995], [0.12, -0.06, 0.6]]
)


@dataclass(frozen=True)
class Exponential(Recursion):
    shock_lags: int = 1
    variance_lags: int = 1

    kinked, patience, strong_evidence = True, 0.5, 25.0

    @property
    def names(self) -> tuple[str, ...]:
        p, q = self.shock_lags, self.variance_lags
        return ("omega", *lagged_names("alpha", p), *lagged_names("gamma", p), *lagged_names("beta", q))

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(-10.0, 10.0)] + [(-5.0, 5.0)] * 2 * self.shock_lags + [(0.0, np.inf)] * self.variance_lags

    @property
    def inequalities(self) -> list[Inequality]:
        """Stationarity, and invertibility: on average an error in log h is carried on by beta - alpha E|z| / 2."""
        p, q = self.shock_lags, self.variance_lags
        return [([0.0] + [size] * p + [0.0] * p + [1.0] * q, MAX_PERSISTENCE) for size in (0.0, -MEAN_SIZE / 2)]

    @property
    def starts(self) -> FloatArray:
        (alpha, gamma, beta), p = _STARTS.T, self.shock_lags
        parts = spread_over_lags(alpha, p), spread_over_lags(gamma, p), spread_over_lags(beta, self.variance_lags)
        return np.column_stack([0.03 * alpha, *parts])

    def filter(self, residuals: Residuals, coefficients: FloatArray) -> Filtered:
        before, length, p = np.log(residuals.presample), residuals.length, self.shock_lags
        logs, precision = _filter(residuals.values, before, coefficients, np.arange(len(length)), p, self.backcast)
        arrays = (residuals.values, residuals.regressors, length, before, logs, precision)
        return residuals.filtered(precision, _derivatives(*arrays, coefficients, p, self.backcast))

    def forecast(self, residuals: Residuals, coefficients: FloatArray, future: Future) -> FloatArray:
        """log h is a known path plus a weighted sum of shocks, so the means of their exponentials multiply."""
        filtered, p, q = self.filter(residuals, coefficients), self.shock_lags, self.variance_lags
        omega, (alpha, gamma, beta) = coefficients[:, 0], np.split(coefficients.T[1:], [p, 2 * p])
        shocks = last_days(filtered.shocks, filtered.length, p)
        # By lag: the known log variance, and its responses to one day's |z| and z.
        states = [
            np.array([-2 * np.log(precision), 0 * omega, 0 * omega])
            for precision in last_days(filtered.precision, filtered.length + 1, max(q, 1))
        ]
        for day in range(1, future.days):
            state = np.array([omega, alpha[day - 1], gamma[day - 1]] if day <= p else [omega, 0 * omega, 0 * omega])
            for lag in range(day, p):
                state[0] += alpha[lag] * (np.abs(shocks[lag - day]) - MEAN_SIZE) + gamma[lag] * shocks[lag - day]
            states.insert(0, state + sum(beta[lag] * states[lag] for lag in range(q)))
        known, *responses = np.transpose(states[future.days - 1 :: -1], (1, 2, 0))
        capped = np.clip(NODES, -LARGEST_SHOCK, LARGEST_SHOCK)
        exponents = responses[0][..., None] * (np.abs(capped) - MEAN_SIZE) + responses[1][..., None] * capped
        added = future.distribution.log_mean_exponential(exponents, future.shapes)
        return np.asarray(np.exp(known + added.cumsum(axis=1)))

    def natural(self, coefficients: FloatArray, variance: FloatArray) -> FloatArray:
        natural = coefficients.copy()
        natural[:, 0] += (1 - coefficients[:, 1 + 2 * self.shock_lags :].sum(axis=1)) * np.log(variance)
        return natural

    def persistence(self, coefficients: FloatArray, future: Future) -> FloatArray:
        return np.asarray(coefficients[:, 1 + 2 * self.shock_lags :].sum(axis=1))


@kernel
def _filter(
    residuals: FloatArray, before: FloatArray, coefficients: FloatArray, order: IntArray, p: int, backcast: bool
) -> tuple[FloatArray, FloatArray]:
    """log h and 1 / sqrt(h) on each day and the next. Each day waits for an exponential, so four series run at once."""
    (count, days), by_name, q = residuals.shape, coefficients.T, coefficients.shape[1] - 1 - 2 * p
    logs, precision = np.empty((count, days + 1)), np.empty((count, days + 1))
    for done in range(0, count, WIDTH):
        four = quartet(order, done)
        omega, alpha, gamma = gather(by_name[0], four), gather(by_name[1], four), gather(by_name[1 + p], four)
        beta, first = gather(by_name[1 + 2 * p], four) if q else splat(0.0), gather(before, four)
        state = omega if backcast else first
        for lag in range(q * backcast):
            state += gather(by_name[1 + 2 * p + lag], four) * first
        for day in range(days + 1):
            inverse = exponential(state * splat(-0.5))
            for k in range(WIDTH):
                logs[np.uint64(four[k]), day], precision[np.uint64(four[k]), day] = lane(state, k), lane(inverse, k)
            shock = gather(residuals.T[min(day, days - 1)], four)
            known = beta * state + (omega - alpha * splat(MEAN_SIZE))
            for lag in range(1, min(p, day + 1)):
                z = gather(residuals.T[day - lag], four) * gather(precision.T[day - lag], four)
                known += gather(by_name[1 + lag], four) * (absolute(z) - splat(MEAN_SIZE))
                known += gather(by_name[1 + p + lag], four) * z
            for lag in range(1, q):
                known += gather(by_name[1 + 2 * p + lag], four) * (
                    gather(logs.T[day - lag], four) if lag <= day else first
                )
            state = known + (alpha * absolute(shock) + gamma * shock) * inverse
    return logs, precision


@kernel
def _derivatives(
    residuals: FloatArray,
    regressors: FloatArray,
    length: IntArray,
    before: FloatArray,
    logs: FloatArray,
    precision: FloatArray,
    coefficients: FloatArray,
    p: int,
    backcast: bool,
) -> FloatArray:
    """Of log h. `carry` is its derivative in its own earlier values, through beta and through z.

    Where log h leaves the range of `exponential`, the problem's precision is made NaN.
    """
    (count, means, longest), size = regressors.shape, coefficients.shape[1]
    q = size - 1 - 2 * p
    derivatives, carry, pull = (
        np.empty((count, means + size, longest)),
        np.empty((max(p, q), longest)),
        np.empty(longest),
    )
    for n in range(count):
        days, rows, e, inverse, own = length[n], derivatives[n], residuals[n], precision[n], logs[n]
        wild = 0
        for day in range(days + 1):
            wild += not abs(own[day]) < LARGEST_LOG
        if wild:
            inverse[:] = math.nan
        rows[:means], rows[means] = 0.0, 1.0
        for lag in range(len(carry)):
            carry[lag] = coefficients[n, 1 + 2 * p + lag] if lag < q else 0.0
        for lag in range(q):
            rows[means + 1 + 2 * p + lag, : lag + 1], by_beta = before[n], rows[means + 1 + 2 * p + lag, lag + 1 :]
            for day in range(days - 1 - lag):
                by_beta[day] = own[day]
        for lag in range(p):
            alpha, gamma, later = coefficients[n, 1 + lag], coefficients[n, 1 + p + lag], carry[lag, lag + 1 :]
            rows[means + 1 + lag, : lag + 1] = rows[means + 1 + p + lag, : lag + 1] = 0.0
            by_alpha, by_gamma = rows[means + 1 + lag, lag + 1 :], rows[means + 1 + p + lag, lag + 1 :]
            for day in range(days - 1 - lag):
                by_gamma[day] = e[day] * inverse[day]
                by_alpha[day] = abs(by_gamma[day]) - MEAN_SIZE
            for day in range(days - 1 - lag):
                pull[day] = (alpha * math.copysign(1.0, e[day]) + gamma) * inverse[day]
                later[day] -= pull[day] * e[day] / 2
            for j in range(means):
                by_mean, regressor = rows[j, lag + 1 :], regressors[n, j]
                for day in range(days - 1 - lag):
                    by_mean[day] -= pull[day] * regressor[day]
        if not backcast:
            rows[:, 0] = 0.0
        propagate(rows, carry, days)
    return derivatives
