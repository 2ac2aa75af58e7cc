"""Factors over HTTP: vintages, no look-ahead, storage and refusals."""

import numpy as np
import pandas as pd
import pytest

from tests.core.research.factors.reference import TRUTH, economy, statsmodels_system
from tests.support.data import codes, ok, refused, simulate, upload, upload_indicator

SERIES = [{"indicator": "daily"}, {"indicator": "weekly"}, {"indicator": "monthly", "aggregation": "stock"}]
MACRO = {"kind": "macro", "indicators": SERIES, "training_days": 300}
VOLATILITY = {"kind": "volatility", "volatility": {"symbol": "A", "transform": "log"}, "training_days": 200}


def factor(client, request, **changes):
    return ok(client.post("/v1/factors", json=request | changes))


def dated(rows):
    return pd.Series([row["value"] for row in rows], pd.DatetimeIndex([row["date"] for row in rows]))


def observations(client, name, **params):
    return ok(client.get(f"/v1/indicators/{name}", params=params))["observations"]


def store(client, name, values, released=None, **params):
    frame = pd.DataFrame({"date": values.index, "value": values.to_numpy()})
    upload_indicator(client, name, frame if released is None else frame.assign(available_from=released), **params)


@pytest.fixture
def truth(client):
    values, found = economy(900)
    for name in ("daily", "weekly", "monthly"):
        store(client, name, found[name], publication_lag_days=3)
    return values, found


def test_the_factor_is_recovered_and_only_smoothed_values_look_ahead(client, truth):
    answer = factor(client, MACRO, smoothed=True)
    live, smoothed = dated(answer["values"]), dated(answer["smoothed"]["values"])
    # The yardstick knows the true parameters, and sees everything five weekdays late, which is later than we do.
    seen = truth[1] | {"quarterly": truth[1]["quarterly"] * np.nan}
    ideal = pd.Series(statsmodels_system(truth[0].index, seen, TRUTH).filter().filtered_state[0], truth[0].index)
    assert ideal.shift(5).reindex(live.index).corr(truth[0]) < live.corr(truth[0]) < smoothed.corr(truth[0])
    assert (answer["smoothed"]["looks_ahead"], answer["stored"]) == (True, None)
    assert [row["date"] for row in answer["estimations"]] == ["2002-03-27", "2003-01-01", "2004-01-01"]


def test_later_data_and_later_revisions_change_no_vintage(client, truth):
    before = factor(client, MACRO, name="BEFORE")
    store(client, "daily", -3 * truth[1]["daily"]["2003-06-28":])
    store(client, "weekly", 5 + truth[1]["weekly"]["2003-06-22":])
    store(client, "monthly", -truth[1]["monthly"][:"2003-05"], released="2003-07-01", frequency="monthly")
    after, cut = factor(client, MACRO, name="AFTER"), factor(client, MACRO, name="CUT", as_of="2003-06-30")
    count = len(cut["values"])
    assert before["values"][:count] == after["values"][:count] == cut["values"]
    assert before["values"][count]["value"] != after["values"][count]["value"]
    known = [observations(client, name, as_of="2003-06-30") for name in ("BEFORE", "AFTER", "CUT")]
    assert known[0] == known[1] == known[2]
    assert known[0][-1] == {"date": "2003-06-30", "value": cut["values"][-1]["value"]}
    assert observations(client, "BEFORE", as_of="2002-03-26") == []


@pytest.mark.parametrize("kind", ["volatility", "macro_volatility", "macro_volatility_sqrt"])
def test_each_form_rises_with_volatility_whatever_comes_later(client, kind):
    frame = simulate(420)
    upload(client, frame.drop(index=[100, 301]))
    rv = frame.set_index(pd.DatetimeIndex(frame.date)).rv
    store(client, "calm", -np.log(rv).resample("W-SAT").mean())
    request = VOLATILITY | {"kind": kind, "volatility": {"symbol": "A"}}
    request |= {} if kind == "volatility" else {"indicators": [{"indicator": "calm"}]}
    answer = factor(client, request)
    assert dated(answer["values"]).corr(rv) > 0.6
    assert ("noise_at_floor" if kind == "volatility" else "not_point_in_time") in codes(answer["warnings"])
    cut = factor(client, request, as_of=frame.date[300])["values"]
    assert cut == answer["values"][: len(cut)]


def test_a_name_can_be_extended_but_not_mixed(client):
    upload(client, simulate(320))
    first = factor(client, VOLATILITY, name="F", as_of="2016-02-05")["stored"]
    second = factor(client, VOLATILITY, name="f")["stored"]
    assert (second["rows_added"], second["rows_revised"]) == (len(pd.bdate_range("2016-02-08", second["last_date"])), 0)
    assert second["rows"] == first["rows"] + second["rows_added"]
    assert factor(client, VOLATILITY, name="F")["stored"]["data_version"] == second["data_version"]
    other = VOLATILITY | {"name": "F", "training_days": 300}
    refused(client.post("/v1/factors", json=other), "name_taken", "replace", status=409)
    assert factor(client, other, replace=True)["stored"]["rows"] == 318  # From the first whole week on.


@pytest.mark.parametrize(
    ("changes", "code", "word"),
    [
        ({"training_days": 5000}, "too_little_overlap", "training_days"),
        ({"start": "2003-10-01", "training_days": 60}, "too_little_overlap", "monthly has"),
        ({"as_of": "1990-01-01"}, "missing_input", "1990-01-01"),
        ({"indicators": None}, "unknown_indicator", "PAYEMS"),
        ({"indicators": [SERIES[0], {"indicator": "flat"}]}, "constant_predictor", "flat"),
        ({"indicators": [SERIES[0], {"indicator": "weekly", "transform": "log"}]}, "invalid_transform", "weekly"),
        ({"name": "WEEKLY"}, "invalid_request", "own inputs"),
        ({"kind": "macro_volatility"}, "invalid_request", "needs `volatility`"),
        ({"kind": "macro_volatility", "volatility": {"symbol": "Z"}}, "unknown_ticker", "Z"),
        ({**VOLATILITY, "indicators": None, "volatility": {"indicator": "monthly"}}, "invalid_frequency", "not daily"),
    ],
)
def test_bad_input_is_refused(client, truth, changes, code, word):
    store(client, "flat", 0 * truth[1]["monthly"] + 2)
    refused(client.post("/v1/factors", json=MACRO | changes), code, word)


def test_intraday_prices_give_truncated_rv_and_both_correlations(client):
    random = np.random.default_rng(0)
    steps = 1e-3 * np.array([[1, 0], [0.6, 0.8]]) @ random.standard_normal((2, 3 * 79))
    steps[:, -20] = 0.02, 0.03  # Both jump on the last day.
    times = [pd.date_range(f"2024-01-0{day} 09:30", periods=79, freq="5min") for day in (2, 3, 4)]
    frames = [
        pd.DataFrame({"time": np.concatenate(times), "symbol": symbol, "price": 100 * np.exp(row.cumsum())})
        for symbol, row in zip(("MKT", "A"), steps, strict=True)
    ]
    body, params = (
        pd.concat(frames).to_csv(index=False),
        {"market": "MKT", "jump_window": 60, "stamps": "trade", "clean": False},
    )
    ok(client.post("/v1/factors/intraday", content=body, params=params))
    market, asset = steps[:, -78:]
    scale = np.sqrt((market @ market) * (asset @ asset))
    jump, continuous = (dated(observations(client, f"A:MKT:{p}_correlation")) for p in ("jump", "continuous"))
    assert jump.tolist() == pytest.approx([0, 0.02 * 0.03 / scale])  # The first day was not tested throughout.
    assert continuous.iloc[-1] == pytest.approx((market @ asset - 0.02 * 0.03) / scale)
    assert observations(client, "A:truncated_rv")[-1]["value"] == pytest.approx(1e4 * (asset @ asset - 0.03**2))
    refused(client.post("/v1/factors/intraday", content=body, params=params | {"market": "Z"}), "unknown_symbol", "Z")


def test_the_macro_factor_tracks_the_ads_index(client, real_data):
    fred = pd.read_csv(real_data / "fred_series.csv.gz")
    for name, lag in {"PAYEMS": 8, "GDPC1": 30, "ICSA": 5, "T10Y3M": 1}.items():
        upload_indicator(client, name, fred.loc[fred.series == name, ["date", "value"]], publication_lag_days=lag)
    live = dated(factor(client, {"kind": "macro"}, refit_months=120, as_of="2020-12-31")["values"])
    ads = pd.read_csv(real_data / "ads_index.csv.gz", index_col="date", parse_dates=True).ads
    assert live[:"2019"].corr(ads) > 0.5
    assert max(live["2008":"2008"].min(), live["2020":"2020"].min()) < -2


def test_a_daily_update_extends_a_factor_whose_input_has_a_lag(client):
    frame = simulate(420)
    spread = -np.log(frame.set_index(pd.DatetimeIndex(frame.date)).rv) + np.random.default_rng(0).normal(size=420)
    request = VOLATILITY | {"kind": "macro_volatility", "indicators": [{"indicator": "spread"}], "name": "LAGGED"}
    for days in (416, 417, 418):
        upload(client, frame[:days])
        store(client, "spread", spread[:days], publication_lag_days=1)
        assert factor(client, request)["values"][-1]["date"] == frame.date[days - 1]


def test_days_before_the_data_do_not_count_as_training(client):
    upload(client, frame := simulate(420))
    assert frame.date[199] <= factor(client, VOLATILITY, start="2010-01-01")["estimations"][0]["date"] < frame.date[205]
