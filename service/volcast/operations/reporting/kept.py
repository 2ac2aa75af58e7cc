"""What a page has worked out from the data, kept until the data changes."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

from volcast.operations.common.lru import SizedCache
from volcast.operations.common.service import Service
from volcast.store.database import Database
from volcast.store.versions import version_token

Kept = TypeVar("Kept")
_ENTRIES = 16
_CACHES: WeakKeyDictionary[Database, SizedCache[Any]] = WeakKeyDictionary()


def kept(service: Service, key: Hashable, build: Callable[[int], Kept]) -> Kept:
    """`build` is given the latest data version. Requests share what it returns, so none may write to it."""
    with service.database.read() as connection:
        version, token = version_token(connection)
    cache = _CACHES.setdefault(service.database, SizedCache(_ENTRIES))
    if (value := cache.get((key, token))) is None:
        cache.put((key, token), value := build(version), 1)
    return cast(Kept, value)
