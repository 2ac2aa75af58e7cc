"""Is the benchmark best whatever the loss? (Jin, Corradi and Swanson, 2017; Yao, 2020, section 4.7)."""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.evaluation.hypothesis.options import ForecastTestOptions, Inference
from volcast.core.evaluation.hypothesis.resampling import blocks_for, mean_errors
from volcast.core.statistics.bootstrap import bootstrap_p_value

_MOST_THRESHOLDS = 100


def loss_superiority(
    benchmark: FloatArray, rivals: FloatArray, convex: bool, options: ForecastTestOptions
) -> Inference:
    """From the errors [period] and [rival, period].

    Every loss that grows away from zero is a mixture of the steps ``1{(e - x) sgn(x) > 0}``, and every convex one of
    the hinges ``max((e - x) sgn(x), 0)``. The statistic is √P times the largest mean, over rivals and x, of the
    benchmark's loss less the rival's. The thesis prints the opposite sign for steps, against its own null.
    Each side of zero has its own p-value, and Holm's rule doubles the smaller.
    """
    count = min(math.ceil(1.5 * len(benchmark) ** 0.6), _MOST_THRESHOLDS)
    grid = np.quantile(np.append(benchmark, rivals), np.linspace(0.01, 0.99, count))
    below, above = np.append(grid[grid < 0], 0.0), np.append(0.0, grid[grid > 0])
    thresholds, signs = np.append(below, above), np.repeat([-1.0, 1.0], [len(below), len(above)])

    def losses(errors: FloatArray) -> FloatArray:
        beyond = (errors[:, None] - thresholds) * signs
        return np.maximum(beyond, 0) if convex else (beyond > 0).astype(np.float64)

    own = losses(benchmark)
    blocks = blocks_for(own - sum(losses(rival) for rival in rivals) / len(rivals), options)
    observed, simulated = np.full(2, -np.inf), np.full((2, options.draws), -np.inf)
    for rival in rivals:
        gains = own - losses(rival)
        means, draws = gains.mean(axis=0), mean_errors(gains, blocks, options.draws, options.seed)
        for side, chosen in enumerate((signs < 0, signs > 0)):
            observed[side] = max(observed[side], means[chosen].max())
            simulated[side] = np.maximum(simulated[side], draws[chosen].max(axis=0))
    p_value = min(1.0, 2 * min(map(bootstrap_p_value, simulated, observed)))
    statistic = math.sqrt(len(benchmark)) * float(observed.max())
    return Inference(statistic, p_value, "Stationary bootstrap, with Holm's rule over the two sides of zero.")
