"""Finding a backtest, and what it says of itself."""

from datetime import date

import orjson

from volcast.core.base.calendar import to_date
from volcast.operations.backtests.request import BacktestRequest, Layout
from volcast.operations.backtests.stored import OriginQuery, StoredRun
from volcast.operations.common.schemas import Json, Page, Schema, WarningRow, invalid_cursor
from volcast.operations.common.service import Service
from volcast.operations.forecasting.combinations import CombinationWeights
from volcast.operations.jobs.queue import JobAnswer, document, find_job, finished_job, job_answer


class FailureCount(Schema):
    model: str
    """The alias, or else the name."""
    code: str
    """As in `failures`."""
    count: int
    """Assets, origins and horizons that failed so."""
    detail: str
    """Of one of them."""


class BacktestAnswer(JobAnswer):
    request: Json
    """As accepted, without any inline series."""
    first_origin: date
    """The earliest origin."""
    last_origin: date
    """The latest origin."""
    origin_count: int
    """How many origins there are."""
    forecast_count: int | None = None
    """Once it has succeeded: the rows in `/forecasts`."""
    failure_counts: list[FailureCount] | None = None
    """Once it has succeeded: what `/failures` lists, by model and code."""
    warnings: list[WarningRow] | None = None
    """Once it has succeeded: what to know before relying on it."""
    models: list[Json] | None = None
    """Once it has succeeded: the models, with every option as it was used."""
    combinations: list[Json] | None = None
    """Once it has succeeded: the combinations, with `members` and `history_start` filled in."""


class BacktestPage(Page):
    backtests: list[JobAnswer]
    """Newest first."""


class WeightHistory(Page):
    combination_weights: list[CombinationWeights]
    """In order of origin, combination and horizon."""


def open_backtest(service: Service, backtest_id: str) -> StoredRun:
    with service.database.read() as connection:
        job = finished_job(connection, backtest_id, "backtest")
        request = BacktestRequest.model_validate_json(document(connection, job.id, "request"))
        return StoredRun(service, job, request, Layout.model_validate_json(document(connection, job.id, "plan")))


def describe_backtest(service: Service, backtest_id: str) -> Json:
    with service.database.read() as connection:
        job = find_job(connection, backtest_id, "backtest")
        request = BacktestRequest.model_validate_json(document(connection, job.id, "request"))
        layout = Layout.model_validate_json(document(connection, job.id, "plan"))
        summary = orjson.loads(document(connection, job.id, "result")) if job.status == "succeeded" else {}
        answer = job_answer(job, connection)
    origins = layout.origins[layout.first_reported :]
    period = {"first_origin": to_date(origins[0]), "last_origin": to_date(origins[-1]), "origin_count": len(origins)}
    return {**answer, "request": request.model_dump(mode="json", exclude={"series"}), **period, **summary}


def weight_history(service: Service, backtest_id: str) -> Json:
    with service.database.read() as connection:
        job = finished_job(connection, backtest_id, "backtest")
        answer: Json = orjson.loads(document(connection, job.id, "combination_weights"))
        return answer


def weight_page(service: Service, backtest_id: str, query: OriginQuery, paged: bool) -> Json:
    rows = weight_history(service, backtest_id)["combination_weights"]
    first, last = (
        max(query.start or date.min, query.origin or date.min),
        min(query.end or date.max, query.origin or date.max),
    )
    rows = [row for row in rows if first.isoformat() <= row["origin"] <= last.isoformat()]
    if not paged:
        return {"combination_weights": rows}
    if query.cursor and not (query.cursor.isascii() and query.cursor.isdigit()):
        raise invalid_cursor()
    stop = (start := int(query.cursor or 0)) + query.limit
    return {"combination_weights": rows[start:stop], "next_cursor": str(stop) if stop < len(rows) else None}
