"""Period by period: what a rule would have held, earned and traded (Conrad, Kleen and Lönn, 2023, section 7.2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.errors import InputError
from volcast.core.portfolio.backtest.decisions import Decision
from volcast.core.portfolio.backtest.market import Market
from volcast.core.portfolio.proportional import portfolio_weights
from volcast.core.portfolio.rule import Rule


@dataclass(frozen=True)
class Ledger:
    """`weights` and `candidates` are ``[period, asset]`` at the origin, and the rest ``[period]``.

    `periods` are the rows of the market that it covers. `turnover` and `costs` are those of the trade at a period's
    end, as fractions of wealth. The first purchase is not charged, and nothing is sold after the last period.
    `costs` also hold the period's fee on short positions. `predicted` is the annualised forecast of the volatility at
    the origin, and `realized` what its days showed; each is NaN where there is none. `late_trades`
    ``[period, asset]`` is what `returns` gained because a stock had no price at the origin, and was traded at its next.
    """

    periods: slice
    candidates: BoolArray
    weights: FloatArray
    returns: FloatArray
    turnover: FloatArray
    costs: FloatArray
    cash: FloatArray
    predicted: FloatArray
    realized: FloatArray
    decisions: Sequence[Decision] = ()
    late_trades: FloatArray | None = None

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
    if rule.needs_market_caps and market.market_caps is not None and (market.market_caps > 0).any():
        candidates &= market.market_caps > 0
    if rule.needs_sectors and market.sectors is not None and (market.sectors >= 0).any():
        candidates &= market.sectors >= 0
    return candidates


def run_portfolio(
    variance: FloatArray,
    market: Market,
    rule: Rule,
    periods: slice = slice(None),
    decisions: Sequence[Decision] | None = None,
) -> Ledger:
    """Rebalance at each origin by the forecasts ``[period, asset]``, and let the weights drift until the next.

    Turnover is ``Σ_i |w_{i,m+1} - w_{i,m} (1 + R_{i,m}) / (1 + w_m'R_m)|`` (equation 6), where ``w_m'R_m`` includes
    the bill rate on any cash. A stock is bought whether or not it turns out to have a return; without one it earns
    zero. With no candidates at an origin, nothing is traded. A rule that needs a solver comes with its `decisions`.
    A stock with no price at the origin is traded at its next, so the move to that falls on the shares held before.
    """
    candidates = candidates_of(variance, market, rule)
    if decisions is None:
        weights = _proportional(market.comparable(variance), candidates, market, rule, periods)
        cash, predicted = np.zeros(len(weights)), np.full(len(weights), np.nan)
    else:
        weights, cash, predicted = _decided(decisions, market, periods)
    asset_returns, trades, returns = np.nan_to_num(market.returns[periods]), np.zeros_like(weights), np.zeros(len(cash))
    bill_rate = np.zeros(len(cash)) if market.bill_rate is None else np.nan_to_num(market.bill_rate[periods])
    drifted, drifted_cash = np.zeros(variance.shape[1]), 0.0
    reopenings = None if market.reopenings is None or not market.reopenings.any() else market.reopenings[periods]
    late_trades = None if reopenings is None else np.zeros_like(weights)
    for step in range(len(weights)):
        if not weights[step].any():
            weights[step], cash[step] = drifted, drifted_cash
        trades[step] = np.abs(weights[step] - drifted)
        earned = weights[step] @ asset_returns[step] + cash[step] * bill_rate[step]
        grown, grown_cash = weights[step] * (1 + asset_returns[step]), cash[step] * (1 + bill_rate[step])
        if reopenings is not None and late_trades is not None:
            kept, moves = np.clip(weights[step], np.minimum(drifted, 0.0), np.maximum(drifted, 0.0)), reopenings[step]
            since = np.divide(1 + asset_returns[step], 1 + moves, out=np.ones_like(moves), where=moves > -1)
            missed = (weights[step] - kept) * (1 + asset_returns[step] - since)
            late_trades[step] = (drifted - kept) * moves - missed
            earned, grown = earned + late_trades[step].sum(), grown - missed
        returns[step] = max(earned, -1.0)
        wealth = grown.sum() + grown_cash
        drifted, drifted_cash = (grown / wealth, grown_cash / wealth) if wealth > 0 else (0 * grown, 0.0)
    charges = trades * np.broadcast_to(market.costs, variance.shape)[periods]
    turnover, costs = np.append(trades[1:].sum(axis=1), 0.0), np.append(charges[1:].sum(axis=1), 0.0)
    fees = market.short_fee * np.maximum(-weights, 0.0).sum(axis=1)
    costs = np.minimum(costs + np.divide(fees, 1 + returns, out=0 * fees, where=returns > -1), 1.0)
    realized = market.paths.volatility(weights, periods) if market.paths else np.full(len(weights), np.nan)
    figures = returns, turnover, costs, cash, predicted, realized
    return Ledger(periods, candidates[periods], weights, *figures, decisions or (), late_trades)


def _proportional(
    variance: FloatArray, candidates: BoolArray, market: Market, rule: Rule, periods: slice
) -> FloatArray:
    assert not rule.needs_solver, "the rule's weights come as decisions"
    rows, sectors = range(len(variance))[periods], market.sector_table()
    weights = np.zeros((len(rows), variance.shape[1]))
    for step, period in enumerate(rows):
        if len(chosen := np.flatnonzero(candidates[period])):
            try:
                weights[step, chosen] = portfolio_weights(
                    rule,
                    variance[period, chosen],
                    None if market.market_caps is None else market.market_caps[period, chosen],
                    None if sectors is None else sectors[period, chosen],
                )
            except InputError as error:
                raise InputError(error.code, f"In {market.name_of(period)}: {error.detail}", **error.context) from error
    return weights


def _decided(
    decisions: Sequence[Decision], market: Market, periods: slice
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The weights, the cash and the predicted volatility."""
    assert market.origins is not None, "decisions are dated"
    steps = {origin: step for step, origin in enumerate(market.origins[periods].tolist())}
    position = {name: asset for asset, name in enumerate(market.ids)}
    weights, cash, predicted = np.zeros((len(steps), len(position))), np.zeros(len(steps)), np.full(len(steps), np.nan)
    for decision in decisions:
        if (step := steps.get(decision.origin)) is not None:
            weights[step, [position[name] for name in decision.weights]] = list(decision.weights.values())
            cash[step], predicted[step] = decision.cash, decision.volatility or np.nan
    return weights, cash, predicted
