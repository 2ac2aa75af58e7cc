import math

import numpy as np
import pandas as pd
import pytest

from tests.ingest.forms import zipped
from volcast.core.base.calendar import iso_dates
from volcast.core.base.errors import InputError
from volcast.core.data.daily import DailyTable
from volcast.ingest.common import parallel
from volcast.ingest.common.options import IntradayOptions
from volcast.ingest.intraday import quotes
from volcast.ingest.intraday.files import read_intraday, warm_up, without_known_returns
from volcast.ingest.reading import delimited

NEW_YORK = "America/New_York"
# The clocks went back on 5 November 2023, and the 24th was a half day after a holiday.
HOURS = {"2023-11-03": "16:00", "2023-11-06": "16:00", "2023-11-22": "16:00", "2023-11-24": "13:00"}


def minute_bars(spans, seed=5):
    starts = pd.DatetimeIndex(np.concatenate([pd.date_range(*span, freq="min", inclusive="left") for span in spans]))
    path = (100 * np.exp(np.random.default_rng(seed).normal(0, 5e-4, 2 * len(starts)).cumsum())).round(4)
    opens, closes = path[::2], path[1::2]
    bars = {"open": opens, "high": np.maximum(opens, closes), "low": np.minimum(opens, closes), "close": closes}
    return pd.DataFrame({"datetime": starts, **bars, "volume": 100})


BARS = minute_bars([(f"{day} 09:30", f"{day} {close}") for day, close in HOURS.items()])
ZONED = BARS.datetime.dt.tz_localize(NEW_YORK)
UTC = ZONED.dt.tz_convert("UTC").dt.tz_localize(None)
CHICAGO = ZONED.dt.tz_convert("America/Chicago")
EXTENDED = minute_bars([(f"{day} 09:00", f"{day} 09:30") for day in HOURS] + [("2023-11-24 13:00", "2023-11-24 14:00")])


def plain_returns(bars, minutes=5):
    """Each day's returns from its first open through every fifth close."""
    days = bars.groupby(bars.datetime.dt.date)
    return [np.diff(np.log([day.open.iloc[0], *day.close.iloc[minutes - 1 :: minutes]])) for _, day in days]


def read(content, **options):
    content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
    return read_intraday(content.encode() if isinstance(content, str) else content, IntradayOptions(**options), "X")


def codes(data):
    return [notice.code for notice in data.warnings]


def between(start, end):
    return BARS.datetime.between(start, end)


FORMS = {
    "clean": (BARS, {}),
    "newest first": (BARS[::-1], {}),
    "rows repeated": (pd.concat([BARS, BARS[100:200]]), {}),
    "extended hours": (pd.concat([BARS, EXTENDED]), {}),
    "offsets": (BARS.assign(datetime=ZONED), {}),
    "offsets over the option": (BARS.assign(datetime=ZONED.dt.tz_convert("Asia/Kolkata")), {"timezone": "UTC"}),
    "UTC by option": (BARS.assign(datetime=UTC), {"timezone": "utc"}),
    "UTC by header": (BARS.assign(datetime=UTC).rename(columns={"datetime": "Time (UTC)"}), {}),
    "Unix times": (BARS.assign(datetime=UTC.astype("datetime64[ms]").astype(int)), {}),
    "stamped at the end": (BARS.assign(datetime=BARS.datetime + pd.Timedelta(minutes=1)), {}),
    "the zone's name": (BARS.assign(datetime=CHICAGO.dt.strftime("%F %T America/Chicago")), {}),
    "an abbreviation explained": (BARS.assign(datetime=CHICAGO.dt.strftime("%F %T %Z")), {"timezone": "US/Central"}),
    "the market's abbreviation": (BARS.assign(datetime=BARS.datetime.dt.strftime("%F %T ET")), {}),
    "EST all year": (BARS.assign(datetime=BARS.datetime.dt.strftime("%F %T EST")), {"timezone": NEW_YORK}),
    "figures alone": (BARS.assign(datetime=BARS.datetime.dt.strftime("%Y%m%d%H%M")), {}),
    "figures with a space": (BARS.assign(datetime=BARS.datetime.dt.strftime("%Y%m%d %H%M%S")), {}),
    "rounded day numbers": (
        BARS.assign(datetime=((BARS.datetime - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)).round(5)),
        {},
    ),
    "twelve-hour clock": (BARS.assign(datetime=BARS.datetime.dt.strftime("%m/%d/%Y %I:%M %p")), {}),
    "date and time apart": (BARS.assign(datetime=BARS.datetime.dt.date, time=BARS.datetime.dt.time), {}),
    "compact date and time": (
        BARS.assign(datetime=BARS.datetime.dt.strftime("%Y%m%d"), time=BARS.datetime.dt.strftime("%H%M").astype(int)),
        {},
    ),
    "no header": (BARS.drop(columns="volume").to_csv(index=False, header=False), {}),
    "parquet": (BARS.assign(datetime=ZONED).to_parquet(), {}),
    "a file for each day": (
        zipped({f"{day}.csv": rows.to_csv(index=False) for day, rows in BARS.groupby(BARS.datetime.dt.date)}),
        {"symbol": "X"},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_plainly_calculated_measures(form):
    content, options = FORMS[form]
    data = read(content, **options)
    table, returns = data.tables["X"], plain_returns(BARS)
    assert iso_dates(table.days) == list(HOURS)
    assert data.measures["X"].table.columns["intervals"].tolist() == [78, 78, 78, 42]
    np.testing.assert_allclose(table.columns["rv"], [day @ day for day in returns], rtol=1e-10)
    np.testing.assert_allclose(table.columns["rv_negative"], [day @ np.minimum(day, 0) for day in returns], rtol=1e-10)


def test_returns_span_one_night_and_never_a_missing_session():
    days = BARS.groupby(BARS.datetime.dt.date).agg({"open": "first", "close": "last"})
    known = np.array([np.nan, 1, np.nan, 1])
    columns = read(BARS).tables["X"].columns
    np.testing.assert_allclose(columns["overnight_return"], known * np.log(days.open / days.close.shift()), atol=1e-14)
    np.testing.assert_allclose(columns["return"], known * np.log(days.close).diff(), atol=1e-14)


def test_any_interval_and_subsampling():
    expected = [day @ day for day in plain_returns(BARS, 15)]
    np.testing.assert_allclose(read(BARS, interval="15min").tables["X"].columns["rv"], expected, rtol=1e-10)
    path = np.log([BARS.open[0], *BARS.close[:390]])
    grids = [np.diff(path[sorted({0, *range(offset, 390, 5), 390})]) for offset in range(5)]
    subsampled = read(BARS, subsample="1min").tables["X"].columns["rv"][0]
    assert subsampled == pytest.approx(np.mean([grid @ grid for grid in grids]))


@pytest.mark.parametrize(
    ("dropped", "words"),
    [
        (between("2023-11-06 14:00", "2023-11-06 16:00"), "120 minutes before the close"),
        (between("2023-11-06 09:30", "2023-11-06 09:59"), "30 minutes after the open"),
        (between("2023-11-06 11:00", "2023-11-06 11:44"), "no price for 46 minutes"),
        (between("2023-11-06 09:35", "2023-11-06 15:50") & (BARS.index % 20 > 0), "of the intervals"),
    ],
)
def test_an_incomplete_day_is_flagged_and_kept_out(dropped, words):
    data = read(BARS[~dropped])
    assert "2023-11-06" not in iso_dates(data.tables["X"].days)
    assert [(str(day["date"]), words in day["reason"]) for day in data.incomplete] == [("2023-11-06", True)]
    assert codes(data) == ["incomplete_days"]


def test_a_file_with_no_complete_day_loads_and_says_so():
    data = read(BARS[:100])
    assert (data.tables, codes(data)) == ({}, ["incomplete_days", "no_complete_days"])


@pytest.mark.parametrize(
    ("spans", "options"),
    [
        ([("2023-06-01 08:00", "2023-06-01 16:30")], {"calendar": "xlon"}),
        ([("2023-06-01 09:00", "2023-06-01 11:30"), ("2023-06-01 12:30", "2023-06-01 15:00")], {"calendar": "XTKS"}),
        ([("2023-06-01 00:00", "2023-06-02 00:00")], {"calendar": "24/7"}),
        ([("2023-06-01 07:00", "2023-06-01 11:00")], {"session": "07:00-11:00", "timezone": "Asia/Dubai"}),
        ([("2023-05-31 18:00", "2023-06-01 17:00")], {"session": "18:00-17:00"}),
    ],
)
def test_other_markets_hours(spans, options):
    bars = minute_bars(spans)
    returns = np.diff(np.log([bars.open[0], *bars.close[4::5]]))
    table = read(bars, **options).tables["X"]
    assert iso_dates(table.days) == ["2023-06-01"]
    assert table.columns["rv"] == pytest.approx([returns @ returns])


def test_trades_are_cleaned_unless_told_not_to_be():
    warm_up()
    random = np.random.default_rng(2)
    times = pd.Timestamp("2023-06-01 09:30") + pd.to_timedelta(np.sort(random.uniform(0, 23_400, 5000)), unit="s")
    trades = pd.DataFrame({"time": times, "price": (50 * np.exp(random.normal(0, 1e-4, 5000).cumsum())).round(2)})
    last_before_noon = trades.index[trades.time < "2023-06-01 12:00"][-1]
    spoiled = trades.copy()
    spoiled.loc[[last_before_noon, 4000], "price"] = [55, 0]
    expected = read(trades.drop([last_before_noon, 4000])).tables["X"].columns["rv"]
    cleaned = read(spoiled)
    assert cleaned.tables["X"].columns["rv"] == pytest.approx(expected)
    assert codes(cleaned) == ["ticks_dropped"]
    assert read(spoiled, clean=False).tables["X"].columns["rv"] > 100 * expected


def scaled_from(start, factor):
    scale = np.where(BARS.datetime >= start, factor, 1)
    return BARS.assign(**{name: BARS[name] * scale for name in ("open", "high", "low", "close")})


def test_a_split_overnight_makes_no_return():
    data = read(scaled_from("2023-11-24", 0.25))
    assert np.isnan(data.tables["X"].columns["return"][-1])
    assert codes(data) == ["likely_split"]


def test_jumps_are_counted_and_shared_ones_give_jump_correlation():
    frames = {"A": scaled_from("2023-11-22 11:02", 1.03), "B": scaled_from("2023-11-22 11:02", 0.97), "C": BARS}
    data = read(pd.concat(frame.assign(symbol=name) for name, frame in frames.items()), jump_window=78)
    np.testing.assert_array_equal(data.measures["A"].table.columns["jumps"], [np.nan, 0, 1, 0])
    split = data.covariance(["A", "B", "C"])
    assert split.jump[0, 1] == pytest.approx(math.log(1.03) * math.log(0.97), rel=0.05)
    assert split.jump[0, 2] == 0
    assert split.total[2, 2] == pytest.approx(data.tables["C"].columns["rv"].sum())


def test_measured_returns_do_not_displace_stored_ones():
    measured = read(BARS).tables["X"]
    stored = DailyTable(measured.days[:2], {"adj_close": np.array([10.0, 11.0])})
    merged = stored.overlaid(without_known_returns(measured, stored))
    np.testing.assert_allclose(merged.log_returns(), [np.nan, math.log(1.1), np.nan, measured.columns["return"][3]])


@pytest.mark.parametrize(
    ("content", "options", "code"),
    [
        (BARS.assign(datetime=UTC), {}, "wrong_hours"),
        (BARS.assign(close=BARS.close.where(BARS.index != 7, -1)), {}, "non_positive_price"),
        (pd.concat([BARS, BARS[:1].assign(close=1)]), {}, "duplicate_dates"),
        (BARS.drop(columns="close"), {}, "missing_column"),
        ("date,close\n2023-01-03,1\n2023-01-04,2", {}, "invalid_date"),
        (BARS, {"interval": "30s"}, "invalid_option"),
        (BARS, {"interval": "soon"}, "invalid_option"),
        (BARS, {"subsample": "2min"}, "invalid_option"),
        (BARS, {"timezone": "Mars/Olympus"}, "invalid_option"),
        (BARS, {"calendar": "nowhere"}, "invalid_option"),
        (BARS, {"session": "all day"}, "invalid_option"),
    ],
)
def test_refusals(content, options, code):
    with pytest.raises(InputError) as caught:
        read(content, **options)
    assert caught.value.code == code


def test_medrv_equals_the_r_package_highfrequency(real_data):
    measures = read((real_data / "intraday" / "sample_1min.csv.gz").read_bytes()).measures
    totals = {symbol: each.table.columns["medrv"].sum() for symbol, each in measures.items()}
    assert totals == pytest.approx({"STOCK": 0.003230810769, "MARKET": 0.001440247102}, rel=1e-9)


def test_real_bars_equal_a_plain_calculation(real_data):
    path = real_data / "intraday" / "us_5min.csv.gz"
    data = read(path.read_bytes())
    bars = pd.read_csv(path, parse_dates=["datetime"]).query("symbol == 'SPY'").set_index("datetime")
    returns = plain_returns(bars.loc["2025-10-27":"2025-11-07"].between_time("09:30", "15:55").reset_index(), 1)
    first, last = np.array(["2025-10-27", "2025-11-07"], dtype="datetime64[D]").astype(int)
    np.testing.assert_allclose(data.tables["SPY"].between(first, last).columns["rv"], [day @ day for day in returns])
    assert {str(day["date"]) for day in data.incomplete} == {"2026-03-12"}


@pytest.mark.parametrize(
    "bars",
    [
        BARS.assign(datetime=CHICAGO.dt.strftime("%F %T %Z")),
        BARS.assign(datetime=BARS.datetime.dt.strftime("%F %T EST")),
        BARS.assign(datetime=CHICAGO.dt.tz_localize(None)).rename(columns={"datetime": "Time (CT)"}),
    ],
)
def test_a_zone_that_settles_no_offset_is_refused(bars):
    with pytest.raises(InputError) as caught:
        read(bars)
    assert caught.value.code == "unknown_timezone"


@pytest.mark.parametrize("hours", [-1, 0, 1])
def test_extended_hours_do_not_hide_stamps_an_hour_off(hours):
    bars = minute_bars([("2023-11-06 07:00", "2023-11-06 19:00")])
    bars["volume"] = np.where(bars.datetime.between("2023-11-06 09:30", "2023-11-06 16:00"), 1000, 10)
    bars["datetime"] += pd.Timedelta(hours=hours)
    assert codes(read(bars)) == (["shifted_hours"] if hours else [])


def test_a_file_read_in_pieces_on_threads_gives_each_symbol_its_own_measures(monkeypatch):
    monkeypatch.setattr(parallel, "_MANY_ROWS", 1)
    monkeypatch.setattr(delimited, "_PIECE", 5000)
    monkeypatch.setattr(quotes, "_BATCH", 500)
    spans = [(f"{day} 09:30", f"{day} {close}") for day, close in HOURS.items()]
    bars = {name: minute_bars(spans, seed).assign(symbol=name) for seed, name in enumerate(["Z", "NA", "007", "A"])}
    rows = pd.concat(bars.values(), ignore_index=True)
    for frame in (rows, rows.sort_values("datetime", kind="stable")):
        data = read(frame)
        assert list(data.tables) == list(bars)
        for name, own in bars.items():
            expected = [(returns**2).sum() for returns in plain_returns(own)]
            np.testing.assert_allclose(data.tables[name].columns["rv"], expected, rtol=1e-9)
    rows.loc[[2000, 5000], "close"] = -1
    with pytest.raises(InputError, match="NA, row 2002"):
        read(rows)
