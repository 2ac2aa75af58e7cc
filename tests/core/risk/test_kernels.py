import numpy as np
import pytest
from arch.univariate import SkewStudent

from volcast.core.data.batch import Horizon
from volcast.core.data.windows import Windows
from volcast.core.engine.tails import risk_measures, tail_points
from volcast.core.risk.historical_simulation import Shocks
from volcast.core.risk.shock_filter import filtered, standardised
from volcast.core.statistics.blending import STAND_IN_WEIGHT, blend

RANDOM = np.random.default_rng(0)
LEVELS = np.array([0.001, 0.05, 0.5, 0.9])


def blended(own, stand_in):
    blend(np.sort(own), 1.0, np.sort(stand_in), LEVELS, found := np.empty(len(LEVELS)))
    return found


def test_a_blend_is_the_quantile_of_a_mixture():
    own, other = RANDOM.lognormal(size=60), RANDOM.lognormal(1, 0.5, size=400)
    assert blended(own, np.empty(0)) == pytest.approx(np.quantile(own, LEVELS, method="weibull"))
    assert blended(np.empty(0), other) == pytest.approx(np.quantile(other, LEVELS, method="hazen"))
    below = [
        ((own < q).sum() + STAND_IN_WEIGHT * (other < q).mean()) / (60 + STAND_IN_WEIGHT) for q in blended(own, other)
    ]
    assert below == pytest.approx(LEVELS, abs=1 / 60)
    assert np.isnan(blended(np.empty(0), np.empty(0))).all()


def test_the_tail_gives_the_losses_of_the_whole_sample():
    outcomes = RANDOM.standard_t(4, 2000)
    value_at_risk, shortfall = risk_measures(np.expm1(0.05 * tail_points(outcomes, (0.99,))))
    assert value_at_risk == pytest.approx(-np.expm1(0.05 * np.quantile(outcomes, 0.01, method="weibull")))
    assert shortfall == pytest.approx(-np.expm1(0.05 * np.sort(outcomes)[:20]).mean(), rel=1e-3)


def test_paths_equal_a_plain_simulation_and_have_variance_one():
    half = RANDOM.standard_normal(500)
    values, draws = standardised(np.append(half, -half)), RANDOM.random((10, 50_000))
    (found,) = Shocks(values, np.arange(1000), np.array([0.03, 0.14, 0.85]), 2.0).simulate(draws, (Horizon(3, 10),))
    variance, total = 2.0, 0.0
    for day, shock in enumerate(values[(1000 * draws).astype(int)], start=1):
        change = np.sqrt(variance) * shock
        total, variance = total + change * (day >= 3), 0.05 + (0.03 + 0.14 * (change < 0)) * change**2 + 0.85 * variance
    assert found == pytest.approx(total / np.sqrt(sum(1 + 0.95**day for day in range(2, 10))))
    assert found.var() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("skew", [-0.4, 0.4])
def test_the_filter_recovers_a_garch_with_skewed_shocks(skew):

    series, days = 20, 5000
    draws = SkewStudent(seed=1).simulate([12, skew])((days, series))
    share = np.mean(np.minimum(draws, 0) ** 2)
    alpha, gamma, beta = 0.02, 0.16, 0.92 - 0.16 * share
    variance, returns = np.ones(series), np.empty((series, days))
    for day, shock in enumerate(draws):
        change = returns[:, day] = np.sqrt(variance) * shock
        variance = 0.06 + (alpha + gamma * (change < 0)) * change**2 + beta * variance
    rows, start = np.arange(returns.size), days * np.arange(series)
    found = list(filtered(Windows(returns.ravel(), rows, rows, start, start + days, np.ones(series))))
    assert np.mean([one[1] for one in found], axis=0) == pytest.approx([alpha, gamma, beta], abs=0.01)
    assert np.mean([one[3] for one in found]) == pytest.approx(share, abs=0.005)
