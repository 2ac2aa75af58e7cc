"""HTTP for the client: problems become typed errors, and a request is repeated only where that is safe."""

import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar
from urllib.parse import quote

import httpx
import orjson

from volcast.core.base import errors
from volcast.operations.common.answers import AnyAnswer, dumps
from volcast.operations.common.schemas import Json
from volcast.operations.forecasting.array_lists import with_lists
from volcast.python.jobs import Job

Value = TypeVar("Value")
_BY_STATUS = {kind.status: kind for kind in errors.VolcastError.__subclasses__()} | dict.fromkeys(
    (502, 504), errors.UnavailableError
)
_NOT_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
_TURNED_AWAY = ("rate_limited", "overloaded", "queue_full", "data_pending")  # Before anything was done.
_LONGEST_WAIT = 60.0


def segment(name: object) -> str:
    """A name as one step of a path."""
    return quote(str(name), safe="")


class Connection:
    def __init__(self, url: str, key: str | None, timeout: float, retries: int, http: httpx.Client | None) -> None:
        if not url.startswith(("http://", "https://")):
            raise errors.InputError("invalid_request", "The server's address must begin with http:// or https://.")
        self._url, self._retries = url.rstrip("/"), retries
        self._headers = {"Authorization": f"Bearer {key.strip()}"} if key else {}
        self.http = http or httpx.Client(timeout=httpx.Timeout(timeout, connect=min(timeout, 10)))
        self.address = str(httpx.URL(self._url).copy_with(userinfo=b""))

    def send(
        self, method: str, path: str, query: AnyAnswer | None = None, repeatable: bool | None = None, **options: Any
    ) -> httpx.Response:
        """Unless it is `repeatable`, as a GET is, it is sent again only if the server surely did nothing with it."""
        repeatable = method == "GET" if repeatable is None else repeatable
        options["headers"] = self._headers | options.get("headers", {})
        if (body := options.pop("json", None)) is not None:
            options["content"], options["headers"]["Content-Type"] = dumps(with_lists(body)), "application/json"
        params = {name: value for name, value in (query or {}).items() if value is not None}
        params |= {name: orjson.dumps(value).decode() for name, value in params.items() if isinstance(value, dict)}
        attempt = 0
        while True:
            wait, attempt = 0.5 * 2**attempt, attempt + 1
            try:
                response = self.http.request(method, self._url + path, params=params or None, **options)
            except httpx.TransportError as cause:
                safe = repeatable or isinstance(cause, _NOT_SENT)
                doubt = "" if safe else " It may have been carried out: see GET /v1/changes before sending it again."
                detail = f"{method} {self.address}{path} failed: {cause or type(cause).__name__}.{doubt}"
                error: errors.VolcastError = errors.UnavailableError("unreachable", detail)
            else:
                if response.is_success:
                    return response
                error = _error(response)
                safe = error.code in _TURNED_AWAY or (repeatable and error.status in (429, 503))
                with suppress(KeyError, ValueError):
                    wait = float(response.headers["Retry-After"])
            if not safe or attempt > self._retries or wait > _LONGEST_WAIT:
                raise error
            time.sleep(wait)

    def json(self, method: str, path: str, query: AnyAnswer | None = None, **options: Any) -> Json:
        response = self.send(method, path, query, **options)
        try:
            return dict(orjson.loads(response.content))
        except (ValueError, TypeError):
            raise errors.VolcastError("not_volcast", f"{self.address}{path} did not answer as Volcast does.") from None

    def every(self, path: str, key: str, query: AnyAnswer | None = None) -> list[Json]:
        """The rows of all the pages."""
        rows, cursor = [], None
        while True:
            page = self.json("GET", path, {**(query or {}), "cursor": cursor})
            rows += page[key]
            if not (cursor := page["next_cursor"]):
                return rows

    def start(self, path: str, body: Json, read: Callable[[AnyAnswer], Value]) -> Job[Value]:
        """Every attempt carries the same key, so that it makes one job however often it is sent."""
        headers = {"Idempotency-Key": uuid.uuid4().hex, "Prefer": "respond-async"}
        return self.job(self.json("POST", path, repeatable=True, json=body, headers=headers), read)

    def job(self, state: AnyAnswer, read: Callable[[AnyAnswer], Value]) -> Job[Value]:
        def ask(action: str) -> Json:
            return self.json("POST" if action else "GET", f"/v1/jobs/{state['id']}{action}", repeatable=True)

        return Job(state, ask, read)

    def result(self, job: AnyAnswer) -> Json:
        return self.json("GET", f"/v1/jobs/{job['id']}/result")


def _error(response: httpx.Response) -> errors.VolcastError:
    status = response.status_code
    kind = _BY_STATUS.get(status, errors.InputError if 400 <= status < 500 else errors.VolcastError)
    with suppress(ValueError, TypeError, KeyError, AttributeError):
        problem = orjson.loads(response.content)
        context = {name: value for name, value in problem.items() if name not in ("type", "title", "status")}
        return kind(**context | {"request_id": response.headers.get("X-Request-ID")})
    moved = f" It points to {response.headers['Location']}." if "Location" in response.headers else ""
    return kind(
        f"http_{status}", f"The server, or a proxy before it, answered {status} {response.reason_phrase}.{moved}"
    )
