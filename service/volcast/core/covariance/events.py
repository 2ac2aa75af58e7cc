"""Keeping a firm's own events out of the correlations and the common factor.

An event's variance is added to the diagonal alone, but for a firm's share classes, which have it in common.

Past event days are brought to an ordinary size in what the other assets do not explain, or they would dilute the
correlations and count twice in a portfolio's tail. An event of one kind that several assets have on one day, such as a
central bank's meeting, is no firm's own unless it is earnings.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.covariance.alignment import Aligned
from volcast.core.covariance.shocks import clipped_shocks, running_deviations
from volcast.core.data.batch import Study
from volcast.core.data.events import DAYS_MOVED
from volcast.core.data.schedule import schedule
from volcast.core.engine.events import event_share
from volcast.core.engine.results import Cases
from volcast.core.models.base import last_day

_FEWEST_ORDINARY = 20
_ONE_FIRM = 0.95  # A correlation. Two large banks, or two card networks, reach about 0.9.


class Firm(NamedTuple):
    """Aligned assets that move as one, and so have one event between them."""

    assets: IntArray
    correlation: float


def firms_of(aligned: Aligned, share: FloatArray) -> tuple[Firm, ...]:
    """Among the assets with an event in any horizon, from their returns as given, on the days that a pair shares."""
    assets = np.flatnonzero(share.any(axis=1))
    if len(assets) < 2:
        return ()
    returns, present = aligned.returns[assets], (aligned.span[assets] > 0).astype(np.float64)
    squares = returns**2 @ present.T
    correlations = returns @ returns.T / np.maximum(np.sqrt(squares * squares.T), 1e-300)
    linked = correlations > _ONE_FIRM
    _, firm = connected_components(linked, directed=False)
    groups = (np.flatnonzero(firm == number) for number in np.flatnonzero(np.bincount(firm) > 1))
    return tuple(Firm(assets[own], min(float(correlations[own][linked[own]].min()), 1.0)) for own in groups)


def split_events(study: Study, cases: Cases, factor: FloatArray, aligned: Aligned) -> tuple[FloatArray, Aligned]:
    """For the aligned cases: the share of each forecast [asset, horizon] that is the firm's own events', and the
    returns without past ones.
    """
    panel, view = study.panel.as_known(cases.asset, cases.as_of)
    row = panel.rows_on(view, cases.day)
    found = schedule(panel, row, last_day(study.horizons))
    found = found.take(~np.isnan(factor[found.case, 0]))
    kind = panel.events.kind[found.event]
    _, same, count = np.unique(
        panel.events.day[found.event] * len(panel.events.kinds) + kind, return_inverse=True, return_counts=True
    )
    found = found.take((kind == 0) | (count[same] == 1))

    own = np.zeros(factor.shape, dtype=np.bool_)
    np.logical_or.at(own, found.case, found.within(study.horizons))
    moved = np.zeros(aligned.returns.shape, dtype=np.bool_)
    for later in range(DAYS_MOVED):
        past = found.take(found.step + later <= 0)
        day = panel.days[row[past.case] + past.step + later]
        inside = (aligned.days[0] <= day) & (day <= aligned.days[-1])
        moved[past.case[inside], aligned.days.searchsorted(day[inside])] = True
    return event_share(factor) * own, replace(aligned, returns=_ordinary(aligned, moved))


def _ordinary(aligned: Aligned, moved: BoolArray) -> FloatArray:
    returns, present = aligned.returns.copy(), aligned.span > 0
    moved, ordinary = moved & present, ~moved & present
    shocks = clipped_shocks(returns, deviations := running_deviations(returns, aligned.span * ordinary)) * ordinary
    total, count = shocks.sum(axis=0), ordinary.sum(axis=0)
    for asset in np.flatnonzero(moved.any(axis=1) & (ordinary.sum(axis=1) >= _FEWEST_ORDINARY)).tolist():
        usual, days, own = ordinary[asset], moved[asset], returns[asset] / deviations[asset]
        others = (total - shocks[asset]) / np.maximum(count - usual, 1)
        explained = others * (others @ shocks[asset]) / max(others[usual] @ others[usual], 1e-300)
        rest = own - explained
        shrink = min(np.sqrt(np.mean(rest[usual] ** 2) / max(np.mean(rest[days] ** 2), 1e-300)), 1.0)
        returns[asset, days] = ((explained + shrink * rest) * deviations[asset])[days]
    return returns
