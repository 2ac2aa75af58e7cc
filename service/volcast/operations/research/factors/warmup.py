"""Compile the kernels of factors and predictions, or load them from the cache."""

import numpy as np

from volcast.core.data.indicator import UNDATED_RELEASE, Indicator, IndicatorRows
from volcast.core.research.factors.series import day_of_weekday, volatility_series
from volcast.core.research.factors.vintages import real_time_factor, schedule
from volcast.core.research.prediction.autoregression import best_regression

_DAYS = 80


def warm_up() -> None:
    days, values = day_of_weekday(np.arange(_DAYS)), 2 + np.sin(np.arange(_DAYS) ** 2)
    measure = Indicator("rv", "daily", 0, IndicatorRows(days, np.full(_DAYS, UNDATED_RELEASE), values))
    series = volatility_series(measure, "none", int(days[-1]), 0.3)
    real_time_factor(schedule(series, None, int(days[-1]), _DAYS, 12)).fits[0].smoothed()
    best_regression(values[1:], values[None], np.empty((1, 0, _DAYS)), 2.0)
