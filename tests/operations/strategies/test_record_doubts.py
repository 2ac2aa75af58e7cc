"""The record on dirty data: the right return, or a warning that names the cause."""

import numpy as np
import pandas as pd
import pytest

from tests.support.data import codes, finished, ok, upload
from tests.support.desk import PATH, account, act, closes, open_desk, rebalance, rows, wealth_in, weights_in

PRICES = closes().loc[:"2019-03-15"]


def live_through(client, data, column="adj_close", **strategy):
    open_desk(client, data.loc[:"2019-01-31"], column, **strategy)
    targets = {"2019-01-31": rebalance(client, "2019-01-31")}
    upload(client, rows(data.loc["2019-02-01":], column), mode="correct")
    return targets


def record_of(client, **query):
    record = ok(client.get(f"{PATH}/performance", params=query))
    return record, {row["code"]: row["detail"] for row in record["warnings"] if row["code"] != "backfilled"}


def test_the_loss_across_a_long_halt_counts_without_the_screen_too(api):
    prices = PRICES.copy()
    prices.loc["2019-02-05":"2019-03-01", "A"] = np.nan
    prices.loc["2019-03-02":, "A"] *= 0.4
    targets = live_through(api, prices, screen=False)
    record, warnings = record_of(api)
    pd.testing.assert_series_equal(wealth_in(record), account(prices.ffill(), targets))
    assert warnings == {}


@pytest.mark.parametrize("kind", ["simple", "log"])
def test_returns_of_no_stated_type_are_named_until_it_is_stated(api, kind):
    returns = (PRICES.pct_change() if kind == "simple" else np.log(PRICES).diff()).iloc[1:]
    targets = live_through(api, returns, "return")
    assert "A, B, C" in record_of(api)[1]["return_type_unstated"]
    upload(api, rows(returns, "return"), mode="correct", return_type=kind)
    record, warnings = record_of(api)
    pd.testing.assert_series_equal(wealth_in(record), account(PRICES, targets))
    assert warnings == {}
    assert all(row["light_too_early"] == (row["traffic_light"] == "green") for row in record["risk"])
    assert record["review"]["traffic_light"] != "green"


def test_untyped_returns_are_named_until_the_later_days_are_mended_too(api):
    returns = PRICES.pct_change().iloc[1:]
    live_through(api, returns, "return")
    upload(api, rows(returns.loc[:"2019-01-31"], "return"), mode="correct", return_type="simple")
    assert "return_type_unstated" in record_of(api)[1]
    upload(api, rows(returns.loc["2019-02-01":], "return"), mode="correct", return_type="simple")
    assert record_of(api)[1] == {}


def test_simple_returns_that_came_apart_from_their_prices_are_named(api):
    live_through(api, PRICES)
    returns = rows(PRICES.pct_change().loc["2019-02-01":], "return")
    for _, own in returns[returns.symbol == "D"].merge(rows(PRICES, "adj_close")).groupby("date"):
        upload(api, own, mode="correct")
    assert "returns of D came" in record_of(api)[1]["return_type_unstated"]
    upload(api, returns, mode="correct", return_type="simple")
    assert "return_type_unstated" not in record_of(api)[1]


def test_published_risk_says_when_its_data_has_been_corrected(api):
    def warned():
        return {row["code"]: row["detail"] for row in ok(api.get(f"{PATH}/risk"))["risk"]["warnings"]}

    def orders_warned(**more):
        body = {"cash": 1e6, "adjusted_prices": True, "as_of": "2019-02-15", **more}
        return "data_corrected" in {row["code"] for row in ok(api.post(f"{PATH}/orders", json=body))["warnings"]}

    live_through(api, PRICES)
    act(api, "B", "ticker_change", "2019-03-18", new_symbol="BB")
    upload(api, rows(PRICES[["A"]] / 2, "adj_close"), mode="restate")
    assert "data_corrected" not in warned()
    assert not orders_warned()
    before = ok(api.get("/v1/changes"))["changes"][0]["version"]
    upload(api, rows(PRICES.loc["2019-01-30":, ["C"]] * 0.85, "adj_close"), mode="correct")
    assert "data of C up to 2019-01-31" in warned()["data_corrected"]
    assert (orders_warned(), orders_warned(data_version=before)) == (True, False)


def test_the_record_goes_on_when_every_holding_has_gone(api):
    open_desk(api, PRICES.loc[:"2019-01-31"], "adj_close", rule={"count": 1})
    (name,) = rebalance(api, "2019-01-31").index
    later = rows(PRICES.loc["2019-02-01":], "adj_close")
    upload(api, later[(later.symbol != name) | (later.date < "2019-02-08")])
    assert name in record_of(api)[1]["returns_missing"]
    act(api, name, "delisting", "2019-02-08", **{"return": -0.6})
    record, warnings = record_of(api)
    assert record["returns"]["net_return"] == pytest.approx(
        0.4 * PRICES[name]["2019-02-07"] / PRICES[name]["2019-01-31"] - 1
    )
    assert (wealth_in(record).index.tolist(), warnings) == (PRICES.loc["2019-01-31":].index.tolist(), {})


def test_moves_that_the_screen_took_out_or_doubts_are_named(api):
    prices = PRICES.copy()
    prices.loc["2019-02-05", "A"] *= 0.55
    prices.loc["2019-02-12":, "B"] *= 0.0101
    prices.loc["2019-02-20":, "C"] /= 2
    live_through(api, prices, "close")
    warnings = record_of(api)[1]
    assert all(move in warnings["screened"] for move in ("A on 2019-02-05", "B on 2019-02-12"))
    assert "C on 2019-02-20" in warnings["suspect_data"]
    assert "A, B, C, D" in warnings["dividends_left_out"]
    assert list(record_of(api, start="2019-03-01")[1]) == ["dividends_left_out"]
    day = ok(api.get(finished(api, api.post(f"{PATH}/daily-runs"))["result"]))
    assert "doubtful_holdings" in codes(day["risk"]["warnings"])


def test_days_that_the_data_lacks_are_named(api):
    returns = PRICES.pct_change()
    returns.loc["2019-02-05":"2019-02-07", "A"] = returns.loc["2019-03-04":"2019-03-08"] = np.nan
    live_through(api, returns, "return")
    upload(api, rows(returns, "return"), mode="correct", return_type="simple")
    assert list(warnings := record_of(api, end="2019-02-28")[1]) == ["returns_skipped"]
    assert "held A (from 2019-02-05)." in warnings["returns_skipped"]
    warnings = record_of(api, start="2019-02-28")[1]
    assert "2019-03-04" in warnings["sessions_missing"]
    assert "D (from 2019-03-04)" in warnings["returns_skipped"]


@pytest.mark.parametrize(
    ("since", "factor", "is_padded"),
    [("2019-02-27", 0.4, False), ("2019-02-27", 0.4, True), ("2019-02-01", 0.4, False), ("2019-02-14", 10, False)],
)
def test_a_stock_that_is_dropped_during_its_halt_goes_at_its_next_price(api, since, factor, is_padded):
    prices = PRICES.copy()
    prices.loc[since:"2019-03-04", "A"] = np.nan
    prices.loc["2019-03-05":, "A"] *= factor
    sent = prices.ffill() if is_padded else prices
    targets = live_through(api, sent.loc[:"2019-02-28"])
    ok(api.put("/v1/universes/u", json={"members": list("BCD")}))
    targets["2019-02-28"] = rebalance(api, "2019-02-28")
    upload(api, rows(sent.loc["2019-03-01":], "adj_close"), mode="correct")
    record, warnings = record_of(api)
    assert record["returns"]["gross_return"] == pytest.approx(account(prices.bfill(), targets).iloc[-1] - 1)
    assert (
        f"A on 2019-02-28 ({prices.A['2019-03-05'] / prices.A[:since].dropna().iloc[-1] - 1:+.1%})" in warnings["halts"]
    )
    assert "halt_before_start" not in warnings | record_of(api, start="2019-03-05")[1]
    inside = record_of(api, start="2019-02-28")[1]
    assert "halts" not in inside
    move = prices.A["2019-03-05"] / prices.A[:since].dropna().iloc[-1] - 1
    assert f"A ({move:+.1%} on 2019-03-05, booked on 2019-02-28)" in inside["halt_before_start"]


@pytest.mark.parametrize("is_delisted", [False, True])
def test_the_loss_on_a_stock_that_is_dropped_during_its_halt_is_a_breach(api, is_delisted):
    prices = PRICES.copy()
    prices.loc["2019-03-05":, "A"] *= np.nan if is_delisted else 0.4
    prices.loc["2019-02-20":"2019-03-04", "A"] = np.nan
    live_through(api, prices.loc[:"2019-02-27"])
    finished(api, api.post(f"{PATH}/daily-runs", json={"as_of": "2019-02-27", "force": True}))
    upload(api, rows(prices.loc["2019-02-28":], "adj_close"), mode="correct")
    ok(api.put("/v1/universes/u", json={"members": list("BCD")}))
    rebalance(api, "2019-02-28")
    if is_delisted:
        act(api, "A", "delisting", "2019-03-05", **{"return": -0.6})
    record, warnings = record_of(api)
    assert [day["date"] for day in record["days"] if day["breached"]] == ["2019-02-28"]
    assert [row["breach_dates"] for row in record["risk"]] == [["2019-02-27"], ["2019-01-31"]]
    assert record["review"]["traffic_light"] != "green"
    assert "A on 2019-02-28" in warnings["halts"]


def test_dividends_that_a_feed_of_single_days_leaves_out_are_named(api):
    def as_shown(*ex_dates):
        adjusted = PRICES.copy()
        for day in ex_dates:
            adjusted.loc[adjusted.index < day, "A"] *= 0.99
        return rows(PRICES).merge(rows(adjusted, "adj_close"))

    earlier = ("2018-05-08", "2018-08-08", "2018-11-08")
    upload(api, as_shown(*earlier))
    ok(api.put("/v1/universes/u", json={"members": list(PRICES)}))
    ok(api.put(PATH, json={"universe": "u", "models": ["hist_1m"], "rule": {"keep": 1}}))
    rebalance(api, "2019-01-31")
    assert record_of(api, end="2019-02-07")[1] == {}
    assert "of A (last on 2018-11-08)." in record_of(api)[1]["dividends_overdue"]
    upload(api, as_shown(*earlier, "2019-02-08"))
    assert record_of(api)[1] == {}


@pytest.mark.parametrize("since", ["2019-01-30", "2019-02-27"])
def test_a_stock_that_is_bought_during_its_halt_is_bought_at_its_next_price(api, since):
    prices, halt = PRICES.copy(), PRICES.loc[since:].index[:4]
    prices.loc[halt, "A"] = np.nan
    prices.loc[halt[-1] :, "A"] *= 1.5
    open_desk(api, prices, "adj_close")
    targets = {}
    for day in ("2019-01-31", "2019-02-28"):
        ok(api.put("/v1/universes/u", json={"members": list("ABCD" if day > since else "BCD")}))
        targets[day] = rebalance(api, day)
    record, warnings = record_of(api)
    pd.testing.assert_series_equal(wealth_in(record), account(prices.bfill(), targets))
    assert f"A on {halt[1]}" in warnings["halts"]


@pytest.mark.parametrize("noise", [0.0, 0.03])
def test_a_small_split_that_is_not_on_record_is_named_for_as_long_as_it_counts(api, noise):
    prices = PRICES.copy()
    prices["A"] *= 1 + noise * (np.arange(len(prices)) % 2)
    true = prices.copy()
    prices.loc["2019-02-06":, "A"] /= 1.25
    targets = live_through(api, prices)
    assert "A on 2019-02-06" in record_of(api)[1]["suspect_data"]
    act(api, "A", "split", "2019-02-06", ratio=1.25)
    record, warnings = record_of(api)
    pd.testing.assert_series_equal(wealth_in(record), account(true, targets))
    assert warnings == {}


@pytest.mark.parametrize("is_padded", [False, True])
def test_the_daily_risk_is_of_what_the_record_bought_after_a_halt(api, is_padded):
    prices = PRICES.loc[:"2019-02-08"].copy()
    prices.loc["2019-01-30":"2019-02-01", "A"] = np.nan
    prices.loc["2019-02-04":, "A"] *= 0.6
    open_desk(api, prices.ffill() if is_padded else prices, "adj_close")
    job = finished(api, api.post(f"{PATH}/rebalances", json={"as_of": "2019-01-31", "force": True}))
    weights = weights_in(ok(api.get(job["result"])))
    day = ok(api.get(finished(api, api.post(f"{PATH}/daily-runs"))["result"]))
    values = weights * prices.iloc[-1] / prices.bfill().loc["2019-01-31"]
    assert weights["A"] > 0.05
    assert weights_in(day).to_dict() == pytest.approx((values / values.sum()).to_dict())


@pytest.mark.parametrize("column", ["close", "return"])
def test_a_row_that_is_repeated_after_a_delisting_gets_no_weight_and_the_page_marks_the_holding(api, column):
    data = (PRICES if column == "close" else PRICES.pct_change()).loc[:"2019-02-28"].copy()
    data.loc["2019-02-27":, "A"] = np.nan
    live_through(api, data, column)
    act(api, "A", "delisting", "2019-02-26", **{"return": -0.5})
    upload(api, rows(data.ffill().loc["2019-02-27":], column))
    assert "now counted as cash: A on 2019-02-26." in api.get(f"{PATH}/report").text
    assert sorted(rebalance(api, "2019-02-28").index) == list("BCD")


def test_a_stock_that_is_bought_at_its_last_close_bears_its_delisting(api):
    prices = PRICES.loc[:"2019-02-08"].copy()
    prices.loc["2019-02-01":, "A"] = np.nan
    targets = live_through(api, prices)
    act(api, "A", "delisting", "2019-01-31", **{"return": -0.8})
    prices = prices.fillna(0.2 * prices.A["2019-01-31"])
    pd.testing.assert_series_equal(wealth_in(record_of(api)[0]), account(prices, targets))
    values = targets["2019-01-31"] * prices.iloc[-1] / prices.loc["2019-01-31"]
    day = ok(api.get(finished(api, api.post(f"{PATH}/daily-runs"))["result"]))
    assert weights_in(day).to_dict() == pytest.approx((values / values.sum()).drop("A").to_dict())


def test_a_delisting_does_not_count_again_in_the_prices_that_follow_it(api):
    prices = PRICES.loc[:"2019-02-15"].copy()
    targets = live_through(api, prices.loc[:"2019-02-05"])
    act(api, "A", "delisting", "2019-02-05", **{"return": 0.3})
    prices.loc["2019-02-06":, "A"] *= 1.3
    upload(api, rows(prices.loc["2019-02-06":], "adj_close"), mode="correct")
    prices.loc["2019-02-05":, "A"] = 1.3 * prices.A["2019-02-05"]
    record, warnings = record_of(api)
    pd.testing.assert_series_equal(wealth_in(record), account(prices, targets))
    assert "A from 2019-02-06" in warnings["traded_after_delisting"]


def test_no_cost_is_charged_for_buying_a_stock_that_had_gone(api):
    prices = PRICES.loc[:"2019-03-05"].copy()
    prices.loc["2019-02-27":, "A"] = np.nan
    targets = live_through(api, prices)
    job = finished(api, api.post(f"{PATH}/rebalances", json={"as_of": "2019-02-28", "force": True}))
    targets["2019-02-28"] = weights_in(ok(api.get(job["result"]))).drop("A")
    act(api, "A", "delisting", "2019-02-26", **{"return": 0})
    pd.testing.assert_series_equal(wealth_in(record_of(api, cost_bps=50)[0]), account(prices.ffill(), targets, 0.005))


def test_a_stock_is_not_sold_at_a_repeated_price_just_before_its_delisting(api):
    prices = PRICES.loc[:"2019-03-05"].copy()
    prices.loc["2019-02-28":, "A"] = np.nan
    targets = live_through(api, prices.ffill(limit=1))
    ok(api.put("/v1/universes/u", json={"members": list("BCD")}))
    targets["2019-02-28"] = rebalance(api, "2019-02-28")
    act(api, "A", "delisting", "2019-03-04", **{"return": -0.8})
    paid = prices.fillna(0.2 * prices.A["2019-02-27"])
    pd.testing.assert_series_equal(wealth_in(record_of(api)[0]), account(paid, targets))


@pytest.mark.parametrize("has_range", [False, True])
def test_an_unchanged_close_on_the_day_of_a_delisting_is_a_trade_only_with_a_range(api, has_range):
    prices = PRICES.loc[:"2019-03-05"].copy()
    prices.loc["2019-02-28":, "A"] = np.nan
    sent = rows(prices.ffill(limit=1))
    targets = live_through(api, prices.ffill(limit=1), "close")
    if has_range:
        upload(
            api,
            sent.assign(open=sent.close, high=sent.close + 0.3 + sent.index % 3 / 10, low=sent.close - 0.3),
            mode="correct",
        )
    weights = rebalance(api, "2019-02-28")
    targets["2019-02-28"] = weights if has_range else weights.drop("A")
    act(api, "A", "delisting", "2019-02-28", **{"return": -0.8})
    paid = prices.ffill(limit=1) if has_range else prices
    paid = paid.fillna(0.2 * prices.A["2019-02-27"])
    pd.testing.assert_series_equal(wealth_in(record_of(api)[0]), account(paid, targets))
    day = ok(api.get(finished(api, api.post(f"{PATH}/daily-runs"))["result"]))
    values = weights * paid.iloc[-1] / paid.loc["2019-02-28"]
    assert weights_in(day).to_dict() == pytest.approx((values / values.sum()).drop("A").to_dict())


@pytest.mark.parametrize(("ratio", "is_recorded_ahead"), [(2, True), (2, False), (1.1, True), (0.1, False)])
def test_a_split_inside_a_padded_halt_is_taken_out_of_the_next_trade(api, ratio, is_recorded_ahead):
    true = PRICES.copy()
    true.loc["2019-02-05":"2019-02-08", "A"] = true.A["2019-02-04"]
    sent = true.copy()
    sent.loc["2019-02-11":, "A"] /= ratio
    targets = live_through(api, (sent.loc[:"2019-02-08"] if is_recorded_ahead else sent), "close")
    assert "split_not_in_prices" not in codes(act(api, "A", "split", "2019-02-06", ratio=ratio)["warnings"])
    body = {"positions": {"A": 1000}, "positions_as_of": "2019-02-04", "as_of": "2019-02-08", "max_price_age": 5}
    held = ok(api.post(f"{PATH}/orders", json=body))
    assert held["value"] == pytest.approx(1000 * true.A["2019-02-04"])
    if is_recorded_ahead:
        upload(api, rows(sent.loc["2019-02-11":]))
    record, warnings = record_of(api)
    pd.testing.assert_series_equal(wealth_in(record), account(true, targets))
    assert list(warnings) == ["dividends_left_out"]


@pytest.mark.parametrize(("fault", "size"), [("lacking", 1.2), ("lacking", 1.8), ("stuck", 1.2)])
def test_a_return_that_spans_two_sessions_is_named_and_scaled(api, fault, size):
    prices = closes("ABCDEF").loc[:"2019-02-08"]
    live_through(api, prices.loc[:"2019-02-01"])
    risk = ok(api.get(finished(api, api.post(f"{PATH}/daily-runs"))["result"]))["risk"]
    fall = 1 - size * risk["horizons"][0]["value_at_risk"][0]
    prices.loc["2019-02-05":] *= fall * prices.loc["2019-02-01"] / prices.loc["2019-02-05"]
    prices.loc["2019-02-04"] = prices.loc["2019-02-01"] if fault == "stuck" else [np.nan] * 5 + [prices.F["2019-02-04"]]
    upload(api, rows(prices.loc["2019-02-04":], "adj_close"), mode="correct")
    record, warnings = record_of(api)
    day = record["days"][1]
    assert "on 2019-02-04," in warnings["sessions_missing"]
    assert (day["date"], day["gross_return"]) == ("2019-02-05", pytest.approx(fall - 1))
    assert day["breached"] == ("2019-02-01" in record["risk"][0]["breach_dates"]) == (size > 2**0.5)


def test_a_holiday_that_the_feed_filled_in_hides_no_breach(api):
    prices = closes("ABCDEF").loc[:"2019-02-22"]
    prices.loc["2019-02-19":] *= 0.93
    prices.loc["2019-02-18"] = prices.loc["2019-02-15"]
    live_through(api, prices.sort_index())
    finished(api, api.post(f"{PATH}/daily-runs", json={"as_of": "2019-02-15"}))
    record, warnings = record_of(api)
    assert [day["date"] for day in record["days"] if day["breached"]] == ["2019-02-19"]
    assert "2019-02-15" in record["risk"][0]["breach_dates"]
    assert "sessions_missing" not in warnings
