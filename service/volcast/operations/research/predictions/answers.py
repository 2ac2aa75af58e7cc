"""What predictions return."""

from datetime import date
from typing import Literal

from volcast.operations.common.schemas import Schema
from volcast.operations.forecasting.rows import FailureRow
from volcast.operations.research.factors.sources import Provenance


class PredictionAccuracy(Schema):
    model: str
    """The alias, or else the name."""
    periods: int
    """The predictions scored. All models share them."""
    msfe: float | None
    """Mean squared forecast error. Null for a model of direction."""
    relative_msfe: float | None
    """Over the benchmark's: below one is better."""
    directional_accuracy: float
    """The share of periods in which it was right about whether the outcome is above zero."""
    share_up: float
    """The share of outcomes above zero: what always calling a rise would score."""


class PredictionScore(PredictionAccuracy):
    dm_statistic: float | None
    """Diebold-Mariano, on squared errors. Negative where the model beats the benchmark."""
    dm_p_value: float | None
    """Two-sided, for the null that the model and the benchmark are equally accurate."""
    pt_statistic: float | None
    """Pesaran-Timmermann. Null where the prediction or the outcome never changes sign."""
    pt_p_value: float | None
    """One-sided, for the null that predicted and actual signs are independent."""
    robust_pt_p_value: float | None
    """For the same null, allowing for signs that come in runs. Prefer it for macro series."""


class MacroScore(PredictionScore):
    horizon: int
    """Months ahead."""
    change_accuracy: float
    """The share of months in which it was right about whether the value would be at least the last one known. This is
    the published study's measure. Mean reversion alone scores 0.75 on pure noise, so compare it with that of `ar`."""
    change_pt_p_value: float | None
    """Pesaran-Timmermann on those changes. It too rejects on mean reversion alone."""
    change_robust_pt_p_value: float | None
    """The same, allowing for changes that overlap. Prefer it beyond one month ahead."""


class MacroPrediction(Schema):
    model: str
    """The alias, `ar` or `random_walk`."""
    origin: date
    """Nothing published later was read."""
    horizon: int
    """Months after the origin's."""
    date: date
    """The first day of the month predicted."""
    prediction: float
    """Of the target after its transform."""
    realized: float | None
    """Null until it is published."""
    lags: int
    """Of the target, as the criterion chose."""
    predictor_lags: int
    """Of each predictor, likewise."""


class MacroPredictionAnswer(Provenance):
    kind: Literal["macro"]
    """As asked."""
    results: list[MacroScore]
    """By horizon and model, against `ar`, over the month-end origins whose outcome is known."""
    predictions: list[MacroPrediction]
    """By origin, horizon and model."""


class ReturnScore(PredictionScore):
    id: str
    """The symbol."""
    filtered: int
    """The scored predictions that the nonsense filter replaced."""
    tuned: dict[str, float]
    """The values from its grid that the latest tuning chose."""


class ReturnPrediction(Schema):
    id: str
    """The symbol."""
    model: str
    """The alias, or else the name."""
    origin: date
    """The close at which it was made."""
    date: date | None
    """The day predicted. Null while that is still to come."""
    prediction: float | None
    """A decimal log return. Null for a model of direction."""
    direction: Literal["up", "down"]
    """`up` is a return above zero."""
    probability_up: float | None
    """From a model of direction. A support vector machine gives none."""
    filtered: bool
    """Whether the nonsense filter put the random walk's prediction in its place."""
    realized: float | None
    """The day's log return."""


class MonthlySum(Schema):
    id: str
    """The symbol."""
    model: str
    """The alias, or else the name."""
    month: date
    """Its first day."""
    sum_of_daily_predictions: float
    """Known only on the eve of the month's last trading day."""
    realized: float
    """The month's log return."""


class MonthlySumScore(PredictionAccuracy):
    id: str
    """The symbol."""


class MonthlySums(Schema):
    month_ahead: Literal[False]
    """These are not forecasts of the month."""
    note: str
    """Why not."""
    results: list[MonthlySumScore]
    """Without tests, whose nulls these sums break even on pure noise."""
    sums: list[MonthlySum]
    """For the months in which every day was predicted."""


class ReturnPredictionAnswer(Provenance):
    kind: Literal["returns"]
    """As asked."""
    results: list[ReturnScore]
    """By symbol and model, against `random_walk`."""
    predictions: list[ReturnPrediction]
    """By symbol, model and origin."""
    monthly_sums: MonthlySums
    """Sums of the one-day-ahead predictions."""
    failures: list[FailureRow]
    """The tickers that could not be predicted, and why."""
