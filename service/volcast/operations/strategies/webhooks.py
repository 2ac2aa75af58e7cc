"""Signed notices about strategies, sent at least once, and only to addresses that the operator allows."""

import hashlib
import hmac
import logging
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import httpx
import orjson
from sqlalchemy import Connection, select

from volcast.core.base.errors import InputError, UnavailableError
from volcast.operations.common.schemas import Json
from volcast.operations.common.service import Service
from volcast.operations.jobs.queue import document, timestamp
from volcast.operations.strategies.definition import Webhook
from volcast.settings import Settings
from volcast.store import strategies as stored
from volcast.store.database import JOB_LOCK, now
from volcast.store.job_tables import jobs, rebalances, strategies
from volcast.store.notices import Event, WebhookNotice, about, add_notice, find_notices, notices, update_notices

_PUBLISHED = ("strategy", "as_of", "job_id", "model", "weights", "cash", "risk", "data_version", "code_version")
_PENDING = notices.status == "pending"
_SENDERS = 16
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


def webhook_for(row: stored.StoredStrategy, event: Event) -> Webhook | None:
    """The strategy's webhook, if it has asked for this event."""
    webhook = Webhook.model_validate(given) if (given := row.definition.get("webhook")) else None
    return webhook if webhook and event in webhook.events else None


def announce(service: Service, row: stored.StoredStrategy, event: Event, subject: str, body: Json) -> None:
    """Once for each `subject`, however often it is called."""
    if webhook := webhook_for(row, event):
        with service.database.read() as connection:
            if find_notices(connection, about(row.key, event, subject)):
                return
        with service.database.write(JOB_LOCK) as connection:
            if stored.find_strategies(connection, strategies.c.key == row.key):
                add_notice(connection, row.key, event, subject, webhook.url, _body(connection, row, body))


def announce_publication(connection: Connection, key: str, webhook: Webhook | None, job_id: str) -> None:
    """A notice that the strategy is held up is no longer true, and is dropped if it has not gone yet."""
    held_up = notices.event.in_(("rebalance.waiting", "rebalance.failed"))
    update_notices(connection, notices.strategy == key, held_up, _PENDING, status="dropped")
    if webhook and "rebalance.published" in webhook.events:
        add_notice(connection, key, "rebalance.published", job_id, webhook.url, None)


def announce_withdrawal(connection: Connection, row: stored.StoredStrategy, job_id: str, body: Json) -> None:
    """Weights that have not been delivered yet never are."""
    update_notices(connection, about(row.key, "rebalance.published", job_id), _PENDING, status="dropped")
    if webhook := webhook_for(row, "rebalance.withdrawn"):
        add_notice(connection, row.key, "rebalance.withdrawn", job_id, webhook.url, _body(connection, row, body))


def announce_daily_run(connection: Connection, key: str, webhook: Webhook | None, job_id: str, body: Json) -> None:
    if webhook and "daily_run.published" in webhook.events:
        add_notice(connection, key, "daily_run.published", job_id, webhook.url, body)


def announce_alarm(connection: Connection, row: stored.StoredStrategy, event: Event, subject: str, body: Json) -> None:
    if webhook := webhook_for(row, event):
        add_notice(connection, row.key, event, subject, webhook.url, _body(connection, row, body))


def _body(connection: Connection, row: stored.StoredStrategy, fields: Json) -> Json:
    return {"strategy": row.name, "created_at": timestamp(now(connection)), **fields}


def _announce_failures(service: Service) -> None:
    """Of jobs, whether the schedule or a request began them, that failed since their strategy last changed."""
    with service.database.read() as connection:
        failed = stored.find_rebalances(connection, jobs.c.status == "failed")
        keys = strategies.c.key.in_({rebalance.strategy for rebalance in failed})
        rows = {row.key: row for row in stored.find_strategies(connection, keys)} if failed else {}
    for rebalance in failed:
        if (row := rows.get(rebalance.strategy)) and (rebalance.finished_at or 0) > row.updated_at:
            body = {"as_of": rebalance.as_of.isoformat(), "job_id": rebalance.job_id, "error": rebalance.error}
            announce(service, row, "rebalance.failed", rebalance.job_id, body)


def deliver_webhooks(service: Service) -> None:
    """Strategies are served side by side, so that a receiver that hangs holds up only its own."""
    if not service.settings.webhook_secret:  # This process cannot sign, and leaves them to one that can.
        return
    _announce_failures(service)
    due: dict[str, list[WebhookNotice]] = defaultdict(list)
    with service.database.read() as connection:
        for notice in find_notices(connection, _PENDING, notices.due_at <= now(connection)):
            due[notice.strategy].append(notice)
    with ThreadPoolExecutor(_SENDERS) as senders:
        list(senders.map(partial(_deliver_in_turn, service), due.values()))


def _deliver_in_turn(service: Service, due: list[WebhookNotice]) -> None:
    try:
        all(_deliver(service, notice) for notice in due)  # After a failure, the rest wait for the next round.
    except UnavailableError:
        raise
    except Exception:
        _log.exception("The webhook of strategy %s failed.", due[0].strategy)


def _deliver(service: Service, notice: WebhookNotice) -> bool:
    own, attempts = about(notice.strategy, notice.event, notice.subject), notice.attempts + 1
    with service.database.write(JOB_LOCK) as connection:
        if notice.event == "rebalance.published" and _follows_undelivered(connection, notice):
            return True
        untouched, ours_until = notices.attempts == notice.attempts, now(connection) + 4 * _TIMEOUT_SECONDS
        if not update_notices(connection, own, _PENDING, untouched, attempts=attempts, due_at=ours_until):
            return False
        if (body := notice.body) is None:
            answer = orjson.loads(document(connection, notice.subject, "result"))
            body = {key: answer[key] for key in _PUBLISHED if key in answer}
    delivered = _send(service.settings, notice, orjson.dumps({"event": notice.event, **body}))
    with service.database.write(JOB_LOCK) as connection:
        if delivered:
            update_notices(connection, own, status="delivered")
        else:
            retry_at = now(connection) + service.settings.schedule_seconds * 2 ** (attempts - 1)
            status = "pending" if attempts < _MAX_ATTEMPTS else "failed"
            update_notices(connection, own, _PENDING, status=status, due_at=retry_at)
    return delivered


def _follows_undelivered(connection: Connection, notice: WebhookNotice) -> bool:
    """Weights go in the order of their publication, since a receiver may well trade on the last that it heard."""
    own = select(rebalances.c.published_at).filter_by(job_id=notice.subject).correlate(None).scalar_subquery()
    earlier = select(rebalances.c.job_id).where(rebalances.c.published_at < own)
    same = (notices.strategy == notice.strategy, notices.event == notice.event)
    return bool(find_notices(connection, _PENDING, *same, notices.subject.in_(earlier)))


def _send(settings: Settings, notice: WebhookNotice, body: bytes) -> bool:
    url, sent_at = notice.url, str(int(time.time()))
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
        _log.warning(
            "A webhook was not delivered: %s", cause, extra={"strategy": notice.strategy, "event": notice.event}
        )
    return cause is None
