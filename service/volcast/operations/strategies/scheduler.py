"""The schedule. Any number of processes may tick at any time: the database lets a day have one run of each kind."""

import logging
import time
from dataclasses import dataclass, replace
from datetime import date

from volcast.core.base.calendar import to_day
from volcast.core.base.errors import OverloadedError, UnavailableError, VolcastError
from volcast.ingest.common.exchanges import calendar_notice
from volcast.operations.common.schemas import listed, warning_rows
from volcast.operations.common.service import Service, code_version
from volcast.operations.jobs.queue import JobAnswer, find_job, job_answer
from volcast.operations.strategies.answers import SeenState, Stage
from volcast.operations.strategies.daily_schedule import DailyTurn
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.rebalance import RebalanceRequest, submit_rebalance
from volcast.operations.strategies.record.review import review_strategies
from volcast.operations.strategies.refreshing import await_refresh
from volcast.operations.strategies.schedule import Session, due_session, next_session
from volcast.operations.strategies.webhooks import announce, deliver_webhooks, webhook_for
from volcast.operations.strategies.withdrawal import would_repeat
from volcast.store import strategies as stored
from volcast.store.database import JOB_LOCK
from volcast.store.job_tables import rebalances
from volcast.store.jobs import ACTIVE
from volcast.store.versions import Author, acting_as, latest_version

LONGEST_TICK = 1800  # Seconds, after which the scheduler counts as hung.
_RETRY_SECONDS = 3600
_log = logging.getLogger(__name__)


def tick(service: Service, now: float | None = None) -> None:
    start_due(service, now)
    deliver_webhooks(service)
    if review_strategies(service):  # After the weights have gone out, since it can take a second.
        deliver_webhooks(service)


def start_due(service: Service, now: float | None = None) -> None:
    """Each strategy's next rebalance and daily runs, if their data is in. Missed periods follow in order."""
    with service.database.read() as connection:
        rows = [row for row in stored.find_strategies(connection) if row.definition.get("schedule")]
    for row in rows:
        try:
            with acting_as(Author("schedule")):
                _look_at(service, row, now or time.time())
        except UnavailableError as error:
            _log.warning("Strategy %s waits: %s", row.name, error)
        except Exception:  # One strategy must not hold up the others.
            _log.exception("Strategy %s cannot be scheduled.", row.name)


def _look_at(service: Service, row: stored.StoredStrategy, now: float) -> None:
    due = date.fromisoformat(row.schedule_state["due"]) if row.schedule_state else date.fromtimestamp(now)
    with service.database.read() as connection:
        version = latest_version(connection)
    try:
        with service.database.read() as connection:
            session = due_session(connection, row)
        due = session.day
        state = _Turn(service, row, Strategy.model_validate(row.definition), session, version, now).advance()
    except UnavailableError:
        raise
    except Exception as error:
        detail = f"It cannot be scheduled. {_cause(error)}"
        state = SeenState(state="failed", due=due.isoformat(), detail=detail, missing=[], warnings=[])
        if state != row.schedule_state:
            _log.exception("Strategy %s cannot be scheduled.", row.name)
        problem = {"code": "schedule_failed", "detail": state["detail"]}
        body = {"as_of": state["due"], "job_id": None, "error": problem}
        announce(service, row, "rebalance.failed", f"{due} {row.updated_at}", body)
    if state != row.schedule_state:
        _log.info("Strategy %s: %s", row.name, state["detail"])
        with service.database.write(JOB_LOCK) as connection:
            stored.set_schedule_state(connection, row, state)
    if (schedule := row.definition["schedule"]).get("daily_forecasts") and schedule["frequency"] != "daily":
        _look_at_daily_runs(service, row, state, version, now)


def _look_at_daily_runs(
    service: Service, row: stored.StoredStrategy, rebalance: SeenState, version: int, now: float
) -> None:
    """At the version that the rebalance saw, or data that came in between would make a daily run of its day."""
    try:
        state = DailyTurn(service, row, Strategy.model_validate(row.definition), rebalance, version, now).advance()
    except UnavailableError:
        raise
    except Exception as error:
        detail = f"Its daily runs cannot be scheduled. {_cause(error)}"
        state = SeenState(state="failed", due=rebalance["due"], detail=detail, missing=[], warnings=[])
        if state != row.daily_state:
            _log.exception("The daily runs of strategy %s cannot be scheduled.", row.name)
    if state != row.daily_state:
        _log.info("Strategy %s: %s", row.name, state["detail"])
        with service.database.write(JOB_LOCK) as connection:
            stored.set_schedule_state(connection, row, state, "daily_state")


def _cause(error: Exception) -> str:
    return error.detail if isinstance(error, VolcastError) else f"{type(error).__name__}: {str(error)[:300]}"


@dataclass(frozen=True)
class _Turn:
    """One look at one strategy."""

    service: Service
    row: stored.StoredStrategy
    strategy: Strategy
    session: Session
    version: int
    now: float
    quiet: bool = False
    """Whether a wait goes untold."""

    def advance(self) -> SeenState:
        due = self.session.day
        if self.now < self.session.closes_at:
            return self._state("scheduled", f"The next rebalance follows the session of {due}.")
        with self.service.database.read() as connection:
            stands_for_it = (rebalances.c.as_of <= due) & (due <= rebalances.c.covers)
            tried = stored.find_rebalances(connection, rebalances.c.strategy == self.row.key, stands_for_it)
            standing = next((each for each in tried if each.withdrawn_at is None), None)
            job = standing and job_answer(find_job(connection, standing.job_id), connection)
        if job and job["status"] in (*ACTIVE, "succeeded"):
            return self._running(job)
        if standing and self._would_fail_again(standing):
            cause = standing.error["detail"] if standing.error else "It was cancelled."
            again = f"The rebalance of {due} is tried again when the data or strategy changes."
            return self._state("failed", f"{again} {cause}")
        withdrawn = next((each for each in tried if each.withdrawn_at is not None), None)
        return self._after_withdrawal(withdrawn) if withdrawn else self._start()

    def _would_fail_again(self, failed: stored.Rebalance) -> bool:
        if failed.error and failed.error["code"] == "chunk_failed" and self.now > failed.created_at + _RETRY_SECONDS:
            return False  # Its workers may have been the cause.
        return failed.data_version == self.version and failed.created_at > self.row.updated_at

    def _after_withdrawal(self, withdrawn: stored.Rebalance) -> SeenState:
        """The same weights are not published again unasked, and the next period does not wait for them."""
        mark = f"{withdrawn.job_id} {self.version}"
        is_judged = (self.row.schedule_state or {}).get("held") == mark
        if not (is_judged or would_repeat(self.service, self.strategy, withdrawn, self.version)):
            return self._start()
        assert self.strategy.schedule
        following = next_session(self.strategy.schedule, self.session.day, self.row.created_at)
        later = replace(self, session=following, quiet=True).advance()
        if later["state"] in ("running", "failed"):
            return later
        detail = (
            f"The rebalance of {self.session.day} was withdrawn. It is made again when its data or the strategy "
            f"changes, or on request. Otherwise the schedule goes on with {following.day}."
        )
        return self._waiting(f"withdrawn {withdrawn.job_id}", detail) | {"held": mark, "tried": later.get("tried")}

    def _start(self) -> SeenState:
        due, before = self.session.day, self.row.schedule_state or {}
        tried = f"{due} {self.version} {code_version()}"
        try:
            if waiting := await_refresh(self.service, self.row, self.strategy, due, self.now):
                detail = f"The rebalance of {due} waits for the data of {listed(waiting[1])}. {waiting[0]}"
                return self._waiting("data_missing", detail, waiting[1])
            if before.get("tried") == tried:  # Nothing has changed, so the data is not loaded again.
                cause: str = before.get("cause", "data_missing")
                return self._waiting(cause, before["detail"], before["missing"]) | {"tried": tried, "cause": cause}
        except UnavailableError:
            raise
        except VolcastError as error:
            return self._waiting(error.code, f"The rebalance of {due} cannot start. {error.detail}")
        try:
            return self._running(submit_rebalance(self.service, self.row.name, RebalanceRequest(as_of=due)))
        except UnavailableError:
            raise
        except OverloadedError as error:  # It passes with no change to the data.
            return self._waiting(error.code, f"The rebalance of {due} cannot start. {error.detail}")
        except VolcastError as error:
            detail = f"The rebalance of {due} {'waits' if error.code == 'data_missing' else 'cannot start'}."
            state = self._waiting(error.code, f"{detail} {error.detail}", error.context.get("missing"))
            return state | {"tried": tried, "cause": error.code}

    def _running(self, job: JobAnswer) -> SeenState:
        detail = f"The rebalance of {self.session.day} is job {job['id']}."
        if stall := job["waiting"]:
            self._tell(stall["code"], detail := f"{detail} {stall['detail']}", [])
        return self._state("running", detail)

    def _waiting(self, cause: str, detail: str, missing: list[str] | None = None) -> SeenState:
        self._tell(cause, detail, missing or [])
        return self._state("waiting_for_data", detail, missing)

    def _tell(self, cause: str, detail: str, missing: list[str]) -> None:
        """Once for each period and cause."""
        webhook, due = webhook_for(self.row, "rebalance.waiting"), self.session.day.isoformat()
        if webhook and not self.quiet and self.now >= self.session.closes_at + 60 * webhook.wait_minutes:
            body = {"as_of": due, "code": cause.partition(" ")[0], "detail": detail, "missing": missing}
            announce(self.service, self.row, "rebalance.waiting", f"{due} {cause}", body)

    def _state(self, name: Stage, detail: str, missing: list[str] | None = None) -> SeenState:
        unknown = calendar_notice(to_day(self.session.day), self.strategy.calendar)
        return {
            "state": name,
            "due": self.session.day.isoformat(),
            "detail": detail,
            "missing": missing or [],
            "warnings": warning_rows([unknown] if unknown else []),
        }
