"""A backtest's league table and portfolios, against the same sums in pandas."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from tests.support.data import backtest, codes, finished, ok, refused, simulate, table, upload, upload_indicator
from tests.support.services import api_client

MODELS = ["hist_1m", "hist_12m", "har"]
FACTORS = ("mkt_rf", "smb", "hml", "mom", "rmw", "cma")
STOCKS = [
    simulate(900, seed, symbol=name).assign(market_cap=1.0 + seed)[["date", "symbol", "return", "rv", "market_cap"]]
    for seed, name in enumerate("ABCDEF")
]
DAILY = pd.concat(STOCKS).pivot(index="date", columns="symbol", values="return")
MONTHLY = np.expm1(DAILY.groupby(DAILY.index.str[:7]).sum())  # The data ends in the middle of June 2018.
RATES = pd.DataFrame(np.random.default_rng(5).normal(0.3, 3, (len(MONTHLY), 6)), MONTHLY.index, FACTORS)
RATES["rf"] = np.linspace(0.1, 0.4, len(RATES))


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with api_client(tmp_path_factory.mktemp("evaluation")) as client:
        upload(client, *STOCKS)
        members = [{"symbol": name, "sector": "Early" if name < "D" else "Late"} for name in "ABCDEF"]
        ok(client.put("/v1/universes/six", json={"members": members}))
        client.request_of = {"universe": "six", "models": MODELS, "min_observations": 300, "start": "2016-03-01"}
        client.path = backtest(client, **client.request_of, horizons=[5, 22, [23, 44], 2000])
        client.forecasts = table(client, client.path + "/forecasts").query("horizon_end == 22")
        for name, values in RATES.items():  # After the run, as a user might.
            upload_indicator(client, name, pd.DataFrame({"date": RATES.index + "-01", "value": values}))
        yield client


def by_model(answer):
    return {row["model"]: row for row in answer["results"]}


def by_hand(variance, keep=4):
    """Weights, returns and turnover of the inverse-volatility rule, from variances by origin and stock."""
    variance = variance[variance.index < "2018-05"]
    sizes = (variance**-0.5).where(variance.rank(axis=1) <= keep, 0)
    weights = sizes.div(sizes.sum(axis=1), axis=0)
    grown = weights * (1 + MONTHLY.shift(-1).loc[weights.index.str[:7]].to_numpy())
    drifted = grown.div(grown.sum(axis=1), axis=0)
    return weights, grown.sum(axis=1) - 1, (weights.shift(-1) - drifted).abs().sum(axis=1)


def wide(client, model, column="variance"):
    return client.forecasts.query(f"model == '{model}'").pivot(index="origin", columns="id", values=column)


def test_the_league_table_is_that_of_the_stored_forecasts(client):
    answer = ok(client.get(client.path + "/evaluation", params={"horizon": "22"}))
    scored = client.forecasts.dropna(subset="realized")
    ratio = scored.realized / scored.variance
    losses = (ratio - np.log(ratio) - 1).groupby([scored.origin, scored.model]).mean().unstack()
    assert answer["benchmark"] == "hist_12m"
    for model, row in by_model(answer).items():
        relative = losses[model] / losses.hist_12m
        expected = (losses[model].mean(), relative.mean(), relative.median(), (relative < 1).mean())
        assert (row["mean_loss"], row["mean_ratio"], row["median_ratio"], row["win_rate"]) == pytest.approx(expected)
    assert answer["summaries"][0]["last_origin"] == "2018-04-30"
    assert table(client, client.path + "/evaluation", horizon="22").model.tolist() == MODELS


def test_each_horizon_allows_for_its_overlap(client):
    answer = ok(client.get(client.path + "/evaluation"))
    assert {one["horizon_end"]: one["horizon_periods"] for one in answer["summaries"]} == {5: 1, 22: 1, 44: 3}
    assert any(w["code"] == "nothing_to_evaluate" and "Horizon 2000" in w["detail"] for w in answer["warnings"])


def test_a_selection_keeps_the_benchmark(client):
    chosen = {"model": "har", "benchmark": "hist_1m", "symbol": "b", "start": "2017-01-01", "end": "2017-12-31"}
    answer = ok(client.get(client.path + "/evaluation", params={**chosen, "horizon": "22", "loss": "se"}))
    errors = (wide(client, "har") - wide(client, "har", "realized")).B["2017-01":"2018-01"]
    assert list(by_model(answer)) == ["hist_1m", "har"]
    assert by_model(answer)["har"]["mean_loss"] == pytest.approx((errors**2).mean(), rel=1e-9, abs=0)


def test_portfolios_and_their_downloads(client):
    params = {"cost_bps": 25, "bill_rate": "RF", "bill_rate_units": "percent"}
    answer = ok(client.get(client.path + "/portfolios", params=params))
    assert list(by_model(answer)) == [*MODELS, "post_hoc"]
    assert answer["held_until"] == "2018-05-31"
    assert {"unfinished_month", "survivorship_bias"} <= codes(answer["warnings"])
    for model, variance in {"har": wide(client, "har"), "post_hoc": wide(client, "har", "realized")}.items():
        weights, returns, turnover = by_hand(variance)
        net, row = (1 + returns) * (1 - 0.0025 * turnover) - 1, by_model(answer)[model]
        excess = returns - RATES.rf.shift(-1)[returns.index.str[:7]].to_numpy() / 100
        expected = {"return": 12 * returns.mean(), "volatility": 12**0.5 * returns.std(), "net_return": 12 * net.mean()}
        expected |= {"turnover": turnover.iloc[:-1].mean(), "sharpe": 12**0.5 * excess.mean() / excess.std()}
        assert {name: row[name] for name in expected} == pytest.approx(expected)
        assert row["sector_weights"]["Late"] == pytest.approx(weights[["D", "E", "F"]].sum(axis=1).mean())
        assert row["characteristics"]["market_cap"] == pytest.approx((weights @ np.arange(1, 7)).mean())
        np.testing.assert_allclose(
            table(client, client.path + "/portfolios/returns", model=model, **params).net_return, net
        )
        held = table(client, client.path + "/portfolios/weights", model=model)
        np.testing.assert_allclose(held.weight, weights.to_numpy()[weights > 0])
    flat = table(client, client.path + "/portfolios", **params).set_index("model")
    assert flat["quintiles.1.return"]["har"] == pytest.approx(by_model(answer)["har"]["quintiles"][0]["return"])


def test_exposures_are_those_known_at_the_origin(client):
    rows = table(client, client.path + "/portfolios/exposures", model="har").query("origin == '2017-06-30'")
    weights, year = by_hand(wide(client, "har"))[0].loc["2017-06-30"], DAILY[:"2017-06-30"].iloc[-252:]
    market, found = year.mean(axis=1), rows.set_index("name").value
    assert found["beta"] == pytest.approx(weights @ year.apply(market.cov) / market.var())
    assert found["momentum"] == pytest.approx(weights @ np.expm1(year.iloc[:-21].sum()))
    assert found["Early"] == pytest.approx(weights[:"C"].sum())


BOOK = {
    "symbols": [*"abcdef", "A", "B", "ZZ"],
    "dates": ["2016-01-15"] * 6 + ["2017-07-01", "2017-06-30", "2016-01-15"],
    "columns": {"book_to_market": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 9.0, 2.0, 7.0]},
}


def test_supplied_characteristics_are_those_known_at_each_origin(client):
    weights = by_hand(wide(client, "har"))[0]
    known = pd.DataFrame([[0.1, 0.2, 0.3, 0.4, 0.5, 0.6]] * len(weights), weights.index, weights.columns)
    known["2017-07-19":] = np.nan  # 550 days on.
    known.loc["2017-07-01":, "A"], known.loc["2017-06-30":, "B"] = 9.0, 2.0
    expected = (weights * known).sum(axis=1) / (weights * known.notna()).sum(axis=1)
    answer = ok(client.post(client.path + "/portfolios", json={"characteristics": BOOK}))
    assert by_model(answer)["har"]["characteristics"]["book_to_market"] == pytest.approx(expected.mean())
    assert "missing_characteristics" in codes(answer["warnings"])
    rows = table(client, client.path + "/portfolios/exposures", model="har", characteristics=json.dumps(BOOK))
    np.testing.assert_allclose(rows.query("name == 'book_to_market'").value.dropna(), expected.dropna())


@pytest.mark.slow
def test_the_report_and_a_job_keep_supplied_characteristics(client):
    asked = client.post(
        client.path + "/portfolios", json={"characteristics": BOOK}, headers={"Prefer": "respond-async"}
    )
    job = finished(client, asked)["id"]
    assert "<th>book_to_market</th>" in client.get(client.path + "/report", params={"job": job}).text


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        ({"dates": ["2016-01-15"]}, "unequal_lengths", "`dates` has 1"),
        ({"dates": ["2016-01-15"] * 9}, "invalid_request", "two values for A on 2016-01-15"),
        ({"columns": {"beta": [1.0] * 9}}, "invalid_request", "built in"),
    ],
)
def test_a_faulty_table_of_characteristics_is_refused(client, change, code, words):
    refused(client.post(client.path + "/portfolios", json={"characteristics": BOOK | change}), code, words)


def test_instances_are_stocks_in_calendar_years(client):
    scored = client.forecasts.dropna(subset="realized")
    ratio = scored.realized / scored.variance
    losses = (ratio - np.log(ratio) - 1).groupby([scored.id, scored.origin.str[:4], scored.model]).sum().unstack()
    rows = by_model(ok(client.get(client.path + "/evaluation", params={"horizon": "22", "draws": 100})))
    won = losses.idxmin(axis=1)
    assert {name: row["instance_win_rate"] for name, row in rows.items()} == {m: np.mean(won == m) for m in MODELS}


def test_the_instances_that_best_bic_wins_are_its_hit_rate(client):
    candidates = [{"name": "mlog", "alias": f"mlog({p},1)", "order": [p, 1], "criterion": "lnls"} for p in (1, 2)]
    chooser, request = {"name": "best_bic", "candidates": ["mlog"]}, {"universe": "six", "horizons": [1]}
    period = {"origins": "daily", "start": "2018-01-02", "end": "2018-02-28", "refit_every": 100}
    path = backtest(client, models=[*candidates, chooser], **request, **period)
    rows = table(client, path + "/forecasts").query("model != 'best_bic'")
    best = (np.log(rows.realized / rows.variance) ** 2).groupby([rows.id, rows.model]).sum().unstack().idxmin(axis=1)
    fits = ok(client.post("/v1/fits", json={"models": [chooser], "as_of": period["start"], **request}))["fits"]
    hits = np.mean([fit["details"]["chosen"] == best[fit["id"]] for fit in fits])
    found = by_model(ok(client.get(path + "/evaluation", params={"loss": "lnls", "draws": 100})))
    assert 0 < hits < 1
    assert found["best_bic"]["instance_win_rate"] == pytest.approx(hits)


def test_pages_of_weights_make_up_the_csv(client):
    rows, cursor = [], ""
    while cursor is not None:
        page = ok(client.get(client.path + "/portfolios/weights", params={"limit": 52, "cursor": cursor}))
        rows, cursor = rows + page["weights"], page["next_cursor"]
    pd.testing.assert_frame_equal(pd.DataFrame(rows), table(client, client.path + "/portfolios/weights"), False)


def test_regressions_agree_with_statsmodels(client):
    params = {name: name for name in FACTORS} | {"factor_units": "percent", "bill_rate": "rf"}
    answer = ok(client.get(client.path + "/portfolios", params=params | {"bill_rate_units": "percent"}))
    returns = by_hand(wide(client, "har"))[1]
    rates = RATES.shift(-1).loc[returns.index.str[:7]] / 100
    design = sm.add_constant(rates[["mkt_rf", "smb", "hml", "mom"]])
    fit = sm.OLS(returns.to_numpy() - rates.rf, design).fit(
        cov_type="HAC", cov_kwds={"maxlags": 3, "use_correction": True}
    )
    ours = by_model(answer)["har"]["regressions"]["four_factor"]
    assert (ours["alpha"]["estimate"], ours["alpha"]["std_error"], ours["betas"]["mom"]["estimate"]) == pytest.approx(
        (12 * fit.params["const"], 12 * fit.bse["const"], fit.params["mom"])
    )


def test_a_yield_is_taken_at_the_origin_and_daily_rates_compound(client):
    upload_indicator(client, "YIELD", pd.DataFrame({"date": DAILY.index, "value": np.linspace(1, 5, 900)}))
    upload_indicator(client, "DAILY", pd.DataFrame({"date": DAILY.index, "value": 1e-4}))
    path, first_month = client.path + "/portfolios/returns", {"model": "har", "end": "2016-03-31"}
    of_yield = table(client, path, bill_rate="YIELD", bill_rate_units="annual_percent", **first_month)
    assert of_yield.bill_rate.item() == pytest.approx(np.linspace(1, 5, 900)[DAILY.index.get_loc("2016-03-31")] / 1200)
    of_days = table(client, path, bill_rate="DAILY", bill_rate_units="decimal", **first_month)
    assert of_days.bill_rate.item() == pytest.approx(1.0001**21 - 1)  # April 2016 has 21 weekdays.


def test_daily_origins_rebalance_at_month_ends(client):
    path = backtest(client, **client.request_of | {"models": ["hist_1m"], "origins": "daily", "end": "2016-08-15"})
    assert ok(client.get(path + "/evaluation"))["summaries"][0]["horizon_periods"] == 22
    daily = ok(client.get(path + "/portfolios"))
    monthly = ok(client.get(client.path + "/portfolios", params={"model": "hist_1m", "end": "2016-08-15"}))
    assert [row["return"] for row in daily["results"]] == pytest.approx([row["return"] for row in monthly["results"]])
    assert daily["periods"] == 5


def test_another_basis_and_the_backtests_own_warnings_are_passed_on(client):
    path = backtest(
        client, **client.request_of | {"proxy": "rv", "start": "2018-01-01", "combinations": [{"alias": "c"}]}
    )
    for route in ("/evaluation", "/portfolios"):
        assert "no_loss_history" in codes(ok(client.get(path + route))["warnings"])
    (warning,) = (w for w in ok(client.get(path + "/evaluation"))["warnings"] if w["code"] == "mixed_basis")
    assert warning["detail"].startswith("hist_12m, hist_1m:")


@pytest.mark.parametrize(
    ("route", "code", "word"),
    [
        ("evaluation?benchmark=nope", "unknown_benchmark", "hist_12m"),
        ("evaluation?model=nope", "unknown_model", "nope"),
        ("evaluation?horizon=7", "unknown_horizon", "23-44"),
        ("evaluation?start=2030-01-01", "no_origins", "2016-03-31"),
        ("evaluation?los=se", "unknown_field", "los"),
        ("portfolios?keep=0.5&count=2", "invalid_request", "not both"),
        (f"portfolios?count={10**30}", "invalid_request", "count"),
        ("portfolios?cost_bps=nan", "invalid_request", "cost_bps"),
        ("portfolios?cost_bps=5&costs=hasbrouck", "invalid_request", "not both"),
        ("portfolios?bill_rate=rf", "missing_units", "bill_rate_units"),
        ("portfolios?bill_rate=rf&bill_rate_units=decimal", "unlikely_units", "bill_rate_units"),
        ("portfolios?bill_rate=rf&bill_rate_units=percent&indicator_version=2", "unknown_indicator", "version 2"),
        ("portfolios?smb=smb", "missing_units", "factor_units"),
        ("portfolios?smb=smb&factor_units=decimal", "unlikely_units", "factor_units"),
        ("portfolios/weights?max_weight=0.1&format=csv", "infeasible_cap", "0.25"),
        ("portfolios/weights?cursor=x", "invalid_cursor", "next_cursor"),
        ("report?max_weight=0.1", "infeasible_cap", "0.25"),
    ],
)
def test_bad_queries_are_refused_with_their_cause(client, route, code, word):
    refused(client.get(f"{client.path}/{route}"), code, word)
