"""`events=`: a table or a file, dates by asset, or one asset's dates. They go through the reader of uploads."""

import os
import re
from collections.abc import Iterable, Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from volcast.core.base.calendar import to_date
from volcast.core.base.errors import InputError, Notice
from volcast.ingest.common.options import EventOptions
from volcast.ingest.common.symbols import normalise_symbol
from volcast.operations.common.schemas import Json
from volcast.python.ids import ID_NAMES, id_of
from volcast.python.tables import Table, file_of, names_a_field

Events = Table | Mapping[Any, Iterable[Any]] | Iterable[Any]
_TICKER = re.compile(r"(?!(DATES?|DAY|RDQ)$)[A-Z][A-Z\d.-]{0,5}")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def events_file(events: Events) -> tuple[bytes, str | None]:
    if isinstance(events, os.PathLike) or (isinstance(events, str) and not _DATE.fullmatch(events)):
        return file_of(events, "events")
    if isinstance(events, pd.DataFrame):
        table = events
    elif isinstance(events, pd.Series) and (
        events.index.dtype.kind == "O" or str(events.index.name).lower() in ID_NAMES
    ):
        each = events.explode()
        table = pd.DataFrame(_rows(each)).assign(symbol=each.index.map(id_of))
    elif isinstance(events, Mapping):
        table = pd.DataFrame([row | {"symbol": id_of(name)} for name, own in events.items() for row in _rows(own)])
    else:
        table = pd.DataFrame(_rows(events))
    return file_of(_as_written(table), "events")


def _rows(given: Any) -> list[Json]:
    from volcast.ingest.events.files import names_a_period  # Slow to import.

    if isinstance(given, pd.Series | pd.Index) and names_a_period(str(given.name)):
        detail = f"`events` is named {given.name}, as the ends of fiscal periods are. Give the days of the reports"
        raise InputError("invalid_date", f'{detail}, or if these are they, use `.rename("date")`.')
    entries = given if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [given]
    rows = (one if isinstance(one, Mapping) else {"date": one} for one in entries)
    return [{name: str(own) if _is_period(own) else own for name, own in row.items()} for row in rows]


def _is_period(cell: object) -> bool:
    is_month = isinstance(cell, np.datetime64) and np.datetime_data(cell.dtype)[0] in ("M", "Y")
    return is_month or isinstance(cell, pd.Period)


def _as_written(table: pd.DataFrame) -> pd.DataFrame:
    """The reader must see an index's own name, and a quarter as a quarter, to tell them from an event's day."""
    columns = {str(name).lower() for name in table.columns}
    if named := [name for name in table.index.names if name is not None and str(name).lower() not in columns]:
        table = table.reset_index(named)
    if isinstance(table.index, pd.PeriodIndex) and "date" not in columns:
        table = table.rename_axis("date").reset_index()
    table = table.astype({name: str for name, cells in table.items() if pd.api.types.infer_dtype(cells) == "period"})
    # Figures such as the earnings themselves can be no symbol, which the reader would have to ask about.
    return table.drop(columns=[name for name, cells in table.items() if _are_figures(cells)])


def _are_figures(cells: "pd.Series[Any]") -> bool:
    return cells.dtype.kind == "f" and "date" not in str(cells.name).lower() and bool((cells % 1).any())


def _named_for_another(events: Events, symbols: list[str]) -> list[Notice]:
    """One asset's dates are joined to the only series, whatever their name."""
    names = list(events.columns) if isinstance(events, pd.DataFrame) else [getattr(events, "name", None)]
    if len(names) != 1 or len(symbols) > 1 or not _TICKER.fullmatch(str(names[0])) or symbols[0] in names:
        return []
    if _is_nameless(symbols[0]):
        return []
    detail = f"`events` is named {names[0]}, and was joined to {symbols[0]}. If they are one asset, name them alike."
    return [Notice("names_differ", detail)]


def _is_nameless(symbol: str) -> bool:
    return symbol == "SERIES" or names_a_field(symbol)


def _is_empty(events: Events) -> bool:
    if isinstance(events, Mapping):
        return all(map(_is_empty, events.values()))
    return isinstance(events, Sized) and not isinstance(events, str) and not len(events)


def add_events(series: list[Json] | None, events: Events) -> list[Notice]:
    """In place, to the series that they name. Events that name none are those of the only series."""
    from volcast.ingest.events.files import read_event_file, unmatched_events  # Slow to import.

    if not series:
        detail = "`events` go with data that is given in the call. Store them for `tickers` by `Client.upload_events`."
        raise InputError("invalid_request", detail)
    symbols = [normalise_symbol(one.get("id", "series")) for one in series]
    if _is_empty(events):  # As a filter may leave them, by mistake too.
        return [Notice("no_events", "`events` is empty, so no event is allowed for.")]
    file = read_event_file(
        events_file(events)[0], EventOptions.model_validate({}), symbols[0] if len(series) == 1 else None
    )
    if len(symbols) == len(file.by_symbol) == 1 and _is_nameless(symbols[0]):
        symbols = list(file.by_symbol)
    for symbol, one in zip(symbols, series, strict=True):
        rows = [
            {"date": to_date(day), "kind": kind, "available_from": None if known is None else to_date(known)}
            for day, kind, known in file.by_symbol.get(symbol, ())
        ]
        one["events"] = [*(one.get("events") or ()), *rows]
    return [*file.warnings, *unmatched_events(file, symbols), *_named_for_another(events, symbols)]
