"""Forecasts made elsewhere, lined up with their outcomes by label, as the body of an evaluation."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from volcast.core.base.arrays import FloatArray
from volcast.core.base.errors import InputError, Notice
from volcast.operations.common.schemas import Json, listed
from volcast.python.bodies import plain
from volcast.python.dates import Labels, as_dates, refuse_shifted, stamps_of
from volcast.python.frames import numbers

_BY_NAME = ("forecasts", "predictors", "benchmark_regressors")
_CLEAR, _FEWEST_PAIRS = 0.3, 100  # A rank correlation of three standard errors or more.
_BY_PERIOD = ("realized", "noisy_realized", "densities", *_BY_NAME)


def aligned(keywords: Mapping[str, Any]) -> tuple[Json, list[Notice]]:
    """What has labels is matched to those of `realized`, and what has none is taken in its order."""
    body, notices, realized = dict(keywords), list[Notice](), keywords.get("realized")
    if not isinstance(realized, pd.Series | pd.DataFrame):
        realized = None
    periods = None if realized is None else _periods(realized, "realized")
    is_sorted = not isinstance(periods, pd.DatetimeIndex) or periods.is_monotonic_increasing
    periods = periods if periods is None or is_sorted else periods.sort_values()
    seen: list[Labels] = []
    tables: dict[str, FloatArray] = {}

    def cells(given: Any, field: str) -> Any:
        if isinstance(given, Mapping):
            return {str(name): cells(own, f"{field}.{name}") for name, own in given.items()}
        if isinstance(given, pd.Series | pd.DataFrame):
            own = _periods(given, field)
            frame = pd.DataFrame(given).set_axis(own)
            if periods is not None:
                frame = _matched(frame, periods, getattr(realized, "columns", None), field, notices)
            elif seen and not own.equals(seen[0]):
                detail = f"The index of `{field}` differs from another's. Give `realized` an index to match them by."
                raise InputError("unequal_lengths", detail)
            seen.append(own)
            table = tables[field] = numbers(frame, field)
            return _nulled((table if given.ndim == 2 else table[:, 0]).tolist())
        if isinstance(given, np.ndarray | list) and not is_sorted:
            raise InputError("unordered_dates", f"`realized` is not in order of date, and `{field}` has no index.")
        unlabelled = plain(given)
        with suppress(ValueError, TypeError, OverflowError):  # What is no table of numbers, the request refuses.
            if (table := np.array(unlabelled, dtype=np.float64)).ndim in (1, 2) and table.size:
                tables[field] = table.reshape(len(table), -1)
        return _nulled(unlabelled)

    for field in filter(body.__contains__, _BY_PERIOD):
        given = body[field]
        if field in _BY_NAME and isinstance(given, pd.Series):
            given = {"forecast" if given.name is None else given.name: given}
        elif field in _BY_NAME and isinstance(given, pd.DataFrame):
            if given.columns.has_duplicates:
                raise InputError("duplicate_model", f"`{field}` has two columns of one name.")
            given = {name: given[name] for name in given.columns.unique(0)}
        body[field] = cells(given, field)
    if isinstance(periods, pd.DatetimeIndex) and body.get("dates") is None:
        body["dates"] = as_dates(periods.to_numpy().astype("datetime64[D]").astype(np.int64))
    if (outcomes := tables.get("realized")) is not None:
        made = {
            field.removeprefix("forecasts."): own for field, own in tables.items() if field.startswith("forecasts.")
        }
        if knowing := [name for name, own in made.items() if own.shape == outcomes.shape and _knows(own, outcomes)]:
            detail = (
                f"The forecasts of {listed(knowing)} move with the outcome of their own date, and so seem to have seen "
                "it. If they are dated at their origin, as `arch` dates them, `shift()` them to what they forecast."
            )
            notices.append(Notice("look_ahead", detail))
    return body, notices


def _knows(forecasts: FloatArray, outcomes: FloatArray) -> bool:
    """An honest forecast's change follows the last outcome's surprise, and not the surprise that is yet to come."""
    made, realized = pd.DataFrame(forecasts), pd.DataFrame(outcomes)
    change, surprise = made / made.shift(), realized / realized.rolling(10, min_periods=5).mean().shift()
    pairs = pd.DataFrame(np.column_stack([own.to_numpy().ravel() for own in (change, surprise, surprise.shift())]))
    _, with_own, with_last = pairs.dropna().corr("spearman", min_periods=_FEWEST_PAIRS)[0]
    return bool(with_own > max(_CLEAR, with_last + _CLEAR))


def _periods(given: "pd.Series[Any] | pd.DataFrame", field: str) -> Labels:
    """Days where it has them, so that neither a zone nor a time of day keeps two indexes apart."""
    if given.index.nlevels > 1:
        raise InputError("invalid_request", f"`{field}` has a MultiIndex. Unstack it, to a column for each asset.")
    stamps = stamps_of(given.index, f"The index of `{field}`")
    if stamps is not None:
        refuse_shifted(stamps, f"The index of `{field}`")
    periods = given.index if stamps is None else pd.DatetimeIndex(stamps.days.astype("datetime64[D]"))
    if periods.has_duplicates:
        raise InputError("duplicate_dates", f"`{field}` has {periods[periods.duplicated()][0]} twice. Keep one.")
    return periods


def _matched(
    frame: pd.DataFrame, periods: Labels, assets: Labels | None, field: str, notices: list[Notice]
) -> pd.DataFrame:
    if not (shared := frame.index.isin(periods)).any():
        raise InputError("no_common_sample", f"The index of `{field}` has nothing in common with that of `realized`.")
    if unmatched := int(frame[~shared].notna().any(axis=1).sum()):
        notices.append(Notice("unmatched_periods", f"{unmatched} periods of `{field}` are not in `realized`."))
    if assets is not None and (assets.has_duplicates or sorted(map(str, frame.columns)) != sorted(map(str, assets))):
        raise InputError("unequal_lengths", f"`{field}` must have the columns of `realized`, each of them once.")
    return frame.reindex(index=periods, columns=assets)


def _nulled(cells: Any) -> Any:
    return [_nulled(cell) for cell in cells] if isinstance(cells, list) else None if cells != cells else cells
