"""Services for a command or a Python call that has no server: they leave nothing behind, and have no limits of size."""

import math
import sys
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from shutil import rmtree
from tempfile import mkdtemp
from typing import Any

from numba.core import event

from volcast.core.data.panel import Asset
from volcast.operations.common.service import Service
from volcast.settings import Settings
from volcast.store.database import Database

_LIMITS = (
    *("series", "days", "loaded_days", "models", "horizons", "rows", "backtest_rows", "draws", "matrix_cells"),
    "expanded_mb",
)


def _settings(**given: Any) -> Settings:
    """Never from the environment, which may name a real database, Redis or a provider."""
    lifted: dict[str, Any] = {f"max_{name}": sys.maxsize for name in _LIMITS}
    return Settings.model_construct(max_request_seconds=math.inf, **lifted, **given)


def without_store(assets: dict[str, Asset]) -> Service:
    """The assets stand in for all that is stored."""
    service = Service(_settings(database_url="none"))
    service.given_assets = assets
    return service


class ScratchService(Service):
    """On a temporary database, which goes when nothing uses it any more."""

    def __init__(self) -> None:
        from volcast.store.schema import migrate  # Alembic is slow to import.

        folder = mkdtemp(prefix="volcast-")
        super().__init__(_settings(database_url=f"sqlite:///{folder}/volcast.db", lease_seconds=60))
        weakref.finalize(self, _discard, self.database, folder)
        migrate(self.database)


def _discard(database: Database, folder: str) -> None:
    database.close()
    rmtree(folder, ignore_errors=True)


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, compiling: Any) -> None:
        if compiling.data["dispatcher"].py_func.__module__.startswith("volcast."):
            _announce()

    def on_end(self, compiling: Any) -> None:
        pass


@cache
def _announce() -> None:
    print("volcast: compiling for this machine, which can take a minute. Later runs reuse it.", file=sys.stderr)


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Says so, once a process, if a kernel is not in the cache."""
    with event.install_listener("numba:compile", _Announcer()):
        yield
