import numpy as np
import pandas as pd
import pytest
from sqlalchemy import update

from tests.support.data import backtest, codes, finished, ok, refused, table, upload
from tests.support.desk import PATH, account, act, closes, open_desk, rebalance, rows, wealth_in, weights_in
from tests.support.strategies import idle_client, settle
from tests.support.webhooks import receiver
from volcast.store.job_tables import rebalances

PRICES = closes()
MONTH_ENDS = ["2018-12-31", "2019-01-31", "2019-02-28", "2019-03-29"]


def performance(client, **query):
    return ok(client.get(f"{PATH}/performance", params=query))


def withdraw(client, as_of):
    return ok(client.post(f"{PATH}/rebalances/{as_of}/withdraw", json={"reason": "A test."}))


def backdate(client, as_of, **times):
    with client.service.database.write() as connection:
        own = update(rebalances).filter_by(as_of=pd.Timestamp(as_of).date())
        connection.execute(own.values({name: pd.Timestamp(time, tz="UTC").timestamp() for name, time in times.items()}))


def test_an_outcome_is_filled_in_when_it_is_known_and_follows_a_correction(store):
    open_desk(store, PRICES.loc[:"2019-01-31"], risk_levels=[0.95])
    refused(store.get(f"{PATH}/performance"), "no_rebalance", status=404)
    rebalance(store, "2019-01-31")
    before, record = table(store, f"{PATH}/forecasts"), performance(store)
    assert before.realized.isna().all()
    assert (record["returns"], record["days"], record["review"]["status"]) == (None, [], "too_early")

    upload(store, rows(PRICES.loc["2019-02-01":"2019-03-08"]))
    corrected = PRICES.copy()
    corrected.loc[["2019-01-15", "2019-02-14"], "A"] *= 1.03
    version = upload(store, rows(corrected.loc[["2019-01-15", "2019-02-14"], ["A"]]), mode="correct")["data_version"]
    after, squares = table(store, f"{PATH}/forecasts"), np.log(corrected).diff() ** 2
    realized = squares.loc["2019-02-01":"2019-02-28"].mean().to_numpy()
    assert after.variance.tolist() == before.variance.tolist()
    np.testing.assert_allclose(after.realized, realized)
    np.testing.assert_allclose(after.realized_return, corrected.loc["2019-03-05"] / corrected.loc["2019-01-31"] - 1)

    # The benchmark is as it was known then, without the correction.
    benchmark = (np.log(PRICES).diff() ** 2).loc[:"2019-01-31"].tail(252).mean().to_numpy()
    (scored,) = performance(store)["forecasts"]
    for field, forecast in (("mean_loss", before.variance), ("benchmark_loss", benchmark)):
        assert scored[field] == pytest.approx(np.mean(realized / forecast - np.log(realized / forecast) - 1))
    assert performance(store, data_version=version - 1)["forecasts"][0]["mean_loss"] != scored["mean_loss"]


@pytest.mark.slow
def test_a_monthly_record_equals_a_backtest_through_a_halt_and_a_delisting(api):
    prices = closes("ABCDEF").loc[:"2019-04-30"]
    prices.loc["2019-01-16":"2019-02-08", "B"] = prices.loc["2019-03-11":, "C"] = np.nan
    choices = {"models": ["hist_1m"], "quantiles": [0.1, 0.9], "risk_levels": [0.9]}
    open_desk(api, prices, **choices, cost_bps=25)
    for day in MONTH_ENDS[:3]:
        rebalance(api, day)
    assert "C (after 2019-03-08)" in performance(api)["warnings"][1]["detail"]
    act(api, "C", "delisting", "2019-03-12", **{"return": -0.4})
    rebalance(api, MONTH_ENDS[3])
    record = performance(api)
    assert codes(record["warnings"]) == {"backfilled", "dividends_left_out", "halts"}

    span = {"start": MONTH_ENDS[0], "end": MONTH_ENDS[-1], "min_observations": 0}
    path = backtest(api, universe="u", **choices | {"models": ["hist_12m", "hist_1m"]}, **span)
    months = table(api, f"{path}/portfolios/returns", keep=1, cost_bps=25).query("model == 'hist_1m'")
    months = months.rename(columns={"return": "gross_return"})
    for field in ("gross_return", "net_return", "turnover"):
        np.testing.assert_allclose([row[field] for row in record["periods"]], months[field], atol=1e-12)
    evaluation, (scored,) = ok(api.get(f"{path}/evaluation")), record["forecasts"]
    league, bands, risk = (
        next(row for row in evaluation[name] if row["model"] == "hist_1m")
        for name in ("results", "distributions", "risk")
    )
    assert (scored["mean_loss"], scored["loss_ratio"]) == pytest.approx((league["mean_loss"], league["loss_ratio"]))
    assert scored["intervals"][0]["rate"] == bands["intervals"][0]["rate"]
    assert [scored["value_at_risk"][0][key] for key in ("breaches", "observations")] == [
        risk["count"],
        risk["observations"],
    ]

    part = performance(api, start="2019-02-15", end="2019-03-15")
    whole = wealth_in(record).loc["2019-02-15":"2019-03-15"]
    pd.testing.assert_series_equal(wealth_in(part), whole / whole.iloc[0])
    assert (part["rebalances"], len(table(api, f"{PATH}/performance"))) == (1, len(record["days"]))


def test_withdrawn_weights_count_for_as_long_as_they_were_in_force(api):
    open_desk(api, PRICES.loc[:"2018-12-31"], rule={"count": 2})
    rebalance(api, "2018-12-31")
    withdraw(api, "2018-12-31")
    refused(api.get(f"{PATH}/performance"), "no_rebalance", status=404)
    ok(api.put(PATH, json={"universe": "u", "models": ["hist_6m"], "rule": {"count": 3}}))
    targets = {"2018-12-31": rebalance(api, "2018-12-31")}
    upload(api, rows(PRICES.loc["2019-01-02":"2019-01-31"]))
    targets["2019-01-31"] = rebalance(api, "2019-01-31")
    upload(api, rows(PRICES.loc["2019-02-01":"2019-02-12"]))
    withdraw(api, "2019-01-31")
    targets["2019-02-12"] = targets["2018-12-31"]
    upload(api, rows(PRICES.loc["2019-02-13":"2019-02-20"]))
    withdraw(api, "2018-12-31")
    targets["2019-02-20"] = pd.Series(dtype=float)
    upload(api, rows(PRICES.loc["2019-02-21":"2019-02-26"]))
    record = performance(api, cost_bps=30)
    pd.testing.assert_series_equal(wealth_in(record), account(PRICES.loc[:"2019-02-26"], targets, 0.003))
    assert [row["rebalance"] for row in record["periods"]] == ["2018-12-31", "2019-01-31", "2018-12-31", None]
    assert (record["rebalances"], [row["model"] for row in record["forecasts"]]) == (2, ["hist_6m"])


@pytest.mark.parametrize(
    ("withdrawn_at", "sold"), [("2019-04-03 13:00", "2019-04-02"), ("2019-04-03 19:55", "2019-04-03")]
)
def test_once_a_strategy_is_live_its_weights_count_from_when_they_were_published(api, withdrawn_at, sold):
    open_desk(api, prices := PRICES.loc[:"2019-04-10"], rule={"count": 2})
    weights = [rebalance(api, day) for day in MONTH_ENDS]
    withdraw(api, MONTH_ENDS[3])
    backdate(api, MONTH_ENDS[0], published_at="2019-01-20 12:00")
    backdate(api, MONTH_ENDS[1], published_at="2019-02-01 13:00")
    backdate(api, MONTH_ENDS[2], published_at="2019-03-05 13:00")
    backdate(api, MONTH_ENDS[3], published_at="2019-03-29 22:00", withdrawn_at=withdrawn_at)
    targets = dict(zip([*MONTH_ENDS[:2], "2019-03-04", MONTH_ENDS[3], sold], [*weights, weights[2]], strict=True))
    record = performance(api)
    pd.testing.assert_series_equal(wealth_in(record), account(prices, targets))
    assert (record["live_since"], record["backfilled"]) == ("2019-01-31", 2)
    assert record["periods"][-1]["start"] == sold
    # 31 March is a Sunday, and Monday's return must be on one side of it.
    halves = [performance(api, **{side: "2019-03-31"})["returns"]["net_return"] for side in ("end", "start")]
    assert (1 + halves[0]) * (1 + halves[1]) == pytest.approx(account(prices, targets).iloc[-1])


def test_the_record_follows_a_ticker_that_passes_to_another_company_and_ignores_a_stray_row(api):
    open_desk(api, PRICES.loc[:"2019-01-31"])
    targets = {"2019-01-31": rebalance(api, "2019-01-31")}
    act(api, "A", "ticker_change", "2019-02-01", new_symbol="NEW")
    later = PRICES.loc["2019-02-01":"2019-02-15"]
    upload(api, rows(later.rename(columns={"A": "NEW"}).assign(A=3 * later.D.to_numpy()[::-1])))
    upload(api, rows(PRICES.loc[["2019-02-19"], ["B"]]))
    pd.testing.assert_series_equal(wealth_in(performance(api)), account(PRICES.loc[:"2019-02-15"], targets))
    assert table(api, f"{PATH}/forecasts").id.tolist() == list("ABCD")


@pytest.mark.slow
def test_a_model_that_falls_behind_and_a_red_light_are_told_once(tmp_path):
    # Calm and wild days take turns for weeks at a time, so the last month is always the wrong guide. Then
    # come nine ever blacker Mondays.
    sizes = np.where(np.arange(len(PRICES)) // 22 % 2, 0.02, 0.004)
    sizes[-45:] = 0.004 * 1.07 ** np.arange(45) * np.where(pd.to_datetime(PRICES.index[-45:]).day_of_week == 0, 5, 1)
    signs = np.random.default_rng(0).choice([-1, 1], PRICES.shape)
    signs[-45:] = -1
    prices = 50 * np.exp(pd.DataFrame(sizes[:, None] * signs, PRICES.index, PRICES.columns).cumsum())
    with receiver() as hook, idle_client(tmp_path, **hook.settings) as client:
        webhook = {"url": hook.url, "events": ["model.behind", "risk.red_light"]}
        schedule = {"frequency": "weekly", "start": "2018-09-01"}
        open_desk(client, prices.iloc[:-45], webhook=webhook, schedule=schedule, screen=False, horizons=[10])
        settle(client, "2019-08-01")
        review = performance(client)["review"]
        assert (review["status"], ok(client.get(PATH))["review"]) == ("behind", review)
        assert 'volcast_strategy_behind{strategy="calm"} 1.0' in client.get("/metrics").text
        assert "model_behind" in codes(ok(client.get("/v1/status"))["warnings"])

        upload(client, rows(prices.iloc[-45:]), mode="correct")
        settle(client, "2019-08-01")
        assert 'volcast_strategy_traffic_light{strategy="calm"} 2.0' in client.get("/metrics").text
        assert "risk_red_light" in codes(ok(client.get("/v1/status"))["warnings"])
        assert [notice["event"] for notice in hook.notices] == ["model.behind", "risk.red_light"]


@pytest.mark.slow
def test_a_long_and_short_book_with_cash(api):
    common = np.log(closes("Z")).diff().fillna(0).Z.to_numpy()[:, None] * [1, 1.5, 2.5, 3.5]
    prices = (PRICES**0.4 * np.exp(common.cumsum(axis=0))).loc[:"2019-02-15"]
    rule = {"weighting": "minimum_variance", "min_weight": -0.5, "target_volatility": 0.03}
    open_desk(api, prices, rule=rule, models=["hist_12m"], risk_levels=[0.95])
    targets = {day: rebalance(api, day) for day in MONTH_ENDS[:2]}
    weights = targets[MONTH_ENDS[1]]
    assert (weights.min() < -0.01, weights.sum() < 0.9) == (True, True)
    pd.testing.assert_series_equal(wealth_in(performance(api, cost_bps=20)), account(prices, targets, 0.002))

    day = ok(api.get(finished(api, api.post(f"{PATH}/daily-runs"))["result"]))
    grown = weights * prices.iloc[-1] / prices.loc[MONTH_ENDS[1]]
    held = grown / (grown.sum() + 1 - weights.sum())
    pd.testing.assert_series_equal(weights_in(day), held.sort_index())
    request = {"universe": "u", "models": ["hist_12m"], "horizons": [1, 22], "risk_levels": [0.95], "optimised": True}
    live = ok(api.post("/v1/risk", json={**request, "positions": held.to_dict()}))["risk"]
    for own, other in zip(day["risk"]["horizons"], live, strict=True):
        assert [own["volatility"], *own["value_at_risk"]] == pytest.approx(
            [other["volatility"], *other["value_at_risk"]]
        )

    orders = ok(api.post(f"{PATH}/orders", json={"value": 1e6}))
    shares = pd.Series({row["id"]: row["shares_after"] for row in orders["positions"]})
    assert ((shares - 1e6 * weights / prices.iloc[-1]).abs() < 1).all()
    assert orders["cash_after"] == pytest.approx(1e6 - shares @ prices.iloc[-1])
    assert "in cash" in api.get(f"{PATH}/report").text

    for symbol in prices:
        ok(api.delete(f"/v1/assets/{symbol}"))
    assert performance(api)["returns"] is None
