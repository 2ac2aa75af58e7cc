"""From a recursion over one series to an objective for the optimiser."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import summing_kernel
from volcast.core.estimation.optimiser import Constraints, Derivatives, Objective, Optimum, minimise_from_starts

Terms = tuple[float, FloatArray, FloatArray]
"""One pass: the negative log-likelihood, each day's gradient [p, day], and R [p, any] with information RR'."""

Recursion = Callable[[int, FloatArray], Terms]
"""(problem, the kernel's parameters) -> its terms."""


@dataclass(frozen=True)
class Restriction:
    """A kernel's full parameters as ``matrix @ free + offset``, so that one kernel serves its nested models."""

    matrix: FloatArray
    offset: FloatArray

    @staticmethod
    def of(
        full: Sequence[str], free: Sequence[str], tied: Mapping[str, tuple[float, Mapping[str, float]]] | None = None
    ) -> "Restriction":
        """Parameters not in `free` are zero, unless `tied` gives their constant and their weights on free ones."""
        rules = {**(tied or {}), **{name: (0.0, {name: 1.0}) for name in free}}
        rows = [rules.get(name, (0.0, {})) for name in full]
        matrix = np.array([[weights.get(name, 0.0) for name in free] for _, weights in rows])
        return Restriction(matrix, np.array([constant for constant, _ in rows], dtype=np.float64))

    def expand(self, free: FloatArray) -> FloatArray:
        # Row by row: one large product would round differently with the number of rows.
        return (self.matrix @ free[..., None])[..., 0] + self.offset

    def reduce(self, value: FloatArray, gradient: FloatArray, information: FloatArray) -> Derivatives:
        return value, (gradient[:, None] @ self.matrix)[:, 0], self.matrix.T @ information @ self.matrix


@dataclass(frozen=True)
class Likelihood:
    """A recursion with the constraints on its free parameters."""

    recursion: Recursion
    constraints: Constraints
    restriction: Restriction | None = None
    together: Objective | None = None
    """A faster way to the recursion's sums for many problems, in the kernel's parameters."""

    def __call__(self, problems: IntArray, parameters: FloatArray) -> Derivatives:
        sums = self.together or self._one_by_one
        if self.restriction is None:
            return sums(problems, parameters)
        with np.errstate(invalid="ignore", over="ignore"):  # The optimiser refuses a trial that overflowed.
            return self.restriction.reduce(*sums(problems, self.restriction.expand(parameters)))

    def _one_by_one(self, problems: IntArray, full: FloatArray) -> Derivatives:
        count, size = full.shape
        value, gradient, information = np.empty(count), np.empty((count, size)), np.empty((count, size, size))
        for n, problem in enumerate(problems.tolist()):
            value[n], scores, root = self.recursion(problem, full[n])
            _add_up(scores, root, gradient[n], information[n])
        return value, gradient, information

    def maximise(self, starts: FloatArray) -> Optimum:
        """From `starts[problem, start, parameter]`."""
        return minimise_from_starts(self, starts, self.constraints)

    def scores(self, problem: int, parameters: FloatArray) -> FloatArray:
        """Each day's gradient in the free parameters, [p, day]."""
        if self.restriction is None:
            return self.recursion(problem, parameters)[1]
        return self.restriction.matrix.T @ self.recursion(problem, self.restriction.expand(parameters))[1]


@summing_kernel
def _add_up(scores: FloatArray, root: FloatArray, gradient: FloatArray, information: FloatArray) -> None:
    for i in range(len(gradient)):
        total = 0.0
        for day in range(scores.shape[1]):
            total += scores[i, day]
        gradient[i] = total
        for j in range(i + 1):
            total = 0.0
            for day in range(root.shape[1]):
                total += root[i, day] * root[j, day]
            information[i, j] = information[j, i] = total
