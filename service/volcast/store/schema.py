"""Bringing a database up to date with Alembic."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, inspect

from volcast.core.base.errors import ConflictError
from volcast.store.database import SCHEMA_LOCK, Database
from volcast.store.heartbeats import heartbeats
from volcast.store.job_tables import jobs

_PACKED = Path(__file__).parents[1] / "migrations"
_IN_CHECKOUT = Path(__file__).parents[3] / "migrations"
_USUAL_TABLE, _OWN_TABLE = "alembic_version", "volcast_version"


def migrate(database: Database, target: str = "head") -> tuple[str | None, str | None]:
    """The revision before and after. All or nothing, and safe to run from several processes at once."""
    scripts = ScriptDirectory.from_config(config := _config())
    with database.read() as connection:  # A start then waits for no lock, unless there is something to do.
        if (before := _revision(connection, _version_table(connection))) == scripts.get_current_head():
            return before, before
    with database.write(SCHEMA_LOCK) as connection:
        before = _revision(connection, table := _version_table(connection))
        if before is None:
            _refuse_taken_names(connection)
        elif before not in {script.revision for script in scripts.walk_revisions()}:
            detail = f"The database is at revision {before}, from a newer Volcast. Upgrade Volcast to open it."
            raise ConflictError("database_too_new", detail)
        config.attributes.update(connection=connection, version_table=table)
        command.upgrade(config, target)
        return before, _revision(connection, table)


def is_up_to_date(database: Database) -> bool:
    head = ScriptDirectory.from_config(_config()).get_current_head()
    with database.read() as connection:
        return _revision(connection, _version_table(connection)) == head


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(_PACKED if _PACKED.is_dir() else _IN_CHECKOUT).replace("%", "%%"))
    return config


def _version_table(connection: Connection) -> str:
    """Alembic's usual one, unless another application in the same database has it."""
    tables = set(inspect(connection).get_table_names())
    is_foreign = _USUAL_TABLE in tables and not {"data_versions", "market_blocks"} <= tables
    return _OWN_TABLE if is_foreign or _OWN_TABLE in tables else _USUAL_TABLE


def _revision(connection: Connection, table: str) -> str | None:
    return MigrationContext.configure(connection, opts={"version_table": table}).get_current_revision()


def _refuse_taken_names(connection: Connection) -> None:
    if taken := sorted({*jobs.metadata.tables, heartbeats.name} & set(inspect(connection).get_table_names())):
        detail = (
            f"Another application has tables named as Volcast's: {', '.join(taken)}. Nothing was changed. "
            "Give Volcast a database or a schema of its own."
        )
        raise ConflictError("database_in_use", detail)
