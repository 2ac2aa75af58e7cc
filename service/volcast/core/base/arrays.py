"""Names for the array types that the core passes around, and sums by group."""

import math

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
DayArray = NDArray[np.int64]
"""Calendar dates as days since 1970-01-01."""
Years = NDArray[np.int16]
"""[row, (periods, observations)] in an asset's own year. A thinly traded one has fewer observations than periods."""


def sum_by(group: IntArray, values: FloatArray, groups: int) -> FloatArray:
    """The rows of `values` added up by group, in their order."""
    width = math.prod(values.shape[1:])
    cell = group[:, None] * width + np.arange(width)
    return (
        np.bincount(cell.ravel(), values.ravel(), groups * width).astype(np.float64).reshape(groups, *values.shape[1:])
    )
