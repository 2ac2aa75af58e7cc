"""What an asset's own past says on a given day. Each signal is a ratio, and reads nothing after that day.

Means are exponential, with a gain of one over the span, and plain until a span has passed. They are of the proxy's
root, which one outlier moves far less than the proxy itself. An asset's *level* is its squared 500-day mean root.
Signals read capped days, and targets the days as they were.
"""

import math
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.data.batch import Horizon
from volcast.core.data.windows import Windows
from volcast.core.models.auto.outliers import cap

SPANS = (1, 3, 10, 30, 100)
LEVEL_SPAN = 500
OWN = (*(f"volatility_{span}" for span in SPANS), "volatility_all", "tail_weight", "falls_3", "falls_10", "stress")
SEASONAL = ("rhythm_quarterly", "rhythm_yearly")

_QUARTER = 63
_SEASONAL_LAGS = np.array([[63, 126, 189, 315, 378, 441], [252, 503, 755, 1007, 0, 0]])  # Zero is no lag.
_LARGEST_SURPRISE = 15.0
_HALTED_DAYS = 10
_FLOOR = 0.1  # Added to a ratio that can be zero, before its logarithm.


@dataclass(frozen=True)
class Signals:
    """By row, which is a chosen day of one window."""

    level: FloatArray
    """Before the window's scale. Zero until the asset has moved and while it is halted: such a row is of no use."""
    own: FloatArray
    """[signal of `OWN`, row]"""
    seasonal: FloatArray
    """[horizon, signal of `SEASONAL`, row]"""
    target: FloatArray
    """[horizon, row]: the horizon's mean proxy over the level. NaN if it had not ended by the window's last day."""

    @staticmethod
    def at(
        windows: Windows, returns: FloatArray, horizons: tuple[Horizon, ...], positions: IntArray, window: IntArray
    ) -> "Signals":
        """`returns` is the panel's column. `window` rises, and `positions` rise within each window."""
        offsets = window.searchsorted(np.arange(len(windows) + 1))
        spans = np.array(horizons, dtype=np.int64)
        return Signals(
            *_signals(windows.values, windows.rows, windows.start, windows.end, returns, spans, positions, offsets)
        )


@kernel
def spaced_positions(
    days: DayArray, start: IntArray, end: IntArray, first_day: int, spacing: int
) -> tuple[IntArray, IntArray]:
    """The positions on every `spacing`-th calendar day from `first_day`, and the window of each."""
    capacity = 0
    for window in range(len(start)):
        capacity += max(end[window] - start[window], 0)
    positions, windows, count = np.empty(capacity, np.int64), np.empty(capacity, np.int64), 0
    for window in range(len(start)):
        due = first_day
        for position in range(start[window], end[window]):
            while due < days[position]:
                due += spacing
            if due == days[position]:
                positions[count], windows[count] = position, window
                count += 1
    return positions[:count], windows[:count]


@kernel
def _signals(
    values: FloatArray,
    rows: IntArray,
    start: IntArray,
    end: IntArray,
    returns: FloatArray,
    horizons: IntArray,
    positions: IntArray,
    offsets: IntArray,
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """The arrays of `Signals`. Each running mean follows ``m += gain (x - m)``, and is named after its x and its span.

    x is the proxy's root for `root_*`, the proxy for `variance`, the squared return for `squared`, and twice that on
    days of negative return for `negative_*`. `summed` and `surprises` add up the proxy, and its ratio to ``root_30²``.
    """
    count = len(positions)
    level, own = np.zeros(count), np.zeros((len(OWN), count))
    seasonal, target = np.zeros((len(horizons), len(SEASONAL), count)), np.full((len(horizons), count), np.nan)
    summed, surprises = np.zeros((2, (end - start).max() + 1))
    for window in range(len(start)):
        first, row, stop = start[window], offsets[window], offsets[window + 1]
        days = end[window] - first
        proxy, changes = values[first : first + days], returns[rows[first : first + days]]
        roots, sizes = cap(np.sqrt(proxy)), cap(np.abs(changes))
        root_3 = root_10 = root_30 = root_100 = root_level = root_sum = 0.0
        variance = squared = negative_3 = negative_10 = 0.0
        gain_3 = gain_10 = gain_30 = gain_100 = slow = 1.0
        seen, still, due = 0, 0, positions[row] - first if row < stop else -1
        for day in range(days):
            root, value = roots[day], roots[day] ** 2
            still = 0 if root > 0 else still + 1
            if still < _HALTED_DAYS:  # A halt or a frozen feed says nothing of the days after it.
                if seen < LEVEL_SPAN:
                    slow = 1 / (seen + 1)
                    gain_3, gain_10 = max(slow, 1 / 3), max(slow, 1 / 10)
                    gain_30, gain_100 = max(slow, 1 / 30), max(slow, 1 / 100)
                square = sizes[day] ** 2
                negative = square * (1 - math.copysign(1.0, changes[day]))
                if math.isnan(square):  # With no return, the day's proxy counts as half rise and half fall.
                    square = negative = value
                root_3 += gain_3 * (root - root_3)
                root_10 += gain_10 * (root - root_10)
                root_30 += gain_30 * (root - root_30)
                root_100 += gain_100 * (root - root_100)
                root_level += slow * (root - root_level)
                root_sum += root
                variance += slow * (value - variance)
                squared += slow * (square - squared)
                negative_3 += gain_3 * (negative - negative_3)
                negative_10 += gain_10 * (negative - negative_10)
                seen += 1
            summed[day + 1] = summed[day] + proxy[day]
            surprises[day + 1] = surprises[day] + (min(value / root_30**2, _LARGEST_SURPRISE) if value > 0 else 0.0)
            if day == due:
                if root_level > 0 and still < _HALTED_DAYS:
                    level[row] = root_level**2
                    for signal, mean in enumerate((root, root_3, root_10, root_30, root_100)):
                        own[signal, row] = 2 * math.log(mean / root_level + _FLOOR)
                    own[5, row] = 2 * math.log(root_sum / seen / root_level)
                    own[6, row] = math.log(variance / level[row])
                    if squared > 0:
                        own[7, row] = math.log(negative_3 / squared + _FLOOR)
                        own[8, row] = math.log(negative_10 / squared + _FLOOR)
                    own[9, row] = max(own[3, row], 0.0)
                row += 1
                due = positions[row] - first if row < stop else -1

        for slot in range(len(horizons)):
            near, far = horizons[slot, 0], horizons[slot, 1]
            for row in range(offsets[window], stop):
                day = positions[row] - first
                if day + far < days and level[row] > 0:
                    target[slot, row] = (summed[day + far + 1] - summed[day + near]) / (far - near + 1) / level[row]
                for cycle in range(len(SEASONAL) if far - near + 1 < _QUARTER else 0):
                    seasonal[slot, cycle, row] = _seasonality(surprises, day, near, far, cycle)
    return level, own, seasonal, target


@kernel
def _seasonality(surprises: FloatArray, day: int, near: int, far: int, cycle: int) -> float:
    """How much more surprising the horizon's days were, whole quarters ago, than the quarter around them.

    `surprises` is a running sum. Reports move by a day or so, which a horizon under a week is widened for.
    """
    widen = 1 if far - near < 4 else 0
    begin, length = day + near - widen, far - near + 1 + 2 * widen
    around = begin - (_QUARTER - length) // 2
    total, count = 0.0, 1  # One more than are seen, which shrinks a short record toward zero.
    for lag in _SEASONAL_LAGS[cycle]:
        if lag and lag <= around and around - lag + _QUARTER <= day + 1:
            total += (surprises[begin - lag + length] - surprises[begin - lag]) / length
            total -= (surprises[around - lag + _QUARTER] - surprises[around - lag]) / _QUARTER
            count += 1
    return total / count
