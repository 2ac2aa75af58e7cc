"""Challenging an optimum from further starts, since a likelihood may have several."""

from collections.abc import Callable

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.estimation.optimiser import Constraints, Objective, Optimum, minimise

Near = Callable[[FloatArray, FloatArray], BoolArray]
"""(trials[n, p], optima[n, p]) -> whether each trial is so near its optimum that it can only end there."""

_HOPELESS = 4.0  # Log-likelihood by which a search's quadratic model may stay behind before it is given up.
_REAL_GAIN = 1e-3  # Less is the same optimum or a flat ridge, where another point would only change the last digits.


def challenge(
    objective: Objective,
    held: Optimum,
    starts: FloatArray,
    constraints: Constraints,
    near: Near,
    doubtful: BoolArray | None = None,
    hopeless: float = _HOPELESS,
) -> Optimum:
    """Each problem's optimum: that `held`, unless a search from `starts` finds a higher likelihood.

    `starts` is [start, p] or [problem, start, p]. Only `doubtful` problems are searched, by default all. A search is
    compared with `held` alone, so no result depends on the other problems.
    """
    problems = np.arange(len(held.value)) if doubtful is None else np.flatnonzero(doubtful)
    if not len(problems):
        return held
    starts = np.broadcast_to(starts, (len(held.value), *starts.shape[-2:]))[problems]
    owner = np.repeat(problems, starts.shape[1])
    optima, values = held.parameters[owner], held.value[owner]

    def pointless(runs: IntArray, trial: FloatArray, reachable: FloatArray) -> BoolArray:
        return (reachable > values[runs] + hopeless) | near(trial, optima[runs])

    found = minimise(
        lambda runs, trial: objective(owner[runs], trial), starts.reshape(len(owner), -1), constraints, pointless
    )
    # A search that never settles has met a recursion that is chaotic there, where a higher likelihood is luck.
    better = (found.value < values - _REAL_GAIN) & (found.converged | ~held.converged[owner])
    winners = Optimum(found.parameters[better], found.value[better], found.converged[better])
    return held.joined(winners).best(np.append(np.arange(len(held.value)), owner[better]))
