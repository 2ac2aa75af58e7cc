"""The monthly schedule. Any number of processes may tick at any time: a day has one rebalance in the database."""

import logging
import time
from datetime import UTC, date, datetime, timedelta

import numpy as np

from volcast.core.calendar import period_end, period_of, to_date, to_day
from volcast.core.errors import UnavailableError, VolcastError
from volcast.operations.imports.scheduled import await_refresh
from volcast.operations.inputs import load_inputs
from volcast.operations.planning import exchange
from volcast.operations.schemas import Json, listed
from volcast.operations.service import Service
from volcast.operations.strategies.definition import Schedule, Strategy
from volcast.operations.strategies.manage import latest_published
from volcast.operations.strategies.readiness import missing_data
from volcast.operations.strategies.rebalance import RebalanceRequest, submit_rebalance
from volcast.operations.strategies.webhooks import deliver_webhooks
from volcast.store import strategies as stored
from volcast.store.database import JOB_LOCK
from volcast.store.job_tables import rebalances
from volcast.store.jobs import ACTIVE
from volcast.store.versions import latest_version

_log = logging.getLogger(__name__)


def tick(service: Service, now: float | None = None) -> None:
    """Start each strategy's next rebalance if it is due and its data is in. Missed months follow one by one."""
    with service.database.read() as connection:
        rows = [row for row in stored.find_strategies(connection) if row.definition["schedule"]]
    for row in rows:
        try:
            state = _advance(service, row, now or time.time())
        except UnavailableError:
            raise
        except Exception:  # One strategy must not hold up the others.
            _log.exception("Strategy %s cannot be scheduled.", row.name)
            continue
        if state != row.schedule_state:
            _log.info("Strategy %s: %s", row.name, state["detail"])
            with service.database.write(JOB_LOCK) as connection:
                stored.set_schedule_state(connection, row, state)
    deliver_webhooks(service)


def _advance(service: Service, row: stored.StoredStrategy, now: float) -> Json:
    strategy = Strategy.model_validate(row.definition)
    assert strategy.schedule
    with service.database.read() as connection:
        last, version = latest_published(connection, row.key), latest_version(connection)
        due, closes_at = next_session(strategy.schedule, last.as_of if last else None, row.created_at)
        tried = stored.find_rebalances(connection, rebalances.c.strategy == row.key, rebalances.c.as_of == due)

    def state(name: str, detail: str, missing: list[str] | None = None) -> Json:
        return {"state": name, "due": due.isoformat(), "detail": detail, "missing": missing or [], "version": version}

    if now < closes_at:
        return state("scheduled", f"The next rebalance follows the session of {due}.") | {"version": None}
    for rebalance in tried:
        if rebalance.status in (*ACTIVE, "succeeded"):
            return state("running", f"The rebalance of {due} is job {rebalance.job_id}.")
        if rebalance.data_version == version and rebalance.created_at > row.updated_at:
            cause = rebalance.error["detail"] if rebalance.error else "It was cancelled."
            return state("failed", f"The rebalance of {due} is tried again when the data or strategy changes. {cause}")
    try:
        if waiting := await_refresh(service, row, strategy, due, now):
            detail = f"The rebalance of {due} waits for the data of {listed(waiting[1])}. {waiting[0]}"
            return state("waiting_for_data", detail, waiting[1]) | {"version": None}
    except UnavailableError:
        raise
    except VolcastError as error:
        return state("waiting_for_data", f"The rebalance of {due} cannot start. {error.detail}") | {"version": None}
    before = row.schedule_state or {}
    if (before.get("state"), before.get("due"), before.get("version")) == (
        "waiting_for_data",
        due.isoformat(),
        version,
    ):
        return before
    try:
        if missing := missing_data(load_inputs(service, strategy.request(due), None), strategy, due):
            detail = f"The rebalance of {due} waits for that day's data of {listed(missing)}."
            return state("waiting_for_data", detail, missing)
        job = submit_rebalance(service, row.name, RebalanceRequest(as_of=due))
    except UnavailableError:
        raise
    except VolcastError as error:
        return state("waiting_for_data", f"The rebalance of {due} cannot start. {error.detail}")
    return state("running", f"The rebalance of {due} is job {job['id']}.")


def next_session(schedule: Schedule, published: date | None, created_at: float) -> tuple[date, float]:
    """The first month's last session that comes after what is published, and when it closes."""
    created = datetime.fromtimestamp(created_at, UTC).date()
    if published or schedule.start:
        after = max(published or date.min, schedule.start.replace(day=1) - timedelta(1) if schedule.start else date.min)
        own = _last_session(schedule.calendar, after)
        return own if own[0] > after else _last_session(schedule.calendar, after.replace(day=28) + timedelta(4))
    own = _last_session(schedule.calendar, created)
    return own if own[1] <= created_at else _last_session(schedule.calendar, created.replace(day=1) - timedelta(1))


def _last_session(name: str, in_month: date) -> tuple[date, float]:
    calendar = exchange(name, in_month.year)
    month_end = to_date(period_end(period_of(np.array([to_day(in_month)]), "monthly"), "monthly")[0])
    session = calendar.sessions[calendar.sessions.date <= month_end][-1]
    return session.date(), calendar.session_close(session).timestamp()
