"""Gathering the table of a universe's latest forecasts. Its numbers are those of POST /v1/forecasts."""

from collections import defaultdict
from typing import Literal

from pydantic import Field

from volcast.core.base.errors import NotFoundError
from volcast.operations.common.answers import AnyAnswer
from volcast.operations.common.schemas import Schema
from volcast.operations.common.service import Service
from volcast.operations.forecasting.forecasts import forecast_answer
from volcast.operations.forecasting.live import run_live
from volcast.operations.forecasting.requests import ForecastRequest
from volcast.operations.reporting.kept import kept
from volcast.reports.universe import RISK_LEVEL, Column, ForecastLine, UniverseTable, universe_page
from volcast.store.universes import read_universe

_MODEL, _TRAILING, _MONTH = "auto", ("hist_1m", "hist_12m"), 22


class UniversePageQuery(Schema):
    sort: Column = "month"
    order: Literal["asc", "desc"] = "desc"
    page: int = Field(1, ge=1, le=100_000)


def universe_report(service: Service, name: str, query: UniversePageQuery) -> str:
    table = kept(service, ("universe", name.upper()), lambda version: _table(service, name, version))
    return universe_page(table, query.sort, query.order == "desc", query.page)


def _table(service: Service, name: str, version: int) -> UniverseTable:
    with service.database.read() as connection:
        if (universe := read_universe(connection, name, version)) is None:
            raise NotFoundError("unknown_universe", f"There is no universe {name}.")
    choices = {"models": [_MODEL, *_TRAILING], "horizons": [1, _MONTH], "risk_levels": [RISK_LEVEL]}
    run = run_live(service, ForecastRequest.model_validate({"universe": name, **choices}), version)
    answer, sectors = forecast_answer(run), run.inputs.sectors(run.origin)
    answer["warnings"] = [row for row in answer["warnings"] if row["code"] != "pooled_on_request"]  # The page says so.
    rows: dict[str, dict[tuple[str, int], AnyAnswer]] = defaultdict(dict)
    for row in answer["forecasts"]:
        rows[row["id"]][row["model"], row["horizon_end"]] = row
    lines = [_line(symbol, sectors.get(symbol), own) for symbol, own in rows.items() if (_MODEL, _MONTH) in own]
    failures = {row["id"]: row for row in answer["failures"] if row["model"] == _MODEL}
    return UniverseTable(universe.name, answer, lines, list(failures.values()))


def _line(symbol: str, sector: str | None, rows: dict[tuple[str, int], AnyAnswer]) -> ForecastLine:
    month, day = rows[_MODEL, _MONTH], rows.get((_MODEL, 1), {})
    last_month, last_year = (rows.get((model, _MONTH), {}).get("volatility") for model in _TRAILING)
    return ForecastLine(
        symbol=symbol,
        sector=sector,
        origin=month["origin"],
        month=month["volatility"],
        day=day.get("volatility"),
        last_month=last_month,
        last_year=last_year,
        ratio=month["volatility"] / last_year if last_year else None,
        value_at_risk=day.get("value_at_risk", [None])[0],
        flags=", ".join(month["flags"]).replace("_", " ") or None,
    )
