"""`prices=`, `returns=` and `rv=`: a column an asset, made into the `series` of a request."""

import re
from collections.abc import Mapping
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import InputError, Notice
from volcast.ingest.common.options import Units
from volcast.ingest.market.conventions import EARLY_RETURNS, large_falls, lost_returns, lost_weekdays, period_starts
from volcast.ingest.market.units import judge_units
from volcast.operations.common.schemas import Json, listed
from volcast.python.dates import Stamps, as_dates, holds_dates, refuse_shifted, stamps_of

if TYPE_CHECKING:
    Wide = pd.DataFrame | pd.Series[Any] | ArrayLike | Mapping[Any, Any]
    Pandas = pd.DataFrame | pd.Series[Any]
else:
    Pandas = pd.DataFrame | pd.Series
    Wide = pd.DataFrame | pd.Series | ArrayLike | Mapping

UNNAMED = "series"
_DATE_NAME = re.compile(r"day|(.+[_ ])?(dates?|datetime|timestamp|time)", re.IGNORECASE)
_FIELD_NAME = re.compile(
    rf"^({UNNAMED}|\d|r[vk].*|bp?v.*)$|clos|last|price|px|ret|rv|var|vol|real|value", re.IGNORECASE
)
_HUGE = 1e308  # JSON has no infinity, and null would hide it. This is refused as one.
_FEW_REFUSED = 0.1
_FEWEST_GAPS = 5


class Column(NamedTuple):
    days: DayArray | None
    values: FloatArray
    """With days, none is missing."""


Assets = dict[str, dict[str, Column]]
"""By id, and then by `prices`, `returns` or `rv`."""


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
    if len(read) > 1 and all(len(columns) == 1 for columns in read.values()):  # One asset, whatever its Series' names.
        names = [name for columns in read.values() for name in columns]
        name = next((name for name in names if name != UNNAMED), UNNAMED)
        if len({own.upper() for own in names if not _FIELD_NAME.search(own)}) > 1:
            detail = f"`{'` and `'.join(read)}` are named {' and '.join(names)}, and were joined as one asset, {name}."
            notices.append(Notice("names_differ", f"{detail} If they are one, name them alike."))
        read = {field: {name: next(iter(columns.values()))} for field, columns in read.items()}
    if len(read) > 1 and not set.intersection(*map(set, read.values())):
        raise InputError("invalid_request", f"`{'` and `'.join(read)}` have no column in common. Name them alike.")
    assets: Assets = {}
    for field, columns in read.items():
        for name, column in columns.items():
            assets.setdefault(name, {})[field] = column
    return assets


def _columns(frame: Pandas, field: str, notices: list[Notice]) -> dict[str, Column]:
    if frame.empty:
        raise InputError("no_data", f"`{field}` is empty.")
    if isinstance(frame, pd.Series) and frame.index.nlevels == 1:
        names = [
            UNNAMED if frame.name is None else str(frame.name[-1] if isinstance(frame.name, tuple) else frame.name)
        ]
    else:
        frame = _one_level_each(pd.DataFrame(frame), field)
        names = [str(name) for name in frame.columns.tolist()]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError("duplicate_id", f"`{field}` has two columns named {twice}. Drop or rename one.")
    stamps, table = stamps_of(frame.index, f"The index of `{field}`"), numbers(frame, field)
    for name in (name for name, values in zip(names, table.T, strict=True) if _counts_rows(values)):
        detail = f"Column {name} of `{field}` counts the rows, and is no asset. Drop it, or make it the index."
        raise InputError("ambiguous_column", detail)
    if field == "returns":
        notices += _misdated_returns(stamps, table)
    if stamps is None:
        if not frame.index.is_monotonic_increasing:
            detail = f"`{field}` has no dates, and its index does not rise. Its first row was taken for the oldest."
            notices.append(Notice("unsorted_dates", detail))
        return {name: Column(None, values) for name, values in zip(names, table.T, strict=True)}
    if (stamps.days[1:] < stamps.days[:-1]).any():
        order = np.argsort(stamps.days, kind="stable")
        stamps, table = stamps.take(order), table[order]
        detail = f"The dates of `{field}` were not in rising order, and were sorted."
        if field == "returns":
            detail += " If they were computed from prices in that order, they are wrong: give the prices instead."
        notices.append(Notice("unsorted_dates", detail))
    if field == "returns" and len(np.unique(stamps.days % 7)) < 7:  # Otherwise each weekend is a gap of two rows.
        paired = [name for name, values in zip(names, table.T, strict=True) if _gaps_are_pairs(values)]
        notices += lost_returns(paired, "are never empty for one row, but often for two")
    return {name: _dated(field, name, stamps, values, notices) for name, values in zip(names, table.T, strict=True)}


def _counts_rows(values: FloatArray) -> bool:
    """As the index of a frame does after a trip through CSV. It would pass for the calmest of all prices."""
    return len(values) > 20 and values[0] % 1 == 0 and abs(values[1] - values[0]) == 1 and not np.diff(values, 2).any()


def _one_level_each(frame: pd.DataFrame, field: str) -> pd.DataFrame:
    """With days down the index and assets across, from the other ways in which pandas holds a panel."""
    if isinstance(columns := frame.columns, pd.MultiIndex):
        varying = [n for n in range(columns.nlevels) if columns.get_level_values(n).nunique() > 1] or [-1]
        if len(varying) > 1:
            detail = f"The columns of `{field}` have several levels, such as {columns[0]}. Select one for each asset."
            raise InputError("ambiguous_column", f"{detail} Bars with a `close` can go whole in `data`.")
        frame = frame.set_axis(columns.get_level_values(varying[0]), axis=1)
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
    return np.clip(table.astype(np.float64, copy=False), -_HUGE, _HUGE).reshape(len(frame), -1)


def _numbers(column: "pd.Series[Any]", field: str) -> FloatArray:
    if column.dtype.kind in "bmMc" or pd.api.types.infer_dtype(column) == "boolean":
        raise InputError("invalid_number", f"Column {column.name} of `{field}` holds {column.dtype}, and no numbers.")
    read = pd.to_numeric(column, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if (wrong := np.isnan(read) & column.notna().to_numpy()).any():
        row = int(wrong.argmax())
        detail = f"Column {column.name} of `{field}` holds {column.iloc[row]!r:.40} at {column.index[row]}."
        raise InputError("invalid_number", f"{detail} Each column is one asset's numbers; a long table goes in `data`.")
    return read


def _misdated_returns(stamps: Stamps | None, table: FloatArray) -> list[Notice]:
    """Differences leave the oldest row empty. If the newest is empty instead, they were taken the other way."""
    if len(table) < 3:
        return []
    first, before_last, last = (np.isnan(table[row]).all() for row in (0, -2, -1))
    if stamps is not None and first and not last and (stamps.days[1:] <= stamps.days[:-1]).all():
        detail = (
            "`returns` runs from newest to oldest and its first row is empty, as after `diff` or `pct_change` on such "
            "prices. Each return would have the wrong sign and day. Sort the prices first, or give them as `prices`."
        )
        raise InputError("backward_returns", detail)
    if last and not (first or before_last) and (stamps is None or stamps.days[0] < stamps.days[-1]):
        return [EARLY_RETURNS]
    return []


def _gaps_are_pairs(returns: FloatArray) -> bool:
    """Most holidays last a day. If none does, the day after each was lost with it."""
    steps = np.diff(np.flatnonzero(~np.isnan(returns)))
    gaps = steps[steps > 1] - 1
    return bool(len(gaps) >= _FEWEST_GAPS and gaps.min() == 2 == np.median(gaps))


def _dated(field: str, name: str, stamps: Stamps, values: FloatArray, notices: list[Notice]) -> Column:
    """A day without a value is a day on which the asset did not trade: before its listing, or its own holiday."""
    known = ~np.isnan(values)
    stamps, values, what = stamps.take(known), values[known], f"{name} in `{field}`"
    refuse_shifted(stamps, what)
    if not (again := stamps.days[1:] == stamps.days[:-1]).any():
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


def check_kinds(assets: Assets, units: Units | None, has_return_type: bool) -> list[Notice]:
    """What only the whole frame, or the way in which it was made, can show. Each series is checked again by itself."""
    if units is None and len(assets) > 1:
        _refuse_percent(assets)
    dated = {name: column.days for name, own in assets.items() for column in own.values() if column.days is not None}
    notices = period_starts(dated)
    returns = {name: own["returns"] for name, own in assets.items() if "returns" in own}
    notices += lost_weekdays({name: own.days for name, own in returns.items() if own.days is not None})
    if not has_return_type:
        notices += large_falls({name: own.values for name, own in returns.items()}, 100 if units == "percent" else 1)
    if odd := [name for name, own in assets.items() if "prices" in own and _forgets_level(own["prices"].values)]:
        detail = (
            f"The `prices` of {listed(odd)} barely depend on the day before's. Are they returns, or one plus those?"
        )
        notices.append(Notice("unlikely_prices", detail))
    return notices


def _refuse_percent(assets: Assets) -> None:
    """In a frame of percent, the calmest assets would pass for decimals, and be read a hundredfold."""
    refusals = []
    for name, own in assets.items():
        columns = {"return" if field == "returns" else field: column.values for field, column in own.items()}
        try:
            judge_units(name, columns, None)
        except InputError as error:
            refusals.append(error)
    if len(refusals) > _FEW_REFUSED * len(assets):
        detail = f"{refusals[0].detail} This holds for {len(refusals)} of {len(assets)} assets. Prices go in `prices`."
        raise InputError("unlikely_units", detail)


def _forgets_level(prices: FloatArray) -> bool:
    """Most of a price's range is built up over many days. Medians keep a bad print from deciding."""
    recent = np.log(prices[(prices > 0) & (prices < _HUGE)][-250:])
    if len(recent) < 100:
        return False
    step, spread = (np.sort(np.abs(recent[lag:] - recent[:-lag]))[(len(recent) - lag) // 2] for lag in (1, 30))
    return bool(spread < 1.3 * step)


def as_series(assets: Assets) -> list[Json]:
    series: list[Json] = []
    calendars: dict[bytes, list[date]] = {}  # Most assets share theirs.
    for name, own in assets.items():
        days, columns = joined(name, own)
        series.append({"id": name, **{field: values.tolist() for field, values in columns.items()}})
        if days is not None:
            key = days.tobytes()
            series[-1]["dates"] = calendars.get(key) or calendars.setdefault(key, as_dates(days))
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
