import numpy as np
import pytest
from arch.bootstrap import optimal_block_length
from scipy import stats
from scipy.signal import lfilter

from volcast.core.statistics.blocks import Blocks, choose_blocks
from volcast.core.statistics.bootstrap import resample


def autoregressive(periods, models, seed=0):
    return lfilter([1], [1, -0.6], np.random.default_rng(seed).standard_normal((periods, models)), axis=0)


@pytest.mark.parametrize("length", [1, 2.5, 12])
def test_variance_of_the_draws_is_that_of_politis_and_romano(length):
    losses = autoregressive(80, 1)
    losses /= np.abs(losses).max()
    centred, lags = losses[:, 0] - losses.mean(), np.arange(1, 80)
    circular = np.array([centred @ np.roll(centred, lag) for lag in lags]) / 80
    exact = (centred.var() + 2 * ((1 - lags / 80) * (1 - 1 / length) ** lags) @ circular) / 80
    errors = resample(losses, Blocks(length), 60_000, seed=1).errors[0]
    assert errors.var() == pytest.approx(exact, rel=0.02)
    assert abs(errors.mean()) < 0.02 * errors.std()


def test_the_seed_decides_the_draws():
    first, again, other = (resample(autoregressive(50, 2), Blocks(3), 200, seed).errors for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_block_length_is_near_theory_and_arch():
    losses = autoregressive(5000, 12)
    length = choose_blocks(losses).length
    assert length == pytest.approx((2 * 0.6 / (1 - 0.6**2)) ** (2 / 3) * 5000 ** (1 / 3), rel=0.15)
    assert length == pytest.approx(optimal_block_length(losses)["stationary"].mean(), rel=0.15)
    assert choose_blocks(np.random.default_rng(0).standard_normal((500, 5)), horizon_periods=22).length >= 22


def test_the_correction_describes_the_bootstrap_variance():
    blocks = choose_blocks(autoregressive(300, 400), length=8)
    losses = autoregressive(300, 400, seed=1)
    variances = (resample(losses, blocks, 4000, 0).errors * np.abs(losses).max()).var(axis=1) * 300 * (1 - 0.6) ** 2
    assert blocks.variance_share == pytest.approx(variances.mean(), rel=0.1)
    assert blocks.degrees_of_freedom == pytest.approx(2 * variances.mean() ** 2 / variances.var(), rel=0.15)
    assert Blocks(1, 0.25, 7).corrected(2 * stats.t.isf(0.025, 7)) == pytest.approx(1.959964)
