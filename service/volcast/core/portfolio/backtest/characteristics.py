"""What past prices say of each stock at an origin, for describing the holdings."""

import numpy as np

from volcast.core.base.arrays import BoolArray, DayArray, FloatArray
from volcast.core.portfolio.backtest.market import average_return
from volcast.core.statistics.line import Line

LOOKBACK_DAYS = 420
"""Calendar days that hold a year's sessions on any exchange."""
_YEAR, _MONTH = 252, 21
_FEWEST_DAYS = 200
_SHORTEST_YEAR_DAYS = 330  # If 252 sessions take fewer calendar days, the week is longer than five.


def price_characteristics(
    log_returns: FloatArray, market: FloatArray | None, days: DayArray, members: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Beta and momentum ``[asset]``, from `log_returns` ``[asset, day]`` and `market` ``[day]`` up to the origin.

    Beta is the slope on the market over a year, and momentum that year's simple return leaving out its last month.
    Each is NaN with fewer than 200 returns. The origin's `members` alone give the sessions and, by default, the market.
    """
    average = average_return(log_returns[members])
    sessions = np.flatnonzero(~np.isnan(average))
    year, month = sessions[-_YEAR:], _MONTH
    if len(year) == _YEAR and days[year[-1]] - days[year[0]] < _SHORTEST_YEAR_DAYS:
        year = sessions[days[sessions] > days[year[-1]] - 365]
        month = int(np.count_nonzero(days[year] > days[year[-1]] - 30))
    market = (average if market is None else market)[year]
    quoted, filled = ~np.isnan(log_returns[:, year]), np.nan_to_num(log_returns[:, year])
    powers = np.column_stack([~np.isnan(market), np.nan_to_num(market), np.nan_to_num(market) ** 2])
    count, sum_x, sum_xx = (quoted @ powers).T
    sum_y, sum_xy = (filled @ powers[:, :2]).T
    line = Line.from_sums(count, sum_x, sum_y, sum_xx, sum_xy, filled**2 @ powers[:, 0])
    beta = np.where(count >= _FEWEST_DAYS, line.slope, np.nan)
    return beta, np.where(quoted.sum(axis=1) >= _FEWEST_DAYS, np.expm1(filled[:, :-month].sum(axis=1)), np.nan)
