"""Weights from a covariance: live, in a strategy and in a backtest."""

import json
import math

import numpy as np
import pandas as pd
import pytest

from tests.support.cluster import running_cluster
from tests.support.data import as_series, backtest, codes, finished, ok, refused, table, upload, upload_indicator
from tests.support.services import api_client

DAYS = pd.bdate_range("2019-01-01", "2021-03-05")
NAMES = list("ABCDEFGH")
MARKET = np.random.default_rng(0).normal(0, 0.01, len(DAYS))
REQUEST = {"universe": "u", "models": ["hist_6m"]}
CALMEST = {"weighting": "minimum_variance"}
HEDGED = CALMEST | {"max_gross": 1.4, "max_turnover": 0.1, "soft_turnover": True, "target_volatility": 0.06}


def stock(symbol, returns):
    return pd.DataFrame(
        {"date": DAYS.strftime("%Y-%m-%d"), "symbol": symbol, "adj_close": 50 * np.exp(returns.cumsum())}
    )


def moves(number, noise=0.006):
    return (0.5 + 0.15 * number) * MARKET + np.random.default_rng(number + 1).normal(0, noise, len(DAYS))


FRAMES = [stock(name, moves(number)) for number, name in enumerate(NAMES)]
FRAMES[1] = FRAMES[1][FRAMES[1].date < "2020-11-10"]  # It stops while it is held.
PRICES = pd.concat([*FRAMES, stock("INDEX", MARKET)]).pivot(index="date", columns="symbol", values="adj_close").ffill()


def load(client):
    upload(client, *FRAMES, stock("INDEX", MARKET))
    ok(
        client.put(
            "/v1/universes/u", json={"members": [{"symbol": s, "sector": "xy"[n % 2]} for n, s in enumerate(NAMES)]}
        )
    )
    return backtest(client, **REQUEST, market="INDEX", min_observations=0, start="2020-08-01")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with api_client(tmp_path_factory.mktemp("optimised")) as client:
        client.backtest = load(client)
        yield client


def live(client, rule, **request):
    return ok(client.post("/v1/portfolios", json={**REQUEST, "rule": rule, **request}))


def held(answer):
    return {row["id"]: row["weight"] for row in answer["weights"]}


def history(client, **params):
    rows = ok(client.get(f"{client.backtest}/portfolios/weights", params={"model": "hist_6m", **params}))["weights"]
    return pd.DataFrame(rows).pivot(index="origin", columns="id", values="weight").reindex(columns=NAMES).fillna(0)


def test_minimum_variance_is_the_closed_form_of_the_published_matrix(client):
    request = {**REQUEST, "as_of": "2020-09-30", "covariance": "ledoit_wolf"}
    matrix = np.array(ok(client.post("/v1/covariances", json=request))["covariance"])
    sizes = np.linalg.solve(matrix, np.ones(8))
    answer = live(client, CALMEST | {"min_weight": -1}, **request)
    assert held(answer) == pytest.approx(dict(zip(NAMES, sizes / sizes.sum(), strict=True)), abs=1e-8)
    assert (math.fsum(held(answer).values()), answer["covariance"]["name"]) == (1, "ledoit_wolf")
    assert answer["gross_exposure"] == pytest.approx(np.abs(sizes).sum() / sizes.sum())
    assert 1 <= answer["volatility"] / math.sqrt(252 / sizes.sum()) < 1.5
    assert all(row["risk_contribution"] == pytest.approx(row["weight"], abs=1e-7) for row in answer["weights"])


def test_every_asset_has_a_weight_or_a_reason(client):
    answer = live(client, CALMEST | {"max_names": 2, "weight_bounds": {"h": [0.1, 0.1]}}, risk_levels=[0.99])
    assert held(answer) == pytest.approx({"A": 0.9, "H": 0.1})
    assert {row["id"]: row["reason"] for row in answer["excluded"]} == {"B": "stale"} | dict.fromkeys(
        "CDEFG", "not_chosen"
    )
    assert (
        answer["volatility"]
        == live(client, CALMEST | {"max_names": 2, "weight_bounds": {"H": [0.1, 0.1]}})["volatility"]
    )
    parity = live(client, {"weighting": "risk_parity"})
    assert [row["risk_contribution"] for row in parity["weights"]] == pytest.approx([1 / 7] * 7)


def test_a_target_leaves_cash_and_a_plain_rule_is_only_measured(client):
    plain, measured = live(client, {"keep": 1}), live(client, {"keep": 1}, covariance="auto")
    assert held(plain) == held(measured)
    assert not {"cash", "volatility", "covariance", "gross_exposure"} & plain.keys()
    half = live(client, {"keep": 1, "target_volatility": measured["volatility"] / 2})
    assert held(half) == pytest.approx({name: weight / 2 for name, weight in held(plain).items()})
    assert (half["cash"], half["volatility"]) == pytest.approx((0.5, measured["volatility"] / 2))


def test_what_cannot_be_met_is_refused_with_a_way_out(client):
    request = {**REQUEST, "rule": CALMEST | {"max_turnover": 0.1}, "holdings": {"A": 0.7, "B": 0.3}}
    problem = refused(client.post("/v1/portfolios", json=request), "infeasible_constraints", "0.3 of the turnover")
    assert problem["nearest"] == [{"max_turnover": 0.6}]
    assert live(client, request["rule"] | problem["nearest"][0], holdings=request["holdings"])[
        "turnover"
    ] == pytest.approx(0.6)
    assert "no_holdings" in codes(live(client, request["rule"])["warnings"])
    for rule in ({"min_weight": -0.1}, {"max_active_weight": 0.1}, {"weight_bounds": {"A": [0.2, 0.1]}}):
        assert client.post("/v1/portfolios", json={**REQUEST, "rule": rule}).status_code == 422
    path = f"{client.backtest}/portfolios"
    refused(client.get(path, params=CALMEST | {"max_turnover": 0.01}), "infeasible_constraints", "2020-11-30")


TRADED = np.resize([True, False, True, True, False, True, False], 5000)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda frame: frame.tail(70), "a short history"),
        (lambda frame: frame.assign(adj_close=frame.adj_close.where(frame.index % 2 == 0).ffill()), "suspect_data"),
        (lambda frame: frame.assign(adj_close=frame.adj_close.where(TRADED[: len(frame)]).ffill()), "often unchanged"),
        (lambda frame: stock("Z", moves(0) * np.where(DAYS > "2020-11-20", 0.1, 1)), "far below its own past"),
    ],
)
def test_a_stock_that_only_looks_calm_cannot_take_the_weight(client, fault, cause):
    series = [as_series(frame) for frame in (*FRAMES[2:], fault(stock("Z", 0.3 * moves(0))))]
    request = {"universe": None, "series": series, "models": ["hist_1m"]}
    guarded, free = (live(client, CALMEST | {"safeguards": on}, **request) for on in (True, False))
    assert (held(guarded)["Z"], held(free)["Z"] > 0.6) == (pytest.approx(1 / 7), True)
    assert all(
        cause in next(w["detail"] for w in one["warnings"] if w["code"] == "doubtful_calm") for one in (guarded, free)
    )


def test_two_classes_of_one_share_have_one_cap(client):
    twin = stock("A2", moves(0) + np.random.default_rng(99).normal(0, 0.0005, len(DAYS)))
    request = {"universe": None, "series": [as_series(frame) for frame in (FRAMES[0], twin, *FRAMES[2:])]}
    answer = live(client, CALMEST | {"max_weight": 0.3}, **request)
    assert held(answer).get("A", 0) + held(answer).get("A2", 0) == pytest.approx(0.3)
    assert "twin_assets" in codes(answer["warnings"])


@pytest.mark.slow
def test_a_backtest_holds_what_a_strategy_and_a_live_request_would_have(client):
    weights = history(client, **HEDGED)
    assert (weights.min().min() < 0, weights.sum(axis=1).max() < 0.95) == (True, True)
    ok(client.put("/v1/strategies/hedged", json={**REQUEST, "market": "INDEX", "rule": HEDGED, "schedule": None}))
    for origin, row in weights.head(5).iterrows():
        job = finished(client, client.post("/v1/strategies/hedged/rebalances", json={"as_of": origin, "force": True}))
        published = ok(client.get(job["result"]))
        assert held(published) == pytest.approx(row[row != 0].to_dict(), abs=1e-9)
        assert held(ok(client.post("/v1/portfolios", json=published["request"]))) == held(published)
    assert "cash" in client.get("/v1/strategies/hedged/report").text


def test_the_ledger_with_shorts_and_cash_is_a_plain_account(client):
    upload_indicator(client, "RF", pd.DataFrame({"date": pd.date_range("2020-01", "2021-03", freq="MS"), "value": 6.0}))
    options = HEDGED | {"bill_rate": "RF", "bill_rate_units": "annual_percent", "cost_bps": 20, "short_fee_bps": 120}
    weights, path = history(client, **options), f"{client.backtest}/portfolios"
    months = table(client, path + "/returns", model="hist_6m", **options).set_index("origin")
    for origin, month in months.iterrows():
        values = PRICES.loc[origin : month.end, NAMES] / PRICES.loc[origin, NAMES] * weights.loc[origin]
        cash = 1 - weights.loc[origin].sum()
        wealth = values.iloc[-1].sum() + cash * 1.005
        traded = (weights.loc[month.end] - values.iloc[-1] / wealth).abs().sum() if month.end in weights.index else 0
        cost = 0.002 * traded - 0.001 * weights.loc[origin].clip(upper=0).sum() / wealth
        assert (month["return"], month.turnover, month.cash) == pytest.approx((wealth - 1, traded, cash), abs=1e-10)
        assert month.net_return == pytest.approx(wealth * (1 - cost) - 1, abs=1e-10)
        assert traded <= 0.1 + 1e-9 or month.end == "2020-11-30"  # When B must be sold.
        years = (pd.Timestamp(month.end) - pd.Timestamp(origin)).days / 365.25
        daily = (values.sum(axis=1) + cash).pct_change()
        assert month.realized_volatility == pytest.approx(math.sqrt((daily**2).sum() / years))
    answer = ok(client.get(path, params=options))
    own = answer["results"][0]
    assert (months.predicted_volatility.iloc[0], months.predicted_volatility.max()) == pytest.approx((0.06, 0.06))
    assert own["predicted_volatility"] == pytest.approx(math.sqrt((months.predicted_volatility**2).mean()))
    ratios = months.realized_volatility / months.predicted_volatility
    assert own["volatility_bias"] == pytest.approx(math.sqrt((ratios**2).mean()))
    assert "turnover_exceeded" in codes(answer["warnings"])


def test_equal_weights_and_the_market_stand_beside_the_models(client):
    path = f"{client.backtest}/portfolios"
    equal, market = ok(client.get(path))["references"]
    expected = ok(client.get(path, params={"keep": 1, "weighting": "equal"}))["results"][0]
    assert (equal["model"], equal["return"], equal["turnover"]) == (
        "equal_weighted",
        expected["return"],
        expected["turnover"],
    )
    months = table(client, path + "/returns", model="market")
    index = PRICES.INDEX[months.end].to_numpy() / PRICES.INDEX[months.origin].to_numpy() - 1
    assert (months["return"].tolist(), market["return"]) == (pytest.approx(index), pytest.approx(12 * index.mean()))
    assert set(table(client, path + "/returns").model) == {"hist_6m", "post_hoc"}


@pytest.mark.slow
@pytest.mark.parametrize("rule", [{}, HEDGED])
def test_the_report_has_the_references_and_the_predicted_volatility(client, rule):
    page = client.get(f"{client.backtest}/report", params=rule).text
    assert all(text in page for text in ("equal_weighted", "INDEX", 'id="volatility"', "Predicted and realized"))


def test_a_job_keeps_its_weights_for_every_route(client, monkeypatch):
    monkeypatch.setattr("volcast.operations.evaluation.portfolios.job._CHUNK_SECONDS", 0.03)
    rule, path = CALMEST | {"sector_bounds": {"Y": [0.5, None]}}, f"{client.backtest}/portfolios"
    as_text = rule | {"sector_bounds": json.dumps(rule["sector_bounds"])}
    job = finished(client, client.post(path, json=rule, headers={"Prefer": "respond-async"}))
    assert ok(client.get(job["result"])) == ok(client.post(path, json=rule)) == ok(client.get(path, params=as_text))
    assert len(table(client, job["result"])) == 2
    expected, dear = history(client, **as_text), ok(client.get(path, params=as_text | {"cost_bps": 50}))

    monkeypatch.setattr(client.service, "_patience", 0)
    refused(client.get(path, params=CALMEST | {"max_weight": 0.77}), "too_slow", "POST", status=413)
    pd.testing.assert_frame_equal(history(client, job=job["id"]), expected, check_exact=True)
    assert ok(client.get(path, params={"job": job["id"], "cost_bps": 50})) == dear
    refused(client.get(path, params={"job": job["id"], "max_weight": 0.5}), "invalid_request", "max_weight")


def test_an_option_beside_a_job_counts_even_at_its_default(client):
    path, rule = f"{client.backtest}/portfolios", {"weighting": "equal", "keep": 0.5}
    job = finished(client, client.post(path, json=rule | {"cost_bps": 50}, headers={"Prefer": "respond-async"}))
    for route in (path, f"{path}/returns"):
        assert ok(client.get(route, params={"job": job["id"], "cost_bps": 0})) == ok(client.get(route, params=rule))
        same = ok(client.get(route, params={"job": job["id"], "weighting": "equal"}))
        assert same == ok(client.get(route, params=rule | {"cost_bps": 50}))
    for route in (path, f"{path}/weights", f"{path}/exposures", f"{client.backtest}/report"):
        other = client.get(route, params={"job": job["id"], "weighting": "inverse_volatility"})
        refused(other, "invalid_request", "`weighting`")


@pytest.mark.slow
def test_holdings_that_drift_by_an_unrecorded_split_are_doubted(api):
    split = FRAMES[0].assign(adj_close=FRAMES[0].adj_close / np.where(DAYS >= "2020-10-15", 2, 1))
    upload(api, split.rename(columns={"adj_close": "close"}))
    upload(api, *FRAMES[2:])
    ok(api.put("/v1/universes/u", json={"members": ["A", *NAMES[2:]]}))
    rule = CALMEST | {"max_turnover": 0.05, "soft_turnover": True}

    def rebalanced(name):
        ok(api.put(f"/v1/strategies/{name}", json={**REQUEST, "rule": rule, "schedule": None}))
        for day in ("2020-09-30", "2020-10-30"):
            job = finished(api, api.post(f"/v1/strategies/{name}/rebalances", json={"as_of": day, "force": True}))
            yield ok(api.get(job["result"]))

    first, second = rebalanced("before")
    values = (pd.Series(held(first)) * PRICES.loc["2020-10-30"] / PRICES.loc["2020-09-30"]).dropna()
    without = values.A / (PRICES.A["2020-10-15"] / PRICES.A["2020-10-14"])
    (doubt,) = (warning["detail"] for warning in second["warnings"] if warning["code"] == "doubtful_holdings")
    assert f"{without / (values.sum() - values.A + without):.2%} without the move of 2020-10-15" in doubt
    path = backtest(api, **REQUEST, min_observations=0, start="2020-09-01", end="2020-11-30")
    assert "doubtful_holdings" in codes(ok(api.get(f"{path}/portfolios", params=rule))["warnings"])

    ok(api.post("/v1/assets/A/actions", json={"kind": "split", "date": "2020-10-15", "ratio": 2}))
    _, second = rebalanced("after")
    assert second["request"]["holdings"] == pytest.approx((values / values.sum()).to_dict())
    assert "doubtful_holdings" not in codes(second["warnings"])


@pytest.mark.slow
def test_a_bound_follows_a_change_of_ticker_in_a_backtest(api):
    load(api)
    ok(api.post("/v1/assets/A/actions", json={"kind": "ticker_change", "date": "2020-10-15", "new_symbol": "NEW"}))
    path = backtest(api, **REQUEST, min_observations=0, start="2020-12-01") + "/portfolios/weights"
    rows = table(api, path, model="hist_6m", **CALMEST, weight_bounds='{"a": [null, 0.1]}')
    assert set(rows.weight[rows.id == "NEW"]) == {0.1}


@pytest.mark.slow
def test_later_data_changes_no_weight(client, tmp_path):
    with api_client(tmp_path) as earlier:
        upload(earlier, *(frame[frame.date <= "2020-11-02"] for frame in (*FRAMES, stock("INDEX", MARKET))))
        members = [{"symbol": name, "sector": "xy"[number % 2]} for number, name in enumerate(NAMES)]
        ok(earlier.put("/v1/universes/u", json={"members": members}))
        earlier.backtest = backtest(earlier, **REQUEST, market="INDEX", min_observations=0, start="2020-08-01")
        pd.testing.assert_frame_equal(history(earlier, **HEDGED), history(client, **HEDGED).head(2), check_exact=True)


@pytest.mark.slow
def test_a_combination_at_one_of_several_horizons_is_the_live_portfolio(client):
    request = {"models": ["hist_6m", "hist_1m"], "combinations": [{"alias": "mix", "history_start": "2020-06-01"}]}
    request |= {"covariance": {"name": "ewma", "variances": "forecast"}, "min_observations": 0}
    path = backtest(client, universe="u", horizons=[22, 5], start="2020-10-01", **request) + "/portfolios/weights"
    rule = {"weighting": "risk_parity", "max_sector_weight": 0.52}
    for origin, rows in table(client, path, model="mix", horizon=5, **rule).groupby("origin"):
        expected = held(live(client, rule, as_of=origin, horizons=[5], **request))
        assert dict(zip(rows.id, rows.weight, strict=True)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
def test_a_long_report_predicts_at_evenly_spaced_origins(client, monkeypatch):
    monkeypatch.setattr("volcast.operations.evaluation.portfolios.trading.seconds_to_rebalance", lambda *_: 0.5)
    path = backtest(client, **REQUEST, min_observations=0, start="2020-01-01")
    assert "This rests on 7 of the 13 months" in client.get(f"{path}/report").text


@pytest.mark.slow
def test_celery_workers_give_the_same_weights(client):
    with running_cluster() as cluster:
        cluster.start("worker", "--concurrency", 1)
        api = cluster.api
        api.backtest = load(api)
        job = finished(api, api.post(f"{api.backtest}/portfolios", json=HEDGED, headers={"Prefer": "respond-async"}))
        pd.testing.assert_frame_equal(history(api, job=job["id"]), history(client, **HEDGED), check_exact=True)
        ok(api.put("/v1/strategies/calm", json={**REQUEST, "rule": CALMEST, "covariance": "dcc", "schedule": None}))
        rebalance = finished(api, api.post("/v1/strategies/calm/rebalances", json={"as_of": "2020-09-30"}))
        assert held(ok(api.get(rebalance["result"]))) == held(
            live(client, CALMEST, as_of="2020-09-30", covariance="dcc")
        )
