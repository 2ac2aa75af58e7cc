"""The volatility that a portfolio showed from day to day, between one rebalance and the next."""

from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray


@dataclass(frozen=True)
class DailyPaths:
    """For each period: its length in `years`, and each stock's simple return since the origin ``[day, asset]``."""

    returns: list[FloatArray]
    years: FloatArray

    @staticmethod
    def of(
        log_returns: FloatArray, days: DayArray, origins: DayArray, ends: DayArray, whole: FloatArray
    ) -> "DailyPaths":
        """From daily ``[asset, day]``. A path ends at the period's `whole` return, with any loss on a delisting."""
        first, stop = days.searchsorted(origins, side="right"), days.searchsorted(ends, side="right")
        paths = [
            np.vstack([np.expm1(np.nancumsum(log_returns[:, start : max(start, end - 1)].T, axis=0)), last])
            for start, end, last in zip(first, stop, np.nan_to_num(whole), strict=True)
        ]
        return DailyPaths(paths, (ends - origins) / 365.25)

    def volatility(self, weights: FloatArray, periods: slice) -> FloatArray:
        """``[period]``: the root of the sum of squared daily returns a year, with `weights` bought and held."""
        squares = []
        for path, own in zip(self.returns[periods], weights, strict=True):
            wealth = np.maximum(np.append(1.0, 1 + path @ own), 0.0)
            daily = np.divide(np.diff(wealth), wealth[:-1], out=np.zeros(len(path)), where=wealth[:-1] > 0)
            squares.append(daily @ daily)
        return np.sqrt(np.array(squares) / self.years[periods])
