"""Regressions of excess returns on factors, ``R = a + b'f + e`` (Conrad, Kleen and Lönn, 2023, equation 11)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from volcast.core.base.arrays import FloatArray
from volcast.core.portfolio.backtest.differences import FEWEST_PERIODS, NEWEY_WEST_LAGS
from volcast.core.portfolio.backtest.performance import varies
from volcast.core.statistics.long_run import newey_west

FACTOR_MODELS = {
    "capm": ("mkt_rf",),
    "four_factor": ("mkt_rf", "smb", "hml", "mom"),
    "five_factor": ("mkt_rf", "smb", "hml", "rmw", "cma"),
}


@dataclass(frozen=True)
class Coefficient:
    estimate: float
    std_error: float
    t_statistic: float | None
    p_value: float | None


@dataclass(frozen=True)
class FactorRegression:
    """`alpha` and `appraisal_ratio`, ``a / sd(e)``, are annualised. An exact fit has no tests or appraisal ratio."""

    periods: int
    alpha: Coefficient
    betas: dict[str, Coefficient]
    r_squared: float
    appraisal_ratio: float | None


def factor_regression(
    excess: FloatArray, factors: Mapping[str, FloatArray], periods_per_year: float = 12
) -> FactorRegression | None:
    """Least squares on the periods that have every factor, with Newey-West errors scaled by ``T/(T-k)``.

    None with under twelve such periods, returns that never vary, or collinear factors.
    """
    design = np.column_stack([np.ones(len(excess)), *factors.values()])
    known = ~np.isnan(design).any(axis=1)
    design, excess = design[known], excess[known]
    periods, columns = design.shape
    if periods < max(FEWEST_PERIODS, 2 * columns) or not varies(excess) or np.linalg.matrix_rank(design) < columns:
        return None
    projection = np.linalg.pinv(design)
    estimates = projection @ excess
    residuals = excess - design @ estimates
    freedom, inexact = periods - columns, varies(residuals)
    errors = np.sqrt(np.diag(newey_west((projection * residuals).T, NEWEY_WEST_LAGS)) * periods**2 / freedom)

    def coefficient(column: int, scale: float = 1.0) -> Coefficient:
        ratio = float(estimates[column] / errors[column]) if inexact and errors[column] > 0 else None
        p_value = None if ratio is None else float(2 * special.stdtr(freedom, -abs(ratio)))
        return Coefficient(float(estimates[column] * scale), float(errors[column] * scale), ratio, p_value)

    squares = float(residuals @ residuals)
    return FactorRegression(
        periods=periods,
        alpha=coefficient(0, periods_per_year),
        betas={name: coefficient(column) for column, name in enumerate(factors, start=1)},
        r_squared=1 - squares / float(excess.var() * periods),
        appraisal_ratio=float(estimates[0]) * math.sqrt(periods_per_year * freedom / squares) if inexact else None,
    )
