"""Fits on one core, in process and over HTTP."""

import json
import re
import tempfile
from collections import defaultdict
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
    rolling_sample,
    scivol_gjr,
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


def shortfalls(fits, windows, points, targeted=False):
    """How far each side's optimum is below the other's, on our likelihood and within our constraints."""
    gaps = {}
    for symbol, point in points.items():
        window, point = windows[symbol], point.copy()
        point[2:] *= min(1, (1 - 1e-6) / max(point[2:] @ [1, 0.5, 1], 1e-9))
        if targeted:
            point[:2] = window.mean(), (1 - point[2:] @ [1, 0.5, 1]) * window.var()
        gaps[symbol] = log_likelihood(window, *point) - fits[symbol]
    behind = [f"{symbol} {gap:.2f}" for symbol, gap in gaps.items() if gap > 0.01]
    return f"{len(behind)} {behind}; {sum(gap < -1 for gap in gaps.values())}, of {len(gaps)}"


def live():
    """In each run the peers fit another fifth of the 500 stocks, and their time counts five times."""
    windows = {symbol: column.dropna().to_numpy()[-WINDOW:] for symbol, column in returns().items()}
    peers, models = {"arch": arch_gjr, "scivol": scivol_gjr}, {"targeted": "gjr_garch", "free mean and level": FREE}
    points, times = defaultdict(dict), defaultdict(list)

    def fit_some(name, symbols):
        points[name].update({symbol: peers[name](windows[symbol]) for symbol in symbols})

    def forecast_all(model):
        forecast(client.service, ForecastRequest(universe="sp500", models=[model]))

    def beside_peers(ours):
        ratios = [f"{median_and_range(np.divide(times[name], ours), '.0f')} times {name}" for name in peers]
        return ", ".join([f"{median_and_range(1000 * np.array(ours), '.0f')} ms", *ratios])

    request = {"universe": "sp500", "models": ["gjr_garch"]}
    with in_process() as client:
        for run in range(RUNS):
            some = list(windows)[run % 5 :: 5]
            for name in peers:
                fit_some(name, some[:1])
                times[name].append(seconds(partial(fit_some, name, some)) * len(windows) / len(some))
            for label, model in models.items():
                times[label].append(seconds(partial(forecast_all, model), 9))
        for name in peers:
            yield f"{name}, 500 GJR fits and forecasts", f"{median_and_range(times[name], '.1f')} s"
        for label, model in models.items():
            yield f"in process, {label}, store to rows", beside_peers(times[label])
            answer = checked(client.post("/v1/fits", json={**request, "models": [model], "screen": False}))
            fits = {fit["id"]: fit["log_likelihood"] for fit in answer["fits"]}
            for name in peers:
                gaps = shortfalls(fits, windows, points[name], targeted=model == "gjr_garch")
                yield f"  log-likelihood behind {name}'s by over 0.01; ahead by over 1", gaps
    with local_service() as client:
        load_stocks(client)
        yield (
            "over HTTP, first request after the upload",
            f"{1000 * over_http(client, '/v1/forecasts', request, 1):.0f} ms",
        )
        yield "over HTTP, uncached", beside_peers([over_http(client, "/v1/forecasts", request, 9) for _ in range(RUNS)])


def rolling():
    """In each run the peers fit 60 windows. The first backtest, which reads the stocks from the store, is apart."""
    request, paths, runs = {"universe": "sp500", "models": ["gjr_garch"], **STUDY_PERIOD}, [], []
    with in_process() as client:
        first = seconds(lambda: paths.append(backtest(client, **request)))
        count = checked(client.get(paths[0]))["forecast_count"]
        for run in range(RUNS):
            sample = [window for windows in rolling_sample(run) for window in windows]
            scivol_gjr(sample[0])
            scivol = np.mean([seconds(partial(scivol_gjr, window)) for window in sample])
            runs.append((arch_rolling_seconds(True, run), scivol, seconds(lambda: backtest(client, **request))))
    arch, scivol, ours = np.transpose(runs)
    yield "arch, warm-started, a fit", f"{median_and_range(1000 * arch, '.1f')} ms"
    yield "scivol, a fit", f"{median_and_range(1000 * scivol, '.1f')} ms"
    yield "the first backtest after the upload", f"{first:.2f} s"
    yield f"{count:,} fits, request to stored, one worker", f"{median_and_range(ours, '.2f')} s"
    for name, peer in (("arch", arch), ("scivol", scivol)):
        yield f"  against {name}", f"{median_and_range(peer * count / ours, '.0f')} times"

    windows = dict(enumerate(sample))
    model = targeted_garch.TargetedGarch.demeaned(windows_of(*sample), asymmetric=True)
    fits = model.log_likelihood(model.fit().value)
    for name, peer in (("arch", arch_gjr), ("scivol", scivol_gjr)):
        gaps = shortfalls(fits, windows, {number: peer(window) for number, window in windows.items()}, targeted=True)
        yield f"  log-likelihood behind {name}'s by over 0.01; ahead by over 1", gaps

    complete = returns().tail(WINDOW).dropna(axis=1).to_numpy().T
    model = targeted_garch.TargetedGarch.demeaned(windows_of(*complete), asymmetric=True)
    cases, point = np.arange(len(complete)), np.tile([0.04, 0.1, 0.88], (len(complete), 1))
    yield (
        "a pass in double precision, a series",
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


def slowest():
    """Each model's fit of 1,008 days, over HTTP."""
    peer = arch_rolling_seconds(warm=False)
    with local_service() as client:
        published.load(client, DATA)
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
