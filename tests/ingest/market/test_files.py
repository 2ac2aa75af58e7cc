import gzip
import math
import struct

import numpy as np
import pandas as pd
import pytest

from tests.ingest.forms import prices, xls, xlsx, zipped
from volcast.core.base.errors import InputError, TooLargeError
from volcast.ingest.common.options import MarketDataOptions
from volcast.ingest.market.files import read_market_data
from volcast.ingest.market.series import clean_series

HEAD = "date,symbol,close\n2023-01-13,KO,10.5\n"
CLEAN = prices().to_csv(index=False).encode()


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_market_data(content, MarketDataOptions(**options), "X")


def column(cells, name="return", **options):
    rows = [f"2023-01-{day:02};{cell}" for day, cell in enumerate(cells, 3)]
    return read("\n".join([f"date;{name}", *rows]), **options)


def codes(data):
    return [notice.code for notice in data.warnings]


@pytest.mark.parametrize(
    ("content", "code", "words"),
    [
        (HEAD + "2023-01-16,KO,0\n", "non_positive_price", "KO, row 3 (2023-01-16)"),
        (HEAD + "\n\n2023-01-16,PG,-1\n", "non_positive_price", "PG, row 5"),
        (HEAD + "2023-01-16,KO,inf\n", "not_finite", "row 3"),
        (HEAD + "2023-01-16,KO,1e999\n", "not_finite", "row 3"),
        (HEAD + "2023-01-16,KO,about 11\n", "invalid_number", "KO: Row 3, column `close`: 'about 11'"),
        (HEAD + "2023-01-16,KO,11%\n", "ambiguous_number", "percent sign"),
        (HEAD + "2023-01-16,KO,11M\n", "invalid_number", "Row 3"),
        (HEAD + '2023-01-16,KO,10.6\n2023-01-17,KO,"10,7"\n', "invalid_number", "decimal mark"),
        (HEAD + "2023-01-16,PG,9\n2023-01-13,ko,11\n", "duplicate_dates", "row 2 and row 4"),
        (HEAD + "2023-02-30,KO,11\n", "invalid_date", "Row 3"),
        (HEAD + "soon,KO,11\n", "invalid_date", "Row 3"),
        (HEAD + ",KO,11\n", "invalid_date", "Row 3"),
        (HEAD + "0023-01-16,KO,11\n", "invalid_date", "Row 3"),
        ("date,close\nsoon,11\n2023-01-13,10\n", "invalid_date", "Row 2"),
        (HEAD + "2023-01-16,,11\n", "invalid_symbol", "Row 3"),
        (HEAD + "2023-01-16,KO,1,100.5\n", "ragged_row", "Row 3"),
        (HEAD + "2023-01-16,KO", "ragged_row", "cut short"),
        ('date,close,note\n2023-01-13,1,"a\n2023-01-16,2,b\n2023-01-17,3,c"\n', "unreadable_file", "Line 2"),
        ("date,close\n01/02/2023,1\n01/03/2023,2\n", "ambiguous_date", "date_format"),
        ("date,close\n13/01/2023,1\n01/14/2023,2\n", "invalid_date", "order"),
        ("date,close\n2023-11-01,1\n2023-12-01,2\n13/01/2023,3\n", "ambiguous_date", "swapped"),
        ("date,close\n2023-01,1\n2023-02,2\n", "invalid_date", "no day"),
        ("date;close\n2023-01-13;1,234\n2023-01-16;1,240\n", "ambiguous_number", "`decimal`"),
        ("date;close\n2023-01-13;1.234\n2023-01-16;998\n", "ambiguous_number", "`decimal`"),
        ("date,close,Close\n2023-01-13,1,2\n", "ambiguous_column", "#3"),
        ("date,KO,LOW\n2023-01-13,1,2\n", "missing_field", "`field`"),
        ("2023-01-13,1,2,3,4\n2023-01-16,1,2,3,4\n", "missing_column", "no header"),
        ("symbol,close\nKO,1\n", "missing_column", "dates"),
        ("date,close\n2023-01-13 09:30,1\n2023-01-13 09:35,2\n", "duplicate_dates", "intraday"),
        ("date,close\n2023-01-13,\n", "no_data", "missing"),
        ("date,close\n", "no_data", "no rows"),
        ("", "no_data", "empty"),
        ("[]", "no_data", "no records"),
        ('{"date": ["2023-01-13"], "close": [1, 2]}', "ragged_row", "`close` has 2"),
        ('[{"date": "2023-01-13", "close": true}]', "invalid_number", "Record 1"),
        ('[{"date": "2023-01-13",', "unreadable_file", "line 1"),
        ("<!DOCTYPE html><p>Sign in", "unreadable_file", "web page"),
        (gzip.compress(CLEAN)[:-40], "unreadable_file", "cut short"),
        (xls([["date"]])[:600], "unreadable_file", "workbook"),
        (
            zipped({"a.csv": HEAD, "b.csv": HEAD.replace(".5", ".6")}),
            "duplicate_dates",
            "row 2 of a.csv and row 2 of b.csv",
        ),
        (zipped({"a.csv": HEAD, "b.csv": "oops"}), "missing_column", "In b.csv"),
    ],
)
def test_refusals_name_the_place_and_the_cause(content, code, words):
    with pytest.raises(InputError) as caught:
        read(content)
    assert caught.value.code == code
    assert words in caught.value.detail


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "nonesuch"},
        {"encoding": "zlib"},
        {"separator": "ab"},
        {"date_format": "%H"},
        {"columns": "close"},
        {"columns": "nonesuch=close"},
        {"sheet": "Prices"},
    ],
)
def test_options_that_cannot_apply_are_refused(options):
    with pytest.raises(InputError) as caught:
        read(HEAD, **options)
    assert caught.value.code == "invalid_option"


def test_a_symbol_is_needed_and_must_agree_with_the_file():
    with pytest.raises(InputError, match="Give `symbol`"):
        read_market_data(b"date,close\n2023-01-13,1", MarketDataOptions())
    with pytest.raises(InputError, match="Leave `symbol` out"):
        read(CLEAN, symbol="KO")
    assert codes(read(HEAD, symbol="COKE")) == ["symbol_renamed"]


def test_what_is_ambiguous_can_be_stated():
    days = read("date,close\n01/02/2023,1\n01/03/2023,2\n", date_format="%d/%m/%Y").tables["X"].days
    assert days.astype("datetime64[D]").astype(str).tolist() == ["2023-02-01", "2023-03-01"]
    assert column(["1,234"], "close", decimal=",").tables["X"].columns["close"] == [1.234]
    assert column(["1,234"], "close", decimal=".").tables["X"].columns["close"] == [1234]


@pytest.mark.parametrize("units", [None, "decimal", "percent"])
def test_percent_signs_are_divided_out_once(units):
    data = column(["1.5%", "(0.5%)", "\u22122 %", "+1%", "0"], units=units)
    assert data.tables["X"].columns["return"].tolist() == [0.015, -0.005, -0.02, 0.01, 0]


def test_headers_that_state_their_units():
    assert column(["0.05"], "Return (%)").tables["X"].columns["return"] == [0.0005]
    assert column(["0.05"], "simple_return").tables["X"].columns["return"] == pytest.approx([math.log(1.05)])


def test_spellings_of_missing_leave_no_row():
    data = column(["1", "NA", "n/a", "#N/A", "null", "NaN", "-", ".", "", "gone", "0", "2"], "close", missing="Gone,0")
    assert data.tables["X"].columns["close"].tolist() == [1, 2]


def test_a_code_for_missing_is_not_a_return():
    data = column(["0.5", "-99.99", "-1.25"], units="percent")
    assert data.tables["X"].columns["return"].tolist() == [0.005, -0.0125]
    assert codes(data) == ["missing_code"]


def test_a_typed_fraction_is_never_taken_for_thousands():
    rows = [["date", "close"], ["2023-01-13", "1,25"], ["2023-01-16", 1.234]]
    assert read(xlsx({"Data": rows})).tables["X"].columns["close"].tolist() == [1.25, 1.234]


def test_one_day_of_many_symbols_is_judged_as_a_whole():
    rows = [f"2023-01-13,S{number},{0.3 + number / 100}" for number in range(20)]
    with pytest.raises(InputError, match="units=percent"):
        read("\n".join(["date,symbol,return", *rows]))


def test_warnings_are_one_of_each_kind():
    data = read(prices([f"S{number}" for number in range(40)], 5)[::-1].to_csv())
    assert codes(data) == ["unsorted_dates"]
    assert "31 more" in data.warnings[0].detail


@pytest.mark.parametrize(
    ("content", "code"),
    [
        (HEAD + "2023-01-13,PG,\n", "no_values"),
        (HEAD + "2023-01-16,KO.,11\n", "similar_symbols"),
        (HEAD + "2023-01-16,KO\n2023-01-17,KO,11\n", "short_rows"),
        ((HEAD + "2023-01-16,KÖ,11\n").encode("cp1252"), "encoding_guessed"),
        ('{"units": "percent", "data": [{"date": "2023-01-13", "return": 0.01}]}', "ignored_keys"),
        (
            pd.DataFrame({"close": 1}, pd.bdate_range("2023-01-02", periods=30, tz="CET").tz_convert("UTC")).to_csv(),
            "shifted_dates",
        ),
    ],
)
def test_doubts_are_warned_of(content, code):
    assert codes(read(content)) == [code]


def test_a_date_in_the_future_is_warned_of():
    assert [notice.code for notice in read(HEAD + "2123-01-18,KO,11\n").conventions] == ["future_dates"]


def test_uploads_and_inline_series_agree_to_the_bit():
    random = np.random.default_rng(3)
    columns = {"return": random.normal(0, 1, 500), "rv": random.gamma(2, 0.5, 500), "rq": random.gamma(2, 1, 500)}
    days = np.arange(500) + 15_000
    content = pd.DataFrame({"date": days.astype("datetime64[D]"), **columns}).to_csv(index=False)
    uploaded = read(content, units="percent", return_type="simple").tables["X"]
    inline, _ = clean_series("X", days, columns, "percent", "simple")
    assert {name: cells.tobytes() for name, cells in uploaded.columns.items()} == {
        name: cells.tobytes() for name, cells in inline.columns.items()
    }


PADDED = CLEAN + b"\n" * 200_000


@pytest.mark.parametrize(
    "content",
    [
        PADDED,
        gzip.compress(PADDED),
        gzip.compress(PADDED) + gzip.compress(b"\n"),
        gzip.compress(PADDED * 10)[:-4] + struct.pack("<I", 10),
        zipped({"a.csv": PADDED}),
        zipped({f"{number}.csv.gz": gzip.compress(PADDED[:40_000]) for number in range(5)}),
        xlsx({"Data": '<row r="1"><c r="A1"><v>1</v></c></row><row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'}),
        xls([["date"], [1.0]]).replace(
            struct.pack("<4H", 0x203, 14, 1, 0), struct.pack("<4H", 0x203, 14, 65535, 65535)
        ),
        pd.DataFrame({"date": "2023-01-13", "note": ["x" * 1000] * 1000}).to_parquet(),
    ],
    ids=["plain", "gzip", "two members", "false trailer", "zip", "nested", "sparse xlsx", "damaged xls", "parquet"],
)
def test_what_expands_past_the_limit_is_refused(content):
    with pytest.raises(TooLargeError):
        read_market_data(content, MarketDataOptions(), max_bytes=100_000)


def test_real_data_equals_pandas(real_data):
    path = real_data / "dow30.csv.gz"
    data = read(path.read_bytes(), units="percent")
    expected = pd.read_csv(path, engine="pyarrow").dropna(subset=["return", "rv", "bpv"], how="all")
    assert data.warnings == []
    for symbol, rows in expected.groupby("symbol"):
        np.testing.assert_array_equal(data.tables[symbol].columns["rv"], rows.rv / 1e4)
        np.testing.assert_array_equal(data.tables[symbol].columns["return"], rows["return"] / 100)


@pytest.mark.parametrize(
    ("header", "cell", "units"),
    [("Implied Vol", "0.152", None), ("IV30", "15.2", "percent"), ("IV (%)", "15.2", None), ("iv", "15.2%", None)],
)
def test_an_implied_volatility_is_kept_as_a_decimal(header, cell, units):
    text = f"date,symbol,close,{header}\n2024-02-13,KO,59,{cell}\n2024-02-14,KO,60,\n"
    table = read_market_data(text.encode(), MarketDataOptions(units=units)).tables["KO"]
    np.testing.assert_allclose(table.columns["implied_volatility"], [0.152, np.nan])
