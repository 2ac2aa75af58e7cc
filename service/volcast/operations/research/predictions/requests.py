"""The two kinds of request for predictions."""

from collections import Counter
from collections.abc import Iterable
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, RootModel, StrictInt, model_validator

from volcast.core.base.labels import Label
from volcast.core.research.factors.releases import SeriesTransform
from volcast.core.research.prediction.learners import Learner, LearnerName
from volcast.core.research.prediction.macro import BENCHMARK, RANDOM_WALK
from volcast.core.research.prediction.monthly import Aggregate
from volcast.operations.common.schemas import Schema, Symbol
from volcast.operations.research.factors.sources import Source, SourceRequest


def _distinct(labels: Iterable[str]) -> None:
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise ValueError(f"`models`: the name {repeated[0]!r} is taken. Give each model its own `alias`")


class MonthlySeries(Source):
    """A daily, weekly or monthly series: exactly one of `indicator` and `symbol`."""

    aggregate: Aggregate = "mean"
    """How days or weeks become a month."""
    transform: SeriesTransform = "none"
    """Of the monthly series, within one vintage. `log_growth` is 100 times the change in logs."""


class MacroModel(Schema):
    alias: Label
    """Its name in the answer."""
    predictors: list[MonthlySeries] = Field(min_length=1, max_length=10)
    """What it adds to the autoregression: factors, volatility measures or any indicator."""


class MacroPredictionRequest(SourceRequest):
    kind: Literal["macro"]
    """Monthly predictions of a macro series or a yield, by direct autoregressions."""
    target: MonthlySeries
    """What to predict, after its transform: `log_growth` for production or prices, `diff` for yields."""
    models: list[MacroModel] = Field([], max_length=50)
    """Augmented autoregressions. `ar`, the benchmark, and `random_walk` are always there."""
    horizons: list[Annotated[StrictInt, Field(ge=1, le=12)]] = Field([1, 2, 3, 6], min_length=1, max_length=12)
    """Months after the origin's month. Each is for that one month's value, not a sum."""
    window: Annotated[StrictInt, Field(ge=12, le=12_000)] | Literal["all"] = 72
    """The months in a rolling sample, or `"all"` for a recursive one."""
    min_observations: int = Field(36, ge=12, le=12_000)
    """The fewest months to estimate on. A shorter `window` lowers it."""
    criterion: Literal["aic", "sic"] = "aic"
    """Chooses the lags, anew for each origin and horizon."""
    max_lags: int = Field(6, ge=1, le=24)
    """The most lags of the target."""
    max_predictor_lags: int = Field(3, ge=1, le=12)
    """The most lags of the predictors, which share one number."""
    start: date | None = None
    """The earliest origin. Origins are month ends, and `as_of`. By default, as early as the data allows."""
    as_of: date | None = None
    """The last origin. Nothing published later is read. By default the target's latest release."""
    outcome: Literal["latest", "first_release"] = "latest"
    """What to score against: the vintage of `as_of`, or the value as the first origin to know it saw it."""

    @model_validator(mode="after")
    def _can_be_estimated(self) -> Self:
        _distinct([BENCHMARK, RANDOM_WALK, *(model.alias for model in self.models)])
        for model in self.models:
            if (needed := 2 * (len(model.predictors) + 2)) > self.fewest_months:
                raise ValueError(f"{model.alias} needs a `window` and `min_observations` of at least {needed}")
        return self

    @property
    def fewest_months(self) -> int:
        return self.min_observations if self.window == "all" else min(self.min_observations, self.window)


class DailyFeature(Source):
    """A series of any frequency, as it was known at each close: exactly one of `indicator` and `symbol`."""

    transform: SeriesTransform = "none"
    """Within one vintage. `log_growth` is 100 times the change in logs."""
    average: int = Field(1, ge=1, le=260)
    """Take the mean of this many latest values. The published study takes 30 for factors and correlations."""
    tickers: list[Symbol] | None = Field(None, min_length=1)
    """The tickers that it is for. By default all."""


def _learner(given: object) -> object:
    return Learner.model_validate(given) if isinstance(given, str) else given


class ReturnPredictionRequest(SourceRequest):
    kind: Literal["returns"]
    """Predictions of the next trading day's log return, or of its direction."""
    tickers: list[Symbol] = Field(min_length=1, max_length=1000)
    """Stored symbols. Each is predicted on its own."""
    models: list[Annotated[Learner, BeforeValidator(_learner, json_schema_input_type=LearnerName | Learner)]] = Field(
        [Learner(name="linear")], max_length=50
    )
    """Names, or objects with options. `random_walk`, the benchmark, is always there: the window's mean return."""
    signals: list[Literal["return", "moving_average", "volume"]] = Field(["return", "moving_average"])
    """Features from the ticker's own data: the day's return, and crossings of the 30, 90 and 120-day averages of
    its price and of its signed volume."""
    features: list[DailyFeature] = Field([], max_length=100)
    """Further features: factors, correlations, volatility measures or any indicator."""
    window: Annotated[StrictInt, Field(ge=50, le=100_000)] | Literal["all"] = 500
    """The days in a rolling sample, or `"all"` for a recursive one."""
    min_observations: int = Field(250, ge=50, le=100_000)
    """The fewest days to estimate on. A shorter `window` lowers it."""
    refit_every: int = Field(21, ge=1, le=100_000)
    """Origins between estimations, counted from the first. Features are read afresh each day."""
    tune_every: int = Field(252, ge=1, le=100_000)
    """Origins between tunings, rounded up to whole refits. Each scores the grid on the last fifth of the window."""
    nonsense_filter: bool = True
    """Whether the random walk replaces a predicted return above 90% of the last 22 days' mean absolute return."""
    start: date | None = None
    """The earliest origin. By default, as early as the data allows."""
    as_of: date | None = None
    """The last origin. Nothing dated or published later is read. By default each ticker's last day."""
    seed: int = Field(0, ge=0, lt=2**32)
    """For trees and networks."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _distinct(model.label for model in self.learners)
        for feature in self.features:
            if strangers := sorted(set(feature.tickers or ()) - set(self.tickers)):
                raise ValueError(f"`features`: {feature.label} is for {strangers[0]}, which is not in `tickers`")
        return self

    @property
    def learners(self) -> list[Learner]:
        """The benchmark first."""
        rivals = [model for model in self.models if (model.name, model.label) != (RANDOM_WALK, RANDOM_WALK)]
        return [Learner(name="random_walk"), *rivals]

    @property
    def fewest_days(self) -> int:
        return self.min_observations if self.window == "all" else min(self.min_observations, self.window)


class PredictionRequest(RootModel[MacroPredictionRequest | ReturnPredictionRequest]):
    """`kind` tells the two apart."""

    root: MacroPredictionRequest | ReturnPredictionRequest = Field(discriminator="kind")

    @property
    def data_version(self) -> int | None:
        return self.root.data_version
