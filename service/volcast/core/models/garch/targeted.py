"""The variance-targeted GJR recursion, four series at a time. GARCH, MEM and the factor models all run on it.

With shocks e of mean square one: ``h[t+1] = 1 + alpha (e^2 - 1) + gamma (e^2 1{e<0} - 1/2) + beta (h[t] - 1)``,
from ``h[1] = 1``.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray, sum_by
from volcast.core.base.compiled import kernel
from volcast.core.base.simd import WIDTH, lane, lanes, splat, split_exponent, where_negative
from volcast.core.data.batch import Horizon
from volcast.core.data.windows import Windows, ranges
from volcast.core.estimation.criteria import LOG_TWO_PI
from volcast.core.estimation.optimiser import Constraints, Derivatives, Objective, Optimum, minimise
from volcast.core.estimation.restarts import challenge
from volcast.core.estimation.standard_errors import Covariance, robust_covariance, sum_by_day
from volcast.core.models.base import mean_decay
from volcast.core.models.garch.lanes import BLOCK, LOG_TWO, gather, logarithm, quartet, running, store_halves
from volcast.core.models.garch.starts import ladder, same_dynamics

MAX_PERSISTENCE = 1 - 1e-6

_ASYMMETRIC = Constraints.of(
    [(0, np.inf), (-np.inf, np.inf), (0, np.inf)], ([-1, -1, 0], 0), ([1, 0.5, 1], MAX_PERSISTENCE)
)
_SYMMETRIC = Constraints.of([(0, np.inf), (0, np.inf)], ([1, 1], MAX_PERSISTENCE))

# Stocks with earnings jumps have several optima, which differ in beta or the sign of gamma. A row is a basin.
_BASINS = np.array(
    [
        [[0.002, 0.010, 0.990], [0.010, 0.002, 0.985], [0.005, 0.030, 0.975], [0.015, 0.060, 0.945]],
        [[0.020, 0.040, 0.910], [0.030, 0.130, 0.880], [0.070, 0.100, 0.820], [0.100, 0.160, 0.790]],
        [[0.020, 0.060, 0.700], [0.120, 0.120, 0.600], [0.300, 0.100, 0.550], [0.060, 0.060, 0.250]],
        [[0.004, -0.003, 0.996], [0.040, -0.035, 0.930], [0.120, -0.100, 0.150], [0.400, -0.300, 0.050]],
    ]
)
_WORTH_A_START = 12.0  # A basin is searched if its best grid point is within this log-likelihood of the best of all.
# A further search is given up when it comes this near the optimum in hand, relative to 1 - beta, or when even its
# quadratic model, taken generously, stays this far behind in log-likelihood.
_SAME_BASIN, _HOPELESS = 0.6, 1.0
# The gain in log-likelihood over a constant variance, divided by the shocks' kurtosis, is a quasi-likelihood ratio.
# Where it is this low, the evidence of clustering is weak or rests on a few days, and the grid misses some optima.
_WEAK_EVIDENCE = 5.0
SMALL_POOL = 30  # The likelihoods of more members add up to one with a single peak.


@dataclass(frozen=True)
class TargetedGarch:
    """The model on `windows`, whose shocks are ``scale * (value - centre) / sqrt(level)``.

    Parameters are (alpha, gamma, beta), or (alpha, beta) if not `asymmetric`.
    """

    windows: Windows
    centre: FloatArray
    level: FloatArray
    asymmetric: bool

    @staticmethod
    def demeaned(windows: Windows, asymmetric: bool) -> "TargetedGarch":
        return TargetedGarch(windows, windows.mean, windows.variance, asymmetric)

    @property
    def names(self) -> tuple[str, ...]:
        return ("alpha", "gamma", "beta") if self.asymmetric else ("alpha", "beta")

    @property
    def constraints(self) -> Constraints:
        return _ASYMMETRIC if self.asymmetric else _SYMMETRIC

    @property
    def kurtosis(self) -> FloatArray:
        """Of each window's shocks."""
        return _kurtosis(*self._data)

    def persistence(self, parameters: FloatArray) -> FloatArray:
        return (parameters * ([1, 0.5, 1] if self.asymmetric else [1, 1])).sum(axis=-1)

    def __call__(self, cases: IntArray, parameters: FloatArray) -> Derivatives:
        value, gradient, information, _ = self._run(cases, parameters)
        if self.asymmetric:
            return value, gradient, information
        return value, gradient[:, ::2].copy(), information[:, ::2, ::2].copy()

    def fit(self) -> Optimum:
        """From the best grid point, and then from the other basins that look promising, or from everywhere."""
        value = self._grid_values()
        best, cases = value.min(axis=2), np.arange(len(value))
        starts = self._free(self._grid[np.arange(len(_BASINS)), value.argmin(axis=2)].reshape(-1, 3)).reshape(
            *best.shape, -1
        )
        first = minimise(self, starts[cases, best.argmin(axis=1)], self.constraints)
        promising = best <= best.min(axis=1, keepdims=True) + _WORTH_A_START
        promising[cases, best.argmin(axis=1)] = False
        owner, basin = np.nonzero(promising)

        def pointless(runs: IntArray, trial: FloatArray, reachable: FloatArray) -> BoolArray:
            found = first.parameters[owner[runs]]
            near = np.abs(trial - found).sum(axis=1) < _SAME_BASIN * (1 - found[:, -1])
            return near | (reachable > first.value[owner[runs]] + _HOPELESS)

        others = minimise(
            lambda runs, trial: self(owner[runs], trial), starts[owner, basin], self.constraints, pointless
        )
        held = first.joined(others).best(np.append(cases, owner))
        gain = self.windows.length * (LOG_TWO_PI + 1) / 2 - held.value
        return self._challenged(self, held, gain < _WEAK_EVIDENCE * self.kurtosis)

    def fit_pooled(self, pool: IntArray, member: BoolArray) -> Optimum:
        """One set of parameters for each pool 0, 1, ..., by the sum of its members' likelihoods."""
        value = sum_by(pool[member], self._grid_values()[member].reshape(member.sum(), -1), pool.max() + 1)
        start = self._free(self._grid.reshape(-1, 3)[value.argmin(axis=1)])
        objective = partial(summed_by_pool, self, pool, member)
        held = minimise(objective, start, self.constraints)
        return self._challenged(objective, held, np.bincount(pool, member) <= SMALL_POOL)

    def _challenged(self, objective: Objective, held: Optimum, doubtful: BoolArray) -> Optimum:
        return challenge(objective, held, ladder(self.names), self.constraints, same_dynamics(self.names), doubtful)

    def log_likelihood(self, value: FloatArray) -> FloatArray:
        """Of the windows themselves, given the objective's value on their standardised shocks."""
        return np.asarray(-value - self.windows.length * np.log(self.level) / 2)

    def forecast(self, parameters: FloatArray, horizons: tuple[Horizon, ...]) -> FloatArray:
        one_step = self._run(np.arange(len(self.windows)), parameters)[3]
        return self.level[:, None] * (1 + (one_step - 1)[:, None] * mean_decay(self.persistence(parameters), horizons))

    def covariance(self, members: IntArray, parameters: FloatArray) -> Covariance:
        """For one window, or for a pool. Mean and level are taken as known."""
        full = self._full(parameters[None])[0]
        pieces = []
        for case in members.tolist():
            span = self.windows.span(case)
            shocks = (self.windows.values[span] - self.centre[case]) * self._data[4][case]
            pieces.append((self.windows.days[span], _daily_scores(shocks, full)[:: 1 if self.asymmetric else 2]))

        def together(problems: IntArray, trial: FloatArray) -> Derivatives:
            parts = self(np.tile(members, len(problems)), np.repeat(trial, len(members), axis=0))
            value, gradient, information = (p.reshape(len(problems), -1, *p.shape[1:]).sum(axis=1) for p in parts)
            return value, gradient, information

        scores = pieces[0][1] if len(pieces) == 1 else sum_by_day(pieces)
        return robust_covariance(together, 0, parameters, self.constraints, scores)

    @cached_property
    def _data(self) -> tuple[FloatArray, IntArray, IntArray, FloatArray, FloatArray]:
        windows = self.windows
        return windows.values, windows.start, windows.length, self.centre, windows.scale / np.sqrt(self.level)

    @property
    def _grid(self) -> FloatArray:
        if self.asymmetric:
            return _BASINS
        return np.stack([_BASINS[..., 0] + _BASINS[..., 1] / 2, 0 * _BASINS[..., 1], _BASINS[..., 2]], axis=-1)

    def _grid_values(self) -> FloatArray:
        return _grid_values(*self._data, self._grid)

    def _free(self, full: FloatArray) -> FloatArray:
        return full if self.asymmetric else full[:, ::2]

    def _full(self, parameters: FloatArray) -> FloatArray:
        return np.ascontiguousarray(parameters if self.asymmetric else parameters[:, [0, 0, 1]] * [1, 0, 1])

    def _run(self, cases: IntArray, parameters: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        values, start, length, centre, gain = self._data
        order = np.argsort(length[cases], kind="stable")
        return _passes(values, start[cases], length[cases], centre[cases], gain[cases], order, self._full(parameters))


def summed_by_pool(
    objective: Objective, pool: IntArray, member: BoolArray, pools: IntArray, trial: FloatArray
) -> Derivatives:
    """The objective of pools, from that of their members. `pools` may repeat, for several starts."""
    members = np.flatnonzero(member)
    members = members[np.argsort(pool[members], kind="stable")]
    first, stop = (pool[members].searchsorted(pools, side) for side in ("left", "right"))
    cases, position = members[ranges(first, stop)], np.repeat(np.arange(len(pools)), stop - first)
    value, gradient, information = (sum_by(position, part, len(pools)) for part in objective(cases, trial[position]))
    return value, gradient, information


@kernel
def _passes(
    values: FloatArray,
    start: IntArray,
    length: IntArray,
    centre: FloatArray,
    gain: FloatArray,
    order: IntArray,
    parameters: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Negative log-likelihood, gradient, information and one-step variance. `order` is by length of window.

    The suffixes a, g and b stand for alpha, gamma and beta. ``d_x`` is dh/dx and ``s_x = d_x / h``. Summed over the
    days, ``g_x`` (of ``(1 - z^2) s_x``) is twice the gradient, ``i_xy`` (of ``s_x s_y``) twice the information, and
    `total` is of z^2.
    """
    count = len(order)
    value, gradient, information = np.empty(count), np.empty((count, 3)), np.empty((count, 3, 3))
    one_step = np.empty(count)
    one, half = splat(1.0), splat(0.5)
    for done in range(0, count, WIDTH):
        four = quartet(order, done)
        mean, unit = gather(centre, four), gather(gain, four)
        alpha, gamma, beta = gather(parameters.T[0], four), gather(parameters.T[1], four), gather(parameters.T[2], four)
        d_a = d_g = d_b = g_a = g_g = g_b = i_aa = i_ag = i_ab = i_gg = i_gb = i_bb = total = exponents = splat(0.0)
        product, reached = one, 0
        for k in range(min(WIDTH, count - done)):
            n, (a0, a1, a2, a3) = four[k], running(start, four, k)
            days, x0, x1, x2, x3 = length[n], values[a0:], values[a1:], values[a2:], values[a3:]
            for block in range(reached, days, BLOCK):
                for signed_day in range(block, min(block + BLOCK, days)):
                    day = np.uint64(signed_day)  # Spares the test for a negative index.
                    shock = (lanes(x0[day], x1[day], x2[day], x3[day]) - mean) * unit
                    square = shock * shock
                    excess = alpha * d_a + gamma * d_g  # The recursion is linear in alpha and gamma.
                    variance = one + excess
                    inverse = one / variance
                    ratio = square * inverse
                    product *= variance
                    total += ratio
                    residual, s_a, s_g, s_b = one - ratio, d_a * inverse, d_g * inverse, d_b * inverse
                    g_a, g_g, g_b = g_a + residual * s_a, g_g + residual * s_g, g_b + residual * s_b
                    i_aa, i_ag, i_ab = i_aa + s_a * s_a, i_ag + s_a * s_g, i_ab + s_a * s_b
                    i_gg, i_gb, i_bb = i_gg + s_g * s_g, i_gb + s_g * s_b, i_bb + s_b * s_b
                    d_a = beta * d_a + (square - one)
                    d_g = beta * d_g + (where_negative(shock, square) - half)
                    d_b = beta * d_b + excess
                product, exponent = split_exponent(product)
                exponents += exponent
            reached = days

            value[n] = (lane(total, k) + logarithm(product, exponents, k) + days * LOG_TWO_PI) / 2
            one_step[n] = lane(one + alpha * d_a + gamma * d_g, k)
            store_halves((g_a, g_g, g_b), (i_aa, i_ag, i_gg, i_ab, i_gb, i_bb), k, gradient[n], information[n])
    return value, gradient, information, one_step


@kernel
def _grid_values(
    values: FloatArray, start: IntArray, length: IntArray, centre: FloatArray, gain: FloatArray, grid: FloatArray
) -> FloatArray:
    """The objective, less its constant, at `grid[basin, point]`. Here the lanes are four points on one series."""
    value, longest = np.empty((len(start), len(grid), WIDTH)), length.max()
    squares, negatives, one = np.empty(longest), np.empty(longest), splat(1.0)
    for case in range(len(start)):
        window, mean, unit = values[start[case] : start[case] + length[case]], centre[case], gain[case]
        for day in range(len(window)):
            shock = (window[day] - mean) * unit
            squares[day], negatives[day] = shock * shock, min(shock, 0.0) ** 2
        for basin in range(len(grid)):
            alpha = lanes(grid[basin, 0, 0], grid[basin, 1, 0], grid[basin, 2, 0], grid[basin, 3, 0])
            gamma = lanes(grid[basin, 0, 1], grid[basin, 1, 1], grid[basin, 2, 1], grid[basin, 3, 1])
            beta = lanes(grid[basin, 0, 2], grid[basin, 1, 2], grid[basin, 2, 2], grid[basin, 3, 2])
            omega = one - alpha - beta - gamma * splat(0.5)
            variance, product, total = one, one, splat(0.0)
            for block in range(0, len(window), BLOCK):
                # The sum of square / variance is kept as a fraction over the product, which spares the divisions.
                numerator = splat(0.0)
                for day in range(block, min(block + BLOCK, len(window))):
                    square = splat(squares[np.uint64(day)])
                    term = square * product
                    numerator, product = numerator * variance + term, product * variance
                    variance = beta * variance + (omega + alpha * square + gamma * splat(negatives[np.uint64(day)]))
                total += numerator / product
                product, exponent = split_exponent(product)
                total += exponent * splat(LOG_TWO)
            for point in range(WIDTH):
                value[case, basin, point] = (lane(total, point) + math.log(lane(product, point))) / 2
    return value


@kernel
def _kurtosis(
    values: FloatArray, start: IntArray, length: IntArray, centre: FloatArray, gain: FloatArray
) -> FloatArray:
    fourth = np.empty(len(start))
    for case in range(len(start)):
        total = 0.0
        for value in values[start[case] : start[case] + length[case]]:
            total += (value - centre[case]) ** 4
        fourth[case] = total * gain[case] ** 4 / length[case]
    return fourth


@kernel
def _daily_scores(shocks: FloatArray, parameters: FloatArray) -> FloatArray:
    """[parameter, day]: the terms of the gradient in `_passes`."""
    alpha, gamma, beta = parameters[0], parameters[1], parameters[2]
    scores = np.empty((3, len(shocks)))
    d_a = d_g = d_b = 0.0
    for day in range(len(shocks)):
        square, excess = shocks[day] ** 2, alpha * d_a + gamma * d_g
        weight = (1 - square / (1 + excess)) / (1 + excess) / 2
        scores[0, day], scores[1, day], scores[2, day] = weight * d_a, weight * d_g, weight * d_b
        d_a = beta * d_a + square - 1
        d_g = beta * d_g + (square if shocks[day] < 0 else 0.0) - 0.5
        d_b = beta * d_b + excess
    return scores
