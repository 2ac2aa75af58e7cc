"""Reading the record of changes."""

from collections.abc import Sequence
from datetime import UTC
from typing import Any

from sqlalchemy import Connection, or_

from volcast.core.base.calendar import to_date
from volcast.core.base.errors import NotFoundError
from volcast.operations.common.schemas import invalid_cursor, paged
from volcast.operations.common.service import Service
from volcast.operations.data.changes.differences import asset_difference, expectations, key_difference, releases, spells
from volcast.operations.data.changes.schemas import (
    LISTED,
    AssetChange,
    AssetPaging,
    ChangeAnswer,
    ChangePage,
    ChangeQuery,
    ChangeRow,
    EventChange,
    IndicatorChange,
    UniverseChange,
)
from volcast.operations.data.merging import DEMO
from volcast.store import market, tables
from volcast.store.changes import Version, find_versions, touched_keys, touching
from volcast.store.doubts import UPLOAD
from volcast.store.events import read_events
from volcast.store.indicators import read_indicators
from volcast.store.tables import data_versions
from volcast.store.universes import read_universe
from volcast.store.versions import latest_version, pinned_version

CHANGE_COLUMNS = ("version", "kind", "created_at", "via", "key", "request_id", "reason", "symbol_count")
_SYMBOLS_AT_ONCE = 50
_BY_SYMBOL = (tables.market_blocks, tables.asset_events)


def list_changes(service: Service, query: ChangeQuery) -> ChangePage:
    if query.cursor and not (query.cursor.isascii() and query.cursor.isdigit()):
        raise invalid_cursor()
    subjects = {tables.indicators: query.indicator, tables.universes: query.universe}
    chosen = [touching(table, name.upper()) for table, name in subjects.items() if name]
    chosen += [or_(*(touching(table, query.symbol) for table in _BY_SYMBOL))] if query.symbol else []
    with service.database.read() as connection:
        latest = pinned_version(connection, query.data_version)
        first = min(latest, int(query.cursor) - 1) if query.cursor else latest
        found = find_versions(connection, data_versions.c.id <= first, *chosen, limit=query.limit + 1)
        found, cursor = paged(found, query.limit, lambda version: str(version.id))
        return {"changes": _rows(connection, found, latest), "next_cursor": cursor}


def describe_change(service: Service, version: int, paging: AssetPaging) -> ChangeAnswer:
    with service.database.read() as connection:
        (row,) = _rows(connection, [find_version(connection, version)], latest_version(connection))
        priced, dated = (set(touched_keys(connection, table, [version])[version]) for table in _BY_SYMBOL)
        symbols, cursor = paged(sorted(key for key in priced | dated if key > paging.cursor), paging.limit, str)
        changed = _event_changes(connection, sorted(dated.intersection(symbols)), version)
        return ChangeAnswer(
            **row,
            event_changes=changed,
            next_cursor=cursor,
            asset_changes=_asset_changes(connection, sorted(priced.intersection(symbols)), version),
            indicator_changes=[_indicator_change(connection, name, version) for name in row["indicators"]],
            universe_changes=[_universe_change(connection, name, version) for name in row["universes"]],
        )


def find_version(connection: Connection, version: int) -> Version:
    latest = latest_version(connection)
    if not 1 <= version <= latest:
        raise NotFoundError("unknown_version", f"There is no such version. The latest is {latest}.")
    return find_versions(connection, data_versions.c.id == version, limit=1)[0]


def _rows(connection: Connection, versions: Sequence[Version], latest: int) -> list[ChangeRow]:
    numbers = [version.id for version in versions]
    priced, dated, indicators, universes = (
        touched_keys(connection, table, numbers) for table in (*_BY_SYMBOL, tables.indicators, tables.universes)
    )
    symbols = {number: sorted({*priced[number], *dated[number]}) for number in numbers}
    later = data_versions.c.id.between(min(numbers, default=latest), latest)
    reverts = find_versions(connection, data_versions.c.kind == "revert", later, limit=latest)[::-1]

    def row(version: Version) -> ChangeRow:
        # An import of a series has the kind "provider:series", by which it is refreshed.
        provider, _, series = version.kind.partition(":")
        kind, made = "import" if series else version.kind, version.created_at
        via: Any = {"import": "provider", DEMO: "demo"}.get(kind, version.via)
        asked = None if kind == UPLOAD else version.details  # An upload's are its doubts.
        return ChangeRow(
            version=version.id,
            kind=kind,
            created_at=made.replace(tzinfo=made.tzinfo or UTC).astimezone(UTC).isoformat(timespec="milliseconds"),
            via=via,
            key=version.key_name,
            request_id=version.request_id,
            reason=version.reason,
            details={"provider": provider, "series": series} if series else asked,
            symbol_count=len(symbols[version.id]),
            symbols=symbols[version.id][:LISTED],
            indicators=indicators[version.id],
            universes=universes[version.id],
            reverted_by=[each.id for each in reverts if each.details and each.details["reverts"] == version.id],
        )

    return [row(version) for version in versions]


def _asset_changes(connection: Connection, symbols: list[str], version: int) -> list[AssetChange]:
    rows = []
    for start in range(0, len(symbols), _SYMBOLS_AT_ONCE):
        some = symbols[start : start + _SYMBOLS_AT_ONCE]
        before, after = (market.read_tables(connection, some, each) for each in (version - 1, version))
        rows += [asset_difference(symbol, before[symbol], after[symbol]) for symbol in some]
    return rows


def _event_changes(connection: Connection, symbols: list[str], version: int) -> list[EventChange]:
    states, rows = [read_events(connection, symbols, each) for each in (version - 1, version)], []
    for symbol in symbols:
        keys = key_difference(*(expectations(state.get(symbol, ())) for state in states))
        added, revised, removed = ([to_date(day) for day, _ in own] for own in keys)
        rows.append(EventChange(symbol=symbol, added=added, revised=revised, removed=removed))
    return rows


def _indicator_change(connection: Connection, name: str, version: int) -> IndicatorChange:
    before, after = (releases(read_indicators(connection, [name], each).get(name)) for each in (version - 1, version))
    added, revised, removed = map(len, key_difference(before, after))
    return IndicatorChange(name=name, rows_added=added, rows_revised=revised, rows_removed=removed)


def _universe_change(connection: Connection, name: str, version: int) -> UniverseChange:
    states = (read_universe(connection, name, each) for each in (version - 1, version))
    before, after = (spells(universe.members if universe else []) for universe in states)
    added, revised, removed = key_difference(before, after)
    return UniverseChange(name=name, added=added, revised=revised, removed=removed)
