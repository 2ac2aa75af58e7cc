"""Shows that a change of the code changes no answer, by recording every route on the demo and on real data.

    python -m benchmarks.answers record before.json --checkout ../the-old-checkout
    python -m benchmarks.answers record after.json
    python -m benchmarks.answers compare before.json after.json

`code_version`, clock times and random ids are masked, and the keys of a JSON object may come in any order. All else
must agree to the last digit. Record both on one day, since the providers' stand-in serves prices up to today.
"""

import argparse
import difflib
import hashlib
import json
import re
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.harness import DATA, ROOT
from tests.support.data import finished, ok
from tests.support.examples import address, bodies, operations, resource
from tests.support.processes import environment, served
from tests.support.providers import stand_in

MASKS = {
    r"\d+\.\d+\.\d+\+[0-9a-f]{12}": "<code_version>",
    r"\b[0-9a-f]{32}\b|\b[0-9a-f]{8}-\d+\b": "<id>",
    time.strftime("%Y-%m-%d", time.gmtime()) + r"[T ]\d\d:\d\d[\d:.]*": "<now>",
    r'(?:(?<=seconds":)|(?<="pid":))[\d.e-]+': "0",
}
HEADERS = ("content-type", "location", "preference-applied", "x-failures", "x-warnings", "x-next-cursor")
STOCKS = ["AAPL", "BA", "CAT", "CSCO", "DIS", "IBM", "JPM", "KO"]
FACTORS = {name: f"FF_{name}" for name in ("mkt_rf", "smb", "hml", "mom", "rmw", "cma")}


class Recorder:
    def __init__(self, client):
        self.client, self.document = client, ok(client.get("/openapi.json"))
        self.answers, self.called = {}, set()

    def call(self, method, url, params=None, **body):
        """As JSON, and again as CSV if the route gives it. A job is waited for, and its id returned."""
        path, operation = self._route(method, url)
        self.called.add((method, path))
        response = self._keep(method, url, params or {}, body)
        if response.status_code == 202:
            return finished(self.client, response)["id"]
        if "text/csv" in operation["responses"].get("200", {}).get("content", {}):
            self._keep(method, url, (params or {}) | {"format": "csv"}, body)
        return None

    def _route(self, method, url):
        routes = [(path, item[method]) for path, item in self.document["paths"].items() if method in item]
        return next(route for route in routes if re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", route[0]), url))

    def _keep(self, method, url, params, body):
        response = self.client.request(method, url, params=params, **body)
        kind = response.headers.get("content-type", "")
        if response.status_code == 202:  # How far the job has come is a race.
            content = sorted(response.json())
        elif url == "/metrics":  # Its values are counts of polls, and times.
            content = [line for line in response.text.splitlines() if line.startswith("#")]
        elif "json" in kind:
            content = json.loads(masked(response.text))
        else:
            content = hashlib.sha256(response.content).hexdigest() if "png" in kind else masked(response.text)
        headers = {name: masked(response.headers[name]) for name in HEADERS if name in response.headers}
        digest = hashlib.sha256(repr(body).encode()).hexdigest()[:6]
        name = masked(f"{method.upper()} {url} {params or ''} body {digest}")
        name += f" #{sum(known.startswith(name) for known in self.answers) + 1}"
        self.answers[name] = {"status": response.status_code, "headers": headers, "content": content}
        return response


def masked(text):
    for pattern, mask in MASKS.items():
        text = re.sub(pattern, mask, text)
    return text


def on_the_demo(recorder):
    """Every example of the OpenAPI document."""
    as_job = {"json": {"tickers": ["KO"]}, "headers": {"Prefer": "respond-async"}}
    ids = {"jobs": recorder.call("post", "/v1/forecasts", **as_job)}
    for method, path, operation in operations(recorder.document):
        for body in bodies(operation):
            if job := recorder.call(method, *address(path, operation, ids), **body):
                ids[resource(path)] = job


def real(name, since, **chosen):
    frame = pd.read_csv(DATA / name)
    frame = frame[frame.iloc[:, 0] >= since]
    for column, values in chosen.items():
        frame = frame[frame[column].isin(values)]
    return {"content": frame.to_csv(index=False)}


def load_real_data(call):
    call("post", "/v1/market-data", {"units": "percent"}, **real("dow30.csv.gz", "2014", symbol=STOCKS))
    call("post", "/v1/market-data", **real("index_ohlcv.csv.gz", "2014", symbol=["GSPC", "XLF"]))
    call("post", "/v1/market-data", {"calendar": "24/7"}, **real("markets/crypto.csv.gz", "2018"))
    call("post", "/v1/indicators/CBOE", **real("indicators/vix.csv", "2010"))
    call("post", "/v1/indicators/STARTS", **real("vintages/houst.csv.gz", "2000"))
    call("post", "/v1/indicators", {"prefix": "FF_"}, **real("factors/ff5_mom_monthly.csv.gz", "2010"))
    members = [{"symbol": symbol, "sector": "AB"[place % 2]} for place, symbol in enumerate([*STOCKS, "ABSENT"])]
    call("put", "/v1/universes/dow", json={"members": members})
    bars = real("intraday/us_5min.csv.gz", "2026-02", symbol=["SPY", "XLK"])
    call("post", "/v1/intraday", {"covariance": True, "dry_run": True}, **bars)
    call("post", "/v1/factors/intraday", {"market": "SPY"}, **bars)
    for path in ("assets/XLF", "assets/BA", "assets/BA/data", "indicators/STARTS", "universes/dow"):
        call("get", f"/v1/{path}")
    for path in ("assets", "indicators", "universes", "changes", "assets/BA/data"):
        call("get", f"/v1/{path}", {"limit": 2})


def study_real_data(call):
    models = {"universe": "dow", "models": ["hist_12m", "har", "gjr_garch", "auto"], "combinations": [{"alias": "mix"}]}
    tails = {"quantiles": [0.05, 0.5, 0.95], "risk_levels": [0.99]}
    for route in ("forecasts", "fits", "portfolios"):
        call("post", f"/v1/{route}", json=models | tails | {"as_of": "2020-03-31"})
    run = "/v1/backtests/" + call(
        "post", "/v1/backtests", json=models | tails | {"start": "2019-01-01", "end": "2023-12-31"}
    )
    rates = FACTORS | {"factor_units": "percent", "bill_rate": "FF_rf", "bill_rate_units": "percent", "cost_bps": 10}
    for part in ("", "/forecasts", "/failures", "/fits", "/combination-weights"):
        call("get", run + part)
    for query in ({"split": ["year", "volatility"]}, {"score": "log", "loss": "se"}, {"start": "2023-10-01"}):
        call("get", f"{run}/evaluation", query)
    for part in ("/portfolios", "/portfolios/returns", "/portfolios/weights", "/portfolios/exposures", "/report"):
        call("get", run + part, rates)
    call("get", f"{run}/portfolios/weights", {"limit": 7, "model": "post_hoc"})
    call("put", "/v1/strategies/dow", json=models | tails | {"start": "2023-01-01"})
    for day in ("2023-10-31", "2023-11-30"):
        call("post", "/v1/strategies/dow/rebalances", json={"as_of": day})
    for part in ("", "/weights", "/forecasts", "/fits", "/rebalances", "/report"):
        call("get", f"/v1/strategies/dow{part}")
    factor = {"kind": "volatility", "name": "BA_FACTOR", "volatility": {"symbol": "BA"}, "start": "2020-01-01"}
    call("post", "/v1/factors", json=factor)
    macro = {"kind": "macro", "target": {"indicator": "STARTS", "transform": "log_growth"}, "start": "2021-01-01"}
    call("post", "/v1/predictions", json=macro)
    returns = {"kind": "returns", "tickers": ["BA", "ABSENT"], "models": ["linear", "logit"], "start": "2023-10-01"}
    job = call("post", "/v1/predictions", json=returns, headers={"Prefer": "respond-async"})
    call("get", f"/v1/jobs/{job}/result")


def correct_real_data(recorder):
    call, rows = recorder.call, "date,symbol,return\n2020-03-16,BA,-0.2\n2020-03-17,CAT,oops\n2031-01-06,DIS,0.01\n"
    for query in ({"units": "decimal"}, {"units": "decimal", "on_error": "skip"}):
        call("post", "/v1/market-data", query, content=rows)
    call("delete", "/v1/assets/CAT/data", {"start": "2020-03-02", "end": "2020-03-06"})
    call("post", "/v1/assets/DIS/actions", json={"kind": "delisting", "date": "2024-12-31", "return": -0.1})
    call("post", "/v1/assets/DIS/actions", json={"kind": "ticker_change", "date": "2023-01-03", "new_symbol": "WALT"})
    call("get", "/v1/assets/WALT/actions")
    latest = ok(recorder.client.get("/v1/changes"))["changes"][0]["version"]
    for version in range(latest, latest - 6, -1):
        call("get", f"/v1/changes/{version}", {"limit": 1})
        call("post", f"/v1/changes/{version}/revert", json={})
    for absent in ("assets/ABSENT", "indicators/ABSENT", "universes/ABSENT", "changes/9999"):
        call("get", f"/v1/{absent}")


def record(file, checkout):
    with tempfile.TemporaryDirectory() as folder, stand_in() as provider:
        provider.listed = {"IBM", "MCD"}
        source = {"PYTHONPATH": f"{checkout / 'service'}:{checkout / 'workers'}"}
        with served(environment(folder, **provider.settings) | source, Path(folder), "--demo") as client:
            recorder = Recorder(client)
            on_the_demo(recorder)
            load_real_data(recorder.call)
            study_real_data(recorder.call)
            correct_real_data(recorder)
    missed = {(method, path) for method, path, _ in operations(recorder.document)} - recorder.called
    assert not missed, f"Never called: {missed}"
    file.write_text(json.dumps(recorder.answers))
    refused = [name for name, answer in recorder.answers.items() if answer["status"] >= 400]
    print(f"{len(recorder.answers)} answers of {len(recorder.called)} routes. Refusals:", *refused, sep="\n  ")


def compare(*files):
    before, after = (json.loads(file.read_text()) for file in files)
    differing = 0
    for name in before | after:
        old, new = (
            json.dumps(side.get(name), indent=1, sort_keys=True).replace("\\n", "\n").splitlines()
            for side in (before, after)
        )
        if old != new:
            differing += 1
            first = next((at for at, pair in enumerate(zip(old, new, strict=False)) if pair[0] != pair[1]), 0)
            near = slice(max(first - 2, 0), first + 12)
            lines = list(difflib.unified_diff(old[near], new[near], n=2, lineterm=""))[3:12]
            print(name, *(line[:200] for line in lines), sep="\n    ")
    print(f"{differing} of {len(before | after)} answers differ.")
    return differing


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--checkout", type=Path, default=ROOT, help="The code to serve.")
    given = parser.parse_args()
    sys.exit(record(*given.files, given.checkout.resolve()) if given.action == "record" else compare(*given.files) > 0)
