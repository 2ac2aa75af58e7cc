"""What predictions return."""

from typing import Literal

from volcast.core.base.answers import Answer, IsoDate
from volcast.core.research.prediction.scoring import PredictionAccuracy, PredictionScore
from volcast.operations.forecasting.rows import FailureRow
from volcast.operations.research.factors.sources import Provenance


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


class MacroPrediction(Answer):
    model: str
    """The alias, `ar` or `random_walk`."""
    origin: IsoDate
    """Nothing published later was read."""
    horizon: int
    """Months after the origin's."""
    date: IsoDate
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


class ReturnPrediction(Answer):
    id: str
    """The symbol."""
    model: str
    """The alias, or else the name."""
    origin: IsoDate
    """The close at which it was made."""
    date: IsoDate | None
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


class MonthlySum(Answer):
    id: str
    """The symbol."""
    model: str
    """The alias, or else the name."""
    month: IsoDate
    """Its first day."""
    sum_of_daily_predictions: float
    """Known only on the eve of the month's last trading day."""
    realized: float
    """The month's log return."""


class MonthlySumScore(PredictionAccuracy):
    id: str
    """The symbol."""


class MonthlySums(Answer):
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


PredictionAnswer = MacroPredictionAnswer | ReturnPredictionAnswer
