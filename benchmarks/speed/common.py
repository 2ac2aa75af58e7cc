import os
import time
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model
from scipy.signal import lfilter

from benchmarks.harness import DATA, checked

WINDOW = 1008
RUNS = int(os.environ.get("BENCHMARK_RUNS", 3))
STUDY_PERIOD = {"start": "2004-12-01", "end": "2021-11-30"}


@cache
def prices():
    return pd.read_csv(DATA / "sp500_ohlcv.csv.gz")


@cache
def returns():
    """Percent log returns, a column a stock."""
    return 100 * np.log(prices().pivot(index="date", columns="symbol", values="adj_close")).diff()


def load_stocks(client):
    symbols = checked(client.post("/v1/market-data", content=(DATA / "sp500_ohlcv.csv.gz").read_bytes()))["symbols"]
    checked(client.put("/v1/universes/sp500", json={"members": symbols}))
    files = {"VIX": "indicators/vix.csv", "HOUST": "vintages/houst.csv.gz", "TERM_SPREAD": "indicators/term_spread.csv"}
    for name, file in files.items():
        checked(client.post(f"/v1/indicators/{name}", content=(DATA / file).read_bytes()))


def seconds(work, repeats=1):
    """The median."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return float(np.median(times))


def median_and_range(values, form):
    return f"{np.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def arch_gjr(window, start=None):
    """One fit and its 22-day forecast. Gives mu, omega, alpha, gamma and beta."""
    fit = arch_model(window, o=1).fit(disp="off", starting_values=start, show_warning=False)
    fit.forecast(horizon=22)
    return fit.params.to_numpy()


def scivol_gjr(window):
    """The same, in its fastest form: on returns less their mean. It has no GJR with a constant mean alone."""
    import scivol  # Of the `benchmarks` extra, which the other benchmarks do not need.

    fit = (scivol.GJRGARCH(1, 1) + scivol.Normal()).fit(window - window.mean())
    fit.forecast(22)
    return np.append(window.mean(), fit.params)


def rolling_sample(run):
    """Six month ends in a row of each of ten stocks, each stock in another year. Each run has other stocks."""
    table = returns().dropna(axis=1, thresh=len(returns()) - 1)
    for number, symbol in enumerate(table.columns[run :: len(table.columns) // 10][:10]):
        series = table[symbol].to_numpy()
        yield [series[end - WINDOW : end] for end in 1260 + 440 * number + 21 * np.arange(6)]


def arch_rolling_seconds(warm, run=0):
    """For one fit, on average over that sample."""
    sample = list(rolling_sample(run))
    arch_gjr(sample[0][0])
    started = time.perf_counter()
    for windows in sample:
        parameters = None
        for window in windows:
            parameters = arch_gjr(window, parameters if warm else None)
    return (time.perf_counter() - started) / sum(map(len, sample))


def log_likelihood(window, mu, omega, alpha, gamma, beta):
    """Ours, written plainly: the recursion starts at the window's variance."""
    shocks = window - mu
    news = omega + (alpha + gamma * (shocks < 0)) * shocks**2
    variance = lfilter([1], [1, -beta], np.append(window.var(), news[:-1]))
    return -np.sum(np.log(2 * np.pi * variance) + shocks**2 / variance) / 2


def memory(process_id, field="VmHWM"):
    """In MB, of the process and each of its children. Linux only."""
    lines = (line for folder in _family(process_id) for line in (folder / "status").read_text().splitlines())
    return [int(line.split()[1]) // 1024 for line in lines if line.startswith(field)]


def processor_seconds(process_id):
    """Used so far by the process and its children."""
    fields = [(folder / "stat").read_text().rpartition(")")[2].split() for folder in _family(process_id)]
    return sum(int(own[11]) + int(own[12]) for own in fields) / os.sysconf("SC_CLK_TCK")


def _family(process_id):
    children = Path(f"/proc/{process_id}/task/{process_id}/children").read_text().split()
    return [Path(f"/proc/{pid}") for pid in (process_id, *children)]
