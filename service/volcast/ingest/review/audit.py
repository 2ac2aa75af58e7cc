"""What looks wrong in daily data: all that the screen finds, and faults of form. Nothing is repaired."""

from collections.abc import Iterator
from datetime import date
from itertools import chain

import numpy as np

from volcast.core.base.answers import Answer
from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.calendar import iso_dates, to_date
from volcast.core.data.daily import DailyTable
from volcast.core.data.marks import LASTING, LOW_RANGE, LOW_RETURNS, LOW_RV, SEVERAL_SESSIONS, WORDING
from volcast.core.data.panel import Marked
from volcast.core.screening.assets import asset_of
from volcast.core.screening.implied import FINDING, REPEATED, implied_columns, without_lone_implied
from volcast.core.screening.implied import WORDING as IMPLIED_WORDING
from volcast.ingest.common.exchanges import DEFAULT_CALENDAR, exchange
from volcast.ingest.common.notices import listed

_STALE_DAYS = 5
_RANGE_TOLERANCE = 1e-3
_DATES_KEPT = 100
_READINGS = {LOW_RETURNS: ("return", "adj_close", "close", "high"), LOW_RANGE: ("high",), LOW_RV: ("rv",)}
# Percent for decimal is 100 times in returns and 10,000 in variances; a crisis is about 10 and 100.
UNIT_SHIFTS = {"return": 30.0, "overnight_return": 30.0, "rv": 900.0, "rv_negative": 900.0, "bpv": 900.0, "rq": 8e5}


class FindingRow(Answer):
    code: str
    """Stable, for programs."""
    detail: str
    """What looks wrong, for people."""
    count: int
    """On how many days."""
    dates: list[date]
    """The first hundred of them."""


def audit_table(
    table: DailyTable,
    calendar: str | None = DEFAULT_CALENDAR,
    first: int | None = None,
    last: int | None = None,
    marked: Marked | None = None,
) -> list[FindingRow]:
    """The findings on one asset, on days from `first` to `last`. With no `calendar`, gaps are not looked for.

    `marked` spares a second screening of a table that has had one.
    """
    if not len(table):
        return []
    table = without_lone_implied(table)
    accepted = table.days[table.column("accepted") > 0]
    found: dict[str, tuple[DayArray, list[str]]] = {}
    checks = _ranges(table), _screened(table, marked), _implied(table), _stale(table), _dates(table, calendar, first)
    for code, days, wording in chain(*checks):
        days = days[(days >= (days if first is None else first)) & (days <= (days if last is None else last))]
        before, wordings = found.get(code, (days[:0], []))
        if len(days) and len(new := np.setdiff1d(days, np.append(before, accepted))):
            found[code] = np.union1d(before, new), [*wordings, wording]
    return [finding_on(code, days, ", or ".join(wordings)) for code, (days, wordings) in found.items()]


Flag = tuple[str, DayArray, str]
"""A code, the days concerned and what is wrong with them."""


def finding_on(code: str, days: DayArray, wording: str) -> FindingRow:
    shown = iso_dates(days[:3])
    when = listed(shown) + (f" and {len(days) - len(shown)} more days" if len(days) > len(shown) else "")
    dates = [to_date(day) for day in days[:_DATES_KEPT]]
    return FindingRow(code=code, detail=f"{wording}: {when}.", count=len(days), dates=dates)


def typical_size(values: FloatArray, least: int) -> float:
    """The median size of the values that are not zero or missing; NaN if there are fewer than `least`."""
    sizes = np.abs(values[np.abs(values) > 0])
    return float(np.median(sizes)) if len(sizes) >= least else np.nan


def _screened(table: DailyTable, marked: Marked | None) -> Iterator[Flag]:
    marks, (rows, found) = np.zeros(len(table), dtype=np.int64), marked or asset_of(table).marked
    marks[rows] = found
    marks[:-1] &= ~LASTING  # They are news only while they last.
    # A day's columns may come in several uploads. One that has not come disagrees with nothing, though it flags rows.
    for mark, names in _READINGS.items():
        marks[-1] &= ~mark if marks[-1] & mark and not table.holds(names)[-1] else -1
    present = int(np.bitwise_or.reduce(marks)) & ~SEVERAL_SESSIONS  # Gaps are named by the calendar, or as a stale run.
    for mark, wording in WORDING.items():
        if mark & present:
            done = f" (for the models, {wording.done})" if wording.done else ""
            yield wording.code, table.days[(marks & mark) > 0], wording.seen_in(table.columns) + done


def _implied(table: DailyTable) -> Iterator[Flag]:
    if (findings := implied_columns(table, np.zeros(len(table), dtype=np.int64)).get(FINDING)) is not None:
        findings[:-1][findings[:-1] == REPEATED] = np.nan  # It is news only on the last day.
        for code, wording in IMPLIED_WORDING.items():
            done = f" (for the models, {wording.done})" if wording.done else ""
            yield wording.code, table.days[findings == code], wording.cause + done


def _stale(table: DailyTable) -> Iterator[Flag]:
    unchanged = table.log_returns() == 0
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


def _dates(table: DailyTable, calendar: str | None, first: int | None) -> Iterator[Flag]:
    days = table.days
    if len(days) >= 10 and np.median(np.diff(days)) > 4:
        yield "not_daily", days, "the rows are a week or more apart, so horizons and windows count those periods"
    elif calendar is not None:
        sessions = exchange(calendar, int(days[0]), int(days[-1])).days
        since = days[0] if first is None else max(first, days[0])
        covered = days[(days >= max(since, sessions[0])) & (days <= sessions[-1])]
        sessions, days = sessions[(sessions >= since) & (sessions <= days[-1])], days[days >= since]
        yield "missing_days", sessions[~np.isin(sessions, days)], f"there is no row for some trading days of {calendar}"
        yield "off_calendar", covered[~np.isin(covered, sessions)], f"there are rows for days when {calendar} was shut"
