"""Finding a backtest, and what it says of itself."""

from datetime import date
from typing import NotRequired

import numpy as np

from volcast.core.base.calendar import iso_dates, to_day
from volcast.operations.backtests.request import BacktestRequest, Layout
from volcast.operations.backtests.stored import OriginQuery, StoredRun
from volcast.operations.common.answers import Answer, IsoDate
from volcast.operations.common.schemas import Json, Page, WarningRow, invalid_cursor
from volcast.operations.common.service import Service
from volcast.operations.forecasting.combinations import CombinationWeights
from volcast.operations.jobs.queue import JobAnswer, document, find_job, finished_job, job_answer, stored_result


class FailureCount(Answer):
    model: str
    """The alias, or else the name."""
    code: str
    """As in `failures`."""
    count: int
    """Assets, origins and horizons that failed so."""
    detail: str
    """Of one of them."""


class BacktestSummary(Answer):
    """What the last chunk stores."""

    forecast_count: NotRequired[int | None]
    """Once it has succeeded: the rows in `/forecasts`."""
    failure_counts: NotRequired[list[FailureCount] | None]
    """Once it has succeeded: what `/failures` lists, by model and code."""
    warnings: NotRequired[list[WarningRow] | None]
    """Once it has succeeded: what to know before relying on it."""
    models: NotRequired[list[Json] | None]
    """Once it has succeeded: the models, with every option as it was used."""
    combinations: NotRequired[list[Json] | None]
    """Once it has succeeded: the combinations, with `members` and `history_start` filled in."""
    vix: NotRequired[str | None]
    """Once it has succeeded: the indicator that `auto`, from version 3 on, used as the VIX at any origin."""


class BacktestAnswer(JobAnswer, BacktestSummary):
    request: Json
    """As accepted, without any inline series."""
    first_origin: IsoDate
    """The earliest origin."""
    last_origin: IsoDate
    """The latest origin."""
    origin_count: int
    """How many origins there are."""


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


def describe_backtest(service: Service, backtest_id: str) -> BacktestAnswer:
    with service.database.read() as connection:
        job = find_job(connection, backtest_id, "backtest")
        request = BacktestRequest.model_validate_json(document(connection, job.id, "request"))
        layout = Layout.model_validate_json(document(connection, job.id, "plan"))
        summary: BacktestSummary = stored_result(connection, job.id) if job.status == "succeeded" else {}
        origins = iso_dates(np.array(layout.origins[layout.first_reported :]))
        return {
            **job_answer(job, connection),
            "request": request.model_dump(mode="json", exclude={"series"}),
            "first_origin": origins[0],
            "last_origin": origins[-1],
            "origin_count": len(origins),
            **summary,
        }


def weight_history(service: Service, backtest_id: str) -> list[CombinationWeights]:
    with service.database.read() as connection:
        job = finished_job(connection, backtest_id, "backtest")
        return list(stored_result(connection, job.id, "combination_weights")["combination_weights"])


def weight_page(service: Service, backtest_id: str, query: OriginQuery, paged: bool) -> WeightHistory:
    (first, last), rows = query.bounds(), weight_history(service, backtest_id)
    rows = [row for row in rows if first <= to_day(date.fromisoformat(row["origin"] or "")) <= last]
    if not paged:
        return {"combination_weights": rows, "next_cursor": None}
    if query.cursor and not (query.cursor.isascii() and query.cursor.isdigit()):
        raise invalid_cursor()
    stop = (start := int(query.cursor or 0)) + query.limit
    return {"combination_weights": rows[start:stop], "next_cursor": str(stop) if stop < len(rows) else None}
