"""A macro, VIX, factor or rate series with its vintages, and what was known of it on a given day."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray, IntArray
from volcast.core.base.calendar import Frequency, period_end, period_of

UNDATED_RELEASE = int(np.iinfo(np.int32).min)
"""In `available_from`: no release date was given, so the publication lag decides."""


@dataclass(frozen=True)
class IndicatorRows:
    """Observations in any order. `days` is any day in the period; a NaN value withdraws the period's earlier one."""

    days: DayArray
    available_from: DayArray
    values: FloatArray


@dataclass(frozen=True)
class Vintage:
    """One value a period, in order of period."""

    days: DayArray
    periods: IntArray
    values: FloatArray


@dataclass(frozen=True)
class Indicator:
    name: str
    frequency: Frequency
    publication_lag_days: int | None
    rows: IndicatorRows

    @property
    def has_vintages(self) -> bool:
        return bool((self.rows.available_from != UNDATED_RELEASE).any())

    @cached_property
    def mixes_vintages(self) -> bool:
        """Whether a value without a release date is for a period in or after the first that has one."""
        dated, periods = self.rows.available_from != UNDATED_RELEASE, period_of(self.rows.days, self.frequency)
        return bool(dated.any() and (periods[~dated] >= periods[dated].min()).any())

    @property
    def is_point_in_time(self) -> bool:
        """Whether a vintage or a stated lag says when each value was known."""
        return self.publication_lag_days is not None or (self.has_vintages and not self.mixes_vintages)

    def known_on(self, day: int | None) -> Vintage:
        """The series as it stood at the end of `day`, or with every release if `day` is None."""
        order, periods, released = self._releases
        if day is not None:
            known = released <= day
            order, periods = order[known], periods[known]
        values = self.rows.values[order]
        newest = np.append(periods[1:] != periods[:-1], True)[: len(order)] & ~np.isnan(values)
        return Vintage(self.rows.days[order][newest], periods[newest], values[newest])

    def first_releases(self, day: int) -> tuple[IntArray, DayArray]:
        """The periods with a dated release by the end of `day`, in order, and when each first had a value."""
        order, periods, released = self._releases
        dated = (self.rows.available_from != UNDATED_RELEASE) & ~np.isnan(self.rows.values)
        known = dated[order] & (released <= day)
        periods, released = periods[known], released[known]
        first = np.append(True, periods[1:] != periods[:-1])[: len(periods)]
        return periods[first], released[first]

    @cached_property
    def _releases(self) -> tuple[IntArray, IntArray, DayArray]:
        """Row numbers, periods and release days, in order of period and then release."""
        periods = period_of(self.rows.days, self.frequency)
        by_lag = period_end(periods, self.frequency) + (self.publication_lag_days or 0)
        released = np.where(self.rows.available_from == UNDATED_RELEASE, by_lag, self.rows.available_from)
        order = np.lexsort((released, periods))
        return order, periods[order], released[order]
