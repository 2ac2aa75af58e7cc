"""The days on which a strategy forecast without rebalancing, and the latest review of its record."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

NAME = sa.String(64).with_variant(sa.String(64, collation="C"), "postgresql")


def upgrade() -> None:
    op.add_column("strategies", sa.Column("daily_state", sa.JSON))
    op.add_column("strategies", sa.Column("review", sa.JSON))
    op.create_table(
        "daily_runs",
        sa.Column("strategy", NAME, sa.ForeignKey("strategies.key", ondelete="CASCADE"), primary_key=True),
        sa.Column("as_of", sa.Date, primary_key=True),
        sa.Column("job_id", sa.String(32), sa.ForeignKey("jobs.id", ondelete="CASCADE"), index=True),
        sa.Column("published_at", sa.Double),
    )
