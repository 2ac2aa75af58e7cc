"""Making and finding strategies, and reading what they have published."""

from contextlib import suppress
from datetime import date
from typing import Literal, NotRequired

from pydantic import ValidationError
from sqlalchemy import Connection, and_, or_

from volcast.core.base.errors import InputError, NotFoundError
from volcast.core.models.auto import unnamed_versions
from volcast.operations.backtests.request import Layout
from volcast.operations.backtests.stored import StoredRun
from volcast.operations.common.answers import Answer, Timestamp
from volcast.operations.common.schemas import Json, Page, Paging, invalid_cursor, paged, warning_rows
from volcast.operations.common.service import Service
from volcast.operations.forecasting.inputs import universe_spells
from volcast.operations.forecasting.limits import check_choices
from volcast.operations.jobs.queue import JobDeleted, document, find_job, stored_result, timestamp
from volcast.operations.portfolios.live import PortfolioAnswer
from volcast.operations.strategies.answers import Review, ScheduleState, StrategyRisk
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.schedule import NO_SCHEDULER
from volcast.operations.strategies.webhooks import check_webhook
from volcast.store import strategies as stored
from volcast.store.daily_runs import PUBLISHED, find_daily_runs
from volcast.store.database import JOB_LOCK
from volcast.store.heartbeats import alive
from volcast.store.job_tables import daily_runs, jobs, rebalances, strategies
from volcast.store.jobs import Status
from volcast.store.versions import latest_version


class StrategyAnswer(Strategy):
    name: str
    """Any case finds it."""
    created_at: Timestamp
    """When it was first put."""
    updated_at: Timestamp
    """When it last changed."""
    last_rebalance: date | None
    """The latest day that is published, and not withdrawn."""
    schedule_state: ScheduleState | None
    """As the scheduler last saw it. Null until it has looked, and without a schedule."""
    daily_state: ScheduleState | None
    """The same for its daily runs. Null without `schedule.daily_forecasts`."""
    review: Review | None
    """Whether its model has fallen behind, as of the scheduler's last look. Null until it has a record."""


class StrategyPage(Page):
    strategies: list[StrategyAnswer]
    """In order of name."""


class RebalanceRow(Answer):
    as_of: date
    """The day whose data it rests on."""
    job_id: str
    """Its job."""
    status: Status
    """Its job's. `succeeded` is published, and its weights never change."""
    error: Json | None
    """Why it failed."""
    published_at: Timestamp | None
    """When its weights became readable."""
    data_version: int
    """The version of the store that it read."""
    code_version: str
    """The release and a digest of its code."""
    webhook_status: Literal["pending", "delivered", "failed"] | None
    """Null without a webhook, or if it was withdrawn before it could be delivered."""
    in_force: bool
    """Published, and not withdrawn."""
    withdrawn_at: Timestamp | None
    """When it was withdrawn. Its weights are still at /v1/jobs/{job_id}/result."""
    withdrawal_reason: str | None
    """As it was given."""


class RebalancePage(Page):
    rebalances: list[RebalanceRow]
    """Latest first."""


class PublishedWeights(PortfolioAnswer):
    strategy: str
    """Its name."""
    job_id: str
    """The job that made them."""
    rule: Json
    """As it stood then."""
    history: dict[str, int]
    """For a combination: `months_reused` from earlier rebalances, and `months_computed` by this one."""
    request: NotRequired[Json | None]
    """POST it to /v1/portfolios to have these weights again, from the same code. Absent from those of 0.1.0."""
    risk: NotRequired[StrategyRisk]
    """Of these weights, over the next day and over the horizon. Absent from those of earlier releases."""


def put_strategy(service: Service, name: str, strategy: Strategy) -> StrategyAnswer:
    """What has been published stays as it is."""
    check_choices(service.settings, strategy)
    if strategy.webhook:
        check_webhook(service.settings, strategy.webhook.url)
    definition = strategy.model_dump(mode="json")
    with service.database.write(JOB_LOCK) as connection:
        universe_spells(connection, "universe", strategy.universe, latest_version(connection))
        rows = list(stored.find_strategies(connection, strategies.c.key == name.upper()))
        for row in rows:
            _keep_versions(row, strategy, definition)
        if not any(_is_same(row, definition) for row in rows):
            stored.write_strategy(connection, name, definition)
        answer = _answer(connection, find_strategy(connection, name))
    service.wake_workers(0)
    return answer


def _keep_versions(row: stored.StoredStrategy, strategy: Strategy, definition: Json) -> None:
    """In place: an `auto` that names no version keeps the one that is stored, though the default has moved on."""
    earlier = {model.get("alias"): model for model in row.definition["models"] if model["name"] == "auto"}
    for position, fields in unnamed_versions(strategy.models).items():
        if before := earlier.get(strategy.models[position].alias):
            definition["models"][position] |= {field: before[field] for field in fields}


def _is_same(row: stored.StoredStrategy, definition: Json) -> bool:
    """An earlier release stored it without the fields that have been added since."""
    with suppress(ValidationError, InputError):
        return Strategy.model_validate(row.definition).model_dump(mode="json") == definition
    return False


def get_strategy(service: Service, name: str) -> StrategyAnswer:
    with service.database.read() as connection:
        return _answer(connection, find_strategy(connection, name))


def list_strategies(service: Service, paging: Paging) -> StrategyPage:
    with service.database.read() as connection:
        found = stored.find_strategies(connection, strategies.c.key > paging.cursor.upper(), limit=paging.limit + 1)
        found, cursor = paged(found, paging.limit, lambda row: row.name)
        return {"strategies": [_answer(connection, row) for row in found], "next_cursor": cursor}


def delete_strategy(service: Service, name: str) -> JobDeleted:
    with service.database.write(JOB_LOCK) as connection:
        row = find_strategy(connection, name)
        stored.delete_strategy(connection, row.key)
    return {"deleted": row.name}


def list_rebalances(service: Service, name: str, paging: Paging) -> RebalancePage:
    day, _, created = (paging.cursor or date.max.isoformat()).partition("_")
    try:
        last_day, last_created = date.fromisoformat(day), float(created or 0)
    except ValueError:
        raise invalid_cursor() from None
    earlier = or_(rebalances.c.as_of < last_day, and_(rebalances.c.as_of == last_day, jobs.c.created_at < last_created))
    with service.database.read() as connection:
        own = rebalances.c.strategy == find_strategy(connection, name).key
        found = stored.find_rebalances(connection, own, earlier, limit=paging.limit + 1)
    found, cursor = paged(found, paging.limit, lambda row: f"{row.as_of}_{row.created_at!r}")
    return {"rebalances": [rebalance_row(row) for row in found], "next_cursor": cursor}


def rebalance_row(row: stored.Rebalance) -> RebalanceRow:
    return {
        "as_of": row.as_of,
        "job_id": row.job_id,
        "status": row.status,
        "error": row.error,
        "published_at": timestamp(row.published_at) if row.published_at else None,
        "data_version": row.data_version,
        "code_version": row.code_version,
        "webhook_status": None if row.webhook_status == "dropped" else row.webhook_status,
        "in_force": row.in_force,
        "withdrawn_at": timestamp(row.withdrawn_at) if row.withdrawn_at else None,
        "withdrawal_reason": row.withdrawal_reason,
    }


def published_weights(service: Service, name: str, as_of: date | None) -> PublishedWeights:
    with service.database.read() as connection:
        answer: PublishedWeights = stored_result(connection, rebalance_in_force(connection, name, as_of).job_id)
        return answer


def open_publication(service: Service, name: str, as_of: date | None) -> StoredRun:
    """With its outcomes as they were known when it was made."""
    with service.database.read() as connection:
        job = find_job(connection, latest_publication(connection, name, as_of))
        strategy = Strategy.model_validate_json(document(connection, job.id, "request"))
        return StoredRun(service, job, strategy, Layout.model_validate_json(document(connection, job.id, "plan")))


def latest_publication(connection: Connection, name: str, as_of: date | None) -> str:
    """The job of the latest rebalance in force, or of a later daily run, by that day."""
    key = find_strategy(connection, name).key
    rebalance = stored.latest_published(connection, key, as_of)
    since = daily_runs.c.as_of > (rebalance.as_of if rebalance else date.min)
    runs = find_daily_runs(connection, key, PUBLISHED, since, daily_runs.c.as_of <= (as_of or date.max), limit=1)
    return str(runs[0].job_id) if runs else (rebalance or rebalance_in_force(connection, name, as_of)).job_id


def find_strategy(connection: Connection, name: str) -> stored.StoredStrategy:
    for row in stored.find_strategies(connection, strategies.c.key == name.upper()):
        return row
    raise NotFoundError("unknown_strategy", f"There is no strategy {name}. GET /v1/strategies lists them.")


def rebalance_in_force(connection: Connection, name: str, as_of: date | None) -> stored.Rebalance:
    if rebalance := stored.latest_published(connection, find_strategy(connection, name).key, as_of):
        return rebalance
    by_then = f"on or before {as_of}" if as_of else "yet"
    raise NotFoundError(
        "no_rebalance", f"{name} has no rebalance in force {by_then}. POST /v1/strategies/{name}/rebalances."
    )


def _answer(connection: Connection, row: stored.StoredStrategy) -> StrategyAnswer:
    """The definition is shown as it was stored, and not validated again: one that has become invalid can be read."""
    last = stored.latest_published(connection, row.key)

    def shown(seen: Json | None) -> ScheduleState | None:
        if not seen:
            return None
        warnings = seen.get("warnings", []) + warning_rows([] if alive(connection, "scheduler") else [NO_SCHEDULER])
        return ScheduleState(
            state=seen["state"], due=seen["due"], detail=seen["detail"], missing=seen["missing"], warnings=warnings
        )

    return StrategyAnswer.model_construct(
        name=row.name,
        created_at=timestamp(row.created_at),
        updated_at=timestamp(row.updated_at),
        last_rebalance=last.as_of if last else None,
        schedule_state=shown(row.schedule_state),
        daily_state=shown(row.daily_state),
        review=(row.review or {}).get("verdict"),
        **row.definition,
    )
