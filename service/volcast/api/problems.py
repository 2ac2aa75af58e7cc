"""Every error as RFC 9457 problem JSON, with a stable `code`."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any, NotRequired

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ConfigDict, ValidationError, with_config
from starlette.exceptions import HTTPException

from volcast.core.base.errors import VolcastError
from volcast.operations.common.answers import Answer, describe_fields, dumps
from volcast.operations.common.validation import explain
from volcast.operations.forecasting.rows import FailureRow

MEDIA_TYPE = "application/problem+json"


@with_config(ConfigDict(extra="allow", json_schema_extra=describe_fields))
class Problem(Answer):
    type: str
    """Always `about:blank`: `code` tells problems apart."""
    title: str
    """The status, in words."""
    status: int
    """The HTTP status."""
    code: str
    """Stable, for programs."""
    detail: str
    """The field, row or symbol, the cause, and how to mend it."""
    failures: NotRequired[list[FailureRow] | None]
    """When nothing could be computed: why, for each asset and model."""


DOCUMENTED: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": Problem, "description": "The request was refused. 422 is input that cannot be used."},
    "5XX": {"model": Problem, "description": "The service failed. 503 means that it is worth trying again."},
}


def problem(error: VolcastError, status: int | None = None, headers: Mapping[str, str] | None = None) -> Response:
    status = status or error.status
    wait = {"Retry-After": str(error.context.get("retry_after", 5))}
    headers = headers or {401: {"WWW-Authenticate": "Bearer"}, 429: wait, 503: wait}.get(status)
    detail = error.detail.encode(errors="backslashreplace").decode()  # It may quote a lone surrogate.
    body = Problem(type="about:blank", title=HTTPStatus(status).phrase, status=status, code=error.code, detail=detail)
    return Response(dumps({**body, **error.context}), status, headers, MEDIA_TYPE)


def add_problem_handlers(app: FastAPI) -> None:
    @app.exception_handler(VolcastError)
    async def _refusal(request: Request, error: VolcastError) -> Response:
        return problem(error)

    @app.exception_handler(RequestValidationError)
    @app.exception_handler(ValidationError)
    async def _invalid(request: Request, error: RequestValidationError | ValidationError) -> Response:
        return problem(explain(error.errors()))

    @app.exception_handler(HTTPException)
    async def _http(request: Request, error: HTTPException) -> Response:
        code = HTTPStatus(error.status_code).phrase.lower().replace(" ", "_")
        detail = f"{request.method} {request.url.path}: {error.detail}. The routes are listed at /docs."
        return problem(VolcastError(code, detail), error.status_code, error.headers)
