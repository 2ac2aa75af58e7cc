"""Recursions in a power of the volatility: GARCH and GJR-GARCH of any order, and APARCH.

With ``s = h^(delta / 2)``, ``s[t] = omega + sum_i a_i |e[t-i]|^delta + sum_k beta_k s[t-k]``, where a_i is one
coefficient for a positive residual and another for a negative one. The coefficients are omega, the positive and then
the negative a, beta and delta. Since s is linear in the two a, the search moves those in the place of alpha and gamma.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.data.panel import PERCENT
from volcast.core.models.distributions.base import NODES
from volcast.core.models.distributions.likelihood import Filtered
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
from volcast.core.models.garch.simulator import deals, equally_likely_shocks
from volcast.core.models.garch.starts import ladder
from volcast.core.models.garch.targeted import MAX_PERSISTENCE

# The two a, beta and delta.
_APARCH_STARTS = np.array(
    [
        [0.024, 0.096, 0.92, 1.2],
        [0.024, 0.008, 0.92, 0.3],
        [0.005, 0.018, 0.985, 0.3],
        [0.27, 0.09, 0.1, 0.3],
        [0.27, 1.08, 0.1, 3.0],
    ]
)


@dataclass(frozen=True)
class _Power(Recursion):
    shock_lags: int = 1
    variance_lags: int = 1
    least_square: float = 1e-20
    """Added to e^2, so that a residual of zero has a logarithm."""

    def filter(self, residuals: Residuals, coefficients: FloatArray) -> Filtered:
        delta, logs = coefficients[:, -1:], np.log(residuals.values**2 + self.least_square) / 2
        arrays = (residuals.values, residuals.regressors, residuals.length, residuals.presample)
        options = (self.shock_lags, self.backcast, self.least_square)
        state, derivatives = _filter(*arrays, logs, np.exp(delta * logs), coefficients, *options)
        half_logs = np.log(state) / -delta
        derivatives[:, -1] += 2 / delta * half_logs[:, :-1]
        return residuals.filtered(np.exp(half_logs), derivatives)

    def persistence(self, coefficients: FloatArray, future: Future) -> FloatArray:
        _, impacts, beta, delta = self._split(coefficients)
        return np.asarray((impacts * self._moments(delta, future)[:, None]).sum(axis=(0, 1)) + beta.sum(axis=0))[:, 0]

    def _moments(self, delta: FloatArray, future: Future) -> FloatArray:
        """[sign, problem, 1]: the mean of |z|^delta where z is positive, and where it is negative."""
        return np.asarray((future.distribution.probabilities(future.shapes) * _by_sign(NODES, delta)).sum(2))[..., None]

    def _split(self, coefficients: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """omega, a by [sign, lag], beta by lag, and delta. The last two axes are [problem, 1]."""
        columns, p = coefficients.T[:, :, None], self.shock_lags
        return columns[0], columns[1 : 1 + 2 * p].reshape(2, p, -1, 1), columns[1 + 2 * p : -1], columns[-1]

    def _paths(self, residuals: Residuals, coefficients: FloatArray) -> "_Paths":
        filtered, (omega, impacts, beta, delta) = self.filter(residuals, coefficients), self._split(coefficients)
        precisions = last_days(filtered.precision, filtered.length + 1, max(self.variance_lags, 1))
        latest = last_days(residuals.values, residuals.length, self.shock_lags - 1)
        news = [_by_sign(one[:, None], delta) for one in latest]
        return _Paths(omega, impacts, beta, [one[:, None] ** -delta for one in precisions], news)


@dataclass
class _Paths:
    """s and the news by sign, each the latest first, by [problem, path]."""

    omega: FloatArray
    impacts: FloatArray
    beta: FloatArray
    states: list[FloatArray]
    news: list[FloatArray]

    def step(self, sizes: FloatArray) -> FloatArray:
        """The next s, given |z|^delta by sign."""
        self.news = [sizes * self.states[0], *self.news][: self.impacts.shape[1]]
        state = self.omega + sum((self.impacts[:, lag] * news).sum(axis=0) for lag, news in enumerate(self.news))
        state += sum(weight * earlier for weight, earlier in zip(self.beta, self.states, strict=False))
        self.states = [state, *self.states[:-1]]
        return state


@dataclass(frozen=True)
class Gjr(_Power):
    """delta = 2. The search moves each a times twice its sign's share of the variance, which is one if z is symmetric.

    The persistence is then their mean plus beta under any distribution, so the constraints stay linear.
    """

    asymmetric: bool = True
    targeted: bool = False

    microseconds, patience, strong_evidence = 6000, 1.0, 30.0

    @property
    def names(self) -> tuple[str, ...]:
        p, q = self.shock_lags, self.variance_lags
        own = (*lagged_names("alpha", p), *lagged_names("gamma", p * self.asymmetric), *lagged_names("beta", q))
        return own if self.targeted else ("omega", *own)

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(1e-8, 20.0) if name == "omega" else (0.0, np.inf) for name in self.names]

    @property
    def inequalities(self) -> list[Inequality]:
        return [([0.0] * (not self.targeted) + self._weights, MAX_PERSISTENCE)]

    @property
    def starts(self) -> FloatArray:
        names = ("omega", "alpha", "gamma", "beta")
        omega, alpha, gamma, beta = np.vstack([[0.03, 0.04, 0.08, 0.89], ladder(names, not self.targeted)]).T
        impacts = (alpha, alpha + gamma) if self.asymmetric else (alpha + gamma / 2,)
        parts = [spread_over_lags(one, self.shock_lags) for one in impacts]
        starts = np.column_stack([omega, *parts, spread_over_lags(beta, self.variance_lags)])
        return starts[:, int(self.targeted) :]

    def coefficients(self, parameters: FloatArray, negative_share: FloatArray) -> FloatArray:
        own, p, share = parameters[:, int(not self.targeted) :], self.shock_lags, 2 * negative_share[:, None]
        omega = 1 - (own * self._weights).sum(axis=1) if self.targeted else parameters[:, 0]
        impacts = (own[:, :p] / (2 - share), own[:, p : 2 * p] / share) if self.asymmetric else (own[:, :p],) * 2
        return np.column_stack([omega, *impacts, own[:, (1 + self.asymmetric) * p :], np.full(len(own), 2.0)])

    def forecast(self, residuals: Residuals, coefficients: FloatArray, future: Future) -> FloatArray:
        paths, moments = self._paths(residuals, coefficients), self._moments(coefficients[:, -1:], future)
        return np.hstack([paths.states[0], *(paths.step(moments) for _ in range(future.days - 1))])

    def natural(self, coefficients: FloatArray, variance: FloatArray) -> FloatArray:
        omega, (positive, negative), beta, _ = (part[..., 0] for part in self._split(coefficients))
        gamma = (negative - positive)[: self.shock_lags * self.asymmetric]
        return np.vstack([variance * omega, positive, gamma, beta])[int(self.targeted) :].T

    def details(self, residuals: Residuals, coefficients: FloatArray, future: Future, unit: float) -> dict[str, Any]:
        level = unit * coefficients[0, 0] / (1 - self.persistence(coefficients, future)[0])
        return {"long_run_variance": level / PERCENT**2}

    def _moments(self, delta: FloatArray, future: Future) -> FloatArray:
        share = future.distribution.negative_share(future.shapes)
        return np.array([1 - share, share])[..., None]

    @property
    def _weights(self) -> list[float]:
        impacts = [0.5] * 2 * self.shock_lags if self.asymmetric else [1.0] * self.shock_lags
        return impacts + [1.0] * self.variance_lags


@dataclass(frozen=True)
class AsymmetricPower(_Power):
    """Ding, Granger and Engle (1993), "A long memory property of stock market returns and a new model", Journal of
    Empirical Finance 1: the news is ``alpha (|e| - gamma e)^delta``, so a is ``alpha (1 -+ gamma)^delta``.
    """

    kinked, microseconds, patience = True, 10_000, 1.0

    @property
    def smoother(self) -> Recursion:
        """With delta under one, the likelihood has a cusp in the mean at every return."""
        return replace(self, least_square=1e-6)

    @property
    def names(self) -> tuple[str, ...]:
        p, q = self.shock_lags, self.variance_lags
        return ("omega", *lagged_names("alpha", p), *lagged_names("gamma", p), *lagged_names("beta", q), "delta")

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(1e-8, 20.0), *[(0.0, 16.0)] * 2 * self.shock_lags, *[(0.0, 1.0)] * self.variance_lags, (0.05, 4.0)]

    @property
    def inequalities(self) -> list[Inequality]:
        return [([0.0] * (1 + 2 * self.shock_lags) + [1.0] * self.variance_lags + [0.0], MAX_PERSISTENCE)]

    @property
    def starts(self) -> FloatArray:
        (positive, negative, beta, delta), p = _APARCH_STARTS.T, self.shock_lags
        beta = beta * bool(self.variance_lags)
        omega = np.maximum(1 - beta - 0.42 * (positive + negative), 0.002)
        impacts = spread_over_lags(positive, p), spread_over_lags(negative, p)
        return np.column_stack([omega, *impacts, spread_over_lags(beta, self.variance_lags), delta])

    def forecast(self, residuals: Residuals, coefficients: FloatArray, future: Future) -> FloatArray:
        """Simulated. The mean of s is known, and each day's paths are scaled to it, which removes most of the noise."""
        expected, delta = self._paths(residuals, coefficients), coefficients[:, -1:]
        variances = [expected.states[0] ** (2 / delta)]
        if future.days == 1:  # The next day's is known.
            return np.hstack(variances)
        paths, moments = _Paths(**vars(expected)), self._moments(delta, future)
        sizes = _by_sign(equally_likely_shocks(future), delta)
        for deal, _ in zip(deals(future), range(future.days - 1), strict=False):
            state = paths.step(sizes.take(deal, axis=2))
            state *= expected.step(moments) / state.mean(axis=1, keepdims=True)
            variances.append(np.exp(2 / delta * np.log(state)).mean(axis=1, keepdims=True))
        return np.hstack(variances)

    def natural(self, coefficients: FloatArray, variance: FloatArray) -> FloatArray:
        omega, impacts, beta, delta = (part[..., 0] for part in self._split(coefficients))
        larger = np.maximum(impacts.max(axis=0), 1e-100)
        positive, negative = (np.maximum(impacts, 0.0) / larger) ** (1 / delta)
        alpha, gamma = (
            larger * ((positive + negative) / 2) ** delta,
            (negative - positive) / (negative + positive + 1e-300),
        )
        return np.vstack([omega * variance ** (delta / 2), alpha, gamma, beta, delta]).T

    def singular(self, parameters: FloatArray) -> BoolArray:
        """An a of zero is a gamma of one or minus one."""
        position = np.arange(len(parameters))
        return np.asarray((position >= 1) & (position <= 2 * self.shock_lags) & (parameters < 1e-5))

    def cusped(self, coefficients: FloatArray) -> bool:
        return bool(coefficients[-1] < 1)


def _by_sign(values: FloatArray, delta: FloatArray) -> FloatArray:
    sizes = np.abs(values) ** delta
    return np.array([sizes * (values >= 0), sizes * (values < 0)])


@kernel
def _filter(
    residuals: FloatArray,
    regressors: FloatArray,
    length: IntArray,
    presample: FloatArray,
    logs: FloatArray,
    sizes: FloatArray,
    coefficients: FloatArray,
    p: int,
    backcast: bool,
    least_square: float,
) -> tuple[FloatArray, FloatArray]:
    """s on each day and the next, and ``2 / delta`` times the derivatives of its log. `sizes` is |e|^delta.

    Before the window s and |e|^delta are `before`, half of it from each sign. With `backcast` the first day is a step
    from there, and otherwise it is `before` too. `news` is what one lag adds, and `by_delta` its derivative in delta.
    """
    (count, means, longest), size = regressors.shape, coefficients.shape[1]
    q = size - 2 - 2 * p
    states, derivatives = np.ones((count, longest + 1)), np.zeros((count, means + size, longest))
    carry, news = np.empty((q, longest)), np.empty(longest)
    for n in range(count):
        days, rows, state, e, own = length[n], derivatives[n], states[n], residuals[n], coefficients[n]
        delta, by_delta = own[size - 1], rows[means + size - 1]
        before, log_before = presample[n] ** (delta / 2), np.log(presample[n]) / 2
        state[: days + 1], rows[means] = own[0], 1.0
        for lag in range(p):
            positive, negative = own[1 + lag], own[1 + p + lag]
            for day in range(lag + 1):
                rows[means + 1 + lag, day] = rows[means + 1 + p + lag, day] = before / 2
                state[day] += (positive + negative) / 2 * before
                by_delta[day] += (positive + negative) / 2 * before * log_before
            later, later_delta = state[lag + 1 :], by_delta[lag + 1 :]
            by_positive, by_negative = rows[means + 1 + lag, lag + 1 :], rows[means + 1 + p + lag, lag + 1 :]
            for day in range(days - lag):
                news[day] = (negative if e[day] < 0 else positive) * sizes[n, day]
                later[day] += news[day]
            for day in range(days - 1 - lag):
                by_negative[day] = sizes[n, day] * (e[day] < 0)
                by_positive[day] = sizes[n, day] - by_negative[day]
                later_delta[day] += news[day] * logs[n, day]
            for j in range(means):
                by_mean = rows[j, lag + 1 :]
                for day in range(days - 1 - lag):
                    by_mean[day] -= (
                        delta * news[day] * e[day] / (e[day] * e[day] + least_square) * regressors[n, j, day]
                    )
        for lag in range(q):
            carry[lag] = own[1 + 2 * p + lag]
            for day in range(lag + 1):
                state[day] += own[1 + 2 * p + lag] * before
                by_delta[day] += own[1 + 2 * p + lag] * before * log_before
        if not backcast:
            state[0] = before
        latest, beta = state[0], own[1 + 2 * p] if q else 0.0
        for day in range(1, days + 1):
            latest = state[day] + beta * latest
            for lag in range(1, min(q, day)):
                latest += own[1 + 2 * p + lag] * state[day - 1 - lag]
            state[day] = latest
        for lag in range(q):
            rows[means + 1 + 2 * p + lag, : lag + 1], by_beta = before, rows[means + 1 + 2 * p + lag, lag + 1 :]
            for day in range(days - 1 - lag):
                by_beta[day] = state[day]
        if not backcast:
            rows[:, 0] = 0.0
            by_delta[0] = before * log_before
        propagate(rows, carry, days)
        for day in range(days):
            news[day] = 2 / (delta * state[day])
        for row in rows:
            for day in range(days):
                row[day] *= news[day]
    return states, derivatives
