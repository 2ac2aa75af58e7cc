"""A table's columns as the screen's kernels read them, and the sheet on which they note what they find."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray, IntArray
from volcast.core.data.daily import DailyTable


class Bars(NamedTuple):
    """By row, with NaN for what the table lacks. Columns are made read-only, so that one kernel serves every table."""

    days: DayArray
    open: FloatArray
    high: FloatArray
    low: FloatArray
    close: FloatArray
    span: FloatArray
    """``ln(high / low)``"""
    volume: FloatArray
    rv: FloatArray
    stated: BoolArray
    """The return was given as such, and no price bears it out."""
    priced: BoolArray
    """The row has a price or a return."""
    accepted: BoolArray
    """Someone has vouched for the day, so it is neither changed nor doubted."""

    @staticmethod
    def of(table: DailyTable) -> "Bars":
        given, missing = table.columns, read_only(np.full(len(table), np.nan))

        def column(name: str) -> FloatArray:
            return read_only(given[name].astype(np.float64, copy=False)) if name in given else missing

        opening, high, low, close, volume, rv = map(column, ("open", "high", "low", "close", "volume", "rv"))
        span = read_only(np.log(high / low)) if "high" in given and "low" in given else missing
        stated, priced = _any_of(table, "return"), _any_of(table, "return", "adj_close", "close")
        if "return" in given and ("adj_close" in given or "close" in given):
            implied = DailyTable(table.days, {k: v for k, v in given.items() if k != "return"}).log_returns()
            stated &= ~(np.abs(implied - given["return"]) < 1e-3 + 0.1 * np.abs(implied))
        accepted = (column("accepted") > 0) | _any_of(table, "delisting_return")
        days = read_only(table.days.astype(np.int64, copy=False))
        return Bars(days, opening, high, low, close, span, volume, rv, stated, priced, accepted)


class Sheet(NamedTuple):
    """By row."""

    marks: IntArray
    settled_at: IntArray
    """Where a verdict rests on later rows, the last of them; else zero."""


def read_only(cells: NDArray[Any]) -> NDArray[Any]:
    view = cells.view() if cells.flags.c_contiguous and cells.flags.aligned else cells.copy()
    view.setflags(write=False)
    return view


def _any_of(table: DailyTable, *names: str) -> BoolArray:
    present = np.zeros(len(table), dtype=np.bool_)
    for name in table.columns.keys() & names:
        present |= ~np.isnan(table.columns[name])
    return present
