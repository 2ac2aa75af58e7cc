"""Measuring intraday prices, and storing the measures with each asset's daily data."""

from dataclasses import asdict
from datetime import date, datetime
from functools import partial

import numpy as np
from pydantic import Field

from volcast.core.base.calendar import iso_dates
from volcast.core.base.errors import InputError, Notice
from volcast.core.data.daily import DailyTable
from volcast.ingest.common.options import IntradayOptions
from volcast.ingest.intraday.files import IntradayData, read_intraday, without_known_returns
from volcast.ingest.reading.upload import Source
from volcast.ingest.review.upload import Reviewed, compile_review, review_upload
from volcast.operations.common.schemas import Json, Schema, warning_rows
from volcast.operations.common.service import Service
from volcast.operations.data.market_data import Challenged, DryRun, Merged, data_transaction, expansion_limit
from volcast.operations.data.merging import Tables, store_tables

Matrix = list[list[float | None]]
_MOST_COVARYING = 500
_DIVIDEND = 0.03  # Bars lack dividends and the closing auction, so their returns may differ this much from daily data.


class IntradayUpload(DryRun, Challenged, IntradayOptions):
    covariance: bool = False
    """Also give the symbols' realized covariance, split into its continuous and jump parts."""
    summary_only: bool = False
    """Leave `measures` and `jumps` out of the answer. They are long for years of many symbols."""


class MeasureRow(Schema):
    """One complete day, in decimal log units."""

    symbol: str
    """In upper case."""
    date: date
    """The session's."""
    rv: float
    """Realized variance. Stored."""
    rv_negative: float
    """The semivariance of the falls. Stored."""
    rv_positive: float
    """The semivariance of the rises."""
    bpv: float
    """Bipower variation. Stored."""
    medrv: float | None
    """Median realized variance."""
    truncated_rv: float
    """`rv` without the largest returns."""
    truncated_bpv: float
    """`bpv` without the largest returns."""
    rq: float
    """Realized quarticity. Stored."""
    jump_variation: float
    """`rv` less `bpv`, and at least zero."""
    realized_kernel: float
    """The Parzen kernel on every tick."""
    jumps: int | None
    """How many returns the jump test rejects. Null until `jump_window` returns have passed."""
    overnight_return: float | None
    """From the previous session's close to the open. Stored. Null if the file lacks that close."""
    open_to_close: float
    """The session's own return."""
    return_: float | None = Field(alias="return")
    """From close to close. Stored, unless the stored data already gives the day a return."""
    intervals: int
    """How many returns the day has."""


class JumpRow(Schema):
    symbol: str
    """In upper case."""
    date: date
    """The session's."""
    end: datetime
    """When the jump's interval ended, in UTC."""
    size: float
    """The interval's log return."""
    statistic: float
    """Its size over the local volatility at that time of day."""


class IncompleteRow(Schema):
    symbol: str
    """In upper case."""
    date: date
    """The session's."""
    reason: str
    """Why the day was kept out."""


class CovarianceSplit(Schema):
    symbols: list[str]
    """The order of the rows and columns."""
    days: int
    """How many days are complete for all of them. Only those count."""
    total: Matrix
    """The mean daily realized covariance."""
    continuous: Matrix
    """`total` less `jump`."""
    jump: Matrix
    """The part from intervals in which both jumped."""
    correlation: Matrix
    """Of `total`."""
    continuous_correlation: Matrix
    """`continuous` over the total volatilities."""
    jump_correlation: Matrix
    """`jump` over the total volatilities. With `continuous_correlation` it adds up to `correlation`."""


class IntradayAnswer(Merged):
    rows: int
    """Complete days, summed over the symbols."""
    symbols: list[str]
    """Those with a complete day, sorted."""
    first_date: date | None
    """The earliest complete day. Null if there is none."""
    last_date: date | None
    """The latest complete day."""
    columns: list[str]
    """The measures that go into the daily data."""
    measures: list[MeasureRow] | None
    """In order of symbol and date. Null with `summary_only`."""
    jumps: list[JumpRow] | None
    """What the Lee-Mykland test found. Null with `summary_only`."""
    incomplete_days: list[IncompleteRow]
    """Days that got no measures."""
    covariance: CovarianceSplit | None
    """Null unless asked for."""


MEASURE_COLUMNS = tuple(field.alias or name for name, field in MeasureRow.model_fields.items())


def upload_intraday(
    service: Service, content: Source, options: IntradayUpload, default_symbol: str | None = None
) -> Json:
    data = read_intraday(content, options, default_symbol, expansion_limit(service))
    covariance = _covariance(data) if options.covariance else None  # It may be refused, so it comes before storing.
    review = partial(_review, calendar=data.understood["calendar"])
    compile_review()
    with data_transaction(service, options.dry_run) as connection:
        answer = store_tables(connection, data.tables, "intraday", review, options.dry_run, allow_gap=options.allow_gap)
    del answer["skipped"]
    symbols = answer["symbols"]
    told = "off_calendar" if any(notice.code == "off_calendar" for notice in data.warnings) else None
    audited = [notice for notice in answer["warnings"] if notice.code != told]
    jumps = ({"symbol": symbol, **asdict(jump)} for symbol in symbols for jump in data.measures[symbol].found_jumps)
    measures = (row for symbol in symbols for row in _measure_rows(symbol, data.measures[symbol].table))
    return answer | {
        "understood": data.understood,
        "warnings": warning_rows(data.warnings + audited),
        "incomplete_days": list(map(asdict, data.incomplete)),
        "covariance": covariance,
        "jumps": None if options.summary_only else list(jumps),
        "measures": None if options.summary_only else list(measures),
    }


def _review(measured: Tables, stored: Tables, calendar: str | None) -> Reviewed:
    kept = {symbol: without_known_returns(table, stored.get(symbol)) for symbol, table in measured.items()}
    reviewed = review_upload(kept, stored, calendar)
    for symbol, known in stored.items():
        days, new, old = np.intersect1d(measured[symbol].days, known.days, assume_unique=True, return_indices=True)
        if len(apart := days[np.abs(measured[symbol].column("return")[new] - known.log_returns()[old]) > _DIVIDEND]):
            detail = (
                f"{symbol}: the bars' return is far from the stored one on {len(apart)} days, first on "
                f"{iso_dates(apart[:1])[0]}. The stored one is used. Check that both are of one asset."
            )
            reviewed.found.append((symbol, Notice("return_disagrees", detail)))
    return reviewed


def _measure_rows(symbol: str, table: DailyTable) -> list[Json]:
    columns: list[list[object]] = [[symbol] * len(table), [*iso_dates(table.days)]]
    for name in MEASURE_COLUMNS[2:]:
        kind = int if name in ("jumps", "intervals") else float
        columns.append([kind(cell) if cell == cell else None for cell in table.columns[name].tolist()])
    return [dict(zip(MEASURE_COLUMNS, row, strict=True)) for row in zip(*columns, strict=True)]


def _covariance(data: IntradayData) -> Json:
    symbols = sorted(data.tables)
    if not 2 <= len(symbols) <= _MOST_COVARYING:
        detail = f"`covariance` takes from 2 to {_MOST_COVARYING} symbols with complete days, not {len(symbols)}."
        raise InputError("invalid_option", detail)
    split, days = data.covariance(symbols), len(data.shared_days(symbols))
    means = {name: getattr(split, name) / days for name in ("total", "continuous", "jump")}
    scaled = {name: getattr(split, name) for name in ("correlation", "continuous_correlation", "jump_correlation")}
    return {"symbols": symbols, "days": days, **means, **scaled}
