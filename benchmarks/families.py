"""Each GARCH family and distribution beside `arch`, on the last 1,008 days of real stocks.

    python -m benchmarks.families [agreement] [speed] [gjr_garch] [egarch] [aparch] [figarch]

`agreement` takes every fifth stock, and judges both sides' estimates by `arch`'s own likelihood. `speed` is CPU time
for a fit and a one-day forecast, taken in turns: ours for 500 stocks, from arrays as `arch` has them and from the store
through the screen to rows, and `arch`'s for 20 others each round.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import DATA, checked
from benchmarks.speed.common import WINDOW, returns
from tests.support.arch_peer import DISTRIBUTIONS, like_arch, peer_at, peer_fit
from tests.support.data import estimates
from tests.support.services import api_client
from volcast.core.data.batch import Batch, Horizon, Origins, Study
from volcast.core.data.panel import Asset, Panel
from volcast.core.engine.rolling import run_model
from volcast.operations.forecasting.forecasts import forecast
from volcast.operations.forecasting.requests import ForecastRequest
from volcast.settings import keep_freed_memory

FAMILIES = ("gjr_garch", "egarch", "aparch", "figarch")
TIMED = (
    {"name": "gjr_garch", "distribution": "t", "variance_targeting": False},
    {"name": "gjr_garch", "distribution": "t"},
    *({"name": name} for name in FAMILIES[1:]),
)
BEHIND, ROUNDS = 0.01, 3


def windows():
    return {symbol: column.dropna().to_numpy()[-WINDOW:] for symbol, column in returns().items()}


def peer_result(spec, window):
    fit = peer_fit(spec, window)
    return fit, fit.forecast(horizon=1).variance.to_numpy()[-1, 0]


def invertible(spec, fit):
    """Whether an EGARCH forgets an error in log h. Each day multiplies it by beta - (alpha |z| + gamma z) / 2."""
    if spec["name"] != "egarch":
        return True
    (alpha, gamma, beta), z = fit.params.iloc[2:5], fit.std_resid
    return np.mean(np.log(np.abs(beta - (alpha * np.abs(z) + gamma * z) / 2))) < 0


def agreement(client, families):
    sample = dict(list(windows().items())[::5])
    columns = "Behind | By at most | Behind a fit that is not invertible | Ahead by over 1 | Not converged"
    print(f"| Model | Distribution | {columns} | Median gap in forecasts |")
    for spec in (like_arch(name, distribution) for name in families for distribution in DISTRIBUTIONS):
        request = {"tickers": list(sample), "models": [spec], "horizons": [1], "screen": False}
        fits = checked(client.post("/v1/fits", json=request))["fits"]
        rows = {row["id"]: row for row in checked(client.post("/v1/forecasts", json=request))["forecasts"]}
        gaps, ratios, valid = [], [], []
        for fit in fits:
            window = sample[fit["id"]]
            peer, one_day = peer_result(spec, window)
            valid.append(invertible(spec, peer))
            gaps.append(peer.loglikelihood - peer_at(spec, window, estimates(fit)).loglikelihood)
            ratios.append(1e4 * rows[fit["id"]]["variance"] / one_day)
        gaps, unsettled = np.array(gaps), sum(not fit["converged"] for fit in fits)
        behind, apart = np.sum(gaps[valid] > BEHIND), np.sum(gaps[~np.array(valid)] > BEHIND)
        counts = (f"{behind} of {len(gaps)}", f"{max(gaps[valid].max(), 0):.2f}", apart, np.sum(gaps < -1), unsettled)
        cells = (spec["name"], spec["distribution"], *counts, f"{np.median(np.abs(np.array(ratios) - 1)):.2%}")
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def from_arrays(model, sample):
    days = np.busday_offset("2020-01-01", np.arange(WINDOW)).astype(np.int64)
    panel = Panel([Asset(days[-len(one) :], {"returns": one}, np.ones(len(one), dtype=np.bool_)) for one in sample])
    everyone = np.ones((1, len(sample)), dtype=np.bool_)
    return run_model(model, Batch(Study(panel, (Horizon(1, 1),)), Origins(days[-1:], everyone, everyone)))


def seconds(work, *arguments):
    started = time.process_time()
    work(*arguments)
    return time.process_time() - started


def speed(client, families):
    sample = list(windows().values())
    print("| Model | arch, a stock | From arrays | Ratio | From the store | Ratio |")
    for spec in (spec for spec in TIMED if spec["name"] in families):
        request, times = ForecastRequest(tickers=list(returns()), models=[spec], horizons=[1]), []
        forecast(client.service, request)
        for turn in range(ROUNDS):
            theirs = np.mean([seconds(peer_result, spec, window) for window in sample[5 * turn :: 25]])
            ours = seconds(from_arrays, request.models[0], sample), seconds(forecast, client.service, request)
            times.append([theirs, *np.divide(ours, len(sample))])
        theirs, *ours = 1e3 * np.mean(times, axis=0)
        print("|", spec, f"| {theirs:.0f} ms |", *(f"{own:.2f} ms | {theirs / own:.0f} |" for own in ours), flush=True)


def main():
    keep_freed_memory()
    with tempfile.TemporaryDirectory() as folder, api_client(Path(folder), max_request_seconds=3600) as client:
        checked(client.post("/v1/market-data", content=(DATA / "sp500_ohlcv.csv.gz").read_bytes()))
        parts, families = {"agreement": agreement, "speed": speed}, [name for name in FAMILIES if name in sys.argv]
        for part in [word for word in sys.argv[1:] if word not in families] or parts:
            parts[part](client, families or FAMILIES)


if __name__ == "__main__":
    main()
