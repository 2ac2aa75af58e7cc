"""Finding the highest peak of a GJR likelihood quickly, in single precision. The optimiser then settles it in double.

Each window is climbed from a typical point, and then from as many others as its evidence of clustering calls for.
All of that is one compiled loop, since a pass here costs less than one of the optimiser's steps. Points are those
of `segments.py`.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.base.simd import SINGLES, Axes
from volcast.core.estimation.criteria import LOG_TWO_PI
from volcast.core.estimation.optimiser import Optimum
from volcast.core.models.garch.segments import BLOCK, ENTRIES, lay_out, segment_pass
from volcast.core.models.garch.starts import LEAST_OMEGA, MAX_PERSISTENCE, scouting_starts

# In log-likelihood still to gain: where the best climb ends, where a rival does, and where secants begin to help.
_SETTLED, _ROUGH, _CLOSE = 1e-5, 1e-2, 1.0
_REAL_GAIN = 1e-3  # Less is the same optimum, or a flat ridge.
_HOPELESS = 1.0  # A climb is given up if twice the gain that it expects would leave it this far behind.
_SAME_PATH = 0.4  # It is also given up this near to a higher point of an earlier climb.
_REACH = 2.0  # A step changes 1 - beta by at most this factor, and so keeps to its own peak.
_NOISE = 3e-7  # Of the value, for each day.
_TRUSTED = 0.02  # The widest gap between the values in single and in double precision that is mere rounding.
# A window is wild, and climbed from every start to the end, if a few days hold much of its variance, or if it has such
# lulls that it gains this much a day over a constant variance.
_WILD_KURTOSIS, _WILD_GAIN = 150.0, 0.5
_MAX_PASSES = 60
_MU = 4


@dataclass(frozen=True)
class Peaks:
    points: FloatArray
    value: FloatArray

    def in_doubt(self, settled: Optimum) -> BoolArray:
        """Where single precision was not enough, as when the variance falls to a millionth of its mean."""
        return ~(np.abs(settled.value - self.value) < _TRUSTED)


def scout(
    values: FloatArray,
    start: IntArray,
    length: IntArray,
    centre: FloatArray,
    gain: FloatArray,
    asymmetric: bool,
    free: bool = False,
) -> Peaks:
    """On windows ``(values[start : start + length] - centre) * gain``, whose mean square is one."""
    points, value = _scout(values, start, length, centre, gain, asymmetric, *_ground(asymmetric, free))
    return Peaks(points, value + length * (LOG_TWO_PI + 1) / 2)


@cache
def _ground(asymmetric: bool, free: bool) -> tuple[tuple[int, ...], FloatArray, FloatArray, FloatArray]:
    """The axes, the starts, their limits and the walls, which no data changes."""
    starts, limits = scouting_starts(asymmetric, free)
    half, axes = asymmetric / 2, tuple(range(starts.shape[1]))
    # As in `_step`: beta's reach up and down, alpha, alpha + gamma, the persistence and omega.
    rows = [[0, 0, 1, 0], [0, 0, -1, 0], [-1, 0, 0, 0], [-1, -2 * half, 0, 0], [1, half, 1, 0], [1, half, 1, -1]]
    walls = np.pad(np.array(rows), ((0, 0), (0, 1)))[: 5 + free, : len(axes)].copy()
    return axes, starts, limits, walls


@kernel
def _scout(
    values: FloatArray,
    start: IntArray,
    length: IntArray,
    centre: FloatArray,
    gain: FloatArray,
    asymmetric: bool,
    axes: Axes,
    starts: FloatArray,
    limits: FloatArray,
    walls: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    size = len(axes)
    peaks, lowest = np.empty((len(start), size)), np.empty(len(start))
    room = np.empty((length.max() // SINGLES + BLOCK, ENTRIES, SINGLES), np.float32)
    kept = np.empty((len(room), size, SINGLES), np.float32)
    point, trial, step = np.empty(size), np.empty(size), np.empty(size)
    gradient, earlier, curvature = np.empty(size), np.empty(size), np.empty((size, size))
    work, visited = np.empty((size + 2, size + 1)), np.empty((len(starts) * _MAX_PASSES, size + 1))
    for case in range(len(start)):
        table = room[: BLOCK * ((length[case] - 1) // (BLOCK * SINGLES) + 1)]
        window = values[start[case] : start[case] + length[case]]
        kurtosis = lay_out(window, centre[case], gain[case], asymmetric, table)
        best, evidence, wild, visits = math.inf, -math.inf, False, 0
        for number in range(len(starts)):
            if not (wild or evidence < limits[number]):
                break
            for i in range(size):
                point[i] = trial[i] = peaks[case, i] if number and i == _MU else starts[number, i]
            value, slope, share, held, known = math.inf, -math.inf, 1.0, 0, visits
            for _ in range(_MAX_PASSES):
                found = segment_pass(table, kept, trial, axes, asymmetric, gradient, curvature)
                if found <= value + _NOISE * length[case]:
                    if -slope < _CLOSE:
                        _correct(curvature, trial, point, gradient, earlier, work, axes)
                    for i in range(size):
                        point[i], earlier[i], visited[visits, i] = trial[i], gradient[i], trial[i]
                    value, visited[visits, size], visits, share = found, found, visits + 1, 1.0
                    slope, held = _step(curvature, gradient, point, walls, held, step, work, axes)
                    if value + slope > best + (-_REAL_GAIN if -slope < _ROUGH else math.inf if wild else _HOPELESS):
                        break
                elif value < math.inf and -share * slope > 10 * _SETTLED:
                    shrink = -0.5 * share * slope / (found - value - share * slope)
                    share *= min(shrink, 0.5) if shrink > 0.1 else 0.1
                else:
                    break
                _move(point, share, step, trial, axes)
                if -slope < _SETTLED:
                    point, trial = trial, point
                    break
                if value > best and _retraces(trial, value, visited, known, axes):
                    break
            if not number or value < best - _REAL_GAIN:
                best = value
                for i in range(size):
                    peaks[case, i] = point[i]
            if not number:
                evidence = -best / kurtosis
                wild = kurtosis > min(_WILD_KURTOSIS, len(window) / 4) or -best > _WILD_GAIN * len(window)
        lowest[case] = best
    return peaks, lowest


@kernel
def _correct(
    curvature: FloatArray,
    trial: FloatArray,
    point: FloatArray,
    gradient: FloatArray,
    earlier: FloatArray,
    work: FloatArray,
    axes: Axes,
) -> None:
    """The optimiser's damped BFGS correction of the information matrix, along the last step alone."""
    size = len(axes)
    assumed = seen = 0.0
    for i in range(size):
        image = 0.0
        for j in range(size):
            image += curvature[i, j] * (trial[j] - point[j])
        work[0, i], work[1, i] = image, gradient[i] - earlier[i]
        assumed, seen = assumed + image * (trial[i] - point[i]), seen + work[1, i] * (trial[i] - point[i])
    if assumed > 1e-12:
        share = 1.0 if seen >= 0.2 * assumed else 0.8 * assumed / (assumed - seen)
        per_seen, per_assumed = 1 / (share * seen + (1 - share) * assumed), 1 / assumed
        for i in range(size):
            work[1, i] = share * work[1, i] + (1 - share) * work[0, i]
            for j in range(i + 1):
                curvature[i, j] += work[1, i] * work[1, j] * per_seen - work[0, i] * work[0, j] * per_assumed


@kernel
def _step(
    curvature: FloatArray,
    gradient: FloatArray,
    point: FloatArray,
    walls: FloatArray,
    held: int,
    step: FloatArray,
    work: FloatArray,
    axes: Axes,
) -> tuple[float, int]:
    """Write Newton's step within the walls. Gives the slope along it, and the walls that hold it as bits.

    A stiff spring stands for each wall that holds. Those of the last step mostly still do, so one solution is enough.
    """
    size, count = len(axes), 5 + (len(axes) > 3)
    rest, stiffness = 1 - point[2], 1e6 * (1 + curvature[0, 0] + curvature[2, 2])
    bounds = (1 - rest / _REACH, min(rest * _REACH - 1, 0.0), 0.0, 0.0, MAX_PERSISTENCE, 1 - LEAST_OMEGA)
    for wall in range(count):
        slack = bounds[wall]
        for i in range(size):
            slack -= walls[wall, i] * point[i]
        work[size, wall] = slack
    for attempt in range(8):
        for i in range(size):
            step[i] = -gradient[i]
            for j in range(i + 1):
                work[i, j] = curvature[i, j]
            work[i, i] += 1e-3 + 1e-6 * curvature[i, i]
        for wall in range(count):
            for i in range(size if held >> wall & 1 else 0):
                step[i] += stiffness * walls[wall, i] * work[size, wall]
                for j in range(size):
                    work[i, j] += stiffness * walls[wall, i] * walls[wall, j]
        for i in range(size):  # Gaussian elimination, on the lower triangle.
            work[i, i] = 1 / abs(work[i, i])
            for j in range(i + 1, size):
                factor = work[j, i] * work[i, i]
                step[j] -= factor * step[i]
                for k in range(j, size):
                    work[k, j] -= factor * work[k, i]
        for back in range(size):
            i = size - 1 - back
            for j in range(i + 1, size):
                step[i] -= work[j, i] * step[j]
            step[i] *= work[i, i]
        changed = held
        for wall in range(count):
            reach = 0.0
            for i in range(size):
                reach += walls[wall, i] * step[i]
            changed ^= (reach > work[size, wall]) << wall
        if not changed:
            break
        if attempt:  # One at a time from now on, and releases first, lest they take turns for ever.
            changed = changed & held or changed
            changed &= -changed
        held ^= changed
    slope = 0.0
    for i in range(size):
        slope += gradient[i] * step[i]
    return slope, held


@kernel
def _move(point: FloatArray, share: float, step: FloatArray, trial: FloatArray, axes: Axes) -> None:
    """Take that share of the step, and undo what the springs gave way."""
    alpha, beta = max(point[0] + share * step[0], 0.0), min(max(point[2] + share * step[2], 0.0), MAX_PERSISTENCE)
    gamma = max(point[1] + share * step[1], -alpha)
    shrink = min((MAX_PERSISTENCE - beta) / (alpha + gamma / 2 + 1e-300), 1.0)
    trial[0], trial[1], trial[2] = shrink * alpha, shrink * gamma, beta
    if len(axes) > 3:
        trial[3] = max(point[3] + share * step[3], trial[0] + trial[1] / 2 + beta - 1 + LEAST_OMEGA)
        trial[4] = point[4] + share * step[4]


@kernel
def _retraces(trial: FloatArray, value: float, visited: FloatArray, count: int, axes: Axes) -> bool:
    """Whether one of the first `count` points visited is near and higher. Distances are relative."""
    for visit in range(count):
        alpha, beta = visited[visit, 0], visited[visit, 2]
        room = _SAME_PATH * (1 - beta) - abs(trial[2] - beta) / (0.15 + 0.85 * beta)
        if len(axes) > 3:
            room -= abs(trial[3] - visited[visit, 3])
        if room > 0 and visited[visit, -1] < value:
            least, own, other = 0.05 * (1 - beta), trial[0] + trial[1], alpha + visited[visit, 1]
            apart = abs(trial[0] - alpha) / (trial[0] + alpha + least) + abs(own - other) / (own + other + least)
            if apart * (1 - beta) < room:
                return True
    return False
