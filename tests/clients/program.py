"""What a trading system does, through a client from openapi-python-client. It prints what it learns as JSON."""

import datetime
import io
import json
import sys
import time

from volcast_client import Client, models
from volcast_client.api.backtests import start_backtest
from volcast_client.api.evaluation import read_backtest_evaluation
from volcast_client.api.factors_and_predictions import upload_intraday_factors
from volcast_client.api.forecasts import forecast_volatility
from volcast_client.api.indicators import upload_all_series, upload_indicator
from volcast_client.api.jobs import read_job
from volcast_client.api.market_data import upload_daily_data, upload_intraday_prices
from volcast_client.api.strategies import put_strategy, read_strategy, read_weights, start_rebalance
from volcast_client.api.universes import put_universe
from volcast_client.types import File

client, given = Client(sys.argv[1]), json.loads(sys.argv[2])


def file(text: str) -> File:
    return File(io.BytesIO(text.encode()))


def finished(job: object) -> str:
    while isinstance(job, models.JobAnswer) and job.status in ("queued", "running"):
        time.sleep(0.1)
        job = read_job.sync(job.id, client=client)
    assert isinstance(job, models.JobAnswer) and job.status == "succeeded", job
    return job.id


uploaded = upload_daily_data.sync(client=client, body=file(given["csv"]))
assert isinstance(uploaded, models.UploadAnswer), uploaded
series = "date,ORDERS\n2024-01-01,1\n2024-02-01,2\n2024-03-01,3\n"
others = [
    upload_indicator.sync("ORDERS", client=client, body=file(series)),
    upload_all_series.sync(client=client, body=file(series), prefix="MY_"),
    upload_intraday_prices.sync(client=client, body=file(given["bars"])),
    upload_intraday_factors.sync(client=client, body=file(given["bars"])),
    put_universe.sync("pair", client=client, body=models.UniverseRequest(members=["A", "B"])),
]
assert all(answer is not None and not isinstance(answer, models.Problem) for answer in others), others

forecast = forecast_volatility.sync(client=client, body=models.ForecastRequest(tickers=["COIN"]))
assert isinstance(forecast, models.ForecastAnswer), forecast
refusal = forecast_volatility.sync(client=client, body=models.ForecastRequest(tickers=["ABSENT"]))
assert isinstance(refusal, models.Problem), refusal

har = models.HarInput(name=models.HarInputName.HAR)
study = models.BacktestRequest(universe="pair", models=[har], min_observations=300)
evaluation = read_backtest_evaluation.sync(finished(start_backtest.sync(client=client, body=study)), client=client)
assert isinstance(evaluation, models.EvaluationAnswer), evaluation

put_strategy.sync("calm", client=client, body=models.Strategy(universe="pair", rule=models.Rule(count=2)))
day = models.RebalanceRequest(as_of=datetime.date(2016, 3, 31))
finished(start_rebalance.sync("calm", client=client, body=day))
strategy, weights = read_strategy.sync("calm", client=client), read_weights.sync("calm", client=client)
assert isinstance(strategy, models.StrategyAnswer), strategy
assert isinstance(weights, models.PublishedWeights), weights

learnt = {
    "rows": uploaded.rows,
    "volatility": forecast.forecasts[0].volatility,
    "year": forecast.forecasts[0].periods_per_year,
    "refusal": refusal.code,
    "loss": evaluation.results[0].mean_loss,
    "universe": strategy.universe,
    "weights": [row.weight for row in weights.weights],
}
print(json.dumps(learnt))
