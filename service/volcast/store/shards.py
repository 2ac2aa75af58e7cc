"""An origin's results that were computed, and stored, as several parts: one for each shard of its assets."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, delete, insert

from volcast.core.base.errors import Notice
from volcast.core.engine.results import Forecasts, Results
from volcast.core.models.base import Fits
from volcast.store.job_tables import result_blocks
from volcast.store.results import DatedFits, Part, Row, read_part

ByCase = TypeVar("ByCase")


def write_shard(connection: Connection, job_id: str, number: int, rows: Sequence[Row]) -> None:
    """Until the job's last chunk has joined them, and calls `drop_shards`."""
    connection.execute(insert(result_blocks), [{"job_id": job_id, "part": number, **row} for row in rows])


def drop_shards(connection: Connection, job_id: str) -> None:
    connection.execute(delete(result_blocks).where(result_blocks.c.job_id == job_id))


def read_shards(
    connection: Connection, job_id: str, part: int, count: int, labels: Sequence[str], with_fits: bool = False
) -> list[Part]:
    return [read_part(connection, job_id, part * count + shard, labels, with_fits) for shard in range(count)]


def joined(parts: Sequence[Part]) -> Part:
    """Of one origin, in order of asset. Its notes are those of the first, with the warnings of all."""
    if len(parts) == 1:
        return parts[0]
    warnings = list(dict.fromkeys(tuple(pair) for part in parts for pair in part.notes["warnings"]))
    versions = sorted({part.notes["code_version"] for part in parts})
    notes = parts[0].notes | {"warnings": warnings, "code_version": versions[0], "code_versions": versions}
    notes["vix"] = max(part.notes.get("vix") or "" for part in parts) or None
    if doubts := [row for part in parts for row in part.notes.get("doubts", ())]:
        notes["doubts"] = doubts
    parts = [part for part in parts if len(part.results.cases)] or parts[:1]
    each, sizes = [part.results for part in parts], [len(part.results.cases) for part in parts]
    forecasts = [_forecasts(each, model, sizes) for model in range(len(each[0].forecasts))]
    tails = _stacked([one.tails for one in each], sizes) if each[0].tails else None
    results = Results(_stacked([one.cases for one in each], sizes), forecasts, tails)
    outcomes = {name: np.concatenate([part.outcomes[name] for part in parts]) for name in parts[0].outcomes}
    fitted = [one.label for one in results.forecasts if any(one.label in part.fits for part in parts)]
    fits = {label: _fits([part.fits.get(label) for part in parts], sizes) for label in fitted}
    return Part(results, outcomes, notes, fits)


def _forecasts(each: Sequence[Results], model: int, sizes: list[int]) -> Forecasts:
    """What some shards have and others lack, such as events, is filled in as for an asset that has none."""
    shards, reasons, renumbered = [one.forecasts[model] for one in each], dict[Notice, int](), []
    for one in shards:
        numbers = np.array([*(reasons.setdefault(reason, len(reasons)) for reason in one.reasons), -1])
        renumbered.append(replace(one, failure=numbers[one.failure]))
    whole: dict[str, Any] = {"label": shards[0].label, "reasons": list(reasons)}
    if any(one.events for one in shards):
        whole["events"] = _stacked([one.events for one in shards], sizes)
    if any(one.tails for one in shards):
        whole["tails"] = _stacked([one.forecasts[model].tails or one.tails for one in each], sizes)
    if any(explained := [one.explanation for one in shards]):
        factors = {
            name: _concatenated([one.factors.get(name) if one else None for one in explained], sizes, 1.0)
            for name in dict.fromkeys(name for one in explained if one for name in one.factors)
        }
        whole["explanation"] = _stacked(explained, sizes, factors=factors)
    return _stacked(renumbered, sizes, **whole)


def _fits(shards: Sequence[DatedFits | None], sizes: list[int]) -> DatedFits:
    """A shard in which every asset failed has none."""
    names = next(one.fits.names for one in shards if one)
    assert all(one.fits.names == names for one in shards if one), "a model's parameters follow from its options"
    fits: list[Fits | None] = [one.fits if one else None for one in shards]
    days = _concatenated([one.day if one else None for one in shards], sizes)
    return DatedFits(_stacked(fits, sizes, names=names, state={}), days)


def _stacked(shards: Sequence[ByCase | None], sizes: list[int], **others: Any) -> ByCase:
    """Of a dataclass whose fields, but for the `others`, are arrays by case or None."""
    first: Any = next(one for one in shards if one is not None)
    for name in {field.name for field in fields(first)} - others.keys():
        arrays = [getattr(one, name, None) for one in shards]
        others[name] = _concatenated(arrays, sizes) if any(array is not None for array in arrays) else None
    stacked: ByCase = replace(first, **others)
    return stacked


def _concatenated(arrays: Sequence[NDArray[Any] | None], sizes: list[int], absent: float = np.nan) -> NDArray[Any]:
    like = next(array for array in arrays if array is not None)
    blank = {"f": absent, "O": ""}.get(like.dtype.kind, 0)
    return np.concatenate(
        [
            np.full((size, *like.shape[1:]), blank, like.dtype) if array is None else array
            for array, size in zip(arrays, sizes, strict=True)
        ]
    )
