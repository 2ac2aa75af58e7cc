"""The audit, dry runs, limits and names of uploads, and intraday prices."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

from tests.support.data import codes, conforming, forecasts, ok, refused, simulate, upload, variances
from tests.support.services import api_client
from volcast.ingest.common.options import MarketDataOptions
from volcast.operations.data.intraday import IntradayAnswer
from volcast.operations.forecasting.forecasts import FORECASTS
from volcast.operations.runtime.files import compute_on_file

PRICES = simulate(60, start="2023-07-05")[["date", "symbol", "close"]]
RETURNS = np.diff(np.log(PRICES.close))
FACTORS = "Made-up factors\n\n,Mkt-RF,S/L,RF\n20240102,0.5,-0.2,0.02\n20240103,-0.7,0.1,0.02\n20240104,0.1,0.3,0.02\n"
DAYS = pd.bdate_range("2023-10-23", "2023-11-17")  # The clocks go back in between.


def bars(symbol="A", seed=0, jump=0.0):
    """Five-minute bars, and their returns by day. Any jump is in the bar from 11:10 on 14 November."""
    returns = np.random.default_rng(seed).normal(0, 1e-3, (len(DAYS), 78))
    returns[16, 20] += jump
    path = 50 * np.exp(np.append(0, returns.cumsum()))
    starts = (DAYS.to_numpy()[:, None] + np.arange(570, 960, 5).astype("timedelta64[m]")).ravel()
    return pd.DataFrame({"time": starts, "symbol": symbol, "open": path[:-1], "close": path[1:]}), returns


def intraday(client, *frames, **params):
    return client.post("/v1/intraday", content=pd.concat(frames).to_csv(index=False), params=params)


def test_prices_on_a_new_base_make_no_false_return(store):
    upload(store, PRICES[:50])
    later = PRICES[45:].assign(close=PRICES.close / 2)
    refused(store.post("/v1/market-data", content=later[5:].to_csv(index=False)), "adjustment_unknown", status=409)
    assert "adjustment_changed" in codes(upload(store, later)["warnings"])
    assert variances(store, tickers=["A"], models=["hist_1m"]) == pytest.approx(np.mean(RETURNS[-22:] ** 2))


def test_the_audit_speaks_at_upload_and_on_the_asset(api):
    split = PRICES.assign(close=PRICES.close / np.where(PRICES.index < 30, 1, 4))
    many = [split.assign(symbol=f"S{number}") for number in range(60)]
    answer = upload(api, *many, calendar="none")
    assert [warning["code"] for warning in answer["warnings"]] == ["likely_split"]
    assert "and 51 more" in answer["warnings"][0]["detail"]

    def findings(**params):
        return {row["code"]: row["dates"] for row in ok(api.get("/v1/assets/S7", params=params))["findings"]}

    assert findings() == {"likely_split": [PRICES.date[30]], "off_calendar": ["2023-09-04"]}
    assert findings(calendar="XLON")["off_calendar"] == ["2023-08-28"]
    refused(api.get("/v1/assets/S7?calendar=moon"), "invalid_option", "moon")


def test_one_new_price_that_contradicts_a_stored_return_is_flagged(api):
    upload(api, PRICES[1:].assign(**{"return": RETURNS}).drop(columns="close"))
    assert "return_disagrees" not in codes(upload(api, PRICES[:-1])["warnings"])
    assert "return_disagrees" in codes(upload(api, PRICES[-1:].assign(close=PRICES.close * 1.02))["warnings"])


@pytest.mark.parametrize(
    ("method", "path", "content"),
    [
        ("POST", "/v1/market-data", PRICES.to_csv(index=False)),
        ("POST", "/v1/intraday", bars()[0].to_csv(index=False)),
        ("POST", "/v1/indicators/RF", FACTORS),
        ("POST", "/v1/indicators", FACTORS),
        ("PUT", "/v1/universes/u", "KO\nPG\n"),
    ],
    ids=["daily", "intraday", "indicator", "all series", "universe"],
)
def test_a_dry_run_answers_alike_and_the_limit_on_expansion_holds(tmp_path, method, path, content):
    def essence(answer):
        rows = answer.get("indicators", [answer])
        return [{name: row[name] for name in row.keys() - {"dry_run", "data_version"}} for row in rows]

    with api_client(tmp_path, max_expanded_mb=1) as client:
        refused(client.request(method, path, content=gzip.compress(b"1,2\n" * 2**19)), "file_too_large", status=413)
        dry = ok(client.request(method, path, content=content, params={"dry_run": True}))
        assert (dry["dry_run"], dry["data_version"]) == (True, 0)
        assert [ok(client.get(f"/v1/{kind}"))[kind] for kind in ("assets", "indicators", "universes")] == [[]] * 3
        assert essence(ok(client.request(method, path, content=content))) == essence(dry)


def test_doubtful_readings_are_warned_of(api):
    stray = PRICES.assign(symbol=PRICES.symbol.mask(PRICES.index == 9, "A."))
    assert "similar_symbols" in codes(upload(api, stray)["warnings"])
    content = PRICES.assign(symbol="Сбербанк").to_csv(index=False).encode("cp1251")
    assert "encoding_guessed" in codes(ok(api.post("/v1/market-data", content=content))["warnings"])
    blank = "date,available_from,value\n2024-01-01,2024-02-15,\n2024-02-01,2024-03-15,\n"
    assert "only_withdrawals" in codes(ok(api.post("/v1/indicators/x", content=blank))["warnings"])


def test_a_multipart_file_lends_its_name(api):
    content = PRICES.drop(columns="symbol").to_csv(index=False)
    assert ok(api.post("/v1/market-data", files={"file": ("brk.b.csv", content)}))["symbols"] == ["BRK.B"]
    assert ok(api.post("/v1/market-data?symbol=KO", files={"file": ("x.csv", content)}))["symbols"] == ["KO"]
    refused(api.post("/v1/market-data", files={"file": ("data.csv", content)}), "missing_symbol")


def test_every_series_of_a_file_is_stored_or_none(api):
    names = [row["name"] for row in ok(api.post("/v1/indicators?prefix=FF_", content=FACTORS))["indicators"]]
    assert names == ["FF_Mkt-RF", "FF_S_L", "FF_RF"]
    assert [row["value"] for row in ok(api.get("/v1/indicators/ff_s_l"))["observations"]] == [-0.2, 0.1, 0.3]
    refused(api.post("/v1/indicators/other", content=FACTORS), "ambiguous_series", "Mkt-RF")
    ok(api.post("/v1/indicators/RF?frequency=monthly", content="date,value\n2024-01-31,0.4\n"))
    assert api.post("/v1/indicators", content=FACTORS).status_code == 422
    refused(api.get("/v1/indicators/Mkt-RF"), "unknown_indicator", status=404)


@pytest.mark.parametrize(
    "pack", [str.encode, lambda text: text.encode("utf-8-sig"), lambda text: text.encode("utf-16")]
)
def test_json_members_stay_strict_however_they_come(api, pack):
    members = [{"symbol": "V", "ennd": "2020-01-01"}]
    for body in (members, {"members": members}, {"members": ["V"], "sektor": "x"}):
        refused(api.put("/v1/universes/u", content=pack(json.dumps(body))), "unknown_field")


def test_bars_become_measures_jumps_and_forecasts(api):
    (first, returns), (second, others) = bars(jump=0.02), bars("B", 1, -0.03)
    answer = ok(intraday(api, first, second[:-40], covariance=True))
    conforming(IntradayAnswer, answer)
    np.testing.assert_allclose([row["rv"] for row in answer["measures"][:20]], (returns**2).sum(axis=1))
    assert [(day["symbol"], day["date"]) for day in answer["incomplete_days"]] == [("B", "2023-11-17")]
    assert [(jump["symbol"], jump["end"]) for jump in answer["jumps"]] == [
        (s, "2023-11-14T16:15:00+00:00") for s in "AB"
    ]
    split = answer["covariance"]
    assert split["total"][0][1] == pytest.approx((returns * others)[:19].sum() / 19)
    assert split["jump"][0][1] == pytest.approx(returns[16, 20] * others[16, 20] / 19)
    stored = pd.DataFrame(ok(api.get("/v1/assets/A/data"))["rows"])
    np.testing.assert_allclose(stored["return"][1:], returns.sum(axis=1)[1:])
    assert ok(intraday(api, first, summary_only=True))["cells_added"] == 0
    assert intraday(api, first, format="csv").text.startswith("symbol,date,rv,")


def test_bars_do_not_displace_stored_returns(api):
    daily = pd.DataFrame({"date": DAYS, "symbol": "A", "adj_close": 1.05 ** np.arange(len(DAYS))})
    upload(api, daily)
    assert "return_disagrees" in codes(ok(intraday(api, bars()[0]))["warnings"])
    assert "return" not in ok(api.get("/v1/assets/A"))["columns"]


def test_incomplete_or_refused_bars_store_nothing(api):
    answer = conforming(IntradayAnswer, ok(intraday(api, bars()[0][:30])))
    assert (answer["rows"], "before the close" in answer["incomplete_days"][0]["reason"]) == (0, True)
    refused(intraday(api, bars()[0], covariance=True), "invalid_option", "covariance")
    assert ok(api.get("/v1/assets"))["assets"] == []


def test_a_file_that_is_forecast_without_a_server_is_audited_too():
    frame = simulate(400)[["date", "close"]]
    frame.loc[300:, "close"] /= 2
    answer = compute_on_file(
        FORECASTS, frame.to_csv(index=False).encode(), MarketDataOptions(), "A", {"models": ["hist_12m"]}
    )
    assert any("split" in warning["code"] for warning in answer["warnings"])


MOVES = np.random.default_rng(5).normal(0, 0.015, 140)
SESSIONS = pd.bdate_range("2024-01-02", periods=140)


def as_traded(split_on, known_through=140):
    """A 4-for-1 split, and its factor as a download of that day gives it."""
    factor = np.where(np.arange(140) < split_on, 4, 1)
    rows = pd.DataFrame({"date": SESSIONS, "price": 50 * np.exp(MOVES.cumsum()) * factor, "return": np.expm1(MOVES)})
    return rows.assign(factor=factor / factor[known_through - 1], id=7, symbol="A")[:known_through]


@pytest.mark.parametrize(
    "headers",
    [
        {"id": "PERMNO", "symbol": "TICKER", "date": "date", "price": "PRC", "return": "RETX"},
        {"symbol": "tic", "date": "datadate", "price": "prccd", "factor": "ajexdi"},
    ],
    ids=["CRSP", "Compustat"],
)
def test_a_vendors_raw_prices_forecast_as_adjusted_ones_over_two_downloads(api, headers):
    for rows in (as_traded(130, 125), as_traded(130)[120:]):
        upload(api, rows[list(headers)].rename(columns=headers))
    (row,) = forecasts(api, tickers=["A"], models=["hist_6m"])["forecasts"]
    assert (row["variance"], row["flags"]) == (pytest.approx(np.mean(MOVES[-126:] ** 2)), [])


def test_a_history_in_two_digit_years_ends_where_it_does(api):
    early = pd.bdate_range(f"{pd.Timestamp.today().year - 99}-06-01", periods=160)
    days = early.append(pd.DatetimeIndex(["1960-03-01", "2000-03-01"])).append(SESSIONS)
    rows = pd.DataFrame({"date": days.strftime("%m/%d/%y"), "return": [*MOVES / 3, *MOVES[:22] / 3, *MOVES]})
    upload(api, rows, symbol="A")
    answer = forecasts(api, tickers=["A"], models=["hist_6m"])
    assert answer["as_of"] == f"{SESSIONS[-1]:%F}"
    assert answer["forecasts"][0]["variance"] == pytest.approx(np.mean(MOVES[-126:] ** 2))


def test_a_volatility_sent_as_rv_is_warned_of_once(api):
    returns = np.random.default_rng(3).normal(0, 0.01, 100)
    frame = pd.DataFrame(
        {"date": pd.bdate_range("2023-01-03", periods=100), "return": returns, "rv": 0.01 + returns**2}
    )
    answer = ok(api.post("/v1/market-data?symbol=X", content=frame.to_csv(index=False)))
    assert [warning["code"] for warning in answer["warnings"]].count("rv_mismatch") == 1


@pytest.mark.parametrize(("params", "stored"), [({}, np.log(1.1)), ({"return_type": "log"}, 0.1)])
def test_a_stated_return_type_outranks_a_vendors_convention(api, params, stored):
    ok(api.post("/v1/market-data", content="permno,date,ret\n10001,20240102,0.1\n", params=params))
    exported = api.get("/v1/assets/10001/data", headers={"Accept": "text/csv"}).text
    assert float(exported.split(",")[-1]) == pytest.approx(stored)
