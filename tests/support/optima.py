"""Our fits beside the best of many starts of scipy's SLSQP, on likelihoods that are written separately."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from tests.support import peer_likelihoods as peer
from tests.support.paths import DATA
from volcast.core.data.batch import Batch, Horizon, Origins, Study
from volcast.core.data.indicator import UNDATED_RELEASE, Indicator, IndicatorRows
from volcast.core.data.panel import Asset, Panel
from volcast.core.engine.rolling import run_model
from volcast.core.models.beta_weights import LOG_SHAPE_BOUNDS
from volcast.core.models.registry import MODELS

MISS = 0.05
GARCH = {
    f"{name}-{distribution}-{level}": {"name": name, "distribution": distribution, "variance_targeting": targeted}
    for name in ("garch", "gjr_garch")
    for distribution in ("normal", "t")
    for level, targeted in (("targeted", True), ("free", False))
}
ON_RV = ("mem", "mvar", "mvol", "mlog", "mexp", "heavy", "realized_garch", "midas")
VARIANTS = {
    **GARCH,
    **{name: {"name": name} for name in ("panel_gjr_garch", "factor_garch", "ms_garch_tvi", "ms_garch_tvc", *ON_RV)},
    "garch_midas": {"name": "garch_midas", "covariates": [{"indicator": "VIX", "transform": "daily_vol"}]},
}
POOL = 5


@dataclass(frozen=True)
class Window:
    """Percent returns and their realized variances, on day numbers."""

    label: str
    days: np.ndarray
    returns: np.ndarray
    rv: np.ndarray | None


def _days(dates):
    return np.asarray(dates, dtype="datetime64[D]").astype(np.int64)


@cache
def histories(name):
    table = pd.read_csv(next(DATA.glob(f"{name}.csv*")))
    if "return" not in table:
        prices = table["adj_close" if "adj_close" in table else "close"]
        table["return"] = 100 * np.log(prices).groupby(table.symbol).diff()
    table = table.dropna(subset=table.columns.intersection(["return", "rv"]))
    return {
        symbol: Window(
            symbol, _days(rows.date), rows["return"].to_numpy(), rows.rv.to_numpy() if "rv" in rows else None
        )
        for symbol, rows in table.groupby("symbol")
    }


def window_at(history, end, length):
    span, label = slice(end - length, end), f"{history.label} {history.days[end - 1].astype('datetime64[D]')}"
    return Window(label, history.days[span], history.returns[span], None if history.rv is None else history.rv[span])


def draw(data, pairs, length, random):
    long_enough = [history for history in histories(data).values() if len(history.days) >= length]
    chosen = [long_enough[number] for number in random.integers(len(long_enough), size=pairs)]
    return [window_at(history, random.integers(length, len(history.days) + 1), length) for history in chosen]


@cache
def _vix():
    rows = pd.read_csv(DATA / "indicators/vix.csv").dropna()
    return _days(rows.date), rows.value.to_numpy()


def _asset(window):
    columns = {"returns": window.returns} | ({} if window.rv is None else {"rv": window.rv})
    return Asset(window.days, columns, np.ones(len(window.days), dtype=np.bool_))


def our_log_likelihood(spec, pool):
    """Of the model on the windows together, as the engine fits it. NaN if it refuses them."""
    days, values = _vix()
    vix = Indicator("VIX", "daily", 0, IndicatorRows(days, np.full(len(days), UNDATED_RELEASE), values))
    study = Study(
        Panel([_asset(window) for window in pool]),
        (Horizon(1, 22),),
        window=len(pool[0].days),
        proxy="rv" if spec["name"] in ON_RV else None,
        market=_asset(histories("index_ohlcv")["SPY"]) if spec["name"] == "factor_garch" else None,
        indicators={"VIX": vix},
    )
    everyone = np.ones((1, len(pool)), dtype=np.bool_)
    run = run_model(
        MODELS[spec["name"]].model_validate(spec), Batch(study, Origins(pool[0].days[-1:], *[everyone] * 2))
    )
    return run.fits.log_likelihood[0, 0] if run.fitted and run.fits.observations[0, 0] else np.nan


def peer_problems(spec, pool):
    """Those whose log-likelihoods add up to the model's."""
    name, days, returns, rv = spec["name"], pool[0].days, pool[0].returns, pool[0].rv
    if name in ("garch", "gjr_garch", "panel_gjr_garch"):
        options = (spec.get("variance_targeting", True), spec.get("distribution") == "t")
        return [peer.garch([window.returns for window in pool], "gjr" in name, *options)]
    if name == "factor_garch":
        market = histories("index_ohlcv")["SPY"]
        _, own, theirs = np.intersect1d(days, market.days[market.days <= days[-1]][-len(days) :], return_indices=True)
        factor = market.returns[market.days <= days[-1]][-len(days) :][theirs]
        return [peer.garch([returns[own] - np.polyfit(factor, returns[own], 1)[0] * factor], False)]
    if name == "garch_midas":
        vix_days, values = _vix()
        lagged = values[vix_days.searchsorted(days)[:, None] - [1, 2, 3]]
        return [peer.garch_midas(returns, np.isin(days, vix_days), lagged, LOG_SHAPE_BOUNDS)]
    if name.startswith("ms_garch"):
        return [peer.switching_garch(returns, shared=name == "ms_garch_tvi")]
    if name == "heavy":
        return [peer.recursion("mvar", (returns - returns.mean()) ** 2, rv, 0), peer.recursion("mvar", rv, rv, 0, True)]
    if name == "mem":
        return [peer.garch([np.sqrt(rv)], False, demeaned=False)]
    if name == "realized_garch":
        return [peer.realized_garch(returns, rv)]
    return [peer.midas(rv, LOG_SHAPE_BOUNDS) if name == "midas" else peer.recursion(name, rv, rv, 22)]


def shortfalls(variant, pairs, seed, data="sp500_ohlcv", length=1008):
    """By pair: the peer's best log-likelihood less ours."""
    spec, random = VARIANTS[variant], np.random.default_rng(seed)
    gaps = {}
    for window in draw("dow30" if variant in ON_RV else data, pairs, length, random):
        pool = [window]
        if variant.startswith("panel"):  # Any windows make a pool, once they are given the same days.
            pool += [Window("", window.days, other.returns, None) for other in draw(data, POOL - 1, length, random)]
        with np.errstate(all="ignore"):
            theirs = sum(problem.best(random) for problem in peer_problems(spec, pool))
        gaps[window.label] = theirs - our_log_likelihood(spec, pool)
    return pd.Series(gaps)
