"""Jobs and the queue of their chunks. Every write here is made under `JOB_LOCK`.

A worker leases a chunk and keeps renewing the lease. If it dies, the lease runs out and another takes the chunk.
Results are written in the transaction that removes the chunk, and only by its current owner, so exactly once.
"""

import uuid
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from sqlalchemy import ColumnElement, Connection, and_, delete, func, insert, or_, select, update

from volcast.store.database import now
from volcast.store.job_tables import chunks, job_documents, jobs, result_blocks

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
ACTIVE = ("queued", "running")


@dataclass(frozen=True)
class Job:
    id: str
    kind: str
    status: Status
    idempotency_key: str | None
    digest: str
    link: str
    data_version: int | None
    code_version: str
    created_at: float
    started_at: float | None
    finished_at: float | None
    error: dict[str, Any] | None
    chunks: int
    chunks_done: int
    failed_fits: int


@dataclass(frozen=True)
class Claim:
    job: Job
    number: int
    owner: str
    attempts: int
    """This one included."""
    last_error: str | None

    @property
    def is_last(self) -> bool:
        return self.number == self.job.chunks - 1


def insert_job(connection: Connection, fields: Mapping[str, Any], documents: Mapping[str, bytes]) -> Job:
    connection.execute(
        insert(jobs), {**fields, "status": "queued", "created_at": now(connection), "chunks_done": 0, "failed_fits": 0}
    )
    for name, content in documents.items():
        write_document(connection, fields["id"], name, content)
    rows = [{"job_id": fields["id"], "number": n, "attempts": 0, "leased_until": 0.0} for n in range(fields["chunks"])]
    connection.execute(insert(chunks), rows)
    return find_jobs(connection, jobs.c.id == fields["id"])[0]


def find_jobs(connection: Connection, *conditions: ColumnElement[bool], limit: int | None = None) -> list[Job]:
    """Newest first."""
    query = select(jobs).where(*conditions).order_by(jobs.c.created_at.desc(), jobs.c.id.desc()).limit(limit)
    return [Job(**row) for row in connection.execute(query).mappings()]


def count_active(connection: Connection) -> int:
    return int(connection.execute(select(func.count()).where(jobs.c.status.in_(ACTIVE))).scalar_one())


def read_job(connection: Connection, job_id: str) -> Job | None:
    return next(iter(find_jobs(connection, jobs.c.id == job_id)), None)


def replace_document(connection: Connection, job_id: str, name: str, content: bytes) -> None:
    connection.execute(delete(job_documents).filter_by(job_id=job_id, name=name))
    write_document(connection, job_id, name, content)


def write_document(connection: Connection, job_id: str, name: str, content: bytes) -> None:
    connection.execute(insert(job_documents), {"job_id": job_id, "name": name, "content": zlib.compress(content, 1)})


def read_document(connection: Connection, job_id: str, name: str) -> bytes | None:
    query = select(job_documents.c.content).where(job_documents.c.job_id == job_id, job_documents.c.name == name)
    content = connection.scalar(query.execution_options(blobs=True))
    return None if content is None else zlib.decompress(content)


def count_claimable(connection: Connection) -> int:
    return int(connection.execute(select(func.count()).where(_claimable(connection))).scalar_one())


def jobs_in_hand(connection: Connection) -> set[str]:
    """Those of which some process is computing a chunk."""
    leased = (chunks.c.owner.is_not(None), chunks.c.leased_until > now(connection))
    return set(connection.scalars(select(chunks.c.job_id).where(*leased)))


def setbacks(connection: Connection) -> dict[str, str]:
    """For each job with a chunk that has to be tried again: why."""
    query = select(chunks.c.job_id, chunks.c.last_error).where(chunks.c.last_error.is_not(None))
    return dict(connection.execute(query).all())


def claim_chunk(connection: Connection, lease_seconds: float, job_id: str | None = None) -> Claim | None:
    """From the job with the least left to do, so that a small job never waits for a large one."""
    query = (
        select(chunks)
        .where(_claimable(connection), *([chunks.c.job_id == job_id] if job_id else []))
        .order_by(jobs.c.chunks - jobs.c.chunks_done, jobs.c.created_at, chunks.c.number)
        .limit(1)
    )
    if (row := connection.execute(query).first()) is None:
        return None
    owner, time = uuid.uuid4().hex, now(connection)
    lease = {"owner": owner, "attempts": row.attempts + 1, "leased_until": time + lease_seconds}
    connection.execute(update(chunks).where(chunks.c.job_id == row.job_id, chunks.c.number == row.number).values(lease))
    started = update(jobs).where(jobs.c.id == row.job_id, jobs.c.status == "queued")
    connection.execute(started.values(status="running", started_at=time))
    return Claim(find_jobs(connection, jobs.c.id == row.job_id)[0], row.number, owner, row.attempts + 1, row.last_error)


def renew_lease(connection: Connection, claim: Claim, seconds: float) -> bool:
    """False if the chunk is no longer the claimant's: it was cancelled, or taken over."""
    return bool(
        connection.execute(update(chunks).where(_owned(claim)).values(leased_until=now(connection) + seconds)).rowcount
    )


def release_chunk(connection: Connection, claim: Claim, error: str, counted: bool = True) -> None:
    """For another attempt, after a second."""
    values = {"owner": None, "leased_until": now(connection) + 1, "attempts": claim.attempts - (not counted)}
    connection.execute(update(chunks).where(_owned(claim)).values(**values, last_error=error))


def complete_chunk(connection: Connection, claim: Claim) -> bool:
    """False if the chunk is no longer the claimant's, whose results must then not be written."""
    if not connection.execute(delete(chunks).where(_owned(claim))).rowcount:
        return False
    ending = {"status": "succeeded", "finished_at": now(connection)} if claim.is_last else {}
    connection.execute(
        update(jobs).where(jobs.c.id == claim.job.id).values(chunks_done=jobs.c.chunks_done + 1, **ending)
    )
    return True


def end_job(connection: Connection, job_id: str, status: str, error: Mapping[str, Any] | None = None) -> None:
    """Fail or cancel a job that is still active, and drop its partial results."""
    ending = update(jobs).where(jobs.c.id == job_id, jobs.c.status.in_(ACTIVE))
    if connection.execute(ending.values(status=status, error=error, finished_at=now(connection))).rowcount:
        for table in (chunks, result_blocks):
            connection.execute(delete(table).where(table.c.job_id == job_id))


def delete_jobs(connection: Connection, *conditions: ColumnElement[bool]) -> int:
    return connection.execute(delete(jobs).where(*conditions)).rowcount


def _claimable(connection: Connection) -> ColumnElement[bool]:
    ready = or_(chunks.c.number < jobs.c.chunks - 1, jobs.c.chunks_done == jobs.c.chunks - 1)
    return and_(chunks.c.job_id == jobs.c.id, chunks.c.leased_until < now(connection), ready)


def _owned(claim: Claim) -> ColumnElement[bool]:
    return and_(chunks.c.job_id == claim.job.id, chunks.c.number == claim.number, chunks.c.owner == claim.owner)
