"""CSV and its kin. A regular table goes through Arrow's parser; any other is read row by row, to the same result."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from volcast.core.base.errors import InputError, Notice
from volcast.core.data.daily import COLUMNS
from volcast.ingest.common.options import IntradayOptions, ReadOptions
from volcast.ingest.common.parallel import map_over_rows
from volcast.ingest.reading.archives import Budget
from volcast.ingest.reading.body import read_body, sheet_of
from volcast.ingest.reading.date_text import is_unix_time, looks_like_date
from volcast.ingest.reading.header import HEAD_ROWS, Header, Rows, find_header, is_stamp
from volcast.ingest.reading.sheet import Sheet, unwrap
from volcast.ingest.reading.vocabulary import meaning

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}
_DECLARED = re.compile(rb'"?sep=([,;|\t])"?\s*[\r\n]', re.IGNORECASE)
_LINE_END = re.compile(rb"\r\n|\n|\r")
_PLAIN = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d+)?")
_PROVES_POINT = re.compile(r"-?((0|\d{4,})\.\d+|\d+\.(\d\d?|\d{4,}))([eE].*)?")
_NUMERIC_DATE = r"^(\d{5}|\d{1,4}[-/.]\d)"
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?")
_ZONED_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ](\d\d:\d\d:\d\d(\.\d{1,6})?)(Z|[+-]\d\d:?\d\d)")
_NULLS = ["", "NA", "N/A", "#N/A", "null", "NULL", "."]
_FRACTIONAL = re.compile(r"(\d+)[.,]\d+")
_SNIFFED_ROWS = 60
_BLOCK, _PIECE = 1 << 18, 1 << 22
_TAIL_BYTES, _TAIL_ROWS, _FEWEST_TO_COMPARE = 1 << 18, 30, 5


def read_delimited(text: bytes, options: ReadOptions, dated: bool, budget: Budget) -> Sheet:
    separator = _separator(text, options, dated)
    head = list(islice(_rows(text, separator), HEAD_ROWS + min(options.header_row or 0, len(text))))
    try:
        header = find_header(head, options, dated)
        lines = _count_line_feeds(text)
        budget.spend_cells((lines or text.count(b"\r")) * max(len(header.names), 4))
        sheet = _read_regular(text, lines, separator, header, head, options) if dated and separator != " " else None
        if sheet is None:
            rows = islice(_rows(text, separator), header.start, None)
            sheet = read_body(header, rows, blanks_shift=separator == " ")
    except InputError as error:
        if error.code in ("missing_column", "ragged_row") and _is_fixed_width(text, head, separator):
            detail = "The lines have one length and no separator, and fixed-width files are not read. Save it as CSV."
            raise InputError(error.code, detail) from None
        raise
    sheet.understood["separator"] = separator
    if dated and not text.endswith((b"\n", b"\r")):
        sheet.warnings += _judge_ending(text, separator)
    return sheet


def _is_fixed_width(text: bytes, head: Rows, separator: str) -> bool:
    """Such files often have a first and a last record of another length."""
    lengths = [len(line) for line in text[: 1 << 16].decode(errors="replace").splitlines()[1:-1]]
    unsplit = separator == " " or 2 * sum(len(row) == 1 for row in head) > len(head)
    return unsplit and len(set(lengths)) == 1 and lengths[0] >= 20


def _count_line_feeds(text: bytes) -> int:
    """Several times as fast as `bytes.count`."""
    codes = np.frombuffer(text, np.uint8)
    return sum(
        int(np.count_nonzero(codes[start : start + _BLOCK] == ord("\n"))) for start in range(0, len(codes), _BLOCK)
    )


def _judge_ending(text: bytes, separator: str) -> list[Notice]:
    """A file with no final line break may have been cut within its last cell, which then still reads as a number."""
    lines = text[-_TAIL_BYTES:].decode(errors="replace").splitlines()[1:][-_TAIL_ROWS:]
    if len(lines) < 3:
        return []
    *rows, last = [next(_rows(line.encode(), separator), []) or [""] for line in lines]
    usual = [row[-1].strip() for row in rows if len(row) == len(rows[-1]) and any(map(is_stamp, row[:3]))]
    cell = last[-1].strip()
    seen = f"The last line ends in {cell[:40]!r} with no line break, so the file may be cut short."
    if len(last) < len(rows[-1]):
        return [Notice("cut_short", seen)] if lines[-2].startswith(lines[-1]) else []
    wholes = [len(found[1]) for each in usual if (found := _FRACTIONAL.fullmatch(each))]
    # 99 may follow 100.25, but 10 does not.
    shrunk = len(wholes) == len(usual) > 0 and 0 < len(cell) < min(wholes) and usual[-1].startswith(cell)
    if shrunk or (lines[-1].count('"') % 2 and lines[-2].endswith('"') and not lines[-1].endswith('"')):
        raise InputError("ragged_row", f"{seen} Complete the row, or end it with a line break if it is whole.")
    shorter = cell and len(usual) >= _FEWEST_TO_COMPARE and len(cell) < min(map(len, usual))
    return [Notice("cut_short", f"{seen} Check that row.")] if shorter and any(map(is_stamp, last[:3])) else []


def _rows(text: bytes, separator: str) -> Iterator[list[str]]:
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline="")
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            if reader.line_num > line + 1 and any(_swallows_rows(cell, separator) for cell in row):
                raise csv.Error
            line = reader.line_num
            yield row
    except csv.Error as error:
        raise InputError(
            "unreadable_file", f"Line {line + 1} opens a quote that is not closed, or has a huge cell. Correct it."
        ) from error


def _swallows_rows(cell: str, separator: str) -> bool:
    """Whether a cell of several lines holds rows of the table, as it does after a stray quote."""
    lines = [line.split(separator) for line in cell.splitlines()[1:]]
    return any(len(cells) > 2 or (len(cells) > 1 and any(map(looks_like_date, cells))) for cells in lines)


def _separator(text: bytes, options: ReadOptions, dated: bool) -> str:
    if options.separator is not None:
        separator = _SEPARATORS.get(options.separator.lower(), options.separator)
        if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
            raise InputError("invalid_option", "`separator` must be one character, or comma, semicolon, tab or space.")
        return separator
    if declared := _DECLARED.match(text):
        return declared[1].decode()
    scores = {separator: _score(text, separator) for separator in ",;\t|"}
    best = max(scores, key=lambda separator: scores[separator])
    # Spaces also stand inside cells, so they separate only where nothing else does.
    return " " if dated and not any(scores[best][:2]) and _score(text, " ")[0] else best


def _score(text: bytes, separator: str) -> tuple[int, int, int]:
    """How many rows hold a date, how many headers are known, and how many rows agree in width."""
    rows: Rows = []
    with suppress(InputError):
        for row in islice(_rows(text, separator), _SNIFFED_ROWS):
            if len(row) > 1:
                rows.append([unwrap(cell) for cell in row[:12]])
    dated = sum(any(map(looks_like_date, row)) or is_unix_time(row[0]) for row in rows)
    known = max((sum(meaning(cell) is not None for cell in row) for row in rows), default=0)
    return dated, known, max(Counter(map(len, rows)).values(), default=0)


def _read_regular(
    text: bytes, lines: int, separator: str, header: Header, head: Rows, options: ReadOptions
) -> Sheet | None:
    """The table, if each line below the header is a full row with a date in figures."""
    sample = head[header.start :]
    width = len(header.names)
    breaks = list(islice(_LINE_END.finditer(text), header.start))
    if len(sample[0]) != width or len(breaks) < header.start or f'{separator} "'.encode() in text[: 1 << 16]:
        return None
    start, stop = breaks[-1].end() if breaks else 0, len(text)
    while stop > start and text[stop - 1] in b"\r\n":
        stop -= 1
    lines += 1 - text.count(b"\n", 0, start) - text.count(b"\n", stop)
    likely = _likely_types(sample, header, options)
    names, unused = [str(column) for column in range(width)], _unused(header, options)
    for types in (likely, {}) if likely else ({},):
        parse = partial(
            arrow_csv.read_csv,
            # Arrow's own threads would hold half as much memory again.
            read_options=arrow_csv.ReadOptions(column_names=names, block_size=2 * _PIECE, use_threads=False),
            parse_options=arrow_csv.ParseOptions(delimiter=separator),
            convert_options=arrow_csv.ConvertOptions(
                column_types={name: types.get(int(name), pa.string()) for name in names},
                include_columns=[name for name in names if int(name) not in unused],
                null_values=_NULLS,
                check_utf8=False,
            ),
        )
        try:
            table = pa.concat_tables(map_over_rows(parse, _pieces(text, start, stop), lines))
        except pa.ArrowInvalid:
            continue
        dates = table.column(str(header.anchor))
        dated = dates.is_valid() if header.anchor in types else pc.match_substring_regex(dates, _NUMERIC_DATE)
        # Fewer rows than lines means blank lines or a line break within quotes, and row numbers would be off.
        if not pc.all(dated).as_py() or table.num_rows != lines:
            return None
        columns = [pa.chunked_array([pa.nulls(lines)]) if int(name) in unused else table.column(name) for name in names]
        sheet = sheet_of(header, columns, range(header.start + 1, header.start + 1 + table.num_rows))
        if pa.float64() in types.values():
            sheet.understood["decimal"] = "."
        return sheet
    return None


def _pieces(text: bytes, start: int, stop: int) -> Iterator[pa.BufferReader]:
    """Runs of whole lines, which are not copied."""
    while start < stop:
        end = text.find(b"\n", start + _PIECE, stop) + 1 or stop
        yield pa.BufferReader(pa.py_buffer(text)[start:end])
        start = end


def _unused(header: Header, options: ReadOptions) -> set[int]:
    """No measure reads a bar's high and low, and for ten million bars they would take 160 MB."""
    meanings = [meaning(name) for name in header.names]
    if (
        not isinstance(options, IntradayOptions)
        or options.columns
        or not {"open", "high", "low", "close"} <= {*meanings}
    ):
        return set()
    return {column for column, name in enumerate(meanings) if name in ("high", "low") and not header.tickers}


def _likely_types(sample: Rows, header: Header, options: ReadOptions) -> dict[int, pa.DataType]:
    """The columns that hold symbols, or start with ISO dates or plain numbers, which Arrow can convert as it parses."""
    if options.columns:  # Any column may then be text, which must keep its leading zeros.
        return {}
    types, proven = {}, False
    for column, name in enumerate(header.names):
        cells = [row[column] for row in sample[:20] if column < len(row) and row[column] not in _NULLS]
        if column != header.anchor and meaning(name) in (None, "value", *COLUMNS) and all(map(_PLAIN.fullmatch, cells)):
            types[column] = pa.float64()
            proven = proven or any(map(_PROVES_POINT.fullmatch, cells))
    if options.decimal == "," or not proven:
        types = {}
    symbols = [column for column, name in enumerate(header.names) if meaning(name) == "symbol"]
    types |= {column: pa.dictionary(pa.int32(), pa.string()) for column in symbols if column != header.anchor}
    if options.date_format is None and (found := _ISO.fullmatch(sample[0][header.anchor])):
        types[header.anchor] = pa.timestamp("us") if found[1] else pa.date32()
    elif options.date_format is None and isinstance(options, IntradayOptions):
        # Only the instant counts here, where a daily stamp must keep the date that is written.
        zoned = [_ZONED_ISO.fullmatch(row[header.anchor]) for row in sample if header.anchor < len(row)]
        if all(zoned) and len({found[1] for found in zoned if found}) > 1:
            types[header.anchor] = pa.timestamp("us", "UTC")
    return types
