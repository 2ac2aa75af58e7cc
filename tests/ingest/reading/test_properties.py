"""Any bytes give a result or a refusal, and any table survives being written in any style."""

import csv
import io
import json
import os
from datetime import date, datetime

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.ingest.forms import grid, prices, xls, xlsx, zipped
from tests.ingest.market.test_vendors import stata
from volcast.core.base.errors import InputError, VolcastError
from volcast.ingest.common.options import IndicatorOptions, IntradayOptions, MarketDataOptions, ReadOptions
from volcast.ingest.indicators.files import read_indicator
from volcast.ingest.intraday.files import read_intraday
from volcast.ingest.market.files import read_market_data
from volcast.ingest.market.universes import read_members

EXAMPLES = int(os.environ.get("VOLCAST_TEST_EXAMPLES", 150))
thorough = settings(max_examples=EXAMPLES, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))

SMALL = prices(["KO", "PG"], 3)
SAMPLES = [
    SMALL.to_csv(index=False).encode(),
    SMALL.to_csv(sep=";", decimal=",").encode("utf-16"),
    SMALL.pivot(index="date", columns="symbol", values=["open", "close"]).to_csv().encode(),
    SMALL.to_json(orient="records", date_format="iso").encode(),
    SMALL.to_parquet(),
    xlsx({"Data": grid(SMALL)}),
    xls(grid(SMALL)),
    zipped({"a.csv": SMALL.to_csv()}),
    b"date,X_20010228,X_20010331\n2001-01-01,1,1.5\n2001-02-01,,2\n",
    b"PERMNO,date,TICKER,PRC,CFACPR,RET,DLRET\n1,20240102,A,-10,2,C,\n1,20240103,,5,1,-1,-0.3\n2,20240103,A,5,1,0.01,\n",
    b"A US Equity,,,B LN Equity,\nDate,PX_LAST,,Date,PX_LAST\n6/17/24,10.2,,6/17/24,202\n,,,6/18/27,203\n",
    b"1735430400000,100,101,99,100.5,10.5,1,1,4,5,5,0\n1735689600000000,100,101,99,100.5,10.5,1,1,4,5,5,0\n",
    stata(SMALL, time_stamp=datetime(2024, 1, 2)),
    b"time,price\n2023-01-03 09:30:00,10\n2023-01-03 09:35:00,11\n2023-01-03 16:00:00,10.5\n",
]
HEADERS = ["date", "time", "symbol", "close", "open", "return", "rv", "volume", "value", "available_from", "series"]
HEADERS += ["realtime_end", "start", "end", "sector", "KO", "X_20010228", "KO.Close", "('Close', 'KO')", "data", ""]
HEADERS += ["permno", "ret", "dlret", "prc", "ajexdi", "split", "accepted", "delisting_return", "DlyRet", "DlyDelFlg"]
CELLS = ["", "NA", "KO", "0", "-1", "1.5", "1,5", "1.234", "1e308", "inf", "5%", "$3", "(2)", "2M", "-99.99", '"', "²"]
CELLS += [
    "2023-01-03",
    "2023-01-04",
    "2023-02-01",
    "01/02/2023",
    "13.1.23",
    "2023Q1",
    "45000",
    "20230105",
    "1672704000",
]
CELLS += ["2023-01-03 09:30", "2023-01-03 09:35", "2023-01-03T16:00:00-05:00", "09:30", "25:61", "9999-12-31", "Total"]

cells = st.sampled_from(CELLS) | st.sampled_from(HEADERS) | st.text(max_size=4)


@st.composite
def damaged_files(draw):
    content = bytearray(draw(st.sampled_from(SAMPLES)))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(content)))
        patch = draw(st.binary(max_size=4) | st.sampled_from(CELLS).map(str.encode))
        content[start : start + draw(st.sampled_from([0, len(patch), 20]))] = patch
    return bytes(content)


@st.composite
def jumbled_tables(draw):
    header = draw(st.sampled_from([[], ["date"]])) + draw(st.lists(st.sampled_from(HEADERS), min_size=1, max_size=4))
    kinds = [st.sampled_from(draw(st.lists(cells, min_size=1, max_size=3))) for _ in header]
    if header[0] == "date" and draw(st.booleans()):
        kinds[0] = st.dates(date(2023, 1, 1), date(2023, 1, 20)).map(str)
    rows = draw(st.lists(st.tuples(*kinds) | st.lists(cells, max_size=5), max_size=5))
    return "\n".join(map(draw(st.sampled_from(",;\t ")).join, [header, *rows])).encode()


json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | cells | st.just("\ud800"),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(cells, inner, max_size=3),
    max_leaves=10,
)
any_file = st.binary() | damaged_files() | jumbled_tables() | json_values.map(lambda value: json.dumps(value).encode())
any_options = st.just({}) | st.fixed_dictionaries(
    {},
    optional={
        "header_row": st.integers(0, 3),
        "decimal": st.sampled_from(".,"),
        "date_format": st.sampled_from(["dmy", "%Y%m", "my", "ydm", "%d.%m%Y"]),
        "columns": st.sampled_from(["#1=date", "#2=close", "#1=ignore", "#2=time", "#2=symbol"]),
    },
)
READERS = [
    lambda content, options: read_market_data(content, MarketDataOptions(**options), "X"),
    lambda content, options: read_market_data(content, MarketDataOptions(field="return", units="percent", **options)),
    lambda content, options: read_market_data(content, MarketDataOptions(on_error="skip", **options), "X"),
    lambda content, options: read_indicator(content, IndicatorOptions(**options), "daily"),
    lambda content, options: read_intraday(content, IntradayOptions(**options), "X"),
    lambda content, options: read_members(content, ReadOptions(**options)),
]


@settings(thorough, max_examples=2 * EXAMPLES)
@given(any_file, any_options)
def test_any_bytes_give_a_sound_result_or_a_refusal(content, options):
    for reader in READERS:
        try:
            result = reader(content, options)
        except VolcastError as error:
            assert 400 <= error.status < 500
            json.dumps([error.detail, error.context], ensure_ascii=False, allow_nan=False).encode()
            continue
        told = [result.understood, [notice.detail for notice in result.warnings]]
        json.dumps(told, ensure_ascii=False, allow_nan=False).encode()
        for table in getattr(result, "tables", {}).values():
            assert (np.diff(table.days) > 0).all()
            assert not any(np.isinf(values).any() for values in table.columns.values())


@thorough
@given(
    rows=st.dictionaries(st.dates(date(1950, 1, 1), date(2025, 1, 1)), st.integers(1, 10**9), min_size=1, max_size=8),
    places=st.integers(0, 4),
    marks=st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")]),
    pattern=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d %b %Y", "%B %d, %Y"]),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    currency=st.sampled_from(["{}", "${}", "{} €"]),
    title=st.sampled_from(["", "Prices\n", "Prices, as of 2 May\n\n"]),
)
def test_a_table_is_read_exactly_or_refused_as_ambiguous(
    rows, places, marks, pattern, separator, encoding, currency, title
):
    expected = {day: float(f"{units}e-{places}") for day, units in rows.items()}
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator)
    writer.writerow(["Date", "Close"])
    for day, price in expected.items():
        written = f"{price:,.{places}f}".translate({ord("."): marks[0], ord(","): marks[1]})
        writer.writerow([day.strftime(pattern), currency.format(written)])
    content = (title + text.getvalue()).encode(encoding)
    # Whole prices grouped by points look just like prices with three decimals, which is the usual reading.
    stated = {"decimal": ","} if marks == (",", ".") and places == 0 else {}
    try:
        data = read_market_data(content, MarketDataOptions(**stated), "X")
    except InputError as error:
        assert error.code in ("ambiguous_date", "ambiguous_number")
        assert places in (0, 3) if error.code == "ambiguous_number" else all(day.day <= 12 for day in rows)
        data = read_market_data(content, MarketDataOptions(decimal=marks[0], date_format=pattern), "X")
    table = data.tables["X"]
    assert dict(zip(table.days.astype("datetime64[D]").tolist(), table.columns["close"], strict=True)) == expected
