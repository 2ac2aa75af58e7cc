"""Halts too short to make a stock stale. A rule may trade it at the rebalance, but nobody gets its last price."""

from collections.abc import Mapping, Sequence

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import Notice
from volcast.core.base.wording import listed
from volcast.core.data.panel import Asset
from volcast.core.screening.idle import PADDED_DAYS

_GAP = 0.1  # A quiet stock also goes unchanged for days, but does not then jump.
_NOTICEABLE = 1e-4


def is_weekday(days: DayArray) -> BoolArray:
    return np.is_busday(days.astype("datetime64[D]"))


def without_padding(log_returns: FloatArray) -> FloatArray:
    """``[asset, day]``, with NaN on the days of a padded halt."""
    still, padded = log_returns == 0, np.zeros(log_returns.shape, dtype=np.bool_)
    count = max(still.shape[1] - PADDED_DAYS + 1, 0)
    starts = np.logical_and.reduce([still[:, lag : lag + count] for lag in range(PADDED_DAYS)])
    for lag in range(PADDED_DAYS):
        padded[:, lag : lag + count] |= starts
    return np.where(padded, np.nan, log_returns)


def moves_as_traded(asset: Asset) -> FloatArray:
    """Its `moves`, with a dividend inside a halt put off until that ends. Or its day would pass for the next price."""
    if (marked := asset.columns.get("halt_with_income")) is None:
        return asset.moves
    moves, halted = asset.moves.copy(), marked > 0
    ends = np.flatnonzero(~halted & ~np.isnan(moves) | ~np.isnan(asset.columns.get("delisting_return", np.nan)))
    for row in np.flatnonzero(halted & ~np.isnan(moves)).tolist():
        if len(later := ends[ends >= row]) and later[0] > row:
            moves[later[0]], moves[row] = np.nansum(moves[[row, later[0]]]), np.nan
    return moves


def last_trade_by(asset: Asset, day: int) -> int:
    """The last day with a change of price, or with a range or `rv` of its own. Its first day if there is none."""
    traded = np.abs(moves_as_traded(asset)) > 0
    for name in asset.columns.keys() & {"range", "rv"}:
        traded |= (asset.columns[name] > 0) & (np.diff(asset.columns[name], prepend=np.nan) != 0)
    return int(asset.days[traded & (asset.days <= day)].max(initial=asset.days[0]))


def reopening_moves(
    log_returns: FloatArray, days: DayArray, origins: DayArray, trading: BoolArray, returns: FloatArray
) -> FloatArray:
    """Simple returns ``[period, asset]`` to the next price of a stock that is `trading` but has none at the origin.

    If it never has another, that is all of the period's `returns`. Zero for the rest. A weekend, on which a month of
    coins may end, is no halt, nor are unchanged prices that end without a jump.
    """
    moves, places = np.zeros(trading.shape), days.searchsorted(origins)
    still = trading & is_weekday(origins)[:, None] & (np.nan_to_num(log_returns[:, places].T) == 0)
    for asset in np.flatnonzero(still.any(axis=0)).tolist():
        priced = np.flatnonzero(~np.isnan(without_padding(log_returns[[asset]])[0]))
        for period in np.flatnonzero(still[:, asset]).tolist():
            later = priced[priced.searchsorted(places[period]) :]
            if not len(later):
                moves[period, asset] = np.nan_to_num(returns[period, asset])
            elif later[0] > places[period]:
                move = np.expm1(log_returns[asset, later[0]])
                if np.isnan(log_returns[asset, places[period]]) or abs(move) >= _GAP:
                    moves[period, asset] = move
    return moves


def late_trade_notices(
    late_trades: Mapping[str, FloatArray], origins: DayArray, ids: Sequence[str], moves: FloatArray
) -> list[Notice]:
    """From what each portfolio's late trades came to, and the stocks' own `moves`, both ``[period, asset]``."""
    cells = {(p, a) for earned in late_trades.values() for p, a in np.argwhere(np.abs(earned) >= _NOTICEABLE).tolist()}
    largest = sorted(cells, key=lambda cell: (-abs(moves[cell]), cell))
    names = [f"{ids[asset]} on {to_date(origins[period])} ({moves[period, asset]:+.1%})" for period, asset in largest]
    detail = (
        f"Traded at its next price, since it had none at a rebalance: {listed(names)}. The part that is sold earns "
        "that move in the next month, and the part that is bought does not. The volatility of that month's days is "
        "that of the new weights."
    )
    return [Notice("halts", detail)] if names else []
