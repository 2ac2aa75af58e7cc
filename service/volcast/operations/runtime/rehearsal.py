"""Finding the kernels that some work needs without compiling any, so that several processes can share them out."""

import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from numba.core.dispatcher import Dispatcher
from numba.core.errors import NumbaError


def compilations_for(work: Callable[[], object]) -> list[Callable[[], object]]:
    """Runs `work` with every kernel as plain Python, and gives a step for each kernel and signature that it called.

    The list may be short, since not every kernel can run so. No other thread may use a kernel meanwhile.
    """
    called: dict[tuple[Dispatcher, tuple[Any, ...]], None] = {}
    running: list[Dispatcher] = []

    def interpret(kernel: Dispatcher, *arguments: Any, **keywords: Any) -> Any:
        if not running and len(arguments) == kernel.py_func.__code__.co_argcount:
            called[kernel, tuple(map(kernel.typeof_pyval, arguments))] = None
        running.append(kernel)
        try:
            return kernel.py_func(*arguments, **keywords)
        finally:
            running.pop()

    spaces = [vars(module) for name, module in list(sys.modules.items()) if name.startswith("volcast.core.")]
    kernels = [(space, name, own) for space in spaces for name, own in space.items() if isinstance(own, Dispatcher)]
    for space, name, kernel in kernels:
        space[name] = partial(interpret, kernel)
    try:
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            work()
    finally:
        for space, name, kernel in kernels:
            space[name] = kernel
    return [partial(_compile, *call) for call in called]


def _compile(kernel: Dispatcher, signature: tuple[Any, ...]) -> None:
    with suppress(NumbaError):  # Plain Python may have passed on a type that compiled code would not.
        kernel.compile(signature)
