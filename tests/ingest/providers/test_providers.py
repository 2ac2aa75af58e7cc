"""The providers' clients against stand-in servers on this machine, which keep each service's documented rules."""

import json
import logging
import threading
import traceback
from datetime import UTC, date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd
import pytest

from volcast.core.base.calendar import iso_dates
from volcast.core.base.errors import VolcastError
from volcast.core.data.indicator import UNDATED_RELEASE, Indicator, IndicatorRows
from volcast.ingest.providers.client import Patience, ProviderHaltedError
from volcast.ingest.providers.fred import Fred
from volcast.ingest.providers.tiingo import Tiingo
from volcast.ingest.providers.transport import BrowserTransport
from volcast.ingest.providers.yahoo import Yahoo

KEY = "madeupkey0123456789"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        self.server.seen.append((url.path, query, self.headers))
        answer = self.server.answer(url.path, query)
        if answer is None:
            return
        status, body, *headers = answer
        self.send_response(status)
        for header in headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body.encode() if isinstance(body, str) else json.dumps(body).encode())

    def log_message(self, *arguments):
        pass


@pytest.fixture
def service(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.seen, server.waits = [], []
        server.address = f"http://127.0.0.1:{server.server_port}"
        server.patience = Patience(attempts=4, sleep=server.waits.append)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def in_turn(*answers):
    remaining = iter(answers)
    return lambda path, query: next(remaining)


def tiingo_row(day, close, adjusted, split=1.0):
    bar = {"open": close, "high": close + 2, "low": close - 2, "close": close, "volume": 1000}
    return {"date": f"{day}T00:00:00.000Z", **bar, "adjClose": adjusted, "splitFactor": split, "divCash": 0.0}


ROWS = [tiingo_row("2023-03-01", 100, 24), tiingo_row("2023-03-02", 26, 25, 4.0), tiingo_row("2023-03-03", 27, 27)]


def failure(provider, symbol):
    with pytest.raises(VolcastError) as caught:
        provider.daily(symbol)
    return caught.value


def test_tiingo_prices_are_adjusted_for_splits(service):
    service.answer = in_turn((200, ROWS))
    table, _ = Tiingo(service.address, KEY).daily("BRK.B", date(2023, 3, 1))
    path, query, headers = service.seen[0]
    assert (path, query) == ("/tiingo/daily/BRK-B/prices", {"startDate": "2023-03-01"})
    assert headers["Authorization"] == f"Token {KEY}"
    assert iso_dates(table.days) == ["2023-03-01", "2023-03-02", "2023-03-03"]
    assert table.columns["close"].tolist() == [25, 26, 27]
    assert table.columns["volume"].tolist() == [4000, 1000, 1000]
    assert table.columns["adj_close"].tolist() == [24, 25, 27]


@pytest.mark.parametrize(("now", "days"), [("03 17:45", 2), ("03 19:59", 2), ("03 20:00", 3), ("04 09:00", 3)])
def test_tiingo_days_count_once_it_has_stopped_correcting_them(service, now, days):
    service.answer = in_turn((200, ROWS))
    clock = pd.Timestamp(f"2023-03-{now}", tz="America/New_York").timestamp
    assert len(Tiingo(service.address, KEY, clock=clock).daily("KO")[0]) == days


def test_passing_faults_are_waited_out(service):
    service.answer = in_turn((429, "", ("Retry-After", "7")), (503, ""), None, (200, ROWS))
    assert len(Tiingo(service.address, KEY, service.patience).daily("KO")[0]) == 3
    assert service.waits == [7, 4, 8]


def test_a_fault_of_one_ticker_is_no_halt(service):
    service.answer = in_turn((404, {"detail": "Error: Ticker 'NOPE' not found"}), (200, []), (200, [{"date": 1}]))
    errors = [failure(Tiingo(service.address, KEY), symbol) for symbol in ("NOPE", "EMPTY", "ODD", "A/../B")]
    assert [error.code for error in errors] == ["unknown_symbol", "unknown_symbol", "provider_error", "invalid_symbol"]
    assert not any(isinstance(error, ProviderHaltedError) for error in errors)


@pytest.mark.parametrize(
    ("answer", "code", "requests"),
    [
        ((429, ""), "provider_rate_limited", 4),
        ((429, "", ("Retry-After", "3600")), "provider_rate_limited", 1),
        ((200, {"detail": "Error: You have run over your hourly request allocation."}), "provider_rate_limited", 1),
        ((403, {"detail": "Invalid token."}), "provider_key_refused", 1),
        (None, "provider_unavailable", 4),
    ],
)
def test_a_lasting_fault_is_a_halt(service, answer, code, requests):
    service.answer = lambda path, query: answer
    error = failure(Tiingo(service.address, KEY, service.patience), "KO")
    assert (type(error), error.code, len(service.seen)) == (ProviderHaltedError, code, requests)


def test_redirects_are_not_followed(service):
    service.answer = in_turn((302, "", ("Location", f"{service.address}/elsewhere")))
    assert failure(Tiingo(service.address, KEY), "KO").code == "provider_error"
    assert len(service.seen) == 1


@pytest.mark.parametrize(("hours_after_open", "closes"), [(2, [10, 11]), (7, [10, 11, 13])])
def test_yahoo_days_are_local_and_finished(service, hours_after_open, closes):
    # Sydney opens on the evening before, in UTC.
    opens = [int(datetime(2023, 2, day, 23, tzinfo=UTC).timestamp()) for day in (12, 13, 14, 15)]
    quote = dict.fromkeys(("high", "low", "close", "volume"), (10, None, 11, 12, 13)) | {"open": [0, None, 11, 12, 13]}
    session = {"regular": {"start": opens[-1], "end": opens[-1] + 6 * 3600}}
    chart = {
        "meta": {"exchangeTimezoneName": "Australia/Sydney", "dataGranularity": "1d", "currentTradingPeriod": session},
        "timestamp": [*opens, opens[-1] + 3600],
        "indicators": {"quote": [quote], "adjclose": [{"adjclose": quote["close"]}]},
    }
    service.answer = in_turn((200, {"chart": {"result": [chart], "error": None}}))
    table, notices = Yahoo(service.address, clock=lambda: opens[-1] + hours_after_open * 3600).daily("ACME.AX")
    assert service.seen[0][0] == "/v8/finance/chart/ACME.AX"
    assert iso_dates(table.days) == ["2023-02-13", "2023-02-15", "2023-02-16"][: len(closes)]
    assert table.columns["close"].tolist() == closes
    assert [notice.code for notice in notices] == ["non_positive_price"]


OPENS = [int(day.timestamp()) + 52_200 for day in pd.bdate_range("2023-01-09", periods=15, tz=UTC)]
CLOSES = 80 * np.exp(np.random.default_rng(4).normal(0, 0.01, len(OPENS)).cumsum())


def from_yahoo(service, stamps=OPENS, closes=CLOSES, adjusted=None, splits=(), now=OPENS[-1] + 40_000, **meta):
    quote = {name: list(closes) for name in ("open", "high", "low", "close")} | {"volume": [1000] * len(stamps)}
    session = {"regular": {"start": OPENS[-1], "end": OPENS[-1] + 23_400}}
    chart = {
        "meta": {"exchangeTimezoneName": "America/New_York", "currentTradingPeriod": session} | meta,
        "timestamp": stamps,
        "indicators": {"quote": [quote]} | ({} if adjusted is None else {"adjclose": [{"adjclose": list(adjusted)}]}),
        "events": {"splits": {at: {"date": at, "numerator": new, "denominator": old} for at, new, old in splits}},
    }
    service.answer = in_turn((200, {"chart": {"result": [chart], "error": None}}))
    return Yahoo(service.address, service.patience, lambda: now).daily("ACME")


def test_yahoo_is_asked_for_under_a_century_and_need_not_give_adjusted_prices(service):
    table, _ = from_yahoo(service)
    assert 99 < (int(service.seen[0][1]["period2"]) - int(service.seen[0][1]["period1"])) / 86_400 / 365.25 < 100
    assert "adj_close" not in table.columns
    np.testing.assert_allclose(table.log_returns()[1:], np.diff(np.log(CLOSES)))


def test_a_yahoo_day_with_volume_and_no_prices_is_not_there_yet(service):
    assert iso_dates(from_yahoo(service, closes=[*CLOSES[:-1], None])[0].days)[-1] == "2023-01-26"
    twice = from_yahoo(service, [*OPENS, OPENS[-1] + 23_400], [*CLOSES, None])[0]
    assert twice.columns["close"].tolist() == CLOSES.tolist()


@pytest.mark.parametrize(("delay", "minutes", "days"), [(0, 16, 15), (20, 16, 14), (20, 34, 14), (20, 36, 15)])
def test_a_yahoo_day_waits_for_its_exchanges_delay(service, delay, minutes, days):
    now = OPENS[-1] + 23_400 + 60 * minutes
    assert len(from_yahoo(service, now=now, exchangeDataDelayedBy=delay)[0]) == days


def test_yahoo_stamps_of_the_evening_before_belong_to_the_next_day(service):
    # Midnight of Monday and Tuesday by a summer time that the zone no longer had, and then an ordinary open.
    stamps = [int(datetime(2019, 11, day, hour, tzinfo=UTC).timestamp()) for day, hour in ((4, 2), (5, 2), (6, 13))]
    table, _ = from_yahoo(service, stamps, CLOSES[:3], exchangeTimezoneName="America/Sao_Paulo")
    assert iso_dates(table.days) == ["2019-11-04", "2019-11-05", "2019-11-06"]
    last_trade = int(datetime(2019, 11, 8, 22, tzinfo=UTC).timestamp())
    table, _ = from_yahoo(service, [last_trade], [1.3], exchangeTimezoneName="GB", regularMarketTime=last_trade)
    assert iso_dates(table.days) == ["2019-11-08"]


@pytest.mark.parametrize(("new", "old", "event"), [(4, 1, 9), (3, 2, 14), (1, 20, 5)])
@pytest.mark.parametrize(("days_adjusted", "in_adjusted_too"), [(0, True), (0, False), (2, True), (99, True)])
def test_yahoo_splits_are_taken_out_once(service, new, old, event, days_adjusted, in_adjusted_too):
    raw = CLOSES * np.where(np.arange(len(OPENS)) < event - days_adjusted, new / old, 1)
    adjusted = 0.9 * (raw if in_adjusted_too else CLOSES)
    table, notices = from_yahoo(service, OPENS, raw, adjusted, [(OPENS[event], new, old)])
    for name, expected in {"low": CLOSES, "close": CLOSES, "adj_close": 0.9 * CLOSES}.items():
        np.testing.assert_allclose(table.columns[name], expected)
    assert [notice.code for notice in notices] == ["split_adjusted"] * (days_adjusted < 99)


def test_a_crash_with_no_split_event_stays(service):
    crashed = CLOSES * np.where(np.arange(len(OPENS)) < 12, 2, 1)
    table, _ = from_yahoo(service, closes=crashed, splits=[(OPENS[3], 2, 1)])
    assert table.columns["close"].tolist() == crashed.tolist()


def test_yahoo_failures(service):
    missing = {"chart": {"result": None, "error": {"code": "Not Found", "description": "No data found"}}}
    service.answer = in_turn((404, missing), (200, "<html>Consent</html>"))
    yahoo = Yahoo(service.address, service.patience)
    assert [failure(yahoo, symbol).code for symbol in ("BRK.B", "^GSPC")] == ["unknown_symbol", "provider_error"]
    assert [path for path, _, _ in service.seen] == ["/v8/finance/chart/BRK-B", "/v8/finance/chart/%5EGSPC"]


def test_yahoo_is_reached_as_a_browser_with_the_extra(service):
    pytest.importorskip("curl_cffi")
    service.answer = in_turn((429, "", ("Retry-After", "7")), None, (302, "", ("Location", "/elsewhere")))
    assert failure(Yahoo(service.address, service.patience), "KO").code == "provider_error"
    assert [path for path, _, _ in service.seen] == ["/v8/finance/chart/KO"] * 3
    assert "Chrome" in service.seen[0][2]["User-Agent"]
    assert 7 in service.waits


def test_without_the_extra_a_refusal_by_yahoo_names_it(service, monkeypatch):
    monkeypatch.setattr(BrowserTransport, "is_installed", lambda: False)
    service.answer = lambda path, query: (429, "")
    assert "`yahoo` extra" in failure(Yahoo(service.address, service.patience), "KO").detail


def day(number):
    return (date(2000, 1, 1) + timedelta(days=number)).isoformat()


# A daily series that comes out a day late. Its first value is revised, and its second withdrawn, years later.
SPELLS = [(day(0), day(1), day(2499), "1"), (day(0), day(2500), "9999-12-31", "1.5"), (day(1), day(2), day(2000), "2")]
SPELLS += [
    (day(number), day(number + 1), "9999-12-31", str(number) if number != 9 else ".") for number in range(2, 4100)
]


def fred(path, query, in_alfred=True):
    def refusal(message):
        return 400, {"error_code": 400, "error_message": f"Bad Request.  {message}"}

    def page(name, entries):
        offset = int(query["offset"])
        return 200, {"count": len(entries), name: entries[offset : offset + min(int(query["limit"]), 3000)]}

    if query["api_key"] != KEY:
        return refusal("The value for variable api_key is not registered.")
    if query["series_id"] != "RATE":
        return refusal("The series does not exist.")
    if path == "/fred/series":
        return 200, {"seriess": [{"frequency_short": "D", "title": "A rate", "units": "Percent"}]}
    if "realtime_start" in query and not in_alfred:
        return refusal("The series does not exist in ALFRED but may exist in FRED.")
    start, end = query.get("realtime_start", "2020-01-01"), query.get("realtime_end", "2020-01-01")
    vintages = sorted({first for _, first, _, _ in SPELLS if start <= first <= end})
    if path == "/fred/series/vintagedates":
        return page("vintage_dates", vintages)
    if len(vintages) > 2000:
        return refusal("This exceeds the maximum number of vintage dates allowed (2000).")
    clipped = [
        {"date": when, "realtime_start": max(first, start), "realtime_end": min(last, end), "value": value}
        for when, first, last, value in SPELLS
        if first <= end and last >= start
    ]
    return page("observations", clipped)


def test_fred_vintages_are_paged_and_joined_across_calls(service):
    service.answer = fred
    data = Fred(service.address, KEY, service.patience).indicator("RATE")
    rows = zip(iso_dates(data.rows.days), iso_dates(data.rows.available_from), data.rows.values, strict=True)
    expected = [(when, first, float(value)) for when, first, _, value in SPELLS if value != "."]
    expected.insert(3, (day(1), day(2001), None))
    assert [(when, first, None if np.isnan(value) else value) for when, first, value in rows] == expected
    assert data.frequency == "daily"
    assert len(service.waits) > 0


@pytest.mark.parametrize("stored_through", [1500, 2000, 2499, 4099, 4100])
def test_a_fred_refresh_asks_for_later_vintages_and_ends_where_a_whole_import_does(service, stored_through):
    service.answer = fred
    client = Fred(service.address, KEY, service.patience)
    releases = [(when, first, float(value)) for when, first, _, value in SPELLS if value != "."]
    releases = sorted([*releases, (day(1), day(2001), None)])
    when, first, values = zip(*(each for each in releases if each[1] <= day(stored_through)), strict=True)
    known = IndicatorRows(*(np.array(each, "M8[D]").astype(int) for each in (when, first)), np.array(values, float))
    rows = client.later_releases("RATE", Indicator("RATE", "daily", None, known))
    later = zip(iso_dates(rows.days), iso_dates(rows.available_from), rows.values, strict=True)
    assert [(when, first, None if np.isnan(value) else value) for when, first, value in later] == [
        each for each in releases if each[1] > day(stored_through)
    ]
    asked = [query["realtime_start"] for path, query, _ in service.seen if path.endswith("observations")]
    assert all(start > day(stored_through) for start in asked)
    assert bool(asked) == (stored_through < 4100)


def test_a_series_without_vintages_is_flagged(service):
    service.answer = lambda path, query: fred(path, query, in_alfred=False)
    data = Fred(service.address, KEY, service.patience).indicator("RATE")
    assert data.rows.values[:2].tolist() == [1.5, 2]
    assert (data.rows.available_from == UNDATED_RELEASE).all()
    assert [notice.code for notice in data.warnings] == ["no_vintages"]


@pytest.mark.parametrize(
    ("answer", "key", "code"),
    [
        (fred, KEY, "unknown_series"),
        (fred, KEY + "wrong", "provider_key_refused"),
        (fred, KEY + "\n", "provider_key_refused"),
        (lambda path, query: (400, f"Cannot serve {query['api_key']}"), KEY, "provider_error"),
        (lambda path, query: None, KEY, "provider_unavailable"),
    ],
)
def test_the_key_reaches_no_error_and_no_log(service, caplog, answer, key, code):
    service.answer = answer
    with caplog.at_level(logging.DEBUG), pytest.raises(VolcastError) as caught:
        Fred(service.address, key, service.patience).indicator("NOPE")
    assert caught.value.code == code
    assert KEY not in caplog.text + "".join(traceback.format_exception(caught.value))
