"""From the bytes of an upload to the tables in it, whatever the format. Formats are told by content, not by name."""

import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import PurePosixPath
from typing import Any

from volcast.core.base.errors import InputError, Notice
from volcast.core.data.daily import COLUMNS
from volcast.ingest.common.faults import Fault, Faults
from volcast.ingest.common.notices import aggregate, listed
from volcast.ingest.common.options import ReadOptions
from volcast.ingest.reading.archives import Archive, Budget, gunzip
from volcast.ingest.reading.delimited import read_delimited
from volcast.ingest.reading.json_tables import read_json
from volcast.ingest.reading.numbers import holds_numbers
from volcast.ingest.reading.parquet import read_parquet
from volcast.ingest.reading.sheet import Sheet, as_text
from volcast.ingest.reading.stata import STATA_START, read_stata
from volcast.ingest.reading.text import to_utf8
from volcast.ingest.reading.vocabulary import key, meaning, stated_meanings
from volcast.ingest.reading.workbook import read_grid, read_workbook

Source = bytes | io.BytesIO
"""A stream is closed once read, so that a large file's memory is free as soon as it has been parsed."""

_MAX_LAYERS = 3
_EXTENSIONS = re.compile(r"(\.(csv|tsv|txt|tab|dat|jsonl?|ndjson|parquet|dta|xlsx?|gz|zip))+$", re.IGNORECASE)
_NOT_TABLES = (".pdf", ".md", ".html", ".htm", ".png", ".jpg", ".doc", ".docx", ".xml")
# Pages of notes often hold dates. INFO and META are tickers.
_NOTES = re.compile(
    r"(?i:read ?me|^(notes|about|metadata|description|documentation|licen[cs]e|disclaimer)$)|^(Info|Cover|Contents)$"
)
_JSON_START = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{"\]\d])')
_ABOVE_JSON = re.compile(rb"(?:(?:```|//|#)[^\n]{0,200}\n){1,20}")  # A code fence or comments.
_MARKUP_START = re.compile(rb"\s*<(!doctype|html|\?xml|head|body|table)", re.IGNORECASE)
_FILES_DESCRIBED = 20
_LONGEST_COVER = 50
_OTHER_FORMATS = {
    b"%PDF": "a PDF document",
    bytes(12) + b"\xc2\xea\x81\x60": "a SAS data set",
    b"$FL2": "an SPSS file",
    b"\x89HDF": "an HDF5 file",
    b"ARROW1": "a Feather file",
    b"SQLite format 3": "an SQLite database",
    b"MATLAB 5": "a MATLAB file",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b"\xfd7zXZ": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
}


def file_stem(name: str) -> str:
    """A file's name without its folders and the extensions of its format: BRK.B for `prices/BRK.B.csv.gz`."""
    return _EXTENSIONS.sub("", re.split(r"[/\\]", name)[-1])


def is_table_name(name: str) -> bool:
    """Whether a file found in a folder is named like a table, and not like notes or a hidden file."""
    return bool(_EXTENSIONS.search(name)) and not name.startswith((".", "~$")) and not _NOTES.search(file_stem(name))


@dataclass(frozen=True)
class _Origin:
    name: str = ""
    stem: str = ""
    packing: tuple[str, ...] = ()
    optional: bool = False
    """One of several members, so it may be a page of notes."""

    def placed(self, error: InputError) -> InputError:
        return InputError(error.code, f"In {self.name}: {error.detail}", **error.context) if self.name else error


@dataclass
class Upload:
    """One uploaded file. `understood` and `warnings` are complete once its sheets have been interpreted."""

    content: Source
    options: ReadOptions
    max_bytes: int
    dated: bool = True
    faults: Faults | None = None
    """Where faults are gathered. Without it, the first one is raised."""
    _sheets: list[Sheet] = field(default_factory=list)
    _skipped: dict[str, InputError | None] = field(default_factory=dict)
    _offered: list[str] = field(default_factory=list)
    _picked: bool = False

    def sheets(self) -> Iterator[Sheet]:
        budget = Budget(self.max_bytes)
        for sheet in self._open(self._taken(budget), _Origin(), budget):
            self._sheets.append(sheet)
            yield sheet
        if self.options.sheet is not None and not self._picked:
            offered = f"It has {listed(self._offered)}" if self._offered else "It has only one table"
            raise InputError("invalid_option", f"The file has no `sheet` {self.options.sheet!r}. {offered}.")
        if not self._sheets and not self.faults:
            empty = InputError("no_data", "The file holds no table. Send CSV, JSON, a workbook or Parquet.")
            raise self.with_choices(next(filter(None, self._skipped.values()), empty))

    def with_choices(self, error: InputError) -> InputError:
        """An error in one table of several, with the way to read another."""
        if self.options.sheet is not None or len(self._offered) < 2:
            return error
        detail = f"{error.detail} The file has {listed(self._offered)}; `sheet` picks one of them."
        return InputError(error.code, detail, **error.context)

    def _taken(self, budget: Budget) -> bytes:
        if isinstance(self.content, bytes):
            content = self.content
        else:
            with self.content as stream:
                content = stream.getvalue()
        budget.check(len(content))
        return content

    def only_sheet(self) -> Sheet:
        first, *others = self.sheets()
        if others:
            names = listed(sheet.name for sheet in self._sheets)
            raise InputError("ambiguous_sheet", f"The file holds several tables: {names}. Choose one with `sheet`.")
        return first

    @property
    def understood(self) -> dict[str, Any]:
        skipped = {"skipped": list(self._skipped)[:_FILES_DESCRIBED]} if self._skipped else {}
        if len(self._sheets) == 1:
            return self._sheets[0].understood | skipped
        described = [sheet.understood for sheet in self._sheets[:_FILES_DESCRIBED]]
        return {"format": described[0]["format"], "sheet_count": len(self._sheets), "sheets": described, **skipped}

    @property
    def warnings(self) -> list[Notice]:
        notices = aggregate((sheet.name, notice) for sheet in self._sheets for notice in sheet.warnings)
        if self._skipped:
            notices.append(
                Notice("skipped_sheets", f"These were taken for notes, and not read: {listed(self._skipped)}.")
            )
        return notices

    def _open(self, content: bytes, origin: _Origin, budget: Budget) -> Iterator[Sheet]:
        if len(origin.packing) > _MAX_LAYERS:
            raise InputError("unreadable_file", "The file is archives within archives. Unpack it first.")
        if content.startswith(b"\x1f\x8b"):
            # The expanded bytes are handed on and not named, so that they are freed before the sheet is interpreted.
            packed = replace(origin, packing=(*origin.packing, "gzip"))
            inner = self._open(gunzip(content, budget), packed, budget)
            del content
            yield from list(inner)
        elif content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            archive = Archive(content, budget)
            if archive.is_workbook:
                yield from self._open_workbook(content, "xlsx", origin, budget)
            else:
                yield from self._open_archive(archive, origin, budget)
        elif content.startswith(b"\xd0\xcf\x11\xe0"):
            yield from self._open_workbook(content, "xls", origin, budget)
        elif content.startswith(b"PAR1"):
            yield from self._attempt(partial(read_parquet, content, budget), origin, {"format": "parquet"})
        elif STATA_START.match(content):
            yield from self._attempt(partial(read_stata, content, budget), origin, {"format": "stata"})
        else:
            sheets = list(self._attempt(partial(self._read_text, content, budget), origin, {}))
            del content
            yield from sheets

    def _open_archive(self, archive: Archive, origin: _Origin, budget: Budget) -> Iterator[Sheet]:
        wanted = set(self._choose([member.filename for member in archive.members]) or ())
        members = [member for member in archive.members if not wanted or member.filename in wanted]
        for member in members:
            path = PurePosixPath(member.filename)
            if path.suffix.lower() in _NOT_TABLES or (len(members) > 1 and _NOTES.search(path.stem)):
                self._skipped[member.filename] = None
                continue
            # A file of notes is passed over, but one whose name promises a table has to hold one.
            optional = len(members) > 1 and (path.suffix.lower() in ("", ".txt", ".json") or not member.file_size)
            inner = _Origin(member.filename, file_stem(path.name), (*origin.packing, "zip"), optional)
            yield from list(self._open(archive.read(member), inner, budget))

    def _open_workbook(self, content: bytes, kind: str, origin: _Origin, budget: Budget) -> Iterator[Sheet]:
        workbook = read_workbook(content, self.options.sheet, budget)
        self._choose(workbook.names)
        names = list(workbook.grids)
        for name in names:
            if len(names) > 1 and _NOTES.search(name):
                self._skipped[name] = None
                continue
            inner = origin
            if len(names) > 1:
                inner = _Origin(f"{origin.name} sheet {name}".strip(), origin.stem or name, origin.packing, True)
            read = partial(self._read_tab, workbook.grids[name], len(names) > 1)
            yield from self._attempt(read, inner, {"format": kind, "sheet": name})

    def _read_tab(self, grid: list[list[Any]], one_of_several: bool) -> Sheet:
        sheet = read_grid(grid, self.options, self.dated)
        if one_of_several and self.dated and _is_cover(sheet, self.options):
            raise InputError("no_data", "No sheet holds a table of figures.")
        return sheet

    def _choose(self, names: list[str]) -> list[str] | None:
        """Those of `names` that the `sheet` option asks for."""
        self._offered += names
        if self.options.sheet is None:
            return None
        asked = self.options.sheet.strip().casefold()
        chosen = [name for name in names if asked in (name.strip().casefold(), PurePosixPath(name).name.casefold())]
        self._picked |= bool(chosen)
        return chosen

    def _attempt(self, read: Callable[[], Sheet], origin: _Origin, understood: dict[str, Any]) -> Iterator[Sheet]:
        try:
            sheet = read()
            if sheet.ragged and self.faults is None:
                raise sheet.ragged[0]
        except InputError as error:
            if origin.optional and error.code in ("no_data", "missing_column"):
                self._skipped[origin.name] = error
                return
            if self.faults is None or not origin.name or error.code == "invalid_option":
                raise origin.placed(error) from None
            self.faults.add(Fault.of(self.with_choices(origin.placed(error))), True, origin.placed(error).detail)
            return
        sheet.name, sheet.stem, sheet.faults = origin.name, origin.stem, self.faults
        if self.faults is not None:
            for ragged in map(origin.placed, sheet.ragged):
                self.faults.add(Fault.of(ragged), True, f"{sheet.name} row {ragged.context['row']}".strip())
        packing = {"packing": list(origin.packing)} if origin.packing else {}
        named = {"sheet": origin.name} if origin.name else {}
        sheet.understood = named | understood | packing | sheet.understood | {"rows": len(sheet.rows)}
        yield sheet

    def _read_text(self, content: bytes, budget: Budget) -> Sheet:
        for start, kind in _OTHER_FORMATS.items():
            if content.startswith(start):
                raise InputError("unreadable_file", f"The file is {kind}, which is not read. Send CSV or Parquet.")
        text, encoding = to_utf8(content, self.options.encoding)
        if _MARKUP_START.match(text):
            raise InputError(
                "unreadable_file", "The file is a web page or XML, and not a table. Download it again, or save as CSV."
            )
        if (lead := _ABOVE_JSON.match(text)) and _JSON_START.match(text, lead.end()):
            text = text[lead.end() :].rstrip(b"`\r\n ")
        is_json = bool(_JSON_START.match(text))
        sheet = (read_json if is_json else read_delimited)(text, self.options, self.dated, budget)
        sheet.understood = {"format": "json" if is_json else "csv", "encoding": encoding, **sheet.understood}
        if self.options.encoding is None and not encoding.startswith(("utf", "cp1252")):
            detail = f"The file names no encoding, and was read as {encoding}. If its text is garbled, give `encoding`."
            sheet.warnings.append(Notice("encoding_guessed", detail))
        return sheet


def _is_cover(sheet: Sheet, options: ReadOptions) -> bool:
    """Whether a sheet is a list of contents or the like: mostly words, under no header that names data."""
    if len(sheet.rows) > _LONGEST_COVER:
        return False
    named = "symbol" in map(meaning, sheet.headers) or any(
        meaning(header) in (*COLUMNS, "value") and holds_numbers(cells)
        for header, cells in zip(sheet.headers, sheet.columns, strict=True)
    )
    stated = {*map(key, sheet.headers)} & {*map(key, stated_meanings(options.columns))}
    if named or stated:
        return False
    filled = [cells for cells in sheet.columns if any(as_text(cells).to_pylist())]
    numeric = sum(map(holds_numbers, filled))
    return len(filled) - numeric - 1 > numeric or not numeric  # One column of words holds the dates.
