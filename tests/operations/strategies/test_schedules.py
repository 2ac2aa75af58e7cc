from concurrent.futures import ThreadPoolExecutor
from datetime import date

import numpy as np
import pandas as pd
import pytest

from tests.support.data import codes, ok, table, upload
from tests.support.desk import PATH, SESSIONS, act, closes, open_desk, published, rows, weights_in
from tests.support.strategies import idle_client, settle
from volcast.operations.strategies.schedule import Schedule, next_session
from volcast.operations.strategies.scheduler import tick

PRICES = closes()
DAILY = {"frequency": "monthly", "start": "2019-01-01", "daily_forecasts": True}


def daily_state(client, moment):
    settle(client, moment)
    state = ok(client.get(PATH))["daily_state"]
    return state["state"], state["due"], state["missing"]


@pytest.mark.parametrize(
    ("frequency", "calendar", "after", "expected"),
    [
        ("daily", "XNYS", "2019-04-17", "2019-04-18 2019-04-22 2019-04-23"),  # Good Friday
        ("daily", "24/7", "2019-04-19", "2019-04-20 2019-04-21 2019-04-22"),
        ("weekly", "XNYS", "2019-04-09", "2019-04-12 2019-04-18 2019-04-26"),
        ("weekly", "XSHG", "2019-01-25", "2019-02-01 2019-02-15 2019-02-22"),  # Shut for a whole week
        ("weekly", "XSAU", "2023-01-01", "2023-01-05 2023-01-12 2023-01-19"),  # Sunday to Thursday
        ("monthly", "XNYS", "2018-02-28", "2018-03-29 2018-04-30 2018-05-31"),
        ("quarterly", "XNYS", "2017-12-29", "2018-03-29 2018-06-29 2018-09-28"),
    ],
)
def test_each_period_ends_on_its_last_session(frequency, calendar, after, expected):
    day = date.fromisoformat(after)
    for following in expected.split():
        day = next_session(Schedule(frequency=frequency, calendar=calendar), day, 0.0).day
        assert day.isoformat() == following


@pytest.mark.parametrize(
    ("frequency", "expected"),
    [("daily", "2019-04-18"), ("weekly", "2019-04-18"), ("monthly", "2019-03-29"), ("quarterly", "2019-03-29")],
)
def test_a_new_strategy_starts_with_the_last_period_that_has_ended(frequency, expected):
    made = pd.Timestamp("2019-04-22 15:00", tz="UTC").timestamp()
    assert next_session(Schedule(frequency=frequency), None, made).day.isoformat() == expected


def test_two_schedulers_make_one_run_a_session_and_compute_only_that_day(database_url, tmp_path):
    with idle_client(tmp_path, database_url) as client:
        mix = {"models": ["hist_1m", "hist_6m"], "combinations": [{"alias": "mix"}], "start": "2018-10-01"}
        open_desk(
            client, PRICES, **mix, schedule={"frequency": "quarterly", "start": "2019-02-15", "daily_forecasts": True}
        )
        settle(client, "2019-03-29 23:00")
        with ThreadPoolExecutor() as schedulers:
            list(schedulers.map(lambda _: tick(client.service, pd.Timestamp("2019-04-03 23:00").timestamp()), range(2)))
        assert daily_state(client, "2019-04-03 23:00") == ("scheduled", "2019-04-04", [])
        assert published(client) == ["2019-03-29"]
        assert published(client, "daily-runs") == ["2019-04-01", "2019-04-02", "2019-04-03"]
        assert len(ok(client.get("/v1/jobs"))["jobs"]) == 4
        risk = ok(client.get(f"{PATH}/risk"))
        assert (risk["as_of"], risk["history"]) == ("2019-04-03", {"months_reused": 6, "months_computed": 0})

        request = {"universe": "u", "models": mix["models"], "as_of": "2019-04-02"}
        request["combinations"] = [{"alias": "mix", "history_start": "2018-10-01"}]
        live = [row["variance"] for row in ok(client.post("/v1/forecasts", json=request))["forecasts"]]
        assert table(client, f"{PATH}/forecasts", as_of="2019-04-02").variance.tolist() == pytest.approx(
            live, rel=1e-12
        )
        grown = weights_in(ok(client.get(f"{PATH}/weights"))) * PRICES.loc["2019-04-03"] / PRICES.loc["2019-03-29"]
        np.testing.assert_allclose(weights_in(risk), grown / grown.sum())
        ok(client.delete(PATH))
        assert ok(client.get("/v1/jobs"))["jobs"] == []


def test_a_halt_holds_up_one_daily_run_for_half_an_hour(by_hand):
    open_desk(by_hand, PRICES.loc[:"2019-01-31"], schedule=DAILY)
    assert daily_state(by_hand, "2019-02-01 22:00") == ("waiting_for_data", "2019-02-01", list("ABCD"))
    upload(by_hand, rows(PRICES.loc[["2019-02-01"], list("ABC")]))
    assert daily_state(by_hand, "2019-02-02 06:00") == ("waiting_for_data", "2019-02-01", ["D"])
    assert daily_state(by_hand, "2019-02-02 06:29") == ("waiting_for_data", "2019-02-01", ["D"])
    assert daily_state(by_hand, "2019-02-02 06:31") == ("scheduled", "2019-02-04", [])
    upload(by_hand, rows(PRICES.loc[["2019-02-04"], list("ABC")]))
    assert daily_state(by_hand, "2019-02-04 22:00") == ("scheduled", "2019-02-05", [])


def test_days_that_never_come_are_passed_over(by_hand):
    kept = PRICES.loc[:"2019-02-12"].drop(SESSIONS[SESSIONS.index("2019-02-04") :][:5])
    open_desk(by_hand, kept, schedule=DAILY)
    assert daily_state(by_hand, "2019-02-12 23:00") == ("scheduled", "2019-02-13", [])
    assert published(by_hand, "daily-runs") == ["2019-02-01", "2019-02-11", "2019-02-12"]
    assert "days_missed" in codes(ok(by_hand.get(f"{PATH}/performance"))["warnings"])

    ok(by_hand.delete(PATH))
    open_desk(by_hand, kept, schedule={"frequency": "daily", "start": "2019-01-31"})
    assert [settle(by_hand, "2019-02-12 23:00")["due"] for _ in range(6)][-1] == "2019-02-13"
    assert published(by_hand) == ["2019-01-31", "2019-02-01", "2019-02-11", "2019-02-12"]


def test_the_daily_risk_covers_what_has_left_the_universe_and_goes_on_when_a_rebalance_fails(by_hand):
    open_desk(
        by_hand,
        PRICES.loc[:"2019-03-01"].assign(C=PRICES.C.loc[:"2019-02-25"]),
        rule={"keep": 1, "max_weight": 0.3},
        schedule=DAILY | {"frequency": "weekly", "start": "2019-02-22"},
    )
    settle(by_hand, "2019-02-22 23:00")
    ok(by_hand.put("/v1/universes/u", json={"members": list("ABC")}))
    act(by_hand, "C", "delisting", "2019-02-26", **{"return": -0.5})
    assert settle(by_hand, "2019-03-01 23:00")["state"] == "failed"
    risk = ok(by_hand.get(f"{PATH}/risk"))
    assert (risk["as_of"], risk["rebalance"], list(weights_in(risk).index)) == ("2019-03-01", "2019-02-22", list("ABD"))
    assert [row["horizon_end"] for row in risk["risk"]["horizons"]] == [1, 22]
    request = {"tickers": list("ABD"), "models": ["hist_1m"], "risk_levels": [0.99], "as_of": "2019-03-01"}
    live = ok(by_hand.post("/v1/portfolios", json={**request, "holdings": weights_in(risk).to_dict()}))["holdings_risk"]
    assert risk["risk"]["horizons"][1]["value_at_risk"] == pytest.approx(live["value_at_risk"])


def test_daily_runs_that_are_switched_on_later_start_at_the_last_rebalance(by_hand):
    definition = open_desk(by_hand, PRICES.loc[:"2019-03-04"], schedule=DAILY | {"daily_forecasts": False})
    settle(by_hand, "2019-03-04 23:00")
    assert (ok(by_hand.get(PATH))["daily_state"], published(by_hand, "daily-runs")) == (None, [])
    ok(by_hand.put(PATH, json={key: definition[key] for key in ("universe", "models", "rule")} | {"schedule": DAILY}))
    settle(by_hand, "2019-03-04 23:00")
    assert published(by_hand, "daily-runs") == ["2019-03-01", "2019-03-04"]
