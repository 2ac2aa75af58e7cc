"""The faults. Each is a context manager: the fault lasts while it is open, and is mended on the way out.

Mending is only what an operating system or a container engine would do, which is to start again what it had started.
"""

import os
import signal
from collections.abc import Callable
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

from redis import Redis
from redis.exceptions import OutOfMemoryError

from tests.support.processes import kill

WORKER_PROCESSES = 2


def start(cluster, command):
    if command == "serve":
        cluster.start_api()
    else:
        cluster.start(command, *(("--concurrency", WORKER_PROCESSES) if command == "worker" else ()))


@contextmanager
def redis_stopped(cluster, random):
    kill(cluster.redis)
    yield
    cluster.start_redis()


@contextmanager
def redis_flushed(cluster, random):
    with Redis(port=cluster.redis_port) as redis:
        redis.flushall()
    yield


@contextmanager
def redis_full(cluster, random):
    """Its limit is lowered to below what it holds, under `noeviction`."""
    with Redis(port=cluster.redis_port) as redis:
        redis.config_set("maxmemory", 1)
        with suppress(OutOfMemoryError):
            assert not redis.set("room", 1), "Redis is not full"
        yield
        redis.config_set("maxmemory", 0)


@contextmanager
def killed(command, cluster, random):
    """With its children, or alone, which leaves them orphans."""
    process = cluster.processes[command]
    random.choice([kill, type(process).kill])(process)
    yield
    start(cluster, command)


@contextmanager
def paused(command, cluster, random):
    os.killpg(cluster.processes[command].pid, signal.SIGSTOP)
    yield
    os.killpg(cluster.processes[command].pid, signal.SIGCONT)


@contextmanager
def child_hit(number, cluster, random):
    """It is never continued or started again from here: that is left to its worker."""
    os.kill(random.choice(cluster.children("worker")), number)
    yield


@contextmanager
def connections_cut(cluster, random):
    cluster.cut_connections()
    yield


@dataclass(frozen=True)
class Fault:
    name: str
    target: str
    strike: Callable
    seconds: tuple[float, float] = (0, 0)


FAULTS = [
    Fault("Redis stopped", "redis", redis_stopped, (1, 60)),
    Fault("Redis flushed", "redis", redis_flushed),
    Fault("Redis full", "redis", redis_full, (1, 30)),
    Fault("Worker's child killed", "worker", partial(child_hit, signal.SIGKILL)),
    Fault("Worker's child paused for good", "worker", partial(child_hit, signal.SIGSTOP)),
    Fault("Database connections cut", "database", connections_cut),
]
for _name, _command in (("Worker", "worker"), ("Scheduler", "scheduler"), ("API", "serve")):
    FAULTS.append(Fault(f"{_name} killed", _command, partial(killed, _command), (0, 5)))
    FAULTS.append(Fault(f"{_name} paused", _command, partial(paused, _command), (1, 40)))
