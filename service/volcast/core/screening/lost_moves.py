"""The days whose move is lost because a history changes from one column to another."""

import numpy as np

from volcast.core.base.arrays import IntArray
from volcast.core.data.daily import DailyTable

QUOTES = ("return", "adj_close", "close")
LOST_MOVE = "lost_move"
"""An asset that has such days has this column, which is 1 on them."""


def lost_moves(table: DailyTable) -> IntArray:
    """The rows with a price in a column that the row before lacks. Their bases may differ, so nothing joins them."""
    prices = [table.columns[name] for name in QUOTES[1:] if name in table.columns]
    if len(prices) + ("return" in table.columns) < 2 or not all(np.isnan(own).any() for own in prices):
        return np.empty(0, dtype=np.int64)
    rows = np.flatnonzero(table.holds(QUOTES))[1:]
    return rows[np.isnan(table.log_returns()[rows]) & ~(table.column("accepted")[rows] > 0)]
