"""From `volcast serve` with no compiled kernels to its first default forecast, beside release 0.1.0. Needs git."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np
from skfolio.datasets import load_sp500_dataset

from benchmarks.harness import ROOT, checked
from benchmarks.speed.common import RUNS, median_and_range, processor_seconds
from tests.support.processes import environment, started, wait_until

RELEASE = "87ff5e0615e9a7d1a92386321d9856483622d270"


def cold_seconds(tree, request):
    """On the clock, and of all its processes on the processor."""
    with tempfile.TemporaryDirectory() as folder:
        env = environment(folder) | {"NUMBA_CACHE_DIR": "", "PYTHONPATH": f"{tree}/service:{tree}/workers"}
        log, began = Path(folder) / "server.log", time.perf_counter()
        with started(env, log, "serve", "--port", 0) as process:
            url = wait_until(lambda: re.search(r"Volcast is at (\S+)/docs", log.read_text()))[1]
            checked(httpx.post(f"{url}/v1/forecasts", json=request, timeout=900, trust_env=False))
            return time.perf_counter() - began, processor_seconds(process.pid)


def first_start():
    prices = load_sp500_dataset()["KO"]
    request = {"series": [{"dates": prices.index.strftime("%Y-%m-%d").tolist(), "prices": prices.tolist()}]}
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        for tree in (release, ROOT):  # As an installation would.
            subprocess.run([sys.executable, "-m", "compileall", "-q", f"{tree}/service"], check=True)
        runs = np.array([[cold_seconds(tree, request) for tree in (release, ROOT)] for _ in range(RUNS)])
    for label, (clock, processor) in zip(("release 0.1.0", "now"), runs.transpose(1, 2, 0), strict=True):
        yield label, f"{median_and_range(clock, '.1f')} s; {median_and_range(processor, '.1f')} s of the processor"
    yield "now, over the release, on the clock", median_and_range(runs[:, 1, 0] / runs[:, 0, 0], ".2f")
