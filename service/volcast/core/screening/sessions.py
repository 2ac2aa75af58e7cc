"""An asset's own calendar, read from its dates: on which days it trades, how many make its year, and which it skipped.

No exchange calendar is used, since a series need not name one. Each row is judged by the rows up to it.
"""

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray, Years
from volcast.core.base.compiled import scanning_kernel
from volcast.core.data.marks import CLOSURE, PADDED
from volcast.core.screening.bars import Bars, Sheet

MEMORY = 300  # Rows: over a year, so that a yearly holiday is remembered when it comes again.
_WEEKDAYS, _WEEKEND = 0b0011111, 0b1100000  # Bit 0 is Monday.
_YEARS = np.array([252, 252, 252, 252, 252, 252, 313, 365])  # By the days in a week.
# Shortest and longest gap in days, and periods a year.
_SLOW_SERIES = np.array([(5, 9, 52), (12, 16, 26), (26, 35, 12), (85, 97, 4), (360, 371, 1)])
_HOLIDAYS, _THIN = 0.04, 0.10  # Shares of sessions: what an exchange usually closes for, and more than any does.


def count_sessions(bars: Bars, traded: BoolArray, closed: BoolArray, sheet: Sheet) -> tuple[Years, FloatArray]:
    """``[row, (periods, observations)]`` a year, and the number of periods that each row's price change spans.

    The observations are fewer than the periods for an asset that is thinly traded. Its every skipped day counts as a
    session. For any other, a short gap is taken for a holiday, over which little variance accrues.
    """
    years, sessions = np.empty((len(traded), 2), np.int16), np.ones(len(traded))
    work = np.zeros(len(_SLOW_SERIES), np.int64), *no_weekdays(), np.zeros(MEMORY, np.int64)
    _count_sessions(bars, traded, closed, sheet, work, years, sessions)
    return years, sessions


@scanning_kernel
def _count_sessions(
    bars: Bars,
    traded: BoolArray,
    closed: BoolArray,
    sheet: Sheet,
    work: tuple[IntArray, ...],
    years: Years,
    sessions: FloatArray,
) -> None:
    count, (matches, weekdays, recent, skips) = len(traded), work
    slow, changed_at = _frequencies(bars, traded, matches)
    if changed_at:
        sheet.settled_at[0] = max(sheet.settled_at[0], changed_at)
    year = pace = 252 if slow < 0 else _SLOW_SERIES[slow, 2]
    previous, seen, skipped_lately, last_closure, padded, elapsed = -1, 0, 0, -MEMORY, 0, 0.0
    ever_priced = False
    for row in range(count):
        if traded[row]:
            gap = bars.days[row] - bars.days[previous] if previous >= 0 else 0
            if slow >= 0:
                regular = _SLOW_SERIES[slow, 0] <= gap <= _SLOW_SERIES[slow, 1]
                elapsed += 1.0 if regular else max(gap * year / 365.25, year / 252)
            else:
                weekday, place = weekday_of(bars.days[row]), seen % MEMORY
                weekdays[recent[place]] -= 1
                weekdays[weekday], recent[place] = weekdays[weekday] + 1, weekday
                week = open_days(weekdays) if weekdays[5] + weekdays[6] else _WEEKDAYS
                year = pace = 252 if week == _WEEKDAYS else _YEARS[_days_in(week)]
                unbroken = gap <= 1 or (gap == 3 and weekday == 0 and week == _WEEKDAYS)
                skipped = 0 if unbroken else _open_between(bars.days[row] - gap, bars.days[row], week)
                skipped_lately += min(skipped, 3) - skips[place]
                skips[place] = min(skipped, 3)
                expected = min(seen + 1, MEMORY) + skipped_lately
                # Exchanges that close for a week do so every year.
                longest_holiday = 8 if seen - last_closure < MEMORY else 6 if seen < MEMORY else 4
                missed = 0.0
                if year == 365 or skipped > longest_holiday or padded >= 3:
                    missed = skipped
                if skipped_lately > _THIN * expected + 4:
                    holidays = 0.0 if year == 365 else _HOLIDAYS * expected / skipped_lately
                    missed = max(missed, skipped * (1 - holidays))
                    pace = round(year * (1 - skipped_lately * (1 - holidays) / expected))
                if skipped >= 3:
                    last_closure = seen
                    sheet.marks[row] |= 0 if missed else CLOSURE
                elapsed += 1 + missed
            if bars.priced[row]:
                sessions[row] = elapsed if ever_priced else 1.0
                ever_priced, elapsed = True, 0.0
            previous, seen, padded = row, seen + 1, 0
        elif sheet.marks[row] & PADDED and not closed[row]:
            padded += 1
        years[row, 0], years[row, 1] = year, pace


@scanning_kernel
def _frequencies(bars: Bars, traded: BoolArray, matches: IntArray) -> tuple[int, int]:
    """The place in `_SLOW_SERIES` at the last row, or -1 for daily; and the row at which that last changed.

    A series is slow while most of its gaps are regular. Once it has been daily it stays so, and is merely thin.
    """
    previous, gaps, daily, slow, changed_at = -1, 0, 0, -1, 0
    for row in range(len(traded)):
        if traded[row]:
            if previous >= 0:
                gap, gaps = bars.days[row] - bars.days[previous], gaps + 1
                daily = daily + 1 if gap <= 4 else max(daily - 3, 0)
                now = -1
                for kind in range(len(matches)):
                    matches[kind] += _SLOW_SERIES[kind, 0] <= gap <= _SLOW_SERIES[kind, 1]
                    now = kind if matches[kind] >= 0.7 * gaps and daily < 15 else now
                slow, changed_at = now, row if now != slow else changed_at
                if daily >= 15:
                    break
            previous = row
    return slow, changed_at


@scanning_kernel
def weekday_of(day: int) -> int:
    return (day + 3) % 7


def no_weekdays() -> tuple[IntArray, IntArray]:
    """Counts of the recent rows by weekday, and a ring of those rows' weekdays. An eighth day marks an empty place."""
    return np.zeros(8, np.int64), np.full(MEMORY, 7, np.int64)


@scanning_kernel
def open_days(weekdays: IntArray) -> int:
    """As bits. Monday to Friday, unless a day of the weekend has a fair share of the rows."""
    busiest = week = 0
    for weekday in range(7):
        busiest = max(busiest, weekdays[weekday])
    for weekday in range(7):
        if weekdays[weekday] > (0.4 if weekday >= 5 else 0.25) * busiest:
            week |= 1 << weekday
    return week if week & _WEEKEND else _WEEKDAYS


@scanning_kernel
def _days_in(week: int) -> int:
    days = 0
    for weekday in range(7):
        days += week >> weekday & 1
    return days


@scanning_kernel
def _open_between(after: int, before: int, week: int) -> int:
    weeks = (before - after - 1) // 7
    days = weeks * _days_in(week) if weeks else 0
    for day in range(after + 1 + 7 * weeks, before):
        days += week >> weekday_of(day) & 1
    return days
