"""Fits on one core, in process and over HTTP."""

import json
import re
import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numba
import numpy as np

from benchmarks.harness import DATA, checked, local_service
from benchmarks.speed.common import (
    RUNS,
    STUDY_PERIOD,
    WINDOW,
    arch_gjr,
    arch_rolling_seconds,
    load_stocks,
    log_likelihood,
    median_and_range,
    returns,
    seconds,
)
from tests.support import published
from tests.support.data import backtest
from tests.support.numerics import windows_of
from tests.support.services import api_client
from volcast.core.models.garch import targeted as targeted_garch
from volcast.core.models.registry import MODELS
from volcast.operations.forecasting.forecasts import forecast
from volcast.operations.forecasting.requests import ForecastRequest

FRESH = {"Cache-Control": "no-cache", "Content-Type": "application/json"}
FREE = {"name": "gjr_garch", "variance_targeting": False}


@contextmanager
def in_process():
    with tempfile.TemporaryDirectory() as folder, api_client(Path(folder), warm_up=True, embedded_workers=1) as client:
        client.app.state.compiled.wait()
        load_stocks(client)
        yield client


def over_http(client, path, request, repeats):
    body = json.dumps(request)
    return seconds(lambda: client.post(path, content=body, headers=FRESH).raise_for_status(), repeats)


def live():
    windows = {symbol: column.dropna().to_numpy()[-WINDOW:] for symbol, column in returns().items()}
    theirs = {}
    peer = seconds(lambda: theirs.update({symbol: arch_gjr(window) for symbol, window in windows.items()}))
    yield "arch, 500 GJR fits and forecasts", f"{peer:.1f} s"
    request = {"universe": "sp500", "models": ["gjr_garch"]}
    with in_process() as client:
        for label, model in (("targeted", "gjr_garch"), ("free mean and level", FREE)):
            ours = seconds(lambda: forecast(client.service, ForecastRequest(universe="sp500", models=[model])), 9)  # noqa: B023
            yield f"in process, {label}, store to rows", f"{1000 * ours:.0f} ms, {peer / ours:.0f} times"
            shortfalls = []
            for fit in checked(client.post("/v1/fits", json={**request, "models": [model], "screen": False}))["fits"]:
                window, point = windows[fit["id"]], theirs[fit["id"]].copy()
                if model == "gjr_garch":  # arch's alpha, gamma and beta, with the mean and level targeted.
                    point[2:] *= min(1, (1 - 1e-6) / max(point[2:] @ [1, 0.5, 1], 1e-9))
                    point[:2] = window.mean(), (1 - point[2:] @ [1, 0.5, 1]) * window.var()
                shortfalls.append((log_likelihood(window, *point) - fit["log_likelihood"], fit["id"]))
            behind = [f"{symbol} {gap:.2f}" for gap, symbol in shortfalls if gap > 0.01]
            ahead = sum(gap < -1 for gap, _ in shortfalls)
            yield "  log-likelihood behind arch's by over 0.01; ahead by over 1", f"{len(behind)} {behind}; {ahead}"
    with local_service() as client:
        load_stocks(client)
        for label, repeats in (("first request after the upload", 1), ("uncached", 9)):
            ours = over_http(client, "/v1/forecasts", request, repeats)
            yield f"over HTTP, {label}", f"{1000 * ours:.0f} ms, {peer / ours:.0f} times"


def rolling():
    peer = arch_rolling_seconds(warm=True)
    yield "arch, warm-started, a fit", f"{1000 * peer:.1f} ms"
    with in_process() as client:
        paths = []
        ours = seconds(
            lambda: paths.append(backtest(client, universe="sp500", models=["gjr_garch"], **STUDY_PERIOD)), 3
        )
        count = checked(client.get(paths[0]))["forecast_count"]
        yield f"{count:,} fits, request to stored, one worker", f"{ours:.2f} s, {peer * count / ours:.0f} times"

    complete = returns().tail(WINDOW).dropna(axis=1).to_numpy().T
    model = targeted_garch.TargetedGarch.demeaned(windows_of(*complete), asymmetric=True)
    cases, point = np.arange(len(complete)), np.tile([0.04, 0.1, 0.88], (len(complete), 1))
    yield (
        "a pass with gradient and information, a series",
        f"{1e6 * seconds(lambda: model(cases, point), 200) / len(cases):.2f} µs",
    )
    # A kernel from the cache keeps no assembly, so compile it again.
    again = numba.njit(error_model="numpy")(targeted_garch._passes.py_func)
    again.compile(targeted_garch._passes.signatures[0])
    packed = re.findall(
        r"\bv(?:fn?m(?:add|sub)\d+|mul|div)pd\s.*%[yz]mm|\bf(?:mla|mul|div)\s+v\d+\.2d",
        again.inspect_asm(again.signatures[0]),
    )
    yield "packed multiplies and divisions in its generated code", len(packed)


def single():
    window = returns().KO.to_numpy()[-WINDOW:]
    sample = returns().tail(WINDOW).dropna(axis=1).to_numpy().T[::20].copy()
    peer = np.median([seconds(partial(arch_gjr, series), 3) for series in sample])
    yield "arch, one GJR fit", f"{1000 * peer:.1f} ms"

    def beside_arch(path, request, repeats):
        """Each run takes three turns with arch, since the machine's speed drifts by more than the margin."""

        def turn():
            ours = over_http(client, path, request, repeats)
            return 1000 * ours, ours / np.median([seconds(partial(arch_gjr, one)) for one in sample[::2]])

        ours, ratios = np.median([[turn() for _ in range(3)] for _ in range(RUNS)], axis=1).T
        return f"{median_and_range(ours, '.1f')} ms, {median_and_range(ratios, '.3f')} of arch"

    with local_service() as client:
        inline = {"series": [{"returns": window.tolist(), "units": "percent"}], "models": ["gjr_garch"]}
        yield "one inline GJR forecast, HTTP round trip", beside_arch("/v1/forecasts", inline, 50)
        thirty = returns().tail(WINDOW).dropna(axis=1).iloc[:, :30]
        series = [{"id": symbol, "returns": own.tolist()} for symbol, own in thirty.items()]
        inline = {"series": series, "units": "percent", "models": ["hist_12m"]}
        yield "30 inline series of 1,008 days, hist_12m", beside_arch("/v1/forecasts", inline, 9)
        rows = thirty.add_prefix("X").melt(ignore_index=False, value_name="return").to_csv()
        symbols = checked(client.post("/v1/market-data?units=percent", content=rows))["symbols"]
        yield "the same, stored", beside_arch("/v1/forecasts", {"tickers": symbols, "models": ["hist_12m"]}, 21)
        published.load(client, DATA)
        housing = {
            "tickers": ["SPX"],
            "models": [{"name": "garch_midas", "covariates": [published.COVARIATES["dhousing"]]}],
        }
        yield "housing starts, 11,182 days, with errors and tests, over HTTP", beside_arch("/v1/fits", housing, 21)

        times = {}
        for name, family in MODELS.items():
            if not {"rv_negative", "bpv", "rq"} & set((model := family.example(name)).needs):
                spec = model.model_dump(mode="json", exclude_unset=True)
                requests = [
                    {"tickers": [s], "models": [spec], "window": WINDOW, "as_of": "2018-01-31"}
                    for s in ("SPX", "KO", "AAPL", "JPM", "WMT")
                ]
                times[name] = np.median([over_http(client, "/v1/fits", request, 3) for request in requests])
        for name in sorted(times, key=times.get)[:-5:-1]:
            yield (
                f"slowest fits of 1,008 days, over HTTP: {name}",
                f"{1000 * times[name]:.1f} ms, {times[name] / peer:.2f} of arch",
            )
