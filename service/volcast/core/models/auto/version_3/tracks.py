"""The stretches of history that the kernels walk along, and the days on them at which signals are wanted.

A signal reads nothing that was unknown on its own day. So windows that begin together share one *track*, and a
backtest's origins are all served by a single walk.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.data.batch import Batch
from volcast.core.data.panel import TRADING_DAYS
from volcast.core.data.schedule import next_sessions
from volcast.core.data.windows import Windows
from volcast.core.models.auto.outliers import BURN_IN
from volcast.core.models.auto.signals import spaced_positions
from volcast.core.models.base import Sample, last_day

_DAYS_A_SESSION = 365.25 / TRADING_DAYS
_FEWEST_DAILY = 100  # Periods a year.


class Walk(NamedTuple):
    """For kernels. Track k has the positions ``start[k]:end[k]``, and the *rows* ``offsets[k]:offsets[k + 1]``."""

    days: DayArray
    """By position in the windows' values."""
    start: IntArray
    end: IntArray
    offsets: IntArray
    position: IntArray
    """By row. It does not fall within a track."""
    sessions: DayArray
    anchor: IntArray
    """``sessions[anchor[row] + k]`` is the day of the k-th session after the row's, for k from -1 to `ahead[row]`."""
    ahead: IntArray
    horizons: IntArray
    """[slot, (first session, last session)]"""


@dataclass(frozen=True)
class Tracks:
    batch: Batch
    windows: Windows
    walk: Walk
    track_case: IntArray
    """For each track, a case of the batch that lies on it."""
    case: IntArray
    """By row: its case, as a position in the sample."""

    @staticmethod
    def history(sample: Sample, first_day: int, spacing: int) -> "Tracks":
        """A track for each case, with a row on every `spacing`-th calendar day, followed by the sessions that it had.

        Each track ends with one more row, as `latest` gives it, so that a live forecast needs no second walk.
        """
        windows, days, each = sample.windows, _days(sample), np.arange(len(sample))
        position, case = spaced_positions(windows.days, windows.start + BURN_IN, windows.end, first_day, spacing)
        projected, ends = _projected(sample, days), case.searchsorted(each, side="right")
        anchor = np.insert(position, ends, len(days) + 1 + projected.shape[1] * each)
        ahead = np.insert(windows.end[case] - 1 - position, ends, projected.shape[1] - 2)
        rows = (np.insert(position, ends, windows.end - 1), np.append(days, projected), anchor, ahead)
        walk = Walk(days, windows.start, windows.end, np.append(0, ends + each + 1), *rows, _spans(sample))
        return Tracks(sample.batch, windows, walk, sample.cases, np.insert(case, ends, each))

    @staticmethod
    def latest(sample: Sample) -> "Tracks":
        """A row for each case, on its last day. The sessions ahead are projected from the asset's own calendar."""
        windows, days = sample.windows, _days(sample)
        case, projected = np.lexsort((windows.end, windows.start)), _projected(sample, days)
        start, position, width = windows.start[case], windows.end[case] - 1, projected.shape[1]
        offsets = np.append(np.flatnonzero(np.diff(start, prepend=-1)), len(case))
        rows, last = (position, projected.ravel(), 1 + width * case, np.full(len(case), width - 2)), offsets[1:] - 1
        walk = Walk(days, start[last], position[last] + 1, offsets, *rows, _spans(sample))
        return Tracks(sample.batch, windows, walk, sample.cases[case[last]], case)

    def __len__(self) -> int:
        return len(self.case)

    @property
    def overlap(self) -> bool:
        """Of the `latest`: whether two tracks share a position, which can hold the values of only one."""
        return bool((self.walk.start[1:] < self.walk.end[:-1]).any())

    @cached_property
    def track(self) -> IntArray:
        """By row."""
        return np.repeat(np.arange(len(self.track_case)), np.diff(self.walk.offsets))

    @cached_property
    def dated(self) -> BoolArray:
        """By track."""
        return ~np.isin(self.batch.asset[self.track_case], self.batch.study.undated)

    @cached_property
    def periods(self) -> IntArray:
        """By row: the asset's periods a year, or zero unless it is dated and daily."""
        periods = self.batch.study.panel.years(self.windows.rows[self.walk.position])[:, 0]
        return periods * (self.dated[self.track] & (periods >= _FEWEST_DAILY))

    @cached_property
    def span(self) -> DayArray:
        """Every calendar day from before the first on any track to the last session of any row."""
        walk = self.walk
        last = walk.sessions[walk.anchor + walk.ahead].max(initial=walk.days[walk.end - 1].max())
        return np.arange(walk.days[walk.start].min() - 31, last + 1)

    def session(self, step: int) -> DayArray:
        """By row: the day of the session so many ahead, or of the last that it knows."""
        return self.walk.sessions[self.walk.anchor + np.minimum(step, self.walk.ahead)]

    def by_position(self) -> FloatArray:
        """Room for a value on each day. Only those on a track are ever written or read."""
        return np.empty(len(self.windows.values))

    def by_slot(self, *shape: int) -> FloatArray:
        """Zeros by [..., slot, row]."""
        return np.zeros((*shape, len(self.walk.horizons), len(self)))


def _spans(sample: Sample) -> IntArray:
    return np.array(sample.horizons, dtype=np.int64)


def _projected(sample: Sample, days: DayArray) -> DayArray:
    """[case, session], from the one before the origin to the one after the last horizon."""
    batch, position, reach = sample.batch, sample.windows.end - 1, last_day(sample.horizons) + 1
    panel, row, today = batch.study.panel, batch.row[sample.cases], sample.day
    before = days[position - (days[position] == today)]  # The proxy may stop a few days short of the origin.
    sessions = np.column_stack([before, today, next_sessions(panel, row, reach)])
    undated = np.isin(batch.asset[sample.cases], batch.study.undated)
    sessions[undated] = _made_up((row - panel.first_rows(row))[undated, None] + np.arange(-1, reach + 1))
    return sessions


def _made_up(count: IntArray) -> DayArray:
    """Days for a series without dates, on which 252 sessions make a year."""
    return np.ceil(count * _DAYS_A_SESSION).astype(np.int64)


def _days(sample: Sample) -> DayArray:
    windows, batch = sample.windows, sample.batch
    undated = np.flatnonzero(np.isin(batch.asset[sample.cases], batch.study.undated))
    if not len(undated):
        return windows.days
    days, first = windows.days.copy(), batch.study.panel.first_rows(batch.row[sample.cases])
    for case in undated.tolist():
        days[windows.span(case)] = _made_up(windows.rows[windows.span(case)] - first[case])
    return days
