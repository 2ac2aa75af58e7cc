"""Predictions of stored assets' daily returns: from the request to one walk for each ticker."""

from dataclasses import dataclass

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.calendar import iso_dates, to_date, to_day
from volcast.core.base.errors import InputError, Notice, TooLargeError
from volcast.core.data.panel import PERCENT, Asset
from volcast.core.research.prediction.estimators import require_extra
from volcast.core.research.prediction.features import indicator_feature, moving_average_signals, volume_signals
from volcast.core.research.prediction.walk import Walk
from volcast.core.screening.assets import asset_of
from volcast.core.statistics.long_run import NEGLIGIBLE
from volcast.operations.common.schemas import listed
from volcast.operations.common.service import Service
from volcast.operations.forecasting.rows import FailureRow
from volcast.operations.research.factors.screened import OF_RETURNS, days_of_hindsight, screen_notices
from volcast.operations.research.factors.sources import Stored, read_sources, refuse_endless
from volcast.operations.research.predictions.answers import ReturnPredictionAnswer
from volcast.operations.research.predictions.requests import ReturnPredictionRequest
from volcast.operations.research.predictions.return_rows import Ticker, ticker_rows

_MOST_ROWS = 1_000_000
_GAP_DAYS = 7
_SMALLER = "Use fewer tickers, models or `grid` values, raise `refit_every` or `tune_every`, or choose a later `start`."
_NOT_MONTH_AHEAD = (
    "Each sum adds one-day-ahead predictions that saw the month's earlier days, so it was not known when the month "
    "began and cannot be traded. A model that leans on recent returns scores well here even on pure noise."
)


@dataclass(frozen=True)
class _Plan:
    stored: Stored
    tickers: list[Ticker]
    failures: list[FailureRow]
    seconds: float


def return_predictions(
    service: Service, request: ReturnPredictionRequest, version: int | None = None
) -> ReturnPredictionAnswer:
    plan = plan_returns(service, request, version)
    service.refuse_if_slow(plan.seconds)
    parts = [ticker_rows(ticker, request.learners, request.nonsense_filter) for ticker in plan.tickers]
    return {
        "kind": "returns",
        "results": [row for part in parts for row in part.results],
        "predictions": [row for part in parts for row in part.predictions],
        "monthly_sums": {
            "month_ahead": False,
            "note": _NOT_MONTH_AHEAD,
            "results": [row for part in parts for row in part.monthly_results],
            "sums": [row for part in parts for row in part.monthly_sums],
        },
        "failures": plan.failures,
        **plan.stored.provenance(notice for ticker in plan.tickers for notice in ticker.notices),
    }


def plan_returns(service: Service, request: ReturnPredictionRequest, version: int | None) -> _Plan:
    learners = request.learners
    for learner in learners:
        if learner.needs_extra:
            require_extra(learner.name)
    stored = read_sources(service, request, request.features, request.as_of, version, request.tickers)
    for feature in request.features:
        stored.series(feature)
    tickers, errors, rows, seconds = [], {}, 0, 0.0
    for symbol in sorted(set(request.tickers)):
        try:
            tickers.append(ticker := _ticker(symbol, request, stored))
        except InputError as error:
            errors[symbol] = error
            continue
        rows += len(ticker.walk.origins) * len(learners)
        seconds += sum(map(ticker.walk.seconds, learners))
        if rows > _MOST_ROWS:
            raise TooLargeError("grid_too_large", f"The answer would hold over {_MOST_ROWS:,} predictions. {_SMALLER}")
    failures: list[FailureRow] = [
        {"id": symbol, "model": learner.label, "code": error.code, "detail": error.detail}
        for symbol, error in errors.items()
        for learner in learners
    ]
    if not tickers:
        first = next(iter(errors.values()))
        raise InputError(first.code, first.detail, failures=failures)
    refuse_endless(seconds, _SMALLER)
    return _Plan(stored, tickers, failures, seconds + 5e-6 * rows)


def _ticker(symbol: str, request: ReturnPredictionRequest, stored: Stored) -> Ticker:
    table = stored.table(symbol).between(None, to_day(request.as_of) if request.as_of else None)
    asset = asset_of(table) if request.screen and len(table) else Asset.from_table(table)
    returns = asset.columns["returns"] / PERCENT
    given = ~np.isnan(returns)
    days, returns = table.days[given].astype(np.int64), returns[given]
    fewest = request.fewest_days
    if len(days) <= fewest:
        detail = f"{symbol} has {len(days)} returns, and needs over {fewest} (`min_observations`). Upload more."
        raise InputError("too_little_overlap", detail)

    columns = _features(symbol, request, stored, days, returns, table.column("volume")[given])
    features = np.array(list(columns.values())).reshape(len(columns), len(days)).T
    usable = np.flatnonzero(~np.isnan(features).any(axis=1))
    if len(usable) <= fewest:
        scarcest = min(columns, key=lambda name: np.isfinite(columns[name]).sum())
        raise InputError(
            "too_little_overlap",
            f"{symbol} has {len(usable)} days with every feature, and needs over {fewest} (`min_observations`). "
            f"The scarcest is {scarcest}, with {np.isfinite(columns[scarcest]).sum()}.",
        )
    origins, hindsight = usable[fewest:], np.isin(days, days_of_hindsight(asset))
    origins = origins[~hindsight[origins]]
    origins = origins[days[origins] >= to_day(request.start)] if request.start else origins
    if not len(origins):
        detail = f"`start` is after {symbol}'s last day with every feature, {to_date(days[usable[-1]])}."
        raise InputError("too_little_overlap", detail)
    for name, column in columns.items():
        # A trend signal may stay on for years. It then drops out of the fit, and is no fault of the request.
        values = column[usable]
        if not name.startswith(("moving_average_", "volume_")) and values.std() <= NEGLIGIBLE * np.abs(values).max():
            raise InputError("constant_predictor", f"{symbol}: the feature {name} does not vary. Leave it out.")

    notices = _gap_notices(symbol, days, request) + screen_notices(symbol, asset, OF_RETURNS, None)
    skipped = np.setdiff1d(np.arange(origins[0], len(days)), origins)
    if unsettled := iso_dates(days[skipped[hindsight[skipped]]]):
        detail = f"{symbol} has no prediction on {listed(unsettled)}, when a bad price could not yet be told as such."
        notices.append(Notice("origins_skipped", detail))
    skipped = skipped[~hindsight[skipped]]
    if len(skipped):
        lacking = [name for name, column in columns.items() if np.isnan(column[skipped]).any()]
        first, last = to_date(days[skipped[0]]), to_date(days[skipped[-1]])
        detail = f"{symbol}: {len(skipped)} days from {first} to {last} have no prediction, for lack of"
        notices.append(Notice("origins_skipped", f"{detail} {listed(lacking)}."))
    window = None if request.window == "all" else request.window
    outcomes = np.append(returns[1:], np.nan)
    walk = Walk(features, outcomes, usable, origins, window, request.refit_every, request.tune_every, request.seed)
    return Ticker(symbol, days, returns, walk, notices)


def _gap_notices(symbol: str, days: DayArray, request: ReturnPredictionRequest) -> list[Notice]:
    notices = []
    if len(before := days[:-1][np.diff(days) > _GAP_DAYS]):
        detail = f"{symbol} has no return for over a week after {listed(iso_dates(before))}."
        notices.append(Notice("gaps", f"{detail} The next day that it has counts as the day after."))
    if request.as_of and to_day(request.as_of) - days[-1] > _GAP_DAYS:
        detail = f"The data of {symbol} ends on {to_date(days[-1])}, well before `as_of`, and so do its predictions."
        notices.append(Notice("old_data", detail))
    return notices


def _features(
    symbol: str,
    request: ReturnPredictionRequest,
    stored: Stored,
    days: DayArray,
    returns: FloatArray,
    volume: FloatArray,
) -> dict[str, FloatArray]:
    columns = {"return": returns} if "return" in request.signals else {}
    if "moving_average" in request.signals:
        columns |= moving_average_signals(returns)
    if "volume" in request.signals:
        if not (volume > 0).any():
            raise InputError("missing_input", f"{symbol} has no `volume`. Upload it, or take it out of `signals`.")
        columns |= volume_signals(returns, volume)
    for place, feature in enumerate(request.features):
        if symbol in (feature.tickers or (symbol,)):
            name = f"`features[{place}]` ({feature.label})"
            columns[name] = indicator_feature(stored.series(feature), feature.transform, feature.average, days)
    return columns
