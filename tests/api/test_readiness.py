"""A rebalance outlives members that drop out, and is not published on a feed that has stuck."""

import pandas as pd
import pytest

from tests.api.test_strategies import MONTHLY, published
from tests.support.data import codes, finished, ok, refused, simulate, upload
from tests.support.strategies import settle

PATH = "/v1/strategies/calm"
BARS = {
    symbol: simulate(330, seed, "2017-01-02", symbol)[["date", "symbol", "open", "high", "low", "close"]].assign(
        volume=1000
    )
    for seed, symbol in enumerate("ABCDE")
}


def prepare(client, *frames, **strategy):
    upload(client, *frames)
    ok(client.put("/v1/universes/u", json={"members": sorted({frame.symbol.iloc[0] for frame in frames})}))
    ok(client.put(PATH, json={"universe": "u", "models": ["hist_1m"], "rule": {"keep": 1}, **strategy}))


def through(symbol, day):
    return BARS[symbol][BARS[symbol].date <= day]


def stuck(symbol, last, until):
    """Real bars to `last`, and then its close on each weekday."""
    real = through(symbol, last)
    days = pd.bdate_range(last, until)[1:].strftime("%Y-%m-%d")
    prices = dict.fromkeys(("open", "high", "low", "close"), real.close.iloc[-1])
    return pd.concat([real, pd.DataFrame({"date": days, "symbol": symbol, **prices, "volume": 0})])


def held(client):
    return sorted(row["id"] for row in ok(client.get(f"{PATH}/weights"))["weights"])


@pytest.mark.parametrize(
    ("ends", "living"),
    [({"A": "2017-05-10", "B": "2017-08-16", "C": "2017-11-08"}, "DE"), ({"A": "2017-05-10"}, "B")],
)
def test_a_plain_list_outlives_most_of_its_members(by_hand, ends, living):
    frames = [through(symbol, ends.get(symbol, "2018-02-28")) for symbol in (*ends, *living)]
    prepare(by_hand, *frames, schedule=MONTHLY)
    settle(by_hand, "2018-03-01")
    assert (published(by_hand), held(by_hand)) == (["2018-02-28"], list(living))


def test_one_of_two_that_has_just_stopped_is_waited_for_five_days_and_no_longer(by_hand):
    prepare(by_hand, through("A", "2018-02-09"), through("B", "2018-03-07"), schedule=MONTHLY)
    assert settle(by_hand, "2018-03-08")["missing"] == ["A"]
    upload(by_hand, through("B", "2018-03-08"))
    settle(by_hand, "2018-03-09")
    assert (published(by_hand), held(by_hand)) == (["2018-02-28"], ["B"])


def test_members_that_stop_together_are_a_fault_in_the_feed_however_long_ago(by_hand):
    prepare(by_hand, *(through(symbol, "2017-05-10") for symbol in "ABC"), BARS["D"], schedule=MONTHLY)
    assert (settle(by_hand, "2018-04-30")["missing"], published(by_hand)) == (list("ABC"), [])


@pytest.mark.parametrize(
    ("frozen", "last", "until"),
    [("ABCD", "2018-02-27", "2018-02-28"), ("ABC", "2018-02-27", "2018-03-02"), ("ABCD", "2018-02-05", "2018-03-20")],
)
def test_a_feed_that_has_stuck_is_waited_for(by_hand, frozen, last, until):
    frames = [stuck(symbol, last, until) if symbol in frozen else through(symbol, until) for symbol in "ABCD"]
    prepare(by_hand, *frames, schedule=MONTHLY)
    state = settle(by_hand, "2018-03-21")
    assert (state["missing"], "only repeat" in state["detail"], published(by_hand)) == (list(frozen), True, [])
    real = pd.concat(through(symbol, until) for symbol in "ABCD").to_csv(index=False)
    ok(by_hand.post("/v1/market-data?mode=correct", content=real))
    settle(by_hand, "2018-03-21")
    assert (published(by_hand), held(by_hand)) == (["2018-02-28"], list("ABCD"))


@pytest.mark.parametrize("column", ["close", "return"])
@pytest.mark.parametrize(("symbols", "expected"), [("ABCDE", []), ("A", ["2018-02-28"])])
def test_one_unchanged_price_is_chance_and_five_are_a_stuck_feed(by_hand, column, symbols, expected):
    frames = [stuck(symbol, "2018-02-27", "2018-02-28") for symbol in symbols]
    frames = [frame.assign(**{"return": frame.close.pct_change()})[["date", "symbol", column]] for frame in frames]
    prepare(by_hand, *frames, schedule=MONTHLY)
    settle(by_hand, "2018-03-01")
    assert published(by_hand) == expected


def test_forced_on_a_stuck_feed_it_is_dated_the_last_real_day_everywhere(api):
    prepare(api, *(stuck(symbol, "2018-02-27", "2018-02-28") for symbol in "AB"))
    refused(api.post(f"{PATH}/rebalances", json={"as_of": "2018-02-28"}), "data_missing", "only repeat", status=409)
    finished(api, api.post(f"{PATH}/rebalances", json={"as_of": "2018-02-28", "force": True}))
    answer = ok(api.get(f"{PATH}/weights"))
    assert (published(api), answer["as_of"]) == (["2018-02-27"], "2018-02-27")
    assert "session_missing" in codes(answer["warnings"])


def test_neither_a_halted_member_nor_a_filled_holiday_is_waited_for(api):
    prepare(api, stuck("A", "2018-02-05", "2018-03-30"), stuck("B", "2018-03-29", "2018-03-30"))  # Good Friday.
    for day in ("2018-02-28", "2018-03-31"):
        finished(api, api.post(f"{PATH}/rebalances", json={"as_of": day}))
    assert (published(api), held(api)) == (["2018-02-28", "2018-03-29"], ["B"])


def test_a_thin_market_in_which_most_stand_still_on_any_day_is_not_waited_for(by_hand):
    frames = []
    for turn, frame in enumerate(BARS.values()):
        frame, prices = frame.copy(), ["open", "high", "low", "close"]
        idle = (frame.index % 5 != turn) & (frame.index > 0)
        frame.loc[idle, prices] = frame.close.mask(idle).ffill()[idle].to_numpy()[:, None].repeat(4, axis=1)
        frames.append(frame.assign(volume=1000 * ~idle).query("date <= '2018-02-28'"))
    prepare(by_hand, *frames, schedule=MONTHLY)
    settle(by_hand, "2018-03-01")
    assert published(by_hand) == ["2018-02-28"]
