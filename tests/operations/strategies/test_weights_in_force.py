"""The risk and the changes that a desk is shown are those of the weights that it holds."""

import pytest

from tests.support.data import finished, ok, upload
from tests.support.desk import PATH, act, closes, open_desk, rebalance, rows

PRICES = closes().loc[:"2019-03-15"]


def run_day(client, day):
    return ok(client.get(finished(client, client.post(f"{PATH}/daily-runs", json={"as_of": day}))["result"]))


@pytest.mark.parametrize("earlier", [None, "2018-12-31"])
def test_a_daily_run_that_a_late_rebalance_overtook_predicts_nothing(api, earlier):
    open_desk(api, PRICES, "adj_close")
    if earlier:
        rebalance(api, earlier)
    warnings = [row["code"] for row in run_day(api, "2019-02-05")["risk"]["warnings"]]
    assert ("no_weights" in warnings) == (earlier is None)
    rebalance(api, "2019-01-31")
    volatility = ok(api.get(f"{PATH}/risk", params={"as_of": "2019-01-31"}))["risk"]["horizons"][-1]["volatility"]

    record = ok(api.get(f"{PATH}/performance", params={"start": "2019-01-31"}))
    assert {day["predicted_volatility"] for day in record["days"]} == {volatility}
    assert [day["date"] for day in record["days"] if day["value_at_risk"]] == ["2019-02-01"]
    assert record["returns"]["predicted_volatility"] == pytest.approx(volatility)
    page = api.get(f"{PATH}/report").text
    assert " on 2019-01-31</h1>" in page
    assert f"{volatility:.1%}" in page.split("Portfolio volatility")[1].split("Value at risk")[0]


def test_the_page_takes_a_change_of_ticker_for_no_trade(api):
    open_desk(api, PRICES.loc[:"2019-01-31"], "adj_close", rule={"keep": 1})
    before = rebalance(api, "2019-01-31")
    act(api, "A", "ticker_change", "2019-02-01", new_symbol="NEW")
    upload(api, rows(PRICES.loc["2019-02-01":].rename(columns={"A": "NEW"}), "adj_close"))
    after = rebalance(api, "2019-02-28")
    page = api.get(f"{PATH}/report").text
    assert "added no stock and dropped none" in page
    assert f"<td>{100 * (after['NEW'] - before['A']):+.2f}</td>" in page


def test_a_delisted_stock_is_not_revived_by_a_repeated_price_nor_scored_early(api):
    prices = PRICES.copy()
    prices.loc["2019-02-11", "A"] = prices.loc["2019-02-08", "A"]
    prices.loc["2019-02-12":, "A"] = None
    open_desk(api, prices, "close", rule={"keep": 1}, risk_levels=[0.99])
    act(api, "A", "delisting", "2019-02-08", **{"return": -0.6})
    rebalance(api, "2019-01-31")
    assert [row["id"] for row in run_day(api, "2019-02-20")["weights"]] == ["B", "C", "D"]
    orders = ok(api.post(f"{PATH}/orders", json={"value": 1e6, "as_of": "2019-02-20"}))["orders"]
    assert [row["id"] for row in orders] == ["B", "C", "D"]

    early, late = (ok(api.get(f"{PATH}/performance", params={"end": end})) for end in ("2019-03-04", "2019-03-05"))
    assert "returns_missing" not in [row["code"] for row in late["warnings"]]
    assert early["forecasts"][0]["value_at_risk"] == []
    (scored,) = late["forecasts"][0]["value_at_risk"]
    assert (scored["observations"], scored["breaches"]) == (4, 1)
