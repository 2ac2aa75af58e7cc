"""A direct regression for the whole day's variance, pooled, that also reads what is known in advance.

``variance = level[t] scale[t] asset_factor exp(x[t]'b)``, fitted by QLIKE on all that had ended by the origin.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.flags import Flag
from volcast.core.data.daily import IMPLIED
from volcast.core.estimation.standard_errors import Covariance
from volcast.core.models.auto.pools import NOISE
from volcast.core.models.auto.version_2 import ShrunkPanelRegression, with_members
from volcast.core.models.auto.version_3.implied_level import sunken_implied
from volcast.core.models.auto.version_3.options import vix_doubts
from volcast.core.models.auto.version_3.prior import prior_coefficients
from volcast.core.models.auto.version_3.regression import Pool, Regression
from volcast.core.models.auto.version_3.rows import GROUPS, REGRESSORS, Latest, Rows, log_factor
from volcast.core.models.auto.version_3.timing import FLAGGED, timing_doubts
from volcast.core.models.auto.version_3.tracks import Tracks
from volcast.core.models.auto.version_3.unanswered import unanswered_by_implied, unanswered_by_vix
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
        fits.state["lost_vix"] = np.zeros(len(sample), dtype=np.bool_)
        parts = []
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
            fits.state["lost_vix"][index] = "vix_change" in pool.stopped
            last, unfitted = pool.rows.tracks.walk.offsets[1:] - 1, np.isnan(fits.estimates[index, :, 0])
            parts.append((index, Latest.of(pool.rows, last, pool.sample, unfitted)))
        fits.state.update(_joined(parts)._asdict(), case=sample.cases)
        return fits

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        return self.breakdown(sample, fits).variance

    def breakdown(self, sample: Sample, fits: Fits) -> Breakdown:
        batch, unfitted = sample.batch, np.isnan(fits.estimates[:, :, 0])
        if np.array_equal(fits.state["case"], sample.cases):
            latest = Latest(*(fits.state[name] for name in Latest._fields))
        else:
            latest = _latest(sample, unfitted)
        self._report(sample, latest, unfitted)
        self._report_vix(sample, latest, fits)
        self._report_events(sample)
        sample.flag(unanswered_by_implied(batch)[sample.cases], Flag.SUSPECT_DATA)

        # A signal that no member has had, such as one asset's events, keeps its prior coefficient.
        priors = np.array(
            [[prior_coefficients(one, kind) for one in sample.horizons] for kind in range(NOISE.max() + 1)]
        )
        coefficients = np.where(np.isnan(fits.estimates), priors[NOISE[batch.proxy[sample.cases]]], fits.estimates)
        # The average is of all days, so it needs only the events that are known to come.
        averaged = ~np.isnan(latest.average)
        coefficients[averaged] = np.array(REGRESSORS) == "events"
        regressors = dict(zip(REGRESSORS, np.moveaxis(latest.regressors, 2, 0), strict=True))
        factors = {group: np.exp(log_factor(regressors, coefficients, names)) for group, names in GROUPS.items()}
        if (sunken := sunken_implied(batch)[sample.cases]).any():
            # A level that is in doubt may raise a forecast, but not lower it.
            factors[IMPLIED][sunken] = np.maximum(factors[IMPLIED][sunken], 1.0)
            sample.flag(sunken, Flag.SUSPECT_DATA)

        level = np.where(averaged, latest.average, latest.level[:, None] * fits.state["asset_factor"])
        variance = level = level * latest.scale[:, None] * factors.pop("level")
        for factor in factors.values():
            variance = variance * factor
        announced = np.exp(log_factor(regressors, coefficients, ("events",))) if len(batch.study.panel.events) else None
        if batch.study.explain:
            return Breakdown(variance, announced, level, factors, factors["vix"] != 1)
        return Breakdown(variance, announced, used_vix=factors["vix"] != 1)

    def _report(self, sample: Sample, latest: Latest, unfitted: BoolArray) -> None:
        batch = sample.batch
        alone = _Pools.of(everyone := with_members(sample)).member[everyone.cases.searchsorted(sample.cases)]
        self._fall_back(sample, ~latest.regular, "fallback_odd_series")
        self._fall_back(sample, alone & ~batch.pooled[sample.cases], "fallback_no_pool")
        self._fall_back(sample, latest.wild, "fallback_wild_days")
        if batch.study.vix:
            self._fall_back(sample, ~latest.has_vix, "fallback_no_vix")
        for slot in range(len(sample.horizons)):
            self._fall_back(sample, unfitted[:, slot] & latest.regular, "fallback_short_history", slot)

    def _report_events(self, sample: Sample) -> None:
        if len(sample.batch.study.panel.events):
            doubts = timing_doubts(sample.batch, sample.window_length)[sample.cases]
            for flag, causes in FLAGGED.items():
                sample.outcome.flags[sample.cases] |= (doubts & causes > 0) * flag

    def _report_vix(self, sample: Sample, latest: Latest, fits: Fits) -> None:
        """A VIX that was not asked for is missed only by a pool that follows it."""
        batch, learnt = sample.batch, ~np.isnan(fits.estimates[:, :, REGRESSORS.index("vix_change")]).all()
        learnt |= fits.state["lost_vix"].any()
        warn_of_late_vix(sample, batch.study.vix or (batch.study.found_vix if learnt else None))
        leapt, resumed = vix_doubts(batch, sample.day)
        lately, idle = "Within a month of the origin, the VIX", unanswered_by_vix(batch)[sample.cases]
        unmoved = (
            "The VIX did not rise with a large move of an asset that follows it. Check its last value and its dates."
        )
        for found, flag, code, detail in (
            (leapt, Flag.SUSPECT_DATA, "suspect_data", f"{lately} moved further in a day than it ever has. Check it."),
            (resumed, Flag.GAPS, "gaps", f"{lately} came back from a gap of over a week. Add the missing days."),
            (idle, Flag.SUSPECT_DATA, "vix_unmoved", unmoved),
        ):
            sample.flag(doubted := found & latest.has_vix, flag)
            if batch.wanted[sample.cases[doubted]].any():
                sample.outcome.warn(code, detail)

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


def _latest(sample: Sample, unfitted: BoolArray) -> Latest:
    """At origins that take their coefficients from an earlier one."""
    everyone = with_members(sample)
    if (tracks := Tracks.latest(everyone)).overlap and len(groups := np.unique(sample.group)) > 1:
        # Windows of a fixed length begin on different days, so each origin needs its own walk.
        each = (np.flatnonzero(sample.group == group) for group in groups)
        return _joined([(index, _latest(sample.take(index), unfitted[index])) for index in each])
    pools, row_of = _Pools.of(everyone), np.argsort(tracks.case)
    case = tracks.case
    rows = Rows.on(tracks, pools.sound[case], pools.member[case], pools.number[case], row_of[pools.order])
    return Latest.of(rows, row_of[everyone.cases.searchsorted(sample.cases)], sample, unfitted)


def _joined(parts: list[tuple[IntArray, Latest]]) -> Latest:
    """From parts that each say which cases they are."""
    order = np.argsort(np.concatenate([index for index, _ in parts]))
    return Latest(*(np.concatenate(arrays)[order] for arrays in zip(*(part for _, part in parts), strict=True)))
