"""What a comparison of forecasts returns. A statistic that the data cannot give is None, never NaN."""

from dataclasses import dataclass

from volcast.core.base.answers import Answer
from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.errors import Notice
from volcast.core.evaluation.sample import SampleCoverage


class ModelScore(Answer):
    model: str
    """The model or combination."""
    rank: int
    """By `mean_loss`; 1 is the best, and ties share a rank."""
    mean_loss: float
    """The time average of the periods' losses."""
    loss_ratio: float | None
    """`mean_loss` over the benchmark's. Below 1 is better."""
    mean_ratio: float | None
    """The mean of each period's loss over the benchmark's. Unstable for one series: read `loss_ratio`."""
    median_ratio: float | None
    """The median of the same."""
    win_rate: float
    """The share of periods with a lower loss than the benchmark."""
    asset_win_rate: float
    """The share of stocks with a lower loss than the benchmark."""
    best_rate: float
    """The share of periods ranked first. Ties share their places."""
    top4_rate: float
    """The share of periods ranked in the first four."""
    mz_r2: float | None
    """R² of realized on forecast variance over time (Mincer-Zarnowitz), averaged over stocks."""
    mz_intercept: float | None
    """That regression's intercept: 0 if unbiased."""
    mz_slope: float | None
    """That regression's slope: 1 if unbiased."""
    cross_sectional_mz_r2: float | None
    """R² of the same across stocks, averaged over periods."""
    dm_statistic: float | None
    """Diebold-Mariano against the benchmark. Negative is better."""
    dm_p_value: float | None
    """Two-sided, for this pair alone."""
    gw_statistic: float | None
    """Giacomini-White against the benchmark."""
    gw_p_value: float | None
    """Of the null that nothing known at the origin tells which of the two will do better."""
    mcs_p_value: float | None
    """Of the model confidence set. Null with too few periods."""
    in_mcs: bool
    """Whether it cannot be ruled out as the best, at `confidence`."""
    asset_best_rate: float
    """The share of stocks on which it is ranked first."""
    asset_top4_rate: float
    """The share of stocks on which it is ranked in the first four."""
    instance_win_rate: float | None
    """The share of instances, each a stock in a calendar year, in which no model has a lower loss. For `best_bic`
    beside its candidates it is BIC's hit rate. Null without dates."""


class SuperiorityTests(Answer):
    """P-values of the null that no model beats the benchmark, allowing for how many were tried."""

    reality_check_p_value: float
    """White's reality check."""
    spa_p_value: float
    """Hansen's test of superior predictive ability."""
    subsampling_p_value: float
    """The same by subsampling."""
    block_length: float
    """The bootstrap's mean block, in periods."""
    subsample_length: int
    """Periods in a subsample."""


@dataclass(frozen=True)
class Comparison:
    """The models in the order given, over one set of periods. `superiority` is None if those are too few to test."""

    periods: int
    best: str
    results: list[ModelScore]
    superiority: SuperiorityTests | None
    warnings: list[Notice]


@dataclass(frozen=True)
class Evaluation:
    """`period_losses` is ``[model, period]``, for the compared models and the input's rows `scored_periods`.

    `scored` marks the common sample on the input's ``[period, asset]``.
    """

    benchmark: str
    overall: Comparison
    splits: dict[str, Comparison]
    coverage: SampleCoverage
    scored: BoolArray
    scored_periods: IntArray
    period_losses: FloatArray
    warnings: list[Notice]
