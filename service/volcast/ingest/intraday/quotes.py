"""A sheet of bars or trades as each symbol's prices, with their instants in UTC."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.errors import InputError, Notice
from volcast.ingest.common.clock import DAY, UNCLEAR, checked_zone, to_instants
from volcast.ingest.common.notices import listed
from volcast.ingest.common.options import IntradayOptions
from volcast.ingest.common.parallel import map_over_rows
from volcast.ingest.intraday.sessions import market_zone
from volcast.ingest.market.layout import Fields, Layout, RowSelection, find_layout, split_rows
from volcast.ingest.reading.numbers import read_numbers
from volcast.ingest.reading.sheet import Sheet
from volcast.ingest.reading.stamps import BLANK, ZONE_HOURS, Stamps, read_stamps, with_clock
from volcast.ingest.reading.vocabulary import key

_BATCH = 250_000
_WINTER_NAMES = {"EST": ("EDT", "America/New_York"), "CET": ("CEST", "Europe/Paris")}
_HEADER_ZONE = re.compile(r"[\s_(\[]([A-Z]{1,3}T|(?:America|Asia|Australia|Europe|US)/[A-Za-z_]+)[)\]]?$")
_SPENT = pa.chunked_array([], pa.string())


@dataclass(frozen=True)
class Quotes:
    """Rows in the file's order. A lone price, as of a trade, is a `close`."""

    instants: IntArray
    close: FloatArray
    open: FloatArray | None
    volume: FloatArray | None

    def select(self, rows: RowSelection) -> "Quotes":
        opens, volumes = (None if cells is None else cells[rows] for cells in (self.open, self.volume))
        return Quotes(self.instants[rows], self.close[rows], opens, volumes)


@dataclass(frozen=True)
class Part:
    """One symbol's rows of a sheet, which are copied out only when that symbol's turn comes."""

    sheet: Sheet
    quotes: Quotes
    rows: RowSelection


def read_parts(sheet: Sheet, options: IntradayOptions) -> Iterator[tuple[str | None, Sheet, Part]]:
    layout = find_layout(sheet, options, None, intraday=True)
    used = {ticker: _used_fields(sheet, fields) for ticker, fields in layout.groups.items()}
    layout = replace(layout, groups=used)
    numeric = {column: name for fields in used.values() for name, column in fields.items()}
    # Ten million rows fit in memory only if each column is let go as soon as it is done with.
    _release(sheet, set(range(len(sheet.columns))) - {*numeric, layout.date, layout.time, layout.symbol})
    instants = _read_instants(sheet, layout, options)
    _release(sheet, {layout.date, layout.time})
    values = {}
    for column in sorted(numeric, key=lambda column: numeric[column] == "volume"):
        counts = [column] if numeric[column] == "volume" else []
        values[column] = read_numbers(sheet, [column], options, counts)[column].values
        _release(sheet, {column})
    for symbol, fields, rows in split_rows(sheet, layout):
        opens, volumes = (values[fields[name]] if name in fields else None for name in ("open", "volume"))
        yield symbol, sheet, Part(sheet, Quotes(instants, values[fields["close"]], opens, volumes), rows)
    sheet.columns = []


def _release(sheet: Sheet, columns: set[int | None] | set[int]) -> None:
    sheet.columns = [_SPENT if column in columns else cells for column, cells in enumerate(sheet.columns)]
    pa.default_memory_pool().release_unused()


def _used_fields(sheet: Sheet, fields: Fields) -> Fields:
    if "close" in fields:
        return {name: fields[name] for name in ("close", "open", "volume") if name in fields}
    if "adj_close" in fields:  # An open beside it would be on another base.
        return {"close": fields["adj_close"]}
    raise InputError(
        "missing_column",
        f"{sheet.name or 'The file'} has no `close` or `price` column. Rename one, or say `columns=HEADER=close`.",
    )


def _read_instants(sheet: Sheet, layout: Layout, options: IntradayOptions) -> IntArray:
    stamps = read_stamps(sheet, layout.date, options.date_format)
    if layout.time is not None and (stamps.clock is None or not stamps.clock.any()):
        stamps = with_clock(sheet, layout.time, stamps)
    clock, offsets = stamps.clock, stamps.offsets
    if clock is None or (clock == clock[0]).all():
        cause = "has no time of day that differs from the other rows'. Send daily rows as market data."
        raise sheet.refuse("invalid_date", layout.date, 0, cause)
    if _is_misnamed(stamps, options):
        offsets = None
    zone = checked_zone(options.timezone) if options.timezone else _named_zone(sheet, layout, stamps, options)
    instants = stamps.days

    def convert(start: int) -> None:
        rows = slice(start, start + _BATCH)
        local = instants[rows] * DAY + clock[rows]
        if offsets is None:
            instants[rows] = to_instants(local, zone)
        else:
            instants[rows], bare = local - offsets[rows], offsets[rows] == BLANK
            instants[rows][bare] = to_instants(local[bare], zone)

    map_over_rows(convert, range(0, len(instants), _BATCH), len(instants))
    sheet.understood["timezone"] = zone if offsets is None or (offsets == BLANK).any() else "as written"
    if (unclear := instants == UNCLEAR).any():
        detail = (
            f"{int(unclear.sum())} rows, first {sheet.where(int(unclear.argmax()))}, have times that daylight saving "
            f"skips or repeats in {zone}, and were left out. Check `timezone`, or write stamps with their offset."
        )
        sheet.warnings.append(Notice("unclear_times", detail))
    return instants


def _is_misnamed(stamps: Stamps, options: IntradayOptions) -> bool:
    """Whether the stamps say EST or CET in summer, where they mean the local clock as often as a fixed offset."""
    for name, (summer_name, zone) in _WINTER_NAMES.items():
        if name in stamps.zones and summer_name not in stamps.zones:
            noons = np.unique(stamps.days) * DAY + DAY // 2
            if (noons - to_instants(noons, zone) != ZONE_HOURS[name] * DAY // 24).any():
                if options.timezone:
                    return True
                raise InputError(
                    "unknown_timezone",
                    f"The stamps say {name} on days of daylight saving. Give `timezone`: {zone} if they follow the "
                    f"local clock, or Etc/GMT{-ZONE_HOURS[name]:+} if they never change.",
                )
    return False


def _named_zone(sheet: Sheet, layout: Layout, stamps: Stamps, options: IntradayOptions) -> str:
    """The zone of stamps with no offset: the one that they or their header name, or else the market's."""
    headers = [sheet.headers[column] for column in (layout.date, layout.time) if column is not None]
    market = market_zone(options, int(stamps.days[0]))
    names = {name for name in stamps.zones if name.upper() not in ZONE_HOURS}
    if not names and any("utc" in key(header) or "gmt" in key(header) for header in headers):
        return "UTC"
    if not names and stamps.offsets is None:
        names = {found[1] for header in headers if (found := _HEADER_ZONE.search(header))} - {"DT", "AT"}
    if len(names) == 1 and "/" in min(names):
        return checked_zone(min(names))
    own = {datetime(2020, month, 1, tzinfo=ZoneInfo(market)).tzname() or "" for month in (1, 7)}
    if unknown := {name.upper() for name in names} - own - {name[0] + "T" for name in own if len(name) == 3}:
        raise InputError(
            "unknown_timezone",
            f"The stamps are in {listed(sorted(unknown))}, which does not settle their offset. "
            "Give `timezone`, such as America/Chicago.",
        )
    return market
