"""A stall is told everywhere, and one strategy's trouble is its own."""

import json
import re
import shutil
import subprocess
import time
from pathlib import Path

import pytest
import yaml
from sqlalchemy import update
from typer.testing import CliRunner

from tests.api.test_strategies import CHOICES, FRAMES, MONTHLY, prepare, published
from tests.support.data import codes, ok, refused, upload
from tests.support.strategies import idle_client, settle
from tests.support.webhooks import receiver
from volcast import __version__
from volcast.cli import app
from volcast.core.base.errors import UnavailableError
from volcast.operations.jobs.kinds import KINDS
from volcast.operations.jobs.loops import Heartbeat, Loop
from volcast.operations.jobs.worker import run_next_chunk
from volcast.operations.runtime.monitoring import clear_old_jobs
from volcast.operations.strategies.scheduler import tick
from volcast.settings import Settings, usable_cores
from volcast.store.database import Database
from volcast.store.heartbeats import heartbeats
from volcast.store.job_tables import jobs, strategies
from volcast.store.notices import notices, update_notices
from volcast.store.schema import migrate

ALERTS = Path(__file__).parents[2] / "deploy" / "alerts.yml"
QUICK = {"models": ["hist_1m"], "combinations": [], "schedule": MONTHLY}
EVERY_EVENT = [f"rebalance.{event}" for event in ("published", "withdrawn", "waiting", "failed")]


def gauges(client):
    return {name: float(value) for name, value in re.findall(r"^volcast_(\w+) (.+)", client.get("/metrics").text, re.M)}


def check(client, *words):
    return CliRunner().invoke(app, ["check", *words], obj=client.service.settings)


def test_an_embedded_server_is_its_own_worker_and_scheduler(api):
    status = ok(api.get("/v1/status"))
    assert (status["status"], len(status["workers"]), len(status["schedulers"])) == ("ok", 1, 1)
    assert [check(api, *words).exit_code for words in ([], ["--only", "worker"], ["--only", "scheduler"])] == [0] * 3


def test_all_four_say_when_nothing_is_alive(database_url, tmp_path):
    with idle_client(tmp_path, database_url) as client:
        assert check(client).exit_code == 0  # Nothing waits yet.
        ok(prepare(client, **QUICK))
        tick(client.service)
        (job,) = ok(client.get("/v1/jobs"))["jobs"]

        def report():
            numbers = gauges(client)
            return (
                codes(ok(client.get("/v1/status"))["problems"]),
                check(client).exit_code,
                numbers["workers_alive"] + numbers["schedulers_alive"],
                (ok(client.get(f"/v1/jobs/{job['id']}"))["waiting"] or {}).get("code"),
                codes(ok(client.get("/v1/strategies/calm"))["schedule_state"]["warnings"]),
            )

        stalled = ({"no_worker", "no_scheduler"}, 1, 0, "no_worker", {"no_scheduler"})
        assert (report(), job["waiting"]["code"]) == (stalled, "no_worker")
        refused(client.get(f"/v1/jobs/{job['id']}/result"), "not_finished", "No worker", status=409)
        beating = [Heartbeat(client.service, role, Loop(role, print, 1)) for role in ("worker", "scheduler")]
        assert report() == (set(), 0, 2, None, set())
        for heartbeat in beating:  # As if killed: they fall silent, and do not sign off.
            heartbeat._loop.stop()
            heartbeat._thread.join()
        with client.service.database.write() as connection:
            connection.execute(update(heartbeats).values(alive_until=time.time() - 1))
        assert report() == stalled


def test_check_lets_a_service_start_and_fails_once_a_process_is_lost_or_needed(by_hand, monkeypatch):
    monkeypatch.setattr("volcast.operations.runtime.status.redis_fault", lambda url: None)
    monkeypatch.setattr(service := by_hand.service, "settings", service.settings.model_copy(update={"redis_url": "x"}))
    monkeypatch.setattr("volcast.operations.common.service.Service", lambda settings: service)
    ok(prepare(by_hand, **QUICK | {"schedule": {"start": "2099-01-01"}}))
    result = check(by_hand)
    assert (result.exit_code, "[no_worker]" in result.output, "[no_scheduler]" in result.output) == (0, True, True)
    for role in ("worker", "scheduler"):
        Heartbeat(service, role).stop(orderly=False)
        with service.database.write() as connection:  # Days later, and after the clearing.
            connection.execute(update(heartbeats).values(alive_until=time.time() - 9e5))
        clear_old_jobs(service)
        assert check(by_hand).exit_code == 1
        Heartbeat(service, role).stop()
        assert check(by_hand).exit_code == 0
    ok(by_hand.post("/v1/backtests", json={"tickers": ["A"], "models": ["hist_1m"]}))
    assert check(by_hand).exit_code == 1
    starting = Heartbeat(service, "starting")
    assert check(by_hand).exit_code == 0
    ok(by_hand.put("/v1/strategies/calm", json=CHOICES | QUICK))
    assert check(by_hand).exit_code == 1
    starting.stop()


def test_check_leaves_the_database_of_an_older_release_as_it_is(database_url, tmp_path):
    migrate(database := Database(database_url), "0002")
    settings = Settings(data_dir=tmp_path, database_url=database_url)
    forms = ([], ["--only", "connections"], ["--only", "worker"])
    assert [CliRunner().invoke(app, ["check", *words], obj=settings).exit_code for words in forms] == [0, 0, 1]
    assert migrate(database)[0] == "0002"
    database.close()


def test_a_job_that_is_interrupted_again_and_again_says_why(by_hand, monkeypatch):
    def interrupted(service, claim):
        raise UnavailableError("database_unavailable", "The disk is full.")

    upload(by_hand, FRAMES[0])
    job = ok(by_hand.post("/v1/backtests", json={"tickers": ["A"], "models": ["hist_1m"]}))
    monkeypatch.setitem(KINDS, "backtest", interrupted)
    heartbeat = Heartbeat(by_hand.service, "worker")
    assert run_next_chunk(by_hand.service)
    with by_hand.service.database.write() as connection:
        connection.execute(update(jobs).values(created_at=time.time() - 3601))
    waiting, status = ok(by_hand.get(f"/v1/jobs/{job['id']}"))["waiting"], ok(by_hand.get("/v1/status"))
    heartbeat.stop()
    assert (waiting["code"], "disk is full" in waiting["detail"]) == ("retrying", True)
    assert codes(status["warnings"]) == {"job_retrying", "job_stuck"}


def test_later_weights_never_overtake_earlier_ones(database_url, tmp_path):
    with (
        receiver(lambda path: 500 if len(hook.received) == 1 else 204) as hook,
        idle_client(tmp_path, database_url, schedule_seconds=600, **hook.settings) as client,
    ):
        ok(prepare(client, "2018-03-29", **QUICK, webhook={"url": hook.url}))
        settle(client, "2018-04-02")
        assert (published(client), hook.notices) == (["2018-02-28", "2018-03-29"], [])
        with client.service.database.write() as connection:  # The time for another attempt has come.
            update_notices(connection, notices.attempts == 1, due_at=0)
        settle(client, "2018-04-02")
    assert [notice["as_of"] for notice in hook.notices] == ["2018-02-28", "2018-03-29"]


def test_a_scheduler_that_hangs_has_no_heartbeat(by_hand):
    seen = []

    def step():
        heartbeat = Heartbeat(by_hand.service, "scheduler", loop)
        seen.append(ok(by_hand.get("/v1/status"))["schedulers"])
        heartbeat.stop()
        loop.stop()

    (loop := Loop("scheduler", step, 1, longest_step=-1)).run()
    assert seen == [[]]


def test_a_broken_strategy_stops_neither_the_others_nor_the_metrics_and_tells_its_webhook(tmp_path):
    with receiver() as hook, idle_client(tmp_path, **hook.settings) as client:
        ok(prepare(client, "2018-02-28", **QUICK))
        broken = CHOICES | QUICK | {"webhook": {"url": hook.url, "events": EVERY_EVENT}}
        ok(client.put("/v1/strategies/broken", json=broken))
        with client.service.database.write() as connection:  # As if a release of the calendars had dropped it.
            gone = broken | {"schedule": {"calendar": "XGONE"}}
            connection.execute(update(strategies).filter_by(key="BROKEN").values(definition=gone))
        state = settle(client, "2018-03-01", "broken")
        assert (state["state"], "XGONE" in state["detail"], published(client)) == ("failed", True, ["2018-02-28"])
        assert (gauges(client)["failed_strategies"], gauges(client)["scheduled_strategies"]) == (1, 2)
        assert "rebalance_failed" in codes(ok(client.get("/v1/status"))["warnings"])
    assert [(notice["event"], notice["error"]["code"]) for notice in hook.notices] == [
        ("rebalance.failed", "schedule_failed")
    ]


@pytest.mark.slow
def test_a_wait_and_a_failure_are_told_once_and_only_to_those_who_ask(tmp_path):
    with receiver() as hook, idle_client(tmp_path, **hook.settings) as client:
        failing = CHOICES | QUICK | {"min_observations": 5000}
        ok(
            prepare(
                client, "2018-02-27", **failing, webhook={"url": hook.url, "events": EVERY_EVENT, "wait_minutes": 60}
            )
        )
        ok(client.put("/v1/strategies/silent", json=failing | {"webhook": {"url": hook.url}}))
        upload(client, *(frame[frame.date <= "2018-02-28"] for frame in FRAMES[:3]))
        assert (settle(client, "2018-02-28 21:59")["missing"], hook.notices) == (["D"], [])
        for moment in ("2018-02-28 22:01", "2018-03-01"):
            settle(client, moment)
        upload(client, FRAMES[3][FRAMES[3].date <= "2018-02-28"])
        for moment in ("2018-03-01", "2018-03-02"):
            assert settle(client, moment)["state"] == "failed"
    told = [(notice["strategy"], notice["event"], notice.get("code")) for notice in hook.notices]
    waits = [("calm", "rebalance.waiting", cause) for cause in ("data_missing", "no_worker")]
    assert told == [*waits, ("calm", "rebalance.failed", None)]
    assert (hook.notices[0]["missing"], hook.notices[2]["error"]["code"]) == (["D"], "too_short")


@pytest.mark.slow
def test_a_full_queue_holds_a_rebalance_up_only_while_it_is_full(tmp_path):
    with idle_client(tmp_path, max_queued_jobs=1) as client:
        ok(prepare(client, "2018-02-28", **QUICK))
        ok(client.post("/v1/backtests", json={"tickers": ["A"], "models": ["hist_1m"]}))
        settle(client, "2018-03-01")
        assert published(client) == ["2018-02-28"]


@pytest.mark.slow
def test_the_alerts_read_metrics_that_exist_and_fire(tmp_path):
    with idle_client(tmp_path, redis_url=f"unix://{tmp_path}/none") as client:
        ok(prepare(client, **QUICK))
        text, numbers = client.get("/metrics").text, gauges(client)
    assert [name for name in re.findall(r"volcast_\w+", ALERTS.read_text()) if f"\n{name}" not in text] == []
    if not shutil.which("promtool"):
        pytest.skip("promtool, of Prometheus, is not installed")
    series = [{"series": f"volcast_{name}", "values": f"{value:.0f}x130"} for name, value in numbers.items()]
    firing = {"Down", "NoWorker", "NoScheduler", "RebalanceLate", "RedisDown", "DataOld"}
    expected = [
        {
            "eval_time": "2h",
            "alertname": rule["alert"],
            "exp_alerts": [{"exp_labels": rule["labels"], "exp_annotations": rule["annotations"]}]
            * (rule["alert"].removeprefix("Volcast") in firing),
        }
        for rule in yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]
    ]
    case = {"interval": "1m", "input_series": series, "alert_rule_test": expected}
    (tmp_path / "test.yml").write_text(json.dumps({"rule_files": [str(ALERTS)], "tests": [case]}))
    done = subprocess.run(["promtool", "test", "rules", tmp_path / "test.yml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_version_is_shown():
    assert CliRunner().invoke(app, ["--version"]).output == f"volcast {__version__}\n"


@pytest.mark.parametrize(
    ("group", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 6),
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "900000 100000"}, 6),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, 3),
        (
            "4:cpu,cpuacct:/docker/1f",
            {"cpu,cpuacct/cpu.cfs_quota_us": "50000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            1,
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 6),
    ],
)
def test_concurrency_goes_by_affinity_and_the_containers_quota(tmp_path, monkeypatch, group, files, cores):
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: set(range(6)), raising=False)
    for name, text in ({"proc/self/cgroup": group} | {f"sys/fs/cgroup/{k}": v for k, v in files.items()}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert usable_cores(tmp_path) == cores
