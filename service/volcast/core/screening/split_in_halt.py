"""A split that falls during a halt. The feed repeats the old price, so the next trade is the first to show it."""

import numpy as np

from volcast.core.base.arrays import BoolArray
from volcast.core.data.daily import DailyTable

_PRICES = ("close", "adj_close", "return")


def without_prices_behind_splits(table: DailyTable) -> DailyTable:
    """The same rows, with no price on those that repeat one from before a split."""
    if "split" not in table.columns or not (behind := _behind(table)).any():
        return table
    emptied = {name: np.where(behind, np.nan, table.columns[name]) for name in _PRICES if name in table.columns}
    return DailyTable(table.days, table.columns | emptied)


def with_splits_at_next_trade(table: DailyTable) -> DailyTable:
    """With each split on the first row that can show it, once there is one."""
    if "split" not in table.columns:
        return table
    splits, trades = table.columns["split"].copy(), np.flatnonzero(table.holds(_PRICES) & ~_behind(table))
    for row in np.flatnonzero(splits > 0).tolist():
        if len(later := trades[trades >= row]) and later[0] > row:
            splits[later[0]], splits[row] = np.nanprod(splits[[row, later[0]]]), np.nan
    return DailyTable(table.days, table.columns | {"split": splits})


def _behind(table: DailyTable) -> BoolArray:
    rows, behind = np.flatnonzero(table.holds(_PRICES)), np.zeros(len(table), dtype=np.bool_)
    close, adjusted, span = (
        np.diff(np.log(cells[rows]), prepend=np.nan)
        for cells in (table.column("close"), table.column("adj_close"), table.column("high") / table.column("low"))
    )
    move = np.where(np.isnan(close), np.where(np.isnan(adjusted), table.column("return")[rows], adjusted), close)
    has_own_range = (np.abs(span) > 0) & (table.column("high") > table.column("low"))[rows]
    for row in np.flatnonzero(table.columns["split"] > 0).tolist():
        # A dividend may move `adj_close` a little. If it jumps, the feed has taken the split in.
        jumps = np.abs(adjusted) > abs(np.log(table.columns["split"][row])) / 2
        since = rows >= row
        behind[rows[since]] |= np.logical_and.accumulate(((move == 0) & ~has_own_range & ~jumps)[since])
    return behind
