"""Merging daily tables into the store, whether they come from a file, a provider or the demo."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from datetime import date
from functools import cached_property, partial

from sqlalchemy import Connection

from volcast.core.base.calendar import to_date, to_day
from volcast.core.base.errors import ConflictError, Notice
from volcast.core.data.daily import NO_DAYS, DailyTable
from volcast.core.data.panel import Asset
from volcast.ingest.common.faults import SKIP, Fault
from volcast.ingest.common.notices import aggregate
from volcast.ingest.review.far_rows import far_rows, reach
from volcast.ingest.review.lapses import without_lapsed
from volcast.ingest.review.upload import Reviewed, is_same
from volcast.operations.common.schemas import listed
from volcast.store import market
from volcast.store.tables import market_blocks
from volcast.store.tickers import successors
from volcast.store.universes import list_universes
from volcast.store.versions import latest_version, new_version, retire

Tables = Mapping[str, DailyTable]
Review = Callable[[Tables, Tables], Reviewed]
"""From some uploaded tables and the stored ones: what to write, and what to say of it."""

DEMO = "demo"
_SYMBOLS_AT_ONCE = 50


@dataclass(frozen=True)
class Merge:
    taken: dict[str, DailyTable]
    """The tables as they were given, less what was skipped."""
    cells_added: int
    cells_revised: int
    data_version: int
    warnings: list[Notice]
    skipped: list[Fault]

    @property
    def span(self) -> tuple[date, date]:
        """The first and last day of `taken`, which must not be empty."""
        ends = [day for table in self.taken.values() for day in table.days[[0, -1]].tolist()]
        return to_date(min(ends)), to_date(max(ends))


def store_tables(
    connection: Connection,
    tables: Tables,
    kind: str,
    review: Review | None = None,
    dry_run: bool = False,
    *,
    skip: bool | None = None,
    allow_gap: bool = True,
    keep: Callable[[str, str, Asset], None] | None = None,
) -> Merge:
    """Merge the tables into the store, as one data version or none. Call under `DATA_LOCK`, unless it is a dry run.

    What cannot be joined to the stored data refuses the whole, unless `skip`. None means that it is not on offer.
    `keep` gets the symbol, token and asset of each that the review screened just as it is now stored.
    """
    before = version = latest_version(connection)
    # The demo's prices have their own adjustment base, and must not mix into anybody's real data.
    demo = market.symbols_from(connection, DEMO, before).intersection(tables)
    refused, found = ([], []) if kind == DEMO else _under_old_tickers(connection, tables, before)
    symbols = sorted(tables.keys() - {fault.symbol for fault in refused})
    peers, taken = _Peers(connection, tables, before, demo), {}
    added = revised = 0
    for start in range(0, len(symbols), _SYMBOLS_AT_ONCE):
        some = {symbol: tables[symbol] for symbol in symbols[start : start + _SYMBOLS_AT_ONCE]}
        assets = dict(market.read_assets(connection, [symbol for symbol in some if symbol not in demo], before))
        stored = {symbol: asset.table for symbol, asset in assets.items()}
        if not allow_gap:
            some, far = _without_far_rows(some, stored, peers)
            refused += far
        stored = {symbol: table for symbol, table in stored.items() if symbol in some}
        reviewed = review(some, stored) if review else Reviewed(some, [])
        found += reviewed.found
        refused += reviewed.refused
        screened = {}
        for symbol, table in reviewed.tables.items():
            taken[symbol] = some[symbol]
            changes = market.changes(stored.get(symbol), table)
            added, revised = added + changes.added, revised + changes.revised
            whole, notices = without_lapsed(symbol, stored.get(symbol, NO_DAYS), changes.cells)
            found += [(symbol, notice) for notice in notices]
            if dry_run or not len(changes.cells) or (refused and not skip):
                continue
            if version == before:
                version = new_version(connection, kind)
            if symbol in demo:
                retire(connection, market_blocks, symbol, version)
            if whole is None:
                market.write_block(connection, symbol, version, assets.get(symbol), changes.cells)
                whole = stored[symbol].overlaid(changes.cells) if symbol in stored else table
            else:
                market.write_table(connection, symbol, version, assets[symbol], whole)
                whole = whole.compacted()
            if keep and is_same(whole, reviewed.audited[symbol][0]):
                screened[symbol] = reviewed.audited[symbol][1]
        if keep:  # A token is random, so one that is rolled back is never asked for.
            for symbol, token in market.asset_tokens(connection, list(screened), version).items():
                keep(symbol, token, screened[symbol])
    if refused and not (skip and taken):
        raise _refusal(refused, offer_skipping=skip is False and bool(taken))
    warnings = aggregate(found)
    if replaced := sorted(demo & taken.keys()):
        warnings.append(Notice("demo_replaced", f"The demo's data for {listed(replaced)} makes way for this upload."))
    if refused:
        warnings.append(Notice("skipped_data", f"What could not be joined to the store was left out. {_said(refused)}"))
    return Merge(taken, added, revised, version, warnings, refused)


def demo_source(connection: Connection, symbol: str, version: int) -> str | None:
    """For a block that only rearranges a symbol's data, so that the demo's still makes way for a first upload."""
    return DEMO if market.symbols_from(connection, DEMO, version, symbol) else None


class _Peers:
    """How far the other symbols of an upload, and of each stored universe, have traded. Read only if it is asked."""

    def __init__(self, connection: Connection, tables: Tables, version: int, replaced: set[str]) -> None:
        self._connection, self._tables, self._version, self._replaced = connection, tables, version, replaced

    def reached(self, symbol: str) -> int | None:
        return max((day for members, day in self._groups if symbol in members), default=None)

    @cached_property
    def _groups(self) -> list[tuple[set[str], int]]:
        universes = list_universes(self._connection, self._version, "", None)
        groups = [set(self._tables), *({member["symbol"] for member in each.members} for each in universes)]
        groups = [members for members in groups if not members.isdisjoint(self._tables)]
        symbols = set().union(*groups)
        if self._replaced:  # The demo ends years before the data that takes its place.
            symbols -= market.symbols_from(self._connection, DEMO, self._version)
        last = market.last_days(self._connection, sorted(symbols), self._version)
        for symbol, table in self._tables.items():
            if (day := reach(table, last.get(symbol))) is not None:
                last[symbol] = day
        # The upper quartile, since many members may be delisted, and the odd one may run far ahead of the rest.
        days = ((members, sorted(last[symbol] for symbol in members & last.keys())) for members in groups)
        return [(members, each[3 * len(each) // 4]) for members, each in days if each]


def _without_far_rows(tables: Tables, stored: Tables, peers: _Peers) -> tuple[dict[str, DailyTable], list[Fault]]:
    kept, faults = {}, []
    for symbol, table in tables.items():
        if far := far_rows(table, stored.get(symbol, NO_DAYS), partial(peers.reached, symbol)):
            day = to_date(far.first).isoformat()
            faults.append(Fault("date_gap", far.describe(symbol), symbol, day, option="allow_gap=true"))
            table = table.between(None, far.first - 1)
        if len(table):
            kept[symbol] = table
    return kept, faults


def _under_old_tickers(
    connection: Connection, tables: Tables, version: int
) -> tuple[list[Fault], list[tuple[str, Notice]]]:
    """Rows from before a change of ticker would start a second copy of the history. Later ones may be another's."""
    refused, found = [], []
    for symbol, change in successors(connection, tables, version).items():
        said = f"{symbol} changed its ticker on {change.date}, and its history is stored as {change.new}."
        if tables[symbol].days[0] < to_day(change.date):
            detail = f"{said} Send rows from before that day as {change.new}."
            refused.append(Fault("ticker_changed", detail, symbol, option="symbol"))
        else:
            detail = (
                f"{said} These rows start another asset. If the feed has only kept the old ticker, "
                f"DELETE /v1/assets/{symbol} and send them as {change.new}."
            )
            found.append((symbol, Notice("ticker_reused", detail)))
    return refused, found


def _refusal(faults: list[Fault], offer_skipping: bool) -> ConflictError:
    detail = _said(faults) + (f" Nothing was stored. Say `{SKIP}` to store the rest." if offer_skipping else "")
    return ConflictError(faults[0].code, detail, symbol=faults[0].symbol, faults=list(map(asdict, faults)))


def _said(faults: list[Fault]) -> str:
    notices = aggregate((fault.symbol or "", Notice(fault.code, fault.detail)) for fault in faults)
    return " ".join(notice.detail for notice in notices)
