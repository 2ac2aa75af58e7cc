"""Halts too short to make a stock stale. A rule may sell it at the rebalance, but nobody gets its last price."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.ndimage import binary_opening

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import Notice
from volcast.core.base.wording import listed

_PADDED_DAYS = 3  # So many in a row with no change are taken for a halt that the feed has filled forward.
_GAP = 0.1  # A quiet stock also goes unchanged for days, but does not then jump.
_FRIDAY = 4
_NOTICEABLE = 1e-4


def without_padding(log_returns: FloatArray) -> FloatArray:
    """``[asset, day]``, with NaN on the days of a padded halt."""
    return np.where(binary_opening(log_returns == 0, np.ones((1, _PADDED_DAYS))), np.nan, log_returns)


def reopening_moves(log_returns: FloatArray, days: DayArray, origins: DayArray, trading: BoolArray) -> FloatArray:
    """Simple returns ``[period, asset]`` to the next price of a stock that is `trading` but has none at the origin.

    Zero for the rest. A weekend, on which a month of coins may end, is no halt, nor are unchanged prices that end
    without a jump.
    """
    moves, places = np.zeros(trading.shape), days.searchsorted(origins)
    is_weekday = np.array([to_date(origin).weekday() <= _FRIDAY for origin in origins.tolist()], dtype=np.bool_)
    still = trading & is_weekday[:, None] & (np.nan_to_num(log_returns[:, places].T) == 0)
    for asset in np.flatnonzero(still.any(axis=0)).tolist():
        priced = np.flatnonzero(~np.isnan(without_padding(log_returns[[asset]])[0]))
        for period in np.flatnonzero(still[:, asset]).tolist():
            later = priced[priced.searchsorted(places[period]) :]
            if len(later) and later[0] > places[period]:
                move = np.expm1(log_returns[asset, later[0]])
                if np.isnan(log_returns[asset, places[period]]) or abs(move) >= _GAP:
                    moves[period, asset] = move
    return moves


def late_sale_notices(
    late_sales: Mapping[str, FloatArray], origins: DayArray, ids: Sequence[str], moves: FloatArray
) -> list[Notice]:
    """From what each portfolio's late sales earned, and the stocks' own `moves`, both ``[period, asset]``."""
    cells = {(p, a) for earned in late_sales.values() for p, a in np.argwhere(np.abs(earned) >= _NOTICEABLE).tolist()}
    largest = sorted(cells, key=lambda cell: (-abs(moves[cell]), cell))
    names = [f"{ids[asset]} on {to_date(origins[period])} ({moves[period, asset]:+.1%})" for period, asset in largest]
    detail = (
        f"Cut at a rebalance on which it had no price: {listed(names)}. The part that is sold earns the move to its "
        "next price. That counts in the next month's return, but not in the volatility of that month's days."
    )
    return [Notice("halts", detail)] if names else []
