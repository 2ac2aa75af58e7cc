"""Forecasts and fits of a backtest or rebalance, as blocks of arrays. A *part* is a run of origins."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sqlalchemy import Connection, insert, select, update

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.errors import NotFoundError, Notice
from volcast.core.data.panel import TRADING_DAYS
from volcast.core.engine.events import CountedEvents
from volcast.core.engine.explanation import Explanation
from volcast.core.engine.results import Cases, Forecasts, Results
from volcast.core.engine.tails import Tails
from volcast.core.models.base import Fits
from volcast.store.blocks import Arrays, decode, encode
from volcast.store.job_tables import jobs, result_blocks

Row = dict[str, Any]
_CASES = ""
_OF_CASES = ("asset", "as_of", "day", "proxy", "periods_per_year")
_OUTCOMES: tuple[str, ...] = ("realized", "noisy_realized", "realized_return", "benchmark")


@dataclass(frozen=True)
class DatedFits:
    """By case, with the day that each fit was made on."""

    fits: Fits
    day: DayArray


@dataclass(frozen=True)
class Part:
    results: Results
    outcomes: dict[str, FloatArray]
    """[case, horizon]: `realized`; with quantiles `noisy_realized`; with risk levels `realized_return`. On a
    strategy's day also `benchmark`, the forecast that it will be judged against."""
    notes: dict[str, Any]
    fits: dict[str, DatedFits] = field(default_factory=dict)


def part_rows(part: Part) -> list[Row]:
    cases = part.results.cases
    numbers = {name: getattr(cases, name).astype(np.int32) for name in _OF_CASES}
    tails = {"tails": own.points, "overnight": own.overnight} if (own := part.results.tails) else {}
    first = {
        "label": _CASES,
        "notes": part.notes,
        "forecasts": encode({**numbers, **part.outcomes, **tails}),
        "fits": None,
    }
    return [first, *(forecast_row(forecasts, part.fits.get(forecasts.label)) for forecasts in part.results.forecasts)]


def forecast_row(forecasts: Forecasts, dated: DatedFits | None = None) -> Row:
    # Only the reasons in use are kept: most were of assets that were merely in the pool, or lost to an earlier reason.
    used, failure = np.unique(np.append(-1, forecasts.failure), return_inverse=True)
    clipped = np.flatnonzero((forecasts.unclipped != forecasts.variance) & ~np.isnan(forecasts.variance))
    arrays: Arrays = {
        "variance": forecasts.variance,
        "flags": forecasts.flags.astype(np.int16),
        "failure": (failure[1:] - 1).reshape(forecasts.failure.shape).astype(np.int32),
        "intraday": forecasts.intraday,
        "clipped": clipped,
        "unclipped": forecasts.unclipped.ravel()[clipped],
    }
    if forecasts.quantiles is not None:
        arrays["quantiles"] = forecasts.quantiles
    notes: Row = {"reasons": [[forecasts.reasons[n].code, forecasts.reasons[n].detail] for n in used[1:].tolist()]}
    if events := forecasts.events:
        names, named = np.unique(events.names.astype(str), return_inverse=True)
        arrays |= {"event_factor": events.factor, "events": named.reshape(events.names.shape).astype(np.int32)}
        notes["events"] = names.tolist()
    if explanation := forecasts.explanation:
        arrays["explanation"] = np.array([explanation.level, *explanation.factors.values()])
        notes["factors"] = list(explanation.factors)
    if tails := forecasts.tails:
        arrays |= {"tails": tails.points, "overnight": tails.overnight}
    notes["failed"], payload = int((forecasts.failure >= 0).sum()), None
    if dated:
        fits, notes["parameters"] = dated.fits, dated.fits.names
        whole = {"observations": fits.observations.astype(np.int32), "day": dated.day.astype(np.int32)}
        payload = encode(
            {"estimates": fits.estimates, "log_likelihood": fits.log_likelihood, "converged": fits.converged, **whole}
        )
    return {"label": forecasts.label, "notes": notes, "forecasts": encode(arrays), "fits": payload}


def write_rows(connection: Connection, job_id: str, part: int, rows: Sequence[Row]) -> None:
    if rows:
        connection.execute(insert(result_blocks), [{"job_id": job_id, "part": part, **row} for row in rows])
        failed = jobs.c.failed_fits + sum(row["notes"].get("failed", 0) for row in rows)
        connection.execute(update(jobs).where(jobs.c.id == job_id).values(failed_fits=failed))


def replace_forecasts(connection: Connection, job_id: str, part: int, rows: Sequence[Row]) -> None:
    """With the same forecasts and their quantiles, before the job ends. Notes and fits stay."""
    blocks = result_blocks.c
    for row in rows:
        own = (blocks.job_id == job_id, blocks.part == part, blocks.label == row["label"])
        connection.execute(update(result_blocks).where(*own).values(forecasts=row["forecasts"]))


def stored_labels(connection: Connection, job_id: str, part: int) -> list[str]:
    blocks = result_blocks.c
    query = select(blocks.label).where(blocks.job_id == job_id, blocks.part == part, blocks.label != _CASES)
    return sorted(connection.scalars(query))


def counts_events(connection: Connection, job_id: str) -> bool:
    blocks = result_blocks.c
    query = select(blocks.notes).where(blocks.job_id == job_id, blocks.label != _CASES)
    return any("events" in notes for notes in connection.scalars(query).all())


def read_part(connection: Connection, job_id: str, part: int, labels: Sequence[str], with_fits: bool = False) -> Part:
    """With the forecasts of `labels`, in that order."""
    blocks = result_blocks.c
    query = select(blocks.label, blocks.notes, blocks.forecasts, *([blocks.fits] if with_fits else []))
    query = query.where(blocks.job_id == job_id, blocks.part == part, blocks.label.in_([_CASES, *labels]))
    rows = {row["label"]: row for row in connection.execute(query.execution_options(blobs=True)).mappings()}
    if _CASES not in rows:
        raise NotFoundError("unknown_job", f"The results of job {job_id} have been deleted.")
    numbers = decode(rows[_CASES]["forecasts"])
    numbers.setdefault("periods_per_year", np.full(len(numbers["asset"]), TRADING_DAYS))  # 0.1.0 kept none.
    cases = Cases(*(numbers[name].astype(np.int64) for name in _OF_CASES))
    results = Results(cases, [_forecasts(rows[label]) for label in labels], _tails(numbers))
    outcomes = {name: numbers[name] for name in _OUTCOMES if name in numbers}
    fits = {label: _fits(rows[label]) for label in labels if rows[label].get("fits")}
    return Part(results, outcomes, rows[_CASES]["notes"], fits)


def _forecasts(row: Mapping[Any, Any]) -> Forecasts:
    arrays = decode(row["forecasts"])
    unclipped = arrays["variance"].copy()
    unclipped.ravel()[arrays["clipped"]] = arrays["unclipped"]
    flags, failure = arrays["flags"].astype(np.int64), arrays["failure"].astype(np.int64)
    reasons = [Notice(code, detail) for code, detail in row["notes"]["reasons"]]
    names = np.array(row["notes"].get("events", ()), dtype=object)
    return Forecasts(
        row["label"],
        arrays["variance"],
        unclipped,
        flags,
        failure,
        reasons,
        arrays["intraday"],
        arrays.get("quantiles"),
        CountedEvents(arrays["event_factor"], names[arrays["events"]]) if "events" in arrays else None,
        _tails(arrays),
        _explanation(arrays["explanation"], row["notes"]["factors"]) if "explanation" in arrays else None,
    )


def _explanation(table: FloatArray, factors: list[str]) -> Explanation:
    return Explanation(table[0], dict(zip(factors, table[1:], strict=True)))


def _tails(arrays: Arrays) -> Tails | None:
    return Tails(arrays["tails"], arrays["overnight"]) if "tails" in arrays else None


def _fits(row: Mapping[Any, Any]) -> DatedFits:
    arrays = decode(row["fits"])
    numbers = (arrays[name] for name in ("estimates", "log_likelihood", "observations", "converged"))
    return DatedFits(Fits(tuple(row["notes"]["parameters"]), *numbers), arrays["day"].astype(np.int64))  # type: ignore[arg-type]
