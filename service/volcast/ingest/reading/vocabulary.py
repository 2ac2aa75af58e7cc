"""What column headers mean, and the usual spellings of a missing value."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

from volcast.core.base.errors import InputError
from volcast.core.data.daily import COLUMNS
from volcast.ingest.reading.languages import LANGUAGES
from volcast.ingest.reading.vendors import VENDORS, Vendor

# Where two headers of one file have the same meaning, the earlier spelling wins: these, then the vendors', then other
# languages', then the vague ones.
_SPELLINGS = {
    "date": "date datetime timestamp tradedate tradingdate tradingday observationdate obsdate pricedate dates dt ds",
    "time": "time timeofday tradetime bartime",
    "symbol": "symbol ticker tickersymbol symbols tickers stocksymbol sym tic ric",
    "open": "open openprice priceopen opening openingprice",
    "high": "high highprice pricehigh dayhigh",
    "low": "low lowprice pricelow daylow",
    "close": "close closeprice priceclose closing closingprice closelast",
    "adj_close": "adjclose adjustedclose closeadj closeadjusted adjcloseprice adjustedcloseprice adjustedclosingprice "
    "adjprice adjustedprice adjusted",
    "volume": "volume vol totalvolume sharesvolume tradedvolume",
    "return": "return returns logreturn logreturns logret ret dailyreturn dailyreturns",
    "overnight_return": "overnightreturn overnightreturns returnovernight overnight closetoopen",
    "rv": "rv realizedvariance realisedvariance realizedvar rv5 rv5min",
    "rv_negative": "rvnegative rvneg negativerv rvminus rsneg rsvneg negativesemivariance downsidesemivariance rsv",
    "bpv": "bpv bipowervariation bipower bv bpv5",
    "rq": "rq realizedquarticity realisedquarticity quarticity",
    "market_cap": "marketcap marketcapitalization marketcapitalisation mktcap mcap",
    "implied_volatility": "impliedvolatility impliedvol implvolatility implvol impvol impvolatility "
    "impliedvolatility30d 30dayimpliedvolatility atmimpliedvolatility iv30 iv30d ivmean30 atmiv ivatm iv",
    "split": "split",
    "delisting_return": "delistingreturn",
    "accepted": "accepted",
    "dividend": "dividend cashdividend",
    "value": "value values obsvalue observation observations level wert valeur valor",
    "available_from": "availablefrom realtimestart realtimestartdate releasedate vintagedate vintage released "
    "published publicationdate",
    "available_until": "availableuntil realtimeend realtimeenddate",
    "series": "series seriesid seriesname indicator variable",
    "start": "start startdate from fromdate datefrom validfrom begin begindate since dateadded added",
    "end": "end enddate to todate dateto validto until thru through ending dateremoved removed",
    "kind": "kind eventkind eventtype",
    "sector": "sector gicssector sectorname sektor secteur",
}
_VAGUE_SPELLINGS = {
    "date": "asofdate sasdate timeperiod period day month quarter week",
    "symbol": "uniqueid securityid assetid instrument stock asset security code isin id name",
    "close": "last lastprice price prices tradeprice",
    "volume": "size quantity qty",
    "return": "simplereturn simplereturns rendite",
}
_UNMISTAKABLE = ("hoch", "tief", "kurs")  # Short, but no tickers.
_LAST_RANK = 10_000
_SHORTEST_TOOLTIP = 20

LOOSE_SYMBOL_HEADERS = frozenset(["instrument", "stock", "asset", "security", "code", "id", "name"])
"""These also head prices or row numbers, so they count only over text."""

_ALSO_TICKERS = frozenset({"open", "high", "low", "vol", "last", "size", "ret", "prc", "rsv", "bv", "rq", "qty"})
_ALSO_TICKERS |= {"split", "accepted", "iv", "kind"}

CURRENCIES = "usd|eur|gbp|gbx|jpy|chf|cad|aud|nzd|hkd|sgd|cny|inr|krw|sek|nok|dkk|pln|czk|brl|mxn|zar|kr|zł"
_UNIT = re.compile(rf"[\s_(\[]+(in\s)?({CURRENCIES}|pct|percent|shares|元|円|股)[)\]]?$|^\d+\.\s")
_PERCENT = re.compile(r"%|(?<![a-z])(pct|percent)(?![a-z])")

MISSING = frozenset(
    {"", ".", "..", "...", "-", "--", "---", "\u2013", "\u2014", "\u2212", "?", "\\n", "<na>", "(null)"}
    | {"na", "n/a", "n.a.", "n.a", "nan", "-nan", "nat", "nd", "n/d", "n.d.", "k.a.", "null", "none", "nil", "missing"}
    | {"#n/a", "#na", "#n/a n/a", "#nv", "#null!", "#value!", "#div/0!", "#num!", "#ref!", "#name?"}
    | {"#n/a field not applicable", "#n/a invalid security", "#n/a history", "#n/a invalid field", "#n/a review"}
)
"""In lower case. They apply to numbers and dates, never to symbols."""


@lru_cache(maxsize=4096)
def _plain(header: str) -> str:
    return unicodedata.normalize("NFKD", header[:200]).casefold().strip()


def key(header: str) -> str:
    """`header` without case, accents, spacing or punctuation."""
    return "".join(filter(str.isalnum, _plain(header)))


def keys(words: str) -> list[str]:
    return [key(word) for word in words.split()]


def _is_short(name: str, word: str) -> bool:
    """Whether a foreign word for a field may as well be a ticker or an English word, as MAX, SON and ALTA may."""
    return name in COLUMNS and word.isascii() and len(word) <= 4 and word not in _UNMISTAKABLE


def _in_order_of_rank() -> Iterator[tuple[str, str]]:
    for spellings in (_SPELLINGS, *(vendor.headers for vendor in VENDORS)):
        yield from ((word, name) for name, words in spellings.items() for word in keys(words))
    for words in _FOREIGN:
        yield from ((word, name) for word, name in words.items() if not _is_short(name, word))
    yield from ((word, name) for name, words in _VAGUE_SPELLINGS.items() for word in words.split())


_FOREIGN = [{key(word): name for name, words in each.items() for word in words} for each in LANGUAGES.values()]
_MEANINGS = {word: (name, rank) for rank, (word, name) in reversed(list(enumerate(_in_order_of_rank())))}

_SHORT_WORDS = {word for words in _FOREIGN for word, name in words.items() if _is_short(name, word)} - {*_MEANINGS}

IDENTIFIERS = [word for vendor in VENDORS for word in keys(vendor.identifiers)]
SHARE_CLASSES = [word for vendor in VENDORS for word in keys(vendor.share_classes)]
MIDPOINTS = [word for vendor in VENDORS for word in keys(vendor.midpoints)]


def vendor_of(headers: Sequence[str]) -> Vendor | None:
    written, plain = set(headers), set(map(key, headers))
    for vendor in VENDORS:
        if any({*mark.split()} <= written if vendor.case_matters else {*keys(mark)} <= plain for mark in vendor.marks):
            return vendor
    return None


def meanings_in_context(headers: Sequence[str], vendor: Vendor | None) -> dict[int, tuple[str, int]]:
    """By column: the meanings and ranks that headers have only beside others of their vendor or their language."""
    plain = list(map(key, headers))
    found: dict[int, tuple[str, int]] = {}
    for words in _FOREIGN:
        if any(word in words and not _is_short(words[word], word) for word in plain):
            found |= {
                at: (words[word], _LAST_RANK + [*words].index(word)) for at, word in enumerate(plain) if word in words
            }
    if vendor:
        for name, own in vendor.own_headers.items():
            wanted, seen = (own.split(), headers) if vendor.case_matters else (keys(own), plain)
            found |= {at: (name, _LAST_RANK + wanted.index(word)) for at, word in enumerate(seen) if word in wanted}
    return found


def meaning_and_rank(header: str) -> tuple[str, int] | None:
    return _MEANINGS.get(key(header)) or _MEANINGS.get(key(_UNIT.sub("", _plain(header)))) or _before_tooltip(header)


def _before_tooltip(header: str) -> tuple[str, int] | None:
    """A table copied from Yahoo's page has a sentence run on: "Close Close price adjusted for splits."."""
    if not (_SHORTEST_TOOLTIP < len(header) < 200 and header.endswith(".")):
        return None
    starts = [at for at in range(1, len(header) - _SHORTEST_TOOLTIP) if header[at].isupper()]
    found = [_MEANINGS.get(key(header[:at])) for at in starts]
    return next(((each[0], _LAST_RANK) for each in reversed(found) if each and each[0] in ("close", "adj_close")), None)


def meaning(header: str) -> str | None:
    found = meaning_and_rank(header)
    return found[0] if found else None


def may_be_ticker(header: str) -> bool:
    """Whether a header that names a field is also a ticker, as LOW and OPEN are."""
    return key(header) in _ALSO_TICKERS or (header.isascii() and header.isupper() and key(header) in _SHORT_WORDS)


def field_evidence(headers: Iterable[str]) -> tuple[int, int]:
    """How surely `headers` are fields and not tickers. Higher is surer."""
    fields = [header for header in headers if meaning(header) in COLUMNS]
    return sum(not (header.isupper() and may_be_ticker(header)) for header in fields), len(set(fields))


def says_percent(header: str) -> bool:
    return bool(_PERCENT.search(_plain(header)))


def stated_meanings(columns: str | None) -> dict[str, str]:
    """The `columns` option as a mapping from header, or `#position`, to meaning."""
    stated = {}
    for pair in filter(str.strip, (columns or "").split(",")):
        header, equals, word = pair.rpartition("=")
        named = "ignore" if key(word) == "ignore" else meaning(word)
        if not equals or named is None:
            raise InputError(
                "invalid_option",
                f"`columns` has {pair.strip()!r}. Write `header=meaning`, where the meaning is `ignore` or one of "
                f"{', '.join(_SPELLINGS)}.",
            )
        stated[header.strip()] = named
    return stated
