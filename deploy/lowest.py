"""Install the lowest versions that pyproject.toml allows, and serve the demo: ``python -m deploy.lowest FOLDER``.

The environment is made anew in the folder. Compiled kernels are kept there for the next run.
"""

import subprocess
import sys
import tomllib
import venv
from pathlib import Path

from deploy.servers import free_port, redis
from tests.support.data import finished, ok
from tests.support.processes import environment, run, served, started

ROOT = Path(__file__).parents[1]
EXTRAS = ("demo", "ml", "yahoo")
STUDY = {"universe": "demo", "models": ["auto", "gjr_garch"], "combinations": [{"alias": "mix"}]}


def lowest_versions() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    stated = project["dependencies"] + [line for extra in EXTRAS for line in project["optional-dependencies"][extra]]
    return [line.replace(">=", "==") for line in stated]


def install(folder: Path) -> Path:
    """The `volcast` command. What the stated packages need in turn is left to pip, as it is for a user."""
    venv.create(folder, with_pip=True, clear=True)
    pip = [str(folder / "bin" / "python"), "-m", "pip", "--quiet", "--disable-pip-version-check", "install"]
    subprocess.run([*pip, "--no-compile", *lowest_versions(), f"{ROOT}[{','.join(EXTRAS)}]"], check=True, env=_clean())
    return folder / "bin" / "volcast"


def _clean(folder: Path | str = "", **settings: object) -> dict[str, str]:
    """An environment in which neither the checkout nor its kernels are in sight."""
    return environment(folder, **settings) | {"PYTHONPATH": "", "NUMBA_CACHE_DIR": ""}


def serve_the_demo(volcast: Path, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for earlier in folder.glob("volcast.db*"):
        earlier.unlink()
    port, command = free_port(), [str(volcast)]
    env = _clean(folder, redis_url=f"redis://127.0.0.1:{port}")
    for words in (["--version"], ["--help"], ["serve", "--help"], ["migrate"]):
        assert (done := run(env, *words, command=command)).returncode == 0, done.stderr
    with (
        redis(port),
        served(env, folder, "--demo", command=command, seconds=1800) as api,
        started(env, folder / "worker.log", "worker", "--concurrency", 1, command=command),
    ):
        assert ok(api.post("/v1/forecasts", json={"tickers": ["KO"]}))["forecasts"][0]["volatility"] > 0
        assert ok(api.post("/v1/portfolios", json=STUDY))["weights"]
        backtest = finished(api, api.post("/v1/backtests", json=STUDY | {"start": "2021-01-01"}), 600)["result"]
        ok(api.put("/v1/strategies/calm", json=STUDY | {"schedule": {}}))
        finished(api, api.post("/v1/strategies/calm/rebalances"), 600)
        export = api.get("/v1/assets/KO/data?format=csv").raise_for_status()
        ok(api.post("/v1/market-data?symbol=COPY", content=export.content))
        for path in (
            "/docs",
            "/openapi.json",
            "/metrics",
            "/v1/status",
            f"{backtest}/evaluation",
            f"{backtest}/report",
        ):
            api.get(path).raise_for_status()


if __name__ == "__main__":
    home = Path(sys.argv[1]).resolve()
    serve_the_demo(install(home / "environment"), home / "data")
    print("The demo is served with", ", ".join(lowest_versions()))
