"""What every registered model must do, asked over HTTP."""

import numpy as np
import pandas as pd
import pytest
from pydantic import TypeAdapter

from tests.support.data import (
    as_series,
    fake_vix,
    forecasts,
    ok,
    rescaled,
    simulate,
    upload,
    upload_indicator,
    variances,
)
from tests.support.services import api_client
from volcast.core.models.registry import MODELS
from volcast.operations.forecasting.fits import FitAnswer
from volcast.operations.forecasting.forecasts import ForecastAnswer

VARIANTS = [
    {"name": "gjr_garch", "variance_targeting": False},
    {"name": "gjr_garch", "distribution": "t"},
    {"name": "garch", "variance_targeting": False, "distribution": "t"},
    {"name": "har", "lags": [2, 10], "window": "all"},
    {"name": "har", "criterion": "lnls", "winsorize": True},
    {"name": "log_har", "criterion": "qml"},
    {"name": "mlog", "order": [2, 1], "criterion": "lnls"},
    {"name": "mvol", "order": [2, 1], "criterion": "sdls"},
    {"name": "garch_midas", "covariates": [{"derived": "rvol22", "lags": 22}], "link": "linear", "gamma": False},
    {"name": "gjr_garch", "distribution": "skew_t"},
]
RVOL = [{"derived": "rvol22", "lags": 22}]
SLOW_VARIANTS = [
    {"name": "garch", "distribution": "ged", "order": [2, 1], "ar_lags": 1},
    {"name": "panel_gjr_garch", "distribution": "skew_t", "diagnostics": True},
    {"name": "egarch", "distribution": "t", "diagnostics": True},
    {"name": "aparch", "distribution": "skew_t"},
    {"name": "figarch", "distribution": "ged", "ar_lags": 1},
    {"name": "mf2_garch", "distribution": "skew_t", "diagnostics": True},
    {"name": "garch_midas", "distribution": "skew_t", "covariates": RVOL, "diagnostics": True},
    {"name": "garch_midas", "double_asymmetric": True, "covariates": [{"indicator": "VIX", "transform": "diff"}]},
    {"name": "realized_garch", "distribution": "ged", "diagnostics": True},
    {"name": "heavy", "distribution": "t", "diagnostics": True},
    {"name": "ms_garch_tvi", "distribution": "skew_t"},
    {"name": "factor_garch", "distribution": "skew_t"},
    {"name": "factor_garch_midas", "distribution": "t", "covariates": RVOL},
]
SPECS = [family.example(name).model_dump(mode="json", exclude_unset=True) for name, family in MODELS.items()] + VARIANTS
SPECS += [pytest.param(spec, marks=pytest.mark.slow) for spec in SLOW_VARIANTS]
FRAMES = [simulate(seed=seed, symbol=symbol, every_measure=True) for seed, symbol in enumerate("ABC")]
MEASURES = [frame.drop(columns=["open", "high", "low", "close"]) for frame in FRAMES]
ORIGIN = FRAMES[0].date[799]
HORIZONS = [1, 22, [23, 44]]

pytestmark = pytest.mark.parametrize("spec", SPECS, ids=lambda spec: "-".join(str(v)[:24] for v in spec.values()))


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with api_client(tmp_path_factory.mktemp("contract")) as client:
        upload(client, *MEASURES)
        upload_indicator(client, "VIX", fake_vix(FRAMES[0]))
        yield client


@pytest.fixture(scope="module")
def tampered(tmp_path_factory):
    """The same store, but with nonsense after the origin."""
    with api_client(tmp_path_factory.mktemp("tampered")) as client:
        upload(client, *(with_other_future(frame) for frame in MEASURES), units="decimal")
        vix = fake_vix(FRAMES[0])
        upload_indicator(client, "VIX", vix.assign(value=vix.value.where(vix.date <= ORIGIN, 90.0)))
        yield client


def with_other_future(frame):
    return pd.concat([frame[frame.date <= ORIGIN], rescaled(frame[frame.date > ORIGIN], -7.0)[::2]])


def inline(client, spec, frames, **fields):
    series = [as_series(frame, **fields) for frame in frames]
    return variances(client, series=series, models=[spec], horizons=HORIZONS, as_of=ORIGIN)


def stored(client, spec):
    return variances(client, tickers=["C", "a", "B"], models=[spec], horizons=HORIZONS, as_of=ORIGIN)


def test_percent_and_decimal_agree(client, spec):
    in_percent = inline(client, spec, [rescaled(frame, 100) for frame in MEASURES], units="percent")
    np.testing.assert_allclose(in_percent, inline(client, spec, MEASURES), rtol=1e-6)


def test_ten_times_the_returns_give_a_hundred_times_the_variance(client, spec):
    larger = inline(client, spec, [rescaled(frame, 10) for frame in MEASURES], units="decimal")
    np.testing.assert_allclose(larger, 100 * inline(client, spec, MEASURES), rtol=1e-6)


def test_nothing_after_the_origin_matters(client, tampered, spec):
    np.testing.assert_array_equal(stored(tampered, spec), stored(client, spec))
    changed = [with_other_future(frame) for frame in MEASURES]
    np.testing.assert_array_equal(inline(client, spec, changed), inline(client, spec, MEASURES))


def test_a_lagging_asset_learns_nothing_from_the_others_later_days(client, spec):
    lagging = MEASURES[0][MEASURES[0].date <= ORIGIN]
    series = [as_series(frame) for frame in (lagging, *MEASURES[1:])]
    later = variances(client, series=series, models=[spec], horizons=HORIZONS)
    np.testing.assert_allclose(later[:3], inline(client, spec, MEASURES)[:3], rtol=1e-12)


def test_inline_and_stored_agree(client, spec):
    np.testing.assert_array_equal(inline(client, spec, MEASURES), stored(client, spec))


def true_forecasts(frame, level, row):
    """By the recursion that made the data, whose persistence is 0.96."""
    variance = level
    for previous in (0.0, *frame["return"][: row + 1]):
        variance = 0.04 * level + (0.05 + 0.1 * (previous < 0)) * previous**2 + 0.86 * variance
    path = level + (variance - level) * 0.96 ** np.arange(44)
    return [path[0], path[:22].mean(), path[22:].mean()]


def test_the_forecasts_are_near_the_true_conditional_variance(client, spec):
    """Three assets, four origins and three horizons. A plain average has no dynamics, and is allowed more."""
    errors = []
    for row in (749, 799, 849, 899):
        ours = variances(client, tickers=["A", "B", "C"], models=[spec], horizons=HORIZONS, as_of=FRAMES[0].date[row])
        truth = [true_forecasts(frame, 1e-4 * (1 + seed), row) for seed, frame in enumerate(FRAMES)]
        errors += np.log(ours / np.ravel(truth)).tolist()
    bias, typical, worst = np.exp([abs(np.mean(errors)), np.sqrt(np.mean(np.square(errors))), np.abs(errors).max()])
    is_average = MODELS[spec["name"]].family in ("historical", "riskmetrics")
    limits = (1.35, 1.75, 3.5) if is_average else (1.15, 1.3, 1.8)
    np.testing.assert_array_less([bias, typical, worst], limits)


def test_only_pooled_models_depend_on_the_other_assets(client, spec):
    model = MODELS[spec["name"]].model_validate(spec)
    request = {"models": [spec], "market": "C", "as_of": ORIGIN}
    alone, together = (variances(client, tickers=tickers, **request)[0] for tickers in (["A"], ["A", "B"]))
    assert (alone != together) == model.pooled


@pytest.mark.parametrize(
    ("columns", "proxy"), [(["close"], "squared_returns"), (["open", "high", "low", "close"], "range")]
)
def test_prices_alone_will_do(client, spec, columns, proxy):
    series = [as_series(frame[["date", "symbol", *columns]]) for frame in FRAMES]
    response = client.post("/v1/forecasts", json={"series": series, "models": [spec]})
    if {"rv_negative", "bpv", "rq"} & set(MODELS[spec["name"]].model_validate(spec).needs):
        assert response.json()["code"] == "missing_input"
    else:
        assert [(row["proxy"], row["basis"]) for row in ok(response)["forecasts"]] == [(proxy, "close_to_close")] * 3


def test_bad_series_fail_alone_and_nothing_unusable_comes_out(client, spec):
    base = MEASURES[1]
    odd = {
        "constant": base.assign(**{"return": 0.0, "rv": 0.0, "rv_negative": 0.0}),
        "empty": base.assign(**{"return": np.nan, "rv": np.nan, "rv_negative": np.nan, "overnight_return": np.nan}),
        "gaps": base.drop(base.index[500:530]).assign(rv=lambda frame: frame.rv.mask(frame.index % 50 == 0)),
        "zeros": base.assign(
            **{name: base[name].mask(base.index % 9 == 8, 0.0) for name in ("return", "rv", "rv_negative")}
        ),
        "spike": base.assign(**{"return": base["return"].mask(base.index == 890, 3.0)}),
        "one_move": base.assign(**dict.fromkeys(("return", "rv", "rv_negative"), 0.01 * (base.index == 400))),
        "short": base.tail(1),
    }
    series = [as_series(frame, id=name, units="decimal") for name, frame in {"good": MEASURES[0], **odd}.items()]
    request = {"series": series, "models": [spec], "horizons": [1, 22]}
    answer = forecasts(client, **request)
    TypeAdapter(ForecastAnswer).validate_python(answer)
    TypeAdapter(FitAnswer).validate_python(ok(client.post("/v1/fits", json=request)))
    assert all(0 < row["variance"] < np.inf for row in answer["forecasts"])
    answered, failed = (
        {row["id"] for row in answer["forecasts"]},
        {row["id"]: row["code"] for row in answer["failures"]},
    )
    assert answered | failed.keys() == {"good", *odd}
    assert {"good", "gaps", "zeros"} <= answered
    assert (failed["constant"], failed["empty"]) == ("constant_series", "no_data")
    assert spec["name"] == "no_change" or failed["short"] == "too_short"
