import numpy as np
import pytest

from volcast.core.portfolio.record.book import drawdowns, run_book
from volcast.core.portfolio.record.standing import standing_of
from volcast.core.portfolio.record.traffic_light import apart, overlapping_light, traffic_light


def test_the_book_equals_an_account_kept_in_shares_and_cash():
    prices = 50 * np.exp(np.random.default_rng(0).normal(0, 0.03, (12, 3)).cumsum(axis=0))
    targets = {0: [0.5, 0.5, 0.0], 4: [0.9, -0.3, 0.2], 5: [0.0, 0.7, 0.6], 11: [1.0, 0.0, 0.0]}
    cash, shares, values, traded = 1.0, np.zeros(3), [], []
    for day, price in enumerate(prices):
        value, turnover = cash + shares @ price, 0.0
        if day in targets:
            turnover = np.abs(targets[day] - shares * price / value).sum() * (day > 0)
            value *= 1 - 0.002 * turnover
            shares = value * np.array(targets[day]) / price
            cash = value - shares @ price
        values.append(value)
        traded.append(turnover)
    returns = np.diff(np.log(prices), axis=0, prepend=np.log(prices[:1]))
    book = run_book(returns, np.array(list(targets)), np.array(list(targets.values())))
    np.testing.assert_allclose(np.cumprod(1 + book.net_returns(0.002)), values)
    np.testing.assert_allclose(book.turnover, traded)


def test_a_book_that_has_lost_everything_stays_at_nothing():
    returns = np.array([[0.0], [np.log(0.4)], [np.log(3.0)], [-np.inf]])
    assert run_book(returns, np.array([0]), np.array([[2.0]])).returns.tolist() == [0, -1, 0, 0]


def test_a_first_days_loss_is_a_drawdown():
    np.testing.assert_allclose(drawdowns(np.array([-0.1, 0.5, -0.2])), [0.1, 0, 0.2])


def test_the_zones_are_those_of_the_basel_committee():
    assert [traffic_light(count, 250, 0.01) for count in range(12)] == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert [traffic_light(count, 750, 0.005) for count in (6, 7, 12, 13)] == ["green", "yellow", "yellow", "red"]


@pytest.mark.parametrize(("breaches", "periods", "light"), [(0, 1, "green"), (1, 1, "yellow"), (3, 10, "red")])
def test_a_short_record_is_not_condemned_by_chance(breaches, periods, light):
    assert traffic_light(breaches, periods, 0.01) == light


@pytest.mark.parametrize(("breaches", "light"), [(0, "green"), (13, "yellow"), (23, "red")])
def test_a_crash_between_the_separate_horizons_shows(breaches, light):
    # 13 and 23 in 30 are 1 and 2 in 2, whose chances at 1% are 0.02 and 0.0001.
    breached = np.isin(np.arange(30), np.setdiff1d(np.arange(30), [0, 22])[:breaches])
    assert overlapping_light(breached, np.array([0, 22]), 0.01) == light


def test_spans_that_overlap_count_once():
    assert apart(np.array([0, 1, 2, 3, 7]), np.array([2, 3, 4, 5, 9])).tolist() == [0, 2, 4]


def test_an_equal_model_is_seldom_called_behind_and_a_worse_one_is():
    random, statuses = np.random.default_rng(1), {0.0: [], 0.3: []}
    for lag, found in statuses.items():
        for _ in range(400):
            overlapping = np.convolve(random.normal(0, 0.3, 273), np.ones(22) / 22, "valid")
            found.append(standing_of(1 + lag + overlapping, np.ones(252), 22).status)
    assert 0.02 < statuses[0.0].count("behind") / 400 < 0.09
    assert set(statuses[0.3]) == {"behind"}
    assert standing_of(np.full(60, 2.0), np.ones(60), 22).status == "too_early"
