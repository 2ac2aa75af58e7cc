"""Backtests and what they stored."""

from typing import Annotated

from fastapi import Body, Path, Query, Request

from volcast.api import examples
from volcast.api.computations import IdempotencyKey, accepted
from volcast.api.responses import (
    CSV_TOO,
    Formatted,
    Reply,
    Router,
    ServiceDep,
    json_response,
    table_response,
    wants_csv,
)
from volcast.api.stored_runs import TableQuery, stored_table
from volcast.operations.backtests import summary
from volcast.operations.backtests.request import BacktestRequest
from volcast.operations.backtests.run import submit_backtest
from volcast.operations.backtests.stored import FailurePage, FitPage, ForecastPage, OriginQuery, StoredRun
from volcast.operations.forecasting.combinations import WEIGHT_COLUMNS, long_weight_rows
from volcast.operations.jobs import queue
from volcast.operations.runtime.refresh import refresh

router = Router(prefix="/v1/backtests", tags=["Backtests"])

BacktestId = Annotated[queue.JobId, Path(description="The `id` in the answer that accepted the backtest.")]
Rows = Annotated[TableQuery, Query()]


class WeightQuery(Formatted, OriginQuery):
    pass


@router.post("", status_code=202)
def start_backtest(
    body: Annotated[BacktestRequest, Body(openapi_examples=examples.BACKTESTS)],
    service: ServiceDep,
    idempotency_key: IdempotencyKey = None,
) -> Reply[queue.JobAnswer]:
    """Re-estimates every model at every origin, on the data as it stands now. Follow it at /v1/jobs/{id}."""
    refresh(service, body).require()
    return accepted(submit_backtest(service, body, idempotency_key))


@router.get("")
def list_backtests(query: Annotated[queue.JobQuery, Query()], service: ServiceDep) -> Reply[summary.BacktestPage]:
    """Newest first."""
    page = queue.list_jobs(service, query, "backtest")
    return json_response({"backtests": page["jobs"], "next_cursor": page["next_cursor"]})


@router.get("/{id}")
def describe_backtest(id: BacktestId, service: ServiceDep) -> Reply[summary.BacktestAnswer]:
    """Its request and status, and once it has succeeded, its counts and warnings."""
    return json_response(summary.describe_backtest(service, id))


@router.get("/{id}/forecasts", responses=CSV_TOO)
def read_backtest_forecasts(id: BacktestId, query: Rows, request: Request, service: ServiceDep) -> Reply[ForecastPage]:
    """Each forecast beside what was realized."""
    return stored_table(summary.open_backtest(service, id), "forecasts", StoredRun.forecast_page, query, request)


@router.get("/{id}/failures", responses=CSV_TOO)
def read_backtest_failures(id: BacktestId, query: Rows, request: Request, service: ServiceDep) -> Reply[FailurePage]:
    """Each forecast that could not be made, with its reason."""
    return stored_table(summary.open_backtest(service, id), "failures", StoredRun.failure_page, query, request)


@router.get("/{id}/fits", responses=CSV_TOO)
def read_backtest_fits(id: BacktestId, query: Rows, request: Request, service: ServiceDep) -> Reply[FitPage]:
    """The parameters behind each forecast."""
    return stored_table(summary.open_backtest(service, id), "fits", StoredRun.fit_page, query, request)


@router.get("/{id}/combination-weights", responses=CSV_TOO)
def read_combination_weights(
    id: BacktestId, query: Annotated[WeightQuery, Query()], request: Request, service: ServiceDep
) -> Reply[summary.WeightHistory]:
    """Each combination's weights at each origin."""
    csv = wants_csv(request)
    answer = summary.weight_page(service, id, query, paged=not csv)
    rows = long_weight_rows(answer["combination_weights"] if csv else ())
    return table_response(answer, rows, WEIGHT_COLUMNS, request)


@router.delete("/{id}")
def delete_backtest(id: BacktestId, service: ServiceDep) -> Reply[queue.JobDeleted]:
    """Removes it with its results, stopping it if need be."""
    return json_response(queue.delete_job(service, id, "backtest"))
