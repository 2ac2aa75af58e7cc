"""A call's keywords as the body of its request. In process and on a server, it is the same body."""

import math
from collections.abc import Iterator, Mapping, MappingView
from contextlib import contextmanager
from datetime import date, datetime
from difflib import get_close_matches
from functools import cache
from typing import Any, get_args, get_origin

import numpy as np
import pandas as pd
from pydantic import BaseModel, ValidationError

from volcast.core.base.errors import InputError, Notice
from volcast.operations.common.schemas import Json, listed
from volcast.operations.common.validation import explain
from volcast.python.dates import as_dates, refuse_shifted, stamps_of
from volcast.python.events import add_events
from volcast.python.frames import Pandas, as_pandas, as_series, numbers, read_assets, refuse_percent
from volcast.python.ids import ID_NAMES, id_of, named_id
from volcast.python.results import Portfolio
from volcast.python.tables import Table, field_level, refuse_fields, table_series

_WIDE = ("prices", "returns", "rv", "implied_volatility")
_UNITS = {"weight": "weight", "weights": "weight", "value": "value"}
_UNITS |= dict.fromkeys(("shares", "quantity", "qty"), "shares")
_MOST_GROSS = 10  # Of weights.
_SOURCES = ("series", "tickers", "universe")
STORED_SERIES = ("market", "vix", "pool")
"""They name what is stored. In process they are the values themselves."""


@contextmanager
def explained() -> Iterator[None]:
    """Bad input raises the same error as on a server."""
    try:
        yield
    except ValidationError as error:
        raise explain(error.errors()) from None


def take_data(keywords: Json) -> tuple[dict[str, Pandas], Table | None]:
    """Removes the data from the keywords: frames with a column an asset, or else one table."""
    frames = {name: as_pandas(given, name) for name in _WIDE if (given := keywords.pop(name, None)) is not None}
    table = keywords.pop("data", None)
    for name, frame in list(frames.items()):
        if isinstance(frame, pd.Series) or frame.shape[1] < 2 or field_level(frame.columns) is None:
            continue
        if name == "prices" and table is None:
            table = frame
            del frames[name]
        else:
            refuse_fields(frame, name)
    if table is not None and frames:
        raise InputError("invalid_request", f"Bars or a table come alone. Make `{next(iter(frames))}` a column of it.")
    return frames, table


def study_body(request: type[BaseModel], given: Mapping[str, Any]) -> tuple[Json, list[Notice]]:
    """With what was noticed in reading the data."""
    _refuse_unknown(request, given)
    if "events" in given:
        body, notices = study_body(request, {name: own for name, own in given.items() if name != "events"})
        return body, notices + ([] if given["events"] is None else add_events(body.get("series"), given["events"]))
    keywords, notices = dict(given), list[Notice]()
    (frames, table), reading = take_data(keywords), keywords.pop("read", {})
    stored = {name: keywords.pop(name) for name in STORED_SERIES if not isinstance(keywords.get(name), str | None)}
    body = plain_body(request, keywords) | stored
    if reading and table is None:
        raise InputError("invalid_request", "`read` says how to read `data`, and none is given.")
    if table is None and not frames:
        return body, notices
    if others := [name for name in _SOURCES if body.get(name) is not None]:
        raise InputError("invalid_request", f"Give either data or `{others[0]}`, and not both.")
    if table is not None:
        stated: Json = {name: body.pop(name) for name in ("units", "return_type") if name in body}
        with explained():
            body["series"] = table_series(table, stated | dict(reading), notices)
    else:
        assets = read_assets(frames, notices)
        refuse_percent(assets, body.get("units"))
        body["series"] = as_series(assets)
    if sectors := body.get("sectors"):
        if not sectors.keys() & {one["id"] for one in body["series"]}:
            raise InputError("invalid_request", f"`sectors` names {listed(list(sectors))}, and none is in the data.")
        for one in body["series"] if "sectors" not in request.model_fields else ():
            one["sector"] = body.pop("sectors", sectors).get(one["id"])
    return body, notices


def plain_body(request: type[BaseModel], keywords: Mapping[str, Any]) -> Json:
    """A field that takes a list also takes its one entry."""
    body = plain({name: _by_id(name, value) for name, value in keywords.items()})
    lists = _list_fields(request)
    return {name: [own] if name in lists and not isinstance(own, list | None) else own for name, own in body.items()}


@cache
def _list_fields(request: type[BaseModel]) -> set[str]:
    def branches(kinds: Any) -> set[Any]:
        return {get_origin(kind) or kind for kind in ([kinds] if get_origin(kinds) is list else get_args(kinds))}

    return {name for name, own in request.model_fields.items() if branches(own.annotation) - {type(None)} == {list}}


def _by_id(field: str, given: Any) -> Any:
    """A table of positions is a list of rows. So is a Series named for its unit, since shares are no weights."""
    if field == "sectors" and isinstance(given, pd.Series | Mapping):
        known = given.dropna() if isinstance(given, pd.Series) else {k: v for k, v in given.items() if pd.notna(v)}
        return {name: id_of(sector) for name, sector in plain(known).items()}
    if field in ("tickers", "benchmark", "market") and not isinstance(given, Mapping):
        is_list = field == "tickers" or not isinstance(given, pd.Series)  # A benchmark's Series is of weights.
        return _as_ids(plain(list(given) if is_list and isinstance(given, pd.Series) else _weights(given)))
    if field not in ("positions", "holdings"):
        return given
    if isinstance(given, list | tuple):
        return [row | {"id": _as_ids(row["id"])} if isinstance(row, dict) and "id" in row else row for row in given]
    if isinstance(given := _weights(given), pd.Series) and (unit := _UNITS.get(str(given.name).lower())):
        _refuse_fractions(field, given, unit)
        given = given.to_frame(unit)
    if not isinstance(given, pd.DataFrame):
        return given
    table = given.rename(columns=lambda name: "id" if str(name).lower() in ID_NAMES else str(name).lower())
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise InputError("ambiguous_column", f"`{field}` has two columns that stand for `{twice}`. Drop one.")
    rows = (table if "id" in table.columns else table.assign(id=table.index)).to_dict("records")
    return [{k: v for k, v in row.items() if pd.notna(v)} | {"id": named_id(row["id"], f"`{field}`")} for row in rows]


def _weights(given: Any) -> Any:
    return given.weights if isinstance(given, Portfolio) else given


def _as_ids(given: Any) -> Any:
    """Numbers as ids. What is neither, the request refuses."""
    if isinstance(given, list):
        return list(map(_as_ids, given))
    return named_id(given, "the request") if type(given) in (int, float) or isinstance(given, np.number) else given


def _refuse_fractions(field: str, given: "pd.Series[Any]", unit: str) -> None:
    """`book["value"] / nav` keeps its name. Read as money, these weights would lose their leverage."""
    sizes = np.abs(numbers(given, field))
    if unit != "weight" and 0 < np.nansum(sizes) <= _MOST_GROSS and (unit == "value" or np.nansum(sizes % 1)):
        detail = (
            f"`{field}` is named {given.name}, but its sizes add up to {np.nansum(sizes):g}, as weights would. If they "
            f'are weights, use `.rename("weight")`; if not, `.to_frame("{unit}")`.'
        )
        raise InputError("unlikely_units", detail)


@cache
def _keywords(request: type[BaseModel]) -> frozenset[str]:
    return frozenset((*request.model_fields, *_WIDE, "data", "read", "sectors", "events"))


def _refuse_unknown(request: type[BaseModel], keywords: Mapping[str, Any]) -> None:
    known = _keywords(request)
    for name in (name for name in keywords if name not in known):
        if close := get_close_matches(name, known, 1):
            raise InputError("unknown_field", f"There is no keyword `{name}`. Did you mean `{close[0]}`?")


def plain(value: Any) -> Any:
    """As JSON has it, but with dates. A Series maps ids to values, unless it is a covariate's `values`."""
    if type(value) in (str, int, bool):
        return value
    if type(value) is list:
        return list(map(plain, value))
    if isinstance(value, pd.Series):
        if value.index.has_duplicates:
            raise InputError("duplicate_id", f"A Series names {value.index[value.index.duplicated()][0]} twice.")
        value = value.to_dict()
    if isinstance(value, Mapping):
        if isinstance(value.get("values"), pd.Series):
            value = _dated_values(value["values"]) | {name: own for name, own in value.items() if name != "values"}
        fields = {named_id(name, "a Series or a dict"): plain(own) for name, own in value.items()}
        if len(fields) < len(value):
            raise InputError("duplicate_id", "An id comes twice, as a number and as text. Keep one.")
        for name in (name for name, own in fields.items() if isinstance(own, float) and not math.isfinite(own)):
            raise InputError("invalid_request", f"`{name}` is {fields[name]}. Give a number, or leave it out.")
        return fields
    if isinstance(
        value, list | tuple | range | set | MappingView | np.ndarray | pd.Index | pd.api.extensions.ExtensionArray
    ):
        return [plain(own) for own in value]  # type: ignore[union-attr]
    if isinstance(value, pd.DataFrame):
        raise InputError("invalid_request", "A frame was given where a Series or a dict belongs. Select its column.")
    if value is pd.NaT:
        raise InputError("invalid_date", "A date is NaT. Give a date, or None.")
    if isinstance(value, datetime | np.datetime64):
        return pd.Timestamp(value).date()
    return value.item() if isinstance(value, np.generic) else value


def _dated_values(values: "pd.Series[Any]") -> dict[str, list[date] | list[float]]:
    if (stamps := stamps_of(values.index, "The index of a covariate")) is None:
        raise InputError("missing_dates", "A covariate's Series needs dates as its index.")
    refuse_shifted(stamps, "The index of a covariate")
    return {"dates": as_dates(stamps.days), "values": numbers(values, "values")[:, 0].tolist()}
