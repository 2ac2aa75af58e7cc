"""What an investor could have held with no forecast at all: equal weights, and the market."""

from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.portfolio.backtest.ledger import Ledger, run_portfolio
from volcast.core.portfolio.backtest.market import Market
from volcast.core.portfolio.rule import Rule

EQUAL_WEIGHTED, MARKET = "equal_weighted", "market"


@dataclass(frozen=True)
class Reference:
    basis: str
    ledger: Ledger


def references(market: Market, stocks: BoolArray, periods: slice, index: Market | None) -> dict[str, Reference]:
    """`stocks` ``[period, asset]`` are those that some model forecasts, and `index` is a market of one asset.

    The market is the first to be known in every period of the index, the stocks by their value, and the market factor.
    """
    alike = np.where(stocks, 1.0, np.nan)
    equal = run_portfolio(alike, market, Rule(keep=1, weighting="equal"), periods)
    found = {EQUAL_WEIGHTED: Reference("Every stock that has a forecast, rebalanced to equal weights.", equal)}

    def held_whole(returns: FloatArray, realized: FloatArray | None) -> Ledger:
        nothing, unknown = np.zeros(len(returns)), np.full(len(returns), np.nan)
        figures = returns, nothing, nothing, nothing, unknown, unknown if realized is None else realized
        return Ledger(periods, equal.candidates, np.zeros_like(equal.weights), *figures)

    factor = market.factors.get("mkt_rf")
    if index is not None and not np.isnan(returns := index.returns[periods, 0]).any():
        realized = index.paths.volatility(np.ones((len(returns), 1)), periods) if index.paths else None
        found[MARKET] = Reference(f"{index.ids[0]}, bought and held.", held_whole(returns, realized))
    elif market.market_caps is not None and _mostly((market.market_caps > 0)[periods], equal.candidates):
        by_value = run_portfolio(alike, market, Rule(keep=1, weighting="market_cap"), periods)
        found[MARKET] = Reference("Every stock that has a forecast and a market value, by that value.", by_value)
    elif factor is not None and market.bill_rate is not None and not np.isnan(factor[periods]).any():
        returns = (factor + market.bill_rate)[periods]
        found[MARKET] = Reference("The factor `mkt_rf` plus the bill rate.", held_whole(returns, None))
    return found


def _mostly(known: BoolArray, stocks: BoolArray) -> bool:
    return bool(((known & stocks).sum(axis=1) >= 0.8 * stocks.sum(axis=1)).all())
