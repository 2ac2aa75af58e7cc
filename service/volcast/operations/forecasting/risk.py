"""Quantiles, value at risk and expected shortfall in an answer."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.errors import Notice
from volcast.core.base.flags import Flag
from volcast.core.covariance.base import CovarianceModel
from volcast.core.covariance.forecast import Covariance, forecast_covariance
from volcast.core.covariance.registry import DEFAULT_COVARIANCE
from volcast.core.data.batch import Batch, Horizon, Study
from volcast.core.data.marks import DOUBTED, SCREENED
from volcast.core.engine.doubts import Reach, differs
from volcast.core.engine.results import Forecasts, Results, wanted_in_order
from volcast.core.risk.event_tails import event_tails
from volcast.core.risk.historical_simulation import DAYS, FEWEST_DAYS, simulated_tails
from volcast.core.risk.portfolio import portfolio_risk
from volcast.operations.common.answers import Answer
from volcast.operations.common.schemas import listed

LevelField = Literal["volatility_quantiles", "value_at_risk", "expected_shortfall"]
_NEEDS = f"It needs {FEWEST_DAYS} daily returns up to the origin, and 1 / (1 - level) for a level above 0.99."


class Risk(Answer):
    """Of a portfolio bought at the start of the horizon and held."""

    volatility: float
    """The annualised forecast: from the covariance, with its allowances."""
    value_at_risk: list[float | None]
    """For each of `risk_levels`: the fraction of value lost over the horizon, not annualised."""
    expected_shortfall: list[float | None]
    """For each of `risk_levels`: the mean loss beyond the value at risk."""


def with_tails(batch: Batch, study: Study, results: Results) -> Results:
    """`results` are of the wanted cases of `batch`, or the last of them. The losses rest on more days than most
    forecasts do, so what the screen found on those is added to the flags.
    """
    if not study.risk_levels:
        return results
    cases, order = results.cases, wanted_in_order(batch)[np.count_nonzero(batch.wanted) - len(results.cases) :]
    tails, found = simulated_tails(study, cases), Reach.of_returns(batch, DAYS).found(batch)[order]
    flags = np.repeat((found[:, None] & SCREENED > 0) * Flag.SCREENED, len(study.horizons), axis=1)
    if len(doubted := np.flatnonzero(found & DOUBTED)):
        own, twin = tails.take(doubted), simulated_tails(study, cases.take(doubted), undoubted=True)
        moved = differs(*(np.abs(each.points[..., 0]) for each in (own, twin)))
        moved |= differs(*(np.abs(each.points[..., 1:].mean(axis=-1)) for each in (own, twin)))
        flags[doubted] |= moved.any(axis=2) * Flag.SUSPECT_DATA
    forecasts = [
        replace(one, flags=one.flags | flags, tails=event_tails(study, cases, one.events, tails))
        for one in results.forecasts
    ]
    return Results(cases, forecasts, tails)


def distribution_tables(
    results: Results, horizons: Sequence[Horizon], years: FloatArray
) -> dict[LevelField, FloatArray]:
    """By the row's field, [case, model, horizon, level], for what was asked for. `years` are by case."""
    tables: dict[LevelField, FloatArray] = {}
    if quantiles := [one.quantiles for one in results.forecasts if one.quantiles is not None]:
        tables["volatility_quantiles"] = np.sqrt(years[:, None, None, None] * np.stack(quantiles, axis=1))
    if results.tails:
        losses = [results.losses(one, horizons) for one in results.forecasts]
        tables["value_at_risk"], tables["expected_shortfall"] = np.stack(losses, axis=2)
    return tables


def level_columns(quantiles: Sequence[float], risk_levels: Sequence[float]) -> dict[str, tuple[LevelField, int]]:
    """In CSV each level has a column of its own. By its name: the row's field, and the place in that list."""
    fields = zip(get_args(LevelField), (quantiles, risk_levels, risk_levels), strict=True)
    return {f"{field.removesuffix('s')}_{p}": (field, at) for field, levels in fields for at, p in enumerate(levels)}


def nulls_for_nan(table: FloatArray) -> list[list[float | None]]:
    return [[value if value == value else None for value in row] for row in table.tolist()]


def risk_notices(results: Results, ids: Sequence[str]) -> list[Notice]:
    if results.tails is None:
        return []
    forecast = np.any([(one.failure < 0).any(axis=1) for one in results.forecasts], axis=0)
    lacking = np.unique(results.cases.asset[forecast & np.isnan(results.tails.points).any(axis=(1, 2, 3))]).tolist()
    detail = f"Value at risk is null for {listed([ids[asset] for asset in lacking])}. {_NEEDS}"
    return [Notice("too_few_returns", detail)] if lacking else []


def weights_risk(
    study: Study,
    results: Results,
    forecasts: Forecasts,
    ids: Sequence[str],
    weights: Mapping[str, float],
    years: FloatArray,
    behind: BoolArray,
    name: str = "weights",
    model: CovarianceModel = DEFAULT_COVARIANCE,
    sectors: Sequence[str | None] | None = None,
    optimised: bool | None = None,
    found: Covariance | None = None,
) -> tuple[Risk | None, list[Notice]]:
    """`ids`, `years`, `behind` and `sectors` are by case. None if a holding has no covariance, since leaving it out
    would understate the risk. `found` is used if it has every holding; else one is estimated on the holdings alone.
    """
    held = {asset for asset, weight in weights.items() if weight}
    if not held:
        nothing: list[float | None] = [0.0] * len(study.risk_levels)
        return Risk(volatility=0.0, value_at_risk=nothing, expected_shortfall=nothing), []
    chosen = np.flatnonzero([asset in held for asset in ids] & ~behind)
    if found is None or not held.issubset(found.ids):
        own, names = forecasts.take(chosen), [ids[case] for case in chosen.tolist()]
        in_sectors = [sectors[case] for case in chosen.tolist()] if sectors else None
        cases = results.cases.take(chosen)
        found = forecast_covariance(
            model, study, cases, own.variance, own.intraday, names, in_sectors, own.event_factor
        )
    if lacking := sorted(held.difference(found.ids)):
        cause = next((found.excluded[asset].detail for asset in lacking if asset in found.excluded), "")
        detail = (
            f"The risk of `{name}` is not given, for want of a recent forecast or a covariance of {listed(lacking)}. "
            f"{cause} POST /v1/risk gives it with a stand-in for each."
        )
        return None, [Notice("risk_unavailable", detail.replace("  ", " "))]
    sizes = np.array([weights.get(asset, 0.0) for asset in found.ids])
    risk = portfolio_risk(found, sizes, study.risk_levels, study.seed, optimised)
    losses = nulls_for_nan(np.array([risk.value_at_risk, risk.expected_shortfall]))
    stated = (years != results.cases.periods_per_year).any()
    volatility = risk.volatility * (math.sqrt(years[0] / found.periods_per_year) if stated else 1.0)
    notices = [*found.notices, *(Notice(notice.code, f"`{name}`: {notice.detail}") for notice in risk.notices)]
    return Risk(volatility=volatility, value_at_risk=losses[0], expected_shortfall=losses[1]), notices
