"""Fetching what a request lacks, while its caller waits."""

import hashlib
import logging
import math
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from threading import Lock
from weakref import WeakKeyDictionary

from volcast.core.base.calendar import to_date, to_day
from volcast.core.base.errors import ConflictError, InputError, Notice, UnavailableError
from volcast.ingest.providers.client import Patience, ProviderHaltedError
from volcast.operations.common.schemas import listed
from volcast.operations.common.service import Service
from volcast.operations.forecasting.requests import StudyRequest
from volcast.operations.imports.fetching import Fetcher, Section
from volcast.operations.imports.job import jobs_in_series, submit_work
from volcast.operations.imports.needs import Needs, Work
from volcast.operations.imports.providers import any_provider, last_final_session
from volcast.operations.imports.schemas import Report, SeriesImport
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.manage import find_strategy
from volcast.operations.strategies.rebalance import RebalanceRequest
from volcast.operations.strategies.refreshing import await_final_prices
from volcast.store.database import Database, read_only
from volcast.store.jobs import ACTIVE

_IN_A_HURRY = Patience(attempts=3, first_wait=1.0, longest_wait=10.0, timeout=20.0)
# Seconds before a provider is asked again: after it halted, for data that is late, and for data that may never come.
_HALT_REST, _SHORT_REST, _LONG_REST = 60, 15 * 60, 6 * 3600
_LATE_DAYS = 7
_FOR_WANT_OF_DATA = ("unknown_ticker", "unknown_indicator", "no_data")
_HAS_MEASURES = "No provider gives `rv`. Upload the later days, or POST /v1/imports to go on with prices alone."
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Refreshed:
    """What is still lacking afterwards."""

    notices: tuple[Notice, ...] = ()
    halted: bool = False

    @property
    def causes(self) -> str:
        return " ".join(notice.detail for notice in self.notices[:5])

    def require(self) -> None:
        """For a job, whose answer has no place to warn that it ran on part of its data."""
        if self.halted:
            detail = f"{self.causes} To go by what is stored, ask for a date that it covers."
            raise UnavailableError("data_pending", detail)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """A refusal also says what could not be fetched."""
        try:
            yield
        except InputError as error:
            if self.halted and error.code in _FOR_WANT_OF_DATA:
                raise UnavailableError("data_pending", self.causes) from error
            raise InputError(error.code, f"{error.detail} {self.causes}".rstrip(), **error.context) from error


@dataclass
class _Memory:
    """What this process has lately asked for in vain."""

    turn: Lock = field(default_factory=Lock)
    rests: dict[Hashable, tuple[float, str | None]] = field(default_factory=dict)
    """Until when to leave it alone, and what to warn of meanwhile."""
    halts: dict[Section, tuple[float, ProviderHaltedError]] = field(default_factory=dict)


_MEMORIES: WeakKeyDictionary[Database, _Memory] = WeakKeyDictionary()


def refresh(service: Service, request: StudyRequest, patient: bool = False) -> Refreshed:
    """Unless `patient`, what is left after the time allowed for a request goes to a job, and the caller is told so."""
    if not any_provider(service.settings) or request.data_version is not None:
        return Refreshed()  # Nothing that is fetched now can be part of an earlier version.
    return _refresh(service, Needs(request, last_final_session(service.settings, time.time())), patient)


def refresh_strategy(service: Service, name: str, request: RebalanceRequest, patient: bool = False) -> Refreshed:
    if not any_provider(service.settings) or request.data_version is not None:
        return Refreshed()
    with service.database.read() as connection:
        strategy = Strategy.model_validate(find_strategy(connection, name).definition)
    now = time.time()
    if request.as_of and not request.force and (waiting := await_final_prices(service, strategy, request.as_of, now)):
        raise UnavailableError("data_pending", f"The rebalance waits for {listed(waiting[1])}. {waiting[0]}")
    through = last_final_session(service.settings, now, strategy.calendar)
    needs = Needs(strategy.request(request.as_of), through, strategy.calendar, strategy.start)
    return _refresh(service, needs, patient)


def _refresh(service: Service, needs: Needs, patient: bool) -> Refreshed:
    work, memory = needs.lacking(service), _MEMORIES.setdefault(service.database, _Memory())
    if work and read_only.get():
        return Refreshed((_notice(work.names + needs.measured, "A read-only key fetches nothing."),))
    if _due(memory, needs, work):
        seconds = service.settings.max_request_seconds
        deadline = math.inf if patient else time.monotonic() + seconds
        series_key = "fetch:" + hashlib.sha256(needs.request.model_dump_json().encode()).hexdigest()[:32]
        with service.database.read() as connection:
            earlier = jobs_in_series(connection, series_key)
        if earlier and earlier[0].status in ACTIVE and not patient:
            raise _being_fetched(work, earlier[0].id)
        # Requests take turns, so that many for one new symbol fetch it once.
        if not memory.turn.acquire(timeout=-1 if patient else seconds):
            raise UnavailableError("data_pending", "Other requests are fetching data. Send this one again shortly.")
        try:
            _fetch(service, memory, needs, _due(memory, needs, needs.lacking(service)), deadline)
        finally:
            memory.turn.release()
        work = needs.lacking(service)
        if time.monotonic() > deadline and (left := _due(memory, needs, work)):
            try:
                job_id = submit_work(service, left, needs.calendar, series_key, earlier)["id"]
            except ConflictError:  # Another request has just made that job.
                job_id = None
            raise _being_fetched(left, job_id)
    return _outcome(memory, needs, work)


def _symbol_key(symbol: str, last_day: int | None) -> Hashable:
    """A rest ends when the stored data changes."""
    return "tickers", symbol, last_day


def _series_key(series: SeriesImport) -> Hashable:
    """A stored indicator has a `name`, so one that has been deleted since does not rest."""
    return "indicators", series.stored_as.upper(), series.name is not None


def _halts(memory: _Memory) -> dict[Section, ProviderHaltedError]:
    return {section: error for section, (until, error) in list(memory.halts.items()) if until > time.monotonic()}


def _due(memory: _Memory, needs: Needs, work: Work) -> Work:
    """The part of `work` that a provider may be asked for now."""
    halts, now = _halts(memory), time.monotonic()

    def is_due(section: Section, key: Hashable) -> bool:
        return section not in halts and memory.rests.get(key, (0.0, None))[0] <= now

    return Work(
        symbols={s: day for s, day in work.symbols.items() if is_due("tickers", _symbol_key(s, needs.stored.get(s)))},
        indicators=[series for series in work.indicators if is_due("indicators", _series_key(series))],
    )


def _fetch(service: Service, memory: _Memory, needs: Needs, work: Work, deadline: float) -> None:
    memory.rests = {key: rest for key, rest in memory.rests.items() if rest[0] > time.monotonic()}
    with Fetcher(service, _IN_A_HURRY, needs.calendar) as fetcher:

        def symbol(name: str, session: int) -> Report:
            report, last = fetcher.symbol(name), needs.stored.get(name)
            if report.last_date:
                last = max(to_day(report.last_date), last or to_day(report.last_date))
                if last < session:
                    seconds = _LONG_REST if session - last > _LATE_DAYS else _SHORT_REST
                    cause = f"The provider has nothing after {to_date(last)}."
                    memory.rests[_symbol_key(name, last)] = time.monotonic() + seconds, cause
            _rest_after_failure(memory, _symbol_key(name, last), report)
            return report

        def series(asked: SeriesImport) -> Report:
            report = fetcher.series(asked)
            if not report.error:  # Most days bring no release, so that is no cause for a warning.
                stored = asked.model_copy(update={"name": asked.stored_as})
                memory.rests[_series_key(stored)] = time.monotonic() + _SHORT_REST, None
            _rest_after_failure(memory, _series_key(asked), report)
            return report

        steps: list[Callable[[], Report]] = [partial(series, asked) for asked in work.indicators]
        for step in steps + [partial(symbol, name, session) for name, session in work.symbols.items()]:
            for warning in step().warnings:
                _log.warning("Fetched data: %s [%s]", warning["detail"], warning["code"])
            if time.monotonic() > deadline:
                break
    for section, error in fetcher.halts.items():
        memory.halts[section] = time.monotonic() + min(max(error.context.get("wait", 0), _HALT_REST), _LONG_REST), error


def _rest_after_failure(memory: _Memory, key: Hashable, report: Report) -> None:
    if report.error and not report.is_halted:
        seconds = _SHORT_REST if report.error["code"].startswith("provider_") else _LONG_REST
        memory.rests[key] = time.monotonic() + seconds, report.error["detail"]


def _outcome(memory: _Memory, needs: Needs, work: Work) -> Refreshed:
    keys: list[tuple[Section, str, Hashable]] = [
        ("tickers", symbol, _symbol_key(symbol, needs.stored.get(symbol))) for symbol in work.symbols
    ]
    keys += [("indicators", series.stored_as, _series_key(series)) for series in work.indicators]
    by_cause = {_HAS_MEASURES: needs.measured} if needs.measured else {}
    halts, halted = _halts(memory), False
    for section, name, key in keys:
        until, cause = memory.rests.get(key, (0.0, None))
        if until <= time.monotonic() and section in halts:
            cause, halted = halts[section].detail, True
        if cause:
            by_cause.setdefault(cause, []).append(name)
    return Refreshed(tuple(_notice(names, cause) for cause, names in by_cause.items()), halted)


def _notice(names: list[str], cause: str) -> Notice:
    return Notice("not_refreshed", f"{listed(names)} could not be brought up to date. {cause}")


def _being_fetched(work: Work, job_id: str | None) -> UnavailableError:
    follow = f"GET /v1/jobs/{job_id} tells the progress" if job_id else "GET /v1/imports lists the job"
    detail = f"{listed(work.names)} are still being fetched. {follow}. Send this request again when it has ended."
    return UnavailableError("data_pending", detail, job_id=job_id)
