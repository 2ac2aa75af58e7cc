"""The ends of months, and the ends of what is known of the exchanges' calendars."""

from datetime import UTC, date, datetime

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

from tests.api.test_strategies import FRAMES, MONTHLY, published
from tests.support.calendars import CYCLE, failures
from tests.support.data import backtest, codes, ok, simulate, table, upload
from tests.support.strategies import settle
from volcast.core.base.calendar import to_date, to_day
from volcast.ingest.common import exchanges
from volcast.operations.forecasting.planning import month_ends

PLAIN = {"universe": "u", "models": ["hist_1m"]}


def test_a_month_is_over_only_when_new_york_has_no_session_left_in_it():
    sessions = exchange_calendars.get_calendar("XNYS", start="1997-01-01", end="2026-02-01").sessions
    following = sessions[sessions.searchsorted(CYCLE, side="right")]
    over = [bool(len(month_ends(np.array([to_day(day)])))) for day in CYCLE.date]
    assert over == (following.month != CYCLE.month).tolist()


def test_a_backtest_on_data_that_ends_a_day_before_the_years_last_session(by_hand):
    assert failures(by_hand, pd.to_datetime(["2017-12-28", "2016-12-29"])) == []


@pytest.mark.slow
def test_backtests_run_on_data_that_ends_around_any_new_year_of_the_cycle(by_hand):
    assert failures(by_hand, CYCLE[(CYCLE.day_of_year > 360) | (CYCLE.day_of_year < 4)]) == []


@pytest.fixture
def known_to_2017(monkeypatch):
    monkeypatch.setattr(exchanges, "_LAST_YEAR", 2018)


def test_past_its_calendar_a_schedule_goes_by_weekdays_and_warns(by_hand, known_to_2017):
    """Good Friday is then taken for March's last session, until April's data shows that it was none."""
    upload(by_hand, *(frame[frame.date <= "2018-03-29"] for frame in FRAMES))
    ok(by_hand.put("/v1/universes/u", json={"members": list("ABCD")}))
    ok(by_hand.put("/v1/strategies/calm", json=PLAIN | {"schedule": MONTHLY}))
    state = settle(by_hand, "2018-03-31")
    assert (state["state"], state["due"], published(by_hand)) == ("waiting_for_data", "2018-03-30", ["2018-02-28"])
    assert "calendar_unknown" in codes(state["warnings"]) & codes(ok(by_hand.get("/v1/status"))["warnings"])
    upload(by_hand, *(frame[frame.date <= "2018-04-02"] for frame in FRAMES))
    assert (settle(by_hand, "2018-04-03")["due"], published(by_hand)) == ("2018-04-30", ["2018-02-28", "2018-03-29"])
    assert codes(ok(by_hand.get("/v1/strategies/calm/weights"))["warnings"]) >= {"calendar_unknown", "session_missing"}


def test_old_data_is_not_taken_for_current_past_a_calendars_end():
    # Tuesday 6 March 2035. Shanghai closes at 15:00, which is 07:00 UTC.
    before, after = (datetime(2035, 3, 6, hour, 30, tzinfo=UTC).timestamp() for hour in (6, 7))
    closed = [to_date(exchanges.last_closed_session(moment, "XSHG")) for moment in (before, after)]
    assert closed == [date(2035, 3, 5), date(2035, 3, 6)]
    assert to_date(exchanges.session_by(to_day(date(2035, 3, 4)), "XSHG")) == date(2035, 3, 2)


@pytest.mark.slow
def test_every_calendar_past_its_end(by_hand):
    """30 April 2101 is a Saturday."""
    upload(by_hand, *FRAMES)
    ok(by_hand.put("/v1/universes/u", json={"members": list("ABCD")}))
    names = exchange_calendars.get_calendar_names(include_aliases=False)
    for number, name in enumerate(names):
        schedule = {"calendar": name, "start": "2101-04-01"}
        ok(by_hand.put(f"/v1/strategies/{f's{number}' if number else 'calm'}", json=PLAIN | {"schedule": schedule}))
    settle(by_hand, "2101-05-02")
    rows = ok(by_hand.get("/v1/strategies"))["strategies"]
    states = {row["schedule"]["calendar"]: row["schedule_state"] for row in rows}
    assert {state["state"] for state in states.values()} == {"waiting_for_data"}
    assert all("calendar_unknown" in codes(state["warnings"]) for state in states.values())
    not_on_friday = {name: state["due"] for name, state in states.items() if state["due"] != "2101-04-29"}
    assert not_on_friday == {"24/7": "2101-04-30", "XSAU": "2101-04-28"}
    assert f"volcast_scheduled_strategies {len(names)}.0" in by_hand.get("/metrics").text


@pytest.mark.slow
def test_a_schedule_may_start_before_its_calendar_does(by_hand):
    upload(by_hand, *FRAMES)
    ok(by_hand.put("/v1/universes/u", json={"members": list("ABCD")}))
    ok(by_hand.put("/v1/strategies/calm", json=PLAIN | {"schedule": {"calendar": "XSAU", "start": "2018-06-01"}}))
    assert (settle(by_hand, "2018-07-01")["due"], published(by_hand)) == ("2018-07-31", ["2018-06-28"])


def test_a_later_member_that_trades_at_weekends_moves_no_earlier_month_end(api):
    stock = simulate(700)[["date", "symbol", "close"]]
    coin = simulate(980, 1, symbol="COIN")[["date", "symbol", "close"]]
    upload(api, stock, coin.assign(date=pd.date_range("2015-01-01", periods=980).strftime("%Y-%m-%d")))
    members = [{"symbol": "A", "start": "2015-06-01"}, {"symbol": "COIN", "start": "2017-01-01"}]
    ok(api.put("/v1/universes/both", json={"members": members}))
    both, alone = (
        table(api, f"{backtest(api, models=['hist_6m'], min_observations=100, **assets)}/forecasts").query("id == 'A'")
        for assets in ({"universe": "both"}, {"tickers": ["A"], "start": "2015-06-01"})
    )
    earlier = [rows.as_of[rows.as_of < "2017"].tolist() for rows in (both, alone)]
    assert earlier[0] == earlier[1][-len(earlier[0]) :]
    assert {"2016-04-29", "2016-12-30", "2017-04-30"} <= set(both.as_of)
