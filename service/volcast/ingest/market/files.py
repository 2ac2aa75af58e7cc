"""A file of daily rows as one table for each symbol."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import InputError, Notice
from volcast.core.data.daily import RETURN_COLUMNS, STORED_COLUMNS, VARIANCE_COLUMNS, DailyTable
from volcast.ingest.common.faults import Fault, Faults
from volcast.ingest.common.notices import aggregate
from volcast.ingest.common.options import MarketDataOptions, ReturnType
from volcast.ingest.market.conventions import SUNDAY, blank_conventions, table_conventions
from volcast.ingest.market.doubts import Doubts, find_doubts
from volcast.ingest.market.entries import FileEntries
from volcast.ingest.market.layout import Fields, Layout, RowSelection, find_layout, split_rows
from volcast.ingest.market.naming import group_by_symbol
from volcast.ingest.market.series import clean_series
from volcast.ingest.market.units import FEW_MISJUDGED, judge_units
from volcast.ingest.market.vendor_columns import read_values, settled_return_type, with_delisting, with_helpers
from volcast.ingest.reading.archives import MAX_EXPANDED_BYTES
from volcast.ingest.reading.blocks import split_blocks, with_shared_order
from volcast.ingest.reading.centuries import settle_together
from volcast.ingest.reading.sheet import Sheet
from volcast.ingest.reading.stamps import BLANK, Stamps, read_stamps
from volcast.ingest.reading.upload import Source, Upload

_JUDGED = (*RETURN_COLUMNS, *VARIANCE_COLUMNS)
_SPENT = pa.chunked_array([], pa.string())


@dataclass(frozen=True)
class MarketData:
    tables: dict[str, DailyTable]
    understood: dict[str, Any]
    warnings: list[Notice]
    skipped: list[Fault]
    """What `on_error=skip` left out."""
    conventions: list[Notice]
    """Where the file is sound as it stands, but may have been written to mean something else."""
    unit_doubts: dict[str, Notice]
    """What `warnings` sums up as `unlikely_units`, by symbol, since a stored history may settle it."""
    doubts: dict[str, Doubts]
    """By symbol: the warnings that forecasts are to repeat."""


@dataclass(frozen=True)
class _Part:
    """One symbol's rows in one sheet, in the caller's units."""

    sheet: Sheet
    rows: RowSelection
    days: DayArray
    columns: dict[str, FloatArray]
    return_type: ReturnType
    timed: bool
    notices: list[Notice]
    """They do not name the symbol, which may be settled only later."""


_Named = tuple[str | None, Sheet, _Part]


def read_market_data(
    content: Source, options: MarketDataOptions, default_symbol: str | None = None, max_bytes: int = MAX_EXPANDED_BYTES
) -> MarketData:
    """Every symbol's table, or one error that lists all that is wrong. Nothing is half read unless the caller asks."""
    faults = Faults()
    upload = Upload(content, options, max_bytes, faults=faults)
    try:
        parts = [found for sheet in upload.sheets() for found in _attempt_sheet(upload, sheet, options, faults)]
        groups, warnings = _grouped(parts, options, default_symbol, faults)
        blanks = blank_conventions(written := _written_returns(groups))
        tables, found = _clean_all(groups, options, faults)
    except InputError as error:
        if error.code == "invalid_option":
            raise
        faults.add(Fault.of(error), skippable=False)
        raise faults.refusal(offer_skipping=options.on_error != "skip") from None
    if faults and not (options.on_error == "skip" and faults.can_be_skipped and tables):
        raise faults.refusal(offer_skipping=options.on_error != "skip" and bool(tables or not faults.can_be_skipped))
    if not tables:
        raise InputError("no_data", "Every value in the file is missing. Check the columns, and `missing`.")
    understood = upload.understood | {
        "units": options.units or "decimal",
        "return_type": parts[0][2].return_type,
        "symbol_count": len(tables),
        "first_date": to_date(min(table.days[0] for table in tables.values())).isoformat(),
        "last_date": to_date(max(table.days[-1] for table in tables.values())).isoformat(),
    }
    warnings = upload.warnings + warnings + aggregate(found) + ([faults.notice()] if faults else [])
    says_log = any(re.search(r"log.?ret", header, re.IGNORECASE) for header in understood.get("columns", ()))
    stated = understood["return_type"] == "simple" or "return_type" in options.model_fields_set or says_log
    told = {notice.code for notice in warnings}
    conventions = [
        each for each in blanks + table_conventions(tables, (), () if stated else tables) if each.code not in told
    ]
    doubts = {symbol: notice for symbol, notice in found if notice.code == "unlikely_units"}
    lasting = find_doubts(tables, written, stated, {symbol for symbol, own in found if own.code == "unlikely_returns"})
    return MarketData(tables, understood, warnings, faults.entries(), conventions, doubts, lasting)


def _attempt_sheet(upload: Upload, sheet: Sheet, options: MarketDataOptions, faults: Faults) -> list[_Named]:
    """One table's fault does not keep the others of an archive or a workbook from being read."""
    try:
        blocks = split_blocks(sheet, options)
        options = with_shared_order(blocks, options)
        parts = [(symbol, sheet, part) for block in blocks for symbol, part in _read_sheet(block, options, faults)]
    except InputError as error:
        if error.code == "invalid_option" or not sheet.name:
            raise
        faults.add(Fault.of(upload.with_choices(error)), True, error.detail)
        return []
    if not any(block is sheet for block in blocks):
        sheet.columns = []
    return parts


def _read_sheet(sheet: Sheet, options: MarketDataOptions, faults: Faults) -> Iterator[tuple[str | None, _Part]]:
    try:
        layout, known = find_layout(sheet, options, options.field), True
    except InputError as error:
        if error.code != "missing_field" or sheet.name:
            raise
        faults.add(Fault.of(error), skippable=False)
        layout, known = find_layout(sheet, options, "close"), False  # Its dates and numbers can still be checked.
    sheet.symbol_column = layout.symbol
    sheet.owners = {at: ticker for ticker, fields in layout.groups.items() if ticker for at in fields.values()}
    stamps, values = _read_days(sheet, layout, options), read_values(sheet, layout, options)
    timed = layout.time is not None or (stamps.clock is not None and bool(stamps.clock.any()))
    series = list(_dated_rows(sheet, layout, stamps)) if known else []
    settled = _in_their_centuries(sheet, stamps, [rows for *_, rows in series])
    for (symbol, fields, rows), days in zip(series, settled, strict=True):
        columns = {name: values.by_column[column][rows] for name, column in fields.items()}
        return_type, notices = settled_return_type(days, columns, values, options)
        if helpers := {name: values.by_column[column][rows] for name, column in layout.helpers.items()}:
            columns, found = with_helpers(days, columns, helpers, return_type, options)
            notices += found
        yield symbol, _Part(sheet, rows, days, columns, return_type, timed, notices)
    # The cells are done with, and large. Those that were not read may yet explain a repeated date.
    read = {layout.date, layout.time, layout.symbol, *values.by_column}
    sheet.columns = [_SPENT if column in read else cells for column, cells in enumerate(sheet.columns)]


def _read_days(sheet: Sheet, layout: Layout, options: MarketDataOptions) -> Stamps:
    stamps = read_stamps(sheet, layout.date, options.date_format)
    if stamps.precision != "daily":
        cause = "names no day, and market data is daily. Give `date_format` if it does, or upload it as an indicator."
        raise sheet.refuse("invalid_date", layout.date, 0, cause)
    return stamps


def _dated_rows(sheet: Sheet, layout: Layout, stamps: Stamps) -> Iterator[tuple[str | None, Fields, RowSelection]]:
    dated = None if stamps.days.min() > BLANK else stamps.days != BLANK
    for symbol, fields, rows in split_rows(sheet, layout):
        if dated is not None:
            rows = np.arange(*rows.indices(len(dated))) if isinstance(rows, slice) else rows
            if not len(rows := rows[dated[rows]]):
                continue
        yield symbol, fields, rows


def _in_their_centuries(sheet: Sheet, stamps: Stamps, series: list[RowSelection]) -> list[DayArray]:
    read = [stamps.days[rows] for rows in series]
    if stamps.short_years is None:
        return read
    settled = settle_together([(days, stamps.short_years[rows]) for days, rows in zip(read, series, strict=True)])
    if not all(map(np.array_equal, read, settled)) and all(each.code != "two_digit_years" for each in sheet.warnings):
        every = np.concatenate(settled)
        span = f"{to_date(every.min())} to {to_date(every.max())}"
        detail = f"The years have two digits. By the order of the rows, they were read as running from {span}."
        sheet.warnings.append(Notice("two_digit_years", detail))
    return settled


def _grouped(
    parts: list[_Named], options: MarketDataOptions, default_symbol: str | None, faults: Faults
) -> tuple[dict[str, list[_Part]], list[Notice]]:
    try:
        return group_by_symbol(parts, options.symbol, default_symbol) if parts else ({}, [])
    except InputError as error:
        faults.add(Fault.of(error), skippable=False)
    groups: dict[str, list[_Part]] = {}
    for symbol, sheet, part in parts:  # The file will be refused. Until then, this lets its other faults be found.
        groups.setdefault(symbol or sheet.name or "The file", []).append(part)
    return groups, []


def _clean_all(
    groups: dict[str, list[_Part]], options: MarketDataOptions, faults: Faults
) -> tuple[dict[str, DailyTable], list[tuple[str, Notice]]]:
    tables, found, refused = {}, [], {}
    for symbol, own in groups.items():
        try:
            table, notices = _clean(symbol, own, options, faults)
        except InputError as error:
            refused[symbol] = error
            continue
        if len(table):
            tables[symbol] = table
            notices += _check_dates(symbol, table.days, own[0].timed)
        else:
            notices.append(Notice("no_values", f"{symbol} has no values, and was left out."))
        found += [(symbol, notice) for notice in notices]
    # In a file of the wrong units, the calmest symbols pass. Leaving out the others would store those a hundredfold.
    misjudged = sum(error.code == "unlikely_units" for error in refused.values())
    units_fit = misjudged <= FEW_MISJUDGED * len(groups)
    for symbol, refusal in refused.items():
        faults.add(Fault.of(refusal, symbol), units_fit or refusal.code != "unlikely_units", symbol)
    if len(groups) > 1 and units_fit:
        # A day's update has one row a symbol, which is too few to judge one symbol at a time.
        columns = [part.columns for symbol in tables for part in groups[symbol]]
        pooled = {name: [each[name] for each in columns if name in each] for name in _JUDGED}
        whole = {name: np.concatenate(cells) for name, cells in pooled.items() if cells}
        found += [("the file as a whole", notice) for notice in judge_units("The file", whole, options.units)]
    return tables, found


def _clean(
    symbol: str, parts: list[_Part], options: MarketDataOptions, faults: Faults
) -> tuple[DailyTable, list[Notice]]:
    kinds = {part.return_type for part in parts if part.columns.keys() & {*RETURN_COLUMNS}}
    if len(kinds) > 1:
        raise InputError("ambiguous_column", f"{symbol} has log returns in one table and simple ones in another.")
    days, columns, return_type = parts[0].days, parts[0].columns, next(iter(kinds), options.return_type)
    if len(parts) > 1:
        days = np.concatenate([part.days for part in parts])
        tables = [DailyTable(part.days, part.columns) for part in parts]
        present = [name for name in STORED_COLUMNS if any(name in part.columns for part in parts)]
        columns = {name: np.concatenate([table.column(name) for table in tables]) for name in present}
    columns, notices = with_delisting(symbol, days, columns, return_type, options)
    notices += [Notice(each.code, f"{symbol}: {each.detail}") for part in parts for each in part.notices]
    entries = FileEntries(symbol, days, [(part.sheet, part.rows) for part in parts], faults, parts[0].timed)
    table, found = clean_series(symbol, days, columns, options.units, return_type, entries)
    return without_blanks(table), notices + found


def without_blanks(table: DailyTable) -> DailyTable:
    """`table` less the columns and rows that hold no value."""
    present = {name: ~np.isnan(cells) for name, cells in table.columns.items()}
    filled = np.logical_or.reduce([np.zeros(len(table), dtype=bool), *present.values()])
    rows = slice(None) if filled.all() else filled
    return DailyTable(table.days[rows], {name: table.columns[name][rows] for name in present if present[name].any()})


def _written_returns(groups: Mapping[str, list[_Part]]) -> dict[str, tuple[DayArray, FloatArray]]:
    """With their blanks, which the tables no longer show. Prices beside them would supply what is missing."""
    returns: dict[str, tuple[DayArray, FloatArray]] = {}
    for symbol, (part, *others) in groups.items():
        if "return" in part.columns and not others and not part.columns.keys() & {"close", "adj_close"}:
            order = np.argsort(part.days, kind="stable")
            returns[symbol] = part.days[order], part.columns["return"][order]
    return returns


def _check_dates(symbol: str, days: DayArray, timed: bool) -> list[Notice]:
    notices = []
    # Week by week, since London's midnights fall on the day before in summer alone.
    if timed and len(sundays := days[days % 7 == SUNDAY]) > 3 and np.isin(sundays + 5, days).mean() < 0.5:
        detail = (
            f"{symbol} has Sundays but no Fridays in those weeks. If its stamps are local midnights written in UTC, "
            "each such date is a day early: write them as plain dates, or with their own offset."
        )
        notices.append(Notice("shifted_dates", detail))
    return notices
