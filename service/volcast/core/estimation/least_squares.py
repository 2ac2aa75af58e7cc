"""Least squares on many windows at once, alone or pooled, from centred cross-products."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray, sum_by
from volcast.core.base.compiled import kernel, summing_kernel
from volcast.core.estimation.criteria import LOG_TWO_PI
from volcast.core.estimation.standard_errors import Covariance, sandwich, sum_by_day


@dataclass(frozen=True)
class Common:
    """A regressor that the assets share, as each origin knew it: ``table[version[case], day - first_day]``."""

    table: FloatArray
    version: IntArray
    first_day: int


@dataclass(frozen=True)
class Design:
    """One regression for each case, on positions `first` up to `stop` of arrays that the cases share.

    The columns are `regressors`, then `common` if there is one, then `target` taken `lead` positions later. Each
    enters as ``gain[case, column] * value + shift[case, column]``.
    """

    regressors: Sequence[FloatArray]
    common: Common | None
    target: FloatArray
    lead: int
    days: DayArray
    first: IntArray
    stop: IntArray
    gain: FloatArray
    shift: FloatArray

    @property
    def rows(self) -> IntArray:
        return np.maximum(self.stop - self.first, 0)

    def matrix(self, case: int) -> FloatArray:
        """[column, row] of one case."""
        positions = np.arange(self.first[case], self.stop[case])
        raw = np.array([*self._regressors_at(positions, case), self.target[positions + self.lead]])
        return np.asarray(self.gain[case, :, None] * raw + self.shift[case, :, None])

    def regressors_at(self, positions: IntArray) -> FloatArray:
        """[case, regressor], each case at its own position."""
        raw = np.array(self._regressors_at(positions, slice(None))).T
        return np.asarray(self.gain[:, :-1] * raw + self.shift[:, :-1])

    def moments(self) -> "Moments":
        means, products = _centred_products(*self._arrays, self.first, self.rows)
        products *= self.gain[:, :, None] * self.gain[:, None, :]
        return Moments(self.rows, self.gain * means + self.shift, products)

    def summed_exp_residuals(self, intercept: FloatArray, slopes: FloatArray, chosen: BoolArray) -> FloatArray:
        """For the `chosen` cases; zero for the others."""
        weights = np.column_stack([-slopes, np.ones(len(slopes))])
        constant = (weights * self.shift).sum(axis=1) - intercept
        return _summed_exp(*self._arrays, self.first, self.rows * chosen, weights * self.gain, constant)

    def _regressors_at(self, positions: IntArray, cases: int | slice) -> list[FloatArray]:
        columns = [regressor[positions] for regressor in self.regressors]
        if self.common:
            columns.append(self.common.table[self.common.version[cases], self.days[positions] - self.common.first_day])
        return columns

    @cached_property
    def _arrays(self) -> tuple[FloatArray, FloatArray, IntArray, IntArray, FloatArray]:
        common = self.common or Common(np.empty((0, 0)), np.zeros(len(self.first), dtype=np.int64), 0)
        offsets = self.days - common.first_day if self.common else self.days
        return np.array(self.regressors), common.table, common.version, offsets, self.target[self.lead :]


@dataclass(frozen=True)
class Solution:
    intercept: FloatArray
    slopes: FloatArray
    squared_residuals: FloatArray
    rows: IntArray

    def take(self, index: IntArray) -> "Solution":
        return Solution(self.intercept[index], self.slopes[index], self.squared_residuals[index], self.rows[index])

    @property
    def residual_variance(self) -> FloatArray:
        return self.squared_residuals / np.maximum(self.rows, 1)

    @property
    def log_likelihood(self) -> FloatArray:
        with np.errstate(divide="ignore", invalid="ignore"):  # A perfect or empty fit has none.
            return np.asarray(-self.rows * (LOG_TWO_PI + 1 + np.log(self.residual_variance)) / 2)


@dataclass(frozen=True)
class Moments:
    """Means [case, column] and cross-products about them [case, column, column]. The target is the last column."""

    rows: IntArray
    means: FloatArray
    products: FloatArray

    def pooled(self, pool: IntArray, member: BoolArray) -> "Moments":
        member = member & (self.rows > 0)
        count, pool, rows, means = pool.max() + 1, pool[member], self.rows[member], self.means[member]
        total = np.bincount(pool, rows, count).astype(np.int64)
        centre = sum_by(pool, rows[:, None] * means, count) / np.maximum(total, 1)[:, None]
        products = sum_by(pool, self.products[member] + _outer(means - centre[pool], rows), count)
        return Moments(total, centre, products)

    def solve(self, intercept: bool) -> Solution:
        """A regressor that is constant, or collinear with earlier ones, gets a coefficient of zero."""
        about_zero = self.products + _outer(self.means, self.rows)
        products = self.products if intercept else about_zero
        slopes, squared_residuals = _solve(products, np.einsum("cii->ci", about_zero).copy())
        constant = self.means[:, -1] - (slopes * self.means[:, :-1]).sum(axis=1)
        return Solution(constant * intercept, slopes, squared_residuals, self.rows)


def regression_covariance(
    design: Design, members: IntArray, coefficients: FloatArray, intercept: bool, lags: int
) -> Covariance:
    """Newey-West errors for one case, or Driscoll-Kraay errors for a pool. An intercept comes first."""
    bread, pieces = np.zeros((len(coefficients),) * 2), []
    for case in members.tolist():
        matrix = design.matrix(case)
        regressors = np.vstack([np.ones(matrix.shape[1]), matrix[:-1]]) if intercept else matrix[:-1]
        bread += regressors @ regressors.T
        days = design.days[design.first[case] : design.first[case] + matrix.shape[1]]
        pieces.append((days, regressors * (matrix[-1] - coefficients @ regressors)))
    # Scaled to a unit diagonal, so that what counts as identified does not depend on the data's size.
    unit = 1 / np.sqrt(np.where(np.diag(bread) > 0, np.diag(bread), 1.0))
    return sandwich(bread * np.outer(unit, unit), unit[:, None] * sum_by_day(pieces), lags).transformed(unit)


def _outer(vectors: FloatArray, weight: IntArray) -> FloatArray:
    return weight[:, None, None] * vectors[:, :, None] * vectors[:, None, :]


@kernel
def _fill(
    regressors: FloatArray,
    table: FloatArray,
    version: int,
    offsets: IntArray,
    target: FloatArray,
    first: int,
    rows: int,
    columns: FloatArray,
) -> None:
    for column in range(len(columns)):
        destination = columns[column]
        if column == len(regressors) and len(table):
            known, positions = table[version], offsets[first:]
            for row in range(rows):
                destination[row] = known[positions[row]]
        else:
            source = regressors[column][first:] if column < len(regressors) else target[first:]
            for row in range(rows):
                destination[row] = source[row]


@summing_kernel
def _centred_products(
    regressors: FloatArray,
    table: FloatArray,
    version: IntArray,
    offsets: IntArray,
    target: FloatArray,
    first: IntArray,
    rows: IntArray,
) -> tuple[FloatArray, FloatArray]:
    size = len(regressors) + (2 if len(table) else 1)
    means, products = np.zeros((len(first), size)), np.zeros((len(first), size, size))
    columns = np.empty((size, rows.max()))
    for case in range(len(first)):
        count = rows[case]
        _fill(regressors, table, version[case], offsets, target, first[case], count, columns)
        for i in range(size if count else 0):
            total = 0.0
            for row in range(count):
                total += columns[i, row]
            mean = means[case, i] = total / count
            for row in range(count):
                columns[i, row] -= mean
            for j in range(i + 1):
                total = 0.0
                for row in range(count):
                    total += columns[i, row] * columns[j, row]
                products[case, i, j] = products[case, j, i] = total
    return means, products


@summing_kernel
def _summed_exp(
    regressors: FloatArray,
    table: FloatArray,
    version: IntArray,
    offsets: IntArray,
    target: FloatArray,
    first: IntArray,
    rows: IntArray,
    weights: FloatArray,
    constant: FloatArray,
) -> FloatArray:
    sums, columns = np.zeros(len(first)), np.empty((weights.shape[1], rows.max()))
    for case in range(len(first)):
        _fill(regressors, table, version[case], offsets, target, first[case], rows[case], columns)
        for row in range(rows[case]):
            residual = constant[case]
            for i in range(len(columns)):
                residual += weights[case, i] * columns[i, row]
            sums[case] += math.exp(residual)
    return sums


@kernel
def _solve(products: FloatArray, magnitude: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Gaussian elimination, which leaves the sum of squared residuals in the target's corner."""
    count, size = len(products), products.shape[1] - 1
    slopes, squared_residuals = np.zeros((count, size)), np.empty(count)
    for case in range(count):
        rest = products[case].copy()
        for i in range(size):
            if not rest[i, i] > max(1e-10 * products[case, i, i], 1e-20 * magnitude[case, i]):
                rest[i, i] = 0.0
                continue
            for j in range(i + 1, size + 1):
                for k in range(j, size + 1):
                    rest[j, k] -= rest[i, j] * rest[i, k] / rest[i, i]
        for i in range(size - 1, -1, -1):
            if rest[i, i] > 0:
                remainder = rest[i, size]
                for j in range(i + 1, size):
                    remainder -= rest[i, j] * slopes[case, j]
                slopes[case, i] = remainder / rest[i, i]
        squared_residuals[case] = max(rest[size, size], 0.0)
    return slopes, squared_residuals
