"""MIDAS regressions (Ghysels, Santa-Clara and Valkanov, 2004), as in Conrad, Kleen and Lönn (2023, Appendix A).

``mean(RV[t+a..t+b]) - level = theta sum_l phi_l(1, w2) (RV[t-l+1] - level)``, by least squares, where the level is
the window's mean. The sum of squares is a quadratic form in the weights, so the data is read once for each window.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, StrictInt

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.compiled import kernel, summing_kernel
from volcast.core.base.simd import SINGLES, filled, load, load_stack, stack, store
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
_GRID = np.linspace(*LOG_SHAPE_BOUNDS, 3 * SINGLES)
_RUN = 16  # Sums over a multiple of this many numbers need no scalar loop to finish them.
_RIVAL = 0.8  # A second peak is climbed if it explains this share of what the first does.
_NUMBERS_AT_ONCE = 500_000  # In the cross-products of one round of fits, so that they stay in the processor's cache.


@dataclass(frozen=True)
class CrossProducts:
    """For each regression: the lags with one another and with the target [K], and the target with itself."""

    lags: FloatArray
    """The upper triangle, row after row, with its diagonal halved and some spare zeros."""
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
        """From the grid's best value of w2, and from its second peak if it has one."""
        weights, singles = _grid_weights(self.with_target.shape[1])
        spread = np.maximum(_spreads(self.lags, singles), 1e-30)
        cross = (weights @ self.with_target[:, :, None])[:, :, 0]
        explained = np.pad(cross**2 / spread, ((0, 0), (1, 1)))
        peaks = explained[:, 1:-1] * (explained[:, 1:-1] >= np.maximum(explained[:, :-2], explained[:, 2:]))
        best = (np.arange(len(cross))[:, None], np.argsort(-peaks, axis=1, kind="stable")[:, :2])
        starts = np.stack([cross[best] / spread[best], _GRID[best[1]]], axis=2)

        def near(trial: FloatArray, optimum: FloatArray) -> BoolArray:
            return np.asarray(np.abs(trial - optimum)[:, 1] < _GRID[1])

        held = minimise(self, starts[:, 0], _CONSTRAINTS)
        return challenge(self, held, starts[:, 1:], _CONSTRAINTS, near, peaks[best][:, 1] > _RIVAL * peaks[best][:, 0])


@lru_cache(maxsize=8)
def _grid_weights(lags: int) -> tuple[FloatArray, NDArray[np.float32]]:
    """[shape, lag], and in single precision [lag, shape], with a last row of zeros and no denormal products."""
    weights = np.array([beta_weights(log_positions(lags), 0.0, shape)[0] for shape in _GRID])
    return weights, np.pad(np.where(weights > 1e-10, weights, 0.0).T, ((0, 1), (0, 0))).astype(np.float32, order="C")


class Midas(Model):
    family = "midas"
    typical_microseconds = 50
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
        pools, step = np.unique(pool[usable]), max(2 * _NUMBERS_AT_ONCE // self.lags**2, 1)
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


@kernel
def _row_start(lag: int, lags: int) -> int:
    return lag * lags - lag * (lag - 1) // 2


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
        np.zeros((count, lags * (lags + 1) // 2 + _RUN)),
        np.zeros((count, lags)),
        np.zeros(count),
        np.zeros(count),
    )
    line, with_y, longest = np.empty(lags + 3), np.empty(lags + 3), (end - start).max()
    x, y = np.zeros(longest + 3), np.empty(longest)
    for case in range(len(start)):
        # Newest first, so that lag l of row t is x[t + l].
        own, rows = pool[case], end[case] - start[case] - lags + 1 - lead
        unit, centre, total = scale[case], mean[case], 0.0
        newest, newest_target = np.uint64(end[case] - 1 - lead), np.uint64(end[case] - 1)
        for t in range(rows + lags - 1):
            x[t] = unit * (values[newest - np.uint64(t)] - centre)
        for t in range(rows):
            y[t] = unit * (target[newest_target - np.uint64(t)] - centre)
            total += y[t] * y[t]
        squares[own], total_rows[own] = squares[own] + total, total_rows[own] + rows
        for lag in range(0, lags, 4):  # Four at a time, which share their loads. Spare ones are not read.
            a, b, c, d = x[lag:], x[lag + 1 :], x[lag + 2 :], x[lag + 3 :]
            ax = bx = cx = dx = ay = by = cy = dy = 0.0
            for t in range(rows):
                ax, bx, cx, dx = ax + a[t] * x[t], bx + b[t] * x[t], cx + c[t] * x[t], dx + d[t] * x[t]
                ay, by, cy, dy = ay + a[t] * y[t], by + b[t] * y[t], cy + c[t] * y[t], dy + d[t] * y[t]
            line[lag], line[lag + 1], line[lag + 2], line[lag + 3] = ax, bx, cx, dx
            with_y[lag], with_y[lag + 1], with_y[lag + 2], with_y[lag + 3] = ay, by, cy, dy
        # Each step down a diagonal drops the newest product and gains an older one.
        for lag in range(lags):
            kept, dropped, gained = products[own, _row_start(lag, lags) :], x[lag:], x[lag + rows :]
            with_target[own, lag], kept[0] = with_target[own, lag] + with_y[lag], kept[0] - line[0] / 2
            first_dropped, first_gained = dropped[0], gained[0]
            for gap in range(lags - lag):
                kept[gap] += line[gap]
                line[gap] += first_gained * gained[gap] - first_dropped * dropped[gap]
    return products, with_target, squares, total_rows


@kernel
def _spreads(products: FloatArray, weights: NDArray[np.float32]) -> NDArray[np.float32]:
    """[regression, shape]: the sum of squares of the weighted lags. The lanes are the grid's shapes."""
    count, lags = len(products), len(weights) - 1
    spreads, first = np.empty((count, 3 * SINGLES), np.float32), load(weights, 0)
    zeros = filled(stack((first, first, first)), 0)
    for own in range(count):
        total = zeros
        for lag in range(lags):
            line, even, odd = products[own, _row_start(lag, lags) :], zeros, zeros
            for gap in range(0, lags - lag, 2):
                even += line[np.uint64(gap)] * load_stack(weights, 3 * (lag + gap), zeros)
                odd += line[np.uint64(gap + 1)] * load_stack(weights, 3 * (lag + gap + 1), zeros)
            total += (even + odd) * load_stack(weights, 3 * lag, zeros)
        store(spreads, 3 * own, 2 * total)
    return spreads


@summing_kernel
def _objective(
    products: FloatArray,
    with_target: FloatArray,
    squares: FloatArray,
    rows: FloatArray,
    problems: IntArray,
    parameters: FloatArray,
) -> Derivatives:
    count, lags = len(problems), with_target.shape[1]
    value, gradient, information = np.empty(count), np.empty((count, 2)), np.empty((count, 2, 2))
    logs, weights = log_positions(lags), np.zeros((3, lags + _RUN))
    for n in range(count):
        own, theta, unpadded = problems[n], parameters[n, 0], beta_weights(logs, 0.0, parameters[n, 1])
        for i in range(lags):
            weights[0, i], weights[2, i] = unpadded[0, i], unpadded[2, i]
        # w is the weights, d their derivative and y the target.
        ww = wd = dd = wy = dy = 0.0
        for i in range(lags):
            line, w, d = products[own, _row_start(i, lags) :], weights[0, i:], weights[2, i:]
            with_w = with_d = 0.0
            for gap in range((lags - i + _RUN - 1) // _RUN * _RUN):
                with_w += line[gap] * w[gap]
                with_d += line[gap] * d[gap]
            ww, wd, dd = ww + 2 * w[0] * with_w, wd + w[0] * with_d + d[0] * with_w, dd + 2 * d[0] * with_d
            wy, dy = wy + w[0] * with_target[own, i], dy + d[0] * with_target[own, i]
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
