"""What a portfolio held (Conrad, Kleen and Lönn, 2023, sections 8.3 to 8.6; Kleen, 2020, section 2.6).

Weights and the other tables are ``[period, asset]``.
"""

import numpy as np

from volcast.core.base.answers import Answer
from volcast.core.base.arrays import BoolArray, FloatArray, IntArray

QUINTILES = 5


class DeviationsFromPostHoc(Answer):
    """Time averages of each month's statistics, across stocks, of the absolute gap to the post-hoc weight."""

    minimum: float
    """The smallest."""
    quantile_20: float
    """The 20% quantile."""
    median: float
    """The median."""
    mean: float
    """The mean."""
    quantile_80: float
    """The 80% quantile."""
    maximum: float
    """The largest."""


def weight_deviations(weights: FloatArray, post_hoc: FloatArray, universe: BoolArray) -> DeviationsFromPostHoc:
    """Over the stocks in `universe` or either portfolio, so one that both leave out counts as a deviation of zero."""
    counted = universe | (weights != 0) | (post_hoc != 0)
    rows = counted.any(axis=1)
    counts = counted[rows].sum(axis=1, keepdims=True)
    gaps = np.abs(weights - post_hoc)[rows]
    ordered = np.sort(np.where(counted[rows], gaps, np.inf), axis=1)
    positions = (counts - 1) * np.array([0, 0.2, 0.5, 0.8, 1])
    below = np.take_along_axis(ordered, np.floor(positions).astype(np.int64), axis=1)
    above = np.take_along_axis(ordered, np.ceil(positions).astype(np.int64), axis=1)
    least, low, median, high, most = (below + positions % 1 * (above - below)).mean(axis=0).tolist()
    mean = float((gaps / counts).sum(axis=1).mean())
    return {"minimum": least, "quantile_20": low, "median": median, "mean": mean, "quantile_80": high, "maximum": most}


def overlap(weights: FloatArray, reference: FloatArray) -> float | None:
    """The mean share of the stocks in `reference` that `weights` holds too, on the same side."""
    wanted = (reference != 0).sum(axis=1)
    shared = (np.sign(reference) * np.sign(weights) > 0).sum(axis=1)
    return float((shared[wanted > 0] / wanted[wanted > 0]).mean()) if wanted.any() else None


def sector_weights(weights: FloatArray, sectors: IntArray) -> dict[int, FloatArray]:
    """Each sector's weight ``[period]`` by its code, with -1 for stocks that have none."""
    codes = np.maximum(sectors, -1)
    return {int(code): (weights * (codes == code)).sum(axis=1) for code in np.unique(codes)}


def weighted_mean(weights: FloatArray, values: FloatArray) -> FloatArray:
    """The mean ``[period]`` over the stocks held that have a value, NaN where none has."""
    covered = weights * ~np.isnan(values)
    total = covered.sum(axis=1)
    sums = (covered * np.nan_to_num(values)).sum(axis=1)
    return np.asarray(np.divide(sums, total, out=np.full(len(total), np.nan), where=total > 0))


def quintile_returns(variance: FloatArray, candidates: BoolArray, returns: FloatArray) -> FloatArray:
    """Returns ``[period, quintile]`` of equal-weighted fifths, calmest first (Conrad, Kleen and Lönn, 2023, Table 1).

    Fifth q ends at rank ``⌊q n / 5⌋``, as `Rule.keep` does. NaN in a period with fewer than five candidates.
    """
    order = np.argsort(np.where(candidates, variance, np.inf), axis=1, kind="stable")
    running = np.zeros((len(order), order.shape[1] + 1))
    np.cumsum(np.take_along_axis(np.nan_to_num(returns), order, axis=1), axis=1, out=running[:, 1:])
    counts = candidates.sum(axis=1, keepdims=True)
    edges = counts * np.arange(QUINTILES + 1) // QUINTILES
    means = np.diff(np.take_along_axis(running, edges, axis=1)) / np.maximum(np.diff(edges), 1)
    return np.where(counts >= QUINTILES, np.maximum(means, -1.0), np.nan)
