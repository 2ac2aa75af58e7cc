"""Strategies and their rebalances."""

from datetime import date
from typing import Annotated

from fastapi import Body, Path, Query, Request
from fastapi.openapi.models import Example

from volcast.api import examples
from volcast.api.computations import IdempotencyKey, accepted
from volcast.api.responses import CSV_TOO, Formatted, Reply, Router, ServiceDep, json_response, table_response
from volcast.api.stored_runs import TableQuery, stored_table
from volcast.operations.backtests.stored import FitPage, ForecastPage, StoredRun
from volcast.operations.common.names import Name
from volcast.operations.common.schemas import Paging, Schema
from volcast.operations.jobs.queue import JobAnswer, JobDeleted
from volcast.operations.portfolios.live import WEIGHT_COLUMNS
from volcast.operations.runtime.refresh import refresh_strategy
from volcast.operations.strategies import manage
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.rebalance import RebalanceRequest, submit_rebalance
from volcast.operations.strategies.record.realized import with_outcomes
from volcast.operations.strategies.withdrawal import Withdrawal, WithdrawalRequest, withdraw_rebalance

router = Router(prefix="/v1/strategies", tags=["Strategies"])

StrategyName = Annotated[
    Name, Path(description="The strategy, in any case.", openapi_examples={"own": {"value": "calm"}})
]
_WITHDRAWN_DAY = {"earlier": Example(value="2022-10-31")}
_WITHDRAWALS = {"bad price": Example(value={"reason": "KO's close was mistyped."})}


class InForce(Schema):
    as_of: date | None = None
    """Of the latest rebalance in force for this day or an earlier one. By default the latest of all."""


class WeightsQuery(Formatted, InForce):
    pass


class Published(Schema):
    as_of: date | None = None
    """Of the latest rebalance in force or daily run by this day. By default the latest of all."""


class RowsQuery(Published, TableQuery):
    pass


@router.put("/{name}")
def put_strategy(
    name: StrategyName, body: Annotated[Strategy, Body(openapi_examples=examples.STRATEGIES)], service: ServiceDep
) -> Reply[manage.StrategyAnswer]:
    """Makes the strategy, or replaces its definition. What it has published stays as it is."""
    return json_response(manage.put_strategy(service, name, body))


@router.get("")
def list_strategies(paging: Annotated[Paging, Query()], service: ServiceDep) -> Reply[manage.StrategyPage]:
    """Every strategy, with what its schedule is waiting for."""
    return json_response(manage.list_strategies(service, paging))


@router.get("/{name}")
def read_strategy(name: StrategyName, service: ServiceDep) -> Reply[manage.StrategyAnswer]:
    """Its definition, and what its schedule is waiting for."""
    return json_response(manage.get_strategy(service, name))


@router.post("/{name}/rebalances", status_code=202)
def start_rebalance(
    name: StrategyName,
    service: ServiceDep,
    body: Annotated[RebalanceRequest | None, Body(openapi_examples=examples.REBALANCES)] = None,
    idempotency_key: IdempotencyKey = None,
) -> Reply[JobAnswer]:
    """A day has one rebalance: asking again gives the same job, unless that failed or was withdrawn."""
    body = body or RebalanceRequest()
    refresh_strategy(service, name, body).require()
    return accepted(submit_rebalance(service, name, body, idempotency_key))


@router.get("/{name}/rebalances")
def list_rebalances(
    name: StrategyName, paging: Annotated[Paging, Query()], service: ServiceDep
) -> Reply[manage.RebalancePage]:
    """Latest first, whether published, withdrawn, under way or failed."""
    return json_response(manage.list_rebalances(service, name, paging))


@router.post("/{name}/rebalances/{as_of}/withdraw")
def withdraw(
    name: StrategyName,
    as_of: Annotated[date, Path(description="The rebalance's own day.", openapi_examples=_WITHDRAWN_DAY)],
    body: Annotated[WithdrawalRequest, Body(openapi_examples=_WITHDRAWALS)],
    service: ServiceDep,
) -> Reply[Withdrawal]:
    """It stays on record and is no longer in force. The one before it is, and its day can be published again."""
    return json_response(withdraw_rebalance(service, name, as_of, body))


@router.get("/{name}/weights", responses=CSV_TOO)
def read_weights(
    name: StrategyName, query: Annotated[WeightsQuery, Query()], request: Request, service: ServiceDep
) -> Reply[manage.PublishedWeights]:
    """As they were published, with the combination weights and the versions behind them."""
    answer = manage.published_weights(service, name, query.as_of)
    return table_response(answer, answer["weights"], WEIGHT_COLUMNS, request)


@router.get("/{name}/forecasts", responses=CSV_TOO)
def read_rebalance_forecasts(
    name: StrategyName, query: Annotated[RowsQuery, Query()], request: Request, service: ServiceDep
) -> Reply[ForecastPage]:
    """Every model's and combination's forecasts of a rebalance or daily run, beside what has been realized since."""
    run = with_outcomes(manage.open_publication(service, name, query.as_of or query.origin))
    return stored_table(run, "forecasts", StoredRun.forecast_page, query, request)


@router.get("/{name}/fits", responses=CSV_TOO)
def read_rebalance_fits(
    name: StrategyName, query: Annotated[RowsQuery, Query()], request: Request, service: ServiceDep
) -> Reply[FitPage]:
    """The parameters behind a rebalance or daily run."""
    run = manage.open_publication(service, name, query.as_of or query.origin)
    return stored_table(run, "fits", StoredRun.fit_page, query, request)


@router.delete("/{name}")
def delete_strategy(name: StrategyName, service: ServiceDep) -> Reply[JobDeleted]:
    """Removes it with all that it published. To stop it and keep them, put it again with a null `schedule`."""
    return json_response(manage.delete_strategy(service, name))
