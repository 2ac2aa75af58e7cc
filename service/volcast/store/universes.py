"""Universes: named lists of membership spells."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, func, insert, select

from volcast.store.tables import universes, valid_at
from volcast.store.versions import retire


@dataclass(frozen=True)
class StoredUniverse:
    name: str
    members: list[dict[str, Any]]
    """Each has `symbol`, and `start`, `end` (ISO dates) and `sector`, which may be None."""
    data_version: int


def read_universe(connection: Connection, name: str, version: int) -> StoredUniverse | None:
    return next(iter(_read(connection, universes.c.key == name.upper(), version, 1)), None)


def count_members(connection: Connection, name: str, version: int) -> int:
    """Its spells, without reading them. Zero if there is no such universe."""
    query = select(func.json_array_length(universes.c.members))
    return connection.scalar(query.where(universes.c.key == name.upper(), valid_at(universes, version))) or 0


def list_universes(connection: Connection, version: int, after: str, limit: int | None) -> list[StoredUniverse]:
    return _read(connection, universes.c.key > after.upper(), version, limit)


def write_universe(connection: Connection, name: str, members: list[dict[str, Any]], version: int) -> None:
    retire(connection, universes, name.upper(), version)
    connection.execute(insert(universes), {"key": name.upper(), "version": version, "name": name, "members": members})


def _read(connection: Connection, chosen: ColumnElement[bool], version: int, limit: int | None) -> list[StoredUniverse]:
    query = select(universes).where(chosen, valid_at(universes, version)).order_by(universes.c.key).limit(limit)
    return [StoredUniverse(row.name, row.members, row.version) for row in connection.execute(query)]
