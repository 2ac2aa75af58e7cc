"""The regressors of one pool at one origin: each asset's own signals, their means over the members, and the VIX."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.data.indicator import UNDATED_RELEASE, Indicator
from volcast.core.data.proxies import PROXIES
from volcast.core.models.auto.outliers import BURN_IN
from volcast.core.models.auto.signals import OWN, SEASONAL, Signals, spaced_positions
from volcast.core.models.base import Sample
from volcast.core.models.regression.common_regressors import MAX_CARRY_DAYS

SHARED = ("volatility_3", "volatility_100", "volatility_all", "falls_3", "falls_10")
REGRESSORS = ("intercept", *OWN, *(f"pool_{name}" for name in SHARED), "vix_change", *SEASONAL)
NOISE = np.array([{"range": 1, "squared_returns": 2}.get(proxy, 0) for proxy in PROXIES])
"""For each proxy, its kind. A noisier one calls for other coefficients, so each kind is pooled apart."""

_DENSE_DAYS = 20_000  # A pool with more days than this is trained on a selection of them.
_HEAVIEST_TAIL = math.log(10)  # Mean variance over squared mean root. Normal returns give 1.6.
_VIX_WEIGHTS = 0.9 ** np.arange(100)  # A span of ten days.


@dataclass(frozen=True)
class Rows:
    """Chosen days of a pool's cases."""

    case: IntArray
    day: DayArray
    signals: Signals
    regular: BoolArray
    """Whether the signals can be trusted: the asset is moving, and not on a handful of days alone."""
    regressors: tuple[FloatArray, ...]
    """[regressor][row], up to the seasonal ones."""
    seasonal: FloatArray

    def matrix(self, slot: int, chosen: BoolArray) -> FloatArray:
        """[regressor of `REGRESSORS`, chosen row]"""
        matrix, index = np.empty((len(REGRESSORS), np.count_nonzero(chosen))), np.flatnonzero(chosen)
        for values, out in zip((*self.regressors, *self.seasonal[slot]), matrix, strict=True):
            values.take(index, out=out, mode="clip")  # The default mode copies twice.
        return matrix

    def multiple(self, slot: int, coefficients: FloatArray) -> FloatArray:
        """``exp(x'b)`` for each row, from one b or one a row. Unlike BLAS, a row's bits do not depend on the others."""
        total = np.zeros(len(self.case))
        for values, b in zip((*self.regressors, *self.seasonal[slot]), np.nan_to_num(coefficients).T, strict=True):
            total += b * values
        return np.exp(total)


@dataclass(frozen=True)
class Pool:
    """`index` places the cases in the sample they came from. Only a `member` is learnt from."""

    sample: Sample
    index: IntArray
    member: BoolArray

    @staticmethod
    def each(sample: Sample) -> Iterator["Pool"]:
        batch, windows = sample.batch, sample.windows
        # Made-up days line up with no dated member's, whose later days would then pass for the same day's.
        undated = np.isin(batch.asset[sample.cases], batch.study.undated) & batch.in_pool[sample.cases]
        number, member = sample.pools(2 * NOISE[batch.proxy[sample.cases]] + undated)
        # Sums run in an order that the data sets, so that no bit depends on which tickers were asked for.
        order = np.lexsort((windows.scale, windows.mean, number))
        for index in np.split(order, np.flatnonzero(np.diff(number[order])) + 1):
            yield Pool(replace(sample, cases=sample.cases[index], windows=windows.take(index)), index, member[index])

    @property
    def noise(self) -> int:
        return int(NOISE[self.sample.batch.proxy[self.sample.cases[0]]])

    @cached_property
    def spacing(self) -> int:
        """Calendar days between training days. Neighbours say nearly the same, so a large pool can skip most."""
        spacing = math.ceil(math.sqrt(self.sample.windows.length[self.member].sum() / _DENSE_DAYS))
        return spacing + (spacing % 7 == 0)  # Or every one would be the same day of the week.

    def history(self) -> Rows:
        windows = self.sample.windows
        first_day = int(windows.days[windows.start[self.member]].min())
        positions, case = spaced_positions(windows.days, windows.start + BURN_IN, windows.end, first_day, self.spacing)
        return self._rows(positions, case, (windows.days[positions] - first_day) // self.spacing)

    def latest(self) -> Rows:
        """One row for each case: its last day."""
        case = np.arange(len(self.sample))
        return self._rows(self.sample.windows.end - 1, case, np.zeros_like(case))

    def _rows(self, positions: IntArray, case: IntArray, date: IntArray) -> Rows:
        """Rows with the same `date` form a cross-section."""
        sample, windows = self.sample, self.sample.windows
        signals = Signals.at(windows, sample.batch.study.panel.column("returns"), sample.horizons, positions, case)
        regular = (signals.level > 0) & (signals.own[OWN.index("tail_weight")] < _HEAVIEST_TAIL)
        regular &= (2 * windows.zeros <= windows.length)[case]
        counted = (regular & self.member[case]).astype(np.float64)
        count = np.maximum(np.bincount(date, counted), 1)

        def pool_mean(values: FloatArray) -> FloatArray:
            """Times 1 - 1/n, so that it fades out for one asset, where it would only repeat the asset's own."""
            return (np.bincount(date, counted * values) * (count - 1) / count**2).take(date)

        day = windows.days[positions]
        shared = [pool_mean(signals.own[OWN.index(name)]) for name in SHARED]
        regressors = (np.ones(len(day)), *signals.own, *shared, np.nan_to_num(self.vix_change(day, case)))
        # A crash that fell a quarter ago is no report that will come again.
        seasonal = np.array([[cycle - pool_mean(cycle) for cycle in pair] for pair in signals.seasonal])
        return Rows(case, day, signals, regular, regressors, seasonal)

    def vix_change(self, day: DayArray, case: IntArray) -> FloatArray:
        """The log of the squared VIX over its 10-day mean, as published by each day. NaN where there is none."""
        batch = self.sample.batch
        indicator = batch.study.indicators.get(batch.study.vix.upper()) if batch.study.vix else None
        if indicator is None or indicator.frequency != "daily" or not len(day):
            return np.full(len(day), np.nan)
        origin = int(batch.group_day[self.sample.group[0]])
        by_day = _vix_changes(indicator, origin, np.arange(first := day.min(), day.max() + 1))
        dated = ~np.isin(batch.asset[self.sample.cases], batch.study.undated)
        return np.where(dated[case], by_day[day - first], np.nan)


def _vix_changes(indicator: Indicator, origin: int, days: DayArray) -> FloatArray:
    """Values are as corrected by the origin. Each counts from its first release, as the latest one does there."""
    known, rows, lag = indicator.known_on(origin), indicator.rows, indicator.publication_lag_days or 0
    observed, values = known.days[known.values > 0], known.values[known.values > 0]
    if not len(values):
        return np.full(len(days), np.nan)
    released = np.where(rows.available_from == UNDATED_RELEASE, rows.days + lag, rows.available_from)
    place = np.minimum(observed.searchsorted(rows.days), len(observed) - 1)
    counts = (observed[place] == rows.days) & (rows.values > 0)
    published = np.full(len(observed), origin)
    np.minimum.at(published, place[counts], released[counts])
    published = np.maximum(np.minimum.accumulate(published[::-1])[::-1], observed)
    sums, weights = (np.convolve(series, _VIX_WEIGHTS)[: len(values)] for series in (values, np.ones(len(values))))
    last = published.searchsorted(days, side="right") - 1
    fresh = (last >= 0) & (days - observed[last] - lag <= MAX_CARRY_DAYS)
    return np.where(fresh, 2 * np.log(values * weights / sums)[last], np.nan)
