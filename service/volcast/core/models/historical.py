"""Trailing averages with nothing to estimate (Conrad, Kleen and Lönn, 2023, sections 3 and 4, Appendix A)."""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from volcast.core.base.arrays import DayArray, FloatArray, IntArray
from volcast.core.base.calendar import period_end, period_of, period_start, weekdays_between
from volcast.core.base.compiled import summing_kernel
from volcast.core.data.batch import Batch
from volcast.core.data.panel import TRADING_DAYS
from volcast.core.data.proxies import coverage
from volcast.core.models.base import Fits, Model, Sample, every_horizon, window_days

_FEWEST = 4  # Observations: the one return of a monthly series' last month is no estimate.


class _Trailing(Model):
    """The name fixes the span, so the request's `window` does not apply. It is in months of the asset's own year."""

    spans: ClassVar[dict[str, int]]

    @property
    def span(self) -> int:
        return window_days(self.window) if self.window else self.spans[self.name]

    @property
    def minimum(self) -> int:
        return min(self.span, max(22, min(self.span // 2, 252)))

    def window_length(self, requested: int | None) -> int:
        return self.span

    def own_windows(self, batch: Batch) -> tuple[IntArray, IntArray]:
        lengths, fewest = super().own_windows(batch)
        if self.window:
            return lengths, fewest
        (periods, pace), months = batch.years.T, round(12 * self.span / TRADING_DAYS)
        lengths = np.where(periods == TRADING_DAYS, lengths, np.maximum(np.rint(months * periods / 12), 1).astype(int))
        if len(thin := np.flatnonzero(pace < periods)):
            # What it traded in those months, but never so few days that one halt decides.
            panel, row = batch.study.panel, batch.row[thin]
            before = panel.rows_on(panel.view_of(row), batch.day[thin] - math.ceil(months * 365.25 / 12))
            count = coverage(panel, "returns", row).count - coverage(panel, "returns", before).count * (before >= 0)
            lengths[thin] = np.minimum(np.maximum(count, np.maximum(months * pace[thin] // 16, _FEWEST)), lengths[thin])
        return lengths, np.clip(np.minimum(fewest * pace // TRADING_DAYS, lengths), _FEWEST, fewest)


class Historical(_Trailing):
    """The mean squared return, not demeaned."""

    family = "historical"
    spans: ClassVar = {"hist_1m": 22, "hist_6m": 126, "hist_12m": 252, "hist_4y": 1008}
    summaries: ClassVar = {name: f"Mean squared return over {days:,} days" for name, days in spans.items()}

    name: Literal["hist_1m", "hist_6m", "hist_12m", "hist_4y"]

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        return every_horizon(sample.windows.variance + sample.windows.mean**2, sample)


class DailyRiskMetrics(_Trailing):
    """``sum(decay^k r[t-k]^2) / sum(decay^k)``."""

    family = "riskmetrics"
    spans: ClassVar = {"riskmetrics_daily_6m": 126, "riskmetrics_daily_12m": 252}
    summaries: ClassVar = {name: f"Exponentially weighted squared returns over {n} days" for name, n in spans.items()}

    name: Literal["riskmetrics_daily_6m", "riskmetrics_daily_12m"]
    decay: float = Field(0.97, gt=0, le=1, description="λ, the weight of a day relative to the next.")

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        windows = sample.windows
        weights = self.decay ** np.arange(windows.length.max() - 1, -1, -1.0)
        return every_horizon(_weighted_squares(windows.values, windows.start, windows.end, weights), sample)


class MonthlyRiskMetrics(_Trailing):
    """``sum(decay^k RV[m-k]) / sum(decay^k)``, where RV is a calendar month's mean squared return.

    Inside a month, the month so far counts by the share of it that has passed, and one more month at the far end
    makes up the rest. At a month's end this is the paper's formula.
    """

    family = "riskmetrics"
    spans: ClassVar = {"riskmetrics_monthly_6m": 126, "riskmetrics_monthly_12m": 252}
    summaries: ClassVar = {
        name: f"Exponentially weighted variances of {days // 21} calendar months" for name, days in spans.items()
    }

    name: Literal["riskmetrics_monthly_6m", "riskmetrics_monthly_12m"]
    window: None = Field(None, description="Not available: the name sets the number of months.")
    decay: float = Field(0.97, gt=0, le=1, description="λ, the weight of a month relative to the next.")

    @property
    def months(self) -> int:
        return self.span // 21

    def window_length(self, requested: int | None) -> int:
        return 31 * (self.months + 1)  # Enough for an asset that trades every day.

    def own_windows(self, batch: Batch) -> tuple[IntArray, IntArray]:
        periods = batch.years[:, 0]
        lengths = np.where(periods < TRADING_DAYS, (self.months + 1) * periods // 12 + 1, self.window_length(None))
        return lengths, super().own_windows(batch)[1]

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        windows = sample.windows
        last_day = windows.days[windows.end - 1]
        month = period_of(last_day, "monthly")
        passed = weekdays_between(period_start(month, "monthly") - 1, last_day)
        left = weekdays_between(last_day, period_end(month, "monthly"))
        # One weekday left may be a holiday, which cannot be known from the past: count the month as whole.
        share = np.where(left <= 1, 1.0, np.maximum(passed, 1) / (passed + left))
        weights = np.tile(self.decay ** np.arange(self.months + 1.0), (len(sample), 1))
        weights[:, 0] *= share
        weights[:, -1] *= 1 - share
        first_days = period_start(month[:, None] - np.arange(self.months + 1), "monthly")
        variance = _weighted_months(windows.values, windows.days, windows.start, windows.end, first_days, weights)
        return every_horizon(variance, sample)


class NoChange(Model):
    """The proxy's last value (Kleen, 2020, section 1.4.4)."""

    family = "historical"
    reads = "proxy"
    summaries: ClassVar = {"no_change": "The last day's variance proxy"}

    name: Literal["no_change"]

    @property
    def minimum(self) -> int:
        return 1

    def forecast(self, sample: Sample, fits: Fits) -> FloatArray:
        windows = sample.windows
        last = windows.values[windows.end - 1]
        return every_horizon(windows.scale * np.where(last > 0, last, 0.01 * windows.mean), sample)


@summing_kernel
def _weighted_squares(returns: FloatArray, start: IntArray, end: IntArray, weights: FloatArray) -> FloatArray:
    variance = np.empty(len(start))
    for case in range(len(start)):
        window = returns[start[case] : end[case]]
        own = weights[len(weights) - len(window) :]
        total = weight = 0.0
        for day in range(len(window)):
            total += own[day] * window[day] ** 2
            weight += own[day]
        variance[case] = total / weight
    return variance


@summing_kernel
def _weighted_months(
    returns: FloatArray, days: DayArray, start: IntArray, end: IntArray, first_days: DayArray, weights: FloatArray
) -> FloatArray:
    variance = np.empty(len(start))
    for case in range(len(start)):
        position, total, weight = end[case] - 1, 0.0, 0.0
        for back in range(weights.shape[1]):
            squares, count = 0.0, 0
            while position >= start[case] and days[position] >= first_days[case, back]:
                squares += returns[position] ** 2
                count += 1
                position -= 1
            if count:
                total += weights[case, back] * squares / count
                weight += weights[case, back]
        variance[case] = total / weight
    return variance
