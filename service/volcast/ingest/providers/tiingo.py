"""Tiingo's end-of-day prices."""

import time
from collections.abc import Callable
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np

from volcast.core.base.calendar import to_date, to_day
from volcast.core.base.errors import Notice, VolcastError
from volcast.core.data.daily import DailyTable
from volcast.ingest.providers.client import Client, Patience, Reply
from volcast.ingest.providers.prices import path_segment, price_table, unknown_symbol

ADDRESS = "https://api.tiingo.com"

_EARLIEST = date(1960, 1, 1)  # With no start date, Tiingo sends the latest day alone.
_NEW_YORK, _FINAL_HOUR = ZoneInfo("America/New_York"), 20


def final_at(day: int, close: float) -> float:
    """When a session's prices are final. Tiingo has them by about 17:30 in New York, but corrects them until 20:00."""
    session = to_date(day)
    return max(close, datetime(session.year, session.month, session.day, _FINAL_HOUR, tzinfo=_NEW_YORK).timestamp())


class Tiingo:
    def __init__(
        self, address: str, key: str, patience: Patience | None = None, clock: Callable[[], float] = time.time
    ) -> None:
        self._client = Client("Tiingo", address, key, {"Authorization": f"Token {key}"}, patience)
        self._clock = clock

    def close(self) -> None:
        self._client.close()

    def daily(self, symbol: str, start: date | None = None) -> tuple[DailyTable, list[Notice]]:
        ticker = path_segment(symbol.replace(".", "-"))  # Tiingo writes share classes as BRK-B.
        now = datetime.fromtimestamp(self._clock(), _NEW_YORK)
        reply = self._client.get(f"/tiingo/daily/{ticker}/prices", {"startDate": (start or _EARLIEST).isoformat()})
        if reply.status != 200 or not isinstance(reply.body, list):
            raise self._failure(symbol, reply)
        with self._client.reading():
            rows = sorted(reply.body, key=lambda row: row["date"])
            days = np.array([row["date"][:10] for row in rows], dtype="datetime64[D]").astype(np.int64)
            names = ("open", "high", "low", "close", "volume", "adjClose", "splitFactor")
            given = {name: np.array([row[name] for row in rows], dtype=np.float64) for name in names}
        # Tiingo's plain prices are as traded. Each is divided by the splits that came after its day.
        splits = np.where(given["splitFactor"] > 0, given["splitFactor"], 1.0)
        later = np.append(np.cumprod(splits[:0:-1])[::-1], 1.0)[: len(rows)]
        columns = {name: given[name] / later for name in names[:4]}
        columns |= {"adj_close": given["adjClose"], "volume": given["volume"] * later}
        final = days <= to_day(now.date()) - (now.hour < _FINAL_HOUR)
        return price_table("Tiingo", symbol, days[final], {name: cells[final] for name, cells in columns.items()})

    def _failure(self, symbol: str, reply: Reply) -> VolcastError:
        said = str(reply.body.get("detail", "") if isinstance(reply.body, dict) else reply.body)
        # A spent quota is not always marked by the status.
        if "run over" in said.lower() or "allocation" in said.lower():
            return self._client.rate_limited()
        if reply.status == 404:
            return unknown_symbol("Tiingo", symbol)
        return self._client.unexpected(f"status {reply.status}. {said}")
