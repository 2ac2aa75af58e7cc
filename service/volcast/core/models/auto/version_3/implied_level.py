"""An implied volatility that fell steeply and stayed down, while the prices went on moving as before.

The model reads it against its own past of two years, so a change of measure would lower forecasts for as long.
"""

import math

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.data.batch import Batch
from volcast.core.data.daily import IMPLIED
from volcast.core.data.panel import Panel
from volcast.core.screening.implied import FINDING, STEEP, UNCONFIRMED

_BEFORE, _FEWEST_BEFORE, _REMEMBERED, _LATELY, _PRESUMED = 250, 20, 756, 22, 10  # Rows.
_NEW_LOW, _USUAL_CHANGES = math.log(1.3), 5
# In logs, of its ratio to the size of returns over that before the fall: ever since, and in the last month.
_FAR_BELOW, _STILL_BELOW = -math.log(1.4), -math.log(1.15)


def sunken_implied(batch: Batch) -> BoolArray:
    """By case."""
    return batch.shared("sunken implied", lambda: _sunken(batch.study.panel, batch.row))


def _sunken(panel: Panel, row: IntArray) -> BoolArray:
    found = np.zeros(len(row), dtype=np.bool_)
    if FINDING not in panel.names:
        return found
    implied, returns, sound = panel.column(IMPLIED), panel.column("returns"), panel.observed(IMPLIED)
    # A fall that was accepted never had to wait for the next value.
    after = np.unique(sound.searchsorted(np.flatnonzero(panel.column(FINDING) == UNCONFIRMED)))
    after = after[(after > 0) & (after < len(sound))]
    falls = sound[after][np.log(implied[sound[after]] / implied[sound[after - 1]]) < -STEEP]
    first = panel.first_rows(row)
    for fall, start in zip(falls.tolist(), panel.start_of_last(falls, _BEFORE).tolist(), strict=True):
        cases = np.flatnonzero((first <= start) & (fall <= row) & (row < fall + _REMEMBERED))
        if len(cases) and _is_a_break(implied[start:fall], implied[fall]):
            own = slice(start, row[cases].max() + 1)
            found[cases] |= _stays_below(implied[own], np.abs(returns[own]), fall - start, row[cases] - start + 1)
    return found


def _is_a_break(before: FloatArray, value: float) -> bool:
    """As against the end of a spike, or a fall such as a restless series often has."""
    logs = np.log(before[~np.isnan(before)] / value)
    if len(logs) < _FEWEST_BEFORE:
        return False
    return bool(np.median(logs[-_LATELY:]) > _NEW_LOW and logs[-1] > _USUAL_CHANGES * np.abs(np.diff(logs)).mean())


def _stays_below(implied: FloatArray, moves: FloatArray, fall: int, end: IntArray) -> BoolArray:
    both = ~np.isnan(implied + moves)
    count, of_implied, of_moves = (np.append(0, np.where(both, own, 0).cumsum()) for own in (1, implied, moves))
    if count[fall] < _FEWEST_BEFORE or not of_moves[fall]:
        return np.zeros(len(end), dtype=np.bool_)

    def change(start: IntArray | int) -> FloatArray:
        """Until there are days to show otherwise, returns are taken to be as large as before."""
        days = count[end] - count[start]
        size = (of_moves[end] - of_moves[start] + _PRESUMED * of_moves[fall] / count[fall]) / (days + _PRESUMED)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = (of_implied[end] - of_implied[start]) / days / size
        return np.asarray(np.log(ratio * of_moves[fall] / of_implied[fall]))

    return (change(fall) < _FAR_BELOW) & (change(np.maximum(end - _LATELY, fall)) < _STILL_BELOW)
