import numpy as np
import pytest
from arch import arch_model
from scipy import optimize

from tests.support.covariance import correlations, covariance_of, dated
from volcast.core.covariance.dcc_likelihood import correlation_likelihood


def simulate_dcc(assets, days, a=0.04, b=0.93, seed=0):
    random, target = np.random.default_rng(seed), np.full((assets, assets), 0.4) + 0.6 * np.eye(assets)
    state, variance, returns = target, np.ones(assets), np.empty((days, assets))
    for day in range(days):
        shock = np.linalg.cholesky(correlations(state)) @ random.normal(size=assets)
        returns[day] = np.sqrt(variance) * shock
        variance = 0.03 + 0.08 * returns[day] ** 2 + 0.89 * variance
        state = (1 - a - b) * target + a * np.outer(shock, shock) + b * state
    return returns


def plain_dcc(shocks, a, b):
    """Engle (2002): the negative log-likelihood of the correlations, tomorrow's, and their target."""
    target = correlations(shocks.T @ shocks)
    state, value = target, 0.0
    for shock in shocks:
        matrix = correlations(state)
        value += (np.linalg.slogdet(matrix)[1] + shock @ np.linalg.solve(matrix, shock)) / 2
        state = (1 - a - b) * target + a * np.outer(shock, shock) + b * state
    return value, correlations(state), target


@pytest.mark.parametrize("groups", [[[0, 1, 2, 3]], [[0, 1], [1, 2], [2, 3]]])
def test_the_likelihood_and_its_gradient_equal_a_plain_recursion(groups):
    shocks, point = simulate_dcc(4, 150), np.array([0.03, 0.9])

    def plain(trial):
        return sum(plain_dcc(shocks[:, group], *trial)[0] for group in groups)

    targets = np.array([plain_dcc(shocks[:, group], *point)[2] for group in groups])
    value, gradient, _ = correlation_likelihood(shocks.T.copy(), np.array(groups), targets, point[None])
    assert value[0] == pytest.approx(plain(point), rel=1e-12)
    assert gradient[0] == pytest.approx([(plain(point + h) - plain(point - h)) / 2e-6 for h in 1e-6 * np.eye(2)], 1e-5)


@pytest.mark.slow
def test_the_fit_and_forecast_equal_arch_and_a_plain_search():
    returns = simulate_dcc(3, 1260)
    fits = [arch_model(own - own.mean(), mean="zero").fit(disp="off") for own in returns.T]
    shocks = np.column_stack([fit.std_resid for fit in fits])
    search = optimize.minimize(lambda x: plain_dcc(shocks, *x)[0], [0.03, 0.93], method="Nelder-Mead", tol=1e-3)
    _, tomorrow, target = plain_dcc(shocks, *search.x)
    variance = np.array([fit.forecast(horizon=22).variance.iloc[-1] for fit in fits])
    paths = [
        (target + search.x.sum() ** day * (tomorrow - target)) * np.sqrt(np.outer(own, own))
        for day, own in enumerate(variance.T)
    ]

    found = covariance_of(dated(returns / 100), "dcc", horizons=(1, 22))
    assert list(found.fit.parameters.values()) == pytest.approx(search.x, abs=0.003)
    assert 1e4 * found.matrix(0) == pytest.approx(paths[0], rel=0.03)
    assert 1e4 * found.matrix(1) == pytest.approx(np.mean(paths, axis=0), rel=0.03)


def test_pairs_recover_the_parameters_of_many_assets():
    found = covariance_of(dated(simulate_dcc(40, 1260) / 100), "dcc")
    assert found.fit.converged
    assert found.fit.parameters == pytest.approx({"a": 0.04, "b": 0.93}, abs=0.012)
