"""The state of the store, for metrics, and the clearing away of old jobs."""

import logging
from datetime import UTC, datetime, time
from typing import get_args

from sqlalchemy import func, select

from volcast.operations.common.schemas import Json
from volcast.operations.common.service import Service
from volcast.operations.runtime.status import service_status
from volcast.store.database import JOB_LOCK, now
from volcast.store.heartbeats import forget_the_dead
from volcast.store.job_tables import chunks, jobs
from volcast.store.jobs import ACTIVE, Status, delete_jobs
from volcast.store.notices import notices
from volcast.store.strategies import published_jobs
from volcast.store.tables import market_blocks
from volcast.store.versions import latest_version

_DAY = 86_400
_log = logging.getLogger(__name__)


def store_status(service: Service) -> Json:
    status = service_status(service)
    codes = {row["code"] for row in status["problems"] + status["warnings"]}
    with service.database.read() as connection:
        clock = now(connection)
        undelivered = (notices.status == "failed", notices.due_at > clock - _DAY)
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
            "missed_rebalances": sum(row["late"] for row in status["schedules"]),
            "scheduled_strategies": len(status["schedules"]),
            "failed_strategies": sum(row["state"] == "failed" for row in status["schedules"]),
            "missed_daily_runs": sum(row["daily_run_late"] for row in status["schedules"]),
            "models_behind": sum(review["status"] == "behind" for review in status["reviews"].values()),
            "red_lights": sum(review["traffic_light"] == "red" for review in status["reviews"].values()),
            "reviews": status["reviews"],
            "calendar_unknown": "calendar_unknown" in codes,
            "undelivered_webhooks": connection.scalar(select(func.count()).where(*undelivered)),
            "workers_alive": len(status["workers"]),
            "schedulers_alive": len(status["schedulers"]),
            "redis_up": not codes & {"redis_unavailable", "redis_full"} if service.settings.redis_url else None,
            "data_version": latest_version(connection),
        }


def clear_old_jobs(service: Service) -> int:
    """Backtests that succeeded have a retention of their own, and what a strategy published is never cleared."""
    settings, cleared = service.settings, 0
    is_backtest = (jobs.c.kind == "backtest") & (jobs.c.status == "succeeded")
    published = jobs.c.id.in_(published_jobs())
    with service.database.write(JOB_LOCK) as connection:
        forget_the_dead(connection)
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
