"""Forecasts made elsewhere, lined up with their outcomes by label, as the body of an evaluation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from volcast.core.base.errors import InputError, Notice
from volcast.operations.common.schemas import Json
from volcast.python.bodies import plain
from volcast.python.dates import Labels, as_dates, refuse_shifted, stamps_of
from volcast.python.frames import numbers
from volcast.python.ids import id_of

_BY_NAME = ("forecasts", "predictors", "benchmark_regressors")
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
            table = numbers(frame, field)
            return _nulled((table if given.ndim == 2 else table[:, 0]).tolist())
        if isinstance(given, np.ndarray | list) and not is_sorted:
            raise InputError("unordered_dates", f"`realized` is not in order of date, and `{field}` has no index.")
        return _nulled(plain(given))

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
    return body, notices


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
    if assets is None:
        return frame.reindex(index=periods)
    own, ids = list(map(id_of, frame.columns)), list(map(id_of, assets))
    if len(set(ids)) < len(ids) or sorted(own) != sorted(ids):
        raise InputError("unequal_lengths", f"`{field}` must have the columns of `realized`, each of them once.")
    return frame.set_axis(own, axis=1).reindex(index=periods, columns=ids)


def _nulled(cells: Any) -> Any:
    return [_nulled(cell) for cell in cells] if isinstance(cells, list) else None if cells != cells else cells
