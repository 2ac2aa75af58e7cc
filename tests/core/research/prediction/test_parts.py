"""Lag choice, the direction test, the signals and the learners, each against a separate calculation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.signal import lfilter

from tests.core.research.factors.reference import as_indicator, day_numbers
from volcast.core.data.indicator import Indicator, IndicatorRows
from volcast.core.research.prediction.autoregression import best_regression
from volcast.core.research.prediction.estimators import pyramid
from volcast.core.research.prediction.features import indicator_feature, moving_average_signals, volume_signals
from volcast.core.research.prediction.monthly import MonthlySource
from volcast.core.research.prediction.scoring import pesaran_timmermann, robust_direction_p_value


@pytest.mark.parametrize("criterion", ["aic", "bic"])
@pytest.mark.parametrize("seed", range(3))
def test_the_chosen_regression_is_statsmodels_best(criterion, seed):
    random = np.random.default_rng(seed)
    own, others = random.standard_normal((4, 73)), random.standard_normal((3, 2, 73))
    target = (0.3 * own[2] + 0.3 * others[1, 0])[:-1] + random.standard_normal(72)
    candidates = []
    for p in range(1, 5):
        for q in range(1, 4):
            design = np.column_stack([np.ones(73), *own[:p], *others[:q].reshape(-1, 73)])
            fit = sm.OLS(target, design[:-1]).fit()
            candidates.append((getattr(fit, criterion), design[-1] @ fit.params, p, q))
    penalty = 2.0 if criterion == "aic" else np.log(72)
    assert best_regression(target, own, others, penalty) == pytest.approx(min(candidates)[1:])


def test_a_predictor_that_is_constant_in_the_window_is_left_out():
    target, lag = np.random.default_rng(0).standard_normal((2, 41))
    flat = np.append(np.full(40, 3.0), 9.0)
    expected = np.polyval(np.polyfit(lag[:-1], target[:-1], 1), lag[-1])
    assert best_regression(target[:-1], lag[None], flat[None, None], 2.0)[0] == pytest.approx(expected)


def test_pesaran_timmermann_is_the_root_of_pearsons_chi_squared():
    predicted, actual = np.repeat([1, 1, 0, 0], [50, 20, 25, 35]) > 0, np.repeat([1, 0, 1, 0], [50, 20, 25, 35]) > 0
    pearson = stats.chi2_contingency([[50, 20], [25, 35]], correction=False).statistic
    assert pesaran_timmermann(predicted, actual).statistic == pytest.approx(np.sqrt(pearson * 130 / 129))
    assert pesaran_timmermann(np.ones(130, dtype=bool), actual) is None


def test_the_robust_direction_test_keeps_its_size_when_signs_come_in_runs():
    pairs = lfilter([1], [1, -0.85], np.random.default_rng(0).standard_normal((1000, 2, 300))) > 0
    published = np.mean([pesaran_timmermann(*pair).p_value < 0.05 for pair in pairs])
    robust = np.mean([robust_direction_p_value(*pair, 1) < 0.05 for pair in pairs])
    assert robust < 0.08 < 0.15 < published


def test_signals_equal_rolling_means_of_price_and_net_volume():
    random = np.random.default_rng(0)
    returns, volume = random.normal(0, 0.01, 600), random.uniform(1, 9, 600)
    signals = moving_average_signals(returns) | volume_signals(returns, volume)
    for label, values in (("moving_average", 37 * np.exp(returns.cumsum())), ("volume", np.sign(returns) * volume)):
        short, long = (pd.Series(values).rolling(days).mean() for days in (30, 120))
        assert_array_equal(signals[f"{label}_30_120"], (short >= long).astype(float).where(long.notna()))


def test_a_feature_holds_what_each_day_knew():
    periods = day_numbers(["2020-01-01", "2020-02-01", "2020-01-01", "2020-03-01"])
    released = day_numbers(["2020-02-10", "2020-03-10", "2020-03-20", "2020-04-10"])
    indicator = Indicator("X", "monthly", None, IndicatorRows(periods, released, np.array([1.0, 3.0, 5.0, 9.0])))
    days = day_numbers(["2020-02-09", "2020-03-09", "2020-03-10", "2020-03-20", "2020-04-10", "2021-01-01"])
    assert_array_equal(indicator_feature(indicator, "none", 1, days), [np.nan, 1, 3, 3, 9, np.nan])
    assert_array_equal(indicator_feature(indicator, "none", 2, days), [np.nan, np.nan, 2, 4, 6, np.nan])


def test_a_daily_series_gives_whole_months_only():
    daily = pd.Series(np.arange(100.0) ** 2, pd.bdate_range("2021-01-18", periods=100))
    source = MonthlySource(as_indicator("Y", "daily", daily, lag=1), "diff")
    expected = daily["2021-02":].resample("ME").mean().diff()
    for day, months in (("2021-04-30", 2), ("2021-05-01", 3), ("2021-05-20", 3), ("2021-08-01", 4)):
        assert_allclose(source.known_on(int(day_numbers([day])[0]), final=True).values, expected[:months])


def test_layers_shrink_geometrically():
    assert pyramid(32, 4) == (16, 8, 4, 2)
