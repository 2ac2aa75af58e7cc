"""Log-linear Realized GARCH (Hansen, Huang and Shek, 2012), as in Kleen (2020, section 1.6.7).

``r[t] = mu + sqrt(h[t]) z[t]``, ``log h[t] = omega + alpha log RV[t-1] + beta log h[t-1]``, and
``log RV[t] = xi + delta log h[t] + eta1 z[t] + eta2 (z[t]^2 - 1) + u[t]``, with u normal and independent of z.
"""

import math
from typing import Any, ClassVar, Literal

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import kernel
from volcast.core.estimation.criteria import LOG_TWO_PI, MeanCorrection
from volcast.core.estimation.likelihood import Likelihood, Terms
from volcast.core.estimation.optimiser import Constraints
from volcast.core.estimation.restarts import challenge
from volcast.core.estimation.standard_errors import likelihood_covariance
from volcast.core.models.base import Describe, Description, Fits, Sample, last_day
from volcast.core.models.distributions import DISTRIBUTIONS
from volcast.core.models.distributions.base import LARGEST_SHOCK, NODES, Distribution
from volcast.core.models.distributions.likelihood import Filtered, jacobians
from volcast.core.models.distributions.single import Shaped
from volcast.core.models.garch.starts import MEASURED, same_dynamics
from volcast.core.models.garch.targeted import MAX_PERSISTENCE
from volcast.core.models.options import Diagnostics, DistributionOption, added
from volcast.core.models.realized.measured import MeasuredModel, Paired
from volcast.core.models.residuals import fit_diagnostics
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
    distribution: DistributionOption = added("normal")
    mean_correction: MeanCorrection = added(True)
    diagnostics: Diagnostics = added(False)

    @property
    def microseconds(self) -> float:
        return self.typical_microseconds * (1 if self.distribution == "normal" else 4)

    def fit(self, sample: Sample) -> Fits:
        distribution = DISTRIBUTIONS[self.distribution]
        fits, noisy = Fits.blank((*_NAMES, *distribution.names), len(sample)), sample.noisy
        for case, pair in self.paired(sample, floored=True).items():
            logs, alpha = np.log(pair.measure), 0.05 if noisy[case] else 0.3
            start = [0, -alpha * logs.mean(), alpha, 0.95, logs.mean(), 1, 0, 0.05, max(0.8 * logs.std(), 0.01)]
            others = np.tile(start, (len(_OTHERS), 1))
            others[:, 1:4] = np.column_stack([-_OTHERS[:, 0] * logs.mean(), _OTHERS[:, 0], _OTHERS.sum(axis=1)])
            own = likelihood(pair)
            optimum = challenge(own, own.maximise(np.array([[start]])), others, _CONSTRAINTS, same_dynamics(_NAMES))
            if distribution.names:
                optimum = shaped(pair, distribution).maximise(np.vstack([optimum.parameters, others]))
            value = -optimum.value[0] - len(logs) * math.log(pair.variance) / 2
            fits.set(case, self._natural(optimum.parameters, pair)[0], value, len(logs), optimum.converged[0])
        return fits

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        """The log variance is an AR(1), so the means of the exponentials of its shocks multiply."""
        paths, level = np.full((len(sample), last_day(sample.horizons)), np.nan), np.ones(len(sample))
        for case, pair in self.paired(sample, floored=True).items():
            point = self._standard(fits.estimates[case, 0], pair)
            _, omega, alpha, persistence, xi = point[:5]
            decay = persistence ** np.arange(paths.shape[1])
            steps = decay * (omega + alpha * xi)
            if self.mean_correction:
                steps += self._log_means(alpha * decay, point)
            one_step = _terms(pair.returns, np.log(pair.measure), point)[3][-1]
            paths[case] = pair.variance * np.exp(decay * one_step + np.append(0, np.cumsum(steps[:-1])))
            level[case] = pair.variance
        return judged_means(sample, paths, level)

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        pairs, distribution = self.paired(sample, floored=True), DISTRIBUTIONS[self.distribution]

        def describe(case: int, slot: int) -> Description:
            pair = pairs[case]
            point = self._standard(fits.estimates[case, 0], pair)
            if distribution.names:
                covariance = shaped(pair, distribution).covariance(point)
            else:
                covariance = likelihood_covariance(likelihood(pair), 0, point)
            jacobian = jacobians(lambda points: self._natural(points, pair), point[None], 1e-5)[0]
            details = _diagnostics(sample, case, pair, point) if self.diagnostics else {}
            return Description(covariance.transformed(jacobian), point[3], details=details)

        return describe

    def _log_means(self, weights: FloatArray, point: FloatArray) -> FloatArray:
        """``log E[exp(w (eta1 z + eta2 (z^2 - 1) + u))]`` for each of `weights`."""
        eta1, eta2, sigma = point[6:9]
        if self.distribution == "normal":
            room = 1 - 2 * weights * eta2
            logs = np.log(np.where(room > 0, room, np.nan))
            return np.asarray(weights**2 * (sigma**2 + eta1**2 / room) / 2 - weights * eta2 - logs / 2)
        capped = np.clip(NODES, -LARGEST_SHOCK, LARGEST_SHOCK)
        exponents = np.outer(weights, eta1 * capped + eta2 * (capped**2 - 1))
        of_z = DISTRIBUTIONS[self.distribution].log_mean_exponential(exponents[None], point[None, 9:])[0]
        return np.asarray(of_z + (weights * sigma) ** 2 / 2)

    def _natural(self, points: FloatArray, pair: Paired) -> FloatArray:
        shapes = DISTRIBUTIONS[self.distribution].natural(points[:, 9:])
        return np.hstack([[_natural(point, pair) for point in points[:, :9]], shapes])

    def _standard(self, estimates: FloatArray, pair: Paired) -> FloatArray:
        return np.append(_standard(estimates[:9], pair), DISTRIBUTIONS[self.distribution].natural(estimates[None, 9:]))


def likelihood(pair: Paired) -> Likelihood:
    logs = np.log(pair.measure)
    return Likelihood(lambda _, parameters: _terms(pair.returns, logs, parameters)[:3], _CONSTRAINTS)


def shaped(pair: Paired, distribution: Distribution) -> Shaped:
    """The measurement equation's terms are the kernel's, less those of the returns under the normal."""
    logs, days = np.log(pair.measure), len(pair.returns)

    def parts(parameters: FloatArray) -> tuple[Filtered, Terms]:
        value, scores, root, states = _terms(pair.returns, logs, parameters)
        filtered = Filtered.single(pair.returns - parameters[0], np.exp(states), math.sqrt(2) * root[:, : 2 * days : 2])
        value -= (states[:-1].sum() + np.sum(filtered.shocks**2) + days * LOG_TWO_PI) / 2
        return filtered, (
            value,
            scores - filtered.scores(DISTRIBUTIONS["normal"], np.empty((1, 0))),
            root[:, 1::2].copy(),
        )

    return Shaped(distribution, _CONSTRAINTS, parts)


def _diagnostics(sample: Sample, case: int, pair: Paired, point: FloatArray) -> dict[str, Any]:
    mu, omega, alpha, persistence, xi, _, eta1, eta2 = point[:8]
    states, deviation = _terms(pair.returns, np.log(pair.measure), point)[3][:-1], math.sqrt(pair.variance)

    def response(news: FloatArray) -> FloatArray:
        """Through the measure that such a return would typically bring."""
        z = news / deviation * math.exp(-states[-1] / 2)
        return pair.variance * np.exp(omega + persistence * states[-1] + alpha * (xi + eta1 * z + eta2 * (z**2 - 1)))

    residuals = deviation * (pair.returns - mu)
    return fit_diagnostics(sample, case, pair.days, residuals, pair.variance * np.exp(states), response)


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
) -> tuple[float, FloatArray, FloatArray, FloatArray]:
    """The terms of one pass from ``log h = 0``, and log h on each day and the next.

    `state` is log h and `d_state` its derivatives. `d_u` holds those of the measurement error at a given state.
    """
    mu, omega, alpha, xi, delta = parameters[0], parameters[1], parameters[2], parameters[4], parameters[5]
    beta, eta1, eta2, sigma = parameters[3] - alpha * delta, parameters[6], parameters[7], parameters[8]
    days = len(returns)
    # Two columns a day, for the return and for the measure, and one each for the mean and for sigma.
    scores, root = np.empty((9, days)), np.zeros((9, 2 * days + 2))
    d_state, d_u, states = np.zeros(9), np.zeros(9), np.zeros(days + 1)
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
        state = states[day + 1] = omega + alpha * logs[day] + beta * state
    root[0, 2 * days], root[8, 2 * days + 1] = math.sqrt(mean_information), math.sqrt(2 * days) / sigma
    return total / 2 + days * (LOG_TWO_PI + math.log(sigma)), scores, root, states
