"""Version 2 of `auto`: a direct regression on signals of past volatility, pooled, and shrunk toward long memory.

``mean(RV[t+a..t+b]) = level[t] asset_factor exp(x[t]'b)``, a HAR (Corsi, 2009) with exponential means, fitted by QLIKE
on all that had ended by the origin. docs/auto.md lists the signals and what each is worth.
"""

from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.flags import Flag
from volcast.core.data.windows import WHOLE_HISTORY
from volcast.core.estimation.standard_errors import Covariance
from volcast.core.models.auto.outliers import LARGEST_MOVE, winsorised_scale
from volcast.core.models.auto.pools import REGRESSORS, Pool
from volcast.core.models.auto.prior import weighted_average
from volcast.core.models.auto.regression import FEWEST_DAYS, Regression
from volcast.core.models.base import Describe, Description, Fits, Model, Sample
from volcast.core.models.regression.common_regressors import warn_of_late_vix

_AVERAGE = "Rows flagged `fallback` take a weighted average of past variances."
_CAUSES = {
    "fallback_short_history": f"has under {FEWEST_DAYS} days to train on, after the horizon and a run-in. {_AVERAGE} "
    "Send a longer history or more assets, or name a `pool`.",
    "fallback_odd_series": "met a series that is mostly zeros, has stopped moving, or whose variance comes from a "
    f"handful of days. {_AVERAGE} Check it for stale or bad prices.",
    "fallback_wild_days": f"met a series with much of its variance in days over {LARGEST_MOVE:.0f} times the usual "
    "size. Rows flagged `fallback` count them at that size, which understates the risk if such days will recur. Check "
    "for bad prices and unadjusted splits.",
    "fallback_no_vix": "could not use the VIX, which must be daily, positive, up to date and known on past days too, "
    "beside a series with `dates`. Rows flagged `fallback` do without it.",
    "fallback_no_pool": "found no member of `pool` with enough data and the same kind of proxy as an asset. Rows "
    "flagged `fallback` are estimated on the asset alone.",
}


class ShrunkPanelRegression(Model):
    typical_microseconds = 140

    @property
    def minimum(self) -> int:
        return 132

    @property
    def has_density(self) -> bool:
        return True

    def window_length(self, requested: int | None) -> int:
        return super().window_length(requested or WHOLE_HISTORY)

    def fit(self, sample: Sample) -> Fits:
        """A pool with too little to train on keeps estimates of NaN."""
        fits = Fits.blank(REGRESSORS, len(sample), len(sample.horizons))
        fits.state["asset_factor"] = np.ones(fits.converged.shape)
        levels = sample.batch.study.quantiles
        fits.state["error_quantiles"] = np.full((*fits.converged.shape, len(levels)), np.nan)
        fits.observations[:] = sample.windows.length[:, None]
        for pool in Pool.each(sample):
            rows = pool.history()
            for slot in range(len(sample.horizons)):
                regression = Regression(pool, rows, slot)
                if regression.possible:
                    cells = (pool.index, slot)
                    estimates, fits.converged[cells] = regression.fit()
                    fits.estimates[cells], fits.observations[cells] = estimates, regression.observations
                    fits.log_likelihood[cells] = regression.log_likelihood(estimates)
                    fits.state["asset_factor"][cells] = factors = regression.asset_factors(estimates)
                    if levels:
                        fits.state["error_quantiles"][cells] = regression.error_quantiles(estimates, factors, levels)
        return fits

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        warn_of_late_vix(sample, sample.batch.study.vix)
        variance = np.empty((len(sample), len(sample.horizons)))
        for pool in Pool.each(with_members(sample)):
            asked = np.isin(pool.sample.cases, sample.cases)
            if asked.any():
                position = sample.cases.searchsorted(pool.sample.cases[asked])
                variance[position] = self._forecast_pool(pool, asked, fits[position])
        scale, outlying = winsorised_scale(sample)
        self._fall_back(sample, outlying, "fallback_wild_days")
        return variance * scale[:, None]

    def _forecast_pool(self, pool: Pool, asked: BoolArray, fits: Fits) -> FloatArray:
        rows, own = pool.latest(), pool.sample.take(np.flatnonzero(asked))
        odd = ~rows.regular[asked]
        self._fall_back(own, odd, "fallback_odd_series")
        self._fall_back(own, pool.member[asked] & ~own.batch.pooled[own.cases], "fallback_no_pool")
        no_vix = np.isnan(pool.vix_change(rows.day, rows.case))[asked]

        variance = rows.signals.level[asked, None] * fits.state["asset_factor"]
        coefficients = np.zeros((len(asked), len(REGRESSORS)))
        for slot, horizon in enumerate(own.horizons):
            coefficients[asked] = fits.estimates[:, slot]
            variance[:, slot] *= rows.multiple(slot, coefficients)[asked]
            unfitted = np.isnan(fits.estimates[:, slot, 0])
            if own.batch.study.vix:
                unlearnt = np.isnan(fits.estimates[:, slot, REGRESSORS.index("vix_change")])
                self._fall_back(own, no_vix | (unlearnt & ~unfitted), "fallback_no_vix", slot)
            self._fall_back(own, unfitted & ~odd, "fallback_short_history", slot)
            for case in np.flatnonzero(unfitted | odd).tolist():
                variance[case, slot] = weighted_average(own.windows.values[own.windows.span(case)], horizon, pool.noise)
        return variance

    def _fall_back(self, sample: Sample, where: BoolArray, code: str, slot: int | None = None) -> None:
        if where.any():
            sample.flag(where, Flag.FALLBACK, slot)
            sample.outcome.warn(code, f"{self.label} {_CAUSES[code]}")

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        pools = list(Pool.each(sample))
        number = {case: position for position, pool in enumerate(pools) for case in pool.index.tolist()}
        history = lru_cache(3)(lambda position: pools[position].history())  # One for each kind of proxy.

        @cache
        def covariance(position: int, slot: int) -> Covariance:
            pool = pools[position]
            return Regression(pool, history(position), slot).covariance(fits.estimates[pool.index[0], slot])

        def describe(case: int, slot: int) -> Description:
            if np.isnan(fits.estimates[case, slot, 0]):
                return Description()
            details = {"asset_factor": float(fits.state["asset_factor"][case, slot])}
            return Description(covariance(number[case], slot), details=details)

        return describe


def with_members(sample: Sample) -> Sample:
    """The sample and its pools' members, whose latest days enter the forecast even when nothing is refitted."""
    batch = sample.batch
    members = batch.pooled & (sample.outcome.failure < 0).any(axis=1) & np.isin(batch.group, sample.group)
    cases = np.union1d(sample.cases, np.flatnonzero(members))
    return replace(sample, cases=cases, windows=batch.windows("proxy", sample.window_length).take(cases))
