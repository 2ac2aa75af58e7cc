"""Tests that two forecasts are equally accurate, on their losses ``[period]``."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from volcast.core.base.arrays import FloatArray
from volcast.core.base.errors import InputError
from volcast.core.statistics.long_run import NEGLIGIBLE, cosine_covariance, cosine_terms, newey_west


@dataclass(frozen=True)
class Significance:
    statistic: float
    p_value: float


NO_DIFFERENCE = Significance(0.0, 1.0)


def diebold_mariano(
    losses: FloatArray, benchmark: FloatArray, horizon_periods: int = 1, lags: int | None = None
) -> Significance | None:
    """Two-sided test of ``E[d] = 0``, ``d = losses - benchmark`` (Diebold and Mariano, 1995; Yao, 2020, section 2.3).

    The statistic is ``mean(d) / √(Ω/T)``, negative when the model beats the benchmark. Ω is the cosine estimator, with
    Student's t; `lags` asks for Newey-West with the normal instead. None if `d` is a constant other than zero.
    """
    if lags and 3 * lags > len(losses):  # The estimate shrinks to nothing, and any difference looks significant.
        detail = f"`lags` is {lags}, over a third of the {len(losses)} periods compared. It counts periods, not days."
        raise InputError("too_many_lags", f"{detail} Lower it, or leave it out.")
    difference = _difference(losses, benchmark)
    if not difference.any():
        return NO_DIFFERENCE
    centred = (difference - difference.mean())[:, None]
    terms = cosine_terms(len(difference), horizon_periods)
    variance = (cosine_covariance(centred, terms) if lags is None else newey_west(centred, lags)).item()
    if variance <= NEGLIGIBLE**2:
        return None
    statistic = float(difference.mean() / np.sqrt(variance / len(difference)))
    tail = special.stdtr(terms, -abs(statistic)) if lags is None else special.ndtr(-abs(statistic))
    return Significance(statistic, float(2 * tail))


def giacomini_white(losses: FloatArray, benchmark: FloatArray, horizon_periods: int = 1) -> Significance | None:
    """Test that nothing known at the origin tells which forecast will do better (Giacomini and White, 2006).

    The statistic is ``T z̄' Ω⁻¹ z̄``, with ``z_t = (1, d_{t-h}) d_t`` and h = `horizon_periods`, so the instrument is
    the latest difference known at the origin. For h = 1, z is uncorrelated under the null, so Ω is its second moment
    and the statistic a chi-squared. With overlap the same holds of every h-th period, and the statistic is the mean
    over the h such samples, which is conservative. A long-run covariance of all periods rejects twice as often as it
    should, since z is a product and far from normal. None if Ω is singular.
    """
    difference = _difference(losses, benchmark)
    if not difference.any():
        return NO_DIFFERENCE
    outcome = difference[horizon_periods:]
    moments = np.column_stack([outcome, outcome * difference[:-horizon_periods]])
    if len(moments) < 3 or not moments.any(axis=0).all():
        return None
    moments /= np.abs(moments).max(axis=0)
    covariance = newey_west(moments, 0) if horizon_periods == 1 else np.cov(moments.T)
    if np.linalg.eigvalsh(covariance)[0] <= NEGLIGIBLE * np.square(moments).mean():
        return None
    samples = [moments[first::horizon_periods] for first in range(min(horizon_periods, len(moments)))]
    statistic = float(np.mean([z.sum(axis=0) @ np.linalg.pinv(z.T @ z) @ z.sum(axis=0) for z in samples]))
    return Significance(statistic, float(special.chdtrc(2, statistic)))


def _difference(losses: FloatArray, benchmark: FloatArray) -> FloatArray:
    """The difference, scaled to at most one in size, and all zero where it is only rounding error."""
    difference = losses - benchmark
    largest = np.abs(difference).max()
    if largest <= NEGLIGIBLE * np.abs(benchmark).max():
        return np.zeros(len(difference))
    return np.asarray(difference / largest)
