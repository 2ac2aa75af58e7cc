"""Answers as JSON or CSV. A route returns `Reply[T]`: mypy holds it to T, and T is what the document shows."""

from collections.abc import Callable, Coroutine, Iterable, Sequence
from typing import Annotated, Any, Generic, Literal, TypeVar, get_args
from urllib.parse import quote

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.routing import APIRoute

from volcast.operations.common.answers import AnyAnswer, dumps
from volcast.operations.common.csv_text import csv_text
from volcast.operations.common.schemas import Schema
from volcast.operations.common.service import Service

Format = Literal["json", "csv"]
CSV_TOO: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}
FORMAT_HELP = "`csv` gives the main table alone, as `Accept: text/csv` does."
PARQUET = "application/vnd.apache.parquet"
PARQUET_TOO: dict[int | str, dict[str, Any]] = {
    200: {"content": {**CSV_TOO[200]["content"], PARQUET: {"schema": {"type": "string", "format": "binary"}}}}
}
MatrixFormat = Annotated[
    Literal["json", "csv", "parquet"] | None, Query(description=f"{FORMAT_HELP} A covariance also comes as `parquet`.")
]

Body = TypeVar("Body")
Tabular = TypeVar("Tabular", bound=AnyAnswer)


class Reply(Response, Generic[Body]):
    """Written already, so that FastAPI does not validate and copy every row."""


class _ParsedRequest(Request):
    async def json(self) -> Any:
        """The gate has parsed it already, unless it is not JSON."""
        return self.scope["json"] if "json" in self.scope else await super().json()


class _Route(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_parsed(request: Request) -> Response:
            return await handle(_ParsedRequest(request.scope, request.receive))

        return handle_parsed


class Router(APIRouter):
    def add_api_route(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        if returned := get_args(endpoint.__annotations__["return"]):
            (options["response_model"],) = returned
        super().add_api_route(path, endpoint, **options | {"route_class_override": _Route})


class Formatted(Schema):
    """Mixed into a query's schema, for routes that refuse unknown parameters."""

    format: Format | None = None
    """`csv` gives the main table alone, as `Accept: text/csv` does."""


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


def wants_csv(request: Request) -> bool:
    if chosen := request.query_params.get("format"):
        return chosen == "csv"
    accepted = request.headers.get("accept", "")
    return "text/csv" in accepted.partition("application/json")[0]


ServiceDep = Annotated[Service, Depends(_service)]
FormatParameter = Annotated[Format | None, Query(description=FORMAT_HELP)]


def json_response(answer: Body, status: int = 200, headers: dict[str, str] | None = None) -> Reply[Body]:
    return Reply(dumps(answer), status, headers, "application/json")


def counts_of(answer: AnyAnswer) -> dict[str, str]:
    return {f"X-{key.title()}": str(len(answer[key])) for key in ("failures", "warnings") if key in answer}


def table_response(
    answer: Tabular, rows: Iterable[AnyAnswer], columns: Sequence[str], request: Request
) -> Reply[Tabular]:
    """CSV has room for one table, so headers say what else the JSON answer holds."""
    if not wants_csv(request):
        return json_response(answer)
    headers = counts_of(answer)
    if cursor := answer.get("next_cursor"):
        headers["X-Next-Cursor"] = quote(cursor)
    return Reply(csv_text(columns, rows), headers=headers, media_type="text/csv")
