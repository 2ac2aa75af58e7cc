"""Commands that look after the database."""

import socket
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from volcast.cli.files import report
from volcast.cli.servers import migrated_service
from volcast.core.errors import UnavailableError
from volcast.settings import Settings


def migrate(context: typer.Context) -> None:
    """Bring the database up to date."""
    from volcast.store import schema
    from volcast.store.database import Database

    before, after = schema.migrate(Database(context.obj.database))
    typer.echo(f"The database is {'already' if before == after else 'now'} at revision {after}.")


def backup(context: typer.Context, file: Annotated[Path, typer.Argument(help="The file to write.")]) -> None:
    """Write a consistent copy of the whole store to one file. The service may be running."""
    from volcast.store.backup import back_up

    back_up(migrated_service(context).database, file)
    typer.echo(f"Backed up to {file}.")


def restore(
    context: typer.Context, file: Annotated[Path, typer.Argument(help="A file from `volcast backup`.")]
) -> None:
    """Fill an empty database, of either kind, from a backup."""
    from volcast.store import backup
    from volcast.store.database import Database

    backup.restore(Database(context.obj.database), file)
    typer.echo(f"Restored from {file}.")


class Part(StrEnum):
    CONNECTIONS = "connections"
    WORKER = "worker"
    SCHEDULER = "scheduler"


def check(
    context: typer.Context,
    only: Annotated[
        Part | None, typer.Option(help="Test just the connections, or just this machine's worker or scheduler.")
    ] = None,
) -> None:
    """Exit with 0 if the database and any Redis answer, and the workers and scheduler that are needed are alive."""
    if only:
        return _check_part(context.obj, only)
    from volcast.operations.status import service_status

    status = service_status(migrated_service(context))
    workers, schedulers = len(status["workers"]), len(status["schedulers"])
    typer.echo(f"Workers alive: {workers}. Schedulers alive: {schedulers}. Active jobs: {status['active_jobs']}.")
    report("warning", status["warnings"])
    for problem in status["problems"]:
        typer.echo(f"volcast: {problem['detail']} [{problem['code']}]", err=True)
    raise typer.Exit(1 if status["problems"] else 0)


def _check_part(settings: Settings, part: Part) -> None:
    """Light enough for a container to run every few seconds."""
    from volcast.store.database import Database
    from volcast.store.heartbeats import alive
    from volcast.store.redis import redis_fault
    from volcast.store.schema import migrate

    database = Database(settings.database)
    if part is Part.CONNECTIONS:
        with database.read() as connection:
            connection.exec_driver_sql("SELECT 1")
        if settings.redis_url and (fault := redis_fault(settings.redis_url)):
            raise UnavailableError(fault.code, fault.detail)
        return
    migrate(database)
    with database.read() as connection:
        hosts = {process.host for process in alive(connection, "worker" if part is Part.WORKER else "scheduler")}
    if socket.gethostname() not in hosts:
        raise UnavailableError(f"no_{part}", f"No {part} is alive on {socket.gethostname()}.")
