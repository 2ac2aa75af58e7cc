"""From aligned forecasts to an evaluation's answer.

A backtest and POST /v1/evaluations both come here as a `Comparison`, so an option added to `LeagueChoices` and a
section added in `league_answer` reach both.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any, Literal

import numpy as np
from pydantic import Field

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import InputError, Notice
from volcast.core.data.batch import Horizon
from volcast.core.evaluation.point.comparison import evaluate_forecasts
from volcast.core.evaluation.point.options import EvaluationOptions, Scoring
from volcast.core.evaluation.point.results import Evaluation, League
from volcast.core.evaluation.point.splits import by_breaks, by_year, latest_known_level, volatility_regimes
from volcast.operations.common.schemas import Json, Schema, warning_rows
from volcast.operations.common.service import code_version
from volcast.operations.evaluation.schemas import LeagueRow
from volcast.operations.forecasting.inline import day_numbers
from volcast.operations.jobs.computation import Table

_LISTS = ("results", "summaries", "splits", "distributions", "risk", "tests")


class LeagueChoices(Schema, Scoring):
    split: list[Literal["year", "volatility"]] = Field([])
    """Also give a table for each calendar year of the origins, or for origins of low, normal and high volatility."""
    breaks: list[date] = Field([], max_length=50)
    """Also give a table for the origins before the first of these days, and for those from each to the next."""


@dataclass(frozen=True)
class Comparison:
    """`forecasts` ``[model, period, asset]`` of `realized` ``[period, asset]``, for one horizon."""

    models: Sequence[str]
    forecasts: FloatArray
    realized: FloatArray
    horizon_periods: int
    origins: DayArray | None = None
    horizon: Horizon | None = None


def score(comparison: Comparison, choices: LeagueChoices) -> Evaluation:
    options = EvaluationOptions(
        **choices.model_dump(include=set(Scoring.model_fields)), horizon_periods=comparison.horizon_periods
    )
    splits = _splits(comparison, choices)
    return evaluate_forecasts(comparison.models, comparison.realized, comparison.forecasts, options, splits)


def horizon_section(comparison: Comparison, evaluation: Evaluation) -> Json:
    """What one horizon adds to the answer's lists. It holds no array, so the comparison can be let go."""
    start, end = comparison.horizon or (None, None)
    span = {"horizon_start": start, "horizon_end": end}

    def rows(league: League) -> list[Json]:
        return [{"model": row.model, **span, **asdict(row)} for row in league.results]

    def standing(league: League) -> Json:
        tests = league.superiority and asdict(league.superiority)
        return {**span, "periods": league.periods, "best": league.best, "superiority": tests}

    first = last = None
    if comparison.origins is not None:
        first, last = (to_date(day) for day in comparison.origins[evaluation.scored_periods[[0, -1]]])
    sample = {"first_origin": first, "last_origin": last, "coverage": asdict(evaluation.coverage)}
    return {
        "results": rows(evaluation.league),
        "summaries": [{**standing(evaluation.league), "horizon_periods": comparison.horizon_periods, **sample}],
        "splits": [
            {"split": name, **standing(league), "results": rows(league), "warnings": warning_rows(league.warnings)}
            for name, league in evaluation.splits.items()
        ],
    }


def league_answer(
    sections: Sequence[Json], choices: LeagueChoices, benchmark: str, notices: Sequence[Notice], version: int | None
) -> Json:
    lists = {key: finite([entry for section in sections for entry in section.get(key, ())]) for key in _LISTS}
    return {
        "loss": choices.loss,
        "benchmark": benchmark,
        **lists,
        "options": choices.model_dump(include=set(Scoring.model_fields)) | {"benchmark": benchmark},
        "warnings": warning_rows(notices),
        "data_version": version,
        "code_version": code_version(),
    }


def league_table(answer: Json) -> Table:
    """The tests if any were asked for, else the league, else the distributions' scores."""
    if answer["tests"]:
        return list(answer["tests"][0]), answer["tests"]
    if not answer["results"]:
        return ("model", "score", "rank", "mean_score", "dm_statistic", "dm_p_value"), answer["distributions"]
    tables = [{"split": "all", "results": answer["results"]}, *answer["splits"]]
    rows = [{**row, "split": table["split"]} for table in tables for row in table["results"]]
    return [*dict.fromkeys(["model", *LeagueRow.model_fields]), "split"], rows


def finite(value: Any) -> Any:
    """With null for each figure that overflowed."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _splits(comparison: Comparison, choices: LeagueChoices) -> dict[str, BoolArray]:
    splits: dict[str, BoolArray] = {}
    if "volatility" in choices.split:
        known = np.where(np.isfinite(comparison.realized), comparison.realized, np.nan)
        splits |= volatility_regimes(latest_known_level(known, comparison.horizon_periods))
    if "year" in choices.split or choices.breaks:
        if comparison.origins is None:
            raise InputError("missing_dates", "A split by year or at `breaks` needs `dates`, one for each period.")
        splits |= by_year(comparison.origins) if "year" in choices.split else {}
        splits |= by_breaks(comparison.origins, day_numbers(choices.breaks)) if choices.breaks else {}
    return splits
