"""Log-linear Realized GARCH (Hansen, Huang and Shek, 2012), as in Kleen (2020, section 1.6.7).

``r[t] = mu + sqrt(h[t]) z[t]``, ``log h[t] = omega + alpha log RV[t-1] + beta log h[t-1]``, and
``log RV[t] = xi + delta log h[t] + eta1 z[t] + eta2 (z[t]^2 - 1) + u[t]``, with z and u normal and independent.
"""

import math
from typing import ClassVar, Literal

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import kernel
from volcast.core.estimation.criteria import LOG_TWO_PI
from volcast.core.estimation.likelihood import Likelihood
from volcast.core.estimation.optimiser import Constraints
from volcast.core.estimation.restarts import challenge
from volcast.core.estimation.standard_errors import likelihood_covariance
from volcast.core.models.base import Describe, Description, Fits, Sample, last_day
from volcast.core.models.garch.starts import MEASURED, same_dynamics
from volcast.core.models.garch.targeted import MAX_PERSISTENCE
from volcast.core.models.realized.measured import MeasuredModel, Paired
from volcast.core.models.runaway import judged_means

# The kernel takes the persistence, beta + alpha delta, in beta's place, so that stationarity is a plain bound.
_NAMES = ("mu", "omega", "alpha", "beta", "xi", "delta", "eta1", "eta2", "sigma_u")
_ANY = (-np.inf, np.inf)
_CONSTRAINTS = Constraints.of([(-5, 5), _ANY, (0, 5), (0, MAX_PERSISTENCE), _ANY, (0.05, 5), _ANY, _ANY, (1e-3, 50)])
_OTHERS = MEASURED[[0, 2, 4]]


class RealizedGarch(MeasuredModel):
    family = "realized_garch"
    typical_microseconds = 6000
    summaries: ClassVar = {"realized_garch": "GARCH in logs driven by realized variance, with its measurement equation"}

    name: Literal["realized_garch"]

    def fit(self, sample: Sample) -> Fits:
        fits, noisy = Fits.blank(_NAMES, len(sample)), sample.noisy
        for case, pair in self.paired(sample, floored=True).items():
            logs, alpha = np.log(pair.measure), 0.05 if noisy[case] else 0.3
            start = [0, -alpha * logs.mean(), alpha, 0.95, logs.mean(), 1, 0, 0.05, max(0.8 * logs.std(), 0.01)]
            others = np.tile(start, (len(_OTHERS), 1))
            others[:, 1:4] = np.column_stack([-_OTHERS[:, 0] * logs.mean(), _OTHERS[:, 0], _OTHERS.sum(axis=1)])
            own = likelihood(pair)
            optimum = challenge(own, own.maximise(np.array([[start]])), others, _CONSTRAINTS, same_dynamics(_NAMES))
            value = -optimum.value[0] - len(logs) * math.log(pair.variance) / 2
            fits.set(case, _natural(optimum.parameters[0], pair), value, len(logs), optimum.converged[0])
        return fits

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        """In closed form: the log variance is an AR(1) whose shocks have a known moment generating function."""
        paths, level = np.full((len(sample), last_day(sample.horizons)), np.nan), np.ones(len(sample))
        for case, pair in self.paired(sample, floored=True).items():
            parameters = _standard(fits.estimates[case, 0], pair)
            _, omega, alpha, persistence, xi, _, eta1, eta2, sigma = parameters
            decay = persistence ** np.arange(paths.shape[1])
            room = 1 - 2 * alpha * decay * eta2
            shocks = (alpha * decay) ** 2 * (sigma**2 + eta1**2 / room) / 2 - alpha * decay * eta2
            steps = decay * (omega + alpha * xi) + shocks - np.log(np.where(room > 0, room, np.nan)) / 2
            one_step = _terms(pair.returns, np.log(pair.measure), parameters)[3]
            paths[case] = pair.variance * np.exp(decay * one_step + np.append(0, np.cumsum(steps[:-1])))
            level[case] = pair.variance
        return judged_means(sample, paths, level)

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        pairs = self.paired(sample, floored=True)

        def describe(case: int, slot: int) -> Description:
            pair = pairs[case]
            point = _standard(fits.estimates[case, 0], pair)
            # The map is quadratic, so central differences are exact.
            jacobian = (
                np.array([_natural(point + s, pair) - _natural(point - s, pair) for s in np.eye(len(point))]).T / 2
            )
            return Description(likelihood_covariance(likelihood(pair), 0, point).transformed(jacobian), point[3])

        return describe


def likelihood(pair: Paired) -> Likelihood:
    logs = np.log(pair.measure)
    return Likelihood(lambda _, parameters: _terms(pair.returns, logs, parameters)[:3], _CONSTRAINTS)


def _natural(standard: FloatArray, pair: Paired) -> FloatArray:
    mu, omega, alpha, persistence, xi, delta = standard[:6]
    beta, level = persistence - alpha * delta, math.log(pair.variance)
    mu, omega = pair.mean + math.sqrt(pair.variance) * mu, omega + level * (1 - alpha - beta)
    return np.array([mu, omega, alpha, beta, xi + level * (1 - delta), *standard[5:]])


def _standard(natural: FloatArray, pair: Paired) -> FloatArray:
    mu, omega, alpha, beta, xi, delta = natural[:6]
    level = math.log(pair.variance)
    mu, omega = (mu - pair.mean) / math.sqrt(pair.variance), omega - level * (1 - alpha - beta)
    return np.array([mu, omega, alpha, beta + alpha * delta, xi - level * (1 - delta), *natural[5:]])


@kernel
def _terms(
    returns: FloatArray, logs: FloatArray, parameters: FloatArray
) -> tuple[float, FloatArray, FloatArray, float]:
    """The terms of one pass from ``log h = 0``, and the one-step log variance.

    `state` is log h and `d_state` its derivatives. `d_u` holds those of the measurement error at a given state.
    """
    mu, omega, alpha, xi, delta = parameters[0], parameters[1], parameters[2], parameters[4], parameters[5]
    beta, eta1, eta2, sigma = parameters[3] - alpha * delta, parameters[6], parameters[7], parameters[8]
    days = len(returns)
    # Two columns a day, for the return and for the measure, and one each for the mean and for sigma.
    scores, root = np.empty((9, days)), np.zeros((9, 2 * days + 2))
    d_state, d_u = np.zeros(9), np.zeros(9)
    state = total = mean_information = 0.0
    for day in range(days):
        inverse = math.exp(-state / 2)
        z = (returns[day] - mu) * inverse
        u = (logs[day] - xi - delta * state - eta1 * z - eta2 * (z * z - 1)) / sigma
        total += state + z * z + u * u
        mean_information += inverse * inverse
        through_z = eta1 + 2 * eta2 * z
        d_u[0], d_u[4], d_u[5], d_u[6], d_u[7] = through_z * inverse, -1.0, -state, -z, 1 - z * z
        for i in range(9):
            derivative = (d_u[i] + (through_z * z / 2 - delta) * d_state[i]) / sigma
            root[i, 2 * day], root[i, 2 * day + 1] = math.sqrt(0.5) * d_state[i], derivative
            scores[i, day] = (1 - z * z) * d_state[i] / 2 + u * derivative
        scores[0, day] -= z * inverse
        scores[8, day] = (1 - u * u) / sigma

        d_state[1] = beta * d_state[1] + 1
        d_state[2] = beta * d_state[2] + logs[day] - delta * state
        d_state[3] = beta * d_state[3] + state
        d_state[5] = beta * d_state[5] - alpha * state
        state = omega + alpha * logs[day] + beta * state
    root[0, 2 * days], root[8, 2 * days + 1] = math.sqrt(mean_information), math.sqrt(2 * days) / sigma
    return total / 2 + days * (LOG_TWO_PI + math.log(sigma)), scores, root, state
