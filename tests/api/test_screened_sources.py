"""Factors and predictions read market data through the screen."""

import numpy as np
import pytest

from tests.support.data import codes, ok, simulate, upload

FRAME = simulate(700)[["date", "symbol", "close", "rv"]]
pytestmark = pytest.mark.slow


def test_a_bad_price_is_kept_from_predictions_without_hindsight(api):
    upload(api, FRAME.assign(close=FRAME.close * np.where(FRAME.index == 650, 3, 1)))

    def predictions(**fields):
        request = {"kind": "returns", "tickers": ["A"], "models": ["linear"], "start": FRAME.date[640], **fields}
        answer = ok(api.post("/v1/predictions", json=request))
        return {row["origin"]: row for row in answer["predictions"]}, codes(answer["warnings"])

    (screened, warned), (raw, unwarned) = predictions(), predictions(screen=False)
    assert ({"screened", "origins_skipped"} <= warned, "screened" in unwarned) == (True, False)
    assert raw[FRAME.date[649]]["realized"] > 1 > 10 * max(abs(row["realized"] or 0) for row in screened.values())
    for day in (649, 660):
        then = predictions(as_of=FRAME.date[day])[0][FRAME.date[day]]
        assert then["prediction"] == screened[FRAME.date[day]]["prediction"]


def test_a_bad_rv_is_kept_from_a_factor(api):
    upload(api, FRAME.assign(rv=FRAME.rv * np.where(FRAME.index == 650, 1e6, 1)))

    def factor(**fields):
        request = {"kind": "volatility", "volatility": {"symbol": "A"}, "training_days": 600, **fields}
        answer = ok(api.post("/v1/factors", json=request))
        return max(row["value"] for row in answer["values"]), "screened" in codes(answer["warnings"])

    (screened, warned), (raw, unwarned) = factor(), factor(screen=False)
    assert (screened < 10, raw > 1000, warned, unwarned) == (True, True, True, False)
