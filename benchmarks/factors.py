"""The figures of docs/factors.md.

Run as ``python -m benchmarks.factors [PART ...]``, with the real data's folder in VOLCAST_TEST_DATA. The parts are
`filter`, `macro`, `volatility`, `etfs`, `noise` and `tests`. Those on data go through the HTTP API.
"""

import os
import sys
import tempfile
import time
import timeit
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from tests.core.evaluation.hypothesis.designs import nested, rejection_rates, rivals
from tests.core.research.factors import reference
from tests.support.data import ok, upload, upload_indicator
from tests.support.services import api_client
from volcast.core.research.factors.kalman import run_filter

DATA = Path(os.environ.get("VOLCAST_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
LAGS = {"PAYEMS": 8, "GDPC1": 30, "ICSA": 5, "T10Y3M": 1}
ETFS = ["SPY", "XLF", "XLK", "XLV", "XLY"]
VOLATILITY = {"kind": "volatility", "name": "SPX_FACTOR", "volatility": {"symbol": "SPX", "transform": "log"}}
MODELS = [
    *("linear", "ridge", "lasso", "support_vector", "random_forest", "boosting", "neural_network"),
    *("lasso_network", "lasso_network_selected", "logit", "discriminant_analysis", "naive_bayes", "nearest_neighbors"),
]


@contextmanager
def service():
    with (
        tempfile.TemporaryDirectory() as folder,
        api_client(Path(folder), warm_up=True, max_request_seconds=3600) as client,
    ):
        client.app.state.compiled.wait()
        yield client


def post(client, route, **request):
    started = time.perf_counter()
    answer = ok(client.post(f"/v1/{route}", json=request))
    warnings = sorted({warning["code"] for warning in answer["warnings"]})
    print(f"  POST /v1/{route}: {time.perf_counter() - started:.1f} s, warnings {warnings}")
    return answer


def show(table):
    print(pd.DataFrame(table).to_string(float_format="{:.3f}".format), flush=True)


def dated(rows):
    return pd.Series([row["value"] for row in rows], pd.DatetimeIndex([row["date"] for row in rows]))


def load_macro(client):
    fred = pd.read_csv(DATA / "fred_series.csv.gz")
    for name, lag in LAGS.items():
        upload_indicator(client, name, fred.loc[fred.series == name, ["date", "value"]], publication_lag_days=lag)


def load_spx(client):
    measures = pd.read_csv(DATA / "spx_measures.csv.gz")
    columns = {"date": "date", "close_price": "close", "rv5": "rv", "bv": "bpv"}
    upload(client, measures[list(columns)].rename(columns=columns), symbol="SPX")
    return measures.set_index(pd.DatetimeIndex(measures.date)).rv5


def filter_against_statsmodels():
    factor, found = reference.economy(9000)
    grid = reference.as_grid(factor.index, reference.as_series(found))
    data = [part.copy() for part in grid.known_on(len(grid.days) - 1)]
    peer = reference.statsmodels_system(factor.index, found, reference.TRUTH)

    def ours():
        return run_filter(grid.system, reference.TRUTH, *data).log_likelihood

    print(f"log-likelihood {ours():.9f}, statsmodels {peer.loglike():.9f}")
    own = min(timeit.repeat(ours, number=1, repeat=50))
    for univariate in (False, True):
        peer.filter_univariate = univariate
        theirs = min(timeit.repeat(peer.loglike, number=1, repeat=50))
        print(f"{1e3 * own:.2f} ms against {1e3 * theirs:.2f} ms (univariate: {univariate}): {theirs / own:.1f} times")
    with service() as client:
        for name, values in found.items():
            upload_indicator(client, name, values.rename_axis("date").reset_index(name="value"), publication_lag_days=0)
        series = [{"indicator": name, "aggregation": "stock" if name == "monthly" else "flow"} for name in found]
        answer = post(client, "factors", kind="macro", indicators=series, smoothed=True)
    filtered, smoothed = dated(answer["values"]).corr(factor), dated(answer["smoothed"]["values"]).corr(factor)
    print(f"with the true factor: real time {filtered:.3f}, smoothed {smoothed:.3f}; rho {answer['parameters']['rho']}")


def macro_against_ads():
    ads = pd.read_csv(DATA / "ads_index.csv.gz", index_col="date", parse_dates=True).ads
    flows = [{"indicator": name, "transform": "none" if name == "T10Y3M" else "log_growth"} for name in LAGS]
    variants = {
        "default, to 2019": {"as_of": "2019-12-31"},
        "default": {},
        "payrolls as a flow": {"indicators": flows},
    }
    rows = {}
    with service() as client:
        load_macro(client)
        for label, options in variants.items():
            answer = post(client, "factors", kind="macro", smoothed=True, **({"as_of": "2025-12-31"} | options))
            live, smoothed = dated(answer["values"]), dated(answer["smoothed"]["values"])
            rows[label] = {"smoothed": smoothed.corr(ads), "real time": live.corr(ads)}
            rows[label]["real time but 2020"] = live[live.index.year != 2020].corr(ads)
            for year in ("2008", "2020"):
                if len(part := live[year:year]):
                    rows[label][f"low of {year}"] = f"{part.min():.1f} on {part.idxmin():%Y-%m-%d}"
    show(pd.DataFrame(rows).T)


def volatility_example():
    with service() as client:
        rv = load_spx(client)
        load_macro(client)
        ok(client.post("/v1/indicators/INDPRO", content=(DATA / "vintages" / "indpro.csv.gz").read_bytes()))
        answer = post(client, "factors", **VOLATILITY)
        latest = dated(ok(client.get("/v1/indicators/SPX_FACTOR"))["observations"])
        print(answer["stored"], answer["parameters"]["rho"], f"with log RV: {latest.corr(np.log(rv)):.3f}")
        post(client, "factors", kind="macro", name="MACRO", as_of="2019-12-31")
        both = {"volatility": {"symbol": "SPX"}, "as_of": "2019-12-31"}
        post(client, "factors", kind="macro_volatility", name="BOTH", **both)
        post(client, "factors", kind="macro_volatility_sqrt", name="BOTH_SQRT", **both)

        models = [{"name": "garch_midas", "covariates": [{"indicator": "SPX_FACTOR", "lags": 22}]}, "gjr_garch"]
        for fit in post(client, "fits", tickers=["SPX"], models=models, window="all")["fits"]:
            print(fit["model"], fit["variance_ratio"], fit["parameters"].get("theta[SPX_FACTOR]"))
        show(post(client, "forecasts", tickers=["SPX"], models=models, window="all")["forecasts"])
        squares = pd.read_csv(DATA / "spx_measures.csv.gz", index_col="date", parse_dates=True).close_price
        monthly, losses = (np.log(squares).diff() ** 2).resample("ME").mean(), []
        for origin, outcome in monthly.shift(-1)["2009-12":"2019-11"].items():
            request = {"tickers": ["SPX"], "models": models, "window": "all", "as_of": f"{origin:%Y-%m-%d}"}
            ratios = {
                r["model"]: outcome / r["variance"]
                for r in ok(client.post("/v1/forecasts", json=request)).get("forecasts")
            }
            losses.append({model: ratio - np.log(ratio) - 1 for model, ratio in ratios.items()})
        show(pd.DataFrame(losses).agg(["mean", "count"]))

        factors = ("SPX_FACTOR", "MACRO", "BOTH", "BOTH_SQRT")
        augmented = [{"alias": name, "predictors": [{"indicator": name}]} for name in factors]
        augmented.append({"alias": "rv", "predictors": [{"symbol": "SPX"}]})
        target = {"indicator": "INDPRO", "transform": "log_growth"}
        request = {"kind": "macro", "target": target, "models": augmented, "start": "2006-01-01", "as_of": "2019-12-31"}
        results = pd.DataFrame(post(client, "predictions", **request)["results"])
    columns = ["periods", "relative_msfe", "dm_p_value", "directional_accuracy", "share_up", "change_accuracy"]
    show(results.set_index(["horizon", "model"])[columns])


def etf_example():
    with service() as client:
        load_spx(client)
        load_macro(client)
        prices = pd.read_csv(DATA / "index_ohlcv.csv.gz")
        upload(client, prices[prices.symbol.isin(ETFS)])
        post(client, "factors", **VOLATILITY)
        post(client, "factors", kind="macro", name="MACRO", as_of="2019-12-31")
        features = [{"indicator": "SPX_FACTOR", "average": 30}, {"indicator": "MACRO", "average": 30}]
        answer = post(
            client,
            "predictions",
            kind="returns",
            tickers=ETFS,
            models=MODELS,
            signals=["return", "moving_average", "volume"],
            features=[*features, {"indicator": "T10Y3M"}],
            start="2009-06-01",
            as_of="2017-12-31",
            refit_every=63,
        )
    daily, monthly = pd.DataFrame(answer["results"]), pd.DataFrame(answer["monthly_sums"]["results"])
    for table, column in ((daily, "relative_msfe"), (daily, "directional_accuracy"), (monthly, "relative_msfe")):
        show(table.pivot(index="model", columns="id", values=column).dropna())
    show(daily.groupby("id")[["periods", "share_up"]].first())
    others = daily[daily.model != "random_walk"]
    differs = others[others.dm_p_value < 0.05]
    print(f"DM at 5%: {(differs.dm_statistic < 0).sum()} better, {(differs.dm_statistic > 0).sum()} worse, of", end=" ")
    print(f"{others.dm_p_value.count()}; PT at 5%: {(others.pt_p_value < 0.05).sum()} of {others.pt_p_value.count()}")


def noise_and_signal(assets=200, days=2000):
    random, dates = np.random.default_rng(0), pd.bdate_range("2010-01-01", periods=days).strftime("%Y-%m-%d")
    driver, names = random.standard_normal(days), [f"N{number}" for number in range(assets)]
    for label, slope in (("noise", 0.0), ("planted", 0.2)):
        returns = 0.01 * (random.standard_normal((assets, days)) + slope * np.roll(driver, 1))
        with service() as client:
            upload(
                client,
                *(pd.DataFrame({"date": dates, "symbol": n, "return": r}) for n, r in zip(names, returns, strict=True)),
            )
            upload_indicator(client, "DRIVER", pd.DataFrame({"date": dates, "value": driver}))
            answer = post(client, "predictions", kind="returns", tickers=names, features=[{"indicator": "DRIVER"}])
        daily = pd.DataFrame(answer["results"]).query("model == 'linear'")
        monthly = pd.DataFrame(answer["monthly_sums"]["results"]).query("model == 'linear'")
        wins = ((daily.dm_p_value < 0.05) & (daily.dm_statistic < 0)).mean()
        print(
            f"{label}: relative MSFE {daily.relative_msfe.mean():.3f}, DM wins {wins:.3f}, PT rejects "
            f"{(daily.pt_p_value < 0.05).mean():.3f}, robust {(daily.robust_pt_p_value < 0.05).mean():.3f}; "
            f"monthly sums {monthly.relative_msfe.mean():.3f}"
        )
        if not slope:
            outcomes = pd.DataFrame(returns.T, pd.DatetimeIndex(dates))
            errors = outcomes - 0.1 * outcomes.shift(fill_value=0)
            for span in ("B", "ME"):
                own, base = (np.mean(table.resample(span).sum().to_numpy() ** 2) for table in (errors, outcomes))
                print(f"  a tenth of yesterday's return against zero, summed by {span}: {own / base:.3f}")


def size_and_power(replications=1000):
    cases = {
        nested: {
            "size, recursive": {},
            "size, rolling": {"scheme": "rolling"},
            "size, fixed": {"scheme": "fixed"},
            "size, 4 steps": {"horizon": 4},
            "size, heteroskedastic": {"heteroskedastic": True},
            "power, linear": {"edge": 0.3},
            "power, curved": {"edge": 0.5, "curved": True},
        },
        rivals: {"size": {}, "size, 4 steps": {"horizon": 4}, "power": {"edge": 0.5}},
    }
    for design, settings in cases.items():
        show(pd.DataFrame({label: rejection_rates(design, replications, **one) for label, one in settings.items()}).T)


PARTS = {
    "filter": filter_against_statsmodels,
    "macro": macro_against_ads,
    "volatility": volatility_example,
    "etfs": etf_example,
    "noise": noise_and_signal,
    "tests": size_and_power,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        print(f"== {part}")
        PARTS[part]()
