"""What scheduled events add to a horizon, at the size that each kind of event has had for that asset.

An event adds variance to its own session and the next, since no hour is known. Its *size* is that excess in units of
the long-run variance of ordinary days. On each day only the events that stood on that day are seen.
"""

import math
from typing import NamedTuple

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.models.auto.outliers import LARGEST_MOVE
from volcast.core.models.auto.version_3.tracks import Tracks, Walk
from volcast.core.models.auto.version_3.whole_day import Days

_FIRST_SIZE, _FIRST_SIZE_OF_OTHERS, _LEAST_SIZE, _LARGEST_SIZE = 8.0, 4.0, 0.05, 60.0
_PRIOR_EVENTS, _MEMORY, _LEAST_SHARE = 3, 16, 0.05
_RUN_IN, _LONGEST_NOTICE, _LOOK_PAST = 20, 21, 100
_OPTION_DAYS, _OPTION_SESSIONS = 30, 21
_ORDINARY_SURPRISE = 3.0  # Up to this many times its expected variance, a day says nothing of when its event came.
_SATURDAY, _SUNDAY = 2, 3  # Of a day's number, modulo 7.
_LONGEST_HOLE = 5  # Calendar days across one missing row and a long weekend. Weekly rows are further apart.
# The rows of the table that is kept by kind. `_SHARE` is the first session's part of the size.
_SIZE, _SHARE, _COUNT, _LAST, _SPACING, _UNEVEN, _NOTICE, _LATEST = range(8)


class Diary(NamedTuple):
    """Track k has the events ``first[k]:stop[k]``, in order of day."""

    first: IntArray
    stop: IntArray
    day: DayArray
    known: DayArray
    withdrawn: DayArray
    kind: IntArray


class Effects(NamedTuple):
    """Each is a ratio to the variance of ordinary days."""

    inflation: FloatArray
    """By position: what the day's events are taken to have multiplied it by."""
    priced: FloatArray
    """By position: the same for the next month, which the asset's options price."""
    ahead: FloatArray
    """[announced or due, slot, row]: the mean excess over the horizon. One that is *due* is not yet announced."""


def event_effects(tracks: Tracks, days: Days) -> Effects | None:
    """None if no track has an event. Where an event's gap is unknown, its squared return goes into `days.whole`."""
    panel = tracks.batch.study.panel
    events, view = panel.events, panel.view_of(tracks.batch.row[tracks.track_case])
    first = events.offsets[view]
    stop = np.where(tracks.dated, events.offsets[view + 1], first)
    if not (stop > first).any():
        return None
    diary = Diary(first, stop, events.day, events.known, events.withdrawn, events.kind)
    effects = Effects(tracks.by_position(), tracks.by_position(), tracks.by_slot(2))
    _follow(tracks.walk, days, diary, np.empty((8, len(events.kinds))), effects)
    return effects


@kernel
def _follow(walk: Walk, days: Days, diary: Diary, table: FloatArray, effects: Effects) -> None:
    dates, whole, inflation, priced = walk.days, days.whole, effects.inflation, effects.priced
    when, known, withdrawn, kinds = diary.day, diary.known, diary.withdrawn, diary.kind
    for track in range(len(walk.start)):
        start, row, live, stop = walk.start[track], walk.offsets[track], diary.first[track], diary.stop[track]
        for kind in range(table.shape[1]):
            table[_SIZE, kind], table[_SHARE, kind] = _FIRST_SIZE_OF_OTHERS if kind else _FIRST_SIZE, 0.5
            table[_COUNT, kind] = 0.0
        # Means of ordinary days: of the root over three spans, and of the root and the variance over 500.
        root_5 = root_20 = root_100 = root_level = variance = excess_before = expected_before = 0.0
        seen, early = 0, 0.0  # What yesterday took of its events beyond its share.
        for day in range(start, walk.end[track]):
            inflation[day] = priced[day] = 1.0
            if live == stop == diary.first[track]:
                continue
            today = dates[day]
            yesterday = dates[day - 1] if day > start else today - 1
            two_back = dates[day - 2] if day > start + 1 else dates[start] - 1
            while live < stop and when[live] <= two_back:
                live += 1

            expected, possible, later = 0.0, 0.0, live
            while later < stop and when[later] <= today:
                if known[later] <= today < withdrawn[later]:
                    share = table[_SHARE, kinds[later]]
                    expected += table[_SIZE, kinds[later]] * (share if when[later] > yesterday else 1 - share)
                    possible += table[_SIZE, kinds[later]]
                later += 1
            excess = 0.0
            if expected > 0 and days.blind[day] and days.returns[day] ** 2 > whole[day]:
                whole[day] = days.returns[day] ** 2
            if expected > 0 and seen >= _RUN_IN:
                # Today's ordinary variance over the long-run one, of which sizes are multiples.
                now = ((0.3 * root_5 + 0.4 * root_20 + 0.3 * root_100) / root_level) ** 2
                excess = min(whole[day] / variance - now, _LARGEST_SIZE)
                # All of an event may come on its less usual session, and is then no more a storm than on the other.
                needed = whole[day] / (variance * _ORDINARY_SURPRISE) - now
                added = min(max(needed, expected - early, 0.0), possible)
                inflation[day], early = 1 + added / now, max(added - expected, 0.0)
                for event in range(live, later):
                    if when[event] <= yesterday and known[event] <= today < withdrawn[event]:
                        share = table[_SHARE, kinds[event]]
                        _learn(table, kinds[event], excess_before, expected_before, excess, expected)
                        if _is_missing(when[event], two_back, yesterday):
                            table[_SHARE, kinds[event]] = share
                        _note_date(table, kinds[event], when[event], known[event])
            elif expected == 0 and whole[day] > 0:
                root = min(math.sqrt(whole[day]), LARGEST_MOVE * (root_100 if seen else days.opening[track]))
                seen, early = seen + 1, 0.0
                gain = 1 / min(seen, 500)
                root_5 += max(gain, 1 / 5) * (root - root_5)
                root_20 += max(gain, 1 / 20) * (root - root_20)
                root_100 += max(gain, 1 / 100) * (root - root_100)
                root_level += gain * (root - root_level)
                variance += gain * (root * root - variance)
            excess_before, expected_before = excess, expected

            # Until there are ordinary days to compare with, today counts as one.
            recent = (0.3 * root_5 + 0.4 * root_20 + 0.3 * root_100) / root_level if seen else 1.0
            while later < stop and when[later] <= today + _OPTION_DAYS:
                if known[later] <= today < withdrawn[later]:
                    priced[day] += table[_SIZE, kinds[later]] / (_OPTION_SESSIONS * recent**2)
                later += 1
            while row < walk.offsets[track + 1] and walk.position[row] == day:
                _look_ahead(walk, row, diary, live, stop, table, recent, effects.ahead)
                row += 1


@kernel
def _is_missing(day: int, before: int, after: int) -> bool:
    """Whether it is a weekday between two daily rows. The later row then holds both of an event's sessions."""
    return day < after and after - before <= _LONGEST_HOLE and day % 7 != _SATURDAY and day % 7 != _SUNDAY


@kernel
def _learn(table: FloatArray, kind: int, first: float, first_expected: float, second: float, expected: float) -> None:
    """From the excess on an event's two sessions. Events that share a session divide it as they were expected to."""
    size, share = table[_SIZE, kind], table[_SHARE, kind]
    first *= size * share / max(first_expected, size * share)
    second *= size * (1 - share) / max(expected, size * (1 - share))
    table[_COUNT, kind] += 1
    gain = 1 / min(table[_COUNT, kind] + _PRIOR_EVENTS, _MEMORY)
    table[_SIZE, kind] = max(size + gain * (first + second - size), _LEAST_SIZE)
    # Firms change the hour at which they report, so the share has a short memory. A quiet event does not show it.
    first, second = max(first, 0.0), max(second, 0.0)
    if first + second > 0:
        share += min((first + second) / 4, 1.0) / 4 * (first / (first + second) - share)
        table[_SHARE, kind] = min(max(share, _LEAST_SHARE), 1 - _LEAST_SHARE)


@kernel
def _note_date(table: FloatArray, kind: int, day: int, known: int) -> None:
    """Keep the mean spacing of the kind's dates, how far they stray from it, and the notice that they come with."""
    count, gap = table[_COUNT, kind], day - table[_LAST, kind]
    if count == 2:
        table[_SPACING, kind], table[_UNEVEN, kind] = gap, 0.0
    elif count > 2:
        table[_UNEVEN, kind] += (abs(gap - table[_SPACING, kind]) - table[_UNEVEN, kind]) / min(count - 2, 4)
        table[_SPACING, kind] += (gap - table[_SPACING, kind]) / min(count - 1, 4)
    table[_LAST, kind], table[_NOTICE, kind] = day, min(max(day - known, 0), _LONGEST_NOTICE)


@kernel
def _look_ahead(
    walk: Walk, row: int, diary: Diary, live: int, stop: int, table: FloatArray, recent: float, ahead: FloatArray
) -> None:
    """Fill in one row. `recent` is the ordinary volatility over the long-run one."""
    sessions, anchor = walk.sessions, walk.anchor[row]
    today = sessions[anchor]
    for slot in range(len(walk.horizons)):
        near, far = walk.horizons[slot, 0], walk.horizons[slot, 1]
        if far > walk.ahead[row]:
            continue
        after, through, announced, due = sessions[anchor + near - 1], sessions[anchor + far], 0.0, 0.0
        for kind in range(table.shape[1]):
            table[_LATEST, kind] = table[_LAST, kind]
        for event in range(live, stop):
            day, kind = diary.day[event], diary.kind[event]
            if day > through + _LOOK_PAST:
                break
            if diary.known[event] <= today < diary.withdrawn[event]:
                size, share, table[_LATEST, kind] = table[_SIZE, kind], table[_SHARE, kind], day
                announced += size * share * (after < day <= through)
                announced += size * (1 - share) * (sessions[anchor + near - 2] < day <= sessions[anchor + far - 1])
        for kind in range(table.shape[1]):
            spacing, latest = table[_SPACING, kind], table[_LATEST, kind]
            # Dates that keep no rhythm, or have stopped coming, say nothing of the next.
            if table[_COUNT, kind] >= 3 and table[_UNEVEN, kind] < spacing / 2 and today - latest < 2 * spacing:
                soonest = max(latest + spacing * 8 / 9, today + table[_NOTICE, kind])
                surely = max(latest + spacing * 10 / 9, soonest + 7)
                count = _due_by(through, soonest, surely, spacing) - _due_by(after, soonest, surely, spacing)
                due += table[_SIZE, kind] * count
        lasting = 60 / (60 + (near + far) / 2)
        ordinary = (far - near + 1) * (lasting * recent + 1 - lasting) ** 2
        ahead[0, slot, row], ahead[1, slot, row] = announced / ordinary, due / ordinary


@kernel
def _due_by(day: int, soonest: float, surely: float, spacing: float) -> float:
    """The expected number of unannounced events up to `day`: one between the two dates, and then one a `spacing`."""
    return min(max((day - soonest) / (surely - soonest), 0.0), 1.0) + max((day - surely) / spacing - 0.5, 0.0)
