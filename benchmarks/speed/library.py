"""`import volcast` against `arch`, in CPU time, with the two taking turns. It needs only the demo's prices."""

import resource
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
from arch import arch_model
from skfolio.datasets import load_sp500_dataset

import volcast
from benchmarks.speed.common import RUNS, median_and_range

_READ = "import sys, numpy, pandas; prices = pandas.read_pickle(sys.argv[1]); "
_FIRST = {
    "arch": "from arch import arch_model; arch_model(100 * numpy.log(prices).diff().dropna(), o=1).fit(disp='off')",
    "gjr_garch": "import volcast; volcast.forecast(prices=prices, models='gjr_garch')",
    "auto": "import volcast; volcast.forecast(prices=prices)",
}


def _in_new_process(code, *arguments):
    def used():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = used()
    subprocess.run([sys.executable, "-c", code, *arguments], check=True)
    return used() - before


def _cpu(work):
    started = time.process_time()
    work()
    return time.process_time() - started


def _arch_fit(returns):
    arch_model(returns, o=1).fit(disp="off")


def library():
    prices = load_sp500_dataset()
    timing = "import time; started = time.perf_counter(); import volcast; print(time.perf_counter() - started)"
    yield "import volcast", f"{1000 * float(subprocess.check_output([sys.executable, '-c', timing])):.0f} ms"

    with tempfile.NamedTemporaryFile() as file:
        prices["KO"].tail(1009).to_pickle(file.name)
        rounds = [[_in_new_process(_READ + code, file.name) for code in _FIRST.values()] for _ in range(1 + RUNS)]
    peer, *ours = np.transpose(rounds[1:])  # The first round may have compiled.
    yield "a new process that imports arch and fits once", f"{median_and_range(peer, '.2f')} s"
    for name, own in zip(list(_FIRST)[1:], ours, strict=True):
        figure = f"{median_and_range(own, '.2f')} s, {median_and_range(own / peer, '.2f')} times"
        yield f"a new process that forecasts with {name}", figure

    for days in (1008, len(prices) - 1):
        own, peer = 1000 * np.transpose([_further(prices.tail(days + 1)) for _ in range(RUNS)])
        figure = f"{median_and_range(own, '.1f')} ms, {median_and_range(own / peer, '.3f')}"
        yield f"a further forecast, {days:,} days", f"{figure} of arch's {np.median(peer):.0f} ms"


def _further(prices):
    """Seconds for a forecast and for arch's fit, on average over the stocks."""
    pairs = []
    for _, column in prices.items():
        fit = partial(_arch_fit, 100 * np.log(column).diff().dropna())
        forecast = partial(volcast.forecast, prices=column, models=[{"name": "gjr_garch", "window": "all"}])
        pairs.append([np.median([_cpu(work) for _ in range(repeats)]) for work, repeats in ((forecast, 9), (fit, 3))])
    return np.mean(pairs, axis=0)
