"""The default, against the true covariance of simulated books."""

import numpy as np
import pytest
from sklearn.covariance import ledoit_wolf

from tests.support.covariance import correlated, correlations, covariance_of, dated, stocks
from volcast.core.covariance.factor_form import factor_form


def volatility(matrix, weights):
    return np.sqrt(weights @ matrix @ weights)


def optimum(matrix):
    weights = np.linalg.solve(matrix, np.ones(len(matrix)))
    return weights / weights.sum()


@pytest.mark.parametrize("assets", [1, 2, 5])
def test_a_few_assets_keep_their_forecasts(assets):
    variance = np.linspace(1e-4, 9e-4, assets)
    assert covariance_of(stocks(assets)[0], variance=variance).matrix().diagonal() == pytest.approx(variance)


@pytest.mark.parametrize(("assets", "days"), [(60, 1260), (150, 300), (150, 160), (150, 150), (150, 140), (300, 140)])
def test_its_optimum_beats_ledoit_wolfs_and_is_not_far_riskier_than_it_seems(assets, days):
    frame, truth, sectors = stocks(assets, days)
    matrix = covariance_of(frame, sectors=sectors, variance=truth.diagonal()).matrix()
    weights, equal = optimum(matrix), np.full(assets, 1 / assets)
    assert volatility(truth, weights) < 1.03 * volatility(truth, optimum(ledoit_wolf(frame)[0]))
    assert volatility(truth, weights) < 1.15 * volatility(matrix, weights)
    assert volatility(matrix, equal) == pytest.approx(volatility(truth, equal), rel=0.12)


def test_bonds_among_stocks_keep_their_own_risk_when_the_stocks_are_in_a_storm():
    frame, truth, _ = stocks(60)
    bonds = (correlated(0.9, assets=4, seed=1) / 5).sub(0.04 * frame.mean(axis=1), axis=0)
    matrix = covariance_of(
        frame.join(bonds.add_prefix("bond")), variance=[*9 * truth.diagonal(), *bonds.var()]
    ).matrix()
    equal = np.full(4, 0.25)
    assert volatility(matrix[60:, 60:], equal) == pytest.approx(bonds.mean(axis=1).std(), rel=0.05)
    assert matrix[:60, 60:].mean() < 0


def test_correlations_that_drift_are_followed_and_constant_ones_are_left_alone():
    spells = [correlated(0.1 + 0.7 * (spell % 2), 210, spell, assets=3).to_numpy() for spell in range(6)]
    assert correlations(covariance_of(dated(np.vstack(spells))).matrix())[0, 1] > 0.6  # Their mean is 0.45.
    assert covariance_of(correlated(0.45, assets=3)).fit.parameters["recent_weight"] == 0


def test_assets_with_no_common_factor_are_given_none():
    found = covariance_of(correlated(0.0, assets=40))
    assert found.fit.parameters["factor_weight"] == 0
    assert correlations(found.matrix()) == pytest.approx(np.eye(40), abs=0.12)


@pytest.mark.parametrize("assets", [2, 12, 100])
def test_a_hedged_pair_keeps_its_residual_risk(assets):
    frame = stocks(assets)[0]
    frame["A1"] = frame.A0 + np.random.default_rng(1).normal(0, 0.002, len(frame))
    assert 0.0019 < volatility(covariance_of(frame).matrix()[:2, :2], np.array([1, -1])) < 0.0028


def test_one_assets_wild_forecast_is_its_own_affair():
    frame, truth, _ = stocks(30)
    variance = truth.diagonal() * np.append([1e-4, 100], np.ones(28))
    usual, odd = (covariance_of(frame, variance=own).matrix() for own in (truth.diagonal(), variance))
    assert odd[2:, 2:] == pytest.approx(usual[2:, 2:], rel=0.05)
    assert (odd.diagonal() > 0.799 * variance).all() and (odd.diagonal() < 2.001 * variance).all()


def test_an_index_that_is_forecast_to_be_wilder_than_its_stocks_imply_stays_tied_to_them():
    frame = stocks(40)[0]
    frame["index"] = frame.mean(axis=1)
    matrix = covariance_of(frame, variance=frame.var() * np.append(np.ones(40), 3)).matrix()
    equal = np.append(np.full(40, 1 / 40), 0)
    assert (matrix @ equal)[-1] / volatility(matrix, equal) / np.sqrt(matrix[-1, -1]) > 0.97


def test_an_unadjusted_split_leaves_the_correlations_alone():
    frame = correlated(0.8)
    frame.iloc[-50, 1] += np.log(0.5)
    assert correlations(covariance_of(frame).matrix())[0, 1] == pytest.approx(0.8, abs=0.04)


@pytest.mark.parametrize("factors", [1, 6, 29, 500])
def test_the_factor_form_keeps_the_variances_and_states_its_worst_case(factors):
    truth = stocks(30, 2)[1]
    form = factor_form(truth, factors)
    rebuilt = form.loadings @ form.loadings.T + np.diag(form.specific)
    assert rebuilt.diagonal() == pytest.approx(truth.diagonal())
    assert form.least_ratio**2 == pytest.approx(np.linalg.eigvals(np.linalg.solve(truth, rebuilt)).real.min())
    assert (rebuilt == pytest.approx(truth)) == (factors >= 29)
