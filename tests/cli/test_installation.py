import site
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.data import as_series, ok, simulate
from tests.support.processes import environment, run, served
from volcast.core.models.registry import MODELS

ROOT = Path(__file__).parents[2]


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

    assert "now at revision" in run(env, "migrate", command=command).stdout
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
