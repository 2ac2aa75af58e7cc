"""Recursion times distribution, against `arch` and plain references. `benchmarks.families` is the long form."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.signal import lfilter

from tests.support.arch_peer import DISTRIBUTIONS as PEERS
from tests.support.arch_peer import like_arch, peer_at, peer_fit, peer_of
from tests.support.data import backtest, estimates, forecasts, ok, one_fit, simulate, table, upload, variances
from tests.support.numerics import assert_gradient_is_exact
from volcast.core.models.distributions import DISTRIBUTIONS
from volcast.core.models.garch.exponential import Exponential
from volcast.core.models.garch.fast_path import fast_path
from volcast.core.models.garch.fractional import Fractional
from volcast.core.models.garch.multifrequency import Multifrequency
from volcast.core.models.garch.power import AsymmetricPower, Gjr
from volcast.core.models.garch.problem import Problem
from volcast.core.models.registry import MODELS

TRUTH = {
    "gjr_garch": [0.05, 0.04, 0.12, 0.85],
    "egarch": [0.01, 0.18, -0.09, 0.95],
    "aparch": [0.04, 0.09, 0.4, 0.88, 1.5],
    "figarch": [0.1, 0.2, 0.45, 0.45],
}
SHAPES = {"normal": [], "t": [7.0], "skew_t": [7.0, -0.3], "ged": [1.4]}
SERIES = [100 * simulate(days, seed)["return"].to_numpy() for seed, days in enumerate([300, 1100, 130, 300, 301])]
STANDARD = [(one - one.mean()) / one.std() for one in SERIES]


@cache
def simulated(name, distribution, days=2000):
    model = peer_of({"name": name, "distribution": distribution}, seed=3)
    return model.simulate([0.03, *TRUTH[name], *SHAPES[distribution]], days).data.to_numpy()


def asked(returns, **request):
    return {"series": [{"returns": returns.tolist(), "units": "percent"}], "window": "all", "screen": False, **request}


def moved_start(problem):
    point = problem.starts[0].copy()
    point[: problem.means] = 0.03
    point[-1] -= 0.2 * ("lambda" in problem.distribution.names)
    return point


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.parametrize(
    "recursion",
    [
        *(Exponential(), Exponential(2, 3, backcast=False), AsymmetricPower(), AsymmetricPower(3, 2, backcast=False)),
        *(Gjr(2, 0, targeted=True), Gjr(asymmetric=False), Fractional(), Multifrequency(20)),
    ],
    ids=str,
)
def test_gradients_are_exact_and_windows_do_not_affect_one_another(recursion, distribution):
    problem = Problem(STANDARD, recursion, DISTRIBUTIONS[distribution], ar_lags=2)
    point = moved_start(problem)
    assert_gradient_is_exact(problem, point, problem=1)
    together = problem(np.arange(5), np.tile(point, (5, 1)))
    for case, series in enumerate(STANDARD):
        alone = Problem([series], recursion, DISTRIBUTIONS[distribution], ar_lags=2)(np.array([0]), point[None])
        for own, among in zip(alone, together, strict=True):
            np.testing.assert_array_equal(own[0], among[case])


@pytest.mark.parametrize("distribution", ["normal", "t"])
@pytest.mark.parametrize("recursion", [Exponential(), AsymmetricPower()], ids=str)
def test_the_fast_path_equals_the_general_one(recursion, distribution):
    problem = Problem(STANDARD, recursion, DISTRIBUTIONS[distribution])
    points = moved_start(problem) * np.linspace(0.9, 1, 5)[:, None]
    for fast, general in zip(fast_path(problem, np.arange(5), points), problem(np.arange(5), points), strict=True):
        np.testing.assert_allclose(fast, general, rtol=1e-9, atol=1e-8)


@pytest.mark.parametrize("name", TRUTH)
@pytest.mark.parametrize(
    "distribution", ["skew_t", *(pytest.param(d, marks=pytest.mark.slow) for d in ("normal", "t", "ged"))]
)
def test_fits_errors_and_forecasts_agree_with_arch(api, name, distribution):
    spec, returns = like_arch(name, distribution), simulated(name, distribution)
    peer, fit = peer_fit(spec, returns, tol=1e-9), one_fit(api, spec, **asked(returns))
    own, errors = np.array(list(estimates(fit).values())), np.array(list(estimates(fit, "std_error").values()))
    at_ours = peer_at(spec, returns, estimates(fit))
    assert fit["converged"]
    assert at_ours.loglikelihood > peer.loglikelihood - 0.005
    # APARCH's first day differs: the news before the window is split between the signs.
    assert fit["log_likelihood"] == pytest.approx(at_ours.loglikelihood, abs=0.05 if name == "aparch" else 1e-4)
    assert (np.abs(own - peer.params) < 0.1 * errors).all()
    assert (np.abs(own - [0.03, *TRUTH[name], *SHAPES[distribution]]) < 3.5 * errors).all()
    # Where the likelihood has corners our sandwich is on the information matrix, and arch's on a numerical Hessian.
    corners = name in ("egarch", "aparch") or distribution == "ged"
    np.testing.assert_allclose(errors, peer.std_err, rtol=0.35 if corners else 0.03)
    # arch's formula for a GJR takes half of gamma under any distribution.
    exact = name == "figarch" or (name == "gjr_garch" and distribution != "skew_t")
    path = at_ours.forecast(horizon=44, method="analytic" if exact else "simulation", simulations=8000)
    path = path.variance.to_numpy()[-1] / 1e4
    found = variances(api, models=[spec], **asked(returns, horizons=[1, 22, [23, 44]]))
    assert found[0] == pytest.approx(path[0], rel=1e-5)
    np.testing.assert_allclose(found[1:], [path[:22].mean(), path[22:].mean()], rtol=1e-5 if exact else 0.03)


@pytest.mark.parametrize(
    "spec",
    [
        like_arch("garch", order=[2, 2], ar_lags=2),
        like_arch("egarch", order=[2, 2], ar_lags=1),
        like_arch("gjr_garch", order=[3, 0]),
        pytest.param(like_arch("aparch", order=[2, 1]), marks=pytest.mark.slow),
        pytest.param(like_arch("figarch", "t", ar_lags=3), marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_higher_orders_and_an_autoregressive_mean_agree_with_arch(api, spec):
    returns = peer_of({"name": "gjr_garch", "order": (2, 1), "ar_lags": 1}, seed=1).simulate(
        [0.03, 0.3, 0.08, 0.03, 0.06, 0.05, 0.08, 0.78], 1500
    )
    returns = returns.data.to_numpy()
    fit, peer = one_fit(api, spec, **asked(returns)), peer_fit(spec, returns)
    at_ours = peer_at(spec, returns, estimates(fit))
    assert fit["observations"] == peer.nobs
    # The backcasts differ a little: ours is of the returns, and arch's of a first regression's residuals.
    assert at_ours.loglikelihood > peer.loglikelihood - 0.05
    assert fit["log_likelihood"] == pytest.approx(at_ours.loglikelihood, abs=0.5)
    exact = spec["name"] not in ("egarch", "aparch")
    path = at_ours.forecast(horizon=10, method="analytic" if exact else "simulation", simulations=20_000)
    found = variances(api, models=[spec], **asked(returns, horizons=[1, [2, 2], [3, 10]]))
    path = path.variance.to_numpy()[-1] / 1e4
    np.testing.assert_allclose(found, [path[0], path[1], path[2:].mean()], rtol=1e-4 if exact else 0.015)


def test_a_targeted_gjr_weighs_gamma_by_the_share_of_negative_shocks(api):
    returns, spec = simulated("gjr_garch", "skew_t"), {"name": "gjr_garch", "distribution": "skew_t"}
    fit = one_fit(api, spec, **asked(returns))
    alpha, gamma, beta, *shapes = estimates(fit).values()
    share = PEERS["skew_t"]().partial_moment(2, 0.0, shapes)
    assert share > 0.57
    assert fit["persistence"] == pytest.approx(alpha + share * gamma + beta)
    shocks, variance = returns - returns.mean(), [returns.var()]
    for e in shocks:
        variance.append((1 - fit["persistence"]) * variance[0] + (alpha + gamma * (e < 0)) * e**2 + beta * variance[-1])
    assert fit["log_likelihood"] == pytest.approx(
        PEERS["skew_t"]().loglikelihood(shapes, shocks, np.array(variance[:-1]))
    )
    path = variance[0] + fit["persistence"] ** np.arange(66) * (variance[-1] - variance[0])
    assert variances(api, models=[spec], **asked(returns, horizons=[66])) == pytest.approx(path.mean() / 1e4)


def test_a_pool_under_t_maximises_the_summed_likelihood(api):
    def negative(point):
        (alpha, gamma, beta, nu), total = point, 0.0
        for shocks in (one - one.mean() for one in pool):
            news = (1 - alpha - gamma / 2 - beta) * shocks.var() + (alpha + gamma * (shocks < 0)) * shocks**2
            variance = lfilter([1], [1, -beta], np.append(shocks.var(), news[:-1]))
            total -= stats.t.logpdf(shocks, nu, scale=np.sqrt(variance * (nu - 2) / nu)).sum()
        return total

    pool = np.split(simulated("gjr_garch", "t"), [600, 1400])
    peer = optimize.minimize(negative, [0.04, 0.1, 0.85, 7], method="Nelder-Mead", tol=1e-5)
    series = [{"id": str(n), "returns": one.tolist(), "units": "percent"} for n, one in enumerate(pool)]
    request = {"series": series, "models": [{"name": "panel_gjr_garch", "distribution": "t"}], "screen": False}
    for fit in ok(api.post("/v1/fits", json=request))["fits"]:
        np.testing.assert_allclose(list(estimates(fit).values()), peer.x, rtol=5e-3)
        assert (fit["log_likelihood"], fit["observations"]) == (pytest.approx(-peer.fun, abs=1e-3), 2000)


def mf2_step(state, squares, negative, alpha, gamma, beta, lambda0, lambda1, lambda2):
    g, tau, errors = state
    errors = [*errors[1:], squares / g]
    g = 1 - alpha - gamma / 2 - beta + (alpha + gamma * negative) * squares / tau + beta * g
    return g, lambda0 + lambda1 * sum(errors) / len(errors) + lambda2 * tau, errors


def test_mf2_garch_equals_a_plain_recursion_and_recovers_its_parameters(api):
    truth, random = [0.02, 0.14, 0.8, 0.02, 0.08, 0.9], np.random.default_rng(4)
    state, returns = (1.0, 1.0, [1.0] * 21), []
    for z in random.standard_normal(6000):
        returns.append(z * np.sqrt(state[0] * state[1]))
        state = mf2_step(state, returns[-1] ** 2, z < 0, *truth)
    returns, spec = np.array(returns), {"name": "mf2_garch", "m": 21, "backcast": False}
    fit = one_fit(api, spec, **asked(returns))
    (mu, *own), errors = estimates(fit).values(), list(estimates(fit, "std_error").values())[1:]
    assert (np.abs(np.subtract(own, truth)) < 3 * np.array(errors)).all()

    state, value = (1.0, returns.var(), [returns.var()] * 21), 0.0
    for e in returns - mu:
        value -= (np.log(2 * np.pi * state[0] * state[1]) + e**2 / (state[0] * state[1])) / 2
        state = mf2_step(state, e**2, e < 0, *own)
    assert fit["log_likelihood"] == pytest.approx(value, abs=1e-5)
    path = []
    for z in random.standard_normal((66, 50_000)):
        path.append(np.mean(state[0] * state[1]) / 1e4)
        state = mf2_step(state, state[0] * state[1] * z**2, z < 0, *own)
    found = variances(api, models=[spec], **asked(returns, horizons=[1, 22, [45, 66]]))
    np.testing.assert_allclose(found, [path[0], np.mean(path[:22]), np.mean(path[44:])], rtol=0.01)


def test_egarch_under_a_heavy_t_has_a_finite_forecast_a_year_ahead(api):
    returns = peer_of({"name": "egarch", "distribution": "t"}, seed=0).simulate([0, 0.03, 0.2, -0.1, 0.97, 3.2], 3000)
    returns, spec = returns.data.to_numpy(), {"name": "egarch", "distribution": "t"}
    _, omega, alpha, gamma, beta, nu = estimates(one_fit(api, spec, **asked(returns))).values()
    shocks = np.clip(stats.t.ppf((np.arange(400_000) + 0.5) / 400_000, nu) * np.sqrt(1 - 2 / nu), -8, 8)
    news = alpha * (np.abs(shocks) - np.sqrt(2 / np.pi)) + gamma * shocks
    one_day, far = variances(api, models=[spec], **asked(returns, horizons=[1, [100, 100]]))
    steps = sum(beta**k * omega + np.log(np.exp(beta**k * news).mean()) for k in range(99))
    assert 1e4 * far == pytest.approx(np.exp(beta**99 * np.log(1e4 * one_day) + steps), rel=0.005)


def test_a_simulated_forecast_depends_on_the_seed_alone(api):
    returns = simulated("aparch", "skew_t")
    spec = [{"name": "aparch", "distribution": "skew_t"}]
    first, longer, reseeded = (
        variances(api, models=spec, **asked(returns, **more))[0]
        for more in ({"horizons": [22]}, {"horizons": [22, 100]}, {"horizons": [22], "seed": 5})
    )
    assert first == longer != reseeded
    assert reseeded == pytest.approx(first, rel=0.01)


@pytest.mark.slow
def test_a_backtests_row_is_the_live_forecast(api):
    upload(api, *(simulate(700, seed, symbol=f"FAM{seed}")[["date", "symbol", "return"]] for seed in range(3)))
    models = [{"name": "egarch", "distribution": "t"}, "aparch", "figarch", {"name": "mf2_garch", "ar_lags": 1}]
    request = {"models": models, "horizons": [22], "seed": 3}
    rows = table(api, backtest(api, tickers=["FAM0", "FAM1", "FAM2"], start="2017-05-01", **request) + "/forecasts")
    own = rows[(rows.id == "FAM1") & (rows.origin == "2017-06-30")]
    np.testing.assert_allclose(
        own.variance, variances(api, tickers=["FAM1"], as_of="2017-06-30", **request), rtol=1e-12
    )


def test_a_forecast_that_one_shock_throws_off_the_scale_is_flagged(api):
    """Here a rise lowers the log variance, so a huge one would forecast a dead calm."""
    returns = peer_of({"name": "egarch"}, seed=2).simulate([0, 0, 0.05, -0.25, 0.9], 3000).data.to_numpy()
    request = {"models": [{"name": "egarch", "distribution": "t", "sanity_filter": False}], "horizons": [1]}
    (calm,), (thrown,) = (
        forecasts(api, **asked(one, **request))["forecasts"] for one in (returns, np.append(returns, 25.0))
    )
    assert 1e4 * thrown["variance"] < 0.1 * returns.var()
    assert ("non_stationary" in calm["flags"], "non_stationary" in thrown["flags"]) == (False, True)


def test_later_options_leave_a_released_definition_as_it_was_written():
    written = MODELS["gjr_garch"].example("gjr_garch").model_dump()
    assert list(written) == ["name", "alias", "window", "sanity_filter", "variance_targeting", "distribution"]


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUTH)
def test_real_stocks_agree_with_arch(api, real_data, name):
    dow = pd.read_csv(real_data / "dow30.csv.gz").dropna(subset="return")
    spec, gaps, ratios = like_arch(name, "t"), [], []
    for _, rows in list(dow[dow.date < "2019"].groupby("symbol"))[:24:3]:
        returns = rows["return"].to_numpy()[-1008:]
        peer, fit = peer_fit(spec, returns), one_fit(api, spec, **asked(returns))
        gaps.append(peer.loglikelihood - peer_at(spec, returns, estimates(fit)).loglikelihood)
        (own,) = variances(api, models=[spec], **asked(returns, horizons=[1]))
        ratios.append(1e4 * own / peer.forecast(horizon=1).variance.to_numpy()[-1, 0])
    assert max(gaps) < 0.05
    assert np.median(np.abs(np.array(ratios) - 1)) < 0.03


@pytest.mark.slow
def test_aparch_finds_the_cusp_that_arch_ends_on(api, real_data):
    prices = pd.read_csv(real_data / "sp500_ohlcv.csv.gz", usecols=["symbol", "adj_close"], nrows=200_000)
    returns = 100 * np.diff(np.log(prices.query("symbol == 'AKAM'").adj_close.to_numpy()[-1009:]))
    spec = like_arch("aparch")
    ours = estimates(one_fit(api, spec, series=[{"returns": returns.tolist(), "units": "percent"}], screen=False))
    assert ours["delta"] < 1
    assert peer_at(spec, returns, ours).loglikelihood > peer_fit(spec, returns).loglikelihood - 0.01
