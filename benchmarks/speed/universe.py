"""One origin of 50,000 stocks, as a backtest, a forecast job and a strategy's daily run.

They are the 500 stocks since 2015 under a hundred sets of names, each set with noise of its own. The store takes 5 GB.
To keep it for the next run, name a folder in VOLCAST_BENCHMARK_STORE.
"""

import os
import time
from contextlib import closing
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from benchmarks.harness import checked
from benchmarks.speed.common import memory, prices, processor_seconds
from benchmarks.speed.study import cluster, peak
from tests.support.data import finished, table
from tests.support.processes import wait_until
from volcast.core.data.daily import DailyTable
from volcast.store.database import DATA_LOCK, Database
from volcast.store.market import write_block
from volcast.store.versions import new_version

ORIGIN, HOUR = "2021-11-30", 3600
COPIES, UPLOADED = 100, 15  # The last ones are uploaded, and are more than the API's cache of assets holds.
REQUEST = {"models": ["auto", "gjr_garch"], "min_observations": 600}
PRICES = ["open", "high", "low", "close", "adj_close"]
COMPARED = ["id", "model", "origin", "variance", "flags"]


def copies_of_the_stocks(count):
    """Each as its names, and a function that makes its columns."""
    recent = prices().query("date >= '2015'")
    (stock, symbols), logs = pd.factorize(recent.symbol), np.log(recent[PRICES].to_numpy())
    dates = pd.to_datetime(recent.date).to_numpy().astype("datetime64[D]")

    def columns(copy):
        random = np.random.default_rng(copy)
        walk = pd.Series(random.normal(0, 0.003, len(recent))).groupby(stock).cumsum().to_numpy()
        values = np.exp(logs * random.uniform(0.85, 1.15, len(symbols))[stock, None] + walk[:, None])
        return stock, dates, dict(zip(PRICES, values.T, strict=True))

    return [([f"{symbol}-{copy}" for symbol in symbols], partial(columns, copy)) for copy in range(count)]


def write(url, names, stock, dates, columns):
    """Straight into the store, in a fifth of an upload's time."""
    with closing(Database(url)) as database, database.write(DATA_LOCK) as connection:
        version = new_version(connection, "market_data")
        for number, rows in pd.Series(stock).groupby(stock).indices.items():
            cells = DailyTable(dates[rows].astype(np.int64), {name: own[rows] for name, own in columns.items()})
            write_block(connection, names[number], version, None, cells)


def upload(client, names, stock, dates, columns):
    rows = pa.table({"date": dates, "symbol": pa.array(names).take(stock), **columns})
    parquet.write_table(rows, file := pa.BufferOutputStream(), compression=None, use_dictionary=False)
    checked(client.post("/v1/market-data", content=file.getvalue().to_pybytes()))


def load(client, copies):
    """Makes the universes `small` and `large`, and stores what is lacking of them."""
    members = []
    for copy, (names, columns) in enumerate(copies_of_the_stocks(copies)):
        members += names
        if not client.get(f"/v1/assets/{names[0]}/data?limit=1").is_success:
            store = partial(write, client.database_url) if copy < copies - UPLOADED else partial(upload, client)
            store(names, *columns())
    checked(client.put("/v1/universes/small", json={"members": members[: len(members) // 10]}))
    checked(client.put("/v1/universes/large", json={"members": members}))
    return len(members)


def result_of(client, accepted):
    """Asked for seldom, since that is the API's time too."""
    job = f"/v1/jobs/{checked(accepted)['id']}"
    wait_until(lambda: checked(client.get(job))["finished_at"], HOUR, pause=1)
    return finished(client, accepted)["result"]


def as_backtest(client, request):
    accepted = client.post("/v1/backtests", json={**request, "start": ORIGIN, "end": ORIGIN})
    return table(client, f"{result_of(client, accepted)}/forecasts")


def as_forecast_job(client, request):
    accepted = client.post("/v1/forecasts", json={**request, "as_of": ORIGIN}, headers={"Prefer": "respond-async"})
    return table(client, result_of(client, accepted))


def as_daily_run(client, request):
    """A strategy has one model."""
    client.delete(path := "/v1/strategies/large")
    checked(client.put(path, json={**request, "models": request["models"][:1]}))
    result_of(client, client.post(f"{path}/daily-runs", json={"as_of": ORIGIN}, timeout=HOUR))
    return pd.DataFrame(checked(client.get(f"{path}/forecasts"))["forecasts"])


def measured(client, workers, count, run, request):
    """The rows, the processor's seconds, and a line of figures. From the request until the rows have been read."""
    with workers(count) as pids:
        as_backtest(client, {**request, "universe": None, "tickers": ["KO-0", "MSFT-0"]})
        processes = [client.process.pid, *pids]
        before, started = np.array(list(map(processor_seconds, processes))), time.perf_counter()
        rows = run(client, request)
        api, *others = used = np.array(list(map(processor_seconds, processes))) - before
        each = ", ".join(f"{own:.1f} s and {peak([pid])} MB" for own, pid in zip(others, pids, strict=True))
        line = f"{time.perf_counter() - started:.0f} s; API {api:.1f} s and {peak(processes[:1])} MB; workers {each}"
        return rows, used.sum(), line


def large_universe(copies=COPIES, request=REQUEST):
    with cluster(os.environ.get("VOLCAST_BENCHMARK_STORE")) as (client, workers):
        before, stocks = processor_seconds(pid := client.process.pid), load(client, copies)
        yield (
            f"storing {stocks:,} stocks, the last {UPLOADED} sets by upload",
            f"API {processor_seconds(pid) - before:.0f} s and {memory(pid)[0]} MB",
        )
        small, large = ({**request, "universe": name} for name in ("small", "large"))
        _, few, line = measured(client, workers, 1, as_backtest, small)
        yield f"backtest of {stocks // 10:,}, one worker", line
        rows, many, line = measured(client, workers, 1, as_backtest, large)
        yield f"backtest of {stocks:,}, one worker, {len(rows):,} rows", line
        yield "processor time of the second over the first", f"{many / few:.1f} times"

        live, _, line = measured(client, workers, 2, as_forecast_job, large)
        yield f"forecast job of {stocks:,}, two workers", line
        yield "its rows equal the backtest's", live[COMPARED].equals(rows[COMPARED])
        page, _, line = measured(client, workers, 2, as_daily_run, large)
        yield f"daily run of {stocks:,}, two workers, and its first page", line
        same = rows[rows.model == page.model[0]].variance[: len(page)].to_numpy()
        yield "that page's largest relative gap to the backtest", f"{np.abs(page.variance / same - 1).max():.0e}"
