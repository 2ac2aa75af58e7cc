"""The warnings about what a forecast rests on: its events, its implied volatility and its proxy."""

from collections.abc import Iterable, Sequence

import numpy as np

from volcast.core.base.arrays import BoolArray, IntArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import Notice
from volcast.core.data import marks
from volcast.core.data.batch import Batch, Study
from volcast.core.data.daily import IMPLIED
from volcast.core.data.proxies import PROXIES, coverage
from volcast.core.data.schedule import schedule
from volcast.core.engine.results import Results
from volcast.core.engine.rolling import ModelRun
from volcast.core.models.auto.version_3.implied_level import sunken_implied
from volcast.core.models.auto.version_3.timing import Doubt, timing_doubts
from volcast.core.models.auto.version_3.unanswered import unanswered_by_implied
from volcast.core.models.base import last_day
from volcast.operations.common.schemas import listed

DoubtedOrigins = tuple[int, str, int, int]
"""A doubt, the asset's id, and the first and last origin that had it."""

_NEWS_DAYS, _YEAR = 7, 252
_UNSEEN, _SUNKEN, _CLOSES_ONLY, _UNMOVED = 1 << 16, 1 << 17, 1 << 18, 1 << 19  # Above every `Doubt`.
_WORDING: dict[int, tuple[str, str]] = {
    Doubt.OVERDUE: (
        "events_overdue",
        "The next earnings date of {} is overdue and not known, so no forecast counts it. Add it.",
    ),
    Doubt.DUE: (
        "event_due",
        "By its past dates, {} is about to report, but no date is known. The forecasts for the next weeks are for "
        "days without a report, and may be far too low. Add the date.",
    ),
    Doubt.SKIPPED: (
        "event_missing",
        "The earnings dates of {} skip a report that its past dates or moves show to be near. Rows flagged `gaps` are "
        "for days without it, and may be far too low. Add the date, or check the next one.",
    ),
    _UNSEEN: (
        "event_after_origin",
        "An event of {} is close, but became known after the last day with data, so it is not counted. Update the "
        "data, or send the event with an earlier `available_from`.",
    ),
    Doubt.UNTAUGHT: (
        "few_past_events",
        "An event of {} has under three earlier ones to learn from, so its size and its session are a guess. Rows "
        "flagged `short_history` may be far too low. Send past events, each known by the day after it.",
    ),
    Doubt.DAYS_MISSING: (
        "event_days_missing",
        "The prices of {} lack the days of past events, so it is not known on which of its two sessions the next one "
        "falls. Rows flagged `gaps` may be a third too low. Add those days, or ask for a horizon that holds both.",
    ),
    Doubt.NO_MOVES: (
        "events_without_moves",
        "On its past earnings dates, {} moved about as on any day, so the next one adds little. If those are not the "
        "days of its reports, its rows lack the real ones, and are flagged `gaps`. Delete any wrong dates.",
    ),
    Doubt.OTHER_SESSION: (
        "event_session_unsure",
        "Recent events of {} moved the price on a session to which the forecast gives only part of the next one, or "
        "none. Its hour has changed, or its dates are a day out. Rows flagged `suspect_data` may be far too low. "
        "Check the dates, or ask for a horizon that holds the sessions on both sides.",
    ),
    Doubt.NOT_YET: (
        "event_not_seen",
        "The session on which an event usually moves {} has passed quietly. If the event is still to come, rows "
        "flagged `suspect_data` are far too low. Check its date and hour.",
    ),
    _SUNKEN: (
        "implied_volatility_shift",
        f"The `{IMPLIED}` of {{}} fell by over a third and has stayed down, though the prices move as before. It may "
        "be another measure, so in rows flagged `suspect_data` it lowers no forecast. Send one measure for the whole "
        "history, or accept the day of the fall.",
    ),
    _UNMOVED: (
        "implied_volatility_unmoved",
        f"The `{IMPLIED}` of {{}} did not rise with a large move in the price, which it otherwise follows. Rows "
        "flagged `suspect_data` may be far too low. Check its last value, and that it is not dated a day late.",
    ),
    _CLOSES_ONLY: (
        "closes_only",
        "The ranges or `rv` of {} have stopped or gone flat, so the forecasts are from closes alone, which show a "
        "storm later. Mend the feed, or set `proxy` to `squared_returns`.",
    ),
}


def ground_doubts(batch: Batch, runs: Sequence[ModelRun]) -> IntArray:
    """By case: keys of `_WORDING`, as bits."""
    study, doubts = batch.study, np.zeros(len(batch), dtype=np.int64)
    for run in runs:
        if not run.fitted:
            continue
        own, inputs = np.zeros_like(doubts), run.model.optional_inputs
        if "events" in inputs and len(study.panel.events):
            own |= np.bitwise_or.reduce(timing_doubts(run.fitted.batch, run.fitted.window_length), axis=1)
            own |= 0 if study.historical else batch.shared("unseen events", lambda: _unseen(batch)) * _UNSEEN
        if IMPLIED in inputs and IMPLIED in study.panel.names:
            own |= sunken_implied(run.fitted.batch) * _SUNKEN | unanswered_by_implied(run.fitted.batch) * _UNMOVED
        if run.model.reads == "proxy" and not study.proxy and study.panel.names & {"range", "rv"}:
            own |= batch.shared("closes only", lambda: _fell_to_closes(batch)) * _CLOSES_ONLY
        if np.count_nonzero(own):
            doubts |= own * (run.outcome.failure < 0).any(axis=1)
    return doubts


def _unseen(batch: Batch) -> BoolArray:
    study, found = batch.study, np.zeros(len(batch), dtype=np.bool_)
    news = schedule(study.panel, batch.row, last_day(study.horizons), batch.day + _NEWS_DAYS)
    unseen = (study.panel.events.known[news.event] > batch.day[news.case]) & news.within(study.horizons).any(axis=1)
    found[news.case[unseen & (news.step <= _NEWS_DAYS)]] = True
    return np.asarray(found & ~batch.stale)


def _fell_to_closes(batch: Batch) -> BoolArray:
    """The cases on squared returns that have had half a year of something better, which was not merely too short."""
    panel = batch.study.panel
    found: BoolArray = batch.proxy == PROXIES.index("squared_returns")
    if not np.count_nonzero(found):
        return found
    row = batch.row[found]
    ranges, rv, flat = coverage(panel, "range", row), coverage(panel, "rv", row), panel.zeros("range", marks.ZERO_RANGE)
    earlier, year_ago, now = map(flat.searchsorted, (panel.first_rows(row), panel.start_of_last(row, _YEAR), row + 1))
    stopped = (2 * (ranges.count - (now - earlier)) >= _YEAR) & (~ranges.fresh | (2 * (now - year_ago) > _YEAR))
    found[found] = stopped | (2 * rv.count >= _YEAR) & ~rv.fresh
    return found


def grounds_notices(study: Study, results: Results, doubts: IntArray, ids: Sequence[str]) -> list[Notice]:
    """`doubts` are from `ground_doubts`, for the cases of `results`."""
    notices, assets = [], results.cases.asset
    if study.explain and not any(one.explanation for one in results.forecasts):
        notices.append(Notice("no_explanation", "`explain`: only `auto`, from version 3 on, explains its forecasts."))
    for doubt, (code, detail) in _WORDING.items() if np.count_nonzero(doubts) else ():
        if names := [ids[asset] for asset in assets[doubts & doubt > 0].tolist()]:
            notices.append(Notice(code, detail.format(listed(names))))
    return notices


def doubted_origins(batch: Batch, runs: Sequence[ModelRun], ids: Sequence[str], first: int) -> list[DoubtedOrigins]:
    """Of the origins from the `first` on."""
    days, found = batch.origins.days[batch.origin], []
    doubts = ground_doubts(batch, runs) * (batch.wanted & (days >= first))
    for doubt in _WORDING:
        cases = np.flatnonzero(doubts & doubt)
        for asset in np.unique(batch.asset[cases]).tolist():
            own = days[cases[batch.asset[cases] == asset]]
            found.append((int(doubt), ids[asset], int(own.min()), int(own.max())))
    return found


def past_grounds_notices(doubted: Iterable[DoubtedOrigins]) -> list[Notice]:
    """For a backtest, from those of all its parts."""
    spans: dict[int, dict[str, tuple[int, int]]] = {doubt: {} for doubt in _WORDING}
    for doubt, name, first, last in doubted:
        before = spans[doubt].get(name, (first, last))
        spans[doubt][name] = min(before[0], first), max(before[1], last)
    notices = []
    for doubt, (code, detail) in _WORDING.items():
        if names := [f"{name} ({_between(*span)})" for name, span in sorted(spans[doubt].items())]:
            notices.append(Notice(code, f"At some origins: {detail.format(listed(names))}"))
    return notices


def _between(first: int, last: int) -> str:
    return f"{to_date(first)} to {to_date(last)}" if first < last else str(to_date(first))
