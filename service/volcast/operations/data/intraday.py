"""Measuring intraday prices, and storing the measures with each asset's daily data."""

from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field
from typing_extensions import TypedDict

from volcast.core.base.answers import Answer, IsoDate, rows_of
from volcast.core.base.calendar import iso_dates
from volcast.core.base.errors import InputError, Notice
from volcast.core.data.daily import DailyTable
from volcast.ingest.common.options import IntradayOptions
from volcast.ingest.intraday.daily_measures import IncompleteRow, JumpRow
from volcast.ingest.intraday.files import IntradayData, read_intraday, without_known_returns
from volcast.ingest.reading.upload import Source
from volcast.ingest.review.upload import Reviewed, compile_review, review_upload
from volcast.operations.common.service import Service
from volcast.operations.data.market_data import Challenged, DryRun, Merged, data_transaction, expansion_limit, merged
from volcast.operations.data.merging import Tables, store_tables

Matrix = list[list[float | None]]
_MOST_COVARYING = 500
_DIVIDEND = 0.03  # Bars lack dividends and the closing auction, so their returns may differ this much from daily data.


class IntradayUpload(DryRun, Challenged, IntradayOptions):
    covariance: bool = False
    """Also give the symbols' realized covariance, split into its continuous and jump parts."""
    summary_only: bool = False
    """Leave `measures` and `jumps` out of the answer. They are long for years of many symbols."""


_CLOSE_TO_CLOSE = "From close to close. Stored, unless the stored data already gives the day a return."
_Return = TypedDict("_Return", {"return": Annotated[float | None, Field(description=_CLOSE_TO_CLOSE)]})


class MeasureRow(Answer, _Return):
    """One complete day, in decimal log units."""

    symbol: str
    """In upper case."""
    date: IsoDate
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
    intervals: int
    """How many returns the day has."""


class CovarianceSplit(Answer):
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
    first_date: date | None
    """The earliest complete day. Null if there is none."""
    last_date: date | None
    """The latest complete day."""
    measures: list[MeasureRow] | None
    """In order of symbol and date. Null with `summary_only`."""
    jumps: list[JumpRow] | None
    """What the Lee-Mykland test found. Null with `summary_only`."""
    incomplete_days: list[IncompleteRow]
    """Days that got no measures."""
    covariance: CovarianceSplit | None
    """Null unless asked for."""


MEASURE_COLUMNS = (*list(MeasureRow.__annotations__)[1:-1], "return", "intervals")


def upload_intraday(
    service: Service, content: Source, options: IntradayUpload, default_symbol: str | None = None
) -> IntradayAnswer:
    data = read_intraday(content, options, default_symbol, expansion_limit(service))
    covariance = _covariance(data) if options.covariance else None  # It may be refused, so it comes before storing.
    review = partial(_review, calendar=data.understood["calendar"])
    compile_review()
    with data_transaction(service, options.dry_run) as connection:
        merge = store_tables(connection, data.tables, "intraday", review, options.dry_run, allow_gap=options.allow_gap)
    told = "off_calendar" if any(notice.code == "off_calendar" for notice in data.warnings) else None
    notices = data.warnings + [notice for notice in merge.warnings if notice.code != told]
    jumps = (jump for symbol in merge.taken for jump in data.measures[symbol].found_jumps)
    measures = (row for symbol in merge.taken for row in _measure_rows(symbol, data.measures[symbol].table))
    return IntradayAnswer(
        **merged(merge, options.dry_run, data.understood, notices),
        first_date=merge.span[0] if merge.taken else None,
        last_date=merge.span[1] if merge.taken else None,
        incomplete_days=data.incomplete,
        covariance=covariance,
        jumps=None if options.summary_only else list(jumps),
        measures=None if options.summary_only else list(measures),
    )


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


def _measure_rows(symbol: str, table: DailyTable) -> list[MeasureRow]:
    columns: dict[str, Sequence[object]] = {"symbol": [symbol] * len(table), "date": iso_dates(table.days)}
    for name in MEASURE_COLUMNS[2:]:
        kind = int if name in ("jumps", "intervals") else float
        columns[name] = [kind(cell) if cell == cell else None for cell in table.columns[name].tolist()]
    return rows_of(MeasureRow, columns)


def _covariance(data: IntradayData) -> CovarianceSplit:
    symbols = sorted(data.tables)
    if not 2 <= len(symbols) <= _MOST_COVARYING:
        detail = f"`covariance` takes from 2 to {_MOST_COVARYING} symbols with complete days, not {len(symbols)}."
        raise InputError("invalid_option", detail)
    split, days = data.covariance(symbols), len(data.shared_days(symbols))
    return CovarianceSplit(
        symbols=symbols,
        days=days,
        total=(split.total / days).tolist(),
        continuous=(split.continuous / days).tolist(),
        jump=(split.jump / days).tolist(),
        correlation=split.correlation.tolist(),
        continuous_correlation=split.continuous_correlation.tolist(),
        jump_correlation=split.jump_correlation.tolist(),
    )
