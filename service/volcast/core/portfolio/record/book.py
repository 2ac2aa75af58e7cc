"""Day by day: what a book earned that traded to published weights at the close, and let them drift in between."""

from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.portfolio.drift import drift


@dataclass(frozen=True)
class Carry:
    """By day, since the close before: the log return on cash, and the fee on each unit that was sold short."""

    cash: FloatArray
    short_fee: FloatArray


@dataclass(frozen=True)
class Book:
    """By day, as fractions of value. `turnover` is that of the trade at the day's close: buys plus sells.

    Fees on short positions are paid at the next rebalance. `owed` is what has accrued by the close, and `owed_before`
    by the one before.
    """

    returns: FloatArray
    turnover: FloatArray
    owed: FloatArray
    owed_before: FloatArray

    def net_returns(self, cost: float) -> FloatArray:
        """With no fees, ``(1 + R)(1 - cost * turnover) - 1`` (Conrad, Kleen and Lönn, 2023, equation 9)."""
        charged, left = cost * self.turnover + self.owed - self.owed_before, 1 - self.owed_before
        return self.returns - (1 + self.returns) * np.divide(charged, left, np.zeros_like(left), where=left > 0)


def run_book(log_returns: FloatArray, starts: IntArray, targets: FloatArray, carry: Carry | None = None) -> Book:
    """From ``[day, asset]`` with no gaps. `targets` ``[period, asset]`` are bought at the close of the days `starts`.

    Weights may be negative, and what they leave of one is cash. As in a backtest, the first purchase is no turnover,
    and the fee is on the value that was sold short at the period's start.
    """
    returns, turnover, owed, owed_before = np.zeros((4, len(log_returns)))
    carry = carry or Carry(*np.zeros((2, len(log_returns))))
    stops = np.append(starts[1:], len(log_returns) - 1).tolist()
    for period, (start, stop) in enumerate(zip(starts.tolist(), stops, strict=True)):
        weights, span = targets[period], slice(start + 1, stop + 1)
        gains, interest = np.expm1(np.cumsum(log_returns[span], axis=0)), np.expm1(np.cumsum(carry.cash[span]))
        # A leveraged book can lose more than it has, and is then over.
        value = np.append(1.0, 1 + gains @ weights + interest * (1 - weights.sum()))
        value[np.maximum.accumulate(value <= 0)] = 0.0
        returns[span] = np.divide(value[1:], value[:-1], np.ones(stop - start), where=value[:-1] > 0) - 1
        fees = np.append(0.0, np.cumsum(carry.short_fee[span])) * np.maximum(-weights, 0.0).sum()
        share = np.minimum(np.divide(fees, value, np.zeros_like(value), where=value > 0), 1.0)
        owed[span], owed_before[span] = share[1:], share[:-1]
        if period + 1 < len(targets) and value[-1] > 0:
            turnover[stop] = np.abs(targets[period + 1] - drift(weights, 1 + gains[-1], 1 + interest[-1])).sum()
    return Book(returns, turnover, owed, owed_before)


def drawdowns(returns: FloatArray) -> FloatArray:
    """By day: the share lost since the highest value so far, the start included."""
    wealth = np.cumprod(1 + returns)
    return 1 - wealth / np.maximum(np.maximum.accumulate(wealth), 1.0)
