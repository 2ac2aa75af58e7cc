"""Backtests on data that ends on any day of the calendar's 28-year cycle."""

import numpy as np
import pandas as pd

from volcast.operations.jobs.worker import run_next_chunk

CYCLE = pd.date_range("1998-01-01", "2025-12-31")
RETURNS = np.random.default_rng(0).normal(0, 0.01, 70).tolist()


def failures(client, last_days):
    """Those days on which a monthly backtest does not succeed. Data that ends on a weekend has all seven days."""
    failed = []
    for last in last_days:
        days = pd.date_range(end=last, periods=len(RETURNS), freq="B" if last.day_of_week < 5 else "D")
        series = {"dates": days.strftime("%Y-%m-%d").tolist(), "returns": RETURNS}
        request = {"series": [series], "models": ["hist_1m"], "min_observations": 22}
        response = client.post("/v1/backtests", json=request)
        while run_next_chunk(client.service):
            pass
        if response.status_code != 202 or client.get(response.headers["Location"]).json()["status"] != "succeeded":
            failed.append(f"{last:%Y-%m-%d}")
    return failed
