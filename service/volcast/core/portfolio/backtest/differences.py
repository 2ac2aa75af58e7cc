"""Two-sided tests that two portfolios' excess returns ``[period]`` have the same mean, Sharpe ratio or variance."""

from collections.abc import Callable

import numpy as np
from scipy import special

from volcast.core.base.answers import Answer
from volcast.core.base.arrays import FloatArray
from volcast.core.portfolio.backtest.performance import varies
from volcast.core.statistics.bootstrap import bootstrap_p_value
from volcast.core.statistics.long_run import NEGLIGIBLE, newey_west

FEWEST_PERIODS = 12
NEWEY_WEST_LAGS = 3
"""As in Conrad, Kleen and Lönn (2023), Table 5."""

_Measure = Callable[[FloatArray, FloatArray], tuple[FloatArray, FloatArray, FloatArray]]


class Differences(Answer):
    """P-values, each None with under twelve periods or where what it compares does not vary."""

    return_p_value: float | None
    """Of a mean return equal to the benchmark's: Newey-West."""
    sharpe_p_value: float | None
    """Of an equal Sharpe ratio: Ledoit-Wolf."""
    variance_p_value: float | None
    """Of an equal variance: Ledoit-Wolf."""


UNTESTED = Differences(return_p_value=None, sharpe_p_value=None, variance_p_value=None)


def compare_returns(excess: FloatArray, benchmark: FloatArray, draws: int = 4999, seed: int = 0) -> Differences:
    """Newey-West for the mean; the studentised circular block bootstrap of Ledoit and Wolf (2008, 2011) for the rest.

    The Sharpe ratio and the log variance are smooth functions of the four moments ``E[r], E[r²]`` of the two series, so
    their standard errors follow by the delta method. Blocks are ``T^(1/3)`` periods long.
    """
    periods = len(excess)
    if periods < FEWEST_PERIODS:
        return UNTESTED
    if np.abs(excess - benchmark).max() <= NEGLIGIBLE:
        return Differences(return_p_value=1.0, sharpe_p_value=1.0, variance_p_value=1.0)
    mean_p_value = _mean_p_value(excess - benchmark)
    if not (varies(excess) and varies(benchmark)):
        return {**UNTESTED, "return_p_value": mean_p_value}
    moments = np.column_stack([excess, benchmark, excess**2, benchmark**2])
    length = round(periods ** (1 / 3))
    block_means = np.mean([np.roll(moments, -shift, axis=0) for shift in range(length)], axis=0)
    starts = np.random.default_rng(seed).integers(periods, size=(draws, periods // length))
    resamples = np.take(block_means, starts, axis=0)
    sharpe, variance = (_studentised(measure, block_means, resamples, length) for measure in (_sharpe, _log_variance))
    return Differences(return_p_value=mean_p_value, sharpe_p_value=sharpe, variance_p_value=variance)


def _mean_p_value(difference: FloatArray) -> float | None:
    if not varies(difference):
        return None
    freedom = len(difference) - 1
    variance = newey_west((difference - difference.mean())[:, None], NEWEY_WEST_LAGS).item() / freedom
    return float(2 * special.stdtr(freedom, -abs(difference.mean()) / np.sqrt(variance)))


def _sharpe(mean: FloatArray, square: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The measure, and its derivatives by the mean and by the mean square."""
    deviation = np.sqrt(square - mean**2)
    return mean / deviation, square / deviation**3, -mean / (2 * deviation**3)


def _log_variance(mean: FloatArray, square: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    variance = square - mean**2
    return np.log(variance), -2 * mean / variance, 1 / variance


def _studentised(measure: _Measure, block_means: FloatArray, resamples: FloatArray, length: int) -> float | None:
    """`block_means` is ``[start, moment]``, for every block, and `resamples` ``[draw, block, moment]``."""
    with np.errstate(all="ignore"):  # A resample of a nearly constant series may have no variance.
        (gap,), (spread,) = _gap_and_spread(measure, block_means[None])
        gaps, spreads = _gap_and_spread(measure, resamples)
        simulated = np.abs(gaps - gap) / spreads * np.sqrt(resamples.shape[1])
    if abs(gap) <= NEGLIGIBLE:
        return 1.0
    if not spread > NEGLIGIBLE:
        return None
    observed = abs(gap) / spread * np.sqrt(len(block_means) / length)
    return bootstrap_p_value(np.nan_to_num(simulated, nan=np.inf), observed)


def _gap_and_spread(measure: _Measure, samples: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For each of ``[sample, block, moment]``: the gap in the measure, and one block's standard deviation of it."""
    means = np.full(samples.shape[1], 1 / samples.shape[1]) @ samples
    value, by_mean, by_square = measure(means[:, :2], means[:, 2:])
    gradient = np.hstack([by_mean, by_square]) * [1, -1, 1, -1]
    return value[:, 0] - value[:, 1], (samples @ gradient[:, :, None])[:, :, 0].std(axis=1)
