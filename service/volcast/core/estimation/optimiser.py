"""The one optimiser: constrained scoring steps with a line search, on many small problems at once.

It never calls a model from compiled code, which would defeat numba's disk cache. Each round asks the model for all
unfinished problems in one call, and a kernel then moves each of them on. Problems do not affect one another.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.estimation.quadratic import constrained_step, factorise

Derivatives = tuple[FloatArray, FloatArray, FloatArray]
Objective = Callable[[IntArray, FloatArray], Derivatives]
"""(problems[n], parameters[n, p]) -> negative log-likelihood[n], gradient[n, p], information[n, p, p]."""

Pointless = Callable[[IntArray, FloatArray, FloatArray], BoolArray]
"""(problems, their next trials, their values less twice the gain expected) -> those to give up, at infinite value."""

MAX_ROUNDS, _ROUGH_ROUNDS = 200, 60
_TOLERANCE = 1e-9  # Log-likelihood still to gain, as the quadratic model sees it.
_STALLED_TOLERANCE = 1e-4  # The same, once rounding hides any further descent.
_LAST_STEP_GAIN, _LAST_STEP_LENGTH = 1e-6, 1e-3  # So small a step is taken on trust, which spares a pass.
_MEMORY = 2
_LEAST_DAMPING = 1e-7
_VALUE, _SLOPE, _LENGTH, _DAMPING, _PAIRS = range(5)


@dataclass(frozen=True)
class Constraints:
    """``lower <= x <= upper`` and ``rows @ x <= limits``, where `rows` repeats the bounds."""

    lower: FloatArray
    upper: FloatArray
    rows: FloatArray
    limits: FloatArray

    @staticmethod
    def of(bounds: Sequence[tuple[float, float]], *inequalities: tuple[Sequence[float], float]) -> "Constraints":
        lower, upper = np.array(bounds, dtype=np.float64).T.copy()
        identity = np.eye(len(bounds))
        rows = np.vstack([-identity, identity, *(row for row, _ in inequalities)])
        limits = np.concatenate([-lower, upper, [limit for _, limit in inequalities]])
        finite = np.isfinite(limits)
        return Constraints(lower, upper, rows[finite], limits[finite])

    def binding(self, parameters: FloatArray) -> BoolArray:
        """Which parameters take part in a constraint that holds with equality."""
        return np.asarray((self.rows[self.limits - self.rows @ parameters < 1e-8] != 0).any(axis=0))


@dataclass(frozen=True)
class Optimum:
    parameters: FloatArray
    value: FloatArray
    converged: BoolArray

    def joined(self, other: "Optimum") -> "Optimum":
        parameters = np.vstack([self.parameters, other.parameters])
        return Optimum(parameters, np.append(self.value, other.value), np.append(self.converged, other.converged))

    def best(self, owner: IntArray) -> "Optimum":
        """The lowest of each owner's several starts, in order of owner. The earlier start wins a near tie."""
        lowest = np.full(owner.max() + 1, np.inf)
        np.minimum.at(lowest, owner, self.value)
        candidates = np.flatnonzero(self.value <= lowest[owner] + 1e-6)
        chosen = candidates[np.unique(owner[candidates], return_index=True)[1]]
        return Optimum(self.parameters[chosen], self.value[chosen], self.converged[chosen])


def minimise(
    objective: Objective,
    start: FloatArray,
    constraints: Constraints,
    pointless: Pointless | None = None,
    tolerance: float = 0.0,
) -> Optimum:
    """Minimise from each row of `start`, which must be feasible. Parameters should be of order one.

    With a `tolerance` a search ends once less than that is to be gained, and one that fails is left as it is.
    """
    count, size = start.shape
    trial = np.array(start, dtype=np.float64, order="C")
    point, gradient, direction = trial.copy(), np.zeros((count, size)), np.zeros((count, size))
    secants = np.zeros((count, _MEMORY, 2, size))
    state = np.zeros((count, 5))
    state[:, _VALUE], state[:, _DAMPING] = np.inf, _LEAST_DAMPING
    converged = np.zeros(count, dtype=np.bool_)
    limits = (constraints.lower, constraints.upper, constraints.rows, constraints.limits)

    unfinished = np.arange(count)
    for _ in range(_ROUGH_ROUNDS if tolerance else MAX_ROUNDS):
        if not len(unfinished):
            break
        derivatives = objective(unfinished, trial[unfinished])
        unfinished = _advance(
            unfinished, *derivatives, trial, point, gradient, direction, secants, state, converged, tolerance, *limits
        )
        if pointless:
            dropped = pointless(unfinished, trial[unfinished], state[unfinished, _VALUE] + state[unfinished, _SLOPE])
            state[unfinished[dropped], _VALUE], unfinished = np.inf, unfinished[~dropped]
    optimum = Optimum(point, state[:, _VALUE].copy(), converged)
    for problem in np.flatnonzero(~converged & np.isfinite(optimum.value) & (not tolerance)):
        _rescue(objective, int(problem), constraints, optimum)
    return optimum


def minimise_from_starts(objective: Objective, starts: FloatArray, constraints: Constraints) -> Optimum:
    """The best optimum of each problem over `starts[problem, start, parameter]`."""
    owner = np.repeat(np.arange(len(starts)), starts.shape[1])
    flat = starts.reshape(len(owner), -1)
    return minimise(lambda runs, parameters: objective(owner[runs], parameters), flat, constraints).best(owner)


def _rescue(objective: Objective, problem: int, constraints: Constraints, optimum: Optimum) -> None:
    """Let SLSQP go on from where the compiled search gave up."""
    from scipy.optimize import LinearConstraint, minimize  # Slow to import, and seldom needed.

    def value_and_gradient(parameters: FloatArray) -> tuple[float, FloatArray]:
        value, gradient, _ = objective(np.array([problem]), parameters[None].copy())
        usable = np.isfinite(value[0]) and np.isfinite(gradient[0]).all()
        return (value[0], gradient[0]) if usable else (1e12, np.zeros_like(parameters))

    result = minimize(
        value_and_gradient,
        optimum.parameters[problem],
        jac=True,
        method="SLSQP",
        bounds=list(zip(constraints.lower, constraints.upper, strict=True)),
        constraints=[LinearConstraint(constraints.rows, ub=constraints.limits)] if len(constraints.rows) else [],
        options={"ftol": 1e-9, "maxiter": MAX_ROUNDS},
    )
    if result.fun <= optimum.value[problem] and (constraints.rows @ result.x <= constraints.limits + 1e-9).all():
        optimum.parameters[problem], optimum.value[problem] = result.x, result.fun
        optimum.converged[problem] = result.success


@kernel
def _advance(
    problems: IntArray,
    values: FloatArray,
    gradients: FloatArray,
    informations: FloatArray,
    trial: FloatArray,
    point: FloatArray,
    gradient: FloatArray,
    direction: FloatArray,
    secants: FloatArray,
    state: FloatArray,
    converged: BoolArray,
    tolerance: float,
    lower: FloatArray,
    upper: FloatArray,
    rows: FloatArray,
    limits: FloatArray,
) -> IntArray:
    """Accept or shorten each problem's trial step, set its next trial, and return the problems that go on."""
    count, size = rows.shape
    curvature, scratch, slack = np.empty((size, size)), np.empty(size), np.empty(count)
    work, active = np.empty((count + 2 * size + 3, size)), np.empty(size, np.int64)
    unfinished, left = np.empty(len(problems), np.int64), 0

    for n in range(len(problems)):
        problem = problems[n]
        value, slope, length = state[problem, _VALUE], state[problem, _SLOPE], state[problem, _LENGTH]
        magnitude = abs(values[n])
        for i in range(size):
            magnitude += abs(gradients[n, i]) + informations[n, i, i]
        usable = magnitude < math.inf

        if not (usable and values[n] <= value + 1e-4 * length * slope):
            if -length * slope < max(1e-12 * max(1.0, 1e-2 * abs(value)), tolerance / 10):
                converged[problem] = value < math.inf and -slope < _STALLED_TOLERANCE
                continue
            shrink = -0.5 * length * slope / (values[n] - value - length * slope) if usable else 0.1
            length *= min(max(shrink, 0.1), 0.5)
        else:
            if value < math.inf:
                pair, squared_step = int(state[problem, _PAIRS]) % _MEMORY, 0.0
                for i in range(size):
                    secants[problem, pair, 0, i] = trial[problem, i] - point[problem, i]
                    secants[problem, pair, 1, i] = gradients[n, i] - gradient[problem, i]
                    squared_step += direction[problem, i] ** 2
                state[problem, _PAIRS] += 1
                # A step cut hard points along a flat direction; damping turns the next one toward the gradient.
                damping = state[problem, _DAMPING]
                damping = max(damping, -slope / squared_step) if length < 0.2 else damping / 10
                state[problem, _DAMPING] = max(damping, _LEAST_DAMPING)
            state[problem, _VALUE] = values[n]
            for i in range(size):
                point[problem, i], gradient[problem, i] = trial[problem, i], gradients[n, i]

            pairs, damping = int(state[problem, _PAIRS]), state[problem, _DAMPING]
            if not (
                _curve(informations[n], damping, secants[problem], pairs, curvature, scratch)
                or _curve(informations[n], damping, secants[problem], 0, curvature, scratch)
            ):
                continue
            for row in range(count):
                slack[row] = limits[row]
                for i in range(size):
                    slack[row] -= rows[row, i] * point[problem, i]
            constrained_step(curvature, gradient[problem], rows, slack, direction[problem], work, active)
            for row in range(count):  # Under an extreme curvature, rounding can carry the step across a constraint.
                beyond, norm = -slack[row], 0.0
                for i in range(size):
                    beyond, norm = beyond + rows[row, i] * direction[problem, i], norm + rows[row, i] ** 2
                for i in range(size if beyond > 1e-12 else 0):
                    direction[problem, i] -= beyond / norm * rows[row, i]
            slope, length, longest = 0.0, 1.0, 0.0
            for i in range(size):
                slope += gradient[problem, i] * direction[problem, i]
                longest = max(longest, abs(direction[problem, i]))
            if 0 <= -slope < _LAST_STEP_GAIN and longest < _LAST_STEP_LENGTH:
                for i in range(size):
                    point[problem, i] = min(max(point[problem, i] + direction[problem, i], lower[i]), upper[i])
                state[problem, _VALUE] += slope / 2
                converged[problem] = True
                continue
            if not -slope >= max(_TOLERANCE, tolerance):
                converged[problem] = slope < _STALLED_TOLERANCE
                continue

        state[problem, _SLOPE], state[problem, _LENGTH] = slope, length
        for i in range(size):
            trial[problem, i] = min(max(point[problem, i] + length * direction[problem, i], lower[i]), upper[i])
        unfinished[left] = problem
        left += 1
    return unfinished[:left]


@kernel
def _curve(
    information: FloatArray, damping: float, secants: FloatArray, pairs: int, curvature: FloatArray, image: FloatArray
) -> bool:
    """Factorise the information matrix, corrected by BFGS along the latest steps.

    With fat tails the information is not the Hessian, and plain scoring crawls. The corrections restore fast
    convergence without second derivatives.
    """
    size = len(information)
    for i in range(size):
        for j in range(size):
            curvature[i, j] = information[i, j]
        curvature[i, i] += damping + 1e-11 * information[i, i]
    for age in range(max(pairs - _MEMORY, 0), pairs):
        pair, assumed, seen = age % _MEMORY, 0.0, 0.0
        for i in range(size):
            image[i] = 0.0
            for j in range(size):
                image[i] += curvature[i, j] * secants[pair, 0, j]
            assumed += image[i] * secants[pair, 0, i]
            seen += secants[pair, 1, i] * secants[pair, 0, i]
        if not assumed > 0:
            continue
        # Powell's damping: blend the observed change of gradient with the assumed one to stay positive definite.
        share = 1.0 if seen >= 0.2 * assumed else 0.8 * assumed / (assumed - seen)
        seen = share * seen + (1 - share) * assumed
        for i in range(size):
            change = (share * secants[pair, 1, i] + (1 - share) * image[i]) / seen
            for j in range(size):
                other = share * secants[pair, 1, j] + (1 - share) * image[j]
                curvature[i, j] += change * other - image[i] * image[j] / assumed
    return factorise(curvature)
