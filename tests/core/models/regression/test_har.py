import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from tests.support.data import (
    as_series,
    codes,
    estimates,
    fake_vix,
    forecasts,
    ok,
    one_fit,
    refused,
    simulate,
    upload,
    upload_indicator,
    variances,
)

FRAMES = [simulate(700, seed, symbol=symbol)[["date", "symbol", "return", "rv"]] for seed, symbol in enumerate("ABM")]
SHORT, LONG = (1, 5, 22), (1, 5, 22, 66, 132)


def scaled_rv(frame):
    return 1e4 * frame.rv * (frame["return"] ** 2).sum() / frame.rv.sum()


def table(rv, lags, start=1, end=22):
    means = {f"lag_{lag}": rv.rolling(lag).mean() for lag in lags}
    return pd.DataFrame({**means, "target": rv.rolling(end - start + 1).mean().shift(-end)})


def ols(rows, **options):
    known = rows.dropna()
    return sm.OLS(known.target, sm.add_constant(known.drop(columns="target"))).fit(**options)


def predict(fit, rows):
    return fit.params.iloc[0] + rows.drop(columns="target") @ fit.params.iloc[1:]


def test_har_gives_the_reference_coefficients(api, real_data):
    rv = pd.read_csv(real_data / "spy_measures.csv.gz").RV5
    fit = one_fit(api, "har", series=[{"rv": rv.tolist()}], horizons=[1], window="all", proxy="rv")
    assert list(estimates(fit).values()) == pytest.approx(
        [0.1160000921, 0.2953165771, 0.2813334173, 0.1471632893], abs=1e-9
    )


@pytest.mark.parametrize(("name", "lags", "horizon"), [("har", SHORT, [1, 22]), ("har_lr", LONG, [23, 44])])
def test_har_equals_statsmodels_with_newey_west_errors(api, name, lags, horizon):
    rows = table(scaled_rv(FRAMES[0]), lags, *horizon)
    peer = ols(rows, cov_type="HAC", cov_kwds={"maxlags": 2 * (horizon[1] - 1)})
    request = {"series": [as_series(FRAMES[0])], "horizons": [horizon]}
    fit = one_fit(api, name, **request)
    np.testing.assert_allclose(list(estimates(fit).values()), peer.params, rtol=1e-8)
    np.testing.assert_allclose(list(estimates(fit, "std_error").values()), peer.bse, rtol=1e-8)
    assert (fit["log_likelihood"], fit["bic"], fit["observations"]) == pytest.approx((peer.llf, peer.bic, peer.nobs))
    assert variances(api, models=[name], **request) == pytest.approx(predict(peer, rows).iloc[-1] / 1e4)


def test_a_short_window_keeps_the_long_scaling(api):
    rows = table(scaled_rv(FRAMES[0]).tail(300), SHORT)
    ours = variances(api, series=[as_series(FRAMES[0])], models=["har"], window=300)
    assert ours == pytest.approx(predict(ols(rows), rows).iloc[-1] / 1e4)


@pytest.mark.parametrize(("name", "lags"), [("har_market", SHORT), ("har_market_lr", LONG)])
@pytest.mark.parametrize("market", ["M", None])
def test_market_variants_add_the_markets_har_forecast(api, name, lags, market):
    upload(api, *FRAMES)
    of_market = table(scaled_rv(FRAMES[2]) if market else (scaled_rv(FRAMES[0]) + scaled_rv(FRAMES[1])) / 2, SHORT)
    rows = table(scaled_rv(FRAMES[0]), lags).assign(market=predict(ols(of_market), of_market))
    answer = forecasts(api, tickers=["A", "B"], models=[name], market=market)
    assert answer["forecasts"][0]["variance"] == pytest.approx(predict(ols(rows), rows).iloc[-1] / 1e4)
    assert ("market_is_pool_average" in codes(answer["warnings"])) == (market is None)


def test_one_asset_as_its_own_market_is_plain_har(api):
    series = [as_series(FRAMES[0])]
    ours = variances(api, series=series, models=["har", "har_market"])
    assert ours[1] == pytest.approx(ours[0])
    assert one_fit(api, "har_market", series=series)["parameters"]["market"]["std_error"] is None


@pytest.mark.parametrize(("name", "lags", "lag_days"), [("har_vix", SHORT, 0), ("har_vix_lr", LONG, 1)])
def test_vix_variants_use_the_last_published_value(api, name, lags, lag_days):
    vix = fake_vix(FRAMES[2]).iloc[200:].drop(index=[300, 301])
    upload_indicator(api, "fear", vix, publication_lag_days=lag_days)
    known = vix.value.reindex(FRAMES[0].index).ffill().shift(lag_days)
    rows = table(scaled_rv(FRAMES[0]), lags).assign(vix=known**2 / 252)
    ours = variances(api, series=[as_series(FRAMES[0])], models=[name], vix="fear")
    assert ours == pytest.approx(predict(ols(rows), rows).iloc[-1] / 1e4)


def test_an_absent_or_outdated_vix_is_named(api):
    request = {"series": [as_series(FRAMES[0])], "models": ["har_vix"]}
    refused(api.post("/v1/forecasts", json=request), "missing_input", "VIX")
    upload_indicator(api, "VIX", fake_vix(FRAMES[0]).head(600))
    refused(api.post("/v1/forecasts", json=request), "stale_input", FRAMES[0].date[599])
    undated = {**request, "series": [as_series(FRAMES[0].drop(columns="date"))]}
    refused(api.post("/v1/forecasts", json=undated), "missing_dates")


@pytest.mark.parametrize(("name", "lags"), [("panel_har", SHORT), ("panel_har_lr", LONG)])
def test_panel_har_is_pooled_least_squares_with_driscoll_kraay_errors(api, name, lags):
    levels = [scaled_rv(frame).mean() for frame in FRAMES]
    tables = [table(scaled_rv(frame) - level, lags) for frame, level in zip(FRAMES, levels, strict=True)]
    known = pd.concat(tables).dropna()
    time = {"time": (known.index - known.index.min()).to_numpy(), "maxlags": 42, "use_correction": False}
    peer = sm.OLS(known.target, known.drop(columns="target")).fit(cov_type="hac-groupsum", cov_kwds=time)
    request = {"series": list(map(as_series, FRAMES)), "models": [name]}
    expected = [level + rows.iloc[-1].drop("target") @ peer.params for level, rows in zip(levels, tables, strict=True)]
    np.testing.assert_allclose(variances(api, **request), np.array(expected) / 1e4)
    fit = ok(api.post("/v1/fits", json=request))["fits"][1]
    np.testing.assert_allclose(list(estimates(fit, "std_error").values()), peer.bse)


@pytest.mark.parametrize("correction", [True, False])
def test_log_har_has_the_log_normal_correction(api, correction):
    rows = np.log(table(scaled_rv(FRAMES[0]), SHORT))
    peer = ols(rows)
    expected = np.exp(predict(peer, rows).iloc[-1] + correction * peer.resid.var(ddof=0) / 2) / 1e4
    spec = {"name": "log_har", "mean_correction": correction}
    assert variances(api, series=[as_series(FRAMES[0])], models=[spec]) == pytest.approx(expected)


def test_log_har_on_squared_returns_is_floored_and_corrected_by_its_residuals(api):
    frame = FRAMES[0].drop(columns="rv").assign(**{"return": FRAMES[0]["return"].mask(FRAMES[0].index % 10 == 9, 0.0)})
    squares = (100 * frame["return"]) ** 2
    rows = np.log(table(squares.clip(lower=squares.mean() / 100), SHORT, 1, 1))
    peer = ols(rows)
    expected = np.exp(predict(peer, rows).iloc[-1]) * np.exp(peer.resid).mean() / 1e4
    assert variances(api, series=[as_series(frame)], models=["log_har"], horizons=[1]) == pytest.approx(expected)


def test_auto_version_1_is_a_pooled_log_har(api):
    levels = [scaled_rv(frame).mean() for frame in FRAMES]
    tables = [np.log(table(scaled_rv(frame) / level, LONG)) for frame, level in zip(FRAMES, levels, strict=True)]
    peer = ols(pd.concat(tables, ignore_index=True))
    fitted = np.array([predict(peer, rows).iloc[-1] for rows in tables])
    ours = variances(api, series=list(map(as_series, FRAMES)), models=[{"name": "auto", "version": 1}])
    np.testing.assert_allclose(ours, levels * np.exp(fitted + peer.resid.var(ddof=0) / 2) / 1e4)


def test_auto_version_1_drops_the_long_lags_for_a_short_series(api):
    models = [{"name": "auto", "version": 1}, "log_har"]
    auto, log_har = forecasts(api, series=[as_series(FRAMES[0].head(200))], models=models)["forecasts"]
    assert auto["variance"] == pytest.approx(log_har["variance"])
    assert "fallback" in auto["flags"]


def test_the_sanity_filter_clips_flags_and_keeps_the_original(api):
    frame = FRAMES[0].head(660).copy()
    frame.loc[659, "rv"] *= 300
    request = {"series": [as_series(frame, units="decimal")], "proxy": "rv"}
    months = frame.rv.to_numpy().reshape(-1, 22).mean(axis=1)
    rows = table(frame.rv, SHORT)
    (row,) = forecasts(api, models=["har"], **request)["forecasts"]
    unclipped = predict(ols(rows), rows).iloc[-1]
    assert unclipped > 3 * np.quantile(months, 0.99) == pytest.approx(row["variance"])
    assert "clipped" in row["flags"]
    assert row["unclipped_variance"] == pytest.approx(unclipped)
    assert variances(api, models=[{"name": "har", "sanity_filter": False}], **request) == pytest.approx(unclipped)


def test_a_negative_forecast_is_replaced_floored_or_a_failure(api):
    rv = np.tile([1e-4, 9e-4], 200) * np.random.default_rng(0).uniform(0.9, 1.1, 400)
    request = {"series": [{"rv": [*rv, 90e-4]}], "horizons": [1]}
    answer = forecasts(api, models=["har"], **request)
    (row,) = answer["forecasts"]
    assert 9e-4 < row["variance"] < 90e-4
    assert {"fallback", "clipped"} <= set(row["flags"])
    assert "model_broke_down" in {warning["code"] for warning in answer["warnings"]}
    (row,) = forecasts(api, models=["har"], paper_floor=True, **request)["forecasts"]
    months = np.append(rv, 90e-4)[-396:].reshape(-1, 22).mean(axis=1)
    assert (row["variance"], row["unclipped_variance"]) == (pytest.approx(np.quantile(months, 0.01) / 3), None)
    unfiltered = {"models": [{"name": "har", "sanity_filter": False}], **request}
    refused(api.post("/v1/forecasts", json=unfiltered), "non_positive_forecast")


def test_a_horizon_too_long_fails_alone(api):
    answer = forecasts(api, series=[as_series(FRAMES[0].head(200))], models=["har"], horizons=[5, 150])
    assert [row["horizon_end"] for row in answer["forecasts"]] == [5]
    assert [(row["code"], row["horizon_end"]) for row in answer["failures"]] == [("too_short", 150)]
