"""A stored bill rate or factor as a simple return over each holding period."""

from typing import Literal

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.calendar import period_end, period_of
from volcast.core.base.errors import InputError
from volcast.core.data.indicator import Indicator

ReturnUnits = Literal["percent", "decimal"]
RateUnits = Literal["percent", "decimal", "annual_percent", "annual_decimal"]

_HOLIDAYS_APART = 2  # Sessions of a period that a daily series may lack, since exchanges close on different days.
_OLDEST_YIELD_DAYS = 10


def period_returns(
    indicator: Indicator, units: RateUnits, days: DayArray, origins: DayArray, ends: DayArray
) -> FloatArray:
    """``[period]``, from month end to month end; NaN where the series does not cover it. `days` are the sessions.

    Returns for a day or a month are compounded. An annual yield earns a twelfth a month of its level at the origin.
    """
    series = indicator.known_on(None)
    values = series.values / (100 if units.endswith("percent") else 1)
    first_month, last_month = period_of(origins, "monthly"), period_of(ends, "monthly")
    if not len(values):
        return np.full(len(origins), np.nan)
    if units.startswith("annual"):
        latest = series.periods.searchsorted(period_of(origins, indicator.frequency), side="right") - 1
        recent = (latest >= 0) & (
            origins - period_end(series.periods[latest], indicator.frequency) <= _OLDEST_YIELD_DAYS
        )
        return np.where(recent, values[latest] * (last_month - first_month) / 12, np.nan)
    if indicator.frequency == "monthly":
        after, through, needed = first_month, last_month, last_month - first_month
    elif indicator.frequency == "daily":
        sessions = days.searchsorted(ends, side="right") - days.searchsorted(origins, side="right")
        after, through, needed = origins, ends, np.maximum(sessions - _HOLIDAYS_APART, 1)
    else:
        detail = f"{indicator.name} is {indicator.frequency}, and such returns do not add up to calendar months."
        raise InputError("invalid_frequency", f"{detail} Upload daily or monthly ones.")
    start, stop = (series.periods.searchsorted(bound, side="right") for bound in (after, through))
    with np.errstate(over="ignore"):  # The caller refuses what is too large.
        growth = np.array([np.prod(1 + values[first:last]) for first, last in zip(start, stop, strict=True)])
    return np.where((stop - start >= needed) & (through <= series.periods[-1]), growth - 1, np.nan)
