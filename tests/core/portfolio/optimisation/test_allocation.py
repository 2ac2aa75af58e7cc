import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from tests.support.portfolios import assert_meets, market
from volcast.core.base.errors import InputError
from volcast.core.portfolio.optimisation.allocation import allocate
from volcast.core.portfolio.optimisation.candidates import Candidates
from volcast.core.portfolio.proportional import portfolio_weights
from volcast.core.portfolio.rule import Rule

# Uncorrelated, so that minimum variance is inverse variance: 16, 4 and 1 parts in 21.
THREE = Candidates(["A", "B", "C"], np.array([1, 4, 16]) / 100, np.diag([1, 4, 16]) / 100, ["x", "x", "y"])


def calmest(**fields):
    return Rule(weighting="minimum_variance", **fields)


def codes(found):
    return {notice.code for notice in found.notices}


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, [16 / 21, 4 / 21, 1 / 21]),
        ({"max_weight": 0.5}, [0.5, 0.4, 0.1]),
        ({"max_sector_weight": 0.5}, [0.4, 0.1, 0.5]),
        ({"sector_bounds": {" Y ": (0.25, None)}}, [0.6, 0.15, 0.25]),
        ({"weight_bounds": {"B": (0.0, 0.0)}}, [16 / 17, 0, 1 / 17]),
        ({"max_weight": 0.35, "weight_bounds": {"C": (0.5, None)}}, [0.35, 0.15, 0.5]),
        ({"benchmark_weights": {"A": 20.0, "B": 40.0, "C": 40.0}, "max_active_weight": 0.1}, [0.3, 0.4, 0.3]),
        ({"max_names": 2}, [0.8, 0.2, 0]),
        ({"count": 2}, [0.8, 0.2, 0]),
        ({"min_holding": 0.06}, [0.752, 0.188, 0.06]),
        ({"min_holding": 0.15}, [0.8, 0.2, 0]),
        ({"max_turnover": 0.4}, [0.2, 0.5, 0.3]),
        ({"turnover_penalty": 50}, [0, 0.5, 0.5]),
        ({"count": 2, "target_volatility": math.sqrt(0.008) / 2}, [0.4, 0.1, 0]),
        ({"count": 2, "target_volatility": math.sqrt(0.008) * 2, "max_leverage": 1.5}, [1.2, 0.3, 0]),
        ({"max_weight": 0.2, "target_volatility": 0.5}, [0.2, 0.2, 0.2]),
    ],
)
def test_weights_worked_out_on_paper(fields, expected):
    found = allocate(calmest(**fields), replace(THREE, held=np.array([0, 0.5, 0.5])))
    assert found.weights == pytest.approx(expected, abs=1e-9)
    assert (found.weights == 0).tolist() == [weight == 0 for weight in expected]
    assert math.fsum([*found.weights, found.cash]) == 1


def test_short_positions_stop_at_the_gross_limit():
    pair = Candidates(["A", "B"], np.array([0.01, 0.04]), np.array([[0.01, 0.018], [0.018, 0.04]]))
    assert allocate(calmest(), pair).weights.tolist() == [1, 0]
    assert allocate(calmest(max_gross=1.6), pair).weights == pytest.approx([1.3, -0.3], abs=1e-12)
    assert allocate(calmest(max_gross=5), pair).weights == pytest.approx([22 / 14, -8 / 14], abs=1e-9)


@pytest.mark.parametrize("calm", [1, 1e-3])
def test_risk_parity_shares_the_risk_equally_even_beside_a_bill_fund(calm):
    stocks, scale = market(60), np.append(-calm, np.ones(59))
    covariance = stocks.covariance * np.outer(scale, scale)
    weights = allocate(Rule(weighting="risk_parity"), replace(stocks, covariance=covariance)).weights
    assert weights * (covariance @ weights) / (weights @ covariance @ weights) == pytest.approx(1 / 60, rel=1e-7)


def test_the_solver_shares_out_an_excess_as_the_plain_caps_do():
    stocks, caps = market(40), {"max_weight": 0.038, "max_sector_weight": 0.26}
    plain = portfolio_weights(Rule(**caps), stocks.variance, sectors=np.arange(40) % 4)
    assert allocate(Rule(**caps, max_gross=1), stocks).weights == pytest.approx(plain, abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_the_names_are_the_best_of_every_choice(seed):
    stocks = market(14, seed)

    def variance(names):
        sizes = np.linalg.solve(stocks.covariance[np.ix_(names, names)], np.ones(len(names)))
        return 1 / sizes.sum() if sizes.min() > 0 else math.inf

    found = allocate(calmest(max_names=4), stocks)
    best = min(map(variance, itertools.combinations(range(14), 4)))
    assert (found.weights @ stocks.covariance @ found.weights, found.notices) == (pytest.approx(best, rel=1e-9), [])


@pytest.mark.parametrize("weighting", ["inverse_volatility", "risk_parity"])
@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"max_names": 2}, [2 / 3, 1 / 3, 0]),
        ({"max_names": 2, "max_sector_weight": 0.7}, [0.7, 0, 0.3]),
        ({"min_holding": 0.25, "min_sector_weight": 0.1}, [0.75, 0, 0.25]),
        ({"max_names": 2, "max_turnover": 0.4}, [0, 2 / 3, 1 / 3]),  # Selling C for A would take 1.
        ({"max_names": 2, "max_turnover": 1.1, "soft_turnover": True}, [0.55, 0.45, 0]),
    ],
)
def test_the_largest_names_give_way_to_those_that_meet_the_other_constraints(weighting, fields, expected):
    found = allocate(Rule(weighting=weighting, keep=1, **fields), replace(THREE, held=np.array([0, 0.5, 0.5])))
    assert (found.weights, found.notices) == (pytest.approx(expected, abs=1e-6), [])


@pytest.mark.parametrize("weighting", ["inverse_volatility", "equal"])
def test_the_last_of_the_turnover_buys_no_dust(weighting):
    rule = Rule(weighting=weighting, keep=1, max_weight=0.6, max_sector_weight=0.6, max_turnover=0.200002)
    stocks = replace(THREE, held=np.array([0.7, 0, 0.3]))
    weights = allocate(rule, stocks).weights
    assert weights[1] == 0 and weights == pytest.approx([0.6, 0, 0.4], abs=2e-6)
    assert 0 < allocate(rule.model_copy(update={"min_holding": 0.0}), stocks).weights[1] < 2e-6


def test_dust_goes_unless_it_is_asked_for():
    stocks = replace(THREE, covariance=np.diag([1, 1, 1e4]))
    assert allocate(calmest(), stocks).weights == pytest.approx([0.5, 0.5, 0], abs=1e-12)
    assert allocate(calmest(min_holding=0), stocks).weights[2] == pytest.approx(1 / 20_001, rel=1e-4)


@pytest.mark.parametrize(
    ("fields", "clashing", "nearest"),
    [
        ({"max_weight": 0.3, "max_turnover": 1.5}, ["max_weight"], [{"max_weight": 0.333334}]),
        (
            {"max_weight": 0.4, "max_names": 2, "max_sector_weight": 0.9},
            ["max_names", "max_weight"],
            [{"max_names": 3}, {"max_weight": 0.5}],
        ),
        (
            {"max_weight": 0.4, "max_turnover": 0.1},
            ["max_turnover", "max_weight"],
            [{"max_turnover": 0.4}, {"max_weight": 0.475}],
        ),
        (
            {"weight_bounds": {"A": (0.7, 0.9), "B": (0.0, 0.1)}, "max_sector_weight": 0.6},
            ["max_sector_weight", "weight_bounds"],
            [{"max_sector_weight": 0.7}, {"weight_bounds": {"A": (0.6, 0.9), "B": (0, 0.1)}}],
        ),
        ({"weight_bounds": {"GONE": (0.1, None)}}, ["weight_bounds"], [{"weight_bounds": {"GONE": (0, None)}}]),
        (  # A tenth in each has a volatility of 0.1 √0.21.
            {"min_weight": 0.1, "target_volatility": 0.01},
            ["target_volatility", "min_weight"],
            [{"target_volatility": 0.045826}, {"min_weight": 0.021821}],
        ),
        (
            {"max_weight": 0.3, "max_gross": 0.5},
            ["max_gross", "max_weight"],
            [{"max_gross": 1, "max_weight": 0.333334}],
        ),
    ],
)
def test_a_clash_is_refused_with_its_constraints_and_the_nearest_that_would_do(fields, clashing, nearest):
    with pytest.raises(InputError) as refusal:
        allocate(calmest(**fields), replace(THREE, held=np.array([0, 0.5, 0.5])))
    assert (refusal.value.context["clashing"], refusal.value.context["nearest"]) == (clashing, nearest)
    assert all(name in refusal.value.detail for name in clashing)


def test_forced_sales_count_and_a_soft_limit_gives_way_by_the_least():
    stocks = replace(THREE, held=np.array([0, 0.4, 0.4]), forced_sales=0.2)
    assert allocate(calmest(max_turnover=0.6), stocks).weights == pytest.approx([0.3, 0.4, 0.3], abs=1e-12)
    found = allocate(calmest(max_turnover=0.1, soft_turnover=True), stocks)
    assert (found.weights, codes(found)) == (pytest.approx([0.2, 0.4, 0.4], abs=1e-12), {"turnover_exceeded"})


@pytest.mark.slow
def test_a_target_that_the_turnover_cannot_reach_names_both():
    held = np.random.default_rng(0).dirichlet(np.ones(30))
    with pytest.raises(InputError) as refusal:
        allocate(Rule(keep=1, max_turnover=0.1, target_volatility=0.05), market(30, held=held))
    assert refusal.value.context["clashing"] == ["target_volatility", "max_turnover"]


def test_a_doubtful_stock_gets_no_more_than_an_equal_weight():
    stocks = replace(THREE, doubts={0: "suspect_data"})
    found, free = allocate(calmest(), stocks), allocate(calmest(safeguards=False), stocks)
    assert found.weights == pytest.approx([1 / 3, 8 / 15, 2 / 15], abs=1e-9)
    assert (free.weights[0], codes(found), codes(free)) == (pytest.approx(16 / 21), *[{"doubtful_calm"}] * 2)
    cornered = allocate(calmest(weight_bounds={"B": (0.0, 0.1), "C": (0.0, 0.1)}), stocks)
    assert (cornered.weights[0], "not capped" in cornered.notices[0].detail) == (pytest.approx(16 / 17 * 0.9), True)


def test_twins_share_one_cap_and_one_budget_of_risk():
    covariance = np.array([[1, 0.999, 0], [0.999, 1, 0], [0, 0, 9]])
    stocks = replace(THREE, covariance=covariance, twins=[np.array([0, 1])])
    assert allocate(calmest(max_weight=0.6), stocks).weights == pytest.approx([0.3, 0.3, 0.4], abs=1e-7)
    found = allocate(Rule(weighting="risk_parity"), stocks)
    assert (found.weights, codes(found)) == (pytest.approx([0.375, 0.375, 0.25], abs=1e-4), {"twin_assets"})


def test_a_bound_that_names_nothing_is_pointed_out():
    found = allocate(calmest(weight_bounds={"a": (0.0, 0.1)}, sector_bounds={"z": (None, 0.1)}), THREE)
    assert [notice.detail.split(": ")[1] for notice in found.notices] == ["a, sector z."]


def random_rule(random, size):
    weighting = random.choice(["minimum_variance"] * 3 + ["risk_parity", "inverse_volatility", "market_cap"])
    options = [
        {"max_weight": random.uniform(0.9, 6) / size},
        {"max_sector_weight": random.uniform(0.24, 0.4)},
        {"min_sector_weight": random.uniform(0.1, 0.26)},
        {"weight_bounds": {"S0001": (random.uniform(0, 0.1), 0.2), "S0002": (0.0, 0.0)}},
        {"sector_bounds": {"G1": (random.uniform(0, 0.3), 0.5)}},
        {"benchmark_weights": "market_cap", "max_active_weight": 3 / size, "max_active_sector_weight": 0.05},
        {"max_turnover": random.uniform(0, 1.2), "soft_turnover": random.random() < 0.3},
        {"turnover_penalty": random.uniform(0, 0.3)},
        {"min_holding": random.uniform(0.2, 2) / size},
        {"max_names": int(random.integers(size // 4, size))},
        {"max_gross": random.uniform(1, 2)},
        {"target_volatility": random.uniform(0.04, 0.2)},
    ]
    chosen = {name: value for option in options if random.random() < 0.25 for name, value in option.items()}
    return {"weighting": str(weighting), "keep": 0.8 if random.random() < 0.1 else 1} | chosen


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(120))
def test_any_rule_is_met_or_refused_with_changes_that_work(seed):
    random = np.random.default_rng(seed)
    size = int(random.choice([8, 24, 90]))
    held = random.exponential(size=size) * (random.random(size) < 0.7) + np.eye(size)[0]
    stocks, fields = market(size, seed, held=0.97 * held / held.sum(), forced_sales=0.03), random_rule(random, size)
    try:
        assert_meets(Rule(**fields), stocks, allocate(Rule(**fields), stocks))
    except InputError as refusal:
        assert refusal.context["nearest"]
        for change in refusal.context["nearest"]:
            assert_meets(mended := Rule(**fields | change), stocks, allocate(mended, stocks))
