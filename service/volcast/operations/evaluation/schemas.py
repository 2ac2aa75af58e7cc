"""The answer of an evaluation, whether of a backtest or of forecasts made elsewhere."""

from datetime import date

from volcast.core.evaluation.hypothesis.options import ForecastTestRow
from volcast.core.statistics.losses import Loss
from volcast.operations.common.schemas import Json, Schema, WarningRow
from volcast.operations.evaluation.distribution_schemas import DistributionRow, OfHorizon, RiskRow


class LeagueRow(OfHorizon):
    """A period's loss is the mean across stocks. What the data cannot give is null."""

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


class SuperiorityTests(Schema):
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


class SampleCoverage(Schema):
    """An observation is one asset in one period."""

    periods: int
    """Periods with something scored."""
    assets: int
    """Assets with something scored."""
    observations: int
    """Those that every model forecast, and that were scored."""
    dropped_periods: int
    """Periods with nothing scored."""
    dropped_no_realized: int
    """Observations with no realized variance, mostly because the horizon is not over."""
    dropped_zero_realized: int
    """Observations with a realized variance of zero, under a loss that takes its log."""
    dropped_missing_forecast: int
    """Observations that some model did not forecast."""
    missing_by_model: dict[str, int]
    """Who lacked those. The counts may overlap."""
    models_without_forecasts: list[str]
    """Left out altogether."""


class Standing(OfHorizon):
    periods: int
    """Periods scored."""
    best: str
    """The model with the lowest mean loss."""
    superiority: SuperiorityTests | None
    """Null with too few periods."""


class HorizonSummary(Standing):
    horizon_periods: int
    """Periods until an outcome is known. The tests allow for that overlap."""
    first_origin: date | None
    """The first that was scored. Null without dates."""
    last_origin: date | None
    """The last that was scored."""
    coverage: SampleCoverage
    """The common sample, and what was dropped from it."""


class SplitLeague(Standing):
    split: str
    """A year, `first/last` origins, or `low_volatility`, `normal_volatility` or `high_volatility`."""
    results: list[LeagueRow]
    """On these periods alone."""
    warnings: list[WarningRow]
    """About these periods alone."""


class EvaluationAnswer(Schema):
    results: list[LeagueRow]
    """On the whole common sample, in order of horizon and then of the models as given."""
    loss: Loss
    """The loss used."""
    benchmark: str
    """The model that ratios and tests are against."""
    summaries: list[HorizonSummary]
    """One for each horizon: the winner, the joint tests and the sample."""
    splits: list[SplitLeague]
    """Those asked for by `split` and `breaks`. In CSV they follow the rows whose `split` is `all`."""
    distributions: list[DistributionRow]
    """Scores and calibration, for a backtest with `quantiles` or for `densities`."""
    risk: list[RiskRow]
    """Breaches of the value at risk, for a backtest with `risk_levels`."""
    tests: list[ForecastTestRow]
    """The further tests of forecasts made elsewhere."""
    options: Json
    """Every option of the scoring, as it was used."""
    warnings: list[WarningRow]
    """What to know before relying on the numbers."""
    data_version: int | None
    """The version of the store that the backtest read. Null if nothing stored was needed."""
    code_version: str
    """The release and a digest of its code."""
