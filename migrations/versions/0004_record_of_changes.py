"""Who made each data version and why, and changes of ticker."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

NAME = sa.String(64).with_variant(sa.String(64, collation="C"), "postgresql")


def upgrade() -> None:
    for column in (
        sa.Column("via", sa.String(16)),
        sa.Column("key_name", sa.String(64)),
        sa.Column("request_id", sa.String(64)),
        sa.Column("reason", sa.Text),
        sa.Column("details", sa.JSON),
    ):
        op.add_column("data_versions", column)
    for table in ("market_blocks", "indicators"):
        op.add_column(table, sa.Column("source", sa.String(32)))
    op.create_table(
        "ticker_changes",
        sa.Column("key", NAME, primary_key=True),
        sa.Column("version", sa.Integer, sa.ForeignKey("data_versions.id"), primary_key=True),
        sa.Column("replaced_in", sa.Integer, sa.ForeignKey("data_versions.id")),
        sa.Column("new_symbol", NAME, nullable=False),
        sa.Column("date", sa.Date, nullable=False),
        sa.Column("strategies", sa.JSON, nullable=False),
    )
    for column_name in ("version", "replaced_in"):
        op.create_index(f"ix_market_blocks_{column_name}", "market_blocks", [column_name])
