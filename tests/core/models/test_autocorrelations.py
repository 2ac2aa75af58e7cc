"""Simulated autocorrelations, against the closed forms of the linear models and the data of the others."""

import numpy as np
import pytest
from statsmodels.tsa.arima_process import arma_acf
from statsmodels.tsa.stattools import acf

from tests.support.data import estimates, one_fit


def measured(days=4000):
    level, values = 1.0, []
    for noise in np.random.default_rng(0).gamma(12, 1 / 12, days):
        values.append(level * noise)
        level = 0.1 + 0.3 * values[-1] + 0.6 * level
    return np.array(values)


VALUES = measured()


def fitted(api, model, horizon=1):
    series = [{"rv": VALUES.tolist(), "units": "percent"}]
    request = {"series": series, "window": "all", "proxy": "rv", "horizons": [horizon], "screen": False}
    return one_fit(api, {**model, "diagnostics": True}, **request)


def test_mvar_has_those_of_its_arma_form(api):
    fit = fitted(api, {"name": "mvar", "order": [2, 1]})
    p = estimates(fit)
    expected = arma_acf([1, -p["alpha1"] - p["beta"], -p["alpha2"]], [1, -p["beta"]], 101)[1:]
    assert fit["details"]["simulated_autocorrelations"] == pytest.approx(expected, abs=0.02)
    assert fit["details"]["sample_autocorrelations"] == pytest.approx(acf(VALUES, nlags=100)[1:])


def test_har_has_those_of_its_one_day_autoregression_at_any_horizon(api):
    p = estimates(fitted(api, {"name": "har"}))
    weights = sum(p[f"lag_{span}"] * (np.arange(22) < span) / span for span in (1, 5, 22))
    found = fitted(api, {"name": "har"}, 22)["details"]["simulated_autocorrelations"]
    assert found == pytest.approx(arma_acf([1, *-weights], [1], 101)[1:], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mvol", "mlog", "mexp", "log_har"])
def test_the_others_come_near_the_process_that_they_were_fitted_to(api, name):
    found = fitted(api, {"name": name})["details"]["simulated_autocorrelations"]
    assert found == pytest.approx(arma_acf([1, -0.9], [1, -0.6], 101)[1:], abs=0.08)
