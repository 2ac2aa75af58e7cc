"""Low-volatility weights at one origin, and the trades that lead to them."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, NotRequired, Self

import numpy as np
from pydantic import Field, StrictFloat, model_validator

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.errors import InputError, Notice
from volcast.core.base.flags import flag_names
from volcast.core.base.labels import Label, spelt_alike
from volcast.core.data.panel import Panel
from volcast.core.engine.results import Cases, Forecasts, wanted_in_order
from volcast.core.portfolio.rule import Rule, portfolio_weights
from volcast.ingest.common.symbols import normalise_symbol
from volcast.operations.common.answers import Answer
from volcast.operations.common.schemas import Schema, listed
from volcast.operations.common.service import Service
from volcast.operations.forecasting.findings import flagged_weight_notices
from volcast.operations.forecasting.live import LiveAnswer, LiveRun, run_live
from volcast.operations.forecasting.requests import ForecastRequest, ModelChoices
from volcast.operations.forecasting.risk import Risk, nulls_for_nan, weights_risk
from volcast.operations.forecasting.rows import missing_rows, nothing_computed
from volcast.operations.jobs.computation import Computation
from volcast.store.tickers import successors

WEIGHT_COLUMNS = ("id", "weight", "volatility", "rank", "sector", "flags", "periods_per_year")
_MARKET_CAP_AGE = 66  # A market value is often reported monthly or quarterly.
Fraction = Annotated[StrictFloat, Field(allow_inf_nan=False)]


class Holding(Schema):
    id: Label
    """The series' id, or the symbol."""
    weight: Fraction
    """Its share of the portfolio's value now."""


class PortfolioRequest(ForecastRequest):
    rule: Rule = Rule.model_validate({})
    """Which stocks are kept, and how they are weighted."""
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
    """A fraction. The weights sum to one."""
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


class ExcludedRow(Answer):
    id: str
    """The series' id, or the symbol."""
    reason: str
    """`high_volatility`, `stale`, `missing_market_cap`, `missing_sector`, or the code of its forecast's failure."""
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
    trades: NotRequired[list[TradeRow] | None]
    """Given `holdings`: one for each asset held or wanted."""
    turnover: NotRequired[float | None]
    """Given `holdings`: buys plus sells, as a fraction of value."""
    volatility: NotRequired[float | None]
    """Given `risk_levels`: the annualised forecast for the portfolio as a whole."""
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
    if len(request.combinations or request.models) > 1:
        detail = "A portfolio ranks by one forecast. Give one entry in `models`, or one in `combinations`."
        raise InputError("ambiguous_forecast", detail)
    return request.labels[-1]


def portfolio(service: Service, request: PortfolioRequest, version: int | None = None) -> PortfolioAnswer:
    run = run_live(service, request, version)
    return portfolio_answer(run, request, _renamed(service, run, request))


def _renamed(service: Service, run: LiveRun, request: PortfolioRequest) -> dict[str, str]:
    """Today's ticker for each name in `holdings` or `sectors` that has changed to one of the request's."""
    names = [name for name, _ in _pairs(request)] + list(request.sectors or ())
    strangers = set() if request.series else set(map(normalise_symbol, names)) - run.inputs.position.keys()
    if not strangers or run.inputs.data_version is None:
        return {}
    with service.database.read() as connection:
        changes = successors(connection, strangers, run.inputs.data_version)
    return {old: change.new for old, change in changes.items() if change.new in run.inputs.position}


def _pairs(request: PortfolioRequest) -> list[tuple[str, float]]:
    holdings = request.holdings or {}
    return list(holdings.items()) if isinstance(holdings, dict) else [(held.id, held.weight) for held in holdings]


def portfolio_answer(
    run: LiveRun, request: PortfolioRequest, renamed: Mapping[str, str] | None = None
) -> PortfolioAnswer:
    renamed = renamed or {}
    cases, forecasts = run.results.cases, run.results.by_label(ranking_label(request))
    ids = [run.inputs.ids[asset] for asset in cases.asset.tolist()]

    def canonical(name: str) -> str:
        return name if request.series else renamed.get(symbol := normalise_symbol(name), symbol)

    known_sectors = run.inputs.sectors(run.origin) | {canonical(k): v for k, v in (request.sectors or {}).items()}
    sectors = spelt_alike(known_sectors.get(name) for name in ids)
    market_cap = market_caps(run.inputs.study.panel, cases) if request.rule.weighting == "market_cap" else None

    years, behind = request.years(cases), run.batch.behind[wanted_in_order(run.batch)]
    excluded = run.missing | _ineligible(request.rule, ids, forecasts, behind, market_cap, sectors)
    eligible = np.flatnonzero([name not in excluded for name in ids])
    if not len(eligible):
        raise nothing_computed(missing_rows(excluded, [forecasts.label]))
    # In a year of the first asset's length, which leaves the numbers alone where all years are alike.
    variance = forecasts.variance[eligible, 0] * (years[eligible] / years[eligible[0]])
    sector_codes = np.unique([sectors[case] or "" for case in eligible], return_inverse=True)[1]
    weights = portfolio_weights(
        request.rule, variance, None if market_cap is None else market_cap[eligible], sector_codes
    )

    rows, kept = list[WeightRow](), request.rule.held(len(eligible))
    for rank, position in enumerate(np.argsort(variance, kind="stable").tolist(), start=1):
        case, volatility = eligible[position], math.sqrt(years[eligible[0]] * variance[position])
        if rank <= kept:
            row = WeightRow(
                id=ids[case],
                weight=float(weights[position]),
                volatility=volatility,
                rank=rank,
                periods_per_year=float(years[case]),
                sector=sectors[case],
                flags=flag_names(int(forecasts.flags[case, 0])),
            )
            if forecasts.quantiles is not None:
                (row["volatility_quantiles"],) = nulls_for_nan(np.sqrt(years[case] * forecasts.quantiles[case]))
            rows.append(row)
        else:
            detail = f"Its forecast of {volatility:.1%} ranks {rank} of {len(eligible)}; the rule keeps {kept}."
            excluded[ids[case]] = Notice("high_volatility", detail)
    flags = np.where(weights > 0, forecasts.flags[eligible, 0], 0)
    notices = _basis_notices(ids, eligible, forecasts)
    notices += flagged_weight_notices([ids[case] for case in eligible.tolist()], weights, flags)
    notices += [Notice("ticker_changed", f"{old} was taken for {new}, its ticker now.") for old, new in renamed.items()]
    target = {row["id"]: row["weight"] for row in rows}

    def risk(name: str, weights: dict[str, float]) -> Risk | None:
        study, optimised = run.inputs.study, False if name == "weights" else None
        found, more = weights_risk(
            study, run.results, forecasts, ids, weights, years, behind, name, sectors=sectors, optimised=optimised
        )
        notices.extend(more)
        return found

    asked: _OnRequest = {}
    if request.risk_levels:
        own = risk("weights", target)
        asked["volatility"] = own["volatility"] if own else None
        for name in ("value_at_risk", "expected_shortfall"):
            asked[name] = own[name] if own else None
    if request.holdings is not None:
        held = _held([(canonical(name), weight) for name, weight in _pairs(request)])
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
        "excluded": [{"id": k, "reason": v.code, "detail": v.detail} for k, v in sorted(excluded.items())],
        "flagged_weight": min(math.fsum(weights[flags > 0]), 1.0),
        **asked,
        **run.answer(*notices),
    }


def market_caps(panel: Panel, cases: Cases) -> FloatArray:
    """Each case's latest market value, if it is recent; else NaN."""
    observed = panel.observed("market_cap")
    if not len(observed):
        return np.full(len(cases), np.nan)
    row = panel.rows_on(cases.asset, cases.day)
    last = observed[observed.searchsorted(row, side="right") - 1]
    recent = (last >= panel.offsets[cases.asset]) & (last <= row) & (row - last <= _MARKET_CAP_AGE)
    return np.where(recent, panel.column("market_cap")[last], np.nan)


def _ineligible(
    rule: Rule,
    ids: list[str],
    forecasts: Forecasts,
    behind: BoolArray,
    market_cap: FloatArray | None,
    sectors: list[str | None],
) -> dict[str, Notice]:
    reasons = {}
    for case, name in enumerate(ids):
        if (failure := forecasts.failure[case, 0]) >= 0:
            reasons[name] = Notice(forecasts.reasons[failure].code, f"{name}: {forecasts.reasons[failure].detail}")
        elif behind[case]:
            detail = f"{name} is halted, delisted or more than five trading days behind the latest origin."
            reasons[name] = Notice("stale", detail)
        elif market_cap is not None and not market_cap[case] > 0:
            detail = f"{name} has no `market_cap` in its last {_MARKET_CAP_AGE} days, which the weighting needs."
            reasons[name] = Notice("missing_market_cap", detail)
        elif rule.max_sector_weight is not None and sectors[case] is None:
            detail = f"{name} has no sector, which `max_sector_weight` needs. Give it in the universe or in `sectors`."
            reasons[name] = Notice("missing_sector", detail)
    return reasons


def _basis_notices(ids: list[str], eligible: IntArray, forecasts: Forecasts) -> list[Notice]:
    intraday = [ids[case] for case in eligible[forecasts.intraday[eligible]].tolist()]
    if len(intraday) in (0, len(eligible)):
        return []
    detail = f"The forecasts of {listed(intraday)} leave out the overnight move, so they rank too calm. Add returns."
    return [Notice("mixed_basis", detail)]


def _held(pairs: list[tuple[str, float]]) -> dict[str, float]:
    held = dict(pairs)
    if len(held) < len(pairs):
        raise InputError("duplicate_id", "`holdings` names an asset twice. Give each one weight.")
    if (gross := sum(map(abs, held.values()))) > 5:
        detail = f"`holdings` add up to {gross:g}. They are fractions of value, such as 0.05, not percent or amounts."
        raise InputError("unlikely_units", detail)
    return held


def _trades(held: dict[str, float], target: dict[str, float]) -> list[TradeRow]:
    both = ((name, held.get(name, 0.0), target.get(name, 0.0)) for name in sorted(held.keys() | target.keys()))
    return [{"id": name, "current": now, "target": wanted, "trade": wanted - now} for name, now, wanted in both]


PORTFOLIOS = Computation("portfolio", PortfolioRequest, portfolio, lambda answer: (WEIGHT_COLUMNS, answer["weights"]))
