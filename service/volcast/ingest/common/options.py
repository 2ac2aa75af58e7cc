"""What a caller may say about a file. Whatever is left unsaid is worked out from the file, and reported."""

from typing import Literal

from pydantic import ConfigDict, Field

from volcast.core.base.calendar import Frequency
from volcast.core.base.fields import Fields
from volcast.core.realized import jumps

NOTICE_DAYS = 21

Units = Literal["decimal", "percent"]
ReturnType = Literal["log", "simple"]
DataColumn = Literal[
    "open",
    "high",
    "low",
    "close",
    "adj_close",
    "volume",
    "return",
    "overnight_return",
    "rv",
    "rv_negative",
    "bpv",
    "rq",
    "market_cap",
    "implied_volatility",
]


class ReadOptions(Fields):
    model_config = ConfigDict(extra="forbid")

    encoding: str | None = Field(None, description="The text encoding, such as `utf-8`, `utf-16` or `cp1252`.")
    separator: str | None = Field(
        None, description="The character between cells, or `comma`, `semicolon`, `tab`, `pipe` or `space`."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark. The other one groups thousands.")
    date_format: str | None = Field(
        None, description="How dates are written: a pattern such as `%d/%m/%Y` or `DD/MM/YYYY`, or `dmy`, `mdy`, `ymd`."
    )
    header_row: int | None = Field(
        None, ge=0, description="The row that names the columns, counted from 1; 0 if there is none."
    )
    columns: str | None = Field(
        None,
        description="What columns mean, as `header=meaning` pairs between commas: `Kurs=close,Notes=ignore`. "
        "A column may also be given by its position, as in `#1=date`.",
    )
    missing: str | None = Field(None, description="Further spellings of a missing value, between commas: `-99.99,0`.")
    sheet: str | None = Field(None, description="The workbook's sheet, or the zip archive's file, to read.")


class MarketDataOptions(ReadOptions):
    units: Units | None = Field(
        None,
        description="Units of returns, of variances (squared) and of `rq` (to the fourth power). "
        "Unstated means decimal, and data that cannot be decimal is refused.",
    )
    return_type: ReturnType = Field("log", description="Whether returns are log or simple returns.")
    symbol: str | None = Field(None, description="The symbol that the rows belong to, if the file does not say.")
    field: DataColumn | None = Field(None, description="What the cells are, in a file with a column for each ticker.")
    on_error: Literal["refuse", "skip"] = Field(
        "refuse",
        description="`refuse` stores nothing if anything is wrong. `skip` stores what is sound, and lists the rest.",
    )


class IndicatorOptions(ReadOptions):
    frequency: Frequency | None = Field(None, description="How often the series is observed. Inferred unless given.")
    series: str | None = Field(None, description="Which series to read, in a file that holds several.")


class EventOptions(ReadOptions):
    notice_days: int = Field(
        NOTICE_DAYS, ge=0, le=3660, description="An event with no `available_from` is known so many days before."
    )
    symbol: str | None = Field(None, description="The symbol that the rows belong to, if the file does not say.")


StampKind = Literal["bar_start", "bar_end", "snapshot", "trade"]


class IntradayOptions(ReadOptions):
    symbol: str | None = Field(None, description="The symbol that the rows belong to, if the file does not say.")
    interval: str | None = Field(
        None,
        description="The sampling interval, such as `30s`, `5min` or `1h`. Five minutes, or a longer bar's length.",
    )
    subsample: str | None = Field(
        None, description="Average the measures over grids that start this far apart, such as `1min`."
    )
    timezone: str | None = Field(
        None, description="The zone of stamps that name none, such as `UTC`. The exchange's own unless given."
    )
    calendar: str | None = Field(
        None,
        description="The exchange whose sessions, half days and holidays apply, such as `XLON`. XNYS unless given.",
    )
    session: str | None = Field(
        None, description="Other hours, such as `08:00-16:30`: in the zone of `calendar` if given, else of `timezone`."
    )
    stamps: StampKind | None = Field(None, description="What a row's time stamp marks. Inferred unless given.")
    clean: bool | None = Field(None, description="Whether to drop outlying prices. By default, for trades only.")
    max_gap: str = Field("30min", description="A day with a longer wait between two prices is incomplete.")
    min_coverage: float = Field(
        0.75, ge=0, le=1, description="A day with a price in a smaller share of its intervals is incomplete."
    )
    jump_window: int = Field(
        jumps.WINDOW, ge=4, le=100_000, description="How many returns give the jump test its local volatility."
    )
    jump_level: float = Field(
        jumps.LEVEL, ge=1e-9, le=0.5, description="The jump test's chance of a false alarm on any one day."
    )
