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


@dataclass(frozen=True)
class Renamings:
    """From the tickers of earlier versions to those of one version."""

    steps: list[tuple[int, str, str]]
    """Each change, and each revert of one: its version, the symbol before and the symbol after."""
    vacant: dict[str, str]
    """Old tickers that nothing is stored under, and that a universe may name all the same, with the new ones."""

    @staticmethod
    def up_to(connection: Connection, version: int) -> "Renamings":
        rows = connection.execute(select(ticker_changes)).all()
        steps = [(row.version, row.key, row.new_symbol) for row in rows]
        steps += [(row.replaced_in, row.new_symbol, row.key) for row in rows if row.replaced_in]
        vacant = successors(connection, [row.key for row in rows], version) if rows else {}
        return Renamings(sorted(s for s in steps if s[0] <= version), {old: one.new for old, one in vacant.items()})

    def follow(self, symbols: Iterable[str], since: int) -> list[str]:
        """For those of version `since`, even where an old ticker has passed to another company."""
        for version, before, after in self.steps:
            if version > since:
                symbols = [after if symbol == before else symbol for symbol in symbols]
        return [self.vacant.get(symbol, symbol) for symbol in symbols]
