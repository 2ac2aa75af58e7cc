"""How good and how quick `auto` is: ``python -m benchmarks.accuracy [PART ...]``. docs/auto.md gives the method."""

import os
import sys
import warnings
from functools import partial
from itertools import product
from pathlib import Path

# Both are read when numba and numpy are first imported.
os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(__file__).parents[1] / ".cache" / "kernels"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd

from benchmarks.harness import DATA, checked, local_service
from benchmarks.speed.common import WINDOW, arch_gjr, load_stocks, prices, returns, seconds
from tests.support.data import backtest, finished, table, upload

INDICATORS = {
    "VIX": "indicators/vix.csv",
    "HOUST": "vintages/houst.csv.gz",
    "TERM_SPREAD": "indicators/term_spread.csv",
}
DOW_PERIOD = {"start": "2007-01-31", "end": "2024-01-31"}
LAST_EARLY_ORIGIN = "2015-12-31"
# Conrad, Kleen and Lönn (2023), Table 4. Equal weights need no loss.
COMBINATIONS = [{"alias": "mix_equal", "eta": 0}] + [
    {"alias": f"mix_{loss}_delta_{delta}_eta_{eta}", "loss": loss, "delta": delta, "eta": eta}
    for loss, delta, eta in product(("se", "qlike"), (0, 1), (0.5, 1, "inf"))
]
RIVALS = ["hist_12m", "riskmetrics_daily_12m", "gjr_garch", "mem", "har", "log_har", "log_har_leverage", "midas"]
STOCK_RIVALS = [*RIVALS, "panel_gjr_garch", "factor_garch", "har_vix", "panel_har_lr"]
INDEX_RIVALS = [*RIVALS, "realized_garch", "heavy"]
VIX_RIVALS = [
    "har_vix",
    {"name": "garch_midas", "covariates": [{"indicator": "VIX", "transform": "daily_vol", "lags": 3}]},
]


def load_indicators(client):
    for name, file in INDICATORS.items():
        checked(client.post(f"/v1/indicators/{name}", content=(DATA / file).read_bytes()))


def forecast_rows(client, **request):
    return table(client, f"{backtest(client, **request)}/forecasts")


def qlike(realized, forecast):
    return realized / forecast - np.log(realized / forecast) - 1


def dow_outcomes(days):
    """By origin and stock: next month's mean RV on the close-to-close scale, and the trailing 12-month variance."""
    outcomes = {}
    for symbol, own in days.groupby("symbol"):
        squared, month = own["return"].fillna(0) ** 2, own.date.str[:7]
        known = own.assign(
            scale=squared.rolling(1008).sum() / own.rv.rolling(1008).sum(), trailing=squared.rolling(252).mean()
        )
        ends = known.groupby(month).tail(1).set_index("date")
        following = own.rv.groupby(month).mean().shift(-1).to_numpy()
        outcomes[symbol] = pd.DataFrame({"realized": following * ends.scale, "trailing": ends.trailing}) / 1e4
    outcomes = pd.concat(outcomes, names=["id", "origin"]).swaplevel().sort_index()
    return outcomes.loc[DOW_PERIOD["start"] : DOW_PERIOD["end"]]


def loss_ratios(rows, outcomes):
    """By model. A month's loss is the mean over the stocks."""
    variance = rows.pivot(index=["origin", "id"], columns="model", values="variance").reindex(outcomes.index)
    if missing := variance.columns[variance.isna().any()].tolist():
        print(f"Scored with the trailing variance where they gave no forecast: {', '.join(missing)}")
    losses = (
        variance.apply(lambda own: qlike(outcomes.realized, own.fillna(outcomes.trailing))).groupby("origin").mean()
    )
    base = qlike(outcomes.realized, outcomes.trailing).groupby("origin").mean()
    early, calm = base.index <= LAST_EARLY_ORIGIN, ~base.index.str.startswith("2020")
    periods = {"pooled": slice(None), "to 2015": early, "from 2016": ~early, "without 2020": calm}
    ratios = pd.DataFrame({name: losses[months].mean() / base[months].mean() for name, months in periods.items()})
    return ratios.assign(**{"median month": losses.div(base, axis=0).median()})


def dow():
    """One month ahead from each kind of input, against the low-volatility paper's models and combinations."""
    days = pd.read_csv(DATA / "dow30.csv.gz").query("date < '2024-03'")
    days = days[days.groupby("symbol").date.transform("min") == days.date.min()]
    outcomes, stocks = dow_outcomes(days), sorted(set(days.symbol))
    inputs = {
        "RV": days,
        "OHLC": prices()[prices().symbol.isin(stocks) & prices().date.between(days.date.min(), days.date.max())],
        "returns": days[["date", "symbol", "return"]],
    }
    print(f"{len(stocks)} stocks, {len(outcomes) // len(stocks)} origins")
    for kind, frame in inputs.items():
        with local_service() as client:
            upload(client, frame, units="percent")
            load_indicators(client)
            run = partial(forecast_rows, client, tickers=stocks, **DOW_PERIOD)
            ours = [
                run(models=["auto", {"name": "auto", "version": 2, "alias": "auto, version 2"}], vix="VIX"),
                run(models=[{"name": "auto", "alias": "auto, no VIX"}], use_vix=False),
            ]
            paper = loss_ratios(run(models=["preset:low_volatility"], combinations=COMBINATIONS, vix="VIX"), outcomes)
        mixed = paper.index.str.startswith("mix_")
        best = paper.loc[[paper[~mixed].pooled.idxmin(), paper[mixed].pooled.idxmin()]]
        lowest = paper.min().to_frame(f"lowest of the paper's {len(paper)}").T
        print(f"\n{kind}\n{pd.concat([loss_ratios(pd.concat(ours), outcomes), best, lowest]).round(3).to_string()}")


def print_confidence_set(client, title, path, **period):
    league = table(client, f"{path}/evaluation", loss="qlike", benchmark="hist_12m", **period)
    print(f"\n{title}")
    for days, rows in league.set_index("model").groupby("horizon_end"):
        ours, rival = rows.loc["auto"], rows.drop("auto").loss_ratio.idxmin()
        print(
            f"  {days:>2} days: loss ratio {ours.loss_ratio:.3f}, rank {ours['rank']} of {len(rows)}, "
            f"p-value {ours.mcs_p_value:.3f}, {'in' if ours.in_mcs else 'NOT in'} a set of {rows.in_mcs.sum()}; "
            f"best rival {rival} {rows.loss_ratio[rival]:.3f}"
        )


def stocks():
    """The 90% model confidence set on the 500 stocks."""
    with local_service() as client:
        load_stocks(client)
        request = {"universe": "sp500", "vix": "VIX", "horizons": [1, 22, 66], "start": "2005-01-01"}
        response = client.post("/v1/backtests", json={"models": ["auto", *STOCK_RIVALS], **request})
        path = finished(client, response, seconds=1800)["result"]
        print_confidence_set(client, "500 stocks, month ends from 2005", path)
        print_confidence_set(client, "500 stocks, month ends from 2016", path, start="2016-01-01")


def index():
    """The same on the S&P 500 alone."""
    with local_service() as client:
        upload(client, pd.read_csv(DATA / "spx.csv.gz"), units="percent")
        load_indicators(client)
        request = {"tickers": ["SPX"], "origins": "daily", "horizons": [1, 22, 66], "start": "2004-01-01"}
        request["use_vix"] = False
        for title, rivals, vix in (("no VIX", [], None), ("with the VIX", VIX_RIVALS, "VIX")):
            response = client.post(
                "/v1/backtests", json={"models": ["auto", *INDEX_RIVALS, *rivals], "vix": vix, **request}
            )
            path = finished(client, response, seconds=1800)["result"]
            print_confidence_set(client, f"S&P 500, every day from 2004, {title}", path)
            print_confidence_set(client, f"S&P 500, every day from 2010, {title}", path, start="2010-01-01")


def speed():
    """A live forecast for 500 stored stocks, uncached and over HTTP, against version 2 and arch's 500 GJR fits."""
    windows = [column.dropna().to_numpy()[-WINDOW:] for _, column in returns().items()]
    with local_service() as client:
        load_stocks(client)

        def forecast(version=3):
            request = {"universe": "sp500", "vix": "VIX", "models": [{"name": "auto", "version": version}]}
            client.post("/v1/forecasts", json=request, headers={"Cache-Control": "no-cache"}).raise_for_status()

        first = seconds(forecast)
        # In turns, so that both meet the same load on the machine.
        timed = (lambda: [arch_gjr(w) for w in windows], 1), (forecast, 5), (partial(forecast, 2), 5)
        rounds = [[seconds(*each) for each in timed] for _ in range(3)]
    peer, ours, second = np.median(rounds, axis=0)
    print(f"version 3 takes {ours / second:.2f} times as long as version 2")
    print(f"arch {peer:.2f} s; auto {ours:.3f} s, 1/{peer / ours:.1f} of it; first after the upload {first:.3f} s")


PARTS = {part.__name__: part for part in (dow, stocks, index, speed)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - PARTS.keys():
        sys.exit(f"No part {min(unknown)}. The parts are {', '.join(PARTS)}.")
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or PARTS:
        print(f"\n== {name}: {PARTS[name].__doc__}", flush=True)
        PARTS[name]()
