"""A file of events: a date and a symbol, and perhaps a kind and the day on which each became known."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from volcast.core.base.arrays import IntArray
from volcast.core.base.errors import InputError, Notice
from volcast.core.base.wording import listed
from volcast.core.data.events import EARNINGS
from volcast.ingest.common.options import EventOptions
from volcast.ingest.common.symbols import normalise_symbol
from volcast.ingest.events.merging import Announcement, kind_of
from volcast.ingest.reading.archives import MAX_EXPANDED_BYTES
from volcast.ingest.reading.roles import Roles
from volcast.ingest.reading.stamps import BLANK, read_stamps
from volcast.ingest.reading.symbol_column import read_symbols
from volcast.ingest.reading.upload import Source, Upload
from volcast.ingest.reading.vocabulary import MISSING, key, keys

_EVENT_DAY = keys("eventdate earningsdate reportdate reporteddate reportingdate announcementdate rdq anndats")
_KNOWN_FROM = keys("known knownfrom knownon announced announcedon asof asofdate")
_RELEASE = keys("releasedate released")  # Alone it is the event's own day.
_PERIOD = re.compile("fiscal|period|quarter|ending|datadate|fpedats")
_KINDS_SHOWN = 20
_MAYBE_KIND = keys("event events type category")


@dataclass(frozen=True)
class EventFile:
    by_symbol: dict[str, list[Announcement]]
    understood: dict[str, Any]
    warnings: list[Notice]


def read_event_file(
    content: Source, options: EventOptions, default_symbol: str | None = None, max_bytes: int = MAX_EXPANDED_BYTES
) -> EventFile:
    """`default_symbol` is for a file that names none, where the options do not either."""
    upload = Upload(content, options, max_bytes, dated=False)
    sheet = upload.only_sheet()
    roles = Roles.of(sheet, options)
    dated = _take_day(roles)
    stamps = read_stamps(sheet, dated, options.date_format)
    if stamps.precision != "daily":
        raise sheet.refuse("invalid_date", dated, 0, "names no day. Give the event's own, or `date_format`.")
    known, kinds = _known_from(roles, options), _kinds(roles)
    symbols, codes = _symbols(roles, options.symbol, default_symbol)
    roles.report()
    by_symbol: dict[str, list[Announcement]] = {}
    for code, *event in zip(codes.tolist(), stamps.days.tolist(), kinds, known, strict=True):
        by_symbol.setdefault(symbols[code], []).append(Announcement(*event))
    if not by_symbol:
        raise InputError("no_data", "The file holds no event. Give rows with a `date` and a `symbol`.")
    understood = upload.understood | {"symbol_count": len(by_symbol), "kinds": sorted(set(kinds))[:_KINDS_SHOWN]}
    return EventFile(by_symbol, understood, upload.warnings)


def names_a_period(header: str) -> bool:
    return bool(_PERIOD.search(key(header)))


def _take_day(roles: Roles) -> int:
    """The end of the period that is reported on must never pass for the day of the report."""
    names = {column: key(roles.sheet.headers[column]) for column in roles.free}
    if stated := [column for column in names if roles.is_stated(column) and roles.meaning(column) == "date"]:
        return roles.assign(stated[0], "date")
    dated = [
        column
        for column, name in names.items()
        if (roles.meaning(column) == "date" or name in _EVENT_DAY or roles.holds_dates(column))
        and not (roles.is_stated(column) or names_a_period(name) or name in _KNOWN_FROM)
    ]
    found = [at for at in dated if roles.meaning(at) != "available_from"] or [a for a in dated if names[a] in _RELEASE]
    found = [at for at in found if roles.meaning(at) == "date" or names[at] in _EVENT_DAY] or found
    if len(found) > 1:
        labels = list(map(roles.sheet.label, found))
        detail = f"Each of {listed(labels)} may be the event's day. Say which, as in `columns={labels[0]}=date`."
        raise InputError("ambiguous_column", detail)
    if not found:
        raise roles.missing("date")
    return roles.assign(found[0], "date")


def _known_from(roles: Roles, options: EventOptions) -> list[int | None]:
    sheet, column = roles.sheet, roles.take("available_from")
    if column is None and (others := [at for at in roles.free if key(sheet.headers[at]) in _KNOWN_FROM]):
        column = roles.assign(others[0], "available_from") if roles.holds_dates(others[0]) else None
    if column is None:
        return [None] * len(sheet.rows)
    days = read_stamps(sheet, column, options.date_format, required=False).last_days
    return [None if day == BLANK else day for day in days.tolist()]


def _kinds(roles: Roles) -> list[str]:
    """A column with a vague header, such as `type`, holds kinds only if one of them is earnings."""
    sheet, column = roles.sheet, roles.take("kind")
    for other in [at for at in roles.free if key(sheet.headers[at]) in _MAYBE_KIND]:
        is_plain = key(sheet.headers[other]).startswith("event")
        if column is None and (is_plain or EARNINGS in map(kind_of, filter(None, sheet.distinct(other)[0]))):
            column = roles.assign(other, "kind")
    if column is None:
        return [EARNINGS] * len(sheet.rows)
    texts, codes = sheet.distinct(column)
    kinds = [kind_of("" if text.lower() in MISSING else text) for text in texts]
    return [kinds[code] for code in codes.tolist()]


def _symbols(roles: Roles, stated: str | None, default: str | None) -> tuple[list[str], IntArray]:
    sheet, column = roles.sheet, roles.take("symbol")
    if column is None and not any(sheet.headers) and len(roles.free) == 1:
        column = roles.assign(roles.free[0], "symbol")
    if column is not None:
        symbols, codes = read_symbols(sheet, column)
        if stated and symbols != [normalise_symbol(stated)]:
            raise InputError("invalid_option", f"`symbol` is {stated:.64}, and the file names {listed(symbols)}.")
        return symbols, codes
    # Under another column of text, a name from outside the file could join several companies' events.
    if not (symbol := stated or (default if all(map(roles.is_filler, roles.free)) else None)):
        raise roles.missing("symbol")
    return [normalise_symbol(symbol)], np.zeros(len(sheet.rows), dtype=np.int64)


def unmatched_events(file: EventFile, symbols: Collection[str]) -> list[Notice]:
    """For events that are given beside the data of `symbols`, and not stored."""
    if not file.by_symbol.keys() & symbols:
        detail = f"The events are those of {listed(list(file.by_symbol))}, and none of them is in the data."
        raise InputError("unknown_ticker", detail)
    lacking = [symbol for symbol in symbols if symbol not in file.by_symbol]
    return [Notice("no_events", f"No event is given for {listed(lacking)}.")] if lacking else []
