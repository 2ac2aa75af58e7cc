"""The schema of jobs and strategies. A change here needs a migration in `migrations/versions`."""

from sqlalchemy import JSON, Column, Date, Double, ForeignKey, Index, Integer, LargeBinary, String, Table, Text, text

from volcast.store.tables import Name, metadata

# Times are seconds since 1970 by the database's clock, so that machines need not agree on theirs.
jobs = Table(
    "jobs",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("kind", String(32), nullable=False),
    Column("status", String(16), nullable=False, index=True),
    Column("idempotency_key", String(255), unique=True),
    Column("digest", String(64), nullable=False),
    Column("link", String(255), nullable=False),
    Column("data_version", Integer),
    Column("code_version", String(64), nullable=False),
    Column("created_at", Double, nullable=False, index=True),
    Column("started_at", Double),
    Column("finished_at", Double),
    Column("error", JSON),
    Column("chunks", Integer, nullable=False),
    Column("chunks_done", Integer, nullable=False),
    Column("failed_fits", Integer, nullable=False),
)


def _of_job() -> Column[str]:
    return Column("job_id", String(32), ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True)


# Apart from `jobs`, whose rows change with every chunk. Each is JSON under zlib: `request`, `plan` or `result`.
job_documents = Table(
    "job_documents",
    metadata,
    _of_job(),
    Column("name", String(32), primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

# A row is deleted when its chunk is done, so this table is the queue. A job's last chunk waits for the others.
chunks = Table(
    "chunks",
    metadata,
    _of_job(),
    Column("number", Integer, primary_key=True),
    Column("attempts", Integer, nullable=False),
    Column("owner", String(32)),
    Column("leased_until", Double, nullable=False),
    Column("last_error", Text),
)

# For a run of origins, one row for the cases (`label` is empty) and one for each model or combination.
result_blocks = Table(
    "result_blocks",
    metadata,
    _of_job(),
    Column("part", Integer, primary_key=True),
    Column("label", String(128), primary_key=True),
    Column("notes", JSON, nullable=False),
    Column("forecasts", LargeBinary, nullable=False),
    Column("fits", LargeBinary),
)

strategies = Table(
    "strategies",
    metadata,
    Column("key", Name, primary_key=True),
    Column("name", Name, nullable=False),
    Column("definition", JSON, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("updated_at", Double, nullable=False),
    Column("schedule_state", JSON),
    Column("daily_state", JSON),
    Column("review", JSON),
)

# A day has at most one rebalance that is not withdrawn.
rebalances = Table(
    "rebalances",
    metadata,
    _of_job(),
    Column("strategy", Name, ForeignKey("strategies.key", ondelete="CASCADE"), nullable=False),
    Column("as_of", Date, nullable=False),
    # The day that it stands for in the schedule: later than `as_of` if the market turned out to be shut.
    Column("covers", Date, nullable=False),
    Column("history_start", Date, nullable=False),
    Column("published_at", Double),
    Column("withdrawn_at", Double),
    Column("withdrawal_reason", Text),
    Index(
        "one_rebalance_a_day",
        "strategy",
        "as_of",
        unique=True,
        sqlite_where=text("withdrawn_at IS NULL"),
        postgresql_where=text("withdrawn_at IS NULL"),
    ),
)

# The days between rebalances. A session that was passed over, since it has no data, has no job.
daily_runs = Table(
    "daily_runs",
    metadata,
    Column("strategy", Name, ForeignKey("strategies.key", ondelete="CASCADE"), primary_key=True),
    Column("as_of", Date, primary_key=True),
    Column("job_id", String(32), ForeignKey("jobs.id", ondelete="CASCADE"), index=True),
    Column("published_at", Double),
)

# What webhooks have to tell. An event is told once for each `subject`, such as a job's id.
webhook_notices = Table(
    "webhook_notices",
    metadata,
    Column("strategy", Name, ForeignKey("strategies.key", ondelete="CASCADE"), primary_key=True),
    Column("event", String(32), primary_key=True),
    Column("subject", String(128), primary_key=True),
    Column("url", Text, nullable=False),
    Column("body", JSON),  # None for a published rebalance, whose weights are with its job.
    Column("status", String(16), nullable=False, index=True),
    Column("attempts", Integer, nullable=False),
    Column("due_at", Double, nullable=False),
)
