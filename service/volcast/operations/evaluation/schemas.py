"""The answer of an evaluation, whether of a backtest or of forecasts made elsewhere."""

from datetime import date

from volcast.core.base.answers import Answer
from volcast.core.evaluation.density.calibration import BreachCount
from volcast.core.evaluation.density.results import ForecastScore
from volcast.core.evaluation.hypothesis.options import ForecastTestRow
from volcast.core.evaluation.point.results import ModelScore, SuperiorityTests
from volcast.core.evaluation.sample import SampleCoverage
from volcast.core.statistics.losses import Loss
from volcast.operations.common.schemas import Json, WarningRow


class OfHorizon(Answer):
    horizon_start: int | None
    """The first day forecast. Null for forecasts made elsewhere."""
    horizon_end: int | None
    """The last day forecast."""


class LeagueRow(OfHorizon, ModelScore):
    """A period's loss is the mean across stocks. What the data cannot give is null."""


class DistributionRow(OfHorizon, ForecastScore):
    pass


class RiskRow(OfHorizon, BreachCount):
    model: str
    """The model or combination."""
    shortfall_ratio: float | None
    """On the breaches, the mean of loss over `expected_shortfall`: 1 if it is right. Null with no breach."""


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


class EvaluationAnswer(Answer):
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
