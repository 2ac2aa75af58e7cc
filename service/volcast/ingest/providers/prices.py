"""Fetching many tickers from any price provider, with an outcome for each."""

import re
from datetime import date
from typing import Protocol
from urllib.parse import quote

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.errors import InputError, NotFoundError, Notice
from volcast.core.data.daily import PRICE_COLUMNS, DailyTable
from volcast.ingest.market.files import without_blanks
from volcast.ingest.market.series import clean_series

OVERLAP_DAYS = 14
"""Stored days are fetched again, to show whether the provider has changed its adjustment base since."""

_TICKER = re.compile(r"\^?[A-Z0-9][A-Z0-9.=&_-]*")


class PriceProvider(Protocol):
    def daily(self, symbol: str, start: date | None = None) -> tuple[DailyTable, list[Notice]]:
        """Final prices from `start` (or the first day) on, adjusted for splits; `adj_close` for dividends too."""

    def close(self) -> None: ...


def path_segment(ticker: str) -> str:
    """`ticker` for use in an address. It comes from a request, so it must not be able to name another path."""
    if not _TICKER.fullmatch(ticker):
        raise InputError("invalid_symbol", f"{ticker!r} is not a ticker that a provider can be asked for.")
    return quote(ticker, safe="")


def unknown_symbol(provider: str, symbol: str) -> NotFoundError:
    return NotFoundError("unknown_symbol", f"{provider} has no prices for {symbol} in the dates asked for.")


def price_table(
    provider: str, symbol: str, days: DayArray, columns: dict[str, FloatArray]
) -> tuple[DailyTable, list[Notice]]:
    """A provider's rows, checked as an upload's are. Nobody can mend its bad cells, so they become missing.

    A row with no close is left out. The provider has yet to fill it in, so it must be asked for again.
    """
    zeros = {name: columns[name] <= 0 for name in PRICE_COLUMNS if name in columns}
    columns = columns | {name: np.where(zero, np.nan, columns[name]) for name, zero in zeros.items()}
    columns["volume"] = np.where(columns["volume"] < 0, np.nan, columns["volume"])
    closed = ~np.isnan(np.fmax(columns["close"], columns.get("adj_close", np.nan)))
    days, columns = days[closed], {name: cells[closed] for name, cells in columns.items()}
    table, notices = clean_series(f"{symbol} from {provider}", days, columns, None, "log")
    if count := sum(int(zero.sum()) for zero in zeros.values()):
        detail = f"{symbol}: {count} prices from {provider} were zero or negative, and were left blank."
        notices.append(Notice("non_positive_price", detail))
    if not len(table := without_blanks(table)):
        raise unknown_symbol(provider, symbol)
    return table, notices
