"""Returns over their own recent volatility, and the exponential means that the covariance models share."""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.data.windows import Windows

HALF_LIFE, LARGEST_SHOCK = 60, 4.0
_LEAST_SHARE = 0.01  # Of the whole window's variance, so that a still spell does not blow the next move up.


def decaying_weights(periods: int, half_life: float) -> FloatArray:
    """Oldest first. They sum to one."""
    weights = 0.5 ** (np.arange(periods)[::-1] / half_life)
    return weights / weights.sum()


def ramp(values: FloatArray | float, start: float, end: float) -> FloatArray:
    """From 0 at `start` to 1 at `end`, so that no forecast jumps at a threshold."""
    return np.clip((np.asarray(values) - start) / (end - start), 0, 1)


def running_deviations(returns: FloatArray, span: IntArray | None = None) -> FloatArray:
    """[asset, period]: the root of the exponential mean of the earlier squared returns, for one period."""
    return _running_deviations(returns, np.ones((0, 0), dtype=np.int64) if span is None else span)


def clipped_shocks(returns: FloatArray, deviations: FloatArray) -> FloatArray:
    shocks = returns / deviations
    return np.clip(shocks, -LARGEST_SHOCK, LARGEST_SHOCK, out=shocks)


def unit_rows(table: FloatArray) -> FloatArray:
    """Each row over its length, so that products of rows are correlations about zero."""
    return table / np.maximum(np.sqrt(np.einsum("it,it->i", table, table)), 1e-150)[:, None]


def row_windows(table: FloatArray) -> Windows:
    """A window for each row, for the models that are fitted on windows. Its days are mere positions."""
    start, places = table.shape[1] * np.arange(len(table)), np.arange(table.size)
    return Windows(table.ravel(), places, places, start, start + table.shape[1], np.ones(len(table)))


def leading_components(table: FloatArray, count: int, rounds: int = 4) -> FloatArray:
    """[asset, component]: nearly the first eigenvectors of ``table table'``, by subspace iteration."""
    vectors = np.random.default_rng(0).normal(size=(len(table), min(count, *table.shape)))
    vectors[:, 0] = 1 + vectors[:, 0] / 10
    for _ in range(rounds):  # A vector at a time, since a matrix product would first copy the whole table.
        vectors = np.linalg.qr(np.transpose([table @ (vector @ table) for vector in vectors.T.copy()]))[0]
    return vectors * np.where(vectors.sum(axis=0) < 0, -1, 1)


@kernel
def _running_deviations(returns: FloatArray, span: IntArray) -> FloatArray:
    assets, periods = returns.shape
    gain, deviations = 1 - 0.5 ** (1 / HALF_LIFE), np.empty((assets, periods))
    for asset in range(assets):
        total = early = 0.0
        count = 0
        for period in range(periods):
            if covered := (span[asset, period] if len(span) else 1):
                total, count = total + returns[asset, period] ** 2 / covered, count + 1
                if count <= HALF_LIFE:
                    early = total
        variance, least = early / max(min(count, HALF_LIFE), 1), _LEAST_SHARE * total / max(count, 1) + 1e-300
        for period in range(periods):
            deviations[asset, period] = math.sqrt(max(variance, least))
            if covered := (span[asset, period] if len(span) else 1):
                variance += gain * (returns[asset, period] ** 2 / covered - variance)
    return deviations
