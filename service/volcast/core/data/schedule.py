"""Where an asset's events lie among its sessions, as seen from an origin.

Sessions to come are never read from later rows. They follow from the weekdays on which the asset has lately traded, and
from the holidays that it has kept in earlier years, so a backtest counts them as a live forecast does.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from dateutil.easter import easter

from volcast.core.base.arrays import BoolArray, DayArray, IntArray
from volcast.core.base.calendar import to_day
from volcast.core.base.compiled import kernel
from volcast.core.data.batch import Batch, Horizon
from volcast.core.data.events import DAYS_MOVED, NEVER
from volcast.core.data.panel import Panel
from volcast.core.data.windows import ranges

_WEEKS_SEEN, _YEARS_SEEN, _FEWEST_DAILY = 12, 4, 100
_AFTER_EASTER = (-48, -47, -3, -2, 1, 39, 50, 60)  # Carnival, Holy Week, Ascension, Whit Monday and Corpus Christi.
_SUNDAY, _MONDAY = 3, 4  # Of a day's number, modulo 7.


class Schedule(NamedTuple):
    """The events that stand at each case's origin, in order of case and then day."""

    case: IntArray
    event: IntArray
    """A position in `Panel.events`."""
    step: IntArray
    """The event's session, counted from the origin: 1 is the next, and 0 the origin's own. One that falls on a day
    without trading belongs to the session after. Up to 0, its row is the case's plus `step`.
    """

    def take(self, index: IntArray | BoolArray) -> "Schedule":
        return Schedule(self.case[index], self.event[index], self.step[index])

    def within(self, horizons: Sequence[Horizon]) -> BoolArray:
        """[entry, slot]: whether the event's session, or the next, lies in the horizon."""
        start, end = np.array(horizons).T
        return np.asarray((self.step[:, None] + DAYS_MOVED > start) & (self.step[:, None] <= end))


def schedule_of(batch: Batch) -> Schedule:
    """Of every case: the past events, and those up to the end of the longest horizon."""
    reach = max(horizon.end for horizon in batch.study.horizons)
    return batch.shared("schedule", lambda: schedule(batch.study.panel, batch.row, reach))


def schedule(panel: Panel, row: IntArray, reach: int, known_on: DayArray | None = None) -> Schedule:
    """From each row, up to `reach` sessions ahead. By default an event must stand on the row's own day."""
    events, view, origin = panel.events, panel.view_of(row), panel.days[row]
    start, end = events.offsets[view], events.offsets[view + 1]
    case, event = np.repeat(np.arange(len(row)), end - start), ranges(start, end)
    periods = panel.years(row)[:, 0]
    last = origin + 14 + (2 * reach * 366) // periods
    day = events.day[event]
    kept = events.stand(event, (origin if known_on is None else known_on)[case])
    kept &= (panel.days[panel.offsets[view]][case] <= day) & (day <= last[case])
    case, event, day = case[kept], event[kept], day[kept]
    step, past = np.empty(len(case), dtype=np.int64), day <= origin[case]
    step[past] = _sessions(panel, view[case[past]], event[past]) - row[case[past]]
    step[~past] = sessions_until(panel, row[case[~past]], day[~past])
    return Schedule(case, event, step).take(step <= reach)


def _sessions(panel: Panel, view: IntArray, event: IntArray) -> IntArray:
    """The first row with data on or after each event's day."""
    owner, wanted = np.zeros(len(panel.events), dtype=np.int64), np.zeros(len(panel.events), dtype=np.bool_)
    owner[event], wanted[event] = view, True
    rows = np.zeros(len(panel.events), dtype=np.int64)
    rows[wanted] = _first_rows(panel.days, panel.with_data, panel.offsets, owner[wanted], panel.events.day[wanted])
    return rows[event]


def sessions_until(panel: Panel, row: IntArray, day: DayArray) -> IntArray:
    """Which session after each row is the first on or after its `day`, which is later than the row's."""
    if not len(row):
        return np.empty(0, dtype=np.int64)
    origin, periods = panel.days[row], panel.years(row)[:, 0]
    first = int(origin.min())
    analogues = _analogues(np.arange(first, day.max() + 1))
    daily = _count_sessions(panel.days, panel.with_data, panel.first_rows(row), row, day, analogues, first)
    # Months differ in length, and end up to three days after their last session.
    slow = np.ceil((day - origin - np.where(periods <= 12, 3, 0)) * periods / 365.25).astype(np.int64)
    return np.where(periods >= _FEWEST_DAILY, daily, np.maximum(slow, 1))


def next_sessions(panel: Panel, row: IntArray, count: int) -> DayArray:
    """[row, step - 1]: the days of the sessions that follow each row, as `sessions_until` counts them."""
    origin, periods = panel.days[row], panel.years(row)[:, :1]
    sessions = origin[:, None] + (np.arange(1, count + 1) * 365.25 / periods).astype(np.int64) + 3 * (periods <= 12)
    if len(daily := np.flatnonzero(periods >= _FEWEST_DAILY)):
        first, own = int(origin.min()), sessions[daily]
        analogues = _analogues(np.arange(first, origin.max() + 7 * count + 21))
        _list_sessions(panel.days, panel.with_data, panel.first_rows(row[daily]), row[daily], analogues, first, own)
        sessions[daily] = own
    return sessions


def _analogues(days: DayArray) -> IntArray:
    """[day, rule, years back]: the days that would have been the same holiday, or `NEVER`.

    The rules are the same date, the same weekday of the month counted from its start or as its last, and the same
    distance from Easter.
    """
    month = days.astype("datetime64[D]").astype("datetime64[M]")
    earlier = month[:, None] - 12 * np.arange(1, _YEARS_SEEN + 1)
    start, end, starts, ends = (
        each.astype("datetime64[D]").astype(np.int64) for each in (month, month + 1, earlier, earlier + 1)
    )
    offset, column = (days - start)[:, None], days[:, None]
    numbered = starts + (column - starts) % 7 + offset // 7 * 7
    last = np.where((end - days <= 7)[:, None], ends - 1 - (ends - 1 - column) % 7, NEVER)
    year = month.astype(np.int64) // 12 + 1970
    oldest = int(year.min()) - _YEARS_SEEN
    sundays = np.array([to_day(easter(min(max(one, 1583), 4099))) for one in range(oldest, year.max() + 1)])
    after = days - sundays[year - oldest]
    movable = sundays[(year - oldest)[:, None] - np.arange(1, _YEARS_SEEN + 1)] + after[:, None]
    movable = np.where(np.isin(after, _AFTER_EASTER)[:, None], movable, NEVER)
    return np.stack([starts + offset, np.where(numbered < ends, numbered, NEVER), last, movable], axis=1)


@kernel
def _first_rows(days: DayArray, traded: BoolArray, offsets: IntArray, view: IntArray, day: DayArray) -> IntArray:
    rows = np.empty(len(view), np.int64)
    for entry in range(len(view)):
        first, end = offsets[view[entry]], offsets[view[entry] + 1]
        row = first + np.searchsorted(days[first:end], day[entry])
        while row < end and not traded[row]:
            row += 1
        rows[entry] = row
    return rows


@kernel
def _count_sessions(
    days: DayArray, traded: BoolArray, first: IntArray, row: IntArray, until: DayArray, analogues: IntArray, base: int
) -> IntArray:
    steps = np.ones(len(row), np.int64)
    for entry in range(len(row)):
        own, has_data = days[first[entry] : row[entry] + 1], traded[first[entry] : row[entry] + 1]
        opens = _open_weekdays(own, has_data)
        for day in range(own[-1] + 1, until[entry]):
            steps[entry] += not _is_closed(own, has_data, opens, day, analogues, base)
    return steps


@kernel
def _list_sessions(
    days: DayArray, traded: BoolArray, first: IntArray, row: IntArray, analogues: IntArray, base: int, out: DayArray
) -> None:
    for entry in range(len(row)):
        own, has_data = days[first[entry] : row[entry] + 1], traded[first[entry] : row[entry] + 1]
        opens, day = _open_weekdays(own, has_data), own[-1]
        for step in range(out.shape[1]):
            day += 1
            while day - base < len(analogues) and _is_closed(own, has_data, opens, day, analogues, base):
                day += 1
            out[entry, step] = day


@kernel
def _open_weekdays(days: DayArray, traded: BoolArray) -> BoolArray:
    seen, opens, most = np.zeros(7), np.empty(7, np.bool_), 0.0
    for position in range(len(days) - 1, -1, -1):
        if days[position] <= days[-1] - 7 * _WEEKS_SEEN:
            break
        seen[days[position] % 7] += traded[position]
        most = max(most, seen[days[position] % 7])
    for weekday in range(7):
        opens[weekday] = seen[weekday] >= math.ceil(most / 2)
    return opens


@kernel
def _is_closed(days: DayArray, traded: BoolArray, opens: BoolArray, day: int, analogues: IntArray, base: int) -> bool:
    closed = not opens[day % 7]
    for rule in range(analogues.shape[1]):
        closed = closed or _was_kept(days, traded, opens, analogues[day - base, rule])
    if not closed and day % 7 == _MONDAY and not opens[_SUNDAY]:  # A Sunday's holiday is kept on the Monday.
        closed = _was_kept(days, traded, opens, analogues[day - 1 - base, 0])
    return closed


@kernel
def _was_kept(days: DayArray, traded: BoolArray, opens: BoolArray, analogues: IntArray) -> bool:
    """Whether the last two of these days that could have been sessions were none."""
    closed = 0
    for day in analogues:
        if days[0] <= day <= days[-1] and opens[day % 7] and closed < 2:
            position = np.searchsorted(days, day)
            if days[position] == day and traded[position]:
                return False
            closed += 1
    return closed == 2
