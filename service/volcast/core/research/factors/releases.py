"""An indicator as a stream of releases, to ask what was known on many days at once."""

from typing import Literal

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray, IntArray
from volcast.core.base.calendar import period_end, period_of, period_start, to_date
from volcast.core.base.errors import InputError, Notice
from volcast.core.data.indicator import UNDATED_RELEASE, Indicator

SeriesTransform = Literal["none", "log", "sqrt", "diff", "log_growth"]

_DAYS_SPANNED = 1 << 24  # More than the calendar holds, so that a slot and a day make one sortable key.


def is_differenced(transform: SeriesTransform) -> bool:
    return transform in ("diff", "log_growth")


def check_domain(name: str, transform: SeriesTransform, days: DayArray, values: FloatArray) -> None:
    outside = values < 0 if transform == "sqrt" else (values <= 0) & (transform in ("log", "log_growth"))
    if outside.any():
        detail = f"{name} is {values[outside][0]:g} for {to_date(days[outside][0])}, so it has no `{transform}`."
        raise InputError("invalid_transform", f"{detail} Choose another `transform`.")
    if (np.abs(values) > 1e60).any():
        raise InputError("invalid_value", f"{name} holds values too large to work with. Rescale it.")


def transformed(transform: SeriesTransform, values: FloatArray, previous: FloatArray) -> FloatArray:
    """`previous` holds each value's predecessor in the same vintage."""
    if transform == "log_growth":
        return 100 * np.log(values / previous)
    if transform == "diff":
        return values - previous
    return values if transform == "none" else np.log(values) if transform == "log" else np.sqrt(values)


def release_days(indicator: Indicator) -> DayArray:
    """The day on which each row became known."""
    rows, frequency = indicator.rows, indicator.frequency
    by_lag = period_end(period_of(rows.days, frequency), frequency) + (indicator.publication_lag_days or 0)
    return np.where(rows.available_from == UNDATED_RELEASE, by_lag, rows.available_from)


def timing_notices(indicator: Indicator) -> list[Notice]:
    if indicator.frequency == "daily" or indicator.is_point_in_time:
        return []
    detail = (
        f"{indicator.name} has values with no vintage and no publication lag, which count as known on their period's "
        "last day, before anyone had them. Upload vintages, or give `publication_lag_days`."
    )
    return [Notice("not_point_in_time", detail)]


class Releases:
    """A *slot* numbers the periods in a row; for a daily series, only the days that it has."""

    def __init__(self, indicator: Indicator, transform: SeriesTransform, last_day: int) -> None:
        released = release_days(indicator)
        kept = released <= last_day
        days, values, released = indicator.rows.days[kept], indicator.rows.values[kept], released[kept]
        if np.isnan(values).all():
            raise InputError("missing_input", f"No value of {indicator.name} was published by {to_date(last_day)}.")
        check_domain(indicator.name, transform, days, values)
        periods = period_of(days, indicator.frequency)
        every = np.unique(periods) if indicator.frequency == "daily" else np.arange(periods.min(), periods.max() + 1)
        order = np.lexsort((released, periods))
        self.transform = transform
        self.starts, self.ends = period_start(every, indicator.frequency), period_end(every, indicator.frequency)
        self.slots: IntArray = every.searchsorted(periods[order])
        self.days: DayArray = released[order]
        self._values = values[order]
        self._keys = self.slots * _DAYS_SPANNED + self.days

    def value(self, slots: IntArray, days: DayArray) -> FloatArray:
        """Each slot's transformed value as it stood on its day, or NaN."""
        levels = self._level(slots, days)
        previous = self._level(slots - 1, days) if is_differenced(self.transform) else levels
        return transformed(self.transform, levels, previous)

    def newest(self, days: DayArray) -> IntArray:
        """The latest slot that had been published by each day, or -1."""
        given = ~np.isnan(self._values)
        order = np.argsort(self.days[given], kind="stable")
        newest = np.append(-1, np.maximum.accumulate(self.slots[given][order]))
        return newest[self.days[given][order].searchsorted(days, side="right")]

    def changes(self, reach: int) -> tuple[IntArray, DayArray]:
        """The slots and days at which something may change that rests on a value and the `reach` values before it."""
        ahead = np.arange(reach + 1 + is_differenced(self.transform))
        keys = np.unique(self._keys[:, None] + ahead * _DAYS_SPANNED)
        slots = (keys + _DAYS_SPANNED // 2) // _DAYS_SPANNED
        inside = slots < len(self.ends)
        return slots[inside], (keys - slots * _DAYS_SPANNED)[inside]

    def _level(self, slots: IntArray, days: DayArray) -> FloatArray:
        rows = self._keys.searchsorted(slots * _DAYS_SPANNED + days, side="right") - 1
        return np.where((rows >= 0) & (self.slots[rows] == slots), self._values[rows], np.nan)
