"""Slips of a day's work, and how each is caught or undone."""

import numpy as np
import pandas as pd
import pytest

from tests.support.data import codes, ok, refused, simulate, upload

BAR = ["open", "high", "low", "close"]
FRAMES = {symbol: simulate(80, seed, symbol=symbol)[["date", "symbol", *BAR]] for seed, symbol in enumerate("ABC")}
A, B, C = FRAMES.values()


def scaled(frame, factor):
    return frame.assign(**{name: frame[name] * factor for name in BAR})


def send(client, *frames, **params):
    return client.post("/v1/market-data", content=pd.concat(frames).to_csv(index=False), params=params)


def stored(client, symbol="A", **params):
    return pd.DataFrame(ok(client.get(f"/v1/assets/{symbol}/data", params=params))["rows"])


def last_dates(client):
    return {asset["symbol"]: asset["last_date"] for asset in ok(client.get("/v1/assets"))["assets"]}


@pytest.mark.parametrize(("day", "rows"), [(40, slice(40, 41)), (69, slice(69, 71))], ids=["alone", "plus today"])
def test_a_bar_that_was_too_high_is_corrected_alone(api, day, rows):
    upload(api, scaled(A, np.where(A.index == day, 1.1, 1))[:70])
    answer = upload(api, A[rows])
    assert (answer["cells_revised"], codes(answer["warnings"])) == (4, {"prices_revised"})
    assert stored(api).close.tolist() == A.close[: max(70, rows.stop)].tolist()


def test_mode_settles_what_fits_both_readings(api):
    upload(api, A[:70])
    refused(send(api, scaled(A[69:71], 0.99)), "adjustment_unknown", "mode=correct", "mode=restate", status=409)
    assert upload(api, scaled(A[69:71], 0.99), mode="correct", dry_run=True)["cells_revised"] == 4
    assert upload(api, scaled(A[69:71], 0.99), mode="restate")["cells_revised"] == 280


def test_one_stocks_split_does_not_hold_up_the_others(store):
    upload(store, *(frame[:70] for frame in FRAMES.values()))
    today = [A[70:71], scaled(B[70:71], 0.25), scaled(C[70:71], 10)]
    problem = refused(send(store, *today), "adjustment_unknown", "B:", "Likewise for C", "on_error=skip", status=409)
    assert [(fault["symbol"], fault["date"]) for fault in problem["faults"]] == [("B", A.date[70]), ("C", A.date[70])]
    assert set(last_dates(store).values()) == {A.date[69]}

    answer = upload(store, *today, on_error="skip")
    assert (answer["symbols"], answer["skipped"]) == (["A"], problem["faults"])
    for symbol, ratio in (("B", 4), ("C", 0.1)):
        ok(store.post(f"/v1/assets/{symbol}/actions", json={"kind": "split", "date": A.date[70], "ratio": ratio}))
    assert last_dates(store) == {"A": A.date[70], "B": A.date[69], "C": A.date[69]}
    assert upload(store, *today)["skipped"] == []
    assert set(last_dates(store).values()) == {A.date[70]}


@pytest.mark.parametrize("wrong", ["2016-04-09", "2015-05-09", "2051-04-09"])
def test_a_row_far_beyond_the_rest_is_challenged(api, wrong):
    upload(api, A[:70], B[:70])
    slip = A[71:72].assign(date=wrong)
    for file in ([slip], [slip, B[70:71]], [slip, B[71:72].assign(date=wrong)], [C[:70], slip.assign(symbol="C")]):
        refused(send(api, *file), "date_gap", wrong, A.date[69], "allow_gap=true", status=409)
    answer = upload(api, A[70:71], slip, on_error="skip")
    assert (answer["last_date"], [fault["date"] for fault in answer["skipped"]]) == (A.date[70], [wrong])
    assert upload(api, slip, allow_gap=True)["last_date"] == wrong


@pytest.mark.slow
def test_a_new_member_is_held_to_its_universes_last_day(api):
    upload(api, A[:70])
    ok(api.put("/v1/universes/u", json={"members": ["A", "B"]}))
    refused(send(api, B[70:71].assign(date="2016-04-09")), "date_gap", "its universe", status=409)
    upload(api, B[70:71])


@pytest.mark.slow
def test_one_member_far_ahead_vouches_for_nobody(api):
    upload(api, *(A[:30].assign(symbol=symbol) for symbol in "ABCDE"), B.assign(symbol="INDEX"))
    ok(api.put("/v1/universes/u", json={"members": [*"ABCDE", "INDEX"]}))
    refused(send(api, A[70:71]), "date_gap", status=409)


def test_what_only_looks_like_a_slip_is_not_challenged(api):
    upload(api, A[:20], B[:20], C[:20])
    ok(api.put("/v1/universes/u", json={"members": ["A", "B"]}))
    upload(api, A[20:70])  # One member catches up first.
    upload(api, B[70:71])  # A halted member comes back.
    upload(api, A[70:71], C[70:71])  # So does a stock that only shares a file with it.
    monthly = simulate(700, symbol="M")[::22][["date", "symbol", "close"]]
    upload(api, monthly[:-1])
    upload(api, monthly[-1:], mode="correct")
    assert last_dates(api) == dict.fromkeys("ABC", A.date[70]) | {"M": monthly.date.iloc[-1]}


@pytest.mark.slow
def test_days_are_deleted_as_a_new_version(store):
    upload(store, A[:70])
    upload(store, A[70:71].assign(date="2016-04-09"), allow_gap=True)
    refused(store.delete("/v1/assets/A/data"), "invalid_request", "start")
    refused(store.delete("/v1/assets/A/data?start=2016-01-02&end=2016-01-01"), "invalid_request", "before")
    refused(store.delete("/v1/assets/Z/data?start=2016-01-01"), "unknown_ticker", status=404)
    for query, rows, version in (("&dry_run=true", 1, 2), ("&reason=typo", 1, 3), ("", 0, 3)):
        answer = ok(store.delete(f"/v1/assets/a/data?start=2016-01-01{query}"))
        assert (answer["rows_deleted"], answer["data_version"]) == (rows, version)
    assert (last_dates(store), len(stored(store, data_version=2))) == ({"A": A.date[69]}, 71)
    assert ok(store.get("/v1/changes/3"))["reason"] == "typo"
    ok(store.delete("/v1/assets/A/data?end=2020-01-01"))
    assert last_dates(store) == {}


@pytest.mark.slow
def test_monthly_files_are_loaded_in_any_order(api):
    for start in (0, 60, 20, 40):
        upload(api, A[start : start + 20])
    assert stored(api).close.tolist() == A.close.tolist()
