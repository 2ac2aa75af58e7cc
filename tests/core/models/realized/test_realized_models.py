"""MVAR and its kin, the criteria, MIDAS, HEAVY, Realized GARCH and the extended log-HARs, against plain versions."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.signal import lfilter
from statsmodels.stats.sandwich_covariance import S_hac_simple

from tests.core.models.garch_midas.test_model import beta_weights
from tests.core.models.regression.test_har import SHORT, ols, predict, table
from tests.support.arch_peer import DISTRIBUTIONS as PEERS
from tests.support.data import as_series, estimates, ok, one_fit, simulate, variances
from tests.support.numerics import assert_gradient_is_exact, windows_of
from volcast.core.data.batch import Horizon
from volcast.core.estimation.criterion_regression import CriterionRegression
from volcast.core.models.distributions import DISTRIBUTIONS
from volcast.core.models.realized import heavy, realized_garch
from volcast.core.models.realized.measured import Paired
from volcast.core.models.realized.recursions import RealizedRecursion
from volcast.core.models.regression.midas import CrossProducts

FRAME = simulate(800, seed=2)[["date", "symbol", "return", "rv", "rv_negative"]]
RV, RETURNS = 1e4 * FRAME.rv.to_numpy(), 100 * FRAME["return"].to_numpy()
REQUEST = {"series": [as_series(FRAME)], "proxy": "rv"}
PAIR = Paired(RETURNS / RETURNS.std(), RV / RETURNS.var(), 0.0, 1.0, np.arange(800))
FORMS, CRITERIA = ["mvar", "mvol", "mlog", "mexp"], ["ls", "sdls", "lnls", "qml"]


def log_likelihood(criterion, observed, fitted):
    if criterion == "qml":
        return stats.norm.logpdf(np.sqrt(observed), scale=np.sqrt(fitted)).sum()
    transform = {"ls": np.asarray, "sdls": np.sqrt, "lnls": np.log}[criterion]
    errors = transform(observed) - transform(fitted)
    return stats.norm.logpdf(errors, scale=np.sqrt(np.mean(errors**2))).sum()


def step(form, p, fitted, rv, earlier):
    """The paper's equations 4 to 7: the next fitted variance, and this day's input."""
    into, back = {"mvar": (np.asarray,) * 2, "mvol": (np.sqrt, np.square)}.get(form, (np.log, np.exp))
    latest = np.sqrt(rv / fitted) if form == "mexp" else into(rv)
    return back(p["omega"] + p["alpha1"] * latest + p.get("alpha2", 0) * earlier + p["beta"] * into(fitted)), latest


def plain_path(form, p):
    first = {"mvol": np.sqrt(RV).mean() ** 2, "mlog": stats.gmean(RV)}.get(form, RV.mean())
    fitted, earlier = [first], step(form, p, first, first, 0)[1]
    for rv in RV:
        following, earlier = step(form, p, fitted[-1], rv, earlier)
        fitted.append(following)
    return np.array(fitted), earlier


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("form", FORMS)
def test_recursions_are_optima_of_the_plain_criterion(api, form, criterion):
    spec = {"name": form, "order": [2, 1], "criterion": criterion}
    fit = one_fit(api, spec, **REQUEST)
    p = estimates(fit)

    def value(point):
        return log_likelihood(criterion, RV[22:], plain_path(form, point)[0][22:-1])

    assert fit["converged"]
    assert fit["log_likelihood"] == pytest.approx(value(p), abs=1e-7)
    assert all(value({**p, name: p[name] + change}) < value(p) for name in p for change in (-1e-3, 1e-3))
    point = [-0.2 if form == "mexp" else 0.05, 0.2, 0.7, 0.1]
    assert_gradient_is_exact(RealizedRecursion(**spec).likelihood([RV / RV.mean()]), point)


@pytest.mark.parametrize("form", FORMS)
def test_multi_step_forecasts_equal_a_simulation(api, form):
    spec = {"name": form, "order": [2, 1], "criterion": "sdls"}
    p = estimates(one_fit(api, spec, **REQUEST))
    path, earlier = plain_path(form, p)
    random, fitted, means = np.random.default_rng(0), np.full(100_000, path[-1]), []
    for _ in range(10):
        rv = fitted * random.choice(RV[22:] / path[22:-1], len(fitted))
        fitted, earlier = step(form, p, fitted, rv, earlier)
        means.append(rv.mean() / 1e4)
    ours = variances(api, models=[spec], horizons=[1, [2, 2], [3, 10]], **REQUEST)
    np.testing.assert_allclose(ours, [means[0], means[1], np.mean(means[2:])], rtol=4e-3)
    uncorrected = variances(api, models=[{**spec, "mean_correction": False}], horizons=[1], **REQUEST)
    assert uncorrected == pytest.approx(path[-1] / 1e4)


@pytest.mark.parametrize(
    ("name", "criterion"), [("har", c) for c in CRITERIA[1:]] + [("log_har", "ls"), ("log_har", "qml")]
)
def test_har_under_other_criteria_equals_scipy(api, name, criterion):
    rows = table(pd.Series(np.minimum(RV, np.quantile(RV, 0.99))), SHORT, 1, 1).dropna().to_numpy()
    design = np.log(rows) if name == "log_har" else rows

    def fitted(b):
        linear = b[0] + design[:, :3] @ b[1:]
        return np.exp(linear) if name == "log_har" else linear

    positivity = optimize.LinearConstraint(
        [[1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1 / 5, 1 / 22], [0, 1, 1 / 5, 1 / 22]], lb=0
    )
    peer = optimize.minimize(
        lambda b: -log_likelihood(criterion, rows[:, 3], np.abs(fitted(b))) / 1000,
        [0.2, 0.3, 0.3, 0.3],
        method="SLSQP",
        constraints=[positivity] * (name == "har"),
        tol=1e-14,
    )
    fit = one_fit(api, {"name": name, "criterion": criterion, "winsorize": 0.99}, horizons=[1], **REQUEST)
    assert list(estimates(fit).values()) == pytest.approx(peer.x, abs=1e-4)
    assert fit["log_likelihood"] == pytest.approx(-1000 * peer.fun)
    assert_gradient_is_exact(
        CriterionRegression(design.T, SHORT, name == "log_har", criterion).likelihood, [0.1, 0.3, 0.3, 0.2]
    )


def test_positivity_conditions_hold_where_least_squares_would_break_them(api):
    rv = np.tile([1e-4, 9e-4], 200) * np.random.default_rng(0).uniform(0.9, 1.1, 400)
    request = {"series": [{"rv": rv.tolist()}], "horizons": [1]}
    p = estimates(one_fit(api, {"name": "har", "criterion": "qml"}, **request))
    assert min(np.cumsum([p["lag_22"] / 22, p["lag_5"] / 5, p["lag_1"]])) >= -1e-12
    p = estimates(one_fit(api, {"name": "mvar", "order": [2, 1]}, **request))
    assert min(p["omega"], p["alpha1"], p["beta"], p["alpha2"] + p["alpha1"] * p["beta"]) >= 0


def test_best_bic_is_the_candidate_with_the_lowest_bic(api):
    specs = {f"{n}({k},1)": {"name": n, "order": [k, 1]} for n in FORMS[:3] for k in (1, 2)} | {
        n: {"name": n} for n in ("har", "log_har")
    }
    models = [{**spec, "alias": alias, "criterion": "lnls"} for alias, spec in specs.items()]
    fits = ok(api.post("/v1/fits", json={"models": models, "horizons": [1], **REQUEST}))["fits"]
    assert {fit["observations"] for fit in fits} == {778}
    best = int(np.argmin([fit["bic"] for fit in fits]))
    chosen = one_fit(api, "best_bic", horizons=[1], **REQUEST)
    assert (chosen["details"]["chosen"], chosen["parameters"]) == (fits[best]["model"], fits[best]["parameters"])
    assert len(set(variances(api, models=["best_bic", models[best]], **REQUEST))) == 1


@pytest.mark.parametrize("name", ["midas", "panel_midas"])
def test_midas_equals_scipys_least_squares(api, name):
    frames = [FRAME, simulate(600, 4, symbol="B", start="2015-10-08")[FRAME.columns]][: 1 + (name == "panel_midas")]
    centred = [1e4 * (frame.rv - frame.rv.mean()) for frame in frames]

    def fitted(x, p):
        return p[0] * sum(w * x.shift(lag) for lag, w in enumerate(beta_weights(132, 1, p[1])))

    def residuals(p):
        return np.concatenate([(x.rolling(22).mean().shift(-22) - fitted(x, p)).dropna() for x in centred])

    peer = optimize.least_squares(residuals, [0.5, 30], xtol=1e-14, ftol=1e-14, bounds=([-5, 1], [5, 1000]))
    request = {"series": list(map(as_series, frames)), "proxy": "rv", "models": [name]}
    fit = ok(api.post("/v1/fits", json=request))["fits"][0]
    assert list(estimates(fit).values()) == pytest.approx(peer.x, rel=1e-4)
    assert variances(api, **request)[0] == pytest.approx(
        FRAME.rv.mean() + fitted(centred[0], peer.x).iloc[-1] / 1e4, rel=1e-5
    )
    if name == "midas":
        bread, scores = np.linalg.inv(peer.jac.T @ peer.jac), peer.jac * peer.fun[:, None]
        errors = np.sqrt(np.diag(bread @ S_hac_simple(scores, nlags=42) @ bread))
        assert list(estimates(fit, "std_error").values()) == pytest.approx(errors, rel=1e-3)
    assert_gradient_is_exact(CrossProducts.of(windows_of(RV), np.array([0]), 132, Horizon(1, 22)), [0.6, 2.0])


def test_heavy_equals_the_plain_recursions(api):
    fit = one_fit(api, "heavy", **REQUEST)
    omega, alpha, beta, omega_rv, alpha_rv, beta_rv = estimates(fit).values()
    h, m = [RETURNS.var()], [RV.mean()]
    for day in range(len(RV) + 21):
        rv = RV[day] if day < len(RV) else m[-1]
        h.append(omega + alpha * rv + beta * h[-1])
        m.append(omega_rv + alpha_rv * rv + beta_rv * m[-1])
    expected = log_likelihood("qml", (RETURNS - RETURNS.mean()) ** 2, h[:800]) + log_likelihood("qml", RV, m[:800])
    assert fit["log_likelihood"] == pytest.approx(expected)
    assert variances(api, models=["heavy"], **REQUEST) == pytest.approx(np.mean(h[800:]) / 1e4)
    for number in (0, 1):
        assert_gradient_is_exact(heavy.equation(PAIR, number), [0.1, 0.3, 0.6])


def test_realized_garch_equals_the_plain_recursion_and_a_simulation(api):
    fit = one_fit(api, "realized_garch", **REQUEST)
    mu, omega, alpha, beta, xi, delta, eta1, eta2, sigma = estimates(fit).values()
    log_h = [np.log(RETURNS.var())]
    for rv in RV:
        log_h.append(omega + alpha * np.log(rv) + beta * log_h[-1])

    def measurement(state, z):
        return xi + delta * state + eta1 * z + eta2 * (z**2 - 1)

    spread = np.exp(np.array(log_h[:-1]) / 2)
    of_measure = stats.norm.logpdf(np.log(RV), measurement(np.array(log_h[:-1]), (RETURNS - mu) / spread), sigma)
    assert fit["log_likelihood"] == pytest.approx(stats.norm.logpdf(RETURNS, mu, spread).sum() + of_measure.sum())
    random, state, means = np.random.default_rng(0), np.full(200_000, log_h[-1]), []
    for _ in range(22):
        means.append(np.exp(state).mean())
        z, u = random.standard_normal((2, len(state)))
        state = omega + alpha * (measurement(state, z) + sigma * u) + beta * state
    assert variances(api, models=["realized_garch"], **REQUEST) == pytest.approx(np.mean(means) / 1e4, rel=3e-3)
    assert_gradient_is_exact(realized_garch.likelihood(PAIR), [0.02, 0.1, 0.3, 0.95, -0.3, 1.1, -0.1, 0.1, 0.5])


@pytest.mark.parametrize("name", ["log_har_leverage", "log_shar"])
def test_extended_log_hars_equal_statsmodels(api, name):
    rows = np.log(table(pd.Series(RV), SHORT))
    if name == "log_shar":
        negative = 1e4 * FRAME.rv_negative
        rows = pd.concat([np.log(RV - negative).rename("up"), np.log(negative), rows.drop(columns="lag_1")], axis=1)
    else:
        rows = rows.assign(**{f"r{lag}": pd.Series(RETURNS).rolling(lag).mean() for lag in SHORT})
    peer = ols(rows)
    assert list(estimates(one_fit(api, name, **REQUEST)).values()) == pytest.approx(peer.params.tolist())
    expected = np.exp(predict(peer, rows).iloc[-1] + peer.resid.var(ddof=0) / 2) / 1e4
    assert variances(api, models=[name], **REQUEST) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["t", "skew_t", "ged"])
def test_realized_garch_under_another_distribution(api, name):
    spec = {"name": "realized_garch", "distribution": name}
    fit, peer = one_fit(api, spec, **REQUEST), PEERS[name](seed=0)
    mu, omega, alpha, beta, xi, delta, eta1, eta2, sigma, *shapes = estimates(fit).values()
    log_h = lfilter([1], [1, -beta], np.append(np.log(RETURNS.var()), omega + alpha * np.log(RV)))
    z = (RETURNS - mu) * np.exp(-log_h[:-1] / 2)
    of_measure = stats.norm.logpdf(np.log(RV), xi + delta * log_h[:-1] + eta1 * z + eta2 * (z**2 - 1), sigma).sum()
    assert fit["converged"]
    assert fit["log_likelihood"] == pytest.approx(
        peer.loglikelihood(shapes, RETURNS - mu, np.exp(log_h[:-1])) + of_measure
    )
    z = peer.ppf((np.arange(20_000) + 0.5) / 20_000, shapes)
    measure = np.exp(alpha * (xi + delta * log_h[-1] + eta1 * z + eta2 * (z**2 - 1))).mean()
    second_day = np.exp(omega + beta * log_h[-1] + (alpha * sigma) ** 2 / 2) * measure / 1e4
    assert variances(api, models=[spec], horizons=[[2, 2]], **REQUEST) == pytest.approx(second_day, rel=1e-3)
    point = [0.02, 0.1, 0.3, 0.95, -0.3, 1.1, -0.1, 0.1, 0.5, *DISTRIBUTIONS[name].start]
    assert_gradient_is_exact(realized_garch.shaped(PAIR, DISTRIBUTIONS[name]), point)


def test_realized_garch_without_the_mean_correction_follows_the_expected_logarithm(api):
    spec = {"name": "realized_garch", "mean_correction": False}
    _, omega, alpha, beta, xi, delta, *_ = estimates(one_fit(api, spec, **REQUEST)).values()
    first, second = np.log(1e4 * variances(api, models=[spec], horizons=[1, [2, 2]], **REQUEST))
    assert second == pytest.approx(omega + alpha * (xi + delta * first) + beta * first)


def test_heavy_under_t_changes_the_returns_equation_alone(api):
    normal, fit = (one_fit(api, {"name": "heavy", "distribution": name}, **REQUEST) for name in ("normal", "t"))

    def of_returns(p):
        h = lfilter([1], [1, -p["beta"]], np.append(RETURNS.var(), p["omega"] + p["alpha"] * RV[:-1]))
        peer = PEERS["t" if "nu" in p else "normal"]()
        return peer.loglikelihood([p["nu"]] if "nu" in p else [], RETURNS - RETURNS.mean(), h)

    gain = of_returns(estimates(fit)) - of_returns(estimates(normal))
    assert fit["log_likelihood"] - normal["log_likelihood"] == pytest.approx(gain, abs=1e-6)
    assert estimates(fit)["beta_rv"] == estimates(normal)["beta_rv"]
