"""`prices=`, `returns=` and `rv=`: a column an asset, made into the `series` of a request."""

import re
from collections.abc import Hashable, Mapping
from datetime import date
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.calendar import to_date, to_day
from volcast.core.base.errors import InputError, Notice
from volcast.ingest.common.options import Units
from volcast.ingest.market.conventions import blank_conventions
from volcast.ingest.market.units import FEW_MISJUDGED, judge_units
from volcast.operations.common.schemas import Json, listed
from volcast.operations.forecasting.array_lists import ArrayList
from volcast.python.dates import Stamps, as_dates, holds_dates, refuse_shifted, stamps_of
from volcast.python.ids import id_of, named_id

if TYPE_CHECKING:
    Wide = pd.DataFrame | pd.Series[Any] | ArrayLike | Mapping[Any, Any]
    Pandas = pd.DataFrame | pd.Series[Any]
else:
    Pandas = pd.DataFrame | pd.Series
    Wide = pd.DataFrame | pd.Series | ArrayLike | Mapping

UNNAMED = "series"
_DATE_NAME = re.compile(r"day|(.+[_ ])?(dates?|datetime|timestamp|time)", re.IGNORECASE)
_FIELD_NAME = re.compile(
    rf"^({UNNAMED}|\d|r[vk].*|bp?v.*)$|clos|last|price|px|ret|rv|var|vol|real|value|^iv", re.IGNORECASE
)
_FIELD_LEVEL = re.compile(r"^$|close|^px_|^last_price$|^(price|ret|return|rv)s?$", re.IGNORECASE)
_FIRST_DAY, _LAST_DAY = to_day(date.min), to_day(date.max)
_HUGE = 1e308  # JSON has no infinity, and null would hide it. This is refused as one.


class Column(NamedTuple):
    days: DayArray | None
    values: FloatArray
    """With days, none is missing."""
    blanks: DayArray | None = None
    """Of returns: the days that were empty, which show how they were computed."""


Assets = dict[str, dict[str, Column]]
"""By id, and then by `prices`, `returns`, `rv` or `implied_volatility`."""


def as_pandas(given: Wide, field: str) -> Pandas:
    """A Series stays one, since making a frame of it would add a twentieth to its forecast."""
    if isinstance(given, pd.DataFrame | pd.Series):
        return given
    if hasattr(given, "to_pandas"):  # Polars, pyarrow and xarray.
        return as_pandas(cast(Any, given).to_pandas(), field)
    try:
        return pd.Series(given) if np.ndim(given) == 1 else pd.DataFrame(given)  # type: ignore[arg-type]
    except (ValueError, TypeError) as error:
        detail = f"`{field}` must be a Series, an array, or a frame with a column for each asset: {error}"
        raise InputError("invalid_request", detail) from None


def read_assets(frames: Mapping[str, Pandas], notices: list[Notice]) -> Assets:
    """Of each of `prices`, `returns` and `rv` that was given. They are joined by asset, and later by date."""
    read = {field: _columns(frame, field, notices) for field, frame in frames.items()}
    if len(read) > 1 and all(own.days is None for columns in read.values() for own in columns.values()):
        _refuse_other_rows(frames)
    if len(read) > 1 and all(len(columns) == 1 for columns in read.values()):  # One asset, whatever its Series' names.
        names = [name for columns in read.values() for name in columns]
        name = next((name for name in names if name != UNNAMED), UNNAMED)
        if len({own.upper() for own in names if not _FIELD_NAME.search(own)}) > 1:
            detail = f"`{'` and `'.join(read)}` are named {' and '.join(names)}, and were joined as one asset, {name}."
            notices.append(Notice("names_differ", f"{detail} If they are one, name them alike."))
        read = {field: {name: next(iter(columns.values()))} for field, columns in read.items()}
    if len(read) > 1 and not set.intersection(*map(set, read.values())):
        raise InputError("invalid_request", f"`{'` and `'.join(read)}` have no column in common. Name them alike.")
    notices += _unpaired(read)
    assets: Assets = {}
    for field, columns in read.items():
        for name, column in columns.items():
            assets.setdefault(name, {})[field] = column
    return assets


def _unpaired(read: Mapping[str, Mapping[str, Column]]) -> list[Notice]:
    """If each of two frames has a column that the other lacks, one asset may have been spelt in two ways."""
    notices = []
    for first, second in combinations(read, 2):
        lone = [[name for name in read[a] if name not in read[b]] for a, b in ((first, second), (second, first))]
        if all(lone):
            detail = (
                f"`{first}` has {listed(lone[0])}, which `{second}` lacks, and `{second}` has {listed(lone[1])}, which "
                f"`{first}` lacks. They were read as different assets. If they are the same, name them alike."
            )
            notices.append(Notice("names_differ", detail))
    return notices


def _columns(frame: Pandas, field: str, notices: list[Notice]) -> dict[str, Column]:
    if not frame.size:
        raise InputError("no_data", f"`{field}` is empty.")
    if isinstance(frame, pd.Series) and frame.index.nlevels == 1:
        names = [UNNAMED if frame.name is None else id_of(_asset_in(frame.name))]
    else:
        frame = _one_level_each(pd.DataFrame(frame), field)
        names = [named_id(name, f"`{field}`") for name in frame.columns.tolist()]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError("duplicate_id", f"`{field}` has two columns named {twice}. Drop or rename one.")
    stamps, table = stamps_of(frame.index, f"The index of `{field}`"), numbers(frame, field)
    for name in (name for name, values in zip(names, table.T, strict=True) if _counts_rows(values)):
        detail = f"Column {name} of `{field}` counts the rows, and is no asset. Drop it, or make it the index."
        raise InputError("ambiguous_column", detail)
    if stamps is None and _DATE_NAME.fullmatch(str(frame.index.name)) and (np.diff(frame.index) != 1).any():
        detail = f"The index {frame.index.name} of `{field}` holds numbers such as {frame.index[0]}, and no dates."
        raise InputError("invalid_date", f"{detail} For Excel's, use `pd.to_datetime(unit='D', origin='1899-12-30')`.")
    if stamps is None and not frame.index.is_monotonic_increasing:
        detail = f"`{field}` has no dates, and its index does not rise. Its first row was taken for the oldest."
        notices.append(Notice("unsorted_dates", detail))
    if stamps is not None and np.count_nonzero(stamps.days[1:] < stamps.days[:-1]):
        detail = f"The dates of `{field}` were not in rising order, and were sorted."
        if field == "returns":
            _refuse_backward(stamps, table)
            detail += " If they were computed from prices in that order, they are wrong: give the prices instead."
        order = np.argsort(stamps.days, kind="stable")
        stamps, table = stamps.take(order), table[order]
        notices.append(Notice("unsorted_dates", detail))
    columns = dict(zip(names, table.T, strict=True))
    if stamps is None:
        return {name: Column(None, values) for name, values in columns.items()}
    if field != "returns":
        return {name: _dated(field, name, stamps, values, notices) for name, values in columns.items()}
    # The request will not have the empty rows.
    notices += blank_conventions({name: (stamps.days, values) for name, values in columns.items()})
    return {
        name: _dated(field, name, stamps, values, notices)._replace(blanks=stamps.days[np.isnan(values)])
        for name, values in columns.items()
    }


def _asset_in(name: Hashable) -> Hashable:
    """A column of bars is named for its field and its ticker, in either order."""
    if not isinstance(name, tuple):
        return name
    parts: tuple[Hashable, ...] = name[::-1]
    return next((part for part in parts if not _FIELD_LEVEL.search(str(part))), parts[0])


def _refuse_other_rows(frames: Mapping[str, Pandas]) -> None:
    """Without dates they are joined by position, where pandas would go by label. An array's labels say nothing."""
    labelled = [own.index for own in frames.values() if not own.index.equals(pd.RangeIndex(len(own)))]
    if not all(own.equals(labelled[0]) for own in labelled):
        detail = f"`{'` and `'.join(frames)}` have no dates, and their indexes differ."
        raise InputError("missing_dates", f"{detail} Give them dates, or the same rows in the same order.")


def _counts_rows(values: FloatArray) -> bool:
    """As the index of a frame does after a trip through CSV. It would pass for the calmest of all prices."""
    return len(values) > 20 and values[0] % 1 == 0 and abs(values[1] - values[0]) == 1 and not np.diff(values, 2).any()


def _one_level_each(frame: pd.DataFrame, field: str) -> pd.DataFrame:
    """With days down the index and assets across, from the other ways in which pandas holds a panel."""
    if isinstance(columns := frame.columns, pd.MultiIndex):
        varying = [n for n in range(columns.nlevels) if columns.get_level_values(n).nunique() > 1]
        if len(varying) > 1:
            detail = f"The columns of `{field}` have several levels, such as {columns[0]}. Select one for each asset."
            raise InputError("ambiguous_column", f"{detail} Bars with a `close` can go whole in `data`.")
        frame = frame.set_axis(
            columns.get_level_values(varying[0]) if varying else list(map(_asset_in, columns)), axis=1
        )
    if isinstance(index := frame.index, pd.MultiIndex):
        dated = [holds_dates(index.get_level_values(n).unique()) for n in range(index.nlevels)]
        if sorted(dated) != [False, True] or frame.shape[1] > 1 or index.has_duplicates:
            detail = f"`{field}` has a MultiIndex, which is read only as one value for each date and asset."
            raise InputError("ambiguous_column", f"{detail} Unstack it, or give it as `data`.")
        return frame.iloc[:, 0].unstack(dated.index(False))
    if isinstance(index, pd.DatetimeIndex):
        return frame
    if holds_dates(index) or (name := next((name for name, own in frame.items() if _is_dates(own)), None)) is None:
        return frame
    if stamps_of(pd.Index(frame[name]), f"Column {name}") is None:
        raise InputError("invalid_date", f"Column {name} of `{field}` holds no dates. Convert it or drop it.")
    return frame.set_index(name)


def _is_dates(column: "pd.Series[Any]") -> bool:
    """By its name or its values, since 20241231 would pass for a price, and the others for undated."""
    if column.dtype.kind == "M" or (_DATE_NAME.fullmatch(str(column.name)) and not _wanders(column.dropna())):
        return True
    return not column.hasnans and holds_dates(pd.Index(column))


def _wanders(cells: "pd.Series[Any]") -> bool:
    """As prices and returns do, and no count of days does. DAY and TIME are tickers too."""
    is_ordered = cells.is_monotonic_increasing or cells.is_monotonic_decreasing
    return cells.dtype.kind == "f" and not is_ordered and bool((cells % 1).any())


def numbers(frame: Pandas, field: str) -> FloatArray:
    """[row, column], with NaN for what is missing."""
    if (table := frame.to_numpy()).dtype.kind not in "fiu":
        table = np.column_stack([_numbers(column, field) for _, column in pd.DataFrame(frame).items()])
    return np.minimum(np.maximum(table.astype(np.float64, copy=False), -_HUGE), _HUGE).reshape(len(frame), -1)


def _numbers(column: "pd.Series[Any]", field: str) -> FloatArray:
    if column.dtype.kind in "bmMc" or pd.api.types.infer_dtype(column) == "boolean":
        raise InputError("invalid_number", f"Column {column.name} of `{field}` holds {column.dtype}, and no numbers.")
    read = pd.to_numeric(column, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if (wrong := np.isnan(read) & column.notna().to_numpy()).any():
        row = int(wrong.argmax())
        detail = f"Column {column.name} of `{field}` holds {column.iloc[row]!r:.40} at {column.index[row]}."
        raise InputError("invalid_number", f"{detail} Each column is one asset's numbers; a long table goes in `data`.")
    return read


def _refuse_backward(stamps: Stamps, table: FloatArray) -> None:
    """Differences leave the first row empty, which is the newest if the prices ran backwards."""
    if len(table) < 3 or (stamps.days[1:] > stamps.days[:-1]).any():
        return
    if np.isnan(table[0]).all() and not np.isnan(table[-1]).all():
        detail = (
            "`returns` runs from newest to oldest and its first row is empty, as after `diff` or `pct_change` on such "
            "prices. Each return would have the wrong sign and day. Sort the prices first, or give them as `prices`."
        )
        raise InputError("backward_returns", detail)


def _dated(field: str, name: str, stamps: Stamps, values: FloatArray, notices: list[Notice]) -> Column:
    """A day without a value is a day on which the asset did not trade: before its listing, or its own holiday."""
    known = ~np.isnan(values)
    if np.count_nonzero(known) < len(known):
        stamps, values = stamps.take(known), values[known]
    refuse_shifted(stamps, what := f"{name} in `{field}`")
    if not np.count_nonzero(again := stamps.days[1:] == stamps.days[:-1]):
        return Column(stamps.days, values)
    if (differ := again & (values[1:] != values[:-1])).any():
        row = int(differ.argmax())
        timed = stamps.seconds[row] != stamps.seconds[row + 1]
        mend = "Give one for each day; intraday prices go to `Client.upload_intraday`." if timed else "Keep one."
        raise InputError("duplicate_dates", f"{what} has different values for {to_date(stamps.days[row])}. {mend}")
    detail = f"`{field}` has {to_date(stamps.days[again.argmax()])} twice. Rows that only repeat a day were dropped."
    notices.append(Notice("repeated_rows", detail))
    kept = np.append(True, ~again)
    return Column(stamps.days[kept], values[kept])


def refuse_percent(assets: Assets, units: Units | None) -> None:
    """In a frame of percent, the calmest assets would pass for decimals, and be read a hundredfold."""
    if units is not None or len(assets) < 2:
        return
    refusals = []
    for name, own in assets.items():
        columns = {"return" if field == "returns" else field: column.values for field, column in own.items()}
        try:
            judge_units(name, columns, None)
        except InputError as error:
            refusals.append(error)
    if len(refusals) > FEW_MISJUDGED * len(assets):
        detail = f"{refusals[0].detail} This holds for {len(refusals)} of {len(assets)} assets. Prices go in `prices`."
        raise InputError("unlikely_units", detail)


def as_series(assets: Assets) -> list[Json]:
    series: list[Json] = []
    for name, own in assets.items():
        days, columns = joined(name, own)
        series.append({"id": name, **{field: ArrayList(values) for field, values in columns.items()}})
        if days is not None:
            valid = not len(days) or (days[0] >= _FIRST_DAY and days[-1] <= _LAST_DAY)  # Or the request refuses them.
            series[-1]["dates"] = ArrayList(days.view("datetime64[D]")) if valid else as_dates(days)
    return series


def joined(name: str, own: Mapping[str, Column]) -> tuple[DayArray | None, dict[str, FloatArray]]:
    """One asset's columns on all their days."""
    calendars = [column.days for column in own.values() if column.days is not None]
    if len(own) == 1 or not calendars:
        return calendars[0] if calendars else None, {field: column.values for field, column in own.items()}
    if len(calendars) < len(own):
        raise InputError(
            "missing_dates", f"Only some of `{'` and `'.join(own)}` have dates, so {name}'s cannot be joined."
        )
    days = np.unique(np.concatenate(calendars))
    columns = {field: np.full(len(days), np.nan) for field in own}
    for (field, column), calendar in zip(own.items(), calendars, strict=True):
        columns[field][days.searchsorted(calendar)] = column.values
    return days, columns
