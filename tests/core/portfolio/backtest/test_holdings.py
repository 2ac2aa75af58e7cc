import numpy as np
import pytest

from volcast.core.portfolio.backtest.holdings import (
    overlap,
    quintile_returns,
    sector_weights,
    weight_deviations,
    weighted_mean,
)

NAN = np.nan
WEIGHTS = np.array([[0.5, 0.3, 0.2, 0], [0, 0, 0.4, 0.6]])


def test_weight_deviations_equal_a_loop_over_periods():
    random = np.random.default_rng(0)
    universe = random.random((6, 30)) < 0.7
    first, second = random.random((2, 6, 30)) * (random.random((2, 6, 30)) < 0.6) * universe
    gaps = [np.abs(first - second)[period, universe[period]] for period in range(6)]
    rows = [[gap.min(), *np.quantile(gap, [0.2, 0.5]), gap.mean(), np.quantile(gap, 0.8), gap.max()] for gap in gaps]
    np.testing.assert_allclose(list(weight_deviations(first, second, universe).values()), np.mean(rows, axis=0))


def test_overlap_is_the_share_of_the_reference():
    assert overlap(WEIGHTS[1:], WEIGHTS[:1]) == pytest.approx(1 / 3)
    assert overlap(WEIGHTS[:0], WEIGHTS[:0]) is None


def test_sectors_and_characteristics():
    sectors = sector_weights(WEIGHTS, np.array([[4, 4, -1, 0], [4, 4, 0, 0]]))
    assert {code: series.tolist() for code, series in sectors.items()} == {-1: [0.2, 0], 0: [0, 1], 4: [0.8, 0]}
    np.testing.assert_allclose(weighted_mean(WEIGHTS, np.array([[8, 16, NAN, 1], [1, 1, NAN, NAN]])), [11, NAN])


def test_quintiles_run_from_the_calmest():
    variance = np.array([[7, 6, 5, NAN, 4, 3, 2, 1], [1, 2, 3, 4, NAN, NAN, NAN, NAN]])
    found = quintile_returns(variance, ~np.isnan(variance), np.nan_to_num(variance, nan=9) / 10)
    np.testing.assert_allclose(found, [[0.1, 0.2, 0.35, 0.5, 0.65], [NAN] * 5])
