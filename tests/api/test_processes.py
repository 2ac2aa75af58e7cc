"""One server with several processes."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.data import as_series, finished, ok, simulate, upload
from tests.support.processes import environment, served, wait_until
from tests.support.services import postgres_database
from volcast.api.siblings import Siblings

FRAME = simulate(300)[["date", "symbol", "return"]]
KEY = {"X-API-Key": "k"}
_NO_WARM_UP = """
from volcast.operations.runtime import first_start
first_start.start_compilers = first_start.compile_after = lambda *_: None
from volcast.cli import main
main()
"""
COLD = (sys.executable, "-c", _NO_WARM_UP)


def children(process):
    return sorted(map(int, Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()))


def one_client_each(client, stack):
    """A connection stays with the process that took it, and each process numbers its requests under its own prefix."""
    found = {}

    for paused in children(client.process):
        own = stack.enter_context(httpx.Client(base_url=client.base_url, headers=KEY, trust_env=False, timeout=300))
        os.kill(paused, signal.SIGSTOP)
        try:
            found[own.get("/healthz").headers["X-Request-ID"].partition("-")[0]] = own
        finally:
            os.kill(paused, signal.SIGCONT)
    assert len(found) == 2
    return found.values()


def metric(client, name, **labels):
    families = text_string_to_metric_families(client.get("/metrics", headers=KEY).text)
    samples = (sample for family in families for sample in family.samples if sample.name == name)
    return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


@pytest.mark.slow
def test_two_processes_are_one_server(tmp_path):
    settings = {"api_keys": "k", "embedded_workers": 1, "api_processes": 2}
    env = environment(tmp_path, **settings)
    with served(env, tmp_path, command=COLD) as client, ExitStack() as stack:
        first, second = one_client_each(client, stack)
        upload(first, FRAME)
        request = {"series": [as_series(FRAME), as_series(FRAME.head(3), id="SHORT")], "models": ["hist_1m"]}
        with ThreadPoolExecutor() as threads:  # At once, or an idle connection would be closed while a kernel loads.
            answers = list(threads.map(lambda own: ok(own.post("/v1/forecasts", json=request)), (first, second)))
        assert answers[0] == answers[1]

        first, second = one_client_each(client, stack)
        cookie = first.post("/sign-in", data={"key": "k"}).cookies["volcast_pages"]
        page = {"Cookie": f"volcast_pages={cookie}", "X-API-Key": ""}
        assert [own.get("/pages/assets", headers=page).status_code for own in (first, second)] == [200, 200]
        for own in (first, second):
            assert metric(own, "volcast_request_seconds_count", route="/v1/forecasts") == 2
            assert metric(own, "volcast_failed_fits_total", code="too_short") == 2
            assert metric(own, "process_resident_memory_bytes", process="1") > 0
        assert (metric(first, "volcast_schedulers_alive"), metric(first, "volcast_workers_alive")) == (1, 1)
        for own in (first, second):  # One of them has no worker.
            job = own.post(
                "/v1/forecasts",
                json={"tickers": [FRAME.symbol[0]], "models": ["hist_1m"]},
                headers={"Prefer": "respond-async"},
            )
            assert finished(own, job)["status"] == "succeeded"

        dead, _ = children(client.process)
        os.kill(dead, signal.SIGKILL)
        wait_until(lambda: dead not in (now := children(client.process)) and len(now) == 2)
        for own in one_client_each(client, stack):
            assert metric(own, "volcast_request_seconds_count", route="/v1/forecasts", status="200") == 2

        living = children(client.process)
        client.process.terminate()
        assert client.process.wait(40) == 0
        assert not any(Path(f"/proc/{pid}").exists() for pid in living)
        assert "Traceback" not in client.log.read_text()


@pytest.mark.slow
def test_a_keys_rate_is_shared_by_the_processes(tmp_path):
    with ExitStack() as stack:
        url = stack.enter_context(postgres_database())
        env = environment(tmp_path, database_url=url, api_keys="k", max_requests_per_minute=3)
        client = stack.enter_context(served(env, tmp_path, "--processes", 2, command=COLD))
        statuses = [own.get("/v1/assets").status_code for own in [*one_client_each(client, stack)] * 2]
        assert statuses == [200, 200, 200, 429]


def test_the_requests_of_a_dead_process_no_longer_count():
    siblings = Siblings(2)
    for place, requests in enumerate((3, 4)):
        siblings.take(place)
        siblings.count_request(requests)
    assert siblings.in_flight == 7
    siblings.take(0)
    assert siblings.in_flight == 4


def test_a_lock_that_a_dead_process_held_stops_nobody():
    siblings = Siblings(2, keys=1)
    siblings._lock.acquire()
    assert [siblings.spend(0, 1) > 0 for _ in range(2)] == [False, True]
    assert siblings._lock.acquire(block=False)
