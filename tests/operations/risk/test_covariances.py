import io

import numpy as np
import orjson
import pandas as pd
import pytest
from pyarrow import parquet
from sklearn.covariance import ledoit_wolf

from tests.support.data import codes, finished, ok, refused, variances
from tests.support.services import api_client

PATH = "/v1/covariances"


def test_it_gives_its_own_diagonal_beside_the_forecasts(client):
    answer = ok(client.post(PATH, json={"universe": "ten", "correlations": True}))
    matrix, assets = np.array(answer["covariance"]), pd.DataFrame(answer["assets"])
    assert answer["ids"] == assets.id.tolist() == [f"A{n}" for n in range(10)]
    assert assets.forecast_variance.tolist() == variances(client, universe="ten").tolist()
    assert assets.variance.tolist() == matrix.diagonal().tolist()
    assert np.array(answer["correlations"]) * np.sqrt(np.outer(assets.variance, assets.variance)) == pytest.approx(
        matrix
    )
    assert "variances_differ" in codes(answer["warnings"])
    assert "variances_differ" not in codes(ok(client.post(PATH, json={"tickers": ["A0", "A1"]}))["warnings"])


def test_a_standard_method_on_stored_prices_up_to_a_date(client, returns):
    request = {"tickers": ["a1", "A0", "A2"], "as_of": "2021-06-30", "covariance": "ledoit_wolf"}
    answer = ok(client.post(PATH, json=request))
    expected, shrinkage = ledoit_wolf(returns.loc[:"2021-06-30", ["A0", "A1", "A2"]][1:])
    assert np.array(answer["covariance"]) == pytest.approx(expected, rel=1e-7)
    assert answer["parameters"] == {"shrinkage": pytest.approx(shrinkage)}
    assert answer["method"] == {"name": "ledoit_wolf", "window": 1260, "synchronise": False, "variances": "own"}


def test_each_asset_has_a_row_or_a_reason(client):
    answer = ok(client.post(PATH, json={"tickers": ["A0", "LATE", "NEW", "DEAD", "NOWHERE"]}))
    assert [(row["id"], row["observations"]) for row in answer["assets"]] == [("A0", 699), ("LATE", 260)]
    reasons = {row["id"]: row["reason"] for row in answer["excluded"]}
    assert reasons == {"DEAD": "stale", "NEW": "too_short", "NOWHERE": "unknown_ticker"}


def test_a_halted_asset_that_is_still_quoted_keeps_its_row_with_the_move_to_come(client, returns):
    closes = 50 * np.exp(returns[["A0", "A1"]].cumsum())
    closes.iloc[-11:, 1] = closes.iloc[-12, 1]
    dates = closes.index.strftime("%F").tolist()
    series = [{"id": name, "prices": closes[name].tolist(), "dates": dates} for name in closes]
    answer = ok(client.post(PATH, json={"series": series}))
    _, row = answer["assets"]
    assert row["variance"] == pytest.approx(row["forecast_variance"] * (22 + 11) / 22)
    assert "stale" in row["flags"] and "halted" in codes(answer["warnings"])


def test_a_forecast_of_the_session_is_scaled_up_for_the_night(client):
    changes = np.random.default_rng(0).normal(0, 0.01, 400)
    series = [{"returns": changes.tolist(), "rv": (0.5e-4 * np.random.default_rng(1).gamma(20, 0.05, 400)).tolist()}]
    (row,) = ok(client.post(PATH, json={"series": series, "proxy": "rv", "models": ["har"]}))["assets"]
    assert (row["forecast_variance"], row["variance"]) == pytest.approx((0.5e-4, np.mean(changes**2)), rel=0.05)


@pytest.mark.parametrize("more", [{}, {"factors": 3}])
def test_csv_parquet_and_a_job_hold_the_same_numbers(client, more):
    request = {"universe": "ten", "covariance": {"name": "ewma", "half_life": 100}, **more}
    answer = ok(client.post(PATH, json=request))
    form = answer.get("factor_form")
    expected = np.column_stack([form["specific_variance"], form["loadings"]]) if more else answer["covariance"]
    result = finished(client, client.post(PATH, json=request, headers={"Prefer": "respond-async"}))["result"]
    assert ok(client.get(result)) == answer
    files = [
        client.post(PATH, json=request, params={"format": "parquet"}).content,
        client.post(PATH, json=request, headers={"Accept": "application/vnd.apache.parquet"}).content,
        client.get(result, params={"format": "parquet"}).content,
    ]
    text = client.post(PATH, json=request, params={"format": "csv"}).text
    for table in (pd.read_csv(io.StringIO(text)), *(pd.read_parquet(io.BytesIO(file)) for file in files)):
        assert table.id.tolist() == answer["ids"]
        assert table.drop(columns="id").to_numpy() == pytest.approx(np.array(expected), rel=1e-10)
    rest = orjson.loads(parquet.read_schema(io.BytesIO(files[0])).metadata[b"volcast"])
    assert (rest["warnings"], rest["assets"]) == (answer["warnings"], answer["assets"])


def test_a_factor_form_that_hides_risk_says_so(client):
    answer = ok(client.post(PATH, json={"tickers": [f"A{n}" for n in range(12)] + ["INDEX"], "factors": 1}))
    assert answer["covariance"] is None
    assert answer["factor_form"]["least_volatility_ratio"] < 0.9
    assert "factor_form_understates" in codes(answer["warnings"])


@pytest.mark.parametrize(
    ("fields", "code", "word"),
    [
        ({"covariance": "garch"}, "unknown_model", "ledoit_wolf"),
        ({"covariance": {"name": "sample", "half_life": 5}}, "unknown_field", "half_life"),
        ({"horizons": [1, 22]}, "ambiguous_forecast", "horizons"),
        ({"models": ["auto", "har"]}, "ambiguous_forecast", "models"),
        ({"tickers": ["NEW"]}, "too_short", "NEW"),
    ],
)
def test_refusals(client, fields, code, word):
    refused(client.post(PATH, json={"tickers": ["A0"], **fields}), code, word)


def test_the_size_of_a_matrix_is_limited(tmp_path, returns):
    series = [{"id": name, "returns": returns[name].tolist()} for name in ("A0", "A1", "A2")]
    with api_client(tmp_path, max_matrix_cells=8) as client:
        refused(client.post(PATH, json={"series": series}), "too_large", "MAX_MATRIX_CELLS", status=413)
