"""JSON as a sheet: records, one record a line, columns of values, or the shapes that pandas writes."""

import json
from contextlib import suppress
from typing import Any

import orjson
import pyarrow as pa

from volcast.core.base.errors import InputError, Notice
from volcast.ingest.common.notices import listed
from volcast.ingest.common.options import ReadOptions
from volcast.ingest.reading.archives import Budget
from volcast.ingest.reading.date_text import looks_like_date
from volcast.ingest.reading.header import is_stamp
from volcast.ingest.reading.sheet import Sheet, cell_text, typed_sheet
from volcast.ingest.reading.vocabulary import key, meaning
from volcast.ingest.reading.workbook import read_grid

_SIZE_IN_MEMORY = 3
_WRAPPERS = frozenset(
    {"observations", "members", "measures", "records", "rows", "data", "results", "values", "prices", "items", "bars"}
)
_METADATA = ("meta", "metadata")
_COMPLAINTS = ("error", "errormessage", "message", "note", "information", "detail")
# What answers of this service and of vendors say about themselves. None of it bears on how the records are read.
_REMARKS = frozenset(
    {"columns", "dataversion", "status", "requestid", "count", "querycount", "resultscount", "adjusted"}
    | {"information", "lastrefreshed", "outputsize"}
)

Columns = dict[str, list[Any]]


def read_json(text: bytes, options: ReadOptions, dated: bool, budget: Budget) -> Sheet:
    budget.check(_SIZE_IN_MEMORY * len(text))
    try:
        parsed = _parse(text)
        _refuse_complaint(parsed)
        table, beside = _unwrap(parsed)
        del parsed
        if isinstance(table, list) and table and all(isinstance(row, list) for row in table):
            budget.spend_cells(len(table) * max(map(len, table)))
            sheet = read_grid(table, options, dated)
        else:
            columns = _from_records(table, dated, budget) if isinstance(table, list) else _from_object(table, budget)
            if not any(columns.values()):
                raise InputError("no_data", "The JSON holds no records. Add the data.")
            sheet = typed_sheet(list(columns), [_column(cells) for cells in columns.values()], "record")
        _add_siblings(sheet, beside, dated)
    except RecursionError as error:
        raise _not_a_table() from error
    return sheet


def _refuse_complaint(parsed: Any) -> None:
    """Services answer a spent quota or a wrong symbol in JSON too, which then gets saved in place of the data."""
    if isinstance(parsed, dict) and all(isinstance(value, str) for value in parsed.values()):
        said = [value for name, value in parsed.items() if key(name) in _COMPLAINTS]
        if said and not any(meaning(name) in ("date", "symbol") for name in parsed):
            raise InputError("no_data", f"The JSON is a service's message, and not data: {said[0][:200]!r}")


def _not_a_table() -> InputError:
    return InputError(
        "unreadable_file", 'The JSON is not a table. Send a list of records, such as [{"date": "2024-01-02", ...}].'
    )


def _parse(text: bytes) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        with suppress(ValueError):
            return _parse_with_nan(text)
        with suppress(ValueError):
            return [_parse_with_nan(line) for line in text.splitlines() if line.strip()]
        raise InputError(
            "unreadable_file",
            f"The JSON is not valid at line {error.lineno}, column {error.colno}: {error.msg}. Correct it.",
        ) from error


def _parse_with_nan(text: bytes) -> Any:
    """The standard parser also takes NaN, as Python writes it."""
    parsed = json.loads(text)
    if b"\\u" in text:
        json.dumps(parsed, ensure_ascii=False).encode()  # Fails on half of a surrogate pair, which is not text.
    return parsed


def _unwrap(parsed: Any) -> tuple[Any, dict[str, Any]]:
    """The table inside objects such as {"observations": [...]}, and what stood beside it."""
    if not isinstance(parsed, dict):
        return parsed, {}
    if isinstance(parsed.get("columns"), list) and isinstance(parsed.get("data"), list):
        names, rows, index = parsed["columns"], parsed["data"], parsed.get("index")
        if all(isinstance(row, list) for row in rows) and isinstance(index, list) and len(index) == len(rows):
            label = "date" if rows and is_stamp(cell_text(index[0])) and "date" not in names else ""
            return [[label, *names], *([stamp, *row] for stamp, row in zip(index, rows, strict=True))], {}
        return [names, *rows], {}
    fields, items = parsed.get("fields"), parsed.get("items")  # As Tushare answers.
    if isinstance(items, list) and all(isinstance(row, list) for row in (fields, *items)):
        return [fields, *items], {}
    parsed = _with_metadata_opened(parsed)
    nested = [name for name, value in parsed.items() if isinstance(value, list | dict)]
    inner = next((name for name in nested if key(name) in _WRAPPERS and _holds_rows(parsed[name])), None)
    if inner is None and len(nested) == 1 and (key(nested[0]) in _WRAPPERS or meaning(nested[0]) is None):
        inner = nested[0]
        if inner.isupper() or looks_like_date(inner):  # The key is a ticker or a date, and so part of the data.
            inner = None
    if inner is None:
        return {name: parsed[name] for name in nested} or [parsed], _without(parsed, nested) if nested else {}
    table, beside = _unwrap(parsed[inner])
    return table, _without(parsed, [inner]) | beside


def _with_metadata_opened(parsed: dict[str, Any]) -> dict[str, Any]:
    """The entries of an object such as "Meta Data", moved up beside the table that it describes."""
    opened = dict(parsed)
    for name, value in parsed.items():
        about = key(name) in _METADATA and not name.isupper() and isinstance(value, dict) and len(parsed) > 1
        if about and not any(map(is_stamp, value)):  # Else they are the prices of META.
            del opened[name]
            opened = {label: each for label, each in value.items() if not isinstance(each, list | dict)} | opened
    return opened


def _holds_rows(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(row, dict | list) for row in value[:100])


def _without(parsed: dict[str, Any], names: list[str]) -> dict[str, Any]:
    return {name: parsed[name] for name in parsed.keys() - set(names)}


def _from_records(records: list[Any], dated: bool, budget: Budget) -> Columns:
    if not dated:
        records = [record if isinstance(record, dict) else {"symbol": record} for record in records]
    if not all(isinstance(record, dict) for record in records):
        raise _not_a_table()
    names = dict.fromkeys(name for record in records for name in record)
    budget.spend_cells(len(names) * len(records))
    return {name: [record.get(name) for record in records] for name in names}


def _from_object(table: Any, budget: Budget) -> Columns:
    if not isinstance(table, dict):
        raise _not_a_table()
    values = list(table.values())
    if all(map(_holds_rows, values)):  # Records under each ticker.
        if not all(isinstance(record, dict) for records in values for record in records):
            raise _not_a_table()
        return _from_records([{"symbol": name, **row} for name in table for row in table[name]], True, budget)
    if all(isinstance(value, list) for value in values):
        if len({len(value) for value in values}) > 1:
            lengths = listed(f"`{name}` has {len(value)}" for name, value in table.items())
            raise InputError(
                "ragged_row", f"The JSON lists differ in length: {lengths}. Use null where one is missing."
            )
        return table
    if not all(isinstance(value, dict) for value in values):
        raise _not_a_table()
    if all(map(is_stamp, table)):  # A record under each date.
        return _from_records([{"date": stamp, **record} for stamp, record in table.items()], True, budget)
    labels = list(dict.fromkeys(label for value in values for label in value))
    budget.spend_cells(len(labels) * len(table))
    index = {"date": labels} if all(map(is_stamp, labels)) and "date" not in map(meaning, table) else {}
    return index | {name: [value.get(label) for label in labels] for name, value in table.items()}


def _column(cells: list[Any]) -> pa.ChunkedArray:
    if set(map(type, cells)) <= {float, int, type(None)}:
        with suppress(pa.ArrowInvalid, OverflowError):
            return pa.chunked_array([pa.array(cells, pa.float64())])
    return pa.chunked_array([[cell_text(cell) for cell in cells]], pa.string())


def _add_siblings(sheet: Sheet, beside: dict[str, Any], dated: bool) -> None:
    """A symbol beside the records is theirs. Anything else there, `units` above all, is not obeyed, so say so."""
    unread = []
    for name, value in sorted(beside.items()):
        word = key(name).lstrip("0123456789")
        if word in ("symbol", "ticker") and isinstance(value, str) and "symbol" not in map(meaning, sheet.headers):
            sheet.headers.append(name)
            sheet.columns.append(pa.chunked_array([pa.repeat(value[:100], len(sheet.rows))]))
            sheet.tickers = sheet.tickers and [*sheet.tickers, ""]
        elif dated and word.startswith("next"):
            if value:
                detail = f"The file is one page of a longer answer, as {name[:40]!r} shows. Send the other pages too."
                sheet.warnings.append(Notice("more_pages", detail))
        elif word not in _REMARKS or not dated:
            unread.append(repr(name))
    if unread:
        detail = f"These keys beside the records were not read: {listed(unread)}. Give options as query parameters."
        sheet.warnings.append(Notice("ignored_keys", detail))
