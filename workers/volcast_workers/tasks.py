"""The Celery side of a worker process: one task, which wakes the process's loop."""

import logging
import time
from threading import Thread

from celery import Celery

from volcast.core.base.errors import UnavailableError
from volcast.operations.jobs.broker import WORK_TASK, Broker
from volcast.operations.jobs.loops import Loop

_DEAF_SECONDS = 20
_TICK_TASK = "volcast.tick"  # The scheduler of 0.1.0 sent it, and some may lie in Redis after an upgrade.
_log = logging.getLogger(__name__)


class Consumer:
    """Runs in threads of its own. If it fails for good, it stops `loop`, and the supervisor starts a new process."""

    def __init__(self, broker: Broker, loop: Loop) -> None:
        self._broker, self._loop, self._unheard = broker, loop, 0
        self._thread = Thread(target=self._consume, name="celery", daemon=True)
        self._thread.start()
        Loop("broker watch", self._watch, 1).start()

    def _consume(self) -> None:
        def work() -> None:
            self._unheard = 0
            self._loop.wake()
            self._loop.wait_until_idle()  # Meanwhile messages go to the processes that are free.

        while (app := self._app()) is None:
            time.sleep(1)
        app.set_current()  # In this thread, where the pool looks its tasks up.
        for name in (WORK_TASK, _TICK_TASK):
            app.task(name=name, shared=False)(work)
        quiet = {"without_gossip": True, "without_mingle": True, "without_heartbeat": True}
        app.WorkController(pool_cls="solo", concurrency=1, **quiet).start()

    def _app(self) -> Celery | None:
        """None while the database, which holds the name of the queue, is away."""
        try:
            return self._broker.celery
        except UnavailableError:
            return None

    def _watch(self) -> None:
        """Messages that lie in Redis while this process is idle show that its connection is dead."""
        if self._loop.is_idle:
            self._unheard = self._unheard + 1 if self._broker.has_messages() else 0
        if (self._unheard > _DEAF_SECONDS or not self._thread.is_alive()) and not self._loop.stopping:
            _log.warning("This process no longer hears from Redis, and restarts.")
            self._loop.stop()
