"""The query and the answer of the live record."""

from datetime import date
from typing import Literal, Self

from pydantic import Field, model_validator

from volcast.core.base.errors import InputError
from volcast.core.portfolio.record.traffic_light import Light
from volcast.operations.common.answers import Answer, IsoDate
from volcast.operations.common.schemas import WarningRow
from volcast.operations.common.versioning import Pinned
from volcast.operations.evaluation.portfolios.rates import BillRate
from volcast.operations.strategies.answers import Review

Basis = Literal["total", "adjusted", "price", "unverified"]
DAY_COLUMNS = (
    *("date", "gross_return", "net_return", "wealth", "drawdown", "turnover", "cost"),
    *("predicted_volatility", "value_at_risk", "breached", "rebalance"),
)


class RecordQuery(Pinned, BillRate):
    start: date | None = None
    """Only what was published for this day or later, and returns from its close. A day with no session stands for the
    session before."""
    end: date | None = None
    """Nothing dated later is read."""
    loss: Literal["qlike", "se"] = "qlike"
    """For `forecasts`."""
    cost_bps: float | None = Field(None, ge=0, le=1000)
    """The cost of trading, in basis points of the value traded. By default the strategy's."""
    short_fee_bps: float | None = Field(None, ge=0, le=10_000)
    """What it costs a year to borrow a stock, in basis points of the value sold short. By default nothing."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.end < self.start:
            raise InputError("invalid_request", f"`end`, {self.end}, is before `start`, {self.start}.")
        return self


class Exceedances(Answer):
    level: float
    """The share of outcomes that should stay within the limit."""
    observations: int
    """The outcomes that are known."""
    breaches: int
    """Those that passed it."""
    rate: float
    """Their share, which should be one less the level."""
    p_value: float | None
    """That the rate is right, allowing for overlapping horizons and assets that move together. Null until the origins
    span ten horizons."""


class IntervalRecord(Exceedances):
    coverage: float
    """The share of realized volatilities between the two quantiles."""


class ForecastRecord(Answer):
    model: str
    """The model or combination."""
    horizon_start: int
    """The first day forecast."""
    horizon_end: int
    """The last day forecast."""
    published: int
    """Its forecasts, each of one asset at one origin."""
    observations: int
    """Those that are scored: their horizon has ended, and the benchmark has a forecast too."""
    origins: int
    """The days with any such forecast."""
    mean_loss: float | None
    """The mean over origins of the mean over assets."""
    benchmark_loss: float | None
    """That of `hist_12m`, on the same assets and origins."""
    loss_ratio: float | None
    """The one over the other. Below 1 is better."""
    dm_p_value: float | None
    """Diebold-Mariano against the benchmark, two-sided. Null until the origins span six horizons."""
    realized_over_forecast: float | None
    """The mean of realized variance over its forecast. Above 1, the forecasts were too low."""
    intervals: list[IntervalRecord]
    """One for each pair of `quantiles` that lie evenly about the median."""
    value_at_risk: list[Exceedances]
    """Of the single assets, for each of `risk_levels`."""


class RiskRecord(Exceedances):
    horizon_start: int
    """The first day of the loss."""
    horizon_end: int
    """Its last day."""
    breach_dates: list[IsoDate]
    """The origins whose value at risk was passed."""
    kupiec_p_value: float | None
    """That the rate is right, on origins a horizon apart. Null with under ten."""
    independence_p_value: float | None
    """Christoffersen's, that breaches do not cluster."""
    conditional_coverage_p_value: float | None
    """Both at once."""
    shortfall_ratio: float | None
    """The mean of the loss over the expected shortfall, where there was a breach. It should be near 1."""
    traffic_light: Light
    """Basel's, on the last 250 origins whose horizons do not overlap, with at least the breach rate of all."""
    light_too_early: bool
    """It is green on under ten of those, which says nothing. The review leaves it out."""
    light_observations: int
    """How many those are."""
    light_breaches: int
    """The breaches among them."""


class ReturnRecord(Answer):
    days: int
    """With a return."""
    basis: Basis
    """`total`: the returns hold the dividends. `price`: they are price returns, for the holdings in `price_only`.
    `adjusted`: they hold whatever dividends `adj_close` does, which cannot be checked without `close`.
    `unverified`: they add a `dividend` by which the prices are not seen to fall, and which may count twice."""
    price_only: list[str]
    """The holdings whose dividends are, or may be, left out."""
    gross_return: float
    """Over the whole record, before costs."""
    net_return: float
    """The same, after costs."""
    annual_return: float
    """The net return, compounded to a year."""
    volatility: float | None
    """The annualised standard deviation of the daily returns before costs."""
    predicted_volatility: float | None
    """The root mean square of the days' `predicted_volatility`."""
    volatility_ratio: float | None
    """Realized over predicted, on the days that have a prediction. Above 1, risk was understated."""
    max_drawdown: float
    """The largest fall from a peak, between daily closes, after costs."""
    drawdown: float
    """That of the last day."""
    turnover: float
    """Buys plus sells, as a fraction of value, summed over the rebalances. The first purchase is not counted."""
    costs: float
    """The turnover times `cost_bps`."""
    cost_bps: float
    """The rate charged."""
    bill_rate: str | None
    """The indicator whose rate cash earned and loans paid. Null if both were free."""
    short_fee_bps: float
    """The yearly fee on short positions. It is in the net returns, and not in `costs`."""


class PeriodRecord(Answer):
    rebalance: IsoDate | None
    """The day of the weights held. Null in cash, when every rebalance was withdrawn."""
    job_id: str | None
    """The job that published them."""
    withdrawn: bool
    """Whether they have been withdrawn since. They count for the days on which they were in force."""
    start: IsoDate
    """They were bought at this day's close."""
    end: IsoDate
    """And held to this one's, or it is the record's last."""
    gross_return: float
    """Before costs."""
    net_return: float
    """After the cost of the trade at its end, as in a backtest."""
    turnover: float
    """Of that trade."""


class DayRecord(Answer):
    date: IsoDate
    """The session."""
    gross_return: float
    """Since the close before."""
    net_return: float
    """After the cost of any trade at this close."""
    wealth: float
    """What one unit has become, after costs."""
    drawdown: float
    """The share lost since the highest wealth so far."""
    turnover: float
    """Of any trade at this close."""
    cost: float
    """Of that trade, as a fraction of value."""
    predicted_volatility: float | None
    """The portfolio's annualised volatility, as last published before this session."""
    value_at_risk: float | None
    """For this session alone, at the highest of the levels, if one was published at the close before."""
    breached: bool | None
    """Whether the loss before costs was larger."""
    rebalance: IsoDate | None
    """The day of the weights held during the session."""


class Performance(Answer):
    strategy: str
    """Its name."""
    start: IsoDate
    """The record's first close."""
    end: IsoDate
    """Its last."""
    rebalances: int
    """Those that count. One that was withdrawn before the next close does not."""
    daily_runs: int
    """The other days with forecasts."""
    backfilled: int
    """Those of both that were published only after the next session had closed."""
    live_since: IsoDate | None
    """The first day that was published before then. What precedes it is a backtest."""
    review: Review
    """Whether the model has fallen behind, and the value at risk holds."""
    returns: ReturnRecord | None
    """Of a book that traded to the weights at the close. Null until a session with returns has passed."""
    risk: list[RiskRecord]
    """The portfolio's value at risk against its losses, for each horizon and level with an outcome."""
    forecasts: list[ForecastRecord]
    """For each horizon, model and combination."""
    periods: list[PeriodRecord]
    """One for each set of weights that was held, in order."""
    days: list[DayRecord]
    """In order."""
    warnings: list[WarningRow]
    """What to know before relying on the numbers."""
    data_version: int
    """The version from which the outcomes were read."""
