"""Whether outcomes fall where a forecast said they would. Tables are ``[period, asset]``, and NaN is missing."""

import numpy as np
from scipy import special

from volcast.core.base.answers import Answer
from volcast.core.base.arrays import FloatArray
from volcast.core.statistics.long_run import NEGLIGIBLE, cosine_covariance, cosine_terms
from volcast.core.statistics.pairwise import Significance

FEWEST_TO_TEST = 10
"""Stretches as long as the horizon."""
_PIT_MOMENTS = 4
_TEST_SIZE = 0.05
_UNSEEN_CRASHES = 0.5


class LikelihoodRatio(Answer):
    """On outcomes that do not overlap."""

    statistic: float | None
    """For one series; null for several assets."""
    p_value: float | None
    """For one series. Pooling several assets would count one crash many times."""
    rejected_share: float
    """The share of assets for which it rejects at 5%."""


class Breaches(Answer):
    expected_rate: float
    """The share of outcomes that should pass it."""
    rate: float
    """The share that did. An interval's coverage is one less this."""
    count: int
    """How many did."""
    observations: int
    """Of how many."""
    rate_p_value: float | None
    """Of the null that the rate is as expected. It allows for overlap, and for assets that move together."""
    kupiec: LikelihoodRatio | None
    """Of the same null, asset by asset."""
    independence: LikelihoodRatio | None
    """Christoffersen's test of the null that a breach makes the next no likelier."""
    conditional_coverage: LikelihoodRatio | None
    """Christoffersen's test of both nulls together."""


class BreachCount(Breaches):
    """How often outcomes passed a limit. A test is null with too few periods."""

    level: float
    """Of the interval, the quantile or the value at risk."""


class Pit(Answer):
    """The probability integral transform: where in its forecast distribution each outcome fell."""

    histogram: list[float]
    """Shares in equal bins. Flat is right, and a U means that the forecasts are too narrow."""
    mean: float
    """0.5 if the forecasts are centred."""
    p_value: float | None
    """Of the null that it is uniform. Null with too few periods."""


def kupiec(breached: FloatArray, probability: float) -> FloatArray:
    """The likelihood ratio ``[asset]`` for a breach rate of `probability` (Kupiec, 1995): chi-squared, one degree."""
    hits, misses = (breached == 1).sum(axis=0), (breached == 0).sum(axis=0)
    under_null = hits * np.log(probability) + misses * np.log1p(-probability)
    return np.maximum(2 * (_best_likelihood(hits, misses) - under_null), 0.0)


def christoffersen(breached: FloatArray) -> FloatArray:
    """The likelihood ratio ``[asset]`` of independent breaches against a Markov chain (Christoffersen, 1998).

    Chi-squared with one degree; added to Kupiec's it has two, and tests conditional coverage. Only neighbouring
    periods that both have an outcome count.
    """
    counts = np.array([[((breached[:-1] == a) & (breached[1:] == b)).sum(axis=0) for b in (1, 0)] for a in (1, 0)])
    chain = _best_likelihood(*counts[0]) + _best_likelihood(*counts[1])
    return np.maximum(2 * (chain - _best_likelihood(*counts.sum(axis=0))), 0.0)


def count_breaches(breached: FloatArray, probability: float, horizon_periods: int = 1) -> Breaches:
    """`breached` is 1 or 0, in at least one cell. The likelihood ratios take every `horizon_periods`-th period."""
    by_period, seen = period_means(breached), int((~np.isnan(breached)).sum())
    testable = len(by_period) >= FEWEST_TO_TEST * horizon_periods
    overall = _rate_p_value(by_period, probability, breached.shape[1], horizon_periods) if testable else None
    apart = breached[::horizon_periods]
    apart = apart[:, (~np.isnan(apart)).sum(axis=0) >= FEWEST_TO_TEST]
    rate, clustering, count = kupiec(apart, probability), christoffersen(apart), int(np.nansum(breached))
    alone = breached.shape[1] == 1
    return Breaches(
        expected_rate=probability,
        rate=count / seen,
        count=count,
        observations=seen,
        rate_p_value=overall,
        kupiec=_breach_test(rate, 1, alone),
        independence=_breach_test(clustering, 1, alone),
        conditional_coverage=_breach_test(rate + clustering, 2, alone),
    )


def uniformity(pit: FloatArray, bins: int = 10, horizon_periods: int = 1) -> Pit:
    values = np.clip(pit[~np.isnan(pit)], 0.0, 1.0)
    test = _moment_test(pit, horizon_periods)
    shares = np.histogram(values, bins, (0.0, 1.0))[0] / len(values)
    return Pit(histogram=shares.tolist(), mean=float(values.mean()), p_value=test.p_value if test else None)


def period_means(table: FloatArray) -> FloatArray:
    """Across the assets, for the periods that have any."""
    return np.nanmean(table[~np.isnan(table).all(axis=1)], axis=1)


def _rate_p_value(shares: FloatArray, probability: float, assets: int, horizon_periods: int) -> float:
    """The two-sided binomial test, on as many independent trials as the periods' shares of breaches are worth.

    A right forecast's breaches are related only across assets and within a horizon, so no longer clusters excuse it.
    """
    rate, centred = shares.mean(), shares - shares.mean()
    products = [centred[lag:] @ centred[: len(shares) - lag] / len(shares) for lag in range(horizon_periods)]
    # A sample without a crash looks independent, so half a breach's worth of full dependence is always counted.
    seen, spread = len(shares) * rate * (1 - rate), len(shares) * (2 * sum(products) - products[0])
    inflation = (spread + _UNSEEN_CRASHES * horizon_periods) / (seen + _UNSEEN_CRASHES)
    trials = len(shares) / np.clip(inflation, 1 / assets, 2 * horizon_periods - 1)
    hits, misses = rate * trials, (1 - rate) * trials
    at_least = special.betainc(hits, misses + 1, probability) if hits else 1.0
    at_most = special.betainc(misses, hits + 1, 1 - probability) if misses else 1.0
    return float(min(2 * min(at_least, at_most), 1.0))


def _moment_test(pit: FloatArray, horizon_periods: int) -> Significance | None:
    """Hotelling's T² that the first Legendre polynomials of the PIT have mean zero, as they do for a uniform.

    On the periods' means, with a long-run covariance: a test for independent draws would reject far too often.
    """
    orders = range(1, _PIT_MOMENTS + 1)
    moments = np.column_stack([period_means(special.eval_sh_legendre(order, pit)) for order in orders])
    terms = cosine_terms(len(moments), horizon_periods)
    if terms <= _PIT_MOMENTS:
        return None
    covariance, mean = cosine_covariance(moments, terms), moments.mean(axis=0)
    if np.linalg.eigvalsh(covariance)[0] <= NEGLIGIBLE * np.square(moments).mean():
        return None
    statistic, freedom = float(len(moments) * mean @ np.linalg.solve(covariance, mean)), terms - _PIT_MOMENTS + 1
    ratio = statistic * freedom / (_PIT_MOMENTS * terms)
    return Significance(statistic, float(special.fdtrc(_PIT_MOMENTS, freedom, ratio)))


def _best_likelihood(hits: FloatArray, misses: FloatArray) -> FloatArray:
    total = np.maximum(hits + misses, 1)
    return special.xlogy(hits, hits / total) + special.xlogy(misses, misses / total)


def _breach_test(statistics: FloatArray, freedom: int, alone: bool) -> LikelihoodRatio | None:
    if not len(statistics):
        return None
    p_values = special.chdtrc(freedom, statistics)
    statistic, p_value = (float(statistics[0]), float(p_values[0])) if alone else (None, None)
    return LikelihoodRatio(statistic=statistic, p_value=p_value, rejected_share=float((p_values < _TEST_SIZE).mean()))
