"""Orders are checked by applying them, in exact fractions."""

from fractions import Fraction

import numpy as np
import pytest

from volcast.core.base.errors import InputError
from volcast.core.portfolio.orders import Account, Terms, size_orders


def account(held, cash, prices, lots=1.0, frozen=False):
    held = np.array(held, dtype=float)
    return Account(held, cash, np.array(prices, dtype=float), np.full(len(held), lots), np.full(len(held), frozen))


def applied(book, trades, terms):
    """The cash and the value afterwards."""
    values = [Fraction(trade) * Fraction(price) for trade, price in zip(trades, book.prices, strict=True)]
    costs = sum(Fraction(terms.rate) * abs(value) + Fraction(terms.fee) for value in values if value)
    return float(Fraction(book.cash) - sum(values) - costs), book.value - float(costs)


def random_book(seed):
    random = np.random.default_rng(seed)
    assets = int(random.choice([1, 2, 5, 30, 200]))
    prices, lots = np.exp(random.normal(4, 1.5, assets)).round(2) + 0.01, random.choice([1.0, 10, 100], assets)
    weights = random.dirichlet(np.ones(assets)) * (random.random(assets) < 0.8)
    weights /= weights.sum() or 1
    if seed % 3 == 1:  # Long and short, with cash or a loan.
        weights = 1.6 * weights - 0.6 * random.dirichlet(np.ones(assets))
        weights *= random.choice([0.5, 1, 1.5])
    size = 10 ** random.uniform(4, 9)
    held = np.floor(random.dirichlet(np.ones(assets)) * size / prices) * (seed % 2)
    held *= np.where(random.random(assets) < 0.1, -1, 1)
    cash = size - float(held @ prices)
    return Account(held, cash, prices, lots, np.zeros(assets, dtype=bool)), weights, random


def test_by_hand():
    # 10,000 at 50% each is 151.5 and 70.4 shares. Rounded down that leaves 47, enough for the first's 152nd.
    assert size_orders(account([0, 0], 10_000, [33, 71]), np.array([0.5, 0.5]), Terms()).tolist() == [152, 70]
    assert size_orders(account([0, 0], 10_000, [50, 25]), np.array([0.5, 0.5]), Terms()).tolist() == [100, 200]
    # At 10 basis points the same 100 and 200 would cost 10 too much.
    assert size_orders(account([0, 0], 10_000, [50, 25]), np.array([0.5, 0.5]), Terms(0.001)).tolist() == [100, 199]
    # The odd lot goes with a position that is closed, and stays in one that is not.
    trades = size_orders(account([130.5, 230], 0, [10, 10], lots=100), np.array([0.0, 1.0]), Terms())
    assert trades.tolist() == [-130.5, 100]


def test_any_book_ends_within_a_lot_and_within_its_cash():
    for seed in range(600):
        book, weights, random = random_book(seed)
        terms = Terms(rate=random.choice([0, 0.0005, 0.005]), fee=random.choice([0, 1.0]))
        trades = size_orders(book, weights, terms)
        (cash, value), after = applied(book, trades, terms), book.held + trades
        assert cash >= min(1 - weights.sum() + 1e-9, 0) * book.value, seed
        assert (np.abs(after - weights * value / book.prices) <= book.lots).all(), seed
        assert ((trades % book.lots == 0) | (after == 0)).all(), seed
        assert (after * weights >= 0).all(), seed
        assert not after[weights == 0].any(), seed


def test_a_least_trade_and_frozen_positions_never_cause_an_overdraft():
    for seed in range(1, 400, 2):
        book, weights, random = random_book(seed)
        frozen, terms = random.random(len(weights)) < 0.1, Terms(0.001, 2.0, book.value * random.choice([1e-4, 0.01]))
        book = Account(book.held, book.cash, book.prices, book.lots, frozen)
        trades = size_orders(book, weights, terms)
        assert applied(book, trades, terms)[0] >= min(1 - weights.sum() + 1e-9, 0) * book.value, seed
        assert not trades[frozen].any()
        assert (np.abs(trades * book.prices)[trades != 0] >= terms.least_trade).all(), seed


def test_a_book_that_is_on_target_is_left_alone():
    book, weights = account([0, 0, 0], 1e6, [33.33, 71.17, 410.2]), np.array([0.2, 0.3, 0.5])
    trades = size_orders(book, weights, Terms())
    again = account(trades, applied(book, trades, Terms())[0], book.prices)
    assert not size_orders(again, weights, Terms()).any()


def test_an_overdraft_that_nothing_can_cover_is_refused():
    with pytest.raises(InputError, match=r"falls short by 100\.00"):
        size_orders(account([10], -100, [50], frozen=True), np.array([1.0]), Terms())


def test_a_dear_lot_does_not_take_the_cash_that_a_cheap_stock_needs():
    # Selling one lot fewer of the dear stock saves costs, which raises the cheap one's target by many shares.
    prices, weights = np.array([1000.0, 0.01]), np.array([0.5, 0.5])
    for cash in np.arange(0.0, 2100.0, 7.0):
        account = Account(np.array([100.0, 0.0]), cash, prices, np.ones(2), np.zeros(2, dtype=bool))
        trades = size_orders(account, weights, Terms(rate=0.01))
        left = cash - trades @ prices - 0.01 * np.abs(trades) @ prices
        shares = account.held + trades
        assert left >= 0
        assert np.abs(shares - weights * (left + shares @ prices) / prices).max() <= 1
