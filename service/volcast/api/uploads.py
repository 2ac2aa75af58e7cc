"""The file in a request: the body itself, or the one file of a multipart form."""

import io
from collections.abc import AsyncGenerator
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Request
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from volcast.api.responses import ServiceDep
from volcast.core.base.errors import InputError, TooLargeError
from volcast.ingest.market.naming import symbol_from_name
from volcast.operations.common.service import MEGABYTE


@dataclass(frozen=True)
class Received:
    stream: io.BytesIO
    """It grows in place, where joining the chunks would hold the file twice."""
    default_symbol: str | None = None


async def _received(request: Request, service: ServiceDep) -> Received:
    limit = service.settings.max_upload_mb
    too_large = TooLargeError("too_large", f"The upload is over {limit} MB. Split it, or raise VOLCAST_MAX_UPLOAD_MB.")
    declared = request.headers.get("content-length", "")
    if declared.isdigit() and int(declared) > limit * MEGABYTE:
        raise too_large

    async def chunks() -> AsyncGenerator[bytes, None]:
        size = 0
        async for chunk in request.stream():
            size += len(chunk)
            if size > limit * MEGABYTE:
                raise too_large
            yield chunk

    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        stream = io.BytesIO()
        async for chunk in chunks():
            stream.write(chunk)
        return Received(stream)
    try:
        form = await MultiPartParser(request.headers, chunks()).parse()
    except (MultiPartException, ValueError) as error:
        raise InputError("invalid_upload", f"The multipart body cannot be read: {error}") from error
    try:
        parts = form.multi_items()
        if fields := [name for name, part in parts if not isinstance(part, UploadFile)]:
            detail = f"The form field {fields[0]!r:.60} is not a file. Options such as `units` go in the query string."
            raise InputError("invalid_upload", detail)
        if len(parts) != 1 or not isinstance(file := parts[0][1], UploadFile):
            raise InputError("invalid_upload", f"The form has {len(parts)} files. Send one in each request.")
        return Received(io.BytesIO(await file.read()), symbol_from_name(file.filename or ""))
    finally:
        await form.close()


File = Annotated[Received, Depends(_received)]


async def _content(file: File) -> bytes:
    return file.stream.getvalue()


Content = Annotated[bytes, Depends(_content)]


def file_body(description: str, csv_example: str, json_schema: dict[str, Any], json_example: object) -> dict[str, Any]:
    """The OpenAPI description of a body that `Content` reads."""
    file = {"type": "string", "format": "binary", "description": "The file, which may be compressed."}
    content = {
        "application/json": {"schema": json_schema, "example": json_example},
        "text/csv": {"schema": {"type": "string"}, "example": csv_example},
        "multipart/form-data": {"schema": {"type": "object", "properties": {"file": file}, "required": ["file"]}},
        "application/octet-stream": {"schema": file},
    }
    return {"requestBody": {"required": True, "description": description, "content": content}}


_ROWS = {"type": "array", "items": {"type": "object", "additionalProperties": True}}
_COLUMNS = {"type": "object", "additionalProperties": {"type": "array", "items": {}}}
# Inside `allOf` it becomes one class. A generated Python client cannot tell a bare list from the other kinds of body.
RECORDS = {"description": "An object for each row, or a list for each column.", "allOf": [{"anyOf": [_ROWS, _COLUMNS]}]}
