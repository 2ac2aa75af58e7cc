"""The same matrix and constraints give skfolio's weights."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.support.portfolios import assert_meets, market
from volcast.core.portfolio.optimisation.allocation import allocate
from volcast.core.portfolio.rule import Rule

pytestmark = pytest.mark.slow
SIZE = 120
STOCKS = market(SIZE)
HELD = np.random.default_rng(1).dirichlet(np.ones(SIZE))
CAPS = STOCKS.market_caps / STOCKS.market_caps.sum()
BY_SECTOR = {f"G{code}": CAPS[code::4].sum() for code in range(4)}


def skfolio(kind, **options):
    optimization = pytest.importorskip("skfolio.optimization")
    # Returns whose sample covariance is exactly the matrix.
    noise = np.random.default_rng(0).normal(size=(2 * SIZE, SIZE))
    white = np.linalg.qr(noise - noise.mean(axis=0))[0] * np.sqrt(2 * SIZE - 1)
    returns = pd.DataFrame(white @ np.linalg.cholesky(STOCKS.covariance).T, columns=STOCKS.ids)
    tight = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-11}
    return getattr(optimization, kind)(groups=[STOCKS.sectors], solver_params=tight, **options).fit(returns).weights_


def ours(**fields):
    rule, stocks = Rule(**fields), replace(STOCKS, held=HELD)
    assert_meets(rule, stocks, found := allocate(rule, stocks))
    return found.weights


@pytest.mark.parametrize(
    ("rule", "theirs"),
    [
        ({}, {}),
        ({"max_weight": 0.03, "min_weight": 0.001}, {"max_weights": 0.03, "min_weights": 0.001}),
        (
            {"max_sector_weight": 0.26, "sector_bounds": {"G1": (0.3, 0.4)}},
            {"linear_constraints": ["G0 <= 0.26", "G2 <= 0.26", "G3 <= 0.26", "G1 >= 0.3", "G1 <= 0.4"]},
        ),
        ({"weight_bounds": {"S0003": (0.1, 0.2)}}, {"min_weights": {"S0003": 0.1}, "max_weights": {"S0003": 0.2}}),
        (
            {"benchmark_weights": "market_cap", "max_active_weight": 0.01, "max_active_sector_weight": 0.005},
            {
                "min_weights": np.maximum(CAPS - 0.01, 0),
                "max_weights": CAPS + 0.01,
                "linear_constraints": [f"{name} <= {own + 0.005}" for name, own in BY_SECTOR.items()]
                + [f"{name} >= {own - 0.005}" for name, own in BY_SECTOR.items()],
            },
        ),
        ({"max_gross": 1.6, "max_weight": 0.05}, {"min_weights": -0.05, "max_weights": 0.05, "max_short": 0.3}),
        ({"min_weight": -1}, {"min_weights": -1}),
    ],
)
def test_minimum_variance(rule, theirs):
    expected = skfolio("MeanRisk", **theirs)
    assert ours(weighting="minimum_variance", min_holding=0, **rule) == pytest.approx(expected, abs=1e-6)


def test_a_limit_and_a_penalty_on_turnover():
    cvxpy = pytest.importorskip("cvxpy")  # skfolio's own `max_turnover` is for each stock, not for the whole.
    limited = skfolio("MeanRisk", add_constraints=lambda w: cvxpy.norm1(w - HELD) <= 0.3)
    assert ours(weighting="minimum_variance", min_holding=0, max_turnover=0.3) == pytest.approx(limited, abs=1e-6)
    least = (free := skfolio("MeanRisk")) @ STOCKS.covariance @ free
    charged = skfolio("MeanRisk", add_objective=lambda w: 2 * least * 0.2 * cvxpy.norm1(w - HELD))
    assert ours(weighting="minimum_variance", min_holding=0, turnover_penalty=0.2) == pytest.approx(charged, abs=1e-6)


def test_a_volatility_target():
    kinds = pytest.importorskip("skfolio.optimization").ObjectiveFunction
    most_invested = {"objective_function": kinds.MAXIMIZE_RETURN, "overwrite_expected_return": lambda w: sum(w)}
    limits = {"budget": None, "max_budget": 1, "max_weights": 0.02, "max_standard_deviation": 0.07}
    expected = skfolio("MeanRisk", **most_invested, **limits)
    found = ours(weighting="minimum_variance", min_holding=0, max_weight=0.02, target_volatility=0.07)
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("rule", "theirs"),
    [
        ({}, {}),
        ({"max_weight": 0.01, "min_weight": 0.006}, {"max_weights": 0.01, "min_weights": 0.006}),
        ({"sector_bounds": {"G0": (None, 0.1), "G1": (0.4, None)}}, {"linear_constraints": ["G0 <= 0.1", "G1 >= 0.4"]}),
    ],
)
def test_risk_parity(rule, theirs):
    assert ours(weighting="risk_parity", **rule) == pytest.approx(skfolio("RiskBudgeting", **theirs), abs=1e-6)
