"""Whether work is getting done: what /v1/status, `volcast check` and the metrics all report."""

import logging
from datetime import date
from typing import Literal

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from volcast.core.base.errors import Notice
from volcast.operations.common.answers import Answer, Timestamp
from volcast.operations.common.schemas import WarningRow, listed, warning_rows
from volcast.operations.common.service import Service, code_version
from volcast.operations.jobs.queue import NO_WORKER, stalls, timestamp
from volcast.operations.strategies.answers import Review, Stage
from volcast.operations.strategies.schedule import NO_SCHEDULER, due_session
from volcast.store.database import now
from volcast.store.heartbeats import Process, alive, lost_roles
from volcast.store.job_tables import jobs
from volcast.store.jobs import ACTIVE, find_jobs
from volcast.store.redis import redis_fault
from volcast.store.strategies import StoredStrategy, find_strategies

_LATE_SECONDS, _STUCK_SECONDS = 86_400, 3600
_log = logging.getLogger(__name__)


class ProcessRow(Answer):
    host: str
    """The name of its machine or container."""
    pid: int
    """Its process id there."""
    code_version: str
    """The release and a digest of its code."""
    seen_at: Timestamp
    """Its last heartbeat."""


class ScheduleRow(Answer):
    name: str
    """The strategy."""
    state: Stage | None
    """As the scheduler last saw it. Null until it has looked."""
    due: date | None
    """The session of its next rebalance. Null if that cannot be worked out."""
    late: bool
    """Whether that session closed over a day ago, or is not known."""
    daily_run_late: bool
    """Whether its daily run has failed, or waits for a session that closed over a day ago."""


class StatusAnswer(Answer):
    status: Literal["ok", "degraded"]
    """`degraded` if there are `problems`."""
    problems: list[WarningRow]
    """Of the service itself: `no_worker`, `no_scheduler`, `redis_unavailable` and `redis_full`."""
    warnings: list[WarningRow]
    """`rebalance_late`, `rebalance_failed`, `job_retrying`, `job_stuck`, `calendar_unknown`,
    `mixed_code_versions`, `daily_run_late`, `model_behind` and `risk_red_light`."""
    workers: list[ProcessRow]
    """The worker processes that are alive."""
    schedulers: list[ProcessRow]
    """The schedulers that are alive."""
    active_jobs: int
    """Queued or running."""
    schedules: list[ScheduleRow]
    """One for each strategy that has a schedule."""
    reviews: dict[str, Review]
    """By strategy, for those that have a record."""


def service_status(service: Service) -> StatusAnswer:
    with service.database.read() as connection:
        workers, schedulers = alive(connection, "worker"), alive(connection, "scheduler")
        strategies = find_strategies(connection)
        rows = [row for row in strategies if row.definition.get("schedule")]
        schedules = [_schedule_row(connection, row) for row in rows]
        active, time = find_jobs(connection, jobs.c.status.in_(ACTIVE)), now(connection)
        retrying = [job_id for job_id, stall in stalls(connection, active).items() if stall != NO_WORKER]
    url = service.settings.redis_url
    problems = [fault] if url and (fault := redis_fault(url)) else []
    # Without Redis, a store may well be used by commands alone.
    problems += [NO_WORKER] if not workers and (url or active) else []
    problems += [NO_SCHEDULER] if not schedulers and schedules else []

    warnings = [Notice(**each) for row in rows for each in (row.schedule_state or {}).get("warnings", ())]
    if late := [row["name"] for row in schedules if row["late"]]:
        warnings.append(Notice("rebalance_late", f"More than a day late: {listed(late)}. See their `schedule_state`."))
    if failed := [row["name"] for row in schedules if row["state"] == "failed"]:
        warnings.append(Notice("rebalance_failed", f"Failed: {listed(failed)}. See their `schedule_state`."))
    if late := [row["name"] for row in schedules if row["daily_run_late"]]:
        warnings.append(
            Notice("daily_run_late", f"Daily runs are late or fail: {listed(late)}. See their `daily_state`.")
        )
    reviews = {row.name: row.review["verdict"] for row in strategies if row.review and row.review["verdict"]}
    if behind := [name for name, review in reviews.items() if review["status"] == "behind"]:
        warnings.append(Notice("model_behind", f"The model has fallen behind its benchmark: {listed(behind)}."))
    if red := [name for name, review in reviews.items() if review["traffic_light"] == "red"]:
        warnings.append(Notice("risk_red_light", f"The value at risk is breached far too often: {listed(red)}."))
    if retrying:
        warnings.append(Notice("job_retrying", f"Being tried again: {listed(retrying)}. See their `waiting`."))
    if stuck := [job.id for job in active if job.created_at + _STUCK_SECONDS < time]:
        warnings.append(Notice("job_stuck", f"Queued or running for over an hour: {listed(stuck)}."))
    if len(versions := {code_version(), *(process.code_version for process in workers + schedulers)}) > 1:
        warnings.append(Notice("mixed_code_versions", f"Processes run {listed(sorted(versions))}. Restart the older."))
    return {
        "status": "degraded" if problems else "ok",
        "problems": warning_rows(problems),
        "warnings": warning_rows(warnings),
        "workers": [_process_row(process) for process in workers],
        "schedulers": [_process_row(process) for process in schedulers],
        "active_jobs": len(active),
        "schedules": schedules,
        "reviews": reviews,
    }


def harmless_problems(service: Service, status: StatusAnswer) -> set[str]:
    """The codes of those that are usual while the service is being started: nothing was lost, and nothing waits."""
    with service.database.read() as connection:
        lost, is_starting = lost_roles(connection), bool(alive(connection, "starting"))
        rows = [row for row in find_strategies(connection) if row.definition.get("schedule")]
        is_due = any(_next_session(connection, row)[1] < now(connection) for row in rows)
    harmless = {
        NO_WORKER.code: is_starting or not (status["active_jobs"] or "worker" in lost),
        NO_SCHEDULER.code: not (is_due or "scheduler" in lost),
    }
    return {code for code, holds in harmless.items() if holds}


def _process_row(one: Process) -> ProcessRow:
    return {"host": one.host, "pid": one.pid, "code_version": one.code_version, "seen_at": timestamp(one.seen_at)}


def _schedule_row(connection: Connection, row: StoredStrategy) -> ScheduleRow:
    due, closes_at = _next_session(connection, row)
    state: Stage | None = (row.schedule_state or {}).get("state") if due else "failed"
    late_before, daily = now(connection) - _LATE_SECONDS, row.daily_state or {}
    daily_run_late = daily.get("state") == "failed" or daily.get("closes_at", late_before) < late_before
    return {
        "name": row.name,
        "state": state,
        "due": due,
        "late": closes_at < late_before,
        "daily_run_late": daily_run_late,
    }


def _next_session(connection: Connection, row: StoredStrategy) -> tuple[date | None, float]:
    """And when it closes. Worked out here, so that it is right whether or not a scheduler runs."""
    try:
        return due_session(connection, row)
    except DBAPIError:
        raise
    except Exception as error:  # One strategy must not hide the others.
        _log.warning("The next rebalance of strategy %s cannot be worked out: %s", row.name, error)
        return None, 0.0
