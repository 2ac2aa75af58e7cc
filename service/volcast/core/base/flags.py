"""Flags and failures, kept as arrays beside the forecasts: one asset's failure is data, and the rest go on."""

from collections.abc import Callable
from enum import IntFlag, auto
from functools import cache

import numpy as np

from volcast.core.base.arrays import IntArray
from volcast.core.base.errors import Notice


class Flag(IntFlag):
    """Stored as bits, so new flags go at the end."""

    STALE = auto()
    GAPS = auto()
    SHORT_HISTORY = auto()
    ZERO_VARIANCE_DAYS = auto()
    CLIPPED = auto()
    NOT_CONVERGED = auto()
    FALLBACK = auto()
    NON_STATIONARY = auto()
    SCREENED = auto()
    SUSPECT_DATA = auto()
    MOVED_VARIANCE = 1 << 14
    """Never shown: the doubt behind `suspect_data` moves the variance itself, whatever else was asked for."""


SHOWN_FLAGS = tuple(flag for flag in Flag if flag is not Flag.MOVED_VARIANCE)


@cache
def flag_names(bits: int) -> tuple[str, ...]:
    return tuple(str(flag.name).lower() for flag in SHOWN_FLAGS if flag & bits)


class Outcome:
    """`flags[case, horizon]`, and `failure[case, horizon]`: a position in `reasons`, or -1. The first reason stays."""

    def __init__(self, cases: int, horizons: int) -> None:
        self.flags = np.zeros((cases, horizons), dtype=np.int64)
        self.failure = np.full((cases, horizons), -1, dtype=np.int64)
        self.reasons: list[Notice] = []
        self.warnings: list[Notice] = []

    def reject(self, cases: IntArray, code: str, detail: str, horizon: int | None = None) -> None:
        if len(cases):
            cells = (cases, slice(None) if horizon is None else horizon)
            self.failure[cells] = np.where(self.failure[cells] < 0, len(self.reasons), self.failure[cells])
            self.reasons.append(Notice(code, detail))

    def reject_by(
        self, cases: IntArray, number: IntArray, code: str, detail: Callable[[int], str], horizon: int | None = None
    ) -> None:
        """With a detail that names each case's own `number`."""
        if len(cases):
            values, which = np.unique(number, return_inverse=True)
            cells = (cases, slice(None) if horizon is None else slice(horizon, horizon + 1))
            failure = self.failure[cells]
            self.failure[cells] = np.where(failure < 0, len(self.reasons) + which[:, None], failure)
            self.reasons += [Notice(code, detail(value)) for value in values.tolist()]

    def warn(self, code: str, detail: str) -> None:
        if Notice(code, detail) not in self.warnings:
            self.warnings.append(Notice(code, detail))
