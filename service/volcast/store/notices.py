"""The webhooks' outbox. Every write here is made under `JOB_LOCK`."""

from dataclasses import dataclass
from typing import Any, Literal

from sqlalchemy import ColumnElement, Connection, and_, insert, select, update

from volcast.store.database import now
from volcast.store.job_tables import webhook_notices

Event = Literal[
    "rebalance.published",
    "rebalance.withdrawn",
    "rebalance.waiting",
    "rebalance.failed",
    "daily_run.published",
    "model.behind",
    "risk.red_light",
]
notices = webhook_notices.c


@dataclass(frozen=True)
class WebhookNotice:
    strategy: str
    event: Event
    subject: str
    url: str
    body: dict[str, Any] | None
    status: str
    attempts: int
    due_at: float


def about(strategy: str, event: Event, subject: str) -> ColumnElement[bool]:
    return and_(notices.strategy == strategy, notices.event == event, notices.subject == subject)


def find_notices(connection: Connection, *conditions: ColumnElement[bool]) -> list[WebhookNotice]:
    """In the order in which they are due."""
    query = select(webhook_notices).where(*conditions).order_by(notices.due_at)
    return [WebhookNotice(**row) for row in connection.execute(query).mappings()]


def add_notice(
    connection: Connection, strategy: str, event: Event, subject: str, url: str, body: dict[str, Any] | None
) -> None:
    """Unless there is one already."""
    if not find_notices(connection, about(strategy, event, subject)):
        row = {"strategy": strategy, "event": event, "subject": subject, "url": url, "body": body}
        connection.execute(
            insert(webhook_notices), {**row, "status": "pending", "attempts": 0, "due_at": now(connection)}
        )


def update_notices(connection: Connection, *conditions: ColumnElement[bool], **values: Any) -> int:
    return connection.execute(update(webhook_notices).where(*conditions).values(values)).rowcount
