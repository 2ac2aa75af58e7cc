"""Looking at stored assets, and deleting them."""

from datetime import date
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from sqlalchemy import Connection

from volcast.core.base.answers import Answer
from volcast.core.base.calendar import iso_dates, to_day
from volcast.core.base.errors import InputError, NotFoundError, Notice
from volcast.core.data.daily import ACTION_COLUMNS, STORED_COLUMNS
from volcast.ingest.common.exchanges import DEFAULT_CALENDAR, audit_calendar
from volcast.ingest.review.audit import FindingRow, audit_table
from volcast.operations.common.schemas import (
    Deleted,
    Json,
    Page,
    Paging,
    WarningRow,
    invalid_cursor,
    listed,
    paged,
    warning_rows,
)
from volcast.operations.common.service import Service
from volcast.operations.common.versioning import Pinned, PinnedPaging, Reason
from volcast.operations.data.market_data import DryRun, data_transaction
from volcast.operations.data.merging import demo_source
from volcast.store import market
from volcast.store.database import DATA_LOCK
from volcast.store.market import AssetRow
from volcast.store.tables import market_blocks
from volcast.store.tickers import successors
from volcast.store.versions import latest_version, new_version, pinned_version, retire

_RANGE = {"start", "end"}


class AssetAnswer(AssetRow):
    findings: list[FindingRow]
    """What the audit flags in its data as it stands. Nothing has been repaired."""


class AssetPage(Page):
    assets: list[AssetRow]
    """In order of symbol."""


class DataQuery(Pinned, Paging):
    limit: int = Field(20_000, ge=1, le=100_000)
    """The most rows on a page."""
    start: date | None = None
    """The first date wanted."""
    end: date | None = None
    """The last date wanted."""


class DayRange(DryRun):
    start: date | None = Field(None, examples=["2024-01-03"])
    """The first day to remove. By default, from the beginning."""
    end: date | None = None
    """The last day to remove. By default, to the end."""
    reason: Reason = None
    """Why, for the record of changes."""

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if not (self.start or self.end):
            detail = "Give `start`, `end` or both. To remove every day, DELETE /v1/assets/{symbol}."
            raise InputError("invalid_request", detail)
        if self.start and self.end and self.end < self.start:
            raise InputError("invalid_request", "`end` is before `start`.")
        return self


class DeletedDays(Answer):
    symbol: str
    """In upper case."""
    rows_deleted: int
    """The days that were removed, each with every value and action on it."""
    data_version: int
    """The store's version after the change. Unchanged if no day was removed."""
    dry_run: bool
    """If true, nothing was removed, and the count says what would have been."""
    warnings: list[WarningRow]
    """What to know of the days that are left."""


class DataPage(Page):
    symbol: str
    """In upper case."""
    columns: list[str]
    """Those that the asset has."""
    rows: list[Json]
    """A `date` and the columns. Returns are decimal and in logs, whatever was uploaded. Null is missing."""
    data_version: int
    """The version that was read."""


def list_assets(service: Service, query: PinnedPaging) -> AssetPage:
    with service.database.read() as connection:
        version = pinned_version(connection, query.data_version)
        found = market.asset_rows(connection, version, query.cursor, query.limit + 1)
    rows, cursor = paged(found, query.limit, lambda row: row["symbol"])
    return {"assets": rows, "next_cursor": cursor}


def describe_asset(
    service: Service, symbol: str, calendar: str = DEFAULT_CALENDAR, data_version: int | None = None
) -> AssetAnswer:
    with service.database.read() as connection:
        version = pinned_version(connection, data_version)
        table = find_asset(connection, symbol, version).table
        (row,) = market.asset_rows(connection, version, symbol=symbol)
    return {**row, "findings": audit_table(table, audit_calendar(calendar))}


def asset_data(service: Service, symbol: str, query: DataQuery) -> DataPage:
    with service.database.read() as connection:
        version = pinned_version(connection, query.data_version)
        table = find_asset(connection, symbol, version).table
    try:
        after = [to_day(date.fromisoformat(query.cursor)) + 1] if query.cursor else []
    except ValueError:
        raise invalid_cursor() from None
    first = max(after + ([to_day(query.start)] if query.start else []), default=None)
    table = table.between(first, to_day(query.end) if query.end else None)
    names = [name for name in STORED_COLUMNS if name in table.columns]
    cells = [iso_dates(table.days[: query.limit + 1]), *(table.columns[n][: query.limit + 1].tolist() for n in names)]
    rows = [
        {name: cell if cell == cell else None for name, cell in zip(("date", *names), row, strict=True)}
        for row in zip(*cells, strict=True)
    ]
    rows, cursor = paged(rows, query.limit, lambda row: str(row["date"]))
    return {"symbol": symbol, "columns": names, "rows": rows, "next_cursor": cursor, "data_version": version}


def delete_asset(service: Service, symbol: str) -> Deleted:
    with service.database.write(DATA_LOCK) as connection:
        find_asset(connection, symbol, latest_version(connection))
        version = new_version(connection, "deletion")
        retire(connection, market_blocks, symbol, version)
    return {"deleted": symbol, "data_version": version}


def delete_days(service: Service, symbol: str, days: DayRange) -> DeletedDays:
    first, last = (to_day(end) if end else None for end in (days.start, days.end))
    with data_transaction(service, days.dry_run) as connection:
        version = latest_version(connection)
        asset = find_asset(connection, symbol, version)
        table = asset.table
        gone = table.between(first, last)
        left = table.take(~np.isin(table.days, gone.days))
        if len(gone) and not days.dry_run:
            source = demo_source(connection, symbol, version)
            version = new_version(connection, "deletion", days.reason, days.model_dump(mode="json", include=_RANGE))
            market.write_table(connection, symbol, version, asset, left, source)
    notices = [] if len(gone) else [Notice("nothing_deleted", f"{symbol} has no row on those days.")]
    if actions := iso_dates(gone.days[gone.holds(ACTION_COLUMNS)]):
        detail = f"The actions of {symbol} on {listed(actions)} went with their days. Record again any that still hold."
        notices.append(Notice("action_lapsed", detail))
    warnings = warning_rows(notices)
    return DeletedDays(
        symbol=symbol, rows_deleted=len(gone), data_version=version, dry_run=days.dry_run, warnings=warnings
    )


def find_asset(connection: Connection, symbol: str, version: int) -> market.StoredAsset:
    if asset := market.read_asset(connection, symbol, version):
        return asset
    if change := successors(connection, [symbol], version).get(symbol):
        detail = f"{symbol} changed its ticker on {change.date}, and its data is stored as {change.new}."
        raise NotFoundError("unknown_ticker", detail, new_symbol=change.new)
    raise NotFoundError("unknown_ticker", f"{symbol} has no stored data. GET /v1/assets lists the symbols that do.")
