"""Changes of ticker. The history moves to the new symbol, and these rows say where it went."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date

from sqlalchemy import Connection, insert, select, update

from volcast.store.market import asset_tokens
from volcast.store.tables import ticker_changes, valid_at

_changes = ticker_changes.c


@dataclass(frozen=True)
class TickerChange:
    old: str
    new: str
    date: date
    """The first day under the new ticker."""
    strategies: tuple[str, ...] = field(default=(), compare=False)
    """The keys of those that named the old one."""


def read_ticker_changes(connection: Connection, version: int) -> list[TickerChange]:
    """In the order that they were recorded."""
    query = select(ticker_changes).where(valid_at(ticker_changes, version)).order_by(_changes.version, _changes.key)
    return [TickerChange(r.key, r.new_symbol, r.date, tuple(r.strategies)) for r in connection.execute(query)]


def successors(connection: Connection, symbols: Iterable[str], version: int) -> dict[str, TickerChange]:
    """For each symbol that is not stored because its ticker changed: its last change, with today's ticker as `new`."""
    wanted = set(symbols)
    found: dict[str, TickerChange] = {}
    for change in read_ticker_changes(connection, version):
        found |= {old: TickerChange(old, change.new, was.date) for old, was in found.items() if was.new == change.old}
        if change.old in wanted:
            found[change.old] = change
    stored = asset_tokens(connection, sorted({name for old in found for name in (old, found[old].new)}), version)
    return {old: change for old, change in found.items() if old not in stored and change.new in stored}


def write_ticker_change(connection: Connection, change: TickerChange, version: int) -> None:
    row = {"key": change.old, "new_symbol": change.new, "date": change.date, "strategies": list(change.strategies)}
    connection.execute(insert(ticker_changes), row | {"version": version})


def retire_ticker_change(connection: Connection, change: TickerChange, version: int) -> None:
    same = (_changes.key == change.old, _changes.new_symbol == change.new, _changes.date == change.date)
    connection.execute(update(ticker_changes).where(*same, _changes.replaced_in.is_(None)).values(replaced_in=version))
