"""Planning a backtest, computing its parts, and handing them to its last chunk."""

import numpy as np

from volcast.core.base.arrays import DayArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import InputError, Notice
from volcast.operations.backtests.finish import finish
from volcast.operations.backtests.parts import compute_part
from volcast.operations.backtests.request import BacktestRequest, Layout
from volcast.operations.common.schemas import listed
from volcast.operations.common.service import Service
from volcast.operations.forecasting.history import History
from volcast.operations.forecasting.inputs import FOREVER, Inputs, load_inputs
from volcast.operations.forecasting.limits import check_limit, check_rows
from volcast.operations.forecasting.planning import batches, day_of, month_ends
from volcast.operations.forecasting.rows import missing_rows, nothing_computed
from volcast.operations.forecasting.shards import Shards
from volcast.operations.jobs.kinds import job_kind
from volcast.operations.jobs.queue import JobAnswer, Plan, Save, document, submit
from volcast.store.jobs import Claim
from volcast.store.results import part_rows, write_rows


def submit_backtest(service: Service, request: BacktestRequest, idempotency_key: str | None = None) -> JobAnswer:
    return submit(service, "backtest", request, lambda: _plan(service, request), idempotency_key)


def _plan(service: Service, request: BacktestRequest) -> Plan:
    if undated := [series.id for series in request.series or () if series.dates is None]:
        raise InputError("missing_dates", f"A backtest needs `dates` on every series. {listed(undated)}: none.")
    shards = Shards.plan(service, request, None)
    inputs = shards.outline if shards else load_inputs(service, request, None)
    if not len(inputs.calendar):
        reasons = inputs.unusable or {
            name: Notice("no_data", f"{name} has no returns or `rv`.") for name in inputs.position
        }
        raise nothing_computed(missing_rows(reasons, request.labels))
    days = _origins(inputs, request)
    history_start = day_of(request.start, int(days[0]))
    history = History.needed(inputs, request, int(days[0]), history_start).days
    origins = np.append(history, days)
    rows = len(origins) * check_rows(service.settings, request, len(inputs.position))
    check_limit(service.settings, "backtest_rows", rows, request.row_name)
    if shards:
        parts = [(origin, origin + 1) for origin in range(len(origins))]
    else:
        parts = batches(inputs, request.models, len(history))
        parts += batches(inputs, request.models, len(origins), len(history))
    layout = Layout(
        ids=inputs.ids,
        origins=origins.tolist(),
        parts=parts,
        first_reported=len(history),
        history_start=history_start,
        daily=request.origins == "daily",
        shards=shards.division.count if shards else 1,
        division=shards and shards.division,
    )
    return Plan(inputs.data_version, len(parts) * layout.shards + 1, "/v1/backtests/{id}", layout.model_dump())


def _origins(inputs: Inputs, request: BacktestRequest) -> DayArray:
    calendar = inputs.calendar
    days = calendar if request.origins == "daily" else month_ends(calendar)
    needed = max(request.min_observations, min(model.minimum for model in request.models))
    first = day_of(request.start, int(calendar[needed - 1]) if needed <= len(calendar) else FOREVER)
    days = days[(first <= days) & (days <= day_of(request.end, FOREVER))]
    if not len(days):
        covered = f"The data has {len(calendar)} days, from {to_date(calendar[0])} to {to_date(calendar[-1])}"
        mend = "Check `start` and `end`" + ("" if request.start else f", or lower `min_observations` from {needed}")
        raise InputError("no_origins", f"{covered}, and no {request.origins} origin to forecast from. {mend}.")
    return days


@job_kind("backtest")
def run_backtest_chunk(service: Service, claim: Claim) -> Save:
    def read() -> tuple[BacktestRequest, Layout, Inputs | Shards]:
        with service.database.read() as connection:
            request = BacktestRequest.model_validate_json(document(connection, claim.job.id, "request"))
            layout = Layout.model_validate_json(document(connection, claim.job.id, "plan"))
        if layout.division:
            return request, layout, Shards(service, request, claim.job.data_version, layout.division)
        # One that was planned without the store must not find a VIX that has come since.
        return request, layout, load_inputs(service, request, None, claim.job.data_version or 0)

    # Kept for the job's next chunk. With inline series, parsing the request takes as long as a chunk does.
    request, layout, source = service.remember(claim.job.id, read)
    if claim.is_last:
        return finish(service, claim, request, layout, source)

    shard, number = divmod(claim.number, len(layout.parts))  # A shard's origins follow one another, while it is loaded.
    positions, fit_run, skip = np.arange(*layout.parts[number]), None, 0
    reported = bool(positions[0] >= layout.first_reported)
    if request.refit_every > 1 and reported:
        # A part that begins between two refits makes the earlier fit again.
        last_refit = positions[0] - (positions[0] - layout.first_reported) % request.refit_every
        skip, positions = int(last_refit < positions[0]), np.union1d(last_refit, positions)
        fit_run = (positions - last_refit) // request.refit_every
    days = np.array(layout.origins)[positions]
    inputs = source.load(shard, days) if isinstance(source, Shards) else source
    part = compute_part(inputs, request.models, days, not layout.daily, fit_run, skip, reported)
    rows = part_rows(source.placed(shard, part) if isinstance(source, Shards) else part)
    return lambda connection: write_rows(connection, claim.job.id, number * layout.shards + shard, rows)
