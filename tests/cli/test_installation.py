import hashlib
import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

from tests.support.data import as_series, ok, simulate
from tests.support.processes import environment, run, served
from volcast.core.models.registry import MODELS

ROOT = Path(__file__).parents[2]


def lend_kernels(installed, cache):
    """The checkout's compiled kernels but for those of `ms_garch`, which spares the first start a minute."""

    def folder_name(source):  # As numba makes it.
        return f"{source.name}_{hashlib.sha1(str(source).encode()).hexdigest()}"

    for source in (file.parent for file in (ROOT / "service").rglob("__init__.py")):
        for compiled in Path(os.environ["NUMBA_CACHE_DIR"]).glob(f"*/{folder_name(source)}"):
            copy = cache / compiled.parent.name / folder_name(installed / source.relative_to(ROOT / "service"))
            shutil.copytree(compiled, copy, ignore=shutil.ignore_patterns("switching.*", "*.tmp.*"))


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
    lend_kernels(target, tmp_path / "data" / "kernels")
    with served(env, tmp_path, command=command) as first:
        assert "data saved" in first.log.read_text()
    models = [family.example(name).model_dump(mode="json") for name, family in MODELS.items()]
    request = {"series": [as_series(simulate(700))], "models": models, "horizons": [1, 22]}
    with served(env, tmp_path, command=command) as second:
        loaded = second.log.read_text().count("data loaded")
        assert ok(second.post("/v1/fits", json=request))["fits"]
        assert second.log.read_text().count("data loaded") == loaded  # The warm-up left no kernel out.
        assert f"data loaded from '{tmp_path / 'data' / 'kernels'}" in second.log.read_text()
        assert "data saved" not in second.log.read_text()
