"""Connections and transactions, the same to their users on SQLite and PostgreSQL."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, create_engine, event, func, make_url, select
from sqlalchemy.exc import ArgumentError, DBAPIError, InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

from volcast.core.base.errors import ForbiddenError, InputError, UnavailableError

_BUSY_SECONDS = 60
DATA_LOCK, SCHEMA_LOCK, JOB_LOCK = 0x766F6C01, 0x766F6C02, 0x766F6C03
# PostgreSQL ends a transaction that is idle for so many seconds, or a paused process would hold its lock for good.
# An upload computes while it holds its lock; a job's writes are ready beforehand.
_IDLE_SECONDS = {DATA_LOCK: 600, SCHEMA_LOCK: 600, JOB_LOCK: 15}
# A server that vanishes without closing its connections is given up after about 25 seconds.
_TIMEOUTS = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 25_000,
}

read_only: ContextVar[bool] = ContextVar("read_only", default=False)
"""Set for a request with a read-only key. It is enforced here, so that no route can forget it."""


def refuse_if_read_only() -> None:
    if read_only.get():
        raise ForbiddenError("read_only", "This key may compute, but not store anything, a job included.")


class Database:
    def __init__(self, url: str) -> None:
        address = _parse(url)
        self.is_sqlite = address.get_backend_name() == "sqlite"
        if self.is_sqlite:
            self.engine = create_engine(
                address, connect_args={"timeout": _BUSY_SECONDS}, max_overflow=64, hide_parameters=True
            )
            event.listen(self.engine, "connect", _configure_sqlite)
        else:
            timeouts = {name: value for name, value in _TIMEOUTS.items() if name not in address.query}
            self.engine = create_engine(
                address,
                # Prepared statements outlive a transaction, which a pooler such as PgBouncer cannot follow.
                connect_args={**timeouts, "prepare_threshold": None},
                # Whatever the server's default: a writer that has waited for a lock must see what its holder wrote.
                isolation_level="READ COMMITTED",
                pool_pre_ping=True,
                hide_parameters=True,
                max_overflow=15,
            )
            event.listen(self.engine, "before_cursor_execute", _use_binary_results)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Queries name their data version, so they need no snapshot to agree with one another."""
        try:
            with self.engine.connect() as connection:
                yield connection
        except (DBAPIError, PoolTimeoutError) as error:
            lost = getattr(error, "connection_invalidated", False)
            if not (lost or isinstance(error, OperationalError | InterfaceError | PoolTimeoutError)):
                raise
            cause = str(getattr(error, "orig", None) or error).splitlines()[0]
            raise UnavailableError("database_unavailable", f"The database cannot be used: {cause}") from error

    @contextmanager
    def write(self, lock: int | None = None) -> Iterator[Connection]:
        """One transaction. Writers that name the same `lock` take turns; on SQLite all writers do."""
        refuse_if_read_only()
        with self.read() as connection, connection.begin():
            if self.is_sqlite:
                # A transaction that reads first and then writes would fail at once, whatever the busy timeout.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            elif lock:
                limit = func.set_config("idle_in_transaction_session_timeout", f"{_IDLE_SECONDS[lock]}s", True)
                connection.execute(select(limit, func.pg_advisory_xact_lock(lock)))
            yield connection

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """Every query sees the database as it was at the first."""
        with self.read() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            yield connection

    def close(self) -> None:
        self.engine.dispose()


def now(connection: Connection) -> float:
    """Seconds since 1970, by the one clock that all processes share."""
    if connection.dialect.name == "sqlite":
        return time.time()
    return float(connection.exec_driver_sql("SELECT extract(epoch FROM clock_timestamp())").scalar_one())


def _parse(url: str) -> URL:
    try:
        address = make_url(url)
    except (ArgumentError, ValueError):
        address = URL.create("unknown")
    if address.get_backend_name() in ("postgres", "postgresql"):
        return address.set(drivername="postgresql+psycopg")
    if address.get_backend_name() != "sqlite" or address.database in (None, "", ":memory:"):
        detail = "VOLCAST_DATABASE_URL must look like postgresql://user:password@host/name or sqlite:///path/to/file."
        raise InputError("invalid_setting", detail)
    try:
        Path(str(address.database)).parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        detail = f"The folder for the database cannot be made: {error}. Set VOLCAST_DATA_DIR to a writable one."
        raise InputError("invalid_setting", detail) from error
    return address


def _configure_sqlite(connection: Any, _record: Any) -> None:
    connection.isolation_level = None  # Transactions begin in `Database.write`, not in the driver.
    for pragma in ("page_size=16384", "journal_mode=WAL", "foreign_keys=ON", "journal_size_limit=67108864"):
        connection.execute(f"PRAGMA {pragma}")


def _use_binary_results(_connection: Any, cursor: Any, _sql: str, _values: Any, context: Any, _many: bool) -> None:
    """As text, a blob would cross the wire in hexadecimal."""
    if context is not None and context.execution_options.get("blobs"):
        cursor.format = 1
