import numpy as np
import pytest
from scipy import integrate

from tests.support.arch_peer import DISTRIBUTIONS as PEERS
from volcast.core.models.distributions import DISTRIBUTIONS
from volcast.core.models.distributions.base import NODES, Density, Distribution
from volcast.core.models.garch.exponential import Exponential
from volcast.core.models.garch.problem import Problem
from volcast.core.models.garch.specification import maximise

CASES = [
    ("normal", []),
    ("t", [4.5]),
    ("t", [60.0]),
    ("skew_t", [5.0, -0.4]),
    ("skew_t", [9.0, 0.25]),
    ("ged", [1.2]),
    ("ged", [3.0]),
]
each_case = pytest.mark.parametrize(("name", "natural"), CASES)
Z = np.linspace(-7, 7, 30)


def ours(name, natural):
    return DISTRIBUTIONS[name], DISTRIBUTIONS[name].natural(np.array([natural]))


def peer_log_density(name, natural, z):
    z = np.atleast_1d(z)
    return PEERS[name]().loglikelihood(np.array(natural), z, np.ones(len(z)), individual=True)


def expectation(name, natural, function, upper=np.inf):
    def integrand(z):
        return function(z) * np.exp(peer_log_density(name, natural, z)[0])

    return integrate.quad(integrand, -np.inf, 0)[0] + (integrate.quad(integrand, 0, upper)[0] if upper else 0)


@each_case
def test_the_density_and_its_scores_equal_archs(name, natural):
    distribution, shapes = ours(name, natural)
    loss, score, shape_scores = distribution.density(Z[None], shapes)
    np.testing.assert_allclose(-loss[0], peer_log_density(name, natural, Z), rtol=1e-10)
    slope = (peer_log_density(name, natural, Z - 1e-6) - peer_log_density(name, natural, Z + 1e-6)) / 2e-6
    np.testing.assert_allclose(score[0], slope, rtol=1e-6, atol=1e-7)
    for own, step in zip(shape_scores, 1e-6 * np.eye(len(natural)), strict=True):
        lower, upper = (peer_log_density(name, distribution.natural(shapes + s)[0], Z) for s in (-step, step))
        np.testing.assert_allclose(own[0], (lower - upper) / 2e-6, rtol=1e-5, atol=1e-6)


@each_case
def test_partial_moments_equal_integrals_of_archs_density(name, natural):
    distribution, shapes = ours(name, natural)
    share = expectation(name, natural, np.square, upper=0)
    assert distribution.negative_share(shapes)[0] == pytest.approx(share, rel=1e-7)
    size = distribution.probabilities(shapes)[0] @ np.abs(NODES) ** 1.3
    assert size == pytest.approx(expectation(name, natural, lambda z: abs(z) ** 1.3), rel=3e-4)


def test_the_information_of_a_t_is_that_of_lange_little_and_taylor():
    nu, (distribution, shapes) = 6.0, ours("t", [6.0])
    of_mean = (nu + 1) / (nu + 3) * nu / (nu - 2)
    np.testing.assert_allclose(
        np.diag(distribution.information(shapes)[0])[:2], [nu / (nu + 3) / 2, of_mean], rtol=1e-4
    )


def test_a_new_distribution_is_one_class():
    class Logistic(Distribution):
        def density(self, shocks, shapes):
            rate = np.pi / np.sqrt(3)
            loss = 2 * np.logaddexp(rate * shocks / 2, -rate * shocks / 2) - np.log(rate)
            return Density(loss, rate * np.tanh(rate * shocks / 2), np.empty((0, *shocks.shape)))

    state, returns = 0.0, []
    for z in np.random.default_rng(0).logistic(0, np.sqrt(3) / np.pi, 20_000):
        returns.append(z * np.exp(state / 2))
        state = 0.2 * (abs(z) - np.sqrt(2 / np.pi)) - 0.1 * z + 0.9 * state
    optimum = maximise(Problem([np.array(returns)], Exponential(), Logistic()))
    assert optimum.converged[0]
    np.testing.assert_allclose(optimum.parameters[0], [0, 0, 0.2, -0.1, 0.9], atol=0.025)
