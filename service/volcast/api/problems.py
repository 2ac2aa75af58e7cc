"""Every error as RFC 9457 problem JSON, with a stable `code`."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any, NotRequired
from urllib.parse import quote

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from pydantic import ConfigDict, ValidationError, with_config
from starlette.exceptions import HTTPException
from starlette.types import Scope

from volcast.api.sessions import is_page
from volcast.core.base.errors import VolcastError
from volcast.operations.common.answers import Answer, describe_fields, dumps
from volcast.operations.common.validation import explain
from volcast.operations.forecasting.rows import FailureRow
from volcast.reports.pages import problem_page, sign_in_page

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


def problem_for(
    scope: Scope, error: VolcastError, status: int | None = None, headers: Mapping[str, str] | None = None
) -> Response:
    """As a page where a browser has asked for one. If it only lacks a key, that page asks for it."""
    response = problem(error, status, headers)
    if not (is_page(scope["method"], scope["path"]) and b"text/html" in dict(scope["headers"]).get(b"accept", b"")):
        return response
    if response.status_code == HTTPStatus.UNAUTHORIZED:
        query = scope["query_string"].decode("latin-1")
        page = sign_in_page(quote(scope["path"]) + f"?{query}" * bool(query))
    else:
        page = problem_page(HTTPStatus(response.status_code).phrase, error.code, error.detail)
    kept = {name: value for name, value in response.headers.items() if not name.startswith("content-")}
    return HTMLResponse(page.encode(errors="backslashreplace"), response.status_code, kept)


def add_problem_handlers(app: FastAPI) -> None:
    @app.exception_handler(VolcastError)
    async def _refusal(request: Request, error: VolcastError) -> Response:
        return problem_for(request.scope, error)

    @app.exception_handler(RequestValidationError)
    @app.exception_handler(ValidationError)
    async def _invalid(request: Request, error: RequestValidationError | ValidationError) -> Response:
        return problem_for(request.scope, explain(error.errors()))

    @app.exception_handler(HTTPException)
    async def _http(request: Request, error: HTTPException) -> Response:
        code = HTTPStatus(error.status_code).phrase.lower().replace(" ", "_")
        detail = f"{request.method} {request.url.path}: {error.detail}. The routes are listed at /docs."
        return problem_for(request.scope, VolcastError(code, detail), error.status_code, error.headers)
