import numpy as np
import pytest
import statsmodels.api as sm

from tests.support.data import traded_bars
from volcast.core.base.errors import InputError
from volcast.core.portfolio.backtest.costs import hasbrouck_costs, idiosyncratic_volatility, matched
from volcast.core.portfolio.backtest.gibbs import effective_costs
from volcast.core.portfolio.backtest.range_spread import range_costs

NAN = np.nan


def simulate(costs, days, noise=0.01, seed=0):
    """Daily returns with bid-ask bounce, and the market's. `costs` is ``[asset]`` or ``[asset, day + 1]``."""
    random = np.random.default_rng(seed)
    costs = np.array(costs).reshape(len(costs), -1)
    market = random.normal(0, 0.01, days)
    bounce = np.diff(costs * random.choice([-1, 1], (len(costs), days + 1)))
    return bounce + 1.3 * market + noise * random.standard_normal(bounce.shape), market


def test_recovers_known_spreads_despite_gaps():
    truth = np.repeat([0.005, 0.01, 0.03], 20)
    returns, market = simulate(truth, 252, noise=0.006)
    returns[::2, 100:130] = market[7] = NAN
    found = effective_costs(returns, market)
    np.testing.assert_allclose(found.reshape(3, 20).mean(axis=1), [0.005, 0.01, 0.03], rtol=0.07)
    np.testing.assert_allclose(found[20:], truth[20:], rtol=0.2)


def test_the_mean_of_the_draws_is_that_of_the_exact_posterior():
    # A weak signal, where the prior and the cut at zero matter. The likelihood sums out q as a hidden Markov chain.
    (returns,), market = simulate([0.003], 80, seed=2)
    grid = (np.arange(40) + 0.5) * 0.0003, np.linspace(0.6, 2, 25), np.geomspace(0.004, 0.018, 40)
    cost, beta, deviation = np.meshgrid(*grid, indexing="ij")
    sold, bought = np.ones_like(cost), np.ones_like(cost)
    for own, common in zip(returns, market, strict=True):
        down, flat, up = (
            np.exp(-0.5 * ((own - beta * common - change * cost) / deviation) ** 2) * 0.01 / deviation
            for change in (-2, 0, 2)
        )
        sold, bought = sold * flat + bought * down, sold * up + bought * flat
    posterior = (sold + bought) * np.exp(-(cost**2) / 2 - (beta - 1) ** 2 / 4)
    exact = (posterior * cost).sum() / posterior.sum()
    assert effective_costs(returns[None], market, sweeps=15_000)[0] == pytest.approx(exact, rel=0.04)


def test_short_constant_and_exactly_fitted_stocks():
    returns, market = simulate([0.01] * 20, 100)
    returns[1, 50:], returns[2], returns[3] = NAN, 0, market
    together = effective_costs(returns, market, sweeps=200)
    np.testing.assert_array_equal(effective_costs(returns, market, sweeps=200), together)
    assert np.isnan(together[1:3]).all()
    assert 0 <= together[3] < 1e-5


def test_matching_on_paper():
    # The fifth stock ranks nearest the second on both traits together; the sixth has only a size; the last has nothing.
    costs = np.array([1, 2, 3, 4, NAN, NAN, NAN])
    traits = np.array([[10, 20, 40, 50, 30, NAN, NAN], [6, 2, 5, 3, 1, 7, NAN]])
    np.testing.assert_array_equal(matched(costs, traits), [1, 2, 3, 4, 2, 1, 2.5])


def test_idiosyncratic_volatility_equals_rolling_regressions():
    returns, market = simulate([0.0, 0.0], 200)
    returns[0, 120], returns[1, :150] = NAN, NAN
    june_so_far = range(151, 156)
    fits = [
        sm.OLS(returns[0, day - 89 : day + 1], sm.add_constant(market[day - 89 : day + 1]), missing="drop").fit()
        for day in june_so_far
    ]
    found = idiosyncratic_volatility(returns, market, np.arange(200), 155)
    np.testing.assert_allclose(found, [np.mean([np.sqrt(fit.scale) for fit in fits]), NAN])


def test_costs_are_annual_and_every_gap_is_filled():
    days = np.arange(750)  # 1970, 1971 and twenty days of 1972.
    truth = np.array([[0.01], [0.03], [0.05]]) * np.where(np.arange(751) <= 365, 1, 2)
    returns, market = simulate(truth, 750)
    returns[2, :340] = NAN
    found = hasbrouck_costs(returns, market, days, np.array([364, 400, 745]))
    np.testing.assert_allclose(found.costs, [[0.01, 0.03, 0.03], [0.02, 0.06, 0.1], [0.02, 0.06, 0.1]], rtol=0.15)
    assert found.costs[0, 2] == found.costs[0, 1]
    assert np.argwhere(~found.estimated).tolist() == [[0, 2]]
    with pytest.raises(InputError, match="60 daily returns"):
        hasbrouck_costs(returns[:, :50], market[:50], days[:50], np.array([40]))


def from_bars(cost, noise, assets=60):
    high, low, close = traded_bars(assets, 253, cost, noise)
    return np.diff(close), (close - (high + low) / 2)[:, 1:]


def test_the_range_recovers_a_spread_despite_a_bad_bar():
    returns, close_in_range = from_bars(0.005, 0.01, assets=20)
    close_in_range[:, 100] += 1.5
    assert range_costs(returns, close_in_range).mean() == pytest.approx(0.005, rel=0.08)


def test_the_floor_is_what_stocks_without_a_spread_are_charged_and_the_ranges_is_lower():
    days = np.busday_offset("2020-01-01", np.arange(252)).astype(np.int64)
    market, charged = np.random.default_rng(1).normal(0, 0.01, 252), {}
    for method in ("hasbrouck", "range"):

        def mean_cost(cost, shuffled, method=method):
            returns, bars = from_bars(cost, 0.015)
            bars = bars if method == "range" else None
            return hasbrouck_costs(returns, market, days, days[-1:], None, 0, None, bars, shuffled).costs.mean()

        charged[method] = mean_cost(0.0, shuffled=False)
        assert mean_cost(0.001, shuffled=True) == pytest.approx(charged[method], rel=0.4)
    assert charged["range"] < 0.6 * charged["hasbrouck"]
