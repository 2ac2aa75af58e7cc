import numpy as np
import pandas as pd
import pytest

from tests.support.data import (
    as_series,
    backtest,
    codes,
    estimates,
    fake_vix,
    forecasts,
    ok,
    one_fit,
    refused,
    simulate,
    table,
    upload,
    upload_indicator,
)
from tests.support.services import api_client
from volcast.operations.forecasting import planning

COLUMNS = ["date", "symbol", "return", "rv"]
FRAMES = [simulate(1044, seed, symbol=symbol)[COLUMNS] for seed, symbol in enumerate("ABCDE")]  # To 2019-01-01.
FRAMES[3] = FRAMES[3][FRAMES[3].date >= "2016-03-01"]
FRAMES[4] = FRAMES[4][(FRAMES[4].date <= "2018-08-15") & (FRAMES[4].date != "2018-04-30")]
MIDAS = {"name": "factor_garch_midas", "covariates": [{"indicator": "VIX", "transform": "daily_vol"}]}
STUDY = {
    "tickers": list("ABCDE"),
    "models": ["hist_12m", "gjr_garch", "panel_har", "har_market", "har_vix", "auto", MIDAS],
    "combinations": [
        {"alias": "mean", "loss": "qlike", "delta": 0.8, "history_start": "2017-10-01"},
        {"alias": "best", "loss": "se", "eta": "inf", "members": ["hist_12m", "auto"], "history_start": "2018-01-01"},
    ],
    "horizons": [22, [5, 30]],
    "min_observations": 600,
}
KEY = ["origin", "id", "model", "horizon_end"]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with api_client(tmp_path_factory.mktemp("backtests")) as client:
        upload(client, *FRAMES)
        upload_indicator(client, "VIX", fake_vix(FRAMES[0]))
        yield client


@pytest.fixture(scope="module")
def study(client):
    return backtest(client, **STUDY, start="2018-01-01")


@pytest.mark.parametrize("as_of", ["2018-01-31", "2018-04-30", "2018-09-28", "2018-12-31"])
def test_a_backtests_row_is_the_live_forecast(client, study, as_of):
    live = forecasts(client, **STUDY, as_of=as_of)
    stored = ok(client.get(f"{study}/forecasts", params={"origin": as_of}))["forecasts"]
    assert [{k: v for k, v in row.items() if k not in ("realized", "as_of")} for row in stored] == [
        row for row in live["forecasts"] if "stale" not in row["flags"]
    ]
    weights = ok(client.get(f"{study}/combination-weights"))["combination_weights"]
    assert [row for row in weights if row["origin"] == as_of] == live["combination_weights"]


def test_the_division_into_chunks_changes_nothing(client, study, monkeypatch):
    monkeypatch.setattr(planning, "_BATCH_DAYS", 12_000)
    pd.testing.assert_frame_equal(
        table(client, f"{backtest(client, **STUDY, start='2018-01-01')}/forecasts"),
        table(client, f"{study}/forecasts"),
        check_exact=True,
    )


def test_realized_is_the_next_calendar_month_scaled_as_at_the_origin(client, study):
    rows = table(client, f"{study}/forecasts", symbol="a", model="auto").set_index(["origin", "horizon_end"]).realized
    frame = FRAMES[0]
    past, future = frame[frame.date <= "2018-05-31"], frame[frame.date > "2018-05-31"]
    scale = (past["return"] ** 2).sum() / past.rv.sum()
    assert rows["2018-05-31", 22] == pytest.approx(scale * future.rv[future.date < "2018-07"].mean())
    assert rows["2018-05-31", 30] == pytest.approx(scale * future.rv[4:30].mean())
    assert rows.index[rows.isna()].tolist() == [("2018-11-30", 30), ("2018-12-31", 22), ("2018-12-31", 30)]


def test_combinations_follow_the_papers_equations(client):
    combination = {"alias": "c", "loss": "qlike", "eta": 2, "delta": 0.5}
    path = backtest(
        client, tickers=list("ABC"), models=["hist_1m", "har", "garch"], combinations=[combination], start="2018-01-01"
    )
    rows = table(client, f"{path}/forecasts")
    members = rows[rows.model != "c"]
    ratio = members.realized / members.variance
    losses = (ratio - np.log(ratio) - 1).groupby([members.origin, members.model]).mean().unstack()
    weights = (losses.ewm(alpha=0.5).mean().shift() ** -2).fillna(1)
    weights = weights.div(weights.sum(axis=1), axis=0).stack()
    expected = (
        (members.variance * weights[pd.MultiIndex.from_frame(members[["origin", "model"]])].to_numpy())
        .groupby([members.origin, members.id])
        .sum()
    )
    np.testing.assert_allclose(rows[rows.model == "c"].variance, expected)
    assert "no_loss_history" in codes(ok(client.get(path))["warnings"])


def test_a_live_combination_reads_nothing_after_its_origin(client):
    request = {"models": ["hist_1m", "har"], "combinations": [{"alias": "c"}], "horizons": [22, 66]}
    cut = forecasts(client, series=[as_series(FRAMES[0])], as_of="2018-06-28", **request)
    stored = forecasts(client, tickers=["A"], as_of="2018-06-28", **request)
    assert (cut["forecasts"], cut["combination_weights"]) == (stored["forecasts"], stored["combination_weights"])
    assert (cut["combinations"][0]["history_start"], cut["combinations"][0]["members"]) == (
        "2015-06-30",
        ["hist_1m", "har"],
    )
    assert [row["periods"] for row in cut["combination_weights"]] == [36, 33]


def test_with_no_history_weights_are_equal_and_a_missing_member_is_renormalised(client):
    series = [as_series(FRAMES[0].head(30), id="SHORT"), as_series(FRAMES[1].head(30))]
    answer = forecasts(client, series=series, models=["hist_1m", "no_change", "garch"], combinations=[{"alias": "c"}])
    assert answer["combination_weights"][0]["weights"] == pytest.approx(
        dict.fromkeys(["hist_1m", "no_change", "garch"], 1 / 3)
    )
    assert "no_loss_history" in codes(answer["warnings"])
    first, second, combined = (row["variance"] for row in answer["forecasts"][:3])
    assert combined == pytest.approx((first + second) / 2)


def test_forecasts_on_different_bases_are_not_combined(client):
    answer = forecasts(client, tickers=["A"], models=["har", "garch"], proxy="rv", combinations=[{"alias": "c"}])
    assert [(row["model"], row["code"]) for row in answer["failures"]] == [("c", "mixed_basis")]


def test_a_portfolio_ranks_by_its_one_combination(client):
    request = {"tickers": list("ABC"), "models": ["hist_1m", "har"], "combinations": [{"alias": "c"}]}
    volatility = {
        row["id"]: row["volatility"] for row in forecasts(client, **request)["forecasts"] if row["model"] == "c"
    }
    answer = ok(client.post("/v1/portfolios", json=request))
    assert (answer["model"], [row["volatility"] for row in answer["weights"]]) == ("c", sorted(volatility.values())[:2])


@pytest.mark.parametrize("batch_days", [10**7, 4000])
def test_between_refits_old_parameters_run_on_new_data(client, monkeypatch, batch_days):
    monkeypatch.setattr(planning, "_BATCH_DAYS", batch_days)
    request = {"tickers": ["A"], "horizons": [1], "proxy": "rv", "window": 500}
    path = backtest(
        client, **request, models=["har"], origins="daily", start="2018-06-01", end="2018-06-14", refit_every=4
    )
    fits, rows = ok(client.get(f"{path}/fits"))["fits"], table(client, f"{path}/forecasts")
    assert [fit["fitted_at"] for fit in fits] == np.repeat(["2018-06-01", "2018-06-07", "2018-06-13"], 4)[:10].tolist()
    assert estimates(fits[7]) == estimates(one_fit(client, "har", **request, as_of="2018-06-07"))
    rv = 1e4 * FRAMES[0].rv[FRAMES[0].date <= "2018-06-12"]
    regressors = [1, rv.iloc[-1], rv.tail(5).mean(), rv.tail(22).mean()]
    assert rows.variance[7] == pytest.approx(np.dot(regressors, list(estimates(fits[7]).values())) / 1e4)


def test_membership_is_point_in_time_and_the_delisted_drop_out(client):
    spells = [
        {"symbol": "B", "end": "2018-03-30"},
        {"symbol": "B", "start": "2018-10-01"},
        {"symbol": "C", "start": "2018-12-01"},
    ]
    ok(client.put("/v1/universes/u", json={"members": ["D", "E", "NOPE", *spells]}))
    path = backtest(client, universe="u", models=["hist_1m"], start="2018-01-01", screen=False)
    months = table(client, f"{path}/forecasts").groupby("id").as_of.agg(lambda days: [int(day[5:7]) for day in days])
    assert months.to_dict() == {
        "B": [1, 2, 3, 10, 11, 12],
        "C": [12],
        "D": [6, 7, 8, 9, 10, 11, 12],
        "E": [1, 2, 3, 4, 5, 6, 7],
    }
    summary = ok(client.get(path))
    assert (summary["forecast_count"], codes(summary["warnings"])) == (21, {"unknown_ticker"})
    assert [(row["code"], row["count"]) for row in summary["failure_counts"]] == [("too_short", 5)]
    assert table(client, f"{path}/failures").id.tolist() == ["D"] * 5


@pytest.mark.parametrize("name", ["forecasts", "fits"])
def test_pages_add_up_to_the_csv(client, study, name):
    rows, cursor = [], ""
    while cursor is not None:
        page = ok(client.get(f"{study}/{name}", params={"limit": 97, "cursor": cursor}))
        rows, cursor = rows + page[name], page["next_cursor"]
    whole = table(client, f"{study}/{name}")
    if name == "forecasts":
        assert whole[[*KEY, "variance"]].to_numpy().tolist() == [
            [row[key] for key in [*KEY, "variance"]] for row in rows
        ]
    else:
        assert whole.estimate.dropna().tolist() == [value for row in rows for value in estimates(row).values()]


def test_bad_backtests_and_queries_are_refused(client, study):
    refused(client.post("/v1/backtests", json={"tickers": ["A"], "start": "2030-01-01"}), "no_origins", "2019-01-01")
    refused(client.post("/v1/backtests", json={"tickers": ["NOPE"]}), "unknown_ticker", "NOPE")
    refused(client.post("/v1/backtests", json={"series": [{"returns": [0.01]}]}), "missing_dates")
    refused(client.post("/v1/backtests", json={"tickers": ["A"], "combinations": [{"loss": "mz"}]}), "too_few_assets")
    refused(
        client.post("/v1/backtests", json={"tickers": ["A"], "combinations": [{"members": ["har"]}]}), "unknown_model"
    )
    refused(client.get(f"{study}/forecasts?model=nope&format=csv"), "unknown_model", "nope")
    refused(client.get(f"{study}/forecasts?cursor=x"), "invalid_cursor")
    refused(client.get("/v1/backtests/nope/forecasts"), "unknown_backtest", status=404)


def test_a_month_that_ends_on_a_holiday_is_over():
    def last(day):
        return str(
            planning.month_ends(pd.bdate_range("2024-01-01", day).to_numpy("datetime64[D]").astype(int))[-1].astype(
                "datetime64[D]"
            )
        )

    assert [last(day) for day in ("2024-03-28", "2024-04-29", "2024-04-30")] == [
        "2024-03-28",
        "2024-03-29",
        "2024-04-30",
    ]


def test_combination_weights_are_filtered_and_paged(client):
    request = {"tickers": ["A"], "models": ["hist_1m", "hist_12m"], "combinations": [{"alias": "c"}]}
    path = backtest(client, **request, start="2018-01-01", end="2018-06-30") + "/combination-weights"

    def origins(**params):
        answer = ok(client.get(path, params=params))
        return [row["origin"] for row in answer["combination_weights"]], answer["next_cursor"]

    assert origins(origin="2018-02-28") == (["2018-02-28"], None)
    first, cursor = origins(start="2018-04-01", limit=2)
    assert (first, origins(start="2018-04-01", cursor=cursor)) == (["2018-04-30", "2018-05-31"], (["2018-06-29"], None))
    assert len(table(client, path, end="2018-03-31", limit=1)) == 6
    refused(client.get(path, params={"cursor": "x"}), "invalid_cursor")
