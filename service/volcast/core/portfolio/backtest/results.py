"""What a portfolio backtest returns. A statistic that the data cannot give is None, never NaN."""

from dataclasses import dataclass
from typing import NotRequired

from volcast.core.base.answers import Answer
from volcast.core.base.arrays import FloatArray
from volcast.core.base.errors import Notice
from volcast.core.portfolio.backtest.differences import Differences
from volcast.core.portfolio.backtest.factor_regression import RegressionOnFactors
from volcast.core.portfolio.backtest.holdings import DeviationsFromPostHoc
from volcast.core.portfolio.backtest.ledger import Ledger
from volcast.core.portfolio.backtest.performance import Returns


class _Fee(Answer):
    fee: float | None
    """What an investor with quadratic utility would pay a year to hold the post-hoc portfolio instead."""


class Performance(Returns, _Fee, Differences):
    """Of one series of returns, before or after costs."""


class NetFigures(Performance):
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
    realized_volatility: NotRequired[float | None]
    """Annualised, from the daily returns within each month, before costs."""


class PortfolioFigures(NetFigures):
    predicted_volatility: NotRequired[float | None]
    """With a covariance: the root of the mean variance that was forecast for the portfolio, annualised."""
    volatility_bias: NotRequired[float | None]
    """With a covariance: the root of the mean of realized over predicted variance. Above 1, risk was understated."""
    holdings: float
    """The mean number of stocks held."""
    held_volatility: float | None
    """The root of the mean realized variance of the stocks held, annualised."""
    oracle_overlap: float | None
    """The share of the post-hoc portfolio's stocks that it holds."""
    self_overlap: float | None
    """The share of last month's stocks that it still holds."""
    weight_deviations: DeviationsFromPostHoc | None
    """How far its weights are from the post-hoc portfolio's."""
    quintiles: list[Returns]
    """Equal-weighted fifths of the stocks by forecast, calmest first. Empty with fewer than five stocks."""
    regressions: dict[str, RegressionOnFactors]
    """Those of `capm`, `four_factor` and `five_factor` whose factors were named."""
    net_regressions: dict[str, RegressionOnFactors]
    """The same after costs."""


@dataclass(frozen=True)
class PortfolioResult:
    """`sector_weights` and `characteristics` hold series ``[period]``, the second NaN when no holding has a value."""

    model: str
    ledger: Ledger
    figures: PortfolioFigures
    sector_weights: dict[int, FloatArray]
    characteristics: dict[str, FloatArray]
    warnings: list[Notice]
