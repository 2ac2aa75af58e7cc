"""Tiingo, Yahoo and FRED on this machine, with made-up prices up to the last session whose prices are final."""

import json
import threading
import zlib
from contextlib import contextmanager
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import exchange_calendars
import numpy as np
import pandas as pd

KEY = "madeupkey0123456789"


@cache
def sessions():
    days = exchange_calendars.get_calendar("XNYS").sessions
    final = pd.Timestamp.now("America/New_York").tz_localize(None) - pd.Timedelta(hours=20)
    return days[days <= final][-300:].strftime("%Y-%m-%d").tolist()


def prices(symbol):
    steps = np.random.default_rng(zlib.crc32(symbol.encode())).normal(0, 0.012, len(sessions()))
    return pd.DataFrame({"date": sessions(), "symbol": symbol, "adj_close": 80 * np.exp(steps.cumsum())})


class Provider(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.listed, self.asked, self.ends, self.scale = {"KO", "PG", "V"}, [], {}, 1.0
        self.refusals, self.unfilled, self.spans = lambda name: None, set(), []
        self.releases = [("2020-01-01", "2020-02-15", "2020-03-14", "1"), ("2020-01-01", "2020-03-15", None, "2")]
        self.releases += [("2020-02-01", "2020-03-15", None, "3")]
        address = f"http://127.0.0.1:{self.server_port}"
        self.settings = {"price_provider": "tiingo", "tiingo_key": KEY, "tiingo_url": address}
        self.settings |= {"fred_key": KEY, "fred_url": address, "yahoo_url": address}

    def tiingo(self, symbol, start):
        self.asked.append((symbol, start))
        if refusal := self.refusals(symbol):
            return refusal
        if symbol not in self.listed:
            return 404, {"detail": f"Error: Ticker '{symbol}' not found"}
        frame = prices(symbol)
        frame = frame[frame.date.between(start, self.ends.get(symbol, "9999"))]
        names = ("open", "high", "low", "close", "adjClose")
        return 200, [
            {"date": f"{day}T00:00:00.000Z", **dict.fromkeys(names, price), "volume": 1000, "splitFactor": 1.0}
            for day, price in zip(frame.date, frame.adj_close * self.scale, strict=True)
        ]

    def yahoo(self, symbol, first):
        """The days in `unfilled` come with their volume alone."""
        self.asked.append((symbol, None))
        frame = prices(symbol)
        opens = (pd.to_datetime(frame.date) + pd.Timedelta(hours=14.5)).astype("datetime64[s]").astype(int)
        frame, opens = frame[opens >= first], opens[opens >= first].tolist()
        closes = [None if day in self.unfilled else price for day, _, price in frame.to_numpy()]
        quote = dict.fromkeys(("open", "high", "low", "close"), closes) | {"volume": [1000] * len(closes)}
        session = {"regular": {"start": opens[-1], "end": opens[-1] + 23_400}}
        meta = {"exchangeTimezoneName": "America/New_York", "currentTradingPeriod": session}
        chart = {"meta": meta, "timestamp": opens, "indicators": {"quote": [quote]}}
        return 200, {"chart": {"result": [chart], "error": None}}

    def fred(self, path, query):
        series = query["series_id"]
        if path == "/fred/series":
            self.asked.append((series, None))
            if series not in ("HOUST", "VIXCLS"):
                return 400, {"error_message": "Bad Request.  The series does not exist."}
            about = {"frequency_short": "M" if series == "HOUST" else "D", "title": "Made up", "units": "Index"}
            return 200, {"seriess": [about]}
        start = query.get("realtime_start", "")
        if path.endswith("vintagedates"):
            dates = sorted({release[1] for release in self.releases if release[1] >= start})
            return 200, {"count": len(dates), "vintage_dates": dates}
        self.spans.append(start)
        rows = [
            {"date": day, "realtime_start": max(first, start), "realtime_end": last or "9999-12-31", "value": value}
            for day, first, last, value in self.releases
            if (last or "9999") >= start
        ]
        if series == "VIXCLS":
            days = [day for day in sessions() if day <= self.ends.get(series, "9999")]
            rows = [{"date": day, "value": str(15 + number**2 % 11)} for number, day in enumerate(days)]
        return 200, {"count": len(rows), "observations": rows}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        if url.path.startswith("/fred"):
            status, body, *headers = self.server.fred(url.path, query)
        elif url.path.startswith("/v8"):
            status, body, *headers = self.server.yahoo(url.path.split("/")[4], int(query["period1"]))
        else:
            status, body, *headers = self.server.tiingo(url.path.split("/")[3], query["startDate"])
        self.send_response(status)
        for header in headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *arguments):
        pass


@contextmanager
def stand_in():
    with Provider() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
