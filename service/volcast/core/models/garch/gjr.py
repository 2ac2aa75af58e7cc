"""GARCH(1,1) and GJR-GARCH (Glosten, Jagannathan and Runkle, 1993), alone or pooled (Conrad, Kleen and Lönn, 2023).

``h[t] = omega + (alpha + gamma 1{e[t-1] < 0}) e[t-1]^2 + beta h[t-1]``, with ``e = r - mu`` and ``h[1]`` the window's
variance. Under variance targeting, mu is the window's mean and ``omega = (1 - alpha - gamma / 2 - beta) h[1]``.
"""

import math
from dataclasses import replace
from functools import cache
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import kernel
from volcast.core.data.panel import PERCENT
from volcast.core.data.windows import Windows
from volcast.core.estimation.criteria import LOG_TWO_PI
from volcast.core.estimation.likelihood import Likelihood, Restriction, Terms
from volcast.core.estimation.optimiser import Constraints
from volcast.core.estimation.restarts import challenge
from volcast.core.estimation.standard_errors import Covariance, likelihood_covariance
from volcast.core.models.base import Describe, Description, Fits, Model, Sample, mean_decay
from volcast.core.models.garch.free import FreeGarch, t_constant_derivative
from volcast.core.models.garch.starts import ladder, same_dynamics
from volcast.core.models.garch.step import gjr_step
from volcast.core.models.garch.targeted import MAX_PERSISTENCE, TargetedGarch
from volcast.core.models.runaway import flag_runaways

_FULL = ("mu", "omega", "alpha", "gamma", "beta", "nu")
_PERSISTENCE = {"alpha": 1.0, "gamma": 0.5, "beta": 1.0}
# The kernel takes 1 / nu, in which the likelihood is far closer to quadratic.
_BOUNDS = {"mu": (-5.0, 5.0), "omega": (1e-8, 20.0), "gamma": (-np.inf, np.inf), "nu": (1 / 500, 1 / 2.05)}
_TYPICAL = {"mu": 0.0, "omega": 0.03, "alpha": 0.04, "gamma": 0.08, "beta": 0.89, "nu": 1 / 6}
# Of the targeted fit's gain over a constant variance, divided by the kurtosis. No second optimum was seen above 15.
_STRONG_EVIDENCE = 30.0


class TargetedModel(Model):
    """Fit, forecast and description for a model that is the targeted recursion on some series, alone or pooled."""

    typical_microseconds = 100

    @property
    def minimum(self) -> int:
        return 100

    @property
    def asymmetric(self) -> bool:
        return self.name != "garch"

    def recursion(self, sample: Sample) -> TargetedGarch:
        return TargetedGarch.demeaned(sample.windows, self.asymmetric)

    def fit(self, sample: Sample) -> Fits:
        model, days = self.recursion(sample), sample.windows.length
        if not self.pooled:
            optimum = model.fit()
            return Fits.single(
                model.names, optimum.parameters, model.log_likelihood(optimum.value), days, optimum.converged
            )
        pool, member = sample.pools()
        optimum = model.fit_pooled(pool, member)
        log_likelihood = np.bincount(pool, member * model.log_likelihood(np.zeros(len(pool)))) - optimum.value
        observations = np.bincount(pool, member * days).astype(np.int64)
        return Fits.single(
            model.names, optimum.parameters[pool], log_likelihood[pool], observations[pool], optimum.converged[pool]
        )

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        return self.recursion(sample).forecast(fits.estimates[:, 0], sample.horizons)

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        model = self.recursion(sample)
        pool, member = self.pools(sample)

        @cache
        def covariance(number: int) -> Covariance:
            cases = np.flatnonzero(pool == number)
            return model.covariance(cases[member[cases]], fits.estimates[cases[0], 0])

        def describe(case: int, slot: int) -> Description:
            persistence = float(model.persistence(fits.estimates[case, 0]))
            details = {"long_run_variance": float(model.level[case]) / PERCENT**2}
            return Description(covariance(int(pool[case])), persistence, details=details)

        return describe


class PanelGarch(TargetedModel):
    family = "garch"
    pooled_names = ("panel_gjr_garch",)
    summaries: ClassVar = {"panel_gjr_garch": "GJR-GARCH with one alpha, gamma and beta for the pool"}

    name: Literal["panel_gjr_garch"]


class Garch(TargetedModel):
    family = "garch"
    summaries: ClassVar = {"garch": "GARCH(1,1)", "gjr_garch": "GJR-GARCH(1,1): falls raise volatility more than rises"}

    name: Literal["garch", "gjr_garch"]
    variance_targeting: bool = Field(True, description="If false, `mu` and `omega` are estimated too.")
    distribution: Literal["normal", "t"] = Field("normal", description="Of the shocks; `t` estimates `nu`.")

    @property
    def _plain(self) -> bool:
        return self.variance_targeting and self.distribution == "normal"

    @property
    def microseconds(self) -> float:
        return 1500 if self.distribution == "t" else self.typical_microseconds * (1 if self._plain else 7)

    @property
    def _names(self) -> tuple[str, ...]:
        left_out = {"mu", "omega"} if self.variance_targeting else set()
        left_out |= (set() if self.asymmetric else {"gamma"}) | ({"nu"} if self.distribution != "t" else set())
        return tuple(name for name in _FULL if name not in left_out)

    def likelihood(self, windows: Windows) -> Likelihood:
        """On each window's returns, standardised to mean zero and variance one."""
        names, shocks = self._names, windows.standardised()

        def recursion(case: int, parameters: FloatArray) -> Terms:
            of_constant = float(t_constant_derivative(1 / parameters[5])) if self.distribution == "t" else 0.0
            value, scores = _terms(shocks[case], parameters, of_constant)
            return value, scores, scores  # Under t they are bounded, so their outer product serves as the information.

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
        targeted_omega = (1.0, {name: -weight for name, weight in _PERSISTENCE.items()})
        return Restriction.of(_FULL, self._names, {"omega": targeted_omega})

    def fit(self, sample: Sample) -> Fits:
        targeted = super().fit(sample)
        if self._plain:
            return targeted
        windows = sample.windows
        # One start at the targeted normal optimum, and one where most stocks end up.
        first = dict(zip(targeted.names, targeted.estimates[:, 0].T, strict=True))
        first["omega"] = np.maximum(1 - sum(_PERSISTENCE[name] * first[name] for name in targeted.names), 1e-4)
        starts = np.tile([_TYPICAL[name] for name in self._names], (len(sample), 2, 1))
        for position, name in enumerate(self._names):
            starts[:, 0, position] = first.get(name, _TYPICAL[name])
        likelihood = self.likelihood(windows)
        # Under t the outer product of the scores leads these two, and the quicker expected information the others.
        held = (replace(likelihood, together=None) if self.distribution == "t" else likelihood).maximise(starts)
        others = ladder(self._names, free_level=not self.variance_targeting)
        gain = targeted.log_likelihood[:, 0] + windows.length * (LOG_TWO_PI + 1 + np.log(windows.variance)) / 2
        doubtful = gain < _STRONG_EVIDENCE * self.recursion(sample).kurtosis
        optimum = challenge(likelihood, held, others, likelihood.constraints, same_dynamics(self._names), doubtful)
        log_likelihood = -optimum.value - windows.length * np.log(windows.variance) / 2
        estimates = self._convert(optimum.parameters, windows, to_natural=True)
        return Fits.single(self._names, estimates, log_likelihood, windows.length, optimum.converged)

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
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

        return describe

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


@kernel
def _terms(returns: FloatArray, parameters: FloatArray, of_constant: float) -> tuple[float, FloatArray]:
    """The negative log-likelihood and each day's gradient. A last parameter of zero means normal shocks.

    `of_constant` is the derivative in nu of minus the log of the t density's constant.
    `derivatives` are those of the day's variance.
    """
    mu, omega, alpha, gamma, beta = parameters[0], parameters[1], parameters[2], parameters[3], parameters[4]
    student, days = parameters[5] > 0, len(returns)
    nu = 1 / parameters[5] if student else math.inf
    scores, derivatives, variance, total = np.zeros((6, days)), np.zeros(5), 1.0, 0.0
    for day in range(days):
        shock = returns[day] - mu
        square, inverse = shock * shock, 1 / variance
        weight = 1.0
        if student:
            spread = square * inverse / (nu - 2)
            weight, tail = (nu + 1) / (nu - 2) / (1 + spread), math.log1p(spread)
            total += math.log(variance) + (nu + 1) * tail
            scores[5, day] = -nu * nu * (of_constant + (tail - weight * spread) / 2)
        else:
            total += math.log(variance) + square * inverse
        for i in range(5):
            scores[i, day] = (1 - weight * square * inverse) * derivatives[i] * inverse / 2
        scores[0, day] -= weight * shock * inverse

        negative = 1.0 if shock < 0 else 0.0
        direct = (-2 * (alpha + gamma * negative) * shock, 1.0, square, square * negative, variance)
        for i in range(5):
            derivatives[i] = beta * derivatives[i] + direct[i]
        variance = gjr_step(omega, alpha, gamma, beta, shock, variance)

    if student:
        constant = math.lgamma(nu / 2) - math.lgamma((nu + 1) / 2) + math.log(math.pi * (nu - 2)) / 2
        return total / 2 + days * constant, scores
    return (total + days * LOG_TWO_PI) / 2, scores
