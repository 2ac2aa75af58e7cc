"""One pool's regression for one horizon: QLIKE with a ridge toward the prior.

With ``μ = exp(x'b)`` and y the target, it minimises ``w Σ (y / μ + log μ) + Σ strength (b - prior)² / 2``. That is
convex, and μ estimates a mean with no correction for the logarithm. w is one row's share of an independent observation.
"""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.estimation.criteria import LOG_TWO_PI
from volcast.core.estimation.optimiser import Constraints, Derivatives, minimise
from volcast.core.estimation.standard_errors import Covariance, overlap_lags, sandwich, sum_by_day
from volcast.core.models.auto.pools import REGRESSORS, Pool, Rows
from volcast.core.models.auto.prior import prior_coefficients, prior_strengths
from volcast.core.statistics.blending import blended_quantiles

FEWEST_DAYS = 250
_PERSISTENCE_DAYS = 10  # Errors stay alike for about this much longer than the targets overlap.
_ASSET_STRENGTH = 100  # Independent observations behind the belief that an asset is like its pool.
_ERROR_DAYS = 3652  # Older errors come from another market, of wider ticks and other habits.
_FREE = Constraints.of([(-np.inf, np.inf)] * len(REGRESSORS))


class Regression:
    def __init__(self, pool: Pool, rows: Rows, slot: int) -> None:
        self._pool, self._rows, self._slot, self._horizon = pool, rows, slot, pool.sample.horizons[slot]
        self._ended = rows.regular & ~np.isnan(rows.signals.target[slot])
        self._trained = self._ended & pool.member[rows.case]
        self.observations = int(self._trained.sum())
        self.possible = self.observations * pool.spacing >= FEWEST_DAYS
        if not self.possible:
            return
        self._weight = pool.spacing / (self._horizon.end + _PERSISTENCE_DAYS)
        self._strengths = prior_strengths(int(np.count_nonzero(np.bincount(rows.case[self._trained]))))
        self._matrix = rows.matrix(slot, self._trained)
        self._prior = prior_coefficients(self._horizon, pool.noise)
        expected = rows.multiple(slot, self._prior)
        # The intercept at which the prior's forecasts average the long-run variance.
        long_run = np.exp(self._matrix[REGRESSORS.index("tail_weight")])
        self._prior[0] = math.log(long_run.sum() / expected[self._trained].sum())
        # One bad price must not set the coefficients of a pool. A day can honestly be far more surprising than a month.
        ceiling = (10 + 100 / self._horizon.days) * math.exp(self._prior[0]) * expected
        self._capped = np.minimum(rows.signals.target[slot], ceiling)
        self._target = self._capped[self._trained]
        products = self._weight * (self._matrix @ self._matrix.T)
        self._information, self._sums = products + np.diag(self._strengths), products[0]
        self._used = np.diag(products) > 0

    def fit(self) -> tuple[FloatArray, bool]:
        """Estimates, which are NaN for a regressor that the pool never had, and whether they converged."""
        optimum = minimise(self._derivatives, self._prior[None], _FREE)
        return np.where(self._used, optimum.parameters[0], np.nan), bool(optimum.converged[0])

    def asset_factors(self, estimates: FloatArray) -> FloatArray:
        """For each case of the pool, its mean ratio of target to fitted, shrunk toward one."""
        case, cases = self._rows.case[self._ended], len(self._pool.sample)
        ratios = self._capped / self._rows.multiple(self._slot, estimates)
        excess = np.bincount(case, ratios[self._ended] - 1, cases)
        return 1 + excess / (np.bincount(case, minlength=cases) + _ASSET_STRENGTH / self._weight)

    def error_quantiles(self, estimates: FloatArray, factors: FloatArray, levels: tuple[float, ...]) -> FloatArray:
        """[case, level] of target over fitted: each asset's own, with the pool's standing in where it has few."""
        ended = self._ended & (self._rows.day >= self._rows.day[self._trained].max() - _ERROR_DAYS)
        case = self._rows.case[ended]
        fitted = self._rows.multiple(self._slot, estimates)[ended] * factors[case]
        errors = self._rows.signals.target[self._slot, ended] / fitted
        offsets = case.searchsorted(np.arange(len(factors) + 1))
        return blended_quantiles(errors, offsets, errors[self._trained[ended]], self._weight, np.array(levels))

    def log_likelihood(self, estimates: FloatArray) -> float:
        """Gaussian quasi-likelihood, for percent returns."""
        rows, trained = self._rows, self._trained
        levels = rows.signals.level[trained] * self._pool.sample.windows.scale[rows.case[trained]]
        criterion = (np.nan_to_num(estimates) @ self._matrix + self._ratios(estimates)).sum()
        return -float(criterion + np.log(levels).sum() + self.observations * LOG_TWO_PI) / 2

    def covariance(self, estimates: FloatArray) -> Covariance:
        """Driscoll-Kraay, for the regressors in use. It measures sampling error, not the pull of the prior."""
        matrix, ratios = self._matrix[self._used], self._ratios(estimates)
        bread = self._weight * (matrix * ratios) @ matrix.T + np.diag(self._strengths[self._used])
        scores = sum_by_day([(self._rows.day[self._trained], self._weight * matrix * (ratios - 1))])
        return sandwich(bread, scores, overlap_lags(math.ceil(self._horizon.end / self._pool.spacing), scores.shape[1]))

    def _ratios(self, estimates: FloatArray) -> FloatArray:
        return self._target * np.exp(np.minimum(-np.nan_to_num(estimates) @ self._matrix, 200.0))

    def _derivatives(self, _: IntArray, parameters: FloatArray) -> Derivatives:
        (estimates,) = parameters
        weighted, pull = self._weight * self._ratios(estimates), self._strengths * (estimates - self._prior)
        value = weighted.sum() + self._sums @ estimates + pull @ (estimates - self._prior) / 2
        gradient = self._sums - self._matrix @ weighted + pull
        return np.array([value]), gradient[None], self._information[None]
