from itertools import pairwise

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from volcast.core.evaluation.density.calibration import christoffersen, count_breaches, kupiec, uniformity
from volcast.core.evaluation.density.empirical import Quantiles, Samples

HITS = np.array([0, 0, 1, 1, 0, 0, 0, 1, 1, 1, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0], dtype=float)


def test_the_likelihood_ratios_are_g_tests_of_the_counts():
    rate = stats.power_divergence([6, 14], [2, 18], lambda_=0)
    moves = np.zeros((2, 2))
    for before, after in pairwise(HITS.astype(int)):
        moves[before, after] += 1
    chain = stats.chi2_contingency(moves, correction=False, lambda_=0)
    ours = count_breaches(HITS[:, None], 0.1)
    assert (ours["count"], ours["observations"], ours["rate"]) == (6, 20, 0.3)
    assert (ours["kupiec"]["statistic"], ours["kupiec"]["p_value"]) == pytest.approx(tuple(rate))
    assert (ours["independence"]["statistic"], ours["independence"]["p_value"]) == pytest.approx(chain[:2])
    assert ours["conditional_coverage"]["p_value"] == pytest.approx(stats.chi2.sf(rate[0] + chain[0], 2))


def test_no_breach_at_all_and_gaps_give_numbers():
    assert kupiec(np.zeros((250, 1)), 0.01) == pytest.approx(-500 * np.log(0.99))
    assert christoffersen(np.zeros((250, 1))) == 0
    # Twice the same moves, and none across the gap.
    twice = np.r_[HITS, np.nan, HITS][:, None]
    assert christoffersen(twice) == pytest.approx(2 * christoffersen(HITS[:, None]))


@pytest.mark.slow
def test_the_pooled_tests_hold_their_size_under_overlap_and_a_common_factor():
    random, p_values = np.random.default_rng(0), []
    for _ in range(1000):
        shocks = (random.normal(size=(1004, 1)) + random.normal(size=(1004, 8))) / np.sqrt(2)
        pit = stats.norm.cdf(lfilter(np.ones(5) / np.sqrt(5), 1, shocks, axis=0)[4:])
        breaches = count_breaches((pit < 0.1).astype(float), 0.1, 5)
        p_values.append([breaches["rate_p_value"], uniformity(pit, 10, 5)["p_value"]])
    rejected = (np.array(p_values) < 0.05).mean(axis=0)
    assert rejected == pytest.approx([0.05, 0.05], abs=0.021)  # Three standard errors.
    assert breaches["kupiec"]["p_value"] is None


def test_a_forecast_that_is_too_narrow_shows_a_u_and_is_rejected():
    narrow = uniformity(stats.norm.cdf(1.4 * np.random.default_rng(0).normal(size=(2000, 1))))
    assert narrow["histogram"][0] == pytest.approx(stats.norm.cdf(stats.norm.ppf(0.1) / 1.4), abs=0.02)
    assert narrow["p_value"] < 0.001


def test_a_few_correct_draws_or_quantiles_give_a_uniform_pit_and_true_coverage():
    random, levels = np.random.default_rng(0), np.array([0.05, 0.5, 0.9])
    outcome, samples = random.normal(size=20_000), Samples(random.normal(size=(20_000, 9)))
    for forecast in (samples, Quantiles(levels, stats.norm.ppf(levels))):
        assert stats.kstest(forecast.pit(outcome, random), "uniform").pvalue > 0.01
        assert (outcome < forecast.quantile(0.9)).mean() == pytest.approx(0.9, abs=0.01)
        assert np.isnan(forecast.quantile(0.01)).all()


def test_a_short_panel_without_a_crash_does_not_pass_for_independent():
    def p_value(breached):
        return count_breaches(breached.astype(float), 0.01)["rate_p_value"]

    assert min(p_value(np.arange(5000).reshape(100, 50) < count) for count in (0, 1)) > 0.05
    random = np.random.default_rng(0)

    def rejected(periods, rate):
        shocks = (random.normal(size=(300, periods, 1)) + random.normal(size=(300, periods, 30))) / np.sqrt(2)
        return np.mean([p_value(one < stats.norm.ppf(rate)) < 0.05 for one in shocks])

    assert rejected(60, 0.01) < 0.05 < 0.8 < rejected(250, 0.03)
