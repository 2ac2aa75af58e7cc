"""The risk of a strategy's weights, over the next day and over its own horizon, as POST /v1/risk would give it."""

import math
from collections.abc import Mapping

import numpy as np

from volcast.core.base.arrays import FloatArray
from volcast.core.base.errors import InputError, Notice, TooLargeError
from volcast.core.combination.loss_history import combined_forecasts
from volcast.core.covariance.forecast import forecast_covariance
from volcast.core.covariance.registry import DEFAULT_COVARIANCE
from volcast.core.data.batch import Horizon
from volcast.core.engine.results import wanted_in_order
from volcast.core.risk.book import book_risk
from volcast.operations.common.schemas import listed, warning_rows
from volcast.operations.common.service import Service
from volcast.operations.forecasting.inputs import load_inputs
from volcast.operations.forecasting.limits import check_limit
from volcast.operations.forecasting.live import LiveResults, run_on
from volcast.operations.forecasting.risk import nulls_for_nan
from volcast.operations.forecasting.shards import Shards
from volcast.operations.portfolios.live import PortfolioAnswer
from volcast.operations.risk.joint import Joint
from volcast.operations.risk.positions import book_of
from volcast.operations.strategies.answers import HorizonRisk, StrategyRisk
from volcast.operations.strategies.definition import Strategy
from volcast.operations.strategies.record.publications import risk_in

_NEXT_DAY, _USUAL_LEVELS = Horizon(1, 1), [0.99]


def rebalance_risk(service: Service, strategy: Strategy, run: LiveResults, portfolio: PortfolioAnswer) -> StrategyRisk:
    """Where the portfolio comes with its risk over the horizon, that is kept, so that there is one such figure."""
    risk = strategy_risk(service, strategy, run, {row["id"]: row["weight"] for row in portfolio["weights"]})
    if given := risk_in(portfolio, strategy.spans[0]):
        risk["horizons"][-1:] = given["horizons"]
    elif risk["horizons"] and (volatility := portfolio.get("volatility")) is not None:
        risk["horizons"][-1]["volatility"] = volatility
    return risk


def strategy_risk(service: Service, strategy: Strategy, run: LiveResults, weights: Mapping[str, float]) -> StrategyRisk:
    """It never fails a day: what cannot be had is a warning."""
    levels, horizons = strategy.risk_levels or _USUAL_LEVELS, list(dict.fromkeys([_NEXT_DAY, *strategy.spans]))
    if not weights:
        rows = [_row(horizon, 0.0, np.zeros((2, len(levels)))) for horizon in horizons]
        return StrategyRisk(risk_levels=levels, horizons=rows, warnings=[])
    try:
        joint = _joint(service, strategy, run, list(weights), horizons)
    except (InputError, TooLargeError) as error:
        unavailable = Notice("risk_unavailable", f"The portfolio's risk is not given. {error.detail}")
        return StrategyRisk(risk_levels=levels, horizons=[], warnings=warning_rows([unavailable]))
    found, book, rows = joint.found, book_of(joint, dict(weights)), []
    notices, optimised = list(found.notices), strategy.rule.weighting == "minimum_variance"
    for slot, horizon in enumerate(horizons):
        risk = book_risk(found, found.matrix(slot), book, levels, strategy.seed, optimised, slot)
        volatility = float(risk.volatility.sum()) * math.sqrt(joint.year / found.periods_per_year)
        rows.append(_row(horizon, volatility, np.array([risk.value_at_risk, risk.expected_shortfall]).sum(axis=1)))
        notices += risk.covered.notices
    if lacking := [name for name, place in zip(weights, book.place.tolist(), strict=True) if place < 0]:
        detail = (
            f"There is no recent forecast or no covariance for {listed(lacking)}. Each is taken to move against the "
            "book just when the rest does, which errs on the high side."
        )
        notices.append(Notice("uncovered_positions", detail))
    return StrategyRisk(risk_levels=levels, horizons=rows, warnings=warning_rows(notices))


def _row(horizon: Horizon, volatility: float, losses: FloatArray) -> HorizonRisk:
    value_at_risk, shortfall = nulls_for_nan(losses)
    return HorizonRisk(
        horizon_start=horizon.start,
        horizon_end=horizon.end,
        volatility=volatility,
        value_at_risk=value_at_risk,
        expected_shortfall=shortfall,
    )


def _joint(service: Service, strategy: Strategy, run: LiveResults, held: list[str], horizons: list[Horizon]) -> Joint:
    """A run of its own, since a holding may have left the universe. A combination keeps the day's weights.

    How far an optimiser flatters its risk depends on how many stocks it chose from, so those then join the holdings.
    """
    members = [run.inputs.ids[asset] for asset in run.results.cases.asset.tolist()]
    tickers = sorted({*held, *(members if strategy.rule.optimised or strategy.rule.target_volatility else ())})
    assets = {"tickers": tickers, "universe": None, "pool": strategy.pool or strategy.universe}
    choices = {"horizons": horizons, "risk_levels": [], "quantiles": [], "combinations": []}
    request = run.request.model_copy(update=assets | choices)
    if shards := Shards.plan(service, request, run.inputs.data_version):
        check_limit(service.settings, "matrix_cells", len(tickers) ** 2, "cells in its covariance")
        inputs = shards.some(shards.outline.position, shards.drawn(np.array([run.origin])))
    else:
        inputs = load_inputs(service, request, None, run.inputs.data_version)
    own = run_on(inputs, request, [], [])
    cases, forecasts = own.results.cases, own.results.forecasts[0]
    if run.recipes:
        forecasts = combined_forecasts(run.recipes[0], run.combined[0].weights * len(horizons), own.results)
    ids = [own.inputs.ids[asset] for asset in cases.asset.tolist()]
    sectors = {spell.id: spell.sector for spell in run.inputs.wanted} | run.inputs.sectors(run.origin)
    variance = np.where(own.batch.stale[wanted_in_order(own.batch), None], np.nan, forecasts.variance)
    model, in_sectors = strategy.covariance or DEFAULT_COVARIANCE, list(map(sectors.get, ids))
    found = forecast_covariance(
        model, own.inputs.study, cases, variance, forecasts.intraday, ids, in_sectors, forecasts.event_factor
    )
    if not set(held).intersection(found.ids):
        raise InputError("risk_unavailable", " ".join(notice.detail for notice in list(found.excluded.values())[:3]))
    return Joint(own, ids, forecasts, found, {}, {}, {}, [])
