"""The same data in any form gives the same tables."""

import gzip
import json

import pandas as pd
import pytest

from tests.ingest.forms import FIELDS, assert_holds, grid, prices, xls, xlsx, zipped
from volcast.ingest.common.options import MarketDataOptions
from volcast.ingest.market.files import read_market_data

LONG = prices()
ONE = LONG[LONG.symbol == "ACME"]
BARE = ONE.drop(columns="symbol")
ISO = LONG.assign(date=LONG.date.dt.strftime("%Y-%m-%d"))
CLEAN = LONG.to_csv(index=False)
WIDE = LONG.pivot(index="date", columns="symbol", values=FIELDS).rename_axis(columns=["Price", "Ticker"])
LINES = CLEAN.splitlines()


def read(content, default=None, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_market_data(content, MarketDataOptions(**options), default)


def dated(pattern, frame=LONG):
    return frame.assign(date=frame.date.dt.strftime(pattern)).to_csv(index=False)


def numbered(write, separator=","):
    frame = LONG.assign(**{name: LONG[name].map(write) for name in FIELDS[:4]})
    return frame.to_csv(index=False, sep=separator)


def headed(header):
    return "\n".join([header, *LINES[1:]])


def european(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


FORMS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of two members": gzip.compress(CLEAN[:3000].encode()) + gzip.compress(CLEAN[3000:].encode()),
    "zip with clutter": zipped({"a/p.csv": CLEAN, "__MACOSX/a/._p.csv": b"\0\5", "README.txt": "Made on\n2023-03-07"}),
    "zip of a file for each ticker": zipped(
        {
            f"{name.lower()}.csv": rows.drop(columns="symbol").to_csv(index=False)
            for name, rows in LONG.groupby("symbol")
        }
    ),
    "zip of a file for each month": zipped(
        {f"{month}.csv.gz": gzip.compress(rows.to_csv().encode()) for month, rows in LONG.groupby(LONG.date.dt.month)}
    ),
    "parquet": LONG.to_parquet(),
    "parquet with a zoned index": LONG.assign(date=LONG.date.dt.tz_localize("Asia/Tokyo"))
    .set_index("date")
    .to_parquet(),
    "parquet of two levels": WIDE.to_parquet(),
    "parquet of single precision": LONG.astype({"close": "float32", "symbol": "category"}).to_parquet(),
    "xlsx": xlsx({"Sheet1": grid(LONG)}),
    "xlsx with titles and notes": xlsx(
        {
            "Cover": [["Made up"]],
            "Notes": [["Updated", "2023-03-07"]],
            "Data": [["Prices"], [], *grid(LONG), [], ["The end"]],
        }
    ),
    "xlsx of a sheet for each ticker": xlsx(
        {name: grid(rows.drop(columns="symbol")) for name, rows in LONG.groupby("symbol")}
    ),
    "xls": xls(grid(LONG)),
    "json records": ISO.to_json(orient="records"),
    "json with Unix times": LONG.assign(date=LONG.date.astype("datetime64[ms]").astype(int)).to_json(orient="records"),
    "json lines": ISO.to_json(orient="records", lines=True),
    "json columns": ISO.to_json(),
    "json split": ISO.to_json(orient="split"),
    "json lists": json.dumps(ISO.to_dict("list")),
    "json wrapped": json.dumps({"rows": ISO.to_dict("records")}),
    "json by ticker": json.dumps(
        {name: rows.drop(columns="symbol").to_dict("records") for name, rows in ISO.groupby("symbol")}
    ),
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": numbered("{} €".format).encode("cp1252"),
    "cp1251": headed("Дата,symbol,open,high,low,close,volume").encode("cp1251"),
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", " ", "   ", ", ")},
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\r\r\n")},
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "all quoted": LONG.to_csv(index=False, quoting=1).replace('","', '", "'),
    "row numbers": LONG.to_csv(),
    "decimal commas": LONG.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": LONG.to_csv(index=False, decimal=","),
    "european groups": LONG.assign(**{name: LONG[name].map(european) for name in FIELDS}).to_csv(sep=";"),
    "groups": LONG.assign(**{name: LONG[name].map("{:,}".format) for name in FIELDS}).to_csv(),
    "swiss groups": numbered(lambda price: f"CHF {price:,}".replace(",", "'")),
    "french groups": numbered(lambda price: european(price).replace(".", "\u202f"), ";"),
    "dollars": numbered(" ${:,.2f}".format),
    "exponents": numbered("{:.6E}".format),
    "synonyms": headed(" Trade Date , TICKER ,PX_OPEN,High Price,low_price,Close (USD),Vol."),
    "german": headed("Datum,Symbol,Eröffnung,Hoch,Tief,Schlusskurs,Volumen"),
    "untidy symbols": CLEAN.replace("ACME", " acme", 9).replace("ACME", "\uff21CME", 3),
    "titles and notes": "Daily prices\nDate:,2024-03-01\n\n" + CLEAN + "\nTotal,,,,,,123\nSource: made up, 2024\n",
    "padded notes": "Prices,,,,,,\n,,,,,,\n" + CLEAN + ",,,,,,\nNot advice,,,,,,\n",
    "units row": "\n".join([LINES[0], ",,USD,USD,USD,USD,shares", *LINES[1:]]),
    "files joined": "\n".join([*LINES[:50], "\ufeff" + LINES[0], *LINES[50:]]),
    "newest first": LONG[::-1].to_csv(index=False),
    "shuffled": LONG.sample(frac=1, random_state=1).to_csv(index=False),
    "field above ticker": WIDE.to_csv(),
    "ticker above field": WIDE.swaplevel(axis=1).sort_index(axis=1).to_csv(),
    "unlabelled levels": WIDE.rename_axis(columns=[None, None]).to_csv(),
    "joined levels": WIDE.set_axis([f"{ticker}.{name.title()}" for name, ticker in WIDE.columns], axis=1).to_csv(),
    "no header": LONG.to_csv(index=False, header=False),
    **{
        f"dates {pattern}": dated(pattern)
        for pattern in (
            *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%m/%d/%y", "%d-%m-%y", "%y/%m/%d"),
            *("%d-%b-%y", "%d%b%Y", "%b %d, %Y", "%A, %d %B %Y", "%Y年%m月%d日", "%m/%d/%Y 4:00:00 PM"),
            *("%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00.000Z", "%Y-%m-%d 00:00:00+09:00", "%Y-%m-%d 23:30:00-05:00"),
        )
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_tables(form):
    data = read(FORMS[form])
    assert_holds(data.tables, LONG)
    json.dumps(data.understood, allow_nan=False)


def test_a_clean_file_has_no_warnings_and_reports_its_mapping():
    data = read(CLEAN)
    assert data.warnings == []
    assert data.understood["columns"] == {name: name for name in LONG.columns}


def test_guesses_are_reported():
    content = "Kurse\n" + LONG.assign(date=LONG.date.dt.strftime("%d.%m.%Y"), Größe=1).to_csv(sep=";", decimal=",")
    data = read(content.encode("cp1252"))
    expected = {"encoding": "cp1252", "separator": ";", "decimal": ",", "header_row": 2, "dates": {"date": "dmy"}}
    assert data.understood.items() >= expected.items()
    assert "Größe" in data.understood["ignored_columns"]
    assert [notice.code for notice in data.warnings] == ["ignored_columns"]


@pytest.mark.parametrize("symbols", [("ACME", "NA", "LOW"), ("LOW", "OPEN", "RV", "DAY", "TIC", "KO", "V", "C")])
def test_a_column_for_each_ticker_even_where_tickers_look_like_fields(symbols):
    frame = prices(symbols)
    wide = frame.pivot(index="date", columns="symbol", values="close")
    assert_holds(read(wide.to_csv(), field="close").tables, frame, ["close"])


def test_merged_cells_above_the_fields():
    both = prices(["ACME", "KO"])
    wide = both.pivot(index="date", columns="symbol", values=["open", "close"]).swaplevel(axis=1)[["ACME", "KO"]]
    content = ",ACME,,KO,\nDate,Open,Close,Open,Close\n" + wide.to_csv(header=False)
    assert_holds(read(content).tables, both, ["open", "close"])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (BARE.to_csv(index=False), {"symbol": " acme "}),
        (BARE.to_csv(index=False, header=False), {"symbol": "ACME"}),
        (BARE.set_index("date").rename_axis(None).to_csv(), {"symbol": "ACME"}),
        ("Symbol,ACME\n" + BARE.to_csv(index=False), {}),
        (zipped({"ACME.csv": BARE.to_csv(index=False)}), {}),
        (json.dumps({"symbol": "ACME", "prices": ISO[:45].drop(columns="symbol").to_dict("records")}), {}),
        (CLEAN, {"symbol": "ACME"}),
        (dated("%d%m%Y", ONE), {"date_format": "DDMMYYYY"}),
        (dated("%y%m%d", ONE), {"date_format": "%y%m%d"}),
        (ONE.to_csv(index=False, sep="~"), {"separator": "~"}),
        (ONE.to_csv(index=False).encode("cp037"), {"encoding": "cp037"}),
        (ONE.rename(columns={"close": "Z", "date": "When"}).assign(last=1).to_csv(), {"columns": "z=close,#2=date"}),
        (ONE.assign(rv=-1).to_csv(index=False), {"columns": "rv=ignore"}),
        ("date,close\n2020-01-02,1\n" + ONE.to_csv(index=False), {"header_row": 3}),
        (xlsx({"Old": grid(LONG), "New": grid(ONE)}), {"sheet": "new"}),
    ],
)
def test_one_symbol_and_the_overrides(content, options):
    assert_holds(read(content, **options).tables, ONE)


def test_the_default_symbol_is_the_last_resort():
    assert list(read(BARE.to_csv(), "file").tables) == ["FILE"]
    assert list(read(BARE.to_csv(), "file", symbol="KO").tables) == ["KO"]
    assert list(read(ONE.to_csv(), "file").tables) == ["ACME"]


def test_symbols_of_digits_keep_their_zeros():
    frame = prices(["0700", "7203"])
    assert_holds(read(frame.to_csv(index=False)).tables, frame)


def test_a_quote_site_download():
    content = (
        '\ufeff"Date","Price","Open","High","Low","Vol.","Change %"\n'
        '"03/14/2023","1,210.50","1,200.00","1,215.25","1,199.00","1.5M","0.88%"\n'
        '"03/13/2023","1,200.00","990.10","1,201.00","989.00","-","-0.10%"\n'
    )
    table = read(content, "X").tables["X"]
    assert table.columns["close"].tolist() == [1200.0, 1210.5]
    assert pd.Series(table.columns["volume"]).fillna(-1).tolist() == [-1, 1_500_000]
    assert "return" not in table.columns
