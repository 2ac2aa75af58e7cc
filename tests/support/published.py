"""The papers' figures, and ours beside them with their tolerances."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tests.support.data import backtest, ok
from tests.support.data import table as csv_table

VIX = {"indicator": "VIX", "transform": "daily_vol", "lags": 3, "name": "vix"}
COVARIATES = {
    "vix": VIX,
    "vrp": {"derived": "vrp", "lags": 3},
    "rvol22": {"derived": "rvol22", "lags": 264},
    "nfci": {"indicator": "nfci", "lags": 52},
    "nai": {"indicator": "nai", "lags": 36},
    "dindpro": {"indicator": "dindpro", "lags": 36},
    "dhousing": {"indicator": "dhousing", "lags": 36, "weights": "unrestricted"},
}
# Conrad and Kleen (2020), Table 4: days, log-likelihood, variance ratio, then each estimate with its standard error.
TABLE_4 = {
    "rvol22": (7126, -9201, 0.4278, "0.000 .008 0.843 .012 0.192 .015 -1.261 .112 1.177 .096 3.049 .675"),
    "vix": (7132, -9138, 0.7614, "0.000 .010 0.853 .021 0.095 .015 -2.129 .086 1.524 .067 3.470 1.371"),
    "vrp": (7132, -9174, 0.1092, "0.017 .007 0.902 .007 0.128 .011 -0.384 .137 1.084 .096 5.571 2.591"),
    "nfci": (11685, -15103, 0.1142, "0.017 .006 0.902 .005 0.115 .007 -0.101 .073 0.252 .048 2.892 2.314"),
    "nai": (11182, -14569, 0.1414, "0.019 .006 0.900 .005 0.116 .007 -0.058 .079 -0.359 .073 9.066 3.312"),
    "dindpro": (11182, -14573, 0.1063, "0.019 .006 0.903 .005 0.113 .007 0.074 .089 -0.650 .161 5.271 1.782"),
    "dhousing": (
        11182,
        -14559,
        0.1963,
        "0.019 .005 0.897 .005 0.119 .007 -0.079 .076 -0.237 .034 2.586 .770 1.695 .383",
    ),
}
MFGARCH_ERRORS = {"alpha": 0.0055, "beta": 0.0173, "gamma": 0.0231, "m": 0.112, "theta[dhousing]": 0.0475}
# Table 5, as the log-likelihood at its parameters: the one printed for the NFCI cannot be reproduced.
TABLE_5 = {"nfci": -9137.3, "nai": -9133.4, "dindpro": -9138.7, "dhousing": -9135.1}
# Kleen (2020), Table 1.11, in the order of our parameters.
TABLE_1_11 = {
    "realized_garch": (0.001, [0.018, 0.170, 0.373, 0.575, -0.472, 1.056, -0.102, 0.117, 0.537]),
    "heavy": (0.01, [0.025, 0.496, 0.611, 0.017, 0.464, 0.536]),
    "log_har": (0.01, [-0.117, 0.353, 0.380, 0.211]),
    "log_har_leverage": (0.01, [-0.142, 0.260, 0.365, 0.290, -0.078, -0.208, -0.155]),
}
MS_GARCH = {
    "ms_garch_tvi": [0.008, 0.018, 0.092, 0.918, 0.183, 0.018, 0.092, 0.918, 0.955, 0.153],
    "ms_garch_tvc": [0.006, 0.016, 0.077, 0.930, 1.067, 0.559, 0.0, 0.439, 0.946, 0.096],
}
# Conrad and Kleen (2020), Table 6: mean QLIKE at each horizon. The last row has no pass mark.
HORIZONS = [[1, 1], [1, 10], [1, 22], [23, 44], [45, 66]]
HOUSING = {"indicator": "HOUST", "transform": "log_growth", "lags": 36, "weights": "unrestricted"}
TABLE_6 = {
    "vix": ({"name": "garch_midas", "covariates": [VIX], "window": 5037}, [0.275, 0.215, 0.240, 0.359, 0.414]),
    "gjr": ({"name": "gjr_garch", "variance_targeting": False, "window": 9840}, [0.342, 0.263, 0.282, 0.395, 0.434]),
    "log_har": ({"name": "log_har", "window": 2505}, [0.254, 0.210, 0.243, 0.368, 0.419]),
    "leverage": ({"name": "log_har_leverage", "window": 2505}, [0.238, 0.207, 0.245, 0.371, 0.419]),
    "no_change": ({"name": "no_change"}, [0.358, 0.498, 0.636, 1.157, 1.292]),
    "realized_garch": (
        {"name": "realized_garch", "mean_correction": False, "window": 2505},
        [0.260, 0.206, 0.233, 0.356, 0.390],
    ),
    "housing": ({"name": "garch_midas", "covariates": [HOUSING], "window": 9084}, [0.328, 0.252, 0.264, 0.347, 0.380]),
}
REGIMES = (764, 961, 304)
HELD = tuple(TABLE_6)[:-1]
# Cipollini, Gallo and Palandri's design, on these data, by a separate implementation.
CRITERIA = {"mlog": 0.262, "log_har": 0.267, "har": 0.272}


@dataclass(frozen=True)
class Figure:
    label: str
    ours: float
    published: float
    below: float = np.inf
    above: float = np.inf

    @property
    def holds(self):
        return self.published - self.below <= self.ours <= self.published + self.above


def load(client, data):
    ok(client.post("/v1/market-data?units=percent", content=(data / "spx.csv.gz").read_bytes()))
    ok(client.post("/v1/market-data?units=percent", content=(data / "dow30.csv.gz").read_bytes()))
    files = {name: f"indicators/{name}.csv" for name in TABLE_5}
    for name, file in {**files, "VIX": "indicators/vix_1990_2018.csv", "HOUST": "vintages/houst.csv.gz"}.items():
        ok(client.post(f"/v1/indicators/{name}", content=(data / file).read_bytes()))


def fit(client, model, **request):
    (row,) = ok(client.post("/v1/fits", json={"tickers": ["SPX"], "models": [model], "window": "all", **request}))[
        "fits"
    ]
    assert row["converged"]
    return row


def table_4(client, data):
    for name, (days, log_likelihood, ratio, numbers) in TABLE_4.items():
        # The returns begin in 1971, but the paper's rvol22 only in 1989.
        row = fit(
            client,
            {"name": "garch_midas", "covariates": [COVARIATES[name]], "window": days if name == "rvol22" else "all"},
        )
        yield Figure(f"{name} days", row["observations"], days, 0, 0)
        yield Figure(f"{name} log-likelihood", row["log_likelihood"], log_likelihood, 1.5, 1.5)
        yield Figure(f"{name} variance ratio", row["variance_ratio"], ratio)
        names = ["alpha", "beta", "gamma", "m", f"theta[{name}]", f"w2[{name}]", f"w1[{name}]"]
        for parameter, (value, error) in zip(
            names, np.array(numbers.split(), dtype=float).reshape(-1, 2), strict=False
        ):
            yield Figure(f"{name} {parameter}", row["parameters"][parameter]["estimate"], value, error, error)
    for parameter, error in MFGARCH_ERRORS.items():
        yield Figure(
            f"dhousing error of {parameter} (mfGARCH)",
            row["parameters"][parameter]["std_error"],
            error,
            error / 10,
            error / 10,
        )


def table_5(client, data):
    for name, log_likelihood in TABLE_5.items():
        row = fit(client, {"name": "garch_midas", "covariates": [VIX, COVARIATES[name]]})
        yield Figure(f"vix and {name} log-likelihood", row["log_likelihood"], log_likelihood, below=0.5)


def table_1_11(client, data):
    for name, (tolerance, published) in TABLE_1_11.items():
        parameters = fit(client, name, proxy="rv_overnight", horizons=[1])["parameters"]
        for (parameter, ours), value in zip(parameters.items(), published, strict=True):
            yield Figure(f"{name} {parameter}", ours["estimate"], value, tolerance, tolerance)
    spx = pd.read_csv(data / "spx.csv.gz")
    for name, published in MS_GARCH.items():
        for returns in (spx["return"].to_numpy(), spx.dropna()["return"].to_numpy()):
            row = fit(client, name, tickers=None, series=[{"returns": returns.tolist(), "units": "percent"}])
            at_published = switching_log_likelihood(returns, published)
            yield Figure(f"{name} log-likelihood, {len(returns)} days", row["log_likelihood"], at_published, below=0)


def switching_log_likelihood(returns, parameters):
    """Hamilton's filter, written plainly."""
    (omega, alpha, gamma, beta), (p11, p22) = np.reshape(parameters[:8], (2, 4)).T, parameters[8:]
    variance, prior, total = np.full(2, returns.var()), np.array([1 - p22, 1 - p11]) / (2 - p11 - p22), 0.0
    for shock in returns - returns.mean():
        joint = prior * np.exp(-(shock**2) / variance / 2) / np.sqrt(2 * np.pi * variance)
        total += np.log(joint.sum())
        prior = joint / joint.sum() @ [[p11, 1 - p11], [1 - p22, p22]]
        variance = omega + (alpha + gamma * (shock < 0)) * shock**2 + beta * variance
    return total


def backtest_rows(client, **request):
    return csv_table(client, f"{backtest(client, **request)}/forecasts")


def table_6(client, data):
    models = [{**TABLE_6[alias][0], "alias": alias} for alias in TABLE_6]
    period = {"origins": "daily", "start": "2010-01-04", "end": "2018-01-24"}
    path = backtest(client, tickers=["SPX"], models=models, horizons=HORIZONS, proxy="rv_overnight", **period)
    query = {"split": "origin_volatility", "horizon": "1", "model": ["no_change", "log_har"], "draws": 100}
    for split, days in zip(ok(client.get(f"{path}/evaluation", params=query))["splits"], REGIMES, strict=True):
        yield Figure(f"origins of {split['split']}", split["periods"], days, 0, 0)
    rows = csv_table(client, f"{path}/forecasts")
    rows = rows[rows.origin.isin(pd.read_csv(data / "spx.csv.gz").dropna().date)]
    ratio = rows.realized / rows.variance
    losses = (ratio - np.log(ratio) - 1).groupby([rows.model, rows.horizon_start, rows.horizon_end])
    yield Figure("origins", losses.count().min(), 2029, 0, 0)
    for alias in TABLE_6:
        tolerance = 0.015 if alias in HELD else np.inf
        for (start, end), value in zip(HORIZONS, TABLE_6[alias][1], strict=True):
            yield Figure(
                f"{alias} days {start} to {end}", losses.mean()[alias, start, end], value, tolerance, tolerance
            )


def criteria(client, data):
    """Five-year fits and the next year's one-step forecasts, 2010 to 2015, fitted and scored by LNLS."""
    dow = pd.read_csv(data / "dow30.csv.gz")
    days = dow[dow.date.between("2005", "2016")].groupby("symbol").date.agg(["min", "size"])
    tickers, calendar = (
        days.index[days["size"] == days["size"].max()].tolist(),
        dow.date.drop_duplicates().sort_values(),
    )
    shared = {"criterion": "lnls", "mean_correction": False, "sanity_filter": False}
    models = [{"name": name, **shared, **({"order": [2, 1]} if name == "mlog" else {})} for name in CRITERIA]
    losses, negative = [], 0
    for year in range(2010, 2016):
        fitted = calendar[calendar.between(str(year - 5), str(year))]
        origins = calendar[calendar.between(fitted.iloc[-1], str(year + 1))].iloc[:-1]
        request = {"tickers": tickers, "horizons": [1], "proxy": "rv", "window": len(fitted)}
        period = {"origins": "daily", "start": origins.iloc[0], "end": origins.iloc[-1], "refit_every": len(origins)}
        rows = backtest_rows(client, models=models, **request, **period)
        losses.append(rows.assign(loss=np.log(rows.realized / rows.variance) ** 2))
        fits = ok(client.post("/v1/fits", json={"models": models[:1], "as_of": origins.iloc[0], **request}))["fits"]
        negative += sum(row["parameters"]["alpha2"]["estimate"] < 0 for row in fits)
    for name, loss in pd.concat(losses).groupby("model").loss.mean().items():
        yield Figure(f"{name} LNLS", loss, CRITERIA[name], 0.005, 0.005)
    yield Figure("mlog fits with a negative lag 2", negative, 162, 0, 0)


TABLES = {
    "Conrad and Kleen, Table 4": table_4,
    "Conrad and Kleen, Table 5": table_5,
    "Kleen, Table 1.11": table_1_11,
    "Conrad and Kleen, Table 6": table_6,
    "Cipollini, Gallo and Palandri": criteria,
}
