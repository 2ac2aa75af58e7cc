"""From aligned forecasts to an evaluation's answer.

A backtest and POST /v1/evaluations both come here as `Aligned` forecasts, so an option added to `ComparisonChoices` and
a list added to `Sections` reach both.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal, TypeVar, cast

import numpy as np
from pydantic import Field

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import InputError, Notice
from volcast.core.data.batch import Horizon
from volcast.core.evaluation.hypothesis.options import ForecastTestRow
from volcast.core.evaluation.point.comparison import evaluate_forecasts
from volcast.core.evaluation.point.options import EvaluationOptions, Scoring
from volcast.core.evaluation.point.results import Comparison, Evaluation
from volcast.core.evaluation.point.splits import by_breaks, by_year, latest_known_level, volatility_regimes
from volcast.operations.common.schemas import Schema, warning_rows
from volcast.operations.common.service import code_version
from volcast.operations.evaluation.schemas import (
    DistributionRow,
    EvaluationAnswer,
    HorizonSummary,
    LeagueRow,
    OfHorizon,
    RiskRow,
    SplitLeague,
    Standing,
)
from volcast.operations.forecasting.inline import day_numbers
from volcast.operations.jobs.computation import Table

Value = TypeVar("Value")


class ComparisonChoices(Schema, Scoring):
    split: list[Literal["year", "volatility", "origin_volatility"]] = Field([])
    """Also give a table for each calendar year of the origins, or for origins of low, normal and high volatility.
    `origin_volatility`, for a backtest, sorts them by the origin day's own proxy among those of all its days."""
    breaks: list[date] = Field([], max_length=50)
    """Also give a table for the origins before the first of these days, and for those from each to the next."""


@dataclass(frozen=True)
class Aligned:
    """`forecasts` ``[model, period, asset]`` of `realized` ``[period, asset]``, for one horizon."""

    models: Sequence[str]
    forecasts: FloatArray
    realized: FloatArray
    horizon_periods: int
    origins: DayArray | None = None
    horizon: Horizon | None = None
    daily_level: tuple[DayArray, FloatArray] | None = None
    """A backtest's days, and the median proxy on each."""


def score(aligned: Aligned, choices: ComparisonChoices) -> Evaluation:
    options = EvaluationOptions(
        **choices.model_dump(include=set(Scoring.model_fields)), horizon_periods=aligned.horizon_periods
    )
    splits = _splits(aligned, choices)
    return evaluate_forecasts(aligned.models, aligned.realized, aligned.forecasts, options, splits, aligned.origins)


@dataclass
class Sections:
    """The lists of an answer, as each horizon adds to them. They hold no array, so its forecasts can be let go."""

    results: list[LeagueRow] = field(default_factory=list)
    summaries: list[HorizonSummary] = field(default_factory=list)
    splits: list[SplitLeague] = field(default_factory=list)
    distributions: list[DistributionRow] = field(default_factory=list)
    risk: list[RiskRow] = field(default_factory=list)
    tests: list[ForecastTestRow] = field(default_factory=list)

    def add(self, aligned: Aligned, evaluation: Evaluation) -> None:
        span = of_horizon(aligned.horizon)

        def rows(comparison: Comparison) -> list[LeagueRow]:
            return [LeagueRow(**row, **span) for row in comparison.results]

        def standing(one: Comparison) -> Standing:
            return Standing(**span, periods=one.periods, best=one.best, superiority=one.superiority)

        scored = None if aligned.origins is None else aligned.origins[evaluation.scored_periods]
        self.results += rows(evaluation.overall)
        self.summaries.append(
            HorizonSummary(
                **standing(evaluation.overall),
                horizon_periods=aligned.horizon_periods,
                first_origin=None if scored is None else to_date(scored[0]),
                last_origin=None if scored is None else to_date(scored[-1]),
                coverage=evaluation.coverage,
            )
        )
        self.splits += [
            SplitLeague(split=name, **standing(part), results=rows(part), warnings=warning_rows(part.warnings))
            for name, part in evaluation.splits.items()
        ]

    def answer(
        self, choices: ComparisonChoices, benchmark: str, notices: Sequence[Notice], version: int | None
    ) -> EvaluationAnswer:
        answer = EvaluationAnswer(
            loss=choices.loss,
            benchmark=benchmark,
            results=self.results,
            summaries=self.summaries,
            splits=self.splits,
            distributions=self.distributions,
            risk=self.risk,
            tests=self.tests,
            options=choices.model_dump(include=set(Scoring.model_fields)) | {"benchmark": benchmark},
            warnings=warning_rows(notices),
            data_version=version,
            code_version=code_version(),
        )
        return finite(answer)


def of_horizon(horizon: Horizon | None) -> OfHorizon:
    start, end = horizon or (None, None)
    return OfHorizon(horizon_start=start, horizon_end=end)


def main_table(answer: EvaluationAnswer) -> Table:
    """The tests if any were asked for, else the losses, else the distributions' scores."""
    if answer["tests"]:
        return list(answer["tests"][0]), answer["tests"]
    if not answer["results"]:
        return ("model", "score", "rank", "mean_score", "dm_statistic", "dm_p_value"), answer["distributions"]
    tables = [("all", answer["results"]), *((split["split"], split["results"]) for split in answer["splits"])]
    rows = [{**row, "split": name} for name, table in tables for row in table]
    return [*dict.fromkeys(["model", *LeagueRow.__annotations__]), "split"], rows


def finite(value: Value) -> Value:
    """With null for each figure that overflowed."""
    cleaned: Any = None if isinstance(value, float) and not math.isfinite(value) else value
    if isinstance(value, dict):
        cleaned = {key: finite(item) for key, item in value.items()}
    elif isinstance(value, list):
        cleaned = [finite(item) for item in value]
    return cast(Value, cleaned)


def _splits(aligned: Aligned, choices: ComparisonChoices) -> dict[str, BoolArray]:
    splits: dict[str, BoolArray] = {}
    if "volatility" in choices.split:
        known = np.where(np.isfinite(aligned.realized), aligned.realized, np.nan)
        splits |= volatility_regimes(latest_known_level(known, aligned.horizon_periods))
    if "origin_volatility" in choices.split:
        if aligned.daily_level is None or aligned.origins is None:
            raise InputError(
                "missing_input", "`origin_volatility` needs a backtest's daily data. Split by `volatility`."
            )
        days, level = aligned.daily_level
        regimes = volatility_regimes(np.append(np.nan, level)[days.searchsorted(aligned.origins, "right")], level)
        splits |= {f"{name}_at_origin": mask for name, mask in regimes.items()}
    if "year" in choices.split or choices.breaks:
        if aligned.origins is None:
            raise InputError("missing_dates", "A split by year or at `breaks` needs `dates`, one for each period.")
        splits |= by_year(aligned.origins) if "year" in choices.split else {}
        splits |= by_breaks(aligned.origins, day_numbers(choices.breaks)) if choices.breaks else {}
    return splits
