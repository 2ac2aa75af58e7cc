"""Pages and charts, for people."""

from datetime import date
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, Path, Query, Request, Response
from fastapi.responses import HTMLResponse
from pydantic import Field

from volcast.api.examples import examples
from volcast.api.responses import ServiceDep
from volcast.api.routes.backtests import BacktestId
from volcast.api.routes.strategies import InForce, StrategyName
from volcast.operations.backtests.summary import open_backtest
from volcast.operations.common.names import Name
from volcast.operations.common.schemas import Schema, Symbol
from volcast.operations.forecasting.requests import ForecastRequest
from volcast.operations.reporting.chart import forecast_chart
from volcast.operations.reporting.pages import ReportQuery, backtest_report
from volcast.operations.reporting.strategy import strategy_report
from volcast.reports.drawing import ImageFormat
from volcast.reports.forecast import ForecastChart, forecast_image, forecast_page

router = APIRouter(prefix="/v1", tags=["Reports"])

_IMAGES: dict[ImageFormat, str] = {"png": "image/png", "svg": "image/svg+xml"}
_PAGE = {"text/html": {"schema": {"type": "string"}}}
_PICTURES = {media_type: {"schema": {"type": "string", "format": "binary"}} for media_type in _IMAGES.values()}
# Swagger UI asks for the first type listed, and shows an image in place.
_CHART: dict[int | str, dict[str, Any]] = {200: {"content": _PICTURES | _PAGE}}
_HTML: dict[int | str, dict[str, Any]] = {200: {"content": _PAGE}}
_EXAMPLES = examples(
    models=("Two models of one stock", {"tickers": ["AAPL"], "models": ["auto", "gjr_garch"]}),
    long_term=(
        "GARCH-MIDAS with its long-term component, on a simulated stock",
        {
            "tickers": ["SIM-1"],
            "models": [{"name": "garch_midas", "covariates": [{"indicator": "SIM_MACRO", "lags": 36}]}],
        },
    ),
)


class Picture(Schema):
    format: Literal["html", "png", "svg"] | None = None
    """A page with the chart and its figures, or the image alone. By default what `Accept` asks for, else the page."""
    history_days: int = Field(504, ge=2, le=100_000)
    """Trading days of history to show."""


class ChartQuery(Picture):
    id: str | None = None
    """The asset to show, where the request has several."""


class AssetChartQuery(Picture):
    model: list[str] = Field(["auto"], min_length=1)
    """A model's name. May be repeated. For a model with options, use POST /v1/forecasts/chart."""
    as_of: date | None = None
    """Nothing dated or published later is read. By default the last day with data."""
    pool: Name | None = None
    """A universe for pooled models to learn from."""
    screen: bool = True
    """False gives the models the data as it is."""
    data_version: int | None = Field(None, ge=0)
    """Read the store as it stood at this version. By default the latest."""


@router.get("/backtests/{id}/report", response_class=Response, responses=_HTML)
def read_backtest_report(
    id: BacktestId, query: Annotated[ReportQuery, Query()], request: Request, service: ServiceDep
) -> Response:
    """One self-contained page: open the address in a browser. It takes the options of /evaluation and /portfolios."""
    return HTMLResponse(backtest_report(open_backtest(service, id), query.stating(request.query_params)))


@router.get("/strategies/{name}/report", response_class=Response, responses=_HTML)
def read_rebalance_report(name: StrategyName, query: Annotated[InForce, Query()], service: ServiceDep) -> Response:
    """One self-contained page: the portfolio's risk, what changed, the live record, and the weights."""
    return HTMLResponse(strategy_report(service, name, query.as_of))


@router.post("/forecasts/chart", response_class=Response, responses=_CHART)
def chart_forecast(
    body: Annotated[ForecastRequest, Body(openapi_examples=_EXAMPLES)],
    query: Annotated[ChartQuery, Query()],
    request: Request,
    service: ServiceDep,
) -> Response:
    """The request of /v1/forecasts, drawn for one asset: its history, the term structure and, for `garch_midas`, the
    long-term component. Here `horizons` defaults to 1, 5, 10, 22, 44 and 66."""
    return _pictured(forecast_chart(service, body, query.id, query.history_days), query, request)


@router.get("/forecasts/chart/{symbol:path}", response_class=Response, responses=_CHART)
def chart_asset(
    symbol: Annotated[Symbol, Path(description="A stored symbol.", openapi_examples={"demo": {"value": "AAPL"}})],
    query: Annotated[AssetChartQuery, Query()],
    request: Request,
    service: ServiceDep,
) -> Response:
    """The chart of a stored symbol's forecast, at an address that a browser can open."""
    body = {
        "tickers": [symbol],
        "models": query.model,
        **query.model_dump(include={"as_of", "pool", "screen", "data_version"}),
    }
    chart = forecast_chart(service, ForecastRequest.model_validate(body), None, query.history_days)
    return _pictured(chart, query, request)


def _pictured(chart: ForecastChart, query: Picture, request: Request) -> Response:
    accepted = request.headers.get("accept", "").partition("text/html")[0]
    for kind, media_type in _IMAGES.items():
        if query.format == kind or (query.format is None and media_type in accepted):
            return Response(forecast_image(chart, kind), headers={"Vary": "Accept"}, media_type=media_type)
    return HTMLResponse(forecast_page(chart), headers={"Vary": "Accept"})
