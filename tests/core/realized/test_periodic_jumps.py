import numpy as np

from volcast.core.realized.jumps import LEVEL, jump_statistics, jump_threshold, periodic_jump_statistics
from volcast.core.realized.periodicity import time_of_day_factors

DAYS, COUNT = 3000, 78
BOUNDS = np.arange(DAYS + 1) * COUNT
SLOTS = np.arange(COUNT)
PATTERN = 1 + 2.5 * np.exp(-SLOTS / 2) + 0.8 * np.exp(-SLOTS / 15) + 0.6 * np.exp(-SLOTS[::-1] / 2)
RANDOM = np.random.default_rng(3)
LEVELS = np.exp(np.convolve(RANDOM.normal(0, 0.25, DAYS), 0.8 ** np.arange(40))[:DAYS])
VOLATILITY = np.outer(LEVELS, PATTERN).ravel()
RETURNS = VOLATILITY * RANDOM.standard_normal(DAYS * COUNT)


def rejected(statistics):
    return np.abs(statistics) > jump_threshold(COUNT)


def test_the_pattern_is_recovered():
    factors = time_of_day_factors(RETURNS, BOUNDS, COUNT).reshape(DAYS, COUNT)[250:].mean(axis=0)
    np.testing.assert_allclose(factors / factors.mean(), PATTERN / PATTERN.mean(), rtol=0.12)


def test_a_busy_open_and_wild_days_raise_few_false_alarms():
    assert rejected(jump_statistics(RETURNS)).reshape(DAYS, COUNT).any(axis=1).mean() > 0.25
    assert rejected(periodic_jump_statistics(RETURNS, BOUNDS, COUNT)).reshape(DAYS, COUNT).any(axis=1).mean() < LEVEL


def test_jumps_are_found_at_any_time_of_day():
    at = BOUNDS[10:-1:5] + np.arange(598) % COUNT
    jumped = RETURNS.copy()
    jumped[at] += 8 * VOLATILITY[at]
    assert rejected(periodic_jump_statistics(jumped, BOUNDS, COUNT))[at].mean() > 0.95


def test_later_days_change_nothing():
    early = periodic_jump_statistics(RETURNS[: BOUNDS[300]], BOUNDS[:301], COUNT)
    np.testing.assert_array_equal(early, periodic_jump_statistics(RETURNS, BOUNDS, COUNT)[: BOUNDS[300]])
