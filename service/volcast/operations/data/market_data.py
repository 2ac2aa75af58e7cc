"""Storing daily market data."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from datetime import date
from functools import partial
from typing import cast

from pydantic import Field
from sqlalchemy import Connection

from volcast.core.base.answers import Answer
from volcast.core.base.errors import Notice
from volcast.ingest.common.exchanges import DEFAULT_CALENDAR, audit_calendar
from volcast.ingest.common.options import MarketDataOptions
from volcast.ingest.market.files import MarketData, read_market_data
from volcast.ingest.reading.upload import Source
from volcast.ingest.review.restatement import Mode
from volcast.ingest.review.upload import compile_review, review_upload
from volcast.operations.common.doubts import keep_doubts
from volcast.operations.common.schemas import Json, Schema, WarningRow, warning_rows
from volcast.operations.common.service import MEGABYTE, Service
from volcast.operations.data.merging import Merge, store_tables
from volcast.store.database import DATA_LOCK
from volcast.store.doubts import UPLOAD
from volcast.store.versions import latest_version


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


class SkippedRow(Answer):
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


class Merged(Answer):
    rows: int
    """Daily rows, summed over the symbols, less those skipped."""
    symbols: list[str]
    """Their symbols, sorted."""
    columns: list[str]
    """The data columns that held a value."""
    cells_added: int
    """Values for which nothing was stored."""
    cells_revised: int
    """Values that differ from those stored. The old ones stay readable at the earlier data version."""
    data_version: int
    """The store's version after the upload. Unchanged if nothing was added or revised, and no warning settled."""
    dry_run: bool
    """If true, nothing was stored, and the counts say what would have been."""
    understood: Json
    """How the file was read."""
    warnings: list[WarningRow]
    """What looks wrong but was stored as given, and any stored prices that moved to a new adjustment base."""


class UploadAnswer(Merged):
    first_date: date
    """The earliest date of the rows."""
    last_date: date
    """The latest."""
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
) -> UploadAnswer:
    calendar = audit_calendar(options.calendar)
    data = read_market_data(content, options, default_symbol, expansion_limit(service))
    review = partial(review_upload, calendar=calendar, mode=options.mode, unit_doubts=data.unit_doubts)
    compile_review()
    with data_transaction(service, options.dry_run) as connection:
        before = latest_version(connection)
        merge = store_tables(
            connection,
            data.tables,
            UPLOAD,
            review,
            options.dry_run,
            skip=options.on_error == "skip",
            allow_gap=options.allow_gap,
            keep=service.keep_asset,
        )
        if not options.dry_run:
            version = keep_doubts(connection, merge.taken, data.doubts, before, merge.data_version)
            merge = replace(merge, data_version=version)
    told = {notice.code for notice in data.warnings} & {"rv_mismatch"}  # The audit finds it again.
    notices = [each for each in data.warnings if each.code != "unlikely_units"] + _doubts_of_the_file(data, merge)
    notices += data.conventions + [each for each in merge.warnings if each.code not in told]
    return UploadAnswer(
        **merged(merge, options.dry_run, data.understood, notices),
        first_date=merge.span[0],
        last_date=merge.span[1],
        skipped=[cast(SkippedRow, asdict(fault)) for fault in (*data.skipped, *merge.skipped)],
    )


def _doubts_of_the_file(data: MarketData, merge: Merge) -> list[Notice]:
    """The review has judged the units of each symbol. Those of the whole are in doubt only if it had none to judge."""
    by_symbol = any(symbol in merge.taken for symbol in data.unit_doubts)
    said = any(notice.code == "unlikely_units" for notice in merge.warnings)
    return [] if by_symbol or said else [notice for notice in data.warnings if notice.code == "unlikely_units"]


def merged(merge: Merge, dry_run: bool, understood: Json, notices: list[Notice]) -> Merged:
    return Merged(
        rows=sum(map(len, merge.taken.values())),
        symbols=list(merge.taken),
        columns=list(dict.fromkeys(name for table in merge.taken.values() for name in table.columns)),
        cells_added=merge.cells_added,
        cells_revised=merge.cells_revised,
        data_version=merge.data_version,
        dry_run=dry_run,
        understood=understood,
        warnings=warning_rows(notices),
    )
