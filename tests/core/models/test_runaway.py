"""`non_stationary` follows the forecast path."""

import numpy as np
import pandas as pd
import pytest

from tests.support.data import as_series, estimates, forecasts, one_fit, simulate

HORIZONS = [1, [240, 252]]
RECURSIVE = [
    *({"name": name} for name in ("mvar", "mvol", "mlog", "mexp", "best_bic", "heavy", "realized_garch")),
    {"name": "garch", "variance_targeting": False},
    {"name": "gjr_garch", "variance_targeting": False, "distribution": "t"},
    {"name": "ms_garch_tvi"},
    {"name": "garch_midas", "covariates": [{"derived": "rvol22", "lags": 22}]},
]


def rows(api, model, frame, **request):
    answer = forecasts(api, series=[as_series(frame)], models=[model], horizons=HORIZONS, **request)
    return [(row["variance"], "non_stationary" in row["flags"]) for row in answer["forecasts"]]


def trending(rate, days=600):
    """Its variance grows by `rate` a day."""
    random, variance = np.random.default_rng(1), 1e-4 * np.exp(rate * (np.arange(days) - days))
    columns = {
        "return": np.sqrt(variance) * random.standard_normal(days),
        "rv": variance * random.gamma(40, 1 / 40, days),
    }
    return pd.DataFrame({"symbol": "A", **columns})


@pytest.mark.parametrize("model", RECURSIVE, ids=lambda model: model["name"])
def test_a_stationary_series_is_not_flagged(api, model):
    frame = simulate(800, seed=2)[["symbol", "return", "rv"]]
    assert [flagged for _, flagged in rows(api, model, frame)] == [False, False]


@pytest.mark.parametrize("name", ["mvar", "mvol", "mlog", "mexp", "realized_garch"])
def test_a_path_that_explodes_is_flagged(api, name):
    (first, _), (last, flagged) = rows(api, name, trending(0.012))
    assert last > 4 * first
    assert flagged


def test_a_path_that_dies_away_is_flagged(api):
    (first, _), (last, flagged) = rows(api, "mlog", trending(-0.012))
    assert last < first / 4
    assert flagged


def test_an_integrated_garch_is_flagged_only_where_its_drift_has_added_up(api):
    variance, returns = 1e-4, []
    for shock in np.random.default_rng(2).standard_normal(1000):
        returns.append(shock * np.sqrt(variance))
        variance = 1e-5 + 0.5 * returns[-1] ** 2 + 0.55 * variance
    frame = pd.DataFrame({"symbol": "A", "return": returns})
    (first, first_flagged), (last, flagged) = rows(
        api, {"name": "garch", "variance_targeting": False}, frame, screen=False
    )
    assert last > 4 * max(first, np.var(returns))
    assert (first_flagged, flagged) == (False, True)


def test_roots_whose_coefficients_sum_past_one_may_still_settle(api):
    frame = simulate(1008, seed=8)[["symbol", "return"]]
    fitted = estimates(one_fit(api, "mvol", series=[as_series(frame)]))
    (first, first_flagged), (last, flagged) = rows(api, "mvol", frame)
    assert fitted["alpha1"] + fitted["beta"] > 1
    assert last < 2 * max(first, frame["return"].var())
    assert (first_flagged, flagged) == (False, False)


@pytest.mark.slow
def test_the_dow_in_the_crash_of_2020(api, real_data):
    dow = pd.read_csv(real_data / "dow30.csv.gz", usecols=["date", "symbol", "return"]).dropna()
    series = [as_series(own, units="percent") for _, own in dow[dow.date <= "2020-03-31"].groupby("symbol")]
    answer = forecasts(api, series=series, models=["mlog", "mvol"], horizons=HORIZONS)
    table = pd.DataFrame(answer["forecasts"]).set_index(["model", "horizon_end", "id"]).sort_index()
    flagged = table["flags"].map(lambda flags: "non_stationary" in flags)
    assert table.volatility["mlog", 252, "HD"] > 10
    assert (flagged["mlog", 1, "HD"], flagged["mlog", 252, "HD"]) == (False, True)
    for model in ("mlog", "mvol"):
        growth = (table.variance[model, 252] / table.variance[model, 1]).dropna()
        assert flagged[model, 252][growth > 4].all()
        assert not flagged[model, 252][growth < 2].any()
