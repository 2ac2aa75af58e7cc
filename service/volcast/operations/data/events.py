"""Storing, listing and deleting events."""

import datetime
from collections.abc import Iterator
from typing import Self

from pydantic import Field, model_validator
from sqlalchemy import Connection

from volcast.core.base.answers import Answer
from volcast.core.base.calendar import to_date, to_day
from volcast.core.base.errors import InputError, Notice
from volcast.core.data.events import NEVER, Event
from volcast.ingest.common.notices import aggregate
from volcast.ingest.common.options import EventOptions
from volcast.ingest.events.files import read_event_file
from volcast.ingest.events.merging import Announcement, kind_of, merge_events, without_events
from volcast.ingest.reading.upload import Source
from volcast.operations.common.schemas import (
    Json,
    Page,
    Schema,
    Symbol,
    WarningRow,
    invalid_cursor,
    listed,
    paged,
    warning_rows,
)
from volcast.operations.common.service import Service
from volcast.operations.common.versioning import PinnedPaging, Reason
from volcast.operations.data.market_data import DryRun, data_transaction, expansion_limit
from volcast.store.events import event_tokens, read_events, write_events
from volcast.store.market import last_days
from volcast.store.tickers import successors
from volcast.store.versions import latest_version, new_version, pinned_version

_SYMBOLS_AT_ONCE = 200


class EventUpload(DryRun, EventOptions):
    pass


class EventsStored(Answer):
    rows: int
    """Those of the file."""
    symbols: list[str]
    """Their symbols, sorted."""
    events_added: int
    """Events that were not stored before."""
    events_moved: int
    """Earnings dates that took the place of one nearby. The old date still stands at the days before the move."""
    data_version: int
    """The store's version after the upload. Unchanged if no event changed."""
    dry_run: bool
    """If true, nothing was stored, and the counts say what would have been."""
    understood: Json
    """How the file was read."""
    warnings: list[WarningRow]
    """What looks wrong but was stored as given, and the dates that moved."""


class _Chosen(Schema):
    date: datetime.date | None = None
    """Only the events of this day."""
    start: datetime.date | None = None
    """Only those from this day."""
    end: datetime.date | None = None
    """Only those up to this day."""
    kind: str | None = Field(None, min_length=1, max_length=100, pattern=r"^[^\x00]*$")
    """Only those of this kind."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.end < self.start:
            raise InputError("invalid_request", "`end` is before `start`.")
        return self

    def includes(self, event: Event) -> bool:
        day = to_date(event.day)
        is_kind = self.kind is None or kind_of(self.kind) == event.kind
        return is_kind and (self.start or day) <= day <= (self.end or day) and self.date in (None, day)


class EventQuery(_Chosen, PinnedPaging):
    symbol: Symbol | None = None
    """Only this asset's."""
    as_of: datetime.date | None = None
    """Only those that a forecast from this day knew of."""
    withdrawn: bool = False
    """Without `as_of`: also the dates that were moved or called off."""

    def includes(self, event: Event) -> bool:
        stands = event.stands_on(to_day(self.as_of)) if self.as_of else self.withdrawn or event.withdrawn == NEVER
        return stands and super().includes(event)


class EventRow(Answer):
    symbol: str
    """In upper case."""
    date: datetime.date
    """Its day."""
    kind: str
    """Such as `earnings`."""
    available_from: datetime.date
    """The first origin that knows of it."""
    withdrawn_on: datetime.date | None
    """If it was moved or called off: the first origin that no longer counts it."""


class EventPage(Page):
    events: list[EventRow]
    """In order of symbol and date."""
    data_version: int
    """The version that was read."""


class EventDeletion(DryRun, _Chosen):
    symbol: Symbol = Field(examples=["ACME"])
    """Whose events. With no day or kind, all of them go."""
    available_from: datetime.date | None = None
    """For an event that was called off: the day on which that became known. Earlier origins still count it."""
    reason: Reason = None
    """Why, for the record of changes."""


class DeletedEvents(Answer):
    symbol: str
    """In upper case."""
    events_deleted: int
    """Those that were removed or called off."""
    data_version: int
    """The store's version after the change. Unchanged if no event was."""
    dry_run: bool
    """If true, nothing was removed, and the count says what would have been."""
    warnings: list[WarningRow]
    """Says so if nothing matched."""


def upload_events(
    service: Service, content: Source, options: EventUpload, default_symbol: str | None = None
) -> EventsStored:
    file = read_event_file(content, options, default_symbol, expansion_limit(service))
    notices = list(file.warnings)
    with data_transaction(service, options.dry_run) as connection:
        version, sent = latest_version(connection), dict[str, list[Announcement]]()
        renamed = successors(connection, file.by_symbol, version)
        for symbol, own in file.by_symbol.items():
            sent.setdefault(renamed[symbol].new if symbol in renamed else symbol, []).extend(own)
        symbols = sorted(sent)
        stored, today = read_events(connection, symbols, version), last_days(connection, symbols, version)
        merged = {s: merge_events(s, stored.get(s, ()), sent[s], options.notice_days, today.get(s)) for s in symbols}
        changed = [symbol for symbol in symbols if merged[symbol].events != stored.get(symbol)]
        if changed and not options.dry_run:
            version = new_version(connection, "events", details={"notice_days": options.notice_days})
            for symbol in changed:
                write_events(connection, symbol, merged[symbol].events, version)
    if renamed:
        moves = listed([f"{old} under {change.new}" for old, change in sorted(renamed.items())])
        notices.append(Notice("ticker_changed", f"Events were stored under the ticker that is in use now: {moves}."))
    if unknown := [symbol for symbol in symbols if symbol not in today]:
        detail = f"{listed(unknown)}: no market data is stored. The events are kept, and count once there is some."
        notices.append(Notice("unknown_ticker", detail))
    notices += aggregate((symbol, notice) for symbol in symbols for notice in merged[symbol].notices)
    return EventsStored(
        rows=sum(map(len, sent.values())),
        symbols=symbols,
        events_added=sum(one.added for one in merged.values()),
        events_moved=sum(one.moved for one in merged.values()),
        data_version=version,
        dry_run=options.dry_run,
        understood=file.understood,
        warnings=warning_rows(notices),
    )


def list_events(service: Service, query: EventQuery) -> EventPage:
    number, _, after = query.cursor.partition(":")
    if query.cursor and not (number.isascii() and number.isdigit() and after):
        raise invalid_cursor()
    last, found = (after, int(number or 0)), list[tuple[str, int, Event]]()
    with service.database.read() as connection:
        version = pinned_version(connection, query.data_version)
        named = [_today(connection, query.symbol, version)] if query.symbol else event_tokens(connection, version)
        for entry in _each(connection, sorted(symbol for symbol in named if symbol >= after), version):
            if entry[:2] > last and query.includes(entry[2]):
                found.append(entry)
            if len(found) > query.limit:
                break
    found, cursor = paged(found, query.limit, lambda entry: f"{entry[1]}:{entry[0]}")
    rows = [event_row(symbol, event) for symbol, _, event in found]
    return EventPage(events=rows, next_cursor=cursor, data_version=version)


def event_row(symbol: str, event: Event) -> EventRow:
    ended = None if event.withdrawn == NEVER else to_date(event.withdrawn)
    return EventRow(
        symbol=symbol, date=to_date(event.day), kind=event.kind, available_from=to_date(event.known), withdrawn_on=ended
    )


def delete_events(service: Service, request: EventDeletion) -> DeletedEvents:
    with data_transaction(service, request.dry_run) as connection:
        version = latest_version(connection)
        symbol = _today(connection, request.symbol, version)
        stored = read_events(connection, [symbol], version).get(symbol, ())
        since = to_day(request.available_from) if request.available_from else None
        left = without_events(stored, filter(request.includes, stored), since)
        if (gone := len({*stored} - {*left})) and not request.dry_run:
            details = request.model_dump(mode="json", exclude={"reason", "dry_run"}, exclude_none=True)
            version = new_version(connection, "deletion", request.reason, details)
            write_events(connection, symbol, left, version)
    warnings = warning_rows([] if gone else [Notice("nothing_deleted", f"{symbol} has no such event.")])
    return DeletedEvents(
        symbol=symbol, events_deleted=gone, data_version=version, dry_run=request.dry_run, warnings=warnings
    )


def _today(connection: Connection, symbol: str, version: int) -> str:
    change = successors(connection, [symbol], version).get(symbol)
    return change.new if change else symbol


def _each(connection: Connection, symbols: list[str], version: int) -> Iterator[tuple[str, int, Event]]:
    for start in range(0, len(symbols), _SYMBOLS_AT_ONCE):
        for symbol, events in sorted(
            read_events(connection, symbols[start : start + _SYMBOLS_AT_ONCE], version).items()
        ):
            yield from ((symbol, position, event) for position, event in enumerate(events))
