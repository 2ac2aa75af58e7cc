"""Daily market data, as blocks of arrays.

A block holds the cells that one upload changed for one symbol, and a symbol is its blocks laid over one another in
order. A new block swallows earlier ones that are not much larger than itself. So a daily append writes little, and
a symbol with n uploads behind it is read from about log n blocks.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import reduce
from itertools import groupby, pairwise, takewhile
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, LargeBinary, bindparam, func, insert, select, true

from volcast.core.base.answers import Answer
from volcast.core.base.arrays import DayArray
from volcast.core.base.calendar import to_date, to_day
from volcast.core.data.daily import COLUMNS, IMPLIED, NO_DAYS, STORED_COLUMNS, DailyTable, differing
from volcast.store.blocks import decode, encode
from volcast.store.tables import data_versions, market_blocks, source_of, valid_at
from volcast.store.versions import retire

_BATCH = 50  # Symbols a query: bounds the memory held in blobs.
_SAME = 1e-12  # The same figure sent in percent and in decimals differs in its last bits.
_LONGEST_HEADER = 2048
_blocks = market_blocks.c


class AssetRow(Answer):
    symbol: str
    """In upper case."""
    first_date: date
    """Of its first row."""
    last_date: date
    """Of its last row."""
    rows: int
    """Days with any value."""
    columns: dict[str, int]
    """How many values each column holds."""
    data_version: int
    """The version that last changed it."""


@dataclass(frozen=True)
class StoredAsset:
    blocks: list[tuple[int, DailyTable]]
    """Each with its version, oldest first."""

    @property
    def table(self) -> DailyTable:
        tables = [table for _, table in self.blocks]
        if len(tables) > 1 and all(_is_appended(*pair) for pair in pairwise(tables)):
            columns = {name: np.concatenate([table.columns[name] for table in tables]) for name in tables[0].columns}
            return DailyTable(np.concatenate([table.days for table in tables]), columns)
        # From the small end, so that the large first block is copied once.
        return reduce(lambda newer, older: older.overlaid(newer), reversed(tables))


@dataclass(frozen=True)
class Changes:
    cells: DailyTable
    added: int
    revised: int


class Extent(NamedTuple):
    first_day: int
    last_day: int
    rows: int


_TOKENS = (  # Built once, since every request for stored data asks.
    select(_blocks.key, data_versions.c.token)
    .join(data_versions, data_versions.c.id == _blocks.version)
    .where(_blocks.key.in_(bindparam("symbols", expanding=True)), valid_at(market_blocks, bindparam("version")))
    .order_by(_blocks.version)
)


def asset_tokens(connection: Connection, symbols: Sequence[str], version: int) -> dict[str, str]:
    """For each stored symbol, a string that changes whenever its data does."""
    tokens: dict[str, str] = {}
    for start in range(0, len(symbols), 5000):
        rows = connection.execute(_TOKENS, {"symbols": list(symbols[start : start + 5000]), "version": version})
        tokens |= {row[0]: row[1] for row in rows}
    return tokens


def read_assets(connection: Connection, symbols: Sequence[str], version: int) -> Iterator[tuple[str, StoredAsset]]:
    """Those of the symbols that are stored."""
    for start in range(0, len(symbols), _BATCH):
        query = (
            select(_blocks.key, _blocks.version, _blocks.payload)
            .where(_blocks.key.in_(symbols[start : start + _BATCH]), valid_at(market_blocks, version))
            .order_by(_blocks.key, _blocks.version)
            .execution_options(blobs=True)
        )
        for symbol, rows in groupby(connection.execute(query).all(), key=lambda row: row.key):
            yield symbol, StoredAsset([(row.version, _decode_table(row.payload)) for row in rows])


def read_asset(connection: Connection, symbol: str, version: int) -> StoredAsset | None:
    return dict(read_assets(connection, [symbol], version)).get(symbol)


def read_tables(connection: Connection, symbols: Sequence[str], version: int) -> dict[str, DailyTable]:
    """One with no rows for a symbol that is not stored."""
    stored = {symbol: asset.table for symbol, asset in read_assets(connection, symbols, version)}
    return dict.fromkeys(symbols, NO_DAYS) | stored


def symbols_from(connection: Connection, kind: str, version: int, symbol: str | None = None) -> set[str]:
    """Symbols whose every block came from data versions of this kind. With `symbol`, at most that one."""
    query = (
        select(_blocks.key)
        .join(data_versions, data_versions.c.id == _blocks.version)
        .where(valid_at(market_blocks, version), _blocks.key == symbol if symbol else true())
        .group_by(_blocks.key)
        .having(func.min(source_of(market_blocks)) == kind, func.max(source_of(market_blocks)) == kind)
    )
    return set(connection.scalars(query))


def last_days(connection: Connection, symbols: Sequence[str], version: int) -> dict[str, int]:
    """Of those that are stored."""
    return {symbol: extent.last_day for symbol, extent in read_extents(connection, symbols, version).items()}


def read_extents(connection: Connection, symbols: Sequence[str], version: int) -> dict[str, Extent]:
    """Of those that are stored."""
    found: dict[str, Extent] = {}
    for start in range(0, len(symbols), 5000):
        query = (
            select(_blocks.key, _blocks.first_date, _blocks.last_date, _blocks.total_rows)
            .where(_blocks.key.in_(symbols[start : start + 5000]), valid_at(market_blocks, version))
            .order_by(_blocks.version)
        )
        for symbol, first, last, rows in connection.execute(query):
            found[symbol] = Extent(to_day(first), to_day(last), rows)
    return found


def read_days(connection: Connection, symbols: Sequence[str], version: int) -> dict[str, DayArray]:
    """The days with any value, in no order and perhaps repeated. They open each block, so the rest is not fetched."""
    opening = func.substr(_blocks.payload, 1, _LONGEST_HEADER + 4 * _blocks.total_rows, type_=LargeBinary)
    query = select(_blocks.key, opening).where(_blocks.key.in_(symbols), valid_at(market_blocks, version))
    found: dict[str, DayArray] = {}
    for symbol, blob in connection.execute(query.execution_options(blobs=True)):
        found[symbol] = np.append(found.get(symbol, NO_DAYS.days), decode(blob, 1)["date"])
    return found


def versions_reaching(connection: Connection, symbol: str, day: int, version: int) -> list[tuple[int, str]]:
    """The versions that changed the symbol and left it with data on or after `day`, each with its kind, in order."""
    query = (
        select(_blocks.version, data_versions.c.kind)
        .join(data_versions, data_versions.c.id == _blocks.version)
        .where(_blocks.key == symbol, _blocks.version <= version, _blocks.last_date >= to_date(day))
        .order_by(_blocks.version)
    )
    return [(changed, kind) for changed, kind in connection.execute(query)]


def uploads_of(connection: Connection, symbol: str, version: int) -> tuple[int, ...]:
    """The versions that wrote the blocks from which the symbol is read."""
    query = select(_blocks.version).where(_blocks.key == symbol, valid_at(market_blocks, version))
    return tuple(connection.scalars(query.order_by(_blocks.version)))


def symbols_written_in(connection: Connection, versions: Sequence[int], column: str) -> list[str]:
    """Those that had this column then, in order."""
    rows = connection.execute(select(_blocks.key, _blocks.counts).where(_blocks.version.in_(versions)))
    return sorted({symbol for symbol, counts in rows if counts.get(column)})


def asset_rows(
    connection: Connection, version: int, after: str = "", limit: int | None = None, symbol: str | None = None
) -> list[AssetRow]:
    newest = (
        select(_blocks.key, func.max(_blocks.version).label("version"))
        .where(valid_at(market_blocks, version), _blocks.key == symbol if symbol else _blocks.key > after)
        .group_by(_blocks.key)
        .order_by(_blocks.key)
        .limit(limit)
        .subquery()
    )
    query = (
        select(_blocks.key, _blocks.first_date, _blocks.last_date, _blocks.total_rows, _blocks.counts, _blocks.version)
        .join(newest, (newest.c.key == _blocks.key) & (newest.c.version == _blocks.version))
        .order_by(_blocks.key)
    )
    return [
        AssetRow(symbol=key, first_date=first, last_date=last, rows=rows, columns=counts, data_version=changed)
        for key, first, last, rows, counts, changed in connection.execute(query)
    ]


def changes(stored: DailyTable | None, upload: DailyTable) -> Changes:
    """The cells of `upload` that are new or differ from those stored."""
    if stored is None:
        return Changes(upload, sum(_counts(upload).values()), 0)
    position = np.minimum(stored.days.searchsorted(upload.days), len(stored) - 1)
    known_day = stored.days[position] == upload.days
    columns, added, revised = {}, 0, 0
    for name, cells in upload.columns.items():
        before = np.where(known_day, stored.column(name)[position], np.nan)
        new, differs = np.isnan(before) & ~np.isnan(cells), np.abs(cells - before) > _SAME * np.abs(before)
        added, revised = added + int(new.sum()), revised + int(differs.sum())
        if (changed := new | differs).any():
            columns[name] = np.where(changed, cells, np.nan)
    rows = np.flatnonzero(~np.isnan(list(columns.values())).all(axis=0)) if columns else np.empty(0, dtype=np.int64)
    return Changes(DailyTable(upload.days[rows], {name: c[rows] for name, c in columns.items()}), added, revised)


def write_block(
    connection: Connection, symbol: str, version: int, stored: StoredAsset | None, cells: DailyTable
) -> None:
    _append(connection, symbol, version, list(stored.blocks) if stored else [], cells, None)


def write_table(
    connection: Connection,
    symbol: str,
    version: int,
    stored: StoredAsset | None,
    table: DailyTable,
    source: str | None = None,
) -> None:
    """Make the symbol read exactly as `table`. A block can only add cells, so one that holds a lost cell is retired."""
    table, blocks = table.compacted(), stored.blocks if stored else []
    kept = list(takewhile(lambda block: _is_covered(block[1], table), blocks))
    base = (StoredAsset(kept).table if kept else NO_DAYS).on(table.days)
    columns = {n: np.where(differing(c, base.column(n)), c, np.nan) for n, c in table.columns.items()}
    cells = DailyTable(table.days, columns).compacted()
    if source and len(cells):  # So that the whole has this source.
        kept, cells = [], table
    if len(kept) < len(blocks):
        retire(connection, market_blocks, symbol, version, blocks[len(kept)][0])
    if len(table):  # Even a block with no cell is needed, since the newest one names the symbol's state.
        _append(connection, symbol, version, kept, cells, source)


def _is_appended(older: DailyTable, newer: DailyTable) -> bool:
    """Whether it only adds later rows to the same columns, as a daily feed does."""
    return (
        bool(len(older) and len(newer) and older.days[-1] < newer.days[0])
        and older.columns.keys() == newer.columns.keys()
    )


def _is_covered(block: DailyTable, table: DailyTable) -> bool:
    same_rows = table.on(block.days)
    if not (block.columns.keys() <= table.columns.keys() and same_rows.holds(table.columns).all()):
        return False
    return not any((np.isnan(same_rows.columns[n]) & ~np.isnan(cells)).any() for n, cells in block.columns.items())


def _append(
    connection: Connection,
    symbol: str,
    version: int,
    kept: list[tuple[int, DailyTable]],
    cells: DailyTable,
    source: str | None,
) -> None:
    swallowed_since = None
    while kept and len(kept[-1][1]) <= 2 * len(cells):
        swallowed_since, older = kept.pop()
        cells = older.overlaid(cells)
    if swallowed_since is not None:
        retire(connection, market_blocks, symbol, version, swallowed_since)
    whole = StoredAsset([*kept, (version, cells)]).table
    # An action may be dated after the last price, and must not make the data look more recent than it is.
    days = whole.days[quoted] if (quoted := whole.holds({*COLUMNS} - {IMPLIED})).any() else whole.days
    row = {
        "key": symbol,
        "version": version,
        "first_date": to_date(days[0]),
        "last_date": to_date(days[-1]),
        "total_rows": len(whole),
        "counts": _counts(whole),
        "payload": encode({"date": cells.days.astype(np.int32), **cells.columns}),
        "source": source,
    }
    connection.execute(insert(market_blocks), row)


def _counts(table: DailyTable) -> dict[str, int]:
    names = sorted(
        table.columns, key=lambda name: STORED_COLUMNS.index(name) if name in STORED_COLUMNS else len(STORED_COLUMNS)
    )
    return {name: int(np.count_nonzero(~np.isnan(table.columns[name]))) for name in names}


def _decode_table(payload: bytes) -> DailyTable:
    arrays = decode(payload)
    return DailyTable(arrays.pop("date").astype(np.int64), arrays)
