"""An operation that can be answered at once, or run as a job of one chunk."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pydantic import BaseModel

from volcast.operations.common.answers import AnyAnswer
from volcast.operations.common.schemas import Json
from volcast.operations.common.service import Service
from volcast.operations.jobs.kinds import KINDS
from volcast.operations.jobs.queue import (
    JobAnswer,
    Plan,
    Save,
    document,
    finished_job,
    saving_result,
    stored_result,
    submit,
)
from volcast.store.jobs import Claim
from volcast.store.versions import pinned_version

Request = TypeVar("Request", bound=BaseModel)
Result = TypeVar("Result", bound=AnyAnswer)
Table = tuple[Sequence[str], Iterable[AnyAnswer]]


@dataclass(frozen=True)
class Computation(Generic[Request, Result]):
    """Making one registers its kind."""

    kind: str
    request: type[Request]
    run: Callable[[Service, Request, int | None], Result]
    """At a data version, or else the latest."""
    table: Callable[[Result], Table]
    """The answer's main table, for CSV: its columns and rows."""
    check: Callable[[Service, Request], object] | None = None
    """Raises for a request that could never finish, so that it is refused before it becomes a job."""
    parquet: Callable[[Result], bytes] | None = None
    """For a table that can be too large for text."""

    def __post_init__(self) -> None:
        KINDS[self.kind] = self

    def submit(self, service: Service, request: Request, idempotency_key: str | None) -> JobAnswer:
        return submit(service, self.kind, request, lambda: self.plan(service, request), idempotency_key)

    def plan(self, service: Service, request: Request) -> Plan:
        if self.check:
            self.check(service, request)
        with service.database.read() as connection:
            return Plan(pinned_version(connection, getattr(request, "data_version", None)))

    def __call__(self, service: Service, claim: Claim) -> Save:
        with service.database.read() as connection:
            request = self.request.model_validate_json(document(connection, claim.job.id, "request"))
        return saving_result(claim.job.id, self.run(service, request, claim.job.data_version))


def job_result(service: Service, job_id: str) -> tuple[Json, Computation[Any, Any] | None]:
    """The stored answer, and its computation if it has one."""
    with service.database.read() as connection:
        kind = KINDS.get(finished_job(connection, job_id).kind)
        return stored_result(connection, job_id), kind if isinstance(kind, Computation) else None
