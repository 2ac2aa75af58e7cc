"""Forecasts at one origin."""

from collections.abc import Sequence

from volcast.operations.common.answers import AnyAnswer
from volcast.operations.common.service import Service
from volcast.operations.forecasting.grounds import ground_cells
from volcast.operations.forecasting.live import LiveAnswer, LiveRun, run_live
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
    grounds: dict[str, object] = {}
    for row in (row for row in rows if "events" in row or "explanation" in row):
        row.update(cells := ground_cells(row))
        grounds.update(cells)
    return (*FORECAST_COLUMNS, *levels, YEAR_COLUMN, *grounds), rows


FORECASTS = Computation("forecast", ForecastRequest, forecast, forecast_table)
