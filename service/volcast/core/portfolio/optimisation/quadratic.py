"""The one quadratic programme behind every weighting, solved by PIQP.

Schwan, R., Jiang, Y., Kuhn, D. and Jones, C. N. (2023). PIQP: a proximal interior-point quadratic programming solver.
62nd IEEE Conference on Decision and Control.
"""

from dataclasses import dataclass

import numpy as np
import piqp
from scipy import sparse

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.errors import InputError
from volcast.core.portfolio.optimisation.limits import TOLERANCE, Limits
from volcast.core.portfolio.optimisation.rounding import snapped
from volcast.core.portfolio.optimisation.segments import Segments

_FIRST_COLUMNS = 60
_ATTEMPTS = ((1e-12, 0.0, 60), (1e-9, 0.0, 200), (1e-9, 1e-8, 200), (1e-7, 1e-8, 500))
"""The duality gap, the slack given to inequalities and the most iterations. An interior-point method can stall where
the limits leave no interior, and rounding takes the slack back."""


@dataclass(frozen=True)
class Quadratic:
    """``scale · w'Hw / 2 + linear'w + penalty · Σ|w - held|``, scaled to be near one. A 1-D `hessian` is a diagonal."""

    hessian: FloatArray
    linear: FloatArray
    scale: float = 1.0
    penalty: float = 0.0

    def gradient(self, weights: FloatArray) -> FloatArray:
        """Of the smooth part."""
        return self.scale * (self.hessian @ weights if self.hessian.ndim == 2 else self.hessian * weights) + self.linear

    def value(self, weights: FloatArray, held: FloatArray | None) -> float:
        traded = 0.0 if held is None else np.abs(weights - held).sum()
        return float(weights @ (self.gradient(weights) + self.linear) / 2 + self.penalty * traded)


def minimise(objective: Quadratic, limits: Limits, guess: FloatArray | None = None) -> FloatArray:
    """The optimum within the convex limits, by column generation.

    Few stocks are held or traded at an optimum, so the programme is solved on some segments with the rest at zero.
    Those whose reduced cost is then negative are added, until none is: which proves the optimum for them all.
    """
    segments = Segments.of(limits)
    cost = segments.sign * objective.gradient(segments.anchor)[segments.stock] + objective.penalty
    working = _first_columns(objective, segments, guess)
    if (found := _restricted(objective, segments, cost, working, 1)) is None:
        working |= segments.vertex(cost) > 0
        if not working.any():
            return snapped(segments.anchor, limits)
    while True:
        found = found or _restricted(objective, segments, cost, working, len(_ATTEMPTS))
        if found is None:
            raise InputError(
                "solver_failed",
                "The solver found no weights, though the constraints allow some. They may leave almost no room, or "
                "the variances may differ too much. Loosen the tightest constraint, or leave out the calmest asset.",
            )
        steps, prices = found
        weights = segments.weights(steps)
        reduced = segments.sign * objective.gradient(weights)[segments.stock] + objective.penalty
        reduced += prices @ segments.rows
        wanted = np.flatnonzero(~working & (reduced < -TOLERANCE))
        if not len(wanted):
            return snapped(weights, limits)
        most = max(_FIRST_COLUMNS, np.count_nonzero(working))
        working[wanted[np.argsort(reduced[wanted], kind="stable")[:most]]], found = True, None


def _first_columns(objective: Quadratic, segments: Segments, guess: FloatArray | None) -> BoolArray:
    """Those that lead to the guess, and the purchases and sales that look best from there."""
    if len(segments.stock) <= _FIRST_COLUMNS or objective.hessian.ndim == 1:
        return np.ones(len(segments.stock), dtype=np.bool_)
    working = np.zeros(len(segments.stock), dtype=np.bool_) if guess is None else segments.steps(guess) > 0
    if guess is None:
        guess = segments.anchor if segments.anchor.any() else 1 / np.diag(objective.hessian)
    slope = segments.sign * objective.gradient(guess)[segments.stock]
    for direction in (1, -1):
        own: IntArray = np.flatnonzero(segments.sign == direction)
        working[own[np.argsort(slope[own], kind="stable")[:_FIRST_COLUMNS]]] = True
    return working


def _restricted(
    objective: Quadratic, segments: Segments, cost: FloatArray, working: BoolArray, attempts: int
) -> tuple[FloatArray, FloatArray] | None:
    """The steps ``[segment]`` and the rows' multipliers, with only the `working` segments free. None if unsolved."""
    stock, sign, length = segments.stock[working], segments.sign[working], segments.length[working]
    rows, lower, upper = segments.rows[:, working], segments.row_lower, segments.row_upper
    reach = np.minimum(rows, 0.0) @ length, np.maximum(rows, 0.0) @ length
    if not len(stock) or (reach[0] > upper + TOLERANCE).any() or (reach[1] < lower - TOLERANCE).any():
        return None
    equal = rows.any(axis=1) & (lower == upper)
    bounded = rows.any(axis=1) & ~equal & (np.isfinite(lower) | np.isfinite(upper))
    if objective.hessian.ndim == 2:
        kind, as_matrix = piqp.DenseSolver, np.asfortranarray
        hessian = objective.hessian[np.ix_(stock, stock)].T
        hessian *= objective.scale * sign
        hessian *= sign[:, None]
    else:
        kind, as_matrix = piqp.SparseSolver, sparse.csc_matrix
        moves = sparse.csc_matrix((sign, (stock, np.arange(len(stock)))), shape=(len(segments.anchor), len(stock)))
        hessian = moves.T @ sparse.diags(objective.scale * objective.hessian) @ moves
    for accuracy, slack, iterations in _ATTEMPTS[:attempts]:
        solver = kind()
        solver.settings.eps_abs = solver.settings.eps_rel = 100 * accuracy
        solver.settings.eps_duality_gap_abs = solver.settings.eps_duality_gap_rel = accuracy
        solver.settings.max_iter = iterations
        solver.setup(
            *(as_matrix(hessian), cost[working], as_matrix(rows[equal]), lower[equal]),
            *(as_matrix(rows[bounded]), lower[bounded] - slack, upper[bounded] + slack, np.zeros(len(stock)), length),
        )
        if solver.solve() == piqp.PIQP_SOLVED:
            steps, prices = np.zeros(len(working)), np.zeros(len(rows))
            steps[working], prices[equal] = solver.result.x, solver.result.y
            prices[bounded] = solver.result.z_u - solver.result.z_l
            return steps, prices
    return None
