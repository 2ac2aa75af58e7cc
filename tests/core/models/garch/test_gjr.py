import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.univariate import StudentsT
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from tests.support.data import as_series, estimates, ok, one_fit, simulate, variances
from tests.support.numerics import assert_gradient_is_exact, value_of, windows_of
from volcast.core.models.garch.free import FreeGarch
from volcast.core.models.garch.gjr import Garch
from volcast.core.models.garch.targeted import TargetedGarch

FRAME = simulate(1008, seed=3)[["date", "symbol", "return", "rv"]]
RETURNS = 100 * FRAME["return"].to_numpy()


def plain_variances(shocks, omega, alpha, gamma, beta, first):
    """One more than the shocks: the last is tomorrow's."""
    variance = [first]
    for shock in shocks:
        variance.append(omega + (alpha + gamma * (shock < 0)) * shock**2 + beta * variance[-1])
    return np.array(variance)


def plain_log_likelihood(returns, alpha, beta, gamma=0.0, mu=None, omega=None, nu=None):
    shocks = returns - (returns.mean() if mu is None else mu)
    omega = (1 - alpha - gamma / 2 - beta) * returns.var() if omega is None else omega
    spread = np.sqrt(plain_variances(shocks, omega, alpha, gamma, beta, returns.var())[:-1])
    if nu is None:
        return stats.norm.logpdf(shocks, scale=spread).sum()
    return stats.t.logpdf(shocks, nu, scale=spread * np.sqrt((nu - 2) / nu)).sum()


@pytest.mark.parametrize("asymmetric", [True, False])
def test_lanes_equal_the_plain_recursion(asymmetric):
    series = [100 * simulate(days, seed)["return"].to_numpy() for seed, days in enumerate([300] * 5 + [131, 300, 64])]
    model = TargetedGarch.demeaned(windows_of(*series), asymmetric)
    points = np.array(
        [[0.02 + 0.01 * case, 0.1, 0.8] if asymmetric else [0.03 + 0.01 * case, 0.8] for case in range(8)]
    )
    expected = [
        plain_log_likelihood(r, **dict(zip(model.names, p, strict=True))) for r, p in zip(series, points, strict=True)
    ]
    np.testing.assert_allclose(model.log_likelihood(model(np.arange(8), points)[0]), expected, rtol=1e-12)
    assert_gradient_is_exact(model, points[5], problem=5)


def test_free_lanes_equal_the_plain_recursion_whatever_runs_beside_them():
    series = [100 * simulate(days, seed)["return"].to_numpy() for seed, days in enumerate([300] * 4 + [131, 300, 64])]
    points = np.array([[0.02 * case, 0.05, 0.02 + 0.01 * case, 0.1, 0.8] for case in range(7)])
    model = FreeGarch(series)
    together = model.run(np.arange(7), points)
    for case, (returns, point) in enumerate(zip(series, points, strict=True)):

        def path(point, returns=returns):
            return plain_variances(returns - point[0], *point[1:], 1.0)

        value, _, information, tomorrow = (part[case] for part in together)
        variance = path(point)[:-1]
        assert -value == pytest.approx(stats.norm.logpdf(returns, point[0], np.sqrt(variance)).sum(), rel=1e-12)
        assert tomorrow == pytest.approx(path(point)[-1], rel=1e-12)
        slopes = approx_fprime(point, lambda p: np.log(path(p)[:-1]), centered=True)
        expected = slopes.T @ slopes / 2 + np.diag([(1 / variance).sum(), 0, 0, 0, 0])
        np.testing.assert_allclose(information, expected, rtol=1e-5)
        for alone, among in zip(model.run(np.array([case]), point[None]), together, strict=True):
            np.testing.assert_array_equal(alone[0], among[case])


@pytest.mark.parametrize(
    ("options", "point"),
    [
        ({"variance_targeting": False}, {"mu": 0.1, "omega": 0.05, "alpha": 0.04, "gamma": 0.1, "beta": 0.85}),
        ({"distribution": "t"}, {"alpha": 0.04, "gamma": 0.1, "beta": 0.85, "nu": 6.0}),
        (
            {"name": "garch", "variance_targeting": False, "distribution": "t"},
            {"mu": -0.1, "omega": 0.05, "alpha": 0.1, "beta": 0.85, "nu": 4.5},
        ),
    ],
)
def test_general_kernel_equals_the_plain_recursion(options, point):
    returns = (RETURNS - RETURNS.mean()) / RETURNS.std()
    likelihood = Garch(**{"name": "gjr_garch", **options}).likelihood(windows_of(returns))
    internal = [1 / value if name == "nu" else value for name, value in point.items()]
    assert -value_of(likelihood, internal) == pytest.approx(plain_log_likelihood(returns, **point), rel=1e-10)
    assert_gradient_is_exact(likelihood, internal)


@pytest.mark.parametrize("distribution", ["normal", "t"])
def test_free_fit_errors_and_forecast_agree_with_arch(api, distribution):
    model = arch_model(None, o=1)
    model.distribution = StudentsT(seed=1)
    returns = model.simulate([0.04, 0.05, 0.04, 0.1, 0.87, 6], 3000).data.to_numpy()
    peer = arch_model(returns, o=1, dist=distribution).fit(disp="off", backcast=returns.var(), tol=1e-12)
    spec = {"name": "gjr_garch", "variance_targeting": False, "distribution": distribution}
    request = {"series": [{"returns": returns.tolist(), "units": "percent"}], "window": "all"}
    fit = one_fit(api, spec, **request)
    np.testing.assert_allclose(list(estimates(fit).values()), peer.params, rtol=0.01, atol=2e-4)
    np.testing.assert_allclose(list(estimates(fit, "std_error").values()), peer.std_err, rtol=0.03)
    assert fit["log_likelihood"] == pytest.approx(plain_log_likelihood(returns, **estimates(fit)), abs=1e-6)
    path = peer.forecast(horizon=44).variance.to_numpy()[-1] / 1e4
    ours = variances(api, models=[spec], horizons=[1, 22, [23, 44]], **request)
    np.testing.assert_allclose(ours, [path[0], path[:22].mean(), path[22:].mean()], rtol=2e-3)


def test_targeted_fit_errors_and_forecast_equal_a_separate_calculation(api):
    def daily(point):
        shocks = RETURNS - RETURNS.mean()
        omega = (1 - point[0] - point[1] / 2 - point[2]) * RETURNS.var()
        variance = plain_variances(shocks, omega, *point, RETURNS.var())
        return stats.norm.logpdf(shocks, scale=np.sqrt(variance[:-1])), variance[-1]

    peer = optimize.minimize(lambda p: -daily(p)[0].sum(), [0.05, 0.1, 0.85], method="Nelder-Mead", tol=1e-9)
    fit = one_fit(api, "gjr_garch", series=[as_series(FRAME)])
    np.testing.assert_allclose(list(estimates(fit).values()), peer.x, atol=1e-5)
    assert fit["bic"] == pytest.approx(2 * peer.fun + 3 * np.log(1008))

    scores = approx_fprime(peer.x, lambda p: daily(p)[0], centered=True)
    inverse = np.linalg.inv(approx_hess(peer.x, lambda p: daily(p)[0].sum()))
    errors = np.sqrt(np.diag(inverse @ scores.T @ scores @ inverse))
    np.testing.assert_allclose(list(estimates(fit, "std_error").values()), errors, rtol=1e-3)

    persistence = peer.x @ [1, 0.5, 1]
    path = RETURNS.var() + persistence ** np.arange(22) * (daily(peer.x)[1] - RETURNS.var())
    assert variances(api, series=[as_series(FRAME)], models=["gjr_garch"]) == pytest.approx(path.mean() / 1e4, rel=1e-4)
    assert persistence ** fit["half_life"] == pytest.approx(0.5, rel=1e-3)


def test_panel_fit_maximises_the_summed_likelihood(api):
    frames = [simulate(400 + 50 * seed, seed, symbol=f"S{seed}")[["symbol", "return"]] for seed in range(3)]
    peer = optimize.minimize(
        lambda p: -sum(plain_log_likelihood(100 * f["return"].to_numpy(), p[0], p[2], p[1]) for f in frames),
        [0.05, 0.1, 0.85],
        method="Nelder-Mead",
        tol=1e-8,
    )
    fits = ok(api.post("/v1/fits", json={"series": list(map(as_series, frames)), "models": ["panel_gjr_garch"]}))[
        "fits"
    ]
    for fit in fits:
        np.testing.assert_allclose(list(estimates(fit).values()), peer.x, atol=1e-5)
        assert (fit["log_likelihood"], fit["observations"]) == (pytest.approx(-peer.fun), 1350)


def test_copies_in_a_pool_do_not_shrink_its_errors(api):
    alone = one_fit(api, "gjr_garch", series=[as_series(FRAME)])
    copies = [as_series(FRAME, id=name) for name in "ABCD"]
    pooled = ok(api.post("/v1/fits", json={"series": copies, "models": ["panel_gjr_garch"]}))["fits"][0]
    assert estimates(pooled, "std_error") == pytest.approx(estimates(alone, "std_error"), rel=1e-3)


def test_mem_equals_a_separate_calculation(api):
    rv = 1e4 * FRAME.rv.to_numpy() * (FRAME["return"] ** 2).sum() / FRAME.rv.sum()

    def means(alpha, beta):
        return plain_variances(np.sqrt(rv), (1 - alpha - beta) * rv.mean(), alpha, 0, beta, rv.mean())

    peer = optimize.minimize(
        lambda p: (np.log(means(*p)[:-1]) + rv / means(*p)[:-1]).sum(), [0.2, 0.7], method="Nelder-Mead", tol=1e-9
    )
    assert list(estimates(one_fit(api, "mem", series=[as_series(FRAME)])).values()) == pytest.approx(peer.x, abs=1e-4)
    tomorrow = variances(api, series=[as_series(FRAME)], models=["mem"], horizons=[1])
    assert tomorrow == pytest.approx(means(*peer.x)[-1] / 1e4, rel=1e-4)


def test_beta_has_no_error_when_there_is_no_clustering(api):
    returns = np.tile([2.0, -0.5, -2.0, 0.5], 100)
    fit = one_fit(api, "garch", series=[{"returns": returns.tolist(), "units": "percent"}])
    assert fit["parameters"]["alpha"]["estimate"] == 0
    assert fit["parameters"]["beta"]["std_error"] is None
    assert "Not identified" in fit["parameters"]["beta"]["reason"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_our_optimum_is_as_good_as_archs_on_real_stocks(sp500, real_data):
    prices = pd.read_csv(real_data / "sp500_ohlcv.csv.gz", usecols=["symbol", "adj_close"])
    models = [{"name": "gjr_garch", "variance_targeting": False}]
    request = {"universe": "sp500", "models": models, "screen": False}  # So that both sides fit the same returns.
    fits = {fit["id"]: fit for fit in ok(sp500.post("/v1/fits", json=request))["fits"]}
    shortfall = []
    for symbol, rows in prices.groupby("symbol"):
        returns = 100 * np.diff(np.log(rows.adj_close.to_numpy()))[-1008:]
        mu, omega, alpha, gamma, beta = arch_model(returns, o=1).fit(disp="off").params
        shortfall.append(plain_log_likelihood(returns, alpha, beta, gamma, mu, omega) - fits[symbol]["log_likelihood"])
    assert len(shortfall) == 500
    assert max(shortfall) <= 0.01
    assert all(fit["converged"] for fit in fits.values())
