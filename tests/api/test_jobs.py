import json
import time

import pytest
from sqlalchemy import func, select, update

from tests.support.data import as_series, ended, finished, forecasts, ok, refused, rescaled, simulate, table, upload
from tests.support.services import api_client
from volcast.operations.forecasting import planning
from volcast.operations.jobs import kinds
from volcast.operations.jobs.worker import run_next_chunk
from volcast.operations.runtime.monitoring import clear_old_jobs
from volcast.store import jobs as stored
from volcast.store.database import JOB_LOCK
from volcast.store.job_tables import jobs, result_blocks

FRAME = simulate(800)[["date", "symbol", "return"]]
BACKTEST = {"tickers": ["A"], "models": ["hist_1m"]}
ASYNC = {"Prefer": "respond-async"}


@pytest.fixture
def idle(database_url, tmp_path, monkeypatch):
    """A service with no workers, whose backtests have a chunk for each origin: the test runs the chunks."""
    monkeypatch.setattr(planning, "_BATCH_DAYS", 1)
    with api_client(tmp_path, database_url, embedded_workers=0, max_queued_jobs=3) as client:
        upload(client, FRAME)
        yield client


def drain(client):
    while run_next_chunk(client.service):
        pass


def test_progress_rises_and_the_data_version_is_pinned(idle):
    expected = forecasts(idle, **BACKTEST, as_of="2017-12-29")["forecasts"][0]["variance"]
    response = idle.post("/v1/backtests", json=BACKTEST)
    job = response.json()
    assert (response.status_code, job["status"], job["progress"]) == (202, "queued", 0)
    refused(idle.get(f"/v1/backtests/{job['id']}/forecasts"), "not_finished", status=409)
    upload(idle, rescaled(FRAME, 2))
    run_next_chunk(idle.service)
    job = ok(idle.get(response.headers["Location"]))
    assert (job["status"], job["progress"]) == ("running", 0.1)
    drain(idle)
    assert table(idle, f"{finished(idle, response)['result']}/forecasts").variance.iloc[-1] == expected


def test_a_cancelled_job_stops_and_keeps_nothing(idle):
    job = idle.post("/v1/backtests", json=BACKTEST).json()
    run_next_chunk(idle.service)
    assert ok(idle.post(f"/v1/jobs/{job['id']}/cancel"))["status"] == "cancelled"
    assert not run_next_chunk(idle.service)
    refused(idle.get(f"/v1/backtests/{job['id']}/forecasts"), "job_cancelled", status=409)
    with idle.service.database.read() as connection:
        assert connection.scalar(select(func.count()).select_from(result_blocks)) == 0


def test_a_worker_that_lost_its_lease_cannot_write(idle):
    response = idle.post("/v1/backtests", json=BACKTEST)
    with idle.service.database.write(JOB_LOCK) as connection:
        lost = stored.claim_chunk(connection, lease_seconds=-1)
    drain(idle)
    with idle.service.database.write(JOB_LOCK) as connection:
        assert not stored.complete_chunk(connection, lost)
    assert table(idle, f"{finished(idle, response)['result']}/forecasts").origin.value_counts().tolist() == [1] * 9


def test_a_chunk_whose_worker_always_dies_fails_its_job(idle):
    response = idle.post("/v1/backtests", json=BACKTEST)
    for _ in range(4):
        with idle.service.database.write(JOB_LOCK) as connection:
            assert stored.claim_chunk(connection, lease_seconds=-1).number == 0
    drain(idle)
    assert "worker died" in ended(idle, response)["error"]["detail"]


def test_a_chunk_that_always_crashes_fails_its_job_after_four_attempts(api, monkeypatch):
    attempts = []
    monkeypatch.setitem(kinds.KINDS, "forecast", lambda service, claim: attempts.append(claim.attempts) or 1 / 0)
    job = ended(api, api.post("/v1/forecasts", json=BACKTEST, headers=ASYNC))
    assert (job["status"], job["error"]["code"], attempts) == ("failed", "chunk_failed", [1, 2, 3, 4])
    assert "ZeroDivisionError" in job["error"]["detail"]


def test_an_idempotency_key_gives_one_job_and_the_queue_is_bounded(idle):
    first, again = (
        idle.post("/v1/backtests", json=BACKTEST, headers={"Idempotency-Key": "k"}).json() for _ in range(2)
    )
    assert first["id"] == again["id"]
    other = idle.post("/v1/backtests", json={**BACKTEST, "window": 50}, headers={"Idempotency-Key": "k"})
    refused(other, "idempotency_conflict", status=409)
    later = [idle.post("/v1/forecasts", json=BACKTEST, headers=ASYNC) for _ in range(3)]
    refused(later[2], "queue_full", "VOLCAST_MAX_QUEUED_JOBS", status=429)
    assert int(later[2].headers["Retry-After"]) > 0

    page = ok(idle.get("/v1/jobs?limit=2"))
    rest = ok(idle.get("/v1/jobs", params={"cursor": page["next_cursor"]}))
    assert [job["id"] for job in page["jobs"] + rest["jobs"]] == [
        later[1].json()["id"],
        later[0].json()["id"],
        first["id"],
    ]
    run_next_chunk(idle.service)
    assert [job["kind"] for job in ok(idle.get("/v1/jobs?status=succeeded"))["jobs"]] == ["forecast"]
    ok(idle.delete(f"/v1/backtests/{first['id']}"))
    assert ok(idle.get("/v1/backtests"))["backtests"] == []


@pytest.mark.parametrize("path", ["/v1/forecasts", "/v1/fits", "/v1/portfolios"])
def test_respond_async_gives_the_same_answer_later(api, path):
    request = {"series": [as_series(FRAME)], "models": ["garch"], "as_of": "2017-06-30"}
    link = finished(api, api.post(path, json=request, headers=ASYNC))["result"]
    assert ok(api.get(link)) == ok(api.post(path, json=request))
    assert api.get(f"{link}?format=csv").text == api.post(f"{path}?format=csv", json=request).text
    failed = ended(api, api.post(path, json={"tickers": ["NOPE"]}, headers=ASYNC))
    assert (failed["status"], failed["error"]["code"]) == ("failed", "unknown_ticker")


def test_work_too_large_for_an_answer_points_to_a_job(tmp_path):
    with api_client(tmp_path, max_request_seconds=0.001) as client:
        request = {"series": [as_series(FRAME)], "models": ["ms_garch_tvi"]}
        refused(client.post("/v1/forecasts", json=request), "too_slow", "Prefer: respond-async", status=413)
        finished(client, client.post("/v1/forecasts", json=request, headers=ASYNC))


def test_old_jobs_are_cleared_but_backtests_stay(idle):
    idle.post("/v1/backtests", json=BACKTEST)
    old = idle.post("/v1/forecasts", json=BACKTEST, headers=ASYNC).json()
    drain(idle)
    with idle.service.database.write(JOB_LOCK) as connection:
        connection.execute(update(jobs).values(finished_at=time.time() - 31 * 86_400))
    idle.post("/v1/fits", json=BACKTEST, headers=ASYNC)
    clear_old_jobs(idle.service)
    assert [job["kind"] for job in ok(idle.get("/v1/jobs"))["jobs"]] == ["fit", "backtest"]
    refused(idle.get(f"/v1/jobs/{old['id']}"), "unknown_job", status=404)


def test_an_idempotency_key_outlives_an_upgrade_that_adds_fields(idle):
    key = {"Idempotency-Key": "k"}
    job = ok(idle.post("/v1/backtests", json=BACKTEST, headers=key))
    with idle.service.database.write(JOB_LOCK) as connection:
        request = json.loads(stored.read_document(connection, job["id"], "request"))
        as_then = {name: request[name] for name in request.keys() - {"screen", "own_year", "data_version"}}
        stored.replace_document(connection, job["id"], "request", json.dumps(as_then).encode())
        connection.execute(update(jobs).values(digest="another", code_version="0.1.0+older"))
    assert ok(idle.post("/v1/backtests", json=BACKTEST, headers=key))["id"] == job["id"]
    other = idle.post("/v1/backtests", json=BACKTEST | {"screen": False}, headers=key)
    refused(other, "idempotency_conflict", status=409)
