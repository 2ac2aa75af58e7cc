"""Keeps a release's store, with what it answered, and its API: ``python -m tests.store.released.make``."""

import gzip
import json
import shutil
import tempfile
from pathlib import Path

import volcast
from tests.support.data import backtest, fake_vix, finished, ok, rescaled, simulate, upload, upload_indicator
from tests.support.services import api_client
from volcast.store.backup import back_up

FOLDER = Path(__file__).parent
ROOT = FOLDER.parents[2]
BARS = ("open", "high", "low", "close")
CHOICES = {
    "universe": "u",
    "models": ["hist_1m", "har", "auto"],
    "combinations": [{"alias": "mix"}],
    "quantiles": [0.05, 0.95],
    "risk_levels": [0.99],
}


def fill(client):
    """With one of everything that can be stored, all made up. Gives the paths that read it back."""
    frames = [simulate(330, seed, symbol=name)[["date", "symbol", "return", "rv"]] for seed, name in enumerate("ABC")]
    upload(client, *frames, simulate(20, symbol="GONE"))
    upload(client, rescaled(frames[0].head(10), 1.5))
    ok(client.delete("/v1/assets/GONE"))
    upload_indicator(client, "VIX", fake_vix(frames[0].head(30)))
    vintages = "date,value,available_from\n2015-01-01,1,2015-02-15\n2015-01-01,2,2015-03-15\n2015-02-01,3,2015-03-15\n"
    ok(client.post("/v1/indicators/MACRO?frequency=monthly", content=vintages))
    ok(
        client.put(
            "/v1/universes/u", json={"members": ["A", "B", {"symbol": "C", "start": "2015-06-01", "sector": "S"}]}
        )
    )
    desk = fill_desk(client)
    ok(client.put("/v1/strategies/calm", json=CHOICES))
    finished(client, client.post("/v1/strategies/calm/rebalances", json={"as_of": "2016-02-29"}))
    study = backtest(client, **CHOICES, start="2016-01-01", min_observations=0)
    job = finished(client, client.post("/v1/fits", json={"tickers": ["A"]}, headers={"Prefer": "respond-async"}))
    return [
        *(f"/v1/assets/{query}" for query in ("A/data", "A/data?data_version=1", "GONE/data?data_version=1")),
        *(f"/v1/indicators/{query}" for query in ("VIX", "MACRO", "MACRO?as_of=2015-03-01")),
        *(f"/v1/strategies/calm{part}" for part in ("", "/weights", "/forecasts", "/fits", "/rebalances")),
        *(study + part for part in ("", "/forecasts", "/failures", "/fits", "/combination-weights")),
        *("/v1/universes/u", "/v1/jobs", job["result"]),
        *desk,
    ]


def fill_desk(client):
    """Bars with events and corporate actions, and a strategy with a daily run and a withdrawn rebalance."""
    frames = [simulate(330, seed, symbol=name)[["date", "symbol", *BARS]] for seed, name in enumerate("XYZ")]
    upload(client, frames[0].assign(implied_volatility=0.01 * fake_vix(simulate(330)).value))
    upload(client, *(frame.assign(dividend=(frame.index == 200) * 0.2) for frame in frames[1:]))
    events = "symbol,date,available_from\nX,2015-10-20,2015-10-01\nX,2016-01-20,2016-01-04\nY,2016-03-08,2016-02-15\n"
    ok(client.post("/v1/events", content=events))
    ok(client.post("/v1/assets/Z/actions", json={"kind": "accept", "date": "2015-06-01"}))
    ok(client.put("/v1/universes/bars", json={"members": list("XYZ")}))
    path, rule = "/v1/strategies/desk", {"weighting": "minimum_variance"}
    ok(client.put(path, json={"universe": "bars", "rule": rule, "risk_levels": [0.99]}))
    for kind, day in (("rebalances", "2016-02-29"), ("daily-runs", "2016-03-01"), ("rebalances", "2016-03-31")):
        finished(client, client.post(f"{path}/{kind}", json={"as_of": day}))
    ok(client.post(f"{path}/rebalances/2016-03-31/withdraw", json={"reason": "A slip."}))
    return [
        *("/v1/assets/X/data", "/v1/assets/Y/data", "/v1/assets/Z/data", "/v1/events", "/v1/changes"),
        *(path + part for part in ("", "/weights", "/forecasts", "/rebalances", "/daily-runs", "/risk")),
    ]


def main():
    with tempfile.TemporaryDirectory() as name, api_client(Path(name)) as client:
        answers = {path: ok(client.get(path)) for path in fill(client)}
        back_up(client.service.database, backup := Path(name) / "backup" / "store.db")
        for suffix, content in (("db", backup.read_bytes()), ("json", json.dumps(answers).encode())):
            (FOLDER / f"{volcast.__version__}.{suffix}.gz").write_bytes(gzip.compress(content, mtime=0))
    shutil.copyfile(ROOT / "openapi" / "volcast.json", ROOT / "openapi" / "released" / f"{volcast.__version__}.json")


if __name__ == "__main__":
    main()
