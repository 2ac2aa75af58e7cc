import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pydantic import TypeAdapter

from tests.support.data import as_series, codes, forecasts, ok, one_fit, refused, simulate, upload, variances
from volcast.core.estimation import optimiser
from volcast.core.models.garch import targeted
from volcast.core.models.garch.scout import scout
from volcast.core.models.registry import MODELS
from volcast.operations.forecasting.catalogue import Catalogue

FRAME = simulate(400)[["date", "symbol", "return", "rv"]]
GOOD = as_series(FRAME)
RETURNS = GOOD["returns"]


def test_a_row_has_the_contracts_fields_and_units(api):
    answer = forecasts(api, series=[GOOD], models=[{"name": "hist_1m", "alias": "month"}], periods_per_year=260)
    variance = pytest.approx((FRAME["return"].tail(22) ** 2).mean())
    assert answer["forecasts"] == [
        {
            "id": "A",
            "model": "month",
            "origin": FRAME.date.iloc[-1],
            "horizon_start": 1,
            "horizon_end": 22,
            "variance": variance,
            "volatility": pytest.approx(np.sqrt(260 * variance.expected)),
            "periods_per_year": 260,
            "proxy": "rv_scaled",
            "basis": "close_to_close",
            "flags": [],
        }
    ]


@pytest.mark.parametrize(
    ("series", "code", "word"),
    [
        ({"returns": RETURNS[:30]}, "too_short", "has 30"),
        ({"returns": [0.01] * 300}, "constant_series", "constant"),
        ({"prices": [100 * 1.001**day for day in range(300)]}, "constant_series", "constant"),
        ({"returns": [None] * 300}, "no_data", "all missing"),
        ({"returns": []}, "no_data", "empty"),
        ({"volume": [1.0] * 300}, "no_data", "`returns`"),
        ({**GOOD, "rv": [-1e-4, *GOOD["rv"][1:]]}, "negative_variance", GOOD["dates"][0]),
        ({"prices": [10.0, 0.0, 11.0]}, "non_positive_price", "entry 2"),
        ({**GOOD, "rv": GOOD["rv"][1:]}, "unequal_lengths", "`rv` 399"),
        ({**GOOD, "dates": [GOOD["dates"][1], *GOOD["dates"][1:]]}, "duplicate_dates", GOOD["dates"][1]),
        ({"returns": [100 * value for value in RETURNS]}, "unlikely_units", "percent"),
    ],
)
def test_a_bad_series_gets_a_precise_error_and_sinks_no_other(api, series, code, word):
    bad = {**series, "id": "BAD"}
    refused(api.post("/v1/forecasts", json={"series": [bad]}), code, "BAD", word)
    answer = forecasts(api, series=[bad, GOOD])
    assert [(row["id"], row["code"]) for row in answer["failures"]] == [("BAD", code)]
    assert answer["forecasts"][0]["variance"] == variances(api, series=[GOOD])[0]


@pytest.mark.parametrize(
    ("fields", "code", "word"),
    [
        ({"models": ["gjr"]}, "unknown_model", "gjr"),
        ({"models": ["gjrgarch"]}, "unknown_model", "Did you mean gjr_garch"),
        ({"models": [{"alias": "x"}]}, "unknown_model", "`name`"),
        ({"models": [{"name": "har", "lag": [1]}]}, "unknown_field", "models[0].lag"),
        ({"models": ["har", "har"]}, "duplicate_model", "alias"),
        ({"models": []}, "invalid_request", "models"),
        ({"horizon": 5}, "unknown_field", "horizon"),
        ({"horizons": [0]}, "invalid_request", "horizons[0]"),
        ({"horizons": [[9, 3]]}, "invalid_request", "ends before"),
        ({"window": 20, "models": ["garch"]}, "window_too_short", "100"),
        ({"min_observations": 500}, "too_short", "500"),
        ({"tickers": ["A"]}, "invalid_request", "exactly one"),
        ({"series": [GOOD, GOOD]}, "duplicate_id", "'A'"),
        ({"series": [{"returns": [0.1, "x"]}]}, "invalid_request", "series[0].returns[1]"),
        ({"series": [{"returns": RETURNS}], "as_of": "2020-01-01"}, "missing_dates", "`dates`"),
        ({"as_of": "1999-01-01"}, "no_data", "up to the origin"),
        ({"series": None, "tickers": ["NOPE"]}, "unknown_ticker", "NOPE"),
        ({"series": None, "universe": "nope"}, "unknown_universe", "nope"),
        ({"market": "NOPE"}, "unknown_ticker", "`market`"),
        ({"vix": "NOPE"}, "unknown_indicator", "`vix`"),
    ],
)
def test_a_bad_request_names_its_cause(api, fields, code, word):
    refused(api.post("/v1/forecasts", json={"series": [GOOD], **fields}), code, word)


def test_a_list_with_a_bad_entry_is_not_also_called_empty(api):
    response = api.post("/v1/forecasts", json={"series": [GOOD], "models": [{"name": "har", "lags": [0]}]})
    assert [error["field"] for error in response.json()["errors"]] == ["models[0].lags[0]"]


@pytest.mark.parametrize(
    ("body", "content_type", "code"),
    [
        ('{"tickers": [', "application/json", "invalid_json"),
        ('{"tickers": ["A"]}', "application/x-www-form-urlencoded", "invalid_json"),
        ('{"series": [{"returns": [0.01, Infinity]}]}', "application/json", "not_finite"),
        ('{"tickers": ["\\ud800"]}', "application/json", "invalid_symbol"),
        ('{"series": [{"id": "\\ud800", "returns": [0.1]}]}', "application/json", "invalid_request"),
    ],
)
def test_a_body_that_is_not_plain_json(api, body, content_type, code):
    refused(api.post("/v1/forecasts", content=body, headers={"Content-Type": content_type}), code)


def test_unknown_routes_and_methods_are_problems_too(api):
    refused(api.get("/v1/nothing"), "not_found", status=404)
    refused(api.get("/v1/forecasts"), "method_not_allowed", status=405)


def test_order_prices_and_simple_returns_make_no_difference(api):
    plain = FRAME.drop(columns="rv")
    expected = variances(api, series=[as_series(plain)], models=["garch"])
    shuffled = forecasts(api, series=[as_series(plain.sample(frac=1, random_state=0))], models=["garch"])
    assert (shuffled["forecasts"][0]["variance"], codes(shuffled["warnings"])) == (expected[0], {"unsorted_dates"})
    for series in (
        {"prices": np.exp(np.cumsum([0, *RETURNS])).tolist()},
        {"returns": np.expm1(RETURNS).tolist(), "return_type": "simple"},
        {"returns": [None, *RETURNS[:100], None, *RETURNS[100:], None]},
    ):
        (row,) = forecasts(api, series=[series], models=["garch"])["forecasts"]
        assert (row["variance"], row["origin"]) == (pytest.approx(expected[0], rel=1e-6), None)


def test_late_listings_gaps_zeros_and_staleness_are_flagged(api):
    full = simulate(1100)[["date", "symbol", "return", "rv"]]
    upload(
        api,
        full,
        full.tail(300).assign(symbol="LATE"),
        full.drop(index=range(900, 920)).assign(symbol="HALTED"),
        full.assign(symbol="HOLE", rv=full.rv.mask(full.index == 1000)),
        full.assign(symbol="ZERO", rv=full.rv.mask(full.index == 1099, 0.0)),
        full.head(-5).assign(symbol="FIVE"),
        full.head(-6).assign(symbol="SIX"),
    )
    answer = forecasts(api, tickers=["A", "LATE", "HALTED", "HOLE", "ZERO", "FIVE", "SIX", "NOPE"], models=["log_har"])
    assert {row["id"]: row["flags"] for row in answer["forecasts"]} == {
        "A": [],
        "LATE": ["short_history"],
        "HALTED": ["gaps"],
        "HOLE": ["gaps"],
        "ZERO": ["zero_variance_days", "screened"],
        "FIVE": ["suspect_data"],  # Not yet stale, but it lacks days on which the others' variance rose.
        "SIX": ["stale"],
    }
    squares = full["return"].to_numpy() ** 2
    assert squares[-5:].mean() > 1.25 * squares[-27:-5].mean()
    assert (codes(answer["failures"]), codes(answer["warnings"])) == (
        {"unknown_ticker"},
        {"stale_data", "screened", "suspect_data"},
    )
    assert "old_data" in codes(forecasts(api, tickers=["A"], as_of="2030-01-01")["warnings"])


def test_a_pool_makes_a_forecast_independent_of_the_request(api):
    upload(api, *(simulate(700, seed, symbol=symbol) for seed, symbol in enumerate("ABCD")))
    ok(api.put("/v1/universes/peers", json={"members": ["A", "B"]}))
    alone, together = (forecasts(api, tickers=tickers, pool="peers") for tickers in (["C"], ["C", "D"]))
    assert alone["forecasts"][0]["variance"] == pytest.approx(together["forecasts"][0]["variance"], rel=1e-12)
    on_request = forecasts(api, tickers=["A", "B"])
    assert variances(api, tickers=["A"], pool="peers")[0] == on_request["forecasts"][0]["variance"]
    assert (codes(alone["warnings"]), codes(on_request["warnings"])) == ({"pooled_on_universe"}, {"pooled_on_request"})
    namesake = as_series(simulate(700, 2, symbol="A"))
    assert variances(api, series=[namesake], pool="peers")[0] == alone["forecasts"][0]["variance"]


def test_another_assets_calendar_changes_nothing(api):
    daily = simulate(560, 1, symbol="COIN").assign(date=pd.date_range("2015-01-01", periods=560).strftime("%Y-%m-%d"))
    answer = forecasts(api, series=[GOOD, as_series(daily)], models=["hist_12m", "har"])
    alone = variances(api, series=[GOOD], models=["hist_12m", "har"])
    assert [row["variance"] for row in answer["forecasts"][:2]] == alone.tolist()
    assert [row["periods_per_year"] for row in answer["forecasts"]] == [252, 252, 365, 365]
    fixed = forecasts(api, series=[GOOD, as_series(daily)], models=["hist_12m"], periods_per_year=252)
    assert [warning["code"] for warning in fixed["warnings"] if "COIN" in warning["detail"]] == ["periods_per_year"]


def test_a_fit_that_did_not_converge_says_so(api, monkeypatch):
    monkeypatch.setattr(optimiser, "MAX_ROUNDS", 1)
    monkeypatch.setattr(targeted, "scout", lambda *data: replace(scout(*data), points=np.array([[0.3, 0.1, 0.1]])))
    answer = forecasts(api, series=[GOOD], models=["gjr_garch"])
    assert "not_converged" in answer["forecasts"][0]["flags"]
    assert codes(answer["warnings"]) == {"not_converged"}
    fit = one_fit(api, "gjr_garch", series=[GOOD])
    assert (fit["converged"], fit["parameters"]["alpha"]["std_error"]) == (False, None)


def test_every_null_of_a_fit_has_a_reason(api):
    fits = ok(api.post("/v1/fits", json={"series": [GOOD], "models": ["hist_1m", "har", "mem"], "horizons": [1, 5]}))[
        "fits"
    ]
    assert [(fit["model"], fit["horizon_end"]) for fit in fits] == [
        ("hist_1m", None),
        ("har", 1),
        ("har", 5),
        ("mem", None),
    ]
    for fit in fits:
        assert {name for name, value in fit.items() if value is None and "horizon" not in name} == fit["reasons"].keys()


def test_tables_come_as_csv_in_which_names_stay_text(api):
    request = {"series": [{**GOOD, "id": "=1+1"}, {"id": "BAD", "returns": []}], "models": ["har"]}
    by_query = api.post("/v1/forecasts?format=csv", json=request)
    assert by_query.text == api.post("/v1/forecasts", json=request, headers={"Accept": "text/csv"}).text
    table = pd.read_csv(io.StringIO(by_query.text))
    assert (table.id[0], table.variance[0]) == ("'=1+1", forecasts(api, **request)["forecasts"][0]["variance"])
    assert by_query.headers["X-Failures"] == "1"
    parameters = pd.read_csv(io.StringIO(api.post("/v1/fits?format=csv", json=request).text)).parameter
    assert parameters.tolist() == ["intercept", "lag_1", "lag_5", "lag_22"]


def test_the_catalogue_follows_the_registry(api):
    models = {row["name"]: row for row in TypeAdapter(Catalogue).validate_python(ok(api.get("/v1/models")))["models"]}
    assert models.keys() == MODELS.keys()
    assert models["har_vix"]["needs"] == ["proxy", "vix"]
    assert models["gjr_garch"]["options"]["distribution"]["enum"] == ["normal", "t", "skew_t", "ged"]


@pytest.mark.slow
def test_each_of_500_stocks_gets_a_forecast_and_a_weight_or_a_reason(sp500):
    request = {"universe": "sp500", "as_of": "2024-03-08"}
    answer = forecasts(sp500, **request)
    assert len({row["id"] for row in answer["forecasts"]}) == 499
    assert [(row["id"], row["code"]) for row in answer["failures"]] == [("VLTO", "too_short")]
    portfolio = ok(sp500.post("/v1/portfolios", json=request))
    assert (len(portfolio["weights"]), len(portfolio["excluded"])) == (399, 101)


def test_bars_that_only_repeat_the_close_are_no_range(api):
    frame = simulate(600)[["date", "symbol", "close"]]
    flat = frame.assign(open=frame.close, high=frame.close, low=frame.close)
    assert variances(api, series=[as_series(flat)]) == variances(api, series=[as_series(frame)])


def test_no_route_passes_over_a_query_parameter(api):
    example = {"id": "0" * 32, "name": "x", "symbol": "X", "as_of": "2020-01-31", "version": 1}
    for path, methods in ok(api.get("/openapi.json"))["paths"].items():
        for method in methods if path.startswith("/v1") else ():
            response = api.request(method, path.format(**example), params={"as_off": "2020-01-01"})
            refused(response, "unknown_field", "as_off")


@pytest.mark.parametrize(
    "fields",
    [
        {"periods_per_year": True},
        {"horizons": [[True, 5]]},
        {"rule": {"count": True}},
        {"models": [{"name": "har", "lags": [True, 5]}]},
        {"combinations": [{"alias": "c", "eta": False}]},
    ],
)
def test_true_is_not_read_as_one(api, fields):
    refused(api.post("/v1/portfolios", json={"series": [GOOD], **fields}), "invalid_request", "true or false")


def test_a_key_given_twice_is_refused_even_if_the_rest_is_cached(api):
    ok(api.post("/v1/forecasts", json={"series": [GOOD], "window": 300}))
    body = json.dumps({"series": [GOOD], "window": 200})[:-1] + ', "window": 300}'
    response = api.post("/v1/forecasts", content=body, headers={"Content-Type": "application/json"})
    refused(response, "invalid_json", "'window' twice")


@pytest.mark.parametrize(
    "member",
    [
        '"models": [{"name": "hist_1m", "alias": "a", "alias": "b"}]',
        '"models": [{"name": "hist_1m", "alias": "a", "\\u0061lias": "b:c"}]',
        f'"horizons": [{"1, " * 100}{{"alias": 1, "alias": 2}}]',
    ],
)
def test_a_key_given_twice_is_found_wherever_it_hides(api, member):
    body = f"{json.dumps({'series': [GOOD]})[:-1]}, {member}}}"
    response = api.post("/v1/forecasts", content=body, headers={"Content-Type": "application/json"})
    refused(response, "invalid_json", "'alias' twice")


@pytest.mark.parametrize("path", ["/v1/forecasts", "/v1/fits", "/v1/portfolios"])
@pytest.mark.parametrize(
    "fields", [{}, {"series": ["A"]}, {"query": 1}, {"window": "x"}, {"tickers": ["A"]}, {"series": [{"returns": [0]}]}]
)
def test_a_plain_request_is_answered_as_one_with_parameters(api, path, fields):
    request = {"json": {"series": [GOOD], "models": ["hist_1m"], **fields}, "headers": {"Cache-Control": "no-cache"}}
    plain, routed = (api.post(path + query, **request) for query in ("", "?format=json"))
    assert (plain.status_code, plain.content) == (routed.status_code, routed.content)
    assert (plain.status_code == 200) == (not fields)


def test_a_combination_is_flagged_where_a_member_was_clipped(api):
    frame = simulate(660)[["date", "symbol", "return", "rv"]]
    frame.loc[659, "rv"] *= 300
    request = {"series": [as_series(frame)], "proxy": "rv", "combinations": [{"alias": "mean", "eta": 0}]}
    rows = {row["model"]: row for row in forecasts(api, models=["har", "no_change"], **request)["forecasts"]}
    assert ["clipped" in rows[model]["flags"] for model in ("har", "no_change", "mean")] == [True, False, True]
    assert rows["mean"]["unclipped_variance"] == pytest.approx((rows["har"]["unclipped_variance"] + frame.rv[659]) / 2)
