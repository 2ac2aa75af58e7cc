"""The record of changes. What a version touched is read off the rows that it wrote and retired, so none is missed."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, select, union

from volcast.store.tables import data_versions


@dataclass(frozen=True)
class Version:
    id: int
    token: str
    kind: str
    created_at: datetime
    via: str | None
    key_name: str | None
    request_id: str | None
    reason: str | None
    details: dict[str, Any] | None


def find_versions(connection: Connection, *conditions: ColumnElement[bool], limit: int) -> list[Version]:
    """Latest first."""
    query = select(data_versions).where(*conditions).order_by(data_versions.c.id.desc()).limit(limit)
    return [Version(**row) for row in connection.execute(query).mappings()]


def touching(table: Table, key: str) -> ColumnElement[bool]:
    """A condition for `find_versions`."""
    ends = (select(end).where(table.c.key == key) for end in (table.c.version, table.c.replaced_in))
    return data_versions.c.id.in_(union(*ends))


def touched_keys(connection: Connection, table: Table, versions: Sequence[int]) -> dict[int, list[str]]:
    """For each of the versions, the keys that it wrote or retired, in order."""
    keys: dict[int, list[str]] = defaultdict(list)
    ends = (select(end, table.c.key).where(end.in_(versions)) for end in (table.c.version, table.c.replaced_in))
    for version, key in sorted(map(tuple, connection.execute(union(*ends)))):
        keys[version].append(key)
    return keys
