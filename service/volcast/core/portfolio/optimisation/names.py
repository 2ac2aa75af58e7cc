"""Which stocks to hold, under a least holding or a most number of names.

The problem is NP-hard. Dropping the smallest positions in turn gives good weights, and branch and bound then improves
them or proves them the best, within a fixed amount of work.
"""

from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.portfolio.optimisation.limits import InfeasibleError, Limits
from volcast.core.portfolio.optimisation.quadratic import Quadratic, minimise
from volcast.core.portfolio.optimisation.segments import feasible_sides

_DUST = 1e-4
_WORK = 600.0  # In solves of a small programme.


@dataclass(frozen=True)
class Choice:
    """`gap` is the most by which the objective can exceed its optimum, as a share of it. Zero is a proof."""

    weights: FloatArray
    gap: float


def choose_names(objective: Quadratic, limits: Limits, relaxed: FloatArray, search: bool = True) -> Choice:
    """From `relaxed`, the optimum within the convex limits alone."""
    try:
        weights = _dive(objective, limits, relaxed)
    except InfeasibleError:
        weights = minimise(objective, limits.on_sides(feasible_sides(limits, relaxed)), relaxed)
    return _branch_and_bound(objective, limits, relaxed, weights, _WORK * search)


def dust_of(weights: FloatArray, limits: Limits) -> BoolArray:
    """Positions under a basis point, or a twentieth of an equal weight if that is less, which no bound requires."""
    size = min(_DUST, 0.05 / len(weights)) * min(1.0, np.abs(weights).sum())
    return (weights != 0) & (np.abs(weights) < size) & ~limits.required


def _too_small(weights: FloatArray, limits: Limits) -> BoolArray:
    return (weights != 0) & (np.abs(weights) < limits.min_holding)


def _dive(objective: Quadratic, limits: Limits, weights: FloatArray) -> FloatArray:
    """Each round settles a third of what is wrong, and lets the rest adjust."""
    while True:
        small, size = _too_small(weights, limits), np.abs(weights)
        optional = np.flatnonzero((weights != 0) & ~limits.required)
        optional, settled = optional[np.argsort(size[optional], kind="stable")], np.zeros(len(size), dtype=np.bool_)
        if (excess := np.count_nonzero(weights) - limits.max_names) > 0:
            if not len(optional):
                raise InfeasibleError
            settled[optional[: int(excess + 2) // 3]] = True
            limits = limits.without(settled | (weights == 0))
        elif len(tiny := optional[size[optional] < limits.min_holding / 2]):
            settled[tiny[: (len(tiny) + 2) // 3]] = True
            limits = limits.without(settled | (weights == 0))
        elif small.any():
            limits = limits.holding(np.sign(weights) * small)
        else:
            return weights
        weights = minimise(objective, limits, weights)


def _branch_and_bound(objective: Quadratic, root: Limits, relaxed: FloatArray, best: FloatArray, work: float) -> Choice:
    """Depth first. A node is its limits, the stocks that it counts as held, and its parent's optimum."""
    lowest = objective.value(best, root.held)
    nodes = [(root, root.required, relaxed, objective.value(relaxed, root.held))]
    while nodes and work > 0:
        limits, counted, weights, bound = nodes.pop()
        if bound >= lowest * (1 - 1e-9):
            continue
        if counted.sum() >= root.max_names:
            limits = limits.without(~counted)
        if ((weights < limits.lower) | (weights > limits.upper)).any():
            work -= 1 + len(weights) / 60 + (np.count_nonzero(weights) / 40) ** 2
            try:
                weights = minimise(objective, limits, weights)
            except InfeasibleError:
                continue
        if (value := objective.value(weights, root.held)) >= lowest * (1 - 1e-9):
            continue
        crowded = np.count_nonzero(counted | (weights != 0)) > root.max_names
        undecided = (weights != 0) & ~counted if crowded else _too_small(weights, root)
        if not undecided.any():
            best, lowest = weights, value
            continue
        stock = np.arange(len(weights)) == np.where(undecided, np.abs(weights), 0.0).argmax()
        side = np.sign(weights) * stock
        held = [limits] if crowded else [limits.holding(-side), limits.holding(side)]
        nodes += [(limits.without(stock), counted, weights, value)] * (not limits.required[stock].any())
        nodes += [(one, counted | stock, weights, value) for one in held if (one.lower <= one.upper).all()]
    floor = min([lowest, *(bound for *_, bound in nodes)])
    return Choice(best, lowest / floor - 1 if floor < lowest * (1 - 1e-9) else 0.0)
