"""One rebalance: the month ends that its history still lacks, then the day itself."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from urllib.parse import quote

import numpy as np
from sqlalchemy import Connection

from volcast.core.calendar import to_date, to_day, weekdays_between
from volcast.core.errors import ConflictError
from volcast.core.results import Results
from volcast.operations.backtests.parts import as_part, compute_part, job_inputs
from volcast.operations.backtests.request import Layout
from volcast.operations.combinations import recipes
from volcast.operations.history import default_history_start, history_models, history_origins
from volcast.operations.inputs import FOREVER, Inputs, Spell, load_inputs, universe_spells
from volcast.operations.jobs.queue import (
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
from volcast.operations.live import run_on
from volcast.operations.planning import batches, day_of
from volcast.operations.portfolios import portfolio_answer
from volcast.operations.schemas import Json, Schema
from volcast.operations.service import Service
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.manage import find_strategy
from volcast.operations.strategies.readiness import require_members, require_sessions
from volcast.store import strategies as stored
from volcast.store.database import JOB_LOCK, now
from volcast.store.job_tables import rebalances
from volcast.store.jobs import ACTIVE, Claim, Job
from volcast.store.results import part_rows, read_part, write_rows

_LONGEST_HOLIDAY = 3  # Weekdays by which the data may end before the day asked for.


class RebalanceRequest(Schema):
    as_of: date | None = None
    """The rebalance is dated the universe's last day with data by then. By default its last of all."""
    force: bool = False
    """Publish although that day's data is missing for a member, the market or a daily indicator."""


class RebalanceLayout(Layout):
    """Its last origin is the rebalance's own day, and its last part is stored by its last chunk."""

    strategy: str
    reused: dict[int, str]
    """For month ends that an earlier rebalance stored: its job."""


def submit_rebalance(
    service: Service, name: str, request: RebalanceRequest, idempotency_key: str | None = None
) -> Json:
    """A day that is already published, or under way, gives that job again."""
    digest = digest_of(f"rebalance {name.upper()}", request.model_dump_json().encode())
    with service.database.read() as connection:
        if job := repeated(connection, idempotency_key, digest):
            return job_answer(job)
        row = find_strategy(connection, name)
    strategy = Strategy.model_validate(row.definition)
    inputs = load_inputs(service, strategy.request(request.as_of), None)
    origin = _last_day(inputs, strategy, request.as_of)
    with service.database.read() as connection:
        if not request.force:
            require_sessions(inputs, strategy, origin, request.as_of)
            if not _standing(connection, row.key, to_date(origin)):
                require_members(inputs, strategy, origin)
        layout = _layout(connection, row, strategy, inputs, origin)

    plan = Plan(
        inputs.data_version,
        len(layout.parts),
        f"/v1/strategies/{quote(row.name)}/weights?as_of={to_date(origin)}",
        layout.model_dump(mode="json"),
    )
    with service.database.write(JOB_LOCK) as connection:
        find_strategy(connection, name)
        job = repeated(connection, idempotency_key, digest) or _standing(connection, row.key, to_date(origin))
        if job is None:
            job = enqueue(
                service, connection, "rebalance", strategy.model_dump_json().encode(), plan, idempotency_key, digest
            )
            history = {"history_digest": strategy.history_digest, "history_start": to_date(layout.history_start)}
            stored.insert_rebalance(connection, strategy=row.key, as_of=to_date(origin), job_id=job.id, **history)
    service.wake_workers(job.chunks)
    return job_answer(job)


def _last_day(inputs: Inputs, strategy: Strategy, as_of: date | None) -> int:
    days = inputs.calendar[inputs.calendar <= day_of(as_of, FOREVER)]
    if not len(days):
        raise ConflictError("data_missing", f"No member of {strategy.universe} has data by then. Upload it first.")
    if as_of and weekdays_between(days[-1:], np.array([to_day(as_of)]))[0] > _LONGEST_HOLIDAY:
        detail = f"The data of {strategy.universe} ends on {to_date(days[-1])}, well before {as_of}. Upload the rest."
        raise ConflictError("data_missing", detail)
    return int(days[-1])


def _standing(connection: Connection, key: str, as_of: date) -> Job | None:
    for rebalance in stored.find_rebalances(connection, rebalances.c.strategy == key, rebalances.c.as_of == as_of):
        if rebalance.status in (*ACTIVE, "succeeded"):
            return find_job(connection, rebalance.job_id)
    return None


def _layout(
    connection: Connection, row: stored.StoredStrategy, strategy: Strategy, inputs: Inputs, origin: int
) -> RebalanceLayout:
    published = stored.find_rebalances(
        connection, rebalances.c.strategy == row.key, rebalances.c.published_at.is_not(None)
    )
    # The first rebalance fixes where the history starts, and later ones extend it.
    first = min(published, key=lambda rebalance: rebalance.published_at or 0.0, default=None)
    history_start = day_of(
        strategy.start or (first.history_start if first else None), default_history_start(inputs, origin)
    )
    needed = history_origins(inputs, strategy, recipes(strategy, inputs, history_start), origin).tolist()
    reused: dict[int, str] = {}
    today = _memberships(connection, strategy, inputs.data_version)
    for earlier in published if needed else ():
        if earlier.history_digest == strategy.history_digest:
            origins = Layout.model_validate_json(document(connection, earlier.job_id, "plan")).origins
            then = _memberships(connection, strategy, earlier.data_version)
            reused |= {day: earlier.job_id for day in origins if day in needed and _same_members(then, today, day)}
    missing = [day for day in needed if day not in reused]
    return RebalanceLayout(
        ids=inputs.ids,
        origins=[*missing, origin],
        parts=[*batches(inputs, strategy.models, len(missing)), (len(missing), len(missing) + 1)],
        first_reported=len(missing),
        history_start=history_start,
        strategy=row.name,
        reused=reused,
    )


def _memberships(connection: Connection, strategy: Strategy, version: int | None) -> list[list[Spell]]:
    """Of the universe, and of any pool."""
    assert version is not None
    return [
        universe_spells(connection, "universe", name, version) for name in (strategy.universe, strategy.pool) if name
    ]


def _same_members(then: list[list[Spell]], today: list[list[Spell]], day: int) -> bool:
    def members(memberships: list[list[Spell]]) -> list[set[str]]:
        return [{spell.id for spell in spells if spell.start <= day <= spell.end} for spells in memberships]

    return members(then) == members(today)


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

    run = run_on(inputs, request)
    if (chosen := recipes(request, inputs, layout.history_start)) or request.quantiles:
        sources = layout.reused | dict.fromkeys(layout.origins[:-1], claim.job.id)
        labels = [model.label for model in history_models(request, chosen)]
        run = run.with_history(chosen, sorted(_history(service, inputs, sources, labels), key=lambda pair: pair[0]))
    history = {"months_reused": len(layout.reused), "months_computed": layout.first_reported}
    answer = portfolio_answer(run, request) | {"strategy": layout.strategy, "job_id": claim.job.id, "history": history}
    save_answer = saving_result(claim.job.id, answer | {"rule": strategy.rule.model_dump(mode="json")})
    rows = part_rows(replace(as_part(inputs, run.batch, run.runs, True, run.origin), results=run.results))

    def publish(connection: Connection) -> None:
        save_answer(connection)
        write_rows(connection, claim.job.id, claim.number, rows)
        time = now(connection)
        webhook = (
            {"webhook_url": strategy.webhook.url, "webhook_status": "pending", "webhook_due_at": time}
            if strategy.webhook
            else {}
        )
        stored.update_rebalance(connection, claim.job.id, published_at=time, **webhook)

    return publish


def _history(
    service: Service, inputs: Inputs, sources: dict[int, str], labels: list[str]
) -> Iterator[tuple[int, Results]]:
    """Each stored month end, with its assets numbered as they are now. Those no longer known are left out."""
    for job_id in set(sources.values()):
        with service.database.read() as connection:
            layout = Layout.model_validate_json(document(connection, job_id, "plan"))
            position = np.array([inputs.position.get(name, -1) for name in layout.ids])
            for number, bounds in enumerate(layout.parts):
                if any(sources.get(day) == job_id for day in layout.origins[slice(*bounds)]):
                    results = read_part(connection, job_id, number, labels).results
                    results = replace(results, cases=replace(results.cases, asset=position[results.cases.asset]))
                    for origin, past in results.take(np.flatnonzero(results.cases.asset >= 0)).by_origin():
                        if sources.get(origin) == job_id:
                            yield origin, past
