"""From one origin's forecasts to its weights. Live requests, strategies and backtests all come through here."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray, IntArray
from volcast.core.base.errors import Notice
from volcast.core.covariance.base import CovarianceModel
from volcast.core.covariance.forecast import Covariance, forecast_covariance
from volcast.core.covariance.registry import DEFAULT_COVARIANCE
from volcast.core.data.batch import Study
from volcast.core.engine.results import Cases
from volcast.core.portfolio.optimisation.allocation import allocate
from volcast.core.portfolio.optimisation.candidates import Candidates
from volcast.core.portfolio.optimisation.safeguards import look_over
from volcast.core.portfolio.rule import Rule
from volcast.core.risk.portfolio import portfolio_risk

_GROSS_OF_FEW_NAMES = 2.0


@dataclass(frozen=True)
class Outlook:
    """The stocks that may be held at one origin, by case and in order of id. The study has one horizon.

    variance: the forecast for one of the stock's own periods, of which it has `years` in a year.
    stated_year: what annualises the whole portfolio, if the request says.
    event_factor: [case, 1], what events in the horizon have multiplied the forecast by.
    """

    study: Study
    cases: Cases
    ids: Sequence[str]
    variance: FloatArray
    years: FloatArray
    intraday: BoolArray
    flags: IntArray
    sectors: Sequence[str | None]
    market_caps: FloatArray | None = None
    stated_year: float | None = None
    event_factor: FloatArray | None = None

    @property
    def comparable(self) -> FloatArray:
        """In a year of the first stock's length, which leaves the numbers alone where all years are alike."""
        return self.variance * (self.years / self.years[0])

    def take(self, index: IntArray) -> "Outlook":
        arrays = {name: getattr(self, name)[index] for name in ("variance", "years", "intraday", "flags")}
        ids, sectors = [self.ids[case] for case in index], [self.sectors[case] for case in index]
        arrays |= {
            name: own[index] for name in ("market_caps", "event_factor") if (own := getattr(self, name)) is not None
        }
        return replace(self, cases=self.cases.take(index), ids=ids, sectors=sectors, **arrays)


@dataclass(frozen=True)
class Rebalance:
    """`weights` and `risk_shares` are by case of `outlook`, which has lost the stocks in `excluded`.

    `volatility` is annualised. It and the shares are None without a covariance of every stock held.
    """

    outlook: Outlook
    weights: FloatArray
    cash: float = 0.0
    excluded: dict[str, Notice] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    covariance: Covariance | None = None
    volatility: float | None = None
    risk_shares: FloatArray | None = None


def covariance_for(rule: Rule, named: CovarianceModel | None) -> CovarianceModel | None:
    return named or (DEFAULT_COVARIANCE if rule.needs_covariance else None)


def rebalance(
    rule: Rule, outlook: Outlook, held: Mapping[str, float] | None, model: CovarianceModel | None
) -> Rebalance:
    """`model` is for a rule that needs a covariance; any other is only measured by it. `held` are today's weights."""
    if model is None or not rule.needs_covariance:
        allocation = allocate(rule, _candidates(outlook, held))
        result = Rebalance(outlook, allocation.weights, notices=allocation.notices)
        if model is None:
            return result
        found = _covariance(model, outlook.take(covered := np.flatnonzero(result.weights)))
        if found.excluded:  # Leaving it out would understate the risk.
            detail = f"The portfolio's volatility is not given. {next(iter(found.excluded.values())).detail}"
            return replace(result, notices=[*result.notices, Notice("risk_unavailable", detail)])
        return _measured(result, _Gauge(found, found.matrix(), rule, outlook.stated_year), covered)

    found = _covariance(model, outlook)
    outlook = outlook.take(found.kept)
    if not len(found.kept):
        return Rebalance(outlook, np.empty(0), excluded=found.excluded)
    gauge = _Gauge(found, found.matrix(), rule, outlook.stated_year)
    candidates = replace(_candidates(outlook, held), covariance=gauge.matrix, risk=lambda weights: gauge(weights)[0])
    if rule.optimised:
        doubts, twins = look_over(outlook.study.panel, outlook.cases, outlook.variance, outlook.flags)
        candidates = replace(candidates, doubts=doubts, twins=twins)
    allocation = allocate(rule, candidates)
    result = Rebalance(outlook, allocation.weights, allocation.cash, found.excluded, allocation.notices)
    return _measured(result, gauge, np.arange(len(found.kept)))


def seconds_to_rebalance(rule: Rule, model: CovarianceModel | None, stocks: int) -> float:
    """A rough figure for one origin on one busy core, fitted to 31 and 493 US stocks."""
    measuring = 0.006 + 1.3 * model.seconds(stocks) if model else 0.0
    if not rule.needs_solver:
        return measuring
    # The cube is paid where most stocks are held and a bound binds. Among many, some safeguard nearly always does.
    bound_parity = rule.weighting == "risk_parity" and (rule.constrained or rule.safeguards is not False)
    many_shorts = rule.max_gross > _GROSS_OF_FEW_NAMES if rule.max_gross else (rule.min_weight or 0) < 0
    solving = 0.005 + 1.3e-4 * stocks + 4e-8 * stocks**2 + (1.5e-9 * stocks**3 if bound_parity or many_shorts else 0.0)
    solving *= 2 if rule.target_volatility else 1
    solving += 0.1 if rule.max_names or rule.min_holding else 0.0
    # The least turnover is then searched for, at perhaps one origin in three.
    solving *= 4 if rule.soft_turnover and (rule.target_volatility or rule.max_names or rule.min_holding) else 1
    return measuring + solving


def _candidates(outlook: Outlook, held: Mapping[str, float] | None) -> Candidates:
    candidates = Candidates(outlook.ids, outlook.comparable, None, outlook.sectors, outlook.market_caps)
    if not held or not any(held.values()):
        return candidates
    forced = math.fsum(abs(weight) for name, weight in held.items() if name not in candidates.position)
    return replace(candidates, held=np.array([held.get(name, 0.0) for name in outlook.ids]), forced_sales=forced)


def _covariance(model: CovarianceModel, outlook: Outlook) -> Covariance:
    forecasts = outlook.cases, outlook.variance[:, None], outlook.intraday
    return forecast_covariance(model, outlook.study, *forecasts, outlook.ids, outlook.sectors, outlook.event_factor)


@dataclass(frozen=True)
class _Gauge:
    """The annualised volatility of weights, with its allowances and their warnings."""

    found: Covariance
    matrix: FloatArray
    rule: Rule
    stated_year: float | None

    def __call__(self, weights: FloatArray) -> tuple[float, list[Notice]]:
        optimised, year = self.rule.weighting == "minimum_variance", self.found.periods_per_year
        risk = portfolio_risk(self.found, weights, optimised=optimised, matrix=self.matrix)
        return risk.volatility * math.sqrt((self.stated_year or year) / year), risk.notices


def _measured(result: Rebalance, gauge: _Gauge, covered: IntArray) -> Rebalance:
    """`covered` are the cases in the gauge's matrix."""
    weights, shares = result.weights[covered], np.zeros(len(result.weights))
    shares[covered] = weights * (gauge.matrix @ weights)
    volatility, allowances = gauge(weights)
    notices = [*gauge.found.notices, *result.notices]
    notices += [Notice(notice.code, f"`weights`: {notice.detail}") for notice in allowances]
    shares /= shares.sum()
    return replace(result, notices=notices, covariance=gauge.found, volatility=volatility, risk_shares=shares)
