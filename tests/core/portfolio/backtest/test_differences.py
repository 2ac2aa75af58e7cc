import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from volcast.core.portfolio.backtest.differences import compare_returns


def pair(periods, seed):
    return (
        np.random.default_rng(seed)
        .multivariate_normal([0.011, 0.01], np.array([[15.4, 14], [14, 16]]) * 1e-4, periods)
        .T
    )


def test_the_return_test_equals_statsmodels():
    first, second = pair(204, 0)
    options = {"maxlags": 3, "use_correction": True}
    peer = sm.OLS(first - second, np.ones(204)).fit(cov_type="HAC", cov_kwds=options, use_t=True)
    assert compare_returns(first, second)["return_p_value"] == pytest.approx(peer.pvalues[0])


@pytest.mark.parametrize("seed", range(3))
def test_on_normal_returns_the_bootstrap_meets_the_classical_tests(seed):
    first, second = pair(3000, seed)
    found = compare_returns(first, second, draws=2000)
    a, b, correlation = first.mean() / first.std(), second.mean() / second.std(), np.corrcoef(first, second)[0, 1]
    memmel = (a - b) / np.sqrt((2 - 2 * correlation + (a**2 + b**2 - 2 * a * b * correlation**2) / 2) / 3000)
    assert found["sharpe_p_value"] == pytest.approx(2 * stats.norm.sf(abs(memmel)), abs=0.04)
    pitman_morgan = stats.pearsonr(first + second, first - second).pvalue
    assert found["variance_p_value"] == pytest.approx(pitman_morgan, abs=0.04)


def test_degenerate_pairs():
    first, second = pair(60, 0)
    assert list(compare_returns(first[:11], second[:11]).values()) == [None, None, None]
    assert list(compare_returns(first, first).values()) == [1, 1, 1]
    assert compare_returns(first, np.zeros(60))["sharpe_p_value"] is None
    assert compare_returns(2 * first, first)["sharpe_p_value"] == 1
    shifted = compare_returns(first + 0.01, first)
    assert (shifted["return_p_value"], shifted["variance_p_value"]) == (None, 1)
