"""Who may call: API keys, and without any, only this machine."""

import hashlib
import hmac
import ipaddress
import math
import re
from dataclasses import dataclass

from volcast.api.sessions import SIGN_IN, SIGN_OUT, offered_ticket, ticket
from volcast.api.siblings import Siblings
from volcast.core.base.errors import ForbiddenError, InputError, OverloadedError, UnauthorizedError
from volcast.settings import Settings

_OPEN_PATHS = ("/healthz", "/readyz", "/docs", "/openapi.json", "/openapi-client.json", SIGN_IN, SIGN_OUT)
_OPEN_PREFIX = "/static-offline-docs/"
_KEY = re.compile(r"(?P<secret>[^:]+)(?P<read>:read)?(?::label=(?P<label>[\w.@-]{1,64}))?(?P<read_last>:read)?")
# What proxies, load balancers and tunnels add to a request that they pass on.
_FORWARDED = re.compile(rb"(x-)?forwarded(-.*)?|via|x-(original|envoy)-.*|.*-(real|client|connecting)-ip")


@dataclass(frozen=True)
class Key:
    digest: bytes
    name: str
    """Its label, or else its fingerprint."""
    read_only: bool
    number: int
    """Its place in the settings."""


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def check_binding(settings: Settings, host: str) -> None:
    if not (is_loopback(host) or Access(settings).has_keys or settings.allow_open):
        raise InputError(
            "no_api_keys",
            f"Listening on {host} would let anyone who can reach it read and change the data. "
            "Set VOLCAST_API_KEYS, or pass --allow-open if something else guards it.",
        )


class Access:
    def __init__(self, settings: Settings, siblings: Siblings | None = None) -> None:
        self._per_minute, self._open = settings.max_requests_per_minute, settings.allow_open
        self._hosts = {host.strip().lower() for host in settings.allowed_hosts.split(",")} - {""}
        self._keys: list[Key] = []
        for entry in filter(None, map(str.strip, settings.api_keys.split(","))):
            parts = _KEY.fullmatch(entry)
            if parts is None or parts["label"] == parts["secret"]:
                detail = (
                    "VOLCAST_API_KEYS takes `KEY` or `KEY:read` between commas, and a key holds no colon. Either may "
                    "end in `:label=NAME`, a name other than the key, of up to 64 letters, digits and `._@-`."
                )
                raise InputError("invalid_setting", detail)
            digest = hashlib.sha256(parts["secret"].encode()).digest()
            name = parts["label"] or f"sha256:{digest.hex()[:8]}"
            self._keys.append(Key(digest, name, bool(parts["read"] or parts["read_last"]), len(self._keys)))
        self.siblings = siblings or Siblings(keys=len(self._keys))

    @property
    def key_count(self) -> int:
        return len(self._keys)

    @property
    def has_keys(self) -> bool:
        return bool(self._keys)

    def identify(self, path: str, headers: dict[bytes, bytes]) -> Key | None:
        """The caller's key, or None where none is needed. Raises if it may not call at all."""
        if not self._keys:
            self._refuse_strangers(headers)
            return None
        if path in _OPEN_PATHS or path.startswith(_OPEN_PREFIX):
            return None
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        offered = token.strip() if scheme.lower() == b"bearer" else headers.get(b"x-api-key", b"")
        if (key := self.find(offered)) is None and path != "/":  # The home page asks for a key itself.
            cause = "The API key is not valid." if offered else "An API key is needed."
            raise UnauthorizedError("unauthorized", f"{cause} Send it as `Authorization: Bearer KEY` or `X-API-Key`.")
        return key

    def find(self, offered: bytes) -> Key | None:
        digest = hashlib.sha256(offered).digest()
        matches = [key for key in self._keys if hmac.compare_digest(key.digest, digest)]
        return max(matches, key=lambda key: key.read_only, default=None)

    def signed_in(self, headers: dict[bytes, bytes]) -> Key | None:
        """The key behind the cookie. Ask only for a page."""
        if not self._keys or (offered := offered_ticket(headers)) is None:
            return None
        text, expires = offered
        return next((key for key in self._keys if hmac.compare_digest(ticket(key.digest, expires), text)), None)

    def spend(self, key: Key) -> None:
        if wait := self.siblings.spend(key.number, self._per_minute):
            detail = f"This key may make {self._per_minute:,} requests a minute (VOLCAST_MAX_REQUESTS_PER_MINUTE)."
            raise OverloadedError("rate_limited", detail, retry_after=math.ceil(wait))

    def _refuse_strangers(self, headers: dict[bytes, bytes]) -> None:
        """Others can reach loopback through a proxy, and a page through the browser or by pointing its name here."""
        authority = headers.get(b"host", b"localhost").decode("latin-1").lower()
        host = authority[1:].partition("]")[0] if authority.startswith("[") else authority.partition(":")[0]
        if not (is_loopback(host) or host in self._hosts or (self._open and not self._hosts)):
            detail = "With no API keys, only loopback names are served. Set VOLCAST_API_KEYS or VOLCAST_ALLOWED_HOSTS."
            raise ForbiddenError("foreign_host", detail)
        # A proxy often writes its upstream's address as the Host, so that alone does not show a local caller.
        invited = self._open or (host in self._hosts and not is_loopback(host))
        if not invited and (mark := next(filter(_FORWARDED.fullmatch, headers), None)):
            detail = (
                f"With no API keys only this machine is served, and `{mark.decode('latin-1'):.40}` shows that a proxy "
                "forwarded this request. Set VOLCAST_API_KEYS, or VOLCAST_ALLOW_OPEN if the proxy guards the service."
            )
            raise ForbiddenError("forwarded_request", detail)
        origin = headers.get(b"origin")
        if origin is not None and origin.decode("latin-1").lower().partition("://")[2] != authority:
            raise ForbiddenError("foreign_origin", "With no API keys, requests from other sites' pages are refused.")
