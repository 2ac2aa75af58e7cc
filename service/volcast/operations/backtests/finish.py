"""A backtest's last chunk, which adds what needs all the parts: combinations, quantiles and the summary."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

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
from volcast.operations.forecasting.divided import mixed_code_notices
from volcast.operations.forecasting.findings import FINDING_FLAGS, history_notices, year_notices
from volcast.operations.forecasting.ground_doubts import DoubtedOrigins, past_grounds_notices
from volcast.operations.forecasting.inputs import Inputs
from volcast.operations.forecasting.live import echo_models, pooling_notices
from volcast.operations.forecasting.planning import month_ends
from volcast.operations.forecasting.risk import risk_notices
from volcast.operations.forecasting.rows import nothing_computed
from volcast.operations.forecasting.shards import Shards
from volcast.operations.jobs.queue import Save, saving_result
from volcast.store.jobs import Claim
from volcast.store.results import Row, forecast_row, read_part, replace_forecasts, write_rows
from volcast.store.shards import joined, read_shards

Rows = dict[int, tuple[list[Row], list[Row]]]
"""By stored part: the combinations' rows, and those of the models with their quantiles."""


def finish(service: Service, claim: Claim, request: BacktestRequest, layout: Layout, source: Inputs | Shards) -> Save:
    inputs = source.outline if isinstance(source, Shards) else source
    chosen, labels = recipes(request, inputs, layout.history_start), [model.label for model in request.models]
    tally, rows, notices = _Tally(layout), Rows(), list[Notice]()

    def completed(own: Inputs, shard: int, offset: int) -> Iterator[tuple[Results, Json, list[CombinationWeights]]]:
        """A shard's reported parts. `offset` is the number of its first asset."""
        record = TrackRecord(own.study, chosen)
        for place, (first, _) in enumerate(layout.parts):
            with service.database.read() as connection:
                part = read_part(connection, claim.job.id, number := place * layout.shards + shard, labels)
            results = replace(part.results, cases=replace(part.results.cases, asset=part.results.cases.asset - offset))
            results, weights = _through_record(results, record, chosen, own, reported := first >= layout.first_reported)
            if reported:
                changed = list(map(forecast_row, results.forecasts[: len(labels) if request.quantiles else 0]))
                rows[number] = list(map(forecast_row, results.forecasts[len(labels) :])), changed
                yield results, part.notes, weights
        notices.extend(record.notices)

    if isinstance(source, Shards):
        # With no combination, an asset's record is its own, and adds only quantiles.
        for shard, (start, stop) in enumerate(pairwise(source.division.bounds) if request.quantiles else ()):
            deque(completed(source.some(inputs.ids[start:stop]), shard, start), maxlen=0)
        for number in range(layout.first_reported, len(layout.parts)):
            with service.database.read() as connection:
                whole = joined(read_shards(connection, claim.job.id, number, layout.shards, labels))
            tally.add(whole.results, whole.notes, [])
    else:
        for each in completed(inputs, 0, 0):
            tally.add(*each)

    holding = source.some if isinstance(source, Shards) else lambda names: inputs
    summary = tally.summary(request, inputs, notices, holding) | {"combinations": echo_combinations(chosen)}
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
    whole = [Forecasts.joined(of_one) for of_one in zip(*pieces, strict=True)]
    empty = [replace(part.forecasts[0], label=recipe.combination.alias) for recipe in chosen]  # For a part of no cases.
    return replace(part, forecasts=whole or part.forecasts + empty), weights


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
        self._doubts: list[DoubtedOrigins] = []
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
        self._doubts += notes.get("doubts", ())
        if self._without_risk is None:
            self._without_risk = next(iter(risk_notices(results, self._layout.ids)), None)
        self._code_versions.update(notes.get("code_versions", [notes["code_version"]]))
        self._vix = {"vix": notes["vix"]} if notes.get("vix") else self._vix
        self.weights += weights

    def summary(
        self, request: BacktestRequest, inputs: Inputs, of_record: list[Notice], holding: Callable[[list[str]], Inputs]
    ) -> BacktestSummary:
        """`holding` gives inputs that have the data of the named assets."""
        counts: list[FailureCount] = [
            {"model": model, "code": code, "count": count, "detail": self._examples[model, code]}
            for (model, code), count in self._failures.items()
        ]
        if not self._forecasts:
            empty = [{"code": "empty_universe", "detail": "No asset is a member, with data, at any origin."}]
            refusal = nothing_computed(counts or empty)
            raise InputError(refusal.code, refusal.detail)
        notices, origins = [*inputs.warnings, *self._notices, *of_record], np.array(self._layout.origins)
        notices += pooling_notices(request, inputs, len(inputs.position), origins)
        notices += history_notices(self._flagged, inputs.ids, self._layout.origins[-1], holding)
        notices += past_grounds_notices(self._doubts)
        notices += year_notices(request, self._last_cases, inputs.ids, ()) if self._last_cases else []
        for code in sorted({reason.code for reason in inputs.unusable.values()}):
            names = sorted(name for name, reason in inputs.unusable.items() if reason.code == code)
            notices.append(Notice(code, f"Left out: {listed(names)}. {inputs.unusable[names[0]].detail}"))
        if equal := sorted({row["origin"] or "" for row in self.weights if not row["periods"]}):
            detail = f"With no past loss to go by, combination weights are equal up to {equal[-1]}."
            notices.append(Notice("no_loss_history", detail))
        if self._without_risk:
            notices.append(Notice(self._without_risk.code, f"At some origins: {self._without_risk.detail}"))
        notices += mixed_code_notices(self._code_versions)
        return {
            "forecast_count": self._forecasts,
            "failure_counts": counts,
            "warnings": warning_rows(notices),
            "models": echo_models(request),
            **self._vix,
        }
