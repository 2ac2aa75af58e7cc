"""A portfolio's volatility and losses. The covariance gives their size, and the portfolio's own past their shape."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.errors import Notice
from volcast.core.covariance.forecast import Covariance
from volcast.core.data.batch import Study
from volcast.core.data.panel import Asset, Panel
from volcast.core.engine.results import Cases
from volcast.core.engine.tails import risk_measures, tail_points
from volcast.core.risk.allowances import allowance
from volcast.core.risk.event_tails import with_event
from volcast.core.risk.historical_simulation import FEWEST_DAYS, day_draws, filtered_shocks, horizon_outcomes

_GRID = 201
_ENOUGH_FOR_A_TAIL = 500
_FAR_BELOW_FORECASTS = 1.2


@dataclass(frozen=True)
class PortfolioRisk:
    """As fractions of the value that the weights are shares of. The arrays are by level, and NaN for one too high."""

    volatility: float
    """Annualised."""
    deviation: float
    """Of the return over the horizon."""
    allowance: float
    """Both of those over what the matrix alone gives."""
    value_at_risk: FloatArray
    expected_shortfall: FloatArray
    notices: list[Notice] = field(default_factory=list)


def portfolio_risk(
    found: Covariance,
    weights: FloatArray,
    levels: Sequence[float] = (),
    seed: int = 0,
    optimised: bool | None = None,
    slot: int = 0,
    matrix: FloatArray | None = None,
) -> PortfolioRisk:
    """Bought at the start of the horizon and held. Unless `optimised` is given, the weights show whether they are.

    `matrix` is ``found.matrix(slot)``, for a caller that has it.
    """
    if not weights.any():
        return PortfolioRisk(0.0, 0.0, 1.0, np.zeros(len(levels)), np.zeros(len(levels)))
    matrix, days = found.matrix(slot) if matrix is None else matrix, found.horizons[slot].days
    factor, notices = allowance(found, matrix, weights, slot, optimised)
    variance = weights @ matrix @ weights
    deviation = factor * math.sqrt(variance * days)

    as_forecast = weights * np.sqrt(found.variance[:, slot] / matrix.diagonal())
    ratio = math.sqrt(as_forecast @ matrix @ as_forecast / variance) / factor
    if ratio > _FAR_BELOW_FORECASTS and not found.model.takes_forecasts:
        detail = (
            f"With the variances that `models` forecast, the portfolio's risk is {ratio - 1:.0%} higher than with "
            f"those of `{found.model.name}`. Set the covariance's `variances` to `forecast`, or use `auto`."
        )
        notices.append(Notice("below_forecasts", detail))

    losses = _losses(found, weights, matrix, deviation, levels, seed, slot) if levels else np.empty((2, 0))
    if np.isnan(losses).any():
        detail = (
            f"A portfolio's value at risk needs {FEWEST_DAYS} periods, and 1 / (1 - level) for a level above 0.99. "
            f"It has {found.history.aligned.longest:,}. Lower `risk_levels`, or give the covariance a longer `window`."
        )
        notices.append(Notice("too_few_returns", detail))
    volatility = deviation * math.sqrt(found.periods_per_year / days)
    return PortfolioRisk(volatility, deviation, factor, losses[0], losses[1], notices)


def _losses(
    found: Covariance,
    weights: FloatArray,
    matrix: FloatArray,
    deviation: float,
    levels: Sequence[float],
    seed: int,
    slot: int,
) -> FloatArray:
    """[value at risk or expected shortfall, level]. Fat tails stand in for the past that late listings have cost."""
    history, whole, chosen = found.history, matrix * found.horizons[slot].days, np.array(levels, dtype=np.float64)

    def beyond(periods: int) -> BoolArray:
        return ((1 - chosen) * (periods + 1) < 1 - 1e-9) | (periods < FEWEST_DAYS)

    falls = -deviation * np.array(fat_tails(chosen))
    usual = -_simple_returns(falls.ravel(), weights, whole).reshape(falls.shape)
    losses = np.full_like(usual, np.nan)
    events = found.event_variance(slot)
    if (outcomes := _outcomes(found, weights * np.sqrt(matrix.diagonal() - events), seed, slot)) is not None:
        outcomes = with_event(outcomes, found.event_risk(weights, slot) * found.horizons[slot].days / deviation**2)
        points = tail_points(_simple_returns(deviation * outcomes, weights, whole), tuple(levels))
        losses = np.array(risk_measures(points))
        losses += _unseen_share(found, weights, matrix) * np.maximum(usual - losses, 0)
    if (cut := beyond(history.periods)).any():
        # A higher level must not lose less than a lower one that the past does show.
        losses[:, cut] = np.maximum(usual[:, cut], losses[:, ~cut].max(axis=1, initial=0.0, keepdims=True))
    losses[:, beyond(history.aligned.longest)] = np.nan
    return losses


def fat_tails(levels: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Quantiles and the means beyond them, in standard deviations: the larger of a normal's and of a t's with four
    degrees of freedom, whose variance is 2.
    """
    normal, student = special.ndtri(levels), special.stdtrit(4, levels)
    of_normal, of_student = np.exp(-(normal**2) / 2) / math.sqrt(2 * math.pi), 4 * (4 + student**2) ** -1.5
    beyond = np.maximum(of_normal, of_student / math.sqrt(2))
    return np.maximum(normal, student / math.sqrt(2)), beyond / (1 - levels)


def _unseen_share(found: Covariance, weights: FloatArray, matrix: FloatArray) -> float:
    """How much of the risk has a past that was filled in, or is short, and so has no tail."""
    history, parts = found.history, np.abs(weights * (matrix @ weights))
    covered = history.aligned.span.sum(axis=1) / _ENOUGH_FOR_A_TAIL
    return float(parts @ np.maximum(1 - covered, 0) / parts.sum())


def _outcomes(found: Covariance, sizes: FloatArray, seed: int, slot: int) -> FloatArray | None:
    """Equally likely sums of weighted log returns over the horizon, in their standard deviations.

    The portfolio's past, with each holding at its forecast size, goes through filtered historical simulation as one
    asset would. Days on which its holdings fell together are thus in its tail.
    """
    history, horizons = found.history, found.horizons[slot : slot + 1]
    scaled = sizes / np.linalg.norm(history.returns, axis=1)
    past = scaled @ history.returns
    if past.std() < 1e-6 * np.linalg.norm(sizes) / math.sqrt(len(past)):  # A perfect hedge has no past to speak of.
        past = history.returns[np.abs(sizes).argmax()]
    days = np.arange(len(past))
    asset = Asset(days, {"returns": past / past.std()}, np.ones(len(past), dtype=np.bool_))
    study, none = Study(Panel([asset]), horizons, seed=seed), np.zeros(1, dtype=np.int64)
    (shocks,) = filtered_shocks(study, Cases(none, days[-1:], days[-1:], none, none + found.periods_per_year))
    return horizon_outcomes(shocks, day_draws(study), horizons)[0] if shocks else None


def _simple_returns(outcomes: FloatArray, weights: FloatArray, matrix: FloatArray) -> FloatArray:
    """A long position cannot lose more than itself, and a short one can.

    Given the outcome x, a holding's log return is ``beta x`` plus a rest of variance s, so the portfolio is expected
    to earn ``sum w (exp(beta x + s / 2) - 1)``. The rests count only if they add to the loss.
    """
    held, covariance = np.flatnonzero(weights), matrix @ weights
    beta = covariance[held] / (weights @ covariance)
    rest = np.maximum(matrix.diagonal()[held] - beta * covariance[held], 0)
    grid = np.linspace(outcomes.min(), outcomes.max(), _GRID)
    growth = np.exp(np.minimum(np.outer(grid, beta), 50.0))
    convexity = np.minimum(growth @ (weights[held] * np.expm1(np.minimum(rest / 2, 50.0))), 0)
    return np.interp(outcomes, grid, (growth - 1) @ weights[held] + convexity)
