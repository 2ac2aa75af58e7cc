"""Looking at stored assets, and deleting them."""

from dataclasses import asdict
from datetime import date

from pydantic import Field
from sqlalchemy import Connection

from volcast.core.calendar import iso_dates, to_day
from volcast.core.daily import STORED_COLUMNS, DailyTable
from volcast.core.errors import InputError, NotFoundError
from volcast.ingest.audit import audit_table
from volcast.ingest.exchanges import DEFAULT_CALENDAR, audit_calendar
from volcast.operations.schemas import Json, Page, Paging, Schema, invalid_cursor, page
from volcast.operations.service import Service
from volcast.store import market
from volcast.store.database import DATA_LOCK
from volcast.store.tables import market_blocks
from volcast.store.versions import latest_version, new_version, retire


class AssetRow(Schema):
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


class FindingRow(Schema):
    code: str
    """Stable, for programs."""
    detail: str
    """What looks wrong, for people."""
    count: int
    """On how many days."""
    dates: list[date]
    """The first hundred of them."""


class AssetAnswer(AssetRow):
    findings: list[FindingRow]
    """What the audit flags in its data as it stands. Nothing has been repaired."""


class AssetPage(Page):
    assets: list[AssetRow]
    """In order of symbol."""


class DataQuery(Paging):
    limit: int = Field(20_000, ge=1, le=100_000)
    """The most rows on a page."""
    start: date | None = None
    """The first date wanted."""
    end: date | None = None
    """The last date wanted."""
    data_version: int | None = Field(None, ge=0)
    """Read the data as it stood at this version. By default the latest."""


class DataPage(Page):
    symbol: str
    """In upper case."""
    columns: list[str]
    """Those that the asset has."""
    rows: list[Json]
    """A `date` and the columns. Returns are decimal and in logs, whatever was uploaded. Null is missing."""
    data_version: int
    """The version that was read."""


def list_assets(service: Service, paging: Paging) -> Json:
    with service.database.read() as connection:
        found = market.coverages(connection, latest_version(connection), paging.cursor, paging.limit + 1)
    return page("assets", [asdict(coverage) for coverage in found], paging.limit, lambda row: str(row["symbol"]))


def describe_asset(service: Service, symbol: str, calendar: str = DEFAULT_CALENDAR) -> Json:
    with service.database.read() as connection:
        version = latest_version(connection)
        coverage, table = _coverage(connection, symbol, version), _table(connection, symbol, version)
    return {**asdict(coverage), "findings": list(map(asdict, audit_table(table, audit_calendar(calendar))))}


def asset_data(service: Service, symbol: str, query: DataQuery) -> Json:
    with service.database.read() as connection:
        version = latest_version(connection)
        if query.data_version is not None:
            if query.data_version > version:
                raise InputError("unknown_version", f"`data_version`: the latest is {version}.")
            version = query.data_version
        table = _table(connection, symbol, version)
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
    answer = page("rows", rows, query.limit, lambda row: str(row["date"]))
    return {"symbol": symbol, "columns": names, **answer, "data_version": version}


def delete_asset(service: Service, symbol: str) -> Json:
    with service.database.write(DATA_LOCK) as connection:
        _coverage(connection, symbol, latest_version(connection))
        version = new_version(connection, "deletion")
        retire(connection, market_blocks, symbol, version)
    return {"deleted": symbol, "data_version": version}


def _coverage(connection: Connection, symbol: str, version: int) -> market.Coverage:
    for coverage in market.coverages(connection, version, symbol=symbol):
        return coverage
    raise _unknown(symbol)


def _table(connection: Connection, symbol: str, version: int) -> DailyTable:
    for _, asset in list(market.read_assets(connection, [symbol], version)):
        return asset.table
    raise _unknown(symbol)


def _unknown(symbol: str) -> NotFoundError:
    return NotFoundError("unknown_ticker", f"{symbol} has no stored data. GET /v1/assets lists the symbols that do.")
