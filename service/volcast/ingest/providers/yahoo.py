"""Daily prices from Yahoo's chart service, which has no documentation and no promise to stay as it is."""

import math
import re
import time
from collections.abc import Callable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.calendar import to_date, to_day
from volcast.core.base.errors import Notice
from volcast.core.data.daily import DailyTable
from volcast.core.screening.splits import daily_volatility
from volcast.ingest.providers.client import Client, Patience
from volcast.ingest.providers.prices import path_segment, price_table, unknown_symbol
from volcast.ingest.providers.transport import BrowserTransport

ADDRESS = "https://query2.finance.yahoo.com"

_DAY = 86_400
_LONGEST_SPAN = 36_500 * _DAY  # It refuses a request for over 100 years.
_SETTLING = 15 * 60  # The closing auction's price comes some minutes after the bell.
_NEEDS_EXTRA = ' Yahoo turns most clients away without the `yahoo` extra. In the checkout, run: pip install ".[yahoo]"'
_SHARE_CLASS = re.compile(r"(?<=[A-Z])\.(?=[ABC]$)")  # BRK.B is BRK-B there; other suffixes name exchanges.
_BAR = ("open", "high", "low", "close")
_EARLY_DAYS, _NEARBY = 5, 30
_VISIBLE = 6  # Daily standard deviations.


def final_at(day: int, close: float) -> float:
    """The earliest that a session's prices can be final. An answer may name a further delay for its exchange."""
    return close + _SETTLING


class Yahoo:
    def __init__(self, address: str, patience: Patience | None = None, clock: Callable[[], float] = time.time) -> None:
        headers, patience = {"User-Agent": "Mozilla/5.0 (compatible; volcast)"}, patience or Patience()
        browser = BrowserTransport(address, patience.timeout) if BrowserTransport.is_installed() else None
        self._client = Client("Yahoo", address, "", headers, patience, 1.0, browser, "" if browser else _NEEDS_EXTRA)
        self._clock = clock

    def close(self) -> None:
        self._client.close()

    def daily(self, symbol: str, start: date | None = None) -> tuple[DailyTable, list[Notice]]:
        now = int(self._clock())
        first = max(now - _LONGEST_SPAN, to_day(start or date.min) * _DAY)
        reply = self._client.get(
            f"/v8/finance/chart/{path_segment(_SHARE_CLASS.sub('-', symbol))}",
            {"period1": first, "period2": now, "interval": "1d", "events": "div,splits"},
        )
        if reply.status == 404:
            raise unknown_symbol("Yahoo", symbol)
        with self._client.reading():
            if reply.status != 200 or reply.body["chart"]["error"]:
                raise self._client.unexpected(f"status {reply.status}. {reply.body}")
            chart = reply.body["chart"]["result"][0]
            if not chart.get("timestamp"):
                raise unknown_symbol("Yahoo", symbol)
            meta = chart["meta"]
            if meta.get("dataGranularity", "1d") != "1d":
                raise self._client.unexpected("the rows are not daily.")
            days, columns = _bar_days(chart["timestamp"], meta), _columns(chart)
            # The latest day may come twice, either time without its prices, and is still moving until the close.
            rows = np.flatnonzero(~np.isnan(columns["close"]))
            rows = rows[np.append(days[rows][1:] != days[rows][:-1], True)[: len(rows)]]
            session = meta["currentTradingPeriod"]["regular"]
            if now < session["end"] + _SETTLING + 60 * (meta.get("exchangeDataDelayedBy") or 0):
                rows = rows[days[rows] < _bar_days([session["start"]], meta)[0]]
            table, notices = price_table("Yahoo", symbol, days[rows], {n: cells[rows] for n, cells in columns.items()})
            for day, ratio in _splits(chart):
                if adjusted := _adjusted_for(table, day, ratio):
                    detail = f"{symbol}: Yahoo had left the split of {to_date(day)} in its prices. It was taken out."
                    table, notices = adjusted, [*notices, Notice("split_adjusted", detail)]
        return table, notices


def _columns(chart: dict[str, Any]) -> dict[str, FloatArray]:
    """Currencies, futures and some indices come without `adjclose`, and funds with the close alone."""
    series, blank = chart["indicators"], [None] * len(chart["timestamp"])
    given = {name: series["quote"][0].get(name) or blank for name in (*_BAR, "volume")}
    if adjusted := (series.get("adjclose") or [{}])[0].get("adjclose"):
        given["adj_close"] = adjusted
    return {name: np.array(cells, dtype=np.float64).reshape(len(blank)) for name, cells in given.items()}


def _bar_days(stamps: list[int], meta: dict[str, Any]) -> DayArray:
    """Some bars are stamped at midnight by other rules of summer time than the zone's, as Brazil's are at 23:00."""
    instants = np.array(stamps, dtype=np.int64)
    zoned = pd.to_datetime(instants, unit="s", utc=True).tz_convert(meta["exchangeTimezoneName"])
    days, clock = np.divmod(zoned.tz_localize(None).to_numpy().astype("datetime64[s]").astype(np.int64), _DAY)
    session = meta["currentTradingPeriod"]["regular"]
    # The latest bar has the time of its last trade, which in a market that trades all day may well be 23:00.
    live = (instants == meta.get("regularMarketTime")) | ((session["start"] <= instants) & (instants <= session["end"]))
    return np.asarray(days + (np.isin(clock, (22 * 3600, 23 * 3600)) & ~live))


def _splits(chart: dict[str, Any]) -> list[tuple[int, float]]:
    """Each one's first day at the new price, and the new shares for one old."""
    events = ((chart.get("events") or {}).get("splits") or {}).values()
    return sorted(
        (int(_bar_days([event["date"]], chart["meta"])[0]), event["numerator"] / event["denominator"])
        for event in events
        if event.get("numerator") and event.get("denominator")
    )


def _adjusted_for(table: DailyTable, day: int, ratio: float) -> DailyTable | None:
    """The table with the split taken out of the prices that still show it. None if none does, as is usual.

    Yahoo is at times days or years late with an adjustment, or makes it to the last few days alone. So the jump is
    looked for shortly before the event too. A split that an ordinary day's move could hide is left alone.
    """
    size, event = math.log(ratio), int(np.searchsorted(table.days, day))
    columns = dict(table.columns)
    for name, followers in (("close", _BAR), ("adj_close", ("adj_close",))):
        rows = np.flatnonzero(~np.isnan(table.column(name)))
        moves = np.diff(np.log(table.column(name)[rows]))
        last = int(np.searchsorted(rows, event))  # The move into that row is the one before it.
        volatility = daily_volatility(moves[max(last - _NEARBY, 0) : last + _NEARBY])
        # On the day itself, it is enough that the split explains the move better than no split does.
        near = range(max(last - _EARLY_DAYS, 1), min(last + 1, len(rows)))
        shown = [at for at in near if abs(moves[at - 1] + size) < abs(size) / (2 if at == last else 5)]
        if shown and abs(size) > _VISIBLE * volatility:
            factors = np.where(np.arange(len(table)) < rows[shown[-1]], ratio, 1.0)
            columns |= {each: columns[each] / factors for each in followers if each in columns}
            if name == "close" and "volume" in columns:
                columns["volume"] = columns["volume"] * factors
    return None if all(columns[name] is table.columns[name] for name in columns) else DailyTable(table.days, columns)
