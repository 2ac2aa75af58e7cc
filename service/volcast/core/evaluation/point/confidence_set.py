"""The model confidence set (Hansen, Lunde and Nason, 2011; Kleen, 2020, section 1.3.3)."""

from typing import Literal

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.statistics.blocks import Blocks
from volcast.core.statistics.bootstrap import Resampled, bootstrap_p_value

Statistic = Literal["range", "max"]

_TINY = float(np.finfo(np.float64).tiny)


def confidence_set_p_values(resampled: Resampled, statistic: Statistic = "range") -> FloatArray:
    """Each model's p-value ``[model]``. The 90% set, say, is the models whose p-value is at least 0.1.

    The worst model is dropped in turn, and gets the largest p-value so far of the tests that all those left are equal.
    `range` tests by ``max |d̄_ij| / se(d̄_ij)`` over pairs, and `max` by ``max d̄_i / se(d̄_i)`` against the average.
    The last model has a p-value of one, so no set is empty. Models with the same losses count once.
    """
    distinct, copies = np.unique(_first_copy(resampled), return_inverse=True)
    eliminate = _by_range if statistic == "range" else _by_max
    order, tests = eliminate(
        resampled.means[distinct], resampled.errors[distinct], resampled.noise[distinct], resampled.blocks
    )
    p_values = np.empty(len(distinct))
    p_values[order] = np.maximum.accumulate([*tests, 1.0])
    return p_values[copies]


def _first_copy(resampled: Resampled) -> IntArray:
    """For each model, the first whose losses are the same as its own."""
    first = np.arange(len(resampled.means))
    for model, (mean, errors, noise) in enumerate(zip(resampled.means, resampled.errors, resampled.noise, strict=True)):
        for earlier in np.flatnonzero(np.abs(resampled.means[:model] - mean) <= noise):
            if np.abs(resampled.errors[earlier] - errors).max() <= noise:
                first[model] = first[earlier]
                break
    return first


def _by_range(
    means: FloatArray, errors: FloatArray, noise: FloatArray, blocks: Blocks
) -> tuple[list[int], list[float]]:
    """The models in order of elimination, and the p-value of the test that removed each but the last."""
    models = len(means)
    scale = np.ones((models, models))
    for model in range(1, models):
        spread = _standard_error(errors[:model] - errors[model], np.maximum(noise[:model], noise[model]))
        scale[model, :model] = scale[:model, model] = spread
    ratios = (means[:, None] - means) / scale
    left, order, observed = list(range(models)), [], []
    while len(left) > 1:
        worst_ratio = ratios[np.ix_(left, left)].max(axis=1)
        observed.append(float(worst_ratio.max()))
        order.append(left.pop(int(worst_ratio.argmax())))
    # The order does not depend on the draws. So grow the set back from the winner, and each pair is visited once.
    simulated, tests = np.zeros(errors.shape[1]), []
    for model, value in zip(order[::-1], observed[::-1], strict=True):
        for other in left:
            np.maximum(simulated, np.abs(errors[model] - errors[other]) / scale[model, other], out=simulated)
        tests.append(bootstrap_p_value(simulated, blocks.corrected(value)))
        left.append(model)
    return [*order, left[0]], tests[::-1]


def _by_max(means: FloatArray, errors: FloatArray, noise: FloatArray, blocks: Blocks) -> tuple[list[int], list[float]]:
    """As `_by_range`."""
    left, order, tests = list(range(len(means))), [], []
    while len(left) > 1:
        relative = errors[left]
        relative -= relative.mean(axis=0)
        scale = _standard_error(relative, noise[left])
        ratios = (means[left] - means[left].mean()) / scale
        relative /= scale[:, None]
        tests.append(bootstrap_p_value(relative.max(axis=0), blocks.corrected(ratios.max())))
        order.append(left.pop(int(ratios.argmax())))
    return [*order, left[0]], tests


def _standard_error(errors: FloatArray, noise: FloatArray) -> FloatArray:
    """Of each row of ``[row, draw]``. Never below rounding error, so a gap that never varies is decisive."""
    return np.asarray(np.maximum(np.sqrt(np.einsum("ij,ij->i", errors, errors) / errors.shape[1]), noise + _TINY))
