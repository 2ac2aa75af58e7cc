import math

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from volcast.core.realized.cleaning import granularity, merge_simultaneous, outliers
from volcast.core.realized.covariance import realized_covariance
from volcast.core.realized.days import Ticks, measure_days
from volcast.core.realized.jumps import LEVEL, WINDOW, jump_statistics, jump_threshold
from volcast.core.realized.realized_kernel import parzen_kernel
from volcast.core.realized.sampling import grid_returns
from volcast.core.realized.variation import MEASURES, TRUNCATION, variation_measures

SECONDS = 23_400
VARIANCE = 1e-4


@pytest.fixture
def random():
    return np.random.default_rng(11)


def measure(log_prices, interval, step=None):
    """Measures over the true variance, from `[day, tick]` prices spread evenly over the session."""
    days, count = log_prices.shape
    times = np.tile(np.arange(count) * (SECONDS // (count - 1)), days)
    ticks = Ticks(times, log_prices.ravel(), np.arange(days + 1) * count, np.full(days, SECONDS))
    columns = measure_days(ticks, np.arange(days), interval, step or interval, jitter=True).columns
    return {name: values / VARIANCE for name, values in columns.items()}


def paths(random, days, steps):
    return np.cumsum(random.normal(0, math.sqrt(VARIANCE / steps), (days, steps + 1)), axis=1)


def test_measures_equal_their_definitions(random):
    returns = random.normal(0, 1e-3, 78)
    returns[40] = -0.02
    sizes = pd.Series(np.abs(returns))
    medrv = math.pi / (6 - 4 * math.sqrt(3) + math.pi) * 78 / 76 * (sizes.rolling(3).median() ** 2).sum()
    kept = sizes.where(sizes.index != 40, 0)
    bipower = (sizes * sizes.shift()).sum() / stats.halfnorm.mean() ** 2
    expected = {
        "rv": (sizes**2).sum(),
        "rv_negative": (returns[returns < 0] ** 2).sum(),
        "rv_positive": (returns[returns >= 0] ** 2).sum(),
        "bpv": bipower,
        "medrv": medrv,
        "truncated_rv": (kept**2).sum(),
        "truncated_bpv": (kept * kept.shift()).sum() / stats.halfnorm.mean() ** 2,
        "rq": 26 * (sizes**4).sum(),
        "jump_variation": (sizes**2).sum() - bipower,
    }
    measured = dict(zip(MEASURES, variation_measures(returns, TRUNCATION), strict=True))
    assert measured == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(("interval", "offset"), [(300, 0), (300, 120), (7, 0), (3600, 0)])
def test_sampling_takes_the_previous_tick(random, interval, offset):
    times = np.unique(random.integers(0, SECONDS + 1, 2000))
    prices = random.normal(size=len(times))
    edges = sorted({0, *range(offset, SECONDS, interval), SECONDS})
    sampled = pd.Series(prices, times).reindex(edges, method="ffill").fillna(prices[0])
    sampled.iloc[0] = prices[0]
    np.testing.assert_array_equal(grid_returns(times, prices, SECONDS, interval, offset), np.diff(sampled))


def test_without_jumps_every_measure_finds_the_variance(random):
    measured = measure(paths(random, 8000, 390), 60)
    for name in ("rv", "bpv", "medrv", "truncated_rv", "truncated_bpv", "realized_kernel"):
        assert measured[name].mean() == pytest.approx(1, abs=0.02), name
    assert measured["rq"].mean() == pytest.approx(VARIANCE, rel=0.03)


def test_robust_measures_find_the_integrated_variance_under_jumps(random):
    prices = paths(random, 400, 1560)
    prices[:, 700:] += math.sqrt(VARIANCE)
    means = {name: values.mean() for name, values in measure(prices, 15).items()}
    assert means["rv"] == pytest.approx(2, abs=0.02)
    for name in ("medrv", "truncated_rv", "truncated_bpv"):
        assert means[name] == pytest.approx(1, abs=0.015), name
    # A jump still enters bipower variation, times its two neighbours.
    assert means["bpv"] == pytest.approx(1 + math.sqrt(2 * math.pi / 1560), abs=0.015)
    assert means["jump_variation"] == pytest.approx(1, abs=0.08)


def test_the_kernel_finds_the_integrated_variance_under_noise(random):
    prices = paths(random, 200, 4680) + random.normal(0, math.sqrt(VARIANCE / 1000), (200, 4681))
    measured = measure(prices, 5)
    assert measured["rv"].mean() == pytest.approx(1 + 2 * 4680 / 1000, rel=0.02)
    assert measured["realized_kernel"].mean() == pytest.approx(1, abs=0.04)


def test_the_kernel_weights_autocovariances_by_the_parzen_window(random):
    returns, lags = random.normal(size=200), np.arange(-199, 200)
    weights = np.interp(lags / 10, np.linspace(-1, 1, 200_001), signal.windows.parzen(200_001))
    assert parzen_kernel(returns, 9) == pytest.approx(weights @ np.correlate(returns, returns, "full"), rel=1e-5)
    assert parzen_kernel(np.array([1.0, 2.0, -1.0, 3.0]), 1) == pytest.approx(15 + 2 * 0.25 * (2 - 2 - 3))


def test_subsampling_stays_unbiased_and_is_more_precise(random):
    prices = paths(random, 2000, 390)
    plain, subsampled = measure(prices, 300)["rv"], measure(prices, 300, 60)["rv"]
    assert subsampled.mean() == pytest.approx(1, abs=0.01)
    assert subsampled.var() < 0.75 * plain.var()


def test_simultaneous_trades_become_their_median():
    times, prices = merge_simultaneous(np.array([1, 2, 2, 2, 5, 5]), np.array([9.0, 7, 1, 2, 3, 4]))
    assert (times.tolist(), prices.tolist()) == ([1, 2, 5], [9, 2, 3.5])


def test_outliers_equal_a_plain_calculation(random):
    prices = random.standard_t(2, 300).round(1)
    expected = []
    for index, price in enumerate(prices):
        start = min(max(index - 20, 0), 300 - 41)
        trimmed = stats.trimboth(np.delete(prices[start : start + 41], index - start), 0.1)
        expected.append(abs(price - trimmed.mean()) > 3 * trimmed.std(ddof=1) + 0.05)
    assert outliers(prices, 0.05, 40).tolist() == expected
    assert 0 < sum(expected) < 60


def test_cleaning_drops_bad_prints_and_keeps_a_jump(random):
    prices = paths(random, 1, 5000)[0]
    prices[3000:] += 0.02
    bad = [0, 1000, 2000, 2001, 5000]
    prices[bad] += 0.01
    assert np.flatnonzero(outliers(prices, granularity(prices), 40)).tolist() == bad


def test_the_jump_statistic_uses_only_earlier_returns(random):
    returns = random.normal(size=30)
    local = np.mean([abs(returns[index] * returns[index - 1]) for index in range(12, 20)])
    statistics = jump_statistics(returns, 10)
    assert statistics[20] == pytest.approx(returns[20] / math.sqrt(local))
    assert np.isnan(statistics).tolist() == [True] * 9 + [False] * 21


def test_the_default_window_keeps_false_alarms_within_the_level(random):
    returns = random.normal(size=78 * 10_000)

    def false_alarms(window):
        return (np.abs(jump_statistics(returns, window)) > jump_threshold(78, LEVEL)).reshape(-1, 78).any(axis=1).mean()

    assert LEVEL / 4 < false_alarms(WINDOW) < LEVEL
    assert false_alarms(10) > 20 * LEVEL


def test_covariance_splits_into_continuous_and_jump_parts(random):
    count = 40_000
    returns = random.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], count).T.copy()
    returns[:, 1000::4000] += np.array([[20], [-20]]) * math.sqrt(10)  # As much variance again, moving oppositely.
    jumps = np.array([np.abs(jump_statistics(row)) > jump_threshold(count) for row in returns])
    split = realized_covariance(returns, jumps)
    assert np.flatnonzero(jumps.all(axis=0)).tolist() == list(range(1000, count, 4000))
    assert split.continuous_correlation[0, 1] == pytest.approx(0.25, abs=0.015)
    assert split.jump_correlation[0, 1] == pytest.approx(-0.5, abs=0.015)
    assert split.correlation[0, 1] == pytest.approx(np.corrcoef(returns)[0, 1], abs=1e-3)
