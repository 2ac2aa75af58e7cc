"""Each day's variance from close to close: the proxy, which measures the session, plus the squared overnight gap."""

import math
from typing import NamedTuple

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.compiled import kernel
from volcast.core.data import marks
from volcast.core.data.panel import Panel
from volcast.core.data.proxies import is_scaled
from volcast.core.models.auto.outliers import BURN_IN
from volcast.core.models.auto.version_3.tracks import Tracks, Walk

_NO_GAP_TO_READ = marks.CLOSE_OUTSIDE | marks.NO_OPEN | marks.BAD_RANGE | marks.BAD_RV | marks.SPIKE
_WIDEST_BODY = 9.0  # Garman and Klass's estimate is at least 0.114 times the squared move from open to close.


class Days(NamedTuple):
    """By position, unless it says otherwise."""

    session: FloatArray
    whole: FloatArray
    returns: FloatArray
    """NaN where there is none."""
    blind: BoolArray
    """The day's gap belongs in `whole`, but is not known."""
    scaled: BoolArray
    """By track: whether `whole` is yet to be scaled to squared returns."""
    opening: FloatArray
    """By track: the usual root of `whole` in its first days. A median, since a bad price may be among them."""


def whole_days(tracks: Tracks) -> Days:
    batch, windows, walk = tracks.batch, tracks.windows, tracks.walk
    panel, scaled = batch.study.panel, is_scaled(batch.proxy[tracks.track_case])
    gaps = batch.shared("gaps by row", lambda: _gaps(panel))
    blind, opening = np.empty(len(windows.values), dtype=np.bool_), np.empty(len(scaled))
    days = Days(windows.values, tracks.by_position(), tracks.by_position(), blind, scaled, opening)
    _add_gaps(walk, windows.rows, panel.column("returns"), gaps, days)
    first = np.sort(days.whole[np.minimum(walk.start[:, None] + np.arange(BURN_IN), walk.end[:, None] - 1)], axis=1)
    zeros = np.count_nonzero(first <= 0, axis=1)
    middle = first[np.arange(len(first)), np.minimum((BURN_IN + zeros) // 2, BURN_IN - 1)]
    opening[:] = np.where(middle > 0, np.sqrt(middle), np.inf)
    return days


def _gaps(panel: Panel) -> FloatArray:
    """By row of the panel: the return from the last close to the open, or NaN where the data does not show it."""
    gaps = np.empty(len(panel.days))
    if {"session_return", "range"} <= panel.names:
        _from_bars(panel.column("returns"), panel.column("session_return"), panel.column("range"), gaps)
    else:
        gaps.fill(np.nan)
    counted = panel.rows_marked(marks.RANGE_MISSES_MOVE)
    if "overnight" in panel.names:
        gaps = np.where(np.isnan(panel.column("overnight")), gaps, panel.column("overnight"))
        counted = np.append(counted[np.isnan(panel.column("rv")[counted])], panel.rows_marked(marks.RV_MISSES_MOVE))
    gaps[panel.rows_marked(_NO_GAP_TO_READ)] = np.nan
    gaps[counted] = 0.0  # The screen has put the whole day's move in the proxy.
    return gaps


@kernel
def _from_bars(returns: FloatArray, bodies: FloatArray, ranges: FloatArray, gaps: FloatArray) -> None:
    for row in range(len(gaps)):
        # A range that was mended, or left out of a twin, no longer holds the open that it came with.
        gaps[row] = returns[row] - bodies[row] if bodies[row] ** 2 <= _WIDEST_BODY * ranges[row] else math.nan


@kernel
def _add_gaps(walk: Walk, rows: IntArray, returns: FloatArray, gaps: FloatArray, days: Days) -> None:
    """A day without a gap takes the share that gaps have lately had, which is none if there never was one."""
    session, whole, own_returns, blind = days.session, days.whole, days.returns, days.blind
    for track in range(len(walk.start)):
        scaled, of_gaps, of_sessions = days.scaled[track], 0.0, 0.0
        for day in range(walk.start[track], walk.end[track]):
            value, gap = session[day], gaps[rows[day]] if scaled else 0.0
            own_returns[day], blind[day] = returns[rows[day]], math.isnan(gap)
            if math.isnan(gap):
                whole[day] = value * (1 + of_gaps / of_sessions) if of_gaps > 0 and of_sessions > 0 else value
            else:
                whole[day] = total = value + gap * gap
                if scaled and total > 0:  # As shares of the day, so that none counts for more than another.
                    share = value / total
                    of_gaps, of_sessions = 0.99 * of_gaps + 1 - share, 0.99 * of_sessions + share
