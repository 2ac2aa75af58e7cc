"""Filling an empty cache of kernels, with what the default forecast needs first.

numba compiles one kernel at a time in a process, and holds Python's lock for most of it. So processes of their own do
the work, and the server only loads what they have cached. This module imports little, so that they can start early.
"""

import gc
import hashlib
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from ctypes import c_bool
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path
from threading import Event, Thread
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from volcast.core.base.compiled import digest_of
from volcast.core.data.batch import Batch, Horizon, Origins, Study
from volcast.core.data.daily import DailyTable
from volcast.core.data.panel import Panel
from volcast.core.engine.rolling import run_model
from volcast.core.models.auto import Auto
from volcast.core.screening.assets import asset_of
from volcast.operations.runtime.rehearsal import compilations_for
from volcast.settings import usable_cores

_DAYS = 800
_MOST_STEPS = 1000


class Compilers(NamedTuple):
    """Each closes one pipe when the default forecast is compiled, and another when all is. Its death closes both."""

    default_done: tuple[Connection, ...]
    all_done: tuple[Connection, ...]


def default_forecast() -> None:
    """On made-up closing prices, with one wild day for the screen to find."""
    days = np.busday_offset(np.datetime64("2020-01-01"), np.arange(_DAYS)).astype(np.int64)
    returns = 0.01 * np.exp(np.sin(np.arange(_DAYS) / 40) / 2) * np.random.default_rng(0).standard_normal(_DAYS)
    returns[_DAYS // 2] = -0.3
    panel = Panel([asset_of(DailyTable(days, {"adj_close": 100 * np.exp(returns.cumsum())}))])
    everyone = np.ones((1, 1), dtype=np.bool_)
    run_model(Auto(name="auto"), Batch(Study(panel, (Horizon(1, 22),)), Origins(days[-1:], everyone, everyone)))


def start_compilers() -> Compilers | None:
    """None if the cache is full, or cannot be written. Call it before any thread or connection is made."""
    if (receipt := _receipt()) is None or receipt.exists():
        return None
    taken, ends = [multiprocessing.RawArray(c_bool, _MOST_STEPS) for _ in Compilers._fields], []
    for backwards in (False, True)[: usable_cores()]:
        readers, writers = zip(*(multiprocessing.Pipe(duplex=False) for _ in Compilers._fields), strict=True)
        multiprocessing.Process(target=_compile, args=(writers, taken, backwards), daemon=True).start()
        for writer in writers:
            writer.close()
        ends.append(readers)
    return Compilers(*zip(*ends, strict=True))


def _receipt() -> Path | None:
    """The file that says that this code has been compiled for this processor. It only saves time: numba checks too."""
    folder = Path(numba.config.CACHE_DIR)
    with suppress(OSError):
        if numba.config.CACHE_DIR and not numba.config.DISABLE_JIT:
            folder.mkdir(parents=True, exist_ok=True)
            target = cpu_target.target_context.codegen().magic_tuple()
            key = (digest_of("volcast.operations.runtime.warmup"), numba.__version__, sys.version, target)
            receipt = folder / f"complete-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}"
            return receipt if os.access(folder, os.W_OK) else None
    return None


def _compile(done: Sequence[Connection], taken: Sequence[Any], backwards: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # A terminal sends it to the server too.
    Thread(target=_end_with_parent, daemon=True).start()
    gc.freeze()
    gc.set_threshold(50_000)  # The compiler makes many objects, and most of them last.
    gc.enable()
    with done[0]:
        _share(compilations_for(default_forecast), taken[0], backwards)
    if hasattr(os, "nice"):
        os.nice(10)  # From here on, requests come first.
    from volcast.operations.runtime.warmup import warm_up_steps

    with done[1]:
        _share(warm_up_steps(), taken[1], backwards)


def _share(steps: Sequence[Callable[[], object]], taken: Any, backwards: bool) -> None:
    """Neighbours have kernels in common, so the two compilers start at opposite ends and meet."""
    for number in sorted(range(len(steps)), reverse=backwards):
        if not taken[number]:
            taken[number] = True
            steps[number]()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(0)


def compile_after(compilers: Compilers | None) -> None:
    """Load what they have compiled, and compile whatever they have not."""
    with global_compiler_lock:  # An early request waits for these kernels, and does not compile them again.
        cpu_target.target_context.refresh()  # Loading needs it, and there is time now.
        _await(compilers.default_done if compilers else ())
        default_forecast()
    _await(compilers.all_done if compilers else ())
    from volcast.operations.runtime.warmup import compile_kernels

    compile_kernels()
    if receipt := _receipt():
        with suppress(OSError):
            receipt.touch()


def _await(pipes: Sequence[Connection]) -> None:
    for pipe in pipes:
        with suppress(OSError):  # How Windows says that it is closed.
            pipe.poll(None)


@cache
def compile_in_background(compilers: Compilers | None) -> Event:
    """Once a process. The event is set when it is done."""
    done = Event()

    def run() -> None:
        compile_after(compilers)
        done.set()

    Thread(target=run, name="compile", daemon=True).start()
    return done
