"""Refreshing a scheduled strategy's data, by import jobs that grow further apart while it waits.

The jobs are the only record of what was tried, so any number of processes ask the provider no more than one does.
"""

import hashlib
from datetime import UTC, date, datetime

from volcast.core.base.calendar import to_date, to_day
from volcast.ingest.common.exchanges import last_closed_session, session_by
from volcast.operations.common.service import Service
from volcast.operations.imports.job import jobs_in_series, pending_in, submit_work
from volcast.operations.imports.needs import Needs
from volcast.operations.imports.providers import any_provider, final_at, last_final_session
from volcast.operations.strategies.definition import Strategy
from volcast.store.jobs import ACTIVE
from volcast.store.strategies import StoredStrategy

_FIRST_PAUSE, _LONGEST_PAUSE = 15 * 60, 4 * 3600


def await_final_prices(service: Service, strategy: Strategy, day: date, now: float) -> tuple[str, list[str]] | None:
    """Why, and for which symbols, a rebalance must wait between the close and the provider's last correction.

    Nothing waits for prices that were uploaded.
    """
    calendar = strategy.calendar
    session = min(session_by(to_day(day), calendar), last_closed_session(now, calendar))
    if (final := final_at(service.settings, session, calendar)) <= now:
        return None
    if not (symbols := Needs(strategy.request(day), session, calendar, strategy.start).lacking(service).symbols):
        return None
    moment = datetime.fromtimestamp(final, UTC)
    return f"The provider's prices of {to_date(session)} are final at {moment:%H:%M} UTC on {moment.date()}.", [
        *symbols
    ]


def await_refresh(
    service: Service, row: StoredStrategy, strategy: Strategy, due: date, now: float
) -> tuple[str, list[str]] | None:
    """Why the rebalance must wait for a provider, and for which data. None once the provider has had its say."""
    if not any_provider(service.settings) or strategy.schedule is None:
        return None
    calendar = strategy.schedule.calendar
    if waiting := await_final_prices(service, strategy, due, now):
        return waiting
    needs = Needs(strategy.request(due), last_final_session(service.settings, now, calendar), calendar, strategy.start)
    if not (lacking := needs.lacking(service)):
        return None
    series_key = "refresh:" + hashlib.sha256(f"{row.key} {row.updated_at} {due}".encode()).hexdigest()[:32]
    with service.database.read() as connection:
        earlier = jobs_in_series(connection, series_key)
        last = earlier[0] if earlier else None
        if last and last.status in ACTIVE:
            return f"Job {last.id} is fetching it.", lacking.names
        if last and now < (last.finished_at or 0) + min(_FIRST_PAUSE * 2 ** (len(earlier) - 1), _LONGEST_PAUSE):
            pending = pending_in(connection, last)
            if pending is None:
                return f"Job {last.id} did not fetch it, and will be repeated.", lacking.names
            waited_for = [name for name in lacking.names if name in pending]
            return (f"{pending[waited_for[0]]} It will be asked again.", waited_for) if waited_for else None
    # To the latest day, since a halted member is given up only when the others are well past the rebalance.
    job = submit_work(service, needs.lacking(service, to_latest=True) or lacking, calendar, series_key, earlier)
    return f"Job {job['id']} is fetching it.", lacking.names
