"""The command that stores files, and the options of every command that reads one."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from volcast.cli.console import Kind, report
from volcast.cli.servers import migrated_service
from volcast.core.base.errors import InputError, VolcastError

FAILED_IN_PART = 3

Units = Annotated[Literal["decimal", "percent"] | None, typer.Option(help="Of returns and variances in the file.")]
ReturnType = Annotated[Literal["log", "simple"] | None, typer.Option(help="Of returns; log by default.")]
Symbol = Annotated[str | None, typer.Option(help="The symbol, if the file names none. By default the file's name.")]
Reading = Annotated[
    list[str] | None,
    typer.Option("--read", metavar="NAME=VALUE", help="Any option of the upload, as in date_format=dmy."),
]


def load(
    context: typer.Context,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files, or folders of them.")],
    kind: Annotated[Kind, typer.Option(help="What the files hold.")] = "market-data",
    units: Units = None,
    return_type: ReturnType = None,
    symbol: Symbol = None,
    name: Annotated[str | None, typer.Option(help="Of the indicator or universe. By default the file's name.")] = None,
    all_series: Annotated[bool, typer.Option("--all-series", help="Store every series as an indicator.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say how each file is read, and store nothing.")] = False,
    read: Reading = None,
) -> None:
    """Store files of data. Each is all or nothing. Exits with 1 if none was stored, and 3 if only some were."""
    from volcast.cli.loading import Loader

    options = upload_options(read, units=units, return_type=return_type, symbol=symbol, dry_run=dry_run)
    loader = Loader("indicator" if all_series and kind == "market-data" else kind, options, name, all_series)
    stored = refused = 0
    for label, outcome in loader.load(migrated_service(context), files):
        if isinstance(outcome, VolcastError):
            typer.echo(f"{label}: refused: {outcome.detail} [{outcome.code}]", err=True)
            refused += 1
            continue
        stored += 1
        for answer in outcome.get("indicators", [outcome]):
            ending = "nothing stored" if answer["dry_run"] else f"data version {answer['data_version']}"
            typer.echo(f"{label}: {loader.summary(answer)}; {ending}")
            if answer["dry_run"] and answer["understood"]:
                typer.echo(f"  read as {json.dumps(answer['understood'], ensure_ascii=False)}")
            report("warning", answer["warnings"])
    raise typer.Exit(0 if not refused else FAILED_IN_PART if stored else 1)


def upload_options(read: list[str] | None, **stated: Any) -> dict[str, Any]:
    if unpaired := [text for text in read or () if "=" not in text]:
        raise InputError("invalid_request", f"--read takes NAME=VALUE, not {unpaired[0]!r}.")
    given = {name: value for name, value in stated.items() if value is not None}
    return given | dict(text.split("=", 1) for text in read or ())
