import numpy as np
import pytest

from volcast.core.base.errors import InputError
from volcast.core.portfolio.backtest.ledger import run_portfolio
from volcast.core.portfolio.backtest.market import Market
from volcast.core.portfolio.backtest.settlement import Delisting, holding_returns, settle
from volcast.core.portfolio.rule import Rule

NAN = np.nan
EVERYTHING = Rule(keep=1, weighting="equal")


def test_doubling_and_halving_inside_a_month_returns_zero():
    daily = np.log([[7, 2, 0.5, 9], [7, 1, 1, 9]])
    returns = holding_returns(daily, np.arange(4), np.array([0]), np.array([2]))
    assert run_portfolio(np.ones((1, 2)), Market(returns), EVERYTHING).returns == pytest.approx([0])


def test_drift_turnover_and_costs_on_paper():
    # Half and half drifts to 2/3 and 1/3, so 1/6 is sold and 1/6 bought. Then it drifts to 1/3 and 2/3.
    returns = np.array([[1.0, 0], [-0.5, 0], [0.1, 0.3]])
    ledger = run_portfolio(np.ones((3, 2)), Market(returns, costs=0.003), EVERYTHING)
    np.testing.assert_allclose(ledger.returns, [0.5, -0.25, 0.2])
    np.testing.assert_allclose(ledger.turnover, [1 / 3, 1 / 3, 0])
    np.testing.assert_allclose(ledger.wealth, np.cumprod([1.5 * 0.999, 0.75 * 0.999, 1.2]))
    by_stock = Market(returns, costs=np.array([[0.4, 0.4], [0.006, 0.012], [0, 0.006]]))
    np.testing.assert_allclose(run_portfolio(np.ones((3, 2)), by_stock, EVERYTHING).costs, [0.003, 0.001, 0])


def test_wealth_equals_counting_shares():
    random = np.random.default_rng(0)
    variance, returns = random.lognormal(size=(20, 9)), random.uniform(-0.3, 0.4, (20, 9))
    prices = np.vstack([np.ones(9), np.cumprod(1 + returns, axis=0)])
    ledger = run_portfolio(variance, Market(returns), Rule())
    wealth, shares = 1.0, None
    for period in range(20):
        sizes = variance[period] ** -0.5 * (variance[period] <= np.sort(variance[period])[6])
        wanted = wealth * sizes / sizes.sum() / prices[period]
        if shares is not None:
            assert ledger.turnover[period - 1] == pytest.approx(np.abs(wanted - shares) @ prices[period] / wealth)
        shares, wealth = wanted, wanted @ prices[period + 1]
        assert ledger.wealth[period] == pytest.approx(wealth)


def test_a_stock_is_bought_without_knowing_that_it_will_vanish():
    ledger = run_portfolio(np.array([[1, 1], [1, NAN]]), Market(np.array([[0.2, NAN], [0.1, NAN]])), EVERYTHING)
    np.testing.assert_allclose(ledger.weights, [[0.5, 0.5], [1, 0]])
    np.testing.assert_allclose(ledger.returns, [0.1, 0.1])
    assert ledger.turnover[0] == pytest.approx(2 * 0.5 / 1.1)


def test_delisting_is_charged_once_and_a_gap_or_late_data_never():
    daily = np.zeros((5, 21))
    daily[:, 2] = np.log(1.1)
    daily[0, 4:] = daily[1, 6:] = daily[2, 6:11] = daily[3, 19:] = daily[4] = NAN
    days, borders = np.arange(21), np.array([0, 5, 10, 20])
    trading = np.array([[0, 1, 1, 1, 0], [0, 0, 1, 1, 0], [0, 0, 1, 1, 0]], dtype=bool)
    settled = settle(daily, days, borders[1:], trading, [])
    returns = holding_returns(settled.log_returns, days, borders[:-1], borders[1:], settled.stopped, -0.3)
    expected = [[-0.23, 0.1, 0.1, 0.1, NAN], [NAN, -0.3, NAN, 0, NAN], [NAN, NAN, 0, 0, NAN]]
    np.testing.assert_allclose(returns, expected, atol=1e-15)


def test_with_no_forecasts_nothing_is_traded():
    ledger = run_portfolio(np.array([[1, 1], [NAN, NAN]]), Market(np.array([[1.0, 0], [0.3, 0]])), EVERYTHING)
    assert (ledger.turnover[0], ledger.returns[1]) == pytest.approx((0, 0.2))


def test_a_stock_that_lacks_what_the_rule_needs_is_no_candidate():
    market = Market(np.zeros((1, 4)), market_caps=np.array([[NAN, 1, 1, 3]]), sectors=np.array([0, -1, 1, 2]))
    rule = Rule(keep=1, weighting="market_cap", max_sector_weight=0.7)
    np.testing.assert_allclose(run_portfolio(np.ones((1, 4)), market, rule).weights, [[0, 0, 0.3, 0.7]])


def test_an_infeasible_cap_names_the_date():
    market = Market(np.zeros((2, 2)), origins=np.array([30, 58]))
    with pytest.raises(InputError, match=r"1970-02-28.*smallest feasible cap is 1;"):
        run_portfolio(np.array([[1, 1], [1, NAN]]), market, Rule(keep=1, max_weight=0.5))


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"returns": np.array([[-1.5]])}, "invalid_return"),
        ({"returns": np.zeros(3)}, "unequal_lengths"),
        ({"bill_rate": np.zeros(2)}, "unequal_lengths"),
        ({"costs": -0.001}, "invalid_cost"),
        ({"costs": np.array([[NAN]])}, "invalid_cost"),
        ({"factors": {"mkt_rf": np.array([np.inf])}}, "invalid_value"),
    ],
)
def test_a_market_refuses_what_cannot_be(fields, code):
    with pytest.raises(InputError) as refusal:
        Market(**{"returns": np.zeros((1, 1)), **fields})
    assert refusal.value.code == code


def test_a_stock_halted_over_a_rebalance_is_sold_where_it_reopens():
    # The first is halted for two period ends and reopens at half; the second misses too few days to be stale.
    daily, borders = np.zeros((3, 41)), np.array([0, 10, 20, 30, 40])
    daily[0, 4:25] = daily[1, 6:12] = daily[2, 4:] = NAN
    daily[0, 25] = daily[1, 12] = np.log(0.5)
    trading = np.array([[0, 1, 0], [0, 1, 0], [1, 1, 0], [1, 1, 0]], dtype=bool)
    settled = settle(daily, np.arange(41), borders[1:], trading, [])
    expected = [[-0.5, 0, 0], [NAN, -0.5, NAN], [0, 0, NAN], [0, 0, NAN]]
    np.testing.assert_allclose(holding_returns(settled.log_returns, np.arange(41), borders[:-1], borders[1:]), expected)
    assert np.argwhere(settled.halted).tolist() == [[0, 0]]


def test_the_move_after_a_relisting_is_not_the_old_holders():
    daily, borders = np.zeros((1, 31)), np.array([0, 10, 20, 30])
    daily[0, 4:25], daily[0, 25] = NAN, np.log(50)
    settled = settle(daily, np.arange(31), borders[1:], np.array([[False], [False], [True]]), [Delisting(0, 5, -0.9)])
    assert holding_returns(settled.log_returns, np.arange(31), borders[:-1], borders[1:])[0] == pytest.approx(-0.9)
    assert not settled.halted.any()
