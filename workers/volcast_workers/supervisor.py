"""Keeping child processes alive: one that ends is replaced, and one that hangs is killed first.

Children are started as the system prefers, by fork or by spawn, so all that they are given can be pickled.
"""

import logging
import multiprocessing
import os
import signal
import time
from collections.abc import Callable
from ctypes import c_long
from threading import Thread
from typing import Protocol

_GRACE_SECONDS = 20
_STARTUP_SECONDS = 300  # A spawned child has all its imports to do before its first pulse.
_ROUND_SECONDS = 0.5
_log = logging.getLogger(__name__)


class Stoppable(Protocol):
    @property
    def is_stuck(self) -> bool: ...

    def stop(self) -> None: ...


class Pulse:
    """A count in shared memory that a child keeps raising. A child's replacement takes its `place`."""

    def __init__(self, place: int, grace: float) -> None:
        self.place, self._grace = place, grace
        self.count = multiprocessing.RawValue(c_long, 0)
        self.is_orphaned = False

    def follow(self, loop: Stoppable) -> None:
        """In the child: show that `loop` is not stuck, and stop it when the supervisor asks or is gone."""
        signal.signal(signal.SIGTERM, lambda *_: loop.stop())
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # A terminal sends it to the supervisor too.
        parent, first_parent = multiprocessing.parent_process(), os.getppid()
        assert parent

        def run() -> None:
            # Forked siblings hold open the pipe by which `is_alive` goes.
            while parent.is_alive() and os.getppid() == first_parent:
                self.count.value += not loop.is_stuck
                time.sleep(_ROUND_SECONDS)
            self.is_orphaned = True
            loop.stop()
            time.sleep(self._grace)
            os._exit(1)

        Thread(target=run, name="pulse", daemon=True).start()


class _Child:
    def __init__(self, work: Callable[[Pulse], None], pulse: Pulse) -> None:
        self._pulse, self._last_count, self._silence = pulse, 0, 0.0
        # Not a daemon, which could not start the process that reads a workbook.
        self.process = multiprocessing.Process(target=work, args=(self._pulse,))
        self.process.start()

    def has_hung(self, seconds: float) -> bool:
        """Ask once a round. Rounds are counted, not the clock, so a machine that has slept accuses nobody."""
        count = self._pulse.count.value
        self._silence = self._silence + _ROUND_SECONDS if count == self._last_count else 0.0
        self._last_count = count
        return self._silence > (seconds if count else _STARTUP_SECONDS)


def supervise(
    work: Callable[[Pulse], None],
    processes: int,
    longest_silence: float,
    grace: float = _GRACE_SECONDS,
    on_stop: Callable[[], None] = lambda: None,
) -> None:
    """Until SIGTERM or SIGINT. Children then have `grace` seconds to finish what they are doing."""
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: signals.append(number))
    children = [_Child(work, Pulse(place, grace)) for place in range(processes)]
    try:
        while True:
            time.sleep(_ROUND_SECONDS)
            if signals:
                break
            for place, child in enumerate(children):
                if not child.process.is_alive():
                    _log.warning(
                        "Process %s ended with %s, and is replaced.", child.process.pid, child.process.exitcode
                    )
                    children[place] = _Child(work, Pulse(place, grace))
                elif child.has_hung(longest_silence):
                    _log.warning("Process %s has hung, and is killed.", child.process.pid)
                    child.process.kill()
    finally:
        on_stop()
        deadline = time.monotonic() + grace
        for child in children:
            child.process.terminate()
        for child in children:
            child.process.join(max(deadline - time.monotonic(), 0))
            child.process.kill()
