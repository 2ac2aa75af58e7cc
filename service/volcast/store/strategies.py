"""Strategies and their rebalances. Every write here is made under `JOB_LOCK`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

from sqlalchemy import (
    ColumnElement,
    CompoundSelect,
    Connection,
    and_,
    delete,
    func,
    insert,
    or_,
    select,
    union_all,
    update,
)

from volcast.store.database import now
from volcast.store.job_tables import daily_runs, jobs, rebalances, strategies
from volcast.store.jobs import Status
from volcast.store.notices import notices

STANDS = rebalances.c.withdrawn_at.is_(None)
IN_FORCE = and_(rebalances.c.published_at.is_not(None), STANDS)


@dataclass(frozen=True)
class StoredStrategy:
    key: str
    name: str
    definition: dict[str, Any]
    created_at: float
    updated_at: float
    schedule_state: dict[str, Any] | None
    daily_state: dict[str, Any] | None
    review: dict[str, Any] | None
    """The `verdict` on its record, with marks of what that rests on."""


@dataclass(frozen=True)
class Rebalance:
    strategy: str
    as_of: date
    job_id: str
    covers: date
    history_start: date
    published_at: float | None
    withdrawn_at: float | None
    withdrawal_reason: str | None
    webhook_status: Literal["pending", "delivered", "failed", "dropped"] | None
    status: Status
    data_version: int
    code_version: str
    created_at: float
    finished_at: float | None
    error: dict[str, Any] | None

    @property
    def in_force(self) -> bool:
        return self.published_at is not None and self.withdrawn_at is None


def find_strategies(
    connection: Connection, *conditions: ColumnElement[bool], limit: int | None = None
) -> list[StoredStrategy]:
    query = select(strategies).where(*conditions).order_by(strategies.c.key).limit(limit)
    return [StoredStrategy(**row) for row in connection.execute(query).mappings()]


def write_strategy(connection: Connection, name: str, definition: dict[str, Any]) -> None:
    values = {"name": name, "definition": definition, "updated_at": now(connection)}
    values |= {"schedule_state": None, "daily_state": None}
    if not connection.execute(update(strategies).where(strategies.c.key == name.upper()).values(values)).rowcount:
        connection.execute(insert(strategies), {**values, "key": name.upper(), "created_at": values["updated_at"]})


def set_schedule_state(
    connection: Connection, seen: StoredStrategy, state: Mapping[str, Any] | None, column: str = "schedule_state"
) -> None:
    """Unless the strategy has changed since it was `seen`."""
    unchanged = (strategies.c.key == seen.key, strategies.c.updated_at == seen.updated_at)
    connection.execute(update(strategies).where(*unchanged).values({column: state}))


def set_review(connection: Connection, key: str, review: Mapping[str, Any]) -> None:
    connection.execute(update(strategies).filter_by(key=key).values(review=review))


def delete_strategy(connection: Connection, key: str) -> None:
    for table in (rebalances, daily_runs):
        connection.execute(delete(jobs).where(jobs.c.id.in_(select(table.c.job_id).where(table.c.strategy == key))))
    connection.execute(delete(strategies).where(strategies.c.key == key))


def published_jobs() -> CompoundSelect[str]:
    """Of rebalances and daily runs. They are kept for as long as their strategy."""
    return union_all(*(select(t.c.job_id).where(t.c.published_at.is_not(None)) for t in (rebalances, daily_runs)))


def last_change(connection: Connection, key: str) -> float | None:
    """When the strategy last published or withdrew anything."""
    columns = (rebalances.c.published_at, rebalances.c.withdrawn_at, daily_runs.c.published_at)
    times = [connection.scalar(select(func.max(column)).where(column.table.c.strategy == key)) for column in columns]
    return max(filter(None, times), default=None)


def first_history_start(connection: Connection, key: str) -> date | None:
    """That of the first to be published, of the rebalances in force."""
    query = select(rebalances.c.history_start).where(rebalances.c.strategy == key, IN_FORCE)
    return next(iter(connection.scalars(query.order_by(rebalances.c.published_at).limit(1))), None)


def daily_anchor(connection: Connection, row: StoredStrategy) -> date | None:
    """The day after which daily runs start: its last rebalance when it was last put, or else its first since."""
    own, days = (rebalances.c.strategy == row.key, rebalances.c.published_at.is_not(None)), rebalances.c.as_of
    then: date | None = connection.scalar(
        select(func.max(days)).where(*own, rebalances.c.published_at <= row.updated_at)
    )
    first: date | None = connection.scalar(select(func.min(days)).where(*own))
    return then or first


def history_sources(connection: Connection, key: str, days: Sequence[date], code_version: str) -> list[str]:
    """The published jobs of this code that may hold forecasts from those days: as their own day, or as history."""
    found: list[str] = []
    for table, stands in ((rebalances, IN_FORCE), (daily_runs, daily_runs.c.published_at.is_not(None))):
        own = (table.c.strategy == key, stands, jobs.c.code_version == code_version)
        query = select(jobs.c.id).join(table).where(*own, or_(table.c.as_of.in_(days), jobs.c.chunks > 1))
        found += connection.scalars(query.order_by(table.c.as_of.desc()))
    return found


def find_rebalances(
    connection: Connection, *conditions: ColumnElement[bool], limit: int | None = None
) -> list[Rebalance]:
    """Latest first."""
    of_job = (jobs.c[name] for name in ("status", "data_version", "code_version", "created_at", "finished_at", "error"))
    told = select(notices.status).where(
        notices.strategy == rebalances.c.strategy,
        notices.event == "rebalance.published",
        notices.subject == rebalances.c.job_id,
    )
    query = select(rebalances, *of_job, told.scalar_subquery().label("webhook_status")).join(jobs).where(*conditions)
    query = query.order_by(rebalances.c.as_of.desc(), jobs.c.created_at.desc()).limit(limit)
    return [Rebalance(**row) for row in connection.execute(query).mappings()]


def latest_published(connection: Connection, key: str, as_of: date | None = None) -> Rebalance | None:
    """Of those in force."""
    conditions = (
        rebalances.c.strategy == key,
        IN_FORCE,
        rebalances.c.as_of <= (as_of or date.max),
    )
    return next(iter(find_rebalances(connection, *conditions, limit=1)), None)


def insert_rebalance(connection: Connection, **fields: Any) -> None:
    """In the place of one for the same day that was never published."""
    same = (rebalances.c.strategy == fields["strategy"], rebalances.c.as_of == fields["as_of"])
    connection.execute(delete(rebalances).where(*same, rebalances.c.published_at.is_(None)))
    connection.execute(insert(rebalances), fields)


def update_rebalance(connection: Connection, job_id: str, **values: Any) -> None:
    connection.execute(update(rebalances).where(rebalances.c.job_id == job_id).values(values))
