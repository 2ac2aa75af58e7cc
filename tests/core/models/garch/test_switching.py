import numpy as np
import pytest

from tests.support.arch_peer import DISTRIBUTIONS
from tests.support.data import estimates, one_fit, variances
from tests.support.numerics import assert_gradient_is_exact, windows_of
from tests.support.published import switching_log_likelihood
from volcast.core.models.garch.switching import MarkovSwitchingGarch

TRUTH = [0.03, 0.03, 0.08, 0.85, 0.5, 0.03, 0.08, 0.85, 0.99, 0.97]


def draw(parameters, first_regime, variance, days, random, noise=None):
    """Returns and regimes [day, path], from each path's regime on the day before."""
    (omega, alpha, gamma, beta), (p11, p22) = np.reshape(parameters[:8], (2, 4)).T, parameters[8:]
    returns, regimes = [], [first_regime]
    for _ in range(days):
        regimes.append(random.random(len(first_regime)) < np.where(regimes[-1], p11, 1 - p22))
        shock = np.sqrt(np.where(regimes[-1], *variance.T)) * (noise or random.standard_normal)(len(first_regime))
        variance = omega + (alpha + gamma * (shock[:, None] < 0)) * shock[:, None] ** 2 + beta * variance
        returns.append(shock)
    return np.array(returns), np.array(regimes[1:])


RETURNS, CALM = (part[:, 0] for part in draw(TRUTH, np.array([True]), np.ones((1, 2)), 4000, np.random.default_rng(0)))
REQUEST = {"series": [{"returns": RETURNS.tolist(), "units": "percent"}], "window": "all"}


@pytest.mark.parametrize("name", ["ms_garch_tvi", "ms_garch_tvc"])
def test_the_filter_and_the_forecast_equal_plain_versions(api, name):
    fit = one_fit(api, {"name": name, "components": True}, **REQUEST)
    p = estimates(fit)
    full = [p.get(f"{n}{k}", p.get(n, 0.0)) for k in (1, 2) for n in ("omega", "alpha", "gamma", "beta")] + [
        p["p11"],
        p["p22"],
    ]
    assert fit["log_likelihood"] == pytest.approx(switching_log_likelihood(RETURNS, full), abs=1e-6)
    assert fit["log_likelihood"] > switching_log_likelihood(RETURNS, TRUTH) - 3 * (name == "ms_garch_tvc")
    assert np.mean((np.array(fit["details"]["components"]["regime_1_probability"]) > 0.5) == CALM) > 0.85

    omega, alpha, gamma, beta = np.reshape(full[:8], (2, 4)).T
    variance, random = np.full(2, RETURNS.var()), np.random.default_rng(1)
    for shock in RETURNS - RETURNS.mean():
        variance = omega + (alpha + gamma * (shock < 0)) * shock**2 + beta * variance
    regime = random.random(200_000) < fit["details"]["regime_probabilities"]["origin"][0]
    future, _ = draw(full, regime, np.tile(variance, (len(regime), 1)), 22, random)
    assert variances(api, models=[name], **REQUEST) == pytest.approx(np.mean(future**2) / 1e4, rel=0.01)


@pytest.mark.parametrize(
    ("name", "point"),
    [
        ("ms_garch_tvi", [0.02, 0.3, 0.03, 0.1, 0.85, 0.95, 0.6]),
        ("ms_garch_tvc", [0.02, 0.03, 0.1, 0.8, 0.3, 0.2, 0.7, 0.95, 0.6]),
    ],
)
@pytest.mark.parametrize(
    ("distribution", "shapes"), [("normal", []), ("t", [0.15]), ("skew_t", [0.15, -0.3]), ("ged", [0.7])]
)
def test_the_gradient_equals_finite_differences(name, point, distribution, shapes):
    model = MarkovSwitchingGarch(name=name, distribution=distribution)
    assert_gradient_is_exact(model.likelihood(windows_of(RETURNS[:500])), point + shapes)


@pytest.mark.slow
def test_skewed_shocks_are_recovered_and_forecast(api):
    truth, peer, random = (
        [0.03, 0.02, 0.14, 0.8, 0.5, 0.02, 0.14, 0.8, 0.99, 0.97],
        DISTRIBUTIONS["skew_t"](seed=2),
        np.random.default_rng(2),
    )
    pool = peer.simulate([8, -0.4])(4000)
    returns = draw(truth, np.array([True]), np.ones((1, 2)), 4000, random, lambda n: random.choice(pool, n))[0][:, 0]
    model = {"name": "ms_garch_tvi", "distribution": "skew_t"}
    request = {"series": [{"returns": returns.tolist(), "units": "percent"}], "window": "all", "screen": False}
    fit = one_fit(api, model, **request)
    p, errors = estimates(fit), estimates(fit, "std_error")
    for name, value in {"omega2": 0.5, "gamma": 0.14, "beta": 0.8, "p11": 0.99, "nu": 8, "lambda": -0.4}.items():
        assert abs(p[name] - value) < 3 * errors[name] < abs(value)

    omega, shapes, shocks = np.array([p["omega1"], p["omega2"]]), [p["nu"], p["lambda"]], returns - returns.mean()
    variance = [np.full(2, returns.var())]
    for shock in shocks:
        variance.append(omega + (p["alpha"] + p["gamma"] * (shock < 0)) * shock**2 + p["beta"] * variance[-1])
    densities = np.exp([peer.loglikelihood(shapes, shocks, h[:-1], individual=True) for h in np.transpose(variance)])
    prior, total = np.array([1 - p["p22"], 1 - p["p11"]]) / (2 - p["p11"] - p["p22"]), 0.0
    for density in densities.T:
        posterior, total = prior * density / (prior @ density), total + np.log(prior @ density)
        prior = posterior @ [[p["p11"], 1 - p["p11"]], [1 - p["p22"], p["p22"]]]
    assert fit["log_likelihood"] == pytest.approx(total, abs=1e-5)

    full = [*(x for own in omega for x in (own, p["alpha"], p["gamma"], p["beta"])), p["p11"], p["p22"]]
    pool, regime = peer.simulate(shapes)(400_000), random.random(200_000) < posterior[0]
    pool /= pool.std()
    future, _ = draw(
        full, regime, np.tile(variance[-1], (len(regime), 1)), 22, random, lambda n: random.choice(pool, n)
    )
    assert variances(api, models=[model], **request) == pytest.approx(np.mean(future**2) / 1e4, rel=0.015)
