"""The lower tail of a horizon's return, in its standard deviations. Any variance forecast turns that into losses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.data.batch import Horizon

SLICES = 16


@dataclass(frozen=True)
class Tails:
    """`points[case, horizon, level]` holds the quantile, then the means of equally likely slices of what lies below.

    NaN where the returns are too few. `overnight[case]` takes a session's variance to that of close-to-close returns.
    """

    points: FloatArray
    overnight: FloatArray

    @staticmethod
    def joined(parts: Sequence["Tails"]) -> "Tails":
        return Tails(np.concatenate([p.points for p in parts]), np.concatenate([p.overnight for p in parts]))

    def take(self, index: IntArray) -> "Tails":
        return Tails(self.points[index], self.overnight[index])

    def deviations(self, variance: FloatArray, intraday: BoolArray, horizons: Sequence[Horizon]) -> FloatArray:
        """[case, horizon]: of the log return over the horizon, from a forecast of the mean daily variance."""
        days = [horizon.days for horizon in horizons]
        return np.sqrt(variance * days * np.where(intraday, self.overnight, 1.0)[:, None])

    def losses(self, deviations: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Value at risk and expected shortfall [case, horizon, level], as fractions of value."""
        return risk_measures(np.expm1(deviations[:, :, None, None] * self.points))


def tail_points(outcomes: FloatArray, levels: tuple[float, ...]) -> FloatArray:
    """[level, point] as in `Tails`. NaN for a level so high that no outcome lies beyond it."""
    ordered, beyond = np.sort(outcomes), 1 - np.array(levels)
    summed = np.append(0.0, np.cumsum(ordered))
    rank = beyond * (len(ordered) + 1)
    borders = np.outer(beyond * len(ordered), np.arange(SLICES + 1) / SLICES)
    means = np.diff(np.interp(borders, np.arange(len(summed)), summed)) / np.diff(borders)
    points = np.column_stack([np.interp(rank - 1, np.arange(len(ordered)), ordered), means])
    return np.where(rank[:, None] >= 1 - 1e-9, points, np.nan)


def risk_measures(returns: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Value at risk and expected shortfall, from `tail_points` of simple returns."""
    value_at_risk = np.maximum(-returns[..., 0], 0.0)
    return value_at_risk, np.maximum(-returns[..., 1:].mean(axis=-1), value_at_risk)
