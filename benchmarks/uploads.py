"""Uploads to a real server: time against a bare `pandas.read_csv` of the same file, and the server's peak memory.

Run `python -m benchmarks.uploads [CASE...]`. Each run gets a new server. Peak memory is read from /proc, so on Linux.
"""

import gzip
import re
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from benchmarks.harness import DATA, checked, local_service
from volcast.ingest.common.exchanges import exchange

ROWS, SYMBOLS, SESSION_MINUTES = 10_000_000, 20, 390
RUNS = 3


def intraday_file(path, trades=False, offsets=False):
    """Random walks over New York's sessions from 2015 on."""
    random, market = np.random.default_rng(0), exchange("XNYS", 16_500, 16_500)
    opens = market.opens[(market.days >= 16_437) & (market.closes - market.opens == SESSION_MINUTES * 60_000_000)]
    count = ROWS // SYMBOLS
    with path.open("wb") as file:
        for number in range(SYMBOLS):
            if trades:
                instants = opens[:100, None] + np.sort(random.integers(0, 23_400_000, (100, count // 100))) * 1000
            else:
                instants = opens[:, None] + np.arange(SESSION_MINUTES) * 60_000_000
            zoned = pd.to_datetime(instants.ravel()[:count], unit="us", utc=True).tz_convert(market.timezone)
            local = zoned.tz_localize(None)
            stamps = pa.array(local.as_unit("ms" if trades else "s")).cast(pa.string())
            if offsets:
                summer = zoned.tz_convert(None) - local == pd.Timedelta(hours=4)
                stamps = pc.binary_join_element_wise(stamps, pa.array(np.where(summer, "-04:00", "-05:00")), "")
            prices = (300 * np.exp(random.normal(0, 1e-4 if trades else 4e-4, count + 1).cumsum())).round(2)
            start, end = prices[:-1], prices[1:]
            bar = {"open": start, "high": np.maximum(start, end), "low": np.minimum(start, end), "close": end}
            columns = {"time": stamps, "symbol": [f"S{number:02}"] * count, **({"price": end} if trades else bar)}
            table = pa.table(columns | {"volume": random.integers(100, 50_000, count)})
            csv.write_csv(table, file, csv.WriteOptions(include_header=not number, quoting_style="none"))
    return path


def zipped(path):
    with path.open("rb") as plain, gzip.open(target := path.with_suffix(".csv.gz"), "wb", 1) as packed:
        shutil.copyfileobj(plain, packed)
    return target


def oversized(path):
    """Ten times the default limit, as gzip members end to end."""
    path.write_bytes(gzip.compress(b"2024-01-02,1\n" * 5_000_000) * 165)
    return path


CASES = {
    "daily": ("/v1/market-data", lambda path: DATA / "sp500_ohlcv.csv.gz"),
    "bars": ("/v1/intraday", intraday_file),
    "bars-gzip": ("/v1/intraday", lambda path: zipped(intraday_file(path))),
    "bars-offsets": ("/v1/intraday", lambda path: intraday_file(path, offsets=True)),
    "trades": ("/v1/intraday", lambda path: intraday_file(path, trades=True)),
    "oversized": ("/v1/market-data", oversized),
}


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def upload(route, path):
    with local_service() as client, path.open("rb") as file:
        blocks = iter(lambda: file.read(2**20), b"")
        response, seconds = timed(lambda: client.post(route, content=blocks))
        peak = int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{client.process.pid}/status").read_text())[1]) * 1024
    return response, seconds, peak


def measure(name, route, path):
    responses, times, peaks = zip(*(upload(route, path) for _ in range(RUNS)), strict=True)
    seconds = np.median(times)
    figures = f"{name:13} {path.stat().st_size / 1e6:4.0f} MB  {seconds:5.2f} s  peak {max(peaks) / 1e9:.2f} GB"
    if name == "oversized":
        return f"{figures}  refused with {responses[0].status_code}"
    days = checked(responses[0])["rows"]
    rows, bare = np.median([timed(lambda: len(pd.read_csv(path))) for _ in range(RUNS)], axis=0)
    return f"{figures}  pandas {bare:5.2f} s  ratio {seconds / bare:.1f}  ({rows:,.0f} rows, {days:,} days stored)"


def main():
    for name in sys.argv[1:] or CASES:
        route, make = CASES[name]
        with tempfile.TemporaryDirectory() as folder:
            print(measure(name, route, make(Path(folder) / "prices.csv")), flush=True)


if __name__ == "__main__":
    main()
