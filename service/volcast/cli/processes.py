"""Running the API on a socket: in this process, or in several under a supervisor."""

import math
import socket
import time
from functools import partial

import uvicorn
from fastapi import FastAPI

from volcast.api.access import Access
from volcast.api.app import create_app
from volcast.api.siblings import Siblings
from volcast.logs import configure_logs
from volcast.operations.common.service import Service, code_version
from volcast.operations.runtime.features import register_features
from volcast.operations.runtime.first_start import Compilers
from volcast.settings import Settings
from volcast_workers.supervisor import Pulse, supervise

_REQUEST_GRACE, _WHOLE_GRACE = 20, 42  # Seconds: for requests, and then as much for chunks.
_LONGEST_SILENCE = 120  # Generous, since reading the largest body holds Python's lock for many seconds.


def _config(app: FastAPI) -> uvicorn.Config:
    return uvicorn.Config(app, log_config=None, access_log=False, timeout_graceful_shutdown=_REQUEST_GRACE)


def run_alone(service: Service, listener: socket.socket, demo: bool, compilers: Compilers | None) -> None:
    uvicorn.Server(_config(create_app(service, demo=demo, compilers=compilers))).run([listener])


def run_several(
    service: Service, listener: socket.socket, demo: bool, compilers: Compilers | None, processes: int, folder: str
) -> None:
    """They all accept from the one socket, which stays open while any is replaced. `folder` is for their metrics."""
    siblings = Siblings(processes, Access(service.settings).key_count, folder)
    register_features()  # Before the fork, so that a child started after an upgrade runs the same code.
    code_version()
    service.close()  # Connections must not cross a fork.
    child = partial(_run_child, service.settings, listener, demo, compilers, siblings)
    supervise(child, processes, _LONGEST_SILENCE, _WHOLE_GRACE, listener.close)


def _run_child(
    settings: Settings,
    listener: socket.socket,
    demo: bool,
    compilers: Compilers | None,
    siblings: Siblings,
    pulse: Pulse,
) -> None:
    configure_logs(settings.log_level)
    siblings.take(pulse.place)
    server = _Sibling(create_app(Service(settings), demo=demo, siblings=siblings, compilers=compilers), siblings)
    pulse.follow(server)
    server.run([listener])


class _Sibling(uvicorn.Server):
    def __init__(self, app: FastAPI, siblings: Siblings) -> None:
        super().__init__(_config(app))
        self._state, self._siblings, self._ticked_at = app.state, siblings, -math.inf

    async def on_tick(self, counter: int) -> bool:
        """Ten times a second."""
        self._ticked_at = time.monotonic()
        if self._state.compiled.is_set():
            self._siblings.mark_ready()
        if self._siblings.was_woken():
            self._state.background.wake()
        self._state.metrics.count_failures()  # Those of jobs, which no request follows.
        return await super().on_tick(counter)

    @property
    def is_stuck(self) -> bool:
        return time.monotonic() - self._ticked_at > 1

    def stop(self) -> None:
        self.should_exit = True
