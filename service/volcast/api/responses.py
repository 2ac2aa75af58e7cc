"""Answers as JSON or CSV. Routes name a schema for the documentation, but write their rows directly, for speed."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal
from urllib.parse import quote

import orjson
from fastapi import Depends, Query, Request, Response

from volcast.operations.common.csv_text import csv_text
from volcast.operations.common.schemas import Json, Schema
from volcast.operations.common.service import Service

Format = Literal["json", "csv"]
CSV_TOO: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}
FORMAT_HELP = "`csv` gives the main table alone, as `Accept: text/csv` does."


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


async def _wants_csv(request: Request, format: Annotated[Format | None, Query(description=FORMAT_HELP)] = None) -> bool:
    return wants_csv(request)


ServiceDep = Annotated[Service, Depends(_service)]
WantsCsv = Annotated[bool, Depends(_wants_csv)]


def dumps(answer: object) -> bytes:
    return orjson.dumps(answer, option=orjson.OPT_SERIALIZE_NUMPY)


def json_response(answer: Json, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(dumps(answer), status, headers, "application/json")


def table_response(answer: Json, rows: Sequence[Json], columns: Sequence[str], as_csv: bool) -> Response:
    """CSV has room for one table, so headers say what else the JSON answer holds."""
    if not as_csv:
        return json_response(answer)
    headers = {f"X-{key.title()}": str(len(answer[key])) for key in ("failures", "warnings") if key in answer}
    if cursor := answer.get("next_cursor"):
        headers["X-Next-Cursor"] = quote(cursor)
    return Response(csv_text(columns, rows), headers=headers, media_type="text/csv")
