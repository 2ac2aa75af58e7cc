"""What a holder earns from a stock that is halted, delisted or simply stops, and in which period.

Whether a stock can be traded at a rebalance is judged by that day's knowledge alone. Later data says only what a
holding that had to go was sold for.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray


class Delisting(NamedTuple):
    asset: int
    day: int
    simple_return: float


@dataclass(frozen=True)
class Settlement:
    """`log_returns` ``[asset, day]`` are as a holder gets them. The rest mark ``[period, asset]`` where one is sold.

    halted: at the price at which it reopens.
    delisted: with the delisting return on record, which is in `log_returns`.
    stopped: with neither, since its data never goes on.
    """

    log_returns: FloatArray
    halted: BoolArray
    delisted: BoolArray
    stopped: BoolArray


def settle(
    log_returns: FloatArray, days: DayArray, ends: DayArray, trading: BoolArray, delistings: list[Delisting]
) -> Settlement:
    """From daily ``[asset, day]``, and whether each stock is `trading` ``[period, asset]`` at each period's end.

    One that is not has no forecast, so it is sold. But nobody can sell at the last price before a halt. It goes at its
    next price or its delisting return, and that move is booked in the period at whose end it is sold.
    """
    settled = np.pad(log_returns, ((0, 0), (0, 1)), constant_values=np.nan)  # For a delisting after the last day.
    is_delisting = np.zeros(settled.shape, dtype=np.bool_)
    for asset, day, simple_return in delistings:
        cell = (asset, days.searchsorted(day))
        last = np.log1p(simple_return) if simple_return > -1 else -np.inf
        settled[cell], is_delisting[cell] = last + (0.0 if np.isnan(settled[cell]) else settled[cell]), True
    quoted, booked_to = ~np.isnan(settled), np.where(np.isnan(settled).all(axis=1), len(days) + 1, -1)
    first, (halted, delisted, stopped) = quoted.argmax(axis=1), np.zeros((3, *trading.shape), dtype=np.bool_)
    stops = days.searchsorted(ends, side="right").tolist()
    for period, (start, stop) in enumerate(zip([0, *stops], stops, strict=False)):
        for asset in np.flatnonzero(~trading[period] & (first < stop) & (booked_to < stop)).tolist():
            later = stop + np.flatnonzero(quoted[asset, stop:])[:1]
            booked_to[asset] = later[0] if len(later) else len(days) + 1
            if is_delisting[asset, np.flatnonzero(quoted[asset, :stop])[-1]]:
                continue
            if not len(later):
                stopped[period, asset] = True
                continue
            (delisted if is_delisting[asset, later[0]] else halted)[period, asset] = True
            settled[asset, stop - 1] = np.nansum(settled[asset, [stop - 1, later[0]]])
            settled[asset, later] = 0.0
        delisted[period] |= is_delisting[:, start:stop].any(axis=1)
    return Settlement(settled[:, :-1], halted, delisted, stopped)


def paid_out(log_returns: FloatArray, days: DayArray, rebalances: DayArray, delistings: list[Delisting]) -> FloatArray:
    """Daily ``[asset, day]``, with none from a delisting to the next rebalance.

    A holder who has had the delisting's return holds cash. If the stock trades again, its move would count twice.
    """
    left = log_returns.copy()
    for asset, day, _ in delistings:
        until = rebalances[rebalances >= day].min(initial=max(day, days[-1]))
        left[asset, (day < days) & (days <= until)] = np.nan
    return left


def holding_returns(
    log_returns: FloatArray,
    days: DayArray,
    origins: DayArray,
    ends: DayArray,
    stopped: BoolArray | None = None,
    delisting_return: float = 0.0,
) -> FloatArray:
    """Simple returns ``[period, asset]`` over the days after each origin up to its end, from daily ``[asset, day]``.

    A stock with no return in a period gets NaN. Where it has `stopped`, it earns what it had to its last price and
    then `delisting_return`.
    """
    first, stop = np.searchsorted(days, origins, side="right"), np.searchsorted(days, ends, side="right")
    returns = np.full((len(origins), len(log_returns)), np.nan)
    stopped = np.zeros(returns.shape, dtype=np.bool_) if stopped is None else stopped
    for period, (start, end) in enumerate(zip(first, stop, strict=True)):
        held = log_returns[:, start:end]
        growth = np.exp(np.nansum(held, axis=1)) * (1 + delisting_return * stopped[period])
        returns[period] = np.where(~np.isnan(held).all(axis=1) | stopped[period], growth - 1, np.nan)
    return returns
