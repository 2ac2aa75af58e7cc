"""The schema of input data. A change here needs a migration in `migrations/versions`.

Input data is never overwritten. Each change makes a data version, and a row holds from its `version` until the
version that it is `replaced_in`. Reading at any past version gives what was there then.
"""

from typing import Any

from sqlalchemy import (
    JSON,
    Column,
    ColumnElement,
    Date,
    DateTime,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
    and_,
    func,
    or_,
)

metadata = MetaData()

# Code-point order on both databases, so that pages and cursors agree with Python's sorting.
Name = String(64).with_variant(String(64, collation="C"), "postgresql")


def _versioned(name: str, *columns: Column[Any] | Index) -> Table:
    return Table(
        name,
        metadata,
        Column("key", Name, primary_key=True),
        Column("version", Integer, ForeignKey("data_versions.id"), primary_key=True),
        Column("replaced_in", Integer, ForeignKey("data_versions.id")),
        *columns,
    )


def _source() -> Column[str]:
    """For content that was put back or moved: the kind of version that first brought it. Else its own version's."""
    return Column("source", String(32))


data_versions = Table(
    "data_versions",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("token", String(32), nullable=False),
    Column("kind", String(32), nullable=False),
    Column("created_at", DateTime(timezone=True), nullable=False),
    # Null in the versions that release 0.1.0 made.
    Column("via", String(16)),
    Column("key_name", String(64)),
    Column("request_id", String(64)),
    Column("reason", Text),
    Column("details", JSON),
)

market_blocks = _versioned(
    "market_blocks",
    # These four describe the whole symbol as of this version, not the block.
    Column("first_date", Date, nullable=False),
    Column("last_date", Date, nullable=False),
    Column("total_rows", Integer, nullable=False),
    Column("counts", JSON, nullable=False),
    Column("payload", LargeBinary, nullable=False),
    _source(),
    Index("ix_market_blocks_version", "version"),
    Index("ix_market_blocks_replaced_in", "replaced_in"),
)

indicators = _versioned(
    "indicators",
    Column("name", Name, nullable=False),
    Column("frequency", String(16), nullable=False),
    Column("publication_lag_days", Integer),
    Column("payload", LargeBinary, nullable=False),
    _source(),
)

universes = _versioned("universes", Column("name", Name, nullable=False), Column("members", JSON, nullable=False))

# A list of [day, kind, known, withdrawn], with days as numbers.
asset_events = _versioned("asset_events", Column("events", JSON, nullable=False))

# The key is the old symbol, and `strategies` are the keys of those that named it.
ticker_changes = _versioned(
    "ticker_changes",
    Column("new_symbol", Name, nullable=False),
    Column("date", Date, nullable=False),
    Column("strategies", JSON, nullable=False),
)

identity = Table("identity", metadata, Column("token", String(32), primary_key=True))
"""One row, which tells this store's queue from another's on a shared Redis."""


def source_of(table: Table) -> ColumnElement[str]:
    """For a query that joins the table to its `version` in `data_versions`."""
    return func.coalesce(table.c.source, data_versions.c.kind)


def valid_at(table: Table, version: int | ColumnElement[int]) -> ColumnElement[bool]:
    return and_(table.c.version <= version, or_(table.c.replaced_in.is_(None), table.c.replaced_in > version))
