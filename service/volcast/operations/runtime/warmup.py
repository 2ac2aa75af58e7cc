"""Compile every kernel, or load it from the cache, by running each model once on made-up data."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from volcast.core.covariance.dcc import Dcc
from volcast.core.covariance.forecast import forecast_covariance
from volcast.core.covariance.registry import DEFAULT_COVARIANCE
from volcast.core.data.batch import Batch, Horizon, Origins, Study
from volcast.core.data.daily import IMPLIED, DailyTable
from volcast.core.data.events import Event
from volcast.core.data.indicator import UNDATED_RELEASE, Indicator, IndicatorRows
from volcast.core.data.panel import Panel
from volcast.core.engine.results import Results
from volcast.core.engine.rolling import run_model
from volcast.core.engine.targets import realized_variance
from volcast.core.models.base import Model
from volcast.core.models.garch_midas.simulation import Process, simulate_covariate, simulate_path
from volcast.core.models.registry import MODELS
from volcast.core.risk.track_record import TrackRecord
from volcast.core.screening.assets import asset_of
from volcast.ingest.intraday.files import warm_up as warm_up_intraday
from volcast.operations.evaluation.warmup import compile_evaluation_kernels
from volcast.operations.forecasting.risk import with_tails
from volcast.operations.research.factors.warmup import warm_up as warm_up_factors

_DAYS = 600
_VARIANTS = ({"name": "gjr_garch", "distribution": "t"}, {"name": "har", "criterion": "qml"})


def compile_kernels() -> None:
    for step in warm_up_steps():
        step()


def warm_up_steps() -> list[Callable[[], object]]:
    """They may run in any order, and in different processes."""
    models: list[Model] = [family.example(name) for name, family in MODELS.items()]
    models += [MODELS[options["name"]].model_validate(options) for options in _VARIANTS]
    batch = cache(_made_up_batch)
    return [
        batch,
        lambda: _measure_risk(batch()),
        *(partial(_fit, model, batch) for model in models),
        compile_evaluation_kernels,
        warm_up_intraday,
        warm_up_factors,
        _simulate,
    ]


def _made_up_batch() -> Batch:
    random = np.random.default_rng(0)
    days = np.busday_offset(np.datetime64("2020-01-01"), np.arange(_DAYS)).astype(np.int64)
    variance = 1e-4 * np.exp(np.sin(np.arange(_DAYS) / 40))
    returns, rv = np.sqrt(variance) * random.standard_normal((2, _DAYS)), variance * random.gamma(8, 1 / 8, _DAYS)
    with_rv = {"return": returns[0], "rv": rv, "rv_negative": rv * random.beta(8, 8, _DAYS)}
    with_rv |= {"bpv": rv * random.beta(8, 1, _DAYS), "rq": rv**2 * random.uniform(1, 2, _DAYS)}
    close = np.exp(returns[1].cumsum())
    opening = close * np.exp(-0.8 * returns[1])
    bars = {"open": opening, "high": 1.003 * np.maximum(opening, close), "low": 0.997 * np.minimum(opening, close)}
    bars |= {"close": close, "adj_close": close}
    bars |= {IMPLIED: np.sqrt(252 * variance) * random.uniform(1, 1.1, _DAYS)}
    reports = tuple(Event(day, "earnings", day - 21) for day in (*days[60::63].tolist(), int(days[-1]) + 3))
    assets = [asset_of(DailyTable(days, columns)) for columns in (with_rv, {"return": returns[1]}, bars)]
    panel = Panel([*assets[:2], replace(assets[2], events=reports)])
    rows = IndicatorRows(days, np.full(_DAYS, UNDATED_RELEASE), 100 * np.sqrt(252 * variance))
    study = Study(
        panel,
        (Horizon(1, 5),),
        indicators={"VIX": Indicator("VIX", "daily", 0, rows)},
        quantiles=(0.5,),
        risk_levels=(0.9,),
    )
    everyone = np.ones((1, len(panel)), dtype=np.bool_)
    return Batch(study, Origins(days[-1:], everyone, everyone))


def _fit(model: Model, batch: Callable[[], Batch]) -> None:
    run = run_model(model, batch())
    if np.isfinite(run.variance[0]).all():
        run.describe()(0, 0)


def _measure_risk(batch: Batch) -> None:
    study, panel, days = batch.study, batch.study.panel, batch.origins.days
    results = Results.collect(batch, [run_model(MODELS["hist_1m"].example("hist_1m"), batch)])
    realized_variance(panel, results.cases, study.horizons, True, int(days[-1]))
    TrackRecord(study, []).complete(int(days[-1]), with_tails(batch, study, results))
    forecast = results.forecasts[0]
    for method in (DEFAULT_COVARIANCE, Dcc(name="dcc")):
        forecast_covariance(
            method, study, results.cases, forecast.variance, forecast.intraday, ["one", "other", "third"]
        )


def _simulate() -> None:
    days, random = (
        np.busday_offset(np.datetime64("2020-01-01"), np.arange(5)).astype(np.int64),
        np.random.default_rng(0),
    )
    simulate_path(Process(), days, random, simulate_covariate(Process(), days, random))
