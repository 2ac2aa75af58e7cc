"""Submitting jobs, and looking after them."""

import hashlib
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from typing import Annotated, Any

import orjson
from pydantic import BaseModel, StringConstraints, ValidationError
from sqlalchemy import Connection, tuple_

from volcast.core.base.errors import ConflictError, InputError, NotFoundError, Notice, OverloadedError
from volcast.operations.common.answers import Answer, AnyAnswer, Timestamp, dumps
from volcast.operations.common.schemas import (
    Json,
    Page,
    Paging,
    Schema,
    WarningRow,
    invalid_cursor,
    paged,
    warning_rows,
)
from volcast.operations.common.service import Service, code_version
from volcast.store import jobs as stored
from volcast.store.database import JOB_LOCK, refuse_if_read_only
from volcast.store.heartbeats import alive
from volcast.store.job_tables import jobs
from volcast.store.jobs import Job, Status
from volcast.store.strategies import published_jobs
from volcast.store.versions import author

JobId = Annotated[str, StringConstraints(max_length=64, pattern=r"^[\w-]+$")]
Save = Callable[[Connection], None]
"""Writes a chunk's results. It runs in the transaction that marks the chunk as done."""
NO_WORKER = Notice(
    "no_worker", "No worker is alive, so jobs wait. Run `volcast worker`, or without Redis `volcast serve`."
)


class JobAnswer(Answer):
    id: str
    """A backtest or rebalance has its job's id."""
    kind: str
    """Such as `backtest`, `rebalance` or `forecast`."""
    status: Status
    """The last three are final."""
    progress: float
    """From 0 to 1."""
    waiting: WarningRow | None
    """For a job that cannot advance: why. The code is `no_worker`, or `retrying` after a chunk was interrupted."""
    error: Json | None
    """For a failed job: `code` and `detail`, as in a problem."""
    result: str | None
    """For a job that succeeded: where its result is."""
    created_at: Timestamp
    """When it was accepted."""
    started_at: Timestamp | None
    """When a worker first took it up."""
    finished_at: Timestamp | None
    """When it ended."""
    data_version: int | None
    """The version of the store that it reads, fixed when it was accepted."""
    code_version: str
    """Of the process that accepted it."""


class JobPage(Page):
    jobs: list[JobAnswer]
    """Newest first."""


class JobQuery(Paging):
    status: Status | None = None
    """Only jobs in this state."""


class JobDeleted(Answer):
    deleted: str
    """What is gone, with its results."""


@dataclass(frozen=True)
class Plan:
    """How a job is to be run. Its last chunk starts when all the others are done."""

    data_version: int | None
    chunks: int = 1
    link: str = "/v1/jobs/{id}/result"
    details: Json = field(default_factory=dict)


def submit(
    service: Service, kind: str, request: BaseModel, plan: Callable[[], Plan], idempotency_key: str | None
) -> JobAnswer:
    """`plan` is not called for a request whose key has been seen."""
    presumed = request.presumed_fields() if isinstance(request, Schema) else None
    digest = digest_of(kind, content := request.model_dump_json(exclude=presumed).encode())

    def earlier(connection: Connection) -> Job | None:
        return repeated(connection, idempotency_key, digest, partial(_came_from, connection, kind, request))

    with service.database.read() as connection:
        job = earlier(connection)
    if job is None:
        refuse_if_read_only()
        planned = plan()
        with service.database.write(JOB_LOCK) as connection:
            job = earlier(connection) or enqueue(service, connection, kind, content, planned, idempotency_key, digest)
        service.wake_workers(job.chunks)
    with service.database.read() as connection:
        return job_answer(job, connection)


def enqueue(
    service: Service,
    connection: Connection,
    kind: str,
    request: bytes,
    plan: Plan,
    idempotency_key: str | None,
    digest: str,
) -> Job:
    """Call under `JOB_LOCK`, and wake the workers after the commit."""
    if stored.count_active(connection) >= (limit := service.settings.max_queued_jobs):
        raise OverloadedError("queue_full", f"{limit:,} jobs are waiting or running (VOLCAST_MAX_QUEUED_JOBS).")
    job_id = uuid.uuid4().hex
    fields = {
        "id": job_id,
        "kind": kind,
        "idempotency_key": idempotency_key,
        "digest": digest,
        "link": plan.link.replace("{id}", job_id),
        "data_version": plan.data_version,
        "code_version": code_version(),
        "chunks": plan.chunks,
    }
    documents = {"request": request, "plan": orjson.dumps(plan.details), "author": author.get().encoded()}
    return stored.insert_job(connection, fields, documents)


def digest_of(kind: str, request: bytes) -> str:
    return hashlib.sha256(kind.encode() + request).hexdigest()


def repeated(
    connection: Connection, idempotency_key: str | None, digest: str, is_same: Callable[[Job], bool] = lambda job: False
) -> Job | None:
    for job in stored.find_jobs(connection, jobs.c.idempotency_key == idempotency_key) if idempotency_key else ():
        if job.digest != digest and not is_same(job):
            detail = f"This Idempotency-Key made job {job.id} from a different request. Use a new key."
            raise ConflictError("idempotency_conflict", detail)
        return job
    return None


def _came_from(connection: Connection, kind: str, request: BaseModel, job: Job) -> bool:
    """Whether an earlier release made the job from this request. Fields added since have changed its digest."""
    if job.kind != kind or job.code_version == code_version():
        return False
    content = document(connection, job.id, "request")
    try:
        earlier = type(request).model_validate_json(content)
    except (ValidationError, InputError):
        return False
    filled_in = request.filled_in() if isinstance(request, Schema) else None
    return earlier.model_dump_json(exclude=filled_in) == request.model_dump_json(exclude=filled_in)


def get_job(service: Service, job_id: str) -> JobAnswer:
    with service.database.read() as connection:
        return job_answer(find_job(connection, job_id), connection)


def list_jobs(service: Service, query: JobQuery, kind: str | None = None) -> JobPage:
    conditions = [jobs.c[name] == value for name, value in (("kind", kind), ("status", query.status)) if value]
    if query.cursor:
        try:
            created, last_id = query.cursor.split("_")
            conditions.append(tuple_(jobs.c.created_at, jobs.c.id) < (float(created), last_id))
        except ValueError:
            raise invalid_cursor() from None
    with service.database.read() as connection:
        found = stored.find_jobs(connection, *conditions, limit=query.limit + 1)
        held_up = stalls(connection, found)
    found, cursor = paged(found, query.limit, lambda job: f"{job.created_at!r}_{job.id}")
    return {"jobs": [_answer(job, held_up.get(job.id)) for job in found], "next_cursor": cursor}


def cancel_job(service: Service, job_id: str) -> JobAnswer:
    """A chunk that is under way runs on, and its results are dropped. A job that has ended stays as it is."""
    with service.database.write(JOB_LOCK) as connection:
        stored.end_job(connection, job_id, "cancelled")
        return job_answer(find_job(connection, job_id))


def delete_job(service: Service, job_id: str, kind: str | None = None) -> JobDeleted:
    with service.database.write(JOB_LOCK) as connection:
        job = find_job(connection, job_id, kind)
        if stored.find_jobs(connection, jobs.c.id == job_id, jobs.c.id.in_(published_jobs())):
            what = job.kind.replace("_", " ")
            raise ConflictError("published", f"Job {job_id} is a published {what}. It goes only with its strategy.")
        stored.delete_jobs(connection, jobs.c.id == job_id)
    return {"deleted": job_id}


def find_job(connection: Connection, job_id: str, kind: str | None = None) -> Job:
    job = stored.read_job(connection, job_id)
    if job is None or job.kind != (kind or job.kind):
        noun = kind or "job"
        raise NotFoundError(f"unknown_{noun}", f"There is no {noun} {job_id}. GET /v1/{noun}s lists them.")
    return job


def finished_job(connection: Connection, job_id: str, kind: str | None = None) -> Job:
    job = find_job(connection, job_id, kind)
    if job.status in stored.ACTIVE:
        stall = stalls(connection, [job]).get(job.id)
        outlook = stall.detail if stall else f"GET /v1/jobs/{job_id} tells its progress."
        raise ConflictError("not_finished", f"Job {job_id} is {job.status}. {outlook}")
    if job.status != "succeeded":
        cause = f": {job.error['detail']}" if job.error else "."
        raise ConflictError(f"job_{job.status}", f"Job {job_id} has no result, since it ended as {job.status}{cause}")
    return job


def document(connection: Connection, job_id: str, name: str) -> bytes:
    if (content := stored.read_document(connection, job_id, name)) is None:
        raise NotFoundError("unknown_job", f"Job {job_id} has been deleted.")
    return content


def stored_result(connection: Connection, job_id: str, name: str = "result") -> Any:
    """As it was written, perhaps by an earlier release. So a field that an answer gains is `NotRequired`."""
    return orjson.loads(document(connection, job_id, name))


def saving_result(job_id: str, answer: AnyAnswer, name: str = "result") -> Save:
    content = dumps(answer)
    return lambda connection: stored.write_document(connection, job_id, name, content)


def job_answer(job: Job, connection: Connection | None = None) -> JobAnswer:
    """Given a connection, it says what holds the job up."""
    return _answer(job, stalls(connection, [job]).get(job.id) if connection else None)


def stalls(connection: Connection, found: list[Job]) -> dict[str, Notice]:
    """Why those of the jobs that are held up are so."""
    if not (active := {job.id for job in found if job.status in stored.ACTIVE}):
        return {}
    held_up = {
        job_id: Notice("retrying", f"A chunk was interrupted, and is tried again. {cause}")
        for job_id, cause in stored.setbacks(connection).items()
        if job_id in active
    }
    if not alive(connection, "worker"):  # A command that runs its own job is no worker, but holds a lease.
        held_up |= dict.fromkeys(active - stored.jobs_in_hand(connection), NO_WORKER)
    return held_up


def _answer(job: Job, stall: Notice | None) -> JobAnswer:
    return {
        "id": job.id,
        "kind": job.kind,
        "status": job.status,
        "progress": job.chunks_done / job.chunks,
        "waiting": warning_rows([stall])[0] if stall else None,
        "error": job.error,
        "result": job.link if job.status == "succeeded" else None,
        "created_at": timestamp(job.created_at),
        "started_at": timestamp(job.started_at) if job.started_at else None,
        "finished_at": timestamp(job.finished_at) if job.finished_at else None,
        "data_version": job.data_version,
        "code_version": job.code_version,
    }


def timestamp(seconds: float) -> Timestamp:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
