"""Commands that answer for a file, with no server and no store."""

import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from volcast.cli.console import file_content, report
from volcast.cli.files import Reading, ReturnType, Symbol, Units, upload_options

if TYPE_CHECKING:
    from volcast.operations.jobs.computation import Computation, Result

File = Annotated[Path, typer.Argument(help="Daily market data for one or many symbols.")]
AsOf = Annotated[datetime | None, typer.Option(formats=["%Y-%m-%d"], help="Read nothing after this day.")]
Window = Annotated[str | None, typer.Option(help="Days to estimate on, or all.")]
Proxy = Annotated[str | None, typer.Option(help="rv_scaled, rv, rv_overnight, range or squared_returns.")]
Year = Annotated[float | None, typer.Option(help="By default each symbol's own.")]
Screen = Annotated[bool, typer.Option(help="Keep what cannot be true from the models, and flag doubts.")]
Output = Annotated[Literal["table", "csv", "json"], typer.Option("--format", help="How to print.")]
Events = Annotated[Path | None, typer.Option(help="A file of earnings dates, with `date` and `symbol`.")]
RiskLevels = Annotated[
    list[float] | None, typer.Option(help="Such as 0.99: adds value at risk and expected shortfall. May be repeated.")
]


def forecast(
    file: File,
    model: Annotated[list[str] | None, typer.Option(help="A name, or JSON with options. May be repeated.")] = None,
    horizon: Annotated[list[str] | None, typer.Option(help="Days ahead, as 22 or 23-44. May be repeated.")] = None,
    quantile: Annotated[
        list[float] | None, typer.Option(help="Such as 0.95: adds that quantile of volatility. May be repeated.")
    ] = None,
    risk_level: RiskLevels = None,
    events: Events = None,
    explain: Annotated[bool, typer.Option("--explain", help="Add auto's long-run level and its factors.")] = False,
    units: Units = None,
    return_type: ReturnType = None,
    symbol: Symbol = None,
    as_of: AsOf = None,
    window: Window = None,
    proxy: Proxy = None,
    periods_per_year: Year = None,
    screen: Screen = True,
    output: Output = "table",
    read: Reading = None,
) -> None:
    """Print forecasts for a file. Needs no server and stores nothing. Failures are listed on standard error."""
    from volcast.operations.forecasting.forecasts import FORECASTS
    from volcast.operations.forecasting.grounds import ground_cells
    from volcast.operations.forecasting.risk import level_columns

    choices = _choices(model, horizon, as_of, window, proxy=proxy, periods_per_year=periods_per_year, screen=screen)
    choices |= _given(quantiles=quantile, risk_levels=risk_level, explain=explain)
    options = upload_options(read, units=units, return_type=return_type, symbol=symbol)
    levels = level_columns(quantile or (), risk_level or ())
    shown = ("id", "model", "origin", "days", "volatility", "variance", *levels, "proxy", "flags")
    answer = _computed(FORECASTS, file, options, choices, events)
    grounds = dict.fromkeys(name for row in answer["forecasts"] for name in ground_cells(row))
    _print(FORECASTS, answer, output, (*shown, *(name for name in grounds if name != "long_run_variance")))


def portfolio(
    file: File,
    weighting: Annotated[
        str | None, typer.Option(help="Such as minimum_variance, risk_parity or equal. By default inverse_volatility.")
    ] = None,
    keep: Annotated[float | None, typer.Option(help="The share of the symbols to hold, calmest first.")] = None,
    max_weight: Annotated[float | None, typer.Option(help="The most in one symbol, as a fraction.")] = None,
    rule: Annotated[str | None, typer.Option(help="Any other fields of the rule, as JSON.")] = None,
    model: Annotated[str | None, typer.Option(help="A name, or JSON with options.")] = None,
    horizon: Annotated[str | None, typer.Option(help="Days ahead, as 22 or 23-44.")] = None,
    risk_level: RiskLevels = None,
    events: Events = None,
    units: Units = None,
    return_type: ReturnType = None,
    as_of: AsOf = None,
    window: Window = None,
    proxy: Proxy = None,
    periods_per_year: Year = None,
    screen: Screen = True,
    output: Output = "table",
    read: Reading = None,
) -> None:
    """Print portfolio weights for a file. Its risk, and the symbols left out, are listed on standard error."""
    from volcast.operations.portfolios.live import PORTFOLIOS

    one = [[text] if text else None for text in (model, horizon)]
    choices = _choices(one[0], one[1], as_of, window, proxy=proxy, periods_per_year=periods_per_year, screen=screen)
    if not isinstance(fields := _parsed(rule or "{}"), dict):
        raise typer.BadParameter('Give a JSON object, such as {"count": 10}.', param_hint="--rule")
    fields |= _given(weighting=weighting, keep=keep, max_weight=max_weight)
    choices |= _given(rule=fields, risk_levels=risk_level)
    answer = _computed(PORTFOLIOS, file, upload_options(read, units=units, return_type=return_type), choices, events)
    _print(PORTFOLIOS, answer, output, ("id", "weight", "volatility", "rank", "flags"))
    if output == "json":
        return
    failed = {row["id"] for row in answer["failures"]}
    for row in (row for row in answer["excluded"] if row["id"] not in failed):
        typer.echo(f"excluded: {row['id']}: {row['detail']} [{row['reason']}]", err=True)
    figures = {"volatility": answer.get("volatility")}
    for name in ("value_at_risk", "expected_shortfall"):
        losses: Any = answer.get(name) or ()
        figures |= {f"{name}_{level}": loss for level, loss in zip(risk_level or (), losses, strict=False)}
    if known := [f"{name} {value:.4f}" for name, value in figures.items() if value is not None]:
        typer.echo(f"portfolio: {', '.join(known)}", err=True)


def _choices(
    models: list[str] | None, horizons: list[str] | None, as_of: datetime | None, window: str | None, **others: Any
) -> dict[str, Any]:
    return _given(
        models=[_parsed(text) for text in models] if models else None,
        horizons=[_parsed(f"[{h.replace('-', ',')}]" if "-" in h else h) for h in horizons] if horizons else None,
        as_of=as_of.date() if as_of else None,
        window=_parsed(window) if window else None,
        **others,
    )


def _computed(
    computation: "Computation[Any, Result]",
    file: Path,
    options: dict[str, Any],
    choices: dict[str, Any],
    events: Path | None,
) -> "Result":
    from volcast.ingest.common.options import MarketDataOptions
    from volcast.ingest.reading.upload import file_stem
    from volcast.operations.runtime.files import compute_on_file
    from volcast.operations.runtime.standalone import announcing_compilation

    with announcing_compilation():
        reading = MarketDataOptions.model_validate(options)
        dates = file_content(events) if events else None
        return compute_on_file(computation, file_content(file), reading, file_stem(file.name), choices, dates)


def _print(computation: "Computation[Any, Result]", answer: "Result", output: str, shown: Sequence[str]) -> None:
    from volcast.operations.common.answers import dumps
    from volcast.operations.common.csv_text import csv_text

    if output == "json":
        typer.echo(json.dumps(json.loads(dumps(answer)), indent=1))
        return
    columns, rows = computation.table(answer)
    typer.echo(csv_text(columns, rows) if output == "csv" else _table(shown, rows), nl=False)
    report("failed", answer["failures"])
    report("warning", answer["warnings"])


def _table(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    """Plain columns, never wrapped or cut, so that the output can be piped."""
    lines = [columns, *([_cell(row, name) for name in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "".join("  ".join(map(str.ljust, line, widths)).rstrip() + "\n" for line in lines)


def _cell(row: Mapping[str, Any], name: str) -> str:
    if name == "days":
        return f"{row['horizon_start']}-{row['horizon_end']}"
    if isinstance(value := row.get(name), float):
        return f"{value:.6e}" if name == "variance" else f"{value:.4f}"
    return ",".join(row[name]) if name == "flags" else "-" if value is None else str(value)


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text
