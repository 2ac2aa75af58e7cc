"""What a forecast rests on, in an answer: the events that it counted, the VIX, and its explanation."""

from collections.abc import Mapping, Sequence
from typing import Any, NotRequired

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.base.errors import Notice
from volcast.core.data.batch import Batch, Study
from volcast.core.data.schedule import schedule, schedule_of
from volcast.core.engine.results import Results
from volcast.core.engine.rolling import ModelRun
from volcast.core.models.base import last_day
from volcast.core.risk.event_tails import next_report_due
from volcast.operations.common.answers import Answer, AnyAnswer, IsoDate
from volcast.operations.common.schemas import listed

EVENT_COLUMNS = ("events", "event_factor")
_OVERDUE_DAYS, _LAPSED_DAYS = 14, 730
_NEWS_DAYS = 7
_OVERDUE, _UNSEEN, _DUE = 1, 2, 4


class CountedEvent(Answer):
    date: IsoDate
    """As it was expected at the origin."""
    kind: str
    """Such as `earnings`."""


class ExplanationRow(Answer):
    long_run_variance: float
    """Daily and decimal. Times all of `factors`, it is the row's `variance`."""
    long_run_volatility: float
    """The same, annualised."""
    factors: dict[str, float]
    """By group of signals: what it multiplies the variance by."""


class Grounds(Answer):
    events: NotRequired[list[CountedEvent] | None]
    """Where the model counts events, and the asset has any: those whose session, or the next, is in the horizon."""
    event_factor: NotRequired[float | None]
    """With `events`: the variance over what it would be without them."""
    explanation: NotRequired[ExplanationRow | None]
    """With `explain`, on the rows of `auto`."""


def add_grounds(rows: Sequence[Grounds], results: Results, cells: Sequence[IntArray], years: FloatArray) -> None:
    """`cells` are the rows' cases, models and horizons."""
    for number, forecasts in enumerate(results.forecasts):
        if not (forecasts.events or forecasts.explanation):
            continue
        places = np.flatnonzero(cells[1] == number)
        own, at = [rows[place] for place in places.tolist()], (cells[0][places], cells[2][places])
        if events := forecasts.events:
            for row, factor, names in zip(own, events.factor[at].tolist(), events.names[at].tolist(), strict=True):
                if factor == factor:
                    pairs = (name.split(" ") for name in names.split(";") if name)
                    row["events"], row["event_factor"] = [{"date": day, "kind": kind} for day, kind in pairs], factor
        if explanation := forecasts.explanation:
            level = explanation.level[at]
            table = np.column_stack(
                [level, np.sqrt(years[at[0]] * level), *(f[at] for f in explanation.factors.values())]
            )
            for row, (variance, volatility, *factors) in zip(own, table.tolist(), strict=True):
                by_group = dict(zip(explanation.factors, factors, strict=True))
                row["explanation"] = ExplanationRow(
                    long_run_variance=variance, long_run_volatility=volatility, factors=by_group
                )


def ground_cells(row: AnyAnswer) -> Mapping[str, Any]:
    """A row's grounds as columns of a table."""
    cells: dict[str, Any] = {}
    if "events" in row:
        names = ";".join(f"{event['date']} {event['kind']}" for event in row["events"])
        cells = {"events": names or None, "event_factor": row["event_factor"]}
    if explanation := row.get("explanation"):
        cells |= {name: explanation[name] for name in ("long_run_variance", "long_run_volatility")}
        cells |= {f"factor_{name}": factor for name, factor in explanation["factors"].items()}
    return cells


def vix_used(study: Study, runs: Sequence[ModelRun]) -> str | None:
    """The indicator's name, if a model that may do without it did use it."""
    return (
        study.indicators[(study.vix or study.found_vix or "").upper()].name if any(r.used_vix for r in runs) else None
    )


def event_doubts(batch: Batch, runs: Sequence[ModelRun]) -> IntArray:
    """By case: `_OVERDUE`, `_UNSEEN` and `_DUE`, as bits."""
    study = batch.study
    if not any("events" in run.model.optional_inputs for run in runs) or not len(study.panel.events):
        return np.zeros(len(batch), dtype=np.int64)
    late = batch.day - next_report_due(study.panel, batch.row, schedule_of(batch))
    doubts = _OVERDUE * ((late > _OVERDUE_DAYS) & (late < _LAPSED_DAYS))
    # The model takes a report that is not announced to be weeks away, which is wrong if the calendar has only the past.
    doubts |= _DUE * (np.abs(late) <= _OVERDUE_DAYS)
    if not study.historical:
        news = schedule(study.panel, batch.row, last_day(study.horizons), batch.day + _NEWS_DAYS)
        unseen = (study.panel.events.known[news.event] > batch.day[news.case]) & news.within(study.horizons).any(axis=1)
        doubts[news.case[unseen & (news.step <= _NEWS_DAYS)]] |= _UNSEEN
    return np.asarray(np.where(batch.stale, 0, doubts))


def grounds_notices(study: Study, results: Results, doubts: IntArray, ids: Sequence[str]) -> list[Notice]:
    """`doubts` are from `event_doubts`, for the cases of `results`."""
    notices, assets = [], results.cases.asset
    if study.explain and not any(one.explanation for one in results.forecasts):
        notices.append(Notice("no_explanation", "`explain`: only `auto`, from version 3 on, explains its forecasts."))
    if names := [ids[asset] for asset in assets[doubts & _OVERDUE > 0].tolist()]:
        detail = (
            f"The next earnings date of {listed(names)} is overdue and not known, so no forecast counts it. Add it."
        )
        notices.append(Notice("events_overdue", detail))
    if names := [ids[asset] for asset in assets[doubts & _DUE > 0].tolist()]:
        detail = (
            f"By its usual spacing, {listed(names)} is about to report, but no date is known. The forecasts for the "
            "next weeks are for days without a report, and may be far too low. Add the date."
        )
        notices.append(Notice("event_due", detail))
    if names := [ids[asset] for asset in assets[doubts & _UNSEEN > 0].tolist()]:
        detail = (
            f"An event of {listed(names)} is close, but became known after the last day with data, so it is not "
            "counted. Update the data, or send the event with an earlier `available_from`."
        )
        notices.append(Notice("event_after_origin", detail))
    return notices
