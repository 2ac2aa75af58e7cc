import json
from dataclasses import asdict

import numpy as np
import pytest
import statsmodels.api as sm

from volcast.core.base.errors import InputError
from volcast.core.evaluation.point.comparison import evaluate_forecasts
from volcast.core.evaluation.point.options import EvaluationOptions

NAN = np.nan
MODELS = ["noisy", "good", "biased"]
LOSSES = ["se", "qlike", "sdls", "lnls", "elementary"]


def evaluate(realized, forecasts, splits=None, **options):
    """`forecasts` by name; a flat list is one series."""
    realized = np.array(realized, dtype=float)
    table = np.array(list(forecasts.values()), dtype=float)
    if realized.ndim == 1:
        realized, table = realized[:, None], table[..., None]
    return evaluate_forecasts(list(forecasts), realized, table, EvaluationOptions(draws=500, **options), splits)


def panel(periods=120, assets=12):
    random = np.random.default_rng(0)
    truth = random.lognormal(sigma=0.5, size=(periods, assets))
    forecasts = truth * random.lognormal([[[0]], [[0]], [[0.7]]], [[[0.5]], [[0.1]], [[0.1]]], (3, periods, assets))
    return truth * random.gamma(20, 1 / 20, truth.shape), dict(zip(MODELS, forecasts, strict=True))


def codes(evaluation):
    return {notice.code for notice in evaluation.warnings}


def test_a_table_worked_out_on_paper():
    # Mean squared errors by period: a has 1, 4, 2.5; b has 0.5, 4, 9.
    forecasts = {"a": [[2, 2], [3, 3], [2, 3]], "b": [[1, 2], [3, 3], [4, 4]]}
    evaluation = evaluate(np.ones((3, 2)), forecasts, loss="se")
    a, b = evaluation.overall.results
    np.testing.assert_allclose(evaluation.period_losses, [[1, 4, 2.5], [0.5, 4, 9]])
    assert (b["mean_loss"], b["loss_ratio"], b["mean_ratio"], b["median_ratio"]) == pytest.approx((4.5, 1.8, 1.7, 1))
    assert (b["win_rate"], b["asset_win_rate"], b["best_rate"], b["top4_rate"]) == pytest.approx((1 / 3, 0, 0.5, 1))
    assert (a["rank"], b["rank"], a["mean_ratio"], a["win_rate"], evaluation.overall.best) == (1, 2, 1, 0, "a")


def test_places_by_stock_are_those_of_each_stocks_mean_loss():
    # On the first two stocks the order is a to e. On the third it is the reverse.
    forecasts = {name: [[2 + n, 2 + n, 9 - n]] * 2 for n, name in enumerate("abcde")}
    results = evaluate(np.ones((2, 3)), forecasts, loss="se").overall.results
    assert [row["asset_best_rate"] for row in results] == pytest.approx([2 / 3, 0, 0, 0, 1 / 3])
    assert [row["asset_top4_rate"] for row in results] == pytest.approx([2 / 3, 1, 1, 1, 1 / 3])


def test_ties_share_the_places_they_span():
    forecasts = {name: [value] for name, value in zip("abcdef", [2, 2, 3, 4, 4, 5], strict=True)}
    results = evaluate([1], forecasts).overall.results
    assert [row["best_rate"] for row in results] == [0.5, 0.5, 0, 0, 0, 0]
    assert [row["top4_rate"] for row in results] == [1, 1, 1, 0.5, 0.5, 0]


@pytest.mark.parametrize("loss", LOSSES)
def test_the_best_model_wins_whatever_the_units(loss):
    realized, forecasts = panel()
    overall = evaluate(realized, forecasts, loss=loss).overall
    assert [row["in_mcs"] for row in overall.results] == [False, True, False]
    assert overall.results[1]["dm_statistic"] < 0
    assert (
        max(overall.results[1]["dm_p_value"], overall.results[1]["gw_p_value"], overall.superiority["spa_p_value"])
        < 0.01
    )
    scaled = evaluate(realized * 1e-8, {name: table * 1e-8 for name, table in forecasts.items()}, loss=loss).overall
    for row, other in zip(overall.results, scaled.results, strict=True):
        with_units = {"mean_loss": 0, "mz_intercept": 0}
        assert row | with_units == pytest.approx(other | with_units)


def test_mincer_zarnowitz_equals_statsmodels():
    realized, forecasts = panel(30, 6)
    realized[:8, 0] = realized[3, 4] = NAN
    row = evaluate(realized, forecasts).overall.results[0]

    def fits(outcomes, predictions):
        return [sm.OLS(y, sm.add_constant(f), missing="drop").fit() for y, f in zip(outcomes, predictions, strict=True)]

    over_time = fits(realized.T, forecasts["noisy"].T)
    expected = np.mean([[*fit.params, fit.rsquared] for fit in over_time], axis=0)
    np.testing.assert_allclose([row["mz_intercept"], row["mz_slope"], row["mz_r2"]], expected)
    assert row["cross_sectional_mz_r2"] == pytest.approx(
        np.mean([fit.rsquared for fit in fits(realized, forecasts["noisy"])])
    )


def test_the_elementary_threshold_is_across_stocks_or_else_over_time():
    realized, forecast = [1, 2, 3, 4, 5], [5, 1, 4, 4, 2.5]
    for outcomes, predictions in ((realized, forecast), ([realized], [forecast])):
        evaluation = evaluate(outcomes, {"a": predictions}, loss="elementary", threshold_quantile=0.5)
        assert evaluation.overall.results[0]["mean_loss"] == pytest.approx(4 / 5)


def test_the_common_sample_is_accounted_for():
    forecasts = {"none": [NAN] * 6, "a": [2, 2, 2, 99, 2, NAN], "b": [1, 1, 1, NAN, 1, NAN]}
    evaluation = evaluate([1, NAN, 0, 1, 1, 1], forecasts)
    assert evaluation.coverage == {
        "periods": 2,
        "assets": 1,
        "observations": 2,
        "dropped_periods": 4,
        "dropped_no_realized": 1,
        "dropped_zero_realized": 1,
        "dropped_missing_forecast": 1,
        "missing_by_model": {"b": 1},
        "models_without_forecasts": ["none"],
    }
    assert (evaluation.benchmark, evaluation.scored_periods.tolist()) == ("a", [0, 4])
    assert evaluation.overall.results[0]["mean_loss"] == pytest.approx(np.log(2) - 0.5)
    assert {"common_sample", "model_without_forecasts"} <= codes(evaluation)


def test_a_split_is_the_evaluation_of_its_periods():
    realized, forecasts = panel()
    realized[:3] = NAN
    late = np.arange(120) >= 50
    splits = evaluate(realized, forecasts, {"late": late, "empty": np.arange(120) < 3}).splits
    assert list(splits) == ["late"]
    alone = evaluate(realized[late], {name: table[late] for name, table in forecasts.items()}).overall
    for row, other in zip(splits["late"].results, alone.results, strict=True):
        assert row == pytest.approx(other)


def test_too_few_periods_for_the_overlap_rule_nothing_out():
    evaluation = evaluate(*panel(), horizon_periods=22)
    assert all(
        row["in_mcs"] and row["mcs_p_value"] is None and row["dm_p_value"] is None for row in evaluation.overall.results
    )
    assert "too_few_periods" in codes(evaluation)


def test_a_perfect_benchmark_has_no_ratios():
    evaluation = evaluate([1, 2] * 10, {"a": [1, 2] * 10, "b": [2, 2] * 10})
    assert [(row["mean_ratio"], row["in_mcs"], row["mz_r2"]) for row in evaluation.overall.results] == [
        (None, True, 1),
        (None, False, 0),
    ]
    assert "zero_benchmark_loss" in codes(evaluation)


@pytest.mark.parametrize(
    ("realized", "forecasts", "options", "code", "words"),
    [
        ([1, 1], {"a": [1, 0]}, {}, "invalid_forecast", "'a' is 0 at period 1"),
        ([1, 1], {"a": [-1, 1]}, {"loss": "sdls"}, "invalid_forecast", "not negative"),
        ([1, 1], {"a": [1, np.inf]}, {"loss": "se"}, "invalid_forecast", "finite"),
        ([1, -1], {"a": [1, 1]}, {}, "invalid_realized", "-1 at period 1"),
        ([1, 1], {"a": [1, 1, 1]}, {}, "unequal_lengths", "shape"),
        ([NAN, 0], {"a": [1, 1]}, {}, "nothing_to_evaluate", "positive realized"),
        ([], {"a": []}, {}, "nothing_to_evaluate", "No forecast"),
        ([1, 1, 1], {"a": [1, 1, NAN], "b": [NAN, NAN, 1]}, {}, "no_common_sample", "Leave out 'b'"),
        ([1, 1], {"a": [1, 1]}, {"benchmark": "z"}, "unknown_benchmark", "Choose from a"),
        ([1, 1], {"a": [1e200, 1]}, {"loss": "se"}, "loss_overflow", "units"),
    ],
)
def test_refusals(realized, forecasts, options, code, words):
    with pytest.raises(InputError, match=words) as refusal:
        evaluate(realized, forecasts, **options)
    assert refusal.value.code == code


def test_awkward_inputs_never_give_nan_or_an_empty_set():
    random, answered = np.random.default_rng(0), 0
    for _ in range(400):
        shape = (random.integers(2, 6), random.choice([1, 2, 10, 11, 35]), random.choice([1, 1, 4]))
        values = random.choice([1, 1, 2, 0.1, 1e-30, 1e30, 0, NAN], random.integers(1, 4))
        realized, *forecasts = random.choice(values, shape)
        options = {
            "loss": random.choice(LOSSES),
            "statistic": random.choice(["range", "max"]),
            "horizon_periods": random.choice([1, 1, 3]),
            "block_length": random.choice([None, 1, 500]),
            "lags": random.choice([None, 0, 500]),
        }
        try:
            overall = evaluate(realized, dict(zip("abcd", forecasts, strict=False)), **options).overall
        except InputError:
            continue
        answered += 1
        json.dumps(asdict(overall), allow_nan=False)
        assert next(row for row in overall.results if row["model"] == overall.best)["in_mcs"]
    assert answered > 250
