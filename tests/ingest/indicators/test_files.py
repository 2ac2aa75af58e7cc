import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from tests.ingest.forms import xlsx
from volcast.core.base.calendar import iso_dates, to_day
from volcast.core.base.errors import InputError
from volcast.core.data.indicator import UNDATED_RELEASE, Indicator
from volcast.ingest.common.options import IndicatorOptions
from volcast.ingest.indicators.files import read_indicator, read_indicators

FACTORS = """Made-up factors, for a test.
Missing data are indicated by -99.99.

,Mkt-RF,SMB,RF
200101,   1.50,  -0.25,   0.40
200102,  -2.00, -99.99,   0.41
200103,   0.75,   1.00,   0.42

 Annual Factors: January-December
,Mkt-RF,SMB,RF
  2001,  10.00,   3.00,   5.00

Copyright 2002 Nobody
"""


def read(content, stored=None, name=None, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_indicator(content, IndicatorOptions(**options), stored, name)


def known(data, day=None):
    vintage = Indicator("X", data.frequency, 0, data.rows).known_on(day and to_day(date.fromisoformat(day)))
    return dict(zip(iso_dates(vintage.days), vintage.values.tolist(), strict=True))


def series(frequency, pattern="%Y-%m-%d", periods=30):
    dates = pd.date_range("2001-01-01", periods=periods, freq=frequency).strftime(pattern)
    return pd.DataFrame({"date": dates, "value": np.arange(periods) / 4}).to_csv(index=False)


@pytest.mark.parametrize(
    ("spacing", "frequency"), [("B", "daily"), ("W-SAT", "weekly"), ("BME", "monthly"), ("QS", "quarterly")]
)
def test_the_frequency_is_inferred(spacing, frequency):
    assert read(series(spacing)).frequency == frequency


@pytest.mark.parametrize(
    "pattern", ["%Y-%m", "%Y:%m", "%YM%m", "%Y%m", "%b %Y", "%b-%y", "%m/%Y", "%d/%m/%Y", "%m/%d/%Y"]
)
def test_spellings_of_months(pattern):
    assert known(read(series("MS", pattern))) == known(read(series("MS")))


@pytest.mark.parametrize("quarter", ["2001Q2", "2001:Q2", "2001-q2", "Q2 2001"])
def test_spellings_of_quarters(quarter):
    data = read(f"date,value\n{quarter},7")
    assert (data.frequency, known(data)) == ("quarterly", {"2001-04-01": 7})


def test_the_given_frequency_comes_before_the_stored_one():
    assert read("date,value\n2001-01-31,1", "monthly").frequency == "monthly"
    assert read("date,value\n2001-01-31,1", "monthly", frequency="weekly").frequency == "weekly"


@pytest.mark.parametrize(
    ("content", "options", "code"),
    [
        ("date,value\n2001-01-31,1", {}, "unknown_frequency"),
        (series("YS"), {}, "unknown_frequency"),
        (series("B"), {"frequency": "monthly"}, "frequency_mismatch"),
        (series("MS"), {"stored": "daily"}, "frequency_mismatch"),
        (series("QS"), {"frequency": "monthly"}, "frequency_mismatch"),
        (series("MS") + "2001-01-01,9", {}, "duplicate_dates"),
        (series("MS") + "2009-01-01,inf", {}, "not_finite"),
        (series("MS") + "2009-01-01,high", {}, "invalid_number"),
        ("soon,1.5\n2001-02-01,2.5\n2001-03-01,3", {}, "invalid_date"),
        ("date,value\n2001-01-01,\n2001-02-01,.", {}, "no_data"),
        ("date,X_20010301,X_20010401\n2001-01-01,,\n2001-02-01,,", {}, "no_data"),
        ("date,available_from\n2001-01-01,2001-02-01", {}, "missing_column"),
        (FACTORS, {}, "ambiguous_series"),
        (FACTORS, {"series": "HML"}, "ambiguous_series"),
    ],
)
def test_refusals(content, options, code):
    with pytest.raises(InputError) as caught:
        read(content, **options)
    assert caught.value.code == code


def test_json_records_bare_or_wrapped():
    records = [{"date": "2001-01-01", "value": 1.5}, {"date": "2001-02-01", "value": "2.5"}, {"date": "2001-03-01"}]
    for content in (records, {"observations": records}):
        data = read(json.dumps(content))
        assert known(data) == {"2001-01-01": 1.5, "2001-02-01": 2.5}
        assert (data.rows.available_from == UNDATED_RELEASE).all()


def test_the_value_is_the_only_number_or_the_close():
    assert known(read("observation_date,SPREAD\n2001-01-02,2.5%\n2001-01-03,.\n")) == {"2001-01-02": 2.5}
    bars = "DATE,OPEN,HIGH,LOW,CLOSE\n01/12/2001,1,4,1,2\n01/15/2001,2,5,2,3\n"
    assert known(read(bars)) == {"2001-01-12": 2, "2001-01-15": 3}
    assert known(read(bars, series="high")) == {"2001-01-12": 4, "2001-01-15": 5}


def test_one_of_several_series_by_option_or_by_the_indicators_name():
    assert list(known(read(FACTORS, name="mkt_rf")).values()) == [1.5, -2, 0.75]
    small = read(FACTORS, name="RF", series="smb")
    assert known(small) == {"2001-01-01": -0.25, "2001-03-01": 1}
    assert {notice.code for notice in small.warnings} == {"second_table", "missing_code"}


def test_every_series_of_a_long_file_has_its_own_frequency():
    content = b"date,series,value\n2001-01-06,A,1\n2001-01-13,A,2\n2001-01-01,B,3\n2001-02-01,B,4\n"
    both = read_indicators(content, IndicatorOptions())
    assert {name: (data.frequency, data.rows.values.tolist()) for name, data in both.items()} == {
        "A": ("weekly", [1, 2]),
        "B": ("monthly", [3, 4]),
    }


@pytest.mark.parametrize(
    "content",
    [
        "date,available_from,value\n2001-01-01,2001-02-28,1\n2001-01-01,2001-03-31,1.5\n2001-01-01,2001-04-30,\n"
        "2001-02-01,2001-03-31,2\n2001-03-01,2001-04-30,3\n",
        "observation_date\tM2_20010228\tM2_20010430\tM2_20010331\n2001-01-01\t1\t\t1.5\n2001-02-01\t\t2\t2\n2001-03-01\t\t3\t\n",
        "date,value,realtime_start,realtime_end\n2001-01-01,1,2001-02-28,2001-03-30\n"
        "2001-01-01,1.5,2001-03-31,2001-04-29\n2001-02-01,2,2001-03-31,9999-12-31\n2001-03-01,3,2001-04-30,9999-12-31\n",
        xlsx(
            {
                "starts": [
                    ["DATE", "STARTS01M2", "STARTS01M3", "STARTS01M4"],
                    ["2001:01", 1, 1.5, "#N/A"],
                    ["2001:02", "#N/A", 2, 2],
                    ["2001:03", "#N/A", "#N/A", 3],
                ]
            }
        ),
    ],
    ids=["long", "a column a day", "spells", "a column a month"],
)
def test_vintages_are_known_from_their_release_and_no_sooner(content):
    data = read(content)
    assert len(data.rows.days) == 5
    assert known(data, "2001-02-27") == {}
    assert known(data, "2001-03-30") == {"2001-01-01": 1}
    assert known(data, "2001-03-31") == {"2001-01-01": 1.5, "2001-02-01": 2}
    assert known(data) == {"2001-02-01": 2, "2001-03-01": 3}


def test_a_file_of_changes_alone_withdraws_nothing():
    data = read("date,X_20010215,X_20010315,X_20010415\n2001-01-01,1,,\n2001-02-01,,2,\n2001-03-01,,,3\n")
    assert list(known(data).values()) == [1, 2, 3]
    assert [notice.code for notice in data.warnings] == ["changes_only"]


@pytest.mark.parametrize(("header", "code"), [("available_from", "early_release"), ("came_out", "ignored_dates")])
def test_what_could_let_a_backtest_see_the_future_is_warned_of(header, code):
    data = read(f"date,value,{header}\n2001-01-01,1,2000-12-01\n2001-02-01,2,2001-03-05\n")
    assert [notice.code for notice in data.warnings] == [code]


def test_real_indicators_load_whole(real_data):
    for path in [*real_data.glob("indicators/*"), *real_data.glob("vintages/*")]:
        expected = pd.read_csv(path, engine="pyarrow").value.dropna()
        values = read(path.read_bytes()).rows.values
        assert sorted(values[~np.isnan(values)]) == sorted(expected)
