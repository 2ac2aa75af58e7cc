"""The `volcast` command. Heavy modules are imported inside the commands, once the process is set up for them."""

import gc
import sys
from collections.abc import Callable
from typing import Annotated

import typer
from pydantic import ValidationError

from volcast import __version__
from volcast.cli import files, forecasts, jobs, maintenance, servers
from volcast.core.base.errors import VolcastError
from volcast.settings import Settings

app = typer.Typer(
    help="Volatility forecasts and low-volatility portfolio weights.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
_COMMANDS: dict[str, list[Callable[..., None]]] = {
    "Run": [servers.serve, servers.worker, servers.scheduler],
    "Use": [forecasts.forecast, forecasts.portfolio, files.load, jobs.backtest, jobs.rebalance],
    "Maintain": [
        maintenance.migrate,
        maintenance.backup,
        maintenance.restore,
        maintenance.check,
        servers.compile,
        servers.openapi,
    ],
}
for _group, _commands in _COMMANDS.items():
    for _command in _commands:
        app.command(rich_help_panel=_group)(_command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"volcast {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the release and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    try:
        settings = Settings()
    except ValidationError as error:
        first = error.errors()[0]
        sys.exit(f"volcast: VOLCAST_{str(first['loc'][0]).upper()}: {first['msg']}.")
    settings.prepare_process()
    gc.disable()  # Imports make no garbage. `migrated_service` turns it on again, for whatever runs long.
    try:
        app(obj=settings)
    except VolcastError as error:
        sys.exit(f"volcast: {error.detail} [{error.code}]")
    except ValidationError as error:
        from volcast.operations.common.validation import explain

        sys.exit(f"volcast: {explain(error.errors()).detail}")
