"""The answers of a portfolio backtest. Returns, weights and turnover are fractions."""

from datetime import date
from typing import Annotated, Literal, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from volcast.core.base.answers import Answer, IsoDate
from volcast.core.portfolio.backtest.results import NetFigures, PortfolioFigures
from volcast.operations.common.schemas import Json, Page, WarningRow


class BacktestedPortfolio(PortfolioFigures):
    """What the data cannot give is null."""

    model: str
    """The model or combination, or `post_hoc` for the same rule on the variance that was realized."""
    flagged_weight: NotRequired[float | None]
    """The mean share of its weight that rested on forecasts with any flag. Null for `post_hoc`."""
    sector_weights: dict[str, float]
    """Time averages. `(none)` is the stocks without a sector."""
    characteristics: dict[str, float]
    """Time averages of the holdings' weighted `beta`, `momentum` and, if stored, `market_cap`."""


class ReferencePortfolio(NetFigures):
    """One that needs no forecast, over the same months and at the same costs."""

    model: str
    """`equal_weighted` or `market`."""
    basis: str
    """What it holds, for people."""


class PortfolioBacktest(Answer):
    results: list[BacktestedPortfolio]
    """The models as given, then `post_hoc`. In CSV, nested figures have dotted names."""
    references: NotRequired[list[ReferencePortfolio]]
    """Equal weights, and the market if the backtest names one, or there are market values or `mkt_rf`. Not in CSV."""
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
    covariance: NotRequired[Json | None]
    """The method, with every option, where one was used."""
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


class OfMonth(Answer):
    model: str
    """The model or combination, or `post_hoc`."""
    origin: IsoDate
    """The rebalance that begins the month."""


_GrossReturn = TypedDict(
    "_GrossReturn", {"return": Annotated[float, Field(description="The simple total return, before costs.")]}
)


class MonthlyReturn(OfMonth, _GrossReturn):
    end: IsoDate
    """The month's last trading day."""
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
    flagged_weight: NotRequired[float | None]
    """The share of the weight at `origin` that rested on forecasts with any flag. Null for `post_hoc`."""
    cash: NotRequired[float]
    """The share that is not invested at `origin`."""
    predicted_volatility: NotRequired[float | None]
    """With a covariance: the portfolio's annualised forecast at `origin`."""
    realized_volatility: NotRequired[float | None]
    """Annualised, from the month's daily returns."""


class MonthlyReturns(Answer):
    returns: list[MonthlyReturn]
    """In order of model and origin."""
    warnings: list[WarningRow]
    """What to know before relying on the numbers."""


class MonthlyWeight(OfMonth):
    id: str
    """The series' id, or the symbol."""
    weight: float
    """At the origin, before any drift. Negative for a short position."""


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


class MonthlyExposures(Answer):
    exposures: list[MonthlyExposure]
    """In order of model, kind, name and origin."""
