import numpy as np
import pytest
from scipy.optimize import brentq

from volcast.core.portfolio.backtest.performance import performance_of, utility_fee


def test_performance_on_paper():
    # Wealth is 0.8, 0.8, 0.96: the fall counts from the first unit invested.
    found = performance_of(np.array([-0.2, 0, 0.2]), np.full(3, 0.01), 12)
    assert tuple(found.values()) == pytest.approx((0, -0.12, 0.96**4 - 1, 0.2 * 12**0.5, -0.05 * 12**0.5, 0.2))


def test_what_one_period_or_a_constant_cannot_give():
    assert performance_of(np.array([-1.0]), np.zeros(1), 12)["volatility"] is None
    assert performance_of(np.full(30, 0.01), np.zeros(30), 12)["sharpe"] is None


@pytest.mark.parametrize("aversion", [0, 1, 4, 10])
def test_the_fee_equates_utilities(aversion):
    held, alternative = np.random.default_rng(0).normal([[0.008], [0.01]], [[0.05], [0.04]], (2, 200))

    def utility(returns):
        return np.sum(1 + returns - aversion / (2 * (1 + aversion)) * (1 + returns) ** 2)

    expected = brentq(lambda fee: utility(alternative - fee) - utility(held), -0.03, 0.03)
    assert utility_fee(held, alternative, aversion) == pytest.approx(expected)
    assert utility_fee(held, held + 0.002, aversion) == pytest.approx(0.002)


def test_no_fee_past_the_peak_of_utility():
    assert utility_fee(np.zeros(3), np.full(3, 0.3), 4) is None
