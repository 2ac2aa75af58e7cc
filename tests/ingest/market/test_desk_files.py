"""Look-alikes of what terminals, databases and spreadsheets export: the right values, or a word on why not."""

import numpy as np
import pandas as pd
import pytest

from tests.ingest.forms import FIELDS, assert_holds, prices
from tests.ingest.reading.test_file_forms import read
from volcast.core.base.errors import InputError
from volcast.ingest.common.options import IndicatorOptions
from volcast.ingest.indicators.files import read_indicator

PAIR = prices(["AA US EQUITY", "BB LN EQUITY"])
WIDE = PAIR.pivot(index="date", columns="symbol", values="close")
ROWS = WIDE.to_csv(header=False)
TWO_DAYS = "date,close\n2024-01-16,183.63\n2024-01-17,182.68\n"


def codes(data):
    return [notice.code for notice in data.warnings]


@pytest.mark.parametrize("symbols", [["LOW"], ["LOW", "OPEN"], ["HIGH", "LOW", "KO"]])
@pytest.mark.parametrize(
    "write",
    [
        pd.DataFrame.to_csv,
        pd.DataFrame.to_parquet,
        lambda frame: frame.swaplevel(axis=1).to_csv(),
        lambda frame: frame.swaplevel(axis=1).to_parquet(),
        lambda frame: frame.reset_index().to_csv(),
        lambda frame: frame[:20].to_csv() + frame[20:].to_csv(),
    ],
)
def test_two_levels_where_tickers_look_like_fields(symbols, write):
    frame = prices(symbols)
    levels = frame.pivot(index="date", columns="symbol", values=FIELDS).rename(columns=str.title, level=0)
    assert_holds(read(write(levels.rename_axis(columns=["Price", "Ticker"]))).tables, frame)


@pytest.mark.parametrize("symbols", [["LOW"], ["LOW", "OPEN"], ["KO", "LOW", "OPEN"], ["KO", "TIME"]])
def test_one_level_where_tickers_look_like_headers(symbols):
    frame = prices(symbols)
    wide = frame.pivot(index="date", columns="symbol", values="close")
    assert_holds(read(wide.to_csv(), field="close").tables, frame, ["close"])


@pytest.mark.parametrize(
    "content",
    [
        "Start Date,1/16/2023\n\n,AA US Equity,BB LN Equity\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST\n" + ROWS,
        ",AA US Equity,BB LN Equity\n,USD,GBp\n" + ROWS,
        "Name,First,Second\nCode,AA US Equity,BB LN Equity\nCURRENCY,U$,£\n" + ROWS,
        "AA US Equity,,,BB LN Equity,\nDate,PX_LAST,,Date,PX_LAST\n"
        + "".join(f"{day:%F},{one},,{day:%F},{two}\n" for day, one, two in WIDE.itertuples()),
    ],
)
def test_several_rows_of_headers(content):
    assert_holds(read(content, field="close").tables, PAIR, ["close"])


def test_currencies_may_be_the_tickers():
    assert list(read("Rates,per pound,at noon\nDate,USD,EUR\n2024-01-16,1.5,1.4\n", field="close").tables) == [
        "USD",
        "EUR",
    ]


def test_a_row_of_units_makes_returns_percent():
    table = read("Date,Return\n,%\n2024-01-16,0.1\n2024-01-17,-0.03\n", "X").tables["X"]
    assert table.columns["return"] == pytest.approx([0.001, -0.0003])


def test_a_research_database_with_simple_returns_codes_and_signed_prices():
    content = "PERMNO,date,TICKER,PRC,RET\n1,20200826,A,40,C\n1,20200827,A,-30,-0.25\n2,20200828,A,31,-66.0\n"
    data = read(content, missing="C")
    assert data.tables["A"].columns["close"].tolist() == [40, 30, 31]
    np.testing.assert_allclose(data.tables["A"].columns["return"], [np.nan, np.log(30 / 40), np.nan])
    assert {"quoted_prices", "missing_code", "reused_symbol"} <= {*codes(data)}
    assert read(content, missing="C", columns="RET=return").tables["A"].columns["return"][1] == -0.25


SIDE_BY_SIDE = "2024-01-12,1.5,2024-01-12,6.1\n2024-01-16,1.6,2024-01-15,6.2\n"
WEEKS = pd.bdate_range("2024-01-02", periods=20)


@pytest.mark.parametrize(
    ("content", "code"),
    [
        *((f"Date,Close,{second},Close\n{SIDE_BY_SIDE}", "ambiguous_column") for second in ("Date", "Date.1", "")),
        ("Date,Close,Timestamp,Close\n45303,1.5,45303,6.1\n45307,1.6,45306,6.2\n", "ambiguous_column"),
        *(
            (f"{TWO_DAYS}{odd},181.5\n", "invalid_date")
            for odd in ("########", "*2024-01-18", "the 18th of that month")
        ),
        ("name,symbol,date,close\nA B C Corp,A,2024-01-16,1.5\nA B C Corp,A,,1.7\n", "invalid_date"),
        (TWO_DAYS + "2024-01-18,18", "ragged_row"),
        ('date,close\n2024-01-16,"183.63"\n2024-01-17,"182.68"\n2024-01-18,"181.', "ragged_row"),
        ("Date\tClose\n16.01.2024\t16.571\n17.01.2024\t16.432\n", "ambiguous_number"),
        ("date,close\n2024-01-16,1.002\n2024-01-17,998\n", "ambiguous_number"),
        ("date,rv\n2024-01-16,1.2%\n", "invalid_number"),
        *(
            (pd.DataFrame({"date": (WEEKS - pd.Timestamp(epoch)).days, "close": 1.5}).to_csv(), "ambiguous_date")
            for epoch in ("1904", "1960", "1970")
        ),
    ],
)
def test_what_would_be_misread_is_refused(content, code):
    with pytest.raises(InputError) as caught:
        read(content, "X", field="close")
    assert caught.value.code == code


@pytest.mark.parametrize(
    ("content", "code", "closes"),
    [
        (TWO_DAYS + "OTHER,\n2024-01-18,181.5\n", "skipped_rows", [183.63, 182.68, 181.5]),
        (TWO_DAYS + ",Holiday\n2024-01-19,181.5\n", "skipped_rows", [183.63, 182.68, 181.5]),
        (TWO_DAYS + "Copyright of Some Firm Inc, 2024\n", None, [183.63, 182.68]),
        (TWO_DAYS + "2024-0", "cut_short", [183.63, 182.68]),
        (TWO_DAYS + "2024-01-18,99", None, [183.63, 182.68, 99]),
        ("date,close\n" + "".join(f"{day:%F},10.25\n" for day in WEEKS[:6])[:-2], "cut_short", [10.25] * 5 + [10.2]),
        ("Date,X,Y\n2024-01-16,1.5,2.5\n,Y,X\n2024-01-17,2.6,1.6\n", "second_table", [1.5]),
        (
            "Price,Close\nTicker,X\nDate,\n2024-01-16,1.5\nPrice,Close\nTicker,Y\nDate,\n2024-01-17,300.5\n",
            "second_table",
            [1.5],
        ),
    ],
)
def test_what_may_be_misread_is_warned_of(content, code, closes):
    data = read(content, "X", field="close")
    assert (codes(data), data.tables["X"].columns["close"].tolist()) == ([code] if code else [], closes)


def test_a_field_that_the_headers_overrule_is_warned_of():
    assert codes(read(TWO_DAYS, "X", field="adj_close")) == ["field_unused"]


def test_release_dates_in_figures_are_not_passed_over_unsaid():
    content = b"Date,PX_LAST,RELEASE_DT\n2024-01-31,1.5,20240213\n2024-02-29,1.6,20240312\n"
    assert codes(read_indicator(content, IndicatorOptions())) == ["ignored_dates"]
