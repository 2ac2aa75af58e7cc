"""From shares held and cash to target weights, in whole lots and within the cash."""

import math
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.errors import InputError

_ROUNDING = 1e-9  # Of a lot. 0.3 / 0.1 is a hair under 3.
_SLACK = 1e-12  # Of the book's value, kept back so that sums taken in another order never show an overdraft.
_LEAST_LOAN = 1e-6  # Of the book's value. Less is an optimiser's tolerance.
_HALVINGS = 50
_ROUNDS = 6  # Each shrinks the error in the costs by the factor of their rate.


@dataclass(frozen=True)
class Account:
    """Arrays are by asset. Shares and weights are negative for a short position. A `frozen` asset is not traded."""

    held: FloatArray
    cash: float
    prices: FloatArray
    lots: FloatArray
    frozen: BoolArray

    @property
    def value(self) -> float:
        return self.cash + math.fsum(self.held * self.prices)


@dataclass(frozen=True)
class Terms:
    """An order costs `rate` times its value, plus `fee`. None is placed for less than `least_trade` in value."""

    rate: float = 0.0
    fee: float = 0.0
    least_trade: float = 0.0

    def costs(self, values: FloatArray) -> FloatArray:
        return self.rate * np.abs(values) + self.fee * (values != 0)


def cash_after(account: Account, trades: FloatArray, terms: Terms) -> float:
    values = trades * account.prices
    return account.cash - math.fsum(values) - math.fsum(terms.costs(values))


def size_orders(account: Account, weights: FloatArray, terms: Terms) -> FloatArray:
    """The shares to buy, or if negative to sell. The account's value must be positive.

    The targets are the weights times the book's value after costs. Each position is first taken to the whole number
    of lots, from what is held, that is next below its target. Then those that fall short by over half a lot get one
    more, nearest first, while the cash lasts. So each ends within a lot of its target.

    The cash never falls below zero, or below what the weights borrow. Where trades that are frozen or too small to
    place leave too little for that, all long targets are lowered in proportion.
    """
    value = account.value
    for _ in range(_ROUNDS):
        value = _value_after(account, _rounded_down(account, _targets(account, weights, value), terms), terms)
    targets, borrowed = _targets(account, weights, value), max(math.fsum(weights) - 1, 0.0)
    least_cash = -borrowed * value if borrowed > _LEAST_LOAN else 0.0
    trades = _topped_up(account, targets, _within_cash(account, targets, terms, least_cash), terms, least_cash)
    # The last lots changed the costs, and so the targets, by what may be several lots of a cheap stock.
    for _ in range(_ROUNDS):
        targets = _targets(account, weights, _value_after(account, trades, terms))
        astray = np.abs(account.held + trades - targets) > account.lots
        plain = _rounded_down(account, targets, terms)
        # If the cash for those has gone on rounding others up, that is undone.
        choices = (np.where(astray, plain, trades), plain)
        trades = next((one for one in choices if _affordable(account, one, terms, least_cash)), trades)
    return trades


def _value_after(account: Account, trades: FloatArray, terms: Terms) -> float:
    return max(account.value - math.fsum(terms.costs(trades * account.prices)), 0.0)


def _targets(account: Account, weights: FloatArray, value: float) -> FloatArray:
    return np.divide(weights * value, account.prices, account.held.copy(), where=~account.frozen)


def _rounded_down(account: Account, targets: FloatArray, terms: Terms) -> FloatArray:
    """A position that is closed goes whole, odd lot and all, and rounding never turns a long into a short."""
    trades = np.floor((targets - account.held) / account.lots + _ROUNDING) * account.lots
    closed = (targets == 0) | ((targets > 0) & (account.held + trades < 0))
    trades = np.where(closed, -account.held, trades)
    return np.where(account.frozen | (np.abs(trades * account.prices) < terms.least_trade), 0.0, trades)


def _affordable(account: Account, trades: FloatArray, terms: Terms, least_cash: float) -> bool:
    left = cash_after(account, trades, terms)
    return left == least_cash or left >= least_cash + _SLACK * account.value


def _within_cash(account: Account, targets: FloatArray, terms: Terms, least_cash: float) -> FloatArray:
    def scaled(share: float) -> FloatArray:
        return _rounded_down(account, np.where(targets > 0, share * targets, targets), terms)

    if _affordable(account, trades := scaled(1.0), terms, least_cash):
        return trades
    if not _affordable(account, scaled(0.0), terms, least_cash):
        if _affordable(account, nothing := np.zeros_like(trades), terms, least_cash):
            return nothing
        short = least_cash - cash_after(account, scaled(0.0), terms)
        detail = f"Even with every tradable long position sold, the cash falls short by {short:,.2f}."
        raise InputError("insufficient_cash", f"{detail} Add `cash`, lower `min_trade`, or `skip` fewer.")
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if _affordable(account, scaled(middle), terms, least_cash) else (low, middle)
    return scaled(low)


def _topped_up(
    account: Account, targets: FloatArray, trades: FloatArray, terms: Terms, least_cash: float
) -> FloatArray:
    held, prices = account.held, account.prices
    raised = (np.floor(trades / account.lots + _ROUNDING) + 1) * account.lots
    raised = np.where((targets < 0) & (held + raised > 0), -held, raised)
    short_by, over_by = targets - held - trades, held + raised - targets
    placeable = (raised == 0) | (np.abs(raised * prices) >= terms.least_trade)
    wanted = np.flatnonzero(~account.frozen & placeable & (over_by < short_by))
    extra = (raised - trades) * prices + terms.costs(raised * prices) - terms.costs(trades * prices)
    spare, trades = cash_after(account, trades, terms) - least_cash - _SLACK * account.value, trades.copy()
    for asset in wanted[np.argsort((over_by / account.lots)[wanted], kind="stable")].tolist():
        if extra[asset] <= spare:
            trades[asset], spare = raised[asset], spare - extra[asset]
    return trades
