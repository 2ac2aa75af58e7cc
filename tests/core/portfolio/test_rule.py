import numpy as np
import pytest
from pydantic import ValidationError
from scipy.optimize import minimize

from volcast.core.base.errors import InputError
from volcast.core.portfolio.proportional import portfolio_weights
from volcast.core.portfolio.rule import Rule

VARIANCE = np.array([4.0, 1.0, 100.0, 16.0, 16.0])


@pytest.mark.parametrize(
    ("weighting", "sizes"),
    [
        ("inverse_volatility", [2, 4, 0, 1, 1]),
        ("inverse_variance", [4, 16, 0, 1, 1]),
        ("equal", [1, 1, 0, 1, 1]),
        ("market_cap", [1, 2, 0, 3, 4]),
    ],
)
def test_weightings(weighting, sizes):
    weights = portfolio_weights(Rule(weighting=weighting), VARIANCE, np.array([1, 2, np.nan, 3, 4]))
    np.testing.assert_allclose(weights, np.array(sizes) / sum(sizes))


def test_ties_go_to_the_earlier_id():
    assert np.flatnonzero(portfolio_weights(Rule(count=3), VARIANCE)).tolist() == [0, 1, 3]


def test_keep_rounds_down_as_whole_numbers_would():
    for percent in range(1, 101):
        rule = Rule(keep=percent / 100)
        assert [rule.held(n) for n in range(1, 600)] == [max(1, percent * n // 100) for n in range(1, 600)]
    assert Rule(count=9).held(4) == 4


def test_excess_is_shared_in_proportion_until_none_is_left():
    weights = portfolio_weights(
        Rule(keep=1, weighting="market_cap", max_weight=0.35), np.ones(4), np.array([60.0, 28, 8, 4])
    )
    np.testing.assert_allclose(weights, [0.35, 0.35, 0.2, 0.1])


@pytest.mark.parametrize("seed", range(10))
def test_both_caps_give_the_nearest_feasible_weights(seed):
    variance = np.random.default_rng(seed).lognormal(size=14) ** 2
    sectors = np.repeat([0, 3, 4, 7], [6, 4, 3, 1])
    free = variance**-0.5 / (variance**-0.5).sum()
    membership = np.unique(sectors)[:, None] == sectors
    nearest = minimize(
        lambda w: w @ np.log(w / free),
        np.full(14, 1 / 14),
        jac=lambda w: np.log(w / free) + 1,
        bounds=[(1e-9, 0.12)] * 14,
        constraints=[
            {"type": "eq", "fun": lambda w: w.sum() - 1},
            {"type": "ineq", "fun": lambda w: 0.32 - membership @ w},
        ],
        options={"ftol": 1e-14},
    ).x
    weights = portfolio_weights(Rule(keep=1, max_weight=0.12, max_sector_weight=0.32), variance, sectors=sectors)
    np.testing.assert_allclose(weights, nearest, atol=1e-6)
    assert weights.max() <= 0.12
    assert (membership @ weights).max() <= 0.32 + 1e-15
    assert weights.sum() == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize(
    ("caps", "field", "smallest"),
    [
        ({"max_weight": 0.1}, "max_weight", 0.166667),
        ({"max_sector_weight": 0.3}, "max_sector_weight", 0.333334),
        ({"max_weight": 0.2, "max_sector_weight": 0.4}, "max_weight", 0.3),
        ({"max_weight": 0.2, "max_sector_weight": 0.3}, "max_sector_weight", 0.6),
    ],
)
def test_an_infeasible_cap_names_one_that_works(caps, field, smallest):
    variance, sectors = np.arange(1.0, 7), np.array([0, 0, 0, 0, 1, 2])
    with pytest.raises(InputError, match=f"{field}.*smallest feasible cap is {smallest};"):
        portfolio_weights(Rule(keep=1, **caps), variance, sectors=sectors)
    mended = portfolio_weights(Rule(keep=1, **{**caps, field: smallest}), variance, sectors=sectors)
    assert mended.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("rule", "variance", "code"),
    [
        (Rule(), [], "no_candidates"),
        (Rule(), [1, np.nan], "invalid_variance"),
        (Rule(), [1, 0], "invalid_variance"),
        (Rule(weighting="market_cap"), [1, 2], "missing_market_cap"),
        (Rule(max_sector_weight=0.5), [1, 2], "missing_sector"),
    ],
)
def test_missing_inputs(rule, variance, code):
    with pytest.raises(InputError) as refusal:
        portfolio_weights(rule, np.array(variance, dtype=float))
    assert refusal.value.code == code


def test_rule_round_trips_and_refuses_contradictions():
    assert Rule().keep == 0.8
    for rule in (Rule(), Rule(count=5, max_weight=0.3)):
        assert Rule.model_validate_json(rule.model_dump_json()) == rule
    for fields in ({"keep": 0.5, "count": 2}, {"keep": 0}, {"top": 3}):
        with pytest.raises(ValidationError):
            Rule(**fields)
