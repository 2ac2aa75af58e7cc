"""Each asset's dated events."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

NAME = sa.String(64).with_variant(sa.String(64, collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "asset_events",
        sa.Column("key", NAME, primary_key=True),
        sa.Column("version", sa.Integer, sa.ForeignKey("data_versions.id"), primary_key=True),
        sa.Column("replaced_in", sa.Integer, sa.ForeignKey("data_versions.id")),
        sa.Column("events", sa.JSON, nullable=False),
    )
