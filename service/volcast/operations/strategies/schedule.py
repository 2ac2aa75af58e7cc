"""When a strategy's next rebalance is due."""

from datetime import UTC, date, datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field, field_validator
from sqlalchemy import Connection

from volcast.core.base.calendar import period_end, period_of, to_date, to_day
from volcast.core.base.errors import InputError, Notice
from volcast.ingest.common.exchanges import DEFAULT_CALENDAR, calendar_names, last_session
from volcast.operations.common.schemas import Schema
from volcast.store.strategies import StoredStrategy, latest_published

NO_SCHEDULER = Notice(
    "no_scheduler",
    "No scheduler is alive, so no rebalance starts. Run `volcast scheduler`, or without Redis `volcast serve`.",
)


class Schedule(Schema):
    frequency: Literal["monthly"] = "monthly"
    """After each month's last session."""
    calendar: str = DEFAULT_CALENDAR
    """The exchange, by its name in the exchange-calendars package."""
    start: date | None = Field(None, ge=date(1980, 1, 1), le=date(2200, 1, 1))
    """The first month to rebalance. By default the last that had ended when the strategy was made."""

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
    """The first month's last session that comes after what is published."""
    if published or schedule.start:
        after = max(published or date.min, schedule.start.replace(day=1) - timedelta(1) if schedule.start else date.min)
        month = after
        # More than a month on, if the exchange was shut for a whole one.
        while (session := _last_of_month(schedule.calendar, month)).day <= after:
            month = month.replace(day=28) + timedelta(4)
        return session
    created = datetime.fromtimestamp(created_at, UTC).date()
    own = _last_of_month(schedule.calendar, created)
    return (
        own if own.closes_at <= created_at else _last_of_month(schedule.calendar, created.replace(day=1) - timedelta(1))
    )


def _last_of_month(calendar: str, in_month: date) -> Session:
    month_end = period_end(period_of(np.array([to_day(in_month)]), "monthly"), "monthly")[0]
    day, closes_at = last_session(int(month_end), calendar)
    return Session(to_date(day), closes_at)
