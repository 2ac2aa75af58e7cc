"""One asset's ticks over many sessions, measured day by day."""

from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.realized.cleaning import NEIGHBOURS, granularity, outliers
from volcast.core.realized.realized_kernel import realized_kernel
from volcast.core.realized.sampling import coverage, grid_returns
from volcast.core.realized.variation import MEASURES, subsampled_measures


@dataclass(frozen=True)
class Ticks:
    """Day `d` has the ticks from `bounds[d]` up to `bounds[d + 1]`, at least one, in order of time."""

    times: IntArray
    """Since that day's open, in any whole unit."""
    log_prices: FloatArray
    bounds: IntArray
    lengths: IntArray
    """Of each day's session."""

    def keeping(self, kept: BoolArray) -> "Ticks":
        """These ticks only, which must leave each day one."""
        bounds = self.bounds - np.searchsorted(np.flatnonzero(~kept), self.bounds)
        return Ticks(self.times[kept], self.log_prices[kept], bounds, self.lengths)


@dataclass(frozen=True)
class Measured:
    """For the days that were asked for."""

    columns: dict[str, FloatArray]
    returns: FloatArray
    """The days' grid returns, end to end."""
    bounds: IntArray
    """Where each day's `returns` start, and where the last day's end."""


def find_outliers(ticks: Ticks) -> BoolArray:
    return _find_outliers(ticks.log_prices, ticks.bounds)


def gaps_and_coverage(ticks: Ticks, interval: int) -> tuple[IntArray, FloatArray]:
    """Each day's longest wait between two ticks, and the share of its intervals that hold one."""
    return _gaps_and_coverage(ticks.times, ticks.bounds, ticks.lengths, interval)


def measure_days(ticks: Ticks, days: IntArray, interval: int, step: int, jitter: bool) -> Measured:
    """The `MEASURES` and the `realized_kernel` of the days with these indexes."""
    bounds = np.append(0, np.cumsum(-(-ticks.lengths[days] // interval)))
    values, returns = np.empty((len(MEASURES) + 1, len(days))), np.empty(bounds[-1])
    _measure(ticks.times, ticks.log_prices, ticks.bounds, ticks.lengths, days, interval, step, jitter, values, returns)
    return Measured(dict(zip((*MEASURES, "realized_kernel"), values, strict=True)), returns, bounds)


@kernel
def _find_outliers(log_prices: FloatArray, bounds: IntArray) -> BoolArray:
    found = np.zeros(len(log_prices), dtype=np.bool_)
    for day in range(len(bounds) - 1):
        prices = log_prices[bounds[day] : bounds[day + 1]]
        found[bounds[day] : bounds[day + 1]] = outliers(prices, granularity(prices), NEIGHBOURS)
    return found


@kernel
def _gaps_and_coverage(
    times: IntArray, bounds: IntArray, lengths: IntArray, interval: int
) -> tuple[IntArray, FloatArray]:
    gaps, shares = np.zeros(len(lengths), dtype=np.int64), np.empty(len(lengths))
    for day in range(len(lengths)):
        for tick in range(bounds[day] + 1, bounds[day + 1]):
            gaps[day] = max(gaps[day], times[tick] - times[tick - 1])
        shares[day] = coverage(times[bounds[day] : bounds[day + 1]], lengths[day], interval)
    return gaps, shares


@kernel
def _measure(
    times: IntArray,
    log_prices: FloatArray,
    bounds: IntArray,
    lengths: IntArray,
    days: IntArray,
    interval: int,
    step: int,
    jitter: bool,
    values: FloatArray,
    returns: FloatArray,
) -> None:
    filled = 0
    for column, day in enumerate(days):
        clock, prices = times[bounds[day] : bounds[day + 1]], log_prices[bounds[day] : bounds[day + 1]]
        for row, value in enumerate(subsampled_measures(clock, prices, lengths[day], interval, step)):
            values[row, column] = value
        values[-1, column] = realized_kernel(clock, prices, lengths[day], jitter)
        for value in grid_returns(clock, prices, lengths[day], interval, 0):
            returns[filled] = value
            filled += 1
