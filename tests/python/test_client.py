"""Errors and retries, against a stand-in that plays a list of replies."""

import httpx
import pandas as pd
import pytest

import volcast

STORED = {"warnings": [], "data_version": 1}
JOB = {"id": "j", "kind": "backtest", "status": "queued", "progress": 0.0, "waiting": None, "error": None}


def problem(status, code, **headers):
    return httpx.Response(status, json={"status": status, "code": code, "detail": "Why.", "limit": 3}, headers=headers)


@pytest.fixture
def playing(monkeypatch):
    def client_of(*replies, **options):
        left, requests, waits = list(replies), [], []

        def handle(request):
            requests.append(request)
            if isinstance(reply := left.pop(0), Exception):
                raise reply
            return reply if isinstance(reply, httpx.Response) else httpx.Response(200, json=reply)

        monkeypatch.setattr("time.sleep", waits.append)
        http = httpx.Client(transport=httpx.MockTransport(handle))
        return volcast.Client("http://localhost/base/", "secret", http=http, **options), requests, waits

    return client_of


@pytest.mark.parametrize(
    ("status", "kind"),
    [
        *((401, "UnauthorizedError"), (403, "ForbiddenError"), (404, "NotFoundError"), (409, "ConflictError")),
        *((413, "TooLargeError"), (422, "InputError"), (500, "VolcastError")),
    ],
)
def test_a_problem_is_a_typed_error_and_is_not_tried_again(playing, status, kind):
    client, requests, _ = playing(problem(status, "its_code"))
    with pytest.raises(volcast.VolcastError) as caught:
        client.assets()
    assert (type(caught.value).__name__, caught.value.code, caught.value.context["limit"]) == (kind, "its_code", 3)
    assert (requests[0].url.path, requests[0].headers["Authorization"]) == ("/base/v1/assets", "Bearer secret")
    assert "secret" not in repr(client)


def test_an_object_in_a_query_goes_as_json(playing):
    client, requests, _ = playing({})
    client._server.json("GET", "/v1/backtests/b/portfolios", {"sector_bounds": {"Energy": [None, 0.1]}})
    assert requests[0].url.params["sector_bounds"] == '{"Energy":[null,0.1]}'


def test_a_read_is_tried_again_as_the_server_asks_and_then_given_up(playing):
    busy = problem(429, "rate_limited", **{"Retry-After": "7"})
    client, _, waits = playing(httpx.ReadError("cut"), busy, httpx.Response(502, text="<html>"), retries=2)
    with pytest.raises(volcast.UnavailableError, match="502"):
        client.assets()
    assert waits == [0.5, 7]


def test_a_job_is_sent_again_under_the_same_key(playing):
    client, requests, _ = playing(httpx.ReadTimeout("late"), problem(503, "database_unavailable"), JOB, JOB)
    client.start_backtest(tickers="KO"), client.start_backtest(tickers="KO")
    keys = [request.headers["Idempotency-Key"] for request in requests]
    assert keys[0] == keys[1] == keys[2] != keys[3]


def test_an_upload_is_sent_again_only_if_it_surely_did_nothing(playing, tmp_path):
    (file := tmp_path / "ko.csv").write_text("date,close\n2024-01-02,60\n")
    client, requests, _ = playing(httpx.ConnectError("refused"), problem(503, "overloaded"), STORED)
    assert client.upload(file) == STORED
    assert all(b"2024-01-02,60" in request.content for request in requests)
    for failure in (httpx.ReadTimeout("late"), httpx.Response(504), problem(503, "database_unavailable")):
        client, requests, _ = playing(failure, STORED)
        with pytest.raises(volcast.UnavailableError):
            client.upload(file)
        assert len(requests) == 1


def test_a_job_that_fails_raises_its_error_and_one_that_is_slow_goes_on(playing):
    failed = JOB | {"status": "failed", "error": {"code": "too_short", "detail": "Why."}}
    with pytest.raises(volcast.InputError, match="Why"):
        playing(JOB, failed)[0].backtest(tickers="KO")
    client, requests, _ = playing(JOB)
    with pytest.raises(TimeoutError, match="goes on"):
        client.start_backtest(tickers="KO").result(timeout=0)
    assert len(requests) == 1


def test_an_outage_while_waiting_names_the_job(playing):
    with pytest.raises(volcast.UnavailableError) as caught:
        playing(JOB, httpx.ConnectError("refused"), retries=0)[0].backtest(tickers="KO")
    assert "client.job('j')" in caught.value.__notes__[0]


def test_a_series_named_for_its_field_is_not_stored_under_that_name(playing):
    client, requests, _ = playing({"warnings": []})
    closes = pd.Series([50.0, 51.0], pd.bdate_range("2024-01-02", periods=2), name="Adj Close")
    with pytest.raises(volcast.InputError, match="give `symbol`"):
        client.upload(prices=closes)
    client.upload(prices=closes, symbol="KO")
    assert len(requests) == 1


@pytest.mark.parametrize(
    "names", [["log_ret"], ["daily_return"], ["pct_change"], ["log_ret", "simple_ret"], ["ko", "KO"]]
)
def test_returns_are_not_stored_under_names_that_would_mix_assets(playing, names):
    client, requests, _ = playing(STORED)
    returns = pd.DataFrame(0.01, pd.bdate_range("2024-01-02", periods=2), names)
    with pytest.raises(volcast.InputError, match="stored as one"):
        client.upload(returns=returns)
    client.upload(returns=returns.iloc[:, 0], symbol="KO")
    assert len(requests) == 1
