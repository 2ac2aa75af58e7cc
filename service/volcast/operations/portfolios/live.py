"""Low-volatility weights at one origin, and the trades that lead to them."""

import math
from collections.abc import Sequence
from typing import Annotated, NotRequired, Self

import numpy as np
from pydantic import Field, StrictFloat, model_validator

from volcast.core.base.arrays import IntArray
from volcast.core.base.errors import InputError, Notice
from volcast.core.base.flags import flag_names
from volcast.core.base.labels import Label
from volcast.core.covariance.registry import DEFAULT_COVARIANCE, CovarianceOption
from volcast.core.engine.results import Forecasts
from volcast.core.portfolio.rebalance import Outlook, Rebalance, covariance_for, rebalance, seconds_to_rebalance
from volcast.core.portfolio.rule import Rule, optional
from volcast.operations.common.answers import Answer
from volcast.operations.common.schemas import Json, Schema, listed
from volcast.operations.common.service import Service
from volcast.operations.forecasting.divided import live_results
from volcast.operations.forecasting.findings import flagged_weight_notices
from volcast.operations.forecasting.limits import check_limit
from volcast.operations.forecasting.live import LiveAnswer, LiveResults
from volcast.operations.forecasting.requests import ForecastRequest, ModelChoices
from volcast.operations.forecasting.risk import Risk, nulls_for_nan, weights_risk
from volcast.operations.forecasting.rows import missing_rows, nothing_computed
from volcast.operations.forecasting.tickers import Naming
from volcast.operations.jobs.computation import Computation, Table
from volcast.operations.portfolios.eligibility import ineligible, market_caps
from volcast.operations.risk.joint import check_one_model

WEIGHT_COLUMNS = ("id", "weight", "volatility", "rank", "sector", "flags", "periods_per_year")
Fraction = Annotated[StrictFloat, Field(allow_inf_nan=False)]


class Holding(Schema):
    id: Label
    """The series' id, or the symbol."""
    weight: Fraction
    """Its share of the portfolio's value now."""


class PortfolioRequest(ForecastRequest):
    rule: Rule = Rule.model_validate({})
    """Which stocks are kept, and how they are weighted."""
    covariance: CovarianceOption | None = optional(
        "How the assets' forecasts are joined, where the rule or `risk_levels` needs it: by default `auto`. Given with "
        "any rule, it adds `volatility` and each `risk_contribution`."
    )
    holdings: dict[Label, Fraction] | list[Holding] | None = None
    """Today's weights by id, as fractions of value. With them the answer has `trades` and `turnover`."""
    sectors: dict[Label, Label] | None = None
    """Sectors by id. They win over those of the universe or the series."""

    @model_validator(mode="after")
    def _one_forecast(self) -> Self:
        ranking_label(self)
        return self


class WeightRow(Answer):
    id: str
    """The series' id, or the symbol."""
    weight: float
    """A fraction, negative for a short position. The weights and any `cash` sum to one."""
    volatility: float
    """The annualised forecast."""
    periods_per_year: NotRequired[float | None]
    """What it was annualised by: the request's, or else the asset's own."""
    rank: int
    """1 is the lowest forecast."""
    sector: str | None
    """Where one is known."""
    flags: Sequence[str]
    """Those of its forecast."""
    volatility_quantiles: NotRequired[list[float | None] | None]
    """For each of `quantiles`: of the asset's own annualised volatility."""
    risk_contribution: NotRequired[float]
    """With a covariance: its share of the portfolio's variance."""


class ExcludedRow(Answer):
    id: str
    """The series' id, or the symbol."""
    reason: str
    """`high_volatility`, `not_chosen`, `stale`, `missing_market_cap`, `missing_sector`, or the code of the failure of
    its forecast or its covariance."""
    detail: str
    """The same, for people."""


class TradeRow(Answer):
    id: str
    """The series' id, or the symbol."""
    current: float
    """The weight held."""
    target: float
    """The weight wanted."""
    trade: float
    """Target less current: positive is a buy."""


class _OnRequest(Answer):
    cash: NotRequired[float]
    """Given `rule.target_volatility`: the share that is not invested. Negative if it is borrowed."""
    gross_exposure: NotRequired[float]
    """Longs plus shorts, for `minimum_variance` and with a target."""
    covariance: NotRequired[Json]
    """Where the weights or their `volatility` rest on one: the method, with every option as it was used."""
    trades: NotRequired[list[TradeRow] | None]
    """Given `holdings`: one for each asset held or wanted."""
    turnover: NotRequired[float | None]
    """Given `holdings`: buys plus sells, as a fraction of value."""
    volatility: NotRequired[float | None]
    """Given a covariance or `risk_levels`: the annualised forecast for the portfolio as a whole."""
    value_at_risk: NotRequired[list[float | None] | None]
    """For each of `risk_levels`: the fraction of the portfolio's value lost over the horizon, not annualised."""
    expected_shortfall: NotRequired[list[float | None] | None]
    """For each of `risk_levels`: the mean loss beyond the value at risk."""
    holdings_risk: NotRequired[Risk | None]
    """Given `risk_levels` and `holdings`: the same three figures for today's holdings."""


class PortfolioAnswer(LiveAnswer, _OnRequest):
    model: str
    """The model or combination whose forecasts were used."""
    weights: list[WeightRow]
    """In order of rank."""
    excluded: list[ExcludedRow]
    """Every other asset of the request, in order of id."""
    flagged_weight: NotRequired[float | None]
    """The share of the weight that rests on forecasts with any flag. A warning gives it for each flag."""


def ranking_label(request: ModelChoices) -> str:
    """The forecast that a portfolio ranks by."""
    if len(request.spans) > 1:
        raise InputError("ambiguous_forecast", "A portfolio ranks by one forecast. Give one entry in `horizons`.")
    check_one_model(request, "A portfolio ranks by one forecast.")
    return request.labels[-1]


def why_undivided(request: PortfolioRequest) -> str:
    """Nothing for a portfolio that is made from its forecasts alone."""
    if covariance_for(request.rule, request.covariance) or request.rule.needs_market_caps or request.risk_levels:
        return "a portfolio with a covariance, market values or `risk_levels` reads all its assets. Do without them"
    return ""


def portfolio(service: Service, request: PortfolioRequest, version: int | None = None) -> PortfolioAnswer:
    run = live_results(service, request, version, why_undivided(request))
    model = covariance_for(request.rule, request.covariance)
    service.refuse_if_slow(seconds_to_rebalance(request.rule, model, len(run.results.cases)))
    return portfolio_answer(service, run, request)


def _pairs(request: PortfolioRequest) -> list[tuple[str, float]]:
    holdings = request.holdings or {}
    return list(holdings.items()) if isinstance(holdings, dict) else [(held.id, held.weight) for held in holdings]


def portfolio_answer(service: Service, run: LiveResults, request: PortfolioRequest) -> PortfolioAnswer:
    naming = Naming.of(service, run, [*(name for name, _ in _pairs(request)), *request.rule.ids], request.sectors)
    cases, forecasts = run.results.cases, run.results.by_label(ranking_label(request))
    ids = [run.inputs.ids[asset] for asset in cases.asset.tolist()]
    rule, model = request.rule.with_ids(naming.known_as.__getitem__), covariance_for(request.rule, request.covariance)
    sectors = [naming.sectors.get(name) for name in ids]
    caps = market_caps(run.inputs.study.panel, cases) if rule.needs_market_caps else None
    years, behind = request.years(cases), run.findings.behind
    held = _held([(naming.known_as[name], weight) for name, weight in _pairs(request)], rule)

    excluded = run.missing | ineligible(rule, ids, forecasts, behind, caps, sectors)
    if not len(eligible := np.flatnonzero([name not in excluded for name in ids])):
        raise nothing_computed(missing_rows(excluded, [forecasts.label]))
    known = forecasts.variance[:, 0], years, forecasts.intraday, forecasts.flags[:, 0], sectors, caps
    year = None if request.own_year else request.periods_per_year
    outlook = Outlook(run.inputs.study, cases, ids, *known, year, forecasts.event_factor)
    if model:
        check_limit(service.settings, "matrix_cells", len(eligible) ** 2, "cells in its covariance")
    found = rebalance(rule, outlook.take(eligible), held, model)
    excluded |= found.excluded
    if not len(found.weights):
        raise nothing_computed(missing_rows(excluded, [forecasts.label]))

    kept = np.flatnonzero([name not in excluded for name in ids])
    rows, passed_over = _rows(rule, found, forecasts.take(kept))
    target, gross = {row["id"]: row["weight"] for row in rows}, math.fsum(np.abs(found.weights))
    shares, flags = (
        np.abs(found.weights) / (gross if rule.needs_solver else 1),
        found.outlook.flags * (found.weights != 0),
    )
    notices = [] if rule.optimised and rule.keep == 1 else _basis_notices(ids, kept, forecasts)
    notices += [*flagged_weight_notices(found.outlook.ids, shares, flags), *found.notices]
    notices += naming.notices
    if rule.follows_holdings and not any(held.values()):
        detail = "With no `holdings` this is a first purchase, to which no limit or penalty on turnover applies."
        notices.append(Notice("no_holdings", detail))

    def risk(name: str, weights: dict[str, float]) -> Risk | None:
        optimised = rule.weighting == "minimum_variance" if name == "weights" else None
        choices = name, model or DEFAULT_COVARIANCE, sectors, optimised, found.covariance
        measured, more = weights_risk(run.inputs.study, run.results, forecasts, ids, weights, years, behind, *choices)
        notices.extend(more)
        return measured

    asked: _OnRequest = {}
    if rule.target_volatility:
        asked["cash"] = found.cash
    if rule.target_volatility or rule.weighting == "minimum_variance":
        asked["gross_exposure"] = gross
    if model:
        asked["covariance"], asked["volatility"] = model.model_dump(mode="json"), found.volatility
    if request.risk_levels:
        own = risk("weights", target)
        asked.setdefault("volatility", own["volatility"] if own else None)
        for name in ("value_at_risk", "expected_shortfall"):
            asked[name] = own[name] if own else None
    if request.holdings is not None:
        asked["trades"] = trades = _trades(held, target)
        asked["turnover"] = math.fsum(abs(trade["trade"]) for trade in trades)
        if request.risk_levels:
            asked["holdings_risk"] = risk("holdings", held)
        if strangers := sorted(held.keys() - excluded.keys() - set(ids)):
            detail = f"Held, but not among the request's assets, and so sold in full: {listed(strangers)}."
            notices.append(Notice("holdings_outside_request", detail))
    return {
        "model": forecasts.label,
        "weights": rows,
        "excluded": [
            {"id": k, "reason": v.code, "detail": v.detail} for k, v in sorted((excluded | passed_over).items())
        ],
        "flagged_weight": min(math.fsum(shares[flags > 0]), 1.0),
        **asked,
        **run.answer(*notices),
    }


def _rows(rule: Rule, found: Rebalance, forecasts: Forecasts) -> tuple[list[WeightRow], dict[str, Notice]]:
    """The positions in order of rank, and why each of the other candidates has none."""
    outlook, variance = found.outlook, found.outlook.comparable
    rows, passed_over, kept = list[WeightRow](), dict[str, Notice](), rule.held(len(variance))
    for rank, case in enumerate(np.argsort(variance, kind="stable").tolist(), start=1):
        name, volatility = outlook.ids[case], math.sqrt(outlook.years[0] * variance[case])
        if rank > kept:
            detail = f"Its forecast of {volatility:.1%} ranks {rank} of {len(variance)}; the rule keeps {kept}."
            passed_over[name] = Notice("high_volatility", detail)
        elif not found.weights[case]:
            detail = (
                f"Its forecast is {volatility:.1%}, but the best weights within the rule's constraints leave it out."
            )
            passed_over[name] = Notice("not_chosen", detail)
        else:
            row = WeightRow(
                id=name,
                weight=float(found.weights[case]),
                volatility=volatility,
                rank=rank,
                periods_per_year=float(outlook.years[case]),
                sector=outlook.sectors[case],
                flags=flag_names(int(outlook.flags[case])),
            )
            if forecasts.quantiles is not None:
                (row["volatility_quantiles"],) = nulls_for_nan(np.sqrt(outlook.years[case] * forecasts.quantiles[case]))
            if found.risk_shares is not None:
                row["risk_contribution"] = float(found.risk_shares[case])
            rows.append(row)
    return rows, passed_over


def _basis_notices(ids: list[str], eligible: IntArray, forecasts: Forecasts) -> list[Notice]:
    intraday = [ids[case] for case in eligible[forecasts.intraday[eligible]].tolist()]
    if len(intraday) in (0, len(eligible)):
        return []
    detail = f"The forecasts of {listed(intraday)} leave out the overnight move, so they rank too calm. Add returns."
    return [Notice("mixed_basis", detail)]


def _held(pairs: list[tuple[str, float]], rule: Rule) -> dict[str, float]:
    held = dict(pairs)
    if len(held) < len(pairs):
        raise InputError("duplicate_id", "`holdings` names an asset twice. Give each one weight.")
    if (gross := sum(map(abs, held.values()))) > max(5, 2 * (rule.max_gross or rule.max_leverage or 0)):
        detail = f"`holdings` add up to {gross:g}. They are fractions of value, such as 0.05, not percent or amounts."
        raise InputError("unlikely_units", detail)
    return held


def _trades(held: dict[str, float], target: dict[str, float]) -> list[TradeRow]:
    both = ((name, held.get(name, 0.0), target.get(name, 0.0)) for name in sorted(held.keys() | target.keys()))
    return [{"id": name, "current": now, "target": wanted, "trade": wanted - now} for name, now, wanted in both]


def _table(answer: PortfolioAnswer) -> Table:
    return (*WEIGHT_COLUMNS, *["risk_contribution"] * ("covariance" in answer)), answer["weights"]


PORTFOLIOS = Computation("portfolio", PortfolioRequest, portfolio, _table)
