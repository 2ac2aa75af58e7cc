"""Loss ratios and ranks of the models' losses ``[model, occasion]`` (Conrad, Kleen and Lönn, 2023, section 6.2)."""

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.statistics.long_run import NEGLIGIBLE


def loss_ratios(losses: FloatArray, benchmark: int) -> FloatArray:
    """``L_j / L_B``, on the occasions when the benchmark's loss is not zero."""
    defined = losses[benchmark] > 0
    return np.asarray(losses[:, defined] / losses[benchmark, defined])


def win_rates(losses: FloatArray, benchmark: int) -> FloatArray:
    """The share of occasions ``[model]`` with a loss below the benchmark's (equation 2). A tie is not a win."""
    return np.asarray((losses < losses[benchmark] * (1 - NEGLIGIBLE)).mean(axis=1))


def top_rates(losses: FloatArray, places: int) -> FloatArray:
    """The share of occasions ``[model]`` in the first `places`. Tied models share the places that they span."""
    rates = np.empty(len(losses))
    for model, own in enumerate(losses):
        ahead = (losses < own * (1 - NEGLIGIBLE)).sum(axis=0)
        level = (losses <= own * (1 + NEGLIGIBLE)).sum(axis=0) - ahead
        rates[model] = np.clip((places - ahead) / level, 0, 1).mean()
    return rates


def unbeaten_rates(losses: FloatArray) -> FloatArray:
    """The share of occasions ``[model]`` on which no other has a lower loss. A tie counts in full for each."""
    return np.asarray((losses * (1 - NEGLIGIBLE) <= losses.min(axis=0)).mean(axis=1))
