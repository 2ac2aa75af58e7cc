"""Keeping a firm's own events out of the correlations and the common factor.

An event's variance is added to the diagonal alone, but for a firm's share classes, which have it in common, and for
assets whose events fall together and have moved them together before, whatever the kind is called.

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
from volcast.core.covariance.shocks import clipped_shocks, running_deviations, unit_rows
from volcast.core.data.batch import Study
from volcast.core.data.events import DAYS_MOVED
from volcast.core.data.schedule import Schedule, schedule
from volcast.core.engine.events import event_share
from volcast.core.engine.results import Cases
from volcast.core.models.base import last_day

_FEWEST_ORDINARY = 20
_ONE_FIRM = 0.95  # A correlation. Two large banks, or two card networks, reach about 0.9.
# In standard errors. Firms that keep the same dates are more often alike than opposed, so that needs less proof.
_ALIKE, _OPPOSED = 2.0, -3.0


class Tie(NamedTuple):
    """Aligned assets whose events in one horizon are not independent."""

    assets: IntArray
    correlations: FloatArray
    """Of their events, with zeros on the diagonal."""


class Split(NamedTuple):
    share: FloatArray
    """[asset, horizon]: how much of the forecast is that of events which do not have the ordinary correlations."""
    ties: tuple[tuple[Tie, ...], ...]
    """By horizon."""
    ordinary: Aligned
    """Without the firms' own past events."""


def split_events(study: Study, cases: Cases, factor: FloatArray, aligned: Aligned) -> Split:
    """For the aligned cases."""
    panel, view = study.panel.as_known(cases.asset, cases.as_of)
    row = panel.rows_on(view, cases.day)
    found = schedule(panel, row, last_day(study.horizons))
    found = found.take(~np.isnan(factor[found.case, 0]))
    kinds, kind = len(panel.events.kinds), panel.events.kind[found.event]
    _, same, count = np.unique(panel.events.day[found.event] * kinds + kind, return_inverse=True, return_counts=True)
    private, within = (kind == 0) | (count[same] == 1), found.within(study.horizons)

    def moved_by(events: Schedule) -> BoolArray:
        """[asset, period]"""
        moved = np.zeros(aligned.returns.shape, dtype=np.bool_)
        for later in range(DAYS_MOVED):
            past = events.take(events.step + later <= 0)
            day = panel.days[row[past.case] + past.step + later]
            inside = (aligned.days[0] <= day) & (day <= aligned.days[-1])
            moved[past.case[inside], aligned.days.searchsorted(day[inside])] = True
        return moved

    own, ties, label = np.zeros(factor.shape, dtype=np.bool_), [], found.case * kinds + kind
    np.logical_or.at(own, found.case[private], within[private])
    for slot, (start, end) in enumerate(study.horizons):
        coming = found.take(within[:, slot])
        sessions = np.zeros((len(factor), end - start + 1))
        for later in range(DAYS_MOVED):
            sessions[coming.case, np.clip(coming.step + later, start, end) - start] = 1
        moved = moved_by(found.take(np.isin(label, label[within[:, slot]])))
        ties.append(_ties(aligned, moved, sessions, own[:, slot]))
        for tie in ties[slot]:
            own[tie.assets, slot] = True
    ordinary = replace(aligned, returns=_ordinary(aligned, moved_by(found.take(private))))
    return Split(event_share(factor) * own, tuple(ties), ordinary)


def _ties(aligned: Aligned, moved: BoolArray, sessions: FloatArray, own: BoolArray) -> tuple[Tie, ...]:
    """`sessions` of the horizon hold events, and `moved` has the past ones of their kinds. `own` has a private one."""
    assets = np.flatnonzero(sessions.any(axis=1))
    if len(assets) < 2:
        return ()
    returns, span, own = aligned.returns[assets], aligned.span[assets], own[assets]
    squares = returns**2 @ (span > 0).T
    usual = returns @ returns.T / np.maximum(np.sqrt(squares * squares.T), 1e-300)
    classes, presumed = (usual > _ONE_FIRM) & np.outer(own, own), np.zeros(usual.shape)
    for firm in _groups(classes):
        presumed[np.ix_(firm, firm)] = min(float(usual[firm][classes[firm]].min()), 1.0)

    moves = unit_rows(returns / running_deviations(returns, span) * moved[assets])
    seen, noise = moves @ moves.T, moves**2 @ (moves**2).T  # Its variance, if each move's sign were a coin's toss.
    # A shared event has the usual correlation unless its days show another.
    shared = np.outer(~own, ~own)
    score = (seen - shared * usual) / np.maximum(np.sqrt(noise), 1e-300)
    together = (sessions[assets] @ sessions[assets].T > 0) & (noise > 0) & (presumed == 0)
    together &= (score > _ALIKE) | (score < _OPPOSED)
    np.fill_diagonal(together, False)

    ties = []
    for group in _groups(classes | together):
        block, apart = np.ix_(group, group), 1 - np.eye(len(group))
        # James-Stein. One weight for the whole block keeps it positive definite.
        chance = (noise[block] * apart).sum() / max(((seen - presumed)[block] ** 2 * apart).sum(), 1e-300)
        weight = max(1 - chance, 0.0) * together[block].any()
        ties.append(Tie(assets[group], (weight * seen[block] + (1 - weight) * presumed[block]) * apart))
    return tuple(ties)


def _groups(linked: BoolArray) -> list[IntArray]:
    """Of two or more."""
    _, group = connected_components(linked, directed=False)
    return [np.flatnonzero(group == number) for number in np.flatnonzero(np.bincount(group) > 1)]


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
