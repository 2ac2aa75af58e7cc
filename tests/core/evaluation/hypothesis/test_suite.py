"""The statistics against separate calculations, short runs of size and power, and bad input."""

import math

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from tests.core.evaluation.hypothesis.designs import nested, rejection_rates, rivals
from volcast.core.base.errors import InputError
from volcast.core.evaluation.density.normals import Normal
from volcast.core.evaluation.hypothesis.nested import limit_draws
from volcast.core.evaluation.hypothesis.options import ForecastTestOptions
from volcast.core.evaluation.hypothesis.suite import run_forecast_tests

REALIZED, *FORECASTS = np.random.default_rng(1).standard_normal((3, 120))
NESTED = {"extra_parameters": {"b": 1}, "estimation_periods": 100}


def run(forecasts=FORECASTS, realized=REALIZED, predictors=None, densities=None, **options):
    chosen = ForecastTestOptions(draws=200, **options)
    answer = run_forecast_tests("ab", realized, np.array(forecasts), chosen, predictors, densities=densities)
    return {row["test"]: row for row in answer.results}


def test_clark_mccracken_statistics_are_the_t_ratios_of_their_regressions():
    rows, (small, large) = run(**NESTED), REALIZED - np.array(FORECASTS)
    assert rows["enc_reg"]["statistic"] == pytest.approx(sm.OLS(small, small - large).fit().tvalues[0])
    assert rows["enc_t"]["statistic"] == pytest.approx(stats.ttest_1samp(small * (small - large), 0).statistic)
    assert rows["mse_t"]["statistic"] == pytest.approx(stats.ttest_rel(small**2, large**2).statistic)
    assert rows["enc_new"]["statistic"] == pytest.approx(120 * (small @ small - small @ large) / (large @ large))
    assert rows["enc_t"]["null_hypothesis"] == "The further regressors of b add nothing to the forecasts of a."


@pytest.mark.parametrize(("scheme", "expected"), [("recursive", math.log(3)), ("rolling", 2), ("fixed", 2)])
def test_the_simulated_limit_has_the_moments_that_ito_gives(scheme, expected):
    first, second = limit_draws(600, 300, 2, scheme, 10_000, 0)
    assert second.mean() == pytest.approx(2 * expected, rel=0.04)
    assert first.var() == pytest.approx(2 * expected, rel=0.08)


def test_the_interval_comparison_is_a_difference_of_brier_scores():
    densities = {name: Normal(row, np.ones(120)) for name, row in zip("ab", FORECASTS, strict=True)}
    chances = stats.norm.cdf(1, FORECASTS) - stats.norm.cdf(0, FORECASTS)
    scores = ((((REALIZED >= 0) & (REALIZED <= 1)) - chances) ** 2).mean(axis=1)
    row = run(densities=densities, interval=(0, 1))["corradi_swanson"]
    assert row["statistic"] == pytest.approx(math.sqrt(120) * (scores[0] - scores[1]))


@pytest.mark.slow
@pytest.mark.parametrize("design", [nested, rivals])
def test_each_test_holds_its_size(design):
    size = rejection_rates(design, 1000)
    assert len(size) == (6 if design is nested else 4)
    assert size == pytest.approx(dict.fromkeys(size, 0.05), abs=0.021)  # Three standard errors, on both sides.


@pytest.mark.parametrize("design", [nested, rivals])
def test_each_test_has_power(design):
    power = rejection_rates(design, 30, edge=0.5 if design is nested else 1.0)
    assert len(power) == (6 if design is nested else 4)
    assert min(power.values()) > 0.6, power


def test_only_the_icm_test_sees_a_curved_relation():
    rates = rejection_rates(nested, 30, edge=0.6, curved=True, tests=("granger", "icm"))
    assert rates["icm"] > 0.7 > 0.3 > rates["granger"]


def test_a_benchmark_that_dominates_is_not_rejected():
    forecasts = [REALIZED + 0.2 * FORECASTS[0], REALIZED + FORECASTS[1]]
    assert min(row["p_value"] for row in run(forecasts).values()) > 0.5
    assert max(row["p_value"] for row in run(forecasts, benchmark="b").values()) < 0.02


def test_heteroskedastic_errors_bring_a_warning():
    answer = nested(np.random.default_rng(0), edge=0.5, heteroskedastic=True, tests=("clark_mccracken",))
    assert [notice.code for notice in answer.warnings] == ["heteroskedastic_errors"]


def test_identical_and_perfect_forecasts_give_no_evidence_and_no_nan():
    densities = dict.fromkeys("ab", Normal(REALIZED, np.ones(120)))
    rows = run([REALIZED, REALIZED], predictors={"x": FORECASTS[0]}, densities=densities, **NESTED)
    assert len(rows) == 10
    assert {row["p_value"] for row in rows.values()} == {None, 1.0}


@pytest.mark.parametrize(
    ("code", "given"),
    [
        ("constant_predictor", {"predictors": {"x": np.ones(120)}}),
        ("too_little_overlap", {"predictors": {"x": np.append(np.full(110, np.nan), np.arange(10))}}),
        ("length_mismatch", {"predictors": {"x": np.arange(10.0)}}),
        ("missing_input", {"tests": ["klic"]}),
        ("missing_input", {"extra_parameters": {"b": 1}}),
        ("unknown_benchmark", {"benchmark": "z"}),
        ("invalid_value", {"realized": np.full(120, np.inf)}),
    ],
)
def test_bad_input_is_refused(code, given):
    with pytest.raises(InputError) as caught:
        run(**given)
    assert caught.value.code == code
