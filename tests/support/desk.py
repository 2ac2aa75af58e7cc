"""A small market on New York's calendar, with prices as they were traded, and a strategy on it."""

import numpy as np
import pandas as pd

from tests.support.data import finished, ok, simulate, upload
from volcast.ingest.common.exchanges import sessions_between

_DAYS = sessions_between(*(np.array(["2017-06-30", "2019-07-31"], "datetime64[D]").astype(int).tolist()))
SESSIONS = np.datetime_as_string(_DAYS.astype("datetime64[D]")).tolist()
PATH = "/v1/strategies/calm"


def closes(symbols="ABCD"):
    """A column a symbol, and a row a session."""
    returns = {symbol: simulate(len(SESSIONS), seed)["return"].to_numpy() for seed, symbol in enumerate(symbols)}
    return (40 * np.exp(pd.DataFrame(returns, SESSIONS).cumsum())).round(2)


def rows(prices, column="close"):
    return prices.rename_axis("date").reset_index().melt("date", var_name="symbol", value_name=column).dropna()


def open_desk(client, prices, column="close", **strategy):
    upload(client, rows(prices, column))
    ok(client.put("/v1/universes/u", json={"members": list(prices)}))
    return ok(client.put(PATH, json={"universe": "u", "models": ["hist_1m"], "rule": {"keep": 1}, **strategy}))


def rebalance(client, as_of):
    """The weights by symbol."""
    job = finished(client, client.post(f"{PATH}/rebalances", json={"as_of": as_of}))
    return weights_in(ok(client.get(job["result"])))


def weights_in(answer):
    return pd.Series({row["id"]: row["weight"] for row in answer["weights"]})


def act(client, symbol, kind, date, **fields):
    return ok(client.post(f"/v1/assets/{symbol}/actions", json={"kind": kind, "date": date, **fields}))


def published(client, what="rebalances"):
    found = ok(client.get(f"{PATH}/{what}"))[what.replace("-", "_")]
    return [row["as_of"] for row in reversed(found) if row["published_at"]]


def account(values, targets, cost=0.0):
    """What one unit becomes in an account kept in shares and cash. `values` are of a share with its dividends kept."""
    cash, shares, wealth = 1.0, pd.Series(0.0, values.columns), {}
    for day, price in values.loc[min(targets) :].iterrows():
        value = cash + shares @ price
        if day in targets:
            wanted = targets[day].reindex(values.columns, fill_value=0.0)
            value *= 1 - cost * (wanted - shares * price / value).abs().sum() * bool(wealth)
            shares = value * wanted / price
            cash = value - shares @ price
        wealth[day] = value
    return pd.Series(wealth)


def wealth_in(record):
    return pd.Series({record["start"]: 1.0} | {row["date"]: row["wealth"] for row in record["days"]})
