"""Quantiles, value at risk and expected shortfall in an answer."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.errors import Notice
from volcast.core.base.flags import Flag
from volcast.core.data.batch import Batch, Horizon, Study
from volcast.core.data.marks import DOUBTED, SCREENED
from volcast.core.data.panel import TRADING_DAYS
from volcast.core.engine.doubts import Reach, differs
from volcast.core.engine.results import Forecasts, Results, wanted_in_order
from volcast.core.risk.historical_simulation import DAYS, FEWEST_DAYS, Shocks, filtered_shocks, simulated_tails
from volcast.core.risk.portfolio import portfolio_risk
from volcast.operations.common.answers import Answer
from volcast.operations.common.schemas import listed

LevelField = Literal["volatility_quantiles", "value_at_risk", "expected_shortfall"]
_NEEDS = f"It needs {FEWEST_DAYS} daily returns up to the origin, and 1 / (1 - level) for a level above 0.99."


class Risk(Answer):
    """Of a portfolio bought at the start of the horizon and held."""

    volatility: float
    """The annualised forecast: each asset's own, joined by their correlations over the last 1,008 days."""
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
    return Results(cases, [replace(one, flags=one.flags | flags) for one in results.forecasts], tails)


def distribution_tables(
    results: Results, horizons: Sequence[Horizon], years: FloatArray
) -> dict[LevelField, FloatArray]:
    """By the row's field, [case, model, horizon, level], for what was asked for. `years` are by case."""
    tables: dict[LevelField, FloatArray] = {}
    if quantiles := [one.quantiles for one in results.forecasts if one.quantiles is not None]:
        tables["volatility_quantiles"] = np.sqrt(years[:, None, None, None] * np.stack(quantiles, axis=1))
    if tails := results.tails:
        losses = [tails.losses(tails.deviations(one.variance, one.intraday, horizons)) for one in results.forecasts]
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
) -> Risk | Notice:
    """`ids` name the cases. Gives the reason if it cannot be had: leaving an asset out would understate it.

    The horizon is in the periods of the held asset with the fewest a year, and the others' variances are scaled to it.
    """
    assert results.tails is not None, "no risk levels were asked for"
    deviations = results.tails.deviations(forecasts.variance, forecasts.intraday, study.horizons)[:, 0]
    held = np.flatnonzero([bool(weights.get(name)) for name in ids] & np.isfinite(deviations))
    shocks = dict(zip(held.tolist(), filtered_shocks(study, results.cases.take(held)), strict=True))
    known = {ids[case] for case, own in shocks.items() if own}
    known -= {ids[case] for case in held.tolist() if behind[case]}
    if lacking := sorted(name for name, weight in weights.items() if weight and name not in known):
        return Notice(
            "risk_unavailable", f"There is no recent forecast, or too few returns, for {listed(lacking)}. {_NEEDS}"
        )
    undated = [ids[case] for case in shocks if results.cases.asset[case] in study.undated]
    if 0 < len(undated) < len(shocks):
        return Notice("risk_unavailable", f"Without `dates`, {listed(undated)} cannot be lined up with the others.")
    if not _line_up(shocks, results.cases.periods_per_year):
        detail = "Weekly or slower series must all have the same dates, or they would seem unrelated."
        return Notice("risk_unavailable", f"The dates of {listed(sorted(known))} do not line up. {detail}")
    if not known:
        levels = len(study.risk_levels)
        return Risk(volatility=0.0, value_at_risk=[0.0] * levels, expected_shortfall=[0.0] * levels)
    sizes, year = np.array([weights[ids[case]] for case in shocks]), years[held].min()
    risk = portfolio_risk(
        study, list(filter(None, shocks.values())), deviations[held] * np.sqrt(years[held] / year), sizes
    )
    losses = nulls_for_nan(np.array([risk.value_at_risk, risk.expected_shortfall]))
    volatility = risk.deviation * math.sqrt(year / study.horizons[0].days)
    return Risk(volatility=volatility, value_at_risk=losses[0], expected_shortfall=losses[1])


def _line_up(shocks: Mapping[int, Shocks | None], periods_per_year: IntArray) -> bool:
    """`shocks` are by case. Daily series always do, since a day that one lacks can be filled in."""
    if all(periods_per_year[case] >= TRADING_DAYS for case in shocks):
        return True
    dates = [own.days for own in shocks.values() if own]
    every = np.unique(np.concatenate(dates))
    return all(len(own) > 0.9 * np.count_nonzero(every >= own[0]) for own in dates)
