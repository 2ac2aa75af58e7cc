"""What a comparison of distribution forecasts returns. A statistic that the data cannot give is None, never NaN."""

from dataclasses import dataclass

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.errors import Notice
from volcast.core.evaluation.density.calibration import Breaches, Uniformity
from volcast.core.evaluation.density.options import Score


@dataclass(frozen=True)
class Standing:
    """Under one proxy. The test is against the benchmark, and its statistic is negative for the better forecast."""

    rank: int
    mean_score: float
    dm_statistic: float | None
    dm_p_value: float | None


@dataclass(frozen=True)
class ForecastScore:
    """`intervals` and `tails` are by level, and lack those that the forecast does not give."""

    model: str
    standing: Standing
    noisy_standing: Standing | None
    pit: Uniformity
    intervals: dict[float, Breaches]
    tails: dict[float, Breaches]


@dataclass(frozen=True)
class Comparison:
    """`period_scores` is ``[model, period]``, for the input's rows `scored_periods`."""

    score: Score
    benchmark: str
    best: str
    results: list[ForecastScore]
    same_ranking: bool | None
    """Whether the noisier proxy puts the forecasts in the same order. None without one."""
    observations: int
    scored_periods: IntArray
    period_scores: FloatArray
    warnings: list[Notice]
