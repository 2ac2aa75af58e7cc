"""One-day-ahead predictions, walking forward: all scaling, tuning and fitting is on outcomes known at the origin."""

import math
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.research.prediction.estimators import Predictor, fit
from volcast.core.research.prediction.features import trailing_mean
from volcast.core.research.prediction.learners import Learner, Setting
from volcast.core.statistics.long_run import NEGLIGIBLE

_VALIDATION_SHARE = 0.2
_NONSENSE_SHARE, _NONSENSE_DAYS = 0.9, 22


@dataclass(frozen=True)
class Walk:
    """Row t holds what was known at day t's close, and `outcomes[t]` is the next day's return."""

    features: FloatArray
    outcomes: FloatArray
    usable: IntArray
    """The rows that have every feature."""
    origins: IntArray
    window: int | None
    refit_every: int
    tune_every: int
    seed: int

    def training_rows(self, origin: int) -> IntArray:
        stop = int(self.usable.searchsorted(origin))
        return self.usable[max(stop - self.window, 0) if self.window else 0 : stop]

    @property
    def refits_a_tuning(self) -> int:
        return math.ceil(self.tune_every / self.refit_every)

    def seconds(self, learner: Learner) -> float:
        refits = math.ceil(len(self.origins) / self.refit_every)
        trials = math.ceil(refits / self.refits_a_tuning) * learner.setting_count * (learner.setting_count > 1)
        rows = len(self.training_rows(int(self.origins[2 * len(self.origins) // 3])))
        return (refits + trials) * learner.fit_seconds(rows, self.features.shape[1])


def walk_forward(walk: Walk, learner: Learner) -> tuple[FloatArray, Setting]:
    """For each origin a return, or a classifier's probability of a rise; and the latest setting."""
    predictions, settings = np.empty(len(walk.origins)), learner.settings()
    setting = settings[0]
    for refit, first in enumerate(range(0, len(walk.origins), walk.refit_every)):
        origins = walk.origins[first : first + walk.refit_every]
        rows = walk.training_rows(int(origins[0]))
        if len(settings) > 1 and refit % walk.refits_a_tuning == 0:
            setting = settings[int(np.argmin([_validation_loss(walk, learner, one, rows) for one in settings]))]
        predictions[first : first + len(origins)] = _train(walk, learner, setting, rows)(walk.features[origins])
    return predictions, setting


def nonsense(predictions: FloatArray, returns: FloatArray, origins: IntArray) -> BoolArray:
    """Predictions larger than 90% of the mean absolute return of the last 22 days (Yao, 2020, section 3.3.12)."""
    return np.abs(predictions) > _NONSENSE_SHARE * trailing_mean(np.abs(returns), _NONSENSE_DAYS)[origins]


def _validation_loss(walk: Walk, learner: Learner, setting: Setting, rows: IntArray) -> float:
    """Fit on the window's first four fifths and score on the rest: squared error, of probabilities too."""
    split = round(len(rows) * (1 - _VALIDATION_SHARE))
    predicted = _train(walk, learner, setting, rows[:split])(walk.features[rows[split:]])
    outcomes = walk.outcomes[rows[split:]]
    return float(np.mean((predicted - (outcomes > 0 if learner.classifies else outcomes)) ** 2))


def _train(walk: Walk, learner: Learner, setting: Setting, rows: IntArray) -> Predictor:
    """A feature that is constant in these rows, as a trend signal can be for years, is left out of this fit."""
    features, outcomes = walk.features[rows], walk.outcomes[rows]
    varies = features.std(axis=0) > NEGLIGIBLE * np.abs(features).max(axis=0)
    centre, scale = features[:, varies].mean(axis=0), features[:, varies].std(axis=0)
    mean, spread = (0.0, 1.0) if learner.classifies else (outcomes.mean(), outcomes.std() or 1.0)
    target = (outcomes > 0).astype(np.float64) if learner.classifies else (outcomes - mean) / spread
    predictor = fit(learner, setting, (features[:, varies] - centre) / scale, target, walk.seed)
    return lambda new: mean + spread * predictor((new[:, varies] - centre) / scale)
