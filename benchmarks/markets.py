"""`auto` against its version 2 on the held-out years of each market: ``python -m benchmarks.markets [SET ...]``.

docs/auto.md gives the method. Outcomes are built here from the prices, and owe nothing to the service.
"""

import sys

import numpy as np
import pandas as pd

from benchmarks.harness import DATA, checked, local_service
from tests.support.data import finished, table, upload

MARKETS = ("fx", "crypto", "futures", "bonds", "india")
HORIZONS = (1, 5, 22)
PRICES = ["open", "high", "low", "close"]
VERSIONS = [{"name": "auto", "version": version, "alias": f"v{version}"} for version in (2, 3)]


def read(name):
    return pd.read_csv(DATA / f"{name}.csv.gz")


def earnings():
    """40 of the stocks that have every price since 2008, and a report in every quarter to 2023."""
    bars, dates = read("sp500_ohlcv").dropna(), read("earnings_dates")
    bars = bars[bars.date >= "2008"]
    days, reports = bars.symbol.value_counts(), dates.symbol[dates.date.between("2008", "2023-12-31")].value_counts()
    whole = days.index[days == days.max()].intersection(reports.index[reports.between(63, 65)])
    drawn = np.random.default_rng(0).choice(sorted(whole), 40, replace=False)
    bars = bars[bars.symbol.isin(drawn)]
    adjusted = bars[PRICES].mul(bars.adj_close / bars.close, axis=0)
    return bars.drop(columns="adj_close").assign(**adjusted), dates[dates.symbol.isin(drawn)]


def implied():
    """The bond funds with the MOVE index, and oil with the OVX of the day before, since oil settles earlier."""
    indices = {name: own.set_index("date").value / 100 for name, own in read("implied_vol").groupby("symbol")}
    bonds, oil = read("markets/bonds"), read("markets/futures").query("symbol in ('CL', 'BZ') and date < '2022-05'")
    pairs = (bonds, indices["MOVE"]), (oil, indices["OVX"].shift())
    return pd.concat(bars.assign(implied_volatility=bars.date.map(index)) for bars, index in pairs), None


def outcomes(bars):
    """By origin: tomorrow's loss, and over each horizon the mean `whole` day and `squared` return."""
    bars = bars.sort_values("date").set_index("date")
    change, session = np.log(bars.close).diff(), np.log(bars.close / bars.open)
    whole = 0.5 * np.log(bars.high / bars.low) ** 2 - (np.log(4) - 1) * session**2 + (change - session) ** 2
    scale = (change**2).rolling(1008, 1).sum() / whole.rolling(1008, 1).sum()
    columns = {"loss": 1 - bars.close.shift(-1) / bars.close}
    for days in HORIZONS:
        columns[f"whole {days}"] = scale * whole.rolling(days).mean().shift(-days)
        columns[f"squared {days}"] = (change**2).rolling(days).mean().shift(-days)
    return pd.DataFrame(columns)


def scores(bars, events):
    end = pd.to_datetime(bars.groupby("symbol").date.max()).median()
    period = {"start": f"{end - pd.DateOffset(years=4):%Y-%m-%d}", "end": f"{end:%Y-%m-%d}"}
    request = {"tickers": sorted(set(bars.symbol)), "origins": "daily", "refit_every": 21, "min_observations": 756}
    levels = {"risk_levels": [0.99]} if events is None else {"risk_levels": [0.95, 0.99], "quantiles": [0.05, 0.95]}
    with local_service() as client:
        upload(client, bars, units="decimal")
        if events is not None:
            checked(client.post("/v1/events", content=events.to_csv(index=False)))

        def rows(**choices):
            job = finished(client, client.post("/v1/backtests", json=request | period | choices), seconds=1800)
            return table(client, f"{job['result']}/forecasts").set_index(["id", "origin"])

        both, risk = rows(models=VERSIONS, horizons=HORIZONS), rows(horizons=[1], **levels)
    truth, found = pd.concat({name: outcomes(own) for name, own in bars.groupby("symbol")}, names=["id", "origin"]), {}
    for outcome in ("whole", "squared"):
        for days in HORIZONS:
            forecasts = both[both.horizon_end == days].pivot(columns="model", values="variance").dropna()
            realized = truth[f"{outcome} {days}"].reindex(forecasts.index)
            ratios = forecasts.rdiv(realized.where(realized > 1e-12), axis=0)
            losses = (ratios - np.log(ratios) - 1).mean()
            found[f"{outcome} {days}"] = losses.v3 / losses.v2
    risk = risk.assign(loss=truth.loss.reindex(risk.index)).dropna(subset=["loss", "value_at_risk_0.99"])
    if events is not None:
        print(around_reports(risk).round(1).to_string(), end="\n\n")
    breached = 100.0 * (risk.loss > risk["value_at_risk_0.99"])
    # Assets breach together, so the days are what is independent.
    error = np.linalg.norm((breached - breached.mean()).groupby("origin").sum()) / len(breached)
    return found | {"breached, %": breached.mean(), "its error": error}


def around_reports(risk):
    """The table of docs/events.md, in percent."""
    proxy, named = np.sqrt(risk.periods_per_year * risk.realized), risk.events.notna()
    missed = {f"breached {level}": risk.loss > risk[f"value_at_risk_{level}"] for level in (0.95, 0.99)}
    missed |= {"below": proxy < risk["volatility_quantile_0.05"], "above": proxy > risk["volatility_quantile_0.95"]}
    groups = {"name a report": named, "f over 3": named & (risk.event_factor > 3), "others": ~named}
    shares = {name: 100 * pd.DataFrame(missed)[own].mean() for name, own in groups.items()}
    return pd.DataFrame(shares).T.assign(count=[own.sum() for own in groups.values()])


SETS = {name: lambda name=name: (read(f"markets/{name}"), None) for name in MARKETS}
SETS |= {"earnings": earnings, "implied": implied}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - SETS.keys():
        sys.exit(f"No set {min(unknown)}. The sets are {', '.join(SETS)}.")
    results = pd.DataFrame({name: scores(*SETS[name]()) for name in sys.argv[1:] or SETS}).T
    if set(MARKETS) <= set(results.index):
        results.loc["the five markets"] = np.exp(np.log(results.loc[list(MARKETS)]).mean())
    print(results.round(3).to_string())
