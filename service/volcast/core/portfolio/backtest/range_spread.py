"""The effective cost of trading from daily highs, lows and closes (Abdi and Ranaldo, 2017)."""

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.portfolio.backtest.gibbs import FEWEST_DAYS

_OUTLIER = 10.0  # Times the median size. One bad bar would otherwise be a year's estimate.


def range_costs(log_returns: FloatArray, close_in_range: FloatArray) -> FloatArray:
    """Half the spread ``[asset]``, from ``c^2 = E[(p_t - m_t) (p_t - m_t+1)]``, NaN with under 60 usable days.

    p is the log close and m the mean of the log high and low, in which the bounce cancels. Both tables are
    ``[asset, day]``, and `close_in_range` is p - m. A negative mean is a cost of zero.
    """
    before, after = close_in_range[:, :-1], close_in_range[:, 1:] - log_returns[:, 1:]
    costs = np.full(len(log_returns), np.nan)
    for asset, pair in enumerate(np.stack([before, after], axis=1)):
        pair = pair[:, ~np.isnan(pair).any(axis=0)]
        if pair.shape[1] >= FEWEST_DAYS:
            sizes = np.abs(pair).sum(axis=0)
            costs[asset] = np.sqrt(max(pair.prod(axis=0)[sizes <= _OUTLIER * np.median(sizes)].mean(), 0.0))
    return costs
