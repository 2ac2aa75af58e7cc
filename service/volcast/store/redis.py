"""The one reading of VOLCAST_REDIS_URL, from which both the cache and Celery are set up."""

import re
import ssl
from typing import Any
from urllib.parse import urlsplit

from redis import ConnectionPool, Redis, RedisError, SSLConnection
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.exceptions import OutOfMemoryError
from redis.retry import Retry

from volcast.core.base.errors import InputError, Notice

_TIMEOUT_SECONDS = 0.5
_CERTIFICATE_RULES = {"required": ssl.CERT_REQUIRED, "optional": ssl.CERT_OPTIONAL, "none": ssl.CERT_NONE}
_FORMS = "must look like redis://host:6379/0, rediss://host:6379/0 or unix:///path/to/socket?db=0"


def redis_options(url: str) -> dict[str, Any]:
    """As redis-py's connections take them. Celery's spellings are understood too, and TLS is verified by default."""
    url = re.sub(r"([?&])virtual_host=", r"\1db=", re.sub(r"^(redis\+)?socket://", "unix://", url.strip()))
    try:
        options: dict[str, Any] = dict(parse_url(url))  # type: ignore[no-untyped-call]
    except ValueError:
        raise _invalid(_FORMS) from None
    is_socket = url.startswith("unix:")
    if not ("path" in options if is_socket else re.fullmatch(r"/?\d*/?", urlsplit(url).path)):
        raise _invalid(_FORMS)
    if options.get("connection_class") is SSLConnection:
        rule = options.get("ssl_cert_reqs", "required").lower().removeprefix("cert_")
        if rule not in _CERTIFICATE_RULES:
            raise _invalid("takes `required`, `optional` or `none` for `ssl_cert_reqs`")
        options["ssl_cert_reqs"] = _CERTIFICATE_RULES[rule]
        options["ssl_check_hostname"] = rule != "none" and options.get("ssl_check_hostname", True)
    elif any(name.startswith("ssl_") for name in options):
        raise _invalid("has TLS options, which need the scheme rediss://")
    try:
        ConnectionPool(**options).make_connection()
    except TypeError as error:
        raise _invalid(f"has an option that is not known: {str(error).rpartition(' ')[2]}") from None
    return options


def _invalid(fault: str) -> InputError:
    return InputError("invalid_setting", f"VOLCAST_REDIS_URL {fault}.")


def connect_redis(url: str) -> Redis:
    """It gives up quickly: nothing in Redis is worth waiting for."""
    hurry = {"socket_timeout": _TIMEOUT_SECONDS, "socket_connect_timeout": _TIMEOUT_SECONDS}
    return Redis.from_pool(ConnectionPool(**hurry | redis_options(url), retry=Retry(NoBackoff(), 1)))


def redis_fault(url: str) -> Notice | None:
    """Tried with a write, since a Redis that is full still answers pings."""
    try:
        with connect_redis(url) as client:
            client.set("volcast:probe", b"", ex=10)
    except OutOfMemoryError:
        return Notice("redis_full", "Redis is full, and takes no writes. Raise its `maxmemory`.")
    except (RedisError, OSError) as error:
        return Notice("redis_unavailable", f"Redis does not answer: {str(error).rstrip('.')}.")
    return None
