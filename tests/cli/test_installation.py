import json
import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from numba.core.caching import UserProvidedCacheLocator

from tests.support.data import as_series, ok, simulate
from tests.support.processes import environment, run, served
from volcast.core.models.registry import MODELS

ROOT = Path(__file__).parents[2]

IN_PYTHON = """
import json, sys, pandas, volcast

def answers(volcast, prices=pandas.read_csv(sys.argv[1]).pivot(index="date", columns="symbol", values="close")):
    table = volcast.forecast(prices=prices)
    weights = volcast.portfolio(prices=prices, rule={"weighting": "minimum_variance"})
    return [table.answer["forecasts"], weights.answer["weights"]]

print(json.dumps([volcast.__file__, answers(volcast), answers(volcast.Client(sys.argv[2]))]))
"""


def lend_kernels(package, cache, but):
    """Those that the checkout has compiled from the same source, since compiling them all again takes minutes."""
    folder_of = UserProvidedCacheLocator.get_suitable_cache_subpath
    for marker in package.rglob("__init__.py"):
        in_checkout = ROOT / "service" / marker.relative_to(package.parent)
        for folder in Path(os.environ["NUMBA_CACHE_DIR"]).glob(f"*/{folder_of(in_checkout)}"):
            if marker.parent.name not in but:
                copy = cache / folder.parent.name / folder_of(marker)
                shutil.copytree(folder, copy, ignore=shutil.ignore_patterns("*.tmp*"), dirs_exist_ok=True)


@pytest.mark.slow
def test_the_wheel_serves_outside_the_checkout_and_a_second_start_compiles_nothing(tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT], check=True)
    target = tmp_path / "installed"
    install = ["pip", "install", "--quiet", "--no-deps", "--no-index", "--target", target, *tmp_path.glob("*.whl")]
    subprocess.run([sys.executable, "-m", *install], check=True)
    # Without `site`, the editable install of the checkout is out of sight, and the dependencies are not.
    command = (sys.executable, "-S", target / "bin" / "volcast")
    paths = ":".join([str(target), *site.getsitepackages()])
    env = environment(tmp_path / "data") | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": "", "NUMBA_DEBUG_CACHE": "1"}
    env["PYTHONUNBUFFERED"] = "1"
    # The command has to compile the first of these for itself, and the server the second.
    lend_kernels(target / "volcast", tmp_path / "data" / "kernels", but=("data", "prediction"))

    assert "now at revision" in run(env, "migrate", command=command).stdout
    table = pd.concat(simulate(700, seed, symbol=symbol) for seed, symbol in enumerate("ABC"))[
        ["date", "symbol", "close"]
    ]
    table.to_csv(file := tmp_path / "prices.csv", index=False)
    runs = [run(env, "forecast", file, "--model", "hist_1m", command=command) for _ in range(2)]
    assert [(each.returncode, "compiling" in each.stderr) for each in runs] == [(0, True), (0, False)]
    with served(env, tmp_path, command=command, seconds=900) as first:
        assert "data saved" in first.log.read_text()
    models = [family.example(name).model_dump(mode="json") for name, family in MODELS.items()]
    request = {"series": [as_series(simulate(700))], "models": models, "horizons": [1, 22]}
    with served(env, tmp_path, command=command) as second:
        loaded = second.log.read_text().count("data loaded")
        assert ok(second.post("/v1/fits", json=request))["fits"]
        assert second.log.read_text().count("data loaded") == loaded  # The warm-up left no kernel out.
        assert f"data loaded from '{tmp_path / 'data' / 'kernels'}" in second.log.read_text()
        assert "data saved" not in second.log.read_text()

        script = (sys.executable, "-S", "-c", IN_PYTHON)
        result = run(env | {"NUMBA_DEBUG_CACHE": "0"}, file, second.base_url, command=script)
        assert (result.returncode, "compiling" in result.stderr) == (0, False), result.stderr
        home, in_process, by_client = json.loads(result.stdout)
        ok(second.post("/v1/market-data", content=file.read_bytes()))
        request = {"tickers": list("ABC"), "rule": {"weighting": "minimum_variance"}}
        forecasts = ok(second.post("/v1/forecasts", json={"tickers": list("ABC")}))["forecasts"]
        assert in_process == by_client == [forecasts, ok(second.post("/v1/portfolios", json=request))["weights"]]
        assert home.startswith(str(target))
