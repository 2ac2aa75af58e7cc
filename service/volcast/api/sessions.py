"""Signing in to the pages. The cookie opens pages and nothing else, and the service keeps no state for it.

It holds the time at which it expires and an HMAC of that time under the key's digest. So it reveals no key, works in
every process, and ends as soon as its key is removed from the settings.
"""

import hmac
import re
import time

from starlette.requests import cookie_parser

COOKIE = "volcast_pages"
SIGN_IN, SIGN_OUT = "/sign-in", "/sign-out"
_PAGES = re.compile(r"/|/pages/.*|/v1/(backtests|strategies)/[^/]+/report|/v1/forecasts/chart/.+", re.DOTALL)
_TICKET = re.compile(r"(?P<expires>[0-9]{1,12})\.[0-9a-f]{64}")


def is_page(method: str, path: str) -> bool:
    return method == "GET" and bool(_PAGES.fullmatch(path))


def ticket(digest: bytes, expires: int) -> str:
    return f"{expires}.{hmac.digest(digest, f'volcast pages until {expires}'.encode(), 'sha256').hex()}"


def offered_ticket(headers: dict[bytes, bytes]) -> tuple[str, int] | None:
    """With the time at which it expires, if that is still to come."""
    given = _TICKET.fullmatch(cookie_parser(headers.get(b"cookie", b"").decode("latin-1")).get(COOKIE, ""))
    return (given[0], int(given["expires"])) if given and int(given["expires"]) > time.time() else None
