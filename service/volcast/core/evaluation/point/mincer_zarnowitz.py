"""Regressions of realized on forecast variance, ``y = a + b f + e`` (Mincer and Zarnowitz, 1969)."""

from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.statistics.line import Line
from volcast.core.statistics.long_run import NEGLIGIBLE

_FEWEST = 3


@dataclass(frozen=True)
class MincerZarnowitz:
    """Averages over the regressions that could be run; None if there were none. Unbiased is a = 0 and b = 1."""

    intercept: float | None
    slope: float | None
    r_squared: float | None


def mincer_zarnowitz(realized: FloatArray, forecasts: FloatArray, scored: BoolArray) -> list[MincerZarnowitz]:
    """For each model of ``[model, row, column]``, one regression down each column, on the cells `scored`.

    Pass ``[period, asset]`` for regressions over time, and its transpose for those across stocks (Kleen, 2020, section
    2.5.1). A column needs three cells and outcomes that vary. A constant forecast has an R² of zero and no slope.
    """
    outcome, outcome_mean, outcome_unit = _standardised(realized, scored)
    outcome_squares = np.square(outcome).sum(axis=0)
    usable = (scored.sum(axis=0) >= _FEWEST) & (outcome_squares > NEGLIGIBLE**2)
    results = []
    for forecast in forecasts:
        predicted, predicted_mean, predicted_unit = _standardised(forecast, scored)
        line = Line(np.square(predicted).sum(axis=0), (predicted * outcome).sum(axis=0), outcome_squares)
        fitted = usable & (line.xx > NEGLIGIBLE**2)
        slope = line.slope[fitted] * outcome_unit[fitted] / predicted_unit[fitted]
        r_squared = np.divide(line.xy**2, line.xx * line.yy, out=np.zeros(len(fitted)), where=fitted)
        intercept = outcome_mean[fitted] - slope * predicted_mean[fitted]
        results.append(MincerZarnowitz(_mean(intercept), _mean(slope), _mean(np.minimum(r_squared[usable], 1.0))))
    return results


def _standardised(values: FloatArray, scored: BoolArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Deviations from the column means in units of each column's largest value, then those means and units."""
    values = np.where(scored, values, 0.0)
    mean = values.sum(axis=0) / np.maximum(scored.sum(axis=0), 1)
    unit = np.abs(values).max(axis=0)
    unit[unit == 0] = 1.0
    return (values - mean) * scored / unit, mean, unit


def _mean(values: FloatArray) -> float | None:
    return float(values.mean()) if len(values) else None
