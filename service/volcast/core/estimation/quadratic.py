"""The optimiser's step: the minimum of a small quadratic under linear inequalities."""

import math

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import kernel


@kernel
def factorise(matrix: FloatArray) -> bool:
    """Overwrite the lower triangle with its Cholesky factor. False if the matrix is not positive definite."""
    for row in range(len(matrix)):
        for column in range(row + 1):
            rest = matrix[row, column]
            for k in range(column):
                rest -= matrix[row, k] * matrix[column, k]
            if column < row:
                matrix[row, column] = rest / matrix[column, column]
            elif 0 < rest < math.inf:
                matrix[row, row] = math.sqrt(rest)
            else:
                return False
    return True


@kernel
def constrained_step(
    factor: FloatArray,
    gradient: FloatArray,
    rows: FloatArray,
    slack: FloatArray,
    step: FloatArray,
    work: FloatArray,
    active: IntArray,
) -> None:
    """Write to `step` the d that minimises ``g'd + d'LL'd / 2`` subject to ``rows @ d <= slack``.

    In y = L'd this is a projection onto a polyhedron, found by the primal active-set method from y = 0.
    `work` is scratch of shape [m + 2p + 3, p] for m constraints and p parameters; `active` holds p integers.
    """
    count, size = rows.shape
    pull, move, multiplier, basis, triangle = count, count + 1, count + 2, count + 3, count + 3 + size
    for row in range(count + 1):
        for i in range(size):
            rest = rows[row, i] if row < count else gradient[i]
            for k in range(i):
                rest -= factor[i, k] * work[row, k]
            work[row, i] = rest / factor[i, i]
    for i in range(size):
        step[i] = 0.0

    held = 0
    for _ in range(4 * count + 4):
        # Gram-Schmidt on the active rows; the last round leaves the descent direction along them in `move`.
        for a in range(held + 1):
            target = basis + a if a < held else move
            for i in range(size):
                work[target, i] = work[active[a], i] if a < held else -step[i] - work[pull, i]
            for b in range(a):
                overlap = _dot(work, target, basis + b)
                if a < held:
                    work[triangle + b, a] = overlap
                else:
                    work[multiplier, b] = overlap
                for i in range(size):
                    work[target, i] -= overlap * work[basis + b, i]
            if a < held:
                norm = math.sqrt(_dot(work, target, target))
                work[triangle + a, a] = norm
                for i in range(size):
                    work[target, i] /= norm

        length, blocking = 1.0, -1
        reach = _dot(work, move, move) + 1e-8 * _dot(work, pull, pull)
        for row in range(count if held < size else 0):
            rate = _dot(work, row, move)
            if rate > 0 and rate * rate > 1e-20 * reach * _dot(work, row, row):
                room = slack[row]
                for i in range(size):
                    room -= work[row, i] * step[i]
                if room < length * rate:
                    length, blocking = max(room, 0.0) / rate, row
        for i in range(size):
            step[i] += length * work[move, i]
        if blocking >= 0:
            active[held] = blocking
            held += 1
            continue

        release, lowest = -1, -1e-12
        for a in range(held - 1, -1, -1):
            for b in range(a + 1, held):
                work[multiplier, a] -= work[triangle + a, b] * work[multiplier, b]
            work[multiplier, a] /= work[triangle + a, a]
            if work[multiplier, a] * work[triangle + a, a] < lowest:
                release, lowest = a, work[multiplier, a] * work[triangle + a, a]
        if release < 0:
            break
        held -= 1
        active[release] = active[held]

    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            step[i] -= factor[k, i] * step[k]
        step[i] /= factor[i, i]


@kernel
def _dot(work: FloatArray, first: int, second: int) -> float:
    total = 0.0
    for i in range(work.shape[1]):
        total += work[first, i] * work[second, i]
    return total
