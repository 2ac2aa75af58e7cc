"""Commands that prepare and run the service."""

import gc
import json
import os
import socket
from contextlib import ExitStack
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from volcast.core.base.errors import VolcastError
from volcast.logs import configure_logs
from volcast.settings import usable_cores

if TYPE_CHECKING:
    from volcast.operations.common.service import Service


def migrated_service(context: typer.Context) -> "Service":
    from volcast.operations.common.service import Service
    from volcast.store.schema import migrate

    service = Service(context.obj)
    migrate(service.database)
    gc.freeze()  # A full collection would otherwise stall a request while it walks every module.
    gc.enable()
    return service


def serve(
    context: typer.Context,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port; 0 picks a free one.")] = 8000,
    demo: Annotated[bool, typer.Option("--demo", help="Load the demo data, if it is not there yet.")] = False,
    allow_open: Annotated[bool, typer.Option("--allow-open", help="Listen beyond loopback with no API keys.")] = False,
    processes: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=256,
            help="Processes that answer; 0 is one for each usable core. By default VOLCAST_API_PROCESSES, or 1.",
        ),
    ] = None,
) -> None:
    """Migrate the database, then serve the API and its Swagger UI."""
    settings = context.obj
    settings.allow_open |= allow_open
    processes = (settings.api_processes if processes is None else processes) or usable_cores()
    with ExitStack() as ending:
        folder = ending.enter_context(TemporaryDirectory(prefix="volcast-metrics-")) if processes > 1 else None
        if folder:
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder  # It is read once, at the library's import.

        from volcast.api.access import check_binding
        from volcast.operations.runtime.first_start import start_compilers

        check_binding(settings, host)
        configure_logs(settings.log_level)
        compilers = start_compilers()  # They work while the rest is imported.

        from volcast.cli.processes import run_alone, run_several
        from volcast.operations.runtime.demo import load_demo

        service = migrated_service(context)
        if demo:
            load_demo(service)
        listener = _listen(host, port, demo)
        if folder:
            run_several(service, listener, demo, compilers, processes, folder)
        else:
            run_alone(service, listener, demo, compilers)


def _listen(host: str, port: int, demo: bool) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        detail = f"Cannot listen on {host}:{port}: {error.strerror}. Choose another --port or --host."
        raise VolcastError("cannot_listen", detail) from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
    typer.echo(f"Volcast is at {url}/docs")
    typer.echo(f"Its home page is {url}/")
    if demo:
        typer.echo(f"""Try: curl {url}/v1/forecasts -H 'Content-Type: application/json' -d '{{"tickers": ["KO"]}}'""")
    return listener


def compile() -> None:
    """Compile every kernel for this processor now, so that no start has to."""
    from volcast.operations.runtime.first_start import compile_after, start_compilers

    gc.enable()
    compile_after(start_compilers())
    typer.echo(f"The kernels are compiled, in {os.environ['NUMBA_CACHE_DIR']}.")


def worker(
    context: typer.Context,
    concurrency: Annotated[
        int | None, typer.Option(min=1, help="Processes. By default one for each usable core.")
    ] = None,
) -> None:
    """Run jobs as a Celery worker. Needs VOLCAST_REDIS_URL."""
    from volcast_workers.app import run_worker

    configure_logs(context.obj.log_level)
    run_worker(migrated_service(context), concurrency or usable_cores())


def scheduler(context: typer.Context) -> None:
    """Start the strategies' rebalances as they fall due. Needs VOLCAST_REDIS_URL and a worker."""
    from volcast_workers.app import run_scheduler

    configure_logs(context.obj.log_level)
    run_scheduler(migrated_service(context))


def openapi(
    context: typer.Context,
    client: Annotated[bool, typer.Option("--client", help="The form to generate a client from: JSON alone.")] = False,
) -> None:
    """Print the OpenAPI document."""
    from volcast.api.app import create_app
    from volcast.api.generators import client_document
    from volcast.operations.common.service import Service

    document = create_app(Service(context.obj)).openapi()
    typer.echo(json.dumps(client_document(document) if client else document, indent=1))
