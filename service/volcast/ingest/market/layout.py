"""How a sheet of prices is laid out: long, with a row for each date and symbol, or wide, with columns for each."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from volcast.core.base.arrays import IntArray
from volcast.core.base.errors import InputError, Notice
from volcast.core.data.daily import ACTION_COLUMNS, COLUMNS, STORED_COLUMNS
from volcast.ingest.common.faults import Faults
from volcast.ingest.common.notices import listed
from volcast.ingest.common.options import ReadOptions
from volcast.ingest.common.symbols import normalise_symbol
from volcast.ingest.reading.date_text import is_unix_time
from volcast.ingest.reading.header import is_figure
from volcast.ingest.reading.numbers import holds_numbers, read_numbers
from volcast.ingest.reading.roles import Roles
from volcast.ingest.reading.sheet import Sheet
from volcast.ingest.reading.symbol_column import compare_identifiers, read_symbols
from volcast.ingest.reading.vendors import HELPERS, VENDORS, Vendor
from volcast.ingest.reading.vocabulary import field_evidence, may_be_ticker, meaning_and_rank

Fields = dict[str, int]
"""The column that holds each field."""
RowSelection = slice | IntArray
Locate = Callable[[int], str]
"""Where in the file the entry with this index came from, such as "row 12"."""

_BAR = ("open", "high", "low", "close", "volume")
_FRACTION = re.compile(r"\d+[.,]\d+")
_CLOCK = re.compile(r"\d\d?:\d\d")


@dataclass(frozen=True)
class Layout:
    date: int
    time: int | None
    symbol: int | None
    groups: dict[str | None, Fields]
    """By the symbol in the header; under None where the header names none."""
    vendor: Vendor | None
    helpers: Fields
    """The vendor's columns from which others are worked out."""
    returns_stated: bool
    """The caller has said which column holds the returns."""


def find_layout(sheet: Sheet, options: ReadOptions, field: str | None, intraday: bool = False) -> Layout:
    """`field` is what the cells are where headers do not say. In intraday data they are prices."""
    _order_levels(sheet)
    roles = Roles.of(sheet, options)
    date = roles.take_date()
    time = _take_time(roles, intraday)
    symbol = _take_symbol(roles)
    groups = _two_level(roles) if symbol is None else None
    if groups is None and not any(sheet.headers):
        groups = _headerless(roles, options, field or ("close" if intraday else None))
    if groups is None:
        groups = _one_level(roles, symbol is not None, field, intraday)
    sheet.understood["layout"] = "long" if None in groups else "wide"
    helpers = _take_fields(roles, names=HELPERS) if None in groups and not intraday else {}
    roles.report(quiet=_is_vendors_bar(roles) and not options.columns)
    stated = any(roles.is_stated(column) for column, name in roles.taken.items() if name == "return")
    return Layout(date, time, symbol, groups, roles.vendor, helpers, stated)


def _is_vendors_bar(roles: Roles) -> bool:
    headers = roles.sheet.headers
    if any(headers):
        return False
    width = len(headers) - (not roles.sample(len(headers) - 1))  # Lines may end in a separator.
    return any(vendor.bar_width == width for vendor in VENDORS) and all(map(is_unix_time, roles.sample(0) or [""]))


def _order_levels(sheet: Sheet) -> None:
    if sheet.tickers and field_evidence(sheet.tickers) > field_evidence(sheet.headers):
        pairs = [(two, one) if two else (one, two) for one, two in zip(sheet.headers, sheet.tickers, strict=True)]
        sheet.headers, sheet.tickers = [pair[0] for pair in pairs], [pair[1] for pair in pairs]


def _take_time(roles: Roles, intraday: bool) -> int | None:
    for column in roles.free:
        unnamed = not roles.sheet.headers[column] and any(map(_CLOCK.match, roles.sample(column)[:1]))
        if unnamed or roles.meaning(column) == "time":
            if not intraday and not roles.is_stated(column) and any(map(_FRACTION.fullmatch, roles.sample(column))):
                continue  # TIME is a ticker too.
            return roles.assign(column, "time")
    return None


def _take_symbol(roles: Roles) -> int | None:
    sheet = roles.sheet
    if not any(sheet.headers) and "symbol" not in map(roles.meaning, roles.free):
        texts = [column for column in roles.free if not holds_numbers(sheet.columns[column])]
        return roles.assign(texts[0], "symbol") if len(texts) == 1 and not roles.meaning(texts[0]) else None
    # Among columns of prices, TIC and SYM are tickers.
    short = [at for at in roles.free if sheet.headers[at] in ("TIC", "SYM", "RIC") and not roles.is_stated(at)]
    return roles.take("symbol", [at for at in roles.free if at not in short or not holds_numbers(sheet.columns[at])])


def _take_fields(roles: Roles, among: Collection[int] | None = None, names: Sequence[str] = STORED_COLUMNS) -> Fields:
    return {name: column for name in names if (column := roles.take(name, among)) is not None}


def _two_level(roles: Roles) -> dict[str | None, Fields] | None:
    """Columns headed by a field and a ticker: in two rows, or in one as `AAPL.Close` or `Close_AAPL`."""
    sheet = roles.sheet
    tickers = {column: sheet.tickers[column] for column in roles.free} if sheet.tickers else _split_headers(roles)
    columns: dict[str, list[int]] = {}
    for column, ticker in tickers.items():
        if ticker and roles.meaning(column) in STORED_COLUMNS:
            columns.setdefault(normalise_symbol(ticker), []).append(column)
    return {ticker: _take_fields(roles, own) for ticker, own in columns.items()} or None


def _split_headers(roles: Roles) -> dict[int, str]:
    if any(roles.meaning(column) in COLUMNS for column in roles.free):
        return {}
    found = {}
    for column in roles.free:
        header = roles.sheet.headers[column][:100]
        cuts = [(header[: cut.start()], header[cut.end() :]) for cut in re.finditer(r"[._ :]+", header)]
        splits = [
            (len(name), ticker, named)
            for ticker, name in cuts + [cut[::-1] for cut in cuts]
            if re.fullmatch(r"[A-Z0-9^][A-Z0-9.=^-]*", ticker) and (named := meaning_and_rank(name))
            if named[0] in COLUMNS and not name.isupper()
        ]
        if splits:
            found[column] = max(splits)[1:]
        elif not roles.is_filler(column):
            return {}
    roles.candidates |= {column: named for column, (_, named) in found.items()}
    return {column: ticker for column, (ticker, _) in found.items()}


def _headerless(roles: Roles, options: ReadOptions, field: str | None) -> dict[str | None, Fields]:
    sheet = roles.sheet
    if fields := _take_fields(roles):
        return {None: fields}
    columns = [column for column in roles.free if not roles.is_filler(column)]
    if len(columns) == 1 and field:
        return {None: {field: roles.assign(columns[0], field)}}
    if len(columns) in (4, 5) or (len(columns) > 5 and _is_vendors_bar(roles)):
        trial = replace(sheet, faults=Faults())  # Bad cells are reported when the columns are read in earnest.
        first, high, low, last = (each.values for each in read_numbers(trial, columns[:4], options).values())
        traded = (first > 0) & (high > 0) & (low > 0) & (last > 0)
        spans = ((high >= np.maximum(first, last)) & (low <= np.minimum(first, last)))[traded]
        if 2 * len(spans) > len(traded) and np.mean(spans) > 0.95:
            fields = {name: roles.assign(column, name) for name, column in zip(_BAR, columns, strict=False)}
            detail = f"The file has no header. Its numbers were read as {', '.join(fields)}; `columns` overrides that."
            sheet.warnings.append(Notice("no_header", detail))
            return {None: fields}
    raise InputError(
        "missing_column",
        "The file has no header, and its columns are not open, high, low and close. "
        "Add a header row, or name them by position, as in `columns=#1=date,#2=close`.",
    )


def _one_level(roles: Roles, has_symbol: bool, field: str | None, intraday: bool) -> dict[str | None, Fields]:
    sheet = roles.sheet
    letters = {sheet.headers[column]: column for column in roles.free if not roles.meaning(column)}
    if all(name[0] in letters for name in _BAR[:4]):
        roles.candidates |= {letters[name[0]]: (name, 0) for name in _BAR if name[0] in letters}
    known = [column for column in roles.free if roles.meaning(column) in COLUMNS]
    unknown = [column for column in roles.free if column not in known and not roles.is_filler(column)]
    numeric = [column for column in unknown if holds_numbers(sheet.columns[column])]
    actions = [column for column in unknown if roles.meaning(column) in (*ACTION_COLUMNS, "dividend")]
    if actions and (
        known or roles.vendor or actions == numeric
    ):  # Beside numbers of no known meaning, SPLIT may be a ticker.
        numeric = [column for column in numeric if column not in actions]
        if not known and not field:
            return {None: _take_fields(roles)}
    # LOW and OPEN are tickers too. Beside other tickers, they do not make a table long.
    sure = [at for at in known if roles.is_stated(at) or not may_be_ticker(sheet.headers[at])]
    if field and not has_symbol and len(numeric) > len(known):
        sure = [column for column in sure if roles.is_stated(column) or not sheet.headers[column].isupper()]
    capitals = all(sheet.headers[column].isupper() for column in known)
    as_tickers = bool(field) and capitals and field not in map(roles.meaning, known)
    if sure or (known and (has_symbol or (len(known) > len(numeric) and not as_tickers))):
        fields = _take_fields(roles)
        if field and field not in fields:
            detail = (
                f"`field` is {field}, but the headers say {listed(fields)} and were followed. `columns` overrides them."
            )
            sheet.warnings.append(Notice("field_unused", detail))
        return {None: fields}

    field = field or ("close" if intraday else None)
    # A ticker's column with some figures in it is read, so that its bad cells are refused and not passed over.
    columns = sorted(known + [at for at in unknown if at in numeric or any(map(is_figure, roles.sample(at)))])
    if not columns or (has_symbol and len(columns) > 1):
        raise roles.missing(field or "close")
    if field is None:
        raise InputError(
            "missing_field",
            f"The headers do not say what the numbers in {listed(map(sheet.label, columns))} are. If there is a column "
            "for each ticker, give `field` (such as adj_close, close or return); otherwise name them with `columns`.",
        )
    if has_symbol or (len(columns) == 1 and not known and (roles.meaning(columns[0]) or not sheet.headers[columns[0]])):
        return {None: {field: roles.assign(columns[0], field)}}
    groups: dict[str | None, Fields] = {}
    for column in columns:
        if not sheet.headers[column]:
            raise InputError("invalid_symbol", f"Column #{column + 1} has no ticker above it. Add one, or remove it.")
        if (ticker := normalise_symbol(sheet.headers[column])) in groups:
            raise InputError("ambiguous_column", f"Two columns are headed {ticker}. Remove one.")
        groups[ticker] = {field: roles.assign(column, field)}
    return groups


def split_rows(sheet: Sheet, layout: Layout) -> Iterator[tuple[str | None, Fields, RowSelection]]:
    """Each symbol with its columns and its rows, in the file's order. The symbol is None if the sheet names none."""
    if layout.symbol is None:
        for ticker, fields in layout.groups.items():
            yield ticker, fields, slice(0, len(sheet.rows))
        return
    symbols, codes = read_symbols(sheet, layout.symbol)
    sheet.warnings += compare_identifiers(sheet, layout.symbol, symbols, codes)
    stops = np.cumsum(np.bincount(codes)).tolist()
    order = None if (codes[1:] >= codes[:-1]).all() else np.argsort(codes, kind="stable")
    del codes
    for symbol, start, stop in zip(symbols, [0, *stops], stops, strict=False):
        if symbol and stop > start:
            yield symbol, layout.groups[None], slice(start, stop) if order is None else order[start:stop]


def locator(parts: Sequence[tuple[Sheet, RowSelection]]) -> Locate:
    """Where an entry came from, given its index among these rows end to end."""
    return lambda index: Sheet.where(*place_of(parts, index))


def place_of(parts: Sequence[tuple[Sheet, RowSelection]], index: int) -> tuple[Sheet, int]:
    for sheet, rows in parts:
        own = range(len(sheet.rows))[rows] if isinstance(rows, slice) else rows
        if index < len(own):
            return sheet, int(own[index])
        index -= len(own)
    raise IndexError(index)
