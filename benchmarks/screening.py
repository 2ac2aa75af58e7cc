"""What the screen makes of real data, and what it costs: ``python -m benchmarks.screening [flags] [cost]``."""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import DATA, checked
from benchmarks.speed.common import load_stocks, returns
from tests.support.data import finished, table
from tests.support.services import api_client
from volcast.operations.common.lru import SizedCache

FILES = ["sp500_ohlcv", *(f"markets/{name}" for name in ("bonds", "crypto", "futures", "fx", "india"))]
MODELS = ["auto", "hist_12m", "gjr_garch", "har", "log_har"]


def service(folder):
    return api_client(Path(folder), embedded_workers=2, cache_mb=0, max_request_seconds=3600)


def flags():
    """The share of rows at all month ends, and the findings behind those that are suspect."""
    for name in FILES:
        with tempfile.TemporaryDirectory() as folder, service(folder) as client:
            content = (DATA / f"{name}.csv.gz").read_bytes()
            symbols = checked(client.post("/v1/market-data", content=content, params={"calendar": "none"}))["symbols"]
            job = finished(client, client.post("/v1/backtests", json={"tickers": symbols, "models": MODELS}), 3600)
            rows = table(client, f"{job['result']}/forecasts")
            has = {flag: rows["flags"].fillna("").str.contains(flag) for flag in ("suspect_data", "screened")}
            print(f"\n{name}: {len(rows) // len(MODELS):,} rows a model")
            print((100 * pd.DataFrame(has).groupby(rows.model).mean()).round(2).T.to_string())
            suspects = rows[has["suspect_data"]].drop_duplicates(["id", "origin"])
            for row in suspects.sample(min(len(suspects), 10), random_state=0).itertuples():
                request = {"tickers": [row.id], "models": [row.model], "as_of": row.origin}
                warnings = checked(client.post("/v1/forecasts", json=request))["warnings"]
                print(row.model, row.origin, *(one["detail"] for one in warnings if one["code"] == "suspect_data"))


def cost():
    """Processor time of a 500-stock forecast with the screen over that without, taken in turns."""
    recent = returns().tail(1008)
    inline = [{"id": name, "returns": column.dropna().tolist()} for name, column in recent.items()]
    with tempfile.TemporaryDirectory() as folder, service(folder) as client:
        load_stocks(client)

        def seconds(request, screen, cold):
            if cold:
                client.service._assets = SizedCache(2**30)
            body = json.dumps({**request, "screen": screen})  # The client's work, which would dilute the ratio.
            started = time.process_time()
            checked(client.post("/v1/forecasts", content=body, headers={"content-type": "application/json"}))
            return time.process_time() - started

        for model in ("auto", "gjr_garch"):
            stored = {"universe": "sp500", "models": [model], "as_of": "2024-03-08"}
            sent = {"series": inline, "units": "percent", "models": [model]}
            for name, request, cold in (
                ("stored", stored, False),
                ("first read", stored, True),
                ("inline", sent, False),
            ):
                times = np.array([[seconds(request, on, cold) for on in (True, False)] for _ in range(10)])[1:]
                on, off = 1000 * np.median(times, axis=0)
                print(f"{model}, {name}: {on:.0f} ms against {off:.0f} ms, {np.median(times[:, 0] / times[:, 1]):.3f}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("flags", "cost"):
        {"flags": flags, "cost": cost}[part]()
