"""A column of dates or time stamps, as local dates with the clock time and UTC offset that were written."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.base.calendar import Frequency, period_end, period_of, to_day
from volcast.ingest.common.clock import DAY, SECOND
from volcast.ingest.reading.date_text import (
    CLOCK,
    FIRST_YEAR,
    LAST_YEAR,
    Reading,
    UnreadableDateError,
    by_pattern,
    has_short_year,
    is_no_date,
    read_date,
    read_dates,
    stated_order,
)
from volcast.ingest.reading.sheet import Sheet, as_text, bare_whole, unwrap
from volcast.ingest.reading.vocabulary import MISSING

BLANK = int(np.iinfo(np.int32).min)
ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "EDT": -4, "EST": -5, "CET": 1, "CEST": 2, "JST": 9}

_BATCH = 500_000
_OPEN_ENDED = ("9999-12-31", "99991231", "12/31/9999", "31/12/9999", "31.12.9999", "present", "current")
_NO_DATE = MISSING.union(_OPEN_ENDED)
_EXCEL_EPOCH = to_day(date(1899, 12, 30))
_EPOCH_UNITS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_COMPACT = r"^((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)[ T_]?([0-2]\d)([0-5]\d)([0-5]\d)?$"
_SATURDAY, _MONDAY = 2, 4  # As day numbers modulo seven.
_ISO_ZONE = re.compile(r"(Z|[+-][0-9]{2}:?[0-9]{2})$")
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d\d?):?(\d\d)?")


@dataclass(frozen=True)
class Stamps:
    days: DayArray
    """`BLANK` where the cell is."""
    clock: IntArray | None = None
    """Microseconds since the local midnight."""
    offsets: IntArray | None = None
    """Microseconds ahead of UTC; `BLANK` where a stamp names no zone, or one that does not settle the offset."""
    style: str = "as written"
    precision: str = "daily"
    zones: frozenset[str] = frozenset()
    """The names of zones that the stamps carry."""
    short_years: BoolArray | None = None
    """The rows whose year has two digits, and was read as the latest that it can be."""
    unread: BoolArray | None = None
    """The rows whose cell has been reported as a fault."""

    @property
    def last_days(self) -> DayArray:
        """`days`, but the last day of a month or quarter where only that is named."""
        if self.precision == "daily":
            return self.days
        frequency: Frequency = "monthly" if self.precision == "monthly" else "quarterly"
        return np.where(self.days == BLANK, BLANK, period_end(period_of(self.days, frequency), frequency))


def read_stamps(sheet: Sheet, column: int, date_format: str | None, required: bool = True) -> Stamps:
    order, cells = stated_order(date_format), sheet.columns[column]
    if pa.types.is_temporal(cells.type):
        stamps = _from_typed(sheet, column, cells)
    else:
        cells = _spelt_out(_undressed(as_text(cells, trim=False)))
        iso = None if order == "ydm" else _from_iso(sheet, column, cells)
        stamps = (
            iso
            or (None if order else _from_counts(sheet, column, cells))
            or _from_text(sheet, column, cells, date_format)
        )
    days = stamps.days
    if required:
        blank = days == BLANK if stamps.unread is None else (days == BLANK) & ~stamps.unread
        sheet.reject("invalid_date", column, blank, "is not a date. Give each row one.")
    absurd = (days != BLANK) & ((days < to_day(date(FIRST_YEAR, 1, 1))) | (days > to_day(date(LAST_YEAR, 12, 31))))
    if not required:  # Far-future dates stand for "no end".
        endless = days >= to_day(date(2999, 1, 1))
        days[endless], absurd[endless] = BLANK, False
    if absurd.any():
        cause = f"is not between the years {FIRST_YEAR} and {LAST_YEAR}. Correct it."
        sheet.reject("invalid_date", column, absurd, cause)
        days[absurd] = BLANK
    sheet.understood.setdefault("dates", {})[sheet.label(column)] = stamps.style
    return stamps


def with_clock(sheet: Sheet, column: int, dates: Stamps) -> Stamps:
    """`dates` with the clock times and offsets of a column that holds times of day alone."""
    cells = as_text(sheet.columns[column])
    if pc.all(pc.match_substring_regex(cells, r"^\d{1,6}$")).as_py():  # HHMM or HHMMSS, perhaps less leading zeros.
        width = 6 if pc.max(pc.utf8_length(cells)).as_py() > 4 else 4
        padded = pc.utf8_rpad(pc.utf8_lpad(cells, width, "0"), 6, "0")
        cells = pc.replace_substring_regex(padded, r"(..)(..)(..)", r"\1:\2:\3")
    zones: set[str] = set()
    parts = [_clock_of(_extract(batch, f"^{CLOCK}$"), zones) for batch in _batches(cells)]
    clock, offsets = (np.concatenate(each) for each in zip(*parts, strict=True))
    if (clock < 0).any():
        raise sheet.refuse("invalid_date", column, int((clock < 0).argmax()), "is not a time. Write it as HH:MM:SS.")
    return replace(dates, clock=clock, offsets=offsets if (offsets != BLANK).any() else None, zones=frozenset(zones))


def _undressed(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """YYYYMMDD and Unix times that have passed through a program as numbers."""
    first = cells[0].as_py().strip()
    if len(bare := bare_whole(first)) < 8 or bare == first:
        return cells
    encoded = cells.dictionary_encode().combine_chunks()
    texts = pa.array([bare_whole(text.strip()) for text in encoded.dictionary.to_pylist()], pa.string())
    return pa.chunked_array([texts.take(encoded.indices)])


def _spelt_out(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """YYYYMMDDHHMM[SS] as ISO, since it would pass for a Unix time."""
    if all(pc.all(pc.match_substring_regex(some, _COMPACT)).as_py() for some in (cells.slice(0, 1), cells)):
        return pc.utf8_rtrim(pc.replace_substring_regex(cells, _COMPACT, r"\1-\2-\3 \4:\5:\6"), ":")
    return cells


def _integers(cells: pa.ChunkedArray, blank: int = 0) -> IntArray:
    cells = cells.cast(pa.int64())
    return np.require((cells.fill_null(blank) if cells.null_count else cells).to_numpy(), requirements="W")


def _from_typed(sheet: Sheet, column: int, cells: pa.ChunkedArray) -> Stamps:
    if pa.types.is_date(cells.type):
        return Stamps(_integers(cells.cast(pa.date32(), safe=False).cast(pa.int32()), BLANK))
    if not pa.types.is_timestamp(cells.type):
        raise sheet.refuse("invalid_date", column, 0, "is not a date. Name the date column with `columns`.")
    cells = cells.cast(pa.timestamp("us", cells.type.tz), safe=False)
    if cells.type.tz in (None, "UTC"):
        local = _integers(cells)
        offsets = np.zeros(len(local), dtype=np.int64) if cells.type.tz else None
    else:
        local = _integers(pc.local_timestamp(cells))
        offsets = local - _integers(cells)
    days = local // DAY
    clock = np.remainder(local, DAY, out=local)
    if cells.null_count:
        days[cells.is_null().to_numpy()] = BLANK
    return Stamps(days, clock, offsets)


def _from_iso(sheet: Sheet, column: int, cells: pa.ChunkedArray) -> Stamps | None:
    for kind in (pa.date32(), pa.timestamp("us")):
        with suppress(pa.ArrowInvalid):
            cells.slice(0, 100).cast(kind)  # A failing cast is slow, so fail on a few cells.
            return _from_typed(sheet, column, cells.cast(kind))
    if zone := _ISO_ZONE.search(cells[0].as_py()):
        with suppress(pa.ArrowInvalid):
            return _from_zoned_iso(cells, len(zone[0]))
    return None


def _from_zoned_iso(cells: pa.ChunkedArray, width: int) -> Stamps | None:
    """ISO stamps whose last `width` characters are their offset."""
    local, offsets = np.empty(len(cells), dtype=np.int64), np.empty(len(cells), dtype=np.int64)
    for number, batch in enumerate(_batches(cells.cast(pa.binary()))):
        rows = slice(number * _BATCH, (number + 1) * _BATCH)
        zones = pc.binary_slice(batch, -width).cast(pa.string()).dictionary_encode().combine_chunks()
        if not all(map(_ISO_ZONE.fullmatch, names := zones.dictionary.to_pylist())):
            return None
        offsets[rows] = np.array([_offset(name) for name in names])[zones.indices.to_numpy()]
        local[rows] = _integers(pc.binary_slice(batch, 0, -width).cast(pa.string()).cast(pa.timestamp("us")))
    return Stamps(local // DAY, np.remainder(local, DAY, out=local), offsets)


def _from_counts(sheet: Sheet, column: int, cells: pa.ChunkedArray) -> Stamps | None:
    """Spreadsheet day numbers and Unix times. Neither can be taken for YYYYMM or YYYYMMDD, by their size."""
    if not pc.all(pc.match_substring_regex(cells.slice(0, 100), r"^-?[\d.e+]*$")).as_py():
        return None
    cells = pc.if_else(pc.equal(cells, ""), None, cells)
    try:
        counts = cells.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    blank = np.isnan(counts)
    if blank.all() or np.isinf(counts).any():
        return None
    known, counts = counts[~blank], np.where(blank, 0, counts)
    if known.min() >= 10_000 and known.max() < 80_000:
        step = _resolution(known)
        days, clock = np.divmod(np.rint(counts * (DAY // step)).astype(np.int64) * step, DAY)
        weekdays = np.bincount((np.unique(days[~blank]) + _EXCEL_EPOCH) % 7, minlength=7)
        if weekdays[_SATURDAY] > 2 and not weekdays[_MONDAY] and np.count_nonzero(weekdays) == 5:
            cause = (
                "is a day number, but counted from 1900 the column has Saturdays and no Mondays. It may count from "
                "1904, 1960 or 1970. Write the dates as YYYY-MM-DD."
            )
            raise sheet.refuse("ambiguous_date", column, int(blank.argmin()), cause)
        return Stamps(np.where(blank, BLANK, days + _EXCEL_EPOCH), clock, None, "spreadsheet day numbers")
    if 0 < known.min() < known.max() / 100:
        # Vendors have changed their unit, and their files get joined. Since 1989, each stamp's size tells its unit.
        seconds = counts / 1000.0 ** np.floor(np.log10(np.maximum(counts, 6e8) / 6e8) / 3)
        if ((seconds >= 6e8) & (seconds < 5e9))[~blank].all():
            days, clock = np.divmod(np.rint(seconds * SECOND).astype(np.int64), DAY)
            return Stamps(np.where(blank, BLANK, days), clock, np.zeros_like(clock), "Unix time in several units")
    for unit, per_second in _EPOCH_UNITS.items():
        if 1e8 <= np.abs(known).max() / per_second < 5e9 and np.median(np.abs(known)) / per_second >= 1e8:
            days, clock = np.divmod(np.rint(counts / per_second * SECOND).astype(np.int64), DAY)
            return Stamps(np.where(blank, BLANK, days), clock, np.zeros_like(clock), f"Unix time in {unit}")
    return None


def _resolution(counts: FloatArray) -> int:
    """What fractions of a day were rounded from, in microseconds: at five places, 09:35 is 09:34:59.8."""
    for places, step in ((4, 60 * SECOND), (7, SECOND)):
        if (np.abs(counts - counts.round(places)) < 1e-10).all():
            return step
    return 1000


def _batches(cells: pa.ChunkedArray) -> list[pa.ChunkedArray]:
    return [cells.slice(start, _BATCH) for start in range(0, len(cells), _BATCH)]


def _extract(batch: pa.ChunkedArray, pattern: str) -> tuple[pa.StructArray, IntArray]:
    """The pattern's groups in each different cell, and which of them each row holds."""
    encoded = pc.dictionary_encode(batch).combine_chunks()
    texts = pc.replace_substring(as_text(encoded.dictionary), "\u202f", " ")
    return pc.extract_regex(texts, pattern), encoded.indices.to_numpy()


def _from_text(sheet: Sheet, column: int, cells: pa.ChunkedArray, date_format: str | None) -> Stamps:
    numbered: dict[str, int] = {}
    zones: set[str] = set()
    parts = []
    for batch in _batches(cells):
        groups, rows = _extract(batch, rf"(?s)^(?P<date>.*?)(?:(?:T|,?\s+){CLOCK})?$")
        written = groups.field("date").dictionary_encode()
        codes = np.array([numbered.setdefault(unwrap(text), len(numbered)) for text in written.dictionary.to_pylist()])
        parts.append((codes[written.indices.to_numpy()][rows], *_clock_of((groups, rows), zones, absent=0)))
    codes, clock, offsets = (np.concatenate(each) for each in zip(*parts, strict=True))
    del parts
    texts = {code: text for text, code in numbered.items() if text.lower() not in _NO_DATE}
    readings, style = _read_texts(sheet, column, texts, codes, date_format)
    sheet.reject("invalid_date", column, clock < 0, "has an impossible time. Correct it.")
    kinds = Counter(reading.precision for reading in readings.values())
    precision = kinds.most_common(1)[0][0] if kinds else "daily"
    for kind in sorted(kinds.keys() - {precision}):
        odd = [code for code, reading in readings.items() if reading.precision == kind]
        cause = f"is a {kind} date among {precision} ones. Write all dates one way."
        sheet.reject("invalid_date", column, np.isin(codes, odd), cause)
    known = {code: reading.day for code, reading in readings.items() if reading.precision == precision}
    days = np.full(len(numbered), BLANK)
    days[list(known)] = list(known.values())
    short = [code for code in known if has_short_year(texts[code], precision)]
    unread = np.isin(codes, list(texts.keys() - known.keys())) | (clock < 0)
    zoned = (offsets != BLANK).any()
    return Stamps(
        np.where(unread, BLANK, days[codes]),
        clock if zoned or clock.any() else None,
        offsets if zoned else None,
        style,
        precision,
        frozenset(zones),
        np.isin(codes, short) if short else None,
        unread,
    )


def _read_texts(
    sheet: Sheet, column: int, texts: dict[int, str], codes: IntArray, date_format: str | None
) -> tuple[dict[int, Reading], str]:
    """The reading of each different text, by its code, and the order of day, month and year."""
    order, texts = stated_order(date_format), dict(texts)
    if order and "d" in order:
        for code, text in texts.items():
            if "%j" in str(date_format) or (reading := read_date(text, order)) is None or reading.precision != "daily":
                texts[code] = by_pattern(text, date_format)
    while True:
        try:
            readings, style = read_dates(list(texts.values()), order)
            return dict(zip(texts, readings, strict=True)), style
        except UnreadableDateError as error:
            first = list(texts)[error.index]
            hopeless = {code for code, text in texts.items() if is_no_date(text, order)}
            if hopeless and 2 * len(hopeless) <= len(texts):
                sheet.reject("invalid_date", column, np.isin(codes, list(hopeless)), _not_a_date(date_format))
                texts = {code: text for code, text in texts.items() if code not in hopeless}
            elif error.code == "ambiguous_date" and order is None and "`date_format`" in error.cause:
                sheet.reject(error.code, column, codes == first, error.cause, "date_format", skippable=False)
                order = "dmy"  # The file will be refused. Until then, this lets its other faults be found.
            else:
                cause = _not_a_date(date_format) if first in hopeless else error.cause
                raise sheet.refuse(error.code, column, int((codes == first).argmax()), cause) from None


def _not_a_date(date_format: str | None) -> str:
    if date_format is None:
        return "is not a date. Write it as YYYY-MM-DD, or give `date_format`."
    return f"is not a date by `date_format` {date_format[:40]!r}. Correct one of them."


def _clock_of(
    extracted: tuple[pa.StructArray, IntArray], names: set[str], absent: int = -1
) -> tuple[IntArray, IntArray]:
    """Each row's clock time (negative if impossible, `absent` if there is none) and offset. Adds to `names`."""
    groups, rows = extracted
    text = {name: pc.struct_field(groups, name).fill_null("") for name in ("hour", "minute", "second", "fraction")}
    hour, minute, second = (_integers(pc.utf8_lpad(text[name], 1, "0")) for name in ("hour", "minute", "second"))
    half = pc.utf8_lower(pc.utf8_slice_codeunits(pc.struct_field(groups, "half").fill_null(""), 0, 1))
    morning, afternoon = (pc.equal(half, letter).to_numpy(zero_copy_only=False) for letter in "ap")
    impossible = (hour > np.where(morning | afternoon, 12, 23)) | (minute > 59) | (second > 59)
    hour = np.where(morning | afternoon, hour % 12 + 12 * afternoon, hour)
    clock = ((hour * 60 + minute) * 60 + second) * SECOND + _integers(pc.utf8_rpad(text["fraction"], 6, "0"))
    clock[impossible] = -1
    clock[pc.equal(text["hour"], "").to_numpy(zero_copy_only=False)] = absent
    zones = pc.struct_field(groups, "zone").fill_null("").dictionary_encode()
    written = zones.dictionary.to_pylist()
    names.update(
        zone if "/" in zone else zone.upper() for zone in written if zone and not _OFFSET.fullmatch(zone.upper())
    )
    offsets = np.array([_offset(zone) for zone in written])[zones.indices.to_numpy()]
    return clock[rows], offsets[rows]


def _offset(zone: str) -> int:
    if found := _OFFSET.fullmatch(zone.upper()):
        return int(f"{found[1]}1") * (int(found[2]) * 60 + int(found[3] or 0)) * 60 * SECOND
    return ZONE_HOURS[zone.upper()] * 3600 * SECOND if zone.upper() in ZONE_HOURS else BLANK
