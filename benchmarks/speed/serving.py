"""The server under load, and past its limits. Needs wrk."""

import gzip
import json
import os
import re
import resource
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import checked, local_service
from benchmarks.speed.common import RUNS, median_and_range, memory, prices
from deploy import servers
from volcast.settings import usable_cores

REQUEST = {"tickers": ["KO"], "models": ["gjr_garch"]}
SOAK_SECONDS = int(os.environ.get("SOAK_SECONDS", 300))


def load(client, path, duration, body=None, fresh=False):
    """Requests a second on 32 connections, and the errors."""
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        if body:
            script.write(f"wrk.method = 'POST'\nwrk.body = '{json.dumps(body)}'\n")
            script.write("wrk.headers['Content-Type'] = 'application/json'\n")
        if fresh:
            script.write("wrk.headers['Cache-Control'] = 'no-cache'\n")
        script.flush()
        command = ["wrk", "-t1", "-c32", f"-d{duration}s", "-s", script.name, str(client.base_url.join(path))]
        report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    errors = sum(
        int(n)
        for line in report.splitlines()
        if re.search("Socket errors|Non-2xx", line)
        for n in re.findall(r" (\d+)\b", line)
    )
    return float(re.search(r"Requests/sec:\s+(\S+)", report)[1]), errors


def cached():
    with tempfile.TemporaryDirectory() as folder, servers.redis(port := servers.free_port()):
        Path(folder).chmod(0o755)
        with servers.postgres(Path(folder) / "postgres") as url:
            modes = {
                "embedded": {},
                "PostgreSQL and Redis": {"database_url": url, "redis_url": f"redis://127.0.0.1:{port}"},
            }
            for mode, settings in modes.items():
                with local_service(**settings) as client:
                    checked(
                        client.post("/v1/market-data", content=prices().query("symbol == 'KO'").to_csv(index=False))
                    )
                    health, _ = load(client, "/healthz", 10)
                    rate, errors = load(client, "/v1/forecasts", 10, REQUEST)
                    yield (
                        f"{mode}: cached forecasts, and /healthz",
                        f"{rate:,.0f} and {health:,.0f} a second, {rate / health:.2f}; {errors} errors",
                    )
                    if settings:
                        before = memory(client.process.pid, "VmRSS")[0]
                        rate, errors = load(client, "/v1/forecasts", SOAK_SECONDS, REQUEST)
                        after = memory(client.process.pid, "VmRSS")[0]
                        yield (
                            f"  over {SOAK_SECONDS} s",
                            f"{rate:,.0f} a second; {errors} errors; {before} MB, then {after} MB",
                        )


def processes():
    """Uncached forecasts from one process, and from one for each core. wrk shares those cores."""
    request = {"series": [{"prices": prices().query("symbol == 'KO'").adj_close.tail(1009).tolist()}]}
    request["models"], rates = ["gjr_garch"], []
    for count in (1, usable_cores()):
        with local_service(api_processes=count) as client:
            runs = [load(client, "/v1/forecasts", 3, request, fresh=True) for _ in range(RUNS)]
        rates.append(np.array([rate for rate, _ in runs]))
        errors = sum(errors for _, errors in runs)
        yield (
            f"inline GJR forecasts, processes: {count}",
            f"{median_and_range(rates[-1], ',.0f')} a second; {errors} errors",
        )
    yield "the gain", f"{median_and_range(rates[1] / rates[0], '.2f')} times"


def limits():
    """Each default limit is passed, with the server's memory capped at 3 GB more than it has when ready."""
    one = {"tickers": ["A"]}
    bomb = gzip.compress(b"date,symbol,close\n") + gzip.compress(b"2020-01-02,A,1\n" * 1_000_000) * 200
    attempts = {
        "body": ("/v1/forecasts", b'{"tickers": ["' + b"A" * 2**27 + b'"]}'),
        "expanded": ("/v1/market-data", bomb),
        "nesting": ("/v1/forecasts", b"[" * 10**7),
        "series": ("/v1/forecasts", {"tickers": [f"S{n}" for n in range(50_001)]}),
        "days": ("/v1/forecasts", {"series": [{"returns": [0.01] * 100_001}]}),
        "models": ("/v1/forecasts", {**one, "models": [{"name": "har", "alias": str(n)} for n in range(10_000)]}),
        "horizons": ("/v1/forecasts", {**one, "horizons": list(range(1, 302))}),
        "lags": ("/v1/forecasts", {**one, "models": [{"name": "har", "lags": [10**9]}]}),
        "draws": (
            "/v1/evaluations",
            {"realized": [1.0] * 50, "forecasts": {"a": [1.0] * 50, "b": [2.0] * 50}, "draws": 10**9},
        ),
        "simulated days": ("/v1/simulations", {"days": 100_000, "paths": 10_000}),
    }
    with local_service() as client:
        cap = (memory(client.process.pid, "VmSize")[0] + 3072) * 2**20
        resource.prlimit(client.process.pid, resource.RLIMIT_AS, (cap, cap))
        for name, (path, body) in attempts.items():
            content, started = body if isinstance(body, bytes) else json.dumps(body), time.perf_counter()
            response = client.post(path, content=content, headers={"Content-Type": "application/json"}, timeout=30)
            yield (
                name,
                f"{response.status_code} in {time.perf_counter() - started:.2f} s: {response.json()['detail'][:110]}",
            )
        yield "peak memory", f"{memory(client.process.pid)[0]} MB"
