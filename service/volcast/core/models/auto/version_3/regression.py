"""One pool's regression for one horizon: QLIKE with a ridge toward the prior, and older days counting less.

With ``μ = exp(x'b)`` and y the target, it minimises ``Σ w (y / μ + log μ) + Σ strength (b - prior)² / 2``. That is
convex, and μ estimates a mean with no correction for the logarithm. w is a row's share of an independent observation.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.data.daily import IMPLIED
from volcast.core.estimation.criteria import LOG_TWO_PI
from volcast.core.estimation.standard_errors import Covariance, overlap_lags, sandwich, sum_by_day
from volcast.core.models.auto.regression import FEWEST_DAYS
from volcast.core.models.auto.version_3.memory import means_ahead
from volcast.core.models.auto.version_3.prior import prior_coefficients, prior_strengths
from volcast.core.models.auto.version_3.rows import GROUPS, REGRESSORS, Rows, log_factor
from volcast.core.models.auto.version_3.tracks import Tracks
from volcast.core.models.base import Sample
from volcast.core.statistics.blending import blended_quantiles

_DENSE_DAYS = 10_000  # A pool with more days than this is trained on a selection of them.
_HALF_LIFE_DAYS = 2922
_PERSISTENCE_DAYS = 10  # Errors stay alike for about this much longer than the targets overlap.
_ASSET_STRENGTH = 100  # Independent observations behind the belief that an asset is like its pool.
_ERROR_DAYS = 3652  # Older errors come from another market, of wider ticks and other habits.
_GONE_AFTER = 63  # Rows without an implied volatility. Until then they are flagged.
_TOLERANCE, _MOST_STEPS, _ROWS_FOR_CURVATURE = 1e-7, 200, 30_000


@dataclass(frozen=True)
class Pool:
    """Cases that are estimated together at one origin. Only a `member` is learnt from."""

    sample: Sample
    member: BoolArray
    sound: BoolArray
    noise: int

    @cached_property
    def spacing(self) -> int:
        """Calendar days between training days. Neighbours say nearly the same, so a large pool can skip most."""
        spacing = math.ceil(math.sqrt(self.sample.windows.length[self.member].sum() / _DENSE_DAYS))
        return spacing + (spacing % 7 == 0)  # Or every one would be the same day of the week.

    @cached_property
    def rows(self) -> Rows:
        windows = self.sample.windows
        first_day = int(windows.days[windows.start[self.member]].min())
        tracks = Tracks.history(self.sample, first_day, self.spacing)
        section = (windows.days[tracks.walk.position] - first_day) // self.spacing + 1
        section[tracks.walk.offsets[1:] - 1] = 0  # The last rows form a cross-section of their own.
        return Rows.on(tracks, self.sound[tracks.case], self.member[tracks.case], section, None)

    @cached_property
    def stopped(self) -> tuple[str, ...]:
        """The signals of an input that the members once had, and now lack.

        A fit that learnt from them would lean less on the prices, and so miss a storm that only the prices can show.
        """
        rows, batch = self.rows, self.sample.batch
        panel, row = batch.study.panel, batch.row[self.sample.cases[self.member]]
        implied, last = panel.observed(IMPLIED), rows.tracks.walk.offsets[1:][self.member] - 1
        lately = implied.searchsorted(row, side="right") > implied.searchsorted(panel.start_of_last(row, _GONE_AFTER))
        gone = (() if rows.has_vix[last].any() else GROUPS["vix"]) + (() if lately.any() else GROUPS[IMPLIED])
        had = (name for name in gone if name in rows.regressors)
        return tuple(name for name in had if rows.regressors[name][self.member[rows.tracks.case]].any())

    @cached_property
    def days(self) -> DayArray:
        return self.sample.windows.days[self.rows.tracks.walk.position]

    @cached_property
    def recency(self) -> FloatArray:
        return np.exp2((self.days - self.sample.batch.group_day[self.sample.group[0]]) / _HALF_LIFE_DAYS)

    @cached_property
    def outcomes(self) -> FloatArray:
        """[slot, row] of the whole day."""
        return means_ahead(self.rows.tracks, self.rows.whole)

    @cached_property
    def proxy_outcomes(self) -> FloatArray:
        """[slot, row] as a backtest reports them."""
        return means_ahead(self.rows.tracks, self.sample.windows.values) * self.rows.memory.proxy_scale


class Regression:
    def __init__(self, pool: Pool, slot: int) -> None:
        self._pool, self._slot, self._horizon, rows = pool, slot, pool.sample.horizons[slot], pool.rows
        self._ended = rows.regular & ~np.isnan(pool.outcomes[slot])
        self._trained = trained = np.flatnonzero(self._ended & pool.member[rows.tracks.case])
        self.observations = len(trained)
        self.possible = self.observations * pool.spacing >= FEWEST_DAYS
        if not self.possible:
            return
        self._regressors = {name: own for name, own in rows.at(slot).items() if name not in pool.stopped}
        matrix = np.empty((len(self._regressors), len(trained)))
        used: list[int] = []
        for name, values in self._regressors.items():
            own: FloatArray = matrix[len(used)]
            values.take(trained, out=own, mode="clip")  # The default mode copies twice.
            if own.any():
                used.append(REGRESSORS.index(name))
        self._matrix, self._used = matrix[: len(used)], np.array(used)
        self._share = pool.spacing / (self._horizon.end + _PERSISTENCE_DAYS)
        self._weights = self._share * pool.recency[trained]
        self._strengths = prior_strengths(int(np.count_nonzero(np.bincount(rows.tracks.case[trained]))))[self._used]

        self._prior = prior_coefficients(self._horizon, pool.noise).copy()
        expected = np.exp(log_factor(self._regressors, self._prior, REGRESSORS))
        # The intercept at which the prior's forecasts of ordinary days average their long-run variance.
        ordinary = expected[trained] / np.exp(log_factor(self._regressors, self._prior, GROUPS["events"])[trained])
        self._prior[0] = math.log(np.exp(self._regressors["tail_weight"][trained]).sum() / ordinary.sum())
        # One bad price must not set the coefficients of a pool. A day can honestly be far more surprising than a month.
        ceiling = (7 + 70 / self._horizon.days) * math.exp(self._prior[0]) * expected
        with np.errstate(divide="ignore", invalid="ignore"):
            self._capped = np.minimum(pool.outcomes[slot] / rows.memory.level, ceiling)
        self._target = self._capped[trained]

    def fit(self) -> tuple[FloatArray, bool]:
        """Estimates, which are NaN for a regressor that the pool never had, and whether they converged.

        BFGS, from the prior and the expected information. The problem is convex, so it needs no more.
        """
        matrix, weights, prior = self._matrix, self._weights, self._prior[self._used]
        every = 1 + self.observations // _ROWS_FOR_CURVATURE
        rooted = matrix[:, ::every] * np.sqrt(every * weights[::every])
        inverse = np.linalg.inv(rooted @ rooted.T + np.diag(self._strengths))

        def criterion(point: FloatArray) -> tuple[float, FloatArray]:
            logs, pull = point @ matrix, self._strengths * (point - prior)
            ratios = self._target * np.exp(np.minimum(-logs, 200.0))
            return weights @ (ratios + logs) + pull @ (point - prior) / 2, matrix @ (weights * (1 - ratios)) + pull

        point, length, converged = prior, 1.0, False
        value, gradient = criterion(point)
        for _ in range(_MOST_STEPS):
            step = -length * inverse @ gradient
            if converged := bool(-(gradient @ step) < _TOLERANCE * length):
                point = point + step
                break
            new_value, new_gradient = criterion(point + step)
            if not new_value <= value + _TOLERANCE:
                length /= 2
                continue
            change = new_gradient - gradient
            turn = np.eye(len(step)) - np.outer(step, change) / (step @ change)
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / (step @ change)
            point, value, gradient, length = point + step, new_value, new_gradient, 1.0
        estimates = np.full(len(REGRESSORS), np.nan)
        estimates[self._used] = point
        return estimates, converged

    def multiples(self, estimates: FloatArray) -> FloatArray:
        """``exp(x'b)`` for every row, a member's or not."""
        return np.exp(log_factor(self._regressors, np.where(np.isnan(estimates), self._prior, estimates), REGRESSORS))

    def asset_factors(self, multiples: FloatArray) -> FloatArray:
        """For each case of the pool, its mean ratio of target to fitted, shrunk toward one."""
        ended, cases = self._ended, len(self._pool.sample)
        case, weights = self._pool.rows.tracks.case[ended], self._share * self._pool.recency[ended]
        excess = np.bincount(case, weights * (self._capped[ended] / multiples[ended] - 1), cases)
        return 1 + excess / (np.bincount(case, weights, cases) + _ASSET_STRENGTH)

    def error_quantiles(self, multiples: FloatArray, factors: FloatArray, levels: tuple[float, ...]) -> FloatArray:
        """[case, level] of outcome over forecast: each asset's own, with the pool's standing in where it has few."""
        pool, memory = self._pool, self._pool.rows.memory
        ended = self._ended & (pool.days >= pool.days[self._trained].max() - _ERROR_DAYS)
        case = pool.rows.tracks.case[ended]
        errors = pool.proxy_outcomes[self._slot, ended] / (
            (multiples * memory.level * memory.scale)[ended] * factors[case]
        )
        offsets = case.searchsorted(np.arange(len(factors) + 1))
        return blended_quantiles(errors, offsets, errors[pool.member[case]], self._share, np.array(levels))

    def log_likelihood(self, multiples: FloatArray) -> float:
        """Gaussian quasi-likelihood, for percent returns, with every day counting alike."""
        memory, fitted = self._pool.rows.memory, multiples[self._trained]
        variances = fitted * (memory.level * memory.scale)[self._trained]
        return -float((self._target / fitted + np.log(variances)).sum() + self.observations * LOG_TWO_PI) / 2

    def covariance(self, estimates: FloatArray) -> Covariance:
        """Driscoll-Kraay, for the regressors in use. It measures sampling error, not the pull of the prior."""
        matrix, ratios = self._matrix, self._target / self.multiples(estimates)[self._trained]
        bread = (matrix * (self._weights * ratios)) @ matrix.T + np.diag(self._strengths)
        scores = sum_by_day([(self._pool.days[self._trained], matrix * (self._weights * (ratios - 1)))])
        return sandwich(bread, scores, overlap_lags(math.ceil(self._horizon.end / self._pool.spacing), scores.shape[1]))
