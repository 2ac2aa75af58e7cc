"""Running chunks: the same code in the server's own threads, in a worker's processes and in the command line."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Event, Thread
from typing import Any

from sqlalchemy import Connection

from volcast.core.base.errors import UnavailableError, VolcastError
from volcast.operations.common.service import Service
from volcast.operations.jobs.kinds import KINDS
from volcast.operations.jobs.loops import Loop
from volcast.operations.jobs.queue import Save
from volcast.store import jobs as stored
from volcast.store.database import JOB_LOCK
from volcast.store.jobs import Claim
from volcast.store.versions import Author, acting_as

MAX_ATTEMPTS = 4
_POLL_SECONDS = 1.0
_log = logging.getLogger(__name__)


def worker_loop(service: Service) -> Loop:
    return Loop("worker", lambda: run_next_chunk(service), _POLL_SECONDS)


def claimable_chunks(service: Service) -> int:
    with service.database.read() as connection:
        return stored.count_claimable(connection)


def run_next_chunk(service: Service, job_id: str | None = None) -> bool:
    """Of any job, or of that one. False if there was none to take."""
    if not claimable_chunks(service):  # An idle worker then never takes the write lock.
        return False
    with service.database.write(JOB_LOCK) as connection:
        claim = stored.claim_chunk(connection, service.settings.lease_seconds, job_id)
    if claim is None:
        return False
    context, started = {"job_id": claim.job.id, "chunk": claim.number}, time.monotonic()
    with _lease_renewed(service, claim):
        try:
            _complete(service, claim, _compute(service, claim))
            _log.info("chunk done", extra={**context, "seconds": round(time.monotonic() - started, 3)})
        except UnavailableError as error:
            _log.warning("chunk interrupted: %s", error, extra=context)
            cause = error.detail
            _persist(service, lambda connection: stored.release_chunk(connection, claim, cause, counted=False))
        except VolcastError as error:
            _log.warning("job failed: %s", error, extra=context)
            problem = {"code": error.code, "detail": error.detail, **error.context}
            _persist(service, lambda connection: _fail(connection, claim, problem))
        except Exception as error:
            _log.exception("chunk crashed", extra=context)
            cause = f"{type(error).__name__}: {str(error)[:300]}"
            _persist(service, lambda connection: stored.release_chunk(connection, claim, cause))
    return True


def _compute(service: Service, claim: Claim) -> Save:
    if claim.attempts > MAX_ATTEMPTS:
        cause = claim.last_error or "its worker died each time, perhaps for want of memory"
        detail = f"Chunk {claim.number + 1} of {claim.job.chunks} failed {MAX_ATTEMPTS} times: {cause}."
        raise VolcastError("chunk_failed", detail)
    with service.database.read() as connection:
        author = Author.decoded(stored.read_document(connection, claim.job.id, "author") or b"")
    with acting_as(author):
        return KINDS[claim.job.kind](service.for_jobs(), claim)


def _complete(service: Service, claim: Claim, save: Save) -> None:
    def write(connection: Connection) -> None:
        if stored.complete_chunk(connection, claim):
            save(connection)

    _persist(service, write)


def _fail(connection: Connection, claim: Claim, problem: dict[str, Any]) -> None:
    if stored.renew_lease(connection, claim, 0):
        stored.end_job(connection, claim.job.id, "failed", problem)


def _persist(service: Service, write: Callable[[Connection], None]) -> None:
    """Through an outage as long as a lease. `write` checks that the chunk is still ours, so a repeat is harmless."""
    deadline = time.monotonic() + service.settings.lease_seconds
    while True:
        try:
            with service.database.write(JOB_LOCK) as connection:
                return write(connection)
        except UnavailableError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)


@contextmanager
def _lease_renewed(service: Service, claim: Claim) -> Iterator[None]:
    done, seconds = Event(), service.settings.lease_seconds

    def renew() -> None:
        while not done.wait(seconds / 4):
            with suppress(UnavailableError), service.database.write(JOB_LOCK) as connection:
                stored.renew_lease(connection, claim, seconds)

    Thread(target=renew, name="lease", daemon=True).start()
    try:
        yield
    finally:
        done.set()
