"""What commands share: reading a named file, and writing notices to standard error."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

import typer

from volcast.core.base.errors import InputError

Kind = Literal["market-data", "intraday", "indicator", "universe", "events"]


def file_content(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        raise InputError("unreadable_file", f"Cannot read {file}: {error.strerror}.") from error


def report(kind: str, entries: Iterable[Mapping[str, Any]]) -> None:
    for entry in entries:
        typer.echo(f"{kind}: {entry['detail']} [{entry['code']}]", err=True)
