"""Backups. Whatever the database, a backup is one SQLite file, so it also moves a store from one kind to the other."""

import shutil
import tempfile
from pathlib import Path

from sqlalchemy import Connection, func, insert, select, update
from sqlalchemy.exc import DatabaseError

from volcast.core.base.errors import ConflictError, InputError
from volcast.store.database import SCHEMA_LOCK, Database
from volcast.store.job_tables import chunks
from volcast.store.schema import migrate
from volcast.store.tables import identity, metadata

_ROWS_AT_ONCE = 50


def back_up(database: Database, file: Path) -> None:
    """A consistent snapshot, taken while the service runs. The file appears only when it is whole."""
    if file.exists():
        raise ConflictError("file_exists", f"{file} exists. Choose another name.")
    with database.read() as connection:
        if not _holds_data(connection):
            detail = (
                "The store is empty, so there is nothing to back up. Check VOLCAST_DATA_DIR and VOLCAST_DATABASE_URL."
            )
            raise ConflictError("database_empty", detail)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        beside = tempfile.TemporaryDirectory(dir=file.parent)
    except OSError as error:
        raise InputError(
            "cannot_write", f"{file} cannot be written: {error.strerror}. Choose another place."
        ) from error
    with beside as folder:
        partial = Path(folder) / "backup.db"
        copy = Database(f"sqlite:///{partial}")
        migrate(copy)
        with database.snapshot() as source, copy.write() as target:
            _copy(source, target)
        with copy.read() as target:
            target.exec_driver_sql("PRAGMA journal_mode=DELETE")
        copy.close()
        partial.rename(file)


def restore(database: Database, file: Path) -> None:
    """Into an empty database, all or nothing. A backup of an earlier release is migrated on the way."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Database(f"sqlite:///{Path(folder) / 'backup.db'}")
        try:
            shutil.copyfile(file, Path(folder) / "backup.db")
            if migrate(copy)[0] is None:
                raise InputError("invalid_backup", f"{file} is not a Volcast backup.")
        except (OSError, DatabaseError) as error:
            raise InputError(
                "invalid_backup", f"{file} cannot be read as a backup: {getattr(error, 'orig', error)}"
            ) from error
        migrate(database)
        with copy.read() as source, database.write(SCHEMA_LOCK) as target:
            if _holds_data(target):
                raise ConflictError("database_not_empty", "The database holds data. Restore into a new, empty one.")
            _copy(source, target)
            target.execute(update(chunks).values(owner=None, leased_until=0.0))
        copy.close()


def _holds_data(connection: Connection) -> bool:
    tables = (table for table in metadata.sorted_tables if table is not identity)
    return any(connection.scalar(select(func.count()).select_from(table)) for table in tables)


def _copy(source: Connection, target: Connection) -> None:
    """The target keeps its own identity, so that a restored copy never takes the original's queue."""
    for table in metadata.sorted_tables:
        if table is not identity:
            for rows in (
                source.execute(select(table).execution_options(yield_per=_ROWS_AT_ONCE)).mappings().partitions()
            ):
                target.execute(insert(table), [dict(row) for row in rows])
