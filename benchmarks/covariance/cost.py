"""Processor time beside a peer's, in turns and in one process, and the memory of a large request."""

import io
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.harness import DATA, checked
from benchmarks.speed.common import memory as peak_memory
from tests.support.covariance import stocks
from tests.support.processes import environment, served
from tests.support.real_books import Market, long_only


def in_turns(works, rounds):
    """The median seconds of each, after one round that compiles."""
    seconds = {name: [] for name in works}
    for _ in range(1 + rounds):
        for name, work in works.items():
            started = time.process_time()
            work()
            seconds[name].append(time.process_time() - started)
    return pd.Series({name: np.median(own[1:]) for name, own in seconds.items()})


def latest(market, assets):
    return market.returns.tail(1260).dropna(axis=1).iloc[:, :assets]


def speed():
    """A covariance and long-only weights under a 5% cap, given the variance forecasts."""
    from skfolio.moments import RegimeAdjustedEWCovariance
    from skfolio.optimization import MeanRisk
    from skfolio.prior import EmpiricalPrior

    market = Market(DATA, "sp500_ohlcv")
    past = latest(market, 500)
    forecast = market.forecast(past.columns, past.index[-1])
    peer = MeanRisk(max_weights=0.05, prior_estimator=EmpiricalPrior(covariance_estimator=RegimeAdjustedEWCovariance()))

    def ours():
        found = forecast("auto")
        return found.notices, long_only(found.matrix())

    seconds = in_turns({"volcast": ours, "skfolio": lambda: peer.fit(past)}, 3)
    return pd.DataFrame({"seconds": seconds, "over_ours": seconds / seconds.volcast, "stocks": past.shape[1]})


def dcc():
    """GARCH(1,1) margins and normal shocks, on 1,260 days. The peers come from `pip install multiarch tsecon`."""
    import multiarch
    import tsecon

    market, rows = Market(DATA, "sp500_ohlcv"), {}
    for assets, likelihood in (
        (2, "full"),
        (5, "full"),
        (10, "full"),
        (25, "full"),
        (25, "composite"),
        (100, "composite"),
    ):
        past = 100 * np.log1p(latest(market, assets))
        forecast, fits = market.forecast(past.columns, past.index[-1]), {}

        def ours(forecast=forecast, likelihood=likelihood, fits=fits):
            found = forecast({"name": "dcc", "likelihood": likelihood})
            fits["volcast"], _ = list(found.fit.parameters.values()), found.matrix()

        def of_multiarch(past=past, likelihood=likelihood, fits=fits):
            fit = multiarch.DCC(past, estimator=likelihood, pairs="adjacent").fit(se=None)
            fits["multiarch"] = fit.params.to_numpy()[-2:]

        def of_tsecon(past=past, fits=fits):
            fit = tsecon.dcc_garch((past - past.mean()).to_numpy())
            fits["tsecon"] = fit["a"], fit["b"]

        works = {"volcast": ours, "multiarch": of_multiarch} | ({"tsecon": of_tsecon} if assets <= 10 else {})
        seconds = in_turns(works, 3 if assets <= 10 else 1)
        for name in works:
            rows[assets, likelihood, name] = [seconds[name], seconds[name] / seconds.volcast, *fits[name]]
    return pd.DataFrame(rows, ["seconds", "over_ours", "a", "b"]).T


def memory():
    """A server's peak, over an upload of 5,000 simulated stocks and then each request. A fifth of them list late."""
    frame, _, sectors = stocks(5000)
    frame = frame.mask(np.arange(len(frame))[:, None] < 1000 - np.arange(5000))
    rows = frame.rename_axis("date").reset_index().melt("date", var_name="symbol", value_name="return").dropna()
    request, file = {"tickers": list(frame), "sectors": dict(zip(frame, sectors, strict=True))}, io.BytesIO()
    rows.to_parquet(file)
    asked = {
        "covariances?format=parquet": {},
        "covariances": {"factors": 20},
        "risk": {"positions": dict.fromkeys(frame, 1 / 5000)},
        "portfolios": {"rule": {"weighting": "minimum_variance", "max_weight": 0.05}},
    }
    with TemporaryDirectory() as folder, served(environment(folder, max_request_seconds=600), Path(folder)) as client:
        checked(client.post("/v1/market-data", content=file.getvalue(), timeout=900))
        found = {"upload": max(peak_memory(client.process.pid))}
        for route, more in asked.items():
            client.post(f"/v1/{route}", json=request | more, timeout=900).raise_for_status()
            found[route] = max(peak_memory(client.process.pid))
    return pd.Series(found, name="peak_mb")
