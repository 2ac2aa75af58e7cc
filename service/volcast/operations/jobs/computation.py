"""An operation that can be answered at once, or run as a job of one chunk."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from pydantic import BaseModel

from volcast.operations.common.answers import AnyAnswer
from volcast.operations.common.schemas import Json
from volcast.operations.common.service import Service
from volcast.operations.jobs.queue import Plan, Save, document, saving_result, submit
from volcast.store.jobs import Claim
from volcast.store.versions import pinned_version

Request = TypeVar("Request", bound=BaseModel)
Result = TypeVar("Result", bound=AnyAnswer)
Table = tuple[Sequence[str], Sequence[AnyAnswer]]


@dataclass(frozen=True)
class Computation(Generic[Request, Result]):
    """To be run as a job, it must be listed in `jobs.kinds`."""

    kind: str
    request: type[Request]
    run: Callable[[Service, Request, int | None], Result]
    """At a data version, or else the latest."""
    table: Callable[[Result], Table]
    """The answer's main table, for CSV: its columns and rows."""
    check: Callable[[Service, Request], object] | None = None
    """Raises for a request that could never finish, so that it is refused before it becomes a job."""

    def submit(self, service: Service, request: Request, idempotency_key: str | None) -> Json:
        def plan() -> Plan:
            if self.check:
                self.check(service, request)
            with service.database.read() as connection:
                return Plan(pinned_version(connection, getattr(request, "data_version", None)))

        return submit(service, self.kind, request, plan, idempotency_key)

    def __call__(self, service: Service, claim: Claim) -> Save:
        with service.database.read() as connection:
            request = self.request.model_validate_json(document(connection, claim.job.id, "request"))
        return saving_result(claim.job.id, self.run(service, request, claim.job.data_version))
