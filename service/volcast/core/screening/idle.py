"""Rows that a feed goes on sending for a stock that nobody can trade: after its delisting, or with a dividend."""

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.data.daily import COLUMNS, DailyTable, differing

PADDED_DAYS = 3
"""So many in a row with no change are taken for a halt that the feed has filled forward."""


def without_repeats_after_delisting(table: DailyTable) -> DailyTable:
    """The same rows, with those left empty that follow a delisting and no trade. They would bring it back to life."""
    if "delisting_return" not in table.columns:
        return table
    rows = np.flatnonzero(table.holds(["close", "adj_close", "return", "rv"]))
    own, traded = DailyTable(table.days[rows], {n: c[rows] for n, c in table.columns.items()}), np.zeros(len(table))
    close, returns, rv = own.column("close"), own.log_returns(), own.column("rv")
    moved = (np.abs(returns[1:]) > 0) & (close[1:] != close[:-1])
    if "return" in own.columns:
        moved &= differing(own.columns["return"][1:], own.columns["return"][:-1]) | ~np.isnan(close[1:] + close[:-1])
    traded[rows[1:]] = moved | ((rv[1:] > 0) & (rv[1:] != rv[:-1]))
    trades, idle, ends = traded.cumsum(), np.zeros(len(table), dtype=np.bool_), table.columns["delisting_return"].copy()
    for end in np.flatnonzero(~np.isnan(ends)).tolist():
        after = (trades == trades[end]) & (table.days > table.days[end])
        ends[after & (ends == ends[end])] = np.nan  # A repeated row must not pay it twice.
        idle |= after
    emptied = {name: np.where(idle, np.nan, cells) for name, cells in table.columns.items() if name in COLUMNS}
    return DailyTable(table.days, table.columns | emptied | {"delisting_return": ends})


def halts_with_income(table: DailyTable) -> dict[str, FloatArray]:
    """`halt_with_income` is 1 throughout a padded halt in which a dividend makes a return, as if it had traded.

    It rests on later rows, so it is for a holder's accounts, and for no forecast.
    """
    close = table.columns.get("close")
    if close is None or not table.columns.keys() & {"dividend", "adj_close"}:
        return {}
    same = close[1:] == close[:-1]
    if not np.count_nonzero(same[2:] & same[1:-1] & same[:-2]):
        return {}
    returns, marked = table.log_returns(), np.full(len(table), np.nan)
    edges = 1 + np.flatnonzero(np.diff(same, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2).tolist():
        if stop - start >= PADDED_DAYS and (returns[start:stop] > 0).any():
            marked[start:stop] = 1.0
    return {} if np.isnan(marked).all() else {"halt_with_income": marked}
