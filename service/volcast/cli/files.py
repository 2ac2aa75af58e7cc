"""Commands that read files."""

import json
from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from volcast.cli.console import Kind, file_content, report
from volcast.cli.servers import migrated_service
from volcast.core.base.errors import InputError, VolcastError

FAILED_IN_PART = 3

Units = Annotated[Literal["decimal", "percent"] | None, typer.Option(help="Of returns and variances in the file.")]
ReturnType = Annotated[Literal["log", "simple"], typer.Option(help="The kind of returns in the file.")]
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
    return_type: Annotated[Literal["log", "simple"] | None, typer.Option(help="Of returns; log by default.")] = None,
    symbol: Symbol = None,
    name: Annotated[str | None, typer.Option(help="Of the indicator or universe. By default the file's name.")] = None,
    all_series: Annotated[bool, typer.Option("--all-series", help="Store every series as an indicator.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say how each file is read, and store nothing.")] = False,
    read: Reading = None,
) -> None:
    """Store files of data. Each is all or nothing. Exits with 1 if none was stored, and 3 if only some were."""
    from volcast.cli.loading import Loader

    stated = {"units": units, "return_type": return_type, "symbol": symbol, "dry_run": dry_run}
    options = _options(read, **{option: value for option, value in stated.items() if value is not None})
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


def forecast(
    file: Annotated[Path, typer.Argument(help="Daily market data for one or many symbols.")],
    model: Annotated[list[str] | None, typer.Option(help="A name, or JSON with options. May be repeated.")] = None,
    horizon: Annotated[list[str] | None, typer.Option(help="Days ahead, as 22 or 23-44. May be repeated.")] = None,
    units: Units = None,
    return_type: Annotated[ReturnType | None, typer.Option(help="Of returns; log by default.")] = None,
    symbol: Symbol = None,
    as_of: Annotated[datetime | None, typer.Option(formats=["%Y-%m-%d"], help="Read nothing after this day.")] = None,
    window: Annotated[str | None, typer.Option(help="Days to estimate on, or all.")] = None,
    proxy: Annotated[str | None, typer.Option(help="rv_scaled, rv, rv_overnight, range or squared_returns.")] = None,
    periods_per_year: Annotated[float | None, typer.Option(help="By default each symbol's own.")] = None,
    screen: Annotated[bool, typer.Option(help="Keep what cannot be true from the models, and flag doubts.")] = True,
    output: Annotated[Literal["table", "csv", "json"], typer.Option("--format", help="How to print.")] = "table",
    read: Reading = None,
) -> None:
    """Print forecasts for a file. Needs no server and stores nothing. Failures are listed on standard error."""
    from volcast.ingest.common.options import MarketDataOptions
    from volcast.ingest.reading.upload import file_stem
    from volcast.operations.common.csv_text import csv_text
    from volcast.operations.forecasting.forecasts import forecast_file
    from volcast.operations.forecasting.rows import FORECAST_COLUMNS, YEAR_COLUMN

    stated = {"return_type": return_type} if return_type else {}
    options = MarketDataOptions.model_validate(_options(read, units=units, symbol=symbol, **stated))
    choices = {
        "models": [_parsed(text) for text in model] if model else None,
        "horizons": [_parsed(f"[{h.replace('-', ',')}]" if "-" in h else h) for h in horizon] if horizon else None,
        "as_of": as_of.date() if as_of else None,
        "window": _parsed(window) if window else None,
        "proxy": proxy,
        "periods_per_year": periods_per_year,
        "screen": screen,
    }
    given = {name: value for name, value in choices.items() if value is not None}
    answer = forecast_file(file_content(file), options, file_stem(file.name), given)
    if output == "json":
        typer.echo(json.dumps(answer, indent=1))
        return
    rows = answer["forecasts"]
    typer.echo(csv_text((*FORECAST_COLUMNS, YEAR_COLUMN), rows) if output == "csv" else _table(rows), nl=False)
    report("failed", answer["failures"])
    report("warning", answer["warnings"])


def _table(rows: Iterable[Mapping[str, Any]]) -> str:
    """Plain columns, never wrapped or cut, so that the output can be piped."""
    lines = [("id", "model", "origin", "days", "volatility", "variance", "proxy", "flags")]
    for row in rows:
        days, numbers = f"{row['horizon_start']}-{row['horizon_end']}", f"{row['volatility']:.4f} {row['variance']:.6e}"
        lines.append(
            (row["id"], row["model"], row["origin"], days, *numbers.split(), row["proxy"], ",".join(row["flags"]))
        )
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "".join("  ".join(map(str.ljust, line, widths)).rstrip() + "\n" for line in lines)


def _options(read: list[str] | None, **stated: Any) -> dict[str, Any]:
    if unpaired := [text for text in read or () if "=" not in text]:
        raise InputError("invalid_request", f"--read takes NAME=VALUE, not {unpaired[0]!r}.")
    return stated | dict(text.split("=", 1) for text in read or ())


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text
