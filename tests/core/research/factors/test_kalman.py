"""The filter against statsmodels, its derivatives against differences, and the estimates against a known factor."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.core.research.factors.reference import (
    RHO,
    TRUTH,
    as_grid,
    as_indicator,
    as_series,
    economy,
    statsmodels_system,
)
from volcast.core.data.indicator import Indicator, IndicatorRows
from volcast.core.research.factors.estimation import fit_factor
from volcast.core.research.factors.gradient import likelihood_terms
from volcast.core.research.factors.kalman import replay, run_filter, smooth
from volcast.core.research.factors.releases import Releases
from volcast.core.research.factors.series import volatility_series


def cells(grid):
    return [part.copy() for part in grid.known_on(len(grid.days) - 1)]


def test_likelihood_filter_and_smoother_equal_statsmodels():
    factor, found = economy(900)
    grid, peer = as_grid(factor.index, as_series(found)), statsmodels_system(factor.index, found, TRUTH).smooth()
    ours = run_filter(grid.system, TRUTH, *cells(grid))
    assert ours.log_likelihood == pytest.approx(peer.llf, rel=1e-12)
    assert -likelihood_terms(grid.system, TRUTH, *cells(grid))[0] == pytest.approx(peer.llf, rel=1e-12)
    assert_allclose(ours.factor, peer.filtered_state[0], atol=1e-10)
    assert_allclose(smooth(grid.system, TRUTH, ours), peer.smoothed_state[0], atol=1e-9)


@pytest.mark.parametrize("form", ["macro", "volatility"])
def test_scores_equal_differences_of_the_likelihood(form):
    factor, found = economy(400)
    totals = volatility_series(as_indicator("rv", "daily", np.exp(found["daily"])), "log", 10**6, 0.1)
    grid = as_grid(factor.index, as_series(found) if form == "macro" else totals)
    data = cells(grid)
    steps = 1e-6 * np.eye(len(TRUTH))
    ahead, behind = (
        [run_filter(grid.system, TRUTH + s, *data).log_likelihood for s in side] for side in (steps, -steps)
    )
    gradient = likelihood_terms(grid.system, TRUTH, *data)[1].sum(axis=1)
    assert_allclose(gradient, (np.array(behind) - ahead) / 2e-6, rtol=1e-5, atol=1e-4)


def test_each_days_value_is_statsmodels_filter_on_what_had_been_published():
    factor, found = economy(400)
    lags = (1, 5, 7, 30)
    grid = as_grid(factor.index, as_series(found, lags))
    known = replay(grid.system, TRUTH, grid.places, grid.news, len(grid.days))
    spans = {"daily": "D", "weekly": "W-SAT", "monthly": "M", "quarterly": "Q"}
    for row in (214, 215, 216, 217, 218, 265, 399):
        published = {
            name: values[
                values.index.to_period(spans[name]).end_time.normalize() + pd.Timedelta(days=lag) <= factor.index[row]
            ]
            for (name, values), lag in zip(found.items(), lags, strict=True)
        }
        peer = statsmodels_system(factor.index, published, TRUTH).filter()
        assert_allclose(known[row], [peer.filtered_state[0, row], peer.filtered_state_cov[0, 0, row]], atol=1e-10)


def test_a_simulated_factor_and_its_parameters_are_recovered():
    factor, found = economy(5000)
    grid = as_grid(factor.index, as_series(found))
    fit = fit_factor(grid, len(grid.days) - 1)
    truth = TRUTH.copy()
    truth[1::3] /= fit.scale
    truth[3::3] /= fit.scale
    assert fit.converged
    assert (np.abs(fit.parameters - truth) < 3.5 * fit.standard_errors()[0]).all()
    assert fit.parameters[0] == pytest.approx(RHO, abs=0.01)
    assert np.corrcoef(fit.smoothed(), factor)[0, 1] > 0.93


def test_totals_are_sums_of_whole_blocks():
    daily = pd.Series(np.arange(1.0, 16), pd.bdate_range("2024-01-01", periods=15)).drop(pd.Timestamp("2024-01-10"))
    weekly = volatility_series(as_indicator("rv", "daily", daily), "none", 10**6, 0.1)[3]
    assert weekly.values.tolist() == [1 + 2 + 3 + 4 + 5, 11 + 12 + 13 + 14 + 15]


def test_growth_is_taken_within_each_vintage():
    random = np.random.default_rng(0)
    months = np.arange("1969-01", "1971-01", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)
    days = np.repeat(months, 3)
    released = days + np.tile([45, 75, 200], len(months))
    values = np.where(random.random(len(days)) < 0.1, np.nan, random.uniform(90, 110, len(days)))
    indicator = Indicator("X", "monthly", None, IndicatorRows(days, released, values))
    releases = Releases(indicator, "log_growth", 10**6)
    for day in range(-300, 600, 37):
        vintage = indicator.known_on(day)
        levels = pd.Series(vintage.values, vintage.days).reindex(months)
        assert_allclose(releases.value(np.arange(24), np.full(24, day)), 100 * np.log(levels).diff(), atol=1e-10)
