"""When a strategy's next rebalance is due."""

from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

import numpy as np
from pydantic import Field, field_validator
from sqlalchemy import Connection

from volcast.core.base.arrays import IntArray
from volcast.core.base.calendar import Frequency, period_end, period_of, period_start, to_date, to_day
from volcast.core.base.errors import InputError, Notice
from volcast.ingest.common.exchanges import DEFAULT_CALENDAR, calendar_names, last_session
from volcast.operations.common.schemas import Schema
from volcast.store.strategies import StoredStrategy, latest_published

NO_SCHEDULER = Notice(
    "no_scheduler",
    "No scheduler is alive, so no rebalance starts. Run `volcast scheduler`, or without Redis `volcast serve`.",
)


class Schedule(Schema):
    frequency: Frequency = "monthly"
    """It is rebalanced after the last session of each day, week (Sunday to Saturday), month or quarter."""
    calendar: str = DEFAULT_CALENDAR
    """The exchange, by its name in the exchange-calendars package."""
    start: date | None = Field(None, ge=date(1980, 1, 1), le=date(2200, 1, 1))
    """A day of the first period to rebalance. By default the last period that had ended when the strategy was made."""
    daily_forecasts: bool = False
    """Also store the forecasts, and the risk of the weights in force, after each session between rebalances."""

    @field_validator("calendar")
    @classmethod
    def _known(cls, calendar: str) -> str:
        if calendar not in calendar_names():
            names = calendar_names(aliases=False)
            detail = f"`schedule.calendar`: there is no {calendar!r:.40}. Use one of {', '.join(names)}."
            raise InputError("unknown_calendar", detail)
        return calendar


class Session(NamedTuple):
    day: date
    closes_at: float


def due_session(connection: Connection, row: StoredStrategy) -> Session:
    last = latest_published(connection, row.key)
    return next_session(Schedule(**row.definition["schedule"]), last.covers if last else None, row.created_at)


def next_session(schedule: Schedule, published: date | None, created_at: float) -> Session:
    """The first period's last session that comes after what is published."""
    frequency, calendar = schedule.frequency, schedule.calendar
    if published or schedule.start:
        first = period_start(_period(schedule.start, frequency), frequency)[0] if schedule.start else None
        return session_after(max(published or date.min, to_date(first - 1) if first else date.min), frequency, calendar)
    # A day later, since a session east of Greenwich may be over before its date has come there.
    period = _period(datetime.fromtimestamp(created_at, UTC).date() + timedelta(1), frequency)
    while (session := _last_session(period, frequency, calendar)).closes_at > created_at:
        period -= 1
    return session


def session_after(day: date, frequency: Frequency, calendar: str) -> Session:
    """More than a period on, if the exchange was shut for a whole one."""
    period = _period(day, frequency)
    while (session := _last_session(period, frequency, calendar)).day <= day:
        period += 1
    return session


def _period(day: date, frequency: Frequency) -> IntArray:
    return period_of(np.array([to_day(day)]), frequency)


def _last_session(period: IntArray, frequency: Frequency, calendar: str) -> Session:
    day, closes_at = last_session(int(period_end(period, frequency)[0]), calendar)
    return Session(to_date(day), closes_at)
