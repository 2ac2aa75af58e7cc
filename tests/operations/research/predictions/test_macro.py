"""Monthly predictions over HTTP."""

import numpy as np
import pandas as pd
import pytest

from tests.support.data import codes, ok, refused, upload_indicator

MONTHS = pd.date_range("1995-01-01", periods=300, freq="MS")
DRIVER, NOISE, SHOCKS = np.random.default_rng(0).standard_normal((3, 300))
GROWTH = 0.8 * np.roll(DRIVER, 1) + SHOCKS
LEVEL = 100 * np.exp(GROWTH.cumsum() / 100)
REQUEST = {
    "kind": "macro",
    "target": {"indicator": "IP", "transform": "log_growth"},
    "models": [{"alias": name, "predictors": [{"indicator": name}]} for name in ("driver", "noise")],
    "horizons": [1, 3],
}


def store(client, name, values, months=MONTHS, lag=0, **columns):
    frame = pd.DataFrame({"date": months, "value": values, **columns})
    upload_indicator(client, name, frame, publication_lag_days=lag, frequency="monthly")


def predict(client, **changes):
    return ok(client.post("/v1/predictions", json=REQUEST | changes))


@pytest.fixture(autouse=True)
def _data(client):
    store(client, "IP", LEVEL, lag=15)
    store(client, "driver", DRIVER)
    store(client, "noise", NOISE)


def test_a_planted_signal_is_found_at_its_horizon_and_noise_is_not(client):
    results = {(row["model"], row["horizon"]): row for row in predict(client)["results"]}
    found = results["driver", 1]
    assert found["change_robust_pt_p_value"] < 0.01
    assert found["relative_msfe"] == pytest.approx(1 / 1.64, abs=0.12)
    assert max(found["dm_p_value"], found["pt_p_value"], found["robust_pt_p_value"]) < 0.01
    for key in (("noise", 1), ("noise", 3), ("driver", 3)):
        assert results[key]["relative_msfe"] > 0.98
        assert results[key]["directional_accuracy"] == pytest.approx(0.5, abs=0.08)
        assert results[key]["change_accuracy"] == pytest.approx(0.75, abs=0.08)


@pytest.mark.parametrize(("window", "first"), [(60, 136), ("all", 2)])
def test_a_prediction_is_the_direct_regression_on_the_ragged_edge(client, window, first):
    # At the end of month 199 the driver is known up to 199, and growth up to 198.
    rows = predict(client, window=window, max_lags=1, max_predictor_lags=1, start="2011-08-01")["predictions"]
    row = next(r for r in rows if (r["model"], r["horizon"]) == ("driver", 3))
    origins = np.arange(first, 196)
    design = np.column_stack([np.ones(len(origins)), GROWTH[origins - 1], DRIVER[origins]])
    slopes = np.linalg.lstsq(design, GROWTH[origins + 3], rcond=None)[0]
    assert (row["origin"], row["date"]) == ("2011-08-31", "2011-11-01")
    assert row["prediction"] == pytest.approx(slopes @ [1, GROWTH[198], DRIVER[199]])
    assert row["realized"] == pytest.approx(GROWTH[202])


def test_later_data_and_revisions_change_no_prediction(client):
    def made(**changes):
        rows = predict(client, start="2009-01-01", **changes)["predictions"]
        return [row["prediction"] for row in rows if row["origin"] <= "2011-08-31"], [row["prediction"] for row in rows]

    before = made()
    store(client, "driver", -DRIVER[200:], MONTHS[200:])
    store(client, "IP", LEVEL[199:] * 2, MONTHS[199:], lag=15)
    store(client, "IP", LEVEL[:199] ** 2, MONTHS[:199], lag=15, available_from="2011-09-01")
    after = made()
    assert before[0] == after[0] == made(as_of="2011-08-31")[0]
    assert before[1] != after[1]


def test_outcomes_may_be_first_releases(client):
    store(client, "IP", LEVEL**2, lag=15, available_from="2020-03-01")
    for outcome, factor in (("first_release", 1), ("latest", 2)):
        row = predict(client, start="2011-08-01", outcome=outcome, models=[])["predictions"][0]
        assert row["realized"] == pytest.approx(factor * GROWTH[200])


def test_a_predictor_that_has_ended_is_not_carried_on(client):
    store(client, "short", DRIVER[:200], MONTHS[:200])
    answer = predict(client, models=[{"alias": "m", "predictors": [{"indicator": "short"}]}])
    assert answer["predictions"][-1]["origin"] == "2011-11-30"
    assert "origins_skipped" in codes(answer["warnings"])


@pytest.mark.parametrize(
    ("changes", "code", "word"),
    [
        ({"as_of": "1997-01-31"}, "too_little_overlap", "fewer than 36 months"),
        ({"as_of": "1900-01-31"}, "too_little_overlap", "IP had no recent value"),
        ({"start": "2030-01-01"}, "invalid_request", "`start`"),
        ({"models": [{"alias": "m", "predictors": [{"indicator": "flat"}]}]}, "constant_predictor", "flat"),
        ({"models": [{"alias": "ar", "predictors": [{"indicator": "noise"}]}]}, "invalid_request", "taken"),
        ({"target": {"indicator": "noise", "transform": "log"}}, "invalid_transform", "noise"),
        ({"target": {"indicator": "absent"}}, "unknown_indicator", "absent"),
        ({"kind": "weather"}, "invalid_request", "returns"),
    ],
)
def test_bad_input_is_refused(client, changes, code, word):
    store(client, "flat", np.ones(300))
    refused(client.post("/v1/predictions", json=REQUEST | changes), code, word)


def test_a_horizon_without_predictions_is_named(client):
    first = predict(client, horizons=[1])["predictions"][0]["origin"]
    answer = predict(client, horizons=[1, 12], as_of=first)
    assert {row["horizon"] for row in answer["predictions"]} == {1}
    assert "horizons_skipped" in codes(answer["warnings"])
