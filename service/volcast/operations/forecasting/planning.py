"""Origins, and their division into batches that are short in time and bounded in memory."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from volcast.core.base.arrays import DayArray
from volcast.core.base.calendar import period_end, period_of, to_day, weekdays_between
from volcast.core.models.base import DEFAULT_WINDOW, Model, last_day
from volcast.ingest.common.exchanges import session_by
from volcast.operations.forecasting.inputs import Inputs

_BATCH_SECONDS = 2.0
_BATCH_DAYS = 4_000_000  # In all windows together: some models need a private copy of each.
_UNCOPIED = 4  # Times as many, if none does.
_POOL_OVERHEAD = 10  # A pooled fit's fixed cost, in assets.


def month_ends(calendar: DayArray) -> DayArray:
    """The last of the days in each month. The final month counts only if it is over, on weekdays or in New York."""
    ends = calendar[np.flatnonzero(np.diff(period_of(calendar, "monthly"), append=np.iinfo(np.int32).max))]
    if not len(ends):
        return ends
    month_end = period_end(period_of(ends[-1:], "monthly"), "monthly")
    left = int(weekdays_between(ends[-1:], month_end)[0])
    over = left == 0 or (left == 1 and session_by(int(month_end[0])) <= ends[-1])
    return ends if over else ends[:-1]


def window_days(inputs: Inputs, model: Model) -> float:
    """The mean length of the model's windows at the last origin."""
    offsets = inputs.study.panel.offsets
    days = np.minimum(offsets[1:] - offsets[:-1], model.window_length(inputs.study.window)).tolist()
    return float(sum(days) / len(days))


def seconds_an_origin(inputs: Inputs, models: Sequence[Model], described: bool = False) -> float:
    """A rough figure for one core, from each model's typical cost."""
    total = 0.0
    for model in models:
        assets = len(inputs.ids) + _POOL_OVERHEAD if model.pooled else len(inputs.position)
        each = (model.microseconds + 1000 * described) * (len(inputs.study.horizons) if model.direct else 1)
        total += assets * each * 1e-6 * max(window_days(inputs, model) / DEFAULT_WINDOW, 0.5)
    return total


def risk_seconds(inputs: Inputs) -> float:
    """The same for value at risk: a filter for each asset, and its simulated days."""
    horizons = inputs.study.horizons
    each = 400 + 100 * len(horizons) + 30 * last_day(horizons)
    return len(inputs.position) * each * 1e-6 if inputs.study.risk_levels else 0.0


def batches(inputs: Inputs, models: Sequence[Model], origins: int, first: int = 0) -> list[tuple[int, int]]:
    """Ranges that cover origins `first` up to `origins`. They depend on the request and its data alone."""
    days = len(inputs.ids) * max(DEFAULT_WINDOW, *(window_days(inputs, model) for model in models))
    seconds = seconds_an_origin(inputs, models) + risk_seconds(inputs)
    copied = inputs.study.risk_levels or any(model.copies_windows for model in models)
    size = max(int(min(_BATCH_SECONDS / seconds, _BATCH_DAYS * (1 if copied else _UNCOPIED) / days)), 1)
    return [(start, min(start + size, origins)) for start in range(first, origins, size)]


def day_of(when: date | None, default: int) -> int:
    return to_day(when) if when else default
