import numpy as np
import pytest

from tests.support.data import (
    as_series,
    codes,
    estimates,
    fake_vix,
    forecasts,
    ok,
    one_fit,
    simulate,
    upload,
    upload_indicator,
    variances,
)
from volcast.core.models.garch_midas.likelihood import MidasWindow

MARKET = simulate(1300, symbol="M")
STOCKS = [
    simulate(1300, seed, symbol=symbol)[["date", "symbol", "return"]].assign(
        **{"return": lambda f, b=seed: f["return"] + 0.6 * b * MARKET["return"]}
    )
    for seed, symbol in enumerate("ABC", start=1)
]
VIX = [{"indicator": "VIX", "transform": "daily_vol"}]


@pytest.fixture
def client(api):
    upload(api, MARKET, STOCKS[0].drop(index=[700, 701]), *STOCKS[1:])
    upload_indicator(api, "VIX", fake_vix(MARKET))
    return api


@pytest.mark.parametrize(
    ("model", "of_market"),
    [
        ({"name": "factor_garch"}, {"name": "gjr_garch"}),
        ({"name": "factor_garch_midas", "covariates": VIX}, {"name": "garch_midas", "covariates": VIX}),
    ],
)
@pytest.mark.parametrize("distribution", ["normal", "skew_t", pytest.param("ged", marks=pytest.mark.slow)])
def test_the_forecast_is_the_markets_part_plus_a_residual_garch(client, model, of_market, distribution):
    model, of_market, garch = ({**own, "distribution": distribution} for own in (model, of_market, {"name": "garch"}))
    common = STOCKS[0].index.drop([700, 701])[-1006:]
    stock, market = STOCKS[0]["return"][common], MARKET["return"][common]
    loading, intercept = np.polyfit(market, stock, 1)
    residual = variances(client, series=[{"returns": (stock - intercept - loading * market).tolist()}], models=[garch])
    expected = loading**2 * variances(client, tickers=["M"], models=[of_market]) + residual
    assert variances(client, tickers=["A"], market="M", models=[model]) == pytest.approx(expected)
    fit, market_fit = one_fit(client, model, tickers=["A"], market="M"), one_fit(client, of_market, tickers=["M"])
    assert estimates(fit)["loading"] == pytest.approx(loading)
    for name, parameter in market_fit["parameters"].items():
        own = fit["parameters"].get(f"market_{name}") or fit["parameters"][name]
        for field in ("estimate", "std_error"):
            assert (own[field] or 0) == pytest.approx(parameter[field] or 0, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("lacking", [1298, 1299])
def test_a_crash_counts_on_a_day_that_the_market_lacks(api, lacking):
    stock = STOCKS[0].copy()
    stock.loc[lacking, "return"] = -8 * stock["return"].std()
    upload(api, MARKET.drop(index=lacking), stock)
    own, market = stock["return"][-1008:], MARKET["return"].drop(index=lacking)[-1008:]
    common = own.index.intersection(market.index)
    loading, intercept = np.polyfit(market[common], own[common], 1)
    residuals = own - intercept - loading * market.reindex(own.index, fill_value=market[common].mean())
    expected = loading**2 * variances(api, tickers=["M"], models=["gjr_garch"], screen=False)
    expected += variances(api, series=[{"returns": residuals.tolist()}], models=["garch"], screen=False)
    asked = {"tickers": ["A"], "market": "M", "screen": False}
    assert variances(api, models=["factor_garch"], **asked) == pytest.approx(expected, rel=1e-4)
    assert estimates(one_fit(api, "factor_garch", **asked))["loading"] == pytest.approx(loading)


def test_one_series_is_its_own_market(client):
    answer = forecasts(client, series=[as_series(STOCKS[0])], models=["factor_garch", "gjr_garch"])
    assert answer["forecasts"][0]["variance"] == pytest.approx(answer["forecasts"][1]["variance"])
    assert codes(answer["warnings"]) == {"market_is_pool_average"}


def test_the_market_is_fitted_once_for_all_stocks(client, monkeypatch):
    calls, fit = [], MidasWindow.fit
    monkeypatch.setattr(MidasWindow, "fit", lambda window: calls.append(window) or fit(window))
    variances(client, tickers=list("ABC"), models=[{"name": "factor_garch_midas", "covariates": VIX}])
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("preset", "size", "absent"),
    [("low_volatility", 26, 2), ("garch_midas", 19, 8), ("estimation_criteria", 40, 0)],
)
def test_a_preset_runs_and_reports_the_members_without_inputs(client, preset, size, absent):
    answer = forecasts(client, tickers=["M"], models=[f"preset:{preset}"])
    assert (len(answer["models"]), len(answer["forecasts"]), len(answer["failures"])) == (size, size - absent, absent)
    assert codes(answer["failures"]) <= {"missing_input"}
    assert f"preset:{preset}" in [row["name"] for row in ok(client.get("/v1/models"))["presets"]]


def test_the_named_combination_averages_the_models_with_one_covariate(client):
    names = [f"garch_midas_{key}" for key in ("rvol22", "vix", "vrp", "nfci", "nai", "production", "housing")]
    models = [{"name": "garch", "alias": name, "window": 200 + 100 * n} for n, name in enumerate([*names, "other"])]
    *rows, average = forecasts(client, tickers=["M"], models=models, combinations=["preset:garch_midas"])["forecasts"]
    assert average["model"] == "garch_midas_average"
    assert average["variance"] == pytest.approx(np.mean([row["variance"] for row in rows[:7]]))
