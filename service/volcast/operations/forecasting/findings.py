"""The warnings that say what the screen found, and how much of a portfolio rests on it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.base.errors import Notice
from volcast.core.base.flags import SHOWN_FLAGS, Flag, flag_names
from volcast.core.data.batch import Batch
from volcast.core.data.daily import IMPLIED
from volcast.core.data.panel import Panel
from volcast.core.engine.doubts import Reach, describe_findings, unclosed_bars
from volcast.core.engine.implied import DAYS_FLAGGED, describe_implied, implied_flags
from volcast.core.engine.peers import AVERAGED, LAGGING, LOST_SESSION, MISSED_NEWS, UNMOVED, peer_doubts
from volcast.core.engine.results import Cases, Results, wanted_in_order
from volcast.core.engine.rolling import ModelRun
from volcast.core.risk.historical_simulation import DAYS
from volcast.operations.common.schemas import listed
from volcast.operations.forecasting.ground_doubts import ground_doubts
from volcast.operations.forecasting.inputs import Inputs
from volcast.operations.forecasting.requests import ModelChoices

FINDING_FLAGS = (Flag.SUSPECT_DATA, Flag.SCREENED)
_MOST_DESCRIBED = 40
_SEEN_BY_PEERS = {
    MISSED_NEWS: "ends before days on which the other assets moved a lot. Update it.",
    LOST_SESSION: "lacks a wild day of the last quarter, which the other assets or the market have. Add that day.",
    LAGGING: "follows the other assets or the market some days late. Check its dates.",
    UNMOVED: "barely moves at its end, beside the other assets or the market. Check its last values.",
    AVERAGED: "has moved like a moving average for some weeks, which would hide risk. Check its last closes.",
}
_NONE = -(10**9)
Locate = Callable[[IntArray], tuple[Panel, IntArray]]
"""Some of an origin's cases, rising -> a panel that holds them as known then, and the last quoted row of each."""


@dataclass(frozen=True)
class Findings:
    """By wanted case of one origin: what its warnings are made from."""

    stale: BoolArray
    behind: BoolArray
    """Both as in `Batch`."""
    by_peers: IntArray
    unclosed: IntArray
    latest: DayArray
    """The day of the screen's last finding, or `_NONE` if nothing that was read has one."""
    rows: IntArray
    """How many rows before its last quoted one were read."""
    concern: IntArray
    halted: IntArray
    """The quoted rows after its last trade."""
    implied: IntArray
    """The flags that come of its implied volatility."""
    grounds: IntArray
    """From `ground_doubts`."""

    @staticmethod
    def of(batch: Batch, runs: Sequence[ModelRun]) -> "Findings":
        panel, days = batch.study.panel, DAYS if batch.study.risk_levels else 1
        reach = reduce(or_, [*(run.reach for run in runs if run.reach), Reach.of_returns(batch, days)])
        latest, found, marked = np.full(len(batch), _NONE), reach.found(batch) > 0, panel.marked.rows
        latest[found] = panel.days[marked[marked.searchsorted(batch.last_quoted[found], side="right") - 1]]
        rows, wanted = batch.last_quoted - reach.first, wanted_in_order(batch)
        reads_implied = IMPLIED in panel.names and any(IMPLIED in run.model.optional_inputs for run in runs)
        implied = implied_flags(panel, batch.row) if reads_implied else np.zeros_like(rows)
        numbers = [peer_doubts(batch), unclosed_bars(batch), latest, rows, reach.concern, batch.last_quoted - batch.row]
        table = np.array([*numbers, implied, ground_doubts(batch, runs)])[:, wanted]
        return Findings(batch.stale[wanted], batch.behind[wanted], *table)


def finding_notices(
    found: Findings, results: Results, ids: Sequence[str], undated: Sequence[int], locate: Locate
) -> list[Notice]:
    """One for each asset and flag, with the latest findings first."""
    flags, assets, notices = results.flags_by_case(), results.cases.asset, list[Notice]()
    for doubt, seen in _SEEN_BY_PEERS.items():
        if names := [ids[asset] for asset in assets[found.by_peers & doubt > 0].tolist()]:
            notices.append(Notice("suspect_data", f"The data of {listed(names)} {seen}"))
    for flag, shown in ((Flag.GAPS, "a bar"), (Flag.SUSPECT_DATA, "a wild bar")):
        if np.count_nonzero(found.unclosed) and (
            names := [ids[asset] for asset in assets[found.unclosed & flag > 0].tolist()]
        ):
            detail = (
                f"The data of {listed(names)} ends with {shown} that has no close, and the forecast is from before it."
            )
            notices.append(Notice(flag_names(flag)[0], detail))
    for flag in FINDING_FLAGS if np.count_nonzero(flags) else ():
        cases = np.flatnonzero(((flags & flag) > 0) & (found.latest != _NONE))  # Or the flag is the market's.
        cases = cases[np.argsort(-found.latest[cases], kind="stable")]
        for case, panel, last in _described(cases, locate):
            asset, rows = int(assets[case]), (last - int(found.rows[case]), last)
            notices += describe_findings(ids[asset], panel, flag, *rows, int(found.concern[case]), asset not in undated)
        notices += _the_rest(flag, [ids[asset] for asset in assets[cases[_MOST_DESCRIBED:]].tolist()])
    if not np.count_nonzero(found.implied):
        return notices
    for flag in FINDING_FLAGS:
        for case, panel, last in _described(cases := np.flatnonzero(found.implied & flag), locate):
            asset, row = int(assets[case]), last - int(found.halted[case])
            first = int(panel.start_of_last(np.array([row]), DAYS_FLAGGED)[0])
            notices += describe_implied(ids[asset], panel, flag, first, row, asset not in undated)
        notices += _the_rest(flag, [ids[asset] for asset in assets[cases[_MOST_DESCRIBED:]].tolist()])
    if names := [ids[asset] for asset in assets[found.implied & Flag.GAPS > 0].tolist()]:
        cause = "has no sound value on the last day, or has lately come back from a gap. Add the missing days"
        notices.append(Notice("gaps", f"The `{IMPLIED}` of {listed(names)} {cause}."))
    return notices


def _described(cases: IntArray, locate: Locate) -> list[tuple[int, Panel, int]]:
    """The first few, each with a panel and its last quoted row there."""
    if not len(first := cases[:_MOST_DESCRIBED]):
        return []
    panel, rows = locate(rising := np.sort(first))
    last = rows[rising.searchsorted(first)]
    return [(case, panel, row) for case, row in zip(first.tolist(), last.tolist(), strict=True)]


def history_notices(
    flagged: dict[Flag, set[int]], ids: Sequence[str], last_day: int, holding: Callable[[list[str]], Inputs]
) -> list[Notice]:
    """For a run of origins: all that was found by the last, in each asset that has a flagged row."""
    notices = []
    for flag, assets in flagged.items():
        if not (names := [ids[asset] for asset in sorted(assets)]):
            continue
        inputs = holding(described := names[:_MOST_DESCRIBED])
        panel, views = inputs.study.panel, np.array([inputs.position[name] for name in described])
        first, last = panel.offsets[views], panel.rows_on(views, np.full(len(views), last_day), quoted=True)
        for name, start, end in zip(described, first.tolist(), last.tolist(), strict=True):
            notices += describe_findings(name, panel, flag, start, end, ever=True)
            notices += describe_implied(name, panel, flag, start, end)
        notices += _the_rest(flag, names[_MOST_DESCRIBED:])
    return notices


def _the_rest(flag: Flag, names: Sequence[str]) -> list[Notice]:
    detail = f"Also {listed(names)}. Ask for fewer assets, or see GET /v1/assets/{{symbol}}, for the dates and causes."
    return [Notice(flag_names(flag)[0], detail)] if names else []


def year_notices(request: ModelChoices, cases: Cases, ids: Sequence[str], undated: Sequence[int]) -> list[Notice]:
    """Where the request's `periods_per_year` is no mere convention for the year that an asset's dates show."""
    if request.own_year:
        return []
    apart = (np.abs(np.log(request.years(cases) / cases.periods_per_year)) > 0.1) & ~np.isin(cases.asset, undated)
    if request.periods_per_year == 1 or not apart.any():  # One asks for no annualising at all.
        return []
    own = dict(zip(cases.asset[apart].tolist(), cases.periods_per_year[apart].tolist(), strict=True))
    detail = (
        f"`periods_per_year` is {request.periods_per_year:g}, but the dates show another year for "
        f"{listed([f'{ids[asset]} ({year})' for asset, year in own.items()])}. Leave it out to give each its own."
    )
    return [Notice("periods_per_year", detail)]


def new_ticker_notices(changes: Iterable[tuple[str, str]]) -> list[Notice]:
    """For each pair of an old ticker and today's."""
    return [Notice("ticker_changed", f"{old} was taken for {new}, its ticker now.") for old, new in changes]


def flagged_weight_notices(ids: Sequence[str], weights: FloatArray, flags: IntArray) -> list[Notice]:
    if not (flagged := flags > 0).any():
        return []
    shares = [
        f"`{flag_names(flag)[0]}` {share:.1%}" for flag in SHOWN_FLAGS if (share := weights[(flags & flag) > 0].sum())
    ]
    heaviest = [ids[place] for place in np.argsort(-weights, kind="stable").tolist() if flagged[place]]
    detail = (
        f"{weights[flagged].sum():.1%} of the weight rests on flagged rows ({', '.join(shares)}): {listed(heaviest)}."
    )
    return [Notice("flagged_weight", detail)]
