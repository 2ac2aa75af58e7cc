"""A fit that ignores large moves, or forecasts calm because of them, gives way to an average of past variances."""

import numpy as np
import pandas as pd
import pytest

from tests.support.data import estimates, forecasts, one_fit


def asked(returns):
    return {"series": [{"returns": returns.tolist(), "units": "percent"}], "window": "all", "screen": False}


def own_and_mended(api, spec, returns, horizon):
    models = [{**spec, "alias": "own", "sanity_filter": False}, spec]
    answer = forecasts(api, models=models, horizons=[horizon], **asked(returns))
    rows = {row["model"]: row for row in answer["forecasts"]}
    return rows["own"], rows[spec["name"]], [warning["code"] for warning in answer["warnings"]]


def egarch_path(alpha, gamma, beta, days=3000):
    log_variance, returns = 0.0, []
    for z in np.random.default_rng(1).standard_normal(days):
        returns.append(np.exp(log_variance / 2) * z)
        log_variance = alpha * (abs(z) - np.sqrt(2 / np.pi)) + gamma * z + beta * log_variance
    return np.array(returns)


@pytest.mark.parametrize(("alpha", "gamma"), [(-0.15, 0.0), (0.03, 0.2)])
def test_a_crash_does_not_make_an_egarch_forecast_calm(api, alpha, gamma):
    returns = np.append(egarch_path(alpha, gamma, 0.7), -6.0)
    own, mended, warnings = own_and_mended(api, {"name": "egarch"}, returns, 1)
    fitted = estimates(one_fit(api, "egarch", **asked(returns)))
    assert fitted["alpha"] < max(fitted["gamma"], 0)
    assert 1e4 * own["variance"] < 0.8 * returns.var()
    assert returns.var() < 1e4 * mended["variance"] < np.mean(returns[-5:] ** 2)
    assert mended["unclipped_variance"] == own["variance"]
    assert "fallback" in mended["flags"]
    assert "model_broke_down" in warnings


@pytest.mark.parametrize(("alpha", "last"), [(0.15, -6.0), (-0.15, 0.5)])
def test_a_sound_fit_and_a_plausible_forecast_are_left_alone(api, alpha, last):
    own, mended, warnings = own_and_mended(api, {"name": "egarch"}, np.append(egarch_path(alpha, 0, 0.7), last), 1)
    assert (mended["variance"], mended["flags"]) == (own["variance"], own["flags"])
    assert "model_broke_down" not in warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("market", "symbol", "day", "name"),
    [("futures", "SI", "2016-11-14", "egarch"), ("futures", "BZ", "2021-06-14", "aparch")],
)
def test_a_year_of_real_futures(api, real_data, market, symbol, day, name):
    prices = pd.read_csv(real_data / "markets" / f"{market}.csv.gz").query("symbol == @symbol and date <= @day")
    returns = 100 * np.diff(np.log(prices.close.to_numpy()[-253:]))
    own, mended, _ = own_and_mended(api, {"name": name}, returns, 1)
    month = np.mean(returns[-22:] ** 2)
    assert 1e4 * own["variance"] < month / 5
    assert month / 2 < 1e4 * mended["variance"] < 2 * max(month, np.mean(returns[-5:] ** 2))


@pytest.mark.slow
def test_a_forecast_does_not_miss_the_storm_of_march_2020(api, real_data):
    """The model alone has ADM calm again within days, though the next month was as wild as the last."""
    prices = pd.read_csv(real_data / "sp500_ohlcv.csv.gz", usecols=["date", "symbol", "adj_close"], nrows=100_000)
    returns = 100 * np.diff(
        np.log(prices.query("symbol == 'ADM' and date <= '2020-03-16'").adj_close.to_numpy()[-1009:])
    )
    own, mended, _ = own_and_mended(api, {"name": "egarch"}, returns, 22)
    month = np.mean(returns[-22:] ** 2)
    assert 1e4 * own["variance"] < month / 5
    assert month / 3 < 1e4 * mended["variance"] < month
    assert "fallback" in mended["flags"]


@pytest.fixture(scope="module")
def crash():
    """Four years with no clustering, and then two crashes and a rebound. The likelihood peaks at no memory."""
    return np.append(2.5 * np.random.default_rng(5).standard_normal(1000), [0.6, -3.2, -16.2, -77.4, 12.2])


@pytest.mark.parametrize("name", ["garch", "gjr_garch", "panel_gjr_garch", "heavy", "mem", "mvar"])
def test_a_fit_with_no_memory_does_not_miss_a_storm(api, crash, name):
    own, mended, warnings = own_and_mended(api, {"name": name}, crash, 22)
    month = np.mean(crash[-22:] ** 2)
    assert 1e4 * own["variance"] < month / 8
    assert month / 4 < 1e4 * mended["variance"] < month
    assert mended["unclipped_variance"] == own["variance"]
    assert "fallback" in mended["flags"]
    assert "model_broke_down" in warnings


def test_nor_does_a_lull_of_three_days_end_it(api, crash):
    returns = np.append(crash[:-5], [-3.2, -16.2, -77.4, 1.0, 60.0, 0.5, 1.0, -0.5])
    own, mended, _ = own_and_mended(api, {"name": "gjr_garch"}, returns, 22)
    month = np.mean(returns[-22:] ** 2)
    assert 1e4 * own["variance"] < month / 20
    assert month / 5 < 1e4 * mended["variance"] < month


def test_one_jump_is_no_storm(api, crash):
    own, mended, warnings = own_and_mended(api, {"name": "gjr_garch"}, np.append(crash[:-5], [-40, 3, -2, 1]), 22)
    assert (mended["variance"], mended["flags"]) == (own["variance"], own["flags"])
    assert "model_broke_down" not in warnings


@pytest.mark.slow
@pytest.mark.parametrize(("name", "days", "seed"), [("aparch", 300, 4), ("mf2_garch", 600, 2)])
def test_an_explosive_forecast_gives_way_too(api, name, days, seed):
    variance, returns = 1.0, []
    for z in np.random.default_rng(seed).standard_normal(days):
        returns.append(z * np.sqrt(variance))
        variance = 0.1 + 0.6 * returns[-1] ** 2 + 0.5 * variance
    own, mended, warnings = own_and_mended(api, {"name": name}, np.array(returns), 252)
    assert 1e4 * own["variance"] > 4 * np.var(returns)
    assert np.var(returns) / 2 < 1e4 * mended["variance"] < 2 * np.var(returns)
    assert {"non_stationary", "fallback"} <= set(mended["flags"])
    assert "model_broke_down" in warnings


@pytest.mark.slow
def test_gjr_garch_does_not_miss_the_crash_of_apa(api, real_data):
    """Its likelihood peaks at a beta of zero. The month that followed had a volatility of 243%."""
    prices = pd.read_csv(real_data / "sp500_ohlcv.csv.gz", usecols=["date", "symbol", "adj_close"], nrows=300_000)
    prices = prices.query("symbol == 'APA' and date <= '2020-03-10'").adj_close.to_numpy()[-1009:]
    own, mended, _ = own_and_mended(api, {"name": "gjr_garch"}, 100 * np.diff(np.log(prices)), 22)
    assert own["volatility"] < 0.6
    assert 1.5 < mended["volatility"] < 3


def test_a_runaway_forecast_gives_way_though_its_fit_is_not_fragile(api):
    returns = np.append(egarch_path(0.3, 0, 0.9), 40.0)
    own, mended, warnings = own_and_mended(api, {"name": "egarch", "distribution": "t"}, returns, 1)
    assert 1e4 * own["variance"] > 3 * np.max(returns**2)
    assert np.var(returns) < 1e4 * mended["variance"] < np.max(returns**2)
    assert {"non_stationary", "fallback"} <= set(mended["flags"])
    assert "model_broke_down" in warnings


@pytest.mark.parametrize(
    ("distribution", "every", "flagged"), [("t", 50, False), ("t", 8, True), ("normal", 8, False), ("normal", 4, True)]
)
def test_prices_that_often_stand_still_are_flagged(api, distribution, every, flagged):
    prices = np.cumsum(egarch_path(0.15, 0, 0.9, 1002))
    prices[1::every] = prices[:-1:every]
    spec = {"name": "gjr_garch", "distribution": distribution, "variance_targeting": False}
    own, mended, warnings = own_and_mended(api, spec, np.diff(prices), 22)
    assert ["zero_variance_days" in row["flags"] for row in (own, mended)] == [flagged, flagged]
    assert ("unchanged_prices" in warnings) == flagged


@pytest.mark.slow
@pytest.mark.parametrize("days", [160, 1008])
def test_two_wild_days_running_are_a_storm(api, real_data, days):
    """DOGE rose by 152% and 32% in logs. The model alone, like arch's, forecasts under 10% for the next day."""
    prices = pd.read_csv(real_data / "markets" / "crypto.csv.gz").query("symbol == 'DOGE' and date <= '2021-01-29'")
    returns = 100 * np.diff(np.log(prices.close.to_numpy()[-days - 1 :]))
    own, mended, warnings = own_and_mended(api, {"name": "egarch"}, returns, 1)
    assert 1e4 * own["variance"] < returns[-1] ** 2 / 10
    assert returns[-1] ** 2 / 5 < 1e4 * mended["variance"] < np.mean(returns[-5:] ** 2)
    assert "fallback" in mended["flags"]
    assert "model_broke_down" in warnings


def test_a_t_with_hardly_two_degrees_of_freedom_does_not_inflate_the_forecast(api):
    """A calm core with frequent jumps of a bounded size, which the t takes for the start of endless tails."""
    rng = np.random.default_rng(0)
    returns = rng.standard_normal(1000) * np.where(np.arange(1000) % 4 == 0, 3.0, 0.4)
    spec = {"name": "gjr_garch", "distribution": "t", "variance_targeting": False}
    own, mended, warnings = own_and_mended(api, spec, returns, 22)
    assert 1e4 * own["variance"] > 3 * returns.var()
    assert 1e4 * mended["variance"] == pytest.approx(returns.var(), rel=0.4)
    assert "fallback" in mended["flags"]
    assert "model_broke_down" in warnings


def test_one_crash_is_not_taken_for_the_level_of_a_whole_year(api):
    """INTC's last days to 2024-08-02. The fit has a d of one, as arch's does, so no shock ever fades."""
    returns = np.append(2 * np.random.default_rng(0).standard_normal(147), [2.0, -5.7, -30.2])
    own, mended, warnings = own_and_mended(api, {"name": "figarch"}, returns, 252)
    month = np.mean(returns[-22:] ** 2)
    assert 1e4 * own["variance"] > 5 * month
    assert returns.var() / 2 < 1e4 * mended["variance"] < 2 * month
    assert {"non_stationary", "fallback"} <= set(mended["flags"])
    assert "model_broke_down" in warnings
