"""The sorting, checks and conversion that every daily series goes through, whether uploaded or sent inline."""

from collections.abc import Iterator

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.base.errors import Notice
from volcast.core.data.daily import IMPLIED, PRICE_COLUMNS, RETURN_COLUMNS, VARIANCE_COLUMNS, DailyTable
from volcast.ingest.common.options import ReturnType, Units
from volcast.ingest.market.conventions import doubt_notice
from volcast.ingest.market.cross_checks import without_false_splits
from volcast.ingest.market.entries import Entries
from volcast.ingest.market.lookalikes import are_differences
from volcast.ingest.market.units import (
    PERCENT_DIVISORS,
    compare_variances,
    judge_units,
    refuse_logs_as_prices,
    refuse_prices_as_returns,
)

Columns = dict[str, FloatArray]

_LARGEST = 1e30  # Beyond any real figure, and low enough that powers and ratios stay finite.
_RETURN_TOLERANCE = 1e-3
_RANGE = ("open", "high", "low")
_NO_COUNT = (-1.0, -99.0, -999.0, -9999.0, -99999.0)


def clean_series(
    label: str,
    days: DayArray,
    columns: Columns,
    units: Units | None,
    return_type: ReturnType,
    entries: Entries | None = None,
) -> tuple[DailyTable, list[Notice]]:
    """One series in order of date and in decimal logs. The arguments are not changed.

    `entries` say where in the input a fault is, and whether it is raised as an `InputError`, as it is by default.
    """
    entries = entries or Entries(label, days)
    columns, false_splits = without_false_splits(label, days, columns)
    columns, notices = _without_placeholders(entries, columns)
    notices += false_splits

    def leave_out(code: str, name: str, wrong: BoolArray, cause: str) -> None:
        if wrong.any():
            entries.reject(code, name, np.flatnonzero(wrong), columns[name], cause)
            columns[name] = np.where(wrong, np.nan, columns[name])

    for name in list(columns):
        for code, wrong, cause in _faults(name, columns[name]):
            leave_out(code, name, wrong, cause)
    if "return" in columns:
        refuse_prices_as_returns(label, columns["return"], units)
    for name in columns.keys() & {"close", "adj_close"}:
        refuse_logs_as_prices(label, name, columns[name])
    notices += judge_units(label, columns, units)
    if units == "percent" and "return" in columns and are_differences(columns["return"][days.argsort(kind="stable")]):
        notices.append(doubt_notice("differences", [label]))

    converted = {}
    for name in list(columns):
        divisor = PERCENT_DIVISORS.get(name) if units == "percent" else None
        simple = return_type == "simple" and name in RETURN_COLUMNS
        if simple:
            cause = "a simple return of -100% or less, which has no log. Check `units`, or leave it blank."
            leave_out("impossible_return", name, columns[name] <= -(divisor or 1), cause)
        elif name == "delisting_return":
            cause = "a loss of more than everything. Check `units`, or leave it blank."
            leave_out("impossible_return", name, columns[name] < -(divisor or 1), cause)
        cells = columns[name] / divisor if divisor else columns[name]
        converted[name] = np.log1p(np.ascontiguousarray(cells)) if simple else cells

    table = DailyTable(days, converted)
    if (days[1:] <= days[:-1]).any():
        table, found = _in_order(entries, table)
        notices += found
    return table, notices + compare_variances(label, table) + compare_with_prices(label, table)


def _without_placeholders(entries: Entries, columns: Columns) -> tuple[Columns, list[Notice]]:
    """Feeds fill a cell that they have no value for, and such a cell is missing.

    A zero close counts as one only where the whole bar is zero. Alone it may be a total loss, which must not vanish.
    """
    blanks = {name: columns[name] == 0 for name in _RANGE if name in columns}
    if len(blanks) == len(_RANGE) and (empty := blanks["open"] & blanks["high"] & blanks["low"]).any():
        blanks |= {name: empty & (columns[name] == 0) for name in ("close", "adj_close") if name in columns}
    for name in ("volume", "market_cap"):
        if name in columns and (columns[name] < 0).any():
            blanks[name] = np.isin(columns[name], _NO_COUNT)
    cleaned, notices = dict(columns), []
    for code, names in (("non_positive_price", PRICE_COLUMNS), ("missing_code", ("volume", "market_cap"))):
        if found := [name for name in names if name in blanks and blanks[name].any()]:
            cleaned |= {name: np.where(blanks[name], np.nan, columns[name]) for name in found}
            index, count = int(blanks[found[0]].argmax()), sum(int(blanks[name].sum()) for name in found)
            detail = (
                f"{entries.label}, {entries.where(index)} ({entries.day(index)}): `{found[0]}` is "
                f"{columns[found[0]][index]:g}, which feeds write for no value. It was read as missing"
            )
            others = f", like {count - 1} more such cells of `{'`, `'.join(found)}`." if count > 1 else "."
            notices.append(Notice(code, detail + others))
    for name, nothing in (("split", (0, 1)), ("accepted", (0,))):  # What such a column holds on all the other days.
        if name in columns:
            cleaned[name] = np.where(np.isin(columns[name], nothing), np.nan, columns[name])
    return cleaned, notices


def _faults(name: str, cells: FloatArray) -> Iterator[tuple[str, BoolArray, str]]:
    huge = np.abs(cells) > _LARGEST
    yield "not_finite", huge, "which is infinite or too large to be real. Correct it or leave it blank."
    if name in PRICE_COLUMNS:
        cause = "but a price must be above zero. Correct it or leave it blank."
        yield "non_positive_price", (cells < 1 / _LARGEST) & ~huge, cause
    elif name not in (*RETURN_COLUMNS, "delisting_return", IMPLIED):  # The screen leaves a negative one out.
        code = "negative_variance" if name in (*VARIANCE_COLUMNS, "rq") else "negative_value"
        yield code, (cells < 0) & ~huge, "but it cannot be negative. Correct it or leave it blank."


def _in_order(entries: Entries, table: DailyTable) -> tuple[DailyTable, list[Notice]]:
    """Rows of one date become one row, as long as no column has two different values in them."""
    notices = []
    if (table.days[1:] < table.days[:-1]).any():
        detail = f"{entries.label}: the dates were not in rising order, and have been sorted."
        notices.append(Notice("unsorted_dates", detail))
    order = np.argsort(table.days, kind="stable")
    days, columns = table.days[order], {name: cells[order] for name, cells in table.columns.items()}
    starts = np.flatnonzero(np.append(True, days[1:] != days[:-1]))
    if len(starts) == len(days):
        return DailyTable(days, columns), notices

    merged = {name: np.fmax.reduceat(cells, starts) for name, cells in columns.items()}
    conflicts = np.logical_or.reduce([np.fmin.reduceat(columns[name], starts) < merged[name] for name in columns])
    stops = np.append(starts[1:], len(days))
    if conflicts.any():
        entries.reject_repeats(order[starts[conflicts]], order[stops[conflicts] - 1])
    if len(repeated := starts[(stops - starts > 1) & ~conflicts]):
        first, second = order[repeated[0] :][:2].tolist()
        detail = (
            f"{entries.label}: {entries.day(first)} comes twice, at {entries.where(first)} and "
            f"{entries.where(second)}. Such rows do not conflict, and were merged (dates in all: {len(repeated)})."
        )
        notices.append(Notice("repeated_rows", detail))
    return DailyTable(days[starts][~conflicts], {name: cells[~conflicts] for name, cells in merged.items()}), notices


def compare_with_prices(label: str, table: DailyTable, among: BoolArray | None = None) -> list[Notice]:
    """Warn where a stated return is not the change in price, on any row or only on those in `among`."""
    names = [name for name in ("adj_close", "close") if name in table.columns]
    if "return" not in table.columns or not names:
        return []
    changes = [np.diff(np.log(table.columns[name])) for name in names]
    stated, implied = table.columns["return"][1:], np.where(np.isnan(changes[0]), changes[-1], changes[0])
    compared = ~np.isnan(stated + implied) & (True if among is None else among[1:])
    apart = compared & (np.abs(stated - implied) > _RETURN_TOLERANCE)
    if not apart.any():
        return []
    index = int(apart.argmax())
    name = names[-1] if np.isnan(changes[0][index]) else names[0]
    detail = (
        f"{label}: `return` disagrees with `{name}` on {int(apart.sum())} of {int(compared.sum())} days, first on "
        f"{_iso(table.days[index + 1])} ({stated[index]:.4g} against {implied[index]:.4g}, in decimal logs). "
        "`return` is used. Check `units` and `return_type`, and whether the prices are adjusted."
    )
    return [Notice("return_disagrees", detail)]


def _iso(day: np.int64) -> str:
    return str(np.datetime64(int(day), "D"))
