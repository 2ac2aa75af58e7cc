"""The doubts of uploads. A version's `details` hold all those of each symbol whose doubts it changed."""

from collections.abc import Mapping

from sqlalchemy import Connection, Text, cast, select, update

from volcast.store.tables import data_versions
from volcast.store.tickers import Renamings

UPLOAD = "market_data"
Doubts = dict[str, list[tuple[int, float | None]]]
_versions = data_versions.c


def read_doubts(connection: Connection, version: int) -> dict[str, Doubts]:
    """By the symbols of that version."""
    held = _versions.kind == UPLOAD, _versions.id <= version, cast(_versions.details, Text) != "null"
    if not (rows := connection.execute(select(_versions.id, _versions.details).where(*held).order_by("id")).all()):
        return {}
    renamings, found = Renamings.up_to(connection, version), dict[str, Doubts]()
    for since, details in rows:
        found.update(zip(renamings.follow(details["doubts"], since), details["doubts"].values(), strict=True))
    return {
        symbol: {kind: [(day, value) for day, value in days] for kind, days in own.items()}
        for symbol, own in found.items()
        if own
    }


def write_doubts(connection: Connection, version: int, doubts: Mapping[str, Doubts]) -> None:
    """In the transaction that made the version."""
    connection.execute(update(data_versions).where(_versions.id == version).values(details={"doubts": doubts}))
