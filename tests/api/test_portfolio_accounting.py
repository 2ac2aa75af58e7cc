"""Portfolio backtests of cases small enough to work out on paper."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.support.data import as_series, backtest, codes, ok, refused, table, traded_bars, upload
from tests.support.services import api_client

DAYS = pd.bdate_range("2021-01-01", "2021-08-13").strftime("%Y-%m-%d")
HALF_AND_HALF = {"keep": 1, "weighting": "equal", "model": "hist_1m"}
REQUEST = {"models": ["hist_1m"], "min_observations": 0, "start": "2021-03-31"}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with api_client(tmp_path_factory.mktemp("accounting")) as client:
        yield client


def stock(symbol, moves=(), absent=("", "")):
    """A price that wobbles, but not at a month's end, and is multiplied by each of `moves` on its day."""
    higher = pd.to_datetime(DAYS).day_of_week.isin([0, 4]) & (DAYS.str[8:] < "28")
    price = pd.Series(np.where(higher, 104.0, 100.0), DAYS)
    for day, factor in moves:
        price[day:] *= factor
    frame = pd.DataFrame({"date": DAYS, "symbol": symbol, "adj_close": price.to_numpy()})
    return frame[~frame.date.between(*absent)]


def months(client, first, **params):
    path = backtest(client, series=[as_series(first), as_series(stock("B"))], **REQUEST)
    warnings = ok(client.get(path + "/portfolios", params=params))["warnings"]
    return table(client, path + "/portfolios/returns", **HALF_AND_HALF, **params), codes(warnings)


def test_doubling_and_halving_inside_a_month_returns_zero(client):
    rows, _ = months(client, stock("A", [("2021-04-12", 2), ("2021-04-20", 0.5)]))
    assert rows.origin.tolist() == ["2021-03-31", "2021-04-30", "2021-05-31", "2021-06-30"]  # August is unfinished.
    np.testing.assert_allclose(rows[["return", "turnover"]], 0, atol=1e-12)


def test_weights_drift_and_trading_them_back_costs(client):
    rows, _ = months(client, stock("A", [("2021-04-12", 2)]), cost_bps=30)
    assert rows.loc[0, ["return", "turnover", "wealth"]].tolist() == pytest.approx([0.5, 1 / 3, 1.5 * 0.999])


@pytest.mark.parametrize("reopening", ["2021-04-28", "2021-05-20", "2021-06-15"])
def test_the_fall_across_a_long_halt_is_borne_once(client, reopening):
    last_absent = DAYS[DAYS.get_loc(reopening) - 1]
    rows, warnings = months(client, stock("A", [(reopening, 0.6)], ("2021-04-07", last_absent)))
    np.testing.assert_allclose(rows["return"], [-0.2, 0, 0, 0], atol=1e-12)
    assert ("halts" in warnings) == (reopening > "2021-05")


def test_a_delisted_stock_earns_its_last_price_and_the_delisting_return(client):
    rows, warnings = months(client, stock("A", [("2021-04-12", 0.8)], ("2021-04-14", "2022")), delisting_return=-0.5)
    assert rows.loc[0, ["return", "turnover"]].tolist() == pytest.approx([-0.3, 2 * 0.2 / 0.7])
    assert ("delistings" in warnings, "survivorship_bias" in warnings) == (True, False)


def test_later_uploads_do_not_change_a_backtest(store):
    upload(store, stock("A", [("2021-04-12", 1.2)]), stock("B"))
    path = backtest(store, tickers=["A", "B"], **REQUEST)
    upload(store, stock("A", [("2021-04-12", 0.9)]))
    assert table(store, path + "/portfolios/returns", **HALF_AND_HALF)["return"][0] == pytest.approx(0.1)
    ok(store.delete(path))
    assert store.get(path + "/portfolios").status_code == 404


@pytest.mark.parametrize("is_stored", [False, True])
def test_returns_of_no_stated_type_are_named(client, is_stored):
    frames = [stock(name).assign(**{"return": lambda own: own.adj_close.pct_change()}) for name in ("UA", "UB")]
    frames[0] = frames[0].drop(columns="adj_close")[1:]
    for stated in ({}, {"return_type": "simple"}):
        if is_stored:
            upload(client, *frames, **stated)
        data = {"tickers": ["UA", "UB"]} if is_stored else {"series": list(map(as_series, frames)), **stated}
        answer = ok(client.get(backtest(client, **data, **REQUEST) + "/portfolios"))
        named = [row["detail"] for row in answer["warnings"] if row["code"] == "return_type_unstated"]
        assert ["UA, UB" in detail for detail in named] == ([] if stated else [True])


def test_hasbrouck_costs_recover_a_known_spread(client):
    random, days = np.random.default_rng(0), pd.bdate_range("2020-01-01", "2020-12-31").strftime("%Y-%m-%d")
    market = random.normal(0, 0.01, len(days)).cumsum()

    def prices(symbol, cost):
        path = market + random.normal(0, 0.003, len(days)).cumsum() + cost * random.choice([-1, 1], len(days))
        return pd.DataFrame({"date": days, "symbol": symbol, "adj_close": 50 * np.exp(path)})

    upload(client, prices("INDEX", 0), *(prices(symbol, 0.01) for symbol in "WXYZ"), prices("V", 0.01)[:55])
    path = backtest(client, tickers=list("VWXYZ"), market="INDEX", **REQUEST | {"start": "2020-02-01"})
    answer = ok(client.get(path + "/portfolios", params={"costs": "hasbrouck"}))
    assert "like stock: V (2020)." in {row["code"]: row["detail"] for row in answer["warnings"]}["borrowed_costs"]
    row = answer["results"][0]
    assert row["cost"] / row["turnover"] == pytest.approx(0.01, rel=0.1)


def test_costs_from_the_range_come_with_their_floor(client):
    days = pd.bdate_range("2020-01-01", "2020-12-31").strftime("%Y-%m-%d")
    high, low, close = np.exp(traded_bars(4, len(days), cost=0.005, noise=0.008))
    frames = [
        pd.DataFrame({"date": days, "symbol": f"BAR{n}", "high": high[n], "low": low[n], "close": close[n]})
        for n in range(4)
    ]
    upload(client, *frames)
    path = backtest(client, tickers=[f"BAR{n}" for n in range(4)], **REQUEST | {"start": "2020-03-01"})
    answer = ok(client.get(path + "/portfolios", params={"costs": "range"}))
    assert answer["results"][0]["cost"] / answer["results"][0]["turnover"] == pytest.approx(0.005, rel=0.15)
    (detail,) = (notice["detail"] for notice in answer["warnings"] if notice["code"] == "estimated_costs")
    mean, floor = map(float, re.findall(r"([\d.]+) bp", detail))
    assert (mean, floor < 20) == (pytest.approx(50, rel=0.15), True)
    closes = backtest(
        client,
        series=[as_series(frame.drop(columns=["high", "low"])) for frame in frames],
        **REQUEST | {"start": "2020-03-01"},
    )
    refused(client.get(closes + "/portfolios", params={"costs": "range"}), "missing_input", "`high`")


@pytest.mark.parametrize(("fault", "lacking"), [("adjusted", []), ("adjusted", ["open"]), ("filled", [])])
def test_a_range_that_is_not_its_closes_own_gives_no_spread(client, fault, lacking):
    days = pd.bdate_range("2020-01-01", "2020-12-31").strftime("%Y-%m-%d")
    high, low, close = 50 * np.exp(traded_bars(3, len(days), cost=0.002, noise=0.008))
    first = np.sqrt(high * low)
    if fault == "adjusted":
        close[0] *= 0.994
    else:
        high[0], low[0] = np.maximum(first[0], close[0]), np.minimum(first[0], close[0])
    columns = {"open": first, "high": high, "low": low, "close": close}
    frames = [pd.DataFrame({"date": days, "symbol": f"B{n}"} | {k: v[n] for k, v in columns.items()}) for n in range(3)]
    series = [as_series(frame.drop(columns=lacking)) for frame in frames]

    def portfolios(series):
        path = backtest(client, series=series, **REQUEST | {"start": "2020-03-01"})
        return client.get(path + "/portfolios", params={"costs": "range"})

    details = {notice["code"]: notice["detail"] for notice in ok(portfolios(series))["warnings"]}
    assert "close of B0 often" in details["mismatched_bars"]
    assert "like stock: B0 (2020)." in details["borrowed_costs"]
    assert float(re.findall(r"([\d.]+) bp", details["estimated_costs"])[0]) == pytest.approx(20, rel=0.25)
    refused(portfolios(series[:1]), "missing_input", "outside its range")


def test_without_returns_or_a_whole_month_there_is_a_report_but_no_portfolio(client):
    only_rv = {"id": "RV", "dates": DAYS.tolist(), "rv": np.random.default_rng(0).gamma(4, 3e-5, len(DAYS)).tolist()}
    path = backtest(client, series=[only_rv, only_rv | {"id": "TWIN"}], **REQUEST | {"models": ["no_change"]})
    refused(client.get(path + "/portfolios"), "missing_returns", "only `rv`")
    assert "has only <code>rv</code>" in client.get(path + "/report").text
    path = backtest(client, series=[as_series(stock("A"))], **REQUEST | {"start": "2021-07-01"})
    refused(client.get(path + "/portfolios"), "nothing_to_evaluate", "whole month")


@pytest.mark.parametrize("is_padded", [False, True])
@pytest.mark.parametrize("count", [1, 2])
def test_a_stock_that_is_cut_during_a_short_halt_bears_its_reopening_once(client, is_padded, count):
    # A is the calmer in March. It doubles in April, so it is dropped, or cut from two thirds to a half.
    first = stock("A", [("2021-04-12", 2), ("2021-05-05", 0.4)])
    halt = first.date.between("2021-04-29", "2021-05-04")
    first = first.assign(adj_close=first.adj_close.mask(halt).ffill()) if is_padded else first[~halt]
    other = stock("B", [("2021-03-10", 1.2)])
    path = backtest(client, series=[as_series(first), as_series(other)], **REQUEST) + "/portfolios"
    rule = {"count": count, "weighting": "equal", "model": "hist_1m"}
    expected = [1, -0.6] if count == 1 else [0.5, -0.6 * 2 / 3]
    np.testing.assert_allclose(table(client, path + "/returns", **rule)["return"][:2], expected, atol=1e-12)
    (warning,) = (row for row in ok(client.get(path, params=rule))["warnings"] if row["code"] == "halts")
    assert "A on 2021-04-30 (-60.0%)" in warning["detail"]


@pytest.mark.parametrize("is_padded", [False, True])
def test_a_stock_is_not_bought_at_its_last_price_during_a_short_halt(client, is_padded):
    # A halves in April, so it is raised from a third to a half. Only the third has the jump; all of it gains 10%.
    first = stock("A", [("2021-04-12", 0.5), ("2021-05-05", 1.6), ("2021-05-18", 1.1)])
    halt = first.date.between("2021-04-29", "2021-05-04")
    first = first.assign(adj_close=first.adj_close.mask(halt).ffill()) if is_padded else first[~halt]
    rows, _ = months(client, first)
    grown = 1.6 * 1.1 / 3 + 1.1 / 6
    assert rows.loc[1, ["return", "turnover"]].tolist() == pytest.approx([grown - 0.5, 2 * grown / (grown + 0.5) - 1])


def test_a_short_halt_at_a_rebalance_is_not_judged_by_whether_it_ends(client):
    gone, _ = months(client, stock("A", absent=("2021-04-28", "2022")), delisting_return=-1)
    back, _ = months(client, stock("A", absent=("2021-04-28", "2021-04-30")), delisting_return=-1)
    pd.testing.assert_series_equal(gone.loc[0], back.loc[0])
    assert (gone.holdings.tolist(), back.holdings.tolist()) == ([2, 2, 1, 1], [2, 2, 2, 2])
    np.testing.assert_allclose(gone["return"], [0, -0.5, 0, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("last_trade", "dated", "loss", "returns", "holdings"),
    [
        ("2021-04-13", "2021-04-13", -0.6, [-0.3, 0, 0, 0], [2, 1, 1, 1]),
        ("2021-04-27", "2021-04-28", -1, [-0.5, 0, 0, 0], [2, 1, 1, 1]),  # Known at the rebalance.
        ("2021-04-27", "2021-05-01", -1, [0, -0.5, 0, 0], [2, 2, 1, 1]),  # On the Saturday after it.
        ("2021-04-13", "2021-06-15", -0.6, [-0.3, 0, 0, 0], [2, 1, 1, 1]),  # Paid long after it had to go.
        ("2021-04-13", "2021-09-15", 0.2, [0.1, 0, 0, 0], [2, 1, 1, 1]),
    ],
)
def test_a_stored_delisting_return_is_booked_once(api, last_trade, dated, loss, returns, holdings):
    traded = stock("A").query("date <= @last_trade")
    last = pd.DataFrame({"date": [dated], "symbol": "A", "delisting_return": loss})
    upload(api, traded.merge(last, how="outer"), stock("B"))
    path, options = backtest(api, tickers=["A", "B"], **REQUEST), HALF_AND_HALF | {"delisting_return": -0.9}
    rows = table(api, path + "/portfolios/returns", **options)
    np.testing.assert_allclose(rows["return"], returns, atol=1e-12)
    assert rows.holdings.tolist() == holdings
    assert "delistings" in codes(ok(api.get(path + "/portfolios", params=options))["warnings"])


def test_a_delisting_in_the_last_month_is_no_survivorship(client):
    _, warnings = months(client, stock("A", absent=("2021-07-14", "2022")))
    assert ("delistings" in warnings, "survivorship_bias" in warnings) == (True, False)
