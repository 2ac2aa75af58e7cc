"""Where a table starts among the first rows of a file, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from volcast.core.base.errors import InputError, TooLargeError
from volcast.core.data.daily import COLUMNS
from volcast.ingest.common.options import ReadOptions
from volcast.ingest.reading.date_text import by_pattern, is_unix_time, looks_like_date
from volcast.ingest.reading.sheet import MAX_COLUMNS, bare_whole, unwrap
from volcast.ingest.reading.vocabulary import (
    CURRENCIES,
    field_evidence,
    key,
    meaning,
    meaning_and_rank,
    says_percent,
    stated_meanings,
)

HEAD_ROWS = 200
_HEADER_DEPTH = 3
_FIGURE = re.compile(
    rf"[-+\u2212(]?(?:[$€£¥]|{CURRENCIES})?\s?[-+]?[.,]?\d[\d.,'\s]*(?:e[-+]?\d+)?\s?(?:[%)$€£kmb]|{CURRENCIES})?", re.I
)
_UNIT = re.compile(rf"[(\[]?(?:{CURRENCIES}|(?:[a-z]{{0,2}}[$€£¥])|%|percent|shares)[)\]]?", re.I)
_QUALIFIED_TICKER = re.compile(r"([A-Z0-9/.]+ ){3}[A-Z]\w+")  # As in "BRK B US Equity".
_SETTINGS = ("startdate", "enddate", "period", "currency", "pricingsource")
TICKER_LABELS = ("ticker", "tickers", "symbol", "symbols")

Rows = list[list[str]]


@dataclass(frozen=True)
class Header:
    names: list[str]
    tickers: list[str] | None
    row: int
    """The header's row number, or 0 if there is none."""
    start: int
    """The index of the first row of data."""
    anchor: int
    """The column that tells data from notes: the date, or in an undated table the symbol."""
    dated: bool
    titles: list[str]
    above: frozenset[str]
    """Every row above the data, which files joined end to end repeat."""


def is_figure(cell: str) -> bool:
    return len(cell) < 64 and bool(_FIGURE.fullmatch(cell))


def is_stamp(cell: str) -> bool:
    """Whether `cell` can be a date, given that it stands in the date column."""
    return bool(re.fullmatch(r"-?\d{5,19}(\.\d+(e0)?)?|\d{8}[ T_]\d{4,6}", _long_whole(cell))) or looks_like_date(cell)


def _long_whole(cell: str) -> str:
    return bare if len(bare := bare_whole(cell)) >= 8 else cell


def is_sentence(cell: str) -> bool:
    wordy = len(cell.split()) > 3 and not _QUALIFIED_TICKER.fullmatch(cell)
    return cell.startswith(("#", "*", "//", "©", "```")) or ": " in cell or cell.endswith(":") or wordy


def joined(row: list[str]) -> str:
    return " ".join(filter(None, row))[:200]


def find_header(head: Rows, options: ReadOptions, dated: bool) -> Header:
    rows = [[unwrap(cell) for cell in row] for row in head]
    if not any(map(any, rows)):
        raise InputError("no_data", "The file is empty. Send a table with a header row and data below it.")
    if max(map(len, rows)) > MAX_COLUMNS:
        raise TooLargeError("file_too_large", f"The table has over {MAX_COLUMNS:,} columns. Split it.")
    if dated and options.date_format:
        rows = [[_by_format(cell, options.date_format) for cell in row[:12]] + row[12:] for row in rows]
    if options.header_row is not None:
        return _stated(rows, options, dated)
    return _find_dated(rows, options) if dated else _find_undated(rows, options)


def _by_format(cell: str, date_format: str) -> str:
    """A date that only the caller's pattern shows to be one, in a form that the search for dates knows."""
    return cell if looks_like_date(cell) else by_pattern(cell, date_format)


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _named(row: list[str], options: ReadOptions, wanted: tuple[str, ...]) -> list[int]:
    """The columns whose cell in `row` is a header with a wanted meaning, the best first."""
    stated = {key(header): word for header, word in stated_meanings(options.columns).items() if header[:1] != "#"}
    ranked = []
    for column, cell in enumerate(row):
        found = (stated[key(cell)], -1) if cell and key(cell) in stated else meaning_and_rank(cell)
        if found and found[0] in wanted:
            ranked.append((wanted.index(found[0]), found[1], column))
    return [column for *_, column in sorted(ranked)]


def _stated(rows: Rows, options: ReadOptions, dated: bool) -> Header:
    start = options.header_row or 0
    if not any(map(any, rows[start:])):
        raise InputError("no_data", f"There is no data below `header_row` {start}. Rows are counted from 1.")
    named = _named(rows[start - 1], options, ("date", "time") if dated else ("symbol",)) if start else []
    anchor = named[0] if named else (_most_dated(rows[start:]) if dated else None) or 0
    return _header(rows, start - 1 if start else None, None, start, anchor, dated)


def _most_dated(rows: Rows, is_date: Callable[[str], bool] = looks_like_date) -> int | None:
    votes = Counter(column for row in rows for column, cell in enumerate(row[:12]) if is_date(cell))
    return min(votes, key=lambda column: (-votes[column], column)) if votes else None


def _find_undated(rows: Rows, options: ReadOptions) -> Header:
    filled = [index for index, row in enumerate(rows) if any(row)]
    usual = Counter(len(rows[index]) for index in filled).most_common(1)[0][0]
    for index in filled[:20]:
        row = rows[index]
        # Further down a bare list, NAME or TIC is a ticker.
        leading = all(is_sentence(joined(rows[above])) or not any(rows[above + 1]) for above in filled if above < index)
        named = _named(row, options, ("symbol",))
        if len(filled) == 1 and named and key(row[named[0]]) not in ("symbol", "ticker"):
            break
        if named and not is_sentence(row[named[0]]) and (leading or usual > 1):
            return _header(rows, index, None, index + 1, named[0], False)
    start = next((index for index in filled if not is_sentence(rows[index][0])), filled[0])
    return _header(rows, None, None, start, 0, False)


def _find_dated(rows: Rows, options: ReadOptions) -> Header:
    start, anchor = _first_data_row(rows, options)
    above = [index for index in range(start) if any(rows[index])][-_HEADER_DEPTH:]
    # A row with figures right above the data is data with a bad date, which must be refused and not skipped.
    while above and _is_misdated(rows[above[-1]], anchor, options, alone=len(above) == 1):
        start = above[-1]
        above = [index for index in range(start) if any(rows[index])][-_HEADER_DEPTH:]

    def others(index: int) -> list[str]:
        return [cell for column, cell in enumerate(rows[index]) if cell and column != anchor]

    def is_labelled(index: int) -> bool:
        """Whether the row says that it holds tickers, and is not the header of a column of them."""
        return key(rows[index][0]) in TICKER_LABELS and (anchor == 0 or _cell(rows[start], 0).isdigit())

    def fields(index: int) -> list[str]:
        tickers = anchor == 0 and is_labelled(index)
        return [] if tickers else [name for name in map(meaning, others(index)) if name in COLUMNS]

    def standing(index: int) -> tuple[bool, bool, bool, int, int]:
        named = anchor in _named(rows[index], options, ("date", "time"))
        # Series side by side repeat their date's header, and may have fields of no known meaning.
        blocks = named and sum(key(cell) == key(rows[index][anchor]) for cell in rows[index])
        mostly = 2 * len(fields(index)) > len(others(index)) or 1 < blocks <= len(fields(index))
        return mostly, mostly and field_evidence(others(index))[0] > 0, named, len(others(index)), index

    candidates = [index for index in above if others(index) and not _is_title(rows[index], rows[start], anchor)]
    # A row of units under the header names nothing, though USD is a ticker too.
    units = [
        index
        for before, index in pairwise(candidates)
        if all(map(_UNIT.fullmatch, others(index))) and len(others(before)) >= len(others(index))
        if not (is_labelled(index) or (standing(index)[2] and not standing(before)[0]))
    ]
    candidates = [index for index in candidates if index not in units]
    if not candidates:
        return _header(rows, None, None, start, anchor, True)
    best = max(candidates, key=standing)
    repeated = len(set(fields(best))) < len(fields(best))
    second = None
    for index in above:
        if index < best and key(_cell(rows[index], anchor)) in _SETTINGS:
            continue
        # A second row of fields, such as "Last Price" over PX_LAST, holds no tickers.
        described = standing(index)[1] and fields(index) == fields(best)
        if index != best and index not in units and others(index) and standing(best)[0] and not described:
            if is_labelled(index) and (repeated or len(set(others(index))) == 1):
                second = index
                break
            if repeated or (len(others(index)) > len(others(best)) and standing(index)[2]):
                second = index
    if repeated and standing(best)[0]:
        # A terminal heads each block with its settings, of which the security may be several rows up.
        labelled = (index for index in range(best) if key(_cell(rows[index], anchor)) == "security" and others(index))
        second = next(labelled, second)
    header = _header(rows, best, second, start, anchor, True)
    for index in units:
        for column, unit in enumerate(rows[index][: len(header.names)]):
            if says_percent(unit) and meaning(header.names[column]):
                header.names[column] += " (%)"
    return header


def _is_title(row: list[str], data: list[str], anchor: int) -> bool:
    lone = sum(map(bool, row)) == 1 and sum(map(bool, data)) > 2
    return lone or (is_sentence(_cell(row, anchor)) and len(row) != len(data))


def _is_misdated(row: list[str], anchor: int, options: ReadOptions, alone: bool) -> bool:
    """The only row above the data may be a header of tickers such as 7203, so there it takes a fraction to tell."""
    cells = [cell for column, cell in enumerate(row) if cell and column != anchor]
    label = _cell(row, anchor)
    if _named([label], options, ("date", "time", "symbol")) or is_sentence(label):
        return False
    figures = [cell for cell in cells if is_figure(cell) and not (alone and cell.isdigit())]
    return bool(figures) and not all(map(looks_like_date, cells))


def _first_data_row(rows: Rows, options: ReadOptions) -> tuple[int, int]:
    """The index of the first dated row, and the column of its date."""
    filled = [index for index, row in enumerate(rows) if any(row)]
    promised = None
    for position, index in enumerate(filled):
        for column in _named(rows[index], options, ("date", "time")):
            below = filled[position + 1 : position + 1 + _HEADER_DEPTH]
            if below and promised is None and sum(map(bool, rows[index])) > 1:
                promised = (below[0], column)
            for start in below:
                if is_stamp(_cell(rows[start], column)):
                    return start, column
                if _named(rows[start], options, ("date",)):  # That was a title such as "Date: 2024-01-05".
                    break
        if sum(map(is_figure, rows[index])) and position + 1 < len(filled) and _is_run(rows, filled[position:][:5]):
            break
    anchor = _most_dated(rows)
    if promised is None and (clock := _most_dated(rows, is_unix_time)) is not None:
        timed = [index for index in filled if is_unix_time(_cell(rows[index], clock))]
        # A date in a title is not a column of them.
        titled = anchor is None or not any(looks_like_date(_cell(rows[index], anchor)) for index in timed)
        if titled and 2 * len(timed) >= len(filled):
            return timed[0], clock
    if anchor is not None and (promised is None or _is_run(rows, filled[-5:])):
        dated = [index for index in filled if looks_like_date(_cell(rows[index], anchor))]
        widest = max(sum(map(bool, rows[index])) for index in dated)
        start = next(index for index in dated if sum(map(bool, rows[index])) >= min(2, widest))
        # Of series side by side the first leads, though another may be longer.
        return start, 0 if all(looks_like_date(rows[index][0]) for index in dated[:2]) else anchor
    if promised:
        return promised
    if len(filled) == 1 and _named(rows[filled[0]], options, ("date",)):
        raise InputError("no_data", "The file has a header but no rows. Add the data below it.")
    raise InputError(
        "missing_column",
        f"No column of dates was found; the file begins {joined(rows[filled[0]])[:80]!r}. "
        "Call the column `date`, or say how to read the file with `columns`, `header_row` or `separator`.",
    )


def _is_run(rows: Rows, indexes: list[int]) -> bool:
    """Whether these rows all have a date in one column."""
    return any(all(looks_like_date(_cell(rows[index], column)) for index in indexes) for column in range(4))


def _header(rows: Rows, names_at: int | None, tickers_at: int | None, start: int, anchor: int, dated: bool) -> Header:
    used = [index for index in (names_at, tickers_at) if index is not None]
    if used:
        width = max(anchor + 1, *(len(rows[index]) for index in used))
    else:
        width = max(anchor + 1, Counter(len(row) for row in rows[start:] if any(row)).most_common(1)[0][0])
    names = [""] * width if names_at is None else [_cell(rows[names_at], column) for column in range(width)]
    tickers = None
    if tickers_at is not None:
        tickers = [_cell(rows[tickers_at], column) for column in range(width)]
        if anchor and key(tickers[0]) in TICKER_LABELS:  # The labels of the two rows, over row numbers.
            names[0] = tickers[0] = ""
        if anchor + 1 < width and not tickers[anchor + 1] and meaning(tickers[anchor]) is None:
            tickers[anchor + 1] = tickers[anchor]  # A block of columns may have its ticker over its dates.
        spacers = [column for column in range(width) if not names[column] and not tickers[column]]
        names, tickers = _spread(names, anchor), _spread(tickers, anchor)
        for column in spacers:
            names[column] = tickers[column] = ""
        tickers[anchor] = ""
    if dated and used and meaning(names[anchor]) not in ("date", "time"):
        # Over a column of dates, "Price" or "Ticker" labels the header row itself.
        labels = [_cell(row, anchor) for row in rows[min(used) : start]]
        names[anchor] = next((label for label in labels if meaning(label) == "date"), names[anchor])
        if meaning(names[anchor]) not in ("date", None):
            names[anchor] = "date"
    titles = [joined(row) for index, row in enumerate(rows[:start]) if any(row) and index not in used]
    above = frozenset(map(joined, rows[:start]))
    return Header(names, tickers, 0 if names_at is None else names_at + 1, start, anchor, dated, titles, above)


def _spread(cells: list[str], anchor: int) -> list[str]:
    """A merged cell's text, repeated over the columns that it spans."""
    for column in range(anchor + 2, len(cells)):
        cells[column] = cells[column] or cells[column - 1]
    return cells
