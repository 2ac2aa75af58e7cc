"""The server's own threads. Without Redis they are the workers and the scheduler; either way they clear old jobs."""

import time
from collections.abc import Callable
from threading import Event, Thread

from volcast.operations.common.service import Service
from volcast.operations.jobs.broker import Broker
from volcast.operations.jobs.loops import Heartbeat, Loop
from volcast.operations.jobs.worker import worker_loop
from volcast.operations.runtime.monitoring import clear_old_jobs
from volcast.operations.strategies.record.review import review_strategies
from volcast.operations.strategies.scheduler import LONGEST_TICK, tick
from volcast.operations.strategies.webhooks import deliver_webhooks


def scheduler_loop(service: Service) -> Loop:
    return Loop("scheduler", lambda: tick(service), service.settings.schedule_seconds, LONGEST_TICK)


def _without_a_scheduler(service: Service) -> None:
    review_strategies(service, only_unscheduled=True)
    deliver_webhooks(service)


class Background:
    """Of the process at `place` among a server's. They share out the workers, and the first does all the rest."""

    def __init__(
        self, service: Service, place: int = 0, processes: int = 1, wake_others: Callable[[], None] = lambda: None
    ) -> None:
        self._service, self._is_first, self._wake_others = service, place == 0, wake_others
        self._worker_count = len(range(place, service.settings.embedded_workers, processes))
        self._loops = [Loop("retention", lambda: clear_old_jobs(service), 3600)] * self._is_first
        self._sleepers: list[Loop] = []
        self._threads: list[Thread] = []
        self._stopping = Event()
        self._heartbeats: list[Heartbeat] = []
        self.broker = Broker(service) if service.settings.redis_url else None

    def start(self) -> None:
        service, settings = self._service, self._service.settings
        if self.broker:
            service.wake_workers = self.broker.wake
            # A desk that rebalances only on request need run no scheduler for its reviews and webhooks.
            if self._is_first:
                self._loops.append(Loop("webhooks", lambda: _without_a_scheduler(service), settings.schedule_seconds))
        else:
            workers = [worker_loop(service) for _ in range(self._worker_count)]
            schedulers = [scheduler_loop(service)] * self._is_first
            self._sleepers = [*workers, *schedulers]

            def wake(chunks: int) -> None:
                self.wake()
                self._wake_others()

            service.wake_workers = wake
            self._loops += self._sleepers
            self._heartbeats = [Heartbeat(service, "worker", loop) for loop in workers[:1]]
            self._heartbeats += [Heartbeat(service, "scheduler", loop) for loop in schedulers]
        self._threads = [loop.start() for loop in self._loops]

    def wake(self) -> None:
        for loop in self._sleepers:
            loop.wake()

    def run_once(self, name: str, work: Callable[[Event], None], after: Event) -> None:
        """`work` is given an event that is set when the server stops."""

        def run() -> None:
            while not (after.wait(0.2) or self._stopping.is_set()):
                pass
            if not self._stopping.is_set():
                work(self._stopping)

        self._threads.append(thread := Thread(target=run, name=name, daemon=True))
        thread.start()

    def stop(self, seconds: float) -> None:
        """Chunks under way get this long to finish. Any that do not are taken up again when their leases run out."""
        self._stopping.set()
        for loop in self._loops:
            loop.stop()
        deadline = time.monotonic() + seconds
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))
        for heartbeat in self._heartbeats:
            heartbeat.stop()
