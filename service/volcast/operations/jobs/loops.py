"""Steps that are repeated whatever goes wrong in them, and the heartbeat that shows that they are."""

import logging
import math
import os
import socket
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from threading import Condition, Thread

from volcast.core.base.errors import UnavailableError
from volcast.operations.common.service import Service, code_version
from volcast.store.heartbeats import Role, beat, sign_off

_SHORTEST_SILENCE = 10.0
_log = logging.getLogger(__name__)


class Loop:
    """Runs `step` every `seconds`, and at once when woken. A step that returns True has more to do."""

    def __init__(self, name: str, step: Callable[[], object], seconds: float, longest_step: float = math.inf) -> None:
        self._name, self._step, self._seconds, self._longest_step = name, step, seconds, longest_step
        self._signal, self._woken = Condition(), False
        self._step_began: float | None = None
        self.stopping = False

    @property
    def is_idle(self) -> bool:
        return self._step_began is None and not self._woken

    @property
    def is_stuck(self) -> bool:
        return (began := self._step_began) is not None and time.monotonic() - began > self._longest_step

    def run(self) -> None:
        while not self.stopping:
            self._step_began, self._woken = time.monotonic(), False
            if self.once() is not True:
                with self._signal:
                    self._step_began = None
                    self._signal.notify_all()
                    self._signal.wait_for(lambda: self._woken or self.stopping, self._seconds)

    def once(self) -> object:
        try:
            return self._step()
        except UnavailableError as error:
            _log.warning("The %s waits: %s", self._name, error)
        except Exception:
            _log.exception("The %s failed, and will try again.", self._name)
        return None

    def start(self) -> Thread:
        (thread := Thread(target=self.run, name=self._name, daemon=True)).start()
        return thread

    def wake(self) -> None:
        with self._signal:
            self._woken = True
            self._signal.notify_all()

    def wait_until_idle(self) -> None:
        with self._signal:
            self._signal.wait_for(lambda: self.is_idle or self.stopping)

    def stop(self) -> None:
        """After the step under way."""
        self.stopping = True
        self.wake()


def longest_silence(service: Service) -> float:
    """A process that has not been heard from for so many seconds counts as dead."""
    return max(service.settings.lease_seconds, _SHORTEST_SILENCE)


class Heartbeat:
    """Tells the database that `loop` is at work in this process, for as long as it is not stuck."""

    def __init__(self, service: Service, role: Role, loop: Loop | None = None) -> None:
        self._service, self._watched, self._role, self._id = service, loop, role, uuid.uuid4().hex
        self._process = {"id": self._id, "role": role, "host": socket.gethostname(), "pid": os.getpid()}
        self._process["code_version"] = code_version()
        self._loop = Loop("heartbeat", self._beat, longest_silence(service) / 4)
        self._loop.once()
        self._thread = self._loop.start()

    def _beat(self) -> None:
        if not (self._watched and self._watched.is_stuck):
            with self._service.database.write() as connection:
                beat(connection, self._process, longest_silence(self._service))

    def stop(self, orderly: bool = True) -> None:
        """Unless `orderly`, the process stays on record as lost."""
        self._loop.stop()
        self._thread.join(5)
        with suppress(UnavailableError), self._service.database.write() as connection:
            if orderly:
                sign_off(connection, self._id, self._role)
            else:
                beat(connection, self._process, 0)
