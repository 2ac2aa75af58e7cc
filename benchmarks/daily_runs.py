"""A year of daily runs on 500 stocks: ``python -m benchmarks.daily_runs [MODEL [TIMED [STOCKS]]]``.

The strategy is rebalanced monthly, by MODEL (`gjr_garch`), with a 90% interval and value at risk at 99%. The scheduler
and the worker run in this process, one after the other. The first TIMED days of each month (2; 23 is all) have an
upload of their own, and the medians of their CPU seconds are printed. The rest come in one upload, and are run too,
since the record and the store must hold every day. The time goes with STOCKS, so a few are enough to try it out.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from sqlalchemy import func, select

from benchmarks.harness import DATA, ROOT
from tests.support.data import ok, upload
from tests.support.strategies import idle_client

HISTORY_FROM, FIRST_REBALANCE, LAST_DAY = "2020-01-01", "2023-02-28", "2024-02-29"
REAL = {"mode": "correct"}  # Or a fall that has the size of a split is refused.
STRATEGY = {
    "universe": "sp500",
    "quantiles": [0.05, 0.95],
    "risk_levels": [0.99],
    "schedule": {"frequency": "monthly", "start": FIRST_REBALANCE, "daily_forecasts": True},
}


def timed(work):
    started = time.process_time()
    work()
    return time.process_time() - started


def stored_bytes(service):
    """Of the blobs that hold the market data, and of those that hold what the strategy published."""
    from volcast.store.job_tables import job_documents, result_blocks
    from volcast.store.tables import market_blocks

    columns = (market_blocks.c.payload, result_blocks.c.forecasts, result_blocks.c.fits, job_documents.c.content)
    with service.database.read() as connection:
        sizes = [connection.scalar(select(func.coalesce(func.sum(func.length(column)), 0))) for column in columns]
        pages = [connection.exec_driver_sql(f"PRAGMA {name}").scalar() for name in ("page_count", "page_size")]
    return pd.Series({"market data": sizes[0], "published": sum(sizes[1:]), "whole file": pages[0] * pages[1]})


def run_day(client, day):
    from volcast.operations.jobs.worker import run_next_chunk
    from volcast.operations.strategies.scheduler import start_due

    start_due(client.service, pd.Timestamp(f"{day} 23:00", tz="UTC").timestamp())
    while run_next_chunk(client.service):
        pass


def review(client):
    from volcast.operations.strategies.record.review import review_strategies

    review_strategies(client.service)


def timed_day(client, day, rows):
    seconds = {"upload": timed(lambda: upload(client, rows, **REAL)), "run": timed(lambda: run_day(client, day))}
    assert ok(client.get("/v1/strategies/year/risk"))["as_of"] == day, client.get("/v1/strategies/year").text
    return {**seconds, "review": timed(lambda: review(client))}


def main(model="gjr_garch", timed_days=2, stocks=None):
    os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / ".cache" / "kernels"))
    prices = pd.read_csv(DATA / "sp500_ohlcv.csv.gz").query("@HISTORY_FROM <= date <= @LAST_DAY")
    prices = prices[prices.symbol.isin(prices.symbol.unique()[:stocks])]
    history, later = prices[prices.date <= FIRST_REBALANCE], prices[prices.date > FIRST_REBALANCE]
    with tempfile.TemporaryDirectory() as folder, idle_client(Path(folder)) as client:
        ok(client.put("/v1/universes/sp500", json={"members": upload(client, history)["symbols"]}))
        ok(client.put("/v1/strategies/year", json=STRATEGY | {"models": [model]}))
        run_day(client, FIRST_REBALANCE)
        before = stored_bytes(client.service)
        for month, rows in later.groupby(later.date.str[:7]):
            days = list(rows.groupby("date"))
            seconds = pd.DataFrame([timed_day(client, *day) for day in days[:timed_days]]).median().round(2)
            if rest := days[timed_days:]:
                upload(client, *(table for _, table in rest), **REAL)
            for day, _ in rest:
                run_day(client, day)
            review(client)  # Or the next timed one would read a month's publications, and not a day's.
            growth = ((stored_bytes(client.service) - before) / 1e6).round(1)
            print(month, "seconds:", seconds.to_dict(), "MB added:", growth.to_dict(), flush=True)
        started = time.process_time()
        record = ok(client.get("/v1/strategies/year/performance"))
        seconds = time.process_time() - started
        print(f"GET /performance: {seconds:.2f} s, on {record['rebalances'] + record['daily_runs']} days")
        print(record["review"], record["returns"], *record["risk"], *record["forecasts"], *record["warnings"], sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:2], *map(int, sys.argv[2:]))
