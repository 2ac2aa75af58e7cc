"""Does any model beat the benchmark, allowing for how many were tried? (Yao, 2020, section 4.4).

The null of each test is ``max_j E[d_j] ≤ 0``, where ``d_j`` is the benchmark's loss less model j's.
"""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.statistics.bootstrap import Resampled, bootstrap_p_value
from volcast.core.statistics.long_run import NEGLIGIBLE


def reality_check(resampled: Resampled, benchmark: int) -> float:
    """White's (2000) p-value: ``max_j d̄_j`` against ``max_j (d̄*_j - d̄_j)``. Poor models make it conservative."""
    gains, errors, _ = _gains(resampled, benchmark)
    if len(gains) == 0:
        return 1.0
    return bootstrap_p_value(errors.max(axis=0), gains.max() * math.sqrt(resampled.blocks.variance_share))


def superior_predictive_ability(resampled: Resampled, benchmark: int) -> float:
    """Hansen's (2005) consistent p-value, for the statistic ``max(0, max_j d̄_j / se(d̄_j))``.

    A model more than ``√(2 log log T)`` standard errors behind keeps its deficit in the draws, so it costs no power.
    """
    gains, errors, scale = _gains(resampled, benchmark)
    if len(gains) == 0 or gains.max() <= 0:
        return 1.0
    ratios = gains / scale
    behind = ratios < -math.sqrt(2 * math.log(math.log(max(resampled.periods, 3))))
    simulated = errors / scale[:, None] + (ratios * behind)[:, None]
    return bootstrap_p_value(simulated.max(axis=0), resampled.blocks.corrected(ratios.max()))


def subsampling_test(losses: FloatArray, benchmark: int, length: int) -> float:
    """The share of runs of `length` periods whose ``√b max_j d̄_j`` is at least the whole sample's ``√T max_j d̄_j``.

    `losses` is ``[period, model]``. No run is recentred, so poor models drop out by themselves.
    """
    gains = losses[:, [benchmark]] - losses
    gains = gains[:, np.abs(gains).max(axis=0) > NEGLIGIBLE * np.abs(losses[:, benchmark]).max()]
    if gains.size == 0 or gains.sum(axis=0).max() <= 0:
        return 1.0
    running = np.vstack([np.zeros(gains.shape[1]), gains.cumsum(axis=0)])
    runs = (running[length:] - running[:-length]).max(axis=1) / math.sqrt(length)
    return bootstrap_p_value(runs, running[-1].max() / math.sqrt(len(gains)))


def subsample_length(periods: int, horizon_periods: int) -> int:
    """``√T`` periods, or two horizons if that is longer."""
    return max(math.isqrt(periods), 2 * horizon_periods)


def _gains(resampled: Resampled, benchmark: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Mean gains ``[rival]``, their draws ``[rival, draw]`` and standard errors. Copies of the benchmark drop out."""
    gains = resampled.means[benchmark] - resampled.means
    errors = resampled.errors[benchmark] - resampled.errors
    scale = np.sqrt(np.square(errors).mean(axis=1))
    noise = np.maximum(resampled.noise, resampled.noise[benchmark])
    rivals = (np.abs(gains) > noise) | (scale > noise)
    return gains[rivals], errors[rivals], np.maximum(scale, noise)[rivals]
