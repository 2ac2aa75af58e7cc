"""Waiting for a job, with a progress bar."""

import sys
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from volcast.core.base.errors import ConflictError, InputError, VolcastError
from volcast.operations.common.answers import AnyAnswer
from volcast.python.notices import VolcastWarning, warn_of

Value = TypeVar("Value", covariant=True)
_WIDTH = 30


class Job(Generic[Value]):
    """Work that goes on by itself. `result()` waits for it."""

    def __init__(
        self, state: AnyAnswer, ask: Callable[[str], AnyAnswer], read: Callable[[AnyAnswer], Value], pause: float = 1.0
    ) -> None:
        self._state, self._ask, self._read, self._longest_pause = state, ask, read, pause

    @property
    def id(self) -> str:
        return str(self._state["id"])

    def status(self) -> str:
        """`queued`, `running`, `succeeded`, `failed` or `cancelled`, as of now."""
        self._state = self._ask("")
        return str(self._state["status"])

    def cancel(self) -> None:
        """Stops it and drops its partial results. A job that has ended stays as it is."""
        self._state = self._ask("/cancel")

    def result(self, timeout: float | None = None, progress: bool | None = None) -> Value:
        """Raises the job's error if it failed, and `TimeoutError` after `timeout` seconds, when the job goes on.

        The bar is shown in a terminal or a notebook, unless `progress` says otherwise.
        """
        shown = (sys.stderr.isatty() or "ipykernel" in sys.modules) if progress is None else progress
        try:
            self._wait(timeout, shown)
        finally:
            if shown:
                print(file=sys.stderr)
        if self._state["status"] == "cancelled":
            raise ConflictError("job_cancelled", f"Job {self.id} was cancelled.")
        if error := self._state["error"]:
            raise (VolcastError if error["code"] == "chunk_failed" else InputError)(**error)
        return self._read(self._state)

    def _wait(self, timeout: float | None, shown: bool) -> None:
        started, pause, told = time.monotonic(), 0.02, set()
        while True:
            state, seconds = self._state, time.monotonic() - started
            if shown:
                bar = f"{'#' * int(_WIDTH * state['progress']):.<{_WIDTH}} {state['progress']:4.0%} {seconds:.0f} s"
                print(f"\r{state['kind']} {bar}", end="", file=sys.stderr, flush=True)
            if state["status"] not in ("queued", "running"):
                return
            if (stall := state["waiting"]) and seconds > 1 and stall["code"] not in told:
                told.add(stall["code"])
                warn_of([stall], VolcastWarning, "warnings")
            if timeout is not None and seconds > timeout:
                raise TimeoutError(f"Job {self.id} is {state['progress']:.0%} done after {timeout:g} s, and goes on.")
            time.sleep(pause := min(1.5 * pause, self._longest_pause))
            self._state = self._ask("")

    def __repr__(self) -> str:
        return "<Job {id}: {kind}, {status}, {progress:.0%}>".format(**self._state)
