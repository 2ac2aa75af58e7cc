"""The short way to a forecast. FastAPI's routing and parameters cost a third as much as a whole GARCH forecast."""

from collections.abc import Mapping
from typing import Any

from fastapi import Request, Response
from pydantic import ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.types import ASGIApp, Receive, Scope, Send

from volcast.api.computations import Caller
from volcast.operations.common.validation import explain
from volcast.operations.jobs.computation import Computation


class Direct:
    """Does what the routes at these paths do, for a JSON object sent with no parameter. They answer all else."""

    def __init__(self, app: ASGIApp, computations: Mapping[str, Computation[Any, Any]]) -> None:
        self._app, self._computations = app, computations

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if (computation := self._computations.get(scope.get("path", ""))) and _is_plain(scope):
            scope["direct"] = True
            app = await run_in_threadpool(_answer, computation, Request(scope))
        await app(scope, receive, send)


def _is_plain(scope: Scope) -> bool:
    if not isinstance(scope.get("json"), dict) or scope["method"] != "POST" or scope["query_string"]:
        return False
    kinds = [value for name, value in scope["headers"] if name in (b"content-type", b"prefer", b"idempotency-key")]
    return kinds == [b"application/json"] and b"content-type" in dict(scope["headers"])


def _answer(computation: Computation[Any, Any], request: Request) -> Response:
    """The gate makes a problem of any refusal."""
    try:
        body = computation.request.model_validate(request.scope["json"], from_attributes=True)
        return Caller(request, as_job=False, idempotency_key=None).answer(computation, body)
    except ValidationError as error:
        raise explain(error.errors()) from None
