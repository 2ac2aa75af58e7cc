"""Day by day: what a book earned that traded to published weights at the close, and let them drift in between."""

from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Book:
    """By day, as fractions of value. `turnover` is that of the trade at the day's close: buys plus sells."""

    returns: FloatArray
    turnover: FloatArray

    def net_returns(self, cost: float) -> FloatArray:
        """``(1 + R)(1 - cost * turnover) - 1`` (Conrad, Kleen and Lönn, 2023, equation 9)."""
        return self.returns - cost * self.turnover * (1 + self.returns)


def run_book(log_returns: FloatArray, starts: IntArray, targets: FloatArray) -> Book:
    """From ``[day, asset]`` with no gaps. `targets` ``[period, asset]`` are bought at the close of the days `starts`.

    Weights may be negative, and what they leave of one is cash, which earns nothing. As in a backtest, the first
    purchase is no turnover.
    """
    returns, turnover = np.zeros((2, len(log_returns)))
    stops = np.append(starts[1:], len(log_returns) - 1).tolist()
    for period, (start, stop) in enumerate(zip(starts.tolist(), stops, strict=True)):
        weights, summed = targets[period], np.cumsum(log_returns[start + 1 : stop + 1], axis=0)
        # A leveraged book can lose more than it has, and is then over.
        value = np.append(1.0, 1 + np.expm1(summed) @ weights)
        value[np.maximum.accumulate(value <= 0)] = 0.0
        returns[start + 1 : stop + 1] = (
            np.divide(value[1:], value[:-1], np.ones(stop - start), where=value[:-1] > 0) - 1
        )
        if period + 1 < len(targets) and value[-1] > 0:
            turnover[stop] = np.abs(targets[period + 1] - _drifted(weights, summed[-1])).sum()
    return Book(returns, turnover)


def _drifted(weights: FloatArray, log_returns: FloatArray) -> FloatArray:
    """``w_i (1 + R_i) / (1 + w'R)``: what the weights have become after each asset's log return."""
    returns = np.expm1(log_returns)
    return weights * (1 + returns) / (1 + weights @ returns)


def drawdowns(returns: FloatArray) -> FloatArray:
    """By day: the share lost since the highest value so far, the start included."""
    wealth = np.cumprod(1 + returns)
    return 1 - wealth / np.maximum(np.maximum.accumulate(wealth), 1.0)
