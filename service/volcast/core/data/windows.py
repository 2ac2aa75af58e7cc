"""Estimation windows: many stretches of daily values that share one array."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.base.compiled import kernel, summing_kernel

WHOLE_HISTORY = 10**9
"""The window length that stands for `"all"`."""


@dataclass(frozen=True)
class Windows:
    """Window i is ``scale[i] * values[start[i]:end[i]]``, with no missing value in it.

    `days` and `rows` (in the panel) run beside `values`. Windows of one asset at nearby origins overlap, so what is
    derived day by day is computed once and kept in `derived`.
    """

    values: FloatArray
    days: DayArray
    rows: IntArray
    start: IntArray
    end: IntArray
    scale: FloatArray
    derived: dict[object, FloatArray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.start)

    @property
    def length(self) -> IntArray:
        return self.end - self.start

    def span(self, window: int) -> slice:
        return slice(self.start[window], self.end[window])

    def take(self, index: IntArray) -> "Windows":
        taken = replace(self, start=self.start[index], end=self.end[index], scale=self.scale[index])
        if "_moments" in vars(self):
            vars(taken)["_moments"] = np.ascontiguousarray(self._moments[:, index])
        return taken

    def with_values(self, values: FloatArray, scale: FloatArray) -> "Windows":
        return replace(self, values=values, scale=scale, derived={})

    @cached_property
    def _moments(self) -> FloatArray:
        return _window_moments(self.values, self.start, self.end)

    @property
    def mean(self) -> FloatArray:
        """Of each window, before `scale`. So is `variance`."""
        return self._moments[0]

    @property
    def variance(self) -> FloatArray:
        return self._moments[1]

    @property
    def zeros(self) -> FloatArray:
        return self._moments[2]

    @property
    def constant(self) -> BoolArray:
        return self.variance <= 1e-16 * self.mean**2 + 1e-24

    def standardised(self) -> list[FloatArray]:
        """Each window's values, with mean zero and variance one.

        They are rounded to 2^-32, so that percent and decimal give the same bits. On a flat likelihood with several
        optima, even a difference in the last bit would send the search another way.
        """
        values = _standardised(self.values, self.start, self.end, self.mean, self.variance)
        return [values[start:end] for start, end in pairwise([0, *self.length.cumsum().tolist()])]

    def trailing_mean(self, days: int) -> FloatArray:
        """Beside `values`: the mean of the last `days` of them. Valid `days - 1` positions into a window."""
        if days not in self.derived:
            self.derived[days] = trailing_mean(self.values, days)
        return self.derived[days]

    def log_trailing_mean(self, days: int) -> FloatArray:
        if ("log", days) not in self.derived:
            with np.errstate(divide="ignore"):  # Zeros are floored in the windows that are in use.
                self.derived["log", days] = np.log(self.trailing_mean(days))
        return self.derived["log", days]

    def separate(self) -> "Windows":
        """Each window with its own copy of its values, laid end to end."""
        end = np.cumsum(self.length)
        start = end - self.length
        index = ranges(self.start, self.end)
        return Windows(self.values[index], self.days[index], self.rows[index], start, end, self.scale)

    def floored(self, noisy: BoolArray) -> "Windows":
        """Fit for logarithms: zeros, and in `noisy` windows all tiny values, raised to 1% of the window's mean."""
        chosen = np.flatnonzero(noisy | (self.zeros > 0))
        if not len(chosen):
            return self
        own = self.take(chosen).separate()
        floor = np.repeat(0.01 * self.mean[chosen], own.length)
        np.copyto(own.values, floor, where=own.values <= floor * np.repeat(noisy[chosen], own.length))
        if len(chosen) == len(self):
            return own
        others = np.setdiff1d(np.arange(len(self)), chosen)
        return merge([(others, self.take(others)), (chosen, own)], len(self))

    def winsorized(self, quantile: float | None) -> "Windows":
        """With values above the window's own `quantile` lowered to it."""
        if quantile is None:
            return self
        own = self.separate()
        for window in range(len(own)):
            values = own.values[own.span(window)]
            np.minimum(values, np.quantile(values, quantile), out=values)
        return own


def ranges(start: IntArray, end: IntArray) -> IntArray:
    """All of ``arange(start[i], end[i])``, one after another."""
    length = end - start
    shifts = (end - length.cumsum()).repeat(length)
    return np.arange(len(shifts)) + shifts


def pack(observed: IntArray, start: IntArray, end: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """The entries of `observed` that rising ranges cover, each once, and where the ranges lie among them."""
    if len(start) == 1:
        return observed[start[0] : end[0]], start - start, end - start
    new_from = np.maximum(start, np.append(0, end[:-1]))
    packed_end = (end - new_from).cumsum()
    return observed[ranges(new_from, end)], packed_end - (end - start), packed_end


def merge(parts: Sequence[tuple[IntArray, Windows]], count: int) -> Windows:
    """`count` windows from parts that each say which of them they are. Those in no part are empty."""
    if len(parts) == 1 and len(parts[0][0]) == count == 1:
        return parts[0][1]
    start, end, scale = np.zeros(count, dtype=np.int64), np.zeros(count, dtype=np.int64), np.ones(count)
    offset = 0
    for index, part in parts:
        start[index], end[index], scale[index] = part.start + offset, part.end + offset, part.scale
        offset += len(part.values)
    if len(parts) == 1:
        return replace(parts[0][1], start=start, end=end, scale=scale)
    values, days, rows = (np.concatenate([getattr(p, name) for _, p in parts]) for name in ("values", "days", "rows"))
    return Windows(values, days, rows, start, end, scale)


@summing_kernel
def trailing_mean(values: FloatArray, days: int) -> FloatArray:
    """Built from sums of 1, 2, 4, ... values. Unlike a running sum, an outlier leaves no trace once it has passed."""
    count = len(values)
    total, block, spare = np.zeros(count), values.copy(), np.empty(count)
    covered, width = 0, 1
    while width <= min(days, count):
        if days & width:
            later = total[covered:]
            for i in range(len(later)):
                later[i] += block[i]
            covered += width
        if 2 * width <= days:
            doubled, recent = spare[width:], block[width:]
            for i in range(count - width):
                doubled[i] = recent[i] + block[i]
            spare[:width] = 0.0
            block, spare = spare, block
        width *= 2
    for i in range(count):
        total[i] = total[i] / days if i >= days - 1 else math.nan
    return total


@kernel
def _standardised(
    values: FloatArray, start: IntArray, end: IntArray, mean: FloatArray, variance: FloatArray
) -> FloatArray:
    shocks, first = np.empty((end - start).sum()), 0
    for window in range(len(start)):
        days, own = values[start[window] : end[window]], shocks[first:]
        centre, gain = mean[window], 2.0**32 / math.sqrt(variance[window])
        for i in range(len(days)):
            own[i] = np.rint((days[i] - centre) * gain) / 2.0**32
        first += len(days)
    return shocks


@summing_kernel
def _window_moments(values: FloatArray, start: IntArray, end: IntArray) -> FloatArray:
    moments = np.empty((3, len(start)))
    for window in range(len(start)):
        days = values[start[window] : end[window]]
        total = squares = zeros = 0.0
        for i in range(len(days)):
            total += days[i]
            zeros += 1.0 if days[i] == 0 else 0.0
        mean = total / max(len(days), 1)
        for i in range(len(days)):
            squares += (days[i] - mean) ** 2
        moments[0, window], moments[1, window], moments[2, window] = mean, squares / max(len(days), 1), zeros
    return moments
