"""Commands that run a job and wait for it."""

import sys
import time
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from volcast.cli.console import file_content, report
from volcast.cli.servers import migrated_service
from volcast.core.base.errors import InputError, VolcastError

if TYPE_CHECKING:
    from volcast.operations.common.service import Service
    from volcast.operations.jobs.queue import JobAnswer
    from volcast.operations.runtime.refresh import Refreshed

DATA_MISSING = 4


def rebalance(
    context: typer.Context,
    name: Annotated[str, typer.Argument(help="The strategy.")],
    as_of: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="By default the last day with data.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Publish although some of that day's data is missing.")
    ] = False,
    data_version: Annotated[int | None, typer.Option(min=0, help="Read the store as it stood then.")] = None,
) -> None:
    """Publish a strategy's weights and print them as CSV. Exits with 4 if the data is not in, and 1 on a failure."""
    from volcast.operations.common.csv_text import csv_text
    from volcast.operations.jobs.computation import job_result
    from volcast.operations.portfolios.live import WEIGHT_COLUMNS
    from volcast.operations.runtime.refresh import refresh_strategy
    from volcast.operations.strategies.rebalance import RebalanceRequest, submit_rebalance
    from volcast.operations.strategies.webhooks import deliver_webhooks

    service = migrated_service(context)
    request = RebalanceRequest(as_of=as_of.date() if as_of else None, force=force, data_version=data_version)
    try:
        _fetched(refresh_strategy(service, name, request, patient=True))
        job = submit_rebalance(service, name, request)
    except VolcastError as error:
        if error.code not in ("data_missing", "data_pending"):
            raise
        typer.echo(f"volcast: {error.detail} [{error.code}]", err=True)
        raise typer.Exit(DATA_MISSING) from error
    try:
        _see_through(service, job)
    finally:
        deliver_webhooks(service)
    answer, _ = job_result(service, job["id"])
    report("warning", answer["warnings"])
    typer.echo(f"{answer['strategy']} is published for {answer['as_of']}, as job {job['id']}.", err=True)
    typer.echo(csv_text(WEIGHT_COLUMNS, answer["weights"]), nl=False)


def backtest(
    context: typer.Context, request: Annotated[Path, typer.Argument(help="A JSON file, as for POST /v1/backtests.")]
) -> None:
    """Run and store a backtest, and print its forecasts as CSV."""
    from volcast.operations.backtests.export import export_csv
    from volcast.operations.backtests.request import BacktestRequest
    from volcast.operations.backtests.run import submit_backtest
    from volcast.operations.backtests.stored import RowQuery
    from volcast.operations.backtests.summary import open_backtest
    from volcast.operations.common.validation import parse_json
    from volcast.operations.runtime.refresh import refresh

    service = migrated_service(context)
    try:
        fields = parse_json(file_content(request))
    except (ValueError, RecursionError) as error:
        raise InputError("invalid_json", f"{request} is not JSON: {error}.") from error
    body = BacktestRequest.model_validate(fields)
    _fetched(refresh(service, body, patient=True))
    job = submit_backtest(service, body)
    _see_through(service, job)
    typer.echo(f"Stored as backtest {job['id']}.", err=True)
    sys.stdout.buffer.writelines(
        export_csv(open_backtest(service, job["id"]), "forecasts", RowQuery.model_validate({}))
    )


def _fetched(refreshed: "Refreshed") -> None:
    refreshed.require()
    report("warning", [asdict(notice) for notice in refreshed.notices])


def _see_through(service: "Service", job: "JobAnswer") -> None:
    """This process works on the job too, so it ends whether or not any worker is running."""
    from volcast.operations.jobs.queue import cancel_job, get_job
    from volcast.operations.jobs.worker import run_next_chunk
    from volcast.operations.runtime.standalone import announcing_compilation

    console = Console(stderr=True)
    with announcing_compilation(), Progress(console=console, disable=not console.is_terminal) as progress:
        bar = progress.add_task(job["kind"], total=1)
        try:
            while job["status"] in ("queued", "running"):
                if not run_next_chunk(service, job["id"]):
                    time.sleep(0.2)
                job = get_job(service, job["id"])
                progress.update(bar, completed=job["progress"])
        except KeyboardInterrupt:
            cancel_job(service, job["id"])
            raise
    if job["status"] != "succeeded":
        error = job["error"] or {"code": "cancelled", "detail": f"Job {job['id']} was cancelled."}
        raise VolcastError(error["code"], error["detail"])
