"""Signed notices of published rebalances, sent at least once, and only to addresses that the operator allows."""

import hashlib
import hmac
import logging
import time

import httpx
import orjson

from volcast.core.errors import InputError
from volcast.operations.jobs.queue import document
from volcast.operations.service import Service
from volcast.settings import Settings
from volcast.store import strategies as stored
from volcast.store.database import JOB_LOCK, now
from volcast.store.job_tables import rebalances

_MAX_ATTEMPTS = 12  # With waits that double from ten seconds, that is about six hours.
_TIMEOUT_SECONDS = 5
_log = logging.getLogger(__name__)


def check_webhook(settings: Settings, url: str) -> None:
    """The scheme, host and port must be those of an allowed address, and the path must lie under its path."""
    if not any(_lies_under(url, allowed.strip()) for allowed in settings.webhook_urls.split(",")):
        raise InputError("webhook_not_allowed", "`webhook.url` is not under any address in VOLCAST_WEBHOOK_URLS.")
    if not settings.webhook_secret:
        raise InputError("webhook_not_allowed", "Webhooks are signed, so the operator must set VOLCAST_WEBHOOK_SECRET.")


def _lies_under(url: str, allowed: str) -> bool:
    try:
        asked, base = httpx.URL(url), httpx.URL(allowed)
    except (httpx.InvalidURL, ValueError):
        return False
    plain = (
        asked.scheme in ("http", "https") and not asked.userinfo and ".." not in asked.path and "\\" not in asked.path
    )
    same_server = (asked.scheme, asked.host, asked.port) == (base.scheme, base.host, base.port)
    return plain and same_server and f"{asked.path}/".startswith(base.path.rstrip("/") + "/")


def deliver_webhooks(service: Service) -> None:
    pending = rebalances.c.webhook_status == "pending"
    with service.database.read() as connection:
        due = stored.find_rebalances(connection, pending, rebalances.c.webhook_due_at <= now(connection))
    for rebalance in reversed(due):
        attempts = rebalance.webhook_attempts + 1
        with service.database.write(JOB_LOCK) as connection:
            untouched = (rebalances.c.job_id == rebalance.job_id, rebalances.c.webhook_attempts == attempts - 1)
            if not stored.find_rebalances(connection, pending, *untouched):
                continue
            retry_at = now(connection) + service.settings.schedule_seconds * 2 ** (attempts - 1)
            stored.update_rebalance(connection, rebalance.job_id, webhook_attempts=attempts, webhook_due_at=retry_at)
            answer = orjson.loads(document(connection, rebalance.job_id, "result"))
        notice = {
            key: answer[key]
            for key in ("strategy", "as_of", "job_id", "model", "weights", "data_version", "code_version")
        }
        delivered = _send(service.settings, rebalance, orjson.dumps({"event": "rebalance.published", **notice}))
        if delivered or attempts >= _MAX_ATTEMPTS:
            with service.database.write(JOB_LOCK) as connection:
                stored.update_rebalance(
                    connection, rebalance.job_id, webhook_status="delivered" if delivered else "failed"
                )


def _send(settings: Settings, rebalance: stored.Rebalance, body: bytes) -> bool:
    url, sent_at = rebalance.webhook_url or "", str(int(time.time()))
    signature = hmac.new((settings.webhook_secret or "").encode(), f"{sent_at}.".encode() + body, hashlib.sha256)
    headers = {
        "Content-Type": "application/json",
        "X-Volcast-Timestamp": sent_at,
        "X-Volcast-Signature": signature.hexdigest(),
    }
    try:
        check_webhook(settings, url)  # The operator may have withdrawn it.
        with httpx.stream(
            "POST", url, content=body, headers=headers, timeout=_TIMEOUT_SECONDS, trust_env=False
        ) as reply:
            cause = None if reply.is_success else f"status {reply.status_code}"
    except (InputError, httpx.HTTPError) as error:
        cause = type(error).__name__  # Its text would show the address, which may hold a token.
    if cause:
        _log.warning("A webhook was not delivered: %s", cause, extra={"job_id": rebalance.job_id})
    return cause is None
