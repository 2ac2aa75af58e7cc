"""A faulty file over HTTP, and what the service exports read back into it."""

import numpy as np
import pandas as pd
import pytest

from tests.api.test_uploads import bars, intraday
from tests.support.data import codes, ok, refused, simulate, upload, upload_indicator

SYMBOLS = ["A,B", 'SAY "X"', "=SUM(1)", "NA", "0700", "ÅB/C"]
FORMATS = pytest.mark.parametrize("form", ["csv", "json"])


def test_one_stocks_fault_does_not_cost_the_days_file(api):
    day = pd.DataFrame({"date": "2024-01-16", "symbol": [f"S{n}" for n in range(100)], "open": 10.5, "close": 10.25})
    day.loc[3, "open"] = 0
    answer = upload(api, day)
    assert (answer["cells_added"], answer["skipped"], codes(answer["warnings"])) == (199, [], {"non_positive_price"})

    day = day.assign(date="2024-01-17", open=10.5)
    day.loc[7, "close"], day.loc[9, "open"] = -1, -2
    problem = refused(api.post("/v1/market-data", content=day.to_csv()), "non_positive_price", "S7", "S9", "on_error")
    assert ok(api.get("/v1/assets/S0"))["last_date"] == "2024-01-16"
    answer = upload(api, day, on_error="skip")
    assert (answer["cells_added"], answer["skipped"]) == (198, problem["faults"])
    assert [(each["symbol"], each["row"], each["column"]) for each in answer["skipped"]] == [
        ("S7", 9, "close"),
        ("S9", 11, "open"),
    ]


@FORMATS
def test_an_assets_data_reads_back_to_the_bit(api, form):
    frame = simulate(40).assign(volume=1000.0, adj_close=lambda rows: rows.close / 3)
    frame.loc[::7, ["open", "rv"]] = np.nan
    upload(api, frame[:30].assign(symbol="A,B"))
    actions = "date,split,delisting_return,accepted\n2015-01-09,1.5,,\n2015-01-13,,,1\n2015-02-12,,-1,\n"
    ok(api.post("/v1/market-data", params={"symbol": "A,B"}, content=actions))
    before = ok(api.get("/v1/assets/A,B/data"))
    assert {"split", "delisting_return", "accepted"} < set(before["columns"])
    exported = api.get("/v1/assets/A,B/data", params={"format": form}).content

    ok(api.delete("/v1/assets/A,B"))
    answer = ok(api.post("/v1/market-data", params={"symbol": "A,B"} if form == "csv" else {}, content=exported))
    assert not codes(answer["warnings"]) & {"ignored_columns", "ignored_keys"}
    assert ok(api.get("/v1/assets/A,B/data"))["rows"] == before["rows"]


@FORMATS
def test_a_universe_reads_back(api, form):
    members = [{"symbol": symbol, "start": "2020-01-02", "end": None, "sector": "-Oil, gas"} for symbol in SYMBOLS]
    ok(api.put("/v1/universes/one", json={"members": members}))
    exported = api.get("/v1/universes/one", params={"format": form}).content
    assert ok(api.put("/v1/universes/two", content=exported))["members"] == members


@FORMATS
def test_an_indicator_reads_back(api, form):
    upload_indicator(api, "one", pd.DataFrame({"date": pd.date_range("2020", periods=9, freq="MS"), "value": -1.234}))
    ok(api.post("/v1/indicators/two", content=api.get("/v1/indicators/one", params={"format": form}).content))
    assert ok(api.get("/v1/indicators/two"))["observations"] == ok(api.get("/v1/indicators/one"))["observations"]


@pytest.mark.slow
@FORMATS
def test_intraday_measures_read_back_as_market_data(api, form):
    exported = intraday(api, *(bars(symbol, seed)[0] for seed, symbol in enumerate(SYMBOLS)), format=form).content
    answer = ok(api.post("/v1/market-data", content=exported))
    assert (answer["symbols"], answer["cells_added"], answer["cells_revised"]) == (sorted(SYMBOLS), 0, 0)
    assert "rv" in answer["columns"]


def test_the_list_of_assets_and_a_portfolios_weights_are_member_lists(api):
    upload(api, *(simulate(60, seed, symbol=symbol) for seed, symbol in enumerate(SYMBOLS)))
    request = {"tickers": SYMBOLS, "models": ["hist_1m"], "rule": {"keep": 1.0}}
    for exported in (api.get("/v1/assets?format=csv"), api.post("/v1/portfolios?format=csv", json=request)):
        members = ok(api.put("/v1/universes/u", content=exported.content))["members"]
        assert {member["symbol"] for member in members} == set(SYMBOLS)
