"""Withdrawing a published rebalance. It stays on record, and is no longer in force."""

from datetime import date
from typing import Annotated

import orjson
from pydantic import StringConstraints
from sqlalchemy import Connection, update

from volcast.core.base.calendar import to_day
from volcast.core.base.errors import ConflictError, NotFoundError
from volcast.operations.common.schemas import Schema
from volcast.operations.common.service import Service
from volcast.operations.forecasting.shards import Shards
from volcast.operations.jobs.queue import JobId, document, stored_result, timestamp
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.manage import RebalanceRow, find_strategy, rebalance_row
from volcast.operations.strategies.reuse import input_digests
from volcast.operations.strategies.webhooks import announce_withdrawal
from volcast.store import strategies as stored
from volcast.store.database import JOB_LOCK, now
from volcast.store.job_tables import jobs, rebalances
from volcast.store.jobs import replace_document


class WithdrawalRequest(Schema):
    reason: Annotated[
        str, StringConstraints(strip_whitespace=True, min_length=1, max_length=2000, pattern=r"^[^\x00]*$")
    ]
    """Kept on record, and sent to the webhook."""
    job_id: JobId | None = None
    """Withdraw only if this is the day's rebalance. With it, a retry cannot hit one that was published since."""


class Withdrawal(RebalanceRow):
    last_rebalance: date | None
    """The day of the latest rebalance that is still in force."""


def withdraw_rebalance(service: Service, name: str, as_of: date, request: WithdrawalRequest) -> Withdrawal:
    with service.database.write(JOB_LOCK) as connection:
        row = find_strategy(connection, name)
        job_id, time = _in_force(connection, row, as_of, request.job_id).job_id, now(connection)
        stored.update_rebalance(connection, job_id, withdrawn_at=time, withdrawal_reason=request.reason)
        stored.set_schedule_state(connection, row, None)
        _mark_result(connection, job_id, f"These weights were withdrawn at {timestamp(time)}: {request.reason}")
        last = stored.latest_published(connection, row.key)
        in_force = last and {"as_of": last.as_of.isoformat(), "job_id": last.job_id}
        notice = {"as_of": as_of.isoformat(), "job_id": job_id, "reason": request.reason, "in_force": in_force}
        announce_withdrawal(connection, row, job_id, notice)
        (withdrawn,) = stored.find_rebalances(connection, rebalances.c.job_id == job_id)
    service.wake_workers(0)
    return {**rebalance_row(withdrawn), "last_rebalance": last.as_of if last else None}


def _in_force(connection: Connection, row: stored.StoredStrategy, as_of: date, job_id: str | None) -> stored.Rebalance:
    found = stored.find_rebalances(connection, rebalances.c.strategy == row.key, rebalances.c.as_of == as_of)
    published = [each for each in found if each.published_at is not None and job_id in (None, each.job_id)]
    if not published:
        detail = f"{row.name} has published nothing for {as_of}{f' as job {job_id}' if job_id else ''}."
        raise NotFoundError("no_rebalance", f"{detail} GET /v1/strategies/{row.name}/rebalances lists its days.")
    if (time := published[0].withdrawn_at) is not None:
        raise ConflictError("already_withdrawn", f"The rebalance of {as_of} was withdrawn at {timestamp(time)}.")
    return published[0]


def _mark_result(connection: Connection, job_id: str, detail: str) -> None:
    """The job's link led to whatever is in force. It now leads to the job's own weights, which warn of their fate."""
    answer = stored_result(connection, job_id)
    answer["warnings"].insert(0, {"code": "withdrawn", "detail": detail})
    replace_document(connection, job_id, "result", orjson.dumps(answer))
    connection.execute(update(jobs).filter_by(id=job_id).values(link=f"/v1/jobs/{job_id}/result"))


def would_repeat(service: Service, strategy: Strategy, withdrawn: stored.Rebalance, version: int) -> bool:
    """Whether the definition and the data up to its day are still those from which it was made."""
    with service.database.read() as connection:
        then = Strategy.model_validate_json(document(connection, withdrawn.job_id, "request"))
    unweighted = {"schedule", "webhook", "cost_bps"}
    if then.model_dump_json(exclude=unweighted) != strategy.model_dump_json(exclude=unweighted):
        return False

    def read_at(data_version: int) -> object:
        inputs = Shards(service, strategy.request(withdrawn.as_of), data_version, None).outline
        day = to_day(withdrawn.as_of)
        with service.database.read() as connection:
            return input_digests(connection, inputs, strategy, [day]), inputs.sectors(day)

    return version == withdrawn.data_version or read_at(version) == read_at(withdrawn.data_version)
