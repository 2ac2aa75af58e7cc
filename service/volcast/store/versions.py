"""Data versions: one number for the whole store, raised by each change to its input data."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import astuple, dataclass
from datetime import UTC, datetime
from functools import cache
from typing import Any

import orjson
from sqlalchemy import Connection, Table, Update, bindparam, func, insert, select, update

from volcast.core.base.errors import InputError
from volcast.store.tables import data_versions, identity

_LATEST = select(func.coalesce(func.max(data_versions.c.id), 0))
# As text, since nearly every request asks, and building the query takes longer than running it.
_LATEST_TOKEN = f"SELECT id, token FROM {data_versions.name} ORDER BY id DESC LIMIT 1"
_TOKEN = select(data_versions.c.token).where(data_versions.c.id == bindparam("version"))


@dataclass(frozen=True)
class Author:
    """Who is at work. A job carries the author of the request that started it."""

    via: str | None = None
    key: str | None = None
    """An API key's label or fingerprint, and never the key."""
    request_id: str | None = None

    def encoded(self) -> bytes:
        return orjson.dumps(astuple(self))

    @staticmethod
    def decoded(content: bytes) -> "Author":
        return Author(*orjson.loads(content or b"[]"))


_COMMAND_LINE = Author("cli")
author: ContextVar[Author] = ContextVar("author", default=_COMMAND_LINE)


@contextmanager
def acting_as(who: Author) -> Iterator[None]:
    token = author.set(who)
    try:
        yield
    finally:
        author.reset(token)


def latest_version(connection: Connection) -> int:
    return int(connection.execute(_LATEST).scalar_one())


def pinned_version(connection: Connection, asked: int | None) -> int:
    """The version that a request reads: the one it asked for, or else the latest."""
    latest = latest_version(connection)
    if asked is not None and not 0 <= asked <= latest:
        raise InputError("unknown_version", f"`data_version`: the latest is {latest}. GET /v1/changes lists them.")
    return latest if asked is None else asked


def version_token(connection: Connection) -> tuple[int, str]:
    """The latest version, and a string that no other state of any store has."""
    row = connection.exec_driver_sql(_LATEST_TOKEN).first()
    return (row[0], row[1]) if row else (0, "empty")


def token_of(connection: Connection, version: int) -> str:
    return connection.scalar(_TOKEN, {"version": version}) or "empty"


def store_identity(connection: Connection) -> str:
    return str(connection.execute(select(identity.c.token)).scalar_one())


def new_version(
    connection: Connection, kind: str, reason: str | None = None, details: dict[str, Any] | None = None
) -> int:
    """Call under `DATA_LOCK`, so that versions become visible in their order.

    The random token tells this version from the same number in another database, or in one restored from a backup.
    """
    version = latest_version(connection) + 1
    row = {"id": version, "token": uuid.uuid4().hex, "kind": kind, "created_at": datetime.now(UTC)}
    who = author.get()
    signature = {"via": who.via, "key_name": who.key, "request_id": who.request_id}
    connection.execute(insert(data_versions), row | signature | {"reason": reason, "details": details})
    return version


def retire(connection: Connection, table: Table, key: str, version: int, since: int = 0) -> None:
    """End the life of the key's current rows of version `since` or later. Earlier versions still see them."""
    connection.execute(_retirement(table), {"own_key": key, "since": since, "until": version})


@cache
def _retirement(table: Table) -> Update:
    """Built once, since a day's upload runs it for most of its symbols."""
    current = table.c.key == bindparam("own_key"), table.c.replaced_in.is_(None), table.c.version >= bindparam("since")
    return update(table).where(*current).values(replaced_in=bindparam("until"))


def version_at(connection: Connection, time: float) -> int:
    """The latest at that moment, in seconds since 1970."""
    by_then = data_versions.c.created_at <= datetime.fromtimestamp(time, UTC)
    return int(connection.execute(_LATEST.where(by_then)).scalar_one())
