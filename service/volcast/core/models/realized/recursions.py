"""MVAR, MVOL, MLOG and MEXP (Cipollini, Gallo and Palandri, 2019, section 3), under any of the four criteria.

All are ``s[t] = omega + alpha1 x[t-1] + alpha2 x[t-2] + beta s[t-1]``. With fitted variance v, the state s and the
input x are: v and RV; their roots; their logs; and for MEXP, log v and the root of RV / v.
"""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import kernel
from volcast.core.base.flags import Flag
from volcast.core.estimation.criteria import (
    CODES,
    CriterionOption,
    MeanCorrection,
    Winsorize,
    criterion_terms,
    log_likelihood_shift,
    mean_correction,
)
from volcast.core.estimation.likelihood import Likelihood, Terms
from volcast.core.estimation.optimiser import Constraints
from volcast.core.estimation.restarts import challenge
from volcast.core.estimation.standard_errors import likelihood_covariance, overlap_lags
from volcast.core.models.autocorrelations import Autocorrelations, Step, autocorrelations
from volcast.core.models.base import Describe, Description, Fits, Model, Sample, last_day
from volcast.core.models.garch.starts import MEASURED, same_dynamics
from volcast.core.models.garch.targeted import MAX_PERSISTENCE
from volcast.core.models.options import added
from volcast.core.models.runaway import judged_means, runs_away

MVAR, MVOL, MLOG, MEXP = range(4)
_FORMS = {"mvar": MVAR, "mvol": MVOL, "mlog": MLOG, "mexp": MEXP}
BURN_IN = 22  # Days left out of the criterion: the start fades, and the sample is HAR's, so their BICs compare.
_YEAR = 252
_BEYOND_ANY_DAY = 3.0  # Times the largest variance in the window.


class RealizedRecursion(Model):
    """Inside, the proxy is divided by its mean, and alpha2 is replaced by ``alpha2 + alpha1 beta``.

    That is the weight of the second lag, so the paper's positivity condition becomes a plain bound.
    """

    family = "realized_recursion"
    typical_microseconds = 5000
    reads = "proxy"
    summaries: ClassVar = {
        "mvar": "GARCH-like recursion on the proxy",
        "mvol": "GARCH-like recursion on the proxy's root",
        "mlog": "GARCH-like recursion on the proxy's logarithm",
        "mexp": "EGARCH-like recursion on the proxy",
    }

    name: Literal["mvar", "mvol", "mlog", "mexp"]
    order: tuple[Literal[1, 2], Literal[1]] = Field((1, 1), description="Lags of the proxy, and of the fitted value.")
    criterion: CriterionOption = "qml"
    winsorize: Winsorize = None
    mean_correction: MeanCorrection = True
    diagnostics: Autocorrelations = added(False)

    @property
    def minimum(self) -> int:
        return 100

    @property
    def _names(self) -> tuple[str, ...]:
        return ("omega", "alpha1", "beta", "alpha2")[: 2 + self.order[0]]

    def likelihood(self, series: list[FloatArray]) -> Likelihood:
        form, code = _FORMS[self.name], CODES[self.criterion]
        inputs = [_inputs(form, values) for values in series]

        def recursion(case: int, parameters: FloatArray) -> Terms:
            fitted, derivatives = filter_path(form, inputs[case], _first_state(form, inputs[case]), parameters, BURN_IN)
            return criterion_terms(code, series[case][BURN_IN:], fitted[BURN_IN:-1], derivatives)

        positive = form in (MVAR, MVOL)
        weight = (0.0 if positive else -np.inf, np.inf)
        bounds = [(1e-8 if positive else -np.inf, np.inf), weight, (0.0, MAX_PERSISTENCE), weight]
        return Likelihood(recursion, Constraints.of(bounds[: len(self._names)]))

    def fit(self, sample: Sample) -> Fits:
        series, level = self._standardised(sample)
        form, size = _FORMS[self.name], len(self._names)
        # A quick and a slow response and then their challengers, each about the series' own level.
        alpha, beta = np.vstack([[0.35, 0.6], [0.08, 0.9], MEASURED]).T
        centre = np.array([[_first_state(form, _inputs(form, values))] for values in series])
        omega = np.tile(-0.9 * alpha, (len(series), 1)) if form == MEXP else centre * (1 - alpha - beta)
        starts = np.stack(np.broadcast_arrays(omega, alpha, beta, alpha * beta)[:size], axis=-1)
        likelihood, near = self.likelihood(series), same_dynamics(("omega", "alpha", "beta"))
        optimum = challenge(likelihood, likelihood.maximise(starts[:, :2]), starts[:, 2:], likelihood.constraints, near)
        days = sample.windows.length - BURN_IN
        shift = np.array([log_likelihood_shift(self.criterion, *pair) for pair in zip(level, days, strict=True)])
        estimates = np.array([self._natural(*pair) for pair in zip(optimum.parameters, level, strict=True)])
        return Fits.single(self._names, estimates, shift - optimum.value, days, optimum.converged)

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        series, level = self._standardised(sample)
        form, noisy, paths = _FORMS[self.name], sample.noisy, np.empty((len(sample), last_day(sample.horizons)))
        explosive = np.zeros(len(sample), dtype=np.bool_)
        for case, values in enumerate(series):
            parameters, inputs = self._standard(fits.estimates[case, 0], level[case]), _inputs(form, values)
            fitted, _ = filter_path(form, inputs, _first_state(form, inputs), parameters, len(values))
            ratios = np.ones(1)
            if self.mean_correction:
                ratios = values[BURN_IN:] / fitted[BURN_IN:-1]
                ratios *= (
                    mean_correction(self.criterion, values[BURN_IN:], fitted[BURN_IN:-1], noisy[case]) / ratios.mean()
                )
            # A persistence above one casts doubt on every horizon, if a year of the path bears it out.
            suspect = bool(self._persistence(fits.estimates[case, 0]) > 1)
            path = _expected_path(form, parameters, fitted, inputs[-1], ratios, max(paths.shape[1], _YEAR * suspect))
            explosive[case] = suspect and runs_away(path[None, :_YEAR], path[:1], np.ones(1)).any()
            # MEXP takes the exponential of a shock, so one large day can throw even its first step off the scale.
            explosive[case] |= path[0] > _BEYOND_ANY_DAY * values.max()
            paths[case] = path[: paths.shape[1]]
        sample.flag(explosive, Flag.NON_STATIONARY)
        return level[:, None] * judged_means(sample, paths, np.ones(len(sample)))

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        series, level = self._standardised(sample)
        likelihood = self.likelihood(series)

        def describe(case: int, slot: int) -> Description:
            point = self._standard(fits.estimates[case, 0], level[case])
            # The map is at most quadratic, so central differences are exact.
            steps = [
                self._natural(point + step, level[case]) - self._natural(point - step, level[case])
                for step in np.eye(len(point))
            ]
            covariance = likelihood_covariance(likelihood, case, point, overlap_lags(1, len(series[case])))
            persistence, details = float(self._persistence(fits.estimates[case, 0])), {}
            if self.diagnostics:
                step = _stepper(_FORMS[self.name], point, series[case])
                details = autocorrelations(series[case], step, BURN_IN, sample.batch.study.seed)
            return Description(covariance.transformed(np.array(steps).T / 2), persistence, details=details)

        return describe

    def _persistence(self, estimates: FloatArray) -> FloatArray:
        return estimates[..., 2] if self.name == "mexp" else estimates[..., 1:].sum(axis=-1)

    def _standardised(self, sample: Sample) -> tuple[list[FloatArray], FloatArray]:
        windows = sample.windows.winsorized(self.winsorize)
        if self.name == "mlog" or self.criterion == "lnls":
            windows = windows.floored(sample.noisy)
        mean = np.where(windows.mean > 0, windows.mean, 1.0)
        return [windows.values[windows.span(case)] / mean[case] for case in range(len(sample))], windows.scale * mean

    def _omega_map(self, estimates: FloatArray, level: float) -> tuple[float, float]:
        """omega for the proxy itself is ``gain * omega + shift``."""
        if self.name in ("mvar", "mvol"):
            return (level if self.name == "mvar" else math.sqrt(level)), 0.0
        return 1.0, math.log(level) * (1 - float(self._persistence(estimates)))

    def _natural(self, standard: FloatArray, level: float) -> FloatArray:
        estimates = standard.copy()
        estimates[3:] -= standard[1] * standard[2]
        gain, shift = self._omega_map(estimates, level)
        estimates[0] = gain * standard[0] + shift
        return estimates

    def _standard(self, estimates: FloatArray, level: float) -> FloatArray:
        standard, (gain, shift) = estimates.copy(), self._omega_map(estimates, level)
        standard[0] = (estimates[0] - shift) / gain
        standard[3:] += estimates[1] * estimates[2]
        return standard


def _inputs(form: int, values: FloatArray) -> FloatArray:
    return values if form == MVAR else np.log(values) if form == MLOG else np.sqrt(values)


def _first_state(form: int, inputs: FloatArray) -> float:
    return 0.0 if form == MEXP else float(inputs.sum() / len(inputs))


def _stepper(form: int, parameters: FloatArray, values: FloatArray) -> Step:
    """The recursion of `filter_path`, a day at a time on many paths."""
    omega, alpha1, beta = parameters[:3]
    alpha2 = parameters[3] - alpha1 * beta if len(parameters) == 4 else 0.0
    state = np.array([_first_state(form, _inputs(form, values))])
    earlier = np.ones(1) if form == MEXP else state

    def step(day: FloatArray) -> FloatArray:
        nonlocal state, earlier
        latest = np.sqrt(day / np.exp(state)) if form == MEXP else _inputs(form, day)
        state, earlier = omega + alpha1 * latest + alpha2 * earlier + beta * state, latest
        return state if form == MVAR else state**2 if form == MVOL else np.exp(state)

    return step


@kernel
def filter_path(
    form: int, inputs: FloatArray, state: float, parameters: FloatArray, first: int
) -> tuple[FloatArray, FloatArray]:
    """The fitted variance on each day and the next, and from day `first` the derivatives of its logarithm.

    `d_state` and `d_earlier` are the derivatives of s and of the input before the latest, which moves only in MEXP.
    """
    omega, alpha1, beta, size, days = parameters[0], parameters[1], parameters[2], len(parameters), len(inputs)
    alpha2 = parameters[3] - alpha1 * beta if size == 4 else 0.0
    fitted, derivatives = np.empty(days + 1), np.empty((size, days - first))
    d_state, d_earlier, direct = np.zeros(4), np.zeros(4), np.ones(4)
    earlier = 1.0 if form == MEXP else state
    for day in range(days + 1):
        fitted[day] = state if form == MVAR else state * state if form == MVOL else math.exp(state)
        if day == days:
            break
        if day >= first:
            gain = 1 / state if form == MVAR else 2 / state if form == MVOL else 1.0
            for i in range(size):
                derivatives[i, day - first] = gain * d_state[i]
        latest = inputs[day] / math.sqrt(fitted[day]) if form == MEXP else inputs[day]
        second = earlier if size == 4 else 0.0
        direct[1], direct[2], direct[3] = latest - beta * second, state - alpha1 * second, second
        for i in range(size):
            d_latest = -latest * d_state[i] / 2 if form == MEXP else 0.0
            d_state[i] = direct[i] + alpha1 * d_latest + alpha2 * d_earlier[i] + beta * d_state[i]
            d_earlier[i] = d_latest
        state, earlier = omega + alpha1 * latest + alpha2 * earlier + beta * state, latest
    return fitted, derivatives


def _expected_path(
    form: int, parameters: FloatArray, fitted: FloatArray, last_input: float, ratios: FloatArray, days: int
) -> FloatArray:
    """E[RV] on each coming day, exactly, when RV / v is drawn independently from `ratios`."""
    omega, alpha1, beta = parameters[:3]
    alpha2 = parameters[3] - alpha1 * beta if len(parameters) == 4 else 0.0
    path = np.empty(days)
    if form in (MVAR, MVOL):
        # (1, s, the last x) moves by a matrix that is linear in the shock, so its first two moments move linearly.
        shock = ratios if form == MVAR else np.sqrt(ratios)
        fixed = np.array([[1, 0, 0], [omega, beta, alpha2], [0, 0, 0]])
        random = np.array([[0, 0, 0], [0, alpha1, 0], [0, 1, 0]])
        average, spread = fixed + shock.mean() * random, shock.var()
        state = np.array([1, fitted[-1] if form == MVAR else math.sqrt(fitted[-1]), last_input])
        moments = np.outer(state, state)
        for day in range(days):
            path[day] = moments[form, 1]
            moments = average @ moments @ average.T + (spread * random @ moments @ random.T if form == MVOL else 0)
        return ratios.mean() * path

    # The log of v is a known path plus a weighted sum of shocks, whose exponentials' means multiply.
    own = float(form == MLOG)  # Whether x moves with the state.
    shock = np.log(ratios) if form == MLOG else np.sqrt(ratios)
    state, earlier = np.log(fitted[-1]), last_input if form == MLOG else last_input / np.sqrt(fitted[-2])
    response, earlier_response, factor = alpha1, 1.0, ratios.mean()
    for day in range(days):
        path[day] = np.exp(state) * factor
        factor *= np.exp(response * shock).mean()
        state, earlier = omega + (beta + own * alpha1) * state + alpha2 * earlier, own * state
        response, earlier_response = (beta + own * alpha1) * response + alpha2 * earlier_response, own * response
    return path
