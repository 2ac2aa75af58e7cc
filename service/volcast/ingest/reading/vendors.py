"""What data vendors call their columns, and the conventions that come with them. To add a vendor, add an entry.

Headers are given as words between spaces, the preferred one first, and match in any case and punctuation.
Beside the stored columns, a header may mean one of `HELPERS`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

HELPERS = ("price_divisor", "price_multiplier", "previous_close", "delisted")
"""`adj_close` is `close` / divisor * multiplier. `previous_close` is restated for the day's dividend or split, and so
gives the return. `delisted` is Y on a row whose return is the delisting return."""


@dataclass(frozen=True)
class Vendor:
    name: str
    headers: Mapping[str, str] = field(default_factory=dict)
    """By meaning. They mean that in any file."""
    marks: tuple[str, ...] = ()
    """Sets of headers, any one of which shows that a file is this vendor's. The rest applies only to such a file."""
    own_headers: Mapping[str, str] = field(default_factory=dict)
    case_matters: bool = False
    """For `marks` and `own_headers`, where they are single letters and in capitals would be tickers."""
    simple_returns: bool = False
    letter_codes: str = ""
    """What stands for a missing return."""
    zero_is_missing: bool = False
    """In prices."""
    quotes: str = ""
    """Headers under which a minus sign marks a bid or an ask on a day with no trade, and so not a high or a low."""
    midpoints: str = ""
    """Headers under which a minus sign marks the middle of bid and ask, in any file."""
    identifiers: str = ""
    """Headers of numbers that stay with a security when its ticker changes."""
    share_classes: str = ""
    unread: str = ""
    """Headers that are left out without a warning."""
    bar_width: int = 0
    """With no header, a table of this many columns starts with a Unix time, open, high, low, close and volume."""
    file_name: str = ""
    """A pattern for the names of its files, whose group is the symbol."""


VENDORS = (
    Vendor(
        "Bloomberg",
        {
            "open": "px_open",
            "high": "px_high",
            "low": "px_low",
            "close": "px_last",
            "volume": "px_volume",
            "market_cap": "cur_mkt_cap",
            "implied_volatility": "30day_impvol_100.0%mny_df hist_call_imp_vol hist_put_imp_vol",
        },
    ),
    Vendor(
        "CRSP",
        {
            "date": "caldt",
            "symbol": "permno",
            "open": "openprc",
            "high": "askhi",
            "low": "bidlo",
            "close": "prc",
            "return": "ret retx",
            "delisting_return": "dlret dlretx",
        },
        marks=("permno ret", "permno prc", "prc ret", "retx", "dlret", "dlretx", "cfacpr"),
        own_headers={"price_divisor": "cfacpr", "date": "dlstdt"},
        simple_returns=True,
        letter_codes="A B C D E P S T .A .B .C .D .E .P .S .T",
        zero_is_missing=True,
        quotes="askhi bidlo openprc",
        midpoints="prc",
        identifiers="permno",
        share_classes="shrcls",
        unread="permno permco",
    ),
    Vendor(
        "CRSP CIZ",
        {
            "date": "dlycaldt mthcaldt",
            "open": "dlyopen",
            "high": "dlyhigh",
            "low": "dlylow",
            "close": "dlyprc dlyclose mthprc",
            "volume": "dlyvol mthvol",
            "return": "dlyret dlyretx mthret mthretx",
            "start": "mbrstartdt",
            "end": "mbrenddt",
        },
        marks=("dlyret", "dlyretx", "dlyprc", "dlyclose", "delret", "mthret", "mthretx", "mthprc"),
        own_headers={
            "price_divisor": "dlycumfacpr mthcumfacpr",
            "delisted": "dlydelflg",
            "delisting_return": "delret",
            "date": "delistingdt",
        },
        simple_returns=True,
        letter_codes="A B C D E P S T",
        zero_is_missing=True,
        share_classes="shareclass",
        unread="permno permco",
    ),
    Vendor(
        "Compustat",
        {
            "date": "datadate",
            "symbol": "tic",
            "open": "prcod",
            "high": "prchd",
            "low": "prcld",
            "close": "prccd",
            "volume": "cshtrd",
        },
        marks=("prccd", "ajexdi"),
        own_headers={"price_divisor": "ajexdi", "price_multiplier": "trfd"},
        identifiers="gvkey",
        share_classes="iid",
        unread="gvkey iid",
    ),
    Vendor(
        "Refinitiv",
        {"symbol": "ric", "high": "high_1", "low": "low_1", "close": "trdprc_1", "volume": "acvol_uns"},
        identifiers="securityid",
    ),
    Vendor(
        "Binance",
        {"date": "open_time kline_open_time"},
        marks=("open_time close_time",),
        unread="close_time quote_volume count taker_buy_volume taker_buy_quote_volume ignore",
        bar_width=12,
        file_name=r"([A-Z0-9_]+)-\d+[smhd]-\d{4}-\d\d(?:-\d\d)?",
    ),
    Vendor("Kraken", bar_width=7),
    Vendor(
        "Polygon",
        {"date": "window_start"},
        marks=("t o h l c",),
        own_headers={"date": "t", "symbol": "T", "open": "o", "high": "h", "low": "l", "close": "c", "volume": "v"},
        case_matters=True,
        unread="vw n otc",
    ),
    Vendor("Alpha Vantage", {"split": "split_coefficient", "dividend": "dividend_amount"}),
    Vendor("Tiingo", {"split": "splitFactor", "dividend": "divCash"}),
    # Without `Adj Close`, its `Close` is adjusted and holds the dividends already.
    Vendor("yfinance", marks=("dividends adj_close",), own_headers={"dividend": "dividends"}),
    Vendor(
        "Tushare",
        {"symbol": "ts_code"},
        marks=("ts_code",),
        own_headers={"previous_close": "pre_close", "price_multiplier": "adj_factor"},
        unread="pct_chg amount",
    ),
    Vendor(
        "BaoStock",
        marks=("code preclose",),
        own_headers={"previous_close": "preclose"},
        unread="amount adjustflag turn tradestatus pctChg isST",
    ),
)
