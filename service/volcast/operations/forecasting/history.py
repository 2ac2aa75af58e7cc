"""The earlier month ends that a request needs: for its combinations' losses, and for quantiles from past errors."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from volcast.core.base.arrays import DayArray
from volcast.core.base.calendar import period_of
from volcast.core.combination.loss_history import Recipe
from volcast.core.engine.results import Results
from volcast.core.models.base import Model
from volcast.core.risk.past_errors import MONTHS as ERROR_MONTHS
from volcast.operations.forecasting.inputs import Inputs
from volcast.operations.forecasting.planning import batches, month_ends, past_results
from volcast.operations.forecasting.requests import ModelChoices

LIVE_MONTHS = 36
History = Iterable[tuple[int, Results]]


def default_history_start(inputs: Inputs, origin: int) -> int:
    return int(min(_earlier_month_ends(inputs, origin)[-LIVE_MONTHS:], default=origin))


def history_models(request: ModelChoices, chosen: Sequence[Recipe]) -> list[Model]:
    members = {label for recipe in chosen for label in recipe.members}
    return [m for m in request.models if m.label in members or (request.quantiles and not m.has_density)]


def history_origins(inputs: Inputs, request: ModelChoices, chosen: Sequence[Recipe], origin: int) -> DayArray:
    if not history_models(request, chosen):
        return np.empty(0, dtype=np.int64)
    ends = _earlier_month_ends(inputs, origin)
    for_errors = ends[-ERROR_MONTHS:].tolist() if request.quantiles else []
    first = min([origin, *for_errors, *(recipe.history_start for recipe in chosen)])
    return ends[int(ends.searchsorted(first)) :]


def computed_history(inputs: Inputs, models: Sequence[Model], days: DayArray) -> Iterator[tuple[int, Results]]:
    for start, stop in batches(inputs, models, len(days)) if len(days) else ():
        yield from past_results(inputs, models, days[start:stop]).by_origin()


def _earlier_month_ends(inputs: Inputs, origin: int) -> DayArray:
    """Those of the months before the origin's own."""
    calendar = inputs.calendar[inputs.calendar <= origin]
    ends = month_ends(np.append(calendar, origin + 62))
    return ends[: period_of(ends, "monthly").searchsorted(period_of(np.array([origin]), "monthly")[0])]
