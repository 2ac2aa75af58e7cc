"""Which weights were in force at each close, and which publications count.

A withdrawal takes nothing out of the record that could have been traded on, or a bad month could be withdrawn away.
"""

import math
from dataclasses import dataclass
from statistics import median_low

import numpy as np
import orjson
from sqlalchemy import Connection

from volcast.core.base.calendar import to_day
from volcast.ingest.common.exchanges import last_closed_sessions, last_opened_session
from volcast.operations.forecasting.inputs import FOREVER
from volcast.operations.jobs.queue import document
from volcast.operations.strategies.record.publications import Entry
from volcast.store.daily_runs import PUBLISHED, find_daily_runs
from volcast.store.job_tables import rebalances
from volcast.store.market import last_days
from volcast.store.strategies import Rebalance, find_rebalances
from volcast.store.versions import version_at


@dataclass(frozen=True)
class Tenure:
    """From the close of `start` until the next tenure's. With no rebalance in force, the book is in cash."""

    start: int
    rebalance: Rebalance | None


@dataclass(frozen=True)
class Timeline:
    tenures: list[Tenure]
    entries: list[Entry]
    """One a day, in order: the first that was published for it, but a rebalance before a daily run."""
    late: set[str]
    """The jobs that published only after the next session had closed."""

    def tenure_on(self, day: int) -> Tenure | None:
        return next((tenure for tenure in reversed(self.tenures) if tenure.start <= day), None)


def read_timeline(connection: Connection, key: str, calendar: str, version: int) -> Timeline:
    """Of what was published from that data version or an earlier one."""
    own = find_rebalances(connection, rebalances.c.strategy == key, rebalances.c.published_at.is_not(None))
    own = sorted((one for one in own if one.data_version <= version), key=lambda one: one.published_at or 0.0)
    entries = [entry_of(one) for one in own]
    entries += [
        Entry(run.job_id, run.as_of, run.published_at, run.data_version, False)
        for run in find_daily_runs(connection, key, PUBLISHED)
        if run.job_id and run.published_at and run.data_version and run.data_version <= version
    ]
    sessions = last_closed_sessions(np.array([entry.published_at for entry in entries]), calendar)
    closed = dict(zip((entry.job_id for entry in entries), sessions.tolist(), strict=True))
    late = {entry.job_id for entry in entries if closed[entry.job_id] > to_day(entry.as_of)}
    live_from = min((entry.published_at for entry in entries if entry.job_id not in late), default=math.inf)

    def span(one: Rebalance) -> tuple[int, int]:
        """Until the strategy first publishes on time, it is a study of the past, whose clock is its data."""
        since = to_day(one.as_of)
        if (one.published_at or 0.0) >= live_from:
            since = max(since, closed[one.job_id])
        if one.withdrawn_at is None:
            return since, FOREVER
        if one.withdrawn_at >= live_from:
            # Whoever withdraws during a session has seen part of its return, and cannot sell at the close before.
            return since, last_opened_session(one.withdrawn_at, calendar)
        before, after = (_data_reached(connection, one, time) for time in (one.published_at or 0.0, one.withdrawn_at))
        return since, after if after > before else since

    spans = {one.job_id: span(one) for one in own}
    never_held = {job_id for job_id, (since, until) in spans.items() if until <= since}
    first_of_day: dict[object, Entry] = {}
    for entry in sorted(
        entries, key=lambda one: (one.as_of, one.job_id in late, not one.is_rebalance, one.published_at)
    ):
        if entry.job_id not in never_held:
            first_of_day.setdefault(entry.as_of, entry)
    return Timeline(_tenures(own, spans), list(first_of_day.values()), late)


def entry_of(rebalance: Rebalance) -> Entry:
    return Entry(rebalance.job_id, rebalance.as_of, rebalance.published_at or 0.0, rebalance.data_version, True)


def _tenures(published: list[Rebalance], spans: dict[str, tuple[int, int]]) -> list[Tenure]:
    """At each close, the latest day's of those that stand. `published` is in order of publication."""
    order = sorted(published, key=lambda one: one.as_of, reverse=True)
    since, until = np.array([spans[one.job_id] for one in order], dtype=np.int64).reshape(-1, 2).T
    tenures: list[Tenure] = []
    for day in np.unique(np.append(since, until[until < FOREVER])).tolist():
        standing = (since <= day) & (day < until)
        in_force = order[int(standing.argmax())] if standing.any() else None
        if in_force is not (tenures[-1].rebalance if tenures else None):
            tenures.append(Tenure(day, in_force))
    return tenures


def _data_reached(connection: Connection, rebalance: Rebalance, time: float) -> int:
    """The day on which the data of most of its assets ended at that moment."""
    symbols = orjson.loads(document(connection, rebalance.job_id, "plan"))["ids"]
    return median_low(last_days(connection, symbols, version_at(connection, time)).values() or [0])
