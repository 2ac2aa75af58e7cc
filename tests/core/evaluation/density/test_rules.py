"""Every score of every family against quadrature of densities written apart, and against scoringrules."""

from itertools import pairwise

import numpy as np
import pytest
import scoringrules
from scipy import integrate, stats

from volcast.core.base.errors import InputError
from volcast.core.evaluation.density.beta import GeneralizedBeta
from volcast.core.evaluation.density.empirical import Quantiles, Samples
from volcast.core.evaluation.density.normals import LogNormal, Normal, NormalMixture, TwoPieceNormal
from volcast.core.evaluation.density.options import ScoringOptions
from volcast.core.evaluation.density.rules import score
from volcast.core.evaluation.density.student import StudentT

MIXTURE = np.array([[0.5, 0.2, 0.3], [0.4, 1.0, 3.0], [1.0, 0.05, 2.0]])
OUTCOMES = np.array([0.3, 1.02, 2.9])


class Mixed:
    def pdf(self, y):
        return MIXTURE[0] @ stats.norm.pdf(y, *MIXTURE[1:])

    def cdf(self, y):
        return MIXTURE[0] @ stats.norm.cdf(y, *MIXTURE[1:])


class Halves:
    """A half-normal each way from 1, with scales 0.5 and 1.5, so a quarter lies to the left."""

    def pdf(self, y):
        return 0.25 * stats.halfnorm.pdf(1 - y, scale=0.5) if y < 1 else 0.75 * stats.halfnorm.pdf(y - 1, scale=1.5)

    def cdf(self, y):
        return 0.25 * stats.halfnorm.sf(1 - y, scale=0.5) + 0.75 * stats.halfnorm.cdf(y - 1, scale=1.5)


FAMILIES = {
    "normal": (Normal(0.5, 1.3), stats.norm(0.5, 1.3)),
    "log_normal": (LogNormal(0.2, 0.7), stats.lognorm(0.7, scale=np.exp(0.2))),
    "t": (StudentT(0.5, 1.3, 3.5), stats.t(3.5, 0.5, 1.3)),
    "mixture": (NormalMixture(*MIXTURE), Mixed()),
    "two_piece": (TwoPieceNormal(1.0, 0.5, 1.5), Halves()),
    "beta": (GeneralizedBeta(2.5, 4.0, -1.0, 4.0), stats.beta(2.5, 4.0, -1.0, 5.0)),
}
each_family = pytest.mark.parametrize(("ours", "peer"), FAMILIES.values(), ids=FAMILIES)


def scored(forecast, rule, outcomes=OUTCOMES, **options):
    return score(forecast, outcomes, ScoringOptions(score=rule, **options))


def integral(function, low=-np.inf, high=np.inf):
    edges = [low, *(edge for edge in (-1, 0, 0.8, 1, 1.2, 4) if low < edge < high), high]
    return sum(integrate.quad(function, *ends, epsabs=1e-11, epsrel=1e-10)[0] for ends in pairwise(edges))


@each_family
def test_crps_equals_quadrature_inside_and_outside_the_support(ours, peer):
    outcomes = np.array([-2.0, 0.3, 5.0])
    expected = [
        integral(lambda z: peer.cdf(z) ** 2, high=y) + integral(lambda z: (1 - peer.cdf(z)) ** 2, low=y)
        for y in outcomes
    ]
    np.testing.assert_allclose(scored(ours, "crps", outcomes), expected, rtol=1e-8)


@each_family
@pytest.mark.parametrize("power", [1.2, 2.0, 3.5])
def test_power_and_spherical_scores_equal_quadrature(ours, peer, power):
    height, area = np.array([peer.pdf(y) for y in OUTCOMES]), integral(lambda z: peer.pdf(z) ** power)
    names, options = (
        (("quadratic", "spherical"), {}) if power == 2 else (("power", "pseudo_spherical"), {"power": power})
    )
    expected = -power * height ** (power - 1) + (power - 1) * area, -((height / area ** (1 / power)) ** (power - 1))
    np.testing.assert_allclose([scored(ours, name, **options) for name in names], expected, rtol=1e-8)


@each_family
def test_local_scores_follow_from_the_density(ours, peer):
    step = 2e-5
    before, at, after = (np.array([peer.pdf(y + shift) for y in OUTCOMES]) for shift in (-step, 0, step))
    hyvarinen = 2 * (before - 2 * at + after) / step**2 / at - ((after - before) / (2 * step) / at) ** 2
    np.testing.assert_allclose(scored(ours, "log"), -np.log(at))
    np.testing.assert_allclose(scored(ours, "hyvarinen"), hyvarinen, rtol=1e-4)
    outside = 1 - peer.cdf(2.0) + peer.cdf(0.5)
    censored = scored(ours, "censored_likelihood", lower=0.5, upper=2.0)
    np.testing.assert_allclose(censored, -np.log([outside, at[1], outside]))
    np.testing.assert_allclose(scored(ours, "censored_likelihood", lower=2.0), -np.log([*[peer.cdf(2.0)] * 2, at[2]]))


@each_family
def test_quantiles_invert_the_distribution(ours, peer):
    for level in (0.01, 0.2, 0.5, 0.95):
        limit = ours.quantile(level)
        assert [peer.cdf(limit), ours.cdf(limit), 1 - ours.survival(limit)] == pytest.approx([level] * 3)


@pytest.mark.parametrize("rule", ["crps", "log"])
def test_scoringrules_agrees(rule):
    random = np.random.default_rng(0)
    y, centre, scale, other = random.uniform(0.2, 3, (4, 200))
    weights, (means, scales) = random.dirichlet([1, 1, 1], 200), random.uniform(0.2, 3, (2, 200, 3))
    pairs = {
        "normal": (Normal(centre, scale), (centre, scale)),
        "lognormal": (LogNormal(centre, scale), (centre, scale)),
        "t": (StudentT(centre, scale, 1 + other), (1 + other, centre, scale)),
        "2pnormal": (TwoPieceNormal(centre, scale, other), (scale, other, centre)),
        "mixnorm": (NormalMixture(weights, means, scales), (means, scales, weights)),
        "beta": (GeneralizedBeta(scale, other, -1.0, 4.0), (scale, other, -1.0, 4.0)),
    }
    for name, (ours, arguments) in pairs.items():
        peer = getattr(scoringrules, f"{'logs' if rule == 'log' else rule}_{name}")
        np.testing.assert_allclose(scored(ours, rule, y), peer(y, *arguments), rtol=1e-8, err_msg=name)


def test_a_mixture_for_each_cell_scores_as_each_does_alone():
    means = MIXTURE[1] + np.arange(3)[:, None]
    together = scored(NormalMixture(MIXTURE[0], means, MIXTURE[2]), "power", OUTCOMES + np.arange(3), power=3)
    np.testing.assert_allclose(together, scored(NormalMixture(*MIXTURE), "power", power=3))


def test_crps_of_samples():
    draws = np.random.default_rng(1).normal(size=(3, 40))
    np.testing.assert_allclose(
        Samples(draws).crps(OUTCOMES), scoringrules.crps_ensemble(OUTCOMES, draws, estimator="fair")
    )
    np.testing.assert_allclose(Samples(np.array([1.0])).crps(OUTCOMES), np.abs(OUTCOMES - 1))


def test_crps_of_quantiles_is_the_peers_on_even_levels_and_converges_on_uneven_ones():
    even = (np.arange(20) + 0.5) / 20
    values = np.tile(stats.norm.ppf(even), (3, 1))
    np.testing.assert_allclose(
        Quantiles(even, values).crps(OUTCOMES), scoringrules.crps_quantile(OUTCOMES, values, even)
    )
    grid = np.linspace(-4, 4, 400)
    exact = scoringrules.crps_normal(OUTCOMES, 0.0, 1.0)
    np.testing.assert_allclose(Quantiles(stats.norm.cdf(grid), grid).crps(OUTCOMES), exact, rtol=5e-4)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: Normal(0.0, np.array([1.0, -2.0])), r"`scale` is -2 at position \[1\].*positive"),
        (lambda: Normal(np.inf, 1.0), "`mean` is inf, but must be finite"),
        (lambda: Normal(np.zeros(2), np.ones(3)), "differ in shape"),
        (lambda: NormalMixture([0.5, 0.6], [0, 0], [1, 1]), r"sum\(weights\)` is 1.1"),
        (lambda: GeneralizedBeta(1, 1, 2, 2), "above `lower`"),
        (lambda: Samples([]), "at least one"),
        (lambda: Quantiles([0.5, 0.1], [1, 2]), "`levels` is 0.1"),
        (lambda: Quantiles([0.1, 0.5], [2, 1]), "the quantile before"),
        (lambda: scored(StudentT(0, 1, 1), "crps"), "finite mean"),
        (lambda: scored(GeneralizedBeta(0.6, 2, 0, 4), "power", power=3), "above 0.666667"),
        (lambda: scored(Samples([1, 2]), "log"), "needs a density"),
    ],
)
def test_what_cannot_be_scored_is_refused_with_its_cause(attempt, words):
    with pytest.raises(InputError, match=words):
        attempt()
