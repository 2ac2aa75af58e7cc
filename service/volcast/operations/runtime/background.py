"""The server's own threads. Without Redis they are the workers and the scheduler; either way they clear old jobs."""

import time
from threading import Thread

from volcast.operations.common.service import Service
from volcast.operations.jobs.broker import Broker
from volcast.operations.jobs.loops import Heartbeat, Loop
from volcast.operations.jobs.worker import worker_loop
from volcast.operations.runtime.monitoring import clear_old_jobs
from volcast.operations.strategies.scheduler import LONGEST_TICK, tick
from volcast.operations.strategies.webhooks import deliver_webhooks


def scheduler_loop(service: Service) -> Loop:
    return Loop("scheduler", lambda: tick(service), service.settings.schedule_seconds, LONGEST_TICK)


class Background:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._loops = [Loop("retention", lambda: clear_old_jobs(service), 3600)]
        self._threads: list[Thread] = []
        self._heartbeats: list[Heartbeat] = []
        self.broker = Broker(service) if service.settings.redis_url else None

    def start(self) -> None:
        service, settings = self._service, self._service.settings
        if self.broker:
            service.wake_workers = self.broker.wake
            # A desk that rebalances only on request need run no scheduler for its webhooks.
            self._loops.append(Loop("webhooks", lambda: deliver_webhooks(service), settings.schedule_seconds))
        else:
            workers = [worker_loop(service) for _ in range(settings.embedded_workers)]
            scheduler = scheduler_loop(service)

            def wake(chunks: int) -> None:
                for loop in (*workers, scheduler):
                    loop.wake()

            service.wake_workers = wake
            self._loops += [*workers, scheduler]
            self._heartbeats = [Heartbeat(service, "worker", loop) for loop in workers[:1]]
            self._heartbeats.append(Heartbeat(service, "scheduler", scheduler))
        self._threads = [loop.start() for loop in self._loops]

    def stop(self, seconds: float) -> None:
        """Chunks under way get this long to finish. Any that do not are taken up again when their leases run out."""
        for loop in self._loops:
            loop.stop()
        deadline = time.monotonic() + seconds
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))
        for heartbeat in self._heartbeats:
            heartbeat.stop()
