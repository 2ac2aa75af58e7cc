"""When the market was open on each day."""

import re
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, IntArray
from volcast.core.base.errors import InputError
from volcast.ingest.common.clock import DAY, MINUTE, at_clock, checked_zone
from volcast.ingest.common.exchanges import DEFAULT_CALENDAR, Exchange, exchange, trading_days
from volcast.ingest.common.options import IntradayOptions

_HOURS = re.compile(r"(\d\d?):([0-5]\d) ?- ?(\d\d?):([0-5]\d)", re.ASCII)
_MARGIN_DAYS = 7


@dataclass(frozen=True)
class Sessions:
    """One session for every calendar day, with the usual hours where the exchange was shut. UTC microseconds."""

    days: DayArray
    scheduled: BoolArray
    opens: IntArray
    closes: IntArray
    break_starts: IntArray
    break_ends: IntArray

    def trading_time(self, session: IntArray | int, instants: IntArray) -> IntArray:
        """Time since the open, not counting a midday break."""
        starts = self.break_starts[session]
        paused = np.minimum(np.maximum(instants - starts, 0), self.break_ends[session] - starts)
        return np.asarray(instants - self.opens[session] - paused)

    def instant(self, session: IntArray, elapsed: IntArray) -> IntArray:
        """The reverse of `trading_time`, and no later than the close."""
        instants, starts = self.opens[session] + elapsed, self.break_starts[session]
        paused = np.where(instants > starts, self.break_ends[session] - starts, 0)
        return np.asarray(np.minimum(instants + paused, self.closes[session]))

    @property
    def usual_length(self) -> int:
        """The trading time in a full session, judged by the first few so that later rows cannot change it."""
        sessions = np.arange(len(self.days))[self.scheduled if self.scheduled.any() else slice(None)][:3]
        return int(self.trading_time(sessions, self.closes[sessions]).max())


def market_zone(options: IntradayOptions, day: int) -> str:
    """The zone in which the session's hours are told."""
    if options.session and options.timezone and not options.calendar:
        return checked_zone(options.timezone)
    return exchange(options.calendar or DEFAULT_CALENDAR, day, day).timezone


def find_sessions(options: IntradayOptions, first_day: int, last_day: int) -> Sessions:
    days = np.arange(first_day - _MARGIN_DAYS, last_day + 2)
    market = trading_days(options.calendar or DEFAULT_CALENDAR, first_day - _MARGIN_DAYS, last_day + 1)
    zone = market_zone(options, last_day)
    hours = _read_hours(options.session) if options.session else (market.usual_open, market.usual_close)
    opens, closes = (at_clock(days, clock, zone) for clock in hours)
    if zone != market.timezone:  # Hours of the caller's own, with no exchange to go by.
        return Sessions(days, np.is_busday(days.astype("datetime64[D]")), opens, closes, closes, closes)
    scheduled = np.isin(days, market.days)
    listed = np.searchsorted(market.days, days[scheduled])
    if options.session:
        closes[scheduled] = _shortened(market, listed, opens[scheduled], closes[scheduled])
    else:
        opens[scheduled], closes[scheduled] = market.opens[listed], market.closes[listed]
    breaks = [closes.copy(), closes.copy()]
    for own, theirs in zip(breaks, (market.break_starts, market.break_ends), strict=True):
        own[scheduled] = np.clip(theirs[listed], opens[scheduled], closes[scheduled])
    return Sessions(days, scheduled, opens, closes, *breaks)


def _shortened(market: Exchange, listed: IntArray, opens: IntArray, closes: IntArray) -> IntArray:
    """The caller's closing times, but the exchange's on its half days."""
    half = market.closes[listed] < at_clock(market.days[listed], market.usual_close, market.timezone)
    return np.where(half & (market.closes[listed] > opens), np.minimum(closes, market.closes[listed]), closes)


def _read_hours(session: str) -> tuple[int, int]:
    if found := _HOURS.fullmatch(session.strip()):
        start, end = ((int(found[hour]) * 60 + int(found[hour + 1])) * MINUTE for hour in (1, 3))
        if start < DAY and end <= DAY:
            return (start if start < end else start - DAY), end  # An overnight session takes the date of its close.
    raise InputError("invalid_option", f"`session` is {session!r}. Write the hours as in 09:30-16:00.")
