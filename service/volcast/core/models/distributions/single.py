"""Another distribution for a model that is fitted window by window, from its optimum under the normal."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.estimation.likelihood import Terms
from volcast.core.estimation.optimiser import Constraints, Derivatives, Optimum
from volcast.core.estimation.search import Search
from volcast.core.estimation.standard_errors import Covariance, robust_covariance, sandwich
from volcast.core.models.distributions.base import Distribution
from volcast.core.models.distributions.likelihood import Filtered, chained, jacobians

_HOPELESS = 10.0


@dataclass(frozen=True)
class Shaped:
    """A point is the model's own parameters and then the distribution's shapes."""

    distribution: Distribution
    own_constraints: Constraints
    filter: Callable[[FloatArray], tuple[Filtered, Terms | None]]
    """From the kernel's parameters: the returns' part, and the terms of any further equation."""
    expand: Callable[[FloatArray], FloatArray] | None = None
    """From points to the kernel's parameters, unless those are the model's own."""
    has_mean: bool = True

    @property
    def constraints(self) -> Constraints:
        own, shapes = self.own_constraints, self.distribution.bounds
        bounds = [*zip(own.lower.tolist(), own.upper.tolist(), strict=True), *shapes]
        joint = np.count_nonzero(own.rows, axis=1) > 1
        rows = np.pad(own.rows[joint], ((0, 0), (0, len(shapes)))).tolist()
        return Constraints.of(bounds, *zip(rows, own.limits[joint].tolist(), strict=True))

    def __call__(self, problems: IntArray, points: FloatArray) -> Derivatives:
        with np.errstate(all="ignore"):  # The optimiser refuses a trial that overflowed.
            full, shapes = self._full(points), self._shapes(points)
            fisher, parts = self.distribution.information(shapes), []
            for n, kernel in enumerate(full[:, : -shapes.shape[1]]):
                filtered, further = self.filter(kernel.copy())
                value, gradient, information = filtered.sums(self.distribution, shapes[n, None], fisher[n, None])
                if further:
                    value += further[0]
                    gradient[0, : len(kernel)] += further[1].sum(axis=1)
                    information[0, : len(kernel), : len(kernel)] += further[2] @ further[2].T
                parts.append((value, gradient, information))
            value, gradient, information = (np.concatenate(part) for part in zip(*parts, strict=True))
            sums = value, gradient, information
            return chained(sums, jacobians(self._full, points)) if self.expand else sums

    def maximise(self, starts: FloatArray) -> Optimum:
        """From the first of `starts[start, own parameter]`, challenged by the others."""
        starts = np.hstack([starts, np.tile(self.distribution.start, (len(starts), 1))])
        search = Search(self, self.constraints, int(self.has_mean and self.distribution.kinked))
        return search.challenged(search.run(starts[:1]), starts[None, 1:], hopeless=_HOPELESS)

    def covariance(self, point: FloatArray, fixed: BoolArray | None = None) -> Covariance:
        shapes, constraints = self._shapes(point[None]), self.constraints
        filtered, further = self.filter(self._full(point[None])[0, : -shapes.shape[1]].copy())
        scores = filtered.scores(self.distribution, shapes)
        if further:
            scores[: -shapes.shape[1]] += further[1]
        if self.expand:
            scores = jacobians(self._full, point[None])[0].T @ scores
        if self.has_mean and self.distribution.kinked:  # At a corner the Hessian means nothing.
            own = sandwich(self(np.zeros(1, dtype=np.int64), point[None])[2][0], scores, fixed=fixed)
            return Covariance(own.matrix, own.identified, constraints.binding(point))
        return robust_covariance(self, 0, point, constraints, scores, fixed=fixed)

    def _shapes(self, points: FloatArray) -> FloatArray:
        return points[:, len(self.own_constraints.lower) :]

    def _full(self, points: FloatArray) -> FloatArray:
        return np.hstack([self.expand(points), self._shapes(points)]) if self.expand else points
