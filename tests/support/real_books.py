"""Real prices in the engine, with no service around it, and the scores of their covariance forecasts."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import linalg
from sklearn.covariance import ledoit_wolf

from tests.support.covariance import covariance_model, day_numbers
from volcast.core.covariance.forecast import forecast_covariance
from volcast.core.data.batch import Batch, Horizon, Origins, Study
from volcast.core.data.daily import DailyTable
from volcast.core.data.indicator import Indicator
from volcast.core.data.panel import Panel
from volcast.core.engine.results import Results
from volcast.core.engine.rolling import run_model
from volcast.core.models.auto import Auto
from volcast.core.portfolio.optimisation.allocation import allocate
from volcast.core.portfolio.optimisation.candidates import Candidates
from volcast.core.portfolio.rule import Rule
from volcast.core.screening.assets import asset_of
from volcast.ingest.common.options import IndicatorOptions
from volcast.ingest.indicators.files import read_indicator

HISTORY = 1260


class Market:
    """`returns` are simple, on the days that all the files share. The engine gets every row."""

    def __init__(self, folder, *files):
        frames = [
            pd.read_csv(folder / f"{file}.csv.gz", parse_dates=["date"]).query("symbol != 'GOOG'") for file in files
        ]
        self.stocks, price = "adj_close" in frames[0], "adj_close" if "adj_close" in frames[0] else "close"
        closes = [frame.pivot(index="date", columns="symbol", values=price) for frame in frames]
        closes = pd.concat(closes, axis=1, join="inner").sort_index(axis=1).ffill(limit=5)
        self.returns = closes / closes.shift() - 1
        self.assets = {
            symbol: asset_of(
                DailyTable(day_numbers(rows.date), {c: rows[c].to_numpy(float, copy=True) for c in rows.columns[2:]})
            )
            for frame in frames
            for symbol, rows in frame.groupby("symbol")
        }
        self.sectors, self.indicators = {}, {}
        if self.stocks:
            self.returns.loc["2007-07-02", "JCI"] = 0  # A bad adjustment.
            self.sectors = pd.read_csv(folder / "sp500_sectors.csv.gz", index_col="symbol").gics_sector.to_dict()
            vix = read_indicator((folder / "indicators/vix.csv").read_bytes(), IndicatorOptions())
            self.indicators = {"VIX": Indicator("VIX", vix.frequency, None, vix.rows)}

    def forecast(self, names, day, horizon=22):
        """Gives a function from a method to its covariance, on `auto`'s variances."""
        panel = Panel([self.assets[name] for name in names])
        study = Study(panel, (Horizon(1, horizon),), vix="VIX" if self.stocks else None, indicators=self.indicators)
        everyone = np.ones((1, len(names)), dtype=np.bool_)
        batch = Batch(study, Origins(day_numbers(pd.Index([day])), everyone, everyone))
        results = Results.collect(batch, [run_model(Auto(name="auto"), batch)])
        own, sectors = results.forecasts[0], [self.sectors.get(name) for name in names]
        return lambda method: forecast_covariance(
            covariance_model(method), study, results.cases, own.variance, own.intraday, list(names), sectors
        )


def long_only(matrix, cap=0.05):
    rule = Rule(weighting="minimum_variance", max_weight=max(cap, min(3 / len(matrix), 1)))
    return allocate(rule, Candidates([str(n) for n in range(len(matrix))], matrix.diagonal(), matrix)).weights


def long_short(random, assets, names=30):
    book, chosen = np.zeros(assets), random.permutation(assets)[:names]
    book[chosen] = random.exponential(size=len(chosen)) * (-1) ** np.arange(len(chosen))
    return book / np.abs(book).sum()


def month_scores(matrix, future, seed):
    """By day. Squared returns are of books that are bought and held, and biases are over the variance predicted."""
    assets, factor, random = len(matrix), linalg.cho_factor(matrix), np.random.default_rng(seed)
    free = linalg.cho_solve(factor, np.ones(assets))
    books = {"long_only": long_only(matrix), "unconstrained": free / free.sum()}
    wealth = {name: np.append(1, np.cumprod(1 + future, axis=0) @ weights) for name, weights in books.items()}
    scores = {name: wealth[name][1:] / wealth[name][:-1] - 1 for name in books}
    distance = np.sum(future.T * linalg.cho_solve(factor, future.T), axis=0)
    scores["nll"] = (np.log(2e4 * np.pi) + (distance + 2 * np.log(factor[0].diagonal()).sum()) / assets) / 2
    books |= {"equal": np.full(assets, 1 / assets), "long_short": [long_short(random, assets) for _ in range(50)]}
    for name, weights in books.items():
        weights = np.atleast_2d(weights)
        scores[f"bias_{name}"] = ((future @ weights.T) ** 2 / np.sum(weights @ matrix * weights, axis=1)).mean(axis=1)
    return pd.DataFrame(scores)


def monthly(market, methods, first="1900", history=HISTORY):
    """At each month end, the assets with `history` days behind them and all of the next month."""
    returns, scores = market.returns, defaultdict(list)
    ends = np.flatnonzero(~returns.index.to_period("M").duplicated(keep="last"))[:-1]
    for end, following in pairwise(ends):
        if end < history or returns.index[end] < pd.Timestamp(first):
            continue
        names = returns.iloc[end + 1 - history : following + 1].dropna(axis=1).columns
        past, future = (
            returns[names].iloc[: end + 1].tail(HISTORY).dropna(),
            returns[names].iloc[end + 1 : following + 1],
        )
        if len(names) < 10:
            continue
        forecast = market.forecast(names, returns.index[end])
        matrices = {method: forecast(method).matrix() for method in methods}
        for method, matrix in (matrices | {"scikit-learn's Ledoit-Wolf": ledoit_wolf(past)[0]}).items():
            scores[method].append(month_scores(matrix, future.to_numpy(), end))
    rows = {}
    for method, months in scores.items():
        days = pd.concat(months)
        volatility = 100 * np.sqrt(252) * days[["long_only", "unconstrained"]].std()
        rows[method] = {**volatility, "nll": days.nll.mean(), **days.filter(like="bias").mean() ** 0.5}
        rows[method]["months"] = len(months)
    return pd.DataFrame(rows).T
