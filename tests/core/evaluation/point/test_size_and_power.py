"""Short runs of `benchmarks/size_and_power.py`. With 400 replications a 5% rate has a standard error of 1.1 points."""

from dataclasses import replace

import pytest

from tests.support.size_and_power import Design, ReturnDesign, forecast_p_values, rejection_rates, return_p_values


def defaults(rates):
    return {test: rate for test, rate in rates.items() if "uncorrected" not in test}


@pytest.mark.slow
@pytest.mark.parametrize("design", [Design("independent", 100), Design("qlike", 204), Design("overlapping", 1000, 10)])
def test_forecast_tests_hold_their_size(design):
    rates = defaults(rejection_rates(forecast_p_values, design, 400))
    assert max(rates.values()) <= 0.1, rates
    assert sum(rates.values()) / len(rates) >= 0.03, rates


@pytest.mark.parametrize("design", [Design("independent", 204, edge=5), Design("overlapping", 1000, 10, edge=5)])
def test_forecast_tests_have_power(design):
    rates = rejection_rates(forecast_p_values, design, 60)
    # The max statistic looks for a model worse than the average, so one that stands out as better barely moves it.
    rates["MCS max"] = rejection_rates(forecast_p_values, replace(design, edge=-design.edge), 60)["MCS max"]
    assert min(rates.values()) >= 0.75, rates


def test_return_tests_hold_their_size():
    rates = rejection_rates(return_p_values, ReturnDesign(204), 400)
    assert all(0.02 <= rate <= 0.09 for rate in rates.values()), rates


def test_return_tests_see_only_what_differs():
    higher = rejection_rates(return_p_values, ReturnDesign(204, shift=0.004), 100)
    assert min(higher["Return"], higher["Sharpe ratio"], higher["Alpha"]) > 0.8 > 0.15 > higher["Variance"]
    calmer = rejection_rates(return_p_values, ReturnDesign(204, scale=0.88), 100)
    assert calmer["Variance"] > 0.8 > 0.15 > calmer["Return"]
