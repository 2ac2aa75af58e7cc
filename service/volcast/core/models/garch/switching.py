"""Markov-switching GARCH with two regimes (Haas, Mittnik and Paolella, 2004), as in Kleen (2020, section 1.6.7).

Each regime k runs its own ``h_k[t] = omega_k + (alpha_k + gamma_k 1{e < 0}) e[t-1]^2 + beta_k h_k[t-1]`` on the
demeaned returns, from their variance, and a Markov chain picks the one that generates the day's return.
The kernel here is that of the normal distribution.
"""

import math
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.calendar import iso_dates
from volcast.core.base.compiled import kernel
from volcast.core.data.windows import Windows
from volcast.core.estimation.criteria import LOG_TWO_PI, sum_of_logs
from volcast.core.estimation.likelihood import Likelihood, Restriction
from volcast.core.estimation.optimiser import Constraints
from volcast.core.estimation.restarts import challenge
from volcast.core.estimation.standard_errors import likelihood_covariance
from volcast.core.models.base import Describe, Description, Fits, Model, Sample, last_day
from volcast.core.models.distributions import DISTRIBUTIONS
from volcast.core.models.distributions.base import Distribution
from volcast.core.models.distributions.likelihood import jacobians
from volcast.core.models.garch.shaped_regimes import ShapedRegimes
from volcast.core.models.garch.targeted import MAX_PERSISTENCE
from volcast.core.models.options import DistributionOption, added
from volcast.core.models.runaway import judged_means

_FULL = ("omega1", "alpha1", "gamma1", "beta1", "omega2", "alpha2", "gamma2", "beta2", "p11", "p22")
_SHARED = ("alpha", "gamma", "beta")
_NAMES = {
    "ms_garch_tvi": ("omega1", "omega2", *_SHARED, "p11", "p22"),
    "ms_garch_tvc": tuple(name for name in _FULL if name != "gamma2"),
}
# omega is kept off zero: a regime could otherwise collapse onto repeated returns, with an unbounded likelihood.
_BOUNDS = {"omega": (1e-4, 100.0), "gamma": (-np.inf, np.inf), "p": (1e-4, 1 - 1e-4)}
_STARTS = {
    # Rare wild days; a broader mixture; long calm and stormy spells.
    "ms_garch_tvi": [
        [0.01, 0.30, 0.02, 0.08, 0.90, 0.96, 0.10],
        [0.02, 0.25, 0.04, 0.08, 0.80, 0.80, 0.40],
        [0.08, 0.40, 0.04, 0.10, 0.70, 0.99, 0.98],
    ],
    "ms_garch_tvc": [
        [0.01, 0.02, 0.07, 0.91, 1.00, 0.40, 0.50, 0.95, 0.10],
        [0.02, 0.02, 0.08, 0.80, 0.10, 0.12, 0.85, 0.70, 0.50],
        [0.06, 0.02, 0.15, 0.75, 0.10, 0.08, 0.87, 0.99, 0.98],
    ],
}
# The likelihood has many optima. These starts found most of those that the first three missed on real windows.
_CHALLENGERS = {
    "ms_garch_tvi": [
        [0.015, 0.23, 0.036, -0.032, 0.950, 0.95, 0.80],
        [0.450, 6.75, 0.180, -0.160, 0.000, 0.995, 0.99],
        [0.300, 4.00, 0.100, 0.100, 0.300, 0.97, 0.05],
        [0.001, 0.05, 0.002, 0.010, 0.985, 0.97, 0.05],
        [0.004, 0.03, 0.010, 0.040, 0.950, 0.995, 0.99],
    ],
    "ms_garch_tvc": [
        [0.015, 0.036, -0.032, 0.95, 5.400, 0.100, 0.00, 0.995, 0.99],
        [0.002, 0.040, 0.000, 0.95, 0.270, 0.005, 0.95, 0.30, 0.80],
        [0.020, 0.160, 0.000, 0.80, 0.010, 0.005, 0.99, 0.30, 0.80],
        [0.003, 0.016, 0.128, 0.90, 0.090, 0.005, 0.95, 0.30, 0.80],
        [0.003, 0.144, -0.128, 0.90, 3.000, 0.500, 0.00, 0.30, 0.80],
        [0.100, 0.800, 0.000, 0.00, 0.010, 0.005, 0.99, 0.95, 0.80],
        [0.006, 0.288, -0.256, 0.80, 0.018, 0.001, 0.99, 0.80, 0.97],
        [0.007, 0.001, 0.008, 0.95, 5.400, 0.100, 0.00, 0.95, 0.80],
        [0.020, 0.032, 0.256, 0.80, 0.014, 0.005, 0.95, 0.995, 0.99],
        [0.015, 0.004, 0.032, 0.95, 0.030, 0.045, 0.95, 0.50, 0.30],
        [0.090, 0.004, 0.032, 0.80, 0.600, 0.900, 0.00, 0.50, 0.30],
        [0.001, 0.004, -0.003, 0.995, 0.008, 0.025, 0.95, 0.85, 0.20],
        [0.300, 0.400, 0.000, 0.00, 0.030, 0.005, 0.99, 0.50, 0.30],
        [0.018, 0.144, -0.128, 0.80, 1.800, 0.100, 0.00, 0.30, 0.80],
        [0.002, 0.003, 0.026, 0.98, 0.030, 0.100, 0.80, 0.95, 0.80],
        [0.018, 0.080, 0.000, 0.80, 0.002, 0.009, 0.99, 0.95, 0.80],
    ],
}
_HOPELESS = 10.0  # Wider than for a GARCH, since a mixture's quadratic model sees less far.


class MarkovSwitchingGarch(Model):
    family = "ms_garch"
    typical_microseconds = 40000
    summaries: ClassVar = {
        "ms_garch_tvi": "GJR-GARCH whose intercept switches between two regimes",
        "ms_garch_tvc": "Switches between a GJR-GARCH and a GARCH, each with its own coefficients",
    }

    name: Literal["ms_garch_tvi", "ms_garch_tvc"]
    components: bool = Field(False, description="Whether a fit's `details` give the regime probability for every day.")
    distribution: DistributionOption = added("normal")

    @property
    def minimum(self) -> int:
        return 250

    @property
    def _restriction(self) -> Restriction:
        tied = {f"{name}{regime}": (0.0, {name: 1.0}) for name in _SHARED for regime in (1, 2)}
        return Restriction.of(_FULL, _NAMES[self.name], tied)

    @property
    def _names(self) -> tuple[str, ...]:
        return (*_NAMES[self.name], *DISTRIBUTIONS[self.distribution].names)

    def _constraints(self, distribution: Distribution) -> Constraints:
        matrix = np.pad(self._restriction.matrix, ((0, 0), (0, len(distribution.names))))
        rows = [([0, 1, 0.5, 1, 0, 0, 0, 0, 0, 0], MAX_PERSISTENCE), ([0, -1, -1, 0, 0, 0, 0, 0, 0, 0], 0.0)]
        # With shared coefficients, the order of the intercepts is what tells the regimes apart.
        ordered, second = ([1, 0, 0, 0, -1, 0, 0, 0, 0, 0], 0.0), ([0, 0, 0, 0, 0, 1, 0, 1, 0, 0], MAX_PERSISTENCE)
        rows.append(ordered if self.name == "ms_garch_tvi" else second)
        return Constraints.of(
            [*(_BOUNDS.get(name.rstrip("12"), (0.0, np.inf)) for name in _NAMES[self.name]), *distribution.bounds],
            *((list(np.array(row) @ matrix), limit) for row, limit in rows),
        )

    def _normal_likelihood(self, windows: Windows) -> Likelihood:
        """On each window's returns, standardised to mean zero and variance one."""
        shocks, constraints = windows.standardised(), self._constraints(DISTRIBUTIONS["normal"])
        return Likelihood(lambda case, parameters: _terms(shocks[case], parameters)[:3], constraints, self._restriction)

    @property
    def microseconds(self) -> float:
        return self.typical_microseconds * (1 if self.distribution == "normal" else 12)

    @property
    def _shaped(self) -> ShapedRegimes:
        return ShapedRegimes(_NAMES[self.name], self._restriction, DISTRIBUTIONS[self.distribution])

    def likelihood(self, windows: Windows) -> Likelihood:
        if self.distribution == "normal":
            return self._normal_likelihood(windows)
        shocks, shaped = windows.standardised(), self._shaped
        return Likelihood(lambda case, point: shaped.terms(shocks[case], point), self._constraints(shaped.distribution))

    def fit(self, sample: Sample) -> Fits:
        windows, others = sample.windows, np.array(_CHALLENGERS[self.name])
        likelihood, distribution = self._normal_likelihood(windows), DISTRIBUTIONS[self.distribution]
        starts = np.tile(_STARTS[self.name], (len(sample), 1, 1))
        held = likelihood.maximise(starts)
        optimum = challenge(likelihood, held, others, likelihood.constraints, _near, hopeless=_HOPELESS)
        if distribution.names:
            # Fat tails take over from a regime of rare wild days, so the normal's optimum is only one start of several.
            starts, others = (
                np.concatenate([own, np.tile(distribution.start, (*own.shape[:-1], 1))], axis=-1)
                for own in (np.hstack([optimum.parameters[:, None], starts]), others)
            )
            likelihood = self.likelihood(windows)
            held = likelihood.maximise(starts)
            optimum = challenge(likelihood, held, others, likelihood.constraints, _near, hopeless=_HOPELESS)
        value = -optimum.value - windows.length * np.log(windows.variance) / 2
        estimates = self._shaped.natural(optimum.parameters) if distribution.names else optimum.parameters
        return Fits.single(self._names, estimates * self._units(windows), value, windows.length, optimum.converged)

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        windows = sample.windows
        standard = fits.estimates[:, 0] / self._units(windows)
        paths = np.empty((len(sample), last_day(sample.horizons)))
        for case, shocks in enumerate(windows.standardised()):
            full, filtered, variances = self._filtered(shocks, standard[case])
            paths[case] = _expected_path(full, filtered[-1], variances, paths.shape[1])
        return windows.variance[:, None] * judged_means(sample, paths, np.ones(len(sample)))

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        windows = sample.windows
        likelihood, units, shocks = self.likelihood(windows), self._units(windows), windows.standardised()

        def describe(case: int, slot: int) -> Description:
            point = fits.estimates[case, 0] / units[case]
            full, filtered, _ = self._filtered(shocks[case], point)
            p11, p22 = full[8:]
            first = {
                "origin": filtered[-1],
                "next_day": 1 - p22 + filtered[-1] * (p11 + p22 - 1),
                "long_run": (1 - p22) / (2 - p11 - p22),
            }
            details: dict[str, Any] = {"regime_probabilities": {when: [p, 1 - p] for when, p in first.items()}}
            if self.components:
                dated = sample.batch.asset[sample.cases[case]] not in sample.batch.study.undated
                dates = iso_dates(windows.days[windows.span(case)]) if dated else None
                details["components"] = {"dates": dates, "regime_1_probability": filtered}
            if self.distribution == "normal":
                covariance = likelihood_covariance(likelihood, case, point).transformed(units[case])
            else:
                searched = self._shaped.searched(point[None])
                jacobian = units[case, :, None] * jacobians(self._shaped.natural, searched, 1e-6)[0]
                covariance = likelihood_covariance(likelihood, case, searched[0]).transformed(jacobian)
            return Description(
                covariance, float(np.abs(np.linalg.eigvals(_moment_map(full)[0])).max()), details=details
            )

        return describe

    def _filtered(self, shocks: FloatArray, standard: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The ten parameters, with each gamma times twice the negative shocks' share of the variance, as forecasts
        need it; each day's probability of regime 1; and the one-step variances.
        """
        shaped, (own, shapes) = self._shaped, np.split(standard, [len(_NAMES[self.name])])
        full, shapes = self._restriction.expand(own), shaped.distribution.natural(shapes[None])
        *_, filtered, variances = (
            shaped.filter(shocks, np.append(full, shapes)) if shapes.size else _terms(shocks, full)
        )
        full[[2, 6]] *= 2 * shaped.distribution.negative_share(shapes)
        return full, filtered, variances

    def _units(self, windows: Windows) -> FloatArray:
        return np.where([name.startswith("omega") for name in self._names], windows.variance[:, None], 1.0)


def _near(trial: FloatArray, optimum: FloatArray) -> BoolArray:
    return np.asarray((np.abs(trial - optimum) < 0.002 + 0.02 * np.abs(optimum)).all(axis=1))


def _moment_map(parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The matrix that moves ``E[h_k 1{regime = j}]``, flattened over (j, k), on by a day; and the chain's own."""
    _, alpha, gamma, beta = parameters[:8].reshape(2, 4).T
    p11, p22 = parameters[8:]
    chain = np.array([[p11, 1 - p22], [1 - p11, p22]])
    within = np.array([np.diag(beta) + np.outer(alpha + gamma / 2, regime) for regime in np.eye(2)])
    return np.einsum("ij,jkl->ikjl", chain, within).reshape(4, 4), chain


def _expected_path(parameters: FloatArray, filtered: float, variances: FloatArray, days: int) -> FloatArray:
    step, chain = _moment_map(parameters)
    probability = chain @ [filtered, 1 - filtered]
    moments, path = np.outer(probability, variances).ravel(), np.empty(days)
    for day in range(days):
        path[day] = moments[0] + moments[3]
        probability = chain @ probability
        moments = step @ moments + np.outer(probability, parameters[[0, 4]]).ravel()
    return path


@kernel
def _terms(shocks: FloatArray, parameters: FloatArray) -> tuple[float, FloatArray, FloatArray, FloatArray, FloatArray]:
    """Hamilton's filter: the terms of one pass, each day's probability of regime 1, and the two one-step variances.

    `prior` and `posterior` are that probability before and after the day's return. `d_prior` holds its derivatives,
    and `d_variance` those of each regime's variance in the regime's own four parameters.
    """
    p11, p22, days = parameters[8], parameters[9], len(shocks)
    scores, filtered = np.empty((10, days)), np.empty(days)
    variance, d_variance, d_prior = np.ones(2), np.zeros(10), np.zeros(10)
    prior = (1 - p22) / (2 - p11 - p22)
    d_prior[8], d_prior[9] = prior / (2 - p11 - p22), (prior - 1) / (2 - p11 - p22)
    total, mixtures = 0.0, np.empty(days)
    for day in range(days):
        square, inverse1, inverse2 = shocks[day] ** 2, 1 / variance[0], 1 / variance[1]
        # Densities are taken relative to the larger exponent, so that an outlier cannot underflow both.
        least, other = square * min(inverse1, inverse2), math.exp(-square * abs(inverse1 - inverse2) / 2)
        density1 = math.sqrt(inverse1) * (1.0 if inverse1 <= inverse2 else other)
        density2 = math.sqrt(inverse2) * (other if inverse1 <= inverse2 else 1.0)
        mixture = prior * density1 + (1 - prior) * density2
        posterior = filtered[day] = prior * density1 / mixture
        total, mixtures[day] = total + least / 2, mixture

        score1, score2 = (square * inverse1 - 1) * inverse1 / 2, (square * inverse2 - 1) * inverse2 / 2
        by_prior, of_odds = (density1 - density2) / mixture, density1 * density2 / (mixture * mixture)
        for i in range(10):
            change1, change2 = (score1 * d_variance[i], 0.0) if i < 4 else (0.0, score2 * d_variance[i])
            scores[i, day] = -(by_prior * d_prior[i] + posterior * change1 + (1 - posterior) * change2)
            d_prior[i] = (p11 + p22 - 1) * (of_odds * d_prior[i] + posterior * (1 - posterior) * (change1 - change2))
        d_prior[8] += posterior
        d_prior[9] += posterior - 1
        prior = 1 - p22 + posterior * (p11 + p22 - 1)

        negative = square if shocks[day] < 0 else 0.0
        for regime in range(2):
            at = 4 * regime
            beta = parameters[at + 3]
            d_variance[at] = beta * d_variance[at] + 1
            d_variance[at + 1] = beta * d_variance[at + 1] + square
            d_variance[at + 2] = beta * d_variance[at + 2] + negative
            d_variance[at + 3] = beta * d_variance[at + 3] + variance[regime]
            variance[regime] = (
                parameters[at] + parameters[at + 1] * square + parameters[at + 2] * negative + beta * variance[regime]
            )
    return total - sum_of_logs(mixtures) + days * LOG_TWO_PI / 2, scores, scores, filtered, variance
