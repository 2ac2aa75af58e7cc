"""`events=`: a table or a file, dates by asset, or one asset's dates. They go through the reader of uploads."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from volcast.core.base.calendar import to_date
from volcast.core.base.errors import InputError, Notice
from volcast.ingest.common.options import EventOptions
from volcast.ingest.common.symbols import normalise_symbol
from volcast.operations.common.schemas import Json
from volcast.python.tables import Table, file_of

Events = Table | Mapping[Any, Iterable[Any]] | Iterable[Any]


def events_file(events: Events) -> tuple[bytes, str | None]:
    if isinstance(events, pd.DataFrame | str | os.PathLike):
        return file_of(events, "events")
    if isinstance(events, pd.Series) and events.index.dtype.kind == "O":  # By symbol.
        return file_of(pd.DataFrame({"symbol": events.index, "date": events.to_numpy()}), "events")
    if isinstance(events, Mapping):
        rows = [_row(one) | {"symbol": str(name)} for name, own in events.items() for one in _entries(own)]
    else:
        rows = list(map(_row, _entries(events)))
    return file_of(pd.DataFrame(rows), "events")


def _entries(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [given]


def _row(entry: Any) -> Json:
    return dict(entry) if isinstance(entry, Mapping) else {"date": entry}


def add_events(series: list[Json] | None, events: Events) -> list[Notice]:
    """In place, to the series that they name. Events that name none are those of the only series."""
    from volcast.ingest.events.files import read_event_file, unmatched_events  # Slow to import.

    if not series:
        detail = "`events` go with data that is given in the call. Store them for `tickers` by `Client.upload_events`."
        raise InputError("invalid_request", detail)
    symbols = [normalise_symbol(one.get("id", "series")) for one in series]
    file = read_event_file(
        events_file(events)[0], EventOptions.model_validate({}), symbols[0] if len(series) == 1 else None
    )
    if symbols == ["SERIES"] and len(file.by_symbol) == 1:
        symbols = list(file.by_symbol)
    for symbol, one in zip(symbols, series, strict=True):
        rows = [
            {"date": to_date(day), "kind": kind, "available_from": None if known is None else to_date(known)}
            for day, kind, known in file.by_symbol.get(symbol, ())
        ]
        one["events"] = [*(one.get("events") or ()), *rows]
    return [*file.warnings, *unmatched_events(file, symbols)]
