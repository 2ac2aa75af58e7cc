"""What a comparison of distribution forecasts returns. A statistic that the data cannot give is None, never NaN."""

from dataclasses import dataclass

from volcast.core.base.answers import Answer
from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.errors import Notice
from volcast.core.evaluation.density.calibration import BreachCount, Pit
from volcast.core.evaluation.density.options import Score


class ScoreStanding(Answer):
    rank: int
    """By `mean_score`; 1 is the best."""
    mean_score: float
    """The time average of each period's mean across assets. Lower is better."""
    dm_statistic: float | None
    """Diebold-Mariano against the benchmark. Negative is better."""
    dm_p_value: float | None
    """Two-sided, for this pair alone."""


class ForecastScore(ScoreStanding):
    model: str
    """The model or combination."""
    score: Score
    """The rule used. A backtest scores annualised volatility."""
    benchmark: str
    """The forecast that the test is against."""
    noisy: ScoreStanding | None
    """The same under a second, noisier proxy, which in a backtest is squared returns. Null without one."""
    pit: Pit
    """Whether outcomes fell where the forecast said."""
    intervals: list[BreachCount]
    """Outcomes outside each central interval."""
    tails: list[BreachCount]
    """Outcomes below each quantile up to the median, and above each higher one."""


@dataclass(frozen=True)
class DensityComparison:
    """`period_scores` is ``[model, period]``, for the input's rows `scored_periods`."""

    benchmark: str
    best: str
    results: list[ForecastScore]
    same_ranking: bool | None
    """Whether the noisier proxy puts the forecasts in the same order. None without one."""
    observations: int
    scored_periods: IntArray
    period_scores: FloatArray
    warnings: list[Notice]
