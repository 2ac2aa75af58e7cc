"""Forecasts at one origin."""

from collections.abc import Sequence

from volcast.core.screening.assets import asset_of
from volcast.ingest.common.options import MarketDataOptions
from volcast.ingest.market.files import read_market_data
from volcast.ingest.review.upload import review_upload
from volcast.operations.common.answers import AnyAnswer
from volcast.operations.common.schemas import Json
from volcast.operations.common.service import Service
from volcast.operations.forecasting.history import History, computed_history
from volcast.operations.forecasting.inputs import file_inputs
from volcast.operations.forecasting.live import LiveAnswer, LiveRun, origin_of, run_live, run_on
from volcast.operations.forecasting.requests import ForecastRequest
from volcast.operations.forecasting.risk import level_columns
from volcast.operations.forecasting.rows import (
    FORECAST_COLUMNS,
    YEAR_COLUMN,
    ForecastRow,
    forecast_rows,
    nothing_computed,
)
from volcast.operations.jobs.computation import Computation, Table


class ForecastAnswer(LiveAnswer):
    forecasts: list[ForecastRow]
    """In order of id, model and horizon."""


def forecast(service: Service, request: ForecastRequest, version: int | None = None) -> ForecastAnswer:
    return forecast_answer(run_live(service, request, version))


def forecast_file(content: bytes, options: MarketDataOptions, default_symbol: str, choices: Json) -> ForecastAnswer:
    """For every symbol in a file, with no store. `choices` are the request's other fields."""
    data = read_market_data(content, options, default_symbol)
    request = ForecastRequest.model_validate({"tickers": list(data.tables), **choices})
    assets = {symbol: asset_of(table, request.screen) for symbol, table in data.tables.items()}
    inputs, marked = file_inputs(request, assets), {s: asset.marked for s, asset in assets.items() if request.screen}
    inputs.warnings += [*data.warnings, *review_upload(data.tables, {}, marked=marked).warnings]
    history = History.needed(inputs, request, origin_of(inputs, request))
    past = computed_history(inputs, history.models, history.days)
    return forecast_answer(run_on(inputs, request, history.recipes, past))


def forecast_answer(run: LiveRun) -> ForecastAnswer:
    study, request = run.inputs.study, run.request
    rows = forecast_rows(run.results, run.inputs.ids, study.horizons, request.years(run.results.cases), study.undated)
    if not rows:
        raise nothing_computed(run.failures())
    return {"forecasts": rows, **run.answer()}


def forecast_table(answer: ForecastAnswer) -> Table:
    levels = level_columns(answer.get("quantiles") or (), answer.get("risk_levels") or ())
    given: Sequence[AnyAnswer] = answer["forecasts"]
    rows = [{**row, **{name: row[field][place] for name, (field, place) in levels.items()}} for row in given]
    return (*FORECAST_COLUMNS, *levels, YEAR_COLUMN), rows


FORECASTS = Computation("forecast", ForecastRequest, forecast, forecast_table)
