"""The shared stationary bootstrap, for the means of many moment conditions."""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.evaluation.hypothesis.options import ForecastTestOptions
from volcast.core.statistics.blocks import Blocks, choose_blocks
from volcast.core.statistics.bootstrap import resample

_COLUMNS_JUDGED = 16


def blocks_for(moments: FloatArray, options: ForecastTestOptions) -> Blocks:
    some = moments[:, :: max(1, moments.shape[1] // _COLUMNS_JUDGED)]
    # The chooser looks at each column against the period's median, which the mirror image pins to zero.
    return choose_blocks(np.hstack([some, -some]), options.horizon_periods, options.block_length)


def mean_errors(moments: FloatArray, blocks: Blocks, draws: int, seed: int) -> FloatArray:
    """Draws [moment, draw] of the error in the means of `moments[period, moment]`. One seed, one set of resamples.

    Each draw is divided by the root of a chi-squared, as a t ratio is, because the bootstrap's own variance is noisy.
    """
    errors = resample(moments, blocks, draws, seed).errors * np.abs(moments).max()
    freedom = blocks.degrees_of_freedom
    noise = np.random.default_rng([seed, 1]).chisquare(freedom, draws) / freedom if freedom < math.inf else 1.0
    return errors / np.sqrt(blocks.variance_share * noise)
