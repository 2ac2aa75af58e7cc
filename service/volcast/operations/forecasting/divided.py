"""A live origin by shards: each is run alone, and then all are joined into the answer that one run would give."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, fields, replace

import numpy as np

from volcast.core.base.arrays import IntArray
from volcast.core.base.errors import Notice
from volcast.core.data.batch import Batch, is_overdue
from volcast.core.data.panel import Panel
from volcast.core.engine.results import Results
from volcast.core.engine.rolling import run_model
from volcast.operations.common.schemas import listed
from volcast.operations.common.service import Service, code_version
from volcast.operations.forecasting.findings import Findings
from volcast.operations.forecasting.history import History, computed_history
from volcast.operations.forecasting.inputs import Inputs
from volcast.operations.forecasting.limits import check_rows
from volcast.operations.forecasting.live import (
    LiveResults,
    LiveRun,
    live_seconds,
    missing_assets,
    origin_of,
    run_batch,
    run_live,
)
from volcast.operations.forecasting.requests import ForecastRequest
from volcast.operations.forecasting.shards import Shards
from volcast.operations.jobs.queue import Save
from volcast.store.jobs import Claim
from volcast.store.results import Part, part_rows
from volcast.store.shards import joined, write_shard

PartOf = Callable[[LiveRun], Part]


def live_results(service: Service, request: ForecastRequest, version: int | None, obstacle: str = "") -> LiveResults:
    """In this process, one shard after another if the run is large. `obstacle` is as in `Shards.plan`."""
    if (shards := Shards.plan(service, request, version, obstacle)) is None:
        return run_live(service, request, version)
    check_rows(service.settings, request, len(shards.outline.position))
    count, (inputs, history) = shards.division.count, _load(shards, request, 0)
    service.refuse_if_slow(count * live_seconds(inputs, request, history))
    del inputs
    found = join(shards, request, [run_shard(shards, request, number) for number in range(count)])
    service.failed_fits.update(found.failure_codes())
    return found


def shard_chunk(shards: Shards, request: ForecastRequest, claim: Claim, part_of: PartOf | None = None) -> Save:
    rows = part_rows(run_shard(shards, request, claim.number, part_of))
    return lambda connection: write_shard(connection, claim.job.id, claim.number, rows)


def run_shard(shards: Shards, request: ForecastRequest, number: int, part_of: PartOf | None = None) -> Part:
    """`part_of` is for a caller that keeps more than the forecasts."""
    inputs, history = _load(shards, request, number)
    batch = Batch(inputs.study, inputs.origins(np.array([origin_of(inputs, request)])))
    notes: dict[str, object] = {"warnings": [], "code_version": code_version()}
    if not len(batch):
        return Part(Results.collect(batch, [run_model(model, batch) for model in request.models]), {}, notes)
    run = run_batch(inputs, request, batch, {}, [], computed_history(inputs, history.models, history.days))
    part = part_of(run) if part_of else Part(run.results, {}, {})
    notes["warnings"], notes["latest_day"] = (
        list(map(astuple, [*inputs.warnings, *run.notices])),
        int(batch.latest_day[0]),
    )
    notes["vix"] = run.vix
    notes["findings"] = [getattr(run.findings, field.name).tolist() for field in fields(Findings)]
    return shards.placed(number, replace(part, notes=notes))


def _load(shards: Shards, request: ForecastRequest, number: int) -> tuple[Inputs, History]:
    origin = origin_of(shards.outline, request)
    history = History.needed(shards.outline, request, origin)
    return shards.load(number, np.append(history.days, origin)), history


def join(shards: Shards, request: ForecastRequest, parts: Sequence[Part]) -> LiveResults:
    outline, whole = shards.outline, joined(parts)
    cases, days = whole.results.cases, np.array([origin := origin_of(outline, request)])
    missing = missing_assets(outline, request, origin, outline.members(days).wanted[0], cases.asset)
    notes = [part.notes for part in parts if len(part.results.cases)]
    found = Findings(*map(np.concatenate, zip(*(own["findings"] for own in notes), strict=True)))
    # A shard has judged its assets only beside one another.
    latest = np.full(len(cases), max(own["latest_day"] for own in notes))
    found = replace(found, behind=found.behind | is_overdue(cases.day, cases.periods_per_year, latest))

    def locate(chosen: IntArray) -> tuple[Panel, IntArray]:
        inputs, on = shards.some([outline.ids[asset] for asset in cases.asset[chosen]]), days.repeat(len(chosen))
        panel, view = inputs.study.panel.as_known(np.arange(len(chosen)), on)
        return panel, panel.rows_on(view, on, quoted=True)

    notices, vix = [Notice(*pair) for pair in whole.notes["warnings"]], whole.notes.get("vix")
    notices += mixed_code_notices({part.notes["code_version"] for part in parts})
    return LiveResults(request, outline, origin, whole.results, missing, [], [], notices, found, locate, vix)


def mixed_code_notices(versions: set[str]) -> list[Notice]:
    return [Notice("mixed_code_versions", f"Workers ran {listed(sorted(versions))}.")] if len(versions) > 1 else []
