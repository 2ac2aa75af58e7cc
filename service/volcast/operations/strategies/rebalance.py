"""One rebalance: the month ends that its history still lacks, then the day itself."""

from dataclasses import replace
from datetime import date
from urllib.parse import quote

import numpy as np
from pydantic import Field
from sqlalchemy import Connection

from volcast.core.base.calendar import to_date
from volcast.operations.backtests.parts import as_part, compute_part, job_inputs
from volcast.operations.common.schemas import Json, Schema, warning_rows
from volcast.operations.common.service import Service
from volcast.operations.forecasting.history import History, default_history_start
from volcast.operations.forecasting.inputs import Inputs, load_inputs
from volcast.operations.forecasting.live import run_on
from volcast.operations.forecasting.planning import batches, day_of
from volcast.operations.jobs.kinds import job_kind
from volcast.operations.jobs.queue import (
    JobAnswer,
    Plan,
    Save,
    digest_of,
    document,
    enqueue,
    find_job,
    job_answer,
    repeated,
    saving_result,
)
from volcast.operations.portfolios.live import PortfolioRequest, portfolio_answer
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.holdings import with_holdings
from volcast.operations.strategies.manage import PublishedWeights, find_strategy
from volcast.operations.strategies.readiness import Dating, date_rebalance, require_data
from volcast.operations.strategies.reuse import RebalanceLayout, input_digests, reusable, stored_history
from volcast.operations.strategies.webhooks import announce_publication
from volcast.store import strategies as stored
from volcast.store.database import JOB_LOCK, now
from volcast.store.job_tables import rebalances
from volcast.store.jobs import ACTIVE, Claim
from volcast.store.results import part_rows, write_rows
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
    inputs = load_inputs(service, strategy.request(request.as_of), None, version)
    dating = date_rebalance(inputs, strategy, request.as_of, request.force)
    day, covers = to_date(dating.origin), to_date(dating.covers)
    with service.database.read() as connection:
        if not (request.force or _standing(connection, row.key, day)):
            require_data(inputs, strategy, dating.origin)
        layout = _layout(connection, row, strategy, inputs, dating)

    link = f"/v1/strategies/{quote(row.name)}/weights?as_of={day}"
    plan = Plan(version, len(layout.parts), link, layout.model_dump(mode="json"))
    with service.database.write(JOB_LOCK) as connection:
        find_strategy(connection, name)
        job = repeated(connection, idempotency_key, digest)
        if job is None and (standing := _standing(connection, row.key, day)):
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


def _standing(connection: Connection, key: str, as_of: date) -> stored.Rebalance | None:
    found = stored.find_rebalances(connection, rebalances.c.strategy == key, rebalances.c.as_of == as_of, stored.STANDS)
    return next((rebalance for rebalance in found if rebalance.status in (*ACTIVE, "succeeded")), None)


def _layout(
    connection: Connection, row: stored.StoredStrategy, strategy: Strategy, inputs: Inputs, dating: Dating
) -> RebalanceLayout:
    origin = dating.origin
    in_force = stored.find_rebalances(connection, rebalances.c.strategy == row.key, stored.IN_FORCE)
    # The first rebalance fixes where the history starts, and later ones extend it.
    first = min(in_force, key=lambda rebalance: rebalance.published_at or 0.0, default=None)
    history_start = day_of(
        strategy.start or (first.history_start if first else None), default_history_start(inputs, origin)
    )
    needed = History.needed(inputs, strategy, origin, history_start).days.tolist()
    has_history = strategy.combinations or strategy.quantiles
    digests = input_digests(connection, inputs, strategy, [*needed, origin]) if has_history else {}
    reused = reusable(connection, in_force, {day: digests[day] for day in needed}) if needed else {}
    missing = [day for day in needed if day not in reused]
    return RebalanceLayout(
        ids=inputs.ids,
        origins=[*missing, origin],
        parts=[*batches(inputs, strategy.models, len(missing)), (len(missing), len(missing) + 1)],
        first_reported=len(missing),
        history_start=history_start,
        strategy=row.name,
        reused=reused,
        digests={day: digest for day, digest in digests.items() if day not in reused},
        warnings=dating.warnings,
    )


@job_kind("rebalance")
def run_rebalance_chunk(service: Service, claim: Claim) -> Save:
    with service.database.read() as connection:
        strategy = Strategy.model_validate_json(document(connection, claim.job.id, "request"))
        layout = RebalanceLayout.model_validate_json(document(connection, claim.job.id, "plan"))
    request = strategy.request(to_date(layout.origins[-1]))
    inputs = job_inputs(service, claim.job, request)
    if not claim.is_last:
        days = np.array(layout.origins[slice(*layout.parts[claim.number])])
        past = part_rows(compute_part(inputs, request.models, days, monthly=True))
        return lambda connection: write_rows(connection, claim.job.id, claim.number, past)

    history = History.needed(inputs, request, layout.origins[-1], layout.history_start)
    sources = layout.reused | dict.fromkeys(layout.origins[:-1], claim.job.id)
    stored_past = sorted(stored_history(service, inputs, sources, history.models), key=lambda pair: pair[0])
    run = run_on(inputs, request, history.recipes, stored_past)
    request = with_holdings(service, layout.strategy, request, claim.job.data_version)
    answer: PublishedWeights = {
        **portfolio_answer(service, run, request),
        "strategy": layout.strategy,
        "job_id": claim.job.id,
        "history": {"months_reused": len(layout.reused), "months_computed": layout.first_reported},
        "rule": strategy.rule.model_dump(mode="json"),
        "request": _reproducing(request, layout.history_start, claim.job.data_version),
    }
    save_answer = saving_result(claim.job.id, answer | {"warnings": warning_rows(layout.warnings) + answer["warnings"]})
    rows = part_rows(replace(as_part(inputs, run.batch, run.runs, True, run.origin), results=run.results))

    def publish(connection: Connection) -> None:
        save_answer(connection)
        write_rows(connection, claim.job.id, claim.number, rows)
        stored.update_rebalance(connection, claim.job.id, published_at=now(connection))
        announce_publication(connection, layout.strategy.upper(), strategy.webhook, claim.job.id)

    return publish


def _reproducing(request: PortfolioRequest, history_start: int, version: int | None) -> Json:
    """The body for POST /v1/portfolios, which states all that the rebalance took from its strategy's past."""
    body = request.model_dump(mode="json") | {"data_version": version}
    for combination in body["combinations"]:
        combination["history_start"] = combination["history_start"] or to_date(history_start).isoformat()
    return body
