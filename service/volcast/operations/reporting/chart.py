"""Gathering what the chart of one forecast shows. Its numbers are those of POST /v1/forecasts."""

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.errors import InputError, TooLargeError
from volcast.core.data.panel import PERCENT
from volcast.core.data.proxies import PROXIES, series_windows
from volcast.core.engine.results import wanted_in_order
from volcast.core.models.garch_midas.model import GarchMidas
from volcast.ingest.common.symbols import normalise_symbol
from volcast.operations.common.schemas import listed
from volcast.operations.common.service import Service
from volcast.operations.forecasting.forecasts import forecast_answer
from volcast.operations.forecasting.live import LiveRun, run_live
from volcast.operations.forecasting.requests import ForecastRequest
from volcast.operations.forecasting.rows import nothing_computed
from volcast.reports.forecast import MOST_MODELS, ForecastChart, History

_DEFAULTS = {"horizons": [1, 5, 10, 22, 44, 66], "quantiles": [0.05, 0.25, 0.75, 0.95]}
_MONTH = 22


def forecast_chart(
    service: Service, request: ForecastRequest, asset_id: str | None, history_days: int
) -> ForecastChart:
    """Of the asset named, or else of the request's only one."""
    if len(request.labels) > MOST_MODELS:
        detail = f"A chart has room for {MOST_MODELS} models and combinations, and these are {len(request.labels)}."
        raise InputError("too_many_models", f"{detail} Give fewer in `models`.")
    request = request.model_copy(update={k: v for k, v in _DEFAULTS.items() if k not in request.model_fields_set})
    models = [m.model_copy(update={"components": True}) if isinstance(m, GarchMidas) else m for m in request.models]
    try:
        live = run_live(service, request.model_copy(update={"models": models}))
    except TooLargeError as error:  # Its usual mend, a job, is not open to a chart.
        raise TooLargeError(error.code, "This is too much work for a chart. Give fewer assets or models.") from error
    name, answer = _chosen(live, asset_id), forecast_answer(live)
    answer["forecasts"] = [row for row in answer["forecasts"] if row["id"] == name]
    answer["failures"] = [row for row in answer["failures"] if row["id"] == name]
    if not answer["forecasts"]:
        raise nothing_computed(answer["failures"])

    batch, asset = live.batch, live.inputs.position[name]
    (case,) = (case for case in wanted_in_order(batch).tolist() if batch.asset[case] == asset)

    def history(days: DayArray, variance: FloatArray) -> History:
        days = np.arange(1 - len(days), 1) if asset in batch.study.undated else days
        return History(
            days[-history_days:], np.sqrt(answer["forecasts"][0]["periods_per_year"] * variance[-history_days:])
        )

    window = series_windows(batch.study.panel, PROXIES[batch.proxy[case]], batch.row[[case]], history_days + _MONTH - 1)
    daily = window.values[window.span(0)] * window.scale[0] / PERCENT**2
    monthly = np.convolve(daily, np.full(_MONTH, 1 / _MONTH), "valid") if len(daily) >= _MONTH else daily[:0]
    long_term = {}
    for run in live.runs:
        if isinstance(run.model, GarchMidas) and (run.outcome.failure[case] < 0).any():
            parts = run.describe()(int(run.fit_of[case]), 0).details["components"]
            days = np.array(parts["dates"] or np.arange(len(parts["long_term"])), "datetime64[D]").astype(np.int64)
            long_term[run.model.label] = history(days, parts["long_term"])
    return ForecastChart(answer, history(window.days[window.span(0)][_MONTH - 1 :], monthly), long_term)


def _chosen(live: LiveRun, asset_id: str | None) -> str:
    ids = sorted({*live.missing, *(live.inputs.ids[asset] for asset in live.results.cases.asset.tolist())})
    if asset_id is None and len(ids) > 1:
        raise InputError("ambiguous_asset", f"A chart shows one asset. Name one of {listed(ids)} with `?id=`.")
    name = ids[0] if asset_id is None else asset_id if live.request.series else normalise_symbol(asset_id)
    if name not in ids:
        raise InputError("unknown_ticker", f"`id`: {name!r:.80} is not in the request, which has {listed(ids)}.")
    return name
