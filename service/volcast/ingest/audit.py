"""What looks wrong in daily data. Everything here flags, and nothing repairs."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np

from volcast.core.arrays import DayArray, FloatArray
from volcast.core.calendar import iso_dates, to_date
from volcast.core.daily import DailyTable
from volcast.ingest.exchanges import DEFAULT_CALENDAR, exchange
from volcast.ingest.notices import listed
from volcast.ingest.splits import daily_volatility, split_name, split_tolerance

_STALE_DAYS = 5
_LARGE_MOVE = 0.3
_NEARBY = 30
_MOVES_EXAMINED = 50
_RANGE_TOLERANCE = 1e-3
_ADJUSTMENT_JUMP = 0.1
_BLOCK = 20
_DATES_KEPT = 100
# Percent for decimal is 100 times in returns and 10,000 in variances; a crisis is about 10 and 100.
UNIT_SHIFTS = {"return": 30.0, "overnight_return": 30.0, "rv": 900.0, "rv_negative": 900.0, "bpv": 900.0, "rq": 8e5}


@dataclass(frozen=True)
class Finding:
    code: str
    detail: str
    count: int
    dates: list[date]
    """The first hundred."""


def audit_table(
    table: DailyTable, calendar: str | None = DEFAULT_CALENDAR, first: int | None = None, last: int | None = None
) -> list[Finding]:
    """The findings on one asset, on days from `first` to `last`. With no `calendar`, gaps are not looked for."""
    if not len(table):
        return []
    returns = table.log_returns()
    checks = (
        _moves(table, returns),
        _stale(table, returns),
        _ranges(table),
        _unit_shifts(table),
        _dates(table, calendar),
    )
    findings = []
    for code, days, wording in (each for check in checks for each in check):
        days = days[(days >= (days if first is None else first)) & (days <= (days if last is None else last))]
        if len(days):
            findings.append(finding_on(code, days, wording))
    return findings


Flag = tuple[str, DayArray, str]
"""A code, the days concerned and what is wrong with them."""


def finding_on(code: str, days: DayArray, wording: str) -> Finding:
    shown = iso_dates(days[:3])
    when = listed(shown) + (f" and {len(days) - len(shown)} more days" if len(days) > len(shown) else "")
    return Finding(code, f"{wording}: {when}.", len(days), [to_date(day) for day in days[:_DATES_KEPT]])


def typical_size(values: FloatArray, least: int) -> float:
    """The median size of the values that are not zero or missing; NaN if there are fewer than `least`."""
    sizes = np.abs(values[np.abs(values) > 0])
    return float(np.median(sizes)) if len(sizes) >= least else np.nan


def _moves(table: DailyTable, returns: FloatArray) -> Iterator[Flag]:
    splits, extremes = [], []
    large = np.flatnonzero(np.abs(returns) > _LARGE_MOVE)
    for row in np.sort(large[np.argsort(-np.abs(returns[large]))[:_MOVES_EXAMINED]]).tolist():
        volatility = daily_volatility(returns[max(row - _NEARBY, 0) : row + _NEARBY])
        if abs(returns[row]) < 6 * volatility:
            continue
        if split_name(returns[row], split_tolerance(volatility)) and not _was_traded(table, row, returns[row]):
            splits.append(row)
        elif abs(returns[row]) > max(0.5, 10 * volatility):
            extremes.append(row)
    yield "likely_split", table.days[splits], "a return has the size of a split that the prices were not adjusted for"
    yield "extreme_return", table.days[extremes], "a return is extreme, so check that it is real"
    if "adj_close" in table.columns and "close" in table.columns:
        # An adjustment should take a false move out of the close, and never put one in.
        adjusted, plain = (np.abs(np.diff(np.log(table.columns[name]))) for name in ("adj_close", "close"))
        wording = "`adj_close` jumps where `close` does not, as after a bad adjustment or a change of its base"
        yield "adjustment_jump", table.days[1:][adjusted - plain > _ADJUSTMENT_JUMP], wording


def _was_traded(table: DailyTable, row: int, move: float) -> bool:
    """Whether the market shows a move to be real: it came with a wild day, or with a surge in volume."""
    cell = {name: float(cells[row]) for name, cells in table.columns.items()}
    spans = [
        abs(np.log(cell.get(top, np.nan) / cell.get(foot, np.nan)))
        for top, foot in (("close", "open"), ("high", "low"))
    ]
    if np.fmax(*spans) > abs(move) / 4 or cell.get("rv", 0) > move**2 / 16:
        return True
    usual = typical_size(table.column("volume")[max(row - _NEARBY, 0) : row], 5)
    # A split itself multiplies the shares traded by its ratio.
    return bool(cell.get("volume", 0) > 3 * usual * np.exp(min(max(-move, 0), 10)))


def _stale(table: DailyTable, returns: FloatArray) -> Iterator[Flag]:
    unchanged = returns == 0
    if "rv" in table.columns:
        unchanged[1:] |= table.columns["rv"][1:] == table.columns["rv"][:-1]
    starts, stops = np.flatnonzero(np.diff(unchanged, prepend=False, append=False)).reshape(-1, 2).T
    runs = [table.days[start:stop] for start, stop in zip(starts, stops, strict=True) if stop - start >= _STALE_DAYS]
    if runs:
        yield "stale_run", np.concatenate(runs), f"the price or `rv` stands still for {_STALE_DAYS} days or more"


def _ranges(table: DailyTable) -> Iterator[Flag]:
    if "high" in table.columns and "low" in table.columns:
        high, low = table.columns["high"], table.columns["low"]
        yield "high_below_low", table.days[high < low], "`high` is below `low`"
        ends = table.column("open"), table.column("close")
        outside = (np.fmax(*ends) > high * (1 + _RANGE_TOLERANCE)) | (np.fmin(*ends) < low * (1 - _RANGE_TOLERANCE))
        yield "outside_range", table.days[outside & (high >= low)], "`open` or `close` lies outside `low` to `high`"
    if "rv_negative" in table.columns:
        excess = table.columns["rv_negative"] > table.column("rv") * (1 + _RANGE_TOLERANCE)
        yield "semivariance_above_rv", table.days[excess], "`rv_negative` is above `rv`, of which it is a part"


def _unit_shifts(table: DailyTable) -> Iterator[Flag]:
    for name in ("return", "rv"):
        rows = np.flatnonzero(np.abs(table.column(name)) > 0)
        if len(rows) >= 3 * _BLOCK:
            blocks = rows[: len(rows) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
            levels = np.log(np.median(np.abs(table.columns[name][blocks]), axis=1))
            # The block that holds the change has a level between the two, so its neighbours are compared.
            shifted = np.abs(levels[2:] - levels[:-2]) > np.log(UNIT_SHIFTS[name])
            wording = f"the size of `{name}` shifts as if its units changed, within a month or two of"
            yield "units_changed", table.days[blocks[1:-1, _BLOCK // 2][shifted]], wording


def _dates(table: DailyTable, calendar: str | None) -> Iterator[Flag]:
    days = table.days
    if len(days) >= 10 and np.median(np.diff(days)) > 4:
        yield "not_daily", days, "the rows are a week or more apart, but every model takes each for one day"
    elif calendar is not None:
        sessions = exchange(calendar, int(days[0]), int(days[-1])).days
        covered = days[(days >= sessions[0]) & (days <= sessions[-1])]
        sessions = sessions[(sessions >= days[0]) & (sessions <= days[-1])]
        yield "missing_days", sessions[~np.isin(sessions, days)], f"there is no row for some trading days of {calendar}"
        yield "off_calendar", covered[~np.isin(covered, sessions)], f"there are rows for days when {calendar} was shut"
