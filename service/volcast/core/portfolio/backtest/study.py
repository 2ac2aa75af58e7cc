"""Portfolio backtests of one model or many, with every statistic (Conrad, Kleen and Lönn, 2023, sections 7 and 8)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.errors import InputError, Notice
from volcast.core.evaluation.sample import benchmark_among, check_forecast_shape
from volcast.core.portfolio.backtest.differences import Differences, compare_returns
from volcast.core.portfolio.backtest.factor_regression import FACTOR_MODELS, FactorRegression, factor_regression
from volcast.core.portfolio.backtest.holdings import (
    overlap,
    quintile_returns,
    sector_weights,
    weight_deviations,
    weighted_mean,
)
from volcast.core.portfolio.backtest.ledger import Ledger, candidates_of, run_portfolio
from volcast.core.portfolio.backtest.market import Market
from volcast.core.portfolio.backtest.notices import ledger_notices, study_notices
from volcast.core.portfolio.backtest.performance import Performance, performance_of, utility_fee
from volcast.core.portfolio.backtest.results import Outcome, PortfolioResult
from volcast.core.portfolio.rule import Rule

POST_HOC = "post_hoc"


@dataclass(frozen=True)
class Study:
    """What the portfolios of one comparison share. Make it with `prepare_study`, then ask for each model's `result`.

    `hindsight` ``[period, asset]`` is the realized variance of the stocks that some model could hold.
    """

    market: Market
    rule: Rule
    periods: slice
    benchmark: str
    benchmark_ledger: Ledger
    hindsight: FloatArray | None
    risk_aversion: float
    seed: int
    models: list[str]
    warnings: list[Notice]

    def result(self, model: str, variance: FloatArray) -> PortfolioResult:
        """The backtest of one model's forecasts ``[period, asset]``."""
        market, periods, post_hoc = self.market, self.periods, self._post_hoc
        ledger = run_portfolio(variance, market, self.rule, periods)
        weights, sectors = ledger.weights, market.sector_table()
        gross = self._outcome(model, ledger, net=False)
        characteristics = dict(market.characteristics)
        if market.market_caps is not None:
            characteristics["market_cap"] = market.market_caps
        deviations = None if post_hoc is None else weight_deviations(weights, post_hoc.weights, ledger.candidates)
        return PortfolioResult(
            model=model,
            ledger=ledger,
            gross=gross,
            net=self._outcome(model, ledger, net=True) if np.any(market.costs) else gross,
            turnover=float(ledger.turnover[:-1].mean()) if len(weights) > 1 else None,
            cost=float(ledger.costs[:-1].mean()) if len(weights) > 1 else None,
            holdings=float((weights > 0).sum(axis=1).mean()),
            held_volatility=self._held_volatility(weights),
            oracle_overlap=None if post_hoc is None else overlap(weights, post_hoc.weights),
            self_overlap=overlap(weights[1:], weights[:-1]),
            weight_deviations=deviations,
            quintiles=self._quintiles(market.comparable(variance)[periods], ledger.candidates),
            sector_weights={} if sectors is None else sector_weights(weights, sectors[periods]),
            characteristics={name: weighted_mean(weights, table[periods]) for name, table in characteristics.items()},
            warnings=ledger_notices(model, variance[periods], market.returns[periods], ledger),
        )

    @cached_property
    def _post_hoc(self) -> Ledger | None:
        return None if self.hindsight is None else run_portfolio(self.hindsight, self.market, self.rule, self.periods)

    @cached_property
    def _bill_rate(self) -> FloatArray:
        rate = self.market.bill_rate
        return (np.zeros(len(self.market.returns)) if rate is None else rate)[self.periods]

    def _outcome(self, model: str, ledger: Ledger, net: bool) -> Outcome:
        def returns_of(ledger: Ledger) -> FloatArray:
            return ledger.net_returns if net else ledger.returns

        per_year, excess = self.market.periods_per_year, returns_of(ledger) - self._bill_rate
        differences, fee = Differences(), None
        if model != self.benchmark:
            differences = compare_returns(excess, returns_of(self.benchmark_ledger) - self._bill_rate, seed=self.seed)
        if self._post_hoc is not None:
            fee = utility_fee(excess, returns_of(self._post_hoc) - self._bill_rate, self.risk_aversion)
        performance = performance_of(returns_of(ledger), self._bill_rate, per_year)
        return Outcome(performance, differences, None if fee is None else fee * per_year, self._regressions(excess))

    def _regressions(self, excess: FloatArray) -> dict[str, FactorRegression]:
        regressions = {}
        for name, needed in FACTOR_MODELS.items():
            if set(needed) <= set(self.market.factors):
                factors = {factor: self.market.factors[factor][self.periods] for factor in needed}
                if regression := factor_regression(excess, factors, self.market.periods_per_year):
                    regressions[name] = regression
        return regressions

    def _held_volatility(self, weights: FloatArray) -> float | None:
        """The root of the time average of the holdings' mean realized variance (Kleen, 2020, Table 2.1), annualised."""
        if self.hindsight is None or self.market.realized is None:
            return None
        annual = np.maximum(self.market.realized, 0.0) * self.market.days_per_year
        variance = weighted_mean(np.sign(weights), annual[self.periods])
        return None if np.isnan(variance).all() else math.sqrt(np.nanmean(variance))

    def _quintiles(self, variance: FloatArray, candidates: BoolArray) -> list[Performance]:
        returns = quintile_returns(variance, candidates, self.market.returns[self.periods])
        rows = ~np.isnan(returns[:, 0])
        if not rows.any():
            return []
        return [performance_of(fifth, self._bill_rate[rows], self.market.periods_per_year) for fifth in returns[rows].T]


def prepare_study(
    models: Sequence[str],
    forecasts: FloatArray,
    market: Market,
    rule: Rule,
    benchmark: str | None = None,
    risk_aversion: float = 4.0,
    seed: int = 0,
) -> Study:
    """Settle the periods, the benchmark and the post-hoc portfolio's universe.

    The periods run from the first in which every model has begun to the last that has forecasts and returns. Within
    them each model chooses among the stocks that it forecasts, as it would live. NaN is no forecast.
    """
    check_forecast_shape(models, forecasts, market.returns.shape, "returns")
    if POST_HOC in models:
        raise InputError("invalid_models", f"{POST_HOC!r} names the portfolio with hindsight. Choose another alias.")
    if not 0 <= risk_aversion < math.inf:
        raise InputError("invalid_value", f"`risk_aversion` is {risk_aversion:g}, but must be finite and at least 0.")
    candidates = np.array([candidates_of(variance, market, rule) for variance in forecasts])
    active = np.asarray(candidates.any(axis=2) & ~np.isnan(market.returns).all(axis=1))
    names = [name for name, periods in zip(models, active, strict=True) if periods.any()]
    periods = _shared_periods(active[active.any(axis=1)], market)
    benchmark = names[benchmark_among(benchmark, names, models)]
    hindsight = None
    if market.realized is not None:
        hindsight = np.where(candidates.any(axis=0) & (market.realized > 0), market.realized, np.nan)
        hindsight = None if np.isnan(hindsight[periods.start]).all() else hindsight
    ledger = run_portfolio(forecasts[models.index(benchmark)], market, rule, periods)
    warnings = study_notices([name for name in models if name not in names], periods, market, hindsight is not None)
    return Study(market, rule, periods, benchmark, ledger, hindsight, risk_aversion, seed, names, warnings)


def _shared_periods(active: BoolArray, market: Market) -> slice:
    """`active` ``[model, period]`` marks the periods in which a model has candidates and some return is known."""
    if active.size == 0:
        raise InputError(
            "nothing_to_evaluate",
            "No model has a forecast for a period whose returns are known. Start earlier, or load later data.",
        )
    periods = slice(int(active.all(axis=0).argmax()), int(np.flatnonzero(active.any(axis=0))[-1]) + 1)
    if not active.all(axis=0).any():
        raise InputError("no_common_sample", "There is no period in which every model has a forecast. Compare fewer.")
    gaps = {"missing_returns": ("No stock has a return", np.asarray(np.isnan(market.returns).all(axis=1)))}
    if market.bill_rate is not None:
        gaps["missing_bill_rate"] = ("There is no bill rate", np.isnan(market.bill_rate))
    for code, (cause, missing) in gaps.items():
        if missing[periods].any():
            place = market.name_of(periods.start + int(missing[periods].argmax()))
            raise InputError(code, f"{cause} for {place}. Load the missing data, or backtest other dates.")
    return periods
