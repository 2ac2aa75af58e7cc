"""One table as it was found in a file: named columns of cells that have not been interpreted yet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from volcast.core.base.arrays import BoolArray, IntArray
from volcast.core.base.errors import InputError, Notice
from volcast.ingest.common.faults import Fault, Faults

PADDING = " \t\r\n\u00a0\u202f\u2009\u200b\u200e\u200f\u3000"
MAX_COLUMNS = 20_000
_DRESSED_WHOLE = re.compile(
    r"(?P<digits>\d{5,19}|\d{1,3}(?P<mark>[,.' \xa0\u202f])\d{3}(?:(?P=mark)\d{3})*)(?:[.,]00?)?", re.ASCII
)
_HEADER_PAIR = re.compile(r"\('([^']*)', '([^']*)'\)")


@dataclass
class Sheet:
    headers: list[str]
    """Empty where a column has no name."""
    columns: list[pa.ChunkedArray]
    """Text, or numbers and dates where the file's format has such types."""
    rows: Sequence[int]
    """Each row's number as the file's owner would count it."""
    tickers: list[str] | None = None
    """Each column's symbol, where a second header row gives one."""
    row_word: str = "row"
    name: str = ""
    """The path within the archive, or the sheet within the workbook."""
    stem: str = ""
    """The part of `name` that may be a symbol."""
    understood: dict[str, Any] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)
    stated: dict[int, str] | None = None
    """The `columns` option by position, in a sheet that was cut from the one that the option speaks of."""
    ragged: list[InputError] = field(default_factory=list)
    """Rows that were left out for having too many or too few cells."""
    faults: Faults | None = None
    """Where faults are gathered. Without it, the first one is raised."""
    symbol_column: int | None = None
    owners: dict[int, str] = field(default_factory=dict)
    """Whose each column is, in a wide table. With `symbol_column`, it lets a fault name its symbol."""

    def label(self, column: int) -> str:
        ticker = self.tickers[column] if self.tickers else ""
        return f"{self.headers[column]} {ticker}".strip()[:80] or f"#{column + 1}"

    def where(self, row: int) -> str:
        return f"{self.row_word} {self.rows[row]}" + (f" of {self.name}" if self.name else "")

    def cell(self, column: int, row: int) -> str:
        return str(as_text(self.columns[column].slice(row, 1))[0].as_py())

    def refuse(self, code: str, column: int, row: int, cause: str) -> InputError:
        """An error that quotes one cell."""
        return InputError(code, f"{self._quote(column, row)} {cause}", row=self.rows[row])

    def reject(
        self, code: str, column: int, wrong: BoolArray, cause: str, option: str | None = None, skippable: bool = True
    ) -> None:
        """Raise an error for the first wrong cell or, where faults are gathered, record each and return."""
        if not wrong.any():
            return
        if self.faults is None:
            raise self.refuse(code, column, int(wrong.argmax()), cause)

        def describe(row: int) -> tuple[Fault, str]:
            symbol, quoted = self.owners.get(column), self._quote(column, row)
            if self.symbol_column is not None and self.symbol_column != column:
                symbol = self.cell(self.symbol_column, row)[:64].upper() or None
                quoted = f"{symbol}: {quoted}" if symbol else quoted
            return Fault(code, f"{quoted} {cause}", symbol, None, self.rows[row], self.label(column), option), quoted

        # What concerns a whole column is said once.
        self.faults.add_each(code, np.flatnonzero(wrong)[: None if skippable else 1].tolist(), describe, skippable)

    def _quote(self, column: int, row: int) -> str:
        cell, place = self.cell(column, row), self.where(row)
        shown = repr(cell[:60]) if cell else "a blank cell"
        return f"{place[0].upper()}{place[1:]}, column `{self.label(column)}`: {shown}"

    def distinct(self, column: int) -> tuple[list[str], IntArray]:
        """A column's different texts in order of first appearance, and which of them each row holds."""
        cells = self.columns[column]
        if not pa.types.is_dictionary(cells.type):
            cells = pc.dictionary_encode(as_text(cells, trim=False))
        encoded = cells.combine_chunks()
        texts = [unwrap(text) for text in encoded.dictionary.to_pylist()]
        return texts, np.asarray(encoded.indices.to_numpy(), dtype=np.int64)


def typed_sheet(names: list[str], columns: list[pa.ChunkedArray], row_word: str) -> Sheet:
    """A sheet from a format that names its own columns. pandas writes two header levels as "('Close', 'AAPL')"."""
    sheet = Sheet([name.strip(PADDING) for name in names], columns, range(1, len(columns[0]) + 1), row_word=row_word)
    pairs = [_HEADER_PAIR.fullmatch(name) for name in names]
    if any(pairs):
        sheet.headers = [pair[1] if pair else name for name, pair in zip(names, pairs, strict=True)]
        sheet.tickers = [pair[2] if pair else "" for pair in pairs]
    return sheet


def unwrap(text: str) -> str:
    """`text` without padding, or the quoting by which spreadsheets keep a cell as text."""
    text = text.strip(PADDING)
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text.strip("'") if text.startswith("'") else text


def bare_whole(text: str) -> str:
    """A code or a date in digits, less what a program added that took it for a quantity: 20,240,102 or 90001.0."""
    found = _DRESSED_WHOLE.fullmatch(text)
    return re.sub(r"\D", "", found["digits"]) if found else text


def is_number_column(column: pa.ChunkedArray) -> bool:
    return bool(pa.types.is_floating(column.type) or pa.types.is_integer(column.type))


def as_text(column: pa.ChunkedArray, trim: bool = True) -> pa.ChunkedArray:
    """Any column as text, with missing cells empty."""
    if pa.types.is_floating(column.type):
        return pa.chunked_array([[cell_text(cell, exponent=False) for cell in column.to_pylist()]], pa.string())
    text = column.cast(pa.string()).fill_null("")
    return pc.utf8_trim(text, PADDING) if trim else text


def cell_text(cell: object, exponent: bool = True) -> str:
    """A typed cell as text. A fraction gets an exponent, so that 1.234 cannot pass for a group of thousands."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e19:
            return str(int(cell))
        text = repr(cell)
        return f"{text}e0" if exponent and "." in text and "e" not in text else text
    return "" if cell is None else str(cell)
