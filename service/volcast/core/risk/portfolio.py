"""A portfolio's volatility and losses. A simulated day is one real day for all assets, which keeps their dependence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray, IntArray
from volcast.core.data.batch import Study
from volcast.core.engine.tails import risk_measures, tail_points
from volcast.core.risk.historical_simulation import Shocks, day_draws, horizon_outcomes, standardised

DAYS = 1008


@dataclass(frozen=True)
class PortfolioRisk:
    """`deviation` is that of the return over the horizon. The others are by level, and NaN for one too high."""

    deviation: float
    value_at_risk: FloatArray
    expected_shortfall: FloatArray


def portfolio_risk(
    study: Study, shocks: Sequence[Shocks], deviations: FloatArray, weights: FloatArray
) -> PortfolioRisk:
    """Bought at the start of the study's one horizon and held. `deviations` are of each asset's log return over it."""
    table, draws = _same_days(shocks), day_draws(study)
    returns = np.zeros(1)
    for own, row, deviation, weight in zip(shocks, table, deviations, weights, strict=True):
        (outcomes,) = horizon_outcomes(replace(own, values=row), draws, study.horizons)
        returns = returns + weight * np.expm1(np.minimum(deviation * outcomes, 50.0))
    points = tail_points(returns, study.risk_levels)
    points[(1 - np.array(study.risk_levels)) * (table.shape[1] + 1) < 1 - 1e-9] = np.nan
    return PortfolioRisk(math.sqrt(np.mean((weights * deviations @ table) ** 2)), *risk_measures(points))


def _same_days(shocks: Sequence[Shocks]) -> FloatArray:
    """[asset, day]. A day that an asset lacks takes its shock from the day when the others moved most alike."""
    days = _calendar(shocks)
    table = np.full((len(shocks), len(days)), np.nan)
    for row, own in zip(table, shocks, strict=True):
        _, there, here = np.intersect1d(own.days, days, assume_unique=True, return_indices=True)
        row[here] = own.values[there]
    total, count = np.nansum(table, axis=0), np.isfinite(table).sum(axis=0)
    for row in table:
        if (lacking := np.isnan(row)).any():
            others = (total - np.nan_to_num(row)) / np.maximum(count - ~lacking, 1)
            shared = ~lacking & (count > 1)
            known = shared if shared.any() else ~lacking
            row[lacking] = row[known][_nearest(others[known], others[lacking])]
    return np.array([standardised(row) for row in table])


def _calendar(shocks: Sequence[Shocks]) -> DayArray:
    return np.unique(np.concatenate([own.days[-DAYS:] for own in shocks]))[-DAYS:]


def _nearest(known: FloatArray, wanted: FloatArray) -> IntArray:
    order = np.argsort(known, kind="stable")
    return order[np.searchsorted((known[order][1:] + known[order][:-1]) / 2, wanted)]
