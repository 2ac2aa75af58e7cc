"""The state of the store, for metrics, and the clearing away of old jobs."""

import logging
from datetime import UTC, datetime, time
from typing import get_args

from sqlalchemy import func, select

from volcast.operations.jobs.queue import Status
from volcast.operations.schemas import Json
from volcast.operations.service import Service
from volcast.operations.strategies.definition import Schedule
from volcast.operations.strategies.manage import latest_published
from volcast.operations.strategies.scheduler import next_session
from volcast.store.database import JOB_LOCK, now
from volcast.store.job_tables import chunks, jobs, rebalances
from volcast.store.jobs import ACTIVE, delete_jobs
from volcast.store.strategies import find_strategies
from volcast.store.tables import market_blocks
from volcast.store.versions import latest_version

_DAY = 86_400
_log = logging.getLogger(__name__)


def store_status(service: Service) -> Json:
    with service.database.read() as connection:
        clock, missed = now(connection), 0
        for row in find_strategies(connection):
            if schedule := row.definition["schedule"]:
                last = latest_published(connection, row.key)
                missed += (
                    next_session(Schedule(**schedule), last.as_of if last else None, row.created_at)[1] + _DAY < clock
                )
        by_status = connection.execute(select(jobs.c.status, func.count()).group_by(jobs.c.status))
        counts = dict.fromkeys(get_args(Status), 0) | {row[0]: row[1] for row in by_status}
        oldest = connection.scalar(select(func.min(jobs.c.created_at)).where(jobs.c.status.in_(ACTIVE)))
        newest = connection.scalar(
            select(func.max(market_blocks.c.last_date)).where(market_blocks.c.replaced_in.is_(None))
        )
        return {
            "jobs": counts,
            "queued_chunks": connection.scalar(select(func.count()).select_from(chunks)),
            "oldest_active_job_seconds": clock - (oldest or clock),
            "job_failed_fits": connection.scalar(select(func.coalesce(func.sum(jobs.c.failed_fits), 0))),
            "data_age_seconds": max(clock - datetime.combine(newest, time.max, UTC).timestamp(), 0) if newest else None,
            "missed_rebalances": missed,
            "data_version": latest_version(connection),
        }


def clear_old_jobs(service: Service) -> int:
    """Backtests that succeeded have a retention of their own, and published rebalances are never cleared."""
    settings, cleared = service.settings, 0
    is_backtest = (jobs.c.kind == "backtest") & (jobs.c.status == "succeeded")
    published = jobs.c.id.in_(select(rebalances.c.job_id).where(rebalances.c.published_at.is_not(None)))
    with service.database.write(JOB_LOCK) as connection:
        for days, chosen in (
            (settings.job_retention_days, ~is_backtest),
            (settings.backtest_retention_days, is_backtest),
        ):
            if days:
                cleared += delete_jobs(
                    connection, chosen, ~published, jobs.c.finished_at < now(connection) - days * _DAY
                )
    if cleared:
        _log.info("Cleared %d old jobs.", cleared)
    return cleared
