"""A large move in price that the VIX or an implied volatility, which otherwise follows that price, did not answer.

The model leans on them most on such a day, so a stale or mistyped value halves its forecast. No number changes here.
"""

from collections.abc import Callable

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.data.batch import Batch
from volcast.core.data.daily import IMPLIED
from volcast.core.data.schedule import schedule_of
from volcast.core.models.auto.version_3.options import log_vix, vix_of

_LATELY, _YEAR, _FEWEST = 60, 250, 40  # Rows.
_LARGE, _FOLLOWS = 3.0, 0.4  # In deviations, and a correlation.


def unanswered_by_vix(batch: Batch) -> BoolArray:
    """By case."""
    if vix_of(batch) is None:
        return np.zeros(len(batch), dtype=np.bool_)
    days = batch.study.panel.days
    return batch.shared(
        "unanswered by vix", lambda: _with_pool(batch, _unanswered(batch, lambda rows: log_vix(batch, days[rows])))
    )


def unanswered_by_implied(batch: Batch) -> BoolArray:
    """By case."""
    if IMPLIED not in batch.study.panel.names:
        return np.zeros(len(batch), dtype=np.bool_)
    implied = batch.study.panel.column(IMPLIED)
    return batch.shared("unanswered by implied", lambda: _unanswered(batch, lambda rows: np.log(implied[rows])))


def _unanswered(batch: Batch, logs: Callable[[IntArray], FloatArray]) -> BoolArray:
    panel, found = batch.study.panel, np.zeros(len(batch), dtype=np.bool_)

    def past(cases: IntArray, count: int) -> tuple[IntArray, FloatArray]:
        """[case, day], with the origin last."""
        rows, first = batch.row[cases, None] + np.arange(-count, 1), panel.first_rows(batch.row[cases])[:, None]
        kept = np.maximum(rows, first)
        return kept, np.where(rows > first, panel.column("returns")[kept], np.nan)

    cases = np.flatnonzero(batch.wanted & ~batch.stale)
    squares = past(cases, _LATELY)[1] ** 2
    cases = cases[squares[:, -1] * np.isfinite(squares[:, :-1]).sum(axis=1) > _LARGE**2 * np.nansum(squares[:, :-1], 1)]
    if len(cases) and len(panel.events):
        # An event is the firm's own news, and its options fall on it whichever way the price goes.
        events = schedule_of(batch)
        cases = np.setdiff1d(cases, events.case[np.isin(events.step, (-1, 0))])
    if not len(cases):
        return found
    rows, returns = past(cases, _YEAR)
    with np.errstate(divide="ignore", invalid="ignore"):
        change, side = np.diff(logs(rows)), np.sign(returns[:, -1])
        same, behind = (side * _correlation(own, change[:, :-1]) for own in (returns[:, 1:-1], returns[:, :-2]))
    # Values that follow the day before's return are dated a day late, and have not seen this one.
    found[cases] = (same > _FOLLOWS) & (change[:, -1] <= 0) | (behind > np.fmax(same, _FOLLOWS))
    return found


def _with_pool(batch: Batch, found: BoolArray) -> BoolArray:
    """Those of the moves that the pool shared. The VIX need not answer one firm's news."""
    returns = batch.study.panel.column("returns")[batch.row]
    for case in np.flatnonzero(found).tolist():
        others = returns[batch.in_pool & (batch.day == batch.day[case]) & np.isfinite(returns)]
        found[case] = not len(others) or np.mean(others / returns[case] > 1 / 4) > 1 / 2
    return found


def _correlation(one: FloatArray, other: FloatArray) -> FloatArray:
    """By row, about zero. NaN from too few days."""
    both = np.isfinite(one + other)
    one, other = np.where(both, one, 0.0), np.where(both, other, 0.0)
    size = np.sqrt((one**2).sum(axis=1) * (other**2).sum(axis=1))
    return np.where(both.sum(axis=1) >= _FEWEST, (one * other).sum(axis=1) / size, np.nan)
