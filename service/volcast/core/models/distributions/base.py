"""What a distribution of shocks must give, and what follows from that by quadrature.

Shocks z have mean zero and variance one. Arrays are by [problem, day], and `shapes` by [problem, shape].
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from volcast.core.base.arrays import FloatArray

LARGEST_SHOCK = 8.0
"""Where a recursion takes the exponential of a shock, its forecast caps shocks at this many standard deviations.

Under a t the expectation is otherwise infinite.
"""


def _quadrature() -> tuple[FloatArray, FloatArray]:
    """Gauss-Legendre on each side of zero, dense near it, and in 1 / z beyond the largest shock."""
    (body, body_weights), (tail, tail_weights) = (np.polynomial.legendre.leggauss(count) for count in (28, 6))
    body, tail = (1 + body) / 2, (1 - tail) / 2
    nodes = LARGEST_SHOCK * np.append(body**3, 1 / tail)
    weights = LARGEST_SHOCK / 2 * np.append(3 * body**2 * body_weights, tail_weights / tail**2)
    return np.append(-nodes[::-1], nodes), np.append(weights[::-1], weights)


NODES, _WEIGHTS = _quadrature()


class Density(NamedTuple):
    loss: FloatArray
    """Minus the log density."""
    score: FloatArray
    """Its derivative in z."""
    shape_scores: FloatArray
    """Its derivatives in the shapes, [shape, problem, day]."""


class Distribution(ABC):
    """The search takes 1 / nu in the place of nu, since the likelihood is far closer to quadratic in that."""

    names: ClassVar[tuple[str, ...]] = ()
    bounds: ClassVar[tuple[tuple[float, float], ...]] = ()
    start: ClassVar[tuple[float, ...]] = ()
    kinked: ClassVar[bool] = False
    """Whether the density may have a corner, so that the likelihood has one in the mean at every return."""

    @abstractmethod
    def density(self, shocks: FloatArray, shapes: FloatArray) -> Density: ...

    def negative_share(self, shapes: FloatArray) -> FloatArray:
        """``E[z^2 1{z < 0}]``, the weight of gamma in a GJR's persistence. An asymmetric distribution has its own."""
        return np.full(len(shapes), 0.5)

    def natural(self, shapes: FloatArray) -> FloatArray:
        """The shapes as they are reported. It is its own inverse."""
        return np.divide(1, shapes, out=shapes.copy(), where=np.array([name == "nu" for name in self.names], bool))

    def probabilities(self, shapes: FloatArray) -> FloatArray:
        """[problem, node]: an expectation is the sum of these times the function at `NODES`."""
        return self._at_nodes(shapes)[0]

    def information(self, shapes: FloatArray) -> FloatArray:
        """Fisher's, for one day, in the log of the variance, the mean, and the shapes."""
        weights, (_, score, shape_scores) = self._at_nodes(shapes)
        scores = np.stack([(1 - score * NODES) / 2, -score, *shape_scores], axis=1)
        return np.asarray((scores * weights[:, None]) @ scores.transpose(0, 2, 1))

    def log_mean_exponential(self, exponents: FloatArray, shapes: FloatArray) -> FloatArray:
        """``log E[exp(x)]`` [problem, any], given x [problem, any, node]."""
        return np.asarray(np.log(np.exp(exponents) @ self.probabilities(shapes)[:, :, None])[:, :, 0])

    def _at_nodes(self, shapes: FloatArray) -> tuple[FloatArray, Density]:
        density = self.density(np.tile(NODES, (len(shapes), 1)), shapes)
        weights = _WEIGHTS * np.exp(-density.loss)
        return weights / weights.sum(axis=1, keepdims=True), density
