"""Fits reach the highest of a likelihood's several optima. `benchmarks.optima` is the long form."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.numdiff import approx_hess

from tests.support import optima
from tests.support.data import ok, one_fit, variances
from tests.support.numerics import value_of, windows_of
from volcast.core.estimation.optimiser import Constraints, minimise
from volcast.core.estimation.restarts import challenge
from volcast.core.models.garch.gjr import Garch


def real_window(symbol, day, data="sp500_ohlcv"):
    history = optima.histories(data)[symbol]
    return optima.window_at(history, history.days.searchsorted(np.datetime64(day).astype(int), "right"), 1008)


def test_a_challenge_moves_only_what_it_improves():
    def wells(problems, x):
        """Near -1 and 1. The second is the deeper for problem 0, and they are level for problem 1."""
        tilt = (problems == 0)[:, None]
        return ((x**2 - 1) ** 2 - tilt * x / 2)[:, 0], 4 * x * (x**2 - 1) - tilt / 2, np.full((len(x), 1, 1), 8.0)

    def never(trial, _):
        return np.zeros(len(trial), dtype=bool)

    bounds = Constraints.of([(-3, 3)])
    held = minimise(wells, np.full((2, 1), -1.2), bounds)
    found = challenge(wells, held, np.array([[-0.8], [1.3]]), bounds, never)
    assert found.parameters[0, 0] == pytest.approx(np.roots([4, 0, -4, -0.5]).max(), abs=1e-4)
    assert (found.parameters[1, 0], found.value[1]) == (held.parameters[1, 0], held.value[1])
    spared = challenge(wells, held, np.array([[1.3]]), bounds, never, doubtful=np.array([False, True]))
    np.testing.assert_array_equal(spared.parameters, held.parameters)


def test_the_information_under_t_is_the_expected_hessian():
    point, variance, returns = np.array([0.0, 0.1, 0.05, 0.1, 0.8, 1 / 6]), 1.0, []
    for shock in np.random.default_rng(0).standard_t(6, 60_000) * np.sqrt(4 / 6):
        returns.append(shock * np.sqrt(variance))
        variance = 0.1 + (0.05 + 0.1 * (shock < 0)) * returns[-1] ** 2 + 0.8 * variance
    likelihood = Garch(name="gjr_garch", distribution="t", variance_targeting=False).likelihood(
        windows_of(np.array(returns))
    )
    information = likelihood(np.array([0]), point[None])[2][0]
    hessian = approx_hess(point, lambda p: value_of(likelihood, p), epsilon=1e-4)
    units = np.sqrt(np.outer(np.diag(hessian), np.diag(hessian)))
    np.testing.assert_allclose(information / units, hessian / units, atol=0.08)


@pytest.mark.parametrize("options", [{}, {"variance_targeting": False}, {"distribution": "t"}])
def test_a_fit_is_the_same_whatever_is_fitted_beside_it(api, options):
    """On noise, where the likelihood is flat and the further starts decide."""
    noise = np.random.default_rng(0).standard_t(3, (12, 300)) / 100
    series = [{"id": f"S{number:02}", "returns": row.tolist()} for number, row in enumerate(noise)]
    models = [{"name": "gjr_garch", **options}]
    alone = [variances(api, series=[one], models=models)[0] for one in series]
    assert variances(api, series=series, models=models).tolist() == alone


@pytest.mark.slow
def test_the_higher_optimum_of_ew_in_2009(api, real_data):
    """A plain search stops at -1575.47, and forecasts 22.9%."""
    request = {"series": [{"returns": real_window("EW", "2009-01-08").returns.tolist(), "units": "percent"}]}
    model = {"name": "garch", "distribution": "t"}
    assert one_fit(api, model, **request)["log_likelihood"] == pytest.approx(-1571.65, abs=0.01)
    (row,) = ok(api.post("/v1/forecasts", json={"models": [model], **request}))["forecasts"]
    assert row["volatility"] == pytest.approx(0.403, abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variant", "symbol", "day", "data"),
    [
        *((variant, "NKE", "2024-12-31", "dow30") for variant in optima.GARCH),
        ("garch_midas", "WAT", "2023-10-18", "sp500_ohlcv"),
        ("garch_midas", "GLW", "2014-09-05", "sp500_ohlcv"),
        ("heavy", "WMT", "2018-05-29", "dow30"),
        ("mvar", "CRM", "2016-11-25", "dow30"),
        ("midas", "HD", "2008-01-15", "dow30"),
    ],
)
def test_windows_with_several_optima(real_data, variant, symbol, day, data):
    spec, pool = optima.VARIANTS[variant], [real_window(symbol, day, data)]
    theirs = sum(problem.best(np.random.default_rng(0), 20) for problem in optima.peer_problems(spec, pool))
    assert optima.our_log_likelihood(spec, pool) == pytest.approx(theirs, abs=optima.MISS)


@pytest.mark.slow
def test_ten_starts_of_scipy_beat_hardly_any_garch(real_data):
    gaps = pd.concat([optima.shortfalls(variant, 50, seed) for seed, variant in enumerate(optima.GARCH, start=100)])
    assert gaps.count() == 400
    assert (gaps > optima.MISS).mean() <= 0.0025
    assert (gaps.abs() < optima.MISS).mean() > 0.95  # The peer is a real rival, on the same likelihood.
