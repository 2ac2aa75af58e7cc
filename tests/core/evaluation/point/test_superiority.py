import numpy as np
import pytest
from arch.bootstrap import SPA

from volcast.core.evaluation.point.superiority import reality_check, subsampling_test, superior_predictive_ability
from volcast.core.statistics.blocks import Blocks
from volcast.core.statistics.bootstrap import resample


def losses_with(seed):
    return 10 + np.random.default_rng(seed).standard_normal((1000, 6)) * [1, 1, 0.5, 2, 1, 3] + [0, -0.05, 0, 0, 0.4, 1]


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_agree_with_arch(seed):
    losses = losses_with(seed)
    resampled = resample(losses, Blocks(4), 20_000, seed=0)
    for test, studentize, column in (
        (reality_check, False, "upper"),
        (superior_predictive_ability, True, "consistent"),
    ):
        peer = SPA(losses[:, 0], losses[:, 1:], block_size=4, reps=3000, studentize=studentize, seed=0)
        peer.compute()
        assert test(resampled, 0) == pytest.approx(peer.pvalues[column], abs=0.03)


def test_poor_models_blunt_only_the_reality_check():
    random = np.random.default_rng(4)
    pair = random.standard_normal((400, 2))
    pair += [0, -0.2] - pair.mean(axis=0)
    crowd = np.column_stack([pair, 5 + 6 * random.standard_normal((400, 20))])
    few, many = (resample(losses, Blocks(1), 2000, 0) for losses in (pair, crowd))
    assert reality_check(few, 0) < 0.01 < 0.5 < reality_check(many, 0)
    assert superior_predictive_ability(many, 0) < 0.01


def test_subsampling_equals_a_plain_loop():
    losses = losses_with(1)[:200, :4]
    gains = losses[:, :1] - losses[:, 1:]
    runs = [np.sqrt(14) * gains[start : start + 14].mean(axis=0).max() for start in range(187)]
    beaten = sum(run >= np.sqrt(200) * gains.mean(axis=0).max() for run in runs)
    assert 0 < beaten < 187
    assert subsampling_test(losses, 0, 14) == pytest.approx((beaten + 1) / 188)


def test_copies_of_the_benchmark_and_constant_gaps():
    column = losses_with(0)[:, :1]
    for shifts, expected in (([0], 1), ([0, 0], 1), ([0, 0, 1], 1), ([0, 0, -1], 0)):
        losses = column + shifts
        resampled = resample(losses, Blocks(2), 1000, 0)
        found = [
            reality_check(resampled, 0),
            superior_predictive_ability(resampled, 0),
            subsampling_test(losses, 0, 30),
        ]
        np.testing.assert_allclose(found, expected, atol=0.002)
