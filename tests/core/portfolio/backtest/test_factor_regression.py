import numpy as np
import pytest
import statsmodels.api as sm

from volcast.core.portfolio.backtest.factor_regression import factor_regression


def test_equals_statsmodels():
    random = np.random.default_rng(0)
    factors = random.normal(0.004, 0.03, (3, 150))
    excess = 0.002 + [0.9, 0.1, -0.2] @ factors + random.normal(0, 0.01, 150)
    factors[1, -4:] = np.nan
    options = {"maxlags": 3, "use_correction": True}
    peer = sm.OLS(excess, sm.add_constant(factors.T), missing="drop").fit(cov_type="HAC", cov_kwds=options, use_t=True)
    ours = factor_regression(excess, dict(zip("abc", factors, strict=True)))
    annual = np.array([12, 1, 1, 1])
    expected = np.column_stack([peer.params * annual, peer.bse * annual, peer.tvalues, peer.pvalues])
    np.testing.assert_allclose([list(term.values()) for term in (ours["alpha"], *ours["betas"].values())], expected)
    assert (ours["periods"], ours["r_squared"]) == (146, pytest.approx(peer.rsquared))
    assert ours["appraisal_ratio"] == pytest.approx(12 * peer.params[0] / np.sqrt(12 * peer.scale))


def test_degenerate_regressions():
    market = np.random.default_rng(0).normal(0, 0.04, 40)
    assert factor_regression(market[:8], {"a": market[:8]}) is None
    assert factor_regression(market, {"a": market, "b": 2 * market}) is None
    exact = factor_regression(0.5 * market, {"a": market})
    assert (exact["betas"]["a"]["estimate"], exact["alpha"]["p_value"], exact["appraisal_ratio"]) == (
        pytest.approx(0.5),
        None,
        None,
    )
