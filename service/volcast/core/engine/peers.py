"""What the other assets of an origin, and the stored market, show to be missing from an asset's latest days.

Only flags come of it, so no asset's number depends on its peers here.
"""

import math
from typing import NamedTuple

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.base.compiled import scanning_kernel
from volcast.core.data.batch import Batch
from volcast.core.data.panel import Panel
from volcast.core.engine.averaging import looks_averaged
from volcast.core.engine.drawn_peers import drawn_peers

MISSED_NEWS, LOST_SESSION, LAGGING, UNMOVED, AVERAGED = 1, 2, 4, 8, 16
_WEEK, _MONTH, _QUARTER, _YEAR = 5, 22, 66, 252
_MOST_PEERS = 16
_STORM, _MATERIAL = 3.0, 0.2
_STIR, _STIR_MATERIAL = 2.0, 0.1  # For days that an asset is known to lack, which is rare in sound data.
_OTHER_DAYS_APART = 3  # In a year. Two exchanges differ by more.
_AT_STAKE, _AT_STAKE_THIS_WEEK = 0.2, 0.05  # Of the summed squares since, or of the last month's.
_LEAST_CORRELATION, _CLEAR_LEAD = 0.45, 0.25
_ERRORS, _ERRORS_IN_A_STORM = 4.2, 3.7  # Standard errors of a correlation.
_DUE, _NEXT_TO_NOTHING, _SHRUNK = 3.0, 0.12, 0.38


class _Series(NamedTuple):
    """A panel's days and returns, and some stretches of them, each from its `first` row to its `last`."""

    days: DayArray
    returns: FloatArray
    first: IntArray
    last: IntArray
    reach: IntArray
    """How many days back a lost row still matters. Bars keep its move in the next gap, and lose only its range."""

    @staticmethod
    def of(panel: Panel, row: IntArray) -> "_Series":
        barred = ~np.isnan(panel.column("range")[row]) if "range" in panel.names else np.zeros(len(row), np.bool_)
        reach = np.where(barred, 2 * _WEEK, _QUARTER)
        return _Series(panel.days, panel.column("returns"), panel.first_rows(row), row, reach)


def peer_doubts(batch: Batch) -> IntArray:
    """By case, the bits above."""
    return batch.shared("peer doubts", lambda: _peer_doubts(batch) | AVERAGED * _averaged(batch))


def _averaged(batch: Batch) -> BoolArray:
    """This one needs no peer. Like the others it concerns the origin alone, and so is not sought in all the history."""
    if not batch.study.screen or "returns" not in batch.study.panel.names:
        return np.zeros(len(batch), dtype=np.bool_)
    return looks_averaged(batch.study.panel, batch.row) & batch.wanted


def _peer_doubts(batch: Batch) -> IntArray:
    panel, study = batch.study.panel, batch.study
    if len(panel) == 1 and study.market is None and not any(batch.origins.peers):
        return np.zeros(len(batch), dtype=np.int64)
    found = MISSED_NEWS * _missed_news(batch)
    if not study.screen or "returns" not in panel.names:
        return found
    dated = np.ones(len(panel), dtype=np.bool_)
    dated[list(study.undated)] = False
    sound = dated[batch.asset] & (batch.day == batch.group_day[batch.group])
    sound[batch.twin[batch.twin >= 0]] = False
    cases = np.flatnonzero(sound)[np.argsort(batch.group[sound], kind="stable")]
    if not len(cases):
        return found
    row, group = batch.row[cases], batch.group[cases]
    blind = np.ones(len(cases), dtype=np.bool_)
    for name in panel.names & {"range", "rv"}:
        blind &= np.isnan(panel.column(name)[row])
    own, bounds = _Series.of(panel, row), group.searchsorted(np.arange(len(batch.group_day) + 1))
    if not batch.origins.peers:
        found[cases] |= _held_against(own, bounds, blind, own, bounds)
    for origin in (origin for origin, drawn in enumerate(batch.origins.peers) if drawn):
        asked = batch.wanted[cases] & (batch.origin[cases] == origin)
        found[cases[asked]] |= _held_against_the_draw(batch, origin, cases[asked], blind[asked]) if asked.any() else 0
    if study.market is not None:
        market, last = batch.market_rows
        peers = _Series.of(market, np.maximum(last, 0))
        found[cases] |= _held_against(own, bounds, blind, peers, np.arange(len(last) + 1))
    return found * batch.wanted


def _missed_news(batch: Batch) -> BoolArray:
    """The cases that are a few days behind others of their origin, of which over a third were well above the
    variance of the month before. Such a forecast is from before a storm, and would rank as calm.
    """
    panel, found = batch.study.panel, np.zeros(len(batch), dtype=np.bool_)
    latest = batch.origins.days if batch.origins.peers else batch.latest_day
    late = batch.wanted & ~batch.stale & (batch.day < latest[batch.origin])
    for origin, day in set(zip(batch.origin[late].tolist(), batch.day[late].tolist(), strict=True)):
        peers = batch.row[batch.wanted & (batch.origin == origin) & (batch.day > day)]
        if batch.origins.peers:
            panel, (peers,) = drawn_peers(batch, origin, batch.origins.days[origin : origin + 1])
            peers = peers[panel.days[peers] > day]
        rows = peers[peers - panel.first_rows(peers) > 2 * _MONTH, None] - np.arange(2 * _MONTH)
        squares, missed = np.nan_to_num(panel.column("returns")[rows]) ** 2, panel.days[rows] > day
        before, days = ~missed & (np.cumsum(~missed, axis=1) <= _MONTH), missed.sum(axis=1)
        # The more days are missed, the more they weigh in a forecast, and so the milder a storm that moves it.
        limit = np.minimum(_STIR, 1 + _STIR_MATERIAL / (1 - 0.9**days))
        stormy = (squares * missed).sum(axis=1) * _MONTH > limit * (squares * before).sum(axis=1) * days
        found |= late & (batch.origin == origin) & (batch.day == day) & (3 * stormy.sum() > len(rows))
    return found


def _held_against_the_draw(batch: Batch, origin: int, cases: IntArray, blind: BoolArray) -> IntArray:
    """The cases are in order of their groups, each of which meets the peers that have data on its day."""
    groups, starts = np.unique(batch.group[cases], return_index=True)
    panel, rows = drawn_peers(batch, origin, days := batch.group_day[groups])
    present = (rows >= 0) & (panel.days[rows] == days[:, None])
    own, peers = _Series.of(batch.study.panel, batch.row[cases]), _Series.of(panel, rows[present])
    return _held_against(own, np.append(starts, len(cases)), blind, peers, np.append(0, present.sum(axis=1).cumsum()))


def _held_against(own: _Series, bounds: IntArray, blind: BoolArray, peers: _Series, peer_bounds: IntArray) -> IntArray:
    """Group by group, between its `bounds`. Where the cases are themselves the peers, none is its own witness."""
    found = np.zeros(len(blind), np.int64)
    if own is not peers or np.diff(bounds).max() > 1:
        _hold_against(own, bounds, blind, peers, peer_bounds, own is peers, found, *np.empty((3, 3 * _QUARTER)))
    return found


@scanning_kernel
def _hold_against(
    own: _Series,
    bounds: IntArray,
    blind: BoolArray,
    peers: _Series,
    peer_bounds: IntArray,
    among: bool,
    found: IntArray,
    total: FloatArray,
    moves: FloatArray,
    others: FloatArray,
) -> None:
    for group in range(len(bounds) - 1):
        start, count = peer_bounds[group], peer_bounds[group + 1] - peer_bounds[group]
        if count <= among or bounds[group] == bounds[group + 1]:
            continue
        day, drawn = own.days[own.last[bounds[group]]], min(count, _MOST_PEERS)
        for place in range(drawn):
            _by_day(peers, start + place * count // drawn, day, moves)
            for ago in range(len(total)):
                total[ago] = moves[ago] + (total[ago] if place else 0.0)
        for case in range(bounds[group], bounds[group + 1]):
            witnesses, lost, is_drawn = 0, 0, False
            for place in range(drawn):
                peer = start + place * count // drawn
                if among and peer == case:
                    is_drawn = True
                elif peers.last[peer] - peers.first[peer] > _MONTH:
                    verdict = _lost_session(own, case, peers, peer)
                    witnesses, lost = witnesses + (verdict >= 0), lost + (verdict > 0)
            _by_day(own, case, day, moves)
            for ago in range(len(total)):
                others[ago] = total[ago] - is_drawn * moves[ago]
            found[case] = _out_of_line(moves, others, blind[case]) | (LOST_SESSION if 2 * lost > witnesses else 0)


@scanning_kernel
def _by_day(series: _Series, one: int, day: int, shares: FloatArray) -> None:
    """In place: the returns by calendar days before `day`, each over their mean size; zero where there is none."""
    for ago in range(len(shares)):
        shares[ago] = 0.0
    total, count = 0.0, 0
    for row in range(series.last[one], series.first[one] - 1, -1):
        ago = day - series.days[row]
        if ago >= len(shares):
            break
        if ago >= 0 and abs(series.returns[row]) > 0:
            shares[ago], total, count = series.returns[row], total + abs(series.returns[row]), count + 1
    gain = count / total if count > _MONTH else 0.0
    for ago in range(len(shares)):
        shares[ago] *= gain


@scanning_kernel
def _lost_session(own: _Series, case: int, peers: _Series, peer: int) -> int:
    """1 if the peer has a day within reach that the case lacks, and that weighs in either's recent variance.

    -1 if their calendars differ too often for the peer to tell, and else 0.
    """
    days, row, other = own.days, own.last[case], peers.last[peer]
    reach = min(row - own.first[case], other - peers.first[peer], _QUARTER)
    if days[row] == peers.days[other] and days[row - reach] == peers.days[other - reach]:
        return 0
    apart, lost, lacking = 0, False, False
    while row > own.first[case] and other > peers.first[peer] and own.last[case] - row < _YEAR:
        if peers.days[other] > days[row]:
            if row < own.last[case]:
                ago, move, after = own.last[case] - row, peers.returns[other], peers.returns[other + 1]
                apart, lacking = apart + (not lacking), True
                if ago <= own.reach[case] and not lost:
                    # A stated return is lost with its row. A price's move is merged with the next, and may cancel it.
                    share = _AT_STAKE if ago > _WEEK or own.reach[case] < _QUARTER else _AT_STAKE_THIS_WEEK
                    lost = max(move**2, 2 * abs(move * after)) > share * _squares(peers, peer, ago + 1)
                    lost = lost or own.returns[row + 1] ** 2 > 3 * share * _squares(own, case, ago)
            other -= 1
        else:
            apart, lacking = apart + (peers.days[other] < days[row]), False
            row, other = row - 1, other - (peers.days[other] == days[row])
        if apart > _OTHER_DAYS_APART:
            return -1
    return int(lost)


@scanning_kernel
def _squares(series: _Series, one: int, days: int) -> float:
    """Summed over the last so many days, and at least a month."""
    total, last = 0.0, series.last[one]
    for row in range(max(last + 1 - max(days, _MONTH), series.first[one]), last + 1):
        total += series.returns[row] ** 2 if abs(series.returns[row]) > 0 else 0.0
    return total


@scanning_kernel
def _out_of_line(own: FloatArray, common: FloatArray, blind: bool) -> int:
    """Both come by calendar day, the latest first, and are packed in place to the days that both have.

    A `blind` case has no range or `rv` to vouch for its last day.
    """
    count, blind = 0, blind and common[0] != 0
    for ago in range(len(own)):
        if common[ago] != 0 and (own[ago] != 0 or ago == 0):
            own[count], common[count], count = own[ago], common[ago], count + 1
    if count < _QUARTER + _WEEK:
        return 0
    before = _mean_product(common[_WEEK : _WEEK + _MONTH], common[_WEEK:])
    if blind and common[0] ** 2 > _DUE * before:
        past, common_past = own[1 : 1 + _QUARTER], common[1 : 1 + _QUARTER]
        due = abs(common[0] * _mean_product(past, common_past) / _mean_product(common_past, common_past))
        wild = due**2 > _DUE * _mean_product(past[:_MONTH], past)
        if wild and abs(own[0]) < _NEXT_TO_NOTHING * due and _correlation(past, common_past) > _LEAST_CORRELATION:
            return UNMOVED
    if blind and _has_shrunk(own[:count], common[:count]):
        return UNMOVED
    if _correlation(own[:_MONTH], common[:_MONTH]) > _LEAST_CORRELATION:
        return 0
    missed = 0.0
    for lag in range(1, _WEEK + 1):
        missed += common[lag - 1] ** 2
        stormy = missed > lag * before * min(_STORM, 1 + _MATERIAL / (1 - 0.9**lag))
        # A market that closes earlier is a day late by nature, which matters only after a wild day.
        for span in (_MONTH, _QUARTER, count - _WEEK):  # The short ones find a lag that began lately.
            if stormy or (lag > 1 and span > _MONTH):
                later = _correlation(own[:span], common[lag : lag + span])
                if later * math.sqrt(span) > (_ERRORS_IN_A_STORM if stormy else _ERRORS) and (
                    later > abs(_correlation(own[:span], common[:span])) + _CLEAR_LEAD
                ):
                    return LAGGING
    return 0


@scanning_kernel
def _has_shrunk(own: FloatArray, common: FloatArray) -> bool:
    """Whether the latest days are a small part of what the others' imply, by the ratio of the months before."""
    size = common_size = total = common_total = 0.0
    for day in range(len(own)):
        total, common_total = total + abs(own[day]), common_total + abs(common[day])
    for day in range(_MONTH):
        size, common_size = size + abs(own[day]), common_size + abs(common[day])
        # Chance seldom takes the mean of more days as low.
        limit = _SHRUNK * (day - 1) / (day + 4)
        if size * (common_total - common_size) < limit * common_size * (total - size):
            return _correlation(own[day + 1 :], common[day + 1 :]) > _LEAST_CORRELATION
    return False


@scanning_kernel
def _mean_product(one: FloatArray, other: FloatArray) -> float:
    total = 0.0
    for day in range(len(one)):
        total += one[day] * other[day]
    return total / len(one)


@scanning_kernel
def _correlation(one: FloatArray, other: FloatArray) -> float:
    """About zero. Each is clipped at twice its mean size, so that one wild day cannot decide."""
    cap = other_cap = products = squares = other_squares = 0.0
    for day in range(len(one)):
        cap, other_cap = cap + abs(one[day]), other_cap + abs(other[day])
    cap, other_cap = 2 * cap / len(one), 2 * other_cap / len(one)
    for day in range(len(one)):
        x, y = min(max(one[day], -cap), cap), min(max(other[day], -other_cap), other_cap)
        products, squares, other_squares = products + x * y, squares + x * x, other_squares + y * y
    return products / math.sqrt(squares * other_squares)
