"""pandas input is read as it was meant, or refused. `hist_1m` is the mean square of the last 22 log returns."""

import warnings

import numpy as np
import pandas as pd
import pytest

import volcast
from volcast.operations.forecasting.requests import ForecastRequest
from volcast.python.bodies import study_body

pytestmark = pytest.mark.filterwarnings("error:(?!.*unstable_mean_ratio):volcast.VolcastWarning")

DAYS = pd.bdate_range("2021-01-04", periods=300)
MOVES = pd.DataFrame(np.random.default_rng(0).normal(0, [0.01, 0.02], (300, 2)), DAYS, ["ko", "LOW"])
PRICES = 50 * np.exp(MOVES.cumsum())
STEPS = pd.Series(np.random.default_rng(1).normal(0, 0.01, 5000), pd.bdate_range("2001-01-01", periods=5000))
LONG_WALK = 50 * np.exp(STEPS.cumsum())
EXPECTED = (MOVES.tail(22) ** 2).mean().to_dict()
LONG = PRICES.rename_axis(index="date", columns="symbol").stack().rename("close")
BARS = pd.concat({"Close": PRICES, "Adj Close": PRICES, "Volume": PRICES * 0 + 1e6}, axis=1, names=["Price", "Ticker"])


def forecast(**keywords):
    return volcast.forecast(models="hist_1m", **keywords)


def variances(**keywords):
    return forecast(**keywords).set_index("id")["variance"].to_dict()


SAME = {
    "prices": {"prices": PRICES},
    "log returns": {"returns": MOVES},
    "simple percent": {"returns": 100 * PRICES.pct_change(), "units": "percent", "return_type": "simple"},
    "midnight in Tokyo": {"prices": PRICES.tz_localize("Asia/Tokyo")},
    "evening in Honolulu": {"prices": PRICES.shift(20, "h").tz_localize("Pacific/Honolulu")},
    "closes in UTC": {"prices": PRICES.shift(21, "h").tz_localize("UTC")},
    "text": {"prices": PRICES.set_axis(DAYS.strftime("%Y-%m-%d"))},
    "text with offsets": {"prices": PRICES.set_axis(DAYS.tz_localize("Australia/Sydney").astype(str))},
    "date objects": {"prices": PRICES.set_axis(DAYS.date)},
    "dates as numbers": {"prices": PRICES.set_axis(DAYS.strftime("%Y%m%d").astype(int))},
    "periods": {"prices": PRICES.to_period("D")},
    "a column of dates": {"prices": PRICES.rename_axis("Date").reset_index()},
    "numbers in a date column": {
        "prices": PRICES.reset_index(drop=True).assign(date=DAYS.strftime("%Y%m%d").astype(int))
    },
    "dates under another name": {
        "prices": PRICES.reset_index(drop=True).assign(caldt=DAYS.strftime("%Y%m%d").astype(int))
    },
    "the same as text": {"prices": PRICES.reset_index(drop=True).assign(d=DAYS.strftime("%Y%m%d"))},
    "UTC's midnight in Tokyo": {"prices": PRICES.tz_localize("UTC").tz_convert("Asia/Tokyo")},
    "nullable": {"prices": PRICES.astype("Float64").mask(PRICES.shift(5).isna())},
    "objects": {"prices": PRICES.astype(object)},
    "a dict": {"prices": dict(PRICES.items())},
    "weekends as NaN": {"prices": PRICES.asfreq("D")},
    "a stacked Series": {"prices": LONG},
    "yfinance": {"prices": BARS},
    "yfinance by ticker": {"data": BARS.swaplevel(axis=1).tz_localize("Asia/Tokyo")},
    "yfinance's closes": {"prices": BARS[["Close"]]},
    "returns of its closes": {"returns": np.log(BARS[["Close"]]).diff()},
    "a long table": {"data": LONG.reset_index()},
    "a long table by its index": {"data": LONG.to_frame()},
    "a long table as prices": {"prices": LONG.reset_index()},
}


@pytest.mark.parametrize("data", SAME.values(), ids=SAME)
def test_every_form_gives_the_same_forecast_on_the_same_day(data):
    table = forecast(**data)
    assert table.set_index("id")["variance"].to_dict() == pytest.approx(EXPECTED, rel=1e-9)
    assert (table["origin"] == DAYS[-1]).all()


def test_one_assets_bars_are_not_taken_for_several_assets():
    assert variances(prices=BARS.xs("ko", axis=1, level=1)) == pytest.approx({"series": EXPECTED["ko"]})


def test_tickers_that_spell_a_field_are_assets_and_a_price_beside_its_volume_is_one():
    assert variances(prices=PRICES.set_axis(["OPEN", "LOW"], axis=1)).keys() == {"OPEN", "LOW"}
    assert variances(prices=pd.DataFrame({"Price": PRICES["ko"], "Volume": 1e6})) == pytest.approx(
        {"series": EXPECTED["ko"]}
    )


def test_months_written_as_numbers_are_annualised_by_twelve():
    months = pd.period_range("1990-01", periods=300, freq="M").strftime("%Y%m").astype(int)
    table = volcast.forecast(returns=MOVES["ko"].set_axis(months), models="hist_12m", horizons=1)
    assert table["volatility"][0] == pytest.approx(np.sqrt((MOVES["ko"].tail(12) ** 2).sum()))
    assert "periods_per_year" in repr(table).splitlines()[0]
    starts = pd.date_range("1990-01-01", periods=300, freq="BMS")
    with pytest.warns(volcast.VolcastWarning, match="period_start_dates"):
        volcast.forecast(returns=MOVES["ko"].set_axis(starts), models="hist_12m")


def test_a_week_from_sunday_to_thursday_is_read_on_its_own_clock():
    closes = PRICES.shift(-7, "h").tz_localize("Asia/Jerusalem")
    assert variances(prices=closes) == pytest.approx(EXPECTED)


def test_returns_that_are_said_to_be_logs_are_not_doubted():
    crash = CRASH["LOW"]
    for data in ({"data": crash.to_frame("log_return")}, {"data": crash.to_frame("return"), "return_type": "log"}):
        assert variances(**data) == pytest.approx({"series": EXPECTED["LOW"]})


def test_a_covariate_is_a_series_and_is_checked_as_an_upload_is():
    values = pd.Series(np.sin(np.arange(340) / 9), pd.bdate_range(end=DAYS[-1], periods=340))
    values.iloc[100] = -999

    def fitted(**covariate):
        return volcast.fit(returns=MOVES["ko"], models={"name": "garch_midas", "covariates": [covariate]})

    with warnings.catch_warnings(action="ignore"):
        coded, blank = fitted(values=values), fitted(values=values.mask(values == -999))
        early = fitted(values=values, available_from=values.index - pd.Timedelta(days=7))
    assert coded["estimate"].tolist() == blank["estimate"].tolist()
    assert ("missing_code" in set(coded.warnings["code"]), "early_release" in set(early.warnings["code"])) == (
        True,
        True,
    )
    with pytest.raises(volcast.InputError, match="comes twice"):
        fitted(values=pd.concat([values, values.tail(1)]))


def test_arrays_have_no_dates():
    assert variances(returns=MOVES.to_numpy()) == pytest.approx({"0": EXPECTED["ko"], "1": EXPECTED["LOW"]})
    table = forecast(returns=MOVES["ko"].tolist())
    assert (table["id"][0], table["origin"].isna().all()) == ("series", True)
    assert table["volatility"][0] == pytest.approx(np.sqrt(252 * EXPECTED["ko"]))


def test_an_arrays_results_are_in_the_order_of_its_columns():
    moves = np.random.default_rng(1).normal(0, np.linspace(0.005, 0.03, 12), (300, 12))
    expected = (moves[-22:] ** 2).mean(axis=0)
    assert forecast(returns=moves)["variance"].tolist() == pytest.approx(expected)
    with warnings.catch_warnings(action="ignore"):
        matrix = volcast.covariance(returns=moves, covariance="sample")
        factors = volcast.covariance(returns=moves, factors=2)
    assert list(matrix.index) == list(matrix.columns) == list(factors.index) == [str(n) for n in range(12)]
    assert matrix.assets["id"].tolist() == list(matrix.index)
    places = [matrix.answer["ids"].index(str(n)) for n in range(12)]
    assert matrix.to_numpy().tolist() == np.array(matrix.answer["covariance"])[np.ix_(places, places)].tolist()


def test_a_ticker_may_spell_a_date():
    frame = PRICES.set_axis(["DAY", "LOW"], axis=1)
    for prices in (frame.reset_index(drop=True), frame.assign(date=DAYS).reset_index(drop=True)):
        assert variances(prices=prices) == pytest.approx({"DAY": EXPECTED["ko"], "LOW": EXPECTED["LOW"]})


def test_data_without_its_keyword_is_told_which_to_use():
    with pytest.raises(volcast.InputError, match=r"forecast\(prices="):
        volcast.forecast(PRICES)


def test_returns_that_lack_only_their_own_holidays_are_not_doubted():
    for returns in (MOVES.asfreq("D"), MOVES.mask(HOLIDAYS.isna())):
        assert "lost_returns" not in set(forecast(returns=returns).warnings["code"])


def test_a_table_of_returns_in_which_one_asset_lacks_the_last_day_is_not_doubted():
    late = MOVES.copy()
    late.iloc[-1, 1] = np.nan
    long = late.rename_axis("date").reset_index().melt("date", var_name="symbol", value_name="return")
    with warnings.catch_warnings(action="ignore"):  # That LOW's data ends early is rightly warned of.
        table = forecast(data=long)
    assert "early_returns" not in set(table.warnings["code"])


def test_late_listings_and_holes_need_no_clean_up():
    ragged = PRICES.copy()
    ragged.iloc[:200, 0] = ragged.iloc[100:103, 1] = np.nan
    assert variances(prices=ragged) == pytest.approx(EXPECTED)


def test_rv_joins_prices_by_date_and_not_by_position():
    rv = (MOVES["ko"] ** 2).rolling(5).mean().dropna().rename("rv5")
    table = volcast.forecast(prices=PRICES["ko"], rv=rv, models="no_change", proxy="rv", horizons=1, as_of=DAYS[-10])
    assert (table["id"][0], table["variance"][0]) == ("ko", pytest.approx(rv[DAYS[-10]]))


def test_a_split_in_a_table_is_no_return():
    raw = pd.DataFrame({"close": PRICES["ko"], "split": np.nan})
    raw.iloc[-5:, 0] /= 1.25
    raw.iloc[-5, 1] = 1.25
    assert variances(data=raw, screen=False) == pytest.approx({"series": EXPECTED["ko"]})


WARNED = {
    "newest first": ({"prices": PRICES[::-1]}, "unsorted_dates"),
    "shuffled": ({"returns": MOVES.sample(frac=1, random_state=0)}, "unsorted_dates"),
    "repeated rows": ({"prices": pd.concat([PRICES, PRICES.tail(1)])}, "repeated_rows"),
}


@pytest.mark.parametrize(("data", "code"), WARNED.values(), ids=WARNED)
def test_what_is_put_right_is_warned_of_once(data, code):
    with pytest.warns(volcast.VolcastWarning) as caught:
        assert variances(**data) == pytest.approx(EXPECTED)
    assert [(one.message.code, one.filename) for one in caught] == [(code, __file__)]


CRASH = MOVES.copy()
CRASH.iloc[50, 1] = -0.35
MONDAYS = pd.date_range("2010-01-04", periods=300, freq="W-MON")
HOLIDAYS = PRICES.drop(DAYS[10:250:33]).reindex(DAYS)
HALTED = PRICES.assign(ko=PRICES["ko"].drop(DAYS[280:283]))
LONDON = DAYS.tz_localize("Europe/London").tz_convert("UTC").astype(str)
DOUBTED = {
    "Mondays lost beside a coin": ({"returns": PRICES.asfreq("D").pct_change()}, "lost_returns"),
    "and their rows dropped": ({"returns": PRICES.asfreq("D").pct_change().dropna()}, "lost_returns"),
    "and in a table": ({"data": PRICES["ko"].asfreq("D").pct_change().to_frame("return")}, "lost_returns"),
    "days lost after holidays": ({"returns": HOLIDAYS.pct_change()}, "lost_returns"),
    "the reopening after one halt": ({"returns": HALTED.pct_change().dropna(how="all")}, "lost_returns"),
    "the same with no dates": ({"returns": HALTED.pct_change().to_numpy()}, "lost_returns"),
    "Tokyo's dates cut from UTC": (
        {"prices": PRICES.set_axis(pd.bdate_range("2023-01-04", periods=300)).drop("2024-01-01").shift(-1, freq="D")},
        "shifted_dates",
    ),
    "New York's cut from Tokyo's clock": ({"prices": PRICES.shift(1, freq="D").iloc[:-2]}, "shifted_dates"),
    "a fall that may be simple": ({"returns": CRASH}, "return_type_unstated"),
    "the same in a table": ({"data": CRASH["LOW"].to_frame("return")}, "return_type_unstated"),
    "returns of unsorted prices, sorted": ({"returns": PRICES[::-1].pct_change().sort_index()}, "early_returns"),
    "the next day's returns": ({"returns": MOVES.shift(-1)}, "early_returns"),
    "the same in a column": ({"data": MOVES["ko"].shift(-1).to_frame("return")}, "early_returns"),
    "a table that ran backwards": ({"data": PRICES["ko"][::-1].pct_change().to_frame("return")}, "early_returns"),
    "London's summer in UTC, as text": (
        {"data": pd.DataFrame({"date": LONDON, "close": PRICES["ko"].array})},
        "shifted_dates",
    ),
    "another asset's rv": ({"prices": PRICES[["ko"]], "rv": MOVES[["LOW"]] ** 2}, "names_differ"),
    "weeks dated on Monday": ({"prices": PRICES.set_axis(MONDAYS)}, "period_start_dates"),
    "such bars": ({"prices": BARS.set_axis(MONDAYS)}, "period_start_dates"),
    "gross returns": ({"prices": 1 + MOVES}, "unlikely_prices"),
    "weekly averages": ({"prices": LONG_WALK.resample("W").mean()}, "unlikely_prices"),
    "a rolling variance as rv": ({"returns": MOVES, "rv": MOVES.rolling(22).var()}, "rolling_rv"),
    "decimals said to be percent": ({"returns": MOVES, "units": "percent"}, "unlikely_units"),
    "no dates and a falling index": ({"prices": PRICES.reset_index(drop=True)[::-1]}, "unsorted_dates"),
}


@pytest.mark.parametrize(("data", "code"), DOUBTED.values(), ids=DOUBTED)
def test_what_may_be_misread_is_warned_of(data, code):
    with pytest.warns(volcast.VolcastWarning) as caught:
        table = forecast(**data)
    assert code in {one.message.code for one in caught} & set(table.warnings["code"])


def test_weekly_closes_are_not_taken_for_averages():
    assert forecast(prices=LONG_WALK.resample("W").last()).warnings.empty


def test_a_further_column_of_positions_is_the_only_fault_named():
    with pytest.raises(volcast.InputError, match=r"^`positions\[0\].side`"):
        volcast.risk(prices=PRICES, positions=pd.DataFrame({"shares": [100], "side": ["short"]}, ["ko"]))


REFUSED = {
    "prices as returns": ({"returns": PRICES}, "unlikely_units"),
    "one series of prices as returns": ({"returns": PRICES["ko"]}, "unlikely_units"),
    "logs as prices": ({"prices": np.log(PRICES.round(2))}, "unlikely_prices"),
    "100 times the logs": ({"prices": 100 * np.log(PRICES.round(2))}, "unlikely_prices"),
    "returns as prices": ({"prices": MOVES}, "non_positive_price"),
    "percent with one calm asset": ({"returns": MOVES * [5, 100]}, "unlikely_units"),
    "returns of unsorted prices": ({"returns": PRICES[::-1].pct_change()}, "backward_returns"),
    "two values for a day": ({"prices": pd.concat([PRICES, 2 * PRICES.tail(1)])}, "duplicate_dates"),
    "hourly": ({"prices": PRICES.set_axis(pd.date_range("2024-01-02", periods=300, freq="h"))}, "duplicate_dates"),
    "Tokyo's midnight in UTC": ({"prices": PRICES.tz_localize("Asia/Tokyo").tz_convert("UTC")}, "shifted_dates"),
    "London's in UTC": ({"prices": PRICES.tz_localize("Europe/London").tz_convert(None)}, "shifted_dates"),
    "UTC's in New York": ({"prices": PRICES.tz_localize("UTC").tz_convert("America/New_York")}, "shifted_dates"),
    "and with seven days a week": (
        {"prices": PRICES.set_axis(pd.date_range("2021-01-04", periods=300, tz="UTC").tz_convert("America/Chicago"))},
        "shifted_dates",
    ),
    "epoch times in a column": (
        {"prices": PRICES.reset_index(drop=True).assign(open_time=DAYS.as_unit("ms").astype("int64"))},
        "invalid_date",
    ),
    "the same in a table": ({"data": BARS.tz_localize("Asia/Tokyo").tz_convert("UTC")}, "shifted_dates"),
    "a close in Tokyo's zone": (
        {"prices": PRICES.shift(16, "h").tz_localize("America/New_York").tz_convert("Asia/Tokyo")},
        "shifted_dates",
    ),
    "day or month first": ({"prices": PRICES.set_axis(DAYS.strftime("%d/%m/%Y"))}, "invalid_date"),
    "epoch seconds": ({"prices": PRICES.set_axis(DAYS.as_unit("s").astype("int64"))}, "invalid_date"),
    "a missing date": ({"prices": PRICES.set_axis(DAYS.where(DAYS[9] != DAYS))}, "invalid_date"),
    "assets down the index": ({"prices": PRICES.T}, "invalid_date"),
    "a name twice": ({"prices": PRICES.set_axis(["A", "A"], axis=1)}, "duplicate_id"),
    "text among numbers": ({"prices": PRICES.astype(object).mask(PRICES > 55, "1,234.5")}, "invalid_number"),
    "booleans": ({"returns": MOVES > 0}, "invalid_number"),
    "an infinity": ({"returns": MOVES["ko"].mask(DAYS[9] == DAYS, np.inf)}, "not_finite"),
    "returns of whole bars": ({"returns": BARS.pct_change()}, "ambiguous_column"),
    "returns of one asset's bars": ({"returns": BARS.xs("ko", axis=1, level=1).pct_change()}, "ambiguous_column"),
    "the same by yfinance": (
        {"returns": BARS.xs("ko", axis=1, level=1, drop_level=False).pct_change()},
        "ambiguous_column",
    ),
    "a return beside its rv": (
        {"returns": pd.DataFrame({"return": MOVES["ko"], "rv": MOVES["ko"] ** 2})},
        "ambiguous_column",
    ),
    "rv without dates": ({"prices": PRICES["ko"], "rv": np.full(300, 1e-4)}, "missing_dates"),
    "rv of other assets": ({"prices": PRICES, "rv": (MOVES**2).add_suffix("_rv")}, "invalid_request"),
    "a day and no dates": ({"returns": MOVES.to_numpy(), "as_of": "2021-12-31"}, "missing_dates"),
    "nothing": ({}, "invalid_request"),
    "stored tickers": ({"tickers": ["KO"]}, "invalid_request"),
    "a slip in a keyword": ({"prices": PRICES, "horizon": 5}, "unknown_field"),
}


@pytest.mark.parametrize(("data", "code"), REFUSED.values(), ids=REFUSED)
def test_what_cannot_be_read_safely_is_refused(data, code):
    with pytest.raises(volcast.InputError) as refusal:
        forecast(**data)
    assert refusal.value.code == code, refusal.value


def test_one_assets_failure_is_warned_of_and_listed():
    with pytest.warns(volcast.FailureWarning) as caught:
        table = forecast(prices=PRICES.assign(new=PRICES["ko"].tail(5), empty=np.nan))
    assert {one.message.code for one in caught} == {"too_short", "no_data"}
    assert table.failures[["id", "code"]].to_numpy().tolist() == [["empty", "no_data"], ["new", "too_short"]]
    assert (set(table["id"]), "too_short" in repr(table)) == ({"ko", "LOW"}, True)


def test_the_callers_frame_is_left_as_it_was():
    frames = [PRICES[::-1].copy(), LONG.to_frame()]
    with warnings.catch_warnings(action="ignore"):
        forecast(prices=frames[0]), forecast(data=frames[1])
    assert (frames[0].equals(PRICES[::-1]), frames[1].equals(LONG.to_frame())) == (True, True)


@pytest.mark.filterwarnings("ignore:.*unstable_mean_ratio")
def test_forecasts_are_matched_to_outcomes_by_label():
    realized = MOVES**2 * 1e4
    mine = realized.rolling(20).mean().shift()
    shuffled = mine[["LOW", "ko"]].sample(frac=1, random_state=0).tz_localize("Asia/Tokyo")
    table = volcast.evaluate(realized=realized[::-1], forecasts={"mine": shuffled}, loss="se")
    assert table["mean_loss"][0] == pytest.approx(((mine - realized) ** 2).mean().mean())
    with pytest.raises(volcast.InputError, match="no index"):
        volcast.evaluate(realized=realized[::-1], forecasts={"mine": mine.to_numpy()})
    with pytest.raises(volcast.InputError, match="columns"):
        volcast.evaluate(realized=realized, forecasts={"mine": mine.add_suffix("_f")})


@pytest.mark.filterwarnings("ignore:.*unstable_mean_ratio")
def test_forecasts_that_are_dated_at_their_origin_are_warned_of():
    realized = MOVES["ko"] ** 2
    at_origin = realized.ewm(alpha=0.06).mean()
    with pytest.warns(volcast.VolcastWarning, match=r"forecasts of early move .*\[look_ahead\]"):
        volcast.evaluate(realized=realized[1:], forecasts={"early": at_origin[1:], "honest": at_origin.shift()})
    with pytest.raises(volcast.InputError, match="day early"):
        volcast.evaluate(realized=realized, forecasts=at_origin.shift().tz_localize("Asia/Tokyo").tz_convert("UTC"))


def test_weights_that_kept_the_name_of_money_do_not_lose_their_leverage():
    def risk(positions):
        with warnings.catch_warnings(action="ignore"):
            return volcast.risk(prices=PRICES, positions=positions, models="hist_12m", horizons=1)["volatility"][0]

    money = pd.Series({"ko": 1.5e6, "LOW": 0.5e6}, name="value")
    with pytest.raises(volcast.InputError, match="as weights would"):
        risk(money / 1e6)
    assert risk((money / 1e6).rename("weight")) == pytest.approx(2 * risk(money))
    assert risk((money / 1e6).to_frame("value")) == pytest.approx(risk(money))


@pytest.mark.parametrize("counter", [np.arange(1, 301), np.arange(300.0)[::-1]])
def test_a_column_that_counts_the_rows_is_no_asset(counter):
    with pytest.raises(volcast.InputError, match="Unnamed: 0 of `prices` counts the rows"):
        forecast(prices=PRICES.assign(**{"Unnamed: 0": counter}))


def test_positions_are_not_read_in_the_wrong_unit():
    def risk(positions):
        with warnings.catch_warnings(action="ignore"):
            return volcast.risk(prices=PRICES, positions=positions, models="hist_12m", horizons=1)["volatility"][0]

    shares = pd.Series({"ko": 3, "LOW": 1}, name="qty")
    money = shares * PRICES.iloc[-1]
    assert risk(shares) == pytest.approx(risk((money / money.sum()).rename("weight")))
    with pytest.raises(volcast.InputError, match="two columns that stand for `weight`"):
        risk(pd.DataFrame({"Weight": [0.5, 0.5], "weight": [0.1, 0.9]}, ["ko", "LOW"]))


def test_a_flag_on_the_model_is_also_a_warning():
    wild = MOVES["ko"].mask(DAYS[-1] == DAYS, 0.2)
    with pytest.warns(volcast.VolcastWarning) as caught:
        table = volcast.forecast(rv=wild**2 + 1e-5, models="har", min_observations=100, screen=False)
    assert "clipped" in table["flags"][0]
    assert any(one.message.code == "clipped" and "ko (har)" in str(one.message) for one in caught)


def test_a_slip_in_a_keyword_names_the_right_one():
    with pytest.raises(volcast.InputError, match="Did you mean `horizons`"):
        forecast(prices=PRICES, horizon=5)


REPORTS = pd.DatetimeIndex(["2021-04-20", "2021-07-20", "2021-10-20", "2022-01-20"])
QUARTER_ENDS = (REPORTS - pd.offsets.QuarterEnd()).rename("fiscalDateEnding")


def sent_events(events):
    body, notices = study_body(ForecastRequest, {"prices": PRICES["ko"], "events": events})
    return pd.DataFrame(body["series"][0]["events"]), [notice.code for notice in notices]


@pytest.mark.parametrize(
    ("events", "codes"),
    [
        (pd.DataFrame({"Reported EPS": 1.2}, REPORTS.tz_localize("America/New_York").rename("Earnings Date")), []),
        (pd.DataFrame({"reportedDate": REPORTS, "symbol": "KO"}, QUARTER_ENDS), ["ignored_columns"]),
        (pd.Series({"KO": list(REPORTS)}), []),
        (REPORTS.to_period("D"), []),
        (pd.Series(REPORTS, name="KO"), []),
        (pd.Series(REPORTS, name="PEP"), ["names_differ"]),
        (pd.DataFrame({"PEP": REPORTS}), ["names_differ"]),
    ],
)
def test_events_are_the_days_of_the_reports(events, codes):
    rows, told = sent_events(events)
    assert (rows["date"].tolist(), told) == (list(REPORTS.date), codes)


def test_an_index_may_say_when_events_became_known():
    known = (REPORTS - pd.Timedelta(days=40)).rename("available_from")
    assert sent_events(pd.DataFrame({"date": REPORTS}, known))[0]["available_from"].tolist() == list(known.date)


@pytest.mark.parametrize(
    ("events", "code"),
    [
        (REPORTS.to_period("Q"), "invalid_date"),
        (REPORTS.to_numpy().astype("datetime64[M]"), "invalid_date"),
        (pd.DataFrame({"date": REPORTS.to_period("M"), "symbol": "KO"}), "invalid_date"),
        (pd.DataFrame({"symbol": "KO"}, REPORTS.to_period("M")), "invalid_date"),
        ({"KO": QUARTER_ENDS}, "invalid_date"),
        (pd.DataFrame({"symbol": "KO"}, QUARTER_ENDS), "missing_column"),
        (REPORTS.tz_localize("UTC").tz_convert("America/New_York"), "shifted_dates"),
    ],
)
def test_what_names_no_day_of_a_report_is_refused(events, code):
    with pytest.raises(volcast.InputError) as caught:
        sent_events(events)
    assert caught.value.code == code


def test_weekly_closes_at_midnight_in_utc_are_not_read_a_day_early():
    with pytest.raises(volcast.InputError, match="UTC's midnights"):
        forecast(prices=PRICES.resample("W-FRI").last().tz_localize("UTC").tz_convert("America/New_York"))


@pytest.mark.parametrize(
    ("prices", "days", "code"),
    [
        (PRICES[::5], DAYS, "period_start_dates"),
        (PRICES.shift(1, "D"), DAYS, "shifted_dates"),
        (PRICES, pd.date_range(DAYS[0], DAYS[-1], freq="W"), "unmatched_implied"),
    ],
)
def test_implied_volatility_on_other_days_hides_nothing(prices, days, code):
    implied = pd.Series(0.2 + np.sin(np.arange(len(days))) / 100, days)
    with pytest.warns(volcast.VolcastWarning) as told:
        forecast(prices=prices["ko"], implied_volatility=implied)
    assert code in [one.message.code for one in told]


def told_of(call, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return call(**keywords).warnings["code"].tolist()


@pytest.mark.parametrize(
    ("name", "events", "days"),
    [
        ("ko", "2021-04-20", REPORTS[:1]),
        ("Adj Close", {"KO": REPORTS}, REPORTS),
        ("Close", REPORTS.rename("KO"), REPORTS),
    ],
)
def test_one_assets_events_need_neither_a_list_nor_a_ticker(name, events, days):
    body, notices = study_body(ForecastRequest, {"prices": PRICES["ko"].rename(name), "events": events})
    assert ([row["date"] for row in body["series"][0]["events"]], notices) == (list(days.date), [])


@pytest.mark.parametrize("events", [[], {"ko": []}, REPORTS[:0], pd.DataFrame(columns=["date", "symbol"])])
def test_empty_events_are_warned_of(events):
    assert told_of(forecast, prices=PRICES["ko"], events=events) == ["no_events"]


def test_a_halt_in_returns_is_seen_beside_other_columns_and_after_an_old_blank():
    returns = MOVES["ko"].copy()
    returns.iloc[[10, -6, -5]] = np.nan
    sent = {"id": "ko", "dates": list(DAYS.date), "returns": [None if np.isnan(one) else one for one in returns]}
    assert "lost_returns" in told_of(forecast, series=[sent | {"volume": [1e6] * len(DAYS)}])
    assert told_of(forecast, returns=returns, rv=MOVES["ko"] ** 2).count("lost_returns") == 1


def test_implied_volatility_may_be_a_day_ahead_of_the_returns():
    implied = pd.Series(0.2 + np.sin(np.arange(len(DAYS))) / 100, DAYS)
    assert "early_returns" not in told_of(forecast, returns=MOVES["ko"][:-1], implied_volatility=implied)


def test_an_asset_that_is_spelt_in_two_ways_is_warned_of():
    assert "names_differ" in told_of(forecast, prices=PRICES, rv=MOVES.rename(columns=str.upper) ** 2)
    assert "names_differ" not in told_of(forecast, prices=PRICES, rv=MOVES[["ko"]] ** 2)


def test_one_assets_bars_are_no_pool():
    with pytest.raises(volcast.InputError, match="are fields"):
        forecast(prices=PRICES, pool=BARS.xs("ko", axis=1, level=1))


def test_an_array_that_has_seen_its_outcomes_is_warned_of():
    squares = MOVES["ko"] ** 2
    knowing = squares.ewm(alpha=0.06).mean()
    for made, has_seen in ((knowing, True), (knowing.shift(), False)):
        told = told_of(volcast.evaluate, realized=squares.to_numpy(), forecasts={"mine": made.to_numpy()})
        assert ("look_ahead" in told) == has_seen


@pytest.mark.parametrize("form", ["{0}_{1}", "{1}.{0}"])
def test_bars_whose_two_levels_were_joined_are_not_read_as_assets(form):
    flat = BARS.set_axis([form.format(field, name.upper()) for field, name in BARS.columns], axis=1)
    assert variances(prices=flat) == pytest.approx({"KO": EXPECTED["ko"], "LOW": EXPECTED["LOW"]})
    with pytest.raises(volcast.InputError, match="are fields"):
        forecast(returns=flat.pct_change())


@pytest.mark.parametrize("names", [["OPEN US Equity", "LOW US Equity"], ["KO_Close", "LOW_Close"]])
def test_names_that_only_hold_a_fields_name_stay_assets(names):
    expected = dict(zip(names, EXPECTED.values(), strict=True))
    assert variances(prices=PRICES.set_axis(names, axis=1)) == pytest.approx(expected)


def test_a_halt_is_seen_in_returns_under_two_levels():
    assert "lost_returns" in told_of(forecast, data=pd.concat({"return": np.log(HALTED).diff()}, axis=1))


def test_a_ticker_whose_bars_are_all_empty_is_told_of():
    dead = pd.concat({"Close": PRICES.assign(GONE=np.nan)}, axis=1)
    assert told_of(forecast, data=dead) == ["no_values"]


def test_an_id_is_the_same_asset_as_an_integer_a_float_or_text():
    def risk(ids, positions, **keywords):
        return volcast.risk(prices=PRICES.set_axis(ids, axis=1), positions=positions, models="hist_1m", **keywords)

    whole, floats = [10107, 14593], [10107.0, 14593.0]
    weights = pd.Series([0.3, 0.7], floats)
    expected = risk(["10107", "14593"], {"10107": 0.3, "14593": 0.7})["volatility"][0]
    table = pd.DataFrame({"PERMNO": floats, "weight": [0.3, 0.7]})
    rows = [{"id": 10107.0, "weight": 0.3}, {"id": 14593, "weight": 0.7}]
    for ids, positions in ((whole, weights), (floats, weights.set_axis(whole)), (whole, table), (floats, rows)):
        found = risk(ids, positions, benchmark=10107.0, sectors={10107.0: 45.0, 14593: 45})
        assert (found["volatility"][0], len(found.uncovered)) == (pytest.approx(expected), 0)
        assert (set(found["id"].dropna()), set(found["sector"].dropna())) == ({"10107", "14593"}, {"45"})
    for positions, cause in (({10107: 0.3, "10107": 0.7}, "twice"), (weights.set_axis([10107, None]), "is nan")):
        with pytest.raises(volcast.InputError, match=cause):
            risk(whole, positions)
    reports = pd.Series(DAYS[[5, 9]], pd.Index(floats, name="permno"))
    for events in (reports, reports.to_dict()):
        body, notices = study_body(ForecastRequest, {"prices": PRICES.set_axis(whole, axis=1), "events": events})
        assert ([one["events"][0]["date"] for one in body["series"]], notices) == (list(DAYS[[5, 9]].date), [])


@pytest.mark.filterwarnings("ignore:.*unstable_mean_ratio")
def test_outcomes_and_forecasts_are_matched_by_id_whatever_its_type():
    realized = (MOVES**2).set_axis([10107, 14593], axis=1)
    for ids in (["10107", "14593"], [10107.0, 14593.0]):
        mine = (2 * realized.shift()).set_axis(ids, axis=1).iloc[:, ::-1]
        table = volcast.evaluate(realized=realized, forecasts={"mine": mine}, loss="se")
        assert table["mean_loss"][0] == pytest.approx(((2 * realized.shift() - realized) ** 2).mean().mean())


def test_a_vendors_fields_are_no_assets_and_a_pair_is_named_for_its_ticker():
    crsp = pd.DataFrame({"permno": 10107.0, "prc": PRICES["ko"], "vol": 1e4 * PRICES["LOW"]})
    assert variances(prices=crsp) == pytest.approx({"10107": EXPECTED["ko"]})
    with pytest.raises(volcast.InputError):
        forecast(prices=PRICES.set_axis(["TOT_RETURN_INDEX_GROSS_DVDS", "PX_VOLUME"], axis=1))
    for pair in (("ko", "PX_LAST"), ("Close", "ko")):
        for prices in (named := PRICES["ko"].rename(pair), named.to_frame()):
            assert variances(prices=prices) == pytest.approx({"ko": EXPECTED["ko"]})


def test_rows_whose_place_in_time_would_be_misread_are_refused():
    with pytest.raises(volcast.InputError, match="Excel"):
        forecast(prices=PRICES.set_axis(pd.Index(40_000 + 7 * np.arange(300), name="Date")))
    counted = MOVES["ko"].reset_index(drop=True)
    with pytest.raises(volcast.InputError, match="indexes differ"):
        forecast(returns=counted[5:-5], rv=counted[10:] ** 2)
    stamps = (DAYS.shift(16, "h").tz_localize("America/New_York"), DAYS.tz_localize("Asia/Tokyo"))
    markets = [PRICES[name].set_axis(own.tz_convert("UTC")) for name, own in zip(PRICES, stamps, strict=True)]
    with pytest.raises(volcast.InputError, match="day early"):
        forecast(data=pd.concat(markets, keys=PRICES.columns).to_frame("close"))


def test_values_that_look_like_levered_weights_are_doubted():
    rows = [{"id": "ko", "value": 0.6}, {"id": "LOW", "value": 1.4}]
    for stated, codes in (({}, ["unlikely_units"]), ({"value": 2}, [])):
        assert told_of(volcast.risk, prices=PRICES, positions=rows, models="hist_1m", **stated) == codes


def test_shares_at_rebased_prices_are_doubted():
    def doubted(prices):
        with warnings.catch_warnings(action="ignore"):
            risk = volcast.risk(prices=prices, positions=pd.Series(100, PRICES.columns, name="shares"))
        return "suspect_price" in set(risk.warnings["code"])

    indices = [PRICES / PRICES.iloc[0], (100 * PRICES / PRICES.iloc[0]).round(4), (1 + MOVES).cumprod()]
    assert [doubted(own) for own in (*indices, PRICES, (2 * PRICES).round(2))] == [True] * 3 + [False] * 2
