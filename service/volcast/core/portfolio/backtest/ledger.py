"""Period by period: what a rule would have held, earned and traded (Conrad, Kleen and Lönn, 2023, section 7.2)."""

from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.errors import InputError
from volcast.core.portfolio.backtest.market import Market
from volcast.core.portfolio.rule import Rule, portfolio_weights


@dataclass(frozen=True)
class Ledger:
    """`weights` and `candidates` are ``[period, asset]`` at the origin, and the rest ``[period]``.

    `periods` are the rows of the market that it covers. `turnover` and `costs` are those of the trade at a period's
    end, as fractions of wealth. The first purchase is not charged, and nothing is sold after the last period.
    """

    periods: slice
    candidates: BoolArray
    weights: FloatArray
    returns: FloatArray
    turnover: FloatArray
    costs: FloatArray

    @property
    def net_returns(self) -> FloatArray:
        """``(1 + w'R)(1 - TC) - 1`` (equation 9)."""
        return self.returns - self.costs * (1 + self.returns)

    @property
    def wealth(self) -> FloatArray:
        """What one unit has become at each period's end, after costs."""
        return np.cumprod(1 + self.net_returns, dtype=np.float64)


def candidates_of(variance: FloatArray, market: Market, rule: Rule) -> BoolArray:
    """The stocks ``[period, asset]`` with a positive variance and whatever else the rule needs, by the origin alone.

    With no market caps or sectors at all, none is ruled out here, and the rule says what it lacks.
    """
    candidates = np.isfinite(variance) & (variance > 0)
    if market.trading is not None:
        candidates &= market.trading
    if rule.weighting == "market_cap" and market.market_caps is not None and (market.market_caps > 0).any():
        candidates &= market.market_caps > 0
    if rule.max_sector_weight is not None and market.sectors is not None and (market.sectors >= 0).any():
        candidates &= market.sectors >= 0
    return candidates


def run_portfolio(variance: FloatArray, market: Market, rule: Rule, periods: slice = slice(None)) -> Ledger:
    """Rebalance at each origin by the forecasts ``[period, asset]``, and let the weights drift until the next.

    Turnover is ``Σ_i |w_{i,m+1} - w_{i,m} (1 + R_{i,m}) / (1 + w_m'R_m)|`` (equation 6). A stock is bought whether or
    not it turns out to have a return; without one it earns zero. With no candidates at an origin, nothing is traded.
    """
    candidates, sectors = candidates_of(variance, market, rule), market.sector_table()
    variance, rows = market.comparable(variance), range(len(variance))[periods]
    weights = np.zeros((len(rows), variance.shape[1]))
    trades = np.zeros_like(weights)
    asset_returns = np.nan_to_num(market.returns[periods])
    returns = np.zeros(len(rows))
    drifted = np.zeros(variance.shape[1])
    for step, period in enumerate(rows):
        chosen = np.flatnonzero(candidates[period])
        if len(chosen) == 0:
            weights[step] = drifted
        else:
            try:
                weights[step, chosen] = portfolio_weights(
                    rule,
                    variance[period, chosen],
                    None if market.market_caps is None else market.market_caps[period, chosen],
                    None if sectors is None else sectors[period, chosen],
                )
            except InputError as error:
                raise InputError(error.code, f"In {market.name_of(period)}: {error.detail}", **error.context) from error
        trades[step] = np.abs(weights[step] - drifted)
        returns[step] = max(weights[step] @ asset_returns[step], -1.0)
        grown = weights[step] * (1 + asset_returns[step])
        drifted = grown / (grown.sum() or 1.0)
    charges = trades * np.broadcast_to(market.costs, variance.shape)[periods]
    turnover, costs = np.append(trades[1:].sum(axis=1), 0.0), np.append(charges[1:].sum(axis=1), 0.0)
    return Ledger(periods, candidates[periods], weights, returns, turnover, costs)
