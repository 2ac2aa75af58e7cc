import numpy as np
import pytest
import scoringrules
import statsmodels.api as sm
from pydantic import TypeAdapter, ValidationError
from scipy import stats
from scipy.signal import lfilter

from tests.support.noisy_proxies import PUBLISHED, fit_arma, simulate
from volcast.core.base.errors import InputError
from volcast.core.evaluation.density.comparison import score_forecasts
from volcast.core.evaluation.density.empirical import Quantiles
from volcast.core.evaluation.density.forecasts import DensityForecast
from volcast.core.evaluation.density.normals import LogNormal, Normal
from volcast.core.evaluation.density.options import ScoringOptions

SIGNAL, SHOCK, NOISE = np.random.default_rng(0).normal(size=(3, 600, 4))
OUTCOME = SIGNAL + SHOCK
written = TypeAdapter(DensityForecast).validate_python


def test_scores_tests_and_coverage_equal_a_separate_calculation():
    forecasts = {"blind": Normal(0.0, 2**0.5), "informed": Normal(SIGNAL, 1.0)}
    comparison = score_forecasts(OUTCOME, forecasts, ScoringOptions(lags=3, tails=(0.01, 0.95)))
    blind, informed = (scoringrules.crps_normal(OUTCOME, *pair).mean(axis=1) for pair in ((0.0, 2**0.5), (SIGNAL, 1.0)))
    peer = sm.OLS(informed - blind, np.ones(600)).fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    ours = comparison.results[1]
    assert (comparison.best, comparison.benchmark, comparison.warnings) == ("informed", "blind", [])
    assert (ours["mean_score"], ours["dm_statistic"]) == pytest.approx((informed.mean(), peer.tvalues[0]))
    intervals, tails = ({row["level"]: row for row in ours[name]} for name in ("intervals", "tails"))
    assert intervals[0.9]["count"] == (np.abs(SHOCK) > stats.norm.ppf(0.95)).sum()
    assert tails[0.01]["count"] == (stats.norm.ppf(0.01) > SHOCK).sum()
    assert (tails[0.95]["count"], tails[0.95]["expected_rate"]) == ((stats.norm.ppf(0.95) < SHOCK).sum(), 0.05)
    assert ours["pit"]["mean"] == pytest.approx(stats.norm.cdf(SHOCK).mean())


def test_a_noisier_proxy_favours_the_forecast_that_is_too_wide():
    forecasts = {"true": Normal(SIGNAL, 1.0), "wide": Normal(SIGNAL, 2**0.5)}
    comparison = score_forecasts(OUTCOME, forecasts, ScoringOptions(score="log"), noisy_realized=OUTCOME + NOISE)
    assert [(row["rank"], row["noisy"]["rank"]) for row in comparison.results] == [(1, 2), (2, 1)]
    assert comparison.same_ranking is False


@pytest.mark.parametrize(
    "fields",
    [
        {"family": "normal", "mean": [1, 1, None, 1], "scale": 1},
        {"family": "log_normal", "log_mean": 0, "log_scale": [1, 1, None, 1]},
        {"family": "t", "location": [1, 1, None, 1], "scale": 1, "degrees_of_freedom": 5},
        {"family": "two_piece_normal", "mode": [1, 1, None, 1], "left_scale": 1, "right_scale": 2},
        {"family": "generalized_beta", "alpha": [2, 2, None, 2], "beta": 2, "lower": 0, "upper": 9},
        {"family": "normal_mixture", "weights": [1, 0], "means": [[0, 1], [0, 1], [0, None], [0, 1]], "scales": [1, 2]},
        {"family": "samples", "draws": [[0, 1], [0, 1], [0, None], [0, 1]]},
        {"family": "quantiles", "levels": [0.05, 0.95], "values": [[0, 1], [0, 1], [None, None], [0, 1]]},
    ],
    ids=lambda fields: fields["family"],
)
def test_written_forecasts_are_compared_where_nothing_is_missing(fields):
    forecast = written(fields)
    comparison = score_forecasts(np.array([1.0, np.nan, 2.0, 3.0]), {"a": forecast, "b": Normal(0.0, 1.0)})
    assert comparison.scored_periods.tolist() == [0, 3]
    assert comparison.results[1]["mean_score"] == pytest.approx(
        scoringrules.crps_normal(np.array([1.0, 3.0]), 0.0, 1.0).mean()
    )
    assert np.isfinite(comparison.period_scores).all()
    assert {"common_sample", "too_few_periods"} <= {notice.code for notice in comparison.warnings}
    assert all(field.description for field in type(forecast).model_fields.values())


def test_quantiles_are_tested_only_at_their_levels():
    comparison = score_forecasts(SHOCK, {"few": Quantiles([0.25, 0.75], [-0.67, 0.67]), "whole": Normal(0.0, 1.0)})
    assert [[one["level"] for one in row["intervals"]] for row in comparison.results] == [[], [0.9]]
    assert {notice.code for notice in comparison.warnings} == {"level_not_given", "mixed_quantile_levels"}


@pytest.mark.parametrize(
    ("outcome", "forecast", "words"),
    [
        ([1.0, -1.0], LogNormal(0.0, 1.0), "'a'.*not finite at period 1.*is -1"),
        ([1.0, np.inf], Normal(0.0, 1.0), "`realized` is infinite at period 1"),
        ([1.0, 2.0], Normal(np.zeros(3), 1.0), r"'a'.*shape \(3,\)"),
        ([1.0, np.nan], Normal(np.array([np.nan, 0]), 1.0), "`realized` lacks 1; 'a' lacks 1"),
        ([], Normal(0.0, 1.0), "all are empty"),
        ([1.0, 2.0], written({"family": "samples", "draws": [[1], [1, 2]]}), "'a'.*differ in length"),
    ],
)
def test_bad_input_is_refused_with_its_place(outcome, forecast, words):
    with pytest.raises(InputError, match=words):
        score_forecasts(np.array(outcome), {"a": forecast}, ScoringOptions(score="log"))


@pytest.mark.parametrize(
    "options",
    [{"score": "power"}, {"power": 3}, {"lower": 0}, {"score": "censored_likelihood", "lower": 1, "upper": 0}],
)
def test_options_must_suit_the_score(options):
    with pytest.raises(ValidationError, match=r"`power`|`lower`"):
        ScoringOptions(**options)


def test_the_simulations_arma_fit_is_maximum_likelihood():
    series = lfilter([1, -0.38], [1, -0.7], SHOCK[:300, 0])
    peer = sm.tsa.ARIMA(series, order=(1, 0, 1), trend="n").fit()
    np.testing.assert_allclose(np.ravel(fit_arma(series[:, None])), peer.params, atol=0.01)


@pytest.mark.parametrize("scenario", PUBLISHED)
def test_noise_disturbs_the_crps_least_as_in_kleens_table(scenario):
    (_, _, *log), (_, _, *quadratic), (_, _, *crps) = np.abs(simulate(scenario, 400))
    assert crps[0] < min(log[0], quadratic[0])
    assert crps[1] < log[1]
    assert crps[1] == pytest.approx(PUBLISHED[scenario][2][3], rel=0.2)
