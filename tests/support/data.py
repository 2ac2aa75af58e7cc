"""Made-up market data, and short ways to ask the API."""

import io

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from tests.support.processes import wait_until


def simulate(days=900, seed=0, start="2015-01-01", symbol="A", every_measure=False):
    """A GJR process in decimal units, with intraday returns behind its realized measures and its range.

    With `every_measure` it also has `bpv` and `rq`.
    """
    random = np.random.default_rng(seed)
    level = 1e-4 * (1 + seed % 5)
    variance, steps, previous = level, np.empty((days, 27)), 0.0
    shares = np.sqrt(np.r_[0.22, np.full(26, 0.03)])
    for day in range(days):
        variance = 0.04 * level + (0.05 + 0.1 * (previous < 0)) * previous**2 + 0.86 * variance
        steps[day] = np.sqrt(variance) * shares * random.standard_normal(27)
        previous = steps[day].sum()
    path = 50 * np.exp(steps.cumsum().reshape(steps.shape))
    session = steps[:, 1:]
    further = {
        "bpv": np.pi / 2 * np.abs(session[:, 1:] * session[:, :-1]).sum(axis=1),
        "rq": 26 / 3 * (session**4).sum(axis=1),
    }
    return pd.DataFrame(
        {
            "date": pd.bdate_range(start, periods=days).strftime("%Y-%m-%d"),
            "symbol": symbol,
            "return": steps.sum(axis=1),
            "overnight_return": steps[:, 0],
            "rv": (session**2).sum(axis=1),
            "rv_negative": (np.minimum(session, 0) ** 2).sum(axis=1),
            **(further if every_measure else {}),
            "open": path[:, 0],
            "high": path.max(axis=1),
            "low": path.min(axis=1),
            "close": path[:, -1],
        }
    )


def traded_bars(assets, days, cost, noise, seed=0):
    """Log high, low and close, each [asset, day], of 100 trades a day at the bid or the ask."""
    random = np.random.default_rng(seed)
    efficient = (noise / 10 * random.standard_normal((assets, 100 * days))).cumsum(axis=1).reshape(assets, days, 100)
    trades = efficient + cost * random.choice([-1, 1], efficient.shape)
    return np.array([trades.max(axis=2), trades.min(axis=2), trades[:, :, -1]])


def fake_vix(frame):
    noise = np.random.default_rng(99).normal(0, 0.05, len(frame))
    return pd.DataFrame({"date": frame.date, "value": 100 * np.sqrt(252 * frame.rv.ewm(span=8).mean()) * np.exp(noise)})


def rescaled(frame, factor):
    """Returns `factor` times as large."""
    powers = {"return": 1, "overnight_return": 1, "rv": 2, "rv_negative": 2, "bpv": 2, "rq": 4}
    return frame.assign(**{name: frame[name] * factor**power for name, power in powers.items() if name in frame})


def as_series(frame, **fields):
    names = {"date": "dates", "return": "returns"}
    columns = frame.drop(columns="symbol").astype(object).where(frame.notna(), None)
    return {"id": frame.symbol.iloc[0], **{names.get(c, c): columns[c].tolist() for c in columns}, **fields}


def ok(response):
    assert response.status_code < 300, response.text
    return response.json()


def refused(response, code, *words, status=422):
    body = response.json()
    assert (response.status_code, body.get("code")) == (status, code), response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert all(str(word) in body["detail"] for word in words), body["detail"]
    return body


def upload(client, *frames, **params):
    return ok(client.post("/v1/market-data", content=pd.concat(frames).to_csv(index=False), params=params))


def upload_indicator(client, name, frame, **params):
    return ok(client.post(f"/v1/indicators/{name}", content=frame.to_csv(index=False), params=params))


def forecasts(client, **request):
    return ok(client.post("/v1/forecasts", json=request))


def variances(client, **request):
    answer = forecasts(client, **request)
    assert not answer["failures"], answer["failures"]
    return np.array([row["variance"] for row in answer["forecasts"]])


def one_fit(client, model, **request):
    (fit,) = ok(client.post("/v1/fits", json={"models": [model], **request}))["fits"]
    return fit


def estimates(fit, field="estimate"):
    return {name: parameter[field] for name, parameter in fit["parameters"].items()}


def codes(entries):
    return {entry["code"] for entry in entries}


def ended(client, response, seconds=120):
    """The job that `response` accepted, once it has ended."""
    assert response.status_code == 202, response.text

    def over():
        job = ok(client.get(response.headers["Location"]))
        return job["status"] not in ("queued", "running") and job

    return wait_until(over, seconds)


def finished(client, response, seconds=120):
    job = ended(client, response, seconds)
    assert job["status"] == "succeeded", job
    return job


def table(client, path, **params):
    response = client.get(path, params={"format": "csv", **params})
    assert response.status_code == 200, response.text
    return pd.read_csv(io.BytesIO(response.content), low_memory=False)


def backtest(client, **request):
    """Its path, once it has succeeded."""
    return finished(client, client.post("/v1/backtests", json=request))["result"]


def conforming(kind, answer):
    """The answer, once it is seen to be of the documented type."""
    TypeAdapter(kind).validate_python(answer)
    return answer
