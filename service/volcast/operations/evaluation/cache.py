"""What was worked out for a finished backtest, which never changes and so is never stale."""

from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar, cast
from weakref import WeakKeyDictionary

from volcast.operations.backtests.stored import StoredRun
from volcast.operations.common.lru import SizedCache
from volcast.operations.common.service import MEGABYTE, Service


class Measured(Protocol):
    @property
    def nbytes(self) -> int: ...


Kept = TypeVar("Kept", bound=Measured)

_CACHES: WeakKeyDictionary[Service, SizedCache[Any]] = WeakKeyDictionary()


def is_cached(run: StoredRun, key: Hashable) -> bool:
    return run.service in _CACHES and _CACHES[run.service].get((run.job.id, key)) is not None


def cached(run: StoredRun, key: Hashable, build: Callable[[], Kept]) -> Kept:
    """Requests share what this returns, so none may write to it."""
    cache = _CACHES.setdefault(run.service, SizedCache(run.service.settings.cache_mb * MEGABYTE))
    if (value := cache.get((run.job.id, key))) is None:
        value = build()
        cache.put((run.job.id, key), value, value.nbytes)
    return cast(Kept, value)
