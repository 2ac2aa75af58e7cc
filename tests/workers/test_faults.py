"""Workers under faults, and on systems that cannot fork."""

import signal

import pytest
from redis import Redis

from deploy import servers
from tests.api.test_strategies import MONTHLY, prepare, published
from tests.support.data import codes, ok
from tests.support.outages.kinds import FAULTS
from tests.support.outages.run import run
from tests.support.processes import cold_command, environment, started, wait_until
from tests.support.services import api_client

pytestmark = pytest.mark.slow


def test_after_one_fault_of_each_kind_every_row_and_month_is_there_once():
    outcome = run(seed=1, count=len(FAULTS), scale=0.1)
    assert {name for strike in outcome.strikes for name in strike.names} == {fault.name for fault in FAULTS}
    assert (outcome.wrong, outcome.backtests > 0, outcome.months > 0) == ([], True, True)


@pytest.fixture
def served_with_redis(tmp_path):
    """A client, the environment for its other processes, and its Redis."""
    settings = {"redis_url": f"redis://127.0.0.1:{(port := servers.free_port())}", "schedule_seconds": 0.2}
    with servers.redis(port), api_client(tmp_path, **settings) as client, Redis(port=port) as redis:
        yield client, environment(tmp_path, **settings), redis


def test_the_worker_and_the_scheduler_run_under_spawn_and_sign_off(served_with_redis, tmp_path):
    client, env, redis = served_with_redis
    command = cold_command(
        "import multiprocessing, os; multiprocessing.set_start_method('spawn'); del os.nice, os.fork"
    )
    with (
        started(env, tmp_path / "worker.log", "worker", "--concurrency", 1, command=command) as worker,
        started(env, tmp_path / "scheduler.log", "scheduler", command=command) as scheduler,
    ):
        ok(prepare(client, schedule={**MONTHLY, "start": "2018-06-01"}, models=["hist_1m"], combinations=[]))
        wait_until(lambda: published(client) == ["2018-06-29"])
        wait_until(lambda: not redis.llen(client.app.state.background.broker.queue))
        assert ok(client.get("/v1/status"))["status"] == "ok"
        worker.send_signal(signal.SIGTERM)
        scheduler.send_signal(signal.SIGTERM)
        assert (worker.wait(60), scheduler.wait(60)) == (0, 0)
    assert codes(ok(client.get("/v1/status"))["problems"]) == {"no_worker", "no_scheduler"}


def test_a_worker_that_no_longer_hears_from_redis_restarts_itself(served_with_redis, tmp_path):
    client, env, _ = served_with_redis
    deaf = (
        "import time, volcast_workers.tasks as t; t._DEAF_SECONDS = 1; t.Consumer._consume = lambda _: time.sleep(999)"
    )
    with started(env, log := tmp_path / "worker.log", "worker", "--concurrency", 1, command=cold_command(deaf)):
        client.service.wake_workers(1)
        wait_until(lambda: log.read_text().count("worker ready") > 1)
    assert "no longer hears from Redis" in log.read_text()
