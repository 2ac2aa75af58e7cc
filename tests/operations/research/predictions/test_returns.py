"""Daily predictions of returns over HTTP."""

import sys

import numpy as np
import pandas as pd
import pytest

from tests.support.data import codes, ok, refused, upload, upload_indicator
from volcast.core.research.prediction.learners import FAMILIES
from volcast.operations.research.predictions.requests import PredictionRequest
from volcast.operations.research.predictions.returns import plan_returns

DATES = pd.bdate_range("2015-01-01", periods=900).strftime("%Y-%m-%d")
DRIVER, SHOCKS, VOLUME = np.random.default_rng(0).standard_normal((3, 900))
RETURNS = {"SIGNAL": 0.01 * (0.6 * np.roll(DRIVER, 1) + SHOCKS), "NOISE": 0.01 * SHOCKS}
REQUEST = {"kind": "returns", "tickers": ["SIGNAL"], "features": [{"indicator": "DRIVER"}], "window": 300}
FEW_TREES = {"random_forest": {"trees": [15]}, "boosting": {"trees": [25], "learning_rate": [0.1]}}
EVERY_MODEL = [
    {"name": name, "alias": f"{name} {predicts}", "predicts": predicts, "grid": FEW_TREES.get(name, {})}
    for name, family in FAMILIES.items()
    for predicts in family.predicts
    if name != "random_walk"
] + [
    {"name": "support_vector", "alias": "polynomial", "kernel": "polynomial"},
    {"name": "neural_network", "alias": "deep", "layers": 2, "activation": "relu"},
]
SELDOM = {
    "models": EVERY_MODEL,
    "signals": ["return", "moving_average", "volume"],
    "refit_every": 270,
    "tune_every": 900,
}


def predict(client, **changes):
    return ok(client.post("/v1/predictions", json=REQUEST | changes))


def store(client, symbol, returns, rows=slice(None)):
    upload(client, pd.DataFrame({"date": DATES, "symbol": symbol, "return": returns, "volume": 9 + VOLUME})[rows])


@pytest.fixture(autouse=True)
def _data(client):
    for symbol, returns in RETURNS.items():
        store(client, symbol, returns)
    upload_indicator(client, "DRIVER", pd.DataFrame({"date": DATES, "value": DRIVER}))


def test_every_model_finds_a_planted_signal_and_none_in_noise(client):
    results = pd.DataFrame(predict(client, tickers=list(RETURNS), **SELDOM)["results"]).query("model != 'random_walk'")
    signal, noise = results[results.id == "SIGNAL"], results[results.id == "NOISE"]
    assert len(signal) == len(EVERY_MODEL)
    assert signal.pt_p_value.max() < 0.001
    assert signal.relative_msfe.max() < 0.97
    assert noise.relative_msfe.min() > 0.99
    assert noise.pt_p_value.min() > 0.05 / len(noise)


def test_later_data_changes_no_prediction(client):
    def made(**changes):
        rows = pd.DataFrame(predict(client, **SELDOM, **changes)["predictions"])
        return rows.set_index(["origin", "model"])[["prediction", "probability_up", "direction"]].sort_index()

    before, origin = made(), DATES[639]  # A day of refitting, where a leak would show most.
    store(client, "SIGNAL", -3 * RETURNS["SIGNAL"], slice(640, None))
    revised = pd.DataFrame({"date": DATES, "value": -DRIVER, "available_from": np.maximum(DATES, DATES[640])})
    upload_indicator(client, "DRIVER", revised)
    after = made()
    pd.testing.assert_frame_equal(before[:origin], after[:origin], check_exact=True)
    pd.testing.assert_frame_equal(before[:origin], made(as_of=origin), rtol=1e-9)
    assert not before.equals(after)


def test_linear_is_least_squares_and_the_filter_falls_back_on_the_mean(client):
    returns = RETURNS["SIGNAL"]
    answer = predict(client, signals=["return"], refit_every=1, start=DATES[800])
    rows = [row for row in answer["predictions"] if row["model"] == "linear"]
    design = np.column_stack([np.ones(900), returns, DRIVER])
    for day, row in enumerate(rows, 800):
        outcomes = returns[day - 299 : day + 1]
        raw = design[day] @ np.linalg.lstsq(design[day - 300 : day], outcomes, rcond=None)[0]
        assert row["filtered"] == (abs(raw) > 0.9 * np.abs(outcomes[-22:]).mean())
        assert row["prediction"] == pytest.approx(outcomes.mean() if row["filtered"] else raw)
    assert 0 < answer["results"][1]["filtered"] < 50
    assert (rows[0]["date"], rows[0]["realized"]) == (DATES[801], pytest.approx(returns[801]))
    assert (rows[-1]["origin"], rows[-1]["date"], rows[-1]["realized"]) == (DATES[-1], None, None)


def test_monthly_sums_add_whole_months_and_are_labelled(client):
    answer = predict(client, start="2018-01-15")
    daily = pd.DataFrame(answer["predictions"]).query("model == 'linear'").dropna(subset="date")
    expected = daily.groupby(daily.date.str[:7])[["prediction", "realized"]].sum()[1:-1]
    sums = pd.DataFrame(answer["monthly_sums"]["sums"]).query("model == 'linear'")
    assert sums.month.str[:7].tolist() == expected.index.tolist() == ["2018-02", "2018-03", "2018-04", "2018-05"]
    np.testing.assert_allclose(sums[["sum_of_daily_predictions", "realized"]], expected)
    assert answer["monthly_sums"]["month_ahead"] is False


def test_one_bad_ticker_or_a_feature_that_ends_does_not_stop_the_rest(client):
    upload_indicator(client, "SHORT", pd.DataFrame({"date": DATES, "value": DRIVER})[:600])
    answer = predict(client, tickers=["NOISE", "SIGNAL", "Z"], features=[{"indicator": "SHORT", "tickers": ["NOISE"]}])
    assert (codes(answer["failures"]), codes(answer["warnings"])) == ({"unknown_ticker"}, {"origins_skipped"})
    last = pd.DataFrame(answer["predictions"]).groupby("id").origin.max()
    assert last.NOISE < DATES[610] < last.SIGNAL


def test_without_the_extra_only_linear_models_run(client, monkeypatch):
    for module in ("sklearn", "sklearn.exceptions"):
        monkeypatch.setitem(sys.modules, module, None)
    refused(client.post("/v1/predictions", json=REQUEST | {"models": ["lasso"]}), "missing_extra", "lasso", "[ml]")
    assert [row["model"] for row in predict(client)["results"]] == ["random_walk", "linear"]


def test_a_grid_too_large_is_refused_before_it_starts(client):
    grid = {"depth": list(range(1, 31)), "leaf": list(range(1, 1001))}
    response = client.post("/v1/predictions", json=REQUEST | {"models": [{"name": "boosting", "grid": grid}]})
    refused(response, "grid_too_large", "minutes", "`grid`", status=413)
    daily = REQUEST | {"models": ["random_forest"], "refit_every": 1}
    assert plan_returns(client.service, PredictionRequest.model_validate(daily).root, None).seconds > 60
    refused(client.post("/v1/predictions", json=daily), "too_slow", status=413)


def test_a_request_survives_being_stored_for_a_job():
    request = PredictionRequest.model_validate(REQUEST | SELDOM | {"models": ["logit", *EVERY_MODEL]})
    assert PredictionRequest.model_validate_json(request.model_dump_json()) == request


@pytest.mark.parametrize(
    ("changes", "code", "word"),
    [
        ({"features": [{"indicator": "FLAT"}]}, "constant_predictor", "FLAT"),
        ({"features": [{"indicator": "DRIVER", "average": 260}], "as_of": DATES[400]}, "too_little_overlap", "DRIVER"),
        ({"as_of": "1990-01-01"}, "too_little_overlap", "0 returns"),
        ({"start": "2030-01-01"}, "too_little_overlap", "`start`"),
        ({"features": [{"symbol": "NOISE", "measure": "bpv"}]}, "missing_input", "bpv"),
        ({"models": ["forest"]}, "invalid_request", "random_forest"),
        ({"models": ["ridge", "ridge"]}, "invalid_request", "alias"),
        ({"models": [{"name": "logit", "predicts": "return"}]}, "invalid_request", "only the direction"),
        ({"models": [{"name": "boosting", "grid": {"depth": [1.5]}}]}, "invalid_request", "whole numbers"),
    ],
)
def test_bad_input_is_refused(client, changes, code, word):
    upload_indicator(client, "FLAT", pd.DataFrame({"date": DATES, "value": 1.0}))
    refused(client.post("/v1/predictions", json=REQUEST | changes), code, word)


def test_a_halt_and_old_data_are_named(client):
    store(client, "HALTED", RETURNS["NOISE"], ~np.isin(np.arange(900), range(600, 640)))
    answer = predict(client, tickers=["HALTED"], models=["linear"], as_of="2020-01-01")
    assert {"gaps", "old_data"} <= set(codes(answer["warnings"]))
