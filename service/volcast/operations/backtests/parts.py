"""Computing one run of origins, in the form in which it is stored."""

from collections.abc import Sequence
from dataclasses import astuple, replace

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray, IntArray
from volcast.core.data.batch import Batch
from volcast.core.data.proxies import PROXIES
from volcast.core.engine.results import Cases, Results, wanted_in_order
from volcast.core.engine.rolling import ModelRun, run_model
from volcast.core.engine.targets import realized_returns, realized_variance
from volcast.core.models.base import Model
from volcast.operations.common.service import code_version
from volcast.operations.forecasting.ground_doubts import doubted_origins
from volcast.operations.forecasting.grounds import vix_used
from volcast.operations.forecasting.inputs import Inputs
from volcast.operations.forecasting.risk import with_tails
from volcast.store.results import DatedFits, Part


def compute_part(
    inputs: Inputs,
    models: Sequence[Model],
    days: DayArray,
    monthly: bool,
    fit_run: IntArray | None = None,
    skip: int = 0,
    reported: bool = False,
) -> Part:
    """The first `skip` of the days are there only to be fitted at. A part that is not `reported` is only history."""
    batch = Batch(inputs.study, inputs.origins(days, keep_stale=False, fit_run=fit_run))
    part = as_part(inputs, batch, runs := [run_model(model, batch) for model in models], monthly, int(days[skip]))
    if not reported:
        return part
    notes = part.notes | {"doubts": doubted_origins(batch, runs, inputs.ids, int(days[skip]))}
    return replace(part, results=with_tails(batch, inputs.study, part.results), notes=notes)


def as_part(inputs: Inputs, batch: Batch, runs: Sequence[ModelRun], monthly: bool, first_origin: int) -> Part:
    results = Results.collect(batch, runs)
    kept = np.flatnonzero(results.cases.as_of >= first_origin)
    results, cases = results.take(kept), wanted_in_order(batch)[kept]
    of_shard = inputs.warnings if inputs.whole else []  # The whole run never sees its data.
    warnings = dict.fromkeys(map(astuple, [*of_shard, *(notice for run in runs for notice in run.outcome.warnings)]))
    fits = {
        run.model.label: DatedFits(run.fits[run.fit_of[cases]], run.fitted.day[run.fit_of[cases]])
        for run in runs
        if run.fitted
    }
    notes = {"warnings": list(warnings), "code_version": code_version(), "vix": vix_used(inputs.study, runs)}
    return Part(results, _outcomes(inputs, results.cases, monthly), notes, fits)


def _outcomes(inputs: Inputs, cases: Cases, monthly: bool) -> dict[str, FloatArray]:
    study, last_day = inputs.study, int(inputs.calendar[-1])
    outcomes = {"realized": realized_variance(study.panel, cases, study.horizons, monthly, last_day)}
    if study.quantiles:
        squared = replace(cases, proxy=np.full(len(cases), PROXIES.index("squared_returns")))
        outcomes["noisy_realized"] = realized_variance(study.panel, squared, study.horizons, monthly, last_day)
    if study.risk_levels:
        outcomes["realized_return"] = realized_returns(study.panel, cases, study.horizons, last_day)
    return outcomes
