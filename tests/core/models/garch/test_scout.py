"""The search in single precision, against the recursion written plainly."""

import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tools.numdiff import approx_fprime

from tests.support import peer_likelihoods
from tests.support.data import simulate
from tests.support.numerics import windows_of
from volcast.core.data.batch import Horizon
from volcast.core.models.garch import targeted
from volcast.core.models.garch.scout import Peaks, scout
from volcast.core.models.garch.targeted import TargetedGarch


def standardised(days, seed):
    returns = simulate(days, seed)["return"].to_numpy()
    return (returns - returns.mean()) / returns.std()


def variances(shocks, alpha, gamma, beta, excess=0.0):
    """One more than the shocks."""
    news = excess + 1 - alpha - gamma / 2 - beta + (alpha + gamma * (shocks < 0)) * shocks**2
    return lfilter([1], [1, -beta], np.append(1, news))


def plain_value(point, returns):
    shocks = returns - (point[4] if len(point) > 3 else 0)
    variance = variances(shocks, *point[:4])[:-1]
    return np.sum(np.log(2 * np.pi * variance) + shocks**2 / variance) / 2


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize("asymmetric", [False, True])
def test_the_peaks_are_those_of_the_plain_likelihood(asymmetric, free):
    """On lengths that fill the segments, that leave one day over, and that leave whole segments idle."""
    series = [standardised(days, seed) for seed, days in enumerate([1008, 1009, 100, 253, 3000])]
    windows = windows_of(*series)
    peaks = scout(windows.values, windows.start, windows.length, np.zeros(5), np.ones(5), asymmetric, free)
    for returns, point, value in zip(series, peaks.points, peaks.value, strict=True):
        assert value == pytest.approx(plain_value(point, returns), abs=2e-3)
        assert asymmetric or point[1] == 0
    best = peer_likelihoods.garch([series[0]], asymmetric, not free).best(np.random.default_rng(0), 3)
    assert -peaks.value[0] == pytest.approx(best, abs=2e-3)
    slopes = approx_fprime(peaks.points[-1], plain_value, args=(series[-1],), centered=True)
    assert np.abs(np.delete(slopes, [] if asymmetric else [1])).max() < 1  # A step of 0.001 in alpha makes it about 50.


def test_a_peak_that_double_precision_does_not_confirm_is_searched_again(monkeypatch):
    windows = windows_of(np.random.default_rng(3).standard_t(3, 300))
    best = peer_likelihoods.garch([windows.values], True).best(np.random.default_rng(0), 20)
    monkeypatch.setattr(targeted, "scout", lambda *_: Peaks(np.array([[0.0, 0.0, 0.999]]), np.zeros(1)))
    model = TargetedGarch.demeaned(windows, asymmetric=True)
    assert model.log_likelihood(model.fit().value)[0] == pytest.approx(best, abs=1e-3)


def test_an_enormous_day_does_not_carry_an_estimate_out_of_bounds():
    series = np.random.default_rng(0).standard_normal((40, 1008))
    series[np.arange(40), 20 * np.arange(40) + 100] = -500
    optimum = TargetedGarch.demeaned(windows_of(*series), asymmetric=True).fit()
    alpha, gamma, beta = optimum.parameters.T
    assert min(alpha.min(), (alpha + gamma).min(), beta.min(), (1 - alpha - gamma / 2 - beta).min()) > -1e-11


def test_the_next_days_variance_for_every_remainder_of_days():
    series = [standardised(days, days) for days in range(100, 105)]
    model = TargetedGarch.demeaned(windows_of(*series), asymmetric=True)
    found = model.forecast(np.tile([0.004, 0.01, 0.99], (5, 1)), (Horizon(1, 1),))
    np.testing.assert_allclose(found[:, 0], [variances(one, 0.004, 0.01, 0.99)[-1] for one in series], rtol=1e-12)
