"""Years written with two digits, put in their centuries by the order of the rows."""

from datetime import date

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, IntArray
from volcast.core.base.calendar import to_day

_CENTURY, _YEAR, _MONTH = 36_525, 400, 31  # In days, the last two with room to spare.
_SUNDAY = 3  # As a day number modulo seven.


def settle_centuries(days: DayArray, short: BoolArray) -> DayArray:
    """One series' days in the file's order, of which the `short` ones were read as the latest possible year.

    That reading breaks a long history in two: its first years land after its last. Rows that are moved back must
    leave evidence of it, since one mistyped year must not take the whole series to another century.
    """
    today = to_day(date.today())
    if len(days) < 2 or not short.any():
        return days
    steps = np.diff(days)
    wraps = np.rint(steps / _CENTURY).astype(np.int64)
    true_steps = steps - wraps * _CENTURY
    in_order = max(np.mean(true_steps >= 0), np.mean(true_steps <= 0)) > 0.9
    if wraps.any() and in_order:
        back = np.append(0, np.cumsum(wraps))
        back = np.where(short, back - back.min(), 0)
        earlier, moved = _moved_back(days, back), back > 0
        joins = np.abs(true_steps[wraps != 0]).max() <= _YEAR
        fewer_sundays = (days[moved] % 7 == _SUNDAY).any() and not (earlier[moved] % 7 == _SUNDAY).any()
        ahead = 2 * np.count_nonzero(days[moved] > today) > np.count_nonzero(moved)
        return earlier if (joins or ahead or fewer_sundays) and np.count_nonzero(~moved) > 1 else days
    ahead_rows = short & (days > today + 1)
    if wraps.any():  # In no order: the run of days that reaches into the future, if the earliest day continues it.
        if not ahead_rows.any() or days.min() - (days.max() - _CENTURY) > _YEAR:
            return days
        ordered = np.unique(days[days <= days[ahead_rows].min()])
        breaks = ordered[1:][np.diff(ordered) > _MONTH]
        start = breaks[-1] if len(breaks) else today + 2
        return _moved_back(days, (short & (days >= start)).astype(np.int64))
    if np.count_nonzero(ahead_rows) > max(len(days) / 4, 5):
        return _moved_back(days, short.astype(np.int64))
    return days


def settle_together(series: list[tuple[DayArray, BoolArray]]) -> list[DayArray]:
    """The series of one file. One that ended early has no break of its own, but the others show how far back it goes.

    A century earlier each date falls one weekday later, so a series that was read a century late has Sundays.
    """
    settled = [settle_centuries(days, short) for days, short in series]
    starts = [own.min() for own, (days, _) in zip(settled, series, strict=True) if (own != days).any()]
    for index, (days, short) in enumerate(series if starts else ()):
        if short.all() and (settled[index] == days).all():
            earlier = _moved_back(days, short.astype(np.int64))
            sundays = (days % 7 == _SUNDAY).any() and not (earlier % 7 == _SUNDAY).any()
            if earlier.min() >= min(starts) - _YEAR and (sundays or days.min() > to_day(date.today()) + 1):
                settled[index] = earlier
    return settled


def _moved_back(days: DayArray, centuries: IntArray) -> DayArray:
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    earlier = (months - 1200 * centuries).astype("datetime64[D]") + (dates - months)
    return np.asarray(earlier.astype(np.int64))
