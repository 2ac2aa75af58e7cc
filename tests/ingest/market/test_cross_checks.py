"""Columns that are not what their headers say, and layouts that look like others."""

import numpy as np
import pandas as pd
import pytest

from tests.ingest.forms import xlsx
from tests.ingest.market.test_desk_files import codes
from tests.ingest.market.test_vendors import DAYS, MOVES, SPLITS, refusal, with_split
from tests.ingest.reading.test_file_forms import read

SMOOTH = 50 * np.exp(MOVES.cumsum())
ORDERS = pytest.mark.parametrize("step", [1, -1])


def csv(step=1, **columns):
    return pd.DataFrame({"date": DAYS, **columns})[::step].to_csv(index=False)


def assert_true_returns(data, symbol="X"):
    np.testing.assert_allclose(data.tables[symbol].log_returns()[1:], MOVES[1:], atol=1e-6)


@ORDERS
@pytest.mark.parametrize("returns", [MOVES, np.expm1(MOVES)])
@pytest.mark.parametrize("options", [{}, {"columns": "RETX=return"}])
def test_prices_tell_whether_returns_under_crsps_header_are_simple(step, returns, options):
    assert_true_returns(read(csv(step, PRC=with_split(4, 30)[0], RETX=returns.round(6)), "X", **options))


def test_a_named_crsp_column_with_no_prices_is_warned_of():
    assert "return_type_assumed" in codes(read(csv(RETX=MOVES), "X", columns="RETX=return"))


@SPLITS
@ORDERS
def test_a_factor_is_not_applied_to_prices_that_have_it_already(ratio, day, step):
    factor = with_split(ratio, day)[1]
    for content in (
        csv(step, prccd=SMOOTH, ajexdi=factor),
        csv(step, ts_code="X", close=SMOOTH, adj_factor=1 / factor),
    ):
        assert_true_returns(data := read(content, "X"))
        assert "already_adjusted" in codes(data)


@pytest.mark.parametrize("adjustment", [0.97, 130])
def test_a_previous_close_that_was_not_adjusted_with_the_close_gives_no_return(adjustment):
    content = csv(ts_code="X", close=SMOOTH * adjustment, pre_close=SMOOTH / np.exp(MOVES))
    assert_true_returns(data := read(content))
    assert "previous_close_unused" in codes(data)


def test_nor_does_one_in_a_sample_of_the_days():
    table = read(csv(5, ts_code="X", close=SMOOTH, pre_close=SMOOTH / np.exp(MOVES))).tables["X"]
    np.testing.assert_allclose(table.log_returns()[1:], np.diff(np.log(SMOOTH[::5])))


def test_baostock_restates_the_previous_close():
    raw = with_split(1.1, 20)[0]
    assert_true_returns(read(csv(code="sh.600000", close=raw, preclose=raw / np.exp(MOVES))), "SH.600000")


def test_a_blank_factor_puts_a_days_file_on_no_base():
    assert list(read("datadate,tic,prccd,ajexdi,trfd\n20240102,X,50,1,\n").tables["X"].columns) == ["close"]


@ORDERS
@pytest.mark.parametrize("cells", [with_split(1.05, 30)[1], np.arange(len(DAYS)) // 10])
def test_a_running_factor_or_a_fold_is_no_split(step, cells):
    assert_true_returns(data := read(csv(step, close=SMOOTH, split_factor=cells), "X"))
    assert list(data.tables["X"].columns) == ["close"]
    assert "split_mismatch" in codes(data)


@SPLITS
def test_a_split_that_is_upside_down_is_not_stored(ratio, day):
    on_the_day = np.arange(len(DAYS)) == day
    assert_true_returns(read(csv(close=with_split(ratio, day)[0], split=np.where(on_the_day, ratio, 1)), "X"))
    data = read(csv(close=with_split(ratio, day)[0], split=np.where(on_the_day, 1 / ratio, 1)), "X")
    assert list(data.tables["X"].columns) == ["close"]
    assert "split_mismatch" in codes(data)


@pytest.mark.parametrize(
    "headers",
    [
        ("Close Close price adjusted for splits.", "Adj Close   Adjusted close price adjusted for dividends."),
        ("CerrarPrecio de cierre ajustado para splits.", "Cierre ajustadoPrecio de cierre ajustado para dividendos."),
    ],
)
def test_headers_copied_from_a_page_with_their_tooltips(headers):
    table = read(csv(Open=SMOOTH, **{headers[0]: SMOOTH, headers[1]: SMOOTH / 2}), "X").tables["X"]
    np.testing.assert_allclose([table.columns["close"], table.columns["adj_close"]], [SMOOTH, SMOOTH / 2])


@pytest.mark.parametrize("header", ["Date,MAX,MIN,DATA", "Datum,MAX,KO,PG", "Fecha,ALTO,BAJO,MIN", "Tarih,SON,KO,PG"])
def test_tickers_that_are_words_of_the_files_language_stay_tickers(header):
    tables = read(f"{header}\n2024-01-16,10,20,30\n2024-01-17,11,21,31\n", "FILE", field="close").tables
    assert {symbol: table.columns["close"][0] for symbol, table in tables.items()} == dict(
        zip(header.split(",")[1:], (10, 20, 30), strict=True)
    )


@pytest.mark.parametrize("second", [["2024-01-16", "2024-01-17"], ["2024-01-17", "2024-01-18"]])
@pytest.mark.parametrize("as_workbook", [False, True])
@pytest.mark.parametrize(
    "head",
    [
        [["A US Equity", None, None, "B GY Equity", None]],
        [
            ["Security", "A US Equity", None, "Security", "B GY Equity"],
            ["Period", "D", None, "Period", "D"],
            ["Source", "BGN", None, "Source", "BGN"],
            ["Currency", "USD", None, "Currency", "EUR"],
            [None] * 5,
            ["Date", "PX_LAST", None, "Date", "PX_LAST"],
        ],
    ],
)
def test_blocks_are_named_by_their_security_wherever_it_stands(head, as_workbook, second):
    rows = [*head, ["2024-01-16", 10.5, None, second[0], 20.5], ["2024-01-17", 11.5, None, second[1], 21.5]]
    content = xlsx({"Sheet1": rows}) if as_workbook else pd.DataFrame(rows).to_csv(header=False, index=False)
    tables = read(content, "FILE", field="close").tables
    closes = {symbol: table.columns["close"].tolist() for symbol, table in tables.items()}
    assert closes == {"A US EQUITY": [10.5, 11.5], "B GY EQUITY": [20.5, 21.5]}
    assert tables["B GY EQUITY"].days.astype("datetime64[D]").astype(str).tolist() == second


def test_one_slip_of_the_decimal_mark_among_many_numbers_can_be_skipped():
    def content(*last):
        closes = ["48.25"] * 150 + ["48.125", *last]
        return pd.DataFrame({"date": pd.bdate_range("2023", periods=len(closes)), "close": closes}).to_csv(index=False)

    data = read(content("48,12"), "X", on_error="skip")
    assert data.tables["X"].columns["close"].tolist() == [48.25] * 150 + [48.125]
    assert [fault.row for fault in data.skipped] == [153]
    assert refusal(content("48,12", "48,125"), on_error="skip").code == "invalid_number"


def test_a_stock_that_ended_early_follows_its_panel_into_the_last_century():
    year = pd.Timestamp.today().year - 1
    spans = {"DEAD": (year - 100, year - 100), "OLD": (year - 100, year - 90), "NEW": (year, year)}
    days = {symbol: pd.bdate_range(f"{first}-01-02", f"{last}-06-30") for symbol, (first, last) in spans.items()}
    rows = [f"{day:%m/%d/%y},{symbol},10\n" for symbol, own in days.items() for day in own]
    tables = read("date,symbol,close\n" + "".join(rows)).tables
    for symbol, own in days.items():
        assert tables[symbol].days.astype("datetime64[D]").tolist() == own.date.tolist()


def test_chinese_headers_with_their_units():
    table = read("日期,前收盘价(元),收盘价(元),成交量(股)\n2024-01-16,9,10,500\n", "X").tables["X"]
    assert {name: cells.tolist() for name, cells in table.columns.items()} == {"close": [10], "volume": [500]}


def test_tushares_json():
    content = '{"code":0,"data":{"fields":["ts_code","trade_date","close"],"items":[["000001.SZ","20240116",9.5]]}}'
    assert read(content).tables["000001.SZ"].columns["close"].tolist() == [9.5]


@pytest.mark.parametrize("head", ["A;;B;", ";A;;B", ";A;;B\n;PX_LAST;;PX_LAST"])
def test_blocks_with_dotted_dates(head):
    tables = read(f"{head}\n16.01.2024;10,5;17.01.2024;20,5\n17.01.2024;11,5;18.01.2024;21,5\n", field="close").tables
    found = {symbol: (table.days.tolist(), table.columns["close"].tolist()) for symbol, table in tables.items()}
    assert found == {"A": ([19738, 19739], [10.5, 11.5]), "B": ([19739, 19740], [20.5, 21.5])}
