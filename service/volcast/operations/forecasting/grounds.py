"""What a forecast rests on, in an answer: the events that it counted, the VIX, and its explanation."""

from collections.abc import Mapping, Sequence
from typing import Any, NotRequired

import numpy as np

from volcast.core.base.arrays import FloatArray, IntArray
from volcast.core.data.batch import Study
from volcast.core.engine.results import Results
from volcast.core.engine.rolling import ModelRun
from volcast.operations.common.answers import Answer, AnyAnswer, IsoDate

EVENT_COLUMNS = ("events", "event_factor")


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
