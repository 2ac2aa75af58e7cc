"""Starting a worker or the scheduler. Each is a supervisor, whose children do the work."""

import gc
import logging
import os
from functools import partial

from volcast.logs import configure_logs
from volcast.operations.common.service import Service, code_version
from volcast.operations.jobs.broker import Broker
from volcast.operations.jobs.loops import Heartbeat, longest_silence
from volcast.operations.jobs.worker import worker_loop
from volcast.operations.runtime.background import scheduler_loop
from volcast.operations.runtime.features import register_features
from volcast.operations.runtime.warmup import compile_kernels
from volcast.settings import Settings, keep_freed_memory
from volcast.store.heartbeats import Role
from volcast_workers.supervisor import Pulse, supervise
from volcast_workers.tasks import Consumer

_log = logging.getLogger(__name__)


def run_worker(service: Service, concurrency: int) -> None:
    Broker(service)  # Refuses a missing or malformed URL before the long wait.
    register_features()  # Before the fork, so that every child runs the same code.
    _log.info("preparing the kernels")
    # So that a health check does not have it killed meanwhile.
    starting = Heartbeat(service, "starting")
    compile_kernels()  # Once for all: forked children inherit them, and spawned ones load them from the cache.
    starting.stop()
    if hasattr(os, "nice"):
        os.nice(5)  # On a shared machine, requests come first.
    _supervise(service, "worker", concurrency)


def run_scheduler(service: Service) -> None:
    Broker(service)
    _supervise(service, "scheduler", 1)


def _supervise(service: Service, role: Role, processes: int) -> None:
    code_version()  # Of the code that is loaded: a child forked after an upgrade would read the new files.
    service.close()  # Connections must not cross a fork.
    gc.freeze()
    supervise(partial(_run_child, service.settings, role, processes), processes, 1.5 * longest_silence(service))


def _run_child(settings: Settings, role: Role, processes: int, pulse: Pulse) -> None:
    configure_logs(settings.log_level)
    service = Service(settings)
    loop = worker_loop(service) if role == "worker" else scheduler_loop(service)
    pulse.follow(loop)
    broker = Broker(service)
    service.wake_workers = broker.wake
    if role == "worker":
        register_features()  # A spawned child inherits nothing.
        keep_freed_memory(of_any_size=True)
        Consumer(broker, loop)
    heartbeat = Heartbeat(service, role, loop)
    _log.info("%s ready", role, extra={"pid": os.getpid(), "concurrency": processes})
    loop.run()
    heartbeat.stop(orderly=not pulse.is_orphaned)
