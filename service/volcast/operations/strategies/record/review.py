"""Keeping each strategy's review up to date, for the metrics, the status and the webhook."""

import hashlib
import logging

from sqlalchemy import Connection

from volcast.core.base.errors import UnavailableError
from volcast.operations.common.service import Service
from volcast.operations.strategies.answers import Review
from volcast.operations.strategies.record.performance import review_strategy
from volcast.operations.strategies.webhooks import announce_alarm
from volcast.store import strategies as stored
from volcast.store.database import JOB_LOCK
from volcast.store.job_tables import strategies
from volcast.store.market import asset_tokens
from volcast.store.notices import Event
from volcast.store.universes import read_universe
from volcast.store.versions import latest_version

_log = logging.getLogger(__name__)


def review_strategies(service: Service, only_unscheduled: bool = False) -> bool:
    """Those that have published, or whose members' data has changed, since the last look. True if an alarm changed."""
    with service.database.read() as connection:
        rows, version = stored.find_strategies(connection), latest_version(connection)
    changed = False
    for row in (row for row in rows if not (only_unscheduled and row.definition.get("schedule"))):
        try:
            changed |= _look_again(service, row, version)
        except UnavailableError as error:
            _log.warning("The review of strategy %s waits: %s", row.name, error)
        except Exception:  # One strategy must not hold up the others.
            _log.exception("Strategy %s cannot be reviewed.", row.name)
    return changed


def _look_again(service: Service, row: stored.StoredStrategy, version: int) -> bool:
    before = row.review or {}
    with service.database.read() as connection:
        published = stored.last_change(connection, row.key)
        if published is None or (published, version) == (before.get("published"), before.get("data_version")):
            return False
        data = _data_digest(connection, row, version)
    marks = {"published": published, "data_version": version, "data": data}
    verdict: Review | None = before.get("verdict")
    try:
        if (published, data) != (before.get("published"), before.get("data")):
            verdict = review_strategy(service, row, version)
    except UnavailableError:
        raise
    except Exception:  # It is marked all the same, or it would fail again at every tick.
        _log.exception("Strategy %s cannot be reviewed.", row.name)
        verdict = None
    told: list[Event] = before.get("alarms", [])
    alarms = _alarms(verdict, told) if verdict else told
    with service.database.write(JOB_LOCK) as connection:
        # Of two schedulers that have seen the same, only the first tells of it.
        if [row.review] == [now.review for now in stored.find_strategies(connection, strategies.c.key == row.key)]:
            stored.set_review(connection, row.key, marks | {"verdict": verdict, "alarms": alarms})
            for event in (event for event in alarms if event not in told):
                announce_alarm(connection, row, event, f"{published} {version}", dict(verdict or {}))
    return alarms != told


def _alarms(review: Review, told: list[Event]) -> list[Event]:
    """One that was raised stands until its cause has gone altogether, or a close call would be told of every week."""
    is_worse, light = (review["loss_ratio"] or 0.0) > 1 and review["status"] != "too_early", review["traffic_light"]
    raised: dict[Event, bool] = {
        "model.behind": review["status"] == "behind" or (is_worse and "model.behind" in told),
        "risk.red_light": light == "red" or (light == "yellow" and "risk.red_light" in told),
    }
    return [event for event, holds in raised.items() if holds]


def _data_digest(connection: Connection, row: stored.StoredStrategy, version: int) -> str:
    universe = read_universe(connection, row.definition["universe"], version)
    tokens = asset_tokens(connection, sorted({m["symbol"] for m in universe.members}) if universe else [], version)
    return hashlib.sha256(repr(sorted(tokens.items())).encode()).hexdigest()[:32]
