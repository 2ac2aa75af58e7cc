import io
import time

import pandas as pd
import pytest

from tests.support.data import codes, ok, refused, upload
from tests.support.desk import PATH, act, closes, open_desk, rebalance, rows
from volcast.core.base.calendar import iso_dates
from volcast.ingest.common.exchanges import last_closed_session, sessions_between

PRICES = closes().loc[:"2019-01-31"]
LAST = PRICES.iloc[-1]


@pytest.fixture
def desk(api):
    open_desk(api, PRICES, cost_bps=10, rule={"count": 3})
    api.weights = rebalance(api, "2019-01-31")
    return api


def order(client, **body):
    return client.post(f"{PATH}/orders", json=body)


def by_id(answer, field):
    return pd.Series({row["id"]: row[field] for row in answer["positions"]})


def test_orders_applied_to_the_positions_reach_the_weights(desk):
    held, cash = pd.Series({"A": 1234.0, "B": 0.0, "C": -50.0, "D": 20_000.5}), 5000.0
    answer = ok(order(desk, positions={"a": 1234, "C": -50, "D": 20_000.5}, cash=cash, lot_size=100, fee=2))
    assert answer["value"] == pytest.approx(cash + held @ LAST)
    for row in answer["orders"]:
        shares = row["shares"] * {"buy": 1, "sell": -1}[row["side"]]
        held[row["id"]] += shares
        cash -= shares * LAST[row["id"]] + 0.001 * abs(shares) * LAST[row["id"]] + 2
        assert shares % 100 == 0 or held[row["id"]] == 0
    assert answer["cash_after"] == pytest.approx(cash)
    assert cash >= 0
    wanted = desk.weights.reindex(held.index, fill_value=0) * (cash + held @ LAST) / LAST
    assert ((held - wanted).abs() < 100).all()
    assert [row["side"] for row in answer["orders"]] == sorted((row["side"] for row in answer["orders"]), reverse=True)


def test_a_books_size_gives_whole_shares_as_csv(desk):
    text = desk.post(f"{PATH}/orders?format=csv", json={"value": 1_000_000}).text
    orders = pd.read_csv(io.StringIO(text), index_col="id")
    assert orders.shares.dtype == "int64"
    assert ((orders.shares - 1e6 / 1.001 * desk.weights / LAST).dropna().abs() < 1).all()
    assert (set(orders.index), set(orders.price_date)) == (set(desk.weights.index), {"2019-01-31"})
    positions = [{"id": symbol, "shares": shares + 3} for symbol, shares in orders.shares.items()]
    assert ok(order(desk, positions=positions, cash=1000, min_trade=1000))["orders"] == []


def test_what_cannot_size_a_book_is_refused(desk):
    refused(order(desk), "invalid_request", "value")
    refused(order(desk, cash=1, value=1), "invalid_request", "not both")
    refused(order(desk, positions={"a": 1, "A ": 2}), "duplicate_id", "A")
    refused(order(desk, positions={"A": 1}, cash=-1e6), "no_value")
    refused(order(desk, value=1e6, as_of="2018-06-29"), "no_rebalance", status=404)


def test_an_old_or_missing_price_is_refused_by_name(desk):
    late = desk.weights.index[0]
    upload(desk, rows(closes().loc["2019-02-01":"2019-02-05"].drop(columns=late)))
    refused(order(desk, value=1e6), "price_old", late, "2019-01-31", status=409)
    both = refused(order(desk, positions={"Z": 5}, cash=1e6), "prices_unusable", "Z", late, status=409)
    assert both["symbols"] == {late: "price_old", "Z": "price_missing"}
    assert by_id(ok(order(desk, value=1e6, prices={late: 12.5})), "price")[late] == 12.5
    assert "older_price" in codes(ok(order(desk, value=1e6, max_price_age=3))["warnings"])
    skipped = ok(order(desk, positions={late: 100}, cash=1e6, skip=[late]))
    assert (by_id(skipped, "shares_after")[late], skipped["value"]) == (100, pytest.approx(1e6 + 100 * LAST[late]))
    assert (
        by_id(ok(order(desk, value=1e6, as_of="2019-01-31")), "price").to_dict() == LAST[desk.weights.index].to_dict()
    )


def test_a_feed_that_has_stopped_is_refused_though_all_its_prices_agree(api):
    today = last_closed_session(time.time())
    days = iso_dates(sessions_between(today - 200, today))
    open_desk(api, PRICES.tail(len(days) - 3).set_axis(days[:-3]))
    rebalance(api, days[-4])
    refused(order(api, value=1e6), "price_old", days[-1], "A (", status=409)
    upload(api, rows(PRICES.tail(3).set_axis(days[-3:]) * 1.001))
    assert ok(order(api, value=1e6))["as_of"] == days[-1]


def test_only_traded_prices_size_an_order(api):
    open_desk(api, PRICES / 2, "adj_close")
    upload(api, rows(PRICES[["A", "B"]]), rows(PRICES[["A"]].pct_change().rename(columns={"A": "R"}), "return"))
    rebalance(api, "2019-01-31")
    refused(order(api, value=1e6), "price_adjusted", "for C, D.", status=409)
    prices = by_id(ok(order(api, value=1e6, adjusted_prices=True)), "price")
    assert prices.tolist() == [LAST.A, LAST.B, LAST.C / 2, LAST.D / 2]
    refused(order(api, positions={"R": 1}, adjusted_prices=True), "price_missing", "R", status=409)


def test_a_split_between_the_weights_and_the_orders(desk):
    name = desk.weights.index[0]
    before = ok(order(desk, positions={name: 1000}, cash=1e5))
    act(desk, name, "split", "2019-02-01", ratio=4)
    refused(order(desk, positions={name: 1000}, cash=1e5), "split_ambiguous", name, "2019-02-01")
    for shares, counted in ((1000, "2019-01-31"), (4000, "2019-02-01")):
        answer = ok(order(desk, positions={name: shares}, cash=1e5, positions_as_of=counted))
        assert (by_id(answer, "price")[name], by_id(answer, "shares_before")[name]) == (LAST[name] / 4, 4000)
        assert answer["value"] == pytest.approx(before["value"])
    next_day = closes().loc[["2019-02-01"]]
    upload(desk, rows(next_day.assign(**{name: next_day[name] / 4})))
    answer = ok(order(desk, positions={name: 4000}, cash=1e5))
    assert (by_id(answer, "shares_before")[name], "recent_split" in codes(answer["warnings"])) == (4000, True)
    assert by_id(ok(order(desk, positions={name: 1000}, positions_as_of="2019-01-30")), "shares_before")[name] == 4000


def test_a_price_that_looks_like_an_unrecorded_split_is_refused(desk):
    name, next_day = desk.weights.index[0], closes().loc[["2019-02-01"]]
    upload(desk, rows(next_day.assign(**{name: next_day[name] / 2})), mode="correct")
    refused(order(desk, value=1e6), "price_suspect", name, "likely_split", status=409)


def test_orders_follow_a_change_of_ticker_and_leave_a_delisted_stock_alone(desk):
    renamed, gone = desk.weights.index[:2]
    act(desk, renamed, "ticker_change", "2019-01-31", new_symbol="NEW")
    act(desk, gone, "delisting", "2019-01-31", **{"return": 0})
    answer = ok(order(desk, positions={renamed: 10, gone: 10}, cash=1e6))
    assert (by_id(answer, "shares_before")["NEW"], by_id(answer, "shares_after")[gone]) == (10, 10)
    assert answer["cash_after"] / answer["value"] == pytest.approx(desk.weights[gone], abs=0.001)
    assert {"ticker_changed", "delisted", "weights_not_reached"} <= codes(answer["warnings"])
    refused(order(desk, positions={renamed: 10, "NEW": 10}), "duplicate_id", "NEW")


def test_the_latest_prices_of_many_assets(desk):
    upload(desk, rows(PRICES[["A"]].set_axis(["ADJ"], axis=1) / 4, "adj_close"))
    page = ok(desk.get("/v1/prices?universe=u&symbol=nope&symbol=adj&as_of=2019-01-21&limit=5"))
    expected = [(symbol, "2019-01-18", close, None) for symbol, close in PRICES.loc["2019-01-18"].items()]
    expected.insert(1, ("ADJ", "2019-01-18", None, PRICES.A["2019-01-18"] / 4))
    assert [(row["symbol"], row["date"], row["close"], row["adj_close"]) for row in page["prices"]] == expected
    (rest,) = ok(desk.get(f"/v1/prices?universe=u&symbol=nope&cursor={page['next_cursor']}"))["prices"]
    assert (rest["symbol"], rest["date"], rest["stored_as"]) == ("NOPE", None, None)
    assert len(desk.get("/v1/prices?format=csv").text.splitlines()) == 6
    # Prices that a vendor has adjusted for a later split are given as they were traded.
    act(desk, "A", "split", "2019-01-25", ratio=2)
    assert ok(desk.get("/v1/prices?symbol=A&as_of=2019-01-18"))["prices"][0]["close"] == 2 * PRICES.A["2019-01-18"]


@pytest.mark.parametrize("has_adjusted", [False, True])
def test_a_price_is_refused_for_as_long_as_it_stays_in_another_unit(api, has_adjusted):
    prices = closes().loc[:"2019-02-12"]
    quoted = prices.copy()
    quoted.loc["2019-02-01":"2019-02-08", "A"] /= 100
    open_desk(api, PRICES)
    rebalance(api, "2019-01-31")
    table = rows(quoted).merge(rows(prices, "adj_close")) if has_adjusted else rows(quoted)
    upload(api, table, mode="correct")
    for day in ("2019-02-01", "2019-02-04", "2019-02-08"):
        refused(order(api, value=1e6, as_of=day), "price_suspect", "A (units_changed", status=409)
    assert by_id(ok(order(api, value=1e6)), "price")["A"] == prices.A.iloc[-1]


def test_an_adjusted_price_is_not_divided_again_by_a_split(api):
    open_desk(api, adjusted := closes().loc[:"2019-02-12"] / 4, "adj_close")
    rebalance(api, "2019-01-31")
    act(api, "A", "split", "2019-02-01", ratio=4)
    for day in ("2019-01-31", "2019-02-01"):
        answer = ok(order(api, value=1e6, as_of=day, adjusted_prices=True))
        assert by_id(answer, "price")["A"] == pytest.approx(adjusted.A[day])


def test_a_delisted_stock_is_not_bought_at_the_callers_price(desk):
    act(desk, gone := desk.weights.index[0], "delisting", "2019-01-31", **{"return": -1})
    answer = ok(order(desk, positions={gone: 10}, cash=1e6, prices=LAST.to_dict()))
    assert (by_id(answer, "shares_after")[gone], answer["value"]) == (10, 1e6)
    assert "delisted" in codes(answer["warnings"])


def test_a_position_under_a_ticker_that_has_passed_to_another_company_is_refused(desk):
    act(desk, "A", "ticker_change", "2019-02-01", new_symbol="NEW")
    later = closes().loc["2019-02-01":"2019-02-05"]
    upload(desk, rows(later.rename(columns={"A": "NEW"}).assign(A=3 * later.D)))
    refused(order(desk, positions={"A": 1000}), "ticker_ambiguous", "A has become NEW")
    assert ok(order(desk, positions={"NEW": 1000}))["value"] == pytest.approx(1000 * later.A.iloc[-1])
    assert ok(order(desk, positions={"A": 1000, "NEW": 0}))["value"] == pytest.approx(3000 * later.D.iloc[-1])


def test_orders_say_when_a_withdrawal_leads_them_to_older_weights(desk):
    rebalance(desk, "2018-12-31")
    ok(desk.post(f"{PATH}/rebalances/2019-01-31/withdraw", json={"reason": "A test."}))
    answer = ok(order(desk, value=1e6))
    assert (answer["rebalance"], "withdrawn" in codes(answer["warnings"])) == ("2018-12-31", True)
    assert "withdrawn" not in codes(ok(order(desk, value=1e6, as_of="2019-01-15"))["warnings"])


@pytest.mark.parametrize("column", ["adj_close", "return"])
def test_a_close_that_the_returns_contradict_is_refused_and_then_doubted(api, column):
    prices = closes().loc[:"2019-02-15"]
    quoted = prices.copy()
    quoted.loc["2019-02-05":"2019-02-06", "A"] /= 10
    open_desk(api, PRICES)
    rebalance(api, "2019-01-31")
    sound = rows(prices if column == "adj_close" else prices.pct_change(), column)
    upload(api, rows(quoted).merge(sound), mode="correct")
    refused(order(api, value=1e6, as_of="2019-02-05"), "price_suspect", "for A (", status=409)
    assert "suspect_data" in codes(ok(order(api, value=1e6, as_of="2019-02-06"))["warnings"])
    for day in ("2019-02-07", "2019-02-13"):
        assert "suspect_data" not in codes(ok(order(api, value=1e6, as_of=day))["warnings"])


def test_a_doubted_price_is_still_doubted_on_its_second_day(desk):
    later = closes().loc["2019-02-01":"2019-02-04"].copy()
    later[desk.weights.index[0]] *= 0.37
    upload(desk, rows(later), mode="correct")
    assert "suspect_data" in codes(ok(order(desk, value=1e6))["warnings"])


def test_a_skipped_holding_with_no_usable_price_is_not_taken_for_cash(desk):
    next_day = closes().loc[["2019-02-01"]]
    upload(desk, rows(next_day.assign(A=next_day.A / 100)), mode="correct")
    held = {"positions": {"A": 10_000, "Z": 5}, "skip": ["A", "Z"]}
    refused(order(desk, value=1e6, **held), "cash_unknown", "A, Z")
    answer = ok(order(desk, cash=5e5, **held))
    assert (answer["value"], "not_valued" in codes(answer["warnings"])) == (5e5, True)
    assert ok(order(desk, value=1e6, prices={"A": 45, "Z": 10}, **held))["cash_before"] == 1e6 - 450_050


def test_a_callers_price_far_from_the_stored_one_is_named(desk):
    for factor, differs in ((0.01, True), (100, True), (1.1, False)):
        answer = ok(order(desk, value=1e6, prices=(factor * LAST).to_dict()))
        assert ("price_differs" in codes(answer["warnings"])) == differs


@pytest.mark.parametrize(("column", "fall"), [("adj_close", 1), ("close", 0.5), ("adj_close", 0.5)])
def test_a_callers_price_is_checked_against_an_adjusted_or_a_doubted_one_too(api, column, fall):
    open_desk(api, PRICES, column)
    rebalance(api, "2019-01-31")
    next_day = closes().loc[["2019-02-01"]]
    upload(api, rows(next_day.assign(A=next_day.A * fall), column), mode="correct")
    for factor, differs in ((0.01, True), (4, True), (1, False), (fall, False)):
        answer = ok(order(api, value=1e6, prices=next_day.assign(A=next_day.A * factor).iloc[0].to_dict()))
        assert ("price_differs" in codes(answer["warnings"])) == differs


@pytest.mark.parametrize("ratio", [3, 1.05, 0.1])
def test_a_split_that_the_vendor_restates_is_not_missed(desk, ratio):
    overlap = closes().loc["2019-01-24":"2019-02-01"].copy()
    overlap["A"] /= ratio
    upload(desk, rows(overlap))
    body = {"positions": {"A": 1000, "B": 10}, "as_of": "2019-02-01"}
    refused(order(desk, **body, positions_as_of="2019-01-31"), "split_unrecorded", f"A ({ratio} for 1)", status=409)
    assert "prices_restated" in codes(ok(order(desk, **body))["warnings"])
    assert by_id(ok(order(desk, **body, positions_as_of="2019-02-01")), "shares_before")["A"] == 1000
    act(desk, "A", "split", "2019-02-01", ratio=ratio)
    answer = ok(order(desk, **body, positions_as_of="2019-01-31"))
    assert answer["value"] == pytest.approx(closes().loc["2019-02-01", ["A", "B"]] @ [1000, 10])


@pytest.mark.parametrize("has_the_day", [True, False])
def test_a_split_that_the_vendor_restates_before_its_first_day_counts_once(desk, has_the_day):
    overlap = closes().loc["2019-01-24" : "2019-01-31" if has_the_day else "2019-02-01"]
    day, ex_date = overlap.index[-1], "2019-02-01" if has_the_day else "2019-02-04"
    upload(desk, rows(overlap.assign(A=overlap.A / 3)))
    body = {"positions": {"A": 1000}, "positions_as_of": day}
    if has_the_day:
        refused(order(desk, **body), "split_unrecorded", "A (3 for 1)", status=409)
    else:  # The split may as well be that day's own.
        assert "prices_restated" in codes(ok(order(desk, **body))["warnings"])
    assert by_id(ok(order(desk, **body | {"positions_as_of": ex_date})), "shares_before")["A"] == 1000
    act(desk, "A", "split", ex_date, ratio=3)
    answer = ok(order(desk, **body))
    assert (by_id(answer, "shares_before")["A"], answer["value"]) == (3000, pytest.approx(1000 * overlap.A[day]))


def test_a_change_of_ticker_does_not_hide_a_restatement(desk):
    upload(desk, rows(PRICES.tail(6)[["A"]] / 3))
    act(desk, "A", "ticker_change", "2019-02-01", new_symbol="NEW")
    body = {"positions": {"NEW": 1000}, "positions_as_of": "2019-01-31"}
    refused(order(desk, **body), "split_unrecorded", "NEW (3 for 1)", status=409)
    act(desk, "NEW", "split", "2019-02-01", ratio=3)
    assert ok(order(desk, **body))["value"] == pytest.approx(1000 * LAST.A)
