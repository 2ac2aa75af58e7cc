"""Where one portfolio's volatility is higher than its covariance matrix says. Each factor here is at least one.

A matrix is right on average over portfolios, and can be wrong for the one at hand. So the portfolio's own past is
asked too: that takes one series, and no matrix.
"""

import math

import numpy as np
from scipy import linalg

from volcast.core.base.arrays import FloatArray
from volcast.core.base.errors import Notice
from volcast.core.covariance.correlation import slow_correlations, tempered
from volcast.core.covariance.forecast import Covariance
from volcast.core.covariance.history import History
from volcast.core.covariance.shocks import LARGEST_SHOCK, decaying_weights, ramp, unit_rows

_OPTIMISM = 0.4
_HEDGES_FAIL = 1 / 40  # The share of months. docs/risk.md says where it was counted.
_HEDGED_OPTIMUM, _HEDGED_BOOK = 1.5, 2.0  # The variance without correlations, over that with them.
_FEWEST_TO_TELL, _NEAR_THE_OPTIMUM = 10, (0.9, 0.97)
_RECENT_HALF_LIFE, _BEYOND_CHANCE = 30, (1.2, 1.4)  # Chance moves so recent a volatility by about 8%.
_STANDARD_ERRORS, _LEAST_AUTOCORRELATION = 3.5, 0.1
_WORTH_A_WARNING = 1.02


def allowance(
    found: Covariance, matrix: FloatArray, weights: FloatArray, slot: int, optimised: bool | None
) -> tuple[float, list[Notice]]:
    """The factor on the matrix's volatility over a horizon, and a warning for each cause. Events need none."""
    held, days, events = np.flatnonzero(weights), found.horizons[slot].days, found.event_variance(slot)
    whole = float(weights @ matrix @ weights)
    sizes, variance = weights * np.sqrt(matrix.diagonal() - events), whole - found.event_risk(weights, slot)
    degree = _nearness_to_optimum(matrix, weights, whole) if optimised is None else float(optimised)
    unhedged = float(sizes @ sizes) / variance
    optimism = _optimism(found, sizes, variance, unhedged) ** degree if degree else 1.0
    recent = _recent_deviation(found.history.shocks[held], sizes[held]) / math.sqrt(variance)
    recent = 1 + (recent - 1) * float(ramp(recent, *_BEYOND_CHANCE))
    timing = _timing(found.history, sizes, days)
    causes = {
        "optimised_portfolio": (optimism, "an optimiser seeks out the matrix's errors, and hedges that may fail"),
        "correlations_changed": (recent / optimism, "its holdings have lately offset each other less than usual"),
        "asynchronous": (timing, "some of its prices follow others, or themselves, a period late"),
    }
    notices = [
        Notice(code, f"The portfolio's risk is raised {factor - 1:.0%} above that of the covariance, since {cause}.")
        for code, (factor, cause) in causes.items()
        if factor > _WORTH_A_WARNING
    ]
    # An optimum under bounds cannot be told from its weights, so any large book that is this well hedged is warned.
    may_be_one = optimised is None and len(held) >= _FEWEST_TO_TELL
    if (degree and unhedged > _HEDGED_OPTIMUM) or (may_be_one and unhedged > _HEDGED_BOOK):
        detail = (
            "The portfolio is calm because its holdings offset each other. Were they uncorrelated, its volatility "
            f"would be {math.sqrt(unhedged):.1f} times the covariance's. Such hedges fail in a crisis: optimised books "
            "of bonds and currencies have had months with 4 to 11 times the volatility predicted. Size it by its "
            "losses in past crises too, which POST /v1/risk gives."
        )
        notices.append(Notice("relies_on_hedges", detail))
    factor = max(optimism, recent) * timing
    return factor if variance == whole else math.sqrt(1 + (factor**2 - 1) * variance / whole), notices


def _nearness_to_optimum(matrix: FloatArray, weights: FloatArray, variance: float) -> float:
    """From 0 to 1, by the least variance that the same names and net weight could have, over the portfolio's."""
    held = np.flatnonzero(weights)
    if len(held) < _FEWEST_TO_TELL:
        return 0.0
    own = linalg.cho_factor(matrix[np.ix_(held, held)].T, overwrite_a=True, check_finite=False)
    least = weights.sum() ** 2 / linalg.cho_solve(own, np.ones(len(held)), check_finite=False).sum()
    return float(ramp(least / variance, *_NEAR_THE_OPTIMUM))


def _optimism(found: Covariance, sizes: FloatArray, variance: float, unhedged: float) -> float:
    """With q free weights for each period of data: ``1 + 0.4 sqrt(q)``, and for a matrix that is not shrunk at least
    ``1 / (1 - q)`` (Shepard, 2009, "Second order risk"). That fails as q nears one, where a shrunk matrix must judge.

    An optimum also leans on every hedge that has held so far. Now and then those fail, and its variance is that of
    uncorrelated holdings, which is `unhedged` times the matrix's.
    """
    ratio, history = (np.count_nonzero(sizes) - 1) / found.fit.effective_periods, found.history
    factor = 1 + _OPTIMISM * math.sqrt(min(ratio, 1))
    if not found.model.shrinks_eigenvalues:
        if history.assets > found.fit.effective_periods / 2:
            shrunk = slow_correlations(tempered(history.shocks), history.sectors)[0]
            factor *= math.sqrt(max(float(sizes @ shrunk @ sizes) / variance, 1))
        factor = max(factor, 1 / (1 - min(ratio, 0.5)))
    return math.sqrt(factor**2 + _HEDGES_FAIL * max(unhedged - factor**2, 0))


def _recent_deviation(shocks: FloatArray, sizes: FloatArray) -> float:
    """With the matrix's variances, and the correlations of the last weeks."""
    recent = unit_rows(shocks * np.sqrt(decaying_weights(shocks.shape[1], _RECENT_HALF_LIFE)))
    return float(np.linalg.norm(sizes @ recent))


def _timing(history: History, sizes: FloatArray, days: int) -> float:
    """The larger of the variance of synchronised returns, and that of `days` returns as they are dated, with their
    autocorrelation. Over one day a hedge across time zones does show its losses.
    """
    lags, lengths = history.lags, np.linalg.norm(history.shocks, axis=1)
    used = (sizes / lengths) @ history.shocks
    shift = np.clip(lags.correction / history.deviations[lags.follower], -2 * LARGEST_SHOCK, 2 * LARGEST_SHOCK)
    shift = (sizes / lengths)[lags.follower] @ (shift * (history.aligned.span[lags.follower] > 0))
    dated, synchronised = (used - shift, used) if history.synchronised else (used, used + shift)
    if (usual := used @ used) <= 1e-12 * (sizes @ sizes):
        usual = 1e-9 * (sizes @ sizes)
    centred = dated - dated.mean()
    autocorrelation = centred[1:] @ centred[:-1] / max(centred @ centred, 1e-300)
    if not shift.any() and autocorrelation < max(_STANDARD_ERRORS / math.sqrt(len(dated)), _LEAST_AUTOCORRELATION):
        return 1.0
    # As an AR(1) where returns persist, and as an MA(1) where they revert.
    lag = np.arange(1, days if autocorrelation > 0 else min(days, 2))
    over_horizon = dated @ dated * (1 + 2 * np.sum((1 - lag / days) * autocorrelation**lag))
    return math.sqrt(max(over_horizon / usual, synchronised @ synchronised / usual, 1.0))
