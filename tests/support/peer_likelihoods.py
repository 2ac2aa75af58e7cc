"""The models' negative log-likelihoods, written plainly and apart from the product's, for scipy to minimise.

Each function here gives a `Problem`, on data in the product's percent units. Parameters are of order one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numba import njit
from scipy import optimize

STATIONARY = 1 - 1e-6
LOG_TWO_PI = math.log(2 * math.pi)
ANY = (-np.inf, np.inf)
compiled = njit(error_model="numpy")


@dataclass
class Problem:
    value: Callable
    start: Callable
    """(generator, a beta) -> a feasible point."""
    bounds: list
    rows: list = field(default_factory=list)
    """(weights, limit) for each ``weights @ point <= limit``."""

    def best(self, random, starts=10):
        """The highest log-likelihood of SLSQP from random starts, whose betas run from 0 to 0.999."""
        weights = np.array([row for row, _ in self.rows]).reshape(-1, len(self.bounds))
        limits = np.array([limit for _, limit in self.rows])
        slack = {"type": "ineq", "fun": lambda point: limits - weights @ point, "jac": lambda _: -weights}

        def value(point):
            total = self.value(point)
            return total / 100 if math.isfinite(total) else 1e10

        def with_gradient(point):
            here = value(point)
            return here, np.array([value(point + step) - here for step in 1e-8 * np.eye(len(point))]) / 1e-8

        lowest = np.inf
        for beta in 1 - 10 ** (-3 * ((np.arange(starts) + random.random(starts)) / starts) ** 1.3):
            found = optimize.minimize(
                with_gradient,
                self.start(random, beta),
                jac=True,
                method="SLSQP",
                bounds=self.bounds,
                constraints=[slack] * bool(self.rows),
                options={"ftol": 1e-8, "maxiter": 200},
            )
            if (slack["fun"](found.x) > -1e-9).all():
                lowest = min(lowest, 100 * value(found.x))
        return -lowest


def _dynamics(random, beta, asymmetric):
    """omega, alpha, gamma and beta for a variance of one."""
    impact, tilt = (1 - beta) * random.uniform(0.02, 0.98), random.uniform(-1, 1) * asymmetric
    return [1 - beta - impact, impact * (1 - tilt), 2 * impact * tilt, beta]


def _stationarity(size, alpha):
    """The rows for alpha, gamma and beta from that position on."""
    padding = size - alpha - 3
    return [([0] * alpha + row + [0] * padding, limit) for row, limit in (([1, 0.5, 1], STATIONARY), ([-1, -1, 0], 0))]


@compiled
def _garch(returns, mu, omega, alpha, gamma, beta, nu):
    variance, total = 1.0, 0.0
    for shock in returns - mu:
        total += math.log(variance)
        total += (nu + 1) * math.log(1 + shock**2 / (variance * (nu - 2))) if nu else shock**2 / variance
        variance = omega + (alpha + gamma * (shock < 0)) * shock**2 + beta * variance
    if not nu:
        return (total + len(returns) * LOG_TWO_PI) / 2
    return total / 2 - len(returns) * (
        math.lgamma(nu / 2 + 0.5) - math.lgamma(nu / 2) - math.log(math.pi * (nu - 2)) / 2
    )


def garch(pool, asymmetric, targeted=True, student=False, demeaned=True):
    """For the series of a pool together. A point is alpha, gamma and beta, then any of mu and omega, and 1 / nu."""
    centred = [returns - demeaned * returns.mean() for returns in pool]
    units = [math.sqrt(np.mean(returns**2)) for returns in centred]
    series = [returns / unit for returns, unit in zip(centred, units, strict=True)]
    shift = sum(len(returns) * math.log(unit) for returns, unit in zip(pool, units, strict=True))

    def value(point):
        alpha, gamma, beta = point[:3]
        mu, omega = (0.0, 1 - alpha - gamma / 2 - beta) if targeted else point[3:5]
        nu = 1 / point[-1] if student else 0.0
        return shift + sum(_garch(returns, mu, omega, alpha, gamma, beta, nu) for returns in series)

    def start(random, beta):
        omega, *point = _dynamics(random, beta, asymmetric)
        free = [random.normal(0, 0.03), omega * random.uniform(0.1, 1.5)]
        return point + free * (not targeted) + [random.uniform(0.05, 0.35)] * student

    bounds = [(0, 2), (-2, 2) if asymmetric else (0, 0), (0, 1)]
    bounds += [(-5, 5), (1e-8, 20)] * (not targeted) + [(1 / 500, 1 / 2.05)] * student
    return Problem(value, start, bounds, _stationarity(len(bounds), 0))


@compiled
def _switching(shocks, first, second, p11, p22):
    h1, h2, prior, total = 1.0, 1.0, (1 - p22) / (2 - p11 - p22), 0.0
    for shock in shocks:
        one = prior * math.exp(-(shock**2) / (2 * h1)) / math.sqrt(h1)
        two = (1 - prior) * math.exp(-(shock**2) / (2 * h2)) / math.sqrt(h2)
        total -= math.log(one + two)
        prior = (p11 * one + (1 - p22) * two) / (one + two)
        h1 = first[0] + (first[1] + first[2] * (shock < 0)) * shock**2 + first[3] * h1
        h2 = second[0] + (second[1] + second[2] * (shock < 0)) * shock**2 + second[3] * h2
    return total + len(shocks) * LOG_TWO_PI / 2


def switching_garch(returns, shared):
    """A point is regime 1's four, p11, p22 and regime 2's omega, then unless they are `shared` its alpha and beta."""
    shocks, shift = (returns - returns.mean()) / returns.std(), len(returns) * math.log(returns.std())

    def value(p):
        second = np.array([p[6], *p[1:4]] if shared else [p[6], p[7], 0, p[8]])
        return shift + _switching(shocks, p[:4], second, p[4], p[5])

    def start(random, beta):
        omega, *first = _dynamics(random, beta, True)
        other, alpha, _, beta = _dynamics(random, beta if shared else random.random(), False)
        stay = [random.uniform(0.7, 0.999), random.uniform(0.01, 0.99)]
        return [omega / 2 + 1e-4, *first, *stay, 3 * other + 1e-4] + [alpha, beta] * (not shared)

    bounds = [(1e-4, 100), (0, 2), (-2, 2), (0, 1), *[(1e-4, 1 - 1e-4)] * 2, (1e-4, 100)] + [(0, 1)] * 2 * (not shared)
    rows = _stationarity(len(bounds), 1) + [([0] * 7 + [1, 1], STATIONARY)] * (not shared)
    return Problem(value, start, bounds, rows)


@compiled
def _garch_midas(returns, counted, lagged, p):
    positions = np.arange(1, lagged.shape[1] + 1) / (lagged.shape[1] + 1)
    weights = ((1 - positions) / (1 - positions[0])) ** (math.exp(p[6]) - 1)
    tau, g, total = np.exp(p[4] + p[5] * (lagged @ weights) / weights.sum()), 1.0, 0.0
    for day in range(len(returns)):
        shock = returns[day] - p[3]
        total += counted[day] * (LOG_TWO_PI + math.log(g * tau[day]) + shock**2 / (g * tau[day]))
        g = 1 - p[0] - p[1] / 2 - p[2] + (p[0] + p[1] * (shock < 0)) * shock**2 / tau[day] + p[2] * g
    return total / 2


def garch_midas(returns, counted, lagged, shape_bounds):
    """`lagged` is [day, lag], newest first. A point is alpha, gamma, beta, mu, m, theta and log w2."""
    unit, lagged = returns.std(), np.ascontiguousarray((lagged - lagged.mean()) / lagged.std())
    shift, scaled = counted.sum() * math.log(unit), returns / unit

    def start(random, beta):
        return [*_dynamics(random, beta, True)[1:], scaled.mean(), *random.normal(0, 0.3, 2), random.uniform(0, 4)]

    bounds = [(0, 2), (-2, 2), (0, 1), ANY, ANY, ANY, shape_bounds]
    return Problem(lambda p: shift + _garch_midas(scaled, counted, lagged, p), start, bounds, _stationarity(7, 0))


@compiled
def _realized_garch(returns, logs, p):
    mu, omega, alpha, persistence, xi, delta, eta1, eta2, sigma = p
    state = total = 0.0
    for day in range(len(returns)):
        z = (returns[day] - mu) * math.exp(-state / 2)
        total += state + z**2 + ((logs[day] - xi - delta * state - eta1 * z - eta2 * (z**2 - 1)) / sigma) ** 2
        state = omega + alpha * logs[day] + (persistence - alpha * delta) * state
    return total / 2 + len(returns) * (LOG_TWO_PI + math.log(sigma))


def realized_garch(returns, rv):
    scaled, logs, shift = returns / returns.std(), np.log(rv / returns.var()), len(rv) * math.log(returns.std())

    def start(random, beta):
        alpha = (1 - beta) * random.uniform(0.3, 0.98)
        return [scaled.mean(), -alpha * logs.mean(), alpha, alpha + beta, logs.mean(), 1, 0, 0.05, 0.7 * logs.std()]

    bounds = [(-5, 5), ANY, (0, 5), (0, STATIONARY), ANY, (0.05, 5), ANY, ANY, (1e-3, 50)]
    return Problem(lambda p: shift + _realized_garch(scaled, logs, p), start, bounds)


@compiled
def _recursion(form, observed, inputs, first, p):
    """The quasi-likelihood from day `first`. Forms 0 to 3 have the variance, its root, and twice its log as state."""
    state, total = 0.0 if form == 3 else inputs.mean(), 0.0
    for day in range(len(inputs)):
        fitted = state if form == 0 else state**2 if form == 1 else math.exp(state)
        if day >= first:
            total += LOG_TWO_PI + math.log(fitted) + observed[day] / fitted
        state = p[0] + p[1] * inputs[day] / (math.sqrt(fitted) if form == 3 else 1) + p[2] * state
    return total / 2


def recursion(name, observed, rv, first, stationary=False):
    """`mvar`, `mvol`, `mlog` or `mexp` of order (1, 1). With squared returns as `observed`, `mvar` is HEAVY's first."""
    form, shift = ["mvar", "mvol", "mlog", "mexp"].index(name), (len(rv) - first) * math.log(observed.mean()) / 2
    observed, rv = observed / observed.mean(), rv / rv.mean()
    inputs = np.log(rv) if form == 2 else np.sqrt(rv) if form else rv

    def start(random, beta):
        alpha = (1 - beta) * random.uniform(0.05, 0.98)
        return [(form < 2) * (1 - beta) - alpha * inputs.mean(), alpha, beta]

    bounds = [*([(1e-8, np.inf), (0, np.inf)] if form < 2 else [ANY, ANY]), (0, STATIONARY)]
    rows = [([0, 1, 1], STATIONARY)] * stationary
    return Problem(lambda p: shift + _recursion(form, observed, inputs, first, p), start, bounds, rows)


def midas(rv, shape_bounds, lags=132, horizon=22):
    """A point is theta and log w2."""
    centred, view = rv - rv.mean(), np.lib.stride_tricks.sliding_window_view
    lagged, target = view(centred[:-horizon], lags)[:, ::-1].copy(), view(centred[lags:], horizon).mean(axis=1)
    decay = 1 - np.arange(lags) / lags

    def value(p):
        weights = decay ** (math.exp(p[1]) - 1)
        squares = np.mean((target - p[0] * (lagged @ weights) / weights.sum()) ** 2)
        return len(target) * (LOG_TWO_PI + 1 + math.log(squares)) / 2

    return Problem(value, lambda random, _: [random.uniform(-1, 1), random.uniform(*shape_bounds)], [ANY, shape_bounds])
