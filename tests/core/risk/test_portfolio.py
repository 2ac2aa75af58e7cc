"""A portfolio's volatility and losses, against what the simulation that made the returns implies."""

import numpy as np
import pytest
from scipy import signal, stats

from tests.support.covariance import correlated, covariance_of, dated, notice_codes, stocks
from volcast.core.risk.portfolio import portfolio_risk

LONG, HEDGED = np.array([0.5, 0.5]), np.array([1.0, -1.0])


@pytest.mark.parametrize("weights", [LONG, HEDGED])
def test_normal_returns_have_normal_losses(weights):
    found = covariance_of(correlated(0.6, 5000), {"name": "auto", "window": 5000}, horizons=(1, 10))
    for slot, days in enumerate((1, 10)):
        risk = portfolio_risk(found, weights, [0.95, 0.99], slot=slot)
        deviation = 0.01 * np.sqrt(days * (weights @ weights + 1.2 * weights.prod()))
        quantiles = stats.norm.ppf([0.95, 0.99])
        assert (risk.allowance, risk.notices) == (1, [])
        assert risk.deviation == pytest.approx(deviation, rel=0.08)  # A hedge's has a standard error of 3%.
        simple = (lambda fall: -np.expm1(-fall)) if weights is LONG else np.abs
        assert risk.value_at_risk == pytest.approx(simple(risk.deviation * quantiles), rel=0.06)
        tails = stats.norm.pdf(quantiles) / [0.05, 0.01]
        assert risk.expected_shortfall == pytest.approx(simple(risk.deviation * tails), rel=0.06)


def test_a_short_position_can_lose_more_than_a_long_one():
    found = covariance_of(5 * correlated(0, assets=1), variance=[0.05**2], horizons=(100,))
    long, short = (portfolio_risk(found, np.array([side]), [0.99]).value_at_risk[0] for side in (1.0, -1.0))
    assert (long, short) == pytest.approx((-np.expm1(-2.326 * 0.5), np.expm1(2.326 * 0.5)), rel=0.12)


def test_days_on_which_all_fall_together_are_in_the_tail():
    frame = correlated(0.0, assets=20)
    frame.iloc[np.random.default_rng(1).choice(1260, 25, replace=False)] -= 0.025
    risk = portfolio_risk(covariance_of(frame, horizons=(1,)), np.full(20, 0.05), [0.99])
    assert risk.value_at_risk[0] == pytest.approx(0.025, rel=0.15)


@pytest.mark.parametrize("method", ["auto", "sample", "ledoit_wolf", "nonlinear_shrinkage", "ewma", "dcc"])
@pytest.mark.parametrize(("assets", "days"), [(100, 400), (150, 140)])
def test_an_optimum_is_no_safer_than_it_is_said_to_be_even_if_nobody_says_that_it_is_one(method, assets, days):
    frame, truth, _ = stocks(assets, days)
    found = covariance_of(frame, method, truth.diagonal(), horizons=(1,))
    weights = np.linalg.solve(found.matrix(), np.ones(assets))
    weights /= weights.sum()
    risk = portfolio_risk(found, weights)
    assert risk.deviation == portfolio_risk(found, weights, optimised=True).deviation
    assert 0.85 < risk.deviation / np.sqrt(weights @ truth @ weights) < 2.2
    assert "optimised_portfolio" in notice_codes(risk)
    assert portfolio_risk(found, np.full(assets, 1 / assets)).allowance == 1


def test_a_hedge_that_has_lately_failed_shows_it():
    frame = correlated(0.98)
    frame[-40:] = correlated(0.5, 40, seed=1)
    risk = portfolio_risk(covariance_of(frame, horizons=(1,)), HEDGED)
    assert risk.deviation > 0.7 * 0.01  # It was 0.002, and is now 0.01.
    assert notice_codes(risk) == {"correlations_changed"}


@pytest.mark.parametrize("method", ["auto", "sample"])
def test_a_day_between_two_series_understates_neither_a_sum_nor_a_hedge(method):
    frame = correlated(0.9)
    found = covariance_of(frame.assign(A1=frame.A1.shift()), method, horizons=(1,))
    assert portfolio_risk(found, LONG).deviation == pytest.approx(0.01 * np.sqrt(0.95), rel=0.06)
    assert portfolio_risk(found, HEDGED).deviation == pytest.approx(0.01 * np.sqrt(2), rel=0.06)


def test_smoothed_prices_have_the_risk_of_their_longer_returns():
    smooth = signal.lfilter([0.6], [1, -0.4], np.random.default_rng(0).normal(0, 0.01, (1260, 1)), axis=0)
    risk = portfolio_risk(covariance_of(dated(smooth), horizons=(60,)), np.ones(1))
    assert risk.deviation == pytest.approx(0.01 * np.sqrt(60), rel=0.1)


def test_a_perfect_hedge_and_an_empty_book_have_no_risk():
    frame = correlated(0.0)
    found = covariance_of(frame.assign(A1=frame.A0))
    for weights in (HEDGED, np.zeros(2)):
        risk = portfolio_risk(found, weights, [0.99])
        assert (risk.volatility, risk.value_at_risk[0]) == pytest.approx((0, 0), abs=1e-3)


def test_a_matrix_that_lags_the_forecasts_says_so():
    found = covariance_of(correlated(0.5), "sample", [4e-4, 4e-4])
    assert notice_codes(portfolio_risk(found, LONG)) == {"below_forecasts"}


def test_an_optimum_that_rests_on_a_close_hedge_says_so_and_allows_for_its_failure():
    found = covariance_of(correlated(-0.99), "sample", horizons=(1,))
    risk = portfolio_risk(found, LONG, optimised=True)
    hedged, failed = 0.5e-4 * (1 - 0.99), 0.5e-4
    assert risk.deviation == pytest.approx(np.sqrt(hedged * 39 / 40 + failed / 40), rel=0.05)
    assert {"optimised_portfolio", "relies_on_hedges"} <= notice_codes(risk)
    assert portfolio_risk(found, LONG).allowance == 1
    assert "relies_on_hedges" not in notice_codes(portfolio_risk(covariance_of(correlated(0.3)), LONG, optimised=True))


def test_a_large_book_of_hedges_is_warned_even_if_it_is_no_optimum():
    found = covariance_of(correlated(0.8, assets=10))
    assert notice_codes(portfolio_risk(found, np.tile(HEDGED, 5))) == {"relies_on_hedges"}


def test_a_holding_of_six_weeks_has_a_tail_that_it_has_not_yet_shown():
    breaches = []
    for seed in range(20):
        frame = dated(np.random.default_rng(seed).standard_t(4, (1260, 2)) * [0.002, 0.02] / np.sqrt(2))
        frame.iloc[:-30, 1] = np.nan
        found = covariance_of(frame, variance=[0.002**2, 0.02**2], horizons=(1,))
        fall = -np.log1p(-2 * portfolio_risk(found, LONG, [0.99, 0.999]).value_at_risk)
        breaches.append(stats.t.sf(np.sqrt(2) * fall / 0.02, 4))
    assert (np.mean(breaches, axis=0) < [0.012, 0.0015]).all()


@pytest.mark.parametrize("days", [60, 150])
def test_small_late_holdings_neither_blank_a_book_nor_take_its_tail(days):
    weights, shortfalls = np.array([0.98, 0.01, 0.01]), []
    for seed in range(10):
        frame = dated(np.random.default_rng(seed).standard_t(4, (1260, 3)) * 0.01 / np.sqrt(2))
        frame.iloc[:-days, 1:] = np.nan
        found = covariance_of(frame, variance=[1e-4] * 3, horizons=(1,))
        risk = portfolio_risk(found, weights, [0.99, 0.995, 0.9999])
        assert risk.value_at_risk[0] <= risk.value_at_risk[1] and np.isnan(risk.value_at_risk[2])
        assert "short_window" in notice_codes(found)
        shortfalls.append(risk.expected_shortfall[0])
    true = -0.98 * stats.t(4, scale=0.01 / np.sqrt(2)).expect(ub=stats.t.ppf(0.01, 4) * 0.01 / np.sqrt(2)) / 0.01
    assert min(shortfalls) > 0.8 * true


def test_a_book_of_young_holdings_has_a_tail_that_it_has_not_yet_shown():
    true = -stats.t(4, scale=0.01 / np.sqrt(2)).expect(ub=stats.t.ppf(0.01, 4) * 0.01 / np.sqrt(2)) / 0.01
    for seed in range(10):
        frame = dated(np.random.default_rng(seed).standard_t(4, (150, 1)) * 0.01 / np.sqrt(2))
        found = covariance_of(frame, variance=[1e-4], horizons=(1,))
        assert portfolio_risk(found, np.ones(1), [0.99]).expected_shortfall[0] > 0.8 * true
