"""The rows below a header, less empty rows, notes and repeated headers. A row with figures is never dropped unsaid."""

import re
from array import array
from collections.abc import Iterable, Sequence
from functools import lru_cache

import pyarrow as pa

from volcast.core.base.errors import InputError, Notice
from volcast.ingest.reading.header import TICKER_LABELS, Header, is_figure, is_sentence, is_stamp, joined
from volcast.ingest.reading.sheet import Sheet, unwrap
from volcast.ingest.reading.vocabulary import MISSING, key

_BATCH = 20_000
_NOTES_SHOWN = 10
_MOST_RAGGED = 1000
_REMARK = re.compile(r"(#|//) |[^\d]*:( |$)")
_SUMMARIES = frozenset({"total", "totals", "grandtotal", "sum", "summe", "average", "avg", "mean", "median"}) | {
    *("min", "max", "minimum", "maximum", "highest", "lowest", "count", "stdev", "std", "rows")
}


def sheet_of(header: Header, columns: list[pa.ChunkedArray], rows: Sequence[int]) -> Sheet:
    sheet = Sheet(header.names, columns, rows, header.tickers, understood={"header_row": header.row})
    if header.titles:
        sheet.understood["titles"] = header.titles[:_NOTES_SHOWN]
    return sheet


def read_body(header: Header, rows: Iterable[list[str]], blanks_shift: bool = False) -> Sheet:
    """`rows` start at `header.start`. With `blanks_shift`, a missing cell leaves no trace of where it was."""
    body = _Body(header)
    for number, row in enumerate(rows, header.start + 1):
        if not body.add(number, row):
            break
    body.flush()
    if len(body.ragged) > len(body.numbers):  # The fault is the table's, and not that of a few rows.
        raise body.ragged[0]
    if not body.numbers:
        raise InputError("no_data", "The file has a header but no rows of data. Add them below it.")
    sheet = sheet_of(header, [pa.chunked_array(chunks, pa.string()) for chunks in body.chunks], body.numbers)
    sheet.ragged = body.ragged
    if body.notes:
        sheet.understood["notes"] = body.notes[:_NOTES_SHOWN]
    if body.second_table:
        detail = (
            f"Another table starts at row {body.second_table} and was not read. Give `header_row` to read it instead."
        )
        sheet.warnings.append(Notice("second_table", detail))
    if body.within:
        number, text = body.within[0]
        detail = (
            f"Row {number}, {text[:60]!r}, stands among the data and was passed over ({len(body.within)} such rows). "
            "The rows below it were read as more of the same table."
        )
        sheet.warnings.append(Notice("skipped_rows", detail))
    if body.short and header.dated:
        _judge_short_rows(sheet, body.short, blanks_shift)
    return sheet


def _judge_short_rows(sheet: Sheet, short: list[int], blanks_shift: bool) -> None:
    fewer = f"Row {short[0]} has fewer cells than the table's {len(sheet.headers)} columns"
    if short == [sheet.rows[-1]]:
        detail = f"{fewer}, so the file may be cut short. Complete the row or remove it."
        sheet.ragged.append(InputError("ragged_row", detail, row=short[0]))
        if len(sheet.rows) == 1:
            raise sheet.ragged[0]
        sheet.rows, sheet.columns = sheet.rows[:-1], [cells[:-1] for cells in sheet.columns]
    elif blanks_shift or len(short) == len(sheet.rows):
        mend = "Save it as CSV: fixed-width files are not read." if blanks_shift else "Give each column a cell."
        raise InputError("ragged_row", f"{fewer}, and it is not clear which are missing. {mend}")
    else:
        detail = f"{fewer} ({len(short)} rows in all). The last columns were taken to be missing."
        sheet.warnings.append(Notice("short_rows", detail))


class _Body:
    def __init__(self, header: Header) -> None:
        self.header = header
        self.chunks: list[list[pa.Array]] = [[] for _ in header.names]
        self.numbers = array("q")
        self.notes: list[str] = []
        self.short: list[int] = []
        self.ragged: list[InputError] = []
        self.within: list[tuple[int, str]] = []
        self.second_table = 0
        self._batch: list[list[str]] = []
        self._last: list[str] = []
        self._since: list[tuple[int, str]] = []
        """The notes since the last row of data."""
        self._headed = 0
        """The first of them that names a ticker or each column, as another table's header would."""
        self._keys = [key(name) for name in header.names]
        self._named = max((column + 1 for column, name in enumerate(header.names) if name), default=len(header.names))
        self._is_stamp = lru_cache(maxsize=1 << 16)(is_stamp)

    def add(self, number: int, row: list[str]) -> bool:
        """Take one row. False once the table has ended."""
        anchor = self.header.anchor
        if not (self.header.dated and anchor < len(row) and self._is_stamp(row[anchor].strip())):
            cells = [unwrap(cell) for cell in row]
            if not any(cells):
                return True
            if self._is_header(cells):
                # Files joined end to end repeat one header. A title or other names announce other data.
                same = [key(cell) for cell in cells[: self._named]] == self._keys[: self._named]
                if self.numbers and (self._since or not same):
                    self.second_table = number
                return not self.second_table
            if self.header.dated and self.numbers and joined(cells) in self.header.above:
                return True
            if self._is_note(cells):
                self._note(number, cells)
                return True
        if self._since:
            if self._headed:
                self.second_table = self._headed
                return False
            self.within += self._since
            self._since = []
        self._keep(number, row)
        return True

    def _note(self, number: int, cells: list[str]) -> None:
        self.notes.append(joined(cells))
        if self.numbers and any(cell.lower() not in MISSING for cell in cells):
            self._since.append((number, joined(cells)))
            columns = self._figure_columns()
            words = {cells[at] for at in columns if at < len(cells) and cells[at].lower() not in MISSING}
            headed = len(words) == len(columns) > 1 and not any(map(is_figure, cells))
            if self.header.dated and (headed or key(cells[0]) in TICKER_LABELS):
                self._headed = self._headed or number

    def _figure_columns(self) -> list[int]:
        return [at for at, cell in enumerate(self._last) if at != self.header.anchor and is_figure(unwrap(cell))]

    def _is_header(self, cells: list[str]) -> bool:
        if not self.header.row or len(cells) < max(self._named, self.header.anchor + 1):
            return False
        if [key(cell) for cell in cells[: self._named]] == self._keys[: self._named]:
            return True
        anchor = self.header.anchor
        words = [cell for cell in cells if cell]
        return key(cells[anchor]) == self._keys[anchor] != "" and len(words) > 1 and not any(map(is_figure, words))

    def _is_note(self, cells: list[str]) -> bool:
        anchor = self.header.anchor
        label = cells[anchor] if anchor < len(cells) else ""
        first = next(filter(None, cells))
        if not self.header.dated:
            return is_sentence(label) or (not label and sum(map(bool, cells)) == 1 and is_sentence(first))
        if is_stamp(label):
            return False
        if not any(map(is_figure, cells)) or key(first) in _SUMMARIES or _REMARK.match(first):
            return True
        if is_sentence(first) and re.fullmatch(r".* (19|20)\d\d", joined(cells)) and sum(map(bool, cells)) == 2:
            return True  # A sentence cut at the comma before its year.
        # Figures in the columns of figures are data, however odd the date or wordy the name beside them.
        columns = self._figure_columns() if self._last else range(len(cells))
        in_place = len(cells) >= self._named and any(is_figure(cells[at]) for at in columns if at < len(cells))
        return is_sentence(first) and not is_figure(first[:1]) and not in_place

    def _keep(self, number: int, row: list[str]) -> None:
        width = len(self.chunks)
        if len(row) != width:
            if any(map(unwrap, row[width:])):
                error = InputError(
                    "ragged_row",
                    f"Row {number} has {len(row)} cells, but the table has {width} columns: {joined(row)[:80]!r}. "
                    "Put quotes around cells that hold the separator, such as numbers with commas.",
                    row=number,
                )
                self.ragged.append(error)
                if len(self.ragged) > _MOST_RAGGED:
                    raise self.ragged[0]
                return
            if len(row) < self._named:
                self.short.append(number)
            row = row[:width] + [""] * (width - len(row))
        self._batch.append(row)
        self._last = row
        self.numbers.append(number)
        if len(self._batch) == _BATCH:
            self.flush()

    def flush(self) -> None:
        for chunks, cells in zip(self.chunks, zip(*self._batch, strict=True), strict=False):
            chunks.append(pa.array(cells, pa.string()))
        self._batch = []
