"""GET requests to one service: paced, tried again after passing faults, with the key kept out of errors and logs."""

import logging
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from threading import Lock
from typing import Any

import orjson

from volcast.core.base.errors import UnavailableError, VolcastError
from volcast.ingest.providers.transport import (
    LARGEST_REPLY,
    Answer,
    NoAnswerError,
    Parameters,
    PlainTransport,
    Transport,
)

_PASSING_FAULTS = (423, 429, 500, 502, 503, 504)
_KEY_IN_ADDRESS = re.compile(r"(api_key=)[^&\s\"']+")
# By address, so that all of a process's clients keep one pace together.
_NEXT_REQUESTS: dict[str, float] = {}
_PACING = Lock()


class ProviderHaltedError(UnavailableError):
    """No other request will be answered for now: the key is refused, the quota spent or the host down."""


@dataclass(frozen=True)
class Patience:
    attempts: int = 5
    first_wait: float = 2.0
    """Seconds; doubled at each attempt unless the service names a time."""
    longest_wait: float = 120.0
    """If the service asks for more, the run halts, to be resumed later."""
    timeout: float = 60.0
    sleep: Callable[[float], None] = time.sleep


@dataclass(frozen=True)
class Reply:
    status: int
    body: Any
    """The parsed JSON, or else the text."""


class _HideKeys(logging.Filter):
    """httpx logs each request's address, and some services take their key nowhere else."""

    def filter(self, record: logging.LogRecord) -> bool:
        record.msg, record.args = _KEY_IN_ADDRESS.sub(r"\1***", record.getMessage()), ()
        return True


_HIDE_KEYS = _HideKeys()


class Client:
    def __init__(
        self,
        name: str,
        address: str,
        key: str = "",
        headers: Mapping[str, str] | None = None,
        patience: Patience | None = None,
        spacing: float = 0.0,
        transport: Transport | None = None,
        advice: str = "",
    ) -> None:
        """`key` is only kept to be hidden. `spacing` is the least number of seconds between two requests.

        `advice` is added to the error when the service turns requests away.
        """
        if not re.fullmatch(r"[\w.~-]*", key, re.ASCII):
            raise ProviderHaltedError("provider_key_refused", f"The key for {name} holds odd characters. Check it.")
        logging.getLogger("httpx").addFilter(_HIDE_KEYS)
        self.name, self._key, self._spacing, self._advice = name, key, spacing, advice
        self._patience = patience or Patience()
        self._address = address
        self._http = transport or PlainTransport(address, headers, self._patience.timeout)

    def close(self) -> None:
        self._http.close()

    def get(self, path: str, parameters: Parameters) -> Reply:
        """A reply that is neither a passing fault nor a refusal of the key."""
        patience, status, fault, wait = self._patience, 0, "", 0.0
        for attempt in range(patience.attempts):
            wait = patience.first_wait * 2**attempt
            try:
                status, content, retry_after = self._send(path, parameters)
            except NoAnswerError as error:
                status, fault = 0, str(error)
            else:
                if status in (401, 403):
                    raise self.key_refused()
                if status not in _PASSING_FAULTS:
                    return Reply(status, _parse(content))
                fault, wait = f"status {status}", _seconds(retry_after, wait)
            if wait > patience.longest_wait or attempt + 1 == patience.attempts:
                break
            patience.sleep(wait)
        if status in (423, 429):
            raise self.rate_limited(wait)
        failure = UnavailableError if status == 500 else ProviderHaltedError  # A 500 may be about this one symbol.
        raise failure("provider_unavailable", f"{self.name} did not answer ({fault}). Try again later.")

    def _send(self, path: str, parameters: Parameters) -> Answer:
        with _PACING:
            now = time.monotonic()
            turn = max(now, _NEXT_REQUESTS.get(self._address, now))
            _NEXT_REQUESTS[self._address] = turn + self._spacing
        if turn > now:
            self._patience.sleep(turn - now)
        answer = self._http.get(path, parameters)
        if len(answer.content) > LARGEST_REPLY:
            raise self.unexpected("an answer that is far too large")
        return answer

    def key_refused(self) -> ProviderHaltedError:
        mend = "Check the key in the settings." if self._key else "Try again later."
        return ProviderHaltedError("provider_key_refused", f"{self.name} refused access. {mend}{self._advice}")

    def rate_limited(self, wait: float = 0.0) -> ProviderHaltedError:
        detail = f"{self.name}'s request limit is spent. Try again later.{self._advice}"
        return ProviderHaltedError("provider_rate_limited", detail, wait=wait)

    def unexpected(self, said: object) -> UnavailableError:
        return UnavailableError("provider_error", f"{self.name} gave no usable data: {self._hidden(str(said))[:200]}")

    def _hidden(self, text: str) -> str:
        return text.replace(self._key, "***") if self._key else text

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Around code that takes a reply apart, and finds it in another shape than documented."""
        try:
            yield
        except VolcastError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
            raise self.unexpected("the answer is not in the expected form.") from None


def _parse(content: bytes) -> Any:
    try:
        return orjson.loads(content)
    except orjson.JSONDecodeError:
        return content[:1000].decode(errors="replace")


def _seconds(retry_after: str, otherwise: float) -> float:
    try:
        if retry_after.isdigit():
            return float(retry_after)
        return max(parsedate_to_datetime(retry_after).timestamp() - time.time(), 0.0)
    except ValueError:
        return otherwise
