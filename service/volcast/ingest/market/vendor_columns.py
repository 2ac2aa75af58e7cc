"""From a sheet's cells to the service's columns, by the conventions of the vendor that wrote it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.base.errors import InputError, Notice
from volcast.core.data.daily import IMPLIED, PRICE_COLUMNS, RETURN_COLUMNS
from volcast.ingest.common.options import MarketDataOptions, ReturnType
from volcast.ingest.market.cross_checks import is_applied, is_previous_close, shown_return_type
from volcast.ingest.market.layout import Layout
from volcast.ingest.reading.numbers import Numbers, read_numbers, without_sentinels
from volcast.ingest.reading.sheet import Sheet, as_text
from volcast.ingest.reading.vendors import Vendor
from volcast.ingest.reading.vocabulary import MIDPOINTS, key, keys, says_percent

Columns = dict[str, FloatArray]

_COUNTS = ("volume", "market_cap")
_RETURNS = (*RETURN_COLUMNS, "delisting_return")
_NO_RETURN = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)  # Codes for why. In percent they could be real.
_NO_VENDOR = Vendor("")


@dataclass(frozen=True)
class Values:
    by_column: dict[int, FloatArray]
    """In the caller's units."""
    return_type: ReturnType
    by_convention: bool
    """The returns stand under a header that their vendor uses for simple ones, and nothing else says so."""


def read_values(sheet: Sheet, layout: Layout, options: MarketDataOptions) -> Values:
    vendor = layout.vendor or _NO_VENDOR
    names = {column: name for fields in (*layout.groups.values(), layout.helpers) for name, column in fields.items()}
    numeric = [column for column, name in names.items() if name != "delisted"]
    codes = {column: vendor.letter_codes.lower().split() for column in numeric if names[column] in _RETURNS}
    read = read_numbers(sheet, numeric, options, [at for at in numeric if names[at] in _COUNTS], codes)
    values = {}
    for column, numbers in read.items():
        if names[column] in _RETURNS:
            values[column] = _returns(sheet, column, numbers, options, vendor)
        elif names[column] == IMPLIED:
            in_percent = numbers.percent or says_percent(sheet.headers[column])
            values[column] = numbers.values / (100 if in_percent and options.units != "percent" else 1)
        else:
            values[column] = _levels(sheet, column, names[column], numbers, vendor)
    if (flags := layout.helpers.get("delisted")) is not None:
        values[flags] = np.isin(as_text(sheet.columns[flags]).to_numpy(), ["Y", "y"]).astype(np.float64)
    return Values(values, *_return_type(sheet, layout, names, options))


def _returns(sheet: Sheet, column: int, numbers: Numbers, options: MarketDataOptions, vendor: Vendor) -> FloatArray:
    headed = options.units is None and says_percent(sheet.headers[column])
    cells, in_percent = numbers.values, numbers.percent or headed or options.units == "percent"
    if vendor.letter_codes and not in_percent:
        # This vendor's codes need no other returns to stand out from, which a column of delistings may not have.
        cells = without_sentinels(sheet, column, cells, _NO_RETURN, surely=True)
    else:
        cells = without_sentinels(sheet, column, cells, () if in_percent else _NO_RETURN)
    if in_percent and options.units != "percent":
        sheet.understood.setdefault("percent_columns", []).append(sheet.label(column))
        return cells / 100
    return cells


def _levels(sheet: Sheet, column: int, name: str, numbers: Numbers, vendor: Vendor) -> FloatArray:
    cells, header = numbers.values, key(sheet.headers[column])
    if numbers.percent:
        cause = f"is a percentage, which `{name}` cannot be. Check it, or say `columns={sheet.label(column)}=ignore`."
        sheet.reject("invalid_number", column, np.isfinite(cells), cause, "columns", skippable=False)
    if vendor.zero_is_missing and name in PRICE_COLUMNS:
        cells = np.where(cells == 0, np.nan, cells)
    if header in keys(vendor.quotes):
        return np.where(cells < 0, np.nan, cells)
    if header in MIDPOINTS and (quoted := cells < 0).any():
        first = sheet.where(int(quoted.argmax()))
        detail = (
            f"`{sheet.label(column)}` is negative on {int(quoted.sum())} rows, first {first}. "
            "Under that header the sign marks the middle of bid and ask, so it was dropped."
        )
        sheet.warnings.append(Notice("quoted_prices", detail))
        return np.abs(cells)
    return cells


def _return_type(
    sheet: Sheet, layout: Layout, names: dict[int, str], options: MarketDataOptions
) -> tuple[ReturnType, bool]:
    """The kind of returns, and whether that rests only on a header that its vendor uses for simple ones."""
    headers = [key(sheet.headers[column]) for column, name in names.items() if name == "return"]
    if options.return_type == "simple" and any(header.startswith("logret") for header in headers):
        raise InputError("invalid_option", "`return_type` is simple, but the header says log. Correct one of them.")
    if options.return_type == "simple" or any(header.startswith("simpleret") for header in headers):
        return "simple", False
    vendor = layout.vendor or _NO_VENDOR
    held = vendor.simple_returns and any(header in keys(vendor.headers["return"]) for header in headers)
    # A column that the caller names is whatever `return_type` says.
    stated = layout.returns_stated or "return_type" in options.model_fields_set
    return "simple" if held and not stated else "log", held


def settled_return_type(
    days: DayArray, columns: Columns, values: Values, options: MarketDataOptions
) -> tuple[ReturnType, list[Notice]]:
    """Research files keep CRSP's headers over log returns too, so one symbol's prices have the last word."""
    if not values.by_convention:
        return values.return_type, []
    returns = columns["return"] / (100 if options.units == "percent" else 1) if "return" in columns else None
    if returns is not None and "close" in columns and (shown := shown_return_type(days, columns["close"], returns)):
        return shown, []
    detail = "The returns were read as logs. If they are as their vendor wrote them, say `return_type=simple`."
    stated = [Notice("return_type_assumed", detail)]
    return values.return_type, stated if values.return_type == "log" else []


def with_helpers(
    days: DayArray, columns: Columns, helpers: Columns, return_type: ReturnType, options: MarketDataOptions
) -> tuple[Columns, list[Notice]]:
    """One symbol's columns, with those that follow from the vendor's other ones. The notices do not name it."""
    columns, notices = dict(columns), []
    # A factor that is not above zero is the vendor's way to give none.
    factors = {name: np.where(cells > 0, cells, np.nan) for name, cells in helpers.items()}
    if "close" in columns and "adj_close" not in columns:
        close, previous = np.where(columns["close"] > 0, columns["close"], np.nan), factors.get("previous_close")
        if previous is not None and not is_previous_close(days, close, previous):
            detail = "The previous close is not the close of the row before, so the returns come from the prices alone."
            notices.append(Notice("previous_close_unused", detail))
            previous = None
        if (multiplier := _multiplier(days, factors)) is not None:
            if is_applied(days, close, multiplier, previous):
                detail = "The prices do not move where their adjustment factor does, so they were taken as adjusted."
                notices.append(Notice("already_adjusted", detail))
            else:
                columns["adj_close"] = close * multiplier
        if "return" not in columns and previous is not None:
            change = close / previous - 1 if return_type == "simple" else np.log(close / previous)
            columns["return"] = change * (100 if options.units == "percent" else 1)
    if "delisted" in helpers and "return" in columns:
        columns = _as_delisting(columns, (helpers["delisted"] == 1) & ~np.isnan(columns["return"]))
    return columns, notices


def _multiplier(days: DayArray, factors: Columns) -> FloatArray | None:
    """What turns `close` into `adj_close`, if the file says."""
    divisor, multiplier = factors.get("price_divisor"), factors.get("price_multiplier")
    if multiplier is None:
        return None if divisor is None else 1 / divisor
    # A day's file with a blank factor is not on a base of 1: that would make a jump from the days that are stored.
    if np.isnan(multiplier).all() and (divisor is None or (divisor == 1).all()):
        return None
    return _carried(days, multiplier) / (1.0 if divisor is None else divisor)


def _carried(days: DayArray, factors: FloatArray) -> FloatArray:
    """Blanks take the nearest factor before them, or else after, so that they make no jump."""
    if not np.isnan(factors).any():
        return factors
    order, filled = np.argsort(days, kind="stable"), np.empty(len(days))
    filled[order] = pd.Series(factors[order]).ffill().bfill().fillna(1.0).to_numpy()
    return filled


def with_delisting(
    symbol: str, days: DayArray, columns: Columns, return_type: ReturnType, options: MarketDataOptions
) -> tuple[Columns, list[Notice]]:
    """A simple return of -100% on the last day has no log, and is a delisting. An asset is delisted only once."""
    notices = []
    if return_type == "simple" and "return" in columns:
        lost = columns["return"] == (-100 if options.units == "percent" else -1)
        if lost.any() and (lost := lost & (days == _last_traded(days, columns))).any():
            columns = _as_delisting(columns, lost)
            day = np.datetime64(int(days[lost][0]), "D")
            notices.append(Notice("total_loss", f"{symbol}: the return of -100% on {day} was read as its delisting."))
    if "delisting_return" in columns and len(np.unique(days[~np.isnan(columns["delisting_return"])])) > 1:
        # Joined to prices without its date, or with its blanks filled, the column has a value on every row.
        given = columns["delisting_return"]
        early = days < _last_traded(days, columns)
        false = early | np.isin(given, given[early])
        columns = columns | {"delisting_return": np.where(false, np.nan, given)}
        if (given[false] != 0).any():
            detail = f"{symbol} has a delisting return on days when it still traded. Those values were not read."
            notices.append(Notice("repeated_delisting", detail))
    return columns, notices


def _last_traded(days: DayArray, columns: Columns) -> int:
    quoted = [columns[name] > 0 for name in ("close", "adj_close") if name in columns]
    quoted += [~np.isnan(columns["return"])] if "return" in columns else []
    return int(days[np.logical_or.reduce([np.zeros(len(days), dtype=bool), *quoted])].max(initial=days.min()))


def _as_delisting(columns: Columns, rows: BoolArray) -> Columns:
    """A price on those rows is what holders were paid, and would count the same move a second time."""
    if not rows.any():
        return columns
    cleared = {name: np.where(rows, np.nan, columns[name]) for name in (*PRICE_COLUMNS, "return") if name in columns}
    moved = np.where(rows, columns["return"], columns.get("delisting_return", np.nan))
    return columns | cleared | {"delisting_return": moved}
