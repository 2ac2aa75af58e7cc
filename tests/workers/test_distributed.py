"""Real processes on a PostgreSQL and a Redis of the test's own, with faults in the middle of a backtest."""

import json
import shutil
import signal
import tomllib
from pathlib import Path

import httpx
import pandas as pd
import pytest
from redis import Redis

from deploy import servers
from deploy.stack import compose_services, stack
from tests.api.test_cache import check_answers_under_uploads
from tests.api.test_strategies import MONTHLY, prepare, published
from tests.support.cluster import reachable_folder, running_cluster
from tests.support.data import backtest, codes, finished, ok, refused, simulate, table, upload
from tests.support.processes import environment, kill, run, served, started, wait_until
from tests.support.services import api_client

FRAMES = [simulate(1100, seed, symbol=f"S{seed}")[["date", "symbol", "return", "rv"]] for seed in range(40)]
# A dozen short chunks, so that a fault falls in the middle.
SLOW = {
    "tickers": [f"S{seed}" for seed in range(40)],
    "models": ["gjr_garch", "panel_har", "auto", {"name": "gjr_garch", "alias": "t", "distribution": "t"}],
    "combinations": [{"alias": "c"}],
    "origins": "daily",
    "start": "2018-01-01",
    "refit_every": 12,
    "horizons": [1, 5],
}
QUICK = {"lease_seconds": 2, "schedule_seconds": 0.3}


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    with api_client(tmp_path_factory.mktemp("embedded")) as client:
        upload(client, *FRAMES)
        return table(client, f"{backtest(client, **SLOW)}/forecasts")


@pytest.fixture(scope="module")
def cluster():
    with running_cluster(**QUICK) as cluster:
        cluster.start("worker", "--concurrency", 1)
        yield cluster


def under_way(client):
    response = client.post("/v1/backtests", json=SLOW)
    job = wait_until(lambda: (job := ok(client.get(response.headers["Location"])))["progress"] > 0 and job)
    assert job["status"] == "running"
    assert job["progress"] < 0.7
    return response


def assert_whole(client, response, expected):
    rows = table(client, f"{finished(client, response, 180)['result']}/forecasts")
    pd.testing.assert_frame_equal(rows, expected, check_exact=True)


def test_the_redis_cache_is_shared_and_never_behind_an_upload(cluster):
    with served(cluster.env, cluster.folder) as other:
        check_answers_under_uploads(cluster.api, other)
        marks = [
            client.post("/v1/fits", json={"tickers": ["A"], "models": ["hist_1m"]}).headers["X-Cache"]
            for client in (cluster.api, other)
        ]
    assert marks == ["miss", "hit"]
    with Redis(port=cluster.redis_port) as redis:
        assert all(redis.ttl(key) > 0 for key in redis.keys("volcast:answer:*"))


def kill_the_worker(cluster):
    kill(cluster.processes["worker"])
    cluster.start("worker", "--concurrency", 1)


def restart_the_api(cluster):
    kill(cluster.processes["serve"])
    cluster.start_api()
    cluster.await_api()


def flush_redis(cluster):
    with Redis(port=cluster.redis_port) as redis:
        redis.flushall()


def restart_redis(cluster):
    kill(cluster.redis)
    cluster.start_redis()


def drop_the_connections(cluster):
    cluster.cut_connections()


def jobs_in(log):
    return {json.loads(line).get("job_id") for line in log.read_text().splitlines() if line.startswith("{")}


LATER = (restart_the_api, flush_redis, restart_redis, drop_the_connections)


@pytest.mark.parametrize("fault", [kill_the_worker, *(pytest.param(one, marks=pytest.mark.slow) for one in LATER)])
def test_a_backtest_ends_with_every_row_once_and_as_embedded(cluster, expected, fault):
    upload(cluster.api, *FRAMES)
    response = under_way(cluster.api)
    fault(cluster)
    assert_whole(cluster.api, response, expected)
    assert response.json()["id"] in jobs_in(cluster.folder / "worker.log")


def test_two_workers_share_a_backtest_and_give_the_same_rows(cluster, expected):
    upload(cluster.api, *FRAMES)
    with started(cluster.env, log := cluster.folder / "second.log", "worker", "--concurrency", 1):
        wait_until(lambda: "worker ready" in log.read_text())
        response = under_way(cluster.api)
        assert_whole(cluster.api, response, expected)
    assert response.json()["id"] in jobs_in(log) & jobs_in(cluster.folder / "worker.log")


def test_with_redis_down_forecasts_are_answered_and_jobs_run(cluster):
    upload(cluster.api, *FRAMES)
    kill(cluster.redis)
    request = {"tickers": ["S0"], "models": ["har"]}
    answer = ok(cluster.api.post("/v1/forecasts", json=request))
    response = cluster.api.post("/v1/forecasts", json=request, headers={"Prefer": "respond-async"})
    refused(cluster.api.get("/readyz"), "redis_unavailable", status=503)
    assert ok(cluster.api.get(finished(cluster.api, response)["result"])) == answer
    assert codes(ok(cluster.api.get("/v1/status"))["problems"]) == {"redis_unavailable"}
    cluster.start_redis()


@pytest.mark.slow
def test_two_schedulers_make_each_rebalance_once(cluster):
    ok(prepare(cluster.api, schedule=MONTHLY))
    schedulers = [cluster.start("scheduler") for _ in range(2)]
    wait_until(lambda: (ok(cluster.api.get("/v1/strategies/calm"))["schedule_state"] or {}).get("due") == "2018-07-31")
    assert published(cluster.api) == ["2018-02-28", "2018-03-29", "2018-04-30", "2018-05-31", "2018-06-29"]
    assert [job["kind"] for job in ok(cluster.api.get("/v1/jobs"))["jobs"]].count("rebalance") == 5
    assert [scheduler.poll() for scheduler in schedulers] == [None, None]


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_the_embedded_server_resumes_its_jobs(tmp_path, expected, stop):
    env = environment(tmp_path, embedded_workers=1, **QUICK)
    with served(env, tmp_path) as client:
        upload(client, *FRAMES)
        response = under_way(client)
        client.process.send_signal(stop)
        client.process.wait(60)
    with served(env, tmp_path) as client:
        assert_whole(client, response, expected)


def test_the_compose_file_publishes_only_the_api_and_has_no_default_secret():
    services = compose_services()
    assert [name for name, service in services.items() if "ports" in service] == ["api"]
    assert [name for name, service in services.items() if "healthcheck" not in service] == ["migrate"]
    for service in services.values():
        secrets = [
            value
            for name, value in service.get("environment", {}).items()
            if name.endswith(("PASSWORD", "KEYS", "DATABASE_URL"))
        ]
        assert all(":?" in value for value in secrets)
    assert "\nUSER 10001\n" in (Path(__file__).parents[2] / "Dockerfile").read_text()


def test_one_service_builds_the_image_and_it_has_every_extra():
    own = {name: service for name, service in compose_services().items() if service["image"] == "volcast:local"}
    assert [name for name, service in own.items() if "build" in service] == ["migrate"]
    assert {service["pull_policy"] for name, service in own.items() if name != "migrate"} == {"never"}
    root = Path(__file__).parents[2]
    extras = tomllib.loads((root / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    extras = extras.keys() - {"dev", "benchmarks"}
    assert f".[{','.join(sorted(extras))}]" in (root / "Dockerfile").read_text()


@pytest.mark.slow
def test_the_compose_files_commands_run_as_local_processes():
    port = servers.free_port()
    with (
        reachable_folder() as folder,
        stack(folder, port, environment(folder, api_keys="k", **QUICK)) as (env, processes),
    ):
        for name in ("api", "worker", "scheduler"):
            program, *words = (
                word.replace("8000", str(port)) for word in compose_services()[name]["healthcheck"]["test"][1:]
            )
            command = [shutil.which(program, path=env["PATH"])]
            wait_until(lambda: run(env | {"no_proxy": "*"}, *words, command=command).returncode == 0)  # noqa: B023
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", headers={"X-API-Key": "k"}, trust_env=False) as client:
            ok(prepare(client, schedule={**MONTHLY, "start": "2018-06-01"}))
            wait_until(lambda: published(client) == ["2018-06-29"])
    assert all(process.returncode in (0, -signal.SIGTERM) for process in processes)
