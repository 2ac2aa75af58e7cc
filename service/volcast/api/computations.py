"""Answering a computation at once, or as a job if the client prefers."""

from dataclasses import dataclass
from typing import Annotated, Any, cast

from fastapi import Depends, Header, Request

from volcast.api.responses import (
    CSV_TOO,
    PARQUET,
    FormatParameter,
    MatrixFormat,
    Reply,
    counts_of,
    json_response,
    table_response,
    wants_csv,
)
from volcast.core.base.errors import InputError
from volcast.operations.common.schemas import warning_rows
from volcast.operations.forecasting.requests import StudyRequest
from volcast.operations.jobs.computation import Computation, Result
from volcast.operations.jobs.computation import Request as Body
from volcast.operations.jobs.queue import JobAnswer
from volcast.operations.runtime.refresh import Refreshed, refresh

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
        """Fetch what the request lacks from a provider, if there is one; then the cache, or else the computation."""
        service, cache = self.request.app.state.service, self.request.app.state.cache
        refreshed = refresh(service, body) if isinstance(body, StudyRequest) else Refreshed()
        if self.as_job:
            refreshed.require()
            job = computation.submit(service, body, self.idempotency_key)
            return cast(Reply[Result], accepted(job, {"Preference-Applied": "respond-async"}))

        def compute(version: int | None) -> Reply[Result]:
            with refreshed.explaining():
                answer: Any = computation.run(service, body, version)
            if refreshed.notices:
                answer["warnings"] = warning_rows(refreshed.notices) + answer.get("warnings", [])
            return computed(computation, answer, self.request)

        return cast(Reply[Result], cache.through(self.request.scope, refreshed.notices, compute))


Prefer = Annotated[str | None, Header(description="`respond-async` makes it a job, and answers with 202.")]


async def _caller(
    request: Request,
    format: FormatParameter = None,
    prefer: Prefer = None,
    idempotency_key: IdempotencyKey = None,
) -> Caller:
    return Caller(request, "respond-async" in (prefer or "").lower(), idempotency_key)


async def _matrix_caller(
    request: Request, format: MatrixFormat = None, prefer: Prefer = None, idempotency_key: IdempotencyKey = None
) -> Caller:
    return await _caller(request, None, prefer, idempotency_key)


CallerDep = Annotated[Caller, Depends(_caller)]
MatrixCallerDep = Annotated[Caller, Depends(_matrix_caller)]


def computed(computation: Computation[Any, Result] | None, answer: Result, request: Request) -> Reply[Result]:
    """In the format that the request asks for."""
    chosen, as_csv = request.query_params.get("format"), wants_csv(request)
    if computation and computation.parquet:
        if chosen == "parquet" or (not chosen and PARQUET in request.headers.get("accept", "")):
            return Reply(computation.parquet(answer), headers=counts_of(answer), media_type=PARQUET)
    elif chosen == "parquet":
        raise InputError("invalid_request", "`format`: only a covariance comes as `parquet`. Use `json` or `csv`.")
    if not (as_csv and computation):
        return json_response(answer)
    columns, rows = computation.table(answer)
    return table_response(answer, rows, columns, request)


def accepted(job: JobAnswer, headers: dict[str, str] | None = None) -> Reply[JobAnswer]:
    return json_response(job, 202, {"Location": f"/v1/jobs/{job['id']}", **(headers or {})})
