"""A daily run: the day's forecasts, and the risk of the weights in force as prices have moved them."""

from collections import defaultdict
from datetime import date
from typing import NotRequired

import numpy as np
from sqlalchemy import Connection

from volcast.core.base.calendar import to_date, to_day
from volcast.core.base.errors import ConflictError, Notice
from volcast.core.data.panel import Asset
from volcast.core.portfolio.backtest.halts import last_trade_by, moves_as_traded, without_padding
from volcast.core.portfolio.drift import drift_notices, drifted
from volcast.operations.common.answers import Answer, IsoDate, Timestamp
from volcast.operations.common.schemas import Json, Page, Paging, WarningRow, invalid_cursor, paged, warning_rows
from volcast.operations.common.service import Service
from volcast.operations.data.prices import delisted_on
from volcast.operations.forecasting.forecasts import forecast_answer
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
    saving_result,
    stored_result,
    timestamp,
)
from volcast.operations.strategies.answers import StrategyRisk
from volcast.operations.strategies.attendance import Attendance
from volcast.operations.strategies.corrections import correction_notices
from volcast.operations.strategies.day import Day, load_day, plan_day
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.manage import find_strategy, latest_publication
from volcast.operations.strategies.readiness import Dating, date_rebalance, require_data
from volcast.operations.strategies.rebalance import RebalanceRequest, standing_rebalance
from volcast.operations.strategies.record.publications import published_weights_of, risk_in
from volcast.operations.strategies.record.timeline import read_timeline
from volcast.operations.strategies.risk import strategy_risk
from volcast.operations.strategies.webhooks import announce_daily_run
from volcast.store.daily_runs import find_daily_runs, insert_daily_run, mark_published
from volcast.store.database import JOB_LOCK, now
from volcast.store.job_tables import daily_runs
from volcast.store.jobs import Claim, Job, Status
from volcast.store.strategies import latest_published
from volcast.store.tickers import Renamings
from volcast.store.versions import latest_version, pinned_version

_NO_RISK = StrategyRisk(
    risk_levels=[],
    horizons=[],
    warnings=[WarningRow(code="risk_unavailable", detail="An earlier release published these weights with no risk.")],
)
_NO_WEIGHTS = Notice(
    "no_weights",
    "No rebalance is in force on this day, so the book is taken to be in cash, and its risk is zero. That says nothing "
    "of any stocks that you hold. Rebalance, or send your positions to POST /v1/risk.",
)


class HeldWeight(Answer):
    id: str
    """The symbol."""
    weight: float
    """Its share of the portfolio's value at that day's close."""


class PublishedRisk(Answer):
    strategy: str
    """Its name."""
    as_of: IsoDate
    """The day whose data it rests on."""
    job_id: str
    """The rebalance or daily run that published it."""
    rebalance: IsoDate | None
    """The day of the weights in force. Null if none were, and the book was in cash."""
    risk: StrategyRisk
    """Of those weights, as prices had moved them."""
    weights: list[HeldWeight]
    """What they leave of one is cash, which includes the proceeds of any delisting."""
    warnings: list[WarningRow]
    """Those of the day's forecasts, which are at /v1/strategies/{name}/forecasts."""
    data_version: int
    """The version of the store that was read."""
    code_version: str
    """The release and a digest of its code."""
    history: NotRequired[dict[str, int]]
    """`months_reused` from earlier days, and `months_computed` by this one."""


class DailyRunRow(Answer):
    as_of: date
    """The session."""
    job_id: str | None
    """Its job. Null for a session that was passed over, since later days came and its own data did not."""
    status: Status | None
    """Its job's."""
    error: Json | None
    """Why it failed."""
    published_at: Timestamp | None
    """When its forecasts became readable."""
    data_version: int | None
    """The version of the store that it read."""


class DailyRunPage(Page):
    daily_runs: list[DailyRunRow]
    """Latest first. The days of rebalances are not among them."""


class NoSessionError(ConflictError):
    """Later days are in, and this one is not."""


def submit_daily_run(service: Service, name: str, request: RebalanceRequest, is_patient: bool = True) -> JobAnswer:
    """A day that has a rebalance or a daily run, published or under way, gives that job again."""
    with service.database.read() as connection:
        row, version = find_strategy(connection, name), pinned_version(connection, request.data_version)
    strategy = Strategy.model_validate(row.definition)
    inputs, division = load_day(service, strategy, request.as_of, version)
    if request.as_of:
        members = Attendance.on(inputs, origin := to_day(request.as_of))
        if members.has_moved_on and not members.is_broad:
            raise NoSessionError("no_session", f"Most of {strategy.universe} has later days, but not {request.as_of}.")
    else:
        origin = date_rebalance(inputs, strategy, None, request.force).origin
    day = to_date(origin)
    with service.database.read() as connection:
        if job := _standing(connection, row.key, day):
            return job_answer(job, connection)
        if not (request.force and origin in inputs.calendar):
            require_data(inputs, strategy, origin, "daily", waits=is_patient)
        layout = plan_day(connection, row, strategy, inputs, Dating(origin, origin, []), division)
    plan = Plan(version, layout.chunks, details=layout.model_dump(mode="json"))
    with service.database.write(JOB_LOCK) as connection:
        find_strategy(connection, name)
        if (job := _standing(connection, row.key, day)) is None:
            definition = strategy.model_dump_json().encode()
            job = enqueue(service, connection, "daily_run", definition, plan, None, digest_of("daily_run", definition))
            insert_daily_run(connection, row.key, day, job.id)
        answer = job_answer(job, connection)
    service.wake_workers(job.chunks)
    return answer


def _standing(connection: Connection, key: str, day: date) -> Job | None:
    runs = [
        run for run in find_daily_runs(connection, key, daily_runs.c.as_of == day) if run.is_active or run.published_at
    ]
    found = standing_rebalance(connection, key, day) or next(iter(runs), None)
    return find_job(connection, found.job_id) if found and found.job_id else None


@job_kind("daily_run")
def run_daily_chunk(service: Service, claim: Claim) -> Save:
    day = Day.open(service, claim)
    if not claim.is_last:
        return day.early_chunk()
    run = day.forecast()
    forecasts, (rebalance, weights, doubts) = forecast_answer(run), _held(day)
    risk = strategy_risk(service, day.strategy, run, weights)
    risk["warnings"] = warning_rows(doubts) + risk["warnings"]
    answer = PublishedRisk(
        strategy=day.layout.strategy,
        as_of=to_date(run.origin).isoformat(),
        job_id=claim.job.id,
        rebalance=rebalance.isoformat() if rebalance else None,
        risk=risk,
        weights=[HeldWeight(id=symbol, weight=weight) for symbol, weight in weights.items()],
        warnings=warning_rows(day.layout.warnings) + forecasts["warnings"],
        data_version=day.version,
        code_version=forecasts["code_version"],
        history=day.history,
    )
    save_answer, save_forecasts = saving_result(claim.job.id, answer), day.saving(run)
    notice = {name: value for name, value in answer.items() if name not in ("weights", "warnings", "history")}

    def publish(connection: Connection) -> None:
        save_answer(connection)
        save_forecasts(connection)
        mark_published(connection, claim.job.id, now(connection))
        announce_daily_run(connection, day.key, day.strategy.webhook, claim.job.id, notice)

    return publish


def _held(day: Day) -> tuple[date | None, dict[str, float], list[Notice]]:
    """The day of the rebalance in force, its weights at this day's close by today's tickers, and doubts about them."""
    origin = day.layout.origins[-1]
    with day.service.database.read() as connection:
        tenure = read_timeline(connection, day.key, day.strategy.calendar, day.version).tenure_on(origin)
        if tenure is None or (rebalance := tenure.rebalance) is None:
            return None, {}, [_NO_WEIGHTS]
        published = published_weights_of(connection, rebalance.job_id)
        weights: dict[str, float] = defaultdict(float)
        tickers = Renamings.up_to(connection, day.version).follow(published, rebalance.data_version)
        for symbol, weight in zip(tickers, published.values(), strict=True):
            weights[symbol] += weight
        assets = day.service.load_assets(connection, sorted(weights), day.version, day.strategy.screen)
    gone = {symbol for symbol, asset in assets.items() if delisted_on(asset, np.array([origin]))[0]}
    bought = {symbol: _bought_on(asset, tenure.start, origin) for symbol, asset in assets.items()}
    held = drifted(weights, assets, bought, origin)
    # A stock that was bought at its last close has made its delisting's return since, which the drift does not see.
    wealth = 1 + sum(held[symbol] * _delisting_at(assets[symbol], tenure.start) for symbol in gone & held.keys())
    held = {symbol: held[symbol] / wealth for symbol in sorted(held.keys() - gone) if wealth > 0}
    return rebalance.as_of, held, drift_notices(held, assets, bought, origin)


def _delisting_at(asset: Asset, day: int) -> float:
    is_last_close = (asset.days == day) & (last_trade_by(asset, day) == day)
    return float(np.nansum(asset.columns["delisting_return"][is_last_close]))


def _bought_on(asset: Asset, start: int, origin: int) -> int:
    """As in the record, a stock with no price at the rebalance is traded at its next. A weekend is no halt."""
    asset = asset.as_known_on(origin)
    weekday = int(np.busday_offset(to_date(start), 0, "backward").astype(np.int64))
    priced = ~np.isnan(without_padding(moves_as_traded(asset)[None, asset.days <= origin])[0])
    priced[:1] = True  # The first price has no move.
    days = asset.days[: len(priced)][priced]
    return max(start, int(days[days >= weekday].min(initial=origin)))


def latest_risk(service: Service, name: str, as_of: date | None) -> PublishedRisk:
    """As the latest rebalance in force or daily run by that day published it."""
    answer = _published_risk(service, name, as_of)
    held, day = [row["id"] for row in answer["weights"]], date.fromisoformat(answer["as_of"])
    with service.database.read() as connection:
        versions = answer["data_version"], latest_version(connection)
        advice = "The next run reads the corrections. Until then, send the weights to POST /v1/risk."
        corrected = correction_notices(connection, held, day, *versions, "this published risk", advice)
    answer["risk"] = answer["risk"].copy()
    answer["risk"]["warnings"] = warning_rows(corrected) + answer["risk"]["warnings"]
    return answer


def _published_risk(service: Service, name: str, as_of: date | None) -> PublishedRisk:
    with service.database.read() as connection:
        job_id = latest_publication(connection, name, as_of)
        result = stored_result(connection, job_id)
        if find_job(connection, job_id).kind == "daily_run":
            answer: PublishedRisk = result
            return _unless_superseded(connection, name, answer)
        strategy = Strategy.model_validate_json(document(connection, job_id, "request"))
    return PublishedRisk(
        strategy=result["strategy"],
        as_of=result["as_of"],
        job_id=job_id,
        rebalance=result["as_of"],
        risk=risk_in(result, strategy.spans[0]) or _NO_RISK,
        weights=[HeldWeight(id=row["id"], weight=row["weight"]) for row in result["weights"]],
        warnings=result["warnings"],
        data_version=result["data_version"],
        code_version=result["code_version"],
    )


def _unless_superseded(connection: Connection, name: str, answer: PublishedRisk) -> PublishedRisk:
    """A withdrawal, or a rebalance that came late, leaves the last daily run with weights that are not in force."""
    in_force = latest_published(connection, name.upper(), date.fromisoformat(answer["as_of"]))
    made = find_job(connection, answer["job_id"]).created_at
    day, is_newer = (in_force.as_of.isoformat(), (in_force.published_at or 0.0) > made) if in_force else (None, False)
    if day != answer["rebalance"] or is_newer:
        detail = "This is the risk of weights that are no longer in force. The next daily run has that of the new ones."
        answer["risk"]["warnings"].insert(0, WarningRow(code="superseded", detail=detail))
    return answer


def list_daily_runs(service: Service, name: str, paging: Paging) -> DailyRunPage:
    try:
        before = date.fromisoformat(paging.cursor) if paging.cursor else date.max
    except ValueError:
        raise invalid_cursor() from None
    with service.database.read() as connection:
        key = find_strategy(connection, name).key
        found = find_daily_runs(connection, key, daily_runs.c.as_of < before, limit=paging.limit + 1)
    runs, cursor = paged(found, paging.limit, lambda run: run.as_of.isoformat())
    rows = [
        DailyRunRow(
            as_of=run.as_of,
            job_id=run.job_id,
            status=run.status,
            error=run.error,
            published_at=timestamp(run.published_at) if run.published_at else None,
            data_version=run.data_version,
        )
        for run in runs
    ]
    return DailyRunPage(daily_runs=rows, next_cursor=cursor)
