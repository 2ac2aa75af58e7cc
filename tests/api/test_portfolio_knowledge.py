"""A backtested portfolio knows what a live one would have: no later member, no later verdict, and no bad price."""

import numpy as np
import pandas as pd
import pytest

from tests.support.data import as_series, backtest, ok, refused, table, upload, upload_indicator

DAYS = pd.bdate_range("2019-01-01", "2021-03-05")
REQUEST = {"models": ["hist_6m"], "min_observations": 0, "start": "2020-01-01"}
ALL = {"keep": 1, "weighting": "equal", "model": "hist_6m"}


def stock(symbol, seed, days=DAYS, size=0.01):
    common = np.random.default_rng(0).normal(0, size, len(days))
    path = (common + np.random.default_rng(seed).normal(0, size, len(days))).cumsum()
    return pd.DataFrame({"date": days.strftime("%Y-%m-%d"), "symbol": symbol, "adj_close": 50 * np.exp(path)})


def of_universe(api, members):
    ok(api.put("/v1/universes/u", json={"members": members}))
    return backtest(api, universe="u", **REQUEST) + "/portfolios"


def of_series(api, *frames, **request):
    return backtest(api, series=list(map(as_series, frames)), **REQUEST | request) + "/portfolios"


def detail(api, path, code, **params):
    return next((row["detail"] for row in ok(api.get(path, params=params))["warnings"] if row["code"] == code), None)


def test_a_later_member_changes_nothing_before_it_joins(api):
    # D is too young for an estimate of its own in 2020, so its cost is that of its match.
    frames = [*(stock(symbol, seed) for seed, symbol in enumerate("ABC", 1)), stock("LATE", 5, size=0.04)]
    young = stock("D", 4)
    upload(api, *frames, young[young.date.between("2019", "2020-02-20")])
    members = [{"symbol": symbol} for symbol in "ABC"] + [{"symbol": "D", "end": "2020-03-15"}]
    without = of_universe(api, members)
    joined = of_universe(api, [*members, {"symbol": "LATE", "start": "2020-09-15"}])
    for part in ("/returns", "/weights", "/exposures"):
        one, other = (table(api, path + part, **ALL, costs="hasbrouck", end="2020-08-31") for path in (without, joined))
        pd.testing.assert_frame_equal(one, other, rtol=1e-12)

    exposures = table(api, joined + "/exposures", **ALL).set_index(["origin", "name"]).value
    assert exposures["2020-11-30", "beta"] == pytest.approx(1)  # Equal weights in the members are their average.
    costs = table(api, joined + "/returns", **ALL, costs="hasbrouck").set_index("end")
    assert (costs.cost / costs.turnover)["2020-09-30"] > (costs.cost / costs.turnover)["2020-08-31"]


def test_dated_members_without_data_keep_the_survivorship_warning(api):
    upload(api, stock("A", 1), stock("B", 2), stock("C", 3), stock("REUSED", 4, DAYS[DAYS > "2020-10"]))
    members = [{"symbol": symbol, "start": "2019-01-01"} for symbol in "AB"] + [{"symbol": "C", "end": "2020-06-15"}]
    assert detail(api, of_universe(api, members), "survivorship_bias") is None
    lacking = [{"symbol": symbol, "start": "2019-01-01", "end": "2020-03-15"} for symbol in ("FAILED", "REUSED")]
    path = of_universe(api, members + lacking)
    assert "2020-01-31, 2 of 5 members have no data" in detail(api, path, "survivorship_bias")
    assert detail(api, path, "survivorship_bias", start="2020-04-01") is None


def test_a_spike_is_not_earned_and_is_unknown_until_it_reverses(api):
    clean, other = stock("A", 1), stock("B", 2)
    spiked = clean.assign(adj_close=clean.adj_close * np.where(clean.date == "2020-06-30", 10, 1))
    stayed = clean.assign(adj_close=clean.adj_close * np.where(clean.date >= "2020-06-30", 10, 1))
    paths = [of_series(api, first, other, stock("C", 3)) for first in (clean, spiked, stayed)]
    wealth = [table(api, path + "/returns", **ALL).wealth.iloc[-1] for path in paths[:2]]
    assert wealth[1] == pytest.approx(wealth[0], rel=0.005)
    for part in ("/weights", "/exposures"):
        one, two = (table(api, path + part, model="hist_6m", keep=1, end="2020-06-30") for path in paths[1:])
        pd.testing.assert_frame_equal(one, two)


def test_a_padded_halt_is_not_sold_at_the_padded_price(api):
    halted, other = stock("A", 1), stock("B", 2)
    during = halted.date.between("2020-04-07", "2020-06-15")
    halted.loc[halted.date > "2020-06-15", "adj_close"] *= 0.7
    padded = halted.assign(adj_close=halted.adj_close.mask(during).ffill())
    rows = table(api, of_series(api, padded, other) + "/returns", **ALL).set_index("origin")
    a, b = (frame.set_index("date").adj_close for frame in (halted, other))
    expected = (a["2020-06-16"] / a["2020-03-31"] + b["2020-04-30"] / b["2020-03-31"]) / 2 - 1
    assert rows.loc["2020-03-31", "return"] == pytest.approx(expected)
    assert rows.holdings["2020-03-31":"2020-06-30"].tolist() == [2, 1, 1, 2]


def test_a_coin_and_a_stock_rank_by_their_own_years_as_they_do_live(api):
    def swinging(symbol, days, move):
        return pd.DataFrame(
            {"date": days.strftime("%Y-%m-%d"), "symbol": symbol, "return": np.resize([move, -move], len(days))}
        )

    frames = swinging("COIN", pd.date_range(DAYS[0], DAYS[-1]), 0.009), swinging("STOCK", DAYS, 0.01)
    path = of_series(api, *frames)
    assert set(table(api, path + "/weights", count=1, model="hist_6m").id) == {"STOCK"}
    weights = table(api, path + "/weights", keep=1, model="hist_6m").set_index(["origin", "id"]).weight["2020-06-30"]
    assert weights["STOCK"] / weights["COIN"] == pytest.approx(0.9 * np.sqrt(365 / 252))
    live = {"series": list(map(as_series, frames)), "models": ["hist_6m"], "as_of": "2020-06-30", "rule": {"keep": 1}}
    live = {row["id"]: row["weight"] for row in ok(api.post("/v1/portfolios", json=live))["weights"]}
    assert weights.to_dict() == pytest.approx(live)
    assert ok(api.get(path, params={"count": 1}))["results"][0]["held_volatility"] == pytest.approx(0.01 * np.sqrt(252))
    stated = of_series(api, *frames, periods_per_year=252)
    assert set(table(api, stated + "/weights", count=1, model="hist_6m").id) == {"COIN"}


def test_the_weight_on_flagged_rows_is_given(api):
    # The young stock has 126 returns, and so a whole window, from the end of April.
    path = of_series(api, *(stock(s, n) for n, s in enumerate("ABC", 1)), stock("YOUNG", 4, DAYS[DAYS >= "2019-10-15"]))
    shares = table(api, path + "/returns", **ALL).flagged_weight
    assert shares.tolist() == pytest.approx([0.25] * 3 + [0] * 10)
    model, post_hoc = ok(api.get(path, params={"keep": 1, "weighting": "equal"}))["results"]
    assert (model["flagged_weight"], post_hoc["flagged_weight"]) == (pytest.approx(0.75 / 13), None)
    assert "hist_6m 5.8% on average (`short_history` 5.8%), and 25.0% at 2020-01-31" in detail(
        api, path, "flagged_weight", **ALL
    )
    assert detail(api, path, "flagged_weight", start="2020-04-01") is None


def test_data_version_replays_the_bill_rate(api):
    path, rate = of_series(api, stock("A", 1), stock("B", 2)), {"bill_rate": "RF", "bill_rate_units": "percent"}
    months = pd.date_range("2019-01-31", "2021-03-31", freq="ME").strftime("%Y-%m-%d")
    first, _ = (upload_indicator(api, "RF", pd.DataFrame({"date": months, "value": value})) for value in (0.1, 0.2))
    then = rate | {"data_version": first["data_version"]}
    assert [ok(api.get(path, params=p))["mean_bill_rate"] for p in (then, rate)] == pytest.approx([0.012, 0.024])
    refused(api.get(path, params=rate | {"data_version": 99}), "unknown_version")
    refused(api.get(path, params=then | {"indicator_version": 0}), "invalid_request", "differ")
