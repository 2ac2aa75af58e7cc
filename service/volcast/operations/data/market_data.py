"""Storing daily market data."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from datetime import date
from functools import partial

from pydantic import Field
from sqlalchemy import Connection

from volcast.ingest.common.exchanges import DEFAULT_CALENDAR, audit_calendar
from volcast.ingest.common.options import MarketDataOptions
from volcast.ingest.market.files import read_market_data
from volcast.ingest.reading.upload import Source
from volcast.ingest.review.restatement import Mode
from volcast.ingest.review.upload import compile_review, review_upload
from volcast.operations.common.schemas import Json, Schema, WarningRow, warning_rows
from volcast.operations.common.service import MEGABYTE, Service
from volcast.operations.data.merging import DEMO as DEMO
from volcast.operations.data.merging import Tables as Tables
from volcast.operations.data.merging import store_tables as store_tables
from volcast.store.database import DATA_LOCK


class DryRun(Schema):
    """Mixed into the options of each upload."""

    dry_run: bool = False
    """Read, check and answer as usual, but store nothing."""


class Audited(Schema):
    calendar: str = Field(DEFAULT_CALENDAR, max_length=40)
    """The exchange whose trading days the audit expects, such as `XLON` or `24/7`; `none` to look for no gaps."""


class Challenged(Schema):
    allow_gap: bool = False
    """Store rows that are dated weeks after their asset's and its universe's last day. They are refused otherwise."""


class MarketDataUpload(DryRun, Audited, Challenged, MarketDataOptions):
    mode: Mode | None = None
    """What a changed price means. `correct`: these cells alone change. `restate`: the stored history moves to this
    upload's adjustment base. Unset, the evidence decides, and an upload that fits both is refused."""


class SkippedRow(Schema):
    code: str
    """Stable, for programs."""
    detail: str
    """Why it could not be stored, for people."""
    symbol: str | None
    """Whose it is, where that is known."""
    date: str | None
    """Its day, where it has one."""
    row: int | None
    """Its row in the file, where it has one."""
    column: str | None
    """Its column, if it is one cell."""
    option: str | None
    """The option that mends it."""
    count: int
    """Above 1 on an entry that stands for the unlisted rest of its kind."""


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
    """Rows read, less those skipped."""
    symbols: list[str]
    """Their symbols, sorted."""
    first_date: date
    """The earliest of their dates."""
    last_date: date
    """The latest of their dates."""
    columns: list[str]
    """The data columns that held a value."""
    skipped: list[SkippedRow]
    """With `on_error=skip`: the cells, rows and symbols that were left out."""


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
    review = partial(review_upload, calendar=audit_calendar(options.calendar), mode=options.mode)
    data = read_market_data(content, options, default_symbol, expansion_limit(service))
    compile_review()
    with data_transaction(service, options.dry_run) as connection:
        answer = store_tables(
            connection,
            data.tables,
            "market_data",
            review,
            options.dry_run,
            skip=options.on_error == "skip",
            allow_gap=options.allow_gap,
        )
    if not options.dry_run:
        with service.database.read() as connection:  # The next request is likely to want them.
            service.load_assets(connection, answer["symbols"], answer["data_version"])
    told = {notice.code for notice in data.warnings} & {"rv_mismatch"}  # The audit finds it again.
    return answer | {
        "understood": data.understood,
        "warnings": warning_rows(data.warnings + [each for each in answer["warnings"] if each.code not in told]),
        "skipped": [*map(asdict, data.skipped), *answer["skipped"]],
    }
