"""The sanity filter of Conrad, Kleen and Lönn (2023, end of Appendix A)."""

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.data.batch import Horizon
from volcast.core.data.windows import Windows, trailing_mean
from volcast.core.models.base import Fits

MONTH = 22
_BROKEN_IN_A_STORM = 0.1  # Of the last week's and the last month's variance, however calm the window.
_MISSES_STORM, _MISSES_IF_MENDED = 0.5, 0.7
_BROKEN = 0.6  # Below this, the month that followed was typically two to twenty times the forecast.
_STRAYED = 3.0
_INFLATED, _FEW_DEGREES = 2.0, 3.0
_OUTGROWN, _OUTGROWN_IN_A_MONTH = 2.0, 4.0  # Times the variance of the window's wildest month.
_FORGOTTEN = 0.1  # Of the last month's variance without its largest day, or of the lesser of the last two days'.
_STILL, _STILL_UNDER_T = 0.15, 0.05  # Shares of the days, from which forecasts begin to move by a fifth.


def sanity_bounds(windows: Windows, horizon: Horizon) -> tuple[FloatArray, FloatArray]:
    """A third of the 1% quantile, and three times the 99% quantile, of each window's 22-day mean variances.

    A horizon shorter than a month takes its ceiling from blocks of its own length, since days peak higher than
    months. The floor stays monthly, since single days of a noisy proxy fall to zero.
    """
    monthly = _sorted_block_means(windows, MONTH)
    own = monthly if horizon.days >= MONTH else _sorted_block_means(windows, horizon.days)
    lower = _quantile(monthly, 0.01) / 3
    return windows.scale * np.where(lower > 0, lower, 0.01 * windows.mean), windows.scale * 3 * _quantile(own, 0.99)


def broken_down(windows: Windows, variance: FloatArray, horizons: tuple[Horizon, ...]) -> BoolArray:
    """[window, horizon]: a regression's forecast that is far below both the last month's variance and the window's.

    After a crash, a negative slope on one long mean can take it to zero and beyond. A forecast of the next days
    may rightly follow a calm week, so it has more room.
    """
    if not len(windows.values):
        return variance <= 0
    week, month = (windows.trailing_mean(days)[windows.end - 1] for days in (5, MONTH))
    level = np.fmin(month, windows.mean)
    least = [level if horizon.end >= MONTH else np.fmin(level, week) / 2 for horizon in horizons]
    storm = np.fmin(week, month)[:, None] * [_BROKEN_IN_A_STORM * (horizon.end < MONTH) for horizon in horizons]
    return variance <= windows.scale[:, None] * np.fmax(_BROKEN * np.column_stack(least), storm)


def last_month(windows: Windows) -> FloatArray:
    """[window, day], the latest first. A window that is shorter than a month has zeros."""
    month = np.zeros((len(windows), MONTH))
    long = (windows.length >= MONTH).nonzero()[0]
    month[long] = windows.scale[long, None] * windows.values[windows.end[long, None] - np.arange(1, MONTH + 1)]
    return month


def misses_storm(
    month: FloatArray, variance: FloatArray, horizons: tuple[Horizon, ...], mended: BoolArray
) -> BoolArray:
    """[window, horizon]: a forecast well below both the mean variance of the `last_month` and its last week's median.

    In a storm a few days set all of a regression's slopes, and can take its forecast back to that of calm times. Where
    such days were `mended`, stand-ins that are each near the truth can still halve it, so the line is higher. The
    median keeps one wild day from passing for a storm.
    """
    level = np.minimum(month.sum(axis=1) / MONTH, np.sort(month[:, :5])[:, 2])
    # The further the horizon, the more of a storm may rightly have passed.
    line = level * np.where(mended, _MISSES_IF_MENDED, _MISSES_STORM)
    return variance < line[:, None] / [1 + horizon.end / MONTH for horizon in horizons]


def forgets_storm(month: FloatArray, variance: FloatArray, horizons: tuple[Horizon, ...]) -> BoolArray:
    """[window, horizon]: a forecast far below the mean variance of the `last_month`, even without its largest day.

    One crash can take a GARCH's likelihood to a peak with no memory, and a lull of three days then passes for calm.
    A storm that has only just begun hardly shows in the month, so one far below both of the last two days counts too.
    """
    level = (month.sum(axis=1) - month.max(axis=1)) / (MONTH - 1)
    fading = np.array([1 + horizon.end / MONTH for horizon in horizons])
    line = np.maximum(level[:, None] / np.maximum(1, fading / 2), month[:, :2].min(axis=1)[:, None] / fading)
    return np.asarray(variance < _FORGOTTEN * line)


def outgrows_window(windows: Windows, power: int, variance: FloatArray, horizons: tuple[Horizon, ...]) -> BoolArray:
    """[window, horizon]: a forecast above the window's largest day, or far above its wildest month for too long.

    A fit that takes one crash for the new level starts so high that its path seems sound beside its own first day.
    """
    multiple = np.maximum(_OUTGROWN, _OUTGROWN_IN_A_MONTH * np.sqrt([MONTH / horizon.end for horizon in horizons]))
    level = windows.scale * (windows.mean if power == 1 else windows.mean**2 + windows.variance)
    beyond = (variance > _OUTGROWN * level[:, None]) & (windows.length > MONTH)[:, None]
    for case in np.flatnonzero(beyond.any(axis=1)).tolist():
        days = windows.scale[case] * windows.values[windows.span(case)] ** power
        beyond[case] &= variance[case] > np.minimum(days.max(), multiple * trailing_mean(days, MONTH)[MONTH:].max())
    return np.asarray(beyond)


def strays(variance: FloatArray, average: FloatArray) -> BoolArray:
    """A forecast that is far from the weighted average of past variances, or is no number at all."""
    return ~((variance >= _BROKEN * average) & (variance <= _STRAYED * average))


def has_loose_level(fits: Fits, distribution: str) -> BoolArray:
    """By case: a t whose variance lies mostly in tails that were never seen, in a model that does not target it."""
    if distribution not in ("t", "skew_t") or not {"mu", "omega", "omega1"}.intersection(fits.names):
        return np.zeros(len(fits.estimates), dtype=np.bool_)
    return np.asarray(fits.estimates[:, 0, fits.names.index("nu")] < _FEW_DEGREES)


def inflated(month: FloatArray, variance: FloatArray, average: FloatArray) -> BoolArray:
    """[window, horizon]: a forecast far above the weighted average, which the last week does not bear out either."""
    return np.asarray(variance > np.maximum(_INFLATED * average, month[:, :5].mean(axis=1)[:, None]))


def stands_still(returns: Windows, distribution: str) -> BoolArray:
    """Windows with so many returns of exactly zero that they mislead a likelihood.

    A t fits such a peak by taking its degrees of freedom toward two, where its variance has no bound.
    """
    return np.asarray(returns.zeros > returns.length * (_STILL_UNDER_T if distribution in ("t", "skew_t") else _STILL))


def _sorted_block_means(windows: Windows, days: int) -> FloatArray:
    """[window, block], blocks counted back from the origin; NaN, sorted last, pads the shorter windows."""
    blocks = np.arange(max(windows.length.max() // days, 1))
    complete = blocks < (windows.length // days)[:, None]
    means = np.full(complete.shape, np.nan)
    means[complete] = windows.trailing_mean(days)[(windows.end[:, None] - 1 - days * blocks)[complete]]
    return np.sort(means, axis=1)


def _quantile(ordered: FloatArray, level: float) -> FloatArray:
    position = level * np.maximum((~np.isnan(ordered)).sum(axis=1) - 1, 0)
    window = np.arange(len(ordered))
    below, above = ordered[window, np.floor(position).astype(int)], ordered[window, np.ceil(position).astype(int)]
    return np.asarray(below + (position % 1) * (above - below))
