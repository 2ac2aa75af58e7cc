"""The rows that judge forecasts of a whole distribution, and value at risk."""

from volcast.core.evaluation.density.options import Score
from volcast.operations.common.schemas import Schema


class OfHorizon(Schema):
    horizon_start: int | None
    """The first day forecast. Null for forecasts made elsewhere."""
    horizon_end: int | None
    """The last day forecast."""


class LikelihoodRatio(Schema):
    """On outcomes that do not overlap."""

    statistic: float | None
    """For one series; null for several assets."""
    p_value: float | None
    """For one series. Pooling several assets would count one crash many times."""
    rejected_share: float
    """The share of assets for which it rejects at 5%."""


class BreachCount(Schema):
    """How often outcomes passed a limit. A test is null with too few periods."""

    level: float
    """Of the interval, the quantile or the value at risk."""
    expected_rate: float
    """The share of outcomes that should pass it."""
    rate: float
    """The share that did. An interval's coverage is one less this."""
    count: int
    """How many did."""
    observations: int
    """Of how many."""
    rate_p_value: float | None
    """Of the null that the rate is as expected. It allows for overlap, and for assets that move together."""
    kupiec: LikelihoodRatio | None
    """Of the same null, asset by asset."""
    independence: LikelihoodRatio | None
    """Christoffersen's test of the null that a breach makes the next no likelier."""
    conditional_coverage: LikelihoodRatio | None
    """Christoffersen's test of both nulls together."""


class Pit(Schema):
    """The probability integral transform: where in its forecast distribution each outcome fell."""

    histogram: list[float]
    """Shares in equal bins. Flat is right, and a U means that the forecasts are too narrow."""
    mean: float
    """0.5 if the forecasts are centred."""
    p_value: float | None
    """Of the null that it is uniform. Null with too few periods."""


class ScoreStanding(Schema):
    rank: int
    """By `mean_score`; 1 is the best."""
    mean_score: float
    """The time average of each period's mean across assets. Lower is better."""
    dm_statistic: float | None
    """Diebold-Mariano against the benchmark. Negative is better."""
    dm_p_value: float | None
    """Two-sided, for this pair alone."""


class DistributionRow(ScoreStanding, OfHorizon):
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


class RiskRow(BreachCount, OfHorizon):
    model: str
    """The model or combination."""
    shortfall_ratio: float | None
    """On the breaches, the mean of loss over `expected_shortfall`: 1 if it is right. Null with no breach."""
