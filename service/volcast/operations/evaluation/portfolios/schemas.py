"""The answers of a portfolio backtest. Returns, weights and turnover are fractions."""

from datetime import date
from typing import Literal

from pydantic import Field

from volcast.operations.common.schemas import Json, Page, Schema, WarningRow


class Estimate(Schema):
    estimate: float
    """By least squares."""
    std_error: float
    """Newey-West, with three lags."""
    t_statistic: float | None
    """Null for an exact fit."""
    p_value: float | None
    """Two-sided."""


class RegressionOnFactors(Schema):
    periods: int
    """Months that have every factor."""
    alpha: Estimate
    """Annualised."""
    betas: dict[str, Estimate]
    """By factor."""
    r_squared: float
    """The share of variance explained."""
    appraisal_ratio: float | None
    """Alpha over the residuals' standard deviation, annualised."""


class DeviationsFromPostHoc(Schema):
    """Time averages of each month's statistics, across stocks, of the absolute gap to the post-hoc weight."""

    minimum: float
    """The smallest."""
    quantile_20: float
    """The 20% quantile."""
    median: float
    """The median."""
    mean: float
    """The mean."""
    quantile_80: float
    """The 80% quantile."""
    maximum: float
    """The largest."""


class Returns(Schema):
    mean_return: float = Field(alias="return")
    """12 times the mean monthly simple return, before costs."""
    excess_return: float
    """The same over the bill rate."""
    compound_return: float | None
    """Growth of wealth a year."""
    volatility: float | None
    """Annualised, from monthly returns."""
    sharpe: float | None
    """Mean excess return over its standard deviation, annualised."""
    max_drawdown: float | None
    """The largest fall of wealth from a peak, between month ends."""


class BacktestedPortfolio(Returns):
    """What the data cannot give is null."""

    model: str
    """The model or combination, or `post_hoc` for the same rule on the variance that was realized."""
    fee: float | None
    """What an investor with quadratic utility would pay a year to hold the post-hoc portfolio instead."""
    return_p_value: float | None
    """Of a mean return equal to the benchmark's: Newey-West."""
    sharpe_p_value: float | None
    """Of an equal Sharpe ratio: Ledoit-Wolf."""
    variance_p_value: float | None
    """Of an equal variance: Ledoit-Wolf."""
    net_return: float
    """`return` after costs."""
    net_excess_return: float
    """`excess_return` after costs."""
    net_compound_return: float | None
    """`compound_return` after costs."""
    net_volatility: float | None
    """`volatility` after costs."""
    net_sharpe: float | None
    """`sharpe` after costs."""
    net_max_drawdown: float | None
    """`max_drawdown` after costs."""
    net_fee: float | None
    """`fee` after costs."""
    net_return_p_value: float | None
    """`return_p_value` after costs."""
    net_sharpe_p_value: float | None
    """`sharpe_p_value` after costs."""
    net_variance_p_value: float | None
    """`variance_p_value` after costs."""
    turnover: float | None
    """Buys plus sells a month, against the drifted weights. The first purchase is left out."""
    cost: float | None
    """The share of wealth that a month's trades cost."""
    holdings: float
    """The mean number of stocks held."""
    held_volatility: float | None
    """The root of the mean realized variance of the stocks held, annualised."""
    oracle_overlap: float | None
    """The share of the post-hoc portfolio's stocks that it holds."""
    self_overlap: float | None
    """The share of last month's stocks that it still holds."""
    flagged_weight: float | None = None
    """The mean share of its weight that rested on forecasts with any flag. Null for `post_hoc`."""
    weight_deviations: DeviationsFromPostHoc | None
    """How far its weights are from the post-hoc portfolio's."""
    quintiles: list[Returns]
    """Equal-weighted fifths of the stocks by forecast, calmest first. Empty with fewer than five stocks."""
    regressions: dict[str, RegressionOnFactors]
    """Those of `capm`, `four_factor` and `five_factor` whose factors were named."""
    net_regressions: dict[str, RegressionOnFactors]
    """The same after costs."""
    sector_weights: dict[str, float]
    """Time averages. `(none)` is the stocks without a sector."""
    characteristics: dict[str, float]
    """Time averages of the holdings' weighted `beta`, `momentum` and, if stored, `market_cap`."""


class PortfolioBacktest(Schema):
    results: list[BacktestedPortfolio]
    """The models as given, then `post_hoc`. In CSV, nested figures have dotted names."""
    benchmark: str
    """The model that the tests are against."""
    horizon_start: int
    """The first day of the forecasts that stocks were ranked by."""
    horizon_end: int
    """Their last day."""
    periods: int
    """Months held. They are the same for every portfolio."""
    first_origin: date
    """The first purchase."""
    last_origin: date
    """The last rebalance."""
    held_until: date
    """The end of the last month."""
    rule: Json
    """As it was used."""
    options: Json
    """Costs, rates and the rest, as they were used."""
    mean_bill_rate: float | None
    """12 times its monthly mean, as a check on `bill_rate_units`."""
    warnings: list[WarningRow]
    """What to know before relying on the numbers."""
    data_version: int | None
    """The version of the store that the backtest read, and that prices come from."""
    indicator_version: int | None
    """The version that the bill rate and factors come from."""
    code_version: str
    """The release and a digest of its code."""


class OfMonth(Schema):
    model: str
    """The model or combination, or `post_hoc`."""
    origin: date
    """The rebalance that begins the month."""


class MonthlyReturn(OfMonth):
    end: date
    """The month's last trading day."""
    gross_return: float = Field(alias="return")
    """The simple total return, before costs."""
    net_return: float
    """After the cost of the trades at `end`."""
    bill_rate: float | None
    """Its return over the month. Null if none was named."""
    turnover: float
    """Buys plus sells at `end`. Zero in the last month, when nothing is sold."""
    cost: float
    """The share of wealth that they cost."""
    wealth: float | None
    """What one unit has become by `end`, after costs."""
    holdings: int
    """Stocks held."""
    flagged_weight: float | None = None
    """The share of the weight at `origin` that rested on forecasts with any flag. Null for `post_hoc`."""


class MonthlyReturns(Schema):
    returns: list[MonthlyReturn]
    """In order of model and origin."""
    warnings: list[WarningRow]
    """What to know before relying on the numbers."""


class MonthlyWeight(OfMonth):
    id: str
    """The series' id, or the symbol."""
    weight: float
    """At the origin, before any drift."""


class MonthlyWeights(Page):
    weights: list[MonthlyWeight]
    """The stocks held, in order of model, origin and id."""


class MonthlyExposure(OfMonth):
    kind: Literal["sector", "characteristic"]
    """Whether `value` is a sector's weight, or a weighted mean over the holdings that have the characteristic."""
    name: str
    """Of the sector or the characteristic."""
    value: float
    """At the origin."""


class MonthlyExposures(Schema):
    exposures: list[MonthlyExposure]
    """In order of model, kind, name and origin."""
