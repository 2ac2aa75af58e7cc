"""The stationary bootstrap of mean losses (Politis and Romano, 1994), which every multiple comparison shares."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from volcast.core.base.arrays import FloatArray
from volcast.core.base.compiled import kernel
from volcast.core.statistics.blocks import Blocks
from volcast.core.statistics.long_run import NEGLIGIBLE

_COUNTS_AT_ONCE = 1 << 17


@dataclass(frozen=True)
class Resampled:
    """Mean losses ``[model]``, and each resample's departure from them ``[model, draw]``.

    Both are in units of the largest loss. `noise` ``[model]`` is the size of rounding error in those units.
    """

    means: FloatArray
    errors: FloatArray
    noise: FloatArray
    periods: int
    blocks: Blocks


def resample(losses: FloatArray, blocks: Blocks, draws: int, seed: int) -> Resampled:
    """Resample the periods of ``[period, model]`` in blocks of geometric length, wrapping round the end."""
    periods, models = losses.shape
    losses = losses / (np.abs(losses).max() or 1.0)
    means = losses.mean(axis=0)
    centred = (losses - means) / periods
    # A resample's mean depends only on how often it takes each period, so one matrix product serves many draws.
    streams = np.random.default_rng(seed).integers(2**64, size=draws, dtype=np.uint64)
    counts = np.empty((max(1, _COUNTS_AT_ONCE // periods), periods))
    errors = np.empty((draws, models))
    for first in range(0, draws, len(counts)):
        batch = streams[first : first + len(counts)]
        _count_periods(batch, int(2**32 / blocks.length), counts)
        errors[first : first + len(batch)] = counts[: len(batch)] @ centred
    noise = NEGLIGIBLE * np.abs(losses).mean(axis=0)
    return Resampled(means, np.ascontiguousarray(errors.T), noise, periods, blocks)


@kernel
def _count_periods(streams: NDArray[np.uint64], restart_below: int, counts: FloatArray) -> None:
    """Fill `counts` ``[draw, period]``, each row from the SplitMix64 generator seeded by its entry of `streams`.

    Each step takes one random word: its low half decides whether a new block begins, and its high half where.
    """
    periods, half, low_half = np.uint64(counts.shape[1]), np.uint64(32), np.uint64(0xFFFFFFFF)
    for draw in range(len(streams)):
        row, state = counts[draw], streams[draw]
        row.fill(0.0)
        period, restart = np.uint64(0), np.uint64(2**32)
        for _ in range(len(row)):
            state += np.uint64(0x9E3779B97F4A7C15)
            word = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            word ^= word >> np.uint64(31)
            following = period + np.uint64(1)
            following = following if following < periods else np.uint64(0)
            # Chosen by arithmetic, because a branch on a coin toss is mispredicted.
            period = following + np.uint64((word & low_half) < restart) * (
                ((word >> half) * periods >> half) - following
            )
            row[period] += 1.0
            restart = np.uint64(restart_below)


def bootstrap_p_value(simulated: FloatArray, observed: float) -> float:
    """The share of draws at least as large as `observed`, which counts as one of them, so it is never zero."""
    return (1 + int(np.count_nonzero(simulated >= observed))) / (1 + len(simulated))
