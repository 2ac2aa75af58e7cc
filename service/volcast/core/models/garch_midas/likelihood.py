"""The GARCH-MIDAS likelihood on one window (Conrad and Kleen, 2020, section 2).

``r[t] = mu + sqrt(g[t] tau[t]) z[t]``, with ``link(tau[t]) = m + sum over covariates of theta sum_l phi_l X[t - l]``
in each covariate's own calendar periods, and from ``g[1] = 1``
``g[t] = 1 - alpha - kappa gamma - beta + (alpha + gamma 1{e < 0}) e[t-1]^2 / tau[t-1] + beta g[t-1]``.
kappa is the share of the shocks' variance that the negative ones hold, one half unless they are skewed.
Yesterday's shock is divided by yesterday's tau: that, not the printed equation, gives the published estimates.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.estimation.criteria import LOG_TWO_PI
from volcast.core.estimation.likelihood import Likelihood, Restriction
from volcast.core.estimation.optimiser import Constraints, Derivatives, Optimum
from volcast.core.estimation.restarts import challenge
from volcast.core.estimation.standard_errors import Covariance, likelihood_covariance
from volcast.core.models.beta_weights import LOG_SHAPE_BOUNDS
from volcast.core.models.garch.starts import ladder, same_dynamics
from volcast.core.models.garch.targeted import MAX_PERSISTENCE
from volcast.core.models.garch_midas.kernels import Pass, midas_sums, midas_terms

_SHORT_TERM = ("mu", "alpha", "gamma", "beta", "m")
_OTHER_SHAPES = ((1, 1.2), (1, 40), (8, 30), (20, 8))
_WORTH_A_START = 2.0  # Log-likelihood by which a shape may fall short and still be searched from.
# Of the gain over a constant variance, divided by the kurtosis. Decades of an index lie above it, and have one optimum.
_STRONG_EVIDENCE = 60.0
_LOG_SHAPES = (3.0, 0.0, 1.3)  # Of w2. The likelihood is so flat in a large one that a search never comes back from it.
_VAGUE_LOG_SHAPE = 5.0  # A standard error of log w beyond which any weights at all would fit.


@dataclass(frozen=True)
class Lagged:
    """A covariate lined up with the days: day t uses ``values[known[t] - lags : known[t]]``.

    `known` has one more entry than there are days, for the forecast.
    """

    label: str
    values: FloatArray
    known: IntArray
    lags: int
    unrestricted: bool


def parameter_names(labels: Sequence[tuple[str, bool]], asymmetric: bool, centred: bool = True) -> tuple[str, ...]:
    """For covariates given as (label, unrestricted)."""
    own = [f"{p}[{label}]" for label, hump in labels for p in ("theta", "w1", "w2") if p != "w1" or hump]
    return (*(name for name in _SHORT_TERM[not centred :] if name != "gamma" or asymmetric), *own)


_restriction = lru_cache(maxsize=64)(Restriction.of)


@lru_cache(maxsize=64)
def _constraints(names: tuple[str, ...], linear: bool, negative_share: float) -> Constraints:
    bounds = {"mu": (-5.0, 5.0), "gamma": (-np.inf, np.inf)}
    bounds |= {"m": (1e-8, np.inf)} if linear else {"m": (-np.inf, np.inf), "theta": (-np.inf, np.inf)}
    kinds = [name.partition("[")[0] for name in names]
    return Constraints.of(
        [LOG_SHAPE_BOUNDS if kind in ("w1", "w2") else bounds.get(kind, (0.0, np.inf)) for kind in kinds],
        ([{"alpha": 1, "gamma": negative_share, "beta": 1}.get(kind, 0) for kind in kinds], MAX_PERSISTENCE),
        *([([-float(kind in ("alpha", "gamma")) for kind in kinds], 0.0)] if "gamma" in names else []),
    )


@dataclass(frozen=True)
class MidasWindow:
    """Works on standardised data inside. Its methods take and give parameters for percent returns."""

    days: DayArray
    returns: FloatArray
    counted: BoolArray
    """The days that enter the likelihood. All of them drive the recursion."""
    covariates: tuple[Lagged, ...]
    linear: bool
    asymmetric: bool
    negative_share: float = 0.5
    centred: bool = True
    """Whether there is a mean. A MEM has none."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        return parameter_names([(x.label, x.unrestricted) for x in self.covariates], self.asymmetric, self.centred)

    @cached_property
    def observations(self) -> int:
        return int(self.counted.sum())

    def fit(self, start: FloatArray | None = None) -> tuple[FloatArray, float, bool]:
        """Estimates, log-likelihood and convergence."""
        optimum = self.likelihood.maximise((self._typical if start is None else self.standard(start))[None, None])
        if len(others := self._other_starts(optimum)):
            optimum = self.likelihood.maximise(np.vstack([optimum.parameters, others])[None])
        if start is None and self.in_doubt(optimum.value[0]):
            optimum = self._challenged(optimum)
        value = -optimum.value[0] - self.shift
        return self.natural(optimum.parameters[0]), float(value), bool(optimum.converged[0])

    def in_doubt(self, value: float) -> bool:
        """Whether this value of the objective is such weak evidence of clustering that there may be other optima."""
        gain = self.observations * (LOG_TWO_PI + 1) / 2 - value
        return bool(gain < _STRONG_EVIDENCE * np.mean(np.square(self.standardised**2)))

    def persistence(self, estimates: FloatArray) -> float:
        named = dict(zip(self.names, estimates.tolist(), strict=True))
        return float(named["alpha"] + named.get("gamma", 0.0) * self.negative_share + named["beta"])

    def components(self, estimates: FloatArray) -> tuple[FloatArray, FloatArray]:
        """tau and g on each day, and last on the day after."""
        _, _, _, long_term, short_term = self._run_at(estimates)
        return self.variance * long_term, short_term

    def log_variance_derivatives(self, estimates: FloatArray) -> FloatArray:
        """[parameter, counted day], in the standard parameters, over the root of two."""
        derivatives = self.restriction.matrix.T @ self._run_at(estimates)[2][:, :-1]
        return derivatives if self.observations == len(self.days) else derivatives.compress(self.counted, axis=1)

    def with_share(self, negative_share: float) -> "MidasWindow":
        return self if negative_share == self.negative_share else replace(self, negative_share=negative_share)

    def _run_at(self, estimates: FloatArray) -> Pass:
        """The last is kept: a forecast, its components and its tests all read it."""
        if (key := estimates.tobytes()) not in self._last_run:
            self._last_run.clear()
            self._last_run[key] = self.run(self.restriction.expand(self.standard(estimates)))
        return self._last_run[key]

    @cached_property
    def _last_run(self) -> dict[bytes, Pass]:
        return {}

    def covariance(self, estimates: FloatArray) -> Covariance:
        standard = self.standard(estimates)
        covariance = likelihood_covariance(self.likelihood, 0, standard, fixed=self.collapsed(standard))
        return self.in_natural_units(covariance, estimates)

    def in_natural_units(self, covariance: Covariance, estimates: FloatArray) -> Covariance:
        jacobian = np.where(self._is_shape, estimates, 1.0)[:, None] * self._affine[0]
        return replace(
            covariance.transformed(jacobian), identified=covariance.identified & ~self.vague(covariance.errors)
        )

    def collapsed(self, standard: FloatArray) -> BoolArray:
        """All weight on one lag, which is the upper bound, leaves nothing to measure a shape by."""
        return self._is_shape & (standard > LOG_SHAPE_BOUNDS[1] - 1e-6)

    def vague(self, errors: FloatArray) -> BoolArray:
        return self._is_shape & (errors > _VAGUE_LOG_SHAPE)

    @property
    def shift(self) -> float:
        """What standardising adds to the log-likelihood."""
        return self.observations * math.log(self.variance) / 2

    @property
    def dynamics(self) -> slice:
        return slice(self.names.index("alpha"), self.names.index("m"))

    @property
    def standardised(self) -> FloatArray:
        return self._arrays[0]

    def nested(self, covariates: tuple[Lagged, ...], estimates: FloatArray) -> tuple["MidasWindow", FloatArray]:
        """The same window with other covariates, and these estimates carried over to it. What is new starts neutral."""
        other, known = replace(self, covariates=covariates), dict(zip(self.names, estimates.tolist(), strict=True))
        return other, np.array([known.get(name, float(name.startswith("w"))) for name in other.names])

    @cached_property
    def likelihood(self) -> Likelihood:
        constraints = _constraints(self.names, self.linear, self.negative_share)
        together = self._sums if len(self.covariates) < 2 else None
        return Likelihood(lambda _, parameters: self.run(parameters)[:3], constraints, self.restriction, together)

    def _sums(self, _: IntArray, points: FloatArray) -> Derivatives:
        return midas_sums(*self._arrays, points, self.negative_share)

    @property
    def _typical(self) -> FloatArray:
        typical = {"mu": 0.0, "alpha": 0.03 if self.asymmetric else 0.08, "gamma": 0.1, "beta": 0.88, "w1": 0.0}
        typical |= {"m": 0.5, "theta": 0.5 / len(self.covariates)} if self.linear else {"m": 0.0, "theta": 0.0}
        return np.array([typical.get(name.partition("[")[0], math.log(3)) for name in self.names])

    def _challenged(self, held: Optimum) -> Optimum:
        """By other short-term dynamics, and then by other weights on the best of those."""
        likelihood, dynamics = self.likelihood, self.dynamics
        decays = [position for position, name in enumerate(self.names) if name.startswith("w2")]
        rungs, same = ladder(self.names), same_dynamics(self.names)
        if self.asymmetric and self.negative_share != 0.5:  # The rungs are feasible for symmetric shocks.
            rungs[:, dynamics.start : dynamics.stop - 1] *= 0.5 / max(self.negative_share, 1 - self.negative_share)
        starts = np.tile(self._typical, (len(rungs), 1))
        starts[1::2, dynamics.stop + 1 :] = held.parameters[0, dynamics.stop + 1 :]
        starts[:, dynamics], starts[:, decays] = rungs[:, dynamics], np.resize(_LOG_SHAPES, len(rungs))[:, None]
        held = challenge(likelihood, held, starts, likelihood.constraints, same)

        starts = np.tile(held.parameters, (len(decays), len(_LOG_SHAPES), 1))
        for own, position in zip(starts, decays, strict=True):
            own[:, position] = _LOG_SHAPES

        def near(trial: FloatArray, optimum: FloatArray) -> BoolArray:
            return same(trial, optimum) & (np.abs(trial - optimum)[:, self._is_shape] < 0.3).all(axis=1)

        return challenge(likelihood, held, np.concatenate(starts), likelihood.constraints, near)

    def _other_starts(self, optimum: Optimum) -> FloatArray:
        """Optima differ above all in the weights. One pass at each other shape tells whether a search could pay."""
        starts, m = [], self.names.index("m")
        for covariate in self.covariates:
            theta = self.names.index(f"theta[{covariate.label}]")
            shapes = slice(theta + 1, theta + 2 + covariate.unrestricted)
            for w1, w2 in _OTHER_SHAPES if covariate.lags > 5 else ():
                point, logs = optimum.parameters[0].copy(), np.log([w1, w2][not covariate.unrestricted :])
                if (w1 > 1 and not covariate.unrestricted) or np.abs(point[shapes] - logs).max() < 1:
                    continue
                point[m] += self.linear * point[theta]
                point[theta], point[shapes] = 0.0, logs
                value, gradient, information = (part[0] for part in self.likelihood(np.array([0]), point[None]))
                free = [m, theta]
                if np.isfinite(value + information.sum()):
                    gain = gradient[free] @ np.linalg.lstsq(information[np.ix_(free, free)], gradient[free])[0] / 2
                    starts += [point] * bool(value - gain < optimum.value[0] + _WORTH_A_START)
        return np.array(starts)

    @cached_property
    def restriction(self) -> Restriction:
        return _restriction(parameter_names([(x.label, True) for x in self.covariates], True), self.names)

    @cached_property
    def _is_shape(self) -> BoolArray:
        return np.array([name.startswith("w") for name in self.names])

    @cached_property
    def variance(self) -> float:
        return float(self.returns.var() if self.centred else np.mean(self.returns**2))

    @cached_property
    def _scaling(self) -> list[tuple[float, float]]:
        """Each covariate's centre and unit. The linear link is not centred, since its terms must stay positive."""
        return [(0.0, d.values.mean()) if self.linear else (d.values.mean(), d.values.std()) for d in self.covariates]

    @cached_property
    def _affine(self) -> tuple[FloatArray, FloatArray]:
        """Natural parameters, the shapes still in logs, as ``matrix @ standard + offset``."""
        matrix, offset, m = np.eye(len(self.names)), np.zeros(len(self.names)), self.names.index("m")
        if self.centred:
            matrix[0, 0], offset[0] = math.sqrt(self.variance), self.returns.mean()
        matrix[m, m], offset[m] = (self.variance, 0.0) if self.linear else (1.0, math.log(self.variance))
        for covariate, (centre, unit) in zip(self.covariates, self._scaling, strict=True):
            theta = self.names.index(f"theta[{covariate.label}]")
            matrix[theta, theta], matrix[m, theta] = matrix[m, m] / unit, -centre / unit
        return matrix, offset

    def natural(self, standard: FloatArray) -> FloatArray:
        natural = self._affine[0] @ standard + self._affine[1]
        return np.exp(natural, out=natural, where=self._is_shape)

    def standard(self, natural: FloatArray) -> FloatArray:
        logged = np.log(natural, out=natural.copy(), where=self._is_shape)
        limits = _constraints(self.names, self.linear, self.negative_share)
        return np.clip(np.linalg.solve(self._affine[0], logged - self._affine[1]), limits.lower, limits.upper)

    @cached_property
    def _arrays(self) -> tuple[FloatArray, BoolArray, FloatArray, IntArray, IntArray, IntArray, bool]:
        values = [(d.values - centre) / unit for d, (centre, unit) in zip(self.covariates, self._scaling, strict=True)]
        known = np.array([d.known for d in self.covariates], dtype=np.int64).reshape(len(values), len(self.days) + 1)
        returns = (self.returns - self.returns.mean() if self.centred else self.returns) / math.sqrt(self.variance)
        offsets, lags = np.cumsum([0, *map(len, values)]), np.array([d.lags for d in self.covariates], dtype=np.int64)
        return returns, self.counted, np.concatenate([np.empty(0), *values]), offsets, lags, known, self.linear

    def run(self, parameters: FloatArray, negative_share: float | None = None) -> Pass:
        return midas_terms(*self._arrays, parameters, negative_share or self.negative_share)
