"""A direct regression for the whole day's variance, pooled, that also reads what is known in advance.

``variance = level[t] scale[t] asset_factor exp(x[t]'b)``, fitted by QLIKE on all that had ended by the origin.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.data.daily import IMPLIED
from volcast.core.estimation.standard_errors import Covariance
from volcast.core.models.auto.pools import NOISE
from volcast.core.models.auto.prior import weighted_average
from volcast.core.models.auto.version_2 import ShrunkPanelRegression, with_members
from volcast.core.models.auto.version_3.options import VIX_SIGNALS
from volcast.core.models.auto.version_3.prior import prior_coefficients
from volcast.core.models.auto.version_3.regression import Pool, Regression
from volcast.core.models.auto.version_3.rows import GROUPS, REGRESSORS, Rows, log_factor
from volcast.core.models.auto.version_3.tracks import Tracks
from volcast.core.models.base import Breakdown, Describe, Description, Fits, Sample
from volcast.core.models.regression.common_regressors import warn_of_late_vix


class _Pools(NamedTuple):
    """By case of a sample."""

    number: IntArray
    member: BoolArray
    sound: BoolArray
    """At most half of its days are zero."""
    noise: IntArray
    order: IntArray
    """Pool by pool, in an order that the data sets, so that no bit of a sum depends on which tickers were asked for."""

    @staticmethod
    def of(sample: Sample) -> "_Pools":
        batch, cases = sample.batch, sample.cases
        noise, everyone = NOISE[batch.proxy[cases]], batch.windows("proxy", sample.window_length)
        # Made-up days line up with no dated member's, whose later days would then pass for the same day's.
        number, member = sample.pools(
            2 * noise + (np.isin(batch.asset[cases], batch.study.undated) & batch.in_pool[cases])
        )
        order = np.lexsort((sample.windows.scale, everyone.mean[cases], number))
        return _Pools(number, member, 2 * everyone.zeros[cases] <= sample.windows.length, noise, order)

    def each(self, sample: Sample) -> Iterator[tuple[IntArray, Pool]]:
        for index in np.split(self.order, np.flatnonzero(np.diff(self.number[self.order])) + 1):
            own = replace(sample, cases=sample.cases[index], windows=sample.windows.take(index))
            yield index, Pool(own, self.member[index], self.sound[index], int(self.noise[index[0]]))


class WholeDayRegression(ShrunkPanelRegression):
    """It keeps version 2's window, minimum and fallbacks."""

    typical_microseconds = 200

    @property
    def pool_size(self) -> int | None:
        return 1000

    @property
    def optional_inputs(self) -> tuple[str, ...]:
        return ("events", IMPLIED, "vix")

    def fit(self, sample: Sample) -> Fits:
        """A pool with too little to train on keeps estimates of NaN."""
        fits, levels = Fits.blank(REGRESSORS, len(sample), len(sample.horizons)), sample.batch.study.quantiles
        fits.state["asset_factor"] = np.ones(fits.converged.shape)
        fits.state["error_quantiles"] = np.full((*fits.converged.shape, len(levels)), np.nan)
        fits.observations[:] = sample.windows.length[:, None]
        for index, pool in _Pools.of(sample).each(sample):
            for slot in range(len(sample.horizons)):
                if (regression := Regression(pool, slot)).possible:
                    estimates, fits.converged[index, slot] = regression.fit()
                    multiples = regression.multiples(estimates)
                    fits.estimates[index, slot], fits.observations[index, slot] = estimates, regression.observations
                    fits.log_likelihood[index, slot] = regression.log_likelihood(multiples)
                    fits.state["asset_factor"][index, slot] = factors = regression.asset_factors(multiples)
                    if levels:
                        quantiles = regression.error_quantiles(multiples, factors, levels)
                        fits.state["error_quantiles"][index, slot] = quantiles
        return fits

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        return self.breakdown(sample, fits).variance

    def breakdown(self, sample: Sample, fits: Fits) -> Breakdown:
        warn_of_late_vix(sample, sample.batch.study.vix)
        everyone = with_members(sample)
        if not (tracks := Tracks.latest(everyone)).overlap:
            return self._break_down(sample, fits, everyone, tracks)
        # Windows of a fixed length begin on different days, so each origin needs its own walk.
        order, parts = np.argsort(sample.group, kind="stable"), []
        for index in np.split(order, np.flatnonzero(np.diff(sample.group[order])) + 1):
            everyone = with_members(own := sample.take(index))
            parts.append(self._break_down(own, fits[index], everyone, Tracks.latest(everyone)))
        return _joined(parts, np.argsort(order))

    def _break_down(self, sample: Sample, fits: Fits, everyone: Sample, tracks: Tracks) -> Breakdown:
        study, pools, row_of = sample.batch.study, _Pools.of(everyone), np.argsort(tracks.case)
        by_row = (values[tracks.case] for values in (pools.sound, pools.member, pools.number))
        rows = Rows.on(tracks, *by_row, row_of[pools.order])
        asked = everyone.cases.searchsorted(sample.cases)
        own, noise, memory = row_of[asked], pools.noise[asked], rows.memory

        odd = ~rows.regular[own]
        self._fall_back(sample, odd, "fallback_odd_series")
        self._fall_back(sample, pools.member[asked] & ~sample.batch.pooled[sample.cases], "fallback_no_pool")
        self._fall_back(sample, memory.wild[own], "fallback_wild_days")
        if study.vix:
            self._fall_back(sample, ~rows.has_vix[own], "fallback_no_vix")

        shape = fits.converged.shape
        factors, announced, used_vix = {name: np.ones(shape) for name in GROUPS}, np.ones(shape), np.zeros(shape, bool)
        for slot, horizon in enumerate(sample.horizons):
            regressors, estimates = (
                {name: values[own] for name, values in rows.at(slot).items()},
                fits.estimates[:, slot],
            )
            unfitted = np.isnan(estimates[:, 0])
            self._fall_back(sample, unfitted & ~odd, "fallback_short_history", slot)
            # A signal that no member has had, such as one asset's events, keeps its prior coefficient.
            priors = np.array([prior_coefficients(horizon, kind) for kind in range(NOISE.max() + 1)])[noise]
            coefficients = np.where(np.isnan(estimates), priors, estimates)
            coefficients[unfitted | odd] = priors[unfitted | odd] * (np.array(REGRESSORS) == "events")
            for name, members in GROUPS.items():
                factors[name][:, slot] = np.exp(log_factor(regressors, coefficients, members))
            announced[:, slot] = np.exp(log_factor(regressors, coefficients, ("events",)))
            used_vix[:, slot] = log_factor(regressors, coefficients, VIX_SIGNALS) != 0
            factors["level"][:, slot] *= memory.level[own] * fits.state["asset_factor"][:, slot]
            for case in np.flatnonzero(unfitted | odd).tolist():
                days = rows.whole[sample.windows.span(case)]
                factors["level"][case, slot] = weighted_average(days, horizon, int(noise[case]))

        variance = level = factors.pop("level") * memory.scale[own, None]
        for factor in factors.values():
            variance = variance * factor
        of_events = announced if len(study.panel.events) else None
        if study.explain:
            return Breakdown(variance, of_events, level, factors, used_vix)
        return Breakdown(variance, of_events, used_vix=used_vix)

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        pools = _Pools.of(sample)
        each = list(pools.each(sample))

        @cache
        def covariance(number: int, slot: int) -> Covariance:
            index, pool = each[number]
            return Regression(replace(pool), slot).covariance(fits.estimates[index[0], slot])

        def describe(case: int, slot: int) -> Description:
            if np.isnan(fits.estimates[case, slot, 0]):
                return Description()
            details = {"asset_factor": float(fits.state["asset_factor"][case, slot])}
            return Description(covariance(int(pools.number[case]), slot), details=details)

        return describe


def _joined(parts: list[Breakdown], order: IntArray) -> Breakdown:
    def join(name: str) -> Any:
        arrays = [getattr(part, name) for part in parts]
        return None if arrays[0] is None else np.concatenate(arrays)[order]

    factors = {name: np.concatenate([part.factors[name] for part in parts])[order] for name in parts[0].factors}
    return Breakdown(join("variance"), join("event_factor"), join("level"), factors, join("used_vix"))
