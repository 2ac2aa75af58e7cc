"""POST /v1/evaluations."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import scoringrules
import statsmodels.api as sm
from arch.bootstrap import MCS, SPA
from scipy import stats

from tests.support.data import codes, finished, ok, refused
from tests.support.services import api_client

PATH = "/v1/evaluations"


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with api_client(tmp_path_factory.mktemp("evaluations")) as client:
        yield client


def sample(periods=300, noises=(0.32, 0.2, 0.22, 0.26)):
    random = np.random.default_rng(1)
    level = np.exp(np.sin(np.arange(periods) / 9))
    forecasts = {f"m{n}": level * random.lognormal(0, noise, periods) for n, noise in enumerate(noises)}
    realized = level * random.gamma(8, 1 / 8, periods)
    return {"realized": realized.tolist(), "forecasts": {name: values.tolist() for name, values in forecasts.items()}}


def test_losses_and_ratios_on_paper(api):
    body = {"realized": [1, 2, 3, None], "forecasts": {"a": [2, 4, 4, 1], "b": [1, 3, 5, 1]}, "loss": "se"}
    answer = ok(api.post(PATH, json=body))
    a, b = answer["results"]  # Their losses are 1, 4, 1 and 0, 1, 4.
    assert (a["mean_loss"], b["mean_loss"], b["mean_ratio"], b["median_ratio"], b["win_rate"]) == pytest.approx(
        (2, 5 / 3, 4.25 / 3, 0.25, 2 / 3)
    )
    assert (answer["benchmark"], a["in_mcs"], b["in_mcs"], b["mcs_p_value"]) == ("a", True, True, None)
    assert answer["summaries"][0]["coverage"]["dropped_no_realized"] == 1
    assert {"too_few_periods", "unstable_mean_ratio"} <= codes(answer["warnings"])


def test_the_tests_agree_with_arch_and_statsmodels(api):
    body = sample(noises=(0.25, 0.2, 0.22, 0.3))
    answer = ok(api.post(PATH, json=body | {"finite_sample_correction": False, "block_length": 5, "lags": 4}))
    realized, forecasts = np.array(body["realized"]), pd.DataFrame(body["forecasts"])
    ratio = forecasts.rdiv(realized, axis=0)
    losses, rows = ratio - np.log(ratio) - 1, pd.DataFrame(answer["results"]).set_index("model")
    peer = MCS(losses, 0.1, reps=4000, block_size=5, seed=0)
    peer.compute()
    np.testing.assert_allclose(rows.mcs_p_value, peer.pvalues.Pvalue[rows.index], atol=0.03)
    joint = SPA(losses.m0, losses.drop(columns="m0"), block_size=5, reps=4000, seed=0)
    joint.compute()
    tests = answer["summaries"][0]["superiority"]
    assert tests["spa_p_value"] == pytest.approx(joint.pvalues["consistent"], abs=0.03)
    assert tests["reality_check_p_value"] == pytest.approx(joint.pvalues["upper"], abs=0.03)
    fit = sm.OLS(realized, sm.add_constant(forecasts.m1)).fit()
    assert rows.loc["m1", ["mz_intercept", "mz_slope", "mz_r2"]].tolist() == pytest.approx([*fit.params, fit.rsquared])
    mean = sm.OLS(losses.m1 - losses.m0, np.ones(300)).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    assert rows.dm_statistic["m1"] == pytest.approx(mean.tvalues.iloc[0])


def test_a_job_and_csv_give_the_same_table_and_names_stay_text(api):
    body = sample(40) | {"dates": pd.date_range("2020-01-31", periods=40, freq="ME").strftime("%F").tolist()}
    body["forecasts"]["=1+1"] = body["forecasts"].pop("m3")
    body |= {"split": ["year"], "breaks": ["2021-07-01"], "draws": 200}
    answer = ok(api.post(PATH, json=body))
    job = finished(api, api.post(PATH, json=body, headers={"Prefer": "respond-async"}))
    assert ok(api.get(job["result"])) == answer
    periods = {split["split"]: split["periods"] for split in answer["splits"]}
    assert periods == {"2020": 12, "2021": 12, "2022": 12, "2023": 4} | {
        "2020-01-31/2021-06-30": 18,
        "2021-07-31/2023-04-30": 22,
    }
    table = pd.read_csv(io.StringIO(api.post(PATH, json=body, params={"format": "csv"}).text)).query("split == 'all'")
    assert table.model.tolist() == ["m0", "m1", "m2", "'=1+1"]
    np.testing.assert_allclose(table.mean_loss, [row["mean_loss"] for row in answer["results"]])


def test_a_panel_is_scored_by_the_mean_across_stocks(api):
    body = {"realized": [[1, 3], [2, None]], "forecasts": {"a": [[2, 6], [4, 1]]}, "loss": "se"}
    assert ok(api.post(PATH, json=body))["results"][0]["mean_loss"] == pytest.approx((5 + 4) / 2)


def test_volatilities_sent_for_variances_are_noticed(api):
    body = {"realized": [1e-4, 2e-4], "forecasts": {"variance": [1e-4, 1e-4], "volatility": [0.01, 0.01]}}
    (warning,) = (w for w in ok(api.post(PATH, json=body))["warnings"] if w["code"] == "unlikely_units")
    assert "volatility (66.7 times)" in warning["detail"]


@pytest.mark.parametrize(
    ("change", "code", "word"),
    [
        ({"forecasts": {"a": [1, 0]}}, "invalid_forecast", "period 1"),
        ({"forecasts": {"a": [1]}}, "unequal_lengths", "forecasts.a"),
        ({"forecasts": {"a": [1, None], "b": [None, 1]}}, "no_common_sample", "Leave out"),
        ({"forecasts": {}}, "invalid_request", "forecasts"),
        ({"realized": []}, "no_data", "realized"),
        ({"realized": [None, None]}, "nothing_to_evaluate", "realized"),
        ({"realized": [1, -1]}, "invalid_realized", "period 1"),
        ({"realized": [1, 1e300]}, "invalid_value", "realized[1]"),
        ({"realized": [1, float("nan")]}, "invalid_request", "finite"),
        ({"realized": [1, "2"]}, "invalid_request", "realized[1]"),
        ({"realized": [[1, 2], [1]]}, "unequal_lengths", "assets"),
        ({"benchmark": "c"}, "unknown_benchmark", "Choose from a"),
        ({"split": ["year"]}, "missing_dates", "dates"),
        ({"dates": ["2020-02-01", "2020-01-01"]}, "unordered_dates", "dates[1]"),
        ({"losses": "se"}, "unknown_field", "losses"),
    ],
)
def test_bad_input_is_refused_with_its_cause(api, change, code, word):
    body = json.dumps({"realized": [1, 2], "forecasts": {"a": [1, 1]}} | change)
    refused(api.post(PATH, content=body, headers={"Content-Type": "application/json"}), code, word)


def test_too_much_work_is_pointed_to_a_job(api):
    body = {"realized": [1.0] * 200_000, "forecasts": {"a": [1.0] * 200_000}, "draws": 100_000}
    refused(api.post(PATH, json=body), "too_slow", "respond-async", status=413)


def test_degenerate_comparisons_never_crash_or_empty_the_set(api):
    random, answered = np.random.default_rng(0), 0
    for _ in range(120):
        shape = (random.choice([1, 2, 11, 30]), random.choice([1, 4]))
        tables = [random.choice(random.choice([0, 1e-49, 1, 2, 1e49, 1, 2, None], 2), shape).tolist() for _ in range(4)]
        body = {"realized": tables[0], "forecasts": dict(zip("abc", tables[1:], strict=True)), "draws": 100}
        body |= {"loss": str(random.choice(["se", "qlike", "sdls", "lnls", "elementary"])), "split": ["volatility"]}
        response = api.post(PATH, json=body | {"horizon_periods": int(random.choice([1, 3]))})
        assert response.status_code in (200, 422), response.text
        if response.status_code == 200:
            answered += 1
            rows = response.json()["results"]
            assert any(row["in_mcs"] for row in rows)
            assert all(row["mean_loss"] >= 0 for row in rows)
    assert answered > 50


SIGNAL, SHOCK, NOISE = np.random.default_rng(5).normal(size=(3, 300))
OUTCOME = SIGNAL + SHOCK
DENSITIES = {
    "blind": {"family": "normal", "mean": 0, "scale": 1.4},
    "informed": {"family": "t", "location": SIGNAL.tolist(), "scale": 1, "degrees_of_freedom": 30},
}


def test_distribution_forecasts_are_scored_and_tested(api):
    body = {"realized": OUTCOME.tolist(), "densities": DENSITIES, "noisy_realized": (OUTCOME + NOISE).tolist()}
    answer = ok(api.post("/v1/evaluations", json={**body, "tails": [0.05], "tests": ["klic", "corradi_swanson"]}))
    blind, informed = answer["distributions"]
    assert blind["mean_score"] == pytest.approx(scoringrules.crps_normal(OUTCOME, 0, 1.4).mean())
    assert informed["noisy"]["mean_score"] == pytest.approx(scoringrules.crps_t(OUTCOME + NOISE, 30, SIGNAL, 1).mean())
    assert blind["tails"][0]["count"] == (stats.norm(0, 1.4).ppf(0.05) > OUTCOME).sum()
    assert (informed["rank"], answer["benchmark"], answer["results"]) == (1, "blind", [])
    assert [(row["test"], row["p_value"] < 0.01) for row in answer["tests"]] == [("klic", 1), ("corradi_swanson", 1)]
    by_log = api.post("/v1/evaluations?format=csv", json={**body, "score": "log"}).text.splitlines()[1].split(",")
    assert float(by_log[3]) == pytest.approx(-stats.norm(0, 1.4).logpdf(OUTCOME).mean())


def test_the_further_tests_take_outcomes_of_any_sign_and_state_their_nulls(api):
    body = {
        "loss": "se",
        "realized": OUTCOME.tolist(),
        "forecasts": {"zero": [0.0] * 300, "informed": SIGNAL.tolist()},
        "extra_parameters": {"informed": 1},
        "estimation_periods": 300,
        "predictors": {"signal": SIGNAL.tolist()},
        "draws": 500,
    }
    rows = {row["test"]: row for row in ok(api.post("/v1/evaluations", json=body))["tests"]}
    assert list(rows) == ["enc_t", "enc_reg", "enc_new", "mse_t", "granger", "icm", "general_loss", "convex_loss"]
    assert rows["mse_t"]["statistic"] == pytest.approx(stats.ttest_rel(OUTCOME**2, SHOCK**2).statistic)
    assert all(row["p_value"] < 0.05 and "zero" in row["null_hypothesis"] for row in rows.values())
    for change, code, word in (
        ({"loss": "qlike"}, "invalid_realized", "`se`"),
        ({"predictors": {"flat": [1.0] * 300}}, "constant_predictor", "flat"),
        ({"predictors": {"short": [1.0]}}, "unequal_lengths", "predictors.short"),
        ({"tests": ["klic"]}, "missing_input", "densities"),
        ({"forecasts": {}}, "invalid_request", "densities"),
        ({"densities": {"a": {"family": "normal", "mean": [0.0], "scale": 1}}}, "unequal_lengths", "'a'"),
    ):
        refused(api.post("/v1/evaluations", json=body | change), code, word)


@pytest.mark.parametrize(("breaches", "periods"), [(12, 250), (1, 500), (0, 2000), (250, 250)])
def test_one_series_gets_the_exact_binomial_test_however_its_breaches_cluster(api, breaches, periods):
    limit = {"family": "quantiles", "levels": [0.01], "values": [-1.0]}
    body = {"realized": [-2.0] * breaches + [0.0] * (periods - breaches), "densities": {"a": limit}, "tails": [0.01]}
    (tail,) = ok(api.post("/v1/evaluations", json=body))["distributions"][0]["tails"]
    law = stats.binom(periods, 0.01)
    assert tail["rate_p_value"] == pytest.approx(2 * min(law.cdf(breaches), law.sf(breaches - 1)))
    refused(
        api.post("/v1/evaluations", json={**body, "densities": {}, "forecasts": {"a": []}}), "invalid_request", "tails"
    )


def test_options_that_cannot_be_honoured_are_named(api):
    refused(api.post(PATH, json=sample(34) | {"lags": 22}), "too_many_lags", "34 periods")
    outcomes = np.random.default_rng(0).normal(size=60)
    normal = {"family": "normal", "mean": 0, "scale": 1}
    limits = {"family": "samples", "draws": [-1.0, 0.0, 1.0]}
    body = {"realized": outcomes.tolist(), "densities": {"b": normal, "wide": normal | {"scale": 3}, "drawn": limits}}
    refused(api.post(PATH, json=body | {"split": ["volatility"]}), "invalid_request", "`forecasts`")
    answer = ok(api.post(PATH, json=body | {"tests": ["klic"], "lags": 0}))
    assert ["drawn" in row["detail"] for row in answer["warnings"] if row["code"] == "models_left_out"] == [True]
    gain = stats.norm.logpdf(outcomes, scale=3) - stats.norm.logpdf(outcomes)
    assert answer["tests"][0]["statistic"] == pytest.approx(gain.mean() / gain.std() * np.sqrt(60))


def test_a_forecast_that_has_seen_its_outcome_is_warned_of(api):
    squares = pd.Series(np.random.default_rng(0).normal(size=300) ** 2)
    early = squares.ewm(alpha=0.06).mean()
    forecasts = {"early": early[1:].tolist(), "honest": early[:-1].tolist()}
    answer = ok(api.post("/v1/evaluations", json={"realized": squares[1:].tolist(), "forecasts": forecasts}))
    assert "forecasts of early move" in {row["code"]: row["detail"] for row in answer["warnings"]}["look_ahead"]
