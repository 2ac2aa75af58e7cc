"""The engine at one origin, and what every live answer says besides its numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NotRequired

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, IntArray
from volcast.core.base.calendar import to_date, to_day
from volcast.core.base.errors import InputError, Notice
from volcast.core.base.flags import Flag
from volcast.core.combination.loss_history import Combined, Recipe
from volcast.core.data.batch import Batch
from volcast.core.data.panel import Panel
from volcast.core.engine.results import Results, wanted_in_order
from volcast.core.engine.rolling import ModelRun, run_model
from volcast.core.risk.track_record import TrackRecord
from volcast.operations.common.answers import Answer, IsoDate
from volcast.operations.common.schemas import Json, WarningRow, listed, warning_rows
from volcast.operations.common.service import Service, code_version
from volcast.operations.forecasting.combinations import (
    CombinationWeights,
    echo_combinations,
    equal_weight_notices,
    weight_rows,
)
from volcast.operations.forecasting.findings import Findings, Locate, finding_notices, year_notices
from volcast.operations.forecasting.ground_doubts import grounds_notices
from volcast.operations.forecasting.grounds import vix_used
from volcast.operations.forecasting.history import History, Past, computed_history
from volcast.operations.forecasting.inputs import Inputs, load_inputs
from volcast.operations.forecasting.limits import check_rows
from volcast.operations.forecasting.planning import risk_seconds, seconds_an_origin
from volcast.operations.forecasting.requests import ForecastRequest, ModelChoices
from volcast.operations.forecasting.risk import risk_notices, with_tails
from volcast.operations.forecasting.rows import FailureRow, failure_rows, missing_rows, nothing_computed

_OLD_DATA_DAYS = 10


class LiveAnswer(Answer):
    as_of: IsoDate | None
    """The latest origin among the assets. Null if no series has dates."""
    failures: list[FailureRow]
    """What could not be computed, and why."""
    warnings: list[WarningRow]
    """What to know before relying on the numbers."""
    models: list[Json]
    """The models, with every option as it was used."""
    combinations: NotRequired[list[Json] | None]
    """Where there are any: the combinations, with `members` and `history_start` filled in."""
    combination_weights: NotRequired[list[CombinationWeights] | None]
    """Where there are any: the weights of each, for each horizon."""
    quantiles: NotRequired[list[float] | None]
    """As asked for."""
    risk_levels: NotRequired[list[float] | None]
    """As asked for."""
    vix: NotRequired[str | None]
    """The indicator that `auto`, from version 3 on, used as the VIX. Absent if it used none."""
    data_version: int | None
    """The version of the store that was read. Null if nothing stored was needed."""
    code_version: str
    """The release and a digest of its code."""


@dataclass(frozen=True)
class LiveResults:
    """Of one origin, whether it was run at once or by shards. In the second case `inputs` has no panel."""

    request: ForecastRequest
    inputs: Inputs
    origin: int
    results: Results
    missing: dict[str, Notice]
    """Assets that never reached a model."""
    recipes: Sequence[Recipe]
    combined: Sequence[Combined]
    notices: Sequence[Notice]
    """The models' own, and those of the record."""
    findings: Findings
    locate: Locate
    vix: str | None

    @property
    def as_of(self) -> str | None:
        cases, undated = self.results.cases, set(self.inputs.study.undated)
        days = [
            day for asset, day in zip(cases.asset.tolist(), cases.day.tolist(), strict=True) if asset not in undated
        ]
        return to_date(max(days)).isoformat() if days else None

    def failures(self) -> list[FailureRow]:
        study = self.inputs.study
        rows = failure_rows(self.results, self.inputs.ids, study.horizons, study.undated)
        return sorted(missing_rows(self.missing, self.request.labels) + rows, key=lambda row: row["id"])

    def failure_codes(self) -> Iterator[str]:
        """One for each forecast that failed or did not converge."""
        for one in self.results.forecasts[: len(self.request.models)]:
            if one.reasons:
                yield from (one.reasons[number].code for number in one.failure[one.failure >= 0].tolist())
            yield from ["not_converged"] * np.count_nonzero(one.flags[one.failure < 0] & int(Flag.NOT_CONVERGED))

    def answer(self, *notices: Notice) -> LiveAnswer:
        as_of, request = self.as_of, self.request
        weights = weight_rows(self.recipes, self.combined, self.inputs.study.horizons, as_of)
        answer = LiveAnswer(
            as_of=as_of,
            failures=self.failures(),
            warnings=warning_rows([*self.inputs.warnings, *self._notices(), *notices, *equal_weight_notices(weights)]),
            models=echo_models(request),
            data_version=self.inputs.data_version,
            code_version=code_version(),
        )
        if weights:
            answer |= {"combinations": echo_combinations(self.recipes, bool(as_of)), "combination_weights": weights}
        if self.vix:
            answer["vix"] = self.vix
        for name in ("quantiles", "risk_levels"):
            if levels := getattr(request, name):
                answer[name] = levels
        return answer

    def _notices(self) -> list[Notice]:
        cases, ids, found = self.results.cases, self.inputs.ids, self.findings
        pooling = pooling_notices(self.request, self.inputs, len(cases), np.array([self.origin]))
        notices = [*self.notices, *pooling, *risk_notices(self.results, ids)]
        if stale := [ids[asset] for asset in cases.asset[found.behind].tolist()]:
            detail = f"Halted, delisted or over five trading days behind the latest origin: {listed(stale)}."
            notices.append(Notice("stale_data", detail))
        if np.count_nonzero(found.stale & ~found.behind) or self.origin - max(cases.day.tolist()) > _OLD_DATA_DAYS:
            detail = f"The data ends on {self.as_of}, well before `as_of`. Horizons count from that day."
            notices.append(Notice("old_data", detail))
        for forecasts in self.results.forecasts:
            doubtful = ((forecasts.flags & int(Flag.NOT_CONVERGED)) > 0) & (forecasts.failure < 0)
            if np.count_nonzero(doubtful):
                names = [ids[asset] for asset in cases.asset[doubtful.any(axis=1)].tolist()]
                notices.append(Notice("not_converged", f"{forecasts.label} did not converge for {listed(names)}."))
        notices += finding_notices(found, self.results, ids, self.inputs.study.undated, self.locate)
        notices += grounds_notices(self.inputs.study, self.results, found.grounds, ids)
        return notices + year_notices(self.request, cases, ids, self.inputs.study.undated)


@dataclass(frozen=True)
class LiveRun(LiveResults):
    batch: Batch
    runs: list[ModelRun]


def echo_models(request: ModelChoices) -> list[Json]:
    """Without the data of inline covariates."""
    data = {"covariates": {"__all__": {"dates", "values", "available_from"}}}
    return [model.model_dump(mode="json", exclude_none=True, exclude=data) for model in request.models]


def pooling_notices(request: ModelChoices, inputs: Inputs, assets: int, origins: DayArray) -> list[Notice]:
    pooled, notices = listed([model.label for model in request.models if model.pooled]), []
    if pooled and request.pool:
        notices.append(Notice("pooled_on_universe", f"{pooled}: estimated on the members of universe {request.pool}."))
    elif pooled and assets > 1:
        detail = (
            f"{pooled}: estimated on the request's assets together, so each one's number depends on the others. "
            "Name a universe in `pool` to make it independent of them."
        )
        notices.append(Notice("pooled_on_request", detail))
    for size in sorted(size for size in inputs.pool_sizes if size < len(inputs.pool)):
        if any(inputs.members(day).pool.sum() > size for day in origins[::-1, None]):
            labels = listed([model.label for model in request.models if request.members_for(model) == size])
            detail = f"{labels}: {size:,} members, drawn by name, stand for the pool. `pool_size` sets their number."
            notices.append(Notice("pooled_on_draw", detail))
    return notices


def run_live(
    service: Service, request: ForecastRequest, version: int | None = None, described: bool = False
) -> LiveRun:
    """Load and screen the data, check the cost, and run. `described` says that standard errors will follow."""
    inputs = load_inputs(service, request, to_day(request.as_of) if request.as_of else None, version)
    check_rows(service.settings, request, len(inputs.position))
    history = History.needed(inputs, request, origin := origin_of(inputs, request))
    service.refuse_if_slow(live_seconds(inputs, request, history, described))
    run = run_on(inputs, request, history.recipes, computed_history(inputs, history.models, history.days), origin)
    service.failed_fits.update(run.failure_codes())
    return run


def live_seconds(inputs: Inputs, request: ForecastRequest, history: History, described: bool = False) -> float:
    seconds = seconds_an_origin(inputs, request.models, described) + risk_seconds(inputs)
    return seconds + len(history.days) * seconds_an_origin(inputs, history.models)


def origin_of(inputs: Inputs, request: ForecastRequest) -> int:
    latest = to_day(request.as_of) if request.as_of else inputs.latest_day()
    return to_day(date.today()) if latest is None else latest


def run_on(
    inputs: Inputs, request: ForecastRequest, recipes: Sequence[Recipe], past: Past, origin: int | None = None
) -> LiveRun:
    """`past` are the earlier month ends, in order, whether computed for this run or stored by another."""
    origin = origin_of(inputs, request) if origin is None else origin
    batch = Batch(inputs.study, inputs.origins(np.array([origin])))
    missing = missing_assets(inputs, request, origin, batch.origins.wanted[0], batch.asset[batch.wanted])
    return run_batch(inputs, request, batch, missing, recipes, past)


def missing_assets(
    inputs: Inputs, request: ForecastRequest, origin: int, wanted: BoolArray, present: IntArray
) -> dict[str, Notice]:
    """Refuses an origin at which no asset is `present`."""
    if not np.count_nonzero(wanted):
        raise InputError("empty_universe", f"Universe {request.universe} has no member on {to_date(origin)}.")
    absent = wanted.copy()
    absent[present] = False
    by_then = f" on or before {request.as_of}" if request.as_of else ""
    missing = {
        name: inputs.unusable.get(name) or Notice("no_data", f"{name} has no return, price or `rv`{by_then}.")
        for name in (inputs.ids[asset] for asset in absent.nonzero()[0].tolist())
    }
    if not len(present):
        raise nothing_computed(missing_rows(missing, request.labels))
    return missing


def run_batch(
    inputs: Inputs,
    request: ForecastRequest,
    batch: Batch,
    missing: dict[str, Notice],
    recipes: Sequence[Recipe],
    past: Past,
) -> LiveRun:
    origin, runs = int(batch.origins.days[0]), [run_model(model, batch) for model in request.models]
    record = TrackRecord(inputs.study, recipes)
    for day, earlier in past:
        record.add(day, earlier)
    results, combined = record.complete(origin, with_tails(batch, inputs.study, Results.collect(batch, runs)))
    notices = [*(notice for run in runs for notice in run.outcome.warnings), *record.notices]

    def locate(cases: IntArray) -> tuple[Panel, IntArray]:
        return batch.study.panel, batch.last_quoted[wanted_in_order(batch)[cases]]

    remarks = notices, Findings.of(batch, runs), locate, vix_used(inputs.study, runs)
    return LiveRun(request, inputs, origin, results, missing, recipes, combined, *remarks, batch, runs)
