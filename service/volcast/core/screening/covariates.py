"""The screen for a macro covariate. It reads one vintage, and so nothing that came after the origin.

A macro series may really jump by any amount, as claims and payrolls did in 2020. So only a lone value that the next
takes back is replaced. Any other extreme step stays in, and is doubted.
"""

from dataclasses import dataclass, replace

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.data.covariates import KnownSeries

_FEWEST_STEPS, _BLOCK = 20, 6
_LARGE = 0.95  # The quantile of the steps' sizes that counts as a large one.
_DOUBT, _IMPOSSIBLE, _BEYOND_ANY_SHOCK = 6.0, 10.0, 100.0  # In large steps.
_OTHER_LEVEL, _OTHER_STEPS = 7.0, 50.0


@dataclass(frozen=True)
class ScreenedCovariate:
    """The arrays hold periods of the series."""

    series: KnownSeries
    replaced: IntArray
    extreme: IntArray
    """An extreme step leads to each."""
    rebased: IntArray
    """From each, the series is of another order, as in a new unit. That distorts the whole fit."""


def screened_covariate(series: KnownSeries, in_logs: bool) -> ScreenedCovariate:
    """Steps from one period to the next are judged `in_logs` if the model reads them so."""
    values, periods = series.values.copy(), series.periods
    if np.count_nonzero(_steps(values, in_logs)) < _FEWEST_STEPS:
        return ScreenedCovariate(series, periods[:0], periods[:0], periods[:0])
    steps = _steps(values, in_logs)
    large = np.quantile(np.abs(steps[steps != 0]), _LARGE, method="lower")
    lone = _lone_values(steps / large)
    values[lone] = (values[lone - 1] + values[lone + 1]) / 2
    sizes = np.abs(np.append(0.0, _steps(values, in_logs))) / large
    extreme = np.flatnonzero(sizes > _DOUBT)
    rebased = [n for n in extreme.tolist() if sizes[n] > _BEYOND_ANY_SHOCK or _level_shifts(values, n)]
    rebased = rebased or _shift_of_steps(sizes)
    return ScreenedCovariate(replace(series, values=values), periods[lone], periods[extreme], periods[rebased])


def _steps(values: FloatArray, in_logs: bool) -> FloatArray:
    return np.diff(np.log(np.maximum(values, 1e-30)) if in_logs else values)


def _lone_values(steps: FloatArray) -> IntArray:
    """Real shocks, however large, stir the periods beside them too."""
    size = np.abs(np.concatenate([[0.0], steps, [0.0]]))
    legs, beside = np.minimum(size[1:-2], size[2:-1]), np.maximum(size[:-3], size[3:])
    calm = np.maximum(beside, np.abs(steps[:-1] + steps[1:])) < np.maximum(legs / 20, 1.5)
    return np.flatnonzero((legs > _IMPOSSIBLE) & calm) + 1


def _level_shifts(values: FloatArray, place: int) -> bool:
    before, after = np.abs(values[max(place - _BLOCK, 0) : place]), np.abs(values[place : place + _BLOCK])
    return bool(before.min() > _OTHER_LEVEL * after.max() or after.min() > _OTHER_LEVEL * before.max())


def _shift_of_steps(sizes: FloatArray) -> list[int]:
    """Where a rate of growth, or another series with no level to jump, changes between percent and decimal."""
    moved = np.flatnonzero(sizes)
    if len(moved) < _FEWEST_STEPS:
        return []
    blocks = np.lib.stride_tricks.sliding_window_view(sizes[moved], _BLOCK).mean(axis=1)
    after = np.arange(3 * _BLOCK, len(blocks))
    earlier = np.median([blocks[after - count * _BLOCK] for count in (1, 2, 3)], axis=0)
    later = np.median([blocks[np.minimum(after + count * _BLOCK, len(blocks) - 1)] for count in (0, 1, 2)], axis=0)
    shifts = np.abs(np.log(later / earlier)) > np.log(_OTHER_STEPS)
    return [int(place) for place in moved[after[shifts]][:1]]
