"""One seeded run: strike, mend, and time how long the work that was outstanding takes to end."""

import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from random import Random

import psycopg
from redis import Redis

from tests.support.cluster import running_cluster
from tests.support.outages.kinds import FAULTS, WORKER_PROCESSES, start
from tests.support.outages.load import Load
from tests.support.processes import wait_until
from tests.support.webhooks import receiver

LIMIT_SECONDS = 60
_TWO_AT_ONCE = 0.3


@dataclass
class Strike:
    names: list[str]
    seconds: float
    mid_chunk: bool
    recovery: float
    """Seconds from the mending until every job and month that was outstanding had ended."""


@dataclass
class Outcome:
    strikes: list[Strike] = field(default_factory=list)
    backtests: int = 0
    months: int = 0
    wrong: list[str] = field(default_factory=list)


def draw(random, count):
    """Every kind comes once before any comes again. Some strike together, at different parts."""
    faults = [fault for _ in range(count // len(FAULTS) + 1) for fault in random.sample(FAULTS, len(FAULTS))][:count]
    while faults:
        together = len(faults) > 1 and faults[0].target != faults[1].target and random.random() < _TWO_AT_ONCE
        yield [faults.pop(0) for _ in range(1 + together)]


def run(seed, count, scale=1.0, show=lambda strike: None):
    """`scale` shortens the faults, the lease and the schedule's period alike. At 1 the settings are the defaults."""
    random, outcome = Random(seed), Outcome()
    timing = {"lease_seconds": 20 * scale, "schedule_seconds": 10 * scale}
    with receiver() as webhook, running_cluster(**timing, **webhook.settings) as cluster:
        for command in ("worker", "scheduler"):
            start(cluster, command)
        _await_health(cluster)
        load = Load(cluster.api, webhook, backtest_seconds=4, month_seconds=max(20 * scale, 4))
        for faults in list(draw(random, count)):
            outcome.strikes.append(_strike(cluster, load, faults, random, scale))
            show(outcome.strikes[-1])
        load.stop()
        _await_outstanding(cluster, load)
        with suppress(AssertionError):
            wait_until(lambda: not load.wrong_months(), LIMIT_SECONDS, pause=1)
        outcome.backtests, outcome.months = len(load.backtests), len(load.months)
        outcome.wrong = load.wrong_backtests() + load.wrong_months() + load.server_errors
        logs = [line for log in cluster.folder.glob("*.log") for line in log.read_text().splitlines()]
        outcome.wrong += [line for line in logs if _is_a_crash(line)][:5]
        jobs = dict(cluster.query("SELECT kind || ' ' || status, count(*) FROM jobs GROUP BY 1"))
        if jobs != {"backtest succeeded": outcome.backtests, "rebalance succeeded": outcome.months}:
            outcome.wrong.append(f"The jobs are {jobs}")
    return outcome


def _is_a_crash(line):
    """A fault is to be met with a warning. Celery's own lines have a traceback whenever it loses Redis."""
    return line.startswith("Traceback") or ('"traceback"' in line and '"logger":"volcast' in line)


def _strike(cluster, load, faults, random, scale):
    time.sleep(random.uniform(0, 3) * scale)
    seconds, at_work = max(random.uniform(*fault.seconds) for fault in faults) * scale, random.random() < 0.75
    leased = "SELECT count(*) FROM chunks WHERE owner IS NOT NULL"
    with psycopg.connect(cluster.url, autocommit=True) as connection:
        # The load is light, so most faults wait for a moment at which they can do harm.
        mid_chunk = wait_until(lambda: [n] if (n := connection.execute(leased).fetchone()[0]) or not at_work else [])[0]
    with ExitStack() as lasting:
        for fault in faults:
            lasting.enter_context(fault.strike(cluster, random))
        time.sleep(seconds)
    mended = time.monotonic()
    _await_outstanding(cluster, load)
    recovery = time.monotonic() - mended
    _await_health(cluster)
    return Strike([fault.name for fault in faults], seconds, bool(mid_chunk), recovery)


def _await_outstanding(cluster, load):
    def active():
        return {job for (job,) in cluster.query("SELECT id FROM jobs WHERE status IN ('queued', 'running')")}

    def published():
        return {str(day) for (day,) in cluster.query("SELECT as_of FROM rebalances WHERE published_at IS NOT NULL")}

    jobs, months = active(), set(load.months)
    wait_until(lambda: not jobs & active() and months <= published(), 5 * LIMIT_SECONDS, pause=0.5)


def _await_health(cluster):
    """Every process is back, and the workers hear from Redis again: no stalled one hides behind another."""
    queue = f"volcast.{cluster.query('SELECT token FROM identity')[0][0]}"

    def is_whole():
        with Redis(port=cluster.redis_port) as redis:
            beating = [len(cluster.children(command)) for command in ("worker", "scheduler")]
            return beating == [WORKER_PROCESSES, 1] and not redis.llen(queue)

    wait_until(is_whole, 5 * LIMIT_SECONDS, pause=0.5)
    cluster.await_api()
