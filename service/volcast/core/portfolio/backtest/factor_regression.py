"""Regressions of excess returns on factors, ``R = a + b'f + e`` (Conrad, Kleen and Lönn, 2023, equation 11)."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import special

from volcast.core.base.answers import Answer
from volcast.core.base.arrays import FloatArray
from volcast.core.portfolio.backtest.differences import FEWEST_PERIODS, NEWEY_WEST_LAGS
from volcast.core.portfolio.backtest.performance import varies
from volcast.core.statistics.long_run import newey_west

FACTOR_MODELS = {
    "capm": ("mkt_rf",),
    "four_factor": ("mkt_rf", "smb", "hml", "mom"),
    "five_factor": ("mkt_rf", "smb", "hml", "rmw", "cma"),
}


class Estimate(Answer):
    estimate: float
    """By least squares."""
    std_error: float
    """Newey-West, with three lags."""
    t_statistic: float | None
    """Null for an exact fit."""
    p_value: float | None
    """Two-sided."""


class RegressionOnFactors(Answer):
    periods: int
    """Months that have every factor."""
    alpha: Estimate
    """Annualised."""
    betas: dict[str, Estimate]
    """By factor."""
    r_squared: float
    """The share of variance explained."""
    appraisal_ratio: float | None
    """Alpha over the residuals' standard deviation, annualised."""


def factor_regression(
    excess: FloatArray, factors: Mapping[str, FloatArray], periods_per_year: float = 12
) -> RegressionOnFactors | None:
    """Least squares on the periods that have every factor, with Newey-West errors scaled by ``T/(T-k)``.

    The appraisal ratio is ``a / sd(e)``.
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

    def coefficient(column: int, scale: float = 1.0) -> Estimate:
        ratio = float(estimates[column] / errors[column]) if inexact and errors[column] > 0 else None
        p_value = None if ratio is None else float(2 * special.stdtr(freedom, -abs(ratio)))
        estimate, error = float(estimates[column] * scale), float(errors[column] * scale)
        return Estimate(estimate=estimate, std_error=error, t_statistic=ratio, p_value=p_value)

    squares = float(residuals @ residuals)
    return RegressionOnFactors(
        periods=periods,
        alpha=coefficient(0, periods_per_year),
        betas={name: coefficient(column) for column, name in enumerate(factors, start=1)},
        r_squared=1 - squares / float(excess.var() * periods),
        appraisal_ratio=float(estimates[0]) * math.sqrt(periods_per_year * freedom / squares) if inexact else None,
    )
