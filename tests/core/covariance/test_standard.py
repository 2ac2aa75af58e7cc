"""The standard estimators against scikit-learn, pandas and plain references."""

import numpy as np
import pytest
from sklearn.covariance import empirical_covariance, ledoit_wolf

from tests.support.covariance import correlations, covariance_of, notice_codes, stocks

SHAPES = [(1, 300), (2, 300), (30, 300), (90, 60)]


def plain_quadratic_inverse(returns):
    """Ledoit and Wolf (2022), an eigenvalue at a time."""
    assets, days = returns.shape[1], len(returns) - 1
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(returns.T)))
    c, inverse = assets / days, 1 / values[max(assets - days, 0) :]
    h, shrunk = min(c**2, 1 / c**2) ** 0.35 / assets**0.35, []
    for x in inverse:
        below = (inverse - x) ** 2 + h**2 * inverse**2
        theta, conjugate = np.mean(inverse * (inverse - x) / below), np.mean(h * inverse**2 / below)
        amplitude = theta**2 + conjugate**2
        regular = (1 - c) ** 2 * x + 2 * c * (1 - c) * x * theta + c**2 * x * amplitude
        shrunk.append(1 / (regular if c <= 1 else x * amplitude))
    shrunk = np.array([1 / ((c - 1) * inverse.mean())] * (assets - days) + shrunk)
    return vectors @ np.diag(shrunk * values.sum() / shrunk.sum()) @ vectors.T


def plain_ewma(returns):
    total = weight = 0
    for day in returns:
        total, weight = 0.94 * total + np.outer(day, day), 0.94 * weight + 1
    return total / weight


@pytest.mark.parametrize(("assets", "days"), SHAPES)
@pytest.mark.parametrize(
    ("method", "reference"),
    [
        ("sample", empirical_covariance),
        ("ledoit_wolf", lambda returns: ledoit_wolf(returns)[0]),
        ("nonlinear_shrinkage", plain_quadratic_inverse),
        ({"name": "ewma", "half_life": np.log(0.5) / np.log(0.94)}, plain_ewma),
    ],
)
def test_each_equals_its_reference(method, reference, assets, days):
    frame = stocks(assets, days)[0]
    assert covariance_of(frame, method).matrix() == pytest.approx(reference(frame.to_numpy()), rel=1e-7, abs=1e-13)


def test_the_window_is_the_last_periods():
    frame = stocks(4, 400)[0]
    found = covariance_of(frame, {"name": "sample", "window": 250})
    assert found.matrix() == pytest.approx(empirical_covariance(frame[-250:]), rel=1e-7)


def test_the_variances_can_be_the_forecasts():
    frame, variance = stocks(3, 300)[0], [1e-4, 4e-4, 9e-4]
    matrix = covariance_of(frame, {"name": "sample", "variances": "forecast"}, variance).matrix()
    assert matrix.diagonal() == pytest.approx(variance)
    assert correlations(matrix) == pytest.approx(frame.corr().to_numpy())


def test_a_sample_with_too_few_days_says_so():
    assert "few_observations" in notice_codes(covariance_of(stocks(90, 130)[0], "sample"))
    assert not notice_codes(covariance_of(stocks(90, 130)[0], "nonlinear_shrinkage"))
