"""The warnings that say what the screen found, and how much of a portfolio rests on it."""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import or_

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.errors import Notice
from volcast.core.base.flags import SHOWN_FLAGS, Flag, flag_names
from volcast.core.data.batch import Batch
from volcast.core.data.daily import IMPLIED
from volcast.core.data.panel import Panel
from volcast.core.engine.doubts import Reach, describe_findings, missed_news, unclosed_bars
from volcast.core.engine.implied import DAYS_FLAGGED, describe_implied, implied_flags
from volcast.core.engine.results import Cases, Results, wanted_in_order
from volcast.core.engine.rolling import ModelRun
from volcast.core.risk.historical_simulation import DAYS
from volcast.operations.common.schemas import listed
from volcast.operations.forecasting.requests import ModelChoices

FINDING_FLAGS = (Flag.SUSPECT_DATA, Flag.SCREENED)
_MOST_DESCRIBED = 40


def finding_notices(batch: Batch, runs: Sequence[ModelRun], results: Results, ids: Sequence[str]) -> list[Notice]:
    """One for each asset and flag, with the latest findings first."""
    flags, wanted = results.flags_by_case(), wanted_in_order(batch)
    reaches = [run.reach for run in runs if run.reach] + [Reach.of_returns(batch, DAYS if results.tails else 1)]
    reach, panel, notices = reduce(or_, reaches), batch.study.panel, list[Notice]()
    if late := [ids[asset] for asset in batch.asset[missed_news(batch)].tolist()]:
        detail = f"The data of {listed(late)} ends before days on which the other assets moved a lot. Update it."
        notices.append(Notice("suspect_data", detail))
    unclosed = unclosed_bars(batch) * batch.wanted
    for flag, shown in ((Flag.GAPS, "a bar"), (Flag.SUSPECT_DATA, "a wild bar")):
        if names := [ids[asset] for asset in batch.asset[unclosed & flag > 0].tolist()]:
            detail = (
                f"The data of {listed(names)} ends with {shown} that has no close, and the forecast is from before it."
            )
            notices.append(Notice(flag_names(flag)[0], detail))
    has_findings = reach.found(batch)[wanted] > 0  # Or the flag is the market's.
    for flag in FINDING_FLAGS:
        cases = wanted[((flags & flag) > 0) & has_findings]
        latest = panel.marked.rows[panel.marked.rows.searchsorted(batch.last_quoted[cases], side="right") - 1]
        cases = cases[np.argsort(-panel.days[latest], kind="stable")].tolist()
        for case in cases[:_MOST_DESCRIBED]:
            asset, rows = int(batch.asset[case]), (int(reach.first[case]), int(batch.last_quoted[case]))
            dated = asset not in batch.study.undated
            notices += describe_findings(ids[asset], panel, flag, *rows, int(reach.concern[case]), dated)
        notices += _the_rest(flag, [ids[batch.asset[case]] for case in cases[_MOST_DESCRIBED:]])
    if IMPLIED in panel.names and any(IMPLIED in run.model.optional_inputs for run in runs):
        notices += _implied_notices(batch, wanted, ids)
    return notices


def _implied_notices(batch: Batch, cases: IntArray, ids: Sequence[str]) -> list[Notice]:
    panel, asset, row, notices = batch.study.panel, batch.asset[cases].tolist(), batch.row[cases], list[Notice]()
    flags, first = implied_flags(panel, row), panel.start_of_last(row, DAYS_FLAGGED)
    for flag in FINDING_FLAGS:
        own = np.flatnonzero(flags & flag).tolist()
        for at in own[:_MOST_DESCRIBED]:
            dated = asset[at] not in batch.study.undated
            notices += describe_implied(ids[asset[at]], panel, flag, int(first[at]), int(row[at]), dated)
        notices += _the_rest(flag, [ids[asset[at]] for at in own[_MOST_DESCRIBED:]])
    if names := [ids[asset[at]] for at in np.flatnonzero(flags & Flag.GAPS).tolist()]:
        notices.append(Notice("gaps", f"The `{IMPLIED}` of {listed(names)} has no sound value on the last two days."))
    return notices


def history_notices(panel: Panel, flagged: dict[Flag, set[int]], ids: Sequence[str], last_day: int) -> list[Notice]:
    """For a run of origins: all that was found by the last, in each asset that has a flagged row."""
    notices = []
    for flag, assets in flagged.items():
        chosen = np.array(sorted(assets), dtype=np.int64)
        last = panel.rows_on(chosen, np.full(len(chosen), last_day), quoted=True)
        for asset, row in zip(chosen[:_MOST_DESCRIBED].tolist(), last.tolist(), strict=False):
            notices += describe_findings(ids[asset], panel, flag, int(panel.offsets[asset]), row, ever=True)
            notices += describe_implied(ids[asset], panel, flag, int(panel.offsets[asset]), row)
        notices += _the_rest(flag, [ids[asset] for asset in chosen[_MOST_DESCRIBED:].tolist()])
    return notices


def _the_rest(flag: Flag, names: Sequence[str]) -> list[Notice]:
    detail = f"Also {listed(names)}. Ask for fewer assets, or see GET /v1/assets/{{symbol}}, for the dates and causes."
    return [Notice(flag_names(flag)[0], detail)] if names else []


def year_notices(request: ModelChoices, cases: Cases, ids: Sequence[str], undated: Sequence[int]) -> list[Notice]:
    """Where the request's `periods_per_year` is no mere convention for the year that an asset's dates show."""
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
