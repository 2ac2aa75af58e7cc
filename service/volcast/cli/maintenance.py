"""Commands that look after the database."""

import socket
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from volcast.cli.console import report
from volcast.cli.servers import migrated_service
from volcast.core.base.errors import UnavailableError
from volcast.settings import Settings

if TYPE_CHECKING:
    from volcast.store.database import Database
    from volcast.store.heartbeats import Role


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
    """Exit with 1 if the database or Redis is down, or if a worker or scheduler is lost or needed and none is alive."""
    from volcast.store.database import Database
    from volcast.store.schema import is_up_to_date

    settings: Settings = context.obj
    database = Database(settings.database)
    # It never migrates: another release may still be running on this database.
    is_known = is_up_to_date(database)
    if only in (Part.WORKER, Part.SCHEDULER):
        _check_own(database, "worker" if only is Part.WORKER else "scheduler", is_known)
    elif only is Part.CONNECTIONS or not is_known:
        _check_redis(settings)
        if not only:
            typer.echo("The database is not at this release's revision, so only the connections were tested.")
    else:
        _check_all(settings)


def _check_all(settings: Settings) -> None:
    from volcast.operations.common.service import Service
    from volcast.operations.runtime.status import harmless_problems, service_status

    status = service_status(service := Service(settings))
    workers, schedulers = len(status["workers"]), len(status["schedulers"])
    typer.echo(f"Workers alive: {workers}. Schedulers alive: {schedulers}. Active jobs: {status['active_jobs']}.")
    harmless = harmless_problems(service, status)
    report("warning", status["warnings"] + [each for each in status["problems"] if each["code"] in harmless])
    faults = [each for each in status["problems"] if each["code"] not in harmless]
    for problem in faults:
        typer.echo(f"volcast: {problem['detail']} [{problem['code']}]", err=True)
    raise typer.Exit(1 if faults else 0)


def _check_redis(settings: Settings) -> None:
    from volcast.store.redis import redis_fault

    if settings.redis_url and (fault := redis_fault(settings.redis_url)):
        raise UnavailableError(fault.code, fault.detail)


def _check_own(database: "Database", role: "Role", is_known: bool) -> None:
    """Light enough for a container to run every few seconds."""
    from volcast.store.heartbeats import alive

    with database.read() as connection:
        hosts = {process.host for process in alive(connection, role)} if is_known else set()
    if socket.gethostname() not in hosts:
        raise UnavailableError(f"no_{role}", f"No {role} is alive on {socket.gethostname()}.")
