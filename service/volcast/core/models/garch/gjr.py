"""GARCH(1,1) and GJR-GARCH (Glosten, Jagannathan and Runkle, 1993), alone or pooled (Conrad, Kleen and Lönn, 2023).

``h[t] = omega + (alpha + gamma 1{e[t-1] < 0}) e[t-1]^2 + beta h[t-1]``, with ``e = r - mu`` and ``h[1]`` the window's
variance. Under variance targeting, mu is the window's mean and ``omega = (1 - alpha - kappa gamma - beta) h[1]``,
where ``kappa = E[z^2 1{z < 0}]`` is one half for a symmetric distribution.

The commonest options run on the vector kernels, and the others through `Specification`.
"""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from volcast.core.base.arrays import FloatArray
from volcast.core.data.panel import PERCENT
from volcast.core.data.windows import Windows
from volcast.core.estimation.criteria import LOG_TWO_PI
from volcast.core.estimation.likelihood import Likelihood, Restriction, Terms
from volcast.core.estimation.optimiser import Constraints, Optimum, minimise
from volcast.core.estimation.restarts import challenge
from volcast.core.estimation.standard_errors import likelihood_covariance
from volcast.core.models.base import Describe, Description, Fits, Sample, mean_decay
from volcast.core.models.distributions import DISTRIBUTIONS
from volcast.core.models.garch.free import FreeGarch
from volcast.core.models.garch.power import Gjr
from volcast.core.models.garch.recursion import Residuals
from volcast.core.models.garch.scout import scout
from volcast.core.models.garch.specification import Specification
from volcast.core.models.garch.starts import LEAST_OMEGA, MAX_PERSISTENCE, ladder, same_dynamics
from volcast.core.models.garch.targeted_model import TargetedModel
from volcast.core.models.options import ArLags, Backcast, Diagnostics, DistributionOption, Order, added
from volcast.core.models.runaway import flag_runaways

_FULL = ("mu", "omega", "alpha", "gamma", "beta", "nu")
_PERSISTENCE = {"alpha": 1.0, "gamma": 0.5, "beta": 1.0}
# The kernel takes 1 / nu, in which the likelihood is far closer to quadratic.
_BOUNDS = {"mu": (-5.0, 5.0), "omega": (LEAST_OMEGA, 20.0), "gamma": (-np.inf, np.inf), "nu": (1 / 500, 1 / 2.05)}
_TYPICAL = {"mu": 0.0, "omega": 0.03, "alpha": 0.04, "gamma": 0.08, "beta": 0.89, "nu": 1 / 6}
# Of the targeted fit's gain over a constant variance, divided by the kurtosis. No second optimum was seen above 15.
_STRONG_EVIDENCE = 30.0
_WEAK_EVIDENCE = 4.0
# By targeting. A t discounts outliers and so has fewer optima: unless the evidence is weak, these rungs find them.
_RUNGS_UNDER_T = {True: [1, 4, 8, 9], False: [0, 7, 9, 10]}


class _Returns(TargetedModel):
    family = "garch"

    @property
    @abstractmethod
    def specification(self) -> Specification: ...

    def with_diagnostics(self, sample: Sample, describe: Describe, full: FloatArray) -> Describe:
        """For a fit by a vector kernel. `full[case]` is mu, omega, alpha, gamma and beta on standardised returns."""
        if not self.specification.diagnostics:
            return describe
        free = Specification(Gjr(backcast=False), DISTRIBUTIONS["normal"], diagnostics=True)
        problem = free.problem(sample.windows, sample.windows.mean, sample.windows.variance)

        def described(case: int, slot: int) -> Description:
            own, (mu, omega, alpha, gamma, beta) = describe(case, slot), full[case, :5]
            point, unit = np.array([mu, omega, alpha, alpha + gamma, beta]), sample.windows.variance[case]
            return replace(own, details=free.details(sample, problem, case, point, unit) | own.details)

        return described

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        full = _restriction(fits.names).expand(fits.estimates[:, 0])
        return self.with_diagnostics(sample, super().describe(sample, fits), full)


class PanelGarch(_Returns):
    pooled_names = ("panel_gjr_garch",)
    summaries: ClassVar = {"panel_gjr_garch": "GJR-GARCH with one alpha, gamma and beta for the pool"}

    name: Literal["panel_gjr_garch"]
    distribution: DistributionOption = added("normal")
    diagnostics: Diagnostics = added(False)

    @property
    def specification(self) -> Specification:
        recursion, distribution = Gjr(targeted=True, backcast=False), DISTRIBUTIONS[self.distribution]
        return Specification(recursion, distribution, targeted=True, pooled=True, diagnostics=self.diagnostics)

    @property
    def microseconds(self) -> float:
        return self.typical_microseconds if self.distribution == "normal" else 2000

    def fit(self, sample: Sample) -> Fits:
        return super().fit(sample) if self.distribution == "normal" else self.specification.fit(sample)

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        return (super().forecast if self.distribution == "normal" else self.specification.forecast)(sample, fits)

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        return (super().describe if self.distribution == "normal" else self.specification.describe)(sample, fits)


class Garch(_Returns):
    summaries: ClassVar = {"garch": "GARCH(1,1)", "gjr_garch": "GJR-GARCH(1,1): falls raise volatility more than rises"}

    name: Literal["garch", "gjr_garch"]
    variance_targeting: bool = Field(True, description="If false, `mu` and `omega` are estimated too.")
    distribution: DistributionOption = "normal"
    order: Order = added((1, 1))
    ar_lags: ArLags = added(0)
    backcast: Backcast = added(False)
    diagnostics: Diagnostics = added(False)

    @property
    def specification(self) -> Specification:
        targeted = self.variance_targeting
        recursion = Gjr(*self.order, asymmetric=self.asymmetric, targeted=targeted, backcast=self.backcast)
        return Specification(
            recursion, DISTRIBUTIONS[self.distribution], self.ar_lags, targeted, False, self.diagnostics
        )

    @property
    def _general(self) -> bool:
        return self.distribution not in ("normal", "t") or (self.order, self.ar_lags, self.backcast) != (
            (1, 1),
            0,
            False,
        )

    @property
    def _plain(self) -> bool:
        return self.variance_targeting and self.distribution == "normal"

    @property
    def microseconds(self) -> float:
        if self._general:
            return self.specification.microseconds
        return 700 if self.distribution == "t" else self.typical_microseconds * (1 if self._plain else 2)

    @property
    def copies_windows(self) -> bool:
        return self._general or not self._plain

    @property
    def _names(self) -> tuple[str, ...]:
        left_out = {"mu", "omega"} if self.variance_targeting else set()
        left_out |= (set() if self.asymmetric else {"gamma"}) | ({"nu"} if self.distribution != "t" else set())
        return tuple(name for name in _FULL if name not in left_out)

    def likelihood(self, windows: Windows) -> Likelihood:
        """On each window's returns, standardised to mean zero and variance one."""
        names, shocks = self._names, windows.standardised()

        def recursion(case: int, parameters: FloatArray) -> Terms:
            """Only the daily scores are read, for standard errors."""
            (mu, omega, alpha, gamma, beta), distribution = parameters[:5], DISTRIBUTIONS[self.distribution]
            days = len(shocks[case])
            residuals = Residuals(shocks[case][None] - mu, np.ones((1, 1, days)), np.array([days]), np.ones(1))
            filtered = Gjr(backcast=False).filter(residuals, np.array([[omega, alpha, alpha + gamma, beta, 2.0]]))
            scores = filtered.scores(distribution, parameters[None, 5:])
            scores[2] += scores[3]
            scores[5] = scores[-1] * len(distribution.names)
            return math.nan, scores[:6], scores[:6]

        constraints = Constraints.of(
            [_BOUNDS.get(name, (0.0, np.inf)) for name in names],
            ([_PERSISTENCE.get(name, 0.0) for name in names], MAX_PERSISTENCE),
            *([([-float(name in ("alpha", "gamma")) for name in names], 0.0)] if "gamma" in names else []),
        )
        together = FreeGarch(shocks)
        sums = together.student if self.distribution == "t" else together.normal
        return Likelihood(recursion, constraints, self._restriction, sums)

    @property
    def _restriction(self) -> Restriction:
        return _restriction(self._names)

    def fit(self, sample: Sample) -> Fits:
        if self._general:
            return self.specification.fit(sample)
        if self._plain:
            return super().fit(sample)
        windows = sample.windows
        optimum = self._fit_student(sample) if self.distribution == "t" else self._fit_free(windows)
        log_likelihood = -optimum.value - windows.length * np.log(windows.variance) / 2
        estimates = self._convert(optimum.parameters, windows, to_natural=True)
        return Fits.single(self._names, estimates, log_likelihood, windows.length, optimum.converged)

    def _fit_free(self, windows: Windows) -> Optimum:
        likelihood, names = self.likelihood(windows), self._names
        own = (windows.values, windows.start, windows.length, windows.mean, 1 / np.sqrt(windows.variance))
        peaks = scout(*own, self.asymmetric, free=True)
        alpha, gamma, beta, excess, mu = peaks.points.T
        omega = excess + (1 - alpha - gamma / 2 - beta)
        start = np.column_stack([mu, omega, alpha, *[gamma] * self.asymmetric, beta])
        limits = likelihood.constraints
        settled = minimise(likelihood, np.clip(start, limits.lower, limits.upper), limits)
        rungs = ladder(names, free_level=True)
        return challenge(likelihood, settled, rungs, limits, same_dynamics(names), peaks.in_doubt(settled))

    def _fit_student(self, sample: Sample) -> Optimum:
        """From the targeted normal optimum and from where most stocks end up, and then from further starts."""
        windows, targeted = sample.windows, super().fit(sample)
        first = dict(zip(targeted.names, targeted.estimates[:, 0].T, strict=True))
        first["omega"] = np.maximum(1 - sum(_PERSISTENCE[name] * first[name] for name in targeted.names), 1e-4)
        starts = np.tile([_TYPICAL[name] for name in self._names], (len(sample), 2, 1))
        for position, name in enumerate(self._names):
            starts[:, 0, position] = first.get(name, _TYPICAL[name])
        likelihood = self.likelihood(windows)
        optimum = likelihood.maximise(starts)
        rungs, near = ladder(self._names, free_level=not self.variance_targeting), same_dynamics(self._names)
        gain = targeted.log_likelihood[:, 0] + windows.length * (LOG_TWO_PI + 1 + np.log(windows.variance)) / 2
        evidence = gain / [np.mean(np.square(shocks**2)) for shocks in windows.standardised()]
        usual = _RUNGS_UNDER_T[self.variance_targeting]
        for others, limit in ((rungs[usual], _STRONG_EVIDENCE), (np.delete(rungs, usual, axis=0), _WEAK_EVIDENCE)):
            optimum = challenge(likelihood, optimum, others, likelihood.constraints, near, evidence < limit)
        return optimum

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        if self._general:
            return self.specification.forecast(sample, fits)
        if self._plain:
            return super().forecast(sample, fits)
        windows = sample.windows
        full = self._restriction.expand(self._convert(fits.estimates[:, 0], windows, to_natural=False))
        one_step = FreeGarch(windows.standardised()).run(np.arange(len(windows)), full)[3]
        persistence = full[:, 2] + full[:, 3] / 2 + full[:, 4]
        long_run = (full[:, 1] / (1 - persistence))[:, None]
        decay = mean_decay(persistence, sample.horizons)
        variance = windows.variance[:, None] * (long_run * (1 - decay) + one_step[:, None] * decay)
        return flag_runaways(sample, variance, windows.variance * one_step, windows.variance)

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        if self._general:
            return self.specification.describe(sample, fits)
        if self._plain:
            return super().describe(sample, fits)
        windows, likelihood = sample.windows, self.likelihood(sample.windows)
        standard = self._convert(fits.estimates[:, 0], windows, to_natural=False)

        def describe(case: int, slot: int) -> Description:
            _, omega, alpha, gamma, beta, inverse_nu = self._restriction.expand(standard[case])
            variance, persistence = windows.variance[case], alpha + gamma / 2 + beta
            units = {"mu": math.sqrt(variance), "omega": variance, "nu": -1 / max(inverse_nu, 1e-9) ** 2}
            covariance = likelihood_covariance(likelihood, case, standard[case])
            return Description(
                covariance.transformed(np.array([units.get(name, 1.0) for name in self._names])),
                persistence,
                details={"long_run_variance": variance * omega / (1 - persistence) / PERCENT**2},
            )

        return self.with_diagnostics(sample, describe, self._restriction.expand(standard))

    def _convert(self, parameters: FloatArray, windows: Windows, to_natural: bool) -> FloatArray:
        """Between the kernel's parameters and those for percent returns."""
        converted = parameters.copy()
        if not self.variance_targeting:
            shift = np.stack([windows.mean, np.zeros(len(windows))], axis=1)
            gain = np.stack([np.sqrt(windows.variance), windows.variance], axis=1)
            converted[:, :2] = shift + gain * parameters[:, :2] if to_natural else (parameters[:, :2] - shift) / gain
        if self.distribution == "t":
            converted[:, -1] = 1 / parameters[:, -1]
        return converted


def _restriction(names: tuple[str, ...]) -> Restriction:
    return Restriction.of(_FULL, names, {"omega": (1.0, {name: -weight for name, weight in _PERSISTENCE.items()})})
