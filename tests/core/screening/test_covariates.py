"""A macro covariate's faults, against the forecast from the sound series."""

import numpy as np
import pandas as pd
import pytest

from tests.support.data import as_series, forecasts, simulate
from tests.support.faults import in_form
from volcast.core.data.covariates import KnownSeries
from volcast.core.screening.covariates import screened_covariate

SERIES = [as_series(in_form(simulate(900), "closes"))]
MONTHS = pd.date_range(end="2018-04-01", periods=120, freq="MS").strftime("%Y-%m-%d").tolist()
GROWTH = np.random.default_rng(3).normal(0.2, 0.6, 120)
LEVEL = 100 * np.exp(GROWTH.cumsum() / 100)


def answer(api, values, transform, **request):
    covariate = {"dates": MONTHS, "values": values.tolist(), "transform": transform, "lags": 12}
    found = forecasts(api, series=SERIES, models=[{"name": "garch_midas", "covariates": [covariate]}], **request)
    return found["forecasts"][0], [one["detail"] for one in found["warnings"] if "Covariate x:" in one["detail"]]


def changed(values, rows, factor=1.0, plus=0.0):
    values = values.copy()
    values[rows] = values[rows] * factor + plus
    return values


@pytest.mark.parametrize(
    ("values", "transform", "fault"),
    [(LEVEL, "log_growth", (10, 0)), (LEVEL, "log_growth", (0, 0)), (GROWTH, "none", (0, 250))],
    ids=["a slipped point", "a zero", "a level for a rate"],
)
def test_a_lone_wrong_value_is_replaced(api, values, transform, fault):
    (given, said), (right, nothing) = (answer(api, each, transform) for each in (changed(values, 100, *fault), values))
    assert given["volatility"] == pytest.approx(right["volatility"], rel=0.05)
    assert ("screened" in given["flags"], MONTHS[100] in said[0], nothing) == (True, True, [])
    assert not {"screened", "suspect_data"} & set(right["flags"])


@pytest.mark.parametrize(
    ("values", "transform"),
    [
        (changed(LEVEL, -1, 0.1), "log_growth"),
        (changed(LEVEL, slice(90, None), 1000), "log_growth"),
        (changed(LEVEL, slice(115, None), 0.8), "log_growth"),
        (changed(GROWTH, slice(95, None), 0.01), "none"),
    ],
    ids=["the last value", "a new unit", "a new base", "percent to decimal"],
)
def test_what_may_be_real_stays_in_and_is_suspect(api, values, transform):
    (given, said), (raw, nothing) = (answer(api, values, transform, screen=on) for on in (True, False))
    assert given["variance"] == raw["variance"]
    assert ("suspect_data" in given["flags"], len(said), nothing) == (True, 1, [])


@pytest.mark.parametrize("in_logs", [True, False])
def test_the_real_shocks_of_2020_are_left_alone(real_data, in_logs):
    for name, rows in pd.read_csv(real_data / "fred_series.csv.gz").dropna().groupby("series"):
        values = rows.value.to_numpy(float)
        if not in_logs or values.min() > 0:
            found = screened_covariate(KnownSeries("weekly", np.arange(len(values)), values), in_logs)
            assert found.series.values.tolist() == values.tolist(), name
