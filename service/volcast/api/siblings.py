"""What the processes of one server share, so that its limits and its readiness are the whole server's."""

import multiprocessing
import os
import threading
import time
from contextlib import suppress
from ctypes import c_bool, c_double, c_int64
from typing import Any

_LONGEST_HOLD = 0.25  # Seconds. Whoever has held the lock for so long was killed with it.


class Siblings:
    """Made once, before the processes start. Each then takes its `place`, and writes no other's entries."""

    def __init__(self, processes: int = 1, keys: int = 0, metrics_folder: str | None = None) -> None:
        def zeros(kind: Any, count: int) -> Any:
            return multiprocessing.RawArray(kind, count) if processes > 1 else (kind * count)()

        self.place, self.metrics_folder = 0, metrics_folder
        self.pids, self._in_flight, self._wakes = (zeros(c_int64, processes) for _ in range(3))
        self._ready = zeros(c_bool, processes)
        self._spent, self._spent_at = zeros(c_double, keys), zeros(c_double, keys)
        self._lock: Any = multiprocessing.Lock() if processes > 1 else threading.Lock()
        self._wakes_seen = 0

    def __len__(self) -> int:
        return len(self.pids)

    def take(self, place: int) -> None:
        """The requests of any process that died in this place are over."""
        self.place, self.pids[place], self._in_flight[place] = place, os.getpid(), 0

    def count_request(self, change: int) -> None:
        self._in_flight[self.place] += change

    @property
    def in_flight(self) -> int:
        return sum(self._in_flight)

    def spend(self, key: int, per_minute: int) -> float:
        """Zero if the key may make a request, which is then counted. Otherwise the seconds until it may."""
        self._lock.acquire(timeout=_LONGEST_HOLD)
        try:
            now = time.monotonic()
            spent = max(self._spent[key] - (now - self._spent_at[key]) * per_minute / 60, 0)
            if spent + 1 > per_minute:
                return float((spent + 1 - per_minute) * 60 / per_minute)
            self._spent[key], self._spent_at[key] = spent + 1, now
            return 0.0
        finally:
            with suppress(ValueError, RuntimeError):  # Another took this one for dead, and has released it.
                self._lock.release()

    def mark_ready(self) -> None:
        self._ready[self.place] = True

    @property
    def others_ready(self) -> bool:
        return all(ready for place, ready in enumerate(self._ready) if place != self.place)

    def wake_others(self) -> None:
        self._wakes[self.place] += 1

    def was_woken(self) -> bool:
        """By another, since this was last asked."""
        before, self._wakes_seen = self._wakes_seen, sum(self._wakes) - self._wakes[self.place]
        return bool(before != self._wakes_seen)
