"""Rebalances that can be withdrawn, webhook notices of several kinds, and heartbeats."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

NAME = sa.String(64).with_variant(sa.String(64, collation="C"), "postgresql")


def _of_strategy() -> sa.Column[str]:
    return sa.Column("strategy", NAME, sa.ForeignKey("strategies.key", ondelete="CASCADE"), nullable=False)


def upgrade() -> None:
    # The key changes, which SQLite can do only by making the table anew.
    op.execute("CREATE TABLE rebalances_0002 AS SELECT * FROM rebalances")
    op.drop_table("rebalances")
    op.create_table(
        "rebalances",
        sa.Column("job_id", sa.String(32), sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
        _of_strategy(),
        sa.Column("as_of", sa.Date, nullable=False),
        sa.Column("covers", sa.Date, nullable=False),
        sa.Column("history_start", sa.Date, nullable=False),
        sa.Column("published_at", sa.Double),
        sa.Column("withdrawn_at", sa.Double),
        sa.Column("withdrawal_reason", sa.Text),
    )
    stands = sa.text("withdrawn_at IS NULL")
    op.create_index(
        "one_rebalance_a_day",
        "rebalances",
        ["strategy", "as_of"],
        unique=True,
        sqlite_where=stands,
        postgresql_where=stands,
    )
    op.create_table(
        "webhook_notices",
        _of_strategy(),
        sa.Column("event", sa.String(32)),
        sa.Column("subject", sa.String(128)),
        sa.Column("url", sa.Text, nullable=False),
        sa.Column("body", sa.JSON),
        sa.Column("status", sa.String(16), nullable=False, index=True),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("due_at", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("strategy", "event", "subject"),
    )
    op.execute(
        "INSERT INTO rebalances (job_id, strategy, as_of, covers, history_start, published_at) "
        "SELECT job_id, strategy, as_of, as_of, history_start, published_at FROM rebalances_0002"
    )
    op.execute(
        "INSERT INTO webhook_notices (strategy, event, subject, url, status, attempts, due_at) "
        "SELECT strategy, 'rebalance.published', job_id, webhook_url, webhook_status, webhook_attempts, webhook_due_at "
        "FROM rebalances_0002 WHERE webhook_url IS NOT NULL"
    )
    op.drop_table("rebalances_0002")
    op.create_table(
        "heartbeats",
        sa.Column("id", sa.String(32), primary_key=True),
        sa.Column("role", sa.String(16), nullable=False),
        sa.Column("host", sa.String(255), nullable=False),
        sa.Column("pid", sa.Integer, nullable=False),
        sa.Column("code_version", sa.String(64), nullable=False),
        sa.Column("seen_at", sa.Double, nullable=False),
        sa.Column("alive_until", sa.Double, nullable=False),
    )
