import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.signal import lfilter

from volcast.core.statistics.pairwise import diebold_mariano, giacomini_white

LOSSES, BENCHMARK = np.random.default_rng(0).gamma(2, size=(2, 300)) + np.array([[0.0], [0.2]])
DIFFERENCE = LOSSES - BENCHMARK


def cosines(periods, terms):
    return np.sqrt(2 / periods) * np.cos(np.pi * np.outer(np.arange(1, terms + 1), np.arange(periods) + 0.5) / periods)


def test_diebold_mariano_with_lags_equals_statsmodels():
    peer = sm.OLS(DIFFERENCE, np.ones(300)).fit(cov_type="HAC", cov_kwds={"maxlags": 5})
    ours = diebold_mariano(LOSSES, BENCHMARK, lags=5)
    assert (ours.statistic, ours.p_value) == pytest.approx((peer.tvalues[0], peer.pvalues[0]))


@pytest.mark.parametrize(("horizon", "terms"), [(1, 17), (22, 6)])
def test_diebold_mariano_by_cosines_equals_the_definition(horizon, terms):
    statistic = np.sqrt(300) * DIFFERENCE.mean() / np.sqrt(np.mean((cosines(300, terms) @ DIFFERENCE) ** 2))
    ours = diebold_mariano(LOSSES, BENCHMARK, horizon)
    assert (ours.statistic, ours.p_value) == pytest.approx((statistic, 2 * stats.t.sf(abs(statistic), terms)))


def test_giacomini_white_is_n_times_the_uncentred_r_squared():
    moments = np.column_stack([DIFFERENCE[1:], DIFFERENCE[1:] * DIFFERENCE[:-1]])
    statistic = 299 - sm.OLS(np.ones(299), moments).fit().ssr
    ours = giacomini_white(LOSSES, BENCHMARK)
    assert (ours.statistic, ours.p_value) == pytest.approx((statistic, stats.chi2.sf(statistic, 2)))


def test_with_overlap_it_is_the_mean_over_the_samples_without_any():
    moments = np.column_stack([DIFFERENCE[5:], DIFFERENCE[5:] * DIFFERENCE[:-5]])
    statistic = np.mean([59 - sm.OLS(np.ones(59), moments[first::5]).fit().ssr for first in range(5)])
    assert giacomini_white(LOSSES, BENCHMARK, 5).statistic == pytest.approx(statistic)


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0.0, 0.1])
def test_giacomini_white_holds_its_size_under_overlap_and_persistent_volatility(spread):
    random, rejections = np.random.default_rng(0), 0
    for _ in range(1500):
        volatility = np.exp(lfilter([spread], [1, -0.98], random.standard_normal(1200)))
        difference = lfilter(np.ones(22), 1, volatility * random.standard_normal(1200))[200:]
        rejections += giacomini_white(100 + difference, np.full(1000, 100.0), 22).p_value < 0.05
    assert 0.005 < rejections / 1500 < 0.055


def test_only_giacomini_white_sees_models_that_take_turns():
    turns = BENCHMARK + np.tile(np.repeat([1.0, -1.0], 10), 15) + 0.3 * np.random.default_rng(1).standard_normal(300)
    assert giacomini_white(turns, BENCHMARK).p_value < 1e-6
    assert diebold_mariano(turns, BENCHMARK).p_value > 0.2


@pytest.mark.parametrize("test", [diebold_mariano, giacomini_white])
@pytest.mark.parametrize("horizon", [1, 5])
def test_units_ties_and_constant_gaps(test, horizon):
    expected = test(LOSSES, BENCHMARK, horizon).p_value
    assert test(LOSSES * 1e-200, BENCHMARK * 1e-200, horizon).p_value == pytest.approx(expected)
    assert test(LOSSES * (1 + 1e-15), LOSSES, horizon).p_value == 1
    assert test(LOSSES + 0.1, LOSSES, horizon) is None
