"""Summaries of simple returns ``[period]``, and the utility fee (Conrad, Kleen and Lönn, 2023, section 7)."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field
from typing_extensions import TypedDict

from volcast.core.base.answers import Answer
from volcast.core.base.arrays import FloatArray
from volcast.core.statistics.long_run import NEGLIGIBLE

_MeanReturn = TypedDict(
    "_MeanReturn",
    {"return": Annotated[float, Field(description="12 times the mean monthly simple return, before costs.")]},
)


class Returns(Answer, _MeanReturn):
    excess_return: float
    """The same over the bill rate."""
    compound_return: float | None
    """Growth of wealth a year."""
    volatility: float | None
    """Annualised, from monthly returns."""
    sharpe: float | None
    """Mean excess return over its standard deviation, annualised."""
    max_drawdown: float | None
    """The largest fall of wealth from a peak, between month ends."""


def performance_of(returns: FloatArray, bill_rate: FloatArray, periods_per_year: float) -> Returns:
    """Means scale by the periods in a year and standard deviations by its root. Drawdown is between period ends."""
    excess = returns - bill_rate
    wealth = np.cumprod(np.append(1.0, 1 + returns))
    root = math.sqrt(periods_per_year)
    return {
        "return": float(returns.mean() * periods_per_year),
        "excess_return": float(excess.mean() * periods_per_year),
        "compound_return": float(wealth[-1] ** (periods_per_year / len(returns)) - 1),
        "volatility": float(returns.std(ddof=1) * root) if len(returns) > 1 else None,
        "sharpe": float(excess.mean() / excess.std(ddof=1) * root) if varies(excess) else None,
        "max_drawdown": float((1 - wealth / np.maximum.accumulate(wealth)).max()),
    }


def varies(returns: FloatArray) -> bool:
    return bool(np.ptp(returns) > NEGLIGIBLE)


def utility_fee(excess: FloatArray, alternative: FloatArray, risk_aversion: float) -> float | None:
    """The fee Δ a period that makes the excess returns `alternative` worth no more than `excess` (equation 10).

    With ``U(R) = (1 + R) - a (1 + R)²`` and ``a = g / (2 (1 + g))`` for risk aversion g, Δ solves ``a Δ² + b Δ = G``,
    where b is the alternative's mean marginal utility and G its lead in mean utility. The root is the one at which more
    is still better. None where there is no such root, which takes returns near the utility's peak of ``1/g``.
    """
    curvature = risk_aversion / (2 * (1 + risk_aversion))
    lead = float(np.mean((alternative - excess) * (1 - curvature * (2 + alternative + excess))))
    marginal = 1 - 2 * curvature * (1 + float(alternative.mean()))
    discriminant = marginal**2 + 4 * curvature * lead
    if marginal <= 0 or discriminant < 0:
        return None
    return 2 * lead / (marginal + math.sqrt(discriminant))
