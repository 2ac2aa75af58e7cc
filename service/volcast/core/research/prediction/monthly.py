"""A daily, weekly or monthly indicator as the monthly series that was known on a day."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.calendar import period_end, period_of
from volcast.core.base.errors import InputError
from volcast.core.data.indicator import Indicator
from volcast.core.research.factors.releases import SeriesTransform, check_domain, is_differenced, transformed
from volcast.core.research.factors.series import day_of_weekday, weekday_through

Aggregate = Literal["mean", "last"]

_SLACK_DAYS = {"daily": 4, "weekly": 6}  # How far from a month's edge its first or last value may lie.
_MOST_MONTHS_BEHIND = {"daily": 1, "weekly": 1, "monthly": 3}


@dataclass(frozen=True)
class Months:
    """Values of consecutive months up to month number `last`, with NaN in gaps."""

    last: int
    values: FloatArray

    def at(self, months: IntArray) -> FloatArray:
        places = months - self.last + len(self.values) - 1
        inside = (places >= 0) & (places < len(self.values))
        return np.where(inside, self.values[np.where(inside, places, 0)], np.nan)


@dataclass(frozen=True)
class MonthlySource:
    indicator: Indicator
    transform: SeriesTransform = "none"
    aggregate: Aggregate = "mean"

    def __post_init__(self) -> None:
        if self.indicator.frequency == "quarterly":
            detail = f"{self.indicator.name} is quarterly, and these regressions are monthly. Bring it in by a factor."
            raise InputError("invalid_frequency", detail)

    @property
    def most_behind(self) -> int:
        """The months by which the latest value may trail an origin before the series counts as ended."""
        return _MOST_MONTHS_BEHIND[self.indicator.frequency] + (self.indicator.publication_lag_days or 0) // 28

    def known_on(self, day: int, final: bool) -> Months | None:
        """Only months that have ended. With `final`, only those whose last day's value has had time to come out."""
        indicator = self.indicator
        vintage = indicator.known_on(day)
        ends = period_end(vintage.periods, indicator.frequency)
        ends, values = ends[ends <= day], vintage.values[ends <= day]
        if not len(ends):
            return None
        check_domain(indicator.name, self.transform, ends, values)
        months, first, counts = np.unique(period_of(ends, "monthly"), return_index=True, return_counts=True)
        last = first + counts - 1
        levels = values[last] if self.aggregate == "last" else np.add.reduceat(values, first) / counts
        if indicator.frequency != "monthly":
            closing, lag = period_end(months, "monthly"), indicator.publication_lag_days or 0
            slack = _SLACK_DAYS[indicator.frequency]
            if indicator.frequency == "daily":
                due = day_of_weekday(weekday_through(closing))
            else:
                due = period_end(period_of(closing + 1, "weekly") - 1, "weekly")
            whole = (due + lag * final <= day) & (ends[last] + slack + lag * (not final) >= closing)
            whole[0] &= self.aggregate == "last" or ends[0] - slack <= period_end(months[:1] - 1, "monthly")[0] + 1
            months, levels = months[whole], levels[whole]
        if len(months) <= is_differenced(self.transform):
            return None
        series = np.full(months[-1] - months[0] + 1, np.nan)
        series[months - months[0]] = levels
        return Months(int(months[-1]), transformed(self.transform, series, np.append(np.nan, series[:-1])))
