"""Each asset's events. They are few, so each version of a symbol's is stored whole."""

from collections.abc import Sequence

from sqlalchemy import Connection, insert, select

from volcast.core.data.events import Event, Events
from volcast.store.tables import asset_events, data_versions, valid_at
from volcast.store.versions import retire

_BATCH = 5000
_events = asset_events.c


def event_tokens(connection: Connection, version: int) -> dict[str, str]:
    """For each symbol that has events, a string that changes whenever they do."""
    query = (
        select(_events.key, data_versions.c.token)
        .join(data_versions, data_versions.c.id == _events.version)
        .where(valid_at(asset_events, version))
    )
    return {row.key: row.token for row in connection.execute(query)}


def read_events(connection: Connection, symbols: Sequence[str], version: int) -> dict[str, Events]:
    """Of those of the symbols that have any."""
    found: dict[str, Events] = {}
    for start in range(0, len(symbols), _BATCH):
        chosen = _events.key.in_(symbols[start : start + _BATCH])
        rows = connection.execute(select(_events.key, _events.events).where(chosen, valid_at(asset_events, version)))
        found.update((symbol, tuple(map(Event._make, events))) for symbol, events in rows)
    return found


def write_events(connection: Connection, symbol: str, events: Events, version: int) -> None:
    retire(connection, asset_events, symbol, version)
    if events:
        connection.execute(insert(asset_events), {"key": symbol, "version": version, "events": list(map(list, events))})
