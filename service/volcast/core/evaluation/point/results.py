"""What a comparison of forecasts returns. A statistic that the data cannot give is None, never NaN."""

from dataclasses import dataclass

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.errors import Notice
from volcast.core.evaluation.sample import Coverage


@dataclass(frozen=True)
class ModelScore:
    """One row of the league table. `docs/evaluation.md` defines each column."""

    model: str
    rank: int
    mean_loss: float
    loss_ratio: float | None
    mean_ratio: float | None
    median_ratio: float | None
    win_rate: float
    asset_win_rate: float
    best_rate: float
    top4_rate: float
    mz_r2: float | None
    mz_intercept: float | None
    mz_slope: float | None
    cross_sectional_mz_r2: float | None
    dm_statistic: float | None
    dm_p_value: float | None
    gw_statistic: float | None
    gw_p_value: float | None
    mcs_p_value: float | None
    in_mcs: bool


@dataclass(frozen=True)
class Superiority:
    """P-values of the null that no model beats the benchmark, and the block lengths behind them."""

    reality_check_p_value: float
    spa_p_value: float
    subsampling_p_value: float
    block_length: float
    subsample_length: int


@dataclass(frozen=True)
class League:
    """The models in the order given, over one set of periods. `superiority` is None if those are too few to test."""

    periods: int
    best: str
    results: list[ModelScore]
    superiority: Superiority | None
    warnings: list[Notice]


@dataclass(frozen=True)
class Evaluation:
    """`period_losses` is ``[model, period]``, for the league's models and the input's rows `scored_periods`.

    `scored` marks the common sample on the input's ``[period, asset]``.
    """

    benchmark: str
    league: League
    splits: dict[str, League]
    coverage: Coverage
    scored: BoolArray
    scored_periods: IntArray
    period_losses: FloatArray
    warnings: list[Notice]
