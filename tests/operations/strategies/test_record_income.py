"""Dividends, interest and the fee on short positions, in the record."""

import numpy as np
import pandas as pd
import pytest

from tests.support.data import backtest, codes, finished, ok, refused, table, upload, upload_indicator
from tests.support.desk import PATH, account, act, closes, open_desk, rebalance, rows, wealth_in

PRICES = closes("AB").loc[:"2019-02-07"]
CASH = pd.DataFrame(0.0, PRICES.index, PRICES.columns)
CASH.loc[["2018-05-07", "2018-08-06", "2018-11-05", "2019-02-05"], "A"] = 0.5
WORTH = PRICES * (1 + CASH / PRICES).cumprod()


def as_served_on(day, days):
    """The last so many rows of a vendor whose `adj_close` equals `close` on that day."""
    adjusted = WORTH.loc[:day] * PRICES.loc[day] / WORTH.loc[day]
    return rows(PRICES.loc[:day].tail(days)).merge(rows(adjusted, "adj_close")).merge(rows(CASH, "dividend"))


@pytest.mark.parametrize(
    ("columns", "days", "basis"),
    [
        ("close adj_close dividend", 1, "total"),
        ("close adj_close dividend", 3, "total"),
        ("close dividend", 1, "unverified"),
        ("close adj_close", 2, "total"),
        ("close adj_close", 1, "price"),
        ("adj_close", 3, "adjusted"),
        ("adj_close", 1, "price"),
    ],
)
def test_a_dividend_counts_once_or_the_figure_is_called_a_price_return(api, columns, days, basis):
    sent = ["date", "symbol", *columns.split()]
    upload(api, as_served_on("2019-01-31", 999)[sent])
    ok(api.put("/v1/universes/u", json={"members": list(PRICES)}))
    ok(api.put(PATH, json={"universe": "u", "models": ["hist_1m"], "rule": {"keep": 1}}))
    targets = {"2019-01-31": rebalance(api, "2019-01-31")}
    for day in PRICES.loc["2019-02-01":].index:
        upload(api, as_served_on(day, days)[sent])
    record = ok(api.get(f"{PATH}/performance"))
    pd.testing.assert_series_equal(wealth_in(record), account(PRICES if basis == "price" else WORTH, targets))
    assert (record["returns"]["basis"], "A" in record["returns"]["price_only"]) == (basis, basis == "price")
    if basis == "price":
        assert "Price return after costs" in api.get(f"{PATH}/report").text


@pytest.mark.parametrize("fault", [None, "adjusted close", "wrong amount"])
def test_dividends_by_which_the_price_does_not_fall_are_named(api, fault):
    worth, yields = closes("ABCD").loc[:"2019-02-28"], 0 * closes("ABCD").loc[:"2019-02-28"]
    yields.iloc[5::21] = 0.015
    traded = worth / (1 + yields).cumprod()
    sent = worth if fault == "adjusted close" else traded
    cash, day = sent * yields, yields.index[yields.A > 0][-1]
    cash.loc[day, "A"] *= 10 if fault == "wrong amount" else 1
    open_desk(api, sent)
    upload(api, rows(sent).merge(rows(cash, "dividend")))
    targets = {"2019-01-31": rebalance(api, "2019-01-31")}

    def doubt():
        record = ok(api.get(f"{PATH}/performance"))
        return record, {row["code"]: row["detail"] for row in record["warnings"]}.get("dividends_not_in_prices")

    record, detail = doubt()
    if fault is None:
        pd.testing.assert_series_equal(wealth_in(record), account(worth, targets))
        assert (detail, record["returns"]["basis"]) == (None, "total")
    elif fault == "adjusted close":
        assert "for A, B, C, D." in detail
        assert record["returns"]["basis"] == "unverified"
    else:
        assert f"for A on {day}." in detail
        act(api, "A", "accept", day)
        assert doubt()[1] is None


@pytest.mark.parametrize("is_adjusted", [False, True])
@pytest.mark.parametrize("witness", [None, "open", "upload", "universe"])
def test_a_holdings_few_dividends_are_judged_by_its_opens_or_by_its_feed(api, witness, is_adjusted):
    worth = closes("ABCDEFGH").loc[:"2019-02-07"]
    yields = 0 * worth
    yields.iloc[5::21, 1:], yields["A"] = 0.015, 0.008 * (CASH.A > 0)
    sent = worth if is_adjusted else worth / (1 + yields).cumprod()
    data = rows(sent).merge(rows(sent * yields, "dividend"))
    if witness == "open":  # The session makes nine tenths of each move.
        data = data.merge(rows(sent * (worth.shift() / worth) ** 0.9, "open"), how="left")
    for _, part in data.groupby(data.symbol if witness != "upload" else data.date > ""):
        upload(api, part)
    ok(api.put("/v1/universes/u", json={"members": ["A"]}))
    ok(api.put(PATH, json={"universe": "u", "models": ["hist_1m"], "rule": {"keep": 1}}))
    rebalance(api, "2019-01-31")
    if witness == "universe":
        ok(api.put("/v1/universes/u", json={"members": list(worth)}))
        finished(api, api.post(f"{PATH}/daily-runs"))
    record = ok(api.get(f"{PATH}/performance"))
    expected = {"dividends_unverified"} if witness is None else {"dividends_not_in_prices"} if is_adjusted else set()
    assert codes(record["warnings"]) - {"backfilled"} == expected
    assert record["returns"]["basis"] == ("unverified" if expected else "total")


def test_a_dividend_inside_a_padded_halt_is_neither_doubted_nor_taken_for_a_trade(api):
    prices, cash = closes("AB").loc[:"2019-02-15"], 0 * closes("AB").loc[:"2019-02-15"]
    prices.loc["2019-01-29":"2019-02-06", "A"] = np.nan
    prices.loc["2019-02-07":, "A"] *= 0.7
    cash.loc["2019-02-04", "A"] = 0.1 * (last := prices.A["2019-01-28"])
    open_desk(api, prices.ffill())
    upload(api, rows(prices.ffill()).merge(rows(cash, "dividend")))
    targets = {"2018-12-31": rebalance(api, "2018-12-31")}
    ok(api.put("/v1/universes/u", json={"members": ["B"]}))
    targets["2019-01-31"] = rebalance(api, "2019-01-31")
    record = ok(api.get(f"{PATH}/performance"))
    prices.loc["2019-02-07":, "A"] *= 1 + cash.A.sum() / last
    assert record["returns"]["gross_return"] == pytest.approx(account(prices.bfill(), targets).iloc[-1] - 1)
    assert "dividends_not_in_prices" not in codes(record["warnings"])


@pytest.mark.slow
def test_cash_and_short_positions_count_as_in_a_backtest(api):
    prices = closes("ABCDEF").loc[:"2019-04-30"]
    prices["B"] = prices.A**2 * prices.B**0.2  # So that the least variance sells it short.
    rule = {"weighting": "minimum_variance", "min_weight": -0.3, "target_volatility": 0.02, "safeguards": False}
    open_desk(api, prices, "adj_close", rule=rule, cost_bps=20)
    for day in ("2019-01-31", "2019-02-28", "2019-03-29"):
        rebalance(api, day)
    assert {"cash_earns_nothing", "no_short_fee"} <= codes(ok(api.get(f"{PATH}/performance"))["warnings"])
    terms = {"bill_rate": "RF", "bill_rate_units": "percent", "short_fee_bps": 300}
    rates = pd.DataFrame({"date": pd.date_range("2018-09", periods=8, freq="MS"), "value": np.arange(1, 9) / 20})
    upload_indicator(api, "RF", rates[:-1])
    refused(api.get(f"{PATH}/performance", params=terms), "missing_bill_rate", "2019-04-30")
    upload_indicator(api, "RF", rates)
    record = ok(api.get(f"{PATH}/performance", params=terms))
    assert not {"cash_earns_nothing", "no_short_fee"} & codes(record["warnings"])
    path = backtest(api, universe="u", models=["hist_1m"], start="2019-01-31", end="2019-03-29", min_observations=0)
    months = table(api, f"{path}/portfolios/returns", **rule, **terms, cost_bps=20).query("model == 'hist_1m'")
    for field, column in (("gross_return", "return"), ("net_return", "net_return"), ("turnover", "turnover")):
        np.testing.assert_allclose([row[field] for row in record["periods"]], months[column], atol=1e-8)
