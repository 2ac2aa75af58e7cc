import math

import numpy as np
import pytest

from volcast.core.statistics.losses import elementary, loss_of, qlike, squared_error


@pytest.mark.parametrize(
    ("loss", "expected"), [("se", 9), ("qlike", 3 - math.log(4)), ("sdls", 1), ("lnls", math.log(4) ** 2)]
)
def test_a_miss_a_hit_and_a_gap(loss, expected):
    losses = loss_of(loss, np.array([4.0, 2.0, np.nan, 1.0]), np.array([1.0, 2.0, 1.0, np.nan]))
    np.testing.assert_allclose(losses, [expected, 0, np.nan, np.nan])


def test_elementary_loss_counts_only_the_wrong_side_of_the_threshold():
    realized = np.array([5.0, 1.0, 5.0, 1.0, 5.0, 5.0, np.nan])
    forecast = np.array([1.0, 3.0, 9.0, 2.0, 2.0, np.nan, 1.0])
    np.testing.assert_array_equal(elementary(realized, forecast, 2.0), [3, 1, 0, 0, 3, np.nan, np.nan])


def test_se_and_qlike_are_mixtures_of_elementary_losses():
    realized, forecast = np.array([3.0, 0.5]), np.array([1.0, 2.0])
    step = 1e-4
    thresholds = np.arange(step / 2, 4, step)[:, None]
    layers = elementary(realized, forecast, thresholds) * step
    np.testing.assert_allclose(2 * layers.sum(axis=0), squared_error(realized, forecast), rtol=1e-6)
    np.testing.assert_allclose((layers / thresholds**2).sum(axis=0), qlike(realized, forecast), rtol=1e-6)
