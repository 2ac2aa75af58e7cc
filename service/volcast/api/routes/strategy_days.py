"""A strategy's days: its daily runs, its risk, its live record and its orders."""

from typing import Annotated

from fastapi import Body, Query, Request

from volcast.api.computations import accepted
from volcast.api.examples import examples
from volcast.api.responses import (
    CSV_TOO,
    FormatParameter,
    Formatted,
    Reply,
    Router,
    ServiceDep,
    json_response,
    table_response,
)
from volcast.api.routes.strategies import Published, StrategyName
from volcast.operations.common.schemas import Paging
from volcast.operations.jobs.queue import JobAnswer
from volcast.operations.runtime.refresh import refresh_strategy
from volcast.operations.strategies import daily
from volcast.operations.strategies.orders.orders import make_orders
from volcast.operations.strategies.orders.schemas import ORDER_COLUMNS, OrderRequest, OrdersAnswer
from volcast.operations.strategies.rebalance import RebalanceRequest
from volcast.operations.strategies.record.performance import strategy_performance
from volcast.operations.strategies.record.schemas import DAY_COLUMNS, Performance, RecordQuery

router = Router(prefix="/v1/strategies", tags=["Strategies"])

_DAYS = examples(one_day=("A day between rebalances", {"as_of": "2022-12-15"}))
_ORDERS = examples(
    new_book=("A new book. The demo has only adjusted prices", {"value": 1_000_000, "adjusted_prices": True}),
    positions=(
        "From positions and cash, in lots",
        {
            "positions": {"KO": 4000, "AMD": 1500},
            "cash": 250_000,
            "lot_size": 10,
            "min_trade": 1000,
            "adjusted_prices": True,
        },
    ),
)


class PerformanceQuery(Formatted, RecordQuery):
    pass


@router.post("/{name}/daily-runs", status_code=202)
def start_daily_run(
    name: StrategyName,
    service: ServiceDep,
    body: Annotated[RebalanceRequest | None, Body(openapi_examples=_DAYS)] = None,
) -> Reply[JobAnswer]:
    """Stores a day's forecasts, and the risk of the weights in force, without rebalancing. A day that has a daily run
    or a rebalance gives that job again."""
    body = body or RebalanceRequest()
    refresh_strategy(service, name, body).require()
    return accepted(daily.submit_daily_run(service, name, body))


@router.get("/{name}/daily-runs")
def list_daily_runs(
    name: StrategyName, paging: Annotated[Paging, Query()], service: ServiceDep
) -> Reply[daily.DailyRunPage]:
    """Latest first, whether published, under way, failed or passed over."""
    return json_response(daily.list_daily_runs(service, name, paging))


@router.get("/{name}/risk")
def read_strategy_risk(
    name: StrategyName, query: Annotated[Published, Query()], service: ServiceDep
) -> Reply[daily.PublishedRisk]:
    """The portfolio's volatility and value at risk, as the latest rebalance or daily run published them."""
    return json_response(daily.latest_risk(service, name, query.as_of))


@router.get("/{name}/performance", responses=CSV_TOO)
def read_performance(
    name: StrategyName, query: Annotated[PerformanceQuery, Query()], request: Request, service: ServiceDep
) -> Reply[Performance]:
    """The live record: what was published, against what has come to pass. CSV gives its `days`."""
    answer = strategy_performance(service, name, query)
    return table_response(answer, answer["days"], DAY_COLUMNS, request)


@router.post("/{name}/orders", responses=CSV_TOO)
def size_orders(
    name: StrategyName,
    body: Annotated[OrderRequest, Body(openapi_examples=_ORDERS)],
    request: Request,
    service: ServiceDep,
    format: FormatParameter = None,
) -> Reply[OrdersAnswer]:
    """From positions and cash to the weights in force, in whole lots at the latest unadjusted prices. Nothing is
    stored, and nothing is sent to a broker."""
    refreshed = refresh_strategy(
        service, name, RebalanceRequest(as_of=body.as_of, force=True, data_version=body.data_version)
    )
    answer = make_orders(service, name, body, refreshed.notices)
    return table_response(answer, answer["orders"], ORDER_COLUMNS, request)
