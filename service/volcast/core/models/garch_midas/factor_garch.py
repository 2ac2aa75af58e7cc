"""Factor GARCH (Engle, Ng and Rothschild, 1990), as in Conrad, Kleen and Lönn (2023, Appendix A).

A stock's variance is ``loading^2`` times the market's, plus that of its residual from the market, which is a
targeted GARCH(1,1). The market is a targeted GJR-GARCH or a GARCH-MIDAS, and is fitted once for each origin.
On a day that the market lacks, the stock's whole move is residual, since leaving it out could hide a crash.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from volcast.core.base.arrays import DayArray, FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.base.errors import InputError
from volcast.core.data.windows import WHOLE_HISTORY, Windows
from volcast.core.estimation.standard_errors import sandwich
from volcast.core.models.base import Describe, Description, Fits, Model, Sample, WindowOption, window_days
from volcast.core.models.distributions import DISTRIBUTIONS
from volcast.core.models.distributions.base import Distribution
from volcast.core.models.garch_midas.alignment import Aligned, WithCovariates
from volcast.core.models.garch_midas.diagnostics import variance_ratio
from volcast.core.models.garch_midas.factor_parts import Part
from volcast.core.models.garch_midas.shaped import ShapedWindow, estimator
from volcast.core.models.options import DistributionOption, added
from volcast.core.models.regression.common_regressors import market_windows

_OWN = ("loading", "alpha", "beta")
_MIN_DAYS = 100
_NO_RESIDUAL = 1e-12  # Share of the variance left over by a stock that is the market.


class FactorModel(Model):
    family = "factor_garch"
    typical_microseconds = 30

    distribution: DistributionOption = added("normal")

    @property
    def shocks(self) -> Distribution:
        """The residual and the market each have their own shapes."""
        return DISTRIBUTIONS[self.distribution]

    @property
    def microseconds(self) -> float:
        return self.typical_microseconds if self.distribution == "normal" else 6000

    @property
    def minimum(self) -> int:
        return _MIN_DAYS

    @abstractmethod
    def fit_market(self, sample: Sample, groups: IntArray) -> Fits: ...

    @abstractmethod
    def forecast_market(self, sample: Sample, groups: IntArray, estimates: FloatArray) -> FloatArray: ...

    @abstractmethod
    def describe_market(self, sample: Sample, group: int, estimates: FloatArray) -> Description: ...

    def market(self, sample: Sample) -> Windows:
        return market_windows(sample, self.label, sample.window_length, _MIN_DAYS, returns=True)

    def fit(self, sample: Sample) -> Fits:
        market = self.market(sample)
        groups = np.unique(sample.group[sample.usable()])
        of_market = self.fit_market(sample, groups)
        fits = Fits.blank((*_OWN, *self.shocks.names, *of_market.names), len(sample))
        cases = np.flatnonzero(sample.usable())
        if not len(cases):
            return fits
        stocks = sample.take(cases)
        # The stocks' part is the same under every market model.
        key = ("factor fit", self.distribution, sample.window_length, stocks.cases.tobytes())
        own = sample.batch.shared(key, lambda: _fit_stocks(stocks, market, self.shocks))
        days, common = own.observations[:, 0], own.state["common_days"]
        stocks.reject_by(
            common < _MIN_DAYS,
            common,
            "too_short",
            lambda count: f"{self.label} has {count} days in common with the market, and needs {_MIN_DAYS}.",
        )
        of_market = of_market[groups.searchsorted(stocks.group)]
        estimates = np.hstack([own.estimates[:, 0], of_market.estimates[:, 0]])
        fits.set(cases, estimates, own.log_likelihood[:, 0], days, (own.converged & of_market.converged)[:, 0])
        return fits

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        market, own, of_market = self.market(sample), *np.hsplit(fits.estimates[:, 0], [len(_OWN + self.shocks.names)])
        key = ("factor forecast", sample.window_length, sample.cases.tobytes(), own.tobytes())
        residual = sample.batch.shared(key, lambda: _forecast_residuals(sample, market, own, self.shocks))
        usable = sample.usable()
        variance = np.full(residual.shape, np.nan)
        if usable.any():
            distinct, which = np.unique(np.column_stack([sample.group, of_market])[usable], axis=0, return_inverse=True)
            variance[usable] = self.forecast_market(sample, distinct[:, 0].astype(np.int64), distinct[:, 1:])[
                which.ravel()
            ]
        return own[:, :1] ** 2 * variance + residual

    def describe(self, sample: Sample, fits: Fits) -> Describe:
        market = self.market(sample)
        of_market = cache(lambda group, estimates: self.describe_market(sample, group, np.array(estimates)))

        def describe(case: int, slot: int) -> Description:
            estimates, group = fits.estimates[case, 0], int(sample.group[case])
            windows, cases, _ = _residuals(sample.take(np.array([case])), market, estimates[:1].copy())
            _, of_stock, of_factor = np.intersect1d(windows.days, market.days[market.span(group)], return_indices=True)
            residuals, factor = windows.values[of_stock], market.values[market.span(group)][of_factor]
            factor, size = factor - factor.mean(), len(_OWN + self.shocks.names)
            covariance = sandwich(np.array([[factor @ factor]]), (factor * residuals)[None])
            own = Part(sample, windows, False, self.shocks).describe(estimates[1:size]) if len(cases) else Description()
            exact = sandwich(np.zeros((size - 1, size - 1)), np.zeros((size - 1, 1)))
            covariance = covariance.joined(own.covariance or exact)
            described: Description = of_market(group, tuple(estimates[size:]))
            assert described.covariance is not None
            details = {"residual_persistence": estimates[1:3].sum(), "market_persistence": described.persistence}
            return Description(
                covariance.joined(described.covariance), None, described.variance_ratio, details | described.details
            )

        return describe


class FactorGarch(FactorModel):
    summaries: ClassVar = {"factor_garch": "The market's GJR-GARCH times the loading squared, plus a residual GARCH"}

    name: Literal["factor_garch"]

    @property
    def needs(self) -> tuple[str, ...]:
        return ("returns", "market")

    def _part(self, sample: Sample, groups: IntArray) -> Part:
        return Part(sample, sample.batch.market("returns", sample.window_length).take(groups), True, self.shocks)

    def fit_market(self, sample: Sample, groups: IntArray) -> Fits:
        names = tuple(f"market_{name}" for name in ("alpha", "gamma", "beta", *self.shocks.names))
        fits = Fits.blank(names, len(groups))
        if len(groups):
            own = self._part(sample, groups).fit()
            fits.estimates[:], fits.converged[:] = own.estimates, own.converged
        return fits

    def forecast_market(self, sample: Sample, groups: IntArray, estimates: FloatArray) -> FloatArray:
        return self._part(sample, groups).forecast(estimates)

    def describe_market(self, sample: Sample, group: int, estimates: FloatArray) -> Description:
        return self._part(sample, np.array([group])).describe(estimates)


class FactorGarchMidas(WithCovariates, FactorModel):
    summaries: ClassVar = {"factor_garch_midas": "Factor GARCH whose market is a GARCH-MIDAS"}

    name: Literal["factor_garch_midas"]
    market_window: WindowOption = Field("all", description="Days to estimate the market's GARCH-MIDAS on.")

    @property
    def needs(self) -> tuple[str, ...]:
        return (*super().needs, "market")

    def fit_market(self, sample: Sample, groups: IntArray) -> Fits:
        self.require_dates(sample)
        names = tuple(f"market_{n}" if n in ("mu", "alpha", "gamma", "beta") else n for n in self.midas_names)
        fits = Fits.blank((*names, *(f"market_{name}" for name in self.shocks.names)), len(groups))
        for position, aligned in self._aligned(sample, groups):
            fits.estimates[position, 0], _, fits.converged[position, 0] = estimator(aligned.window, self.shocks).fit()
        return fits

    def forecast_market(self, sample: Sample, groups: IntArray, estimates: FloatArray) -> FloatArray:
        variance = np.full((len(groups), len(sample.horizons)), np.nan)
        for position, aligned in self._aligned(sample, groups):
            window, own = ShapedWindow(aligned.window, self.shocks).at(estimates[position])
            variance[position] = replace(aligned, window=window).forecast(own, sample, sample.group == groups[position])
        return variance

    def describe_market(self, sample: Sample, group: int, estimates: FloatArray) -> Description:
        ((_, aligned),) = self._aligned(sample, np.array([group]))
        window, own = ShapedWindow(aligned.window, self.shocks).at(estimates)
        tau, g = window.components(own)
        ratio, details = variance_ratio(window, tau[:-1], g[:-1]), {"last_period": aligned.last_periods}
        covariance = estimator(aligned.window, self.shocks).covariance(estimates)
        return Description(covariance, window.persistence(own), ratio, details)

    def _aligned(self, sample: Sample, groups: IntArray) -> Iterator[tuple[int, Aligned]]:
        history, length = sample.batch.market("returns", WHOLE_HISTORY), window_days(self.market_window)
        for position, group in enumerate(groups.tolist()):
            cases = sample.group == group
            try:
                yield position, self.align(sample, cases, history, group, length, int(sample.batch.group_day[group]))
            except InputError as error:
                sample.reject(cases, error.code, error.detail)


def _residuals(sample: Sample, market: Windows, loading: FloatArray) -> tuple[Windows, IntArray, IntArray]:
    """Every case's residuals, the cases that have any to speak of, and each one's days in common with the market."""
    own, theirs = sample.windows, market.take(sample.group)
    values, days, end, common = _regress(
        own.values, own.days, own.start, own.end, theirs.values, theirs.days, theirs.start, theirs.end, loading
    )
    residuals = Windows(values, days, days, np.append(0, end[:-1]), end, np.ones(len(end)))
    return residuals, np.flatnonzero(residuals.variance > _NO_RESIDUAL * own.variance), common


def _fit_stocks(sample: Sample, market: Windows, shocks: Distribution) -> Fits:
    fits, loading = Fits.blank((*_OWN, *shocks.names), len(sample)), np.full(len(sample), np.nan)
    residuals, cases, fits.state["common_days"] = _residuals(sample, market, loading)
    fits.estimates[:, 0, 1:] = np.append([0, 0], shocks.natural(np.array([shocks.start])))
    fits.estimates[:, 0, 0], fits.observations[:, 0] = loading, residuals.length
    if len(cases):
        own = Part(sample, residuals.take(cases), False, shocks).fit()
        fits.estimates[cases, :, 1:], fits.converged[cases] = own.estimates, own.converged
        fits.log_likelihood[cases] = own.log_likelihood
    return fits


def _forecast_residuals(sample: Sample, market: Windows, own: FloatArray, shocks: Distribution) -> FloatArray:
    residuals, cases, _ = _residuals(sample, market, own[:, 0].copy())
    variance = np.zeros((len(sample), len(sample.horizons)))
    variance[cases] = Part(sample, residuals.take(cases), False, shocks).forecast(own[cases, 1:])
    return variance


@kernel
def _regress(
    values: FloatArray,
    days: DayArray,
    start: IntArray,
    end: IntArray,
    market: FloatArray,
    market_days: DayArray,
    market_start: IntArray,
    market_end: IntArray,
    loading: FloatArray,
) -> tuple[FloatArray, DayArray, IntArray, IntArray]:
    """Residuals and their days from the market's first, window after window; where each window ends; and its days in
    common with the market. Fills in loadings that are NaN, from those days.
    """
    capacity = (end - start).sum()
    residuals, own_days, stops = np.empty(capacity), np.empty(capacity, np.int64), np.empty(len(start), np.int64)
    factor, quoted, common, first = np.empty(capacity), np.empty(capacity), np.empty(len(start), np.int64), 0
    for case in range(len(start)):
        own, when, count, position = residuals[first:], own_days[first:], 0, market_start[case]
        own_mean, factor_mean, shared = 0.0, 0.0, 0
        for row in range(start[case], end[case]):
            while position < market_end[case] and market_days[position] < days[row]:
                position += 1
            if position < market_end[case] and market_days[position] == days[row]:
                factor[count], quoted[count], shared = market[position], 1.0, shared + 1
                own_mean, factor_mean = own_mean + values[row], factor_mean + market[position]
            elif position > market_start[case]:
                factor[count] = quoted[count] = 0.0
            else:
                continue
            own[count], when[count], count = values[row], days[row], count + 1
        own_mean, factor_mean = own_mean / max(shared, 1), factor_mean / max(shared, 1)
        for day in range(count):
            factor[day] -= quoted[day] * factor_mean
        if np.isnan(loading[case]):
            cross = spread = 0.0
            for day in range(count):
                cross += (own[day] - own_mean) * factor[day]
                spread += factor[day] ** 2
            loading[case] = cross / spread if spread > 0 else 0.0
        for day in range(count):
            own[day] -= own_mean + loading[case] * factor[day]
        first, common[case] = first + count, shared
        stops[case] = first
    return residuals[:first], own_days[:first], stops, common
