"""Whether a recursion's forecast has run away from the data, judged by the forecast path itself.

The fitted persistence is a poor guide. A recursion in logs may be stationary around an absurd level, and one in roots
may settle although its coefficients sum to more than one. A sound path leads from its first day to about the window's
mean, so it never strays far outside the two.
"""

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.flags import Flag
from volcast.core.data.windows import Windows, trailing_mean
from volcast.core.models.base import Sample, mean_over

# Multiples of variance. The lower is the wider, since one wild day lifts both a window's mean and the first day.
_HIGHEST, _LOWEST = 3.0, 0.25
_FAR_BELOW, _WEEK = 0.15, 5
_FAR_ABOVE, _MONTH = 2.0, 22


def runs_away(variance: FloatArray, first_day: FloatArray, level: FloatArray) -> BoolArray:
    """For `variance` [case, any], given each case's one-step forecast and its window's mean variance."""
    highest, lowest = _HIGHEST * np.maximum(first_day, level), _LOWEST * np.minimum(first_day, level)
    return np.asarray((variance > highest[:, None]) | (variance < lowest[:, None]))


def off_the_scale(first_day: FloatArray, returns: Windows) -> BoolArray:
    """Whether a one-step forecast is far above any day of the window, or far below both the window and its last week.

    A recursion that takes the exponential of a shock can be thrown either way by one large day.
    """
    high, low = first_day > _HIGHEST * returns.variance, first_day < _FAR_BELOW * returns.variance
    for case in np.flatnonzero(high | low).tolist():
        squares = returns.values[returns.span(case)] ** 2
        high[case] &= first_day[case] > _HIGHEST * squares.max()
        low[case] &= first_day[case] < _FAR_BELOW * squares[-_WEEK:].mean()
    return np.asarray(high | low)


def beyond_any_month(variance: FloatArray, long_term: float, returns: FloatArray) -> BoolArray:
    """Whether a forecast, and the long-term level that it tends to, are both far above the window's wildest month.

    A covariate at a record takes an exponential link there. The first day rises with it, so `runs_away` is blind.
    """
    return np.asarray(np.minimum(variance, long_term) > _FAR_ABOVE * trailing_mean(returns**2, _MONTH)[_MONTH:].max())


def flag_runaways(sample: Sample, variance: FloatArray, first_day: FloatArray, level: FloatArray) -> FloatArray:
    """Flag the rows of `variance` [case, horizon] that have run away, and give it back."""
    for column, where in enumerate(runs_away(variance, first_day, level).T):
        sample.flag(where, Flag.NON_STATIONARY, column)
    return variance


def judged_means(sample: Sample, paths: FloatArray, level: FloatArray) -> FloatArray:
    """The mean of `paths` [case, day] over each horizon, flagged where it has run away."""
    return flag_runaways(sample, mean_over(paths, sample.horizons), paths[:, 0], level)
