"""Fit, forecast and description for any recursion on returns with any distribution."""

from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray, sum_by
from volcast.core.base.flags import Flag
from volcast.core.data.windows import Windows
from volcast.core.estimation.criteria import LOG_TWO_PI
from volcast.core.estimation.optimiser import Objective, Optimum
from volcast.core.estimation.search import Search
from volcast.core.estimation.standard_errors import Covariance, robust_covariance, sandwich, sum_by_day
from volcast.core.models.base import Describe, Description, Fits, Sample, last_day
from volcast.core.models.distributions.base import Distribution
from volcast.core.models.distributions.likelihood import chained, jacobians
from volcast.core.models.garch.fast_path import fast_path, has_fast_path
from volcast.core.models.garch.problem import Problem
from volcast.core.models.garch.recursion import Future, Recursion, Residuals, lagged_names
from volcast.core.models.garch.targeted import SMALL_POOL, summed_by_pool
from volcast.core.models.residuals import fit_diagnostics
from volcast.core.models.runaway import judged_means, off_the_scale

_ROUNDING = 2.0**32  # As in `Windows.standardised`.
_CUSPS = 24  # The nearest cusps span about a standard error of the mean.
_WEAK_EVIDENCE = 8.0  # Of clustering. Below it, further searches get four times the patience.


@dataclass(frozen=True)
class Specification:
    """A fit keeps the search's own parameters in its state, with the centre and variance that they are relative to."""

    recursion: Recursion
    distribution: Distribution
    ar_lags: int = 0
    targeted: bool = False
    pooled: bool = False
    diagnostics: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        mean = (*["mu"] * (not self.targeted), *lagged_names("ar", self.ar_lags))
        return (*mean, *self.recursion.names, *self.distribution.names)

    @property
    def microseconds(self) -> float:
        if has_fast_path(self.recursion, self.distribution, self.ar_lags):
            return self.recursion.microseconds / 5
        return self.recursion.microseconds * max(len(self.names) / 6, 1) ** 2

    def problem(self, windows: Windows, centre: FloatArray, variance: FloatArray) -> Problem:
        gain = _ROUNDING / np.sqrt(variance)
        series = [
            np.rint((windows.values[windows.span(w)] - centre[w]) * gain[w]) / _ROUNDING for w in range(len(gain))
        ]
        return Problem(series, self.recursion, self.distribution, self.ar_lags, not self.targeted)

    def fit(self, sample: Sample) -> Fits:
        centre, variance = self._targets(sample.windows)
        problem = self.problem(sample.windows, centre, variance)
        days, shift = problem.length, problem.length * np.log(variance) / 2
        if self.pooled:
            pool, member = sample.pools()
            search = Search(partial(summed_by_pool, problem, pool, member), problem.constraints)
            starts = np.tile(problem.starts, (pool.max() + 1, 1, 1))
            found = search.challenged(search.run(starts[:, 0]), starts[:, 1:], np.bincount(pool, member) <= SMALL_POOL)
            optimum = Optimum(found.parameters[pool], found.value[pool], found.converged[pool])
            shift = sum_by(pool, member * shift, len(pool))[pool]
            days = np.bincount(pool, member * days)[pool].astype(np.int64)
        else:
            optimum = maximise(problem)
        estimates = self._natural(problem, np.hstack(problem.split(optimum.parameters)), centre, variance)
        state = {"parameters": optimum.parameters, "centre": centre, "variance": variance}
        return Fits.single(self.names, estimates, -optimum.value - shift, days, optimum.converged, **state)

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        problem, unit = self._restored(sample, fits)
        mean, coefficients, shapes = problem.split(fits.state["parameters"])
        paths = np.empty((len(sample), last_day(sample.horizons)))
        for some, residuals in problem.residuals(np.arange(len(sample)), mean):
            future = Future(self.distribution, shapes[some], paths.shape[1], sample.batch.study.seed)
            paths[some] = self.recursion.forecast(residuals, coefficients[some], future)
        if self.ar_lags:
            paths = _through_the_mean(paths, mean[:, -self.ar_lags :])
        paths *= unit[:, None]
        sample.flag(off_the_scale(paths[:, 0], sample.windows), Flag.NON_STATIONARY)
        return judged_means(sample, paths, sample.windows.variance)

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        (problem, unit), parameters = self._restored(sample, fits), fits.state["parameters"]
        pool, member = sample.pools() if self.pooled else (np.arange(len(sample)), np.ones(len(sample), np.bool_))

        @cache
        def covariance(number: int) -> Covariance:
            cases = np.flatnonzero(pool == number)
            point, centre, variance = parameters[cases[0]], fits.state["centre"][cases[:1]], unit[cases[:1]]
            own = _covariance(problem, sample.windows, cases[member[cases]], point)
            jacobian = jacobians(
                lambda points: self._natural(problem, np.hstack(problem.split(points)), centre, variance),
                point[None],
                1e-6,
            )[0]
            natural = own.transformed(np.where(own.identified, jacobian, 0.0))
            singular = problem.singular(point)
            identified = np.where(singular, np.diag(natural.matrix) > 0, own.identified & (np.diag(natural.matrix) > 0))
            return Covariance(natural.matrix, identified, (jacobian[:, own.on_bound] != 0).any(axis=1))

        def describe(case: int, slot: int) -> Description:
            _, coefficients, shapes = problem.split(parameters[case, None])
            persistence = self.recursion.persistence(coefficients, Future(self.distribution, shapes, 1, 0))
            details = self.details(sample, problem, case, parameters[case], unit[case])
            with np.errstate(all="ignore"):
                errors = covariance(int(pool[case]))
            return Description(errors, None if persistence is None else float(persistence[0]), details=details)

        return describe

    def details(self, sample: Sample, problem: Problem, case: int, point: FloatArray, unit: float) -> dict[str, Any]:
        """`point` is for `problem`, whose series is the window over the root of `unit`."""
        mean, coefficients, shapes = problem.split(point[None])
        ((_, residuals),) = problem.residuals(np.array([case]), mean)
        details = self.recursion.details(residuals, coefficients, Future(self.distribution, shapes, 1, 0), unit)
        if not self.diagnostics:
            return details

        def response(news: FloatArray) -> FloatArray:
            others = Residuals(*(np.repeat(part, len(news), axis=0) for part in vars(residuals).values()))
            others.values[:, -1] = news / np.sqrt(unit)
            return unit * self.recursion.filter(others, np.repeat(coefficients, len(news), axis=0)).one_step

        variance = unit * self.recursion.filter(residuals, coefficients).precision[0, :-1] ** -2
        days, percent = sample.windows.days[sample.windows.span(case)], np.sqrt(unit) * residuals.values[0]
        return details | fit_diagnostics(sample, case, days[self.ar_lags :], percent, variance, response, self.ar_lags)

    def _targets(self, windows: Windows) -> tuple[FloatArray, FloatArray]:
        """Each window's mean and variance. Under targeting, the latter is what an autoregression leaves of it."""
        variance, lags = windows.variance.copy(), self.ar_lags
        for case, values in enumerate(windows.standardised() if self.targeted and lags else ()):
            lagged = np.column_stack([values[lags - lag : -lag] for lag in range(1, lags + 1)])
            left = values[lags:] - lagged @ np.linalg.lstsq(lagged, values[lags:])[0]
            variance[case] *= max(np.mean(left**2), 1e-4)
        return windows.mean, variance

    def _restored(self, sample: Sample, fits: Fits) -> tuple[Problem, FloatArray]:
        """For fits that may be from earlier origins. What is targeted follows the window."""
        own = self._targets(sample.windows) if self.targeted else (fits.state["centre"], fits.state["variance"])
        return self.problem(sample.windows, *own), own[1]

    def _natural(self, problem: Problem, split: FloatArray, centre: FloatArray, variance: FloatArray) -> FloatArray:
        """For percent returns, from the parts of `Problem.split` side by side."""
        mean, coefficients, shapes = np.hsplit(split, [problem.means, split.shape[1] - len(self.distribution.names)])
        if not self.targeted:
            mean[:, 0] = centre * (1 - mean[:, 1:].sum(axis=1)) + np.sqrt(variance) * mean[:, 0]
        return np.hstack([mean, self.recursion.natural(coefficients, variance), self.distribution.natural(shapes)])


def maximise(problem: Problem) -> Optimum:
    """A recursion whose likelihood is too rough to search is searched in its smoother form, and then finished."""

    def search(own: Problem) -> Search:
        objective: Objective = (
            partial(fast_path, own) if has_fast_path(own.recursion, own.distribution, own.ar_lags) else own
        )
        return Search(objective, own.constraints, own.corners)

    smoother, starts = problem.recursion.smoother, np.tile(problem.starts, (len(problem.series), 1, 1))
    first = search(replace(problem, recursion=smoother) if smoother else problem)
    held = first.run(starts[:, 0])
    kurtosis = np.square(problem.returns**2).sum(axis=1) / problem.length
    evidence = (problem.length * (LOG_TWO_PI + 1) / 2 - held.value) / kurtosis
    doubtful = ~held.converged | (evidence < problem.recursion.strong_evidence) | bool(problem.distribution.names)
    hopeless = problem.recursion.patience * kurtosis * np.where(evidence < _WEAK_EVIDENCE, 4, 1)
    optimum = first.challenged(held, starts[:, 1:], doubtful, hopeless)
    return _finished(problem, search(problem), optimum.parameters) if smoother else optimum


def _finished(problem: Problem, search: Search, starts: FloatArray) -> Optimum:
    """A cusped likelihood may peak wherever the mean makes a residual zero, and no gradient leads there. So the
    nearest such means are tried, and the best is held while the other parameters are searched.
    """
    mean, coefficients, _ = problem.split(starts)
    cusped = np.array([problem.recursion.cusped(own) for own in coefficients])
    if not cusped.any():
        return search.run(starts)
    cases, others = np.flatnonzero(cusped), np.flatnonzero(~cusped)
    trials = np.repeat(starts[cases, None], 1 + _CUSPS, axis=1)
    for some, residuals in problem.residuals(cases, mean[cases]):
        for position, values, days in zip(some, residuals.values, residuals.length, strict=True):
            trials[position, 1:, 0] += values[np.argsort(np.abs(values[:days]), kind="stable")[:_CUSPS]]
    losses = search.objective(np.repeat(cases, 1 + _CUSPS), np.concatenate(trials))[0].reshape(len(cases), -1)
    best = trials[np.arange(len(cases)), np.nan_to_num(losses, nan=np.inf).argmin(axis=1)]
    found = replace(search, objective=search.of(cases).with_corners_held, corners=0).run(best)
    if len(others):
        found = found.joined(search.of(others).run(starts[others]))
    return found.best(np.append(cases, others))


def _covariance(problem: Problem, windows: Windows, cases: IntArray, point: FloatArray) -> Covariance:
    """Of the search's parameters, for one window or a pool. At a corner the Hessian means nothing, and the information
    stands in. A cusp would pass for knowledge of the mean, so there only the mean's direct effect counts.
    """
    (mean, coefficients, shapes), jacobian = problem.split(point[None]), problem.jacobian(point[None])
    pieces, bread = [], np.zeros((len(point), len(point)))
    for case in cases.tolist():
        ((_, residuals),) = problem.residuals(np.array([case]), mean)
        filtered = problem.recursion.filter(residuals, coefficients)
        if problem.recursion.cusped(coefficients[0]):
            filtered.derivatives[:, : problem.means] = 0.0
        scores = filtered.scores(problem.distribution, shapes)
        sums = filtered.sums(problem.distribution, shapes, problem.distribution.information(shapes))
        bread += (sums if jacobian is None else chained(sums, jacobian))[2][0]
        days = windows.days[windows.span(case)][problem.ar_lags :]
        pieces.append((days, scores if jacobian is None else jacobian[0].T @ scores))
    scores = pieces[0][1] if len(pieces) == 1 else sum_by_day(pieces)
    if problem.corners:
        covariance = sandwich(bread, scores, fixed=problem.singular(point))
        return replace(covariance, on_bound=problem.constraints.binding(point))
    member = np.isin(np.arange(len(problem.series)), cases)
    objective = partial(summed_by_pool, problem, np.zeros(len(member), dtype=np.int64), member)
    return robust_covariance(objective, 0, point, problem.constraints, scores, fixed=problem.singular(point))


def _through_the_mean(paths: FloatArray, ar: FloatArray) -> FloatArray:
    """The variance of each coming return: its own shock's, and what the autoregression passes on of earlier ones."""
    responses, total = [np.ones(len(ar))], paths.copy()
    for day in range(1, paths.shape[1]):
        responses.insert(0, sum((own * last for own, last in zip(ar.T, responses, strict=False)), np.zeros(len(ar))))
        total[:, day:] += responses[0][:, None] ** 2 * paths[:, :-day]
    return total
