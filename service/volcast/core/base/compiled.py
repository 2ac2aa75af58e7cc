"""The decorators for numba kernels, and the key of their disk cache."""

import hashlib
import re
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

import volcast

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE_PARENT = Path(volcast.__file__).parents[1]
_IMPORT = re.compile(r"^from (volcast[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile `function` on first use: serial, free of the GIL, with IEEE arithmetic in the order written."""
    return _compile(function, fastmath=False)


def summing_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered so that they vectorise. NaN checks still hold."""
    return _compile(function, fastmath={"reassoc", "contract"})


def scanning_kernel(function: Function) -> Function:
    """As `kernel`, for one that makes no array. It counts no references, so a tuple of arrays costs nothing to pass."""
    return _compile(function, fastmath=False, counts_references=False)


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """Other kernels call a twin that has no wrapper for Python, which takes as long to compile as a small kernel."""

    @cached_property
    def _twin(self) -> CPUDispatcher:
        return CPUDispatcher(self.py_func, {}, self.targetoptions | {"no_cpython_wrapper": True})

    @property
    def _numba_type_(self) -> numba.types.Dispatcher:
        return numba.types.Dispatcher(self._twin)


def _compile(function: Function, fastmath: bool | set[str], counts_references: bool = True) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "fastmath": fastmath, "no_cfunc_wrapper": True}
    # Always stated, or a kernel would take it from whichever caller compiled it first.
    dispatcher = _Kernel(function, {}, options | {"_nrt": counts_references})
    if root := numba.config.CACHE_DIR:
        # numba notices edits to a kernel's own file only, so the folder is named after all that the file imports.
        numba.config.CACHE_DIR = str(Path(root) / digest_of(function.__module__))
        try:
            dispatcher.enable_caching()
        except RuntimeError:  # No writable folder: compile at every start instead of refusing to run.
            pass
        finally:
            numba.config.CACHE_DIR = root
    return cast(Function, dispatcher)


@cache
def digest_of(module: str) -> str:
    return hashlib.sha256("".join(map(_source, sorted(imported_by(module)))).encode()).hexdigest()[:16]


def imported_by(module: str) -> set[str]:
    """The module, and all of the package that it imports, directly or not."""
    seen: set[str] = set()
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in seen:
            seen.add(name)
            pending += _imports(name)
    return seen


@cache
def _imports(module: str) -> tuple[str, ...]:
    found = []
    for source, names in _IMPORT.findall(_source(module)):
        found.append(source)
        if _path(source).name == "__init__.py":  # What is taken from a package may be one of its modules.
            found += [f"{source}.{name}" for name in re.findall(r"\w+", names) if _path(f"{source}.{name}").is_file()]
    return tuple(found)


@cache
def _source(module: str) -> str:
    return _path(module).read_text(encoding="utf-8")


@cache
def _path(module: str) -> Path:
    path = _PACKAGE_PARENT.joinpath(*module.split("."))
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
