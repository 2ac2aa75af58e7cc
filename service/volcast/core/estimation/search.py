"""The best of several optima of a likelihood that may have corners.

A recursion on |e|, or a density with a peak, has a corner in the mean at every return. A line search can stall at one
while the other parameters still have far to go. So a search is finished with the mean held, where all is smooth.
"""

from dataclasses import dataclass, replace

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.estimation.optimiser import Constraints, Derivatives, Objective, Optimum, Pointless, minimise

_TOLERANCE = 1e-5  # Log-likelihood: three thousandths of a standard error.
_REAL_GAIN = 1e-3
_ALTERNATIONS = 2
# A search is given up within this many squared standard errors of the optimum in hand, if no parameter differs by much.
_SAME_OPTIMUM, _SAME_PARAMETER = 2.0, 0.1


@dataclass(frozen=True)
class Search:
    objective: Objective
    constraints: Constraints
    corners: int = 0
    """How many of the first parameters the likelihood has corners in."""

    def run(self, starts: FloatArray, pointless: Pointless | None = None) -> Optimum:
        """Problem n from `starts[n]`."""
        found = minimise(self.objective, starts, self.constraints, pointless, _TOLERANCE)
        runs = np.flatnonzero(np.isfinite(found.value) & (~found.converged | bool(self.corners)))
        for turn in range(2 * _ALTERNATIONS - 1):
            if not len(runs):
                break
            objective = self.of(runs).objective if turn % 2 else self.of(runs).with_corners_held
            more = minimise(objective, found.parameters[runs], self.constraints, None, _TOLERANCE)
            gained, usable = more.value < found.value[runs] - _REAL_GAIN, np.isfinite(more.value)
            for own, new in zip(vars(found).values(), vars(more).values(), strict=True):
                own[runs[usable]] = new[usable]
            runs = runs if turn % 2 else runs[usable & gained & (~more.converged | bool(self.corners))]
        return found

    def challenged(
        self,
        held: Optimum,
        starts: FloatArray,
        doubtful: BoolArray | None = None,
        hopeless: FloatArray | float = np.inf,
    ) -> Optimum:
        """`held`, unless a search from `starts[problem, start]` is higher. No result depends on other problems.

        A search is given up when even its quadratic model stays behind by the problem's `hopeless`.
        """
        problems = np.arange(len(starts)) if doubtful is None else np.flatnonzero(doubtful)
        if not starts[problems].size:
            return held
        owner = np.repeat(problems, starts.shape[1])
        optima, values, limits = held.parameters[owner], held.value[owner], (held.value + hopeless)[owner]
        curvature = np.repeat(self.objective(problems, held.parameters[problems])[2], starts.shape[1], axis=0)

        def pointless(runs: IntArray, trial: FloatArray, reachable: FloatArray) -> BoolArray:
            gap = trial - optima[runs]
            with np.errstate(invalid="ignore"):
                near = (gap[:, None] @ curvature[runs] @ gap[:, :, None])[:, 0, 0] < _SAME_OPTIMUM
            near &= held.converged[owner[runs]] & (np.abs(gap).max(axis=1, initial=0) < _SAME_PARAMETER)
            return np.asarray(near | (reachable > limits[runs]))

        found = self.of(owner).run(starts[problems].reshape(len(owner), -1), pointless)
        better = found.value < values - np.where(found.converged & ~held.converged[owner], -_REAL_GAIN, _REAL_GAIN)
        winners = Optimum(found.parameters[better], found.value[better], found.converged[better])
        replaced = np.isin(np.arange(len(starts)), owner[better])
        held = replace(held, value=np.where(replaced, np.inf, held.value))
        return held.joined(winners).best(np.append(np.arange(len(starts)), owner[better]))

    def of(self, problems: IntArray) -> "Search":
        """Whose problem n is `problems[n]` of this one."""
        return replace(self, objective=lambda runs, trial: self.objective(problems[runs], trial))

    def with_corners_held(self, problems: IntArray, parameters: FloatArray) -> Derivatives:
        value, gradient, information = self.objective(problems, parameters)
        held = np.arange(self.corners)
        gradient[:, held] = information[:, held] = information[:, :, held] = 0.0
        information[:, held, held] = 1.0
        return value, gradient, information
