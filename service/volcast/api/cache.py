"""The cache of answers, in front of the routes so that a hit parses no request.

A key is made of the request, the store's version and the code's. The version is read from the database after the
request has arrived, so an upload is visible in the very next answer, whichever process took it.

With a provider on, every request is parsed, and what it lacks is fetched before the version is read. What could not be
fetched is a warning in the answer, and so a part of the key.
"""

import asyncio
import hashlib
import json
import time
from contextlib import suppress

import orjson
from starlette.concurrency import run_in_threadpool
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from volcast.api.asgi import Headers, read_body, replay, respond
from volcast.api.problems import problem
from volcast.core.base.errors import UnavailableError, VolcastError
from volcast.operations.common.lru import SizedCache
from volcast.operations.common.service import MEGABYTE, Service, code_version
from volcast.operations.forecasting.requests import ForecastRequest, StudyRequest
from volcast.operations.imports.providers import any_provider
from volcast.operations.portfolios.live import PortfolioRequest
from volcast.operations.runtime.refresh import Refreshed, refresh
from volcast.store.cache import RedisCache
from volcast.store.versions import version_token

CACHED_PATHS: dict[str, type[StudyRequest]] = {
    "/v1/forecasts": ForecastRequest,
    "/v1/fits": ForecastRequest,
    "/v1/portfolios": PortfolioRequest,
}
_LARGEST_ANSWER = 16 * MEGABYTE
_LARGEST_NORMALISED = 256_000
_Version = tuple[int, str] | None


class AnswerCache:
    def __init__(self, app: ASGIApp, service: Service) -> None:
        settings = service.settings
        self._app, self._service, self._enabled = app, service, settings.cache_mb > 0
        self._local: SizedCache[tuple[Headers, bytes]] = SizedCache(settings.cache_mb * MEGABYTE)
        url, room = settings.redis_url, settings.redis_cache_mb * MEGABYTE
        self._redis = RedisCache(url, settings.cache_seconds, room) if url and room else None
        self._next_version: asyncio.Task[_Version] | None = None
        self._reading = asyncio.Lock()
        self._fetches = any_provider(settings)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "POST" or scope["path"] not in CACHED_PATHS:
            await self._app(scope, receive, send)
            return
        headers = dict(scope["headers"])
        if b"respond-async" in headers.get(b"prefer", b"").lower():
            await self._app(scope, receive, send)
            return

        body = await read_body(receive)
        refreshed = await run_in_threadpool(self._refresh, scope, body) if self._fetches else Refreshed()
        if isinstance(refreshed, VolcastError):
            await problem(refreshed)(scope, receive, send)
            return
        if refreshed is None or (version := await self._version()) is None:
            await self._app(scope, replay(body, receive), send)
            return
        scope = {**scope, "refreshed": refreshed}
        key = _key(scope, headers, body, f"{version[1]} {refreshed.notices}")
        validators = [(b"etag", f'"{key}"'.encode()), (b"vary", b"Accept")]
        usable = self._enabled and b"no-cache" not in headers.get(b"cache-control", b"")
        if usable and (entry := self._local.get(self._local_key(key)) or await self._from_redis(key)):
            (own, answer), status, mark = entry, 200, b"hit"
        else:
            status, own, answer = await self._compute({**scope, "data_version": version[0]}, replay(body, receive))
            mark = b"miss"
            if status == 200 and self._enabled and len(answer) <= _LARGEST_ANSWER:
                await self._keep(key, own, answer)
        if status != 200:
            await respond(send, status, own, answer)
        elif validators[0][1] in headers.get(b"if-none-match", b""):
            await respond(send, 304, [*validators, (b"x-cache", mark)], b"")
        else:
            await respond(send, 200, [*own, *validators, (b"x-cache", mark)], answer)

    def _refresh(self, scope: Scope, body: bytes) -> Refreshed | VolcastError | None:
        """None for a body that is not a sound request, which the route will explain."""
        try:
            request = CACHED_PATHS[scope["path"]].model_validate(json.loads(body))
        except (ValueError, RecursionError, VolcastError):
            return None
        try:
            return refresh(self._service, request)
        except VolcastError as error:
            return error

    async def _version(self) -> _Version:
        """Requests that wait together share one query, but never one that began before they came."""
        if self._next_version is None:
            self._next_version = asyncio.create_task(self._read_version())
        return await asyncio.shield(self._next_version)

    async def _read_version(self) -> _Version:
        def query() -> _Version:
            with suppress(UnavailableError), self._service.database.read() as connection:
                return version_token(connection)
            return None

        async with self._reading:
            self._next_version = None
            return await asyncio.to_thread(query)

    async def _compute(self, scope: Scope, receive: Receive) -> tuple[int, Headers, bytes]:
        messages: list[Message] = []

        async def collect(message: Message) -> None:
            messages.append(message)

        await self._app(scope, receive, collect)
        return messages[0]["status"], messages[0]["headers"], b"".join(m.get("body", b"") for m in messages[1:])

    def _local_key(self, key: str) -> tuple[str, int]:
        """In front of Redis, a local copy serves for at most a second: enough to spare it a burst."""
        return key, int(time.monotonic()) if self._redis else 0

    async def _from_redis(self, key: str) -> tuple[Headers, bytes] | None:
        if self._redis is None or (value := await run_in_threadpool(self._redis.get, key)) is None:
            return None
        digest, _, entry = value.partition(b"\n")
        if digest != hashlib.sha256(entry).hexdigest().encode():  # Damaged, or not ours.
            return None
        head, _, answer = entry.partition(b"\n")
        own = [(name.encode(), text.encode()) for name, text in orjson.loads(head)]
        self._local.put(self._local_key(key), (own, answer), len(answer) + 1000)
        return own, answer

    async def _keep(self, key: str, own: Headers, answer: bytes) -> None:
        if self._redis is None:
            self._local.put(self._local_key(key), (own, answer), len(answer) + 1000)
            return
        entry = orjson.dumps([(name.decode(), text.decode()) for name, text in own]) + b"\n" + answer
        await run_in_threadpool(self._redis.put, key, hashlib.sha256(entry).hexdigest().encode() + b"\n" + entry)


def _key(scope: Scope, headers: dict[bytes, bytes], body: bytes, version: str) -> str:
    if len(body) <= _LARGEST_NORMALISED:  # So that spacing and the order of fields make no difference.
        with suppress(orjson.JSONDecodeError, orjson.JSONEncodeError):
            body = orjson.dumps(orjson.loads(body), option=orjson.OPT_SORT_KEYS)
    as_csv = b"text/csv" in headers.get(b"accept", b"").partition(b"application/json")[0]
    parts = (scope["path"], scope["query_string"], headers.get(b"content-type"), as_csv, version, code_version())
    return hashlib.sha256(repr(parts).encode() + body).hexdigest()[:40]
