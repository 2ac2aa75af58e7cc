"""Faults that leave each day plausible, and show only as a pattern over many days or beside other columns."""

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

from tests.support import faults
from tests.support.data import as_series, forecasts, ok, simulate, upload
from tests.support.faults import BARS, in_form, table_of
from volcast.core.data import marks
from volcast.core.screening.assets import asset_of

CLEAN = simulate(700)
DATES = pd.to_datetime(CLEAN.date)
STORMY = CLEAN.assign(**{"return": CLEAN["return"] * np.where(CLEAN.index >= 688, 5, 1)})
STORMY = STORMY.assign(close=50 * np.exp(STORMY["return"].cumsum()))


def answer_for(api, frame, models=("auto", "hist_12m"), **request):
    return forecasts(api, series=[as_series(frame, units="decimal")], models=list(models), **request)


def doubt(api, frame, models=("auto", "hist_12m"), **request):
    """The words of the warning if every row is suspect, and None if none is."""
    answer = answer_for(api, frame, models, **request)
    (suspect,) = {"suspect_data" in row["flags"] for row in answer["forecasts"]}
    return " ".join(one["detail"] for one in answer["warnings"] if one["code"] == "suspect_data") if suspect else None


def marked_days(frame, mark):
    rows, found = asset_of(table_of(frame)).marked
    return frame.date.iloc[rows[found & mark > 0]].tolist()


@pytest.mark.parametrize("form", faults.FORMS)
def test_sound_data_is_in_no_doubt(api, form):
    assert doubt(api, in_form(CLEAN, form)) is doubt(api, in_form(STORMY, "closes")) is None


@pytest.mark.parametrize("weekday", [4, 1])
def test_weekly_closes_filled_forward_are_read_as_weekly(api, weekday):
    frame, kept = in_form(STORMY, "closes"), DATES.dt.day_of_week == weekday
    filled = frame.assign(close=frame.close.where(kept).ffill()).dropna()
    (row,), (weekly,) = (answer_for(api, each, ["hist_12m"])["forecasts"] for each in (filled, frame[kept]))
    assert (row["periods_per_year"], row["origin"]) == (52, frame.date[kept].iloc[-1])
    assert row["volatility"] == pytest.approx(weekly["volatility"], rel=1e-9)
    assert "fixed steps" in doubt(api, filled)


@pytest.mark.parametrize("form", ["closes", "returns"])
@pytest.mark.parametrize(("step", "days"), [(5, 30), (2, 60), (3, 200), (21, 200)])
def test_a_feed_that_has_begun_to_fill_forward_is_suspect(api, form, step, days):
    assert "fixed steps" in doubt(api, faults.filled_forward(in_form(STORMY, form), 700 - days, step), ["hist_12m"])


def test_a_stretch_that_was_filled_forward_is_left_out(api):
    clean = in_form(CLEAN, "closes")
    frame = pd.concat([faults.filled_forward(clean, 450, 5)[:650], clean[650:]])
    (row,), (right,) = (answer_for(api, each, ["log_har"])["forecasts"] for each in (frame, clean))
    assert "screened" in row["flags"]
    assert row["volatility"] == pytest.approx(right["volatility"], rel=0.2)


def test_thin_trade_at_random_is_not_taken_for_fixed_steps():
    frame = in_form(CLEAN, "closes")
    for seed in range(20):
        traded = np.random.default_rng(seed).random(700) < 0.3 + seed / 40
        assert not marked_days(frame.assign(close=frame.close.where(traded).ffill().bfill()), marks.FILLED_FORWARD)


@pytest.mark.parametrize("digits", [4, 12])
@pytest.mark.parametrize("bounds", [(-0.04, 0.04), (-0.0317, 1), tuple(STORMY["return"].quantile([0.02, 0.98]))])
def test_capped_returns_are_suspect(api, bounds, digits):
    frame = in_form(STORMY, "returns").round(digits)
    assert doubt(api, frame) is None
    assert "at a bound" in doubt(api, frame.assign(**{"return": frame["return"].clip(*bounds).round(digits)}))


@pytest.mark.parametrize(("days", "ago", "factor"), [(22, 0, 0.1), (8, 0, 0.1), (22, 10, 0.1), (120, 60, 0.1)])
def test_a_stretch_of_returns_in_a_smaller_scale_is_suspect(api, days, ago, factor):
    frame = faults.scaled(in_form(CLEAN, "returns"), ["return"], slice(700 - days - ago, 700 - ago), factor)
    words = doubt(api, frame, ["hist_12m"])
    assert "before" in words
    assert not any(word in words for word in ("range", "`rv`", "feed"))


@pytest.mark.parametrize(("form", "days", "back"), [("closes", 5, 5), ("returns", 20, 250), ("rv", 2, 5)])
def test_a_block_of_days_that_is_sent_again_is_suspect(api, form, days, back):
    assert "earlier run" in doubt(api, faults.replayed(in_form(CLEAN, form), 700 - days, back))


def test_a_coarse_tick_is_suspect(api):
    frame = in_form(CLEAN, "closes")
    assert "coarse tick" in doubt(api, frame.assign(close=frame.close.round() + 0.0))


def test_prices_from_two_sources_in_turn_are_suspect(api):
    frame = in_form(CLEAN, "closes")
    assert "undo the last" in doubt(api, frame.assign(close=frame.close * 1.015 ** (frame.index % 2)))


@pytest.mark.parametrize("names", [("open", "close"), ("high", "close"), ("low", "close"), None])
def test_swapped_columns_and_reversed_rows_are_suspect(api, names):
    frame = in_form(CLEAN, "bars")
    if names:
        frame = frame.rename(columns=dict(zip(names, names[::-1], strict=True)))
    else:
        frame = frame[::-1].assign(date=frame.date.to_numpy())
    assert "do not fit their names" in doubt(api, frame)


@pytest.mark.parametrize("lag", [1, 5, -3])
def test_returns_that_are_late_or_early_beside_the_range_are_suspect(api, lag):
    frame = CLEAN[["date", "symbol", *BARS]].assign(**{"return": CLEAN["return"].shift(lag)}).dropna()
    assert "the range of other days" in doubt(api, frame)


@pytest.mark.parametrize("name", ["return", "adj_close"])
def test_a_last_return_that_its_own_bar_belies_is_suspect(api, name):
    frame = CLEAN[["date", "symbol", *BARS, "return"]].assign(adj_close=CLEAN.close)[["date", "symbol", *BARS, name]]
    frame.loc[699, BARS] = CLEAN.close[698] * np.array([0.999, 1.0, 0.955, 0.96])
    frame.loc[699, name] = np.log(0.96) if name == "return" else frame.close[699]
    assert doubt(api, frame) is None
    frame.loc[699, name] = -0.004 if name == "return" else 0.996 * CLEAN.close[698]
    assert "its own bar" in doubt(api, frame)


@pytest.mark.parametrize("days", [22, 60, 300])
def test_an_rv_at_a_quarter_of_its_size_is_suspect(api, days):
    frame = faults.bad_stretch(in_form(CLEAN, "rv"), 700 - days, 0.25, days)
    assert "`rv` is far calmer" in doubt(api, frame, ["auto", "har"])


def test_an_old_year_of_too_large_an_rv_still_lowers_its_scale(api):
    assert "`rv` is far calmer" in doubt(api, faults.bad_stretch(in_form(CLEAN, "rv"), 150, 4, 350), ["har"])


def test_an_rv_that_is_a_moving_average_concerns_the_models_that_read_it(api):
    frame = in_form(CLEAN, "rv")[["date", "symbol", "return"]].assign(rv=CLEAN.rv.rolling(22, min_periods=1).mean())
    assert "changes too little" in doubt(api, frame, ["har"])
    assert doubt(api, frame, ["hist_12m"]) is None


@pytest.mark.parametrize("form", ["closes", "returns"])
def test_a_row_that_is_lost_in_a_storm_is_no_holiday(api, form):
    assert "no usual holiday" in doubt(api, in_form(STORMY, form).drop(696))
    a_year_before = CLEAN.index[DATES[696] - pd.Timedelta(weeks=52) == DATES]
    assert doubt(api, in_form(STORMY, form).drop([696, *a_year_before])) is None


def test_a_lost_row_is_cleared_by_accepting_the_next(api):
    upload(api, in_form(STORMY, "closes").drop(696))
    ok(api.post("/v1/assets/A/actions", json={"kind": "accept", "date": CLEAN.date[697]}))
    assert "suspect_data" not in forecasts(api, tickers=["A"])["forecasts"][0]["flags"]


@pytest.mark.parametrize("year", [1981, 2000, 2008, 2019, 2038, 2049])
def test_good_friday_is_a_holiday_in_any_year(year):
    friday = pd.Timestamp(easter(year)) - pd.Timedelta(days=2)
    for lost, found in ((friday, False), (friday - pd.Timedelta(days=2), True), (friday + pd.Timedelta(days=4), True)):
        dates = pd.bdate_range(end=lost + pd.offsets.BDay(3), periods=700).strftime("%Y-%m-%d")
        assert bool(marked_days(in_form(STORMY, "closes").assign(date=dates).drop(696), marks.SKIPPED)) == found


@pytest.mark.parametrize(
    ("day", "share", "thin"),
    [
        *((day, 0.22, False) for day in ("2019-11-29", "2018-11-23", "2019-12-24", "2019-07-03")),
        *((day, 0.22, True) for day in ("2019-11-22", "2018-11-30", "2019-12-17")),
        ("2019-11-29", 0.04, True),
    ],
)
def test_a_half_day_is_no_unfinished_one(day, share, thin):
    frame = in_form(CLEAN, "bars").assign(date=pd.bdate_range(end=day, periods=700).strftime("%Y-%m-%d"), volume=1e6)
    half_span = np.log(frame.high / frame.low)[690:699].mean() * np.sqrt(share) / 2
    frame.loc[699, [*BARS, "volume"]] = [
        *(frame.close[698] * np.exp(half_span * np.array([0, 1, -1, 0.5]))),
        1e6 * share,
    ]
    assert marked_days(frame, marks.THIN_DAY) == [day] * thin


def test_a_rebound_before_a_short_window_is_no_doubt_whatever_the_other_assets_hold(api):
    def series(name, ago):
        returns = np.resize([1.0, 0.8, -1.1, -0.9, 0.3], 400) * np.random.default_rng(3).uniform(0.5, 1.5, 400)
        returns[[-ago - 1, -ago]] = -4.6, 4.4
        return {"id": name, "returns": returns.tolist()}

    request = {"models": [{"name": "hist_1m", "window": 10}], "min_observations": 5, "units": "percent"}
    rows = forecasts(api, series=[series("before", 16), series("within", 7)], horizons=[1], **request)["forecasts"]
    assert [row["flags"] for row in rows] == [[], ["suspect_data"]]


@pytest.mark.parametrize(("lag", "least", "most"), [(0, 0, 0.001), (5, 0.5, 1), (-2, 0.3, 1)])
def test_returns_that_are_days_apart_from_their_rv_are_marked(real_data, lag, least, most):
    stock = pd.read_csv(real_data / "dow30.csv.gz").query("symbol == 'KO'").dropna(subset=["return", "rv"])
    columns = {"return": stock["return"].shift(lag) / 100, "rv": stock.rv / 1e4}
    frame = stock[["date", "symbol"]].assign(**columns).dropna()
    assert least <= len(marked_days(frame, marks.LATE_RETURNS)) / len(frame) <= most


def test_an_rv_that_follows_yesterdays_return_is_not_misaligned():
    assert not marked_days(simulate(1900)[["date", "symbol", "return", "rv"]], marks.LATE_RETURNS)


@pytest.mark.parametrize(("lost", "ago"), [(3, 1), (6, 2), (4, 12)])
@pytest.mark.parametrize("form", ["closes", "bars"])
def test_a_short_hole_filled_with_a_line_is_suspect(api, form, lost, ago):
    frame = in_form(STORMY if form == "closes" else CLEAN, form).copy()
    prices = list(frame.columns[2:])
    frame.loc[700 - ago - lost : 699 - ago, prices] = np.nan
    frame[prices] = frame[prices].interpolate().round(4)
    assert "interpolated" in doubt(api, frame, ["hist_1m"])


def test_returns_that_have_lost_their_sign_are_suspect(api):
    frame = in_form(CLEAN, "rv").copy()
    frame.loc[670:, "return"] = frame["return"].abs()
    assert "follows the last" in doubt(api, frame)


def test_a_month_of_closes_from_two_sources_is_suspect(api):
    frame = faults.scaled(in_form(CLEAN, "closes"), ["close"], CLEAN.index[670::3], 1.06)
    assert marked_days(frame, marks.BOUNCING)[-1] == CLEAN.date.iloc[-1]


@pytest.mark.parametrize("column", ["close", "high"])
def test_a_few_bars_with_another_field_in_one_column_are_suspect(api, column):
    frame = in_form(CLEAN, "bars").copy()
    frame.loc[696:, column] = frame.open if column == "close" else 1.07 * frame.high[696:].max()
    assert "do not fit their names" in doubt(api, frame)


@pytest.mark.parametrize(("last", "factor"), [(699, 1.08), (699, 0.92), (696, 0.93)])
def test_a_small_jump_of_the_adjustment_alone_is_doubted(api, last, factor):
    frame = faults.scaled(in_form(CLEAN, "adjusted"), ["adj_close"], CLEAN.index[696 : last + 1], factor)
    assert doubt(api, frame, ["hist_1m"])


def test_a_large_dividend_is_not_doubted(api):
    frame = faults.scaled(in_form(CLEAN, "adjusted"), BARS, CLEAN.index[696:], 0.92)
    assert not marked_days(frame, marks.JUMP)
