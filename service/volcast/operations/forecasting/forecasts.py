"""Forecasts at one origin."""

from collections.abc import Sequence

from sqlalchemy import Connection

from volcast.operations.common.answers import AnyAnswer
from volcast.operations.common.service import Service
from volcast.operations.forecasting.divided import join, live_results, shard_chunk
from volcast.operations.forecasting.grounds import ground_cells
from volcast.operations.forecasting.limits import check_rows
from volcast.operations.forecasting.live import LiveAnswer, LiveResults
from volcast.operations.forecasting.requests import ForecastRequest
from volcast.operations.forecasting.risk import level_columns
from volcast.operations.forecasting.rows import (
    FORECAST_COLUMNS,
    YEAR_COLUMN,
    ForecastRow,
    forecast_rows,
    nothing_computed,
)
from volcast.operations.forecasting.shards import Division, Shards
from volcast.operations.jobs.computation import Computation, Table
from volcast.operations.jobs.queue import Plan, Save, document, saving_result
from volcast.store.jobs import Claim
from volcast.store.shards import drop_shards, read_shards


class ForecastAnswer(LiveAnswer):
    forecasts: list[ForecastRow]
    """In order of id, model and horizon."""


def forecast(service: Service, request: ForecastRequest, version: int | None = None) -> ForecastAnswer:
    return forecast_answer(live_results(service, request, version))


def forecast_answer(run: LiveResults) -> ForecastAnswer:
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


class _Forecasts(Computation[ForecastRequest, ForecastAnswer]):
    """As a job, a large one has a chunk for each shard, and a last one that joins them."""

    def plan(self, service: Service, request: ForecastRequest) -> Plan:
        whole = super().plan(service, request)
        if (shards := Shards.plan(service, request, whole.data_version)) is None:
            return whole
        check_rows(service.settings, request, len(shards.outline.position))
        return Plan(whole.data_version, shards.division.count + 1, details=shards.division.model_dump())

    def __call__(self, service: Service, claim: Claim) -> Save:
        if (job := claim.job).chunks == 1:
            return super().__call__(service, claim)

        def read() -> tuple[ForecastRequest, Shards]:
            with service.database.read() as connection:
                request = ForecastRequest.model_validate_json(document(connection, job.id, "request"))
                division = Division.model_validate_json(document(connection, job.id, "plan"))
            return request, Shards(service, request, job.data_version, division)

        request, shards = service.remember(job.id, read)
        if not claim.is_last:
            return shard_chunk(shards, request, claim)
        with service.database.read() as connection:
            parts = read_shards(connection, job.id, 0, shards.division.count, request.labels)
        service.failed_fits.update((run := join(shards, request, parts)).failure_codes())
        save_answer = saving_result(job.id, forecast_answer(run))

        def save(connection: Connection) -> None:
            save_answer(connection)
            drop_shards(connection, job.id)

        return save


FORECASTS = _Forecasts("forecast", ForecastRequest, forecast, forecast_table)
