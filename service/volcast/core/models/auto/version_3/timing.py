"""Where an asset's own prices, or the want of them, cast doubt on the sessions to which its events are put.

An event adds many days' variance to one session, so a horizon that holds the wrong one is far too calm. Nothing here
changes a forecast.
"""

from enum import IntFlag, auto
from functools import cache
from itertools import pairwise

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.flags import Flag
from volcast.core.data.batch import Batch
from volcast.core.data.panel import Panel
from volcast.core.data.reports import day_due, known_dates, next_report_due
from volcast.core.data.schedule import Schedule, schedule
from volcast.core.models.base import last_day


class Doubt(IntFlag):
    DUE = auto()
    OVERDUE = auto()
    UNTAUGHT = auto()
    DAYS_MISSING = auto()
    NO_MOVES = auto()
    """Of the asset. A row that names one of its reports is also `TOO_SMALL`."""
    TOO_SMALL = auto()
    OTHER_SESSION = auto()
    NOT_YET = auto()
    SKIPPED = auto()


FLAGGED = {
    Flag.GAPS: Doubt.DUE | Doubt.OVERDUE | Doubt.SKIPPED | Doubt.DAYS_MISSING | Doubt.NO_MOVES,
    Flag.SHORT_HISTORY: Doubt.UNTAUGHT,
    Flag.SUSPECT_DATA: Doubt.TOO_SMALL | Doubt.OTHER_SESSION | Doubt.NOT_YET,
}

_OVERDUE_DAYS = 14
_QUARTER, _TOO_LATE, _TOO_EARLY, _AWAITED = 91, 21, 5, 7  # Days.
_SESSIONS_SEEN = 75  # Past a horizon. The model counts no report as due before one that it knows of so far ahead.
_FORTNIGHT = np.arange(-7, 8, 4)  # With `_AROUND`, eight sessions either way.
_AROUND = np.arange(-1, 3)  # Sessions from an event's own. The model knows only the middle two.
_PAIR = slice(1, 3)
_REMEMBERED, _RECENT, _FEWEST = 12, 8, 3  # Events.
_ORDINARY_DAYS, _RUN_IN, _LONGEST_HOLE = 40, 20, 5
_LONGEST_HORIZON = 66  # Over more sessions, one event's size matters little.
# In ordinary days' variances. A report's move is also this many times that of any session beside it.
_LARGE, _QUIET, _ORDINARY_PAIR, _STANDS_OUT = 5.0, 2.0, 3.0, 2.0
_WILDEST_FROM_BARS, _WILDEST_FROM_CLOSES = 6.0, 8.0  # Few stocks typically have such a day in 18 without a report.
_GAIN, _SETTLED = 1 / 4, 0.7  # As the model learns the share of a session, and the share at which it has.


def timing_doubts(batch: Batch, window: int) -> IntArray:
    """`Doubt` by [case, slot], for the wanted cases of a model that reads the last `window` days."""
    return batch.shared(("timing", window), lambda: _doubts(batch, window))


def _doubts(batch: Batch, window: int) -> IntArray:
    panel, horizons = batch.study.panel, batch.study.horizons
    doubts = np.zeros((len(batch), len(horizons)), dtype=np.int64)
    if not len(panel.events):
        return doubts
    cases = np.flatnonzero(batch.wanted & ~batch.stale & ~np.isin(batch.asset, batch.study.undated))
    if not len(cases):
        return doubts
    row = batch.row[cases]
    found = known_dates(panel, row, last_day(horizons))
    late = batch.day[cases] - next_report_due(panel, row, found, by_season=True)
    # The model takes a report that is not announced to be weeks away, which is wrong if the calendar has only the past.
    due, overdue = np.abs(late) <= _OVERDUE_DAYS, late > _OVERDUE_DAYS
    doubts[cases] = (due * Doubt.DUE | overdue * Doubt.OVERDUE)[:, None]
    doubts[cases] |= _off_season(batch, row, due | overdue)

    found = found.take(np.lexsort((panel.events.kind[found.event], found.case)))
    looked_at = (found.step + _AROUND[-1] > 0) & (found.step + _AROUND[0] <= last_day(horizons))
    # If the dates are not those of the reports, the real one may come at any origin. So each looks at its last.
    reports = np.flatnonzero((panel.events.kind[found.event] == 0) & (found.step <= 0))
    looked_at[reports[np.diff(found.case[reports], append=-1) != 0]] = True
    if len(near := np.flatnonzero(looked_at)):
        np.bitwise_or.at(doubts, cases[found.case[near]], _of_events(batch, row, found, near, window))
    return doubts


def _off_season(batch: Batch, row: IntArray, doubted: BoolArray) -> IntArray:
    """[row, slot]: where the known dates leave out a day on which a report is to be expected."""
    panel, horizons = batch.study.panel, batch.study.horizons
    found = schedule(panel, row, last_day(horizons) + _SESSIONS_SEEN)
    found = found.take(panel.events.kind[found.event] == 0)
    bounds, today = found.case.searchsorted(np.arange(len(row) + 1)).tolist(), panel.days[row].tolist()
    dates, at = panel.events.day[found.event].tolist(), (row[found.case] + found.step).tolist()
    over = np.bincount(found.case[found.step < 0], minlength=len(row)).tolist()
    start, end = (panel.days[row, None] + own * 365 / panel.years(row)[:, :1] for own in np.array(horizons).T)
    doubts = np.zeros(start.shape, dtype=np.int64)
    moves_between = cache(lambda rows, parts: _moves_between(panel, np.array(rows), parts))
    passed_unseen = cache(lambda rows: _passed_unseen(panel, np.array(rows)))
    for case, (first, stop) in enumerate(pairwise(bounds)):
        if over[case] <= _FEWEST:
            continue
        days, count, skipped = dates[first:stop], over[case], list[int]()
        rows = tuple(at[first : first + count][-_RECENT - 1 :])
        for later in range(count, len(days)):
            if days[later] - (due := day_due(days[:later], True)) > _TOO_LATE and not doubted[case]:
                skipped.append(due)
        spacing = day_due(days[:count], False) - days[count - 1]
        if (parts := round(spacing / _QUARTER)) > 1 and moves_between(rows, parts):
            skipped += [day + _QUARTER * part for day in days[count - 1 :] for part in range(1, parts)]
        for day in skipped:
            doubts[case] |= (np.abs(np.clip(day, start[case], end[case]) - day) <= _OVERDUE_DAYS) * Doubt.SKIPPED
        if today[case] - days[count - 1] <= _TOO_LATE:
            # A vendor's estimate that came too soon, and was never put right.
            due = day_due(days[: count - 1], True)
            if days[count - 1] + _TOO_EARLY <= due and today[case] <= due + _AWAITED and passed_unseen(rows):
                doubts[case] |= (start[case] <= due + 2 * _AWAITED) * Doubt.NOT_YET
    return doubts


def _moves_between(panel: Panel, at: IntArray, parts: int) -> bool:
    """Whether the quarters between the reports on these rows have moves like theirs. Some firms report half-yearly."""
    between = at[:-1, None] + np.diff(at)[:, None] * np.arange(1, parts) // parts
    around = np.minimum(between.reshape(-1, 1) + _FORTNIGHT, at[-1] - _AROUND[-1])
    largest = np.nan_to_num(_surprises(panel, around)).max(axis=(1, 2))
    own = np.nan_to_num(_surprises(panel, at)[:, _PAIR]).max(axis=1)
    least = _WILDEST_FROM_BARS if panel.names & {"range", "rv"} else _WILDEST_FROM_CLOSES
    return bool(np.median(largest) > max(least, float(np.median(own)) / 2))


def _passed_unseen(panel: Panel, at: IntArray) -> bool:
    """Whether the last of the reports on these rows left the price unmoved, where most of the others moved it."""
    moved = np.asarray((_surprises(panel, at)[:, _PAIR] > _LARGE).any(axis=1))
    return bool(not moved[-1] and moved[:-1].mean() >= 0.5)


def _of_events(batch: Batch, row: IntArray, found: Schedule, near: IntArray, window: int) -> IntArray:
    """[near, slot]. `found` is in order of case, kind and day, and `near` are the entries to judge."""
    panel, origin, kind = batch.study.panel, row[found.case[near]], batch.study.panel.events.kind[found.event]
    earlier = near[:, None] - np.arange(_REMEMBERED + 1)  # Itself, and then the latest first.
    own = earlier >= 0
    earlier = np.maximum(earlier, 0)
    own &= (found.case[earlier] == found.case[near, None]) & (kind[earlier] == kind[near, None])
    at = np.where(own, origin[:, None] + found.step[earlier], origin[:, None])
    surprise = _surprises(panel, np.minimum(at, origin[:, None]))
    surprise[at[:, :, None] + _AROUND > origin[:, None, None]] = np.nan
    surprise[at > origin[:, None]] = np.nan
    so_far, past, at, event = surprise[:, 0], surprise[:, 1:], at[:, 1:], found.event[earlier[:, 1:]]

    # The events that the model has learnt from.
    seen = own[:, 1:] & (at < origin[:, None]) & (at >= panel.start_of_last(origin, window)[:, None] + _RUN_IN)
    at = np.where(seen, at, origin[:, None] - 1)
    seen &= panel.events.known[event] <= panel.days[at + 1]
    timed = seen & ~_lack_their_day(panel, panel.events.day[event], at) & ~np.isnan(past[:, :, _PAIR]).any(axis=2)
    past = np.where(timed[:, :, None], np.nan_to_num(past), 0.0)

    start, end = np.array(batch.study.horizons).T[:, :, None]
    session = found.step[near, None, None] + _AROUND
    held = (start <= session) & (session <= end)  # [near, slot, session]
    short = (end - start).T < _LONGEST_HORIZON
    named = held[:, :, _PAIR].any(axis=2) & short
    partly = ~held[:, :, _PAIR].all(axis=2)
    to_come = ~(so_far > _LARGE).any(axis=1, keepdims=True)

    untaught, untimed = (seen.sum(axis=1) < _FEWEST)[:, None], (timed.sum(axis=1) < _FEWEST)[:, None]
    doubts = (named & untaught) * Doubt.UNTAUGHT | (named & partly & untimed & ~untaught) * Doubt.DAYS_MISSING
    idle = (_show_nothing(past, timed) & (kind[near] == 0))[:, None]
    doubts |= idle * Doubt.NO_MOVES | (idle & named) * Doubt.TOO_SMALL
    moved = _moves(past)
    doubts |= ((held & _underrated(moved)[:, None]).any(axis=2) & partly & to_come) * Doubt.OTHER_SESSION
    awaited = _passed_quietly(so_far, moved, timed)[:, None] & held.any(axis=2) & short
    return np.asarray(doubts | awaited * Doubt.NOT_YET)


def _surprises(panel: Panel, at: IntArray) -> FloatArray:
    """[..., session of `_AROUND`]: the day's variance over that of the two months before, or NaN."""
    distinct, place = np.unique(at.ravel(), return_inverse=True)
    rows = distinct[:, None] + np.arange(_AROUND[0] - _ORDINARY_DAYS, _AROUND[-1] + 1)
    inside = rows >= panel.first_rows(distinct)[:, None]
    rows = np.clip(rows, 0, len(panel.days) - 1)
    returns = panel.column("returns")[rows]
    days = returns**2
    if "rv" in panel.names:
        days = np.fmax(days, panel.column("rv")[rows])
    if {"range", "session_return"} <= panel.names:
        days = np.fmax(days, panel.column("range")[rows] + (returns - panel.column("session_return")[rows]) ** 2)
    days[~inside] = np.nan
    before = days[:, :_ORDINARY_DAYS]
    with np.errstate(divide="ignore", invalid="ignore"):
        count = np.count_nonzero(~np.isnan(before), axis=1)[:, None]
        root = np.nansum(np.sqrt(before), axis=1, keepdims=True) / count
        ordinary = np.nansum(np.minimum(before, 9 * root**2), axis=1, keepdims=True) / count
        ratios = days[:, _ORDINARY_DAYS:] / np.where(ordinary > 0, ordinary, np.nan)
    return np.asarray(ratios[place].reshape(*at.shape, len(_AROUND)))


def _lack_their_day(panel: Panel, day: IntArray, at: IntArray) -> BoolArray:
    """Weekdays between two daily rows. The later row then holds both of an event's sessions."""
    after = panel.days[at]
    return np.asarray((day < after) & (after - panel.days[at - 1] <= _LONGEST_HOLE) & ~np.isin(day % 7, (2, 3)))


def _show_nothing(past: FloatArray, timed: BoolArray) -> BoolArray:
    """Whether the two sessions of past events were, on average, as any other two."""
    count = timed.sum(axis=1)
    return np.asarray((count > _FEWEST) & (past[:, :, _PAIR].sum(axis=(1, 2)) < _ORDINARY_PAIR * count))


def _moves(past: FloatArray) -> BoolArray:
    """[near, event, session]: the one on which the price plainly moved, if any."""
    second = np.sort(past, axis=2)[:, :, -2:-1]
    return np.asarray((past > _LARGE) & (past > _STANDS_OUT * second))


def _underrated(moved: BoolArray) -> BoolArray:
    """[near, session]: those on which moves have lately come, and to which the model gives too little."""
    inside = moved[:, :, _PAIR]
    order = inside.any(axis=2).cumsum(axis=1)[:, :, None]
    share = (inside * _GAIN * (1 - _GAIN) ** (order - 1.0)).sum(axis=1) + (1 - _GAIN) ** order[:, -1] / 2
    count = moved[:, :_RECENT].sum(axis=1)
    # Any day may be wild by chance, so one outside the pair must have moved about as often as those within.
    found = (count >= 2) & (2 * count >= count[:, _PAIR].sum(axis=1, keepdims=True))
    last = (inside & (order == 1))[:, :2].any(axis=1)
    found[:, _PAIR] = (share < _SETTLED) & (found[:, _PAIR] | last)
    return np.asarray(found)


def _passed_quietly(so_far: FloatArray, moved: BoolArray, timed: BoolArray) -> BoolArray:
    """Whether the session on which the price nearly always moves is over, and no move has come."""
    counts = moved[:, :_RECENT, _PAIR].sum(axis=1)
    usual = (counts >= _FEWEST) & (2 * counts >= timed[:, :_RECENT].sum(axis=1, keepdims=True))
    return np.asarray((usual & (so_far[:, _PAIR] < _QUIET)).any(axis=1) & ~(so_far >= _QUIET).any(axis=1))
