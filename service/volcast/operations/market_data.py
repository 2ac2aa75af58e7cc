"""Storing daily market data."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from functools import partial

from pydantic import Field
from sqlalchemy import Connection

from volcast.core.calendar import to_date
from volcast.core.daily import DailyTable
from volcast.core.errors import Notice
from volcast.ingest.exchanges import DEFAULT_CALENDAR, audit_calendar
from volcast.ingest.market_data import read_market_data
from volcast.ingest.notices import aggregate
from volcast.ingest.options import MarketDataOptions
from volcast.ingest.reading.upload import Source
from volcast.ingest.review import Reviewed, review_upload
from volcast.operations.schemas import Json, Schema, WarningRow, listed, warning_rows
from volcast.operations.service import MEGABYTE, Service
from volcast.store import market
from volcast.store.database import DATA_LOCK
from volcast.store.tables import market_blocks
from volcast.store.versions import latest_version, new_version, retire

Tables = Mapping[str, DailyTable]
Review = Callable[[Tables, Tables], Reviewed]
"""From some uploaded tables and the stored ones: what to write, and what to say of it."""

DEMO = "demo"
_SYMBOLS_AT_ONCE = 50


class DryRun(Schema):
    """Mixed into the options of each upload."""

    dry_run: bool = False
    """Read, check and answer as usual, but store nothing."""


class Audited(Schema):
    calendar: str = Field(DEFAULT_CALENDAR, max_length=40)
    """The exchange whose trading days the audit expects, such as `XLON` or `24/7`; `none` to look for no gaps."""


class MarketDataUpload(DryRun, Audited, MarketDataOptions):
    pass


class Merged(Schema):
    cells_added: int
    """Values for which nothing was stored."""
    cells_revised: int
    """Values that differ from those stored. The old ones stay readable at the earlier data version."""
    data_version: int
    """The store's version after the upload. Unchanged if nothing was added or revised."""
    dry_run: bool
    """If true, nothing was stored, and the counts say what would have been."""
    understood: Json
    """How the file was read."""
    warnings: list[WarningRow]
    """What looks wrong but was stored as given, and any stored prices that moved to a new adjustment base."""


class UploadAnswer(Merged):
    rows: int
    """Rows read."""
    symbols: list[str]
    """Their symbols, sorted."""
    first_date: date
    """The earliest of their dates."""
    last_date: date
    """The latest of their dates."""
    columns: list[str]
    """The data columns that held a value."""


@contextmanager
def data_transaction(service: Service, dry_run: bool) -> Iterator[Connection]:
    """A dry run takes no lock, and so holds nobody up."""
    with service.database.read() if dry_run else service.database.write(DATA_LOCK) as connection:
        yield connection


def expansion_limit(service: Service) -> int:
    return service.settings.max_expanded_mb * MEGABYTE


def upload_market_data(
    service: Service, content: Source, options: MarketDataUpload, default_symbol: str | None = None
) -> Json:
    review = partial(review_upload, calendar=audit_calendar(options.calendar))
    data = read_market_data(content, options, default_symbol, expansion_limit(service))
    with data_transaction(service, options.dry_run) as connection:
        answer = store_tables(connection, data.tables, "market_data", review, options.dry_run)
    if not options.dry_run:
        with service.database.read() as connection:  # The next request is likely to want them.
            service.load_assets(connection, answer["symbols"], answer["data_version"])
    return {**answer, "understood": data.understood, "warnings": warning_rows(data.warnings + answer["warnings"])}


def store_tables(
    connection: Connection, tables: Tables, kind: str, review: Review | None = None, dry_run: bool = False
) -> Json:
    """Merge the tables into the store, as one data version or none. Call under `DATA_LOCK`, unless it is a dry run."""
    before = version = latest_version(connection)
    symbols = sorted(tables)
    # The demo's prices have their own adjustment base, and must not mix into anybody's real data.
    demo = market.symbols_from(connection, DEMO, before).intersection(symbols)
    added = revised = 0
    found: list[tuple[str, Notice]] = []
    for start in range(0, len(symbols), _SYMBOLS_AT_ONCE):
        some = {symbol: tables[symbol] for symbol in symbols[start : start + _SYMBOLS_AT_ONCE]}
        assets = dict(market.read_assets(connection, [symbol for symbol in some if symbol not in demo], before))
        stored = {symbol: asset.table for symbol, asset in assets.items()}
        reviewed = review(some, stored) if review else Reviewed(some, [])
        found += reviewed.found
        for symbol, table in reviewed.tables.items():
            changes = market.changes(stored.get(symbol), table)
            added, revised = added + changes.added, revised + changes.revised
            if dry_run or not len(changes.cells):
                continue
            if version == before:
                version = new_version(connection, kind)
            if symbol in demo:
                retire(connection, market_blocks, symbol, version)
            market.write_block(connection, symbol, version, assets.get(symbol), changes.cells)
    replaced = Notice("demo_replaced", f"The demo's data for {listed(sorted(demo))} makes way for this upload.")
    return {
        "rows": sum(map(len, tables.values())),
        "symbols": symbols,
        "first_date": min((to_date(table.days[0]) for table in tables.values()), default=None),
        "last_date": max((to_date(table.days[-1]) for table in tables.values()), default=None),
        "columns": list(dict.fromkeys(name for table in tables.values() for name in table.columns)),
        "cells_added": added,
        "cells_revised": revised,
        "data_version": version,
        "dry_run": dry_run,
        "warnings": aggregate(found) + ([replaced] if demo else []),
    }
