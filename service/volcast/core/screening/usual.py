"""The usual size of an asset's days, against which each day is judged."""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import kernel, scanning_kernel

RUN_IN = 15
SURGE = 2.5
"""Times the usual volume: a sign that something did happen."""
_SLOW, _QUICK = 100, 5


@kernel
def opening_size(sizes: FloatArray) -> tuple[float, int]:
    """The median of the first sizes that are not zero, and the row of the last of those; -1 if there are too few.

    It starts the means, so that a fault among the first days is found too. Such a verdict is settled at that row.
    """
    ordered, count = np.empty(RUN_IN), 0
    for row in range(len(sizes)):
        size = abs(sizes[row])
        if size > 0:
            place = count
            while place and ordered[place - 1] > size:
                ordered[place], place = ordered[place - 1], place - 1
            ordered[place], count = size, count + 1
            if count == RUN_IN:
                return ordered[RUN_IN // 2], row
    return np.nan, -1


@scanning_kernel
def updated(slow: float, quick: float, size: float, seen: int) -> tuple[float, float]:
    """Exponential means over 100 days and over 5. The quick one follows a crisis; no one day rules either."""
    size = min(size, 12 * max(slow, quick))
    return slow + (size - slow) * (1 / min(seen + RUN_IN, _SLOW)), quick + (size - quick) * (1 / _QUICK)


@scanning_kernel
def usual_before(values: FloatArray, row: int) -> float:
    """The geometric mean of the positive values in the 30 rows before; NaN if there are under five."""
    total, count = 0.0, 0
    for before in range(max(row - 30, 0), row):
        if values[before] > 0:
            total, count = total + math.log(values[before]), count + 1
    return math.exp(total / count) if count >= 5 else math.nan
