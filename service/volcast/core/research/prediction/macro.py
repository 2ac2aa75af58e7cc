"""Monthly predictions at many origins, each from the vintages of its own day (Yao, 2020, section 2.3)."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray, IntArray
from volcast.core.base.calendar import period_of
from volcast.core.research.factors.releases import is_differenced
from volcast.core.research.prediction.autoregression import best_regression
from volcast.core.research.prediction.monthly import MonthlySource, Months

BENCHMARK, RANDOM_WALK = "ar", "random_walk"


@dataclass(frozen=True)
class MacroStudy:
    target: MonthlySource
    sources: Sequence[MonthlySource]
    models: Mapping[str, Sequence[int]]
    """Each augmented model's predictors, as places in `sources`."""
    horizons: Sequence[int]
    window: int | None
    min_observations: int
    max_lags: int
    max_predictor_lags: int
    criterion: Literal["aic", "sic"]

    @property
    def labels(self) -> list[str]:
        return [BENCHMARK, RANDOM_WALK, *self.models]


@dataclass
class MacroRun:
    predictions: FloatArray
    """[origin, horizon, model], NaN where there is none."""
    lags: IntArray
    """[origin, horizon, model]: the target's lags and the predictors'."""
    latest: FloatArray
    """[origin]: the target's last known value."""
    behind: IntArray
    """[origin]: the months from that value to the origin."""
    first_release: dict[int, float] = field(default_factory=dict)
    """By month, the target as the first origin that knew it saw it."""
    obstacles: Counter[str] = field(default_factory=Counter)
    """Why origins were left out."""


def predict_macro(study: MacroStudy, origins: DayArray) -> MacroRun:
    """A horizon counts months from the origin's month. All models share an origin's training months.

    A series that is some months behind at the origin enters every training row as far behind, so that the
    regression is the one that the forecast needs.
    """
    shape = (len(origins), len(study.horizons), len(study.labels))
    run = MacroRun(
        np.full(shape, np.nan),
        np.zeros((*shape, 2), dtype=np.int64),
        np.full(len(origins), np.nan),
        np.zeros(len(origins), dtype=np.int64),
    )
    for place, (day, month) in enumerate(zip(origins.tolist(), period_of(origins, "monthly").tolist(), strict=True)):
        everything = [study.target, *study.sources]
        found = [source.known_on(day, final=not number) for number, source in enumerate(everything)]
        if target := found[0]:
            run.latest[place], run.behind[place] = target.values[-1], month - target.last
            for back, value in enumerate(target.values[:-13:-1].tolist()):
                if not math.isnan(value):
                    run.first_release.setdefault(target.last - back, value)
        known = [one for one, source in zip(found, everything, strict=True) if one and _fresh(one, source, month)]
        if len(known) < len(found):
            stale = next(s for one, s in zip(found, everything, strict=True) if not (one and _fresh(one, s, month)))
            run.obstacles[f"{stale.indicator.name} had no recent value"] += 1
        elif obstacle := _predict_at(study, known, month, run.predictions[place], run.lags[place]):
            run.obstacles[obstacle] += 1
    return run


def _fresh(known: Months, source: MonthlySource, month: int) -> bool:
    return month - known.last <= source.most_behind


def _predict_at(study: MacroStudy, known: list[Months], month: int, predictions: FloatArray, lags: IntArray) -> str:
    """Fill one origin's [horizon, model]. Returns what stood in the way, if anything did."""
    target = known[0]
    back = np.arange(len(target.values) + month - target.last + max(study.horizons), -1, -1)
    own = target.at(target.last - back - np.arange(study.max_lags)[:, None])
    others = np.empty((study.max_predictor_lags, len(study.sources), len(back)))
    for number, one in enumerate(known[1:]):
        others[:, number] = one.at(one.last - back - np.arange(study.max_predictor_lags)[:, None])
    whole = ~np.isnan(own.sum(axis=0) + others.sum(axis=(0, 1)))
    if not whole[-1]:
        return "a series lacked one of its latest months"

    obstacle = ""
    for step, horizon in enumerate(study.horizons):
        outcomes = target.at(month - back + horizon)
        rows = np.flatnonzero(whole & ~np.isnan(outcomes))[-(study.window or len(back)) :]
        if len(rows) < study.min_observations:
            obstacle = f"the series shared fewer than {study.min_observations} months (`min_observations`)"
            continue
        outcomes, used = outcomes[rows], np.append(rows, len(back) - 1)
        penalty = 2.0 if study.criterion == "aic" else math.log(len(rows))
        lagged, further = own.take(used, axis=1), others.take(used, axis=2)
        for model, columns in zip((0, *range(2, len(study.labels))), ((), *study.models.values()), strict=True):
            chosen = further.take(np.array(columns, dtype=np.int64), axis=1)
            predictions[step, model], own_lags, other_lags = best_regression(outcomes, lagged, chosen, penalty)
            lags[step, model] = own_lags, other_lags
        # A random walk in the level: its changes are predicted by their drift, and the level by its last value.
        predictions[step, 1] = outcomes.mean() if is_differenced(study.target.transform) else target.values[-1]
    return obstacle
