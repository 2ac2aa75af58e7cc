"""Backtests and what they stored."""

from typing import Annotated

from fastapi import APIRouter, Body, Path, Query, Request, Response

from volcast.api import examples
from volcast.api.computations import IdempotencyKey, accepted
from volcast.api.responses import CSV_TOO, Formatted, ServiceDep, json_response, table_response, wants_csv
from volcast.api.stored_runs import TableQuery, stored_table
from volcast.operations.backtests import summary
from volcast.operations.backtests.request import BacktestRequest
from volcast.operations.backtests.run import submit_backtest
from volcast.operations.backtests.stored import FailurePage, FitPage, ForecastPage, OriginQuery
from volcast.operations.forecasting.combinations import WEIGHT_COLUMNS, long_weight_rows
from volcast.operations.jobs import queue
from volcast.operations.runtime.refresh import refresh

router = APIRouter(prefix="/v1/backtests", tags=["Backtests"])

BacktestId = Annotated[queue.JobId, Path(description="The `id` in the answer that accepted the backtest.")]
Rows = Annotated[TableQuery, Query()]


class WeightQuery(Formatted, OriginQuery):
    pass


@router.post("", status_code=202, response_model=queue.JobAnswer)
def start_backtest(
    body: Annotated[BacktestRequest, Body(openapi_examples=examples.BACKTESTS)],
    service: ServiceDep,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Re-estimates every model at every origin, on the data as it stands now. Follow it at /v1/jobs/{id}."""
    refresh(service, body).require()
    return accepted(submit_backtest(service, body, idempotency_key))


@router.get("", response_model=summary.BacktestPage)
def list_backtests(query: Annotated[queue.JobQuery, Query()], service: ServiceDep) -> Response:
    """Newest first."""
    return json_response(queue.list_jobs(service, query, "backtest", "backtests"))


@router.get("/{id}", response_model=summary.BacktestAnswer)
def describe_backtest(id: BacktestId, service: ServiceDep) -> Response:
    """Its request and status, and once it has succeeded, its counts and warnings."""
    return json_response(summary.describe_backtest(service, id))


@router.get("/{id}/forecasts", response_model=ForecastPage, responses=CSV_TOO)
def read_backtest_forecasts(id: BacktestId, query: Rows, request: Request, service: ServiceDep) -> Response:
    """Each forecast beside what was realized."""
    return stored_table(summary.open_backtest(service, id), "forecasts", query, request)


@router.get("/{id}/failures", response_model=FailurePage, responses=CSV_TOO)
def read_backtest_failures(id: BacktestId, query: Rows, request: Request, service: ServiceDep) -> Response:
    """Each forecast that could not be made, with its reason."""
    return stored_table(summary.open_backtest(service, id), "failures", query, request)


@router.get("/{id}/fits", response_model=FitPage, responses=CSV_TOO)
def read_backtest_fits(id: BacktestId, query: Rows, request: Request, service: ServiceDep) -> Response:
    """The parameters behind each forecast."""
    return stored_table(summary.open_backtest(service, id), "fits", query, request)


@router.get("/{id}/combination-weights", response_model=summary.WeightHistory, responses=CSV_TOO)
def read_combination_weights(
    id: BacktestId, query: Annotated[WeightQuery, Query()], request: Request, service: ServiceDep
) -> Response:
    """Each combination's weights at each origin."""
    csv = wants_csv(request)
    answer = summary.weight_page(service, id, query, paged=not csv)
    return table_response(answer, long_weight_rows(answer["combination_weights"] if csv else ()), WEIGHT_COLUMNS, csv)


@router.delete("/{id}", response_model=queue.JobDeleted)
def delete_backtest(id: BacktestId, service: ServiceDep) -> Response:
    """Removes it with its results, stopping it if need be."""
    return json_response(queue.delete_job(service, id, "backtest"))
