"""The GARCH-MIDAS likelihood on one window (Conrad and Kleen, 2020, section 2).

``r[t] = mu + sqrt(g[t] tau[t]) z[t]``, with ``link(tau[t]) = m + sum over covariates of theta sum_l phi_l X[t - l]``
in each covariate's own calendar periods, and from ``g[1] = 1``
``g[t] = 1 - alpha - gamma / 2 - beta + (alpha + gamma 1{e < 0}) e[t-1]^2 / tau[t-1] + beta g[t-1]``.
Yesterday's shock is divided by yesterday's tau: that, not the printed equation, gives the published estimates.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.base.compiled import summing_kernel
from volcast.core.estimation.criteria import LOG_TWO_PI, sum_of_logs
from volcast.core.estimation.likelihood import Likelihood, Restriction
from volcast.core.estimation.optimiser import Constraints, Optimum
from volcast.core.estimation.restarts import challenge
from volcast.core.estimation.standard_errors import Covariance, likelihood_covariance
from volcast.core.models.beta_weights import LOG_SHAPE_BOUNDS, beta_weights, log_positions
from volcast.core.models.garch.starts import ladder, same_dynamics
from volcast.core.models.garch.targeted import MAX_PERSISTENCE

_SHORT_TERM = ("mu", "alpha", "gamma", "beta", "m")
_FIRST_THETA = len(_SHORT_TERM)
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


def parameter_names(labels: Sequence[tuple[str, bool]], asymmetric: bool) -> tuple[str, ...]:
    """For covariates given as (label, unrestricted)."""
    own = [f"{p}[{label}]" for label, hump in labels for p in ("theta", "w1", "w2") if p != "w1" or hump]
    return (*(name for name in _SHORT_TERM if name != "gamma" or asymmetric), *own)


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

    @cached_property
    def names(self) -> tuple[str, ...]:
        return parameter_names([(x.label, x.unrestricted) for x in self.covariates], self.asymmetric)

    @cached_property
    def observations(self) -> int:
        return int(self.counted.sum())

    def fit(self, start: FloatArray | None = None) -> tuple[FloatArray, float, bool]:
        """Estimates, log-likelihood and convergence."""
        optimum = self.likelihood.maximise((self._typical if start is None else self._standard(start))[None, None])
        if len(others := self._other_starts(optimum)):
            optimum = self.likelihood.maximise(np.vstack([optimum.parameters, others])[None])
        gain = self.observations * (LOG_TWO_PI + 1) / 2 - optimum.value[0]
        if start is None and gain < _STRONG_EVIDENCE * np.mean(np.square(self._arrays[0] ** 2)):
            optimum = self._challenged(optimum)
        value = -optimum.value[0] - self.observations * math.log(self._variance) / 2
        return self._natural(optimum.parameters[0]), float(value), bool(optimum.converged[0])

    def components(self, estimates: FloatArray) -> tuple[FloatArray, FloatArray]:
        """tau and g on each day, and last on the day after."""
        _, _, _, long_term, short_term = self._run(self._restriction.expand(self._standard(estimates)))
        return self._variance * long_term, short_term

    def log_variance_derivatives(self, estimates: FloatArray) -> FloatArray:
        """[parameter, counted day], each up to a constant factor."""
        root = self._run(self._restriction.expand(self._standard(estimates)))[2]
        return self._restriction.matrix.T @ root[:, :-1][:, self.counted]

    def covariance(self, estimates: FloatArray) -> Covariance:
        standard = self._standard(estimates)
        # All weight on one lag, which is the upper bound, leaves nothing to measure a shape by.
        fixed = self._is_shape & (standard > LOG_SHAPE_BOUNDS[1] - 1e-6)
        covariance = likelihood_covariance(self.likelihood, 0, standard, fixed=fixed)
        vague = self._is_shape & (covariance.errors > _VAGUE_LOG_SHAPE)
        jacobian = np.where(self._is_shape, estimates, 1.0)[:, None] * self._affine[0]
        return replace(covariance.transformed(jacobian), identified=covariance.identified & ~vague)

    def nested(self, covariates: tuple[Lagged, ...], estimates: FloatArray) -> tuple["MidasWindow", FloatArray]:
        """The same window with other covariates, and these estimates carried over to it. What is new starts neutral."""
        other, known = replace(self, covariates=covariates), dict(zip(self.names, estimates.tolist(), strict=True))
        return other, np.array([known.get(name, float(name.startswith("w"))) for name in other.names])

    @cached_property
    def likelihood(self) -> Likelihood:
        bounds = {"mu": (-5.0, 5.0), "gamma": (-np.inf, np.inf)}
        bounds |= {"m": (1e-8, np.inf)} if self.linear else {"m": (-np.inf, np.inf), "theta": (-np.inf, np.inf)}
        kinds = [name.partition("[")[0] for name in self.names]
        constraints = Constraints.of(
            [LOG_SHAPE_BOUNDS if kind in ("w1", "w2") else bounds.get(kind, (0.0, np.inf)) for kind in kinds],
            ([{"alpha": 1, "gamma": 0.5, "beta": 1}.get(kind, 0) for kind in kinds], MAX_PERSISTENCE),
            *([([-float(kind in ("alpha", "gamma")) for kind in kinds], 0.0)] if self.asymmetric else []),
        )
        return Likelihood(lambda _, parameters: self._run(parameters)[:3], constraints, self._restriction)

    @property
    def _typical(self) -> FloatArray:
        typical = {"mu": 0.0, "alpha": 0.03 if self.asymmetric else 0.08, "gamma": 0.1, "beta": 0.88, "w1": 0.0}
        typical |= {"m": 0.5, "theta": 0.5 / len(self.covariates)} if self.linear else {"m": 0.0, "theta": 0.0}
        return np.array([typical.get(name.partition("[")[0], math.log(3)) for name in self.names])

    def _challenged(self, held: Optimum) -> Optimum:
        """By other short-term dynamics, and then by other weights on the best of those."""
        likelihood, dynamics = self.likelihood, slice(1, self.names.index("m"))
        decays = [position for position, name in enumerate(self.names) if name.startswith("w2")]
        rungs, same = ladder(self.names), same_dynamics(self.names)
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
    def _restriction(self) -> Restriction:
        return Restriction.of(parameter_names([(x.label, True) for x in self.covariates], True), self.names)

    @cached_property
    def _is_shape(self) -> BoolArray:
        return np.array([name.startswith("w") for name in self.names])

    @cached_property
    def _variance(self) -> float:
        return float(self.returns.var())

    @cached_property
    def _scaling(self) -> list[tuple[float, float]]:
        """Each covariate's centre and unit. The linear link is not centred, since its terms must stay positive."""
        return [(0.0, d.values.mean()) if self.linear else (d.values.mean(), d.values.std()) for d in self.covariates]

    @cached_property
    def _affine(self) -> tuple[FloatArray, FloatArray]:
        """Natural parameters, the shapes still in logs, as ``matrix @ standard + offset``."""
        matrix, offset, m = np.eye(len(self.names)), np.zeros(len(self.names)), self.names.index("m")
        matrix[0, 0], offset[0] = math.sqrt(self._variance), self.returns.mean()
        matrix[m, m], offset[m] = (self._variance, 0.0) if self.linear else (1.0, math.log(self._variance))
        for covariate, (centre, unit) in zip(self.covariates, self._scaling, strict=True):
            theta = self.names.index(f"theta[{covariate.label}]")
            matrix[theta, theta], matrix[m, theta] = matrix[m, m] / unit, -centre / unit
        return matrix, offset

    def _natural(self, standard: FloatArray) -> FloatArray:
        natural = self._affine[0] @ standard + self._affine[1]
        return np.exp(natural, out=natural, where=self._is_shape)

    def _standard(self, natural: FloatArray) -> FloatArray:
        logged = np.log(natural, out=natural.copy(), where=self._is_shape)
        limits = self.likelihood.constraints
        return np.clip(np.linalg.solve(self._affine[0], logged - self._affine[1]), limits.lower, limits.upper)

    @cached_property
    def _arrays(self) -> tuple[FloatArray, BoolArray, FloatArray, IntArray, IntArray, IntArray, bool]:
        values = [(d.values - centre) / unit for d, (centre, unit) in zip(self.covariates, self._scaling, strict=True)]
        known = np.array([d.known for d in self.covariates], dtype=np.int64).reshape(len(values), len(self.days) + 1)
        returns = (self.returns - self.returns.mean()) / math.sqrt(self._variance)
        offsets, lags = np.cumsum([0, *map(len, values)]), np.array([d.lags for d in self.covariates], dtype=np.int64)
        return returns, self.counted, np.concatenate([np.empty(0), *values]), offsets, lags, known, self.linear

    def _run(self, parameters: FloatArray) -> tuple[float, FloatArray, FloatArray, FloatArray, FloatArray]:
        return _terms(*self._arrays, parameters)


@summing_kernel
def _long_term(
    values: FloatArray,
    offsets: IntArray,
    lags: IntArray,
    known: IntArray,
    linear: bool,
    parameters: FloatArray,
    derivatives: FloatArray,
) -> FloatArray:
    """tau by day. The derivatives of its logarithm go to the long-term parameters' rows of `derivatives`."""
    count = derivatives.shape[1]
    level = np.empty(count)
    for day in range(count):
        level[day], derivatives[_FIRST_THETA - 1, day] = parameters[_FIRST_THETA - 1], 1.0
    for which in range(len(lags)):
        row, span, own = _FIRST_THETA + 3 * which, lags[which], values[offsets[which] : offsets[which + 1]]
        theta, weights = parameters[row], beta_weights(log_positions(span), parameters[row + 1], parameters[row + 2])
        # Once for each period, not for each day.
        weighted = np.zeros((3, len(own) - span + 1))
        for lag in range(span):
            lagged = own[span - 1 - lag :]
            for kind in range(3):
                weight = weights[kind, lag] * (theta if kind else 1.0)
                for period in range(weighted.shape[1]):
                    weighted[kind, period] += weight * lagged[period]
        for kind in range(3):
            by_period, by_day, position = weighted[kind], derivatives[row + kind], known[which]
            for day in range(count):
                by_day[day] = by_period[np.uint64(position[day] - span)]
        for day in range(count):
            level[day] += theta * derivatives[row, day]
    if linear:
        for row in range(_FIRST_THETA - 1, len(parameters)):
            for day in range(count):
                derivatives[row, day] /= level[day]
        return level
    day = 0
    while day < count:
        exponent, level[day] = level[day], math.exp(level[day])
        day += 1
        while day < count and level[day] == exponent:
            level[day] = level[day - 1]
            day += 1
    return level


@summing_kernel
def _terms(
    returns: FloatArray,
    counted: BoolArray,
    values: FloatArray,
    offsets: IntArray,
    lags: IntArray,
    known: IntArray,
    linear: bool,
    parameters: FloatArray,
) -> tuple[float, FloatArray, FloatArray, FloatArray, FloatArray]:
    """The terms of one pass, then tau and g.

    `state` is g, and ``d_x`` its derivative in x. `root` holds the derivatives of log(g tau) over the root of two,
    `residual` is 1 - z^2 over the same, and `pull` is what the day's shock adds to the next g.
    """
    mu, alpha, gamma, beta = parameters[0], parameters[1], parameters[2], parameters[3]
    size, days = len(parameters), len(returns)
    root, scores = np.empty((size, days + 1)), np.empty((size, days))
    tau = _long_term(values, offsets, lags, known, linear, parameters, root)
    g, residual, pull, inverse = np.empty(days + 1), np.empty(days), np.empty(days), np.empty(days)

    state, d_mu, d_alpha, d_gamma, d_beta, d_m = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
    variance, total, mean_information, used = np.empty(days), 0.0, 0.0, 0
    for day in range(days):
        shock, per_tau, per_g = returns[day] - mu, 1 / tau[day], 1 / state
        # A branch on the sign would be mispredicted half the time.
        square, negative = shock * shock * per_tau, 0.5 - math.copysign(0.5, shock)
        impact = alpha + gamma * negative
        weight = math.sqrt(0.5) if counted[day] else 0.0
        g[day], inverse[day], pull[day], residual[day] = state, per_g, impact * square, weight * (1 - square * per_g)
        root[0, day], root[1, day] = weight * d_mu * per_g, weight * d_alpha * per_g
        root[2, day], root[3, day] = weight * d_gamma * per_g, weight * d_beta * per_g
        root[4, day], d_m = weight * (root[4, day] + d_m * per_g), beta * d_m - pull[day] * root[4, day]
        scores[0, day] = residual[day] * root[0, day] - 2 * weight * weight * shock * per_tau * per_g
        if counted[day]:
            total, used, mean_information = total + square * per_g, used + 1, mean_information + per_tau * per_g
        variance[day] = state * tau[day] if counted[day] else 1.0
        d_mu = beta * d_mu - 2 * impact * shock * per_tau
        d_alpha = beta * d_alpha + (square - 1)
        d_gamma = beta * d_gamma + (square * negative - 0.5)
        d_beta = beta * d_beta + (state - 1)
        state = beta * state + (1 - alpha - gamma / 2 - beta + impact * square)
    g[days] = state

    # A long-term parameter moves today's variance directly, and through the shocks that tau has divided.
    for row in range(_FIRST_THETA, size, 3):
        by_theta, by_w1, by_w2, first, second, third = root[row], root[row + 1], root[row + 2], 0.0, 0.0, 0.0
        for day in range(days):
            a, b, c, weight = by_theta[day], by_w1[day], by_w2[day], math.sqrt(0.5) * counted[day]
            by_theta[day], first = weight * (a + first * inverse[day]), beta * first - pull[day] * a
            by_w1[day], second = weight * (b + second * inverse[day]), beta * second - pull[day] * b
            by_w2[day], third = weight * (c + third * inverse[day]), beta * third - pull[day] * c
    for row in range(1, size):
        root[row, days] = 0.0
        for day in range(days):
            scores[row, day] = residual[day] * root[row, day]
    root[0, days] = math.sqrt(mean_information)
    return (total + sum_of_logs(variance) + used * LOG_TWO_PI) / 2, scores, root, tau, g
