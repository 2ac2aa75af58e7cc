"""Clients that are generated from the server's documents pass their type checkers, and get what plain HTTP gets."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support.data import backtest, finished, forecasts, ok, simulate
from tests.support.paths import ROOT
from tests.support.processes import environment, served

pytestmark = pytest.mark.slow
HERE, TOOLS = Path(__file__).parent, ROOT / ".cache" / "generators"
COIN = simulate(400, 2, symbol="COIN").assign(date=pd.date_range("2015-06-01", periods=400).strftime("%F"))
PRICES = pd.concat([simulate(400, 0, symbol="A"), simulate(400, 1, symbol="B"), COIN])[["date", "symbol", "close"]]
TIMES = pd.date_range("2024-01-03 09:30", "2024-01-03 16:00", freq="5min")
BARS = pd.DataFrame({"time": TIMES, "symbol": "ACME", "price": 100 + np.sin(np.arange(len(TIMES)) ** 2) / 10})
GIVEN = json.dumps({"csv": PRICES.to_csv(index=False), "bars": BARS.to_csv(index=False)})


@pytest.fixture
def server(tmp_path):
    if not (TOOLS / "installed").exists():
        pytest.skip("the generators are not installed; `make test-slow` does that, given npm")
    with served(environment(tmp_path / "data"), tmp_path, "--demo") as client:
        for name, path in (("client", "/openapi-client.json"), ("full", "/openapi.json")):
            (tmp_path / f"{name}.json").write_text(json.dumps(ok(client.get(path))))
        yield client


def output(folder, *command):
    env = os.environ | {"PYTHONPATH": "", "no_proxy": "*"}
    result = subprocess.run(list(map(str, command)), cwd=folder, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-5000:] + result.stderr[-5000:]
    return result.stdout + result.stderr


def by_plain_http(client):
    """On the data that the program has uploaded. The coin's year shows that no default was sent in its place."""
    request = {"universe": "pair", "models": ["har"], "min_observations": 300}
    ok(client.put("/v1/strategies/plain", json={"universe": "pair", "rule": {"count": 2}}))
    finished(client, client.post("/v1/strategies/plain/rebalances", json={"as_of": "2016-03-31"}))
    return {
        "rows": 1200,
        "volatility": forecasts(client, tickers=["COIN"])["forecasts"][0]["volatility"],
        "year": 365,
        "refusal": "unknown_ticker",
        "loss": ok(client.get(f"{backtest(client, **request)}/evaluation"))["results"][0]["mean_loss"],
        "universe": "pair",
        "weights": [row["weight"] for row in ok(client.get("/v1/strategies/plain/weights"))["weights"]],
    }


@pytest.mark.parametrize("document", ["client", "full"])
def test_python(server, tmp_path, document):
    place = ("--path", f"{document}.json", "--meta", "none", "--output-path", "volcast_client")
    # Its tidying with ruff rewrites its own `client.py` into code that fails mypy, whatever the document.
    (tmp_path / "config.yml").write_text("post_hooks: []")
    said = output(
        tmp_path, TOOLS / "python" / "bin" / "openapi-python-client", "generate", *place, "--config", "config.yml"
    )
    # The generator passes over CSV as a body, which loses nothing, since the same file can be sent as bytes.
    assert said.count("WARNING") == said.count("Unsupported content type text/csv") * (document == "full"), said
    assert "Unable to" not in said, said
    shutil.copy(HERE / "program.py", tmp_path)
    output(tmp_path, sys.executable, "-m", "mypy", "--strict", "program.py", "volcast_client")
    learnt = output(tmp_path, TOOLS / "python" / "bin" / "python", "program.py", server.base_url, GIVEN)
    assert json.loads(learnt) == by_plain_http(server)


def test_typescript(server, tmp_path):
    (tmp_path / "node_modules").symlink_to(TOOLS / "node_modules")
    for name in ("program.ts", "package.json"):
        shutil.copy(HERE / name, tmp_path)
    for name in ("client", "full"):
        output(tmp_path, "node_modules/.bin/openapi-typescript", f"{name}.json", "--output", f"{name}.ts")
    (example,) = re.findall(r"```ts\n(.*?)```", (ROOT / "docs" / "clients.md").read_text(), re.DOTALL)
    example = example.replace("./volcast.js", "./client.js").replace("http://127.0.0.1:8000", str(server.base_url))
    (tmp_path / "manual.ts").write_text(example)
    options = ("--strict", "--target", "es2022", "--module", "nodenext")
    output(tmp_path, "node_modules/.bin/tsc", *options, "program.ts", "manual.ts")
    assert output(tmp_path, "node", "manual.js") == "KO 2022-12-28\n"
    assert json.loads(output(tmp_path, "node", "program.js", server.base_url, GIVEN)) == by_plain_http(server)
