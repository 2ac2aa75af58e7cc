"""Feeds that once gave a wrong number with no warning, each kind in several shapes."""

import numpy as np
import pandas as pd
import pytest

from tests.support import faults
from tests.support.data import (
    as_series,
    backtest,
    codes,
    fake_vix,
    forecasts,
    ok,
    refused,
    simulate,
    upload,
    upload_indicator,
)
from tests.support.faults import in_form

CLEAN = simulate(700)
RETURNS = CLEAN["return"].to_numpy()


def rows_of(api, frame, models, **request):
    return forecasts(api, series=[as_series(frame, units="decimal")], models=models, **request)["forecasts"]


def volatilities(api, frame, models, **request):
    return np.array([row["volatility"] for row in rows_of(api, frame, models, **request)])


def dated(dates, returns, symbol="A"):
    return pd.DataFrame({"date": dates.strftime("%Y-%m-%d"), "symbol": symbol, "close": 50 * np.exp(returns.cumsum())})


def root_mean_square(returns, periods):
    return np.sqrt(periods * np.mean(returns**2))


# file, upload options, request, the right volatility of each row, a flag that each must carry
SAMPLES = [
    ("02_adjusted_close_raw_ohl", {}, {"models": ["auto", "har"]}, 0.21, "screened"),
    ("03_one_bad_low", {}, {"models": ["log_har"]}, 0.35, "screened"),
    ("06_thin_trading", {}, {"models": ["hist_12m"]}, 0.24, "gaps"),
    ("07_crypto_one_day_missing", {}, {"models": ["hist_12m"]}, 0.605, None),
    ("08_six_day_week", {}, {"models": ["hist_12m"]}, 0.093, None),
    ("10_monthly", {}, {"models": ["hist_12m"]}, 0.252, None),
    ("13_pence_to_pounds", {}, {"models": ["hist_12m", "gjr_garch"]}, 0.248, "screened"),
]


@pytest.fixture
def sample(api, real_data):
    def send(name, **params):
        content = (real_data.parent / "cases" / f"{name}.csv").read_bytes()
        return ok(api.post("/v1/market-data", content=content, params=params or {"symbol": "X"}))

    return send


@pytest.mark.parametrize(("name", "params", "asked", "right", "flag"), SAMPLES, ids=[each[0] for each in SAMPLES])
def test_a_sample_file_gives_the_right_volatility(api, sample, name, params, asked, right, flag):
    sample(name, **params)
    rows = forecasts(api, tickers=["X"], **asked)["forecasts"]
    assert [row["volatility"] for row in rows] == pytest.approx([right] * len(asked["models"]), rel=0.06)
    assert flag is None or all(flag in row["flags"] for row in rows)


def test_the_sample_files_of_a_lock_a_bad_low_and_a_volatility_for_rv(api, sample):
    sample("01_limit_lock")
    request = {"tickers": ["X"], "models": [{"name": "auto", "version": 2, "alias": "old"}, "auto"], "horizons": [1]}
    before, after = (
        forecasts(api, **request, risk_levels=[0.99], as_of=day)["forecasts"] for day in ("2024-06-20", "2024-06-28")
    )
    assert before[0]["volatility"] == pytest.approx(0.359, abs=0.002)  # As released.
    assert before[1]["volatility"] == pytest.approx(0.359, rel=0.05)
    assert all(row["volatility"] > 0.8 and row["value_at_risk"][0] > 0.1 for row in after)
    sample("03_one_bad_low", symbol="LOW")
    findings = ok(api.get("/v1/assets/LOW"))["findings"]
    assert [(finding["code"], finding["dates"]) for finding in findings] == [("bad_range", ["2023-09-13"])]
    sample("15_volatility_as_rv", symbol="RV", units="percent")
    answer = forecasts(api, tickers=["RV"], models=["har"])
    assert "rv_mismatch" in codes(answer["warnings"])
    assert "suspect_data" in answer["forecasts"][0]["flags"]


def test_the_sample_portfolios(api, sample):
    tickers = sample("04_padded_halt", field="close")["symbols"]
    for model in ("gjr_garch", "auto"):
        answer = ok(api.post("/v1/portfolios", json={"tickers": tickers, "models": [model], "rule": {"keep": 1}}))
        assert [(row["id"], row["reason"]) for row in answer["excluded"]] == [("HALTED", "stale")]
    tickers = sample("09_coin_and_stock", field="close")["symbols"]
    answer = ok(api.post("/v1/portfolios", json={"tickers": tickers, "models": ["hist_12m"], "rule": {"keep": 1}}))
    assert [(row["id"], row["volatility"], row["periods_per_year"]) for row in answer["weights"]] == [
        ("STOCKX", pytest.approx(0.288, rel=0.01), 252),
        ("COINX", pytest.approx(0.323, rel=0.05), 365),
    ]


@pytest.mark.parametrize(
    ("limit", "days", "span"), [(-0.05, 13, 0), (0.1, 4, 0), (-0.1, 6, 0.002), (-0.05, 8, 0.004), (-0.05, 13, 0.015)]
)
def test_risk_rises_while_a_stock_is_locked_at_its_limit(api, limit, days, span):
    frame = in_form(CLEAN, "bars").copy()
    locked = frame.close.iloc[-days - 1] * (1 + limit) ** np.arange(1, days + 1)
    frame.loc[frame.index[-days:], faults.BARS] = locked[:, None] * [1, 1 + span, 1, 1]
    request = {"models": ["auto", "har", "log_har"], "horizons": [1]}
    assert (volatilities(api, frame, **request) > 1.5 * volatilities(api, frame.head(-days), **request)).all()
    (row,) = rows_of(api, frame, ["auto"], horizons=[1], risk_levels=[0.99])
    assert row["value_at_risk"][0] > abs(limit)


@pytest.mark.parametrize("form", ["returns", "rv"])
def test_a_lock_given_as_equal_returns_is_no_padding(api, form):
    frame = in_form(CLEAN, form).copy()
    frame.loc[692:, faults.FORMS[form]] = [-0.05, 0.0, 0.0][: len(faults.FORMS[form])]
    trailing, auto = rows_of(api, frame, ["hist_1m", "auto"])
    assert trailing["volatility"] == pytest.approx(root_mean_square(frame["return"].tail(22), 252))
    assert auto["volatility"] > 1.5 * root_mean_square(RETURNS, 252)
    assert "stale" not in auto["flags"]


def test_a_calm_funds_crash_and_the_end_of_a_peg_are_no_change_of_unit(api):
    calm = RETURNS / 70
    for later in ([-0.005, -0.002, -0.009, -0.006, -0.012, 0.006, 0.002, *calm[:30]], 20 * calm[:40]):
        returns = np.append(calm[: -len(later)], later)
        (row,) = rows_of(api, in_form(CLEAN, "returns").assign(**{"return": returns}), ["hist_12m"])
        assert row["volatility"] == pytest.approx(root_mean_square(returns[-252:], 252))
        assert "screened" not in row["flags"]


@pytest.mark.parametrize("lacking", [faults.BARS[:3], ["rv", "rv_negative"]], ids=["bars", "rv"])
def test_a_crash_counts_though_its_day_has_no_range_or_rv(api, lacking):
    frame = faults.new_base(in_form(CLEAN, "rv" if "rv" in lacking else "bars"), 699, 0.88)
    frame.loc[699, lacking] = np.nan
    assert volatilities(api, frame, ["auto"], horizons=[1]) > 1.5 * volatilities(
        api, frame[:-1], ["auto"], horizons=[1]
    )


@pytest.mark.parametrize(
    ("form", "put", "row", "size"),
    [
        ("bars", faults.adjusted_close_only, 650, 0.8),
        ("bars", faults.adjusted_close_only, 699, 0.5),
        ("bars", faults.bad_extreme, 200, 0.01),
        ("adjusted", faults.bad_extreme, 690, 3),
        ("bars", faults.bad_open, 3, 0.1),
        ("closes", faults.spike, 200, 10),
        ("returns", faults.spike, 5, 0.1),
        ("adjusted", faults.bad_close_in_range, 640, 2),
        ("adjusted", faults.bad_adjustment, 500, 1.4),
        ("closes", faults.new_base, 699, 100),
        ("bars_and_volume", faults.new_base, 400, 0.001),
        ("returns", faults.new_unit, 600, 0.01),
        ("rv", faults.old_unit, 300, 100),
        ("rv", faults.bad_rv, 660, 1e4),
        ("closes", faults.two_bad_prices, 600, 10),
    ],
    ids=lambda value: getattr(value, "__name__", value),
)
def test_what_cannot_be_true_changes_next_to_nothing_and_is_named(api, form, put, row, size):
    clean = in_form(CLEAN, form)
    request = {"models": ["auto", "har", "log_har", "gjr_garch"], "risk_levels": [0.99]}
    answer = forecasts(api, series=[as_series(put(clean, row, size), units="decimal")], **request)
    for given, right in zip(answer["forecasts"], rows_of(api, clean, **request), strict=True):
        for name in ("volatility", "value_at_risk", "expected_shortfall"):
            assert given[name] == pytest.approx(right[name], rel=0.08)
        assert "screened" in given["flags"] or given["model"] == "gjr_garch"
        assert not {"screened", "suspect_data"} & set(right["flags"])
    (warning,) = (warning["detail"] for warning in answer["warnings"] if warning["code"] == "screened")
    assert warning.startswith("A: On 201")
    assert put not in (faults.spike, faults.bad_extreme, faults.new_base) or clean.date[row] in warning


def test_the_store_is_not_altered_and_screen_false_takes_the_data_as_it_is(api):
    frame = faults.spike(in_form(CLEAN, "closes"), 600, 10)
    upload(api, frame)
    screened, raw = (forecasts(api, tickers=["A"], models=["hist_12m"], screen=on) for on in (True, False))
    as_it_is = root_mean_square(np.diff(np.log(frame.close))[-252:], 252)
    assert (raw["forecasts"][0]["volatility"], raw["forecasts"][0]["flags"]) == (pytest.approx(as_it_is), [])
    assert screened["forecasts"][0]["volatility"] == pytest.approx(root_mean_square(RETURNS[-252:], 252), rel=0.02)
    assert [row["close"] for row in ok(api.get("/v1/assets/A/data"))["rows"]] == pytest.approx(frame.close.tolist())


def test_an_unexplained_split_stays_in_and_is_suspect_where_it_moves_the_number(api):
    frame = faults.new_base(in_form(CLEAN, "closes"), 500, 0.5)
    upload(api, frame)
    request = {"tickers": ["A"], "models": ["hist_12m", "hist_6m", {"name": "riskmetrics_daily_12m", "decay": 0.94}]}
    answer = forecasts(api, **request)
    assert [row["flags"] for row in answer["forecasts"]] == [["suspect_data"], [], []]
    as_it_is = root_mean_square(np.diff(np.log(frame.close))[-252:], 252)
    assert answer["forecasts"][0]["volatility"] == pytest.approx(as_it_is)
    assert [(w["code"], frame.date[500] in w["detail"]) for w in answer["warnings"]] == [("suspect_data", True)]

    ok(api.post("/v1/assets/A/actions", json={"kind": "accept", "date": frame.date[500]}))
    (row, *_) = forecasts(api, **request)["forecasts"]
    assert (row["volatility"], row["flags"]) == (pytest.approx(as_it_is), [])


@pytest.mark.parametrize("model", ["auto", "panel_har", "panel_gjr_garch", "har_market", "factor_garch"])
def test_one_assets_split_moves_no_others_number(api, model):
    frames = [in_form(simulate(700, seed, symbol=symbol), "closes") for seed, symbol in enumerate("ABC")]
    clean, split = (
        forecasts(api, series=[as_series(frame) for frame in (first, *frames[1:])], models=[model])["forecasts"][1:]
        for first in (frames[0], faults.new_base(frames[0], 650, 0.1))
    )
    assert [row["volatility"] for row in split] == pytest.approx([row["volatility"] for row in clean], rel=0.01)
    assert not any("suspect_data" in row["flags"] for row in split)


def test_a_fault_in_the_market_reaches_the_rows_that_use_it(api):
    upload(api, in_form(CLEAN, "closes"), faults.new_base(in_form(simulate(700, 1, symbol="M"), "closes"), 600, 0.5))
    answer = forecasts(api, tickers=["A"], market="M", models=["factor_garch", "gjr_garch"])
    assert ["suspect_data" in row["flags"] for row in answer["forecasts"]] == [True, False]
    assert any(warning["detail"].startswith("The market: On") for warning in answer["warnings"])


@pytest.mark.parametrize("screen", [True, False])
def test_one_wild_day_does_not_shrink_the_other_shocks(api, screen):
    """A takeover bid, which is real, leaves the losses of later months as they would have been."""
    clean = in_form(CLEAN, "returns")
    bid = faults.new_base(clean, 200, 1.9)
    request = {"horizons": [1], "risk_levels": [0.99], "quantiles": [0.95], "screen": screen}
    (given,), (right,) = (rows_of(api, frame, ["hist_6m"], **request) for frame in (bid, clean))
    assert given["value_at_risk"][0] > 0.85 * right["value_at_risk"][0]
    assert given["volatility_quantiles"][0] > 0.85 * right["volatility_quantiles"][0]


@pytest.mark.parametrize(
    ("form", "put"), [*((form, faults.padded) for form in faults.FORMS), ("bars", faults.repeated)]
)
@pytest.mark.parametrize("days", [6, 190])
def test_a_padded_asset_is_stale_and_keeps_its_last_real_forecast(api, form, put, days):
    clean, models = in_form(CLEAN, form), ["auto", "hist_1m", "gjr_garch", "har"]
    halted = put(clean, 700 - days, days)
    rows = rows_of(api, halted, models)
    assert [row["volatility"] for row in rows] == pytest.approx(volatilities(api, clean.head(-days), models))
    assert all({"stale", "screened"} <= set(row["flags"]) and row["origin"] == clean.date[699 - days] for row in rows)
    series = [as_series(halted), as_series(in_form(simulate(700, 4, symbol="B"), form))]
    answer = ok(api.post("/v1/portfolios", json={"series": series, "rule": {"keep": 1}}))
    assert [(row["id"], row["reason"]) for row in answer["excluded"]] == [("A", "stale")]


@pytest.mark.parametrize(
    ("form", "put"),
    [
        ("adjusted", faults.frozen_price),
        ("rv", faults.frozen_price),
        ("closes", faults.drifting_halt),
        ("bars_and_volume", faults.drifting_halt),
    ],
)
def test_a_halt_is_found_though_something_still_moves(api, form, put):
    clean, models = in_form(CLEAN, form), ["auto", "gjr_garch"]
    rows = rows_of(api, put(clean, 520, 180), models)
    assert [row["volatility"] for row in rows] == pytest.approx(volatilities(api, clean.head(520), models), rel=0.08)
    assert all("stale" in row["flags"] for row in rows)


@pytest.mark.parametrize(
    ("form", "put", "row", "size"),
    [
        ("rv", faults.bad_stretch, 300, 252),
        ("rv", faults.bad_stretch, 640, 0.01),
        ("rv", faults.bad_stretch, 660, 0.1),
        ("bars", faults.bad_stretch, 0, 0.5),
        ("bars", faults.bad_stretch, 400, 0.95),
        ("bars", faults.no_wicks, 678, 22),
        ("closes", faults.interpolated, 500, 180),
    ],
    ids=lambda value: getattr(value, "__name__", value),
)
def test_a_bad_stretch_sets_neither_the_scale_nor_the_forecast(api, form, put, row, size):
    clean, models = in_form(CLEAN, form), ["auto", "har", "log_har"]
    rows = rows_of(api, put(clean, row, size), models)
    assert [row["volatility"] for row in rows] == pytest.approx(volatilities(api, clean, models).tolist(), rel=0.2)
    assert all("screened" in row["flags"] for row in rows)


@pytest.mark.parametrize(("days", "factor"), [(1, 0.01), (1, 0.1), (1, 0.0), (1, 10), (20, 0.01), (6, None)])
def test_a_bad_vix_moves_no_forecast_unflagged(api, days, factor):
    vix, series = fake_vix(CLEAN), [as_series(in_form(CLEAN, "rv"))]
    bad = vix.value.mask(vix.index >= 700 - days, vix.value[699 - days] if factor is None else vix.value * factor)
    upload_indicator(api, "GOOD", vix)
    upload_indicator(api, "BAD", vix.assign(value=bad))

    def answer(name):
        midas = {"name": "garch_midas", "covariates": [{"indicator": name, "transform": "daily_vol", "lags": 3}]}
        return forecasts(api, series=series, vix=name, models=["auto", "har_vix", midas, "har"])

    given, right = answer("BAD"), answer("GOOD")
    for row, same in zip(given["forecasts"], right["forecasts"], strict=True):
        assert row["volatility"] == pytest.approx(same["volatility"], rel=1e-6 if factor == 0.01 else 0.15)
        assert ("screened" in row["flags"], "screened" in same["flags"]) == (row["model"] != "har", False)
    assert any(one["detail"].startswith("BAD: On") and vix.date[699] in one["detail"] for one in given["warnings"])
    assert factor == 0.01 or "late_covariate" in codes(given["warnings"])


def unfinished(frame):
    """As pulled a quarter of an hour into the last day."""
    frame = faults.scaled(frame, ["volume"], [-1], 0.08)
    frame.loc[699, ["high", "low", "close"]] = frame.open[699] * np.array([1.002, 0.998, 1.001])
    return frame


def busy(frame, rows):
    """With fifty times the volume and a wide range."""
    return faults.scaled(faults.scaled(frame, ["volume"], rows, 50), ["high"], rows, 1.3)


@pytest.mark.parametrize(
    "frame",
    [
        busy(faults.new_base(in_form(CLEAN, "bars_and_volume"), 690, 0.011), [690]),
        busy(faults.spike(in_form(CLEAN, "bars_and_volume"), 690, 0.3), [690, 691]),
        busy(faults.spike(in_form(CLEAN, "bars_and_volume"), 560, 4, days=100), [560, 660]),
        faults.spike(in_form(CLEAN, "closes"), 560, 4, days=100),
        faults.scaled(faults.new_base(in_form(CLEAN, "returns"), 690, 0.01), ["return"], slice(691, None), 15),
        faults.spike(faults.scaled(in_form(CLEAN, "returns"), ["return"], slice(None), 0.1), 600, 0.96),
    ],
    ids=["collapse", "fall and rebound", "two verdicts", "the same in closes", "collapse in returns", "slip of a peg"],
)
def test_an_extreme_event_that_may_be_real_stays_in(api, frame):
    (row,), (raw,) = (rows_of(api, frame, ["hist_12m"], screen=screen) for screen in (True, False))
    assert row["volatility"] == raw["volatility"]


@pytest.mark.parametrize(
    "frame",
    [
        faults.bad_stretch(in_form(CLEAN, "rv"), 630, 1 / 3, days=70),
        faults.bad_stretch(in_form(CLEAN, "rv"), 0, 4, days=630),
        faults.scaled(in_form(CLEAN, "rv"), ["return"], slice(600, None), 0.1),
        unfinished(in_form(CLEAN, "bars_and_volume")),
        in_form(CLEAN, "closes").assign(close=CLEAN.close.mask(CLEAN.index > 450, CLEAN.close.rolling(5).mean())),
        faults.new_base(in_form(CLEAN, "returns"), 699, 0.01),
    ],
    ids=["rv falls", "rv was high", "returns shrink", "unfinished day", "averaged prices", "a fall of 99% today"],
)
def test_what_cannot_be_mended_is_suspect(api, frame):
    assert "suspect_data" in rows_of(api, frame, ["auto"])[0]["flags"]


def test_zeros_filled_in_for_missing_returns_are_no_calm(api):
    clean, models = in_form(CLEAN, "rv"), ["auto", "hist_4y"]
    frame = clean.assign(**{"return": clean["return"].mask((clean.index > 300) & (clean.index % 4 < 3), 0.0)})
    rows = rows_of(api, frame, models)
    assert [row["volatility"] for row in rows] == pytest.approx(volatilities(api, clean, models).tolist(), rel=0.1)
    assert all("screened" in row["flags"] for row in rows)


def test_a_halt_in_another_currency_is_found_from_closes_and_volume(api):
    frame = faults.drifting_halt(in_form(CLEAN, "bars_and_volume"), 520, 180).drop(columns=faults.BARS[:3])
    assert "stale" in rows_of(api, frame, ["auto"])[0]["flags"]


STORM = faults.scaled(in_form(CLEAN, "returns"), ["return"], slice(690, None), 6)
STORMY_CLOSES = in_form(CLEAN, "closes").assign(close=50 * np.exp(STORM["return"].cumsum()))


@pytest.mark.parametrize("days", [1, 2])
def test_a_late_price_that_was_filled_forward_in_a_storm_is_suspect(api, days):
    assert rows_of(api, STORMY_CLOSES, ["auto"])[0]["flags"] == []
    assert "suspect_data" in rows_of(api, faults.padded(STORMY_CLOSES, 700 - days, days), ["auto"])[0]["flags"]


@pytest.mark.parametrize(
    ("form", "names"),
    [("adjusted", ["adj_close"]), ("adjusted", ["close", "adj_close"]), ("rv", ["rv"]), ("returns", ["return"])],
)
def test_a_last_value_that_is_yesterdays_is_suspect(api, form, names):
    frame = faults.new_base(in_form(CLEAN, form), 699, 0.96).copy()
    assert "suspect_data" not in rows_of(api, frame, ["gjr_garch"])[0]["flags"]
    frame.loc[699, names] = frame.loc[698, names]
    assert "suspect_data" in rows_of(api, frame, ["gjr_garch"])[0]["flags"]


def test_a_last_bar_without_its_close_is_a_gap(api):
    frame = in_form(CLEAN, "bars").assign(close=CLEAN.close.mask(CLEAN.index == 699))
    assert [rows_of(api, frame, ["hist_6m"], as_of=CLEAN.date[row])[0]["flags"] for row in (698, 699)] == [[], ["gaps"]]


def test_an_asset_that_has_missed_a_storm_is_suspect(api):
    late = as_series(in_form(simulate(692, 1, symbol="LATE"), "closes"))
    for peer, flags in ((STORMY_CLOSES, ["suspect_data"]), (in_form(CLEAN, "closes"), [])):
        answer = forecasts(api, series=[as_series(peer.head(696)), late], models=["hist_1m"])
        assert answer["forecasts"][1]["flags"] == flags
        assert any("LATE ends before" in one["detail"] for one in answer["warnings"]) == bool(flags)


def test_a_missing_open_costs_no_range_and_a_lapsed_range_is_flagged(api):
    frame = in_form(CLEAN, "bars").copy()
    for name, proxy in (("open", "range"), ("high", "squared_returns")):
        frame.loc[690:, name] = np.nan
        (row,) = rows_of(api, frame, ["auto"])
        assert (row["proxy"], "gaps" in row["flags"]) == (proxy, proxy != "range")


def test_a_tenfold_price_on_a_busy_day_is_still_a_spike(api):
    clean = faults.scaled(in_form(CLEAN, "bars_and_volume"), ["volume"], [600], 12)
    assert volatilities(api, faults.spike(clean, 600, 10), ["hist_12m"]) == pytest.approx(
        volatilities(api, clean, ["hist_12m"]), rel=0.02
    )


def test_a_flash_crash_stays_in_until_a_calm_week_has_followed(api):
    frame = faults.bad_extreme(in_form(CLEAN, "bars"), 690, 0.87)
    for days, flag in ((691, "suspect_data"), (700, "screened")):
        (row,), (raw,) = (rows_of(api, frame.head(days), ["no_change"], screen=screen) for screen in (True, False))
        assert flag in row["flags"]
        assert flag == "screened" or row["variance"] >= raw["variance"]


def test_a_busy_day_does_not_clear_a_spike_or_a_split(api):
    clean = faults.scaled(in_form(CLEAN, "bars_and_volume"), ["volume"], [600], 6)
    for frame in (faults.spike(clean, 600, 0.7), faults.new_base(clean, 600, 0.6)):
        assert {"screened", "suspect_data"} & set(rows_of(api, frame, ["hist_12m"])[0]["flags"])


def test_weekly_series_on_different_dates_are_no_hedge(api):
    fridays = pd.date_range("2010-01-01", periods=300, freq="W-FRI")
    for shift in (0, 2):
        frames = [dated(fridays, RETURNS[:300]), dated(fridays + pd.Timedelta(days=shift), RETURNS[:300], "B")]
        request = {"series": list(map(as_series, frames)), "models": ["hist_12m"], "rule": {"keep": 1}}
        answer = ok(api.post("/v1/portfolios", json={**request, "risk_levels": [0.95]}))
        assert answer["volatility"] == (None if shift else pytest.approx(answer["weights"][0]["volatility"]))
        assert ("risk_unavailable" in codes(answer["warnings"])) == bool(shift)


def test_filling_before_a_listing_and_over_weekends_is_no_calm(api):
    closes = in_form(CLEAN, "closes")
    backfilled = closes.assign(close=closes.close.mask(closes.index < 560).bfill())
    assert volatilities(api, backfilled, ["hist_12m"]) == pytest.approx(root_mean_square(RETURNS[561:], 252), rel=0.01)
    every_day = pd.date_range(closes.date[0], closes.date[699]).strftime("%Y-%m-%d")
    filled = closes.set_index("date").reindex(every_day).ffill().rename_axis("date").reset_index()
    (row,) = rows_of(api, filled, ["hist_12m"])
    assert (row["volatility"], row["periods_per_year"]) == (pytest.approx(root_mean_square(RETURNS[-252:], 252)), 252)
    assert volatilities(api, filled.drop(columns="date"), ["hist_12m"]) == pytest.approx(row["volatility"])


def test_staleness_goes_by_the_calendar(api):
    frames = [in_form(simulate(300, seed, symbol=symbol), "closes") for seed, symbol in enumerate("AB")]
    frames[0].loc[299, "date"] = "2017-01-23"
    rows = forecasts(api, series=list(map(as_series, frames)), models=["hist_6m"])["forecasts"]
    assert ["stale" in row["flags"] for row in rows] == [False, True]
    assert rows_of(api, frames[1], ["hist_6m"], as_of="2016-06-30")[0]["flags"] == ["stale"]


@pytest.mark.parametrize("share", [0.2, 0.5, 0.8])
def test_a_move_over_several_sessions_is_not_one_days(api, share):
    random = np.random.default_rng(5)
    frame = dated(pd.bdate_range("2010-01-01", periods=2500), random.normal(0, 0.015, 2500))
    (row,) = rows_of(api, frame[random.random(2500) > share], ["hist_4y"])
    assert row["volatility"] == pytest.approx(0.015 * np.sqrt(261), rel=0.1)
    assert {"gaps", "screened"} <= set(row["flags"])


def test_a_week_of_holidays_is_no_gap_in_trading(api):
    days = pd.bdate_range("2019-01-01", "2022-10-31")
    days = days[~(((days.month == 10) | (days.month == 2)) & (days.day <= 7))]
    returns = np.random.default_rng(1).normal(0, 0.015, len(days))
    (row,) = rows_of(api, dated(days, returns), ["hist_12m"])
    assert row["volatility"] == pytest.approx(root_mean_square(returns[-252:], 252))
    assert "screened" not in row["flags"]


@pytest.mark.parametrize(
    ("dates", "periods"),
    [
        (pd.date_range("2020-01-01", periods=800), 365),
        (pd.bdate_range("2020-01-01", periods=800, freq="C", weekmask="Sun Mon Tue Wed Thu Fri"), 313),
        (pd.bdate_range("2020-01-01", periods=800, freq="C", weekmask="Mon Tue Wed Thu Fri Sat"), 313),
        (pd.bdate_range("2020-01-01", periods=800, freq="C", weekmask="Sun Mon Tue Wed Thu"), 252),
        (pd.date_range("2010-01-01", periods=300, freq="W-FRI"), 52),
        (pd.date_range("2000-01-01", periods=140, freq="BME"), 12),
        (pd.date_range("2000-01-01", periods=140, freq="MS"), 12),
    ],
    ids=lambda value: getattr(value, "freqstr", value),
)
@pytest.mark.parametrize("screen", [True, False])
def test_each_asset_has_its_own_year_and_months_are_months(api, dates, periods, screen):
    returns = np.random.default_rng(2).normal(0, 0.3 / np.sqrt(periods), len(dates))
    rows = rows_of(api, dated(dates, returns), ["hist_12m", "hist_6m"], screen=screen)
    right = [root_mean_square(returns[-count:], periods) for count in (periods, round(periods / 2))]
    assert [row["volatility"] for row in rows] == pytest.approx(right)
    assert [(row["periods_per_year"], row["flags"]) for row in rows] == [(periods, [])] * 2


def test_one_month_of_a_monthly_series_is_refused(api):
    frame = dated(pd.date_range("2000-01-01", periods=140, freq="ME"), RETURNS[:140])
    refused(api.post("/v1/forecasts", json={"series": [as_series(frame)], "models": ["hist_1m"]}), "window_too_short")


@pytest.mark.parametrize("weekly_first", [True, False])
def test_a_series_that_changes_its_frequency_keeps_its_volatility(api, weekly_first):
    frame = dated(pd.bdate_range("2015-01-01", periods=1000), np.random.default_rng(3).normal(0, 0.015, 1000))
    sparse = (frame.index < 900) if weekly_first else (frame.index > 600)
    (row,) = rows_of(api, frame[~sparse | (frame.index % 5 == 0)], ["hist_4y"])
    assert (row["volatility"], row["periods_per_year"]) == (pytest.approx(0.015 * np.sqrt(252), rel=0.1), 252)


def test_a_book_of_a_coin_and_a_stock_is_annualised_asset_by_asset(api):
    random = np.random.default_rng(6)
    coin = dated(pd.date_range(end="2024-06-28", periods=900), random.normal(0, 0.02, 900), "COIN")
    stock = dated(pd.bdate_range(end="2024-06-28", periods=600), random.normal(0, 0.022, 600), "STOCK")
    request = {"series": [as_series(coin), as_series(stock)], "models": ["hist_12m"], "risk_levels": [0.95]}
    answer = ok(api.post("/v1/portfolios", json={**request, "rule": {"keep": 1}}))
    parts = [row["weight"] * row["volatility"] for row in answer["weights"]]
    assert parts[0] == pytest.approx(parts[1])
    assert answer["volatility"] == pytest.approx(np.hypot(*parts), rel=0.1)


def test_a_portfolio_says_how_much_of_its_weight_is_flagged(api):
    frames = [in_form(simulate(700, seed, symbol=symbol), "closes") for seed, symbol in enumerate("ABC")]
    request = {"models": ["hist_12m"], "rule": {"keep": 1, "weighting": "equal"}}
    clean = ok(api.post("/v1/portfolios", json={"series": list(map(as_series, frames)), **request}))
    assert (clean["flagged_weight"], clean["warnings"]) == (0, [])
    frames[1] = faults.spike(frames[1], 600, 10)
    answer = ok(api.post("/v1/portfolios", json={"series": list(map(as_series, frames)), **request}))
    assert answer["flagged_weight"] == pytest.approx(1 / 3)
    (detail,) = (warning["detail"] for warning in answer["warnings"] if warning["code"] == "flagged_weight")
    assert detail == "33.3% of the weight rests on flagged rows (`screened` 33.3%): B."


def test_a_delisted_asset_is_stale_at_once_and_its_last_loss_is_realized(api):
    frames = [in_form(simulate(700, seed, symbol=symbol), "closes") for seed, symbol in enumerate("AB")]
    upload(api, frames[0].head(660), frames[1])
    ok(api.post("/v1/assets/A/actions", json={"kind": "delisting", "date": CLEAN.date[660], "return": -0.6}))
    request = {"tickers": ["A", "B"], "models": ["hist_6m"]}
    stale = [forecasts(api, **request, as_of=CLEAN.date[row])["forecasts"][0]["flags"] for row in (659, 660)]
    assert stale == [[], ["stale"]]
    day = CLEAN.date[655]
    path = backtest(api, **request, origins="daily", start=day, end=day, risk_levels=[0.95])
    row = ok(api.get(f"{path}/forecasts"))["forecasts"][0]
    assert row["realized_return"] == pytest.approx(0.4 * CLEAN.close[659] / CLEAN.close[655] - 1)
