"""One fault anywhere in a clean series, under every registered model: the numbers hold, or the row says so."""

import numpy as np
import pytest

from tests.support.data import as_series, fake_vix, forecasts, simulate, upload, upload_indicator
from tests.support.faults import KINDS, in_form, with_random_fault
from tests.support.services import api_client
from volcast.core.models.registry import MODELS

SPECS = [family.example(name).model_dump(mode="json", exclude_unset=True) for name, family in MODELS.items()]
TELLING = {"screened", "suspect_data", "stale", "gaps", "fallback"}
DAYS = 800


def breaches(client, seed, rounds, models, **request):
    """(rows compared, what broke the promise). Each fault is in an asset of its own, and all share one pool."""
    random, kinds = np.random.default_rng(seed), KINDS * rounds
    frames = [
        simulate(DAYS, 1000 * seed + number, symbol=str(number), every_measure=True) for number in range(len(kinds))
    ]
    said, clean, faulty, ages = zip(*map(with_random_fault, frames, [random] * len(kinds), kinds), strict=True)

    def rows(frames):
        series = [as_series(frame, units="decimal") for frame in frames]
        answer = forecasts(client, series=series, models=models, horizons=[1, 22], risk_levels=[0.99], **request)
        return {(int(row["id"]), row["model"], row["horizon_end"]): row for row in answer["forecasts"]}

    def numbers(row):
        return np.array([row["volatility"], *row["value_at_risk"], *row.get("volatility_quantiles", ())], dtype=float)

    right, given, found = rows(clean), rows(faulty), []
    for key in sorted(right.keys() & given.keys()):
        ratios, flags = numbers(given[key]) / numbers(right[key]), TELLING & set(given[key]["flags"])
        must_hold = not flags or (kinds[key[0]].impossible and ages[key[0]] > 6)
        if must_hold and (np.abs(ratios - 1) > 0.2).any():
            found.append((said[key[0]], *key[1:], ratios.round(2).tolist(), sorted(flags)))
    return len(given), found


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with api_client(tmp_path_factory.mktemp("faults"), max_request_seconds=3600) as client:
        upload_indicator(client, "VIX", fake_vix(simulate(DAYS)))
        upload(client, in_form(simulate(DAYS, symbol="MARKET"), "rv"))
        yield client


def test_the_commonest_models(client):
    compared, found = breaches(client, 1, 3, ["auto", "hist_12m", "gjr_garch", "har", "log_har"])
    assert (compared > 500, found) == (True, [])


@pytest.mark.slow
def test_every_model(client):
    compared, found = breaches(client, 2, 6, SPECS)
    assert (compared > 8000, found) == (True, [])


@pytest.mark.slow
def test_every_models_quantiles(client):
    """With a sound market, so that each row meets one fault. The pool's average would hold all 26 at once."""
    compared, found = breaches(client, 3, 1, SPECS, quantiles=[0.25, 0.95], market="MARKET")
    assert (compared > 1300, found) == (True, [])
