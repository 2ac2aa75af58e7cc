"""Holidays and half days, as far as they can be known without naming an exchange."""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import scanning_kernel
from volcast.core.data.marks import SKIPPED
from volcast.core.screening.bars import Bars, Sheet
from volcast.core.screening.sessions import weekday_of
from volcast.core.screening.usual import usual_before

_YEAR = 365.2425
_JULY, _NOVEMBER, _DECEMBER = 121, 244, 274  # Each month's day zero, in days after 1 March.
_HALF_DAY, _LULL = 0.35, 0.55
_NEAR = 6  # A holiday that is tied to a weekday moves by up to so many days from year to year.
_FEW_SURPRISES, _STORM, _LARGE = 0.3, 1.6, 3.0
_WEEK, _HALF_YEAR = 5, 126
_NEVER = np.full(366, np.iinfo(np.int64).max)
# Days on which New York closed for the first or only time: storms, attacks, days of mourning and new holidays.
_CLOSURES = np.array(
    [
        *("1985-09-27", "1994-04-27", "1998-01-19", "2001-09-11", "2001-09-12", "2001-09-13", "2001-09-14"),
        *("2004-06-11", "2007-01-02", "2012-10-29", "2012-10-30", "2018-12-05", "2022-06-20", "2025-01-09"),
    ],
    dtype="datetime64[D]",
).astype(np.int64)


@scanning_kernel
def share_of_usual_trade(day: int) -> float:
    """What to expect on the half days around Independence Day, Thanksgiving and Christmas, and at the year's end."""
    since_march = day - _first_of_march(_year_from_march(day))
    after_thanksgiving = weekday_of(day) == 4 and _NOVEMBER + 23 <= since_march <= _NOVEMBER + 29
    if after_thanksgiving or since_march in (_JULY + 3, _DECEMBER + 24, _DECEMBER + 26):
        return _HALF_DAY
    return _LULL if since_march == _JULY + 5 or _DECEMBER + 23 <= since_march <= _DECEMBER + 31 else 1.0


def mark_skipped_sessions(bars: Bars, returns: FloatArray, sessions: FloatArray, sheet: Sheet) -> None:
    """Rows after a weekday that was taken for a holiday, where it was more likely a wild session that the feed lost.

    Holidays come round each year. So a skipped day is a surprise unless the asset has skipped one at that time of year
    before, or it is Easter or the year's end. A market with a lunar calendar has many surprises, and there
    only a stated return can tell.
    """
    _mark_skipped(bars, returns, sessions, sheet, _NEVER.copy())


@scanning_kernel
def _mark_skipped(bars: Bars, returns: FloatArray, sessions: FloatArray, sheet: Sheet, first_skipped: IntArray) -> None:
    """`first_skipped` is by day of the year."""
    days, surprises, last_surprise = bars.days, 0.0, 0
    for row in range(1, len(days)):
        gap = days[row] - days[row - 1]
        if gap == 1 or gap > 7 or (gap == 3 and weekday_of(days[row]) == 0) or sessions[row] != 1:
            continue
        skipped = surprising = False
        for day in range(days[row - 1] + 1, days[row]):
            if weekday_of(day) < 5:
                place, earliest = int(day % _YEAR), day
                for near in range(place - _NEAR, place + _NEAR + 1):
                    earliest = min(earliest, first_skipped[near % 366])
                surprising = surprising or (day - earliest < 300 and not _is_known_holiday(day))
                skipped, first_skipped[place] = True, min(first_skipped[place], day)
        if not skipped or days[row] - days[0] < _YEAR + _NEAR:
            continue
        surprises *= math.exp((last_surprise - days[row]) / (2 * _YEAR)) if surprises else 0.0
        rare, last_surprise = surprising and surprises < _FEW_SURPRISES, days[row]
        surprises += surprising
        if surprising and not bars.accepted[row] and _shows_a_session(bars, returns, row, rare):
            sheet.marks[row] |= SKIPPED


@scanning_kernel
def _shows_a_session(bars: Bars, returns: FloatArray, row: int, rare: bool) -> bool:
    move = math.log(bars.close[row] / bars.close[row - 1])
    usual = _mean_size(returns, row - _WEEK, _HALF_YEAR)
    if bars.stated[row] and abs(move - returns[row]) > _LARGE * usual:
        return True  # The return is from a close that is not there.
    night = abs(math.log(bars.open[row] / bars.close[row - 1]))
    wild = _mean_size(returns, row, _WEEK) > _STORM * usual or abs(returns[row]) > _LARGE * usual
    return rare and (wild or night > 2 * usual_before(bars.span, row))


@scanning_kernel
def _mean_size(returns: FloatArray, last: int, days: int) -> float:
    total, count = 0.0, 0
    for row in range(max(last + 1 - days, 0), last + 1):
        if abs(returns[row]) > 0:
            total, count = total + abs(returns[row]), count + 1
    return total / count if count else math.nan


@scanning_kernel
def _is_known_holiday(day: int) -> bool:
    found = _is_easter(day) or _DECEMBER + 24 <= day - _first_of_march(_year_from_march(day)) <= _DECEMBER + 33
    for closure in _CLOSURES:
        found |= closure == day
    return found


@scanning_kernel
def _is_easter(day: int) -> bool:
    """From Maundy Thursday to Easter Monday, by the Gregorian rule."""
    year = _year_from_march(day)
    golden, century = year % 19, year // 100
    moon = (19 * golden + 15 + century - century // 4 - (8 * century + 13) // 25) % 30
    moon -= moon == 29 or (moon == 28 and golden > 10)
    full_moon = _first_of_march(year) + 20 + moon
    sunday = full_moon + 7 - (weekday_of(full_moon) + 1) % 7
    return -3 <= day - sunday <= 1


@scanning_kernel
def _year_from_march(day: int) -> int:
    return 1970 + math.floor((day - 59) / _YEAR)


@scanning_kernel
def _first_of_march(year: int) -> int:
    return 365 * year + year // 4 - year // 100 + year // 400 - 719468
