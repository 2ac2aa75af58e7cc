"""Dates as day numbers, and the calendar periods that hold them."""

from datetime import date, timedelta
from typing import Literal

import numpy as np

from volcast.core.base.arrays import DayArray, IntArray

Frequency = Literal["daily", "weekly", "monthly", "quarterly"]

_EPOCH = date(1970, 1, 1)
_THURSDAY = 4  # Day 0, counted from Sunday: weeks run Sunday to Saturday.
_MONTHS = {"monthly": 1, "quarterly": 3}


def to_day(when: date) -> int:
    return (when - _EPOCH).days


def to_date(day: int) -> date:
    return _EPOCH + timedelta(days=int(day))


def iso_dates(days: DayArray) -> list[str]:
    dates: list[str] = np.datetime_as_string(days.astype("datetime64[D]")).tolist()
    return dates


def period_of(days: DayArray, frequency: Frequency) -> IntArray:
    """The number of the period that holds each day. Consecutive periods have consecutive numbers."""
    if frequency == "daily":
        return days
    if frequency == "weekly":
        return (days + _THURSDAY) // 7
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) // _MONTHS[frequency]


def period_start(periods: IntArray, frequency: Frequency) -> DayArray:
    if frequency == "daily":
        return periods
    if frequency == "weekly":
        return periods * 7 - _THURSDAY
    return (periods * _MONTHS[frequency]).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def period_end(periods: IntArray, frequency: Frequency) -> DayArray:
    return period_start(periods + 1, frequency) - 1


def weekdays_between(after: DayArray, through: DayArray) -> IntArray:
    """Mondays to Fridays later than `after`, up to and including `through`."""
    return np.asarray(np.busday_count((after + 1).astype("datetime64[D]"), (through + 1).astype("datetime64[D]")))
