"""Other distributions, covariates split by sign, the MEM, and the papers' further diagnostics."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter
from statsmodels.sandbox.regression.gmm import IV2SLS
from statsmodels.tools.numdiff import approx_fprime

from tests.support.arch_peer import DISTRIBUTIONS as PEERS
from tests.support.data import estimates, forecasts, one_fit, refused, variances
from tests.support.numerics import assert_gradient_is_exact
from volcast.core.models.distributions import DISTRIBUTIONS
from volcast.core.models.garch_midas.diagnostics import implied_moments, instrumented_autocorrelations
from volcast.core.models.garch_midas.likelihood import Lagged, MidasWindow
from volcast.core.models.garch_midas.shaped import ShapedWindow

DAYS, LAGS = 3000, 3
DATES = pd.bdate_range("2005-01-03", periods=DAYS + LAGS).strftime("%F").tolist()
X = lfilter([0.25], [1, -0.97], np.random.default_rng(1).standard_normal(DAYS + LAGS))
COVARIATE = {"name": "x", "dates": DATES, "values": X.tolist(), "lags": LAGS}
TRUTH = {"alpha": 0.03, "gamma": 0.14, "beta": 0.8, "m": 0.1, "theta[x]": 0.6, "w2[x]": 2.0}


def long_term(p):
    """For each day and the next."""
    level = p["m"]
    for name, values in {"x": X, "x+": np.maximum(X, 0), "x-": np.minimum(X, 0)}.items():
        if f"theta[{name}]" in p:
            weights = stats.beta.pdf(np.arange(1, LAGS + 1) / (LAGS + 1), 1, p[f"w2[{name}]"])
            level = level + p[f"theta[{name}]"] * np.convolve(values, weights / weights.sum(), "valid")
    return np.exp(level)


def short_term(p, residuals, share=0.5):
    news = (p["alpha"] + p["gamma"] * (residuals < 0)) * residuals**2 / long_term(p)[:-1]
    return lfilter([1], [1, -p["beta"]], np.append(1, 1 - p["alpha"] - share * p["gamma"] - p["beta"] + news))


def path(p, shocks, share=0.5):
    g = [1.0]
    for z in shocks[:-1]:
        g.append(
            1
            - p["alpha"]
            - share * p["gamma"]
            - p["beta"]
            + ((p["alpha"] + p["gamma"] * (z < 0)) * z * z + p["beta"]) * g[-1]
        )
    return np.sqrt(long_term(p)[:-1] * g) * shocks


def asked(returns, **columns):
    series = {"dates": DATES[LAGS:], "returns": returns.tolist(), "units": "percent", **columns}
    return {"series": [series], "screen": False}


def assert_recovered(fit, truth):
    own, errors = estimates(fit), estimates(fit, "std_error")
    assert fit["converged"]
    assert all(abs(own[name] - value) < 3 * errors[name] for name, value in truth.items() if name[0] != "w")


@pytest.mark.parametrize(("name", "shapes"), [("skew_t", [6.0, -0.35]), ("t", [6.0]), ("ged", [1.3])])
def test_a_distribution_equals_a_plain_calculation_and_is_recovered(api, name, shapes):
    peer = PEERS[name](seed=2)
    returns = path(TRUTH, peer.simulate(shapes)(DAYS), peer.partial_moment(2, 0.0, shapes))
    model = {"name": "garch_midas", "covariates": [COVARIATE], "distribution": name}
    fit = one_fit(api, model, **asked(returns))
    assert_recovered(fit, TRUTH | dict(zip(("nu", "lambda"), shapes, strict=False)))
    p = estimates(fit)
    found = [p[key] for key in ("nu", "lambda") if key in p]
    share = peer.partial_moment(2, 0.0, found)
    tau, g, decay = long_term(p), short_term(p, returns - p["mu"], share), p["alpha"] + share * p["gamma"] + p["beta"]
    assert fit["log_likelihood"] == pytest.approx(peer.loglikelihood(found, returns - p["mu"], (tau * g)[:-1]))
    expected = tau[-1] * (1 + (g[-1] - 1) * decay ** np.arange(22)).mean() / 1e4
    assert variances(api, models=[model], **asked(returns)) == pytest.approx(expected)


def test_the_gradient_under_a_skewed_t_equals_finite_differences():
    random, day = np.random.default_rng(0), np.arange(401)
    covariates = (Lagged("a", random.gamma(2, size=40), day // 20 + 8, 8, True),)
    window = MidasWindow(day[:-1], random.standard_t(6, 400), day[:-1] % 50 > 0, covariates, False, True)
    likelihood = ShapedWindow(window, DISTRIBUTIONS["skew_t"]).likelihood
    assert_gradient_is_exact(likelihood, [0.05, 0.04, 0.1, 0.85, 0.3, 0.4, 0.5, 1.2, 0.2, -0.3])


def test_the_double_asymmetric_model_equals_a_plain_calculation_and_is_recovered(api):
    truth = {k: v for k, v in TRUTH.items() if "[" not in k}
    truth |= {"theta[x+]": 0.9, "w2[x+]": 2.0, "theta[x-]": -0.3, "w2[x-]": 2.0}
    returns = path(truth, np.random.default_rng(3).standard_normal(DAYS))
    model = {"name": "garch_midas", "covariates": [COVARIATE], "double_asymmetric": True}
    fit = one_fit(api, model, **asked(returns))
    assert_recovered(fit, truth)
    p = estimates(fit)
    variance = long_term(p) * short_term(p, returns - p["mu"])
    assert fit["log_likelihood"] == pytest.approx(stats.norm.logpdf(returns, p["mu"], np.sqrt(variance[:-1])).sum())
    assert variances(api, models=[model], horizons=[1], **asked(returns)) == pytest.approx(variance[-1] / 1e4)
    positive = {**model, "covariates": [{**COVARIATE, "values": np.exp(X).tolist()}]}
    refused(api.post("/v1/fits", json={"models": [positive], **asked(returns)}), "invalid_covariate", "each sign")


def test_mem_midas_equals_a_plain_calculation_and_is_recovered(api):
    random, truth = np.random.default_rng(4), TRUTH | {"alpha": 0.2, "beta": 0.6}
    roots = path(truth, np.sqrt(random.gamma(5, 1 / 5, DAYS)) * random.choice([-1, 1], DAYS, p=[0.4, 0.6]), 0.4)
    model, request = {"name": "mem_midas", "covariates": [COVARIATE]}, asked(roots, rv=(roots**2).tolist())
    fit = one_fit(api, model, proxy="rv", **request)
    assert_recovered(fit, truth)
    p = estimates(fit)
    share = (fit["persistence"] - p["alpha"] - p["beta"]) / p["gamma"]
    assert share == pytest.approx(0.4, abs=0.03)
    mean = long_term(p) * short_term(p, roots, share)
    assert fit["log_likelihood"] == pytest.approx(stats.norm.logpdf(roots, 0, np.sqrt(mean[:-1])).sum())
    assert variances(api, models=[model], horizons=[1], proxy="rv", **request) == pytest.approx(mean[-1] / 1e4)


def test_wang_ghysels_errors_and_the_joint_test_equal_separate_calculations(api):
    random = np.random.default_rng(5)
    returns, noise = path(TRUTH, random.standard_normal(DAYS)), random.standard_normal(len(X))
    fit = one_fit(api, {"name": "garch_midas", "covariates": [{**COVARIATE, "lags": LAGS}]}, **asked(returns))
    p, names = estimates(fit), ["alpha", "gamma", "beta", "m", "theta[x]", "w2[x]"]

    def log_variance(values):
        own = dict(zip(names, values, strict=True))
        return np.log(long_term(own) * short_term(own, returns - p["mu"]))[:-1]

    x = approx_fprime(np.array([p[name] for name in names]), log_variance, centered=True)
    expected = np.sqrt((fit["details"]["residual_kurtosis"] - 1) * np.diag(np.linalg.inv(x.T @ x)))
    errors = fit["details"]["wang_ghysels_errors"]
    np.testing.assert_allclose([errors[name] for name in names[:5]], expected[:5], rtol=1e-3)

    # For independent covariates the statistics add up.
    both = [COVARIATE, {**COVARIATE, "name": "noise", "values": noise.tolist()}]
    details = one_fit(api, {"name": "garch_midas", "covariates": both}, **asked(returns))["details"]
    joint, each = details["joint_omitted_component_test"], details["omitted_component_test"].values()
    assert joint["statistic"] == pytest.approx(sum(one["statistic"] for one in each), abs=1)
    assert (joint["lags"], joint["p_value"]) == (4, pytest.approx(stats.chi2.sf(joint["statistic"], 4)))


def test_the_population_r_squared_of_a_garch_is_andersen_and_bollerslevs():
    implied = implied_moments({"alpha": 0.05, "beta": 0.92}, np.ones(600), 3.0)
    assert implied["implied_mz_r2"]["1"] == pytest.approx(0.05**2 / (1 - 2 * 0.05 * 0.92 - 0.92**2))
    assert implied["implied_variance_autocorrelations"]["22"] == pytest.approx(0.97**22)


def test_with_no_short_term_component_the_r_squared_is_the_long_terms_share():
    tau = np.exp(X)
    implied = implied_moments({"alpha": 0.0, "beta": 0.0}, tau, 3.0)
    assert implied["implied_mz_r2"]["22"] == pytest.approx(tau.var() / (3 * np.mean(tau**2) - tau.mean() ** 2))
    assert implied["implied_variance_autocorrelations"]["5"] == pytest.approx(pd.Series(tau).autocorr(5), abs=0.005)


def test_instruments_see_through_the_noise():
    random = np.random.default_rng(6)
    proxy = lfilter([1], [1, -0.97], random.standard_normal(50_000)) + 4 * random.standard_normal(50_000)
    found, centred = instrumented_autocorrelations(proxy), proxy - proxy.mean()
    assert pd.Series(proxy).autocorr(5) < 0.5
    assert found["5"] == pytest.approx(0.97**5, abs=0.02)
    rows = np.arange(10, len(proxy) - 5)
    instruments = np.column_stack([centred[rows - lag] for lag in range(4, 11)])
    assert found["5"] == pytest.approx(IV2SLS(centred[rows + 5], centred[rows], instruments).fit().params[0])


@pytest.mark.parametrize("name", ["garch_midas", "mem_midas"])
@pytest.mark.parametrize(("last", "flagged"), [(2.0, False), (9.0, True)])
def test_a_level_far_beyond_the_wildest_month_is_flagged(api, name, last, flagged):
    returns = path(TRUTH, np.random.default_rng(2).standard_normal(DAYS))
    model = {"name": name, "covariates": [COVARIATE | {"values": [*X[:-1].tolist(), 2 * last]}]}
    (row,) = forecasts(api, models=[model], horizons=[252], **asked(returns))["forecasts"]
    assert (1e4 * row["variance"] > 2 * pd.Series(returns**2).rolling(22).mean().max()) == flagged
    assert ("non_stationary" in row["flags"]) == flagged
