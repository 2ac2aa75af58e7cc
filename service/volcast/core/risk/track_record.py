"""What earlier month ends add to an origin's forecasts: the combinations, and quantiles from past errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from volcast.core.base.errors import Notice
from volcast.core.base.flags import Flag
from volcast.core.combination.loss_history import Combined, LossHistory, Recipe
from volcast.core.data.batch import Study
from volcast.core.engine.results import Results
from volcast.core.risk.past_errors import PastErrors


class TrackRecord:
    """Feed it month ends in order with `add`, and ask `complete` at origins that do not fall."""

    def __init__(self, study: Study, recipes: Sequence[Recipe]) -> None:
        self._losses = LossHistory(study, recipes) if recipes else None
        self._errors = PastErrors(study, recipes) if study.quantiles else None

    def add(self, origin: int, results: Results) -> None:
        fresh = results.take(np.flatnonzero((results.forecasts[0].flags[:, 0] & Flag.STALE) == 0))
        for record in (self._losses, self._errors):
            if record:
                record.add(origin, fresh)

    def complete(self, origin: int, results: Results) -> tuple[Results, list[Combined]]:
        combined = self._losses.combine(origin, results) if self._losses else []
        results = replace(results, forecasts=[*results.forecasts, *(one.forecasts for one in combined)])
        return self._errors.with_quantiles(origin, results, combined) if self._errors else results, combined

    @property
    def notices(self) -> list[Notice]:
        return self._errors.notices if self._errors else []
