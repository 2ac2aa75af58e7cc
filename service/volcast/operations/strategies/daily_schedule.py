"""Starting a strategy's daily runs. They follow its rebalances, and never hold one up."""

from dataclasses import dataclass
from datetime import date

from volcast.core.base.errors import OverloadedError, UnavailableError, VolcastError
from volcast.operations.common.schemas import listed
from volcast.operations.common.service import Service, code_version
from volcast.operations.strategies.answers import SeenState, Stage
from volcast.operations.strategies.daily import NoSessionError, submit_daily_run
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.readiness import SomeMissingError
from volcast.operations.strategies.rebalance import RebalanceRequest
from volcast.operations.strategies.refreshing import await_refresh
from volcast.operations.strategies.schedule import Session, session_after
from volcast.store import strategies as stored
from volcast.store.daily_runs import DailyRun, find_daily_runs, insert_daily_run
from volcast.store.database import JOB_LOCK
from volcast.store.job_tables import daily_runs, strategies

PATIENCE_SECONDS = 1800
"""For the last members' data, once most of it is in. Nobody trades on a daily run, and a halt must not cost a day."""
_AT_ONCE = 10


@dataclass(frozen=True)
class DailyTurn:
    """One look at one strategy, after that at its rebalances."""

    service: Service
    row: stored.StoredStrategy
    strategy: Strategy
    rebalance: SeenState
    version: int
    now: float

    def advance(self) -> SeenState:
        with self.service.database.read() as connection:
            last = next(iter(find_daily_runs(connection, self.row.key, limit=1)), None)
            anchor = stored.daily_anchor(connection, self.row)
        if anchor is None:
            return _state("scheduled", self._rebalance_due, "Daily runs follow the first rebalance.")
        if last and last.is_active:
            return _running(last.as_of, str(last.job_id))
        failed = last if last and last.job_id and not last.published_at and last.as_of > anchor else None
        if failed and self._may_succeed_now(failed) and (state := self._start(failed.as_of)):
            return state
        state = self._catch_up(max(anchor, last.as_of if last else anchor))
        if failed and state["state"] != "running":
            cause = failed.error["detail"] if failed.error else "It was cancelled."
            detail = f"The daily run of {failed.as_of} is tried again when the data or strategy changes. {cause}"
            return state | {"state": "failed", "detail": detail}
        return state

    @property
    def _rebalance_due(self) -> date:
        return date.fromisoformat(self.rebalance["due"])

    def _may_succeed_now(self, failed: DailyRun) -> bool:
        return failed.data_version != self.version or (failed.created_at or 0.0) <= self.row.updated_at

    def _catch_up(self, day: date) -> SeenState:
        """Several missed days are started at once, since none needs another."""
        started: list[SeenState] = []
        while len(started) < _AT_ONCE:
            day = (session := session_after(day, "daily", self.strategy.calendar)).day
            if self._is_rebalanced(day) or not (state := self._held_back(session) or self._start(day)):
                continue
            if state["state"] != "running":
                return started[-1] if started else state | {"closes_at": session.closes_at}
            started.append(state)
        return started[-1]

    def _is_rebalanced(self, day: date) -> bool:
        with self.service.database.read() as connection:
            last = stored.latest_published(connection, self.row.key, day)
        return last is not None and day <= last.covers

    def _held_back(self, session: Session) -> SeenState | None:
        """A rebalance that waits, has failed or was withdrawn leaves the old weights in force, whose risk goes on."""
        day, due = session.day, self._rebalance_due
        if self.now < session.closes_at:
            what = (
                "The next forecasts come with the rebalance" if day == due else "The next daily run follows the session"
            )
            return _state("scheduled", day, f"{what} of {day}.")
        if self.rebalance["state"] == "running" and due <= day:
            return _state("scheduled", day, f"The forecasts of {day} follow the rebalance of {due}.")
        return None

    def _start(self, day: date) -> SeenState | None:
        """None if the session has no data and never will."""
        before = self.row.daily_state or {}
        since: float | None = before.get("since") if before.get("due") == day.isoformat() else None
        is_patient = since is None or self.now < since + PATIENCE_SECONDS
        attempt = f"{day} {self.version} {code_version()} {is_patient}"
        try:
            if waiting := await_refresh(self.service, self.row, self.strategy, day, self.now):
                detail = f"The daily run of {day} waits for the data of {listed(waiting[1])}. {waiting[0]}"
                return _state("waiting_for_data", day, detail, waiting[1])
            if before.get("tried") == attempt:  # Nothing has changed, so the data is not loaded again.
                state = _state("waiting_for_data", day, before["detail"], before["missing"])
                return state | {
                    "tried": attempt,
                    "since": since,
                }
            request = RebalanceRequest(as_of=day, data_version=self.version)
            job = submit_daily_run(self.service, self.row.name, request, is_patient)
        except NoSessionError:
            with self.service.database.write(JOB_LOCK) as connection:
                is_new = not find_daily_runs(connection, self.row.key, daily_runs.c.as_of == day)
                if is_new and stored.find_strategies(connection, strategies.c.key == self.row.key):
                    insert_daily_run(connection, self.row.key, day, None)
            return None
        except UnavailableError:
            raise
        except VolcastError as error:
            detail = (
                f"The daily run of {day} {'waits' if error.code == 'data_missing' else 'cannot start'}. {error.detail}"
            )
            state = _state("waiting_for_data", day, detail, error.context.get("missing"))
            state["since"] = (since or self.now) if isinstance(error, SomeMissingError) else None
            return state if isinstance(error, OverloadedError) else state | {"tried": attempt}
        return _running(day, job["id"])


def _running(day: date, job_id: str) -> SeenState:
    return _state("running", day, f"The daily run of {day} is job {job_id}.")


def _state(name: Stage, due: date, detail: str, missing: list[str] | None = None) -> SeenState:
    return SeenState(state=name, due=due.isoformat(), detail=detail, missing=missing or [], warnings=[])
