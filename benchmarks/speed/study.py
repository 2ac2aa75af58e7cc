"""The low-volatility study on PostgreSQL, Redis and worker processes, and how backtests scale."""

import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import checked
from benchmarks.speed.common import (
    RUNS,
    STUDY_PERIOD,
    arch_rolling_seconds,
    load_stocks,
    median_and_range,
    memory,
    prices,
    seconds,
)
from benchmarks.speed.fits import FRESH
from deploy import servers
from tests.support.data import backtest, finished, table
from tests.support.processes import environment, served, started, wait_until

STUDY = {"universe": "sp500", "models": ["preset:low_volatility"], **STUDY_PERIOD}


@contextmanager
def cluster(kept=None):
    """A client, and a way to start workers of one process each. The store is temporary, or in the folder `kept`."""
    with tempfile.TemporaryDirectory() as name, ExitStack() as parts:
        folder, port = Path(kept or name), servers.free_port()
        folder.chmod(0o755)
        parts.enter_context(servers.redis(port))
        url = parts.enter_context(servers.postgres(folder / "postgres"))
        env = environment(folder, database_url=url, redis_url=f"redis://127.0.0.1:{port}")
        client = parts.enter_context(served(env, folder))
        client.database_url = url

        @contextmanager
        def workers(count):
            with ExitStack() as running:
                (log := folder / "workers.log").write_text("")
                processes = [
                    running.enter_context(started(env, log, "worker", "--concurrency", 1)) for _ in range(count)
                ]
                wait_until(lambda: log.read_text().count("worker ready") == count)
                yield [process.pid for process in processes]

        yield client, workers


def peak(process_ids):
    return max(size for process_id in process_ids for size in memory(process_id))


def small_requests(client, until):
    """The 99th percentile of uncached one-stock forecasts, asked 20 times a second, in ms."""
    times = []
    while not until(len(times)):
        times.append(
            seconds(
                lambda: client.post(
                    "/v1/forecasts", json={"tickers": ["KO"], "models": ["gjr_garch"]}, headers=FRESH
                ).raise_for_status()
            )
        )
        time.sleep(0.05)
    return 1000 * np.quantile(times, 0.99)


def whole_study():
    """In each run arch fits 60 windows. The first run includes each worker's reading of the stocks."""
    with cluster() as (client, workers):
        load_stocks(client)
        with workers(2) as pids:
            paths, runs = [], []
            for run in range(RUNS):
                runs.append(
                    (arch_rolling_seconds(False, run), seconds(lambda: paths.append(backtest(client, **STUDY))))
                )
            most = peak(pids)
        count = checked(client.get(paths[0]))["forecast_count"]
        fits = len(table(client, f"{paths[0]}/forecasts", model="gjr_garch"))
        arch, ours = np.transpose(runs) * [[fits], [1]]
        yield f"arch's GJR column, {fits:,} stock-months", f"{median_and_range(arch, ',.0f')} s"
        yield f"two workers, {count:,} forecasts", f"{median_and_range(ours, '.1f')} s; {most} MB"
        yield "  against arch's column", f"1/{median_and_range(arch / ours, '.0f')}"
        yield "the API's peak memory, the upload included", f"{memory(client.process.pid)[0]} MB"
        yield "all forecasts as CSV", f"{seconds(lambda: client.get(f'{paths[0]}/forecasts?format=csv')):.1f} s"


def under_load():
    """The study on one worker, and small requests while two run it."""
    with cluster() as (client, workers):
        load_stocks(client)
        with workers(1) as pids:
            yield "the study on one worker", f"{seconds(lambda: backtest(client, **STUDY)):.1f} s; {peak(pids)} MB"
        with workers(2):
            idle = small_requests(client, lambda count: count >= 400)
            response = client.post("/v1/backtests", json=STUDY)
            busy = small_requests(
                client, lambda n: n and n % 20 == 0 and checked(client.get(response.headers["Location"]))["finished_at"]
            )
            finished(client, response)
        yield (
            "p99 of small requests, idle and during the study",
            f"{idle:.1f} and {busy:.1f} ms, {busy / idle:.1f} times",
        )


def scaling():
    """The 5,000 stocks are the 500, ten times over under other names."""
    recent = prices().query("date >= '2015'").drop(columns="volume")
    request = {"models": ["preset:low_volatility"], "start": "2021-01-01", "end": "2021-12-31"}
    with cluster() as (client, workers):
        load_stocks(client)
        symbols = []
        for copy in range(10):
            renamed = recent.assign(symbol=recent.symbol + f"-{copy}").to_csv(index=False)
            symbols.append(checked(client.post("/v1/market-data", content=renamed))["symbols"])
        runs = {
            "500 stocks, 12 origins": {**request, "tickers": symbols[0]},
            "5,000 stocks, 12 origins": {**request, "tickers": pd.Series(symbols).explode().tolist()},
            "500 stocks, 20 origins": {**STUDY, "start": "2020-04-01"},
            "500 stocks, 200 origins": {**STUDY, "start": "2005-04-01"},
        }
        times = []
        for label, run in runs.items():
            with workers(1) as pids:
                times.append(seconds(lambda: backtest(client, **run)))  # noqa: B023
                ratio = "" if len(times) % 2 else f", {times[-1] / times[-2]:.1f} times"
                yield f"{label}, 26 models, one worker", f"{times[-1]:.1f} s{ratio}; {peak(pids)} MB"
