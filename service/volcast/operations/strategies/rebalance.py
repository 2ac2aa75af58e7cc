"""One rebalance: a day's forecasts, and the weights that are published from them."""

from datetime import date
from urllib.parse import quote

from pydantic import Field
from sqlalchemy import Connection

from volcast.core.base.calendar import to_date
from volcast.operations.common.schemas import Json, Schema, warning_rows
from volcast.operations.common.service import Service
from volcast.operations.jobs.kinds import job_kind
from volcast.operations.jobs.queue import (
    JobAnswer,
    Plan,
    Save,
    digest_of,
    enqueue,
    find_job,
    job_answer,
    repeated,
    saving_result,
)
from volcast.operations.portfolios.live import PortfolioRequest, portfolio_answer, why_undivided
from volcast.operations.strategies.day import Day, load_day, plan_day
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.holdings import with_holdings
from volcast.operations.strategies.manage import PublishedWeights, find_strategy
from volcast.operations.strategies.readiness import date_rebalance, require_data
from volcast.operations.strategies.risk import rebalance_risk
from volcast.operations.strategies.webhooks import announce_publication
from volcast.store import strategies as stored
from volcast.store.database import JOB_LOCK, now
from volcast.store.job_tables import rebalances
from volcast.store.jobs import ACTIVE, Claim
from volcast.store.versions import pinned_version


class RebalanceRequest(Schema):
    as_of: date | None = None
    """The rebalance is dated the universe's last day with data by then. By default its last of all."""
    force: bool = False
    """Publish although that day's data is missing for members, the market or a daily indicator."""
    data_version: int | None = Field(None, ge=0, lt=2**31)
    """Read the store as it stood at this version. By default the latest."""


def submit_rebalance(
    service: Service, name: str, request: RebalanceRequest, idempotency_key: str | None = None
) -> JobAnswer:
    """A day that is already published, or under way, gives that job again."""
    unset = {"data_version"} if request.data_version is None else None  # A key from before that field still fits.
    digest = digest_of(f"rebalance {name.upper()}", request.model_dump_json(exclude=unset).encode())
    with service.database.read() as connection:
        if job := repeated(connection, idempotency_key, digest):
            return job_answer(job, connection)
        row, version = find_strategy(connection, name), pinned_version(connection, request.data_version)
    strategy = Strategy.model_validate(row.definition)
    inputs, division = load_day(service, strategy, request.as_of, version, why_undivided(strategy.request(None)))
    dating = date_rebalance(inputs, strategy, request.as_of, request.force)
    day, covers = to_date(dating.origin), to_date(dating.covers)
    with service.database.read() as connection:
        if not (request.force or standing_rebalance(connection, row.key, day)):
            require_data(inputs, strategy, dating.origin, strategy.frequency)
        layout = plan_day(connection, row, strategy, inputs, dating, division)

    link = f"/v1/strategies/{quote(row.name)}/weights?as_of={day}"
    plan = Plan(version, layout.chunks, link, layout.model_dump(mode="json"))
    with service.database.write(JOB_LOCK) as connection:
        find_strategy(connection, name)
        job = repeated(connection, idempotency_key, digest)
        if job is None and (standing := standing_rebalance(connection, row.key, day)):
            stored.update_rebalance(connection, standing.job_id, covers=max(covers, standing.covers))
            job = find_job(connection, standing.job_id)
        if job is None:
            definition = strategy.model_dump_json().encode()
            job = enqueue(service, connection, "rebalance", definition, plan, idempotency_key, digest)
            days = {"as_of": day, "covers": covers, "history_start": to_date(layout.history_start)}
            stored.insert_rebalance(connection, strategy=row.key, job_id=job.id, **days)
        answer = job_answer(job, connection)
    service.wake_workers(job.chunks)
    return answer


def standing_rebalance(connection: Connection, key: str, as_of: date) -> stored.Rebalance | None:
    found = stored.find_rebalances(connection, rebalances.c.strategy == key, rebalances.c.as_of == as_of, stored.STANDS)
    return next((rebalance for rebalance in found if rebalance.status in (*ACTIVE, "succeeded")), None)


@job_kind("rebalance")
def run_rebalance_chunk(service: Service, claim: Claim) -> Save:
    day = Day.open(service, claim)
    if not claim.is_last:
        return day.early_chunk()
    run, layout = day.forecast(), day.layout
    request, doubts = with_holdings(service, layout.strategy, day.request, claim.job.data_version)
    portfolio = portfolio_answer(service, run, request)
    answer: PublishedWeights = {
        **portfolio,
        "strategy": layout.strategy,
        "job_id": claim.job.id,
        "history": day.history,
        "rule": day.strategy.rule.model_dump(mode="json"),
        "request": _reproducing(request, layout.history_start, claim.job.data_version),
        "risk": rebalance_risk(service, day.strategy, run, portfolio),
    }
    warnings = warning_rows([*layout.warnings, *doubts]) + answer["warnings"]
    save_answer = saving_result(claim.job.id, answer | {"warnings": warnings})
    save_forecasts = day.saving(run)

    def publish(connection: Connection) -> None:
        save_answer(connection)
        save_forecasts(connection)
        stored.update_rebalance(connection, claim.job.id, published_at=now(connection))
        announce_publication(connection, day.key, day.strategy.webhook, claim.job.id)

    return publish


def _reproducing(request: PortfolioRequest, history_start: int, version: int | None) -> Json:
    """The body for POST /v1/portfolios, which states all that the rebalance took from its strategy's past."""
    body = request.model_dump(mode="json") | {"data_version": version}
    for combination in body["combinations"]:
        combination["history_start"] = combination["history_start"] or to_date(history_start).isoformat()
    return body
