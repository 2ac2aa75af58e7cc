"""Keeping one day from ruling a sum."""

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import kernel


@kernel
def ceiling(squares: FloatArray, share: float, least: float) -> float:
    """The cap at which no value is over `share` of the capped sum, but at least `least` times the capped mean.

    Infinite if no value reaches it, as in nearly all real data. Missing values are passed over.
    """
    cap = np.inf
    for _ in range(50):
        total, count, largest = 0.0, 0, 0.0
        for value in squares:
            if value >= 0:
                total, count, largest = total + min(value, cap), count + 1, max(largest, value)
        lower = total * max(share, least / max(count, 1))
        if not 0 < lower < 0.999 * min(cap, largest):
            break
        cap = lower
    return cap
