"""From a sheet's cells to the service's columns, by the conventions of the vendor that wrote it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from volcast.core.arrays import BoolArray, DayArray, FloatArray
from volcast.core.daily import PRICE_COLUMNS, RETURN_COLUMNS
from volcast.core.errors import InputError, Notice
from volcast.ingest.layout import Layout
from volcast.ingest.options import MarketDataOptions, ReturnType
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
        else:
            values[column] = _levels(sheet, column, names[column], numbers, vendor)
    if (flags := layout.helpers.get("delisted")) is not None:
        values[flags] = np.isin(as_text(sheet.columns[flags]).to_numpy(), ["Y", "y"]).astype(np.float64)
    return Values(values, _return_type(sheet, layout, names, options))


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


def _return_type(sheet: Sheet, layout: Layout, names: dict[int, str], options: MarketDataOptions) -> ReturnType:
    headers = [key(sheet.headers[column]) for column, name in names.items() if name == "return"]
    if options.return_type == "simple" and any(header.startswith("logret") for header in headers):
        raise InputError("invalid_option", "`return_type` is simple, but the header says log. Correct one of them.")
    # A column that the caller names is whatever `return_type` says.
    vendor = _NO_VENDOR if layout.returns_stated else layout.vendor or _NO_VENDOR
    held = vendor.simple_returns and any(header in keys(vendor.headers["return"]) for header in headers)
    return "simple" if held or any(header.startswith("simpleret") for header in headers) else options.return_type


def with_helpers(
    days: DayArray, columns: Columns, helpers: Columns, return_type: ReturnType, options: MarketDataOptions
) -> Columns:
    """One symbol's columns, with those that follow from the vendor's other ones."""
    columns = dict(columns)
    # A factor that is not above zero is the vendor's way to give none.
    factors = {name: np.where(cells > 0, cells, np.nan) for name, cells in helpers.items()}
    if "close" in columns:
        close = np.where(columns["close"] > 0, columns["close"], np.nan)
        if "adj_close" not in columns and factors.keys() & {"price_divisor", "price_multiplier"}:
            multiplier = _carried(days, factors["price_multiplier"]) if "price_multiplier" in factors else 1.0
            columns["adj_close"] = close / factors.get("price_divisor", 1.0) * multiplier
        if "return" not in columns and "previous_close" in factors:
            ratio = close / factors["previous_close"]
            change = ratio - 1 if return_type == "simple" else np.log(ratio)
            columns["return"] = change * (100 if options.units == "percent" else 1)
    if "delisted" in helpers and "return" in columns:
        columns = _as_delisting(columns, (helpers["delisted"] == 1) & ~np.isnan(columns["return"]))
    return columns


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
