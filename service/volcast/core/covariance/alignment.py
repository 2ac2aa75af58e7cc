"""Assets' returns on one calendar.

The panel keeps each asset's own days. A covariance needs the same periods for all, so this chooses a calendar and adds
each asset's returns up over its periods: a coin's weekend joins its Monday, and a market's holiday joins its next day.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.base.errors import Notice
from volcast.core.data.batch import Study
from volcast.core.data.panel import PERCENT, TRADING_DAYS, Panel
from volcast.core.data.proxies import series_windows
from volcast.core.data.windows import Windows
from volcast.core.engine.results import Cases

FEWEST_PERIODS = 20
_HALT_DAYS = 10  # After a longer gap an asset has no say in the calendar.
_HOLIDAY_PERIODS = 6
_STALE_SHARE = 0.2  # With more unchanged prices than this, one is taken for a day without a trade.


@dataclass(frozen=True)
class Aligned:
    """Arrays by [kept asset, period], oldest first."""

    kept: IntArray
    """Positions among the cases."""
    excluded: dict[str, Notice]
    days: DayArray
    returns: FloatArray
    """Decimal log returns, and zero where there is none."""
    span: IntArray
    """The periods that each return covers, ending with its own. Zero where there is none."""
    periods_per_year: int
    own_periods: FloatArray
    """By asset: how many of its own periods make one of the calendar's, such as 365 / 252."""
    longest: int
    """The periods that the longest history has of the window. Late listings can leave the table with fewer."""


def align(study: Study, cases: Cases, ids: Sequence[str], window: int, undoubted: bool) -> Aligned:
    """The last `window` periods, as the screen judged them at the origin. `undoubted` reads the assets' twins."""
    panel, view = study.panel.as_known(cases.asset, cases.as_of)
    given = panel.rows_on(view, cases.day)
    row = panel.rows_on(panel.twin[view], cases.day) if undoubted else given
    years, excluded, usable = panel.years(row), dict[str, Notice](), np.ones(len(cases), dtype=np.bool_)

    def exclude(where: BoolArray, code: str, detail: str) -> None:
        for case in np.flatnonzero(where & usable).tolist():
            excluded[ids[case]] = Notice(code, f"{ids[case]} {detail}")
        usable[where] = False

    too_short = f"has under {FEWEST_PERIODS} returns in the periods that the assets share. Send a longer history."
    exclude(series_windows(panel, "returns", row, FEWEST_PERIODS).length < FEWEST_PERIODS, "too_short", too_short)
    if not (undated := np.isin(cases.asset, study.undated))[usable].all():
        exclude(undated, "missing_dates", "has no `dates`, so it cannot be lined up with the others. Send them.")
    if not usable.any():
        none, no_span = np.flatnonzero(usable), np.empty((0, 0), dtype=np.int64)
        return Aligned(none, excluded, none, np.empty((0, 0)), no_span, TRADING_DAYS, np.empty(0), 0)

    kinds, counts = np.unique(np.minimum(years[usable, 0], TRADING_DAYS), return_counts=True)
    slower = "has a slower frequency than most of the assets. Send them all at its frequency."
    exclude(years[:, 0] < kinds[counts.argmax()], "mixed_frequency", slower)
    year = int(years[usable, 0].min())
    windows = series_windows(panel, "returns", row, int((window + 1) * years[usable, 0].max() / year))
    setters, slack = usable & (years[:, 0] == year), round(36.5 / year)
    if year >= TRADING_DAYS:
        days = _daily_calendar(windows.take(np.flatnonzero(setters)))
    else:
        days, agree = _slow_calendar(windows, setters, slack)
        other_dates = "has other dates than the rest of the weekly or slower series, and would seem unrelated to them."
        exclude(setters & ~agree, "mixed_frequency", other_dates)
    # Half of the assets must have begun, or most of the table would be filled in.
    begun = np.sort(windows.days[windows.start[usable]])[(np.count_nonzero(usable) - 1) // 2]
    first = min(max(len(days) - window, int(days.searchsorted(begun - slack))), len(days) - 1)
    borders = np.append(days[first - 1] if first else days[0] - 1 - 2 * slack, days[first:]) + slack

    own_periods, thin, moves = years[:, 0] / year, years[:, 1] < years[:, 0], _moves(panel, windows, given - row)
    returns, span = _add_up(windows.values, moves, windows.days, windows.start, windows.end, borders, thin, own_periods)
    exclude(np.count_nonzero(span, axis=1) < FEWEST_PERIODS, "too_short", too_short)
    highest, lowest = (pick(returns, axis=1, where=span > 0, initial=x) for pick, x in ((np.max, -1e9), (np.min, 1e9)))
    exclude(highest - lowest < 1e-12, "constant_series", "has the same return in every period. Check the feed.")
    kept = np.flatnonzero(usable)
    earliest = min(int(days.searchsorted(windows.days[windows.start[kept]].min(initial=days[-1]) - slack)), first)
    longest = min(len(days) - earliest, window)
    return Aligned(kept, excluded, days[first:], returns[kept], span[kept], year, own_periods[kept], longest)


def _daily_calendar(windows: Windows) -> DayArray:
    """The days on which over half as many of the listed assets have a return as on a full day."""
    first = int(windows.days[windows.start].min())
    traded, listed = np.zeros((2, int(windows.days[windows.end - 1].max()) - first + 1), dtype=np.int64)
    _count_by_day(windows.days - first, windows.start, windows.end, traded, listed)
    days = np.flatnonzero(traded)
    share = traded[days] / listed[days]
    return days[share > np.quantile(share, 0.9, method="higher") / 2] + first


def _slow_calendar(windows: Windows, setters: BoolArray, slack: int) -> tuple[DayArray, BoolArray]:
    """The dates of the series that shares the most with others, and which series keep to them within `slack` days."""
    dates = {case: windows.days[windows.span(case)] for case in np.flatnonzero(setters).tolist()}
    every, counts = np.unique(np.concatenate(list(dates.values())), return_counts=True)
    days = max(dates.values(), key=lambda own: counts[every.searchsorted(own)].sum())
    agree = np.zeros(len(setters), dtype=np.bool_)
    for case, own in dates.items():
        own = own[(own >= days[0] - slack) & (own <= days[-1] + slack)]
        agree[case] = np.count_nonzero(days[days.searchsorted(own - slack)] <= own + slack) >= 0.9 * len(own)
    return days, agree


def _moves(panel: Panel, windows: Windows, to_given: IntArray) -> FloatArray:
    """Beside the windows' values: the whole move, where the screen scaled one over several sessions to one.

    A twin has no moves of its own. `to_given` leads from its rows to the asset's, which show where it was mended.
    """
    moves = panel.column("moves")[windows.rows]
    for window in np.flatnonzero(to_given).tolist():
        own = windows.span(window)
        mended = panel.column("returns")[windows.rows[own] + to_given[window]] != windows.values[own]
        moves[own][mended] = windows.values[own][mended]
    return np.where(np.isnan(moves), windows.values, moves)


@kernel
def _count_by_day(days: DayArray, start: IntArray, end: IntArray, traded: IntArray, listed: IntArray) -> None:
    for window in range(len(start)):
        for position in range(start[window], end[window]):
            day = days[position]
            traded[day] += 1
            listed[day] += 1
            if position > start[window] and day - days[position - 1] <= _HALT_DAYS:
                for skipped in range(days[position - 1] + 1, day):
                    listed[skipped] += 1


@kernel
def _add_up(
    values: FloatArray,
    moves: FloatArray,
    days: DayArray,
    start: IntArray,
    end: IntArray,
    borders: DayArray,
    thin: BoolArray,
    own_periods: FloatArray,
) -> tuple[FloatArray, IntArray]:
    """Period t runs from after ``borders[t]`` to ``borders[t + 1]``.

    A move after a gap covers the gap, if the screen found that it does or the gap is a holiday's. An asset whose
    periods are not the calendar's is then rescaled to its own variance, which merging days must not change.
    """
    periods = len(borders) - 1
    returns, span = np.zeros((len(start), periods)), np.zeros((len(start), periods), np.int64)
    for asset in range(len(start)):
        stale = np.sum(values[start[asset] : end[asset]] == 0) > _STALE_SHARE * (end[asset] - start[asset])
        period, previous, count, squares, own = 0, -1, 0, 0.0, returns[asset]
        for position in range(start[asset], end[asset]):
            if not borders[0] < days[position] <= borders[periods]:
                continue
            while days[position] > borders[period + 1]:
                period += 1
            count, squares = count + 1, squares + (values[position] / PERCENT) ** 2
            if stale and values[position] == 0:
                continue
            gap = period - previous if previous >= 0 else 1
            covers = stale or moves[position] != values[position] or (gap <= _HOLIDAY_PERIODS and not thin[asset])
            own[period] += (moves if previous >= 0 else values)[position] / PERCENT
            if gap:
                span[asset, period] = gap if covers else 1
            previous = period
        seen, total = np.count_nonzero(span[asset]), np.sum(own**2 / np.maximum(span[asset], 1))
        if total > 0 and (count != seen or span[asset].max() > 1):
            own *= np.sqrt(own_periods[asset] * squares / count / (total / seen))
    return returns, span
