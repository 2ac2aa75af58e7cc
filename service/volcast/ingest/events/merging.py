"""Laying newly sent events over an asset's known ones, so that what stood at each past day stays as it was."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from volcast.core.base.calendar import to_date
from volcast.core.base.errors import InputError, Notice
from volcast.core.base.wording import listed
from volcast.core.data.events import EARNINGS, NEVER, Event, Events
from volcast.ingest.common.options import NOTICE_DAYS

_LONGEST_KIND = 40
_MEANS_EARNINGS = re.compile(r"|.*earning.*|(q[1-4]_|quarterly_|annual_|interim_)?(results?|report)|q[1-4]|eps")
# Two reports can come 40 days apart, when a year's is late. One whose day has passed is less likely to have moved.
_SAME_REPORT, _SAME_PAST_REPORT = 30, 14
_TOO_OFTEN, _ENOUGH_TO_TELL = 10, 10
_SATURDAY, _SUNDAY = 2, 3  # Of a day's number, modulo 7.


class Announcement(NamedTuple):
    """An event as it is sent."""

    day: int
    kind: str
    available_from: int | None = None


@dataclass(frozen=True)
class MergedEvents:
    events: Events
    added: int
    moved: int
    notices: list[Notice]


def kind_of(text: str) -> str:
    """In lower case, with underscores. A blank, and the usual words for a report, are `earnings`."""
    kind = "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold()))[:_LONGEST_KIND]
    return EARNINGS if _MEANS_EARNINGS.fullmatch(kind) else kind


def merge_events(
    label: str, stored: Events, sent: Sequence[Announcement], notice_days: int = NOTICE_DAYS, today: int | None = None
) -> MergedEvents:
    """`today` is the asset's last day with data. A move that is not dated counts from then, and from no day before.

    But a new date for a report that is long over is a correction, and replaces the old one at every origin.
    """
    _refuse_daily_reports(label, sent)
    events, added, moves = list(stored), 0, list[str]()
    named, undated = {one[:2] for one in sent}, {one[:2] for one in sent if one.available_from is None}
    for day, kind, stated in sorted(set(sent), key=lambda one: (one[2] is None, one[2], one.day, one.kind)):
        same = [one for one in events if one[:2] == (day, kind)]
        rivals = [one for one in events if kind == one.kind == EARNINGS and 0 < abs(one.day - day) <= _SAME_REPORT]
        if stated is not None and (old := next((one for one in same if stated < one.withdrawn), None)):
            earliest = max((one.withdrawn for one in rivals if one.withdrawn <= old.known), default=stated)
            events[events.index(old)] = old._replace(known=min(old.known, max(stated, earliest)))
            continue
        standing = [one for one in rivals if one.withdrawn == NEVER]
        if stated is None and same and (any(e.withdrawn == NEVER for e in same) or named & {e[:2] for e in standing}):
            continue
        new, now = (
            Event(day, kind, day - notice_days if stated is None else stated),
            today if stated is None else stated,
        )
        # Two dates that are sent together are two reports, unless one became known after the other.
        replaced = [
            one
            for one in standing
            if (one[:2] not in named or (one[:2] not in undated and stated is not None and one.known < stated))
            and (now is None or now <= one.day or abs(one.day - day) <= _SAME_PAST_REPORT)
        ]
        if old := min(replaced, key=lambda one: abs(one.day - day), default=None):
            events.remove(old)
            if stated is None and now is not None and now - max(old.day, day) > _SAME_PAST_REPORT:
                # No firm moves a report that is long over. Kept as a move, the wrong date would go on teaching.
                new = new._replace(known=old.known + day - old.day)
            elif now is not None:
                new = new._replace(known=now if old.known <= now else max(new.known, now))
                events += [old._replace(withdrawn=now)] if old.known < now else []
            moves.append(f"{to_date(old.day)} to {to_date(day)}")
        events.append(new)
        added += old is None
    notices = _doubts(label, sent, events)
    if moves:
        detail = f"{label}: the earnings date moved from {listed(moves, 3)}. If both are reports, send them together."
        notices.append(Notice("event_moved", detail))
    return MergedEvents(tuple(sorted(events)), added, len(moves), notices)


def without_events(events: Events, gone: Iterable[Event], since: int | None) -> Events:
    """As if they had never been, or else as called off from the day `since`."""
    chosen = set(gone)
    ended = [one._replace(withdrawn=min(one.withdrawn, since)) for one in chosen if since and one.known < since]
    return tuple(sorted({*events} - chosen | {*ended}))


def _refuse_daily_reports(label: str, sent: Sequence[Announcement]) -> None:
    days = sorted({one.day for one in sent if one.kind == EARNINGS and one.available_from is None})
    if len(days) > _ENOUGH_TO_TELL and median(later - day for day, later in pairwise(days)) < _TOO_OFTEN:
        detail = (
            f"{label} has an earnings date every few days, as a file of prices would. Send only the days of its "
            "reports, or give these events another `kind`."
        )
        raise InputError("unlikely_events", detail)


def _doubts(label: str, sent: Sequence[Announcement], events: Sequence[Event]) -> list[Notice]:
    reports, days = sorted(e.day for e in events if e.kind == EARNINGS and e.withdrawn == NEVER), {e.day for e in sent}
    found = {
        ("repeated_events", "comes more than once, and counts once"): [
            one.day for one, other in pairwise(sorted(sent, key=lambda one: one[:2])) if one[:2] == other[:2]
        ],
        ("weekend_events", "is on a weekend, and counts from the next session"): [
            day for day in days if day % 7 in (_SATURDAY, _SUNDAY)
        ],
        ("known_afterwards", "is dated before its `available_from`, so no forecast sees it coming"): [
            one.day for one in sent if one.available_from is not None and one.day < one.available_from
        ],
        ("close_events", "is a report within two weeks of another. Both count, so delete any that is wrong"): [
            later for day, later in pairwise(reports) if later - day <= _SAME_PAST_REPORT and days & {day, later}
        ],
    }
    return [
        Notice(code, f"{label}: the event of {listed([str(to_date(day)) for day in sorted(set(own))], 3)} {cause}.")
        for (code, cause), own in found.items()
        if own
    ]
