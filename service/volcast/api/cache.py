"""The cache of answers.

A key is made of the request, the store's version and the code's. The version is read from the database after the
request has arrived, so an upload is visible in the very next answer, whichever process took it. What a provider could
not give is a warning in the answer, and so a part of the key.
"""

import asyncio
import hashlib
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import orjson
from starlette.concurrency import run_in_threadpool
from starlette.types import ASGIApp, Receive, Scope, Send

from volcast.api.responses import Reply
from volcast.core.base.errors import Notice, UnavailableError
from volcast.operations.common.lru import SizedCache
from volcast.operations.common.service import MEGABYTE, Service, code_version
from volcast.store.cache import RedisCache
from volcast.store.versions import version_token

CACHED_PATHS = {"/v1/forecasts", "/v1/fits", "/v1/portfolios", "/v1/risk"}
_LARGEST_ANSWER = 16 * MEGABYTE
_LARGEST_NORMALISED = 256_000
_MOST_RECALLED = 50_000
_Version = tuple[int, str] | None
_Entry = tuple[list[tuple[bytes, bytes]], bytes]
"""An answer's headers and body."""


def _digest(scope: Scope) -> bytes:
    """Of all in the request that bears on its answer."""
    if "digest" not in scope:
        body, headers = scope["body"], dict(scope["headers"])
        if len(body) <= _LARGEST_NORMALISED:  # So that spacing and the order of fields make no difference.
            with suppress(KeyError, orjson.JSONEncodeError):
                normal = orjson.dumps(scope["json"], option=orjson.OPT_SORT_KEYS)
                # Or an infinity became one.
                body = normal if (nulls := normal.count(b"null")) == 0 or nulls == body.count(b"null") else body
        as_csv = b"text/csv" in headers.get(b"accept", b"").partition(b"application/json")[0]
        parts = (scope["path"], scope["query_string"], headers.get(b"content-type"), as_csv)
        scope["digest"] = hashlib.sha256(str(parts).encode() + body).digest()
    return bytes(scope["digest"])


def _wants_fresh(headers: dict[bytes, bytes]) -> bool:
    return b"no-cache" in headers.get(b"cache-control", b"")


class _Lookup(NamedTuple):
    """One request's place in the cache."""

    key: str
    data_version: int
    headers: dict[bytes, bytes]

    @staticmethod
    def of(scope: Scope, version: tuple[int, str], notices: Sequence[Notice] = ()) -> "_Lookup":
        key = hashlib.sha256(f"{version} {notices} {code_version()}".encode() + _digest(scope)).hexdigest()[:40]
        return _Lookup(key, version[0], dict(scope["headers"]))

    def reply(self, entry: _Entry, mark: bytes) -> Reply[Any]:
        tag = f'"{self.key}"'.encode()
        own, body = ([], b"") if tag in self.headers.get(b"if-none-match", b"") else entry
        reply: Reply[Any] = Reply(body, 200 if body else 304)
        reply.raw_headers = [*own, (b"etag", tag), (b"vary", b"Accept"), (b"x-cache", mark)]
        return reply


class AnswerCache:
    def __init__(self, service: Service) -> None:
        settings, self._service = service.settings, service
        self._local: SizedCache[_Entry] = SizedCache(settings.cache_mb * MEGABYTE)
        self._asked: SizedCache[bool] = SizedCache(_MOST_RECALLED if settings.cache_mb else 0)
        url, room = settings.redis_url, settings.redis_cache_mb * MEGABYTE
        self.redis = RedisCache(url, settings.cache_seconds, room) if url and room and settings.cache_mb else None

    def through(
        self, scope: Scope, notices: Sequence[Notice], compute: Callable[[int | None], Reply[Any]]
    ) -> Reply[Any]:
        """The kept answer, or else what `compute` gives at the data version in the key."""
        lookup: _Lookup | None = scope.get("missed")
        if "missed" not in scope and scope["path"] in CACHED_PATHS and (version := self.version()):
            lookup = _Lookup.of(scope, version, notices)
            self._asked.put(_digest(scope), True, 1)
            if not _wants_fresh(lookup.headers) and (entry := self.local(lookup.key) or self.shared(lookup.key)):
                return lookup.reply(entry, b"hit")
        if lookup is None:
            return compute(None)
        reply = compute(lookup.data_version)
        if len((entry := (reply.raw_headers, bytes(reply.body)))[1]) <= _LARGEST_ANSWER:
            self._keep(lookup.key, entry)
        return lookup.reply(entry, b"miss")

    def was_asked(self, scope: Scope) -> bool:
        """Whether this process has lately had the same request, at any data version."""
        return bool(self._asked.get(_digest(scope)))

    def version(self) -> _Version:
        with suppress(UnavailableError), self._service.database.read() as connection:
            return version_token(connection)
        return None

    def local(self, key: str) -> _Entry | None:
        return self._local.get(self._local_key(key))

    def shared(self, key: str) -> _Entry | None:
        digest, _, value = ((self.redis and self.redis.get(key)) or b"").partition(b"\n")
        if digest != hashlib.sha256(value).hexdigest().encode():  # Absent, damaged, or not ours.
            return None
        head, _, answer = value.partition(b"\n")
        entry = [(name.encode(), text.encode()) for name, text in orjson.loads(head)], answer
        self._local.put(self._local_key(key), entry, len(answer) + 1000)
        return entry

    def _keep(self, key: str, entry: _Entry) -> None:
        if self.redis is None:
            self._local.put(self._local_key(key), entry, len(entry[1]) + 1000)
            return
        value = orjson.dumps([(name.decode(), text.decode()) for name, text in entry[0]]) + b"\n" + entry[1]
        self.redis.put(key, hashlib.sha256(value).hexdigest().encode() + b"\n" + value)

    def _local_key(self, key: str) -> tuple[str, int]:
        """In front of Redis, a local copy serves for at most a second: enough to spare it a burst."""
        return key, int(time.monotonic()) if self.redis else 0


class EarlyHits:
    """Answers a hit in front of the routes, so that it validates no request. Not for a service with providers, whose
    routes must first fetch what a request lacks.

    A request that is new here goes straight on, and is looked up by the thread that would compute it.
    """

    def __init__(self, app: ASGIApp, cache: AnswerCache) -> None:
        self._app, self._cache, self._reading = app, cache, asyncio.Lock()
        self._next_version: asyncio.Task[_Version] | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        cache, app = self._cache, self._app
        headers = dict(scope["headers"]) if scope.get("method") == "POST" and scope["path"] in CACHED_PATHS else None
        if (
            headers is not None
            and b"respond-async" not in headers.get(b"prefer", b"").lower()
            and not _wants_fresh(headers)
            and cache.was_asked(scope)
        ):
            version = await self._version()
            lookup = scope["missed"] = _Lookup.of(scope, version) if version else None
            if lookup:
                if (entry := cache.local(lookup.key)) is None and cache.redis:
                    entry = await run_in_threadpool(cache.shared, lookup.key)
                app = lookup.reply(entry, b"hit") if entry else app
        await app(scope, receive, send)

    async def _version(self) -> _Version:
        """Requests that wait together share one query, but never one that began before they came."""
        if self._next_version is None:
            self._next_version = asyncio.create_task(self._read_version())
        return await asyncio.shield(self._next_version)

    async def _read_version(self) -> _Version:
        async with self._reading:
            self._next_version = None
            return await asyncio.to_thread(self._cache.version)
