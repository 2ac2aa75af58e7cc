"""The earlier month ends that a request needs: for its combinations' losses, and for quantiles from past errors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import DayArray
from volcast.core.base.calendar import period_of
from volcast.core.combination.loss_history import Recipe
from volcast.core.data.batch import Batch
from volcast.core.engine.results import Results
from volcast.core.engine.rolling import run_model
from volcast.core.models.base import Model
from volcast.core.risk.past_errors import MONTHS as ERROR_MONTHS
from volcast.operations.forecasting.combinations import recipes
from volcast.operations.forecasting.inputs import Inputs
from volcast.operations.forecasting.planning import batches, month_ends
from volcast.operations.forecasting.requests import ModelChoices

LIVE_MONTHS = 36
Past = Iterable[tuple[int, Results]]


@dataclass(frozen=True)
class History:
    """What is to be run at which month ends before an origin."""

    recipes: list[Recipe]
    models: list[Model]
    days: DayArray

    @staticmethod
    def needed(inputs: Inputs, request: ModelChoices, origin: int, start: int | None = None) -> "History":
        """`start` is for the combinations that name none."""
        if not (request.combinations or request.quantiles):
            return History([], [], np.empty(0, dtype=np.int64))
        chosen = recipes(request, inputs, default_history_start(inputs, origin) if start is None else start)
        members = {label for recipe in chosen for label in recipe.members}
        models = [m for m in request.models if m.label in members or (request.quantiles and not m.has_density)]
        ends = _earlier_month_ends(inputs, origin)
        for_errors = ends[-ERROR_MONTHS:].tolist() if request.quantiles else []
        first = min([origin, *for_errors, *(recipe.history_start for recipe in chosen)])
        return History(chosen, models, ends[int(ends.searchsorted(first)) :] if models else ends[:0])


def default_history_start(inputs: Inputs, origin: int) -> int:
    return int(min(_earlier_month_ends(inputs, origin)[-LIVE_MONTHS:], default=origin))


def computed_history(inputs: Inputs, models: Sequence[Model], days: DayArray) -> Past:
    for start, stop in batches(inputs, models, len(days)) if len(days) else ():
        batch = Batch(inputs.study, inputs.origins(days[start:stop], keep_stale=False))
        yield from Results.collect(batch, [run_model(model, batch) for model in models]).by_origin()


def _earlier_month_ends(inputs: Inputs, origin: int) -> DayArray:
    """Those of the months before the origin's own."""
    calendar = inputs.calendar[inputs.calendar <= origin]
    ends = month_ends(np.append(calendar, origin + 62))
    return ends[: period_of(ends, "monthly").searchsorted(period_of(np.array([origin]), "monthly")[0])]
