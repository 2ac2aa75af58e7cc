"""Parameters, standard errors and diagnostics at one origin."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NotRequired

import numpy as np

from volcast.core.base.flags import Flag, flag_names
from volcast.core.data.batch import Horizon
from volcast.core.data.proxies import PROXIES, Proxy
from volcast.core.engine.results import wanted_in_order
from volcast.core.engine.rolling import ModelRun
from volcast.core.models.base import Description, Fits, Model
from volcast.operations.common.answers import Answer, IsoDate
from volcast.operations.common.schemas import Json
from volcast.operations.common.service import Service
from volcast.operations.forecasting.live import LiveAnswer, LiveRun, run_live
from volcast.operations.forecasting.requests import ForecastRequest
from volcast.operations.forecasting.rows import nothing_computed, origin_dates
from volcast.operations.jobs.computation import Computation

FIT_COLUMNS = (
    *("id", "model", "origin", "proxy", "horizon_start", "horizon_end", "parameter", "estimate", "std_error"),
    *("log_likelihood", "bic", "observations", "converged", "persistence", "half_life", "variance_ratio"),
)


class Parameter(Answer):
    estimate: float
    """For percent returns."""
    std_error: float | None
    """Robust: Bollerslev-Wooldridge, Newey-West for regressions, and by date for pooled models."""
    reason: NotRequired[str | None]
    """Why the error is null, or why it is only a rough guide."""


class FitSummary(Answer):
    id: str
    """The series' id, or the symbol."""
    model: str
    """The alias, or else the name."""
    origin: IsoDate | None
    """The last day of the estimation window. Null for a series without dates."""
    proxy: Proxy
    """The asset's daily variance proxy."""
    horizon_start: int | None
    """A direct model has a fit for each horizon. Null for the others."""
    horizon_end: int | None
    """The last day of that horizon."""
    parameters: dict[str, Parameter]
    """By name. Empty for a model with nothing to estimate."""
    log_likelihood: float | None
    """For percent returns. Of the whole pool, for a pooled model."""
    bic: float | None
    """-2 `log_likelihood`, plus the number of `parameters` times the log of `observations`."""
    observations: int
    """Days in the likelihood."""
    converged: bool
    """If false, the estimates are the best that was found, and may not be the optimum."""


class FitRow(FitSummary):
    persistence: float | None
    """The share of a shock that is left a day later. For a regression, the sum of the slopes on its own lags."""
    half_life: float | None
    """Days until half of a shock is gone."""
    variance_ratio: float | None
    """The share of monthly log variance that the long-term component explains."""
    flags: Sequence[str]
    """As on a forecast."""
    reasons: dict[str, str]
    """For each field above that is null, why."""
    details: Json
    """What only this model has. docs/models.md lists it."""


class FitAnswer(LiveAnswer):
    fits: list[FitRow]
    """In order of id, model and horizon."""


def fit(service: Service, request: ForecastRequest, version: int | None = None) -> FitAnswer:
    plain = request.model_copy(update={"combinations": [], "quantiles": [], "risk_levels": []})
    live = run_live(service, plain, version, described=True)
    rows = sorted((row for run in live.runs for row in _rows(live, run)), key=lambda row: row["id"])
    if not rows:
        raise nothing_computed(live.failures())
    return {"fits": rows, **live.answer()}


def parameter_rows(fits: Iterable[FitSummary]) -> list[Json]:
    """The fits as a long table, one row for each parameter."""
    return [
        {**row, "parameter": name, **row["parameters"].get(name or "", {})}
        for row in fits
        for name in row["parameters"] or [None]
    ]


def fit_summary(
    name: str, model: Model, origin: IsoDate | None, proxy: int, horizon: Horizon, fits: Fits, at: tuple[int, int]
) -> FitSummary:
    """`at` is the fit's position and slot."""
    estimates = dict(zip(fits.names, fits.estimates[at].tolist(), strict=True))
    used = {name: value for name, value in estimates.items() if not math.isnan(value)}
    log_likelihood, days = _finite(fits.log_likelihood[at]), int(fits.observations[at])
    return {
        "id": name,
        "model": model.label,
        "origin": origin,
        "proxy": PROXIES[proxy],
        "horizon_start": horizon.start if model.direct else None,
        "horizon_end": horizon.end if model.direct else None,
        "parameters": {name: {"estimate": value, "std_error": None} for name, value in used.items()},
        "log_likelihood": log_likelihood,
        "bic": None if log_likelihood is None else -2 * log_likelihood + len(used) * math.log(days),
        "observations": days,
        "converged": bool(fits.converged[at]),
    }


def _rows(live: LiveRun, run: ModelRun) -> Iterator[FitRow]:
    cases, study, model = live.results.cases, live.inputs.study, run.model
    order = wanted_in_order(live.batch)
    succeeded = run.outcome.failure[order] < 0
    if not succeeded.any():
        return
    describe, origins = run.describe(), origin_dates(cases, study.undated)
    for case, slot in np.argwhere(succeeded if model.direct else succeeded.any(axis=1, keepdims=True)).tolist():
        name, at = live.inputs.ids[cases.asset[case]], (int(run.fit_of[order[case]]), slot)
        summary = fit_summary(name, model, origins[case], cases.proxy[case], study.horizons[slot], run.fits, at)
        flags = flag_names(int(run.outcome.flags[order[case], slot]) & ~int(Flag.CLIPPED))
        yield _described(summary, flags, describe(*at), model.direct)


def _add_errors(parameters: dict[str, Parameter], description: Description, converged: bool) -> None:
    if (covariance := description.covariance) is None:
        return
    for parameter, error, on_bound in zip(parameters.values(), covariance.errors, covariance.on_bound, strict=True):
        parameter["std_error"] = _finite(error) if converged else None
        if not converged:
            parameter["reason"] = "The fit did not converge."
        elif parameter["std_error"] is None:
            parameter["reason"] = "Not identified: given the other parameters, the data says next to nothing about it."
        elif on_bound:
            parameter["reason"] = "The estimate is on a constraint, where the error is only a rough guide."


def _described(row: FitSummary, flags: Sequence[str], description: Description, direct: bool) -> FitRow:
    _add_errors(row["parameters"], description, row["converged"])
    persistence = _finite(description.persistence)
    decays = persistence is not None and 0 < persistence < 1 and not direct
    described: FitRow = {
        **row,
        "flags": flags,
        "persistence": persistence,
        "half_life": math.log(0.5) / math.log(persistence) if persistence and decays else None,
        "variance_ratio": _finite(description.variance_ratio),
        "reasons": {},
        "details": _plain(description.details),
    }
    no_likelihood = "The fit is exact." if row["parameters"] else "The model has nothing to estimate."
    reasons = {
        "log_likelihood": no_likelihood,
        "bic": no_likelihood,
        "persistence": "The model has no single rate at which shocks fade.",
        "half_life": "Shocks do not fade at one rate between zero and one in this model.",
        "variance_ratio": "The model has no long-term component, or too few months to judge it.",
    }
    return described | {"reasons": {name: why for name, why in reasons.items() if described.get(name) is None}}


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _plain(value: Any) -> Any:
    """As JSON holds it: lists for arrays, and null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return _finite(value) if isinstance(value, float) else value


FITS = Computation("fit", ForecastRequest, fit, lambda answer: (FIT_COLUMNS, parameter_rows(answer["fits"])))
