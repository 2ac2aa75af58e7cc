"""What is known at a day's close about the next day's return (Yao, 2020, sections 3.2.5 and 3.3)."""

from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.calendar import Frequency
from volcast.core.data.indicator import Indicator
from volcast.core.research.factors.releases import Releases, SeriesTransform

SIGNAL_DAYS = (30, 90, 120)
_STALE_DAYS: dict[Frequency, int] = {"daily": 10, "weekly": 31, "monthly": 125, "quarterly": 250}


def trailing_mean(values: FloatArray, days: int) -> FloatArray:
    """NaN unless the last `days` values are all there."""
    means = np.full(len(values), np.nan)
    if len(values) >= days:
        means[days - 1 :] = sliding_window_view(values, days).mean(axis=1)
    return means


def crossing_signals(label: str, values: FloatArray) -> dict[str, FloatArray]:
    """For each pair of 30, 90 and 120 days: 1 where the shorter average is at least the longer, else 0."""
    means = {days: trailing_mean(values, days) for days in SIGNAL_DAYS}
    return {
        f"{label}_{short}_{long}": np.where(np.isnan(means[long]), np.nan, means[short] >= means[long])
        for short, long in combinations(SIGNAL_DAYS, 2)
    }


def moving_average_signals(returns: FloatArray) -> dict[str, FloatArray]:
    """On the price that the log returns add up to, which no later split or dividend can restate."""
    return crossing_signals("moving_average", np.exp(np.cumsum(returns).clip(-600, 600)))


def volume_signals(returns: FloatArray, volume: FloatArray) -> dict[str, FloatArray]:
    """On net volume, which is volume with the sign of the day's return. A day without volume adds none."""
    net = np.where(returns >= 0, volume, -volume)
    recent = trailing_mean((volume > 0).astype(np.float64), SIGNAL_DAYS[0]) > 0.5
    begun = np.cumsum(volume > 0) >= SIGNAL_DAYS[-1]
    signals = crossing_signals("volume", np.nan_to_num(net))
    return {name: np.where(recent & begun, signal, np.nan) for name, signal in signals.items()}


def indicator_feature(indicator: Indicator, transform: SeriesTransform, periods: int, days: DayArray) -> FloatArray:
    """On each day, the mean of the latest `periods` values in that day's vintage. NaN once the series has ended."""
    releases = Releases(indicator, transform, int(days[-1]))
    newest = np.minimum(releases.newest(days), releases.starts.searchsorted(days, side="right") - 1)
    total = np.zeros(len(days))
    for back in range(periods):
        total += releases.value(newest - back, days)
    age = days - releases.ends[newest] - (indicator.publication_lag_days or 0)
    return np.where((newest >= 0) & (age <= _STALE_DAYS[indicator.frequency]), total / periods, np.nan)
