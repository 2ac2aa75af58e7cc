"""Reverting a version, as a new one."""

from functools import cached_property

from sqlalchemy import Connection, Table

from volcast.core.base.errors import ConflictError, Notice
from volcast.core.data.daily import NO_DAYS, same_tables
from volcast.operations.common.schemas import listed, warning_rows
from volcast.operations.common.service import Service
from volcast.operations.data.actions.ticker_change import renamed_members, set_market, strategies_naming
from volcast.operations.data.changes.record import find_version
from volcast.operations.data.changes.schemas import Reverted, RevertRequest
from volcast.operations.data.changes.undoing import (
    same_indicators,
    undo_events,
    undo_indicator,
    undo_members,
    undo_table,
)
from volcast.operations.data.market_data import data_transaction
from volcast.operations.data.merging import demo_source
from volcast.store import market, tables
from volcast.store.changes import find_versions, touched_keys, touching
from volcast.store.events import read_events, write_events
from volcast.store.indicators import indicator_source, read_indicators, write_indicator
from volcast.store.tickers import read_ticker_changes, retire_ticker_change, write_ticker_change
from volcast.store.universes import read_universe, write_universe
from volcast.store.versions import latest_version, new_version, retire

_SPELT_OUT, _VERSIONS_NAMED = 5, 20


def revert_version(service: Service, version: int, request: RevertRequest) -> Reverted:
    """All or nothing: a refusal rolls back whatever was written before the clash was found."""
    with data_transaction(service, request.dry_run) as connection:
        find_version(connection, version)
        revert = _Revert(connection, version, request)
        renamed = revert.ticker_changes()
        symbols, indicators, universes = revert.assets(), revert.indicators(), revert.universes()
        symbols = sorted({*symbols, *revert.events()})
        notices = revert.settle_clashes()
        undone = renamed or symbols or indicators or universes
        if not undone:
            notices.append(Notice("nothing_to_revert", f"Nothing of version {version} is left to undo."))
        made = revert.version if undone and not request.dry_run else revert.latest
    return Reverted(
        reverted=version,
        data_version=made,
        symbols=symbols,
        indicators=indicators,
        universes=universes,
        dry_run=request.dry_run,
        warnings=warning_rows(notices),
    )


class _Revert:
    def __init__(self, connection: Connection, target: int, request: RevertRequest) -> None:
        self._connection, self._target, self._request = connection, target, request
        self.latest = latest_version(connection)
        self._states = (target - 1, target, self.latest)
        self._tickers = [read_ticker_changes(connection, version) for version in self._states]
        self._clashes: list[tuple[Table, str, str]] = []
        # What the version wrote under a ticker that has changed since is now found under the new one.
        self._renamed: dict[str, str] = {}
        for change in self._tickers[2]:
            if change not in self._tickers[1]:
                followed = {old: change.new if new == change.old else new for old, new in self._renamed.items()}
                self._renamed = {change.old: change.new} | followed

    @cached_property
    def version(self) -> int:
        """Made at the first write, so that a revert with nothing to undo makes none."""
        details = {"reverts": self._target, "force": self._request.force}
        return new_version(self._connection, "revert", self._request.reason, details)

    def ticker_changes(self) -> bool:
        before, after, now = self._tickers
        made = [change for change in after if change not in before and change in now]
        unmade = [change for change in before if change not in after and change not in now]
        for change in made + unmade:
            if moved := sorted({change.old, change.new} & self._renamed.keys()):
                detail = f"The ticker of {moved[0]} has changed again since. Revert that version first."
                raise ConflictError("revert_conflict", detail, versions=self._later(tables.market_blocks, moved[0]))
            if not self._request.dry_run:
                old, new = (change.new, change.old) if change in made else (change.old, change.new)
                naming = strategies_naming(self._connection, old)
                set_market(self._connection, [each for each in naming if each.key in change.strategies], new)
                write = retire_ticker_change if change in made else write_ticker_change
                write(self._connection, change, self.version)
        return bool(made or unmade)

    def assets(self) -> list[str]:
        connection, changed = self._connection, []
        for today, symbols in self._by_today(tables.market_blocks):
            asset = market.read_asset(connection, today, self.latest)
            table = now = asset.table if asset else NO_DAYS
            before, after = (market.read_tables(connection, symbols, version) for version in self._states[:2])
            for symbol in symbols:
                table, clash = undo_table(before[symbol], after[symbol], table)
                self._note(tables.market_blocks, today, clash)
            if same_tables(table, now):
                continue
            changed.append(today)
            if not self._request.dry_run:
                restored = same_tables(table, before[symbols[0]])
                source = demo_source(
                    connection, *((symbols[0], self._target - 1) if restored else (today, self.latest))
                )
                market.write_table(connection, today, self.version, asset, table, source)
        return changed

    def events(self) -> list[str]:
        connection, changed = self._connection, []
        for today, symbols in self._by_today(tables.asset_events):
            events = now = read_events(connection, [today], self.latest).get(today, ())
            before, after = (read_events(connection, symbols, version) for version in self._states[:2])
            for symbol in symbols:
                events, clash = undo_events(before.get(symbol, ()), after.get(symbol, ()), events)
                self._note(tables.asset_events, today, clash)
            if events != now:
                changed.append(today)
                if not self._request.dry_run:
                    write_events(connection, today, events, self.version)
        return changed

    def indicators(self) -> list[str]:
        connection, changed = self._connection, []
        for name in self._touched(tables.indicators):
            before, after, now = (read_indicators(connection, [name], version).get(name) for version in self._states)
            undone, clash = undo_indicator(before, after, now)
            self._note(tables.indicators, name, clash)
            if same_indicators(undone, now):
                continue
            changed.append(name)
            if not self._request.dry_run and undone:
                source = indicator_source(connection, name, self._target - 1 if undone is before else self.latest)
                write_indicator(connection, undone, self.version, source)
            elif not self._request.dry_run:
                retire(connection, tables.indicators, name, self.version)
        return changed

    def universes(self) -> list[str]:
        connection, changed = self._connection, []
        for name in self._touched(tables.universes):
            states = [read_universe(connection, name, version) for version in self._states]
            before, after, now = (universe.members if universe else [] for universe in states)
            before, after = (renamed_members(each, self._renamed) for each in (before, after))
            members, clash = undo_members(before, after, now)
            self._note(tables.universes, name, clash)
            if members == now:
                continue
            changed.append(name)
            if not self._request.dry_run and members:
                write_universe(connection, next(each.name for each in states if each), members, self.version)
            elif not self._request.dry_run:
                retire(connection, tables.universes, name, self.version)
        return changed

    def settle_clashes(self) -> list[Notice]:
        if not self._clashes:
            return []
        shown = self._clashes[:_SPELT_OUT]
        said = " ".join(f"{name}: {clash}." for _, name, clash in shown)
        if others := [name for _, name, _ in self._clashes[_SPELT_OUT:]]:
            said += f" Likewise for {listed(others)}."
        if self._request.force:
            return [Notice("partly_reverted", f"What later versions wrote was left as it is. {said}")]
        versions = sorted({each for table, name, _ in shown for each in self._later(table, name)}, reverse=True)
        detail = (
            f"Later versions rest on version {self._target}. {said} First revert the one that did so (of "
            f"{listed(list(map(str, versions)))}), or send `force: true` to leave what they wrote and undo the rest."
        )
        raise ConflictError("revert_conflict", detail, versions=versions)

    def _touched(self, table: Table) -> list[str]:
        return touched_keys(self._connection, table, [self._target])[self._target]

    def _by_today(self, table: Table) -> list[tuple[str, list[str]]]:
        """The symbols that the version touched, under the ticker that each has now."""
        by_today: dict[str, list[str]] = {}
        for symbol in self._touched(table):
            by_today.setdefault(self._renamed.get(symbol, symbol), []).append(symbol)
        return sorted(by_today.items())

    def _note(self, table: Table, name: str, clash: str | None) -> None:
        if clash:
            self._clashes.append((table, name, clash))

    def _later(self, table: Table, key: str) -> list[int]:
        since = tables.data_versions.c.id.between(self._target + 1, self.latest)
        return [each.id for each in find_versions(self._connection, since, touching(table, key), limit=_VERSIONS_NAMED)]
