"""The time-of-day pattern in volatility, after Boudt, Croux and Laurent (2011)."""

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray

DAYS = 250
_LARGEST = 10.0  # Times the day's usual move. Beyond it, one jump would pass for a pattern.
_PARTS = 13
_CLOSING = 2


def day_levels(returns: FloatArray, bounds: IntArray) -> FloatArray:
    """For each return, the root of the mean of ``|r[j]| |r[j-1]|`` over its day. `bounds` are where days start."""
    products = np.append(0.0, np.abs(returns[1:] * returns[:-1]))
    products[bounds[:-1]] = 0.0
    counts = np.diff(bounds)
    return np.repeat(np.sqrt(np.add.reduceat(products, bounds[:-1]) / np.maximum(counts - 1, 1)), counts)


def time_of_day_factors(returns: FloatArray, bounds: IntArray, usual: int) -> FloatArray:
    """For each return, the usual size of a move at that time of day, relative to its day's level.

    It is a mean over the last `DAYS` days up to the return's own, so no later day changes it. `usual` is the
    number of returns in a full session.
    """
    counts, levels = np.diff(bounds), day_levels(returns, bounds)
    sizes = np.minimum(np.divide(np.abs(returns), levels, out=np.zeros(len(returns)), where=levels > 0), _LARGEST)
    parts = {count: _parts(count, usual) for count in set(counts.tolist())}
    width = 1 + max(int(each.max()) for each in parts.values())
    cells = np.concatenate([day * width + parts[count] for day, count in enumerate(counts.tolist())])

    def recent(weights: FloatArray) -> FloatArray:
        sums = np.bincount(cells, weights, len(counts) * width).reshape(-1, width).cumsum(axis=0)
        sums[DAYS:] -= sums[:-DAYS].copy()
        return sums.ravel() + 1  # As if one ordinary move had been seen before, so that no factor is zero.

    return (recent(sizes) / recent((levels > 0).astype(np.float64)))[cells]


def _parts(count: int, usual: int) -> IntArray:
    """Which part of the session each interval is in. Parts are short after the open, where the pattern is steep."""
    width = max(usual // _PARTS, 1)
    opening = np.unique((1.5 ** np.arange(30)).astype(np.int64))
    edges = np.concatenate([opening[opening < 3 * width], np.arange(3 * width, usual, width)])
    parts = _CLOSING + np.searchsorted(edges, np.arange(count), side="right")
    parts[-_CLOSING:] = np.arange(_CLOSING)[-count:]  # Counted from the close, so that half days share them.
    return parts
