"""Compile the kernels of the evaluation and the portfolios, or load them from the cache."""

import numpy as np

from volcast.core.portfolio.backtest.gibbs import FEWEST_DAYS, effective_costs
from volcast.core.statistics.blocks import Blocks
from volcast.core.statistics.bootstrap import resample


def compile_evaluation_kernels() -> None:
    returns = np.random.default_rng(0).normal(0, 0.01, (3, FEWEST_DAYS))
    resample(np.square(returns.T), Blocks(2), draws=2, seed=0)
    effective_costs(returns[1:], returns[0], sweeps=2)
