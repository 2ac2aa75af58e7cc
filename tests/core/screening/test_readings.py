"""The latest days of real crises with a feed's faults put in, each held against the same days without the fault."""

import numpy as np
import pandas as pd
import pytest

from tests.support import faults
from tests.support.data import as_series, forecasts, ok, simulate, upload
from tests.support.faults import BARS, in_form, table_of
from volcast.core.data import marks
from volcast.core.screening.assets import asset_of
from volcast.core.screening.screen import screen_table

CLEAN = simulate(700)
MODELS = ["auto", "har", "log_har", "gjr_garch"]


@pytest.fixture(scope="module")
def history(real_data):
    files = {}

    def up_to(name, symbol, day):
        if name not in files:
            files[name] = pd.read_csv(real_data / f"{name}.csv.gz").drop(columns="bpv", errors="ignore")
        frame = files[name][(files[name].symbol == symbol) & (files[name].date <= day)].tail(1100)
        return faults.new_unit(frame, 0, 0.01 if name == "dow30" else 1).reset_index(drop=True)

    return up_to


def rows_of(api, frame, models=MODELS, **request):
    series = [as_series(frame, units="decimal")]
    return forecasts(api, series=series, models=models, **{"horizons": [1], **request})["forecasts"]


def volatilities(rows):
    return np.array([row["volatility"] for row in rows])


def suspect(rows):
    return ["suspect_data" in row["flags"] for row in rows]


def marks_of(frame):
    return screen_table(table_of(frame)).sheet.marks


def last(frame, names, days, factor, ago=0):
    return faults.scaled(frame, names, slice(len(frame) - days - ago, len(frame) - ago), factor)


@pytest.mark.parametrize(("days", "ago"), [(3, 0), (4, 0), (5, 0), (30, 0), (4, 2)])
def test_last_returns_in_the_wrong_unit_are_converted_by_the_rv_beside_them(api, history, days, ago):
    clean = history("dow30", "KO", "2020-02-28")
    given, right = rows_of(api, last(clean, ["return"], days, 0.01, ago)), rows_of(api, clean)
    assert volatilities(given) == pytest.approx(volatilities(right), rel=1e-6)
    assert [row["flags"] for row in given] == [[*row["flags"], "screened"] for row in right]


@pytest.mark.parametrize(
    ("symbol", "day", "days", "factor"),
    [
        ("KO", "2020-02-28", 2, 0.01),
        ("KO", "2020-02-28", 1, 0.0),
        ("MCD", "2018-02-08", 1, 0.0),
        ("MCD", "2018-02-08", 1, np.nan),
        ("KO", "2020-03-13", 9, 0.1),
    ],
)
def test_returns_that_are_calmer_than_the_rv_are_suspect(api, history, symbol, day, days, factor):
    clean = history("dow30", symbol, day)
    given, right = (rows_of(api, frame, ["gjr_garch"]) for frame in (last(clean, ["return"], days, factor), clean))
    assert volatilities(given) < 0.8 * volatilities(right)
    assert suspect(given + right) == [True, False]


@pytest.mark.parametrize(("days", "factor"), [(1, 0.01), (3, 0.01), (3, 0.1)])
def test_an_rv_that_is_calmer_than_the_rest_concerns_the_models_that_read_it(api, history, days, factor):
    clean = history("dow30", "KO", "2020-03-13")
    given, right = rows_of(api, last(clean, ["rv"], days, factor)), rows_of(api, clean)
    assert all(np.array(suspect(given)) | (volatilities(given) > 0.8 * volatilities(right)))
    assert (suspect(given)[-1], any(suspect(right))) == (False, False)


@pytest.mark.parametrize(("days", "share"), [(1, 0.5), (2, 0.7), (3, 0.8), (8, 0.9)])
def test_an_rv_that_has_just_fallen_to_a_quarter_is_marked(days, share):
    """The shares are about what a regression finds in the Dow's stocks, at one false alarm in 1,000 days."""
    clean = in_form(CLEAN, "rv")
    ends = range(400, 700, 15)
    found = [marks_of(last(clean[:end], ["rv", "rv_negative"], days, 0.25))[-1] & marks.LOW_RV > 0 for end in ends]
    assert np.mean(found) >= share
    assert not (marks_of(clean)[ends] & marks.LOW_RV).any()


@pytest.mark.parametrize("form", ["returns", "closes"])
@pytest.mark.parametrize("days", [5, 7, 10])
def test_a_week_of_returns_at_a_tenth_is_marked_with_nothing_beside_them(form, days):
    def marked(frame):
        frame = frame.assign(close=50 * np.exp(frame["return"].cumsum()))
        return marks_of(in_form(frame, form))[-1] & (marks.SUDDEN_CALM | marks.SHRUNKEN) > 0

    ends = range(400, 700, 15)
    assert np.mean([marked(last(CLEAN[:end], ["return"], days, 0.1)) for end in ends]) >= 0.85
    assert not any(marked(CLEAN[:end]) for end in ends)


def test_a_bad_close_that_cancels_a_crash_is_doubted_and_then_mended(api, history):
    clean = history("index_ohlcv", "SPY", "2020-03-17")[["date", "symbol", *BARS]]
    frame = faults.bad_close(clean, 1098, 1.15)
    assert suspect(rows_of(api, frame[:-1], ["gjr_garch"]) + rows_of(api, clean[:-1], ["gjr_garch"])) == [True, False]
    assert rows_of(api, frame, ["gjr_garch"])[0]["flags"] == ["screened"]
    net = 100 * np.log(clean.close[1099] / clean.close[1097])
    assert asset_of(table_of(frame)).columns["returns"][-2:] == pytest.approx([net / np.sqrt(2)] * 2)


def test_a_crash_beside_a_bar_that_came_late_stays_in():
    frame = faults.new_base(in_form(CLEAN, "bars"), 690, 0.94)
    frame = faults.scaled(frame, BARS[:3], [690], 1 / 0.94)
    assert asset_of(table_of(frame)).columns["returns"][690] == pytest.approx(100 * np.log(frame.close).diff()[690])


@pytest.mark.parametrize("factor", [2 / 3, 2])
def test_a_split_on_the_day_of_a_crash_is_suspect(api, history, factor):
    frame = faults.new_base(history("index_ohlcv", "XLF", "2020-03-16")[["date", "symbol", "close"]], 1099, factor)
    assert suspect(rows_of(api, frame, ["hist_1m"])) == [True]


@pytest.mark.parametrize(("dwindled", "end", "mark"), [(0.05, 700, "ROLL"), (0.05, 693, "JUMP"), (1, 700, "JUMP")])
def test_a_gap_is_a_futures_roll_if_trade_dwindled_before_it_and_calm_followed(dwindled, end, mark):
    frame = faults.new_base(in_form(CLEAN, "bars").assign(volume=1e5), 690, 0.78)
    frame = faults.scaled(frame, ["volume"], slice(682, 690), dwindled)[:end]
    assert marks_of(frame)[690] & (marks.ROLL | marks.JUMP) == getattr(marks, mark)
    start = frame.open[690] if mark == "ROLL" else frame.close[689]
    assert asset_of(table_of(frame)).columns["returns"][690] == pytest.approx(100 * np.log(frame.close[690] / start))


@pytest.mark.parametrize(("volume", "end", "mended"), [(3, 700, True), (3, 688, False), (12, 700, False)])
def test_a_freak_trade_far_out_is_mended_after_a_calm_week_but_a_panic_is_not(volume, end, mended):
    frame = faults.bad_extreme(in_form(CLEAN, "bars").assign(volume=1e5), 685, 0.6)
    found = marks_of(faults.scaled(frame, ["volume"], [685], volume)[:end])[685]
    assert found == (marks.BAD_RANGE if mended else marks.WIDE_RANGE)


@pytest.mark.parametrize(("form", "columns"), [("bars", ["close"]), ("rv", ["return"]), ("rv", ["rv"])])
def test_a_column_that_has_not_come_yet_flags_the_row_but_not_the_upload(api, form, columns):
    frame = in_form(CLEAN, form)
    upload(api, frame[:699], units="decimal", calendar="none")
    wild = {"close": 0.975 * CLEAN.close[698], "return": -0.025, "rv": 6e-4}
    row = frame[699:][["date", "symbol"]].assign(**{name: wild[name] for name in columns})
    assert upload(api, row, units="decimal", calendar="none")["warnings"] == []
    answer = forecasts(api, tickers=["A"], models=["har"])
    assert suspect(answer["forecasts"]) == [True]
    assert any("missing" in one["detail"] for one in answer["warnings"])


def test_an_accepted_day_clears_the_alarm(api):
    frame = last(in_form(CLEAN, "rv"), ["rv", "rv_negative"], 1, 0.03)
    upload(api, frame, units="decimal")
    answer = forecasts(api, tickers=["A"], models=["har"])
    assert suspect(answer["forecasts"]) == [True]
    assert any(f"{frame.date[699]}, the latest `rv` is far calmer" in one["detail"] for one in answer["warnings"])
    ok(api.post("/v1/assets/A/actions", json={"kind": "accept", "date": frame.date[699]}))
    assert forecasts(api, tickers=["A"], models=["har"], window=600)["forecasts"][0]["flags"] == []


@pytest.mark.parametrize(("columns", "share"), [([*BARS, "volume"], 0.15), (BARS, 0.02)], ids=["volume", "no volume"])
def test_an_unfinished_day_is_suspect(api, history, columns, share):
    clean = history("index_ohlcv", "SPY", "2020-03-03")[["date", "symbol", *columns]]
    frame = last(clean.astype(dict.fromkeys(columns, float)), ["volume"], 1, share)
    frame.loc[1099, BARS] = frame.open[1099] * (frame.loc[1099, BARS] / frame.open[1099]) ** np.sqrt(share)
    assert suspect(rows_of(api, frame, ["auto"]) + rows_of(api, clean, ["auto"])) == [True, False]


@pytest.mark.parametrize(
    ("symbol", "day", "days", "put"),
    [
        ("TLT", "2020-03-13", 10, lambda frame, row, days: last(frame, ["open"], days, np.nan)),
        *(("HYG", "2020-03-20", days, faults.flat_bars) for days in (18, 19, 20)),
    ],
)
def test_stand_ins_for_the_bars_of_a_crisis_do_not_halve_a_regression(api, history, symbol, day, days, put):
    clean = history("markets/bonds", symbol, day)
    given, right = (rows_of(api, frame, ["har"]) for frame in (put(clean, 1100 - days, days), clean))
    assert 0.8 < volatilities(given) / volatilities(right) < 1.5
    assert "screened" in given[0]["flags"]


@pytest.mark.parametrize("factor", [100, 0.01])
@pytest.mark.parametrize("day", ["2019-10-22", "2019-11-29"])
def test_a_change_of_unit_on_the_day_of_a_crash_leaves_the_crash(api, history, day, factor):
    clean = history("markets/india", "INFY", day)
    frame = faults.new_base(clean, int(np.flatnonzero(clean.date == "2019-10-22")[0]), factor)
    given, right = (rows_of(api, each, ["hist_12m", *MODELS]) for each in (frame, clean))
    assert volatilities(given) == pytest.approx(volatilities(right), rel=1e-3)


@pytest.mark.parametrize(("move", "volume"), [(0.96, 2), (1.0, 4)])
def test_a_flash_crash_that_was_traded_stays_in_after_a_calm_week(api, move, volume):
    frame = faults.new_base(in_form(CLEAN, "bars_and_volume"), 685, move)
    frame = faults.scaled(faults.bad_extreme(frame, 685, 0.75), ["volume"], [685], volume)
    (row,), (raw,) = (rows_of(api, frame, ["har"], screen=on) for on in (True, False))
    assert row["volatility"] > raw["volatility"]  # The wild day stays in, but does not lower the proxy's scale.
    assert np.array_equal(*(asset_of(table_of(frame), on).columns["range"] for on in (True, False)))
    assert {"screened", "suspect_data"} & set(row["flags"]) == {"suspect_data"}


@pytest.mark.parametrize(("name", "symbol"), [("markets/fx", "GBPUSD"), ("index_ohlcv", "XLK")])
def test_the_flash_crashes_of_2015_and_2016_stay_in(history, name, symbol):
    table = table_of(history(name, symbol, "2016-10-31"))
    assert np.array_equal(*(asset_of(table, on).columns["range"] for on in (True, False)))


@pytest.mark.parametrize(("factor", "flags"), [(1.0, ["gaps"]), (0.9, ["gaps", "suspect_data"])])
def test_a_last_bar_without_its_close_is_seen_with_no_as_of(api, factor, flags):
    frame = last(last(in_form(CLEAN, "bars"), ["low"], 1, factor), ["close"], 1, np.nan)
    answer = forecasts(api, series=[as_series(frame)], models=["gjr_garch"], window=600)
    assert [(row["origin"], row["flags"]) for row in answer["forecasts"]] == [(CLEAN.date[698], flags)]
    assert [one["code"] for one in answer["warnings"] if "has no close" in one["detail"]] == flags


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("row", [660, 685, 698])
def test_a_small_spike_that_is_not_quite_undone_is_suspect_while_it_weighs(api, row, sign):
    returns = np.random.default_rng(1).normal(0, 0.01, 700)
    returns[row : row + 2] = sign * np.array([0.055, -0.036])
    rows = rows_of(api, in_form(CLEAN, "closes").assign(close=50 * np.exp(returns.cumsum())), ["hist_6m", "hist_12m"])
    assert suspect(rows) == [True, row > 677]


def test_an_unproven_member_does_not_set_the_market_of_its_pool(api):
    frames = [in_form(simulate(700, seed, symbol=f"S{seed}"), "rv") for seed in range(10)]

    def others(*first):
        series = [as_series(frame, units="decimal") for frame in (*first, *frames[1:])]
        return volatilities(forecasts(api, series=series, models=["har_market"])["forecasts"][-9:])

    assert others(last(frames[0], ["rv", "rv_negative"], 9, 60)) == pytest.approx(others(frames[0]), rel=0.1)


@pytest.mark.parametrize("form", ["closes", "returns", "bars_and_volume"])
@pytest.mark.parametrize(("halt", "factor"), [(3, 0.4), (20, 0.4), (20, 2.5), (60, 0.2)])
def test_a_crash_on_reopening_is_not_spread_over_the_halt(api, form, halt, factor):
    frame = faults.padded(faults.new_base(in_form(CLEAN, form), 660, factor), 660 - halt, halt)
    returns = frame["return"] if form == "returns" else np.log(frame.close).diff()
    realized = np.sqrt((returns.tail(252) ** 2).sum())
    assert volatilities(rows_of(api, frame, ["hist_12m"])) == pytest.approx(realized, rel=0.15)


@pytest.mark.parametrize("move", [0.2013, -0.2487])  # A round one would be taken for a cap.
def test_an_ordinary_rv_casts_doubt_on_a_large_return(api, move):
    frame = in_form(CLEAN, "rv").copy()
    frame.loc[600, ["return", "rv"]] = move, frame.rv[570:600].median()
    assert suspect(rows_of(api, frame, ["hist_12m"])) == [True]
    frame.loc[600, "rv"] *= 16
    assert suspect(rows_of(api, frame, ["hist_12m"])) == [False]


@pytest.mark.parametrize(("step", "days"), [(2, 700), (2, 100), (3, 60)])
def test_prices_with_interpolated_days_between_them_are_suspect(api, step, days):
    frame = in_form(CLEAN, "closes")
    ago = len(frame) - 1 - frame.index
    filled = frame.assign(close=frame.close.mask((ago < days) & (ago % step > 0)).interpolate().round(2)).dropna()
    assert suspect(rows_of(api, filled, ["auto", "hist_12m"])) == [True, True]


@pytest.mark.parametrize("symbol", ["CHRW", "ADM", "GILD"])
def test_a_regression_that_misses_a_storm_falls_back_on_clean_data_too(api, history, symbol):
    """Least squares gives each about 23%, and so ranks them as the calmest of the 500."""
    frame = history("sp500_ohlcv", symbol, "2020-04-17")[["date", "symbol", "adj_close"]]
    known = frame.date <= "2020-03-17"
    realized = np.sqrt(252 * (np.log(frame.adj_close).diff()[~known] ** 2).mean())
    (row,) = rows_of(api, frame[known], ["har"], horizons=[22])
    assert "fallback" in row["flags"]
    assert row["volatility"] == pytest.approx(realized, rel=0.35)
