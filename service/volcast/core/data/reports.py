"""When an asset's next earnings report is to be expected, from the dates that are known."""

from itertools import pairwise

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.data.panel import Panel
from volcast.core.data.schedule import Schedule, schedule

_QUARTER, _YEAR = 91, 364
_SESSIONS_BEYOND = 31
_REMEMBERED = 9  # Reports.


def known_dates(panel: Panel, row: IntArray, reach: int) -> Schedule:
    """To well past `reach`, since a report that is known to come after a horizon will not come within it."""
    return schedule(panel, row, reach + _SESSIONS_BEYOND)


def next_report_due(panel: Panel, row: IntArray, found: Schedule, by_season: bool = False) -> FloatArray:
    """By row, the day to expect the report after the last that is known: by the asset's usual spacing. Or NaN.

    With `by_season` it is a year after the same quarter's, if that is known. Many firms are later with the fourth.
    """
    reports = found.take(panel.events.kind[found.event] == 0)
    days = np.split(panel.events.day[reports.event], reports.case.searchsorted(np.arange(1, len(row))))
    return np.array([day_due(own.tolist(), by_season) if len(own) else np.nan for own in days])


def day_due(days: list[int], by_season: bool) -> int:
    """That of the report after those on `days`."""
    days = days[-_REMEMBERED:]
    gaps = sorted(later - earlier for earlier, later in pairwise(days))
    spacing = gaps[len(gaps) // 2] if len(gaps) > 2 else _QUARTER
    due = days[-1] + spacing
    return next((day + _YEAR for day in days if by_season and abs(day + _YEAR - due) < spacing / 2), due)
