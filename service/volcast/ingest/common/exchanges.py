"""Exchanges' trading days and hours."""

from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from volcast.core.base.arrays import DayArray, FloatArray, IntArray
from volcast.core.base.calendar import to_date, to_day
from volcast.core.base.errors import InputError, Notice
from volcast.ingest.common.clock import at_clock

DEFAULT_CALENDAR = "XNYS"
_FIRST_YEAR, _LAST_YEAR = 1970, 2100  # The library's holiday rules start in 1970.
_LONGEST_CLOSURE = 62  # Days. Athens was shut for five weeks in 2015.
_MICROSECOND = np.timedelta64(1, "us")


@dataclass(frozen=True)
class Exchange:
    """Sessions over at least the span asked for, where the calendar reaches. Instants are UTC microseconds."""

    timezone: str
    days: DayArray
    opens: IntArray
    closes: IntArray
    break_starts: IntArray
    """Equal to `break_ends` on a day with no break."""
    break_ends: IntArray
    usual_open: int
    """Microseconds from the session's local midnight; negative if it opens the evening before."""
    usual_close: int
    known: range
    """The days for which the holidays are known."""


def audit_calendar(name: str) -> str | None:
    """The calendar that a caller named, checked; None for `none`."""
    if name.strip().lower() == "none":
        return None
    if name != DEFAULT_CALENDAR:
        exchange(name, to_day(date.today()), to_day(date.today()))
    return name.strip()


def exchange(name: str, first_day: int, last_day: int) -> Exchange:
    # Building a calendar takes a good part of a second, so spans are rounded to be shared.
    first = 2000 if to_date(first_day).year >= 2000 else _FIRST_YEAR
    return _build(name.strip(), first, min(max(to_date(last_day).year // 20 * 20 + 20, 2040), _LAST_YEAR))


def trading_days(name: str, first_day: int, last_day: int) -> Exchange:
    """As `exchange`, but outside the calendar's known years every usual weekday is a session, at the usual hours."""
    market = exchange(name, first_day, last_day)
    span = np.arange(first_day, last_day + 1)
    unknown = span[(span < market.known.start) | (span >= market.known.stop)]
    days = unknown[np.bincount(market.days[-252:] % 7, minlength=7)[unknown % 7] > 20]
    if not len(days):
        return market
    opens, closes = (at_clock(days, clock, market.timezone) for clock in (market.usual_open, market.usual_close))
    added = {"days": days, "opens": opens, "closes": closes, "break_starts": closes, "break_ends": closes}
    places = market.days.searchsorted(days)
    merged: dict[str, Any] = {field: np.insert(getattr(market, field), places, new) for field, new in added.items()}
    return replace(market, **merged)


def sessions_between(after: int, through: int, name: str = DEFAULT_CALENDAR) -> DayArray:
    days = trading_days(name, after, through).days
    return days[(after < days) & (days <= through)]


def last_session(day: int, name: str = DEFAULT_CALENDAR) -> tuple[int, float]:
    """The last session on or before `day`, and when it closes, in seconds since 1970."""
    market = trading_days(name, day - _LONGEST_CLOSURE, day)
    place = int(market.days.searchsorted(day, side="right")) - 1
    return int(market.days[place]), float(market.closes[place] / 1e6)


def session_by(day: int, name: str = DEFAULT_CALENDAR) -> int:
    """The last session on or before `day`; `day` itself before 1970."""
    return last_session(day, name)[0] if day > 30 else day


def last_closed_session(now: float, name: str = DEFAULT_CALENDAR) -> int:
    """The day of the last session that had closed by `now`, in seconds since 1970."""
    return int(last_closed_sessions(np.array([now]), name)[0])


def last_opened_session(now: float, name: str) -> int:
    """The day of the last session that had opened by `now`, in seconds since 1970."""
    market = trading_days(name, int(now // 86_400) - _LONGEST_CLOSURE, int(now // 86_400) + 1)
    return int(market.days[max(int(market.opens.searchsorted(now * 1e6, side="right")) - 1, 0)])


def last_closed_sessions(times: FloatArray, name: str) -> DayArray:
    if not len(times):
        return np.empty(0, dtype=np.int64)
    market = trading_days(name, int(times.min() // 86_400) - _LONGEST_CLOSURE, int(times.max() // 86_400) + 1)
    return market.days[np.maximum(np.searchsorted(market.closes, times * 1e6, side="right") - 1, 0)]


def calendar_notice(day: int, name: str) -> Notice | None:
    """A warning if the exchange's holidays are not known for `day`."""
    known = exchange(name, day, day).known
    if day in known:
        return None
    side = f"after {to_date(known[-1])}" if day > known[-1] else f"before {to_date(known[0])}"
    detail = f"The holidays of {name} {side} are not known, so each of its usual weekdays is taken for a session."
    return Notice("calendar_unknown", detail + (" Upgrade the exchange-calendars package." if day > known[-1] else ""))


def calendar_names(aliases: bool = True) -> list[str]:
    from exchange_calendars import get_calendar_names

    return list(get_calendar_names(include_aliases=aliases))


@lru_cache(maxsize=128)
def _build(name: str, first_year: int, last_year: int) -> Exchange:
    import exchange_calendars  # Slow to import, and most requests never need it.

    known = {each.upper(): each for each in calendar_names()}
    if name.upper() not in known:
        raise InputError(
            "invalid_option",
            f"`calendar` {name!r} is not known. Give an exchange's code, such as XNYS or XLON, or 24/7.",
        )
    name = known[name.upper()]
    start, end = pd.Timestamp(first_year, 1, 1), pd.Timestamp(last_year, 1, 1)
    try:
        calendar = exchange_calendars.get_calendar(name, start=start, end=end)
    except ValueError:  # Some calendars are defined for fewer years.
        usual = exchange_calendars.get_calendar(name)
        start, end = max(start, usual.bound_min() or start), min(end, usual.bound_max() or end)
        calendar = exchange_calendars.get_calendar(name, start=start, end=end)
    closes, no_break = _instants(calendar.closes), calendar.break_starts.isna().to_numpy()
    return Exchange(
        str(calendar.tz),
        calendar.sessions.to_numpy().astype("datetime64[D]").astype(np.int64),
        _instants(calendar.opens),
        closes,
        np.where(no_break, closes, _instants(calendar.break_starts)),
        np.where(no_break, closes, _instants(calendar.break_ends)),
        _usual(calendar.opens, calendar),
        _usual(calendar.closes, calendar),
        range(to_day(start.date()), to_day(end.date()) + 1),
    )


def _instants(column: Any) -> IntArray:
    return np.asarray(column.to_numpy(dtype="datetime64[us]").astype(np.int64))


def _usual(column: Any, calendar: Any) -> int:
    clock = column.dt.tz_convert(calendar.tz).dt.tz_localize(None).to_numpy() - calendar.sessions.to_numpy()
    return int(np.quantile(clock[-252:] // _MICROSECOND, 0.5, method="lower"))
