import numpy as np
import pandas as pd
import pytest

from tests.support.data import conforming, ok, refused
from volcast.operations.research.simulations import SimulationAnswer


def paths(api, **request):
    answer = ok(api.post("/v1/simulations", json=request))
    conforming(SimulationAnswer, answer)
    return answer["paths"]


def test_paths_follow_from_the_seed_alone(api):
    assert (
        paths(api, days=50, paths=3, seed=1)[:2] == paths(api, days=50, paths=2, seed=1) != paths(api, days=50, paths=2)
    )
    first, second = paths(api, days=50, paths=2, shared_covariate=True)
    assert (first["covariate"] == second["covariate"], first["variance"] == second["variance"]) == (True, False)


@pytest.mark.parametrize(
    "process", [{"kind": "daily", "distribution": "t", "nu": 8}, {"gamma": 0.04}, {"kind": "diffusion"}]
)
def test_returns_and_rv_have_the_stated_variance(api, process):
    (path,) = paths(api, days=20_000, intraday_steps=12, **process)
    variance = np.array(path["variance"])
    assert np.mean(np.square(path["series"]["returns"]) / variance) == pytest.approx(1, abs=0.04)
    assert np.mean(path["short_term"]) == pytest.approx(1, abs=0.15)
    if "rv" in path["series"]:
        ratio = path["series"]["rv"] / variance
        assert (ratio.mean(), ratio.var()) == pytest.approx((1, 2 / 12), abs=0.015)


def test_the_diffusion_has_the_garchs_memory_and_spread(api):
    found = paths(api, kind="diffusion", days=20_000, paths=10, intraday_steps=2, alpha=0.05, beta=0.85)
    g = pd.Series(np.concatenate([path["short_term"] for path in found]))
    assert g.autocorr(6) / g.autocorr(1) == pytest.approx(0.9**5, abs=0.03)
    # A weak GARCH's first autocorrelation of squares is alpha (1 - alpha beta - beta^2) / (1 - 2 alpha beta - beta^2).
    squares = pd.Series(np.concatenate([np.square(path["series"]["returns"]) / path["long_term"] for path in found]))
    assert squares.autocorr(1) == pytest.approx(0.05 * 0.235 / 0.1925, abs=0.01)


def test_the_csv_can_be_uploaded(api):
    table = api.post("/v1/simulations?format=csv", json={"days": 30, "paths": 2}).content
    assert ok(api.post("/v1/market-data", content=table))["symbols"] == ["SIM-1", "SIM-2"]


def test_an_impossible_or_huge_process_is_refused(api):
    refused(api.post("/v1/simulations", json={"alpha": 0.2}), "invalid_request", "below 1")
    refused(api.post("/v1/simulations", json={"kind": "diffusion", "gamma": 0.02}), "invalid_request", "gamma = 0")
    refused(api.post("/v1/simulations", json={"days": 100_000, "paths": 100}), "too_large", "`paths`", status=413)
