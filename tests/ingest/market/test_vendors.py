"""Look-alikes of vendors' files, with made-up numbers, in the vendors' own names, codes and languages."""

# ruff: noqa: RUF001
import io
import json

import numpy as np
import pandas as pd
import pytest

from tests.ingest.forms import FIELDS, assert_holds, grid, prices, xlsx, zipped
from tests.ingest.market.test_desk_files import codes
from tests.ingest.reading.test_file_forms import european, read
from volcast.core.base.calendar import iso_dates
from volcast.core.base.errors import InputError
from volcast.ingest.common.options import IndicatorOptions
from volcast.ingest.indicators.files import read_indicator

ONE = prices(["ACME"])
DAYS = ONE.date
MOVES = np.random.default_rng(11).normal(0, 0.015, len(ONE))
MILLISECONDS = DAYS.astype("datetime64[ms]").astype(int)


def refusal(content, default="X", **options):
    with pytest.raises(InputError) as caught:
        read(content, default, **options)
    return caught.value


def with_split(ratio, day):
    """Prices as traded, and the factor that they are divided by to be in the last day's shares."""
    factor = np.where(np.arange(len(DAYS)) < day, ratio, 1.0)
    return 50 * np.exp(MOVES.cumsum()) * factor, factor


SPLITS = pytest.mark.parametrize(("ratio", "day"), [(4, 30), (1.5, 1), (0.1, 44)])


@SPLITS
@pytest.mark.parametrize("header", ["PERMNO,date,PRC,RETX", "permno,date,prc,ret", "PERMNO,DlyCalDt,DlyPrc,DlyRetx"])
def test_crsp_returns_are_simple_and_outrank_raw_prices(header, ratio, day):
    rows = pd.DataFrame({"id": 90001, "day": DAYS, "price": with_split(ratio, day)[0], "return": np.expm1(MOVES)})
    table = read(rows.to_csv(index=False, header=header.split(","))).tables["90001"]
    np.testing.assert_allclose(table.log_returns(), MOVES)


def test_crsp_returns_with_dividends_are_preferred():
    table = read("PERMNO,date,RETX,RET\n1,20240102,0.01,0.02\n").tables["1"]
    assert table.columns["return"] == pytest.approx([np.log(1.02)])


@SPLITS
@pytest.mark.parametrize(
    "header", ["tic,datadate,prccd,ajexdi", "TICKER,date,PRC,CFACPR", "Ticker,DlyCalDt,DlyPrc,DlyCumFacPr"]
)
def test_raw_prices_are_divided_by_their_factor(header, ratio, day):
    price, factor = with_split(ratio, day)
    rows = pd.DataFrame({"id": "A", "day": DAYS, "price": price, "factor": factor})[::-1]
    table = read(rows.to_csv(index=False, header=header.split(","))).tables["A"]
    np.testing.assert_allclose(table.log_returns()[1:], MOVES[1:])
    np.testing.assert_allclose(table.columns["close"], price)


def test_compustat_total_return_factors_hold_the_dividends_and_may_be_blank():
    content = "gvkey,iid,datadate,tic,ajexdi,prccd,trfd\n" + "".join(
        f"0123,01,2024010{day},{symbol},1,{price},{factor}\n"
        for symbol, factors in (("A", ("", 1.2, 1.5, "")), ("B", ("",) * 4))
        for day, price, factor in zip((2, 3, 4, 5), (10, 10, 8, 8), factors, strict=True)
    )
    tables = read(content).tables
    np.testing.assert_allclose(tables["A"].log_returns()[1:], 0, atol=1e-12)
    assert tables["B"].log_returns()[1:] == pytest.approx(np.log([1, 0.8, 1]))


def test_crsp_codes_quotes_and_delisting_returns():
    content = (
        "PERMNO,date,TICKER,BIDLO,ASKHI,PRC,VOL,RET,DLRET\n"
        "1,20240102,,,,0,-99,B,\n1,20240103,A,9,11,10,5,C,\n1,20240104,A,-8.5,-9.5,-9,0,-0.1,\n1,20240105,,,,,,,-0.3\n"
        "2,20240104,B,19,21,20,5,-66,\n2,20240105,B,19,21,20,5,0,S\n3,20240105,C,4,6,5,5,0.25,-55\n"
    )
    tables = read(content).tables
    assert iso_dates(tables["A"].days) == ["2024-01-03", "2024-01-04", "2024-01-05"]
    expected = {"low": [9, np.nan, np.nan], "close": [10, 9, np.nan], "delisting_return": [np.nan, np.nan, -0.3]}
    for name, values in (expected | {"return": [np.nan, np.log(0.9), np.nan]}).items():
        np.testing.assert_allclose(tables["A"].columns[name], values)
    np.testing.assert_array_equal(tables["B"].columns["return"], [np.nan, 0])
    assert "delisting_return" not in tables["B"].columns | tables["C"].columns
    alone = read("PERMNO,DLSTDT,DLSTCD,DLRET\n1,20240105,552,-0.3\n").tables["1"]
    assert {name: cells.tolist() for name, cells in alone.columns.items()} == {"delisting_return": [-0.3]}


@pytest.mark.parametrize(
    ("header", "last", "options", "expected"),
    [
        ("PERMNO,DlyCalDt,DlyPrc,DlyRet,DlyDelFlg", ",-1.0,N", {}, -1),
        ("PERMNO,DlyCalDt,DlyPrc,DlyRet,DlyDelFlg", "0,-1,Y", {}, -1),
        ("PERMNO,DlyCalDt,DlyPrc,DlyRet,DlyDelFlg", "5.4,-0.4,Y", {}, -0.4),
        ("symbol,date,close,return,note", "0,-1,", {"return_type": "simple"}, -1),
    ],
)
def test_a_delisting_is_kept_apart_from_the_returns(header, last, options, expected):
    content = f"{header}\n1,2024-01-03,9,-0.01,N\n1,2024-01-04,{last}\n2,2024-01-04,20,0.01,N\n"
    tables = read(content, **options).tables
    np.testing.assert_allclose(tables["1"].log_returns(), [np.log(0.99), np.nan])
    np.testing.assert_array_equal(tables["1"].columns["delisting_return"], [np.nan, expected])
    assert len(tables["2"]) == 1


def test_a_total_loss_in_percent_and_one_that_trading_follows():
    content = "date,return\n2024-01-02,1.5\n2024-01-03,-100\n"
    options = {"units": "percent", "return_type": "simple"}
    assert read(content, "X", **options).tables["X"].columns["delisting_return"][-1] == -1
    assert refusal(content + "2024-01-04,2\n", **options).code == "impossible_return"


@pytest.mark.parametrize(("given", "kept"), [((-0.3, -0.3, -0.3), None), ((0, 0, 0), None), ((0, 0, -0.3), -0.3)])
def test_a_delisting_return_on_every_row_delists_nothing_early(given, kept):
    rows = "".join(f"1,2024010{day},0.01,{value}\n" for day, value in zip((2, 3, 4), given, strict=True))
    column = read("PERMNO,date,RET,DLRET\n" + rows).tables["1"].column("delisting_return")
    np.testing.assert_array_equal(column, [np.nan, np.nan, kept or np.nan])


@pytest.mark.parametrize("header", ["PERMNO,date,TICKER,SHRCLS,PRC", "PERMNO,DlyCalDt,Ticker,ShareClass,DlyPrc"])
def test_share_classes_under_one_ticker_are_named_and_never_mixed(header):
    content = f"{header}\n1,20240102,AAA,A,10\n1,20240103,AAA,A,9\n2,20240103,AAA,B,20\n2,20240104,AAA,B,21\n"
    content += "3,20240102,KO,,5\n"
    error = refusal(content)
    assert "share classes: `PERMNO` 1 and 2" in error.detail
    assert " A and B" in error.detail
    name, _, value = error.context["faults"][0]["option"].partition("=")
    assert list(read(content, **{name: value}).tables) == ["1", "2", "3"]
    assert list(read(content, on_error="skip").tables) == ["KO"]


def test_a_permanent_number_is_one_symbol_however_it_is_formatted():
    assert list(read('permno,date,prc\n90001.0,20240102,10.5\n"90,001",20240103,9\n').tables) == ["90001"]


def test_a_changed_ticker_is_warned_of():
    assert codes(read("PERMNO,date,TICKER,PRC\n1,20240102,OLD,10\n1,20240103,NEW,9\n")) == ["changed_symbol"]


@SPLITS
def test_tushare_names_its_stocks_and_restates_the_previous_close(ratio, day):
    price, _ = with_split(ratio, day)
    rows = pd.DataFrame({"trade_date": DAYS.dt.strftime("%Y%m%d"), "close": price, "pre_close": price / np.exp(MOVES)})
    both = pd.concat([rows.assign(ts_code=code)[::-1] for code in ("000999.SZ", "600999.SH")])
    tables = read(both.to_csv(index=False)).tables
    assert list(tables) == ["000999.SZ", "600999.SH"]
    np.testing.assert_allclose(tables["600999.SH"].log_returns(), MOVES)


def klines(stamps=MILLISECONDS):
    rest = {"quote_volume": 1000.5, "count": 42, "taker_buy_volume": 5.1, "taker_buy_quote_volume": 500.2, "ignore": 0}
    return pd.DataFrame({"open_time": stamps, **ONE[FIELDS], "close_time": stamps + 86_399_999, **rest})


def letters(hours):
    return ONE[FIELDS].rename(columns=lambda name: name[0]).assign(t=MILLISECONDS + hours * 3_600_000, vw=1.5, n=7)


def numbered_fields():
    rows = ONE.set_index(DAYS.dt.strftime("%F"))[FIELDS][::-1].astype(str)
    return rows.set_axis([f"{number}. {name}" for number, name in enumerate(FIELDS, 1)], axis=1).to_dict("index")


def stata(frame=ONE, **options):
    frame.to_stata(stream := io.BytesIO(), write_index=False, **options)
    return stream.getvalue()


LATER = np.arange(len(ONE)) > 30
COVER = [["About this book"], ["Tab", "What", "Series", "Step", "Up to"], ["Prices", "Oil", 1, "Daily", "1/17/2024"]]
FORMS = {
    "binance": klines().to_csv(index=False),
    "binance with no header": klines().to_csv(index=False, header=False),
    "binance, then microseconds": klines(MILLISECONDS * np.where(LATER, 1000, 1)).to_csv(index=False, header=False),
    "nanoseconds, then seconds": klines(np.where(LATER, MILLISECONDS // 1000, MILLISECONDS * 10**6)).to_csv(),
    "binance json": json.dumps([[int(row[0]), *map(str, row[1:])] for row in grid(klines())[1:]]),
    "binance months": zipped(
        {
            f"ACME-1d-2023-0{month}.csv": rows.to_csv(index=False, header=False)
            for month, rows in klines().groupby(DAYS.dt.month)
        }
    ),
    "unix times and five numbers": klines().iloc[:, :6].to_csv(index=False, header=False),
    "binance through a spreadsheet": "Saved on,2024-03-01\n\n"
    + klines().to_csv(index=False, header=False, sep=";", decimal=",", lineterminator=";\n"),
    "dates that became quantities": ONE.assign(date=DAYS.dt.strftime("%Y%m%d").astype(float)).to_csv(),
    "stamps that became quantities": klines().assign(open_time=MILLISECONDS.map("{:,}".format)).to_csv(),
    "wide digits": ONE.to_csv().translate({ord(digit): ord(digit) + 0xFEE0 for digit in "0123456789"}),
    "polygon": json.dumps({"ticker": "ACME", "status": "OK", "results": letters(5).to_dict("records")}),
    "polygon by day": json.dumps({"results": letters(21).assign(T="ACME").to_dict("records")}),
    "polygon in a code fence": "```json\n" + letters(5).to_json(orient="records") + "\n```\n",
    "polygon as csv": letters(5).to_csv(index=False),
    "polygon flat file": ONE.drop(columns="date").assign(window_start=MILLISECONDS * 10**6).to_csv(index=False),
    "alpha vantage": json.dumps({"Meta Data": {"2. Symbol": "ACME"}, "Time Series (Daily)": numbered_fields()}),
    **{f"stata {version}": stata(version=version, convert_dates={"date": "td"}) for version in (114, 117, 118)},
    "stata in single precision": stata(ONE.astype({"close": "float32", "symbol": "category"})),
    "stata with bare day numbers": stata(ONE.assign(date=(DAYS - pd.Timestamp("1960")).dt.days)),
    "a cover sheet": xlsx({"Start here": COVER, "Prices": grid(ONE.drop(columns="symbol"))}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_vendors_form_gives_the_same_table(form):
    assert_holds(read(FORMS[form], "ACME").tables, ONE)


def test_what_only_looks_like_a_vendors_form():
    tickers = ["O", "H", "L", "C", "T", "MAX", "MIN", "SON", "SPLIT"]
    frame = prices(tickers)
    wide = frame.pivot(index="date", columns="symbol", values="close")
    assert_holds(read(wide.to_csv(), field="close").tables, frame, ["close"])
    assert list(read(wide[["SON"]].to_csv(), "X", field="close").tables) == ["SON"]
    other_order = klines()[["open_time", "low", "high", "open", "close", "volume"]]
    assert refusal(other_order.to_csv(index=False, header=False)).code == "missing_column"
    assert_holds(read(ONE.assign(Split="2:1", accepted=7).to_csv()).tables, ONE)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('{"Information": "The daily limit is spent."}', "limit is spent"),
        (stata()[:700], "Stata file is damaged"),
        (b"%PDF-1.7 ...", "PDF"),
        ("00PRICES 20240117\n" + "012024011702AAAA3    010ALFA    ON   R$  00000010500000001050\n" * 9, "fixed-width"),
        ("0120240117AAAA300000010500000001050\n" * 9, "fixed-width"),
        (xlsx({"Start here": COVER, "Oil": [["Date", "Brent"], ["2024-01-16", 70.1]]}), "Start here, Oil; `sheet`"),
    ],
    ids=range(6),
)
def test_what_is_not_read_is_named(content, words):
    assert words in refusal(content).detail


def test_a_cover_sheet_is_no_ticker_and_a_first_page_is_not_the_whole():
    workbook = xlsx({"Start here": COVER, "Oil": [["Date", "Brent"], ["2024-01-16", 70.1]]})
    assert list(read(workbook, field="close").tables) == ["BRENT"]
    page = {"ticker": "ACME", "results": letters(5).to_dict("records"), "next_url": "more"}
    assert codes(read(json.dumps(page))) == ["more_pages"]


# Date, close, open, high, low and volume, with the dates and the code page that are usual there.
LANGUAGES = [
    ("Datum,Zuletzt,Eröffn.,Hoch,Tief,Vol.", "%d.%m.%Y", "cp1252"),
    ("Date,Dernier,Ouv., Plus Haut,Plus Bas,Vol.", "%d/%m/%Y", "cp1252"),
    ("Fecha,Último,Apertura,Máximo,Mínimo,Vol.", "%d.%m.%Y", "cp1252"),
    ("Data,Último,Abertura,Máxima,Mínima,Vol.", "%d.%m.%Y", "cp1252"),
    ("Data,Fechamento*,Abrir,Alto,Baixo,Volume", "%d/%m/%Y", "cp1252"),
    ("Data,Ultimo,Apertura,Massimo,Minimo,Vol.", "%d.%m.%Y", "cp1252"),
    ("Datum,Laatste,Open,Hoog,Laag,Vol.", "%d-%m-%Y", "cp1252"),
    ("Datum,Senaste,Öppning,Högst,Lägst,Vol.", "%F", "cp1252"),
    ("Data,Zamkniecie,Otwarcie,Najwyzszy,Najnizszy,Wolumen", "%F", "cp1250"),
    ("Data,Zamknięcie,Otwarcie,Najwyższy,Najniższy,Wolumen", "%F", "cp1250"),
    ("DATA,OSTATNIO,OTWARCIE,MAX.,MIN.,WOL.", "%d.%m.%Y", "cp1250"),
    ("Tarih,Şimdi,Açılış,Yüksek,Düşük,Hac.", "%d.%m.%Y", "cp1254"),
    ("Дата,Цена,Откр.,Макс.,Мин.,Объём", "%d.%m.%Y", "cp1251"),
    ("Tanggal,Terakhir,Pembukaan,Tertinggi,Terendah,Vol.", "%d/%m/%Y", "cp1252"),
    ("Ngày,Lần cuối,Mở,Cao,Thấp,KL", "%d/%m/%Y", "utf-16"),
    ("日期,收盘,开盘,最高,最低,成交量", "%F", "gb18030"),
    ("日期,收市,開市,高,低,成交量", "%Y年%m月%d日", "cp950"),
    ("日付,終値,始値,高値,安値,出来高", "%Y/%m/%d", "cp932"),
    ("날짜,종가,시가,고가,저가,거래량", "%Y- %m- %d", "cp949"),
    ("날짜,종가,오픈,고가,저가,거래량", "%Y년 %m월 %d일", "cp949"),
]


@pytest.mark.parametrize(("header", "pattern", "code_page"), LANGUAGES, ids=range(len(LANGUAGES)))
def test_headers_in_other_languages(header, pattern, code_page):
    numbers = {name: ONE[name].map(european) for name in ("close", "open", "high", "low", "volume")}
    text = pd.DataFrame({"date": DAYS.dt.strftime(pattern), **numbers}).to_csv(index=False, header=header.split(","))
    for encoding in ("utf-8-sig", code_page):
        assert_holds(read(text.encode(encoding), "ACME").tables, ONE)


def test_akshare_keeps_the_zeros_of_its_codes():
    table = read("日期,股票代码,开盘,收盘,成交量,涨跌幅\n2024-01-02,000001,9.39,9.21,1.5万,-1.92\n").tables["000001"]
    assert {name: cells[0] for name, cells in table.columns.items()} == {"open": 9.39, "close": 9.21, "volume": 15000}


PAIR = prices(["AA US EQUITY", "BB LN EQUITY"]).drop(index=[3, 40, 41, 42, 43, 44, 50])


def side_by_side(fields, names, tickers, spacer):
    """The first series is the shorter, and each has its own holiday."""
    blocks = [grid(rows[["date", *fields]]) for _, rows in PAIR.groupby("symbol")]
    blocks = [[tickers(symbol), names, *rows[1:]] for symbol, rows in zip(PAIR.symbol.unique(), blocks, strict=True)]
    blocks[0] += [[None] * len(names)] * (len(blocks[1]) - len(blocks[0]))
    return [[*one, *[None] * spacer, *other] for one, other in zip(*blocks, strict=True)]


@pytest.mark.parametrize("spacer", [0, 1])
@pytest.mark.parametrize("write", [lambda rows: pd.DataFrame(rows).to_csv(index=False, header=False), None])
@pytest.mark.parametrize(
    ("fields", "names", "tickers"),
    [
        (["close"], ["Date", "PX_LAST"], lambda symbol: [symbol, None]),
        (["close"], ["Dates", "PX_LAST"], lambda symbol: [None, symbol]),
        (["close"], [None, "PX_LAST"], lambda symbol: [symbol, None]),
        (["high", "close"], ["Date", "PX_HIGH", "PX_LAST"], lambda symbol: [symbol, None, None]),
    ],
)
def test_series_side_by_side_keep_their_own_dates(fields, names, tickers, write, spacer):
    rows = side_by_side(fields, names, tickers, spacer)
    assert_holds(read(write(rows) if write else xlsx({"Sheet1": rows})).tables, PAIR, fields)


def test_side_by_side_with_fields_of_no_known_meaning():
    rows = side_by_side(
        ["low", "high", "close"], ["Date", "PX_BID", "PX_ASK", "PX_LAST"], lambda s: [s, *[None] * 3], 1
    )
    assert_holds(read(xlsx({"Sheet1": rows})).tables, PAIR, ["close"])


@pytest.mark.parametrize(
    "content",
    [
        *(
            f"Date,A,{name},B\n2024-01-12,1.5,2024-01-12,6.1\n2024-01-16,1.6,2024-01-15,6.2\n"
            for name in ("Date.1", "", "Datum", "Date of B")
        ),
        "Date,A,Timestamp,B\n45303,1.5,45303,6.1\n45307,1.6,45306,6.2\n",
        "Date,A,Date,B,Date,C\n1/12/2024,1.5,1/12/2024,6.1,1/2/2024,\n1/16/2024,1.6,1/15/2024,6.2,,\n",
        "Ticker,Date,Close,Ticker,Date,Close\nA,1/12/2024,1.5,B,1/12/2024,6.1\nA,1/16/2024,1.6,B,1/15/2024,6.2\n",
    ],
)
def test_side_by_side_under_one_row_of_headers(content):
    tables = read(content, field="close").tables
    assert {symbol: (iso_dates(table.days)[1], table.columns["close"][1]) for symbol, table in tables.items()} == {
        "A": ("2024-01-16", 1.6),
        "B": ("2024-01-15", 6.2),
    }


@pytest.mark.parametrize(
    ("pattern", "stated"), [("%d.%m%Y", "%d.%m%Y"), ("%d%m.%Y", "DDMM.YYYY"), ("%Y-%j", "%Y-%j"), ("d%dm%my%y",) * 2]
)
@pytest.mark.parametrize("header", ["Tarih", "When"])
def test_a_stated_pattern_is_followed_to_the_letter(header, pattern, stated):
    content = ONE.assign(date=DAYS.dt.strftime(pattern)).rename(columns={"date": header}).to_csv(index=False, sep=";")
    assert_holds(read(content, date_format=stated).tables, ONE)


def test_a_date_that_breaks_the_stated_pattern_is_named():
    content = "Tarih;Son\n17.012024;30.1\n16.132024;30.0\n15.012024;29.9\n"
    assert "Row 3, column `Tarih`: '16.132024'" in refusal(content, date_format="%d.%m%Y").detail


def short_years(days, pattern="%m/%d/%y", **columns):
    return pd.DataFrame({"date": days.strftime(pattern), "close": 10.5, **columns}).to_csv(index=False)


THIS_YEAR = pd.Timestamp.today().year
CENTURY_AGO = pd.bdate_range(f"{THIS_YEAR - 99}-06-01", f"{THIS_YEAR - 98}-01-10")
LATELY = pd.bdate_range("2023-06-01", "2024-12-31")
HISTORIES = {
    "with decades missing": CENTURY_AGO.append(pd.DatetimeIndex(["1960-03-01", "2000-03-01"])).append(LATELY),
    "over a century": pd.date_range("1915-01-01", "2024-12-31", freq="BME"),
    "long ago": pd.bdate_range(f"{THIS_YEAR - 103}-01-01", f"{THIS_YEAR - 95}-01-01"),
    "all in the future otherwise": CENTURY_AGO[:100],
    "recent": LATELY,
}


@pytest.mark.parametrize("pattern", ["%m/%d/%y", "%d-%b-%y"])
@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("history", HISTORIES)
def test_two_digit_years_follow_the_order_of_the_rows(history, step, pattern):
    days = HISTORIES[history]
    assert iso_dates(read(short_years(days[::step], pattern), "X").tables["X"].days) == list(days.strftime("%F"))


def test_two_digit_years_in_a_panel_in_no_order_and_in_an_indicator():
    days = pd.date_range(f"{THIS_YEAR - 100}-07-01", "2024-12-31", freq="BME")
    panel = short_years(days.append(LATELY), symbol=["OLD"] * len(days) + ["NEW"] * len(LATELY))
    assert [iso_dates(table.days)[0] for table in read(panel).tables.values()] == [f"{days[0]:%F}", "2023-06-01"]
    assert iso_dates(read_indicator(short_years(days).encode(), IndicatorOptions()).rows.days)[0] == f"{days[0]:%F}"
    days = pd.bdate_range(f"{THIS_YEAR - 100}-07-01", "2020-12-31")[::9]
    shuffled = short_years(days[np.random.default_rng(0).permutation(len(days))])
    assert iso_dates(read(shuffled, "X").tables["X"].days) == list(days.strftime("%F"))


@pytest.mark.parametrize("year", ["42", "70", f"{(THIS_YEAR + 1) % 100}"])
def test_one_mistyped_year_moves_no_other_row(year):
    days = iso_dates(read(short_years(LATELY) + f"12/30/{year},10.5\n", "X").tables["X"].days)
    assert set(LATELY.strftime("%F")) < set(days)


def test_nor_does_one_that_would_continue_the_series_a_century_earlier():
    days = pd.bdate_range(f"{THIS_YEAR}-01-05", f"{THIS_YEAR}-12-31")[::5]
    content = short_years(days.append(pd.DatetimeIndex([f"{THIS_YEAR + 2}-01-05"])), "%d-%b-%y")
    assert set(days.strftime("%F")) < set(iso_dates(read(content, "X").tables["X"].days))
