"""Limits as a linear programme, in which no absolute value is left.

A weight's range is cut at zero and at today's holding. On each *segment* between two cuts, ``|w|`` and ``|w - held|``
are linear. So with ``w = anchor + Σ sign · x`` over its segments and ``0 ≤ x ≤ length``, every convex limit is a row.
Using a far segment before a near one only overstates the gross exposure and the turnover, so it gains nothing.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.portfolio.optimisation.limits import TOLERANCE, InfeasibleError, Limits

_ROOM = 1e-6
_MOST_NODES = 200  # A limit on time would make the answer depend on the machine.


@dataclass(frozen=True)
class Segments:
    """`stock`, `sign`, `start` and `length` are ``[segment]``, and ``row_lower ≤ rows x ≤ row_upper``."""

    anchor: FloatArray
    stock: IntArray
    sign: FloatArray
    start: FloatArray
    length: FloatArray
    rows: FloatArray
    row_lower: FloatArray
    row_upper: FloatArray

    @staticmethod
    def of(limits: Limits) -> "Segments":
        if (limits.lower > limits.upper).any() or (limits.row_lower > limits.row_upper).any():
            raise InfeasibleError
        zero = np.clip(0.0, limits.lower, limits.upper)
        anchor = zero if limits.held is None else np.clip(limits.held, limits.lower, limits.upper)
        cuts = np.sort(np.column_stack([limits.lower, zero, anchor, limits.upper]), axis=1)
        stock, piece = np.nonzero(np.diff(cuts) > 0)
        low, high = cuts[stock, piece], cuts[stock, piece + 1]
        sign = np.where(low >= anchor[stock], 1.0, -1.0)
        rows, taken = [limits.rows[:, stock] * sign], limits.rows @ anchor
        lower, upper = list(limits.row_lower - taken), list(limits.row_upper - taken)
        if limits.max_gross < math.inf:
            rows.append(sign * np.sign(low + high))
            upper.append(limits.max_gross - np.abs(anchor).sum())
        if limits.held is not None and limits.max_turnover < math.inf:
            rows.append(np.ones(len(stock)))
            upper.append(limits.max_turnover - np.abs(anchor - limits.held).sum())
        lower += [-math.inf] * (len(upper) - len(lower))
        start = np.where(sign > 0, low, high)
        return Segments(anchor, stock, sign, start, high - low, np.vstack(rows), np.array(lower), np.array(upper))

    def weights(self, steps: FloatArray) -> FloatArray:
        return self.anchor + np.bincount(self.stock, self.sign * steps, len(self.anchor))

    def steps(self, weights: FloatArray) -> FloatArray:
        """The way from the anchor to the nearest weights within the bounds."""
        return np.clip(self.sign * (weights[self.stock] - self.start), 0.0, self.length)

    def vertex(self, cost: FloatArray | None = None) -> FloatArray:
        """The steps that meet every row at the least `cost` ``[segment]``, by HiGHS."""
        rows, most = np.vstack([self.rows, -self.rows]), np.append(self.row_upper, -self.row_lower)
        if (np.minimum(rows, 0.0) @ self.length > most + TOLERANCE).any():
            raise InfeasibleError
        if not len(self.length):
            return self.length
        found = optimize.linprog(
            np.zeros(len(self.length)) if cost is None else cost,
            rows[most < math.inf],
            most[most < math.inf],
            bounds=np.column_stack([np.zeros(len(self.length)), self.length]),
            options={"primal_feasibility_tolerance": TOLERANCE / 10, "presolve": False},
        )
        if not found.success:
            raise InfeasibleError
        return found.x


def investable(limits: Limits) -> tuple[float, float]:
    """The least and the most that the convex limits allow to be invested.

    An end that takes all the turnover is moved in a little, since it would leave the solver no room.
    """
    segments, ends = Segments.of(limits), []
    for direction, asked in ((1, limits.row_lower[0]), (-1, limits.row_upper[0])):
        amount = math.fsum(segments.weights(segments.vertex(direction * segments.sign)))
        room = direction * _ROOM if limits.max_turnover < math.inf else 0.0
        ends.append((float(asked), 0.0) if abs(amount - asked) < TOLERANCE else (amount, room))
    (least, up), (most, down) = ends
    return (least + up, most + down) if most - least > 2 * _ROOM else (least, most)


def feasible_sides(limits: Limits, liked: FloatArray | None = None) -> FloatArray:
    """``[asset]``: 1 for long, -1 for short and 0 for not held, in weights that meet every limit, convex or not.

    It is a mixed-integer programme with a binary for each side of each stock, which favours the large in `liked`.
    """
    segments, size, least = Segments.of(limits), len(limits.lower), limits.min_holding
    corner = segments.weights(segments.vertex())
    largest = np.sort(np.maximum(limits.upper, 0.0))[::-1][: int(min(limits.max_names, size))]
    if largest.sum() < limits.row_lower[0] - TOLERANCE:
        raise InfeasibleError
    if liked is None and np.count_nonzero(corner) <= limits.max_names and (np.abs(corner[corner != 0]) >= least).all():
        return np.sign(corner)
    count, one, liked = len(segments.stock), sparse.eye_array(size), np.zeros(size) if liked is None else liked
    moves = sparse.coo_array((segments.sign, (segments.stock, np.arange(count))), shape=(size, count))
    most_long, most_short = np.maximum(limits.upper, 0.0), np.maximum(-limits.lower, 0.0)
    blocks = [
        ([sparse.coo_array(segments.rows), None, None], segments.row_lower, segments.row_upper),
        ([moves, sparse.diags_array(-most_long), least * one], np.full(size, -np.inf), -segments.anchor),
        ([moves, -least * one, sparse.diags_array(most_short)], -segments.anchor, np.full(size, np.inf)),
        ([None, one, one], np.zeros(size), np.ones(size)),
        ([None, *[sparse.coo_array(np.ones((1, size)))] * 2], np.zeros(1), np.array([limits.max_names])),
    ]
    rows, lower, upper = zip(*blocks, strict=True)
    found = optimize.milp(
        np.concatenate([np.zeros(count), -liked, liked]),
        integrality=np.arange(count + 2 * size) >= count,
        bounds=(0.0, np.concatenate([segments.length, most_long > 0, most_short > 0])),
        constraints=(sparse.block_array(rows, format="csc"), np.concatenate(lower), np.concatenate(upper)),
        options={"node_limit": _MOST_NODES, "mip_rel_gap": 0.01},
    )
    if found.x is None:
        raise InfeasibleError
    sides = np.round(found.x[count : count + size]) - np.round(found.x[count + size :])
    Segments.of(limits.on_sides(sides)).vertex()  # Its own tolerance is wider than ours.
    return sides
