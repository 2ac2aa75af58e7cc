"""The correlation part of DCC's likelihood, with its gradient.

With ``x = z sqrt(diag Q)`` and ``y = Q^-1 x``, a period adds ``(log det Q - sum log Q[i, i] + x'y) / 2``, whose
derivative along dQ is ``(trace((Q^-1 - y y') dQ) + sum (x[i] y[i] - 1) dQ[i, i] / Q[i, i]) / 2``.

Matrices are laid out as [row, column, period] for a block of periods, lower triangle only. Every inner loop of the
inversion then runs over periods, and vectorises however small the matrix is.
"""

import math

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.compiled import kernel

_BLOCK = 64


@kernel
def correlation_likelihood(
    shocks: FloatArray, groups: IntArray, targets: FloatArray, trials: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each trial (a, b): the negative log-likelihood summed over the groups, its gradient, and the outer product
    of the scores. `targets` is [group, member, member].
    """
    size, periods = groups.shape[1], shocks.shape[1]
    value, gradient, information = np.zeros(len(trials)), np.zeros((len(trials), 2)), np.zeros((len(trials), 2, 2))
    state, block = np.empty((size, size, 3)), np.empty((3, size, size, _BLOCK))
    work, terms = np.empty((5, size, _BLOCK)), np.empty((4, _BLOCK))
    for trial in range(len(trials)):
        for group in range(len(groups)):
            state[:] = 0.0
            state[:, :, 0] = targets[group]
            for first in range(0, periods, _BLOCK):
                count = min(_BLOCK, periods - first)
                for member in range(size):
                    for t in range(_BLOCK):
                        work[0, member, t] = shocks[groups[group, member], first + t] if t < count else 0.0
                _recur(work[0], targets[group], trials[trial, 0], trials[trial, 1], state, block)
                _score(block, work, terms)
                for t in range(count):
                    by_a, by_b = terms[2, t] / 2, terms[3, t] / 2
                    value[trial] += (math.log(terms[0, t]) + terms[1, t]) / 2
                    gradient[trial, 0] += by_a
                    gradient[trial, 1] += by_b
                    information[trial, 0, 0] += by_a * by_a
                    information[trial, 0, 1] += by_a * by_b
                    information[trial, 1, 1] += by_b * by_b
        information[trial, 1, 0] = information[trial, 0, 1]
    return value, gradient, information


@kernel
def _recur(shocks: FloatArray, target: FloatArray, a: float, b: float, state: FloatArray, block: FloatArray) -> None:
    """Fills `block` with Q and its derivatives by a and b, and moves `state` on."""
    for i in range(len(target)):
        for j in range(i + 1):
            mean = target[i, j]
            excess, by_a, by_b = state[i, j, 0] - mean, state[i, j, 1], state[i, j, 2]
            for t in range(_BLOCK):
                block[0, i, j, t], block[1, i, j, t], block[2, i, j, t] = mean + excess, by_a, by_b
                news = shocks[i, t] * shocks[j, t] - mean
                excess, by_a, by_b = a * news + b * excess, news + b * by_a, excess + b * by_b
            state[i, j, 0], state[i, j, 1], state[i, j, 2] = mean + excess, by_a, by_b


@kernel
def _score(block: FloatArray, work: FloatArray, terms: FloatArray) -> None:
    """Fills `terms` with the determinant of the correlations, x'y, and twice the two derivatives."""
    matrix, x, y, diagonal, width = block[0], work[0], work[1], work[2], block.shape[3]
    for i in range(len(matrix)):
        for t in range(width):
            diagonal[i, t], y[i, t] = matrix[i, i, t], 0.0
        for t in range(width):
            x[i, t] *= math.sqrt(diagonal[i, t])
    terms[:] = 0.0
    terms[0] = 1.0
    _sweep(matrix, diagonal, work[3], work[4], terms[0])
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            row, column = np.uint64(max(i, j)), np.uint64(min(i, j))
            for t in range(width):
                y[i, t] -= matrix[row, column, t] * x[j, t]
    weight, by_a, by_b = work[3, 0], terms[2], terms[3]
    for i in range(len(matrix)):
        for t in range(width):
            terms[1, t] += x[i, t] * y[i, t]
        for j in range(i + 1):
            if i == j:
                for t in range(width):
                    weight[t] = (x[i, t] * y[i, t] - 1) / diagonal[i, t] - matrix[i, i, t] - y[i, t] ** 2
            else:
                for t in range(width):
                    weight[t] = -2 * (matrix[i, j, t] + y[i, t] * y[j, t])
            for t in range(width):
                by_a[t] += weight[t] * block[1, i, j, t]
            for t in range(width):
                by_b[t] += weight[t] * block[2, i, j, t]


@kernel
def _sweep(
    matrix: FloatArray, diagonal: FloatArray, column: FloatArray, scaled: FloatArray, determinant: FloatArray
) -> None:
    """In place, to minus the inverse, by the sweep operator. Row k is updated with the rest, and then overwritten."""
    size, _, width = matrix.shape
    pivot = np.empty(width)
    for k in range(size):
        for t in range(width):
            pivot[t] = 1 / matrix[k, k, t]
            determinant[t] *= matrix[k, k, t] / diagonal[k, t]
        for i in range(size):
            high, low = np.uint64(max(i, k)), np.uint64(min(i, k))
            for t in range(width):
                column[i, t] = matrix[high, low, t]
                scaled[i, t] = column[i, t] * pivot[t]
        for i in range(size):
            for j in range(i + 1):
                for t in range(width):
                    matrix[i, j, t] -= column[i, t] * scaled[j, t]
        for i in range(size):
            high, low = np.uint64(max(i, k)), np.uint64(min(i, k))
            for t in range(width):
                matrix[high, low, t] = scaled[i, t]
        for t in range(width):
            matrix[k, k, t] = -pivot[t]
