"""Answering a computation at once, or as a job if the client prefers."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Header, Query, Request

from volcast.api.responses import CSV_TOO, FORMAT_HELP, Format, Reply, json_response, table_response, wants_csv
from volcast.core.base.errors import InputError, UnavailableError
from volcast.operations.common.schemas import Json, warning_rows
from volcast.operations.forecasting.requests import StudyRequest
from volcast.operations.jobs.computation import Computation, Result
from volcast.operations.jobs.computation import Request as Body
from volcast.operations.jobs.queue import JobAnswer
from volcast.operations.runtime.refresh import Refreshed, refresh

_FOR_WANT_OF_DATA = ("unknown_ticker", "unknown_indicator", "no_data")
AS_JOB_TOO: dict[int | str, dict[str, Any]] = {
    **CSV_TOO,
    202: {"model": JobAnswer, "description": "With `Prefer: respond-async`: the job that will give the answer."},
}
IdempotencyKey = Annotated[
    str | None,
    Header(
        min_length=1,
        max_length=255,
        pattern=r"^[ -~]+$",
        description="The same key with the same request gives the same job, so a retry is safe.",
    ),
]


@dataclass
class Caller:
    request: Request
    as_job: bool
    idempotency_key: str | None

    def answer(self, computation: Computation[Body, Result], body: Body) -> Reply[Result]:
        service, scope = self.request.app.state.service, self.request.scope
        if self.as_job:
            if isinstance(body, StudyRequest):
                refresh(service, body).require()
            return accepted(
                computation.submit(service, body, self.idempotency_key), {"Preference-Applied": "respond-async"}
            )
        # The cache has fetched what was lacking and read the version for its key. The answer must be of those.
        refreshed: Refreshed = scope.get("refreshed", Refreshed())
        if "refreshed" not in scope and isinstance(body, StudyRequest):
            refreshed = refresh(service, body)
        try:
            answer: Any = computation.run(service, body, scope.get("data_version"))
        except InputError as error:
            if refreshed.halted and error.code in _FOR_WANT_OF_DATA:
                raise UnavailableError("data_pending", refreshed.causes) from error
            raise InputError(error.code, f"{error.detail} {refreshed.causes}".rstrip(), **error.context) from error
        if refreshed.notices:
            answer["warnings"] = warning_rows(refreshed.notices) + answer.get("warnings", [])
        return computed(computation, answer, wants_csv(self.request))


async def _caller(
    request: Request,
    format: Annotated[Format | None, Query(description=FORMAT_HELP)] = None,
    prefer: Annotated[str | None, Header(description="`respond-async` makes it a job, and answers with 202.")] = None,
    idempotency_key: IdempotencyKey = None,
) -> Caller:
    return Caller(request, "respond-async" in (prefer or "").lower(), idempotency_key)


CallerDep = Annotated[Caller, Depends(_caller)]


def computed(computation: Computation[Any, Any] | None, answer: Json, as_csv: bool) -> Reply[Any]:
    if not (as_csv and computation):
        return json_response(answer)
    columns, rows = computation.table(answer)
    return table_response(answer, rows, columns, as_csv)


def accepted(job: Json, headers: dict[str, str] | None = None) -> Reply[Any]:
    return json_response(job, 202, {"Location": f"/v1/jobs/{job['id']}", **(headers or {})})
