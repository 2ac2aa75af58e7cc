"""Rows dated far beyond the rest. One mistyped year would move the origin of every forecast there."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np

from volcast.core.base.arrays import DayArray
from volcast.core.base.calendar import to_date, to_day
from volcast.core.data.daily import COLUMNS, DailyTable

FAR_DAYS = 21  # Longer than any exchange's holidays, and shorter than a slip in the month.
_FAR_IF_FUTURE = 7
_FEW_ROWS, _MANY_ROWS = 5, 15
_SPACINGS = 4
_RECENT = 20


@dataclass(frozen=True)
class FarRows:
    first: int
    """The rows from this day on."""
    count: int
    last_known: int
    of_universe: bool = False

    def describe(self, symbol: str) -> str:
        rows = "a row on" if self.count == 1 else f"{self.count} rows from"
        whose = "the last day of its universe" if self.of_universe else "its last day before"
        return (
            f"{symbol} has {rows} {to_date(self.first)}, {self.first - self.last_known} days after {whose}, "
            f"{to_date(self.last_known)}. Check the date, and `date_format`. If it is right, send `allow_gap=true`."
        )


def far_rows(upload: DailyTable, stored: DailyTable, reached: Callable[[], int | None]) -> FarRows | None:
    """The upload's rows that come after a long gap, unless the asset's peers have traded through that gap.

    `reached` gives the last day that its peers have, if it has any. A halted stock that comes back is then no slip.
    """
    known, added = _trading_days(stored), _trading_days(upload)
    if len(known):
        added = added[added > known[-1]]
    elif 0 < len(added) <= _FEW_ROWS and (last := reached()) is not None:
        far = added[added > last + FAR_DAYS]
        return FarRows(int(far[0]), len(far), last, of_universe=True) if len(far) else None
    days = np.append(known[-_RECENT:], added)
    gaps, tomorrow = np.diff(days), to_day(date.today()) + 1
    wide = gaps > np.where(days[1:] > tomorrow, _FAR_IF_FUTURE, FAR_DAYS)
    for row in (np.flatnonzero(wide) + 1).tolist():
        gap, after, spacings = int(gaps[row - 1]), len(days) - row, gaps[max(row - 1 - _RECENT, 0) : row - 1]
        # A history that goes on for longer than the gap is one with a hole, which the audit reports.
        stray = after <= len(added) and days[-1] - days[row] < gap if len(known) else after <= _FEW_ROWS < row
        # So are weeks of past rows, as when monthly or yearly files are loaded out of order.
        stray = stray and (after < _MANY_ROWS or days[-1] > tomorrow)
        # With no spacing to go by, the asset may be monthly or quarterly.
        unusual = stray and gap > _SPACINGS * (np.median(spacings) if len(spacings) else 31)
        if unusual and ((last := reached()) is None or days[row] > last + _FAR_IF_FUTURE):
            return FarRows(int(days[row]), after, int(days[row - 1]))
    return None


def reach(upload: DailyTable, last_stored: int | None) -> int | None:
    """The last day to which an upload carries an asset without a long gap, and so can vouch for its peers' dates."""
    days = _trading_days(upload)
    if last_stored is not None:
        days = np.append(last_stored, days[days > last_stored])
    elif len(days) <= _FEW_ROWS:
        return None
    gaps = np.flatnonzero(np.diff(days) > FAR_DAYS)
    return int(days[gaps[0] if len(gaps) else -1])


def _trading_days(table: DailyTable) -> DayArray:
    return table.days[table.holds(COLUMNS)]
