import json
import logging
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from tests.support.data import as_series, ok, refused, simulate, upload
from tests.support.processes import environment, run
from tests.support.services import api_client
from volcast.core.models.historical import Historical
from volcast.logs import JsonFormatter

FRAME = simulate(700)[["date", "symbol", "return"]]
REQUEST = {"tickers": ["A"], "models": ["hist_1m"]}


@pytest.fixture
def guarded(tmp_path):
    with api_client(tmp_path, api_keys="full-secret, read-secret:read") as client:
        ok(client.post("/v1/market-data", content=FRAME.to_csv(index=False), headers={"X-API-Key": "full-secret"}))
        yield client


def test_a_key_is_needed_for_all_but_health_and_the_documentation(guarded, caplog):
    caplog.handler.setFormatter(JsonFormatter())
    caplog.set_level(logging.DEBUG, "volcast")
    assert [guarded.get(path).status_code for path in ("/healthz", "/docs", "/openapi.json", "/metrics")] == [
        200,
        200,
        200,
        401,
    ]
    ok(guarded.post("/v1/forecasts", json=REQUEST, headers={"Authorization": "Bearer full-secret"}))
    for headers in ({}, {"X-API-Key": "wrong-secret"}, {"X-API-Key": "read-secret:read"}, {"Authorization": "Bearer"}):
        response = guarded.post("/v1/forecasts", json=REQUEST, headers=headers)  # Though the answer is cached.
        refused(response, "unauthorized", status=401)
    line = json.loads(caplog.text.splitlines()[-1])
    assert (line["request_id"], line["status"], line["path"]) == (
        response.headers["X-Request-ID"],
        401,
        "/v1/forecasts",
    )
    assert "secret" not in caplog.text + response.text


def test_a_read_only_key_computes_but_stores_nothing(guarded):
    guarded.headers["X-API-Key"] = "read-secret"
    ok(guarded.post("/v1/forecasts", json=REQUEST))
    for response in (
        guarded.post("/v1/market-data", content=FRAME.assign(symbol="B").to_csv(index=False)),
        guarded.post("/v1/indicators/x?frequency=daily", json=[{"date": "2020-01-02", "value": 1}]),
        guarded.put("/v1/universes/u", json={"members": ["A"]}),
        guarded.delete("/v1/assets/A"),
        guarded.post("/v1/backtests", json=REQUEST),
        guarded.post("/v1/forecasts", json=REQUEST, headers={"Prefer": "respond-async"}),
        guarded.post("/v1/jobs/x/cancel"),
    ):
        refused(response, "read_only", status=403)
    assert (len(ok(guarded.get("/v1/assets"))["assets"]), ok(guarded.get("/v1/jobs"))["jobs"]) == (1, [])


def test_without_keys_a_web_page_cannot_drive_it(api):
    refused(api.get("/v1/assets", headers={"Host": "localhost.example"}), "foreign_host", status=403)
    for origin in ("https://site.example", "null", "http://localhost:3000"):
        refused(api.post("/v1/market-data", content="x", headers={"Origin": origin}), "foreign_origin", status=403)
    for host in ("127.0.0.1:8000", "[::1]:8000", "LOCALHOST"):
        ok(api.get("/v1/assets", headers={"Host": host, "Origin": f"http://{host}"}))


def test_without_keys_a_forwarded_request_is_not_this_machines_own(api):
    for name in ("Forwarded", "X-Forwarded-For", "X-Forwarded-Proto", "X-Real-IP", "Via", "CF-Connecting-IP"):
        refused(api.get("/v1/assets", headers={name: "127.0.0.1"}), "forwarded_request", name.lower(), status=403)


@pytest.mark.parametrize(
    ("settings", "headers", "status"),
    [
        ({"allow_open": True}, {}, 200),
        ({"api_keys": "k"}, {"X-API-Key": "k"}, 200),
        ({"allowed_hosts": "vol.example"}, {"Host": "vol.example"}, 200),
        ({"allowed_hosts": "vol.example"}, {}, 403),
    ],
)
def test_a_proxy_is_served_where_the_settings_invite_it(tmp_path, settings, headers, status):
    with api_client(tmp_path, **settings) as client:
        assert client.get("/v1/assets", headers={"X-Forwarded-For": "192.0.2.1", **headers}).status_code == status


@pytest.mark.parametrize(("settings", "word"), [({}, "--allow-open"), ({"api_keys": "k:write"}, "KEY:read")])
def test_without_sound_keys_it_refuses_to_listen_beyond_loopback(tmp_path, settings, word):
    result = run(environment(tmp_path, **settings), "serve", "--host", "0.0.0.0", "--port", 0)
    assert (result.returncode, word in result.stderr) == (1, True)


@pytest.mark.parametrize(
    ("setting", "limit", "request_"),
    [
        ("max_series", 2, {"tickers": ["A", "B", "C"]}),
        ("max_days", 699, {"series": [as_series(FRAME)]}),
        ("max_models", 25, {"tickers": ["A"], "models": ["preset:low_volatility"]}),
        ("max_horizons", 2, {"tickers": ["A"], "horizons": [1, 2, 3]}),
        ("max_lags", 100, {"tickers": ["A"], "models": ["midas"]}),
        ("max_rows", 3, {"tickers": ["A", "B"], "horizons": [1, 2]}),
        ("max_nesting", 4, {"tickers": [[[["A"]]]]}),
        ("max_body_mb", 1, {"series": [{"returns": [0.123456789] * 100_000}]}),
    ],
)
def test_a_limit_is_named_in_its_refusal(tmp_path, setting, limit, request_):
    with api_client(tmp_path, **{setting: limit}) as client:
        refused(client.post("/v1/forecasts", json=request_), "too_large", f"VOLCAST_{setting.upper()}", status=413)


def test_brackets_in_strings_are_no_nesting_and_deep_json_is_no_crash(api):
    ok(api.post("/v1/forecasts", json={"series": [as_series(FRAME, id='\\"' + "[" * 60)], "models": ["hist_1m"]}))
    deep = "[" * 200_000 + "]" * 200_000
    for method, path in [("POST", "/v1/forecasts"), ("POST", "/v1/market-data"), ("PUT", "/v1/universes/u")]:
        for body in (deep, f'{{"members": {deep}}}'):
            assert api.request(
                method, path, content=body, headers={"Content-Type": "application/json"}
            ).status_code in (413, 422)


def test_each_key_has_its_own_rate(tmp_path):
    with api_client(tmp_path, api_keys="a,b", max_requests_per_minute=3) as client:
        responses = [client.get("/v1/assets", headers={"X-API-Key": key}) for key in "aaaab"]
    assert [response.status_code for response in responses] == [200, 200, 200, 429, 200]
    assert 0 < int(responses[3].headers["Retry-After"]) <= 20


def test_overload_is_refused_while_health_still_answers(tmp_path, monkeypatch):
    entered, release, forecast = Event(), Event(), Historical.forecast
    with api_client(tmp_path, max_concurrent_requests=1) as client, ThreadPoolExecutor() as threads:
        client.app.state.compiled.wait()
        upload(client, FRAME)
        monkeypatch.setattr(Historical, "forecast", lambda *args: (entered.set(), release.wait(60), forecast(*args))[2])
        slow = threads.submit(client.post, "/v1/forecasts", json=REQUEST)
        assert entered.wait(60)
        busy, alive = client.get("/v1/assets"), client.get("/healthz")
        release.set()
        refused(busy, "overloaded", status=503)
        assert (busy.headers["Retry-After"], alive.status_code, slow.result().status_code) == ("1", 200, 200)


def test_an_unexpected_failure_is_a_problem_that_names_its_log_line(api, monkeypatch, caplog):
    api.app.state.compiled.wait()
    monkeypatch.setattr(Historical, "forecast", lambda *args: 1 / 0)
    response = api.post("/v1/forecasts", json={"series": [as_series(FRAME)], "models": ["hist_1m"]})
    refused(response, "internal_error", response.headers["X-Request-ID"], status=500)
    assert "ZeroDivisionError" in caplog.text


def test_metrics_count_requests_the_cache_and_failed_fits(api):
    upload(api, FRAME, FRAME.tail(5).assign(symbol="SHORT"))
    for _ in range(2):
        ok(api.post("/v1/forecasts", json={**REQUEST, "tickers": ["A", "SHORT"]}))
    api.get("/v1/assets/A")
    text = api.get("/metrics").text
    for line in (
        'volcast_cache_requests_total{result="hit"} 1.0',
        'volcast_failed_fits_total{code="too_short"} 1.0',
        'volcast_request_seconds_count{method="POST",route="/v1/forecasts",status="200"} 2.0',
        'route="/v1/assets/{symbol',
        "volcast_queued_chunks 0.0",
        "volcast_data_age_seconds ",
    ):
        assert line in text
