"""The variance-targeted GJR recursion, four series at a time. GARCH, MEM and the factor models all run on it.

With shocks e of mean square one: ``h[t+1] = 1 + alpha (e^2 - 1) + gamma (e^2 1{e<0} - 1/2) + beta (h[t] - 1)``,
from ``h[1] = 1``.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray, sum_by
from volcast.core.base.compiled import kernel
from volcast.core.base.simd import WIDTH, column, lane, lanes, outer, row, splat, split_exponent, stack, where_negative
from volcast.core.data.batch import Horizon
from volcast.core.data.windows import Windows, ranges
from volcast.core.estimation.criteria import LOG_TWO_PI
from volcast.core.estimation.optimiser import Constraints, Derivatives, Objective, Optimum, minimise
from volcast.core.estimation.restarts import challenge
from volcast.core.estimation.standard_errors import Covariance, robust_covariance, sum_by_day
from volcast.core.models.base import mean_decay
from volcast.core.models.garch.lanes import BLOCK, gather, logarithm, quartet, running, store_halves
from volcast.core.models.garch.scout import scout
from volcast.core.models.garch.starts import MAX_PERSISTENCE as MAX_PERSISTENCE
from volcast.core.models.garch.starts import ladder, pool_starts, same_dynamics

_ASYMMETRIC = Constraints.of(
    [(0, np.inf), (-np.inf, np.inf), (0, np.inf)], ([-1, -1, 0], 0), ([1, 0.5, 1], MAX_PERSISTENCE)
)
_SYMMETRIC = Constraints.of([(0, np.inf), (0, np.inf)], ([1, 1], MAX_PERSISTENCE))

SMALL_POOL = 30  # The likelihoods of more members add up to one with few peaks, far apart.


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

    def persistence(self, parameters: FloatArray) -> FloatArray:
        return (parameters * ([1, 0.5, 1] if self.asymmetric else [1, 1])).sum(axis=-1)

    def __call__(self, cases: IntArray, parameters: FloatArray) -> Derivatives:
        values, start, length, centre, gain = self._data
        own = (start[cases], length[cases], centre[cases], gain[cases])
        value, gradient, information = _passes(values, *own, np.argsort(own[1], kind="stable"), self._full(parameters))
        if self.asymmetric:
            return value, gradient, information
        return value, gradient[:, ::2].copy(), information[:, ::2, ::2].copy()

    def fit(self) -> Optimum:
        peaks = scout(*self._data, self.asymmetric)
        settled = minimise(self, self._free(peaks.points), self.constraints)
        return self._challenged(self, settled, ladder(self.names), peaks.in_doubt(settled))

    def fit_pooled(self, pool: IntArray, member: BoolArray) -> Optimum:
        """One set of parameters for each pool 0, 1, ..., by the sum of its members' likelihoods."""
        objective, starts = partial(summed_by_pool, self, pool, member), pool_starts(self.names)
        held = minimise(objective, np.tile(starts[0], (pool.max() + 1, 1)), self.constraints)
        held = self._challenged(objective, held, starts[1:])
        return self._challenged(objective, held, ladder(self.names), np.bincount(pool, member) <= SMALL_POOL)

    def _challenged(
        self, objective: Objective, held: Optimum, starts: FloatArray, doubtful: BoolArray | None = None
    ) -> Optimum:
        return challenge(objective, held, starts, self.constraints, same_dynamics(self.names), doubtful)

    def log_likelihood(self, value: FloatArray) -> FloatArray:
        """Of the windows themselves, given the objective's value on their standardised shocks."""
        return np.asarray(-value - self.windows.length * np.log(self.level) / 2)

    def forecast(self, parameters: FloatArray, horizons: tuple[Horizon, ...]) -> FloatArray:
        one_step = _one_step(*self._data, self._full(parameters))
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

    def _free(self, full: FloatArray) -> FloatArray:
        return full if self.asymmetric else full[:, ::2]

    def _full(self, parameters: FloatArray) -> FloatArray:
        return np.ascontiguousarray(parameters if self.asymmetric else parameters[:, [0, 0, 1]] * [1, 0, 1])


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
) -> Derivatives:
    """Negative log-likelihood, gradient and information. `order` is by length of window.

    `slopes` holds the derivatives of h, and `relative` those of log h. Summed over the days, `scores` is twice the
    gradient, `products` twice the information, and `total` is of z^2.
    """
    count, zero = len(order), splat(0.0)
    value, gradient, information = np.empty(count), np.empty((count, 3)), np.empty((count, 3, 3))
    for done in range(0, count, WIDTH):
        four = quartet(order, done)
        mean, unit = gather(centre, four), gather(gain, four)
        alpha, gamma, beta = gather(parameters.T[0], four), gather(parameters.T[1], four), gather(parameters.T[2], four)
        slopes = scores = stack((zero, 0, 0))
        products, product, total, exponents, reached = outer(scores), zero + 1, zero, zero, 0
        for k in range(min(WIDTH, count - done)):
            n, (a0, a1, a2, a3) = four[k], running(start, four, k)
            days, x0, x1, x2, x3 = length[n], values[a0:], values[a1:], values[a2:], values[a3:]
            for block in range(reached, days, BLOCK):
                for signed_day in range(block, min(block + BLOCK, days)):
                    day = np.uint64(signed_day)  # Spares the test for a negative index.
                    shock = (lanes(x0[day], x1[day], x2[day], x3[day]) - mean) * unit
                    excess = alpha * row(slopes, 0) + gamma * row(slopes, 1)  # h is linear in alpha and gamma.
                    square, inverse = shock * shock, 1 / (1 + excess)
                    ratio, relative = square * inverse, slopes * inverse
                    product, total = product * (1 + excess), total + ratio
                    scores += (1 - ratio) * relative
                    products += outer(relative)
                    slopes = beta * slopes + stack((square - 1, where_negative(shock, square) - 0.5, excess))
                product, exponent = split_exponent(product)
                exponents += exponent
            reached = days

            value[n] = (lane(total, k) + logarithm(product, exponents, k) + days * LOG_TWO_PI) / 2
            store_halves(column(scores, k), column(products, k), gradient[n], information[n])
    return value, gradient, information


@kernel
def _one_step(
    values: FloatArray, start: IntArray, length: IntArray, centre: FloatArray, gain: FloatArray, parameters: FloatArray
) -> FloatArray:
    """h on the day after each window: one, plus the days' news weighted by powers of beta. The lanes are four days."""
    variance = np.empty(len(start))
    for case in range(len(start)):
        alpha, gamma, beta = parameters[case, 0], parameters[case, 1], parameters[case, 2]
        x, mean, news = values[start[case] :], centre[case], splat(0.0)
        for last in range((length[case] - 1) % WIDTH, length[case], WIDTH):
            four = lanes(x[max(last - 3, 0)], x[max(last - 2, 0)], x[max(last - 1, 0)], x[last])
            shock = (four - mean) * gain[case]
            own = (alpha + where_negative(shock, splat(gamma))) * shock * shock - (alpha + gamma / 2)
            news = beta**4 * news + (own if last >= 3 else own * lanes(0, last > 1, last > 0, 1))
        variance[case] = 1 + ((lane(news, 0) * beta + lane(news, 1)) * beta + lane(news, 2)) * beta + lane(news, 3)
    return variance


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
