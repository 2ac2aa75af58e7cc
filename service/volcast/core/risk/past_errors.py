"""Quantiles from a forecast's own record: how the outcome compared with it at earlier month ends, asset by asset.

Sixty month ends say little about the tails, and a new listing has none. So they are blended with the errors that a
plain smoothed average made on the same asset, which can be had for any day.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.calendar import period_of
from volcast.core.base.compiled import kernel
from volcast.core.base.errors import Notice
from volcast.core.base.flags import Flag
from volcast.core.combination.loss_history import Combined, Recipe
from volcast.core.combination.weights import combine
from volcast.core.data.batch import Horizon, Study
from volcast.core.data.proxies import PROXIES, series_windows
from volcast.core.engine.results import Cases, Forecasts, Results
from volcast.core.engine.targets import settled_by, variance_to_learn_from
from volcast.core.statistics.blending import STAND_IN_WEIGHT, blend
from volcast.core.statistics.outliers import ceiling

MONTHS = 60
_STAND_IN_DAYS, _STAND_IN_COUNT = 1260, 400
_RUN_IN = 10
_LARGEST_SHARE, _LEAST_CAP = 0.2, 50.0  # Or one day would set the mean by which all the errors are divided.
_DAYS_A_MONTH = 22


@dataclass
class _MonthEnd:
    origin: int
    results: Results
    realized: FloatArray
    settled: bool = False


class PastErrors:
    """Feed it month ends in order with `add`, and ask `with_quantiles` at origins that do not fall."""

    def __init__(self, study: Study, recipes: Sequence[Recipe]) -> None:
        self._study, self._recipes = study, recipes
        self._month_ends: deque[_MonthEnd] = deque(maxlen=MONTHS + 1)
        self._thin: dict[str, None] = {}

    def add(self, origin: int, results: Results) -> None:
        self._month_ends.append(_MonthEnd(origin, results, np.empty(0)))

    def with_quantiles(self, origin: int, results: Results, combined: Sequence[Combined]) -> Results:
        """`results` ends with the `combined` forecasts, whose record is that of today's weights."""
        record, cases, horizons = self._record(origin), results.cases, self._study.horizons
        places = [_places(past.results.cases, cases) for past in record]
        realized = _aligned([past.realized for past in record], places, results)
        stand_in = _stand_in_errors(self._study, cases)
        weights = np.array([min(_DAYS_A_MONTH / horizon.days, 1.0) for horizon in horizons])
        by_alias = {r.combination.alias: (r.members, c.weights) for r, c in zip(self._recipes, combined, strict=True)}
        recorded = {forecasts.label for forecasts in record[0].results.forecasts} if record else set()

        def earlier(label: str) -> FloatArray:
            """[month end, case, horizon]"""
            if label in recorded:
                return _aligned([_trusted(past.results.by_label(label)) for past in record], places, results)
            if label not in by_alias or not record:
                return np.full(realized.shape, np.nan)
            members, by_horizon = by_alias[label]
            table = np.array([earlier(member) for member in members]).reshape(len(members), -1, len(horizons))
            columns = [combine(own, table[:, :, column]) for column, own in enumerate(by_horizon)]
            return np.column_stack(columns).reshape(realized.shape)

        def completed(forecasts: Forecasts) -> Forecasts:
            present, given = forecasts.failure < 0, forecasts.quantiles
            lacking = present if given is None else present & np.isnan(given[:, :, 0])
            if given is not None and not lacking.any():
                return forecasts
            errors = realized / earlier(forecasts.label) if given is None else np.full(realized.shape, np.nan)
            if (np.isfinite(errors).sum(axis=0) * weights < STAND_IN_WEIGHT)[lacking].any():
                self._thin[forecasts.label] = None
            ratios = _quantiles(errors, weights, stand_in, np.array(self._study.quantiles))
            found = forecasts.variance[:, :, None] * ratios
            return replace(forecasts, quantiles=found if given is None else np.where(lacking[:, :, None], found, given))

        return replace(results, forecasts=[completed(forecasts) for forecasts in results.forecasts])

    @property
    def notices(self) -> list[Notice]:
        detail = (
            f"has under {STAND_IN_WEIGHT:g} independent past errors for some forecasts. Their quantiles rest mostly on "
            "the errors of a smoothed average, and are null if the history is no longer than the horizon."
        )
        return [Notice("few_past_errors", f"{label} {detail}") for label in self._thin]

    def _record(self, origin: int) -> list[_MonthEnd]:
        """The month ends that count at `origin`, with what was known of their outcomes then."""
        months = period_of(np.array([origin, *(past.origin for past in self._month_ends)]), "monthly")
        ages = (months[0] - months[1:]).tolist()
        record = [past for past, age in zip(self._month_ends, ages, strict=True) if 0 < age <= MONTHS]
        for past in record:
            if not past.settled:
                past.realized = variance_to_learn_from(
                    self._study.panel, past.results.cases, self._study.horizons, past.origin, origin
                )
                past.settled = origin >= settled_by(past.origin, self._study.horizons)
        return record


def _trusted(forecasts: Forecasts) -> FloatArray:
    """A forecast that a false jump had inflated says nothing of how far the model misses."""
    return np.where(forecasts.flags & Flag.MOVED_VARIANCE, np.nan, forecasts.variance)


def _places(past: Cases, cases: Cases) -> tuple[IntArray, IntArray]:
    """Positions in each of the cases with the same asset and proxy."""
    then, now = (side.asset * len(PROXIES) + side.proxy for side in (past, cases))
    _, there, here = np.intersect1d(then, now, assume_unique=True, return_indices=True)
    return there, here


def _aligned(tables: Sequence[FloatArray], places: Sequence[tuple[IntArray, IntArray]], results: Results) -> FloatArray:
    aligned = np.full((len(tables), *results.forecasts[0].variance.shape), np.nan)
    for month_end, (table, (there, here)) in enumerate(zip(tables, places, strict=True)):
        aligned[month_end, here] = table[there]
    return aligned


def _stand_in_errors(study: Study, cases: Cases) -> FloatArray:
    """[case, horizon, error], sorted, with NaN after the last."""
    errors = np.full((len(cases), len(study.horizons), _STAND_IN_COUNT), np.nan)
    panel, view = study.panel.as_known(cases.asset, cases.as_of)
    row, spans = panel.rows_on(panel.twin[view], cases.day), np.array(study.horizons, dtype=np.int64)
    for code in np.unique(cases.proxy).tolist():
        own = np.flatnonzero(cases.proxy == code)
        windows = series_windows(panel, PROXIES[code], row[own], _stand_in_days(study.horizons))
        errors[own] = _smoothing_errors(windows.values, windows.start, windows.end, spans)
    return np.sort(errors, axis=2)


def _stand_in_days(horizons: tuple[Horizon, ...]) -> int:
    return _STAND_IN_DAYS + max(horizon.end for horizon in horizons)


@kernel
def _smoothing_errors(values: FloatArray, start: IntArray, end: IntArray, horizons: IntArray) -> FloatArray:
    """Of a mix of a quick and a slow exponential mean, on evenly spread days, scaled to average one."""
    errors = np.full((len(start), len(horizons), _STAND_IN_COUNT), np.nan)
    for window in range(len(start)):
        for slot in range(len(horizons)):
            near, far = horizons[slot, 0], horizons[slot, 1]
            days = values[max(start[window], end[window] - _STAND_IN_DAYS - far) : end[window]]
            days = np.minimum(days, ceiling(days, _LARGEST_SHARE, _LEAST_CAP))
            summed, own = np.cumsum(days), errors[window, slot]
            step = max(math.ceil((len(days) - far - _RUN_IN) / _STAND_IN_COUNT), 1)
            share, quick, slow, count = 40 / (50 + (near + far) / 2), 0.0, 0.0, 0
            for day in range(len(days) - far):
                quick += max(1 / (day + 1), 1 / 15) * (days[day] - quick)
                slow += max(1 / (day + 1), 1 / 250) * (days[day] - slow)
                if day >= _RUN_IN and (day - _RUN_IN) % step == 0 and slow > 0:
                    outcome = max(summed[day + far] - summed[day + near - 1], 0.0) / (far - near + 1)
                    own[count] = outcome / (share * quick + (1 - share) * slow)
                    count += 1
            if count and own[:count].sum() > 0:
                own[:count] /= np.minimum(own[:count], ceiling(own[:count], _LARGEST_SHARE, _LEAST_CAP)).mean()
    return errors


@kernel
def _quantiles(errors: FloatArray, weights: FloatArray, stand_in: FloatArray, levels: FloatArray) -> FloatArray:
    _, cases, horizons = errors.shape
    quantiles = np.empty((cases, horizons, len(levels)))
    for case in range(cases):
        for slot in range(horizons):
            own, other = errors[:, case, slot], stand_in[case, slot]
            known = np.sort(own[np.isfinite(own)])
            blend(known, weights[slot], other[: np.isfinite(other).sum()], levels, quantiles[case, slot])
    return quantiles
