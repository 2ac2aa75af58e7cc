"""An import as a job: a few symbols a chunk, and a last chunk that gathers the reports.

A chunk stores its data as it goes, under `DATA_LOCK`, and saves only its reports with the job. Run again after a crash,
it finds those symbols up to date.
"""

import time
from collections import Counter

import orjson
from sqlalchemy import Connection

from volcast.core.base.calendar import to_date
from volcast.core.base.errors import VolcastError
from volcast.ingest.common.exchanges import DEFAULT_CALENDAR, audit_calendar
from volcast.ingest.providers.client import Patience, ProviderHaltedError
from volcast.operations.common.service import Service
from volcast.operations.forecasting.inputs import Spell, universe_spells
from volcast.operations.imports.fetching import Fetcher, Section
from volcast.operations.imports.needs import Work, sessions_wanted
from volcast.operations.imports.prices import is_delisted, priced_through
from volcast.operations.imports.providers import last_final_session, require_providers
from volcast.operations.imports.schemas import ImportAnswer, ImportRequest, Report
from volcast.operations.jobs.kinds import job_kind
from volcast.operations.jobs.queue import JobAnswer, Plan, Save, document, finished_job, saving_result, submit
from volcast.store.job_tables import jobs
from volcast.store.jobs import Claim, Job, find_jobs, read_document, write_document
from volcast.store.versions import latest_version

KIND = "import"
_SYMBOLS_A_CHUNK = 10
_SECTIONS: tuple[Section, ...] = ("tickers", "indicators")


def submit_import(service: Service, request: ImportRequest, idempotency_key: str | None = None) -> JobAnswer:
    def plan() -> Plan:
        require_providers(service.settings, bool(request.tickers or request.universe), bool(request.indicators))
        calendar, spells = audit_calendar(request.calendar) or DEFAULT_CALENDAR, list(map(Spell, request.tickers))
        if request.universe:
            with service.database.read() as connection:
                spells += universe_spells(connection, "universe", request.universe, latest_version(connection))
        symbols = sessions_wanted(spells, last_final_session(service.settings, time.time(), calendar), calendar)
        return _plan(Work(symbols=symbols, indicators=request.indicators))

    return submit(service, KIND, request, plan, idempotency_key)


def submit_work(service: Service, work: Work, calendar: str, series_key: str, earlier: list[Job]) -> JobAnswer:
    """The job that follows `earlier` in a series. Processes that ask at once get the same one."""
    fields = {"tickers": list(work.symbols), "indicators": work.indicators, "calendar": calendar}
    key = f"{series_key}:{earlier[0].id if earlier else 'first'}"
    return submit(service, KIND, ImportRequest.model_validate(fields), lambda: _plan(work), key)


def jobs_in_series(connection: Connection, series_key: str) -> list[Job]:
    """Newest first."""
    return find_jobs(connection, jobs.c.kind == KIND, jobs.c.idempotency_key.startswith(f"{series_key}:"))


def read_import(service: Service, job_id: str) -> ImportAnswer:
    with service.database.read() as connection:
        finished_job(connection, job_id, KIND)
        answer: ImportAnswer = orjson.loads(document(connection, job_id, "result"))
    return answer


def pending_in(connection: Connection, job: Job) -> dict[str, str] | None:
    """What an ended job left pending, with the causes. None if it has no reports, as after a cancellation."""
    answer = orjson.loads(document(connection, job.id, "result")) if job.status == "succeeded" else job.error
    if not answer or "tickers" not in answer:
        return None
    reports = (report for section in _SECTIONS for report in answer[section])
    return {report["name"]: report["error"]["detail"] for report in reports if report["status"] == "pending"}


def _plan(work: Work) -> Plan:
    return Plan(None, len(_parts(work)) + 1, "/v1/imports/{id}", work.model_dump(mode="json"))


def _parts(work: Work) -> list[Work]:
    symbols = list(work.symbols.items())
    starts = range(0, len(symbols), _SYMBOLS_A_CHUNK)
    prices = [Work(symbols=dict(symbols[start : start + _SYMBOLS_A_CHUNK])) for start in starts]
    return prices + [Work(indicators=[series]) for series in work.indicators]


@job_kind(KIND)
def run_import_chunk(service: Service, claim: Claim) -> Save:
    job_id = claim.job.id
    if claim.is_last:
        return saving_result(job_id, _gather(service, claim.job))
    with service.database.read() as connection:
        request = ImportRequest.model_validate_json(document(connection, job_id, "request"))
        work = _parts(Work.model_validate_json(document(connection, job_id, "plan")))[claim.number]
        assets = service.load_assets(connection, list(work.symbols), latest_version(connection))
        section: Section = "tickers" if work.symbols else "indicators"
        halt = read_document(connection, job_id, f"halt-{section}")

    stored = priced_through(assets)
    current = {s for s, last in stored.items() if last >= work.symbols[s] or is_delisted(assets[s], work.symbols[s])}
    with Fetcher(service, Patience(), audit_calendar(request.calendar)) as fetcher:
        if halt:
            fetcher.halts[section] = ProviderHaltedError(*orjson.loads(halt))
        reports = [
            Report(name=symbol, status="up_to_date", last_date=to_date(stored[symbol]))
            if symbol in current and not request.full_history
            else fetcher.symbol(symbol, request.full_history)
            for symbol in work.symbols
        ]
        reports += [fetcher.series(series, request.full_history) for series in work.indicators]
    part = {str(section): [report.model_dump(mode="json") for report in reports]}
    save_reports = saving_result(job_id, part, f"part-{claim.number}")

    def save(connection: Connection) -> None:
        save_reports(connection)
        # Later chunks, on whichever worker, then leave the provider alone.
        if (error := fetcher.halts.get(section)) and not read_document(connection, job_id, f"halt-{section}"):
            write_document(connection, job_id, f"halt-{section}", orjson.dumps([error.code, error.detail]))

    return save


def _gather(service: Service, job: Job) -> ImportAnswer:
    with service.database.read() as connection:
        parts = [orjson.loads(document(connection, job.id, f"part-{number}")) for number in range(job.chunks - 1)]
        version = latest_version(connection)
    tickers, indicators = ([Report(**row) for part in parts for row in part.get(section, ())] for section in _SECTIONS)
    reports = tickers + indicators
    errors = [report.error for report in reports if report.error]
    if len(errors) == len(reports):
        codes, details = {error["code"] for error in errors}, list(dict.fromkeys(error["detail"] for error in errors))
        code = codes.pop() if len(codes) == 1 else "nothing_imported"
        rows = {section: [row for part in parts for row in part.get(section, ())] for section in map(str, _SECTIONS)}
        raise VolcastError(code, f"Nothing was imported. {' '.join(details[:3])}", **rows)
    counts = Counter(str(report.status) for report in reports)
    return ImportAnswer(
        complete=not errors, counts=counts, tickers=tickers, indicators=indicators, data_version=version
    )
