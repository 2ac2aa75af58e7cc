"""The days on which a strategy forecast without rebalancing. Every write here is made under `JOB_LOCK`."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import ColumnElement, Connection, delete, insert, select, update

from volcast.store.job_tables import daily_runs, jobs
from volcast.store.jobs import ACTIVE, Status

PUBLISHED = daily_runs.c.published_at.is_not(None)


@dataclass(frozen=True)
class DailyRun:
    """A session that was passed over, since it has no data, has no job."""

    strategy: str
    as_of: date
    job_id: str | None
    published_at: float | None
    status: Status | None
    data_version: int | None
    code_version: str | None
    created_at: float | None
    error: dict[str, Any] | None

    @property
    def is_active(self) -> bool:
        return self.status in ACTIVE


def find_daily_runs(
    connection: Connection, key: str, *conditions: ColumnElement[bool], limit: int | None = None
) -> list[DailyRun]:
    """Of one strategy, latest first."""
    of_job = (jobs.c[name] for name in ("status", "data_version", "code_version", "created_at", "error"))
    query = select(daily_runs, *of_job).outerjoin(jobs).where(daily_runs.c.strategy == key, *conditions)
    query = query.order_by(daily_runs.c.as_of.desc()).limit(limit)
    return [DailyRun(**row) for row in connection.execute(query).mappings()]


def insert_daily_run(connection: Connection, key: str, as_of: date, job_id: str | None) -> None:
    """In the place of one for the same day that was never published."""
    connection.execute(delete(daily_runs).where(~PUBLISHED).filter_by(strategy=key, as_of=as_of))
    connection.execute(insert(daily_runs), {"strategy": key, "as_of": as_of, "job_id": job_id})


def mark_published(connection: Connection, job_id: str, time: float) -> None:
    connection.execute(update(daily_runs).filter_by(job_id=job_id).values(published_at=time))
