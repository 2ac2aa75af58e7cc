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
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    and_,
    or_,
)

metadata = MetaData()

# Code-point order on both databases, so that pages and cursors agree with Python's sorting.
Name = String(64).with_variant(String(64, collation="C"), "postgresql")


def _versioned(name: str, *columns: Column[Any]) -> Table:
    return Table(
        name,
        metadata,
        Column("key", Name, primary_key=True),
        Column("version", Integer, ForeignKey("data_versions.id"), primary_key=True),
        Column("replaced_in", Integer, ForeignKey("data_versions.id")),
        *columns,
    )


data_versions = Table(
    "data_versions",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("token", String(32), nullable=False),
    Column("kind", String(32), nullable=False),
    Column("created_at", DateTime(timezone=True), nullable=False),
)

market_blocks = _versioned(
    "market_blocks",
    # These four describe the whole symbol as of this version, not the block.
    Column("first_date", Date, nullable=False),
    Column("last_date", Date, nullable=False),
    Column("total_rows", Integer, nullable=False),
    Column("counts", JSON, nullable=False),
    Column("payload", LargeBinary, nullable=False),
)

indicators = _versioned(
    "indicators",
    Column("name", Name, nullable=False),
    Column("frequency", String(16), nullable=False),
    Column("publication_lag_days", Integer),
    Column("payload", LargeBinary, nullable=False),
)

universes = _versioned("universes", Column("name", Name, nullable=False), Column("members", JSON, nullable=False))

identity = Table("identity", metadata, Column("token", String(32), primary_key=True))
"""One row, which tells this store's queue from another's on a shared Redis."""


def valid_at(table: Table, version: int) -> ColumnElement[bool]:
    return and_(table.c.version <= version, or_(table.c.replaced_in.is_(None), table.c.replaced_in > version))
