"""MIDAS regressions (Ghysels, Santa-Clara and Valkanov, 2004), as in Conrad, Kleen and Lönn (2023, Appendix A).

``mean(RV[t+a..t+b]) - level = theta sum_l phi_l(1, w2) (RV[t-l+1] - level)``, by least squares, where the level is
the window's mean. The sum of squares is a quadratic form in the weights, so the data is read once for each window.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, StrictInt

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.compiled import summing_kernel
from volcast.core.data.batch import Horizon
from volcast.core.data.windows import Windows
from volcast.core.estimation.criteria import LOG_TWO_PI
from volcast.core.estimation.optimiser import Constraints, Derivatives, Optimum, minimise
from volcast.core.estimation.restarts import challenge
from volcast.core.estimation.standard_errors import Covariance, overlap_lags, sandwich, sum_by_day
from volcast.core.models.base import Describe, Description, Fits, Model, Sample
from volcast.core.models.beta_weights import LOG_SHAPE_BOUNDS, beta_weights, log_positions
from volcast.core.models.regression.direct import MIN_ROWS, reject_few_rows

_CONSTRAINTS = Constraints.of([(-np.inf, np.inf), LOG_SHAPE_BOUNDS])
_GRID = np.log([1.0, 2.5, 6, 15, 40, 120, 400])
_FINE_GRID = np.linspace(*LOG_SHAPE_BOUNDS, 24)
_NUMBERS_AT_ONCE = 600_000  # In the cross-products of one round of fits, so that they stay in the processor's cache.


@dataclass(frozen=True)
class CrossProducts:
    """For each regression: the lags with one another [K, K] and with the target [K], and the target with itself."""

    lags: FloatArray
    with_target: FloatArray
    target: FloatArray
    rows: FloatArray

    @staticmethod
    def of(windows: Windows, pool: IntArray, lags: int, horizon: Horizon) -> "CrossProducts":
        """The windows of each pool 0, 1, ... are added up."""
        target = windows.trailing_mean(horizon.days)
        arrays = (windows.values, target, windows.start, windows.end, windows.mean, windows.scale)
        return CrossProducts(*_cross_products(*arrays, pool, lags, horizon.end))

    def __call__(self, problems: IntArray, parameters: FloatArray) -> Derivatives:
        """In theta and log w2."""
        return _objective(self.lags, self.with_target, self.target, self.rows, problems, parameters)

    def fit(self) -> Optimum:
        held, other = minimise(self, self._best_of(_GRID), _CONSTRAINTS), self._best_of(_FINE_GRID)

        def near(trial: FloatArray, optimum: FloatArray) -> BoolArray:
            return np.asarray(np.abs(trial - optimum)[:, 1] < _FINE_GRID[1])

        return challenge(self, held, other[:, None], _CONSTRAINTS, near, ~near(other, held.parameters))

    def _best_of(self, shapes: FloatArray) -> FloatArray:
        """For each regression, the best of these values of log w2, with its theta."""
        logs = log_positions(self.lags.shape[1])
        weights = np.array([beta_weights(logs, 0.0, shape)[0] for shape in shapes])
        spread = np.maximum(((weights @ self.lags) * weights).sum(axis=2), 1e-300)
        cross = (weights @ self.with_target[:, :, None])[:, :, 0]
        best = (np.arange(len(cross)), (cross**2 / spread).argmax(axis=1))
        return np.column_stack([cross[best] / spread[best], shapes[best[1]]])


class Midas(Model):
    family = "midas"
    typical_microseconds = 150
    reads = "proxy"
    direct = True
    pooled_names = ("panel_midas",)
    summaries: ClassVar = {
        "midas": "Regression on 132 daily lags of the proxy, with beta weights",
        "panel_midas": "MIDAS with one theta and w2 for the pool",
    }

    name: Literal["midas", "panel_midas"]
    lags: StrictInt = Field(132, ge=2, le=1008, description="K, the number of daily lags.")

    @property
    def minimum(self) -> int:
        return self.lags + MIN_ROWS

    @property
    def filtered(self) -> bool:
        return self.sanity_filter is not False

    def fit(self, sample: Sample) -> Fits:
        fits = Fits.blank(("theta", "w2"), len(sample), len(sample.horizons))
        pool, member = self.pools(sample)
        for slot, horizon in enumerate(sample.horizons):
            own_rows = np.maximum(sample.windows.length - self.lags + 1 - horizon.end, 0) * member
            rows: IntArray = np.bincount(pool, own_rows)[pool].astype(np.int64)
            fits.observations[:, slot] = rows
            reject_few_rows(sample, self.label, slot, rows)
            for cases, position in self._rounds(pool, rows >= MIN_ROWS):
                used = own_rows[cases] > 0
                optimum = CrossProducts.of(sample.windows.take(cases[used]), position[used], self.lags, horizon).fit()
                theta, log_w2 = optimum.parameters[position].T
                fits.estimates[cases, slot] = np.column_stack([theta, np.exp(log_w2)])
                fits.log_likelihood[cases, slot] = -optimum.value[position]
                fits.converged[cases, slot] = optimum.converged[position]
        return fits

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        windows = sample.windows
        return windows.scale[:, None] * _predict(windows.values, windows.end, windows.mean, fits.estimates, self.lags)

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        pool, member = self.pools(sample)

        @cache
        def covariance(number: int, slot: int) -> Covariance:
            cases = np.flatnonzero(pool == number)
            windows = sample.windows.take(cases[member[cases]])
            return self._covariance(windows, sample.horizons[slot], fits.estimates[cases[0], slot])

        def describe(case: int, slot: int) -> Description:
            theta, w2 = fits.estimates[case, slot]
            weights = beta_weights(log_positions(self.lags), 0.0, math.log(w2))[0]
            return Description(covariance(int(pool[case]), slot), theta, details={"lag_weights": weights})

        return describe

    def _rounds(self, pool: IntArray, usable: BoolArray) -> Iterator[tuple[IntArray, IntArray]]:
        """The usable cases of a few pools at a time, each with its pool's position among those."""
        pools, step = np.unique(pool[usable]), max(_NUMBERS_AT_ONCE // self.lags**2, 1)
        for some in np.split(pools, range(step, len(pools), step)) if len(pools) else ():
            cases = np.flatnonzero(usable & (some[0] <= pool) & (pool <= some[-1]))
            yield cases, some.searchsorted(pool[cases])

    def _covariance(self, windows: Windows, horizon: Horizon, estimates: FloatArray) -> Covariance:
        theta, w2 = estimates
        weights, _, by_shape = beta_weights(log_positions(self.lags), 0.0, math.log(w2))
        unit = math.sqrt(np.mean(windows.scale**2 * windows.variance))
        bread, pieces = np.zeros((2, 2)), []
        for case in np.flatnonzero(windows.length >= self.lags + horizon.end).tolist():
            span, gain = windows.span(case), windows.scale[case] / unit
            values = gain * (windows.values[span] - windows.mean[case])[: -horizon.end]
            target = (
                gain * (windows.trailing_mean(horizon.days)[span] - windows.mean[case])[self.lags - 1 + horizon.end :]
            )
            derivatives = np.array(
                [np.convolve(values, weights, "valid"), theta * np.convolve(values, by_shape, "valid")]
            )
            bread += derivatives @ derivatives.T
            pieces.append(
                (windows.days[span][self.lags - 1 : -horizon.end], derivatives * (target - theta * derivatives[0]))
            )
        scores = sum_by_day(pieces)
        covariance = sandwich(bread, scores, overlap_lags(horizon.end, scores.shape[1]))
        on_bound = _CONSTRAINTS.binding(np.array([theta, math.log(w2)]))
        return Covariance(covariance.matrix, covariance.identified, on_bound).transformed(np.array([1, w2]))


@summing_kernel
def _cross_products(
    values: FloatArray,
    target: FloatArray,
    start: IntArray,
    end: IntArray,
    mean: FloatArray,
    scale: FloatArray,
    pool: IntArray,
    lags: int,
    lead: int,
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    count = pool.max() + 1
    products, with_target, squares, total_rows = (
        np.zeros((count, lags, lags)),
        np.zeros((count, lags)),
        np.zeros(count),
        np.zeros(count),
    )
    line, longest = np.empty(lags), (end - start).max()
    x, y = np.empty(longest), np.empty(longest)
    for case in range(len(start)):
        # Newest first, so that lag l of row t is x[t + l].
        own, rows = pool[case], end[case] - start[case] - lags + 1 - lead
        for t in range(rows + lags - 1):
            x[t] = scale[case] * (values[end[case] - 1 - lead - t] - mean[case])
        for t in range(rows):
            y[t] = scale[case] * (target[end[case] - 1 - t] - mean[case])
            squares[own] += y[t] * y[t]
        total_rows[own] += rows
        for lag in range(lags):
            lagged, with_first, with_y = x[lag:], 0.0, 0.0
            for t in range(rows):
                with_first += lagged[t] * x[t]
                with_y += lagged[t] * y[t]
            line[lag] = with_first
            with_target[own, lag] += with_y
        # Each step down a diagonal drops the newest product and gains an older one.
        for lag in range(lags):
            diagonal, newest, oldest = products[own, lag, lag:], x[lag:], x[lag + rows :]
            for gap in range(lags - lag):
                diagonal[gap] += line[gap]
            for gap in range(lags - lag - 1):
                line[gap] += oldest[0] * oldest[gap] - newest[0] * newest[gap]
    for own in range(count):
        for lag in range(lags):
            for earlier in range(lag):
                products[own, lag, earlier] = products[own, earlier, lag]
    return products, with_target, squares, total_rows


@summing_kernel
def _objective(
    products: FloatArray,
    with_target: FloatArray,
    squares: FloatArray,
    rows: FloatArray,
    problems: IntArray,
    parameters: FloatArray,
) -> Derivatives:
    count, lags = len(problems), products.shape[1]
    value, gradient, information = np.empty(count), np.empty((count, 2)), np.empty((count, 2, 2))
    logs = log_positions(lags)
    for n in range(count):
        own, theta, weights = problems[n], parameters[n, 0], beta_weights(logs, 0.0, parameters[n, 1])
        # w is the weights, d their derivative and y the target.
        ww = wd = dd = wy = dy = 0.0
        for i in range(lags):
            with_w = with_d = 0.0
            for j in range(lags):
                with_w += products[own, i, j] * weights[0, j]
                with_d += products[own, i, j] * weights[2, j]
            ww, wd, dd = ww + weights[0, i] * with_w, wd + weights[0, i] * with_d, dd + weights[2, i] * with_d
            wy, dy = wy + weights[0, i] * with_target[own, i], dy + weights[2, i] * with_target[own, i]
        precision = rows[own] / (squares[own] - 2 * theta * wy + theta * theta * ww)
        value[n] = rows[own] * (LOG_TWO_PI + 1 - math.log(precision)) / 2
        gradient[n, 0], gradient[n, 1] = precision * (theta * ww - wy), precision * theta * (theta * wd - dy)
        information[n, 0, 0], information[n, 1, 1] = precision * ww, precision * theta * theta * dd
        information[n, 0, 1] = information[n, 1, 0] = precision * theta * wd
    return value, gradient, information


@summing_kernel
def _predict(values: FloatArray, end: IntArray, mean: FloatArray, estimates: FloatArray, lags: int) -> FloatArray:
    forecast, logs = np.empty(estimates.shape[:2]), log_positions(lags)
    for case in range(len(end)):
        for slot in range(estimates.shape[1]):
            weights, weighted = beta_weights(logs, 0.0, math.log(estimates[case, slot, 1])), 0.0
            for lag in range(lags):
                weighted += weights[0, lag] * (values[end[case] - 1 - lag] - mean[case])
            forecast[case, slot] = mean[case] + estimates[case, slot, 0] * weighted
    return forecast
