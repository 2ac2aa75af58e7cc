import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch

from tests.support.arch_peer import like_arch, peer_at
from tests.support.data import as_series, estimates, one_fit, simulate

FRAME = simulate(700, seed=3)[["date", "symbol", "return", "rv"]]
RETURNS = 100 * FRAME["return"].to_numpy()


def fitted(api, spec):
    return one_fit(api, {**spec, "diagnostics": True}, series=[as_series(FRAME)], screen=False)


def test_the_daily_path_equals_archs_and_the_tests_equal_statsmodels(api):
    fit = fitted(api, like_arch("egarch"))
    peer, by_day = peer_at({"name": "egarch"}, RETURNS, estimates(fit)), fit["details"]["by_day"]
    assert by_day["dates"] == FRAME.date.tolist()
    np.testing.assert_allclose(by_day["conditional_volatility"], peer.conditional_volatility / 100, rtol=1e-6)
    np.testing.assert_allclose(by_day["standardised_residual"], peer.std_resid, atol=1e-6)

    z, last = peer.std_resid, peer.resid[:-1]
    signs = np.column_stack([np.ones(len(last)), last < 0, last * (last < 0), last * (last > 0)])
    bias = sm.OLS(z[1:] ** 2, signs).fit()
    expected = {
        "ljung_box": acorr_ljungbox(z, [10]).to_numpy()[0],
        "ljung_box_squares": acorr_ljungbox(z**2, [10]).to_numpy()[0],
        "arch_lm": tuple(het_arch(z, nlags=5))[:2],
        "sign_bias": (bias.tvalues[1], bias.pvalues[1]),
        "negative_size_bias": (bias.tvalues[2], bias.pvalues[2]),
        "positive_size_bias": (bias.tvalues[3], bias.pvalues[3]),
    }
    tests = fit["details"]["residual_tests"]
    for name, pair in expected.items():
        assert [tests[name]["statistic"], tests[name]["p_value"]] == pytest.approx(list(pair), rel=1e-4)
    assert tests["joint_bias"]["statistic"] == pytest.approx(bias.nobs * bias.rsquared, rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"variance_targeting": False, "distribution": "t"}, {"distribution": "ged"}])
def test_a_gjrs_news_impact_is_its_recursion(api, options):
    fit = fitted(api, {"name": "gjr_garch", **options})
    p, details = estimates(fit), fit["details"]
    omega = 1e-4 * p.get("omega", (1 - fit["persistence"]) * RETURNS.var())
    news, last = np.array(details["news_impact"]["residual"]), details["by_day"]["conditional_volatility"][-1] ** 2
    expected = omega + (p["alpha"] + p["gamma"] * (news < 0)) * news**2 + p["beta"] * last
    np.testing.assert_allclose(details["news_impact"]["variance"], expected, rtol=1e-6)


@pytest.mark.parametrize(
    "spec",
    [{"name": "realized_garch"}, {"name": "garch_midas", "covariates": [{"derived": "rvol22", "lags": 5}]}],
    ids=lambda spec: spec["name"],
)
def test_other_models_residuals_are_their_returns_over_their_volatility(api, spec):
    fit = fitted(api, spec)
    by_day = fit["details"]["by_day"]
    shocks = np.multiply(by_day["standardised_residual"], by_day["conditional_volatility"])
    np.testing.assert_allclose(100 * shocks, RETURNS[-len(shocks) :] - estimates(fit)["mu"], atol=1e-9)
    assert np.std(by_day["standardised_residual"]) == pytest.approx(1, abs=0.05)
    curve = fit["details"]["news_impact"]["variance"]
    assert curve[0] > curve[10]
