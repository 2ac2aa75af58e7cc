"""Which column of a sheet plays which part."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

import pyarrow as pa
import pyarrow.compute as pc

from volcast.core.base.errors import InputError, Notice
from volcast.core.data.daily import COLUMNS
from volcast.ingest.common.notices import listed
from volcast.ingest.common.options import ReadOptions
from volcast.ingest.reading.date_text import by_pattern, is_unix_time, looks_like_date
from volcast.ingest.reading.header import is_figure
from volcast.ingest.reading.numbers import holds_numbers
from volcast.ingest.reading.sheet import Sheet, as_text, is_number_column, unwrap
from volcast.ingest.reading.vendors import Vendor
from volcast.ingest.reading.vocabulary import (
    LOOSE_SYMBOL_HEADERS,
    MISSING,
    key,
    keys,
    meaning,
    meaning_and_rank,
    meanings_in_context,
    stated_meanings,
    vendor_of,
)

STATED = -1
"""The rank of a meaning that the caller gave."""

_NUMBERED = re.compile(r"(\.+|_)\d+$|^Unnamed: \d+$")  # As pandas and R rename a repeated or blank header.
_DAY_NUMBER = re.compile(r"[1-7]\d{4}")
_ACTION_CELLS = {"accepted": re.compile(r"[01]([.,]0*)?"), "split": re.compile(r"\d+([.,]\d*)?([eE][-+]?\d+)?")}
_SAMPLE = 50
_SHOWN = 100
_COMMON_EXTRAS = frozenset(
    {"", "dividends", "stocksplits", "capitalgains", "change", "name", "company", "currency", "exchange", "ex"}
    | {"index", "unnamed0", "openint", "openinterest", "vwap", "notes", "note", "comment", "comments"}
)


@dataclass
class Roles:
    """What each column might mean. Columns are taken one meaning at a time; those never taken are ignored."""

    sheet: Sheet
    candidates: dict[int, tuple[str, int]]
    free: list[int]
    taken: dict[int, str]
    vendor: Vendor | None
    date_format: str | None

    @classmethod
    def of(cls, sheet: Sheet, options: ReadOptions) -> "Roles":
        vendor = vendor_of(sheet.headers)
        candidates = meanings_in_context(sheet.headers, vendor)
        for column, header in enumerate(sheet.headers):
            if (found := meaning_and_rank(header)) and _suits_cells(sheet, column, found[0]):
                candidates[column] = found
        if sheet.stated is not None:
            candidates |= {column: (word, STATED) for column, word in sheet.stated.items()}
        else:
            for header, word in stated_meanings(options.columns).items():
                candidates |= dict.fromkeys(_columns_called(sheet, header), (word, STATED))
        free = [column for column in range(len(sheet.headers)) if candidates.get(column) != ("ignore", STATED)]
        return cls(sheet, candidates, free, {}, vendor, options.date_format)

    def meaning(self, column: int) -> str | None:
        return self.candidates[column][0] if column in self.candidates else None

    def is_stated(self, column: int) -> bool:
        return column in self.candidates and self.candidates[column][1] == STATED

    def assign(self, column: int, role: str) -> int:
        self.free.remove(column)
        self.taken[column] = role
        return column

    def take(self, role: str, among: Collection[int] | None = None) -> int | None:
        """The free column that best means `role`, if any does."""
        columns = [column for column in (self.free if among is None else among) if self.meaning(column) == role]
        columns.sort(key=lambda column: self.candidates[column][1])
        if len(columns) > 1 and self.candidates[columns[0]] == self.candidates[columns[1]]:
            first, second = columns[:2]
            raise InputError(
                "ambiguous_column",
                f"Columns #{first + 1} `{self.sheet.label(first)}` and #{second + 1} `{self.sheet.label(second)}` both "
                f"mean `{role}`. Remove one, or say `columns=#{second + 1}=ignore`.",
            )
        return self.assign(columns[0], role) if columns else None

    def take_date(self) -> int:
        """The date column: by its header, or else the first that holds dates."""
        self._drop_repeated_dates()
        named = [column for column in self.free if self.meaning(column) == "date"]
        dated = [column for column in named if self.is_stated(column) or self.holds_dates(column)]
        if dated:
            return self._must(self.take("date", dated))
        for column in self.free:
            if self.meaning(column) in (None, "time") and self.holds_dates(column):
                return self.assign(column, "date")
        if not named and (times := [column for column in self.free if self.meaning(column) == "time"]):
            return self.assign(times[0], "date")
        for column in () if named else self.free:
            if self.meaning(column) is None and all(map(is_unix_time, self.sample(column) or [""])):
                return self.assign(column, "date")
        return self._must(self.take("date"))

    def _drop_repeated_dates(self) -> None:
        """Series pasted side by side share a row only if their dates are the same."""
        dates = self.block_dates()
        for column in dates[1:]:
            if (row := self.first_difference(dates[0], column)) is not None:
                cause = (
                    f"differs from the date in column #{dates[0] + 1}, so the series do not share their rows. "
                    "Put them on one column of dates, or each in a file of its own, or each under its ticker."
                )
                raise self.sheet.refuse("ambiguous_column", column, row, cause)
            self.free.remove(column)

    def block_dates(self, wide: bool = False) -> list[int]:
        """The date columns of series that stand side by side. In a `wide` table, any column of dates is one."""
        sheet = self.sheet
        names = {column: key(_NUMBERED.sub("", sheet.headers[column])) for column in self.free}
        if sheet.tickers:  # A blank header over dates takes its neighbour's, as if the two cells were merged.
            names |= {at: "" for at in self.free if meaning(names[at]) in COLUMNS and self._holds_written_dates(at)}
        if wide:
            names |= {at: "" for at in self.free if self._holds_written_dates(at)}
        blocks = [
            column
            for column in self.free[:-1]
            if not self.is_stated(column) and self._may_be_dates(column, names[column])
        ]
        if len(blocks) < 2 or not any(sheet.headers):
            return []
        first = blocks[0]
        found = [first]
        for before, column in pairwise(blocks):
            # `date` and `timestamp` are two facts about one row.
            alike = "" in (names[first], names[column]) or names[first] == names[column] or not self.holds_dates(first)
            between, after = range(before + 1, column), range(column + 1, len(sheet.columns))
            if alike and all(any(holds_numbers(sheet.columns[at]) for at in part) for part in (between, after)):
                found.append(column)
        return found

    def first_difference(self, one: int, other: int) -> int | None:
        row = pc.index(pc.equal(*(as_text(self.sheet.columns[at]) for at in (one, other))), False).as_py()
        return int(row) if row >= 0 else None

    def _holds_written_dates(self, column: int) -> bool:
        cells = self.sheet.columns[column]
        return (
            not is_number_column(cells)
            and not all(is_figure(cell) and cell.count(".") < 2 for cell in self.sample(column)[:3])
            and self.holds_dates(column)
        )

    def _may_be_dates(self, column: int, name: str) -> bool:
        if not name:
            return self.holds_dates(column)
        if meaning(name) != "date":
            return False
        return self.holds_dates(column) or all(map(_DAY_NUMBER.fullmatch, self.sample(column) or [""]))

    def _must(self, column: int | None) -> int:
        if column is None:
            raise self.missing("date")
        return column

    def missing(self, role: str) -> InputError:
        where = f" in {self.sheet.name}" if self.sheet.name else ""
        found = listed(map(self.sheet.label, range(len(self.sheet.headers))))
        return InputError(
            "missing_column",
            f"No `{role}` column was found{where} among: {found}. Rename one, or say `columns=HEADER={role}`.",
        )

    def sample(self, column: int) -> list[str]:
        return [unwrap(cell) for cell in as_text(self.sheet.columns[column].slice(0, _SAMPLE)).to_pylist() if cell]

    def holds_dates(self, column: int) -> bool:
        kind = self.sheet.columns[column].type
        if pa.types.is_temporal(kind):
            return bool(pa.types.is_date(kind) or pa.types.is_timestamp(kind))
        cells = [by_pattern(cell, self.date_format) for cell in self.sample(column)]
        return 2 * sum(map(looks_like_date, cells)) > len(cells)

    def is_filler(self, column: int) -> bool:
        """Whether a column is empty and unnamed, or holds row numbers."""
        if key(self.sheet.headers[column]) not in ("", "index", "unnamed0", "id", "no", "row"):
            return False
        cells = self.sample(column)
        if not cells:
            return not any(as_text(self.sheet.columns[column]).unique().to_pylist())
        counting = all(cell.isascii() and cell.isdigit() for cell in cells) and len(set(cells)) == len(cells)
        return counting and column < min(self.taken, default=0)

    def report(self, quiet: bool = False) -> None:
        """Record the mapping, and warn of columns left out that may have been meant."""
        sheet = self.sheet
        left = [column for column in range(len(sheet.headers)) if column not in self.taken]
        sheet.understood["columns"] = {sheet.label(at): self.taken[at] for at in sorted(self.taken)[:_SHOWN]}
        sheet.understood["ignored_columns"] = [sheet.label(column) for column in left[:_SHOWN]]
        extras = _COMMON_EXTRAS.union(keys(self.vendor.unread) if self.vendor else ())
        if self.vendor:
            sheet.understood["vendor"] = self.vendor.name
        unknown = [
            column
            for column in self.free
            if key(sheet.headers[column]) not in extras or not (sheet.headers[column] or self.is_filler(column))
        ]
        if unknown and not quiet:
            names = listed(map(sheet.label, unknown))
            detail = f"These columns were not read: {names}. To use one, say `columns=HEADER=meaning`."
            sheet.warnings.append(Notice("ignored_columns", detail))


def _suits_cells(sheet: Sheet, column: int, name: str) -> bool:
    """Some headers have other uses, which the cells below them show."""
    cells = sheet.columns[column]
    if key(sheet.headers[column]) in LOOSE_SYMBOL_HEADERS:
        return not holds_numbers(cells)
    if name in _ACTION_CELLS:
        written = {text for text in as_text(cells.unique()).to_pylist() if text.lower() not in MISSING}
        return all(map(_ACTION_CELLS[name].fullmatch, written))
    return True


def _columns_called(sheet: Sheet, header: str) -> list[int]:
    everything = range(len(sheet.headers))
    columns = [column for column in everything if header in (f"#{column + 1}", sheet.headers[column])]
    columns = columns or [column for column in everything if key(sheet.headers[column]) == key(header) != ""]
    if not columns:
        found = listed(map(sheet.label, everything))
        raise InputError(
            "invalid_option",
            f"`columns` names {header!r}, which the file does not have. It has: {found}.",
        )
    return columns
