"""A file of bars or trades as daily realized measures for each symbol."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from volcast.core.base.arrays import DayArray
from volcast.core.base.calendar import iso_dates
from volcast.core.base.errors import InputError, Notice
from volcast.core.data.daily import COLUMNS, DailyTable
from volcast.core.realized.covariance import RealizedCovariance, realized_covariance
from volcast.core.screening.splits import split_name
from volcast.ingest.common.clock import DAY, UNCLEAR
from volcast.ingest.common.exchanges import DEFAULT_CALENDAR, calendar_notice
from volcast.ingest.common.notices import aggregate, listed
from volcast.ingest.common.options import IntradayOptions
from volcast.ingest.common.parallel import map_over_rows
from volcast.ingest.intraday.daily_measures import DailyMeasures, IncompleteRow, daily_measures
from volcast.ingest.intraday.durations import duration_text
from volcast.ingest.intraday.quotes import Part, read_parts
from volcast.ingest.intraday.sessions import Sessions, find_sessions
from volcast.ingest.intraday.ticks import SessionTicks, session_ticks
from volcast.ingest.market.files import without_blanks
from volcast.ingest.market.naming import group_by_symbol
from volcast.ingest.reading.archives import MAX_EXPANDED_BYTES
from volcast.ingest.reading.upload import Source, Upload

_MEND = "Check `timezone` (the zone of the stamps), and `calendar` or `session` (the market's hours)."


@dataclass(frozen=True)
class IntradayData:
    tables: dict[str, DailyTable]
    """What belongs in each asset's daily data. A symbol with no complete day has no table."""
    measures: dict[str, DailyMeasures]
    incomplete: list[IncompleteRow]
    understood: dict[str, Any]
    warnings: list[Notice]

    def shared_days(self, symbols: Sequence[str], first: int | None = None, last: int | None = None) -> DayArray:
        if not symbols or any(symbol not in self.measures for symbol in symbols):
            raise InputError("unknown_symbol", f"Choose symbols from the file: {listed(self.measures)}.")
        chosen = [self.measures[symbol] for symbol in symbols]
        days: DayArray = reduce(np.intersect1d, [each.table.between(first, last).days for each in chosen])
        if not len(days) or len({each.interval for each in chosen}) > 1:
            raise InputError("no_data", f"{listed(symbols)} share no complete day at one `interval`.")
        return days

    def covariance(
        self, symbols: Sequence[str], first: int | None = None, last: int | None = None
    ) -> RealizedCovariance:
        """Summed over the days from `first` to `last` that are complete for all of `symbols`."""
        days = self.shared_days(symbols, first, last)
        chosen = [self.measures[symbol] for symbol in symbols]
        shared = [np.repeat(np.isin(each.table.days, days), np.diff(each.bounds)) for each in chosen]
        pairs = list(zip(chosen, shared, strict=True))
        returns = np.array([each.returns[rows] for each, rows in pairs])
        return realized_covariance(returns, np.array([each.jumps[rows] for each, rows in pairs]))


def read_intraday(
    content: Source, options: IntradayOptions, default_symbol: str | None = None, max_bytes: int = MAX_EXPANDED_BYTES
) -> IntradayData:
    upload = Upload(content, options, max_bytes)
    parts = [found for sheet in upload.sheets() for found in read_parts(sheet, options)]
    groups, warnings = group_by_symbol(parts, options.symbol, default_symbol)
    first_day, last_day = _span([part for _, _, part in parts])
    sessions = find_sessions(options, first_day, last_day)
    if options.calendar and (unknown := calendar_notice(last_day, options.calendar)):
        warnings.append(unknown)
    rows = sum({id(sheet): len(sheet.rows) for _, sheet, _ in parts}.values())
    each = map_over_rows(lambda symbol: _measure(symbol, groups[symbol], sessions, options), groups, rows)
    measures = {one.symbol: one.daily for one in each}
    tables = {symbol: _stored_part(daily.table) for symbol, daily in measures.items() if len(daily.table)}
    found = [(one.symbol, notice) for one in each for notice in one.notices]
    understood = upload.understood | {
        "calendar": options.calendar or (None if options.session else DEFAULT_CALENDAR),
        "session": options.session,
        "stamps": ", ".join(sorted({one.stamps for one in each})),
        "interval": ", ".join(sorted({duration_text(daily.interval) for daily in measures.values()})),
        "rows_outside_sessions": sum(one.rows_outside for one in each),
        "symbol_count": len(tables),
    }
    incomplete = [day for daily in measures.values() for day in daily.incomplete]
    return IntradayData(tables, measures, incomplete, understood, upload.warnings + warnings + aggregate(found))


@dataclass(frozen=True)
class _Measured:
    symbol: str
    daily: DailyMeasures
    notices: list[Notice]
    stamps: str
    rows_outside: int


def _measure(symbol: str, parts: list[Part], sessions: Sessions, options: IntradayOptions) -> _Measured:
    ticks = session_ticks(symbol, parts, sessions, options)
    notices = _check_hours(symbol, ticks, options)
    daily = daily_measures(symbol, ticks, sessions, options)
    notices += _withhold_splits(symbol, daily.table) + _check_days(symbol, daily, sessions)
    stamps = f"{ticks.kind} {duration_text(ticks.spacing)}" if ticks.spacing else ticks.kind
    return _Measured(symbol, daily, notices, stamps, ticks.rows_outside)


def _stored_part(table: DailyTable) -> DailyTable:
    return without_blanks(
        DailyTable(table.days, {name: table.columns[name] for name in table.columns if name in COLUMNS})
    )


def warm_up() -> None:
    """Compile the kernels, so that the first upload does not wait for it."""
    rows = [f"2024-01-02 {minute // 60}:{minute % 60:02},{100 + minute % 7}" for minute in range(570, 961, 5)]
    read_intraday("\n".join(["time,price", *rows]).encode(), IntradayOptions(stamps="trade"), "SAMPLE")


def without_known_returns(measured: DailyTable, stored: DailyTable | None) -> DailyTable:
    """`measured` less its `return` on days for which the stored data gives one.

    `return` outranks prices, and bars are not adjusted for dividends, so it must not displace an adjusted close.
    """
    if stored is None or "return" not in measured.columns:
        return measured
    known = np.isin(measured.days, stored.days[~np.isnan(stored.log_returns())])
    returns = np.where(known, np.nan, measured.columns["return"])
    return without_blanks(DailyTable(measured.days, measured.columns | {"return": returns}))


def _span(parts: list[Part]) -> tuple[int, int]:
    """The first and last day of any row."""
    sheets = {id(part.sheet): part.quotes.instants for part in parts}.values()
    last = max(int(instants.max()) for instants in sheets)
    if last == UNCLEAR:
        raise InputError("invalid_date", f"Daylight saving skips or repeats every time in the file. {_MEND}")
    return min(int(instants.min(where=instants != UNCLEAR, initial=last)) for instants in sheets) // DAY, last // DAY


def _check_hours(symbol: str, ticks: SessionTicks, options: IntradayOptions) -> list[Notice]:
    # Stamps in another zone can still fill the session, with the quiet hours around the real one.
    if ticks.volume_outside > 0.5 and not (options.timezone or options.calendar or options.session):
        raise InputError(
            "wrong_hours",
            f"{symbol}: {ticks.volume_outside:.0%} of the volume falls outside New York's trading hours. {_MEND}",
        )
    notices = []
    if ticks.volume_outside > 0.25 or (not ticks.volume_outside and 4 * ticks.rows_outside > ticks.rows):
        detail = f"{symbol}: {ticks.rows_outside} of {ticks.rows} rows lie outside the session, and were left out."
        notices.append(Notice("outside_session", f"{detail} {_MEND}"))
    elif ticks.shifted:
        detail = f"{symbol}: an hour just outside the session has more volume than the hour at its other end."
        notices.append(Notice("shifted_hours", f"{detail} {_MEND}"))
    if ticks.dropped:
        detail = f"{symbol}: {ticks.dropped} of {ticks.rows} prices were dropped, being zero or far from those nearby."
        notices.append(Notice("ticks_dropped", detail))
    return notices


def _withhold_splits(symbol: str, table: DailyTable) -> list[Notice]:
    """Blank the returns across a night whose move has the size of a split, since bars often come unadjusted."""
    overnight = table.columns["overnight_return"]
    rows = [row for row in np.flatnonzero(np.abs(overnight) > 0.3) if split_name(overnight[row], 0.05)]
    if not rows:
        return []
    detail = (
        f"{symbol}: the move overnight to {listed(iso_dates(table.days[rows]))} has the size of a split, so those days "
        "have no `return` or `overnight_return`. Upload adjusted daily prices to supply them."
    )
    overnight[rows] = table.columns["return"][rows] = np.nan
    return [Notice("likely_split", detail)]


def _check_days(symbol: str, daily: DailyMeasures, sessions: Sessions) -> list[Notice]:
    notices = []
    if daily.incomplete:
        first = "{date} ({reason})".format_map(daily.incomplete[0])
        detail = f"{symbol}: {len(daily.incomplete)} incomplete days were kept out, first {first}."
        notices.append(Notice("incomplete_days", detail))
    if not len(daily.table):
        notices.append(Notice("no_complete_days", f"{symbol} has no complete day, so nothing is kept of it. {_MEND}"))
    if len(shut := np.intersect1d(daily.table.days, sessions.days[~sessions.scheduled])):
        detail = (
            f"{symbol} has full days of prices when the market was shut, which were measured over the usual hours: "
            f"{listed(iso_dates(shut))}."
        )
        notices.append(Notice("off_calendar", detail))
    return notices
