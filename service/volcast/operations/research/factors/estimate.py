"""Estimating a factor, and storing it as an indicator with vintages."""

import math

import numpy as np

from volcast.core.base.answers import rows_of
from volcast.core.base.arrays import BoolArray
from volcast.core.base.calendar import iso_dates, to_date, to_day
from volcast.core.base.errors import ConflictError, InputError, Notice, TooLargeError
from volcast.core.data.indicator import Indicator, IndicatorRows
from volcast.core.research.factors.releases import SeriesTransform
from volcast.core.research.factors.series import (
    Series,
    indicator_series,
    volatility_series,
    weekday_from,
    weekday_through,
)
from volcast.core.research.factors.vintages import Factor, Schedule, real_time_factor, schedule
from volcast.operations.common.schemas import listed
from volcast.operations.common.service import Service
from volcast.operations.data.indicators import StoredSeries, store_indicator
from volcast.operations.jobs.computation import Computation
from volcast.operations.research.factors.schemas import (
    FactorAnswer,
    FactorRequest,
    FactorValue,
    SmoothedFactor,
    SmoothedValue,
)
from volcast.operations.research.factors.sources import Source, Stored, last_release, read_sources, refuse_endless
from volcast.store import tables
from volcast.store.database import DATA_LOCK
from volcast.store.indicators import read_indicators
from volcast.store.versions import latest_version, new_version, retire

FACTOR_COLUMNS = ("date", "value", "std_error")
_MOST_ROWS = 2_000_000
_FEWER = "Raise `refit_months`, or choose a later `start`."
_LATE_WEEKDAYS = 22  # Beyond two of a series' periods.
_ENDED_DAYS = 35
_SAME = 1e-6  # A rerun on another processor may differ by rounding.


def estimate_factor(service: Service, request: FactorRequest, version: int | None = None) -> FactorAnswer:
    stored = read_sources(service, request, request.sources, request.as_of, version)
    plan = _plan(request, stored)
    service.refuse_if_slow(plan.seconds)
    factor = real_time_factor(plan)
    last = factor.fits[-1]
    errors, on_bound = last.standard_errors()
    estimates = zip(last.names, last.parameters.tolist(), errors.tolist(), on_bound.tolist(), strict=True)
    published = {"date": iso_dates(factor.days), "value": factor.values.tolist(), "std_error": factor.errors.tolist()}
    smoothed = None
    if request.smoothed:
        history = rows_of(SmoothedValue, {"date": iso_dates(plan.grid.days), "value": last.smoothed().tolist()})
        smoothed = SmoothedFactor(looks_ahead=True, values=history)
    return {
        "kind": request.kind,
        "values": rows_of(FactorValue, published),
        "smoothed": smoothed,
        "parameters": {
            name: {"estimate": estimate, "std_error": error if math.isfinite(error) else None, "on_bound": bound}
            for name, estimate, error, bound in estimates
        },
        "estimations": [
            {
                "date": to_date(plan.grid.days[fit.row]).isoformat(),
                "log_likelihood": fit.log_likelihood,
                "persistence": float(fit.parameters[0]),
                "converged": fit.converged,
            }
            for fit in factor.fits
        ],
        "stored": _store(service, request.name, factor.rows, request.replace) if request.name else None,
        **stored.provenance(_notices(request, stored, plan, factor, on_bound)),
    }


def factor_seconds(service: Service, request: FactorRequest, version: int | None = None) -> float:
    """A rough cost. Raises what the operation would for missing data or a grid that is too large."""
    return _plan(request, read_sources(service, request, request.sources, request.as_of, version)).seconds


FACTORS = Computation(
    "factor", FactorRequest, estimate_factor, lambda answer: (FACTOR_COLUMNS, answer["values"]), factor_seconds
)


def _plan(request: FactorRequest, stored: Stored) -> Schedule:
    end = to_day(request.as_of) if request.as_of else _complete_through([stored.series(one) for one in request.sources])
    series: list[Series] = []
    if request.volatility:
        measure = stored.series(request.volatility)
        if measure.frequency != "daily":
            raise InputError("invalid_frequency", f"`volatility`: {measure.name} is {measure.frequency}, not daily.")
        transform: SeriesTransform = "sqrt" if request.kind == "macro_volatility_sqrt" else request.volatility.transform
        if request.kind == "volatility":
            series = volatility_series(measure, transform, end, request.noise_floor)
        else:
            series = [indicator_series(measure, transform, False, end)]
    for one in request.macro_series:
        indicator = stored.series(Source(indicator=one.indicator))
        series.append(indicator_series(indicator, one.transform, one.aggregation == "flow", end))

    start = to_day(request.start) if request.start else None
    plan = schedule(series, start, end, request.training_days, request.refit_months)
    refuse_endless(plan.seconds, _FEWER)
    if plan.stored_rows > _MOST_ROWS:
        detail = f"The vintages would hold {plan.stored_rows:,} values, and the limit is {_MOST_ROWS:,}. {_FEWER}"
        raise TooLargeError("grid_too_large", detail)
    return plan


def _complete_through(inputs: list[Indicator]) -> int:
    """The last day that every daily input has reached, unless it has ended. A later value would change tomorrow."""
    latest = max(map(last_release, inputs))
    daily = [last_release(one) for one in inputs if one.frequency == "daily"]
    return min((day for day in daily if day > latest - _ENDED_DAYS), default=latest)


def _store(service: Service, name: str, rows: IndicatorRows, replace: bool) -> StoredSeries:
    """Vintages of two different models must never mix under one name."""
    with service.database.write(DATA_LOCK) as connection:
        since = latest_version(connection)
        old = read_indicators(connection, [name], since).get(name.upper())
        if old and (repeated := _repeated(old, rows)) is not None:
            rows = repeated
        elif old and replace:
            retire(connection, tables.indicators, name.upper(), new_version(connection, "factor"))
        elif old:
            detail = f"{old.name} is stored with values that this run does not repeat."
            raise ConflictError("name_taken", f"{detail} Choose another `name`, or send `replace: true`.")
        return store_indicator(connection, Indicator(name, "daily", 0, rows), "factor", since=since)


def _repeated(old: Indicator, new: IndicatorRows) -> IndicatorRows | None:
    """`new` with the stored values in place, if it holds every one of them."""
    keys = [rows.days * 2**32 + rows.available_from for rows in (old.rows, new)]
    _, theirs, ours = np.intersect1d(keys[0], keys[1], return_indices=True)
    if len(theirs) < len(keys[0]) or not np.allclose(old.rows.values[theirs], new.values[ours], rtol=0, atol=_SAME):
        return None
    values = new.values.copy()
    values[ours] = old.rows.values[theirs]
    return IndicatorRows(new.days, new.available_from, values)


def _notices(
    request: FactorRequest, stored: Stored, plan: Schedule, factor: Factor, on_bound: BoolArray
) -> list[Notice]:
    notices, grid = [], plan.grid
    if failed := iso_dates(grid.days[[fit.row for fit in factor.fits if not fit.converged]]):
        notices.append(Notice("not_converged", f"The estimation stopped short of a maximum on {listed(failed)}."))
    if floored := [one.name for one, bound in zip(grid.series, on_bound[3::3], strict=True) if bound]:
        cause = "Raise `noise_floor` for a smoother one" if request.kind == "volatility" else "Outliers can cause this"
        detail = f"The noise of {listed(floored)} is at its floor, so the factor nearly repeats the data. {cause}."
        notices.append(Notice("noise_at_floor", detail))
    for column, one in enumerate(grid.series):
        latest = int(grid.first_releases(column)[-1])
        if len(grid.days) - latest > 2 * one.length + _LATE_WEEKDAYS:
            detail = f"{one.name} has had no new period since {to_date(grid.days[latest])}; later values lack it."
            notices.append(Notice("series_ended", detail))
    for indicator in map(stored.series, request.sources):
        days = indicator.rows.days
        if indicator.frequency == "daily" and (weekday_from(days) != weekday_through(days)).any():
            notices.append(Notice("weekends_ignored", f"{indicator.name} has values on weekends, which are not read."))
    return notices
