"""Where a series' entries came from, and what becomes of the faulty ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray, IntArray
from volcast.core.base.errors import InputError
from volcast.ingest.common.faults import Fault, Faults
from volcast.ingest.market.layout import RowSelection, place_of
from volcast.ingest.reading.numbers import holds_numbers
from volcast.ingest.reading.sheet import Sheet
from volcast.ingest.reading.vocabulary import IDENTIFIERS, SHARE_CLASSES, key


@dataclass(frozen=True)
class Entries:
    """Those of a list, as in a request. The first fault is raised."""

    label: str
    days: DayArray

    def where(self, index: int) -> str:
        return f"entry {index + 1}"

    def day(self, index: int) -> str:
        return str(np.datetime64(int(self.days[index]), "D"))

    def reject(self, code: str, name: str, wrong: IntArray, values: FloatArray, cause: str) -> None:
        """If this returns, the cells at `wrong` are left out."""
        others = f" {len(wrong) - 1} more of its values are like this." if len(wrong) > 1 else ""
        raise InputError(code, f"{self._cell(name, int(wrong[0]), values)}, {cause}{others}")

    def reject_repeats(self, firsts: IntArray, seconds: IntArray) -> None:
        """Pairs of entries that give one day different values. If this returns, those days are left out."""
        raise InputError("duplicate_dates", f"{self._twice(int(firsts[0]), int(seconds[0]))}. {_KEEP_ONE}")

    def _cell(self, name: str, index: int, values: FloatArray) -> str:
        return f"{self.label}, {self.where(index)} ({self.day(index)}): `{name}` is {values[index]:g}"

    def _twice(self, first: int, second: int) -> str:
        return f"{self.label}: {self.day(first)} comes twice, at {self.where(first)} and {self.where(second)}"


_KEEP_ONE = "Their values differ, so keep one row for each date."


@dataclass(frozen=True)
class FileEntries(Entries):
    """One symbol's rows of a file. Faults are gathered."""

    parts: Sequence[tuple[Sheet, RowSelection]]
    faults: Faults
    timed: bool

    def where(self, index: int) -> str:
        return Sheet.where(*place_of(self.parts, index))

    def reject(self, code: str, name: str, wrong: IntArray, values: FloatArray, cause: str) -> None:
        def describe(index: int) -> tuple[Fault, str]:
            cell = self._cell(name, index, values)
            return Fault(code, f"{cell}, {cause}", self.label, self.day(index), self._row(index), name), cell

        self.faults.add_each(code, wrong.tolist(), describe)

    def reject_repeats(self, firsts: IntArray, seconds: IntArray) -> None:
        """Where the rows may be of two securities, the days that only one of them has would be wrong too."""
        first, second = int(firsts[0]), int(seconds[0])
        hint = " If these are intraday prices, send them as such." if self.timed else ""
        if apart := self._told_apart(first, second):
            raise InputError("duplicate_dates", f"{self._twice(first, second)}. {apart[0]}{hint}", option=apart[1])
        if 2 * len(firsts) > len(np.unique(self.days)) > 2 or hint:
            raise InputError("duplicate_dates", f"{self._twice(first, second)}. {_KEEP_ONE}{hint}")

        def describe(pair: int) -> tuple[Fault, str]:
            twice, index = self._twice(int(firsts[pair]), int(seconds[pair])), int(seconds[pair])
            return Fault(
                "duplicate_dates", f"{twice}. {_KEEP_ONE}", self.label, self.day(index), self._row(index)
            ), twice

        self.faults.add_each("duplicate_dates", range(len(firsts)), describe)

    def _row(self, index: int) -> int:
        sheet, row = place_of(self.parts, index)
        return sheet.rows[row]

    def _told_apart(self, first: int, second: int) -> tuple[str, str | None] | None:
        """What the columns that were not read say of two rows, and the option that would keep them apart."""
        (sheet, one), (other_sheet, other) = place_of(self.parts, first), place_of(self.parts, second)
        unread = [at for at, cells in enumerate(sheet.columns) if len(cells)] if sheet is other_sheet else []
        differing = [at for at in unread if sheet.cell(at, one) != sheet.cell(at, other)]

        def both(column: int) -> str:
            return f"`{sheet.label(column)}` {sheet.cell(column, one)[:30]} and {sheet.cell(column, other)[:30]}"

        numbers = [at for at in differing if key(sheet.headers[at]) in IDENTIFIERS]
        classes = [at for at in differing if key(sheet.headers[at]) in SHARE_CLASSES]
        if not numbers and not classes and sheet.symbol_column is None:
            numbers = [at for at in differing if not holds_numbers(sheet.columns[at])]
        if not numbers and not classes:
            return None
        kind = "two share classes" if classes else "two securities, such as a company's share classes"
        seen = f"The rows seem to be {kind}: {', '.join(map(both, numbers[:1] + classes[:1]))}."
        if not numbers:
            return f"{seen} Give each a symbol of its own.", None
        option = f"columns={sheet.label(numbers[0])}=symbol"
        return f"{seen} To keep them apart, say `{option}`.", option
