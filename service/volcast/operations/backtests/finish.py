"""A backtest's last chunk, which adds what needs all the parts: combinations, quantiles and the summary."""

from collections import Counter
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from volcast.core.base.calendar import to_date
from volcast.core.base.errors import InputError, Notice
from volcast.core.base.flags import Flag
from volcast.core.combination.loss_history import Recipe
from volcast.core.engine.results import Cases, Forecasts, Results
from volcast.core.risk.track_record import TrackRecord
from volcast.operations.backtests.request import BacktestRequest, Layout
from volcast.operations.backtests.summary import BacktestSummary, FailureCount
from volcast.operations.common.schemas import Json, listed, warning_rows
from volcast.operations.common.service import Service
from volcast.operations.forecasting.combinations import CombinationWeights, echo_combinations, recipes, weight_rows
from volcast.operations.forecasting.findings import FINDING_FLAGS, history_notices, year_notices
from volcast.operations.forecasting.inputs import Inputs
from volcast.operations.forecasting.live import echo_models, pooling_notices
from volcast.operations.forecasting.planning import month_ends
from volcast.operations.forecasting.risk import risk_notices
from volcast.operations.forecasting.rows import nothing_computed
from volcast.operations.jobs.queue import Save, saving_result
from volcast.store.jobs import Claim
from volcast.store.results import Row, forecast_row, read_part, replace_forecasts, write_rows


def finish(service: Service, claim: Claim, request: BacktestRequest, layout: Layout, inputs: Inputs) -> Save:
    chosen, labels = recipes(request, inputs, layout.history_start), [model.label for model in request.models]
    record, tally, rows = TrackRecord(inputs.study, chosen), _Tally(layout), dict[int, tuple[list[Row], list[Row]]]()
    for number, (first, _) in enumerate(layout.parts):
        with service.database.read() as connection:
            part = read_part(connection, claim.job.id, number, labels)
        reported = first >= layout.first_reported
        results, weights = _through_record(part.results, record, chosen, inputs, reported)
        if reported:
            own, combined = (
                results.forecasts[: len(labels) if request.quantiles else 0],
                results.forecasts[len(labels) :],
            )
            rows[number] = list(map(forecast_row, combined)), list(map(forecast_row, own))
            tally.add(results, part.notes, weights)

    summary = tally.summary(request, inputs, record.notices) | {"combinations": echo_combinations(chosen)}
    save_summary = saving_result(claim.job.id, summary)
    save_weights = saving_result(claim.job.id, {"combination_weights": tally.weights}, "combination_weights")

    def save(connection: Connection) -> None:
        save_summary(connection)
        save_weights(connection)
        for number, (new, changed) in rows.items():
            write_rows(connection, claim.job.id, number, new)
            replace_forecasts(connection, claim.job.id, number, changed)

    return save


def _through_record(
    part: Results, record: TrackRecord, chosen: list[Recipe], inputs: Inputs, reported: bool
) -> tuple[Results, list[CombinationWeights]]:
    """Each reported origin is completed from the month ends before it, and only then joins them if it is one."""
    ends, pieces, weights = set(month_ends(inputs.calendar).tolist()), [], []
    for origin, results in part.by_origin() if chosen or inputs.study.quantiles else ():
        if reported:
            completed, combined = record.complete(origin, results)
            pieces.append(completed.forecasts)
            weights += weight_rows(chosen, combined, inputs.study.horizons, to_date(origin).isoformat())
        if origin in ends:
            record.add(origin, results)
    joined = [Forecasts.joined(of_one) for of_one in zip(*pieces, strict=True)]
    empty = [replace(part.forecasts[0], label=recipe.combination.alias) for recipe in chosen]  # For a part of no cases.
    return replace(part, forecasts=joined or part.forecasts + empty), weights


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
        self._vix: BacktestSummary = {}
        self.weights: list[CombinationWeights] = []

    def add(self, results: Results, notes: Json, weights: list[CombinationWeights]) -> None:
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
        self._vix = {"vix": notes["vix"]} if notes.get("vix") else self._vix
        self.weights += weights

    def summary(self, request: BacktestRequest, inputs: Inputs, record_notices: list[Notice]) -> BacktestSummary:
        counts: list[FailureCount] = [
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
        if equal := sorted({row["origin"] or "" for row in self.weights if not row["periods"]}):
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
            **self._vix,
        }
