"""The low-volatility paper's best portfolios against its benchmark, on our 500 stocks.

python -m benchmarks.low_volatility
"""

import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.harness import DATA, checked
from benchmarks.speed.common import STUDY_PERIOD, load_stocks
from tests.support.data import finished, upload_indicator
from tests.support.services import api_client

MODELS = ["hist_12m", "har", "har_lr", "har_vix", "panel_har_lr"]
SELECTION = {"alias": "selection", "loss": "se", "eta": "inf", "delta": 1}
RATES = {"bill_rate": "BILLS", "bill_rate_units": "percent"}


def main():
    with (
        tempfile.TemporaryDirectory() as folder,
        api_client(Path(folder), embedded_workers=1, max_request_seconds=3600) as client,
    ):
        load_stocks(client)
        bills = pd.read_csv(DATA / "factors/ff5_mom_monthly.csv.gz").rename(columns=str.lower)
        upload_indicator(client, "BILLS", bills.assign(value=bills.rf)[["date", "value"]])
        request = {"universe": "sp500", "models": MODELS, "combinations": [SELECTION], **STUDY_PERIOD}
        path = finished(client, client.post("/v1/backtests", json=request), 3600)["result"]
        for costs in ({}, {"cost_bps": 10}, {"costs": "hasbrouck"}):
            print(costs or "No costs", "\n| Model | Sharpe ratio | Its p-value |")
            for row in checked(client.get(f"{path}/portfolios", params=RATES | costs))["results"]:
                print(f"| {row['model']} | {row['net_sharpe']:.3f} | {row['net_sharpe_p_value'] or ''} |", flush=True)


if __name__ == "__main__":
    main()
