"""What every request passes first: access, the limits on its body and on load, and its line in the log."""

import logging
import re
import time
from contextlib import suppress
from functools import partial
from itertools import count
from secrets import token_hex
from typing import Any

import numpy as np
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from volcast.api.access import Access
from volcast.api.metrics import Metrics
from volcast.api.problems import problem_for
from volcast.api.sessions import SIGN_IN, SIGN_OUT, is_page
from volcast.core.base.errors import TooLargeError, UnavailableError, VolcastError
from volcast.logs import request_id
from volcast.operations.common.service import MEGABYTE
from volcast.operations.common.validation import parse_json
from volcast.reports.pages import signed_in
from volcast.settings import Settings
from volcast.store.database import read_only, refuse_if_read_only
from volcast.store.versions import Author, author

# These read a file of any kind, under limits of their own. Every other body is JSON.
_UPLOADS = ("/v1/market-data", "/v1/intraday", "/v1/factors/intraday", "/v1/indicators", "/v1/universes")
_PROBES = ("/healthz", "/readyz", "/metrics")
_FORM_BYTES = 16_000
# No cache may keep a page for the next person, on a proxy or in a browser that has signed out.
_PRIVATE = ((b"cache-control", b"no-store"), (b"x-content-type-options", b"nosniff"))
_GIVEN_ID = re.compile(rb"[\w.-]{1,64}")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_STEPS = np.array([(byte in b"[{") - (byte in b"]}") for byte in range(256)])
_log = logging.getLogger("volcast.requests")


class Gate:
    def __init__(self, app: ASGIApp, settings: Settings, access: Access, metrics: Metrics) -> None:
        self._app, self._settings, self._access, self._metrics = app, settings, access, metrics
        self._siblings = access.siblings
        self._ids = (f"{prefix}-{number}" for prefix in [token_hex(4)] for number in count(1))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        headers, started = dict(scope["headers"]), time.perf_counter()
        given = headers.get(b"x-request-id", b"")
        identifier = given.decode() if _GIVEN_ID.fullmatch(given) else next(self._ids)
        seen: dict[str, object] = {}
        for_people = is_page(scope["method"], scope["path"]) or scope["path"] in (SIGN_IN, SIGN_OUT)

        async def noting(message: Message) -> None:
            if message["type"] == "http.response.start":
                own = dict(message["headers"])
                seen["status"] = message["status"]
                if b"x-cache" in own:
                    seen["cache"] = own[b"x-cache"].decode()
                if message["status"] == 202:
                    seen["job_id"] = own.get(b"location", b"").decode().rpartition("/")[2]
                added = [(b"x-request-id", identifier.encode()), *(_PRIVATE if for_people else ())]
                message = {**message, "headers": [*message["headers"], *added]}
            await send(message)

        named, limited = request_id.set(identifier), read_only.set(False)
        signed, by_cookie = author.set(Author("api", None, identifier)), signed_in.set(False)
        self._siblings.count_request(1)
        try:
            await self._app(scope, await self._admit(scope, headers, receive), noting)
        except ClientDisconnect:
            seen.setdefault("status", 499)
        except Exception as error:
            if not isinstance(error, VolcastError):
                _log.exception("The request failed.")
                error = VolcastError("internal_error", f"The service failed. Its log has the cause, as {identifier}.")
            if seen:
                raise  # Part of the answer has gone, so the only way to say so is to break the connection.
            await problem_for(scope, error)(scope, receive, noting)
        finally:
            self._siblings.count_request(-1)
            seconds = time.perf_counter() - started
            self._metrics.observe(scope, seen.get("status", 500), seen.get("cache"), seconds)
            line = {"method": scope["method"], "path": scope["path"], "ms": round(1000 * seconds, 2), **seen}
            _log.info("request", extra=line | ({"key": key} if (key := author.get().key) else {}))
            author.reset(signed)
            signed_in.reset(by_cookie)
            request_id.reset(named)
            read_only.reset(limited)

    async def _admit(self, scope: Scope, headers: dict[bytes, bytes], receive: Receive) -> Receive:
        settings = self._settings
        reader = self._access.signed_in(headers) if is_page(scope["method"], scope["path"]) else None
        key = reader or self._access.identify(scope["path"], headers)
        signed_in.set(reader is not None)
        read_only.set(key.read_only if key and not reader else self._access.has_keys)
        if key:
            scope["identified"] = True
            author.set(Author("api", key.name, request_id.get()))
            self._access.spend(key)
        if scope["method"] in ("PUT", "DELETE"):
            refuse_if_read_only()
        if self._siblings.in_flight > settings.max_concurrent_requests and scope["path"] not in _PROBES:
            detail = f"{settings.max_concurrent_requests} requests are under way (VOLCAST_MAX_CONCURRENT_REQUESTS)."
            raise UnavailableError("overloaded", detail, retry_after=1)
        if scope["method"] not in ("POST", "PUT") or scope["path"].startswith(_UPLOADS):
            return receive
        body = scope["body"] = await self._read_body(receive, headers, scope["path"] in (SIGN_IN, SIGN_OUT))
        with suppress(ValueError, RecursionError):  # What is not JSON is left for the route to explain.
            read = partial(_parsed, body, settings.max_nesting)
            scope["json"] = await run_in_threadpool(read) if len(body) > MEGABYTE // 4 else read()
        pending = [body]

        async def again() -> Message:
            return {"type": "http.request", "body": pending.pop()} if pending else await receive()

        return again

    async def _read_body(self, receive: Receive, headers: dict[bytes, bytes], is_form: bool) -> bytes:
        """Anyone may send a form, so it has a small limit of its own."""
        limit, declared = self._settings.max_body_mb, headers.get(b"content-length", b"")
        parts, size, more = list[bytes](), 0, True
        while max(size, int(declared) if declared.isdigit() else 0) <= (_FORM_BYTES if is_form else limit * MEGABYTE):
            if not more:
                return b"".join(parts)
            if (message := await receive())["type"] == "http.disconnect":
                raise ClientDisconnect
            parts.append(message.get("body", b""))
            size, more = size + len(parts[-1]), message.get("more_body", False)
        detail = f"The body is over {limit} MB (VOLCAST_MAX_BODY_MB). Upload the data, and name its `tickers`."
        raise TooLargeError("too_large", f"The form is over {_FORM_BYTES:,} bytes." if is_form else detail)


def _parsed(body: bytes, max_nesting: int) -> Any:
    marks = (body.replace(b"\\\\", b"").replace(b'\\"', b"") if b"\\" in body else body).translate(None, _NOT_STRUCTURE)
    marks = marks.replace(b'""', b"")  # Which leaves every bracket inside or outside a string, as it was.
    if marks.count(b"[") + marks.count(b"{") > max_nesting and _depth(marks) > max_nesting:
        raise TooLargeError("too_large", f"The JSON is nested over {max_nesting} deep (VOLCAST_MAX_NESTING).")
    return parse_json(body)


def _depth(marks: bytes) -> int:
    """Of brackets outside strings. `marks` are a body's brackets and unescaped quotes."""
    depth, deepest, quotes = 0, 0, 0
    for start in range(0, len(marks), MEGABYTE):
        piece = np.frombuffer(marks[start : start + MEGABYTE], dtype=np.uint8)
        seen = quotes + np.cumsum(piece == ord('"'))
        levels = depth + np.cumsum(_STEPS[piece] * (seen % 2 == 0))
        depth, deepest, quotes = int(levels[-1]), max(deepest, int(levels.max())), int(seen[-1])
    return deepest
