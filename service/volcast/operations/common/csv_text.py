"""Rows as CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

from volcast.operations.common.answers import AnyAnswer

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_text(columns: Sequence[str], rows: Iterable[AnyAnswer], header: bool = True) -> str:
    """Null is an empty cell, and a list's entries are joined by semicolons."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if header:
        writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    return text.getvalue()


def text_cell(text: str) -> str:
    """A name that a user chose must stay text, and never run as a formula."""
    return "'" + text if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return text_cell(value)
    if isinstance(value, list | tuple):
        return ";".join(str(_cell(item)) for item in value)
    return str(value).lower() if isinstance(value, bool) else value
