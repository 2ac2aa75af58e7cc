"""Planning a backtest, computing its parts, and at the end adding what needs them all: combinations and quantiles."""

from collections import Counter
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from volcast.core.base.arrays import DayArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import InputError, Notice
from volcast.core.base.flags import Flag
from volcast.core.engine.results import Cases, Forecasts, Results
from volcast.core.risk.track_record import TrackRecord
from volcast.operations.backtests.parts import compute_part, job_inputs
from volcast.operations.backtests.request import BacktestRequest, Layout
from volcast.operations.common.schemas import Json, listed, warning_rows
from volcast.operations.common.service import Service
from volcast.operations.forecasting.combinations import echo_combinations, recipes, weight_rows
from volcast.operations.forecasting.findings import FINDING_FLAGS, history_notices, year_notices
from volcast.operations.forecasting.history import history_origins
from volcast.operations.forecasting.inputs import FOREVER, Inputs, load_inputs
from volcast.operations.forecasting.limits import check_limit
from volcast.operations.forecasting.live import echo_models, missing_rows, nothing_computed, pooling_notices
from volcast.operations.forecasting.planning import batches, day_of, month_ends
from volcast.operations.forecasting.risk import risk_notices
from volcast.operations.jobs.queue import Plan, Save, document, saving_result, submit
from volcast.store.jobs import Claim
from volcast.store.results import Row, forecast_row, part_rows, read_part, replace_forecasts, write_rows


def submit_backtest(service: Service, request: BacktestRequest, idempotency_key: str | None = None) -> Json:
    return submit(service, "backtest", request, lambda: _plan(service, request), idempotency_key)


def _plan(service: Service, request: BacktestRequest) -> Plan:
    if undated := [series.id for series in request.series or () if series.dates is None]:
        raise InputError("missing_dates", f"A backtest needs `dates` on every series. {listed(undated)}: none.")
    inputs = load_inputs(service, request, None)
    if not len(inputs.calendar):
        reasons = inputs.unusable or {
            name: Notice("no_data", f"{name} has no returns or `rv`.") for name in inputs.position
        }
        raise nothing_computed(missing_rows(reasons, request.labels))
    days = _origins(inputs, request)
    history_start = day_of(request.start, int(days[0]))
    history = history_origins(inputs, request, recipes(request, inputs, history_start), int(days[0]))
    origins = np.append(history, days)
    rows = len(origins) * len(inputs.position) * len(request.labels) * len(request.spans) * request.size_of_a_row
    check_limit(service.settings, "rows", rows / len(origins), f"{request.row_name} at one origin")
    check_limit(service.settings, "backtest_rows", rows, request.row_name)
    parts = batches(inputs, request.models, len(history)) + batches(inputs, request.models, len(origins), len(history))
    layout = Layout(
        ids=inputs.ids,
        origins=origins.tolist(),
        parts=parts,
        first_reported=len(history),
        history_start=history_start,
        daily=request.origins == "daily",
    )
    return Plan(inputs.data_version, len(parts) + 1, "/v1/backtests/{id}", layout.model_dump())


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


def run_backtest_chunk(service: Service, claim: Claim) -> Save:
    with service.database.read() as connection:
        request = BacktestRequest.model_validate_json(document(connection, claim.job.id, "request"))
        layout = Layout.model_validate_json(document(connection, claim.job.id, "plan"))
    inputs = job_inputs(service, claim.job, request)
    if claim.is_last:
        return _finish(service, claim, request, layout, inputs)

    positions, fit_run, skip = np.arange(*layout.parts[claim.number]), None, 0
    reported = bool(positions[0] >= layout.first_reported)
    if request.refit_every > 1 and reported:
        # A part that begins between two refits makes the earlier fit again.
        last_refit = positions[0] - (positions[0] - layout.first_reported) % request.refit_every
        skip, positions = int(last_refit < positions[0]), np.union1d(last_refit, positions)
        fit_run = (positions - last_refit) // request.refit_every
    days = np.array(layout.origins)[positions]
    rows = part_rows(compute_part(inputs, request.models, days, not layout.daily, fit_run, skip, reported))
    return lambda connection: write_rows(connection, claim.job.id, claim.number, rows)


def _finish(service: Service, claim: Claim, request: BacktestRequest, layout: Layout, inputs: Inputs) -> Save:
    chosen, labels = recipes(request, inputs, layout.history_start), [model.label for model in request.models]
    record, ends = TrackRecord(inputs.study, chosen), set(month_ends(inputs.calendar).tolist())
    tally, new_rows, changed_rows = _Tally(layout), dict[int, list[Row]](), dict[int, list[Row]]()
    for number, (first, _) in enumerate(layout.parts):
        with service.database.read() as connection:
            part = read_part(connection, claim.job.id, number, labels)
        reported, pieces, weights = first >= layout.first_reported, list[list[Forecasts]](), list[Json]()
        for origin, results in part.results.by_origin() if chosen or request.quantiles else ():
            if reported:
                completed, combined = record.complete(origin, results)
                pieces.append(completed.forecasts)
                weights += weight_rows(chosen, combined, inputs.study.horizons, to_date(origin).isoformat())
            if origin in ends:
                record.add(origin, results)
        if reported:
            own = part.results.forecasts
            joined = [Forecasts.joined(of_one) for of_one in zip(*pieces, strict=True)]
            joined = joined or own + [replace(own[0], label=recipe.combination.alias) for recipe in chosen]
            new_rows[number] = [forecast_row(forecasts) for forecasts in joined[len(own) :]]
            changed_rows[number] = [forecast_row(one) for one in joined[: len(own)] if request.quantiles]
            tally.add(replace(part.results, forecasts=joined), part.notes, weights)

    summary = tally.summary(request, inputs, record.notices) | {"combinations": echo_combinations(chosen)}
    save_summary = saving_result(claim.job.id, summary)
    save_weights = saving_result(claim.job.id, {"combination_weights": tally.weights}, "combination_weights")

    def save(connection: Connection) -> None:
        save_summary(connection)
        save_weights(connection)
        for number, rows in new_rows.items():
            write_rows(connection, claim.job.id, number, rows)
            replace_forecasts(connection, claim.job.id, number, changed_rows[number])

    return save


class _Tally:
    """What the summary says of the reported parts."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._forecasts = layout, 0
        self._failures: Counter[tuple[str, str]] = Counter()
        self._examples: dict[tuple[str, str], str] = {}
        self._notices: dict[Notice, None] = {}
        self._without_risk: Notice | None = None
        self._code_versions: set[str] = set()
        self._flagged: dict[Flag, set[int]] = {flag: set() for flag in FINDING_FLAGS}
        self._last_cases: Cases | None = None
        self.weights: list[Json] = []

    def add(self, results: Results, notes: Json, weights: list[Json]) -> None:
        shown = self._layout.shown(results.cases)
        for forecasts in results.forecasts:
            failure = forecasts.failure[shown]
            self._forecasts += int((failure < 0).sum())
            for reason, count in zip(forecasts.reasons, np.bincount(failure[failure >= 0]).tolist(), strict=False):
                if count:
                    self._failures[forecasts.label, reason.code] += count
                    self._examples[forecasts.label, reason.code] = reason.detail
        flags = results.flags_by_case()
        for flag, assets in self._flagged.items():
            assets.update(results.cases.asset[(flags & flag) > 0].tolist())
        self._last_cases = results.cases if len(results.cases) else self._last_cases
        self._notices |= dict.fromkeys(Notice(*pair) for pair in notes["warnings"])
        if self._without_risk is None:
            self._without_risk = next(iter(risk_notices(results, self._layout.ids)), None)
        self._code_versions.add(notes["code_version"])
        self.weights += weights

    def summary(self, request: BacktestRequest, inputs: Inputs, record_notices: list[Notice]) -> Json:
        counts = [
            {"model": model, "code": code, "count": count, "detail": self._examples[model, code]}
            for (model, code), count in self._failures.items()
        ]
        if not self._forecasts:
            empty = [{"code": "empty_universe", "detail": "No asset is a member, with data, at any origin."}]
            refusal = nothing_computed(counts or empty)
            raise InputError(refusal.code, refusal.detail)
        notices = [*inputs.warnings, *self._notices, *record_notices, *pooling_notices(request, len(inputs.position))]
        notices += history_notices(inputs.study.panel, self._flagged, inputs.ids, self._layout.origins[-1])
        notices += year_notices(request, self._last_cases, inputs.ids, ()) if self._last_cases else []
        for code in sorted({reason.code for reason in inputs.unusable.values()}):
            names = sorted(name for name, reason in inputs.unusable.items() if reason.code == code)
            notices.append(Notice(code, f"Left out: {listed(names)}. {inputs.unusable[names[0]].detail}"))
        if equal := sorted({row["origin"] for row in self.weights if not row["periods"]}):
            detail = f"With no past loss to go by, combination weights are equal up to {equal[-1]}."
            notices.append(Notice("no_loss_history", detail))
        if self._without_risk:
            notices.append(Notice(self._without_risk.code, f"At some origins: {self._without_risk.detail}"))
        if len(self._code_versions) > 1:
            notices.append(Notice("mixed_code_versions", f"Workers ran {listed(sorted(self._code_versions))}."))
        return {
            "forecast_count": self._forecasts,
            "failure_counts": counts,
            "warnings": warning_rows(notices),
            "models": echo_models(request),
        }
