import numpy as np
import pytest
from arch.bootstrap import MCS

from volcast.core.evaluation.point.confidence_set import confidence_set_p_values
from volcast.core.statistics.blocks import Blocks
from volcast.core.statistics.bootstrap import Resampled, resample

LOSSES = np.random.default_rng(3).gamma(2, size=(400, 7)) * np.linspace(1, 1.2, 7)
both_statistics = pytest.mark.parametrize("statistic", ["range", "max"])


def p_values(losses, statistic, draws=1000):
    return confidence_set_p_values(resample(losses, Blocks(5), draws, seed=0), statistic)


@both_statistics
def test_agrees_with_arch(statistic):
    peer = MCS(LOSSES, 0.1, reps=5000, block_size=5, method="R" if statistic == "range" else "max", seed=1)
    resamples = np.array([LOSSES[peer.bootstrap.update_indices()].mean(axis=0) for _ in range(5000)])
    peer.reset()
    peer.compute()
    expected = peer.pvalues.sort_index().to_numpy().ravel()
    assert 1 < len(peer.included) < 7

    means = LOSSES.mean(axis=0)
    same_draws = Resampled(means, (resamples - means).T, np.zeros(7), 400, Blocks(5))
    np.testing.assert_allclose(confidence_set_p_values(same_draws, statistic), expected, atol=1 / 5000)
    np.testing.assert_allclose(p_values(LOSSES, statistic, 20_000), expected, atol=0.025)


@both_statistics
def test_copies_order_and_units_change_nothing(statistic):
    expected = p_values(LOSSES, statistic)
    columns = [6, 2, 0, 1, 2, 3, 4, 5, 0]
    np.testing.assert_allclose(p_values(LOSSES[:, columns] * 1e-200, statistic), expected[columns])


@both_statistics
def test_degenerate_losses(statistic):
    assert p_values(np.zeros((30, 3)), statistic).tolist() == [1, 1, 1]
    assert p_values(LOSSES[:, :1], statistic).tolist() == [1]
    for always_worse in (np.ones((30, 1)) * [0, 1, 2], LOSSES[:, :1] + [0, 0.1, 0.2]):
        np.testing.assert_allclose(p_values(always_worse, statistic), [1, 0, 0], atol=0.002)


@both_statistics
def test_one_absurd_model_does_not_blur_the_others(statistic):
    with_absurd = p_values(np.column_stack([LOSSES, 1e14 * LOSSES[::-1, 0]]), statistic)
    np.testing.assert_allclose(with_absurd, [*p_values(LOSSES, statistic), 0], atol=0.002)
