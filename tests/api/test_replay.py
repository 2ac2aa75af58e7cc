"""An answer can be had again from its request and `data_version`, whatever has changed since."""

import pytest

from tests.api.test_strategies import FRAMES, prepare, rebalance
from tests.support.data import fake_vix, finished, ok, refused, rescaled, simulate, upload, upload_indicator

READS = [
    *("/v1/assets", "/v1/assets/A", "/v1/assets/A/data", "/v1/assets/A/actions"),
    *("/v1/indicators", "/v1/indicators/VIX", "/v1/universes", "/v1/universes/u", "/v1/changes"),
]


@pytest.mark.slow
def test_every_read_takes_a_data_version(store):
    frame = simulate(60)[["date", "symbol", "return", "rv"]]
    upload(store, frame)
    upload_indicator(store, "VIX", fake_vix(frame))
    ok(store.put("/v1/universes/u", json={"members": ["A"]}))
    then = [ok(store.get(path)) for path in READS]
    ok(store.post("/v1/assets/A/actions", json={"kind": "ticker_change", "date": "2015-03-02", "new_symbol": "Z"}))
    ok(store.delete("/v1/indicators/VIX"))
    ok(store.post("/v1/changes/3/revert"))
    for path, answer in zip(READS, then, strict=True):
        assert store.get(path).json() != answer
        assert ok(store.get(path, params={"data_version": 3})) == answer
        refused(store.get(path, params={"data_version": 10**20}), "unknown_version", "latest is 6")
    assert ok(store.get("/v1/assets?data_version=0"))["assets"] == []
    earlier = ok(store.get("/v1/universes/u?data_version=3"))
    assert ok(store.put("/v1/universes/u", json=earlier))["members"] == earlier["members"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/v1/factors", {"kind": "volatility", "volatility": {"symbol": "A"}, "training_days": 800}),
        ("/v1/predictions", {"kind": "returns", "tickers": ["A"], "models": ["linear"], "start": "2018-06-01"}),
        ("/v1/forecasts", {"tickers": ["A"], "models": ["hist_1m"]}),
    ],
)
def test_a_computation_is_repeated_at_once_or_as_a_job(api, path, body):
    upload(api, FRAMES[0])
    then = ok(api.post(path, json=body))
    upload(api, rescaled(FRAMES[0][-40:], 1.5))
    pinned = body | {"data_version": then["data_version"]}
    assert ok(api.post(path, json=pinned)) == then != ok(api.post(path, json=body))
    job = finished(api, api.post(path, json=pinned, headers={"Prefer": "respond-async"}))
    assert (job["data_version"], ok(api.get(job["result"]))) == (1, then)
    for headers in ({}, {"Prefer": "respond-async"}):
        refused(api.post(path, json=body | {"data_version": 3}, headers=headers), "unknown_version")


@pytest.mark.slow
def test_a_published_rebalance_is_reproduced_to_the_last_bit_after_later_corrections(api):
    ok(prepare(api, quantiles=[0.05, 0.95], risk_levels=[0.99]))
    published = [rebalance(api, "2018-01-31")]
    # The second rests on month ends that the first stored, some of which this correction outdates.
    upload(api, rescaled(FRAMES[1].query("'2017-06-01' < date < '2017-07-01'"), 2))
    published.append(rebalance(api, "2018-02-28"))
    assert min(published[1]["history"].values()) > 0
    upload(api, rescaled(FRAMES[0].query("'2018-01-10' < date < '2018-02-20'"), 3))
    ok(api.delete("/v1/assets/B/data?start=2017-12-01&end=2017-12-15"))
    ok(api.post("/v1/assets/C/actions", json={"kind": "ticker_change", "date": "2018-03-01", "new_symbol": "Z"}))
    ok(api.post("/v1/assets/D/actions", json={"kind": "delisting", "date": "2018-06-29", "return": -1}))
    ok(api.post("/v1/changes/3/revert"))
    for answer in published:
        assert answer["request"]["data_version"] == answer["data_version"]
        again = ok(api.post("/v1/portfolios", json=answer["request"]))
        assert {key: answer[key] for key in again} == again
        assert (
            ok(api.post("/v1/portfolios", json=answer["request"] | {"data_version": None}))["weights"]
            != again["weights"]
        )
