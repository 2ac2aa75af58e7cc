"""Forecasts at one origin."""

from volcast.ingest.common.options import MarketDataOptions
from volcast.ingest.market.files import read_market_data
from volcast.ingest.review.upload import review_upload
from volcast.operations.common.schemas import Json
from volcast.operations.common.service import Service
from volcast.operations.forecasting.inputs import file_inputs
from volcast.operations.forecasting.live import (
    LiveAnswer,
    LiveRun,
    nothing_computed,
    run_live,
    run_on,
    with_own_history,
)
from volcast.operations.forecasting.requests import ForecastRequest
from volcast.operations.forecasting.risk import level_columns
from volcast.operations.forecasting.rows import FORECAST_COLUMNS, YEAR_COLUMN, ForecastRow, forecast_rows
from volcast.operations.jobs.computation import Computation, Table


class ForecastAnswer(LiveAnswer):
    forecasts: list[ForecastRow]
    """In order of id, model and horizon."""


def forecast(service: Service, request: ForecastRequest, version: int | None = None) -> Json:
    return forecast_answer(run_live(service, request, version))


def forecast_file(content: bytes, options: MarketDataOptions, default_symbol: str, choices: Json) -> Json:
    """For every symbol in a file, with no store. `choices` are the request's other fields."""
    data = read_market_data(content, options, default_symbol)
    request = ForecastRequest.model_validate({"tickers": list(data.tables), **choices})
    inputs = file_inputs(request, data.tables)
    inputs.warnings += [*data.warnings, *review_upload(data.tables, {}).warnings]
    return forecast_answer(with_own_history(run_on(inputs, request)))


def forecast_answer(run: LiveRun) -> Json:
    study, request = run.inputs.study, run.request
    rows = forecast_rows(run.results, run.inputs.ids, study.horizons, request.years(run.results.cases), study.undated)
    if not rows:
        raise nothing_computed(run.failures())
    return run.answer({"forecasts": rows})


def forecast_table(answer: Json) -> Table:
    levels = level_columns(answer.get("quantiles", ()), answer.get("risk_levels", ()))
    rows = [row | {name: row[field][place] for name, (field, place) in levels.items()} for row in answer["forecasts"]]
    return (*FORECAST_COLUMNS, *levels, YEAR_COLUMN), rows


FORECASTS = Computation("forecast", ForecastRequest, forecast, forecast_table)
