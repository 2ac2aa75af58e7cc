"""Portfolio backtests of one model or many, with every statistic (Conrad, Kleen and Lönn, 2023, sections 7 and 8)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.errors import InputError, Notice
from volcast.core.evaluation.sample import benchmark_among, check_forecast_shape
from volcast.core.portfolio.backtest.differences import UNTESTED, compare_returns
from volcast.core.portfolio.backtest.factor_regression import FACTOR_MODELS, RegressionOnFactors, factor_regression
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
from volcast.core.portfolio.backtest.performance import Returns, performance_of, utility_fee
from volcast.core.portfolio.backtest.results import Performance, PortfolioFigures, PortfolioResult
from volcast.core.portfolio.rule import Rule

POST_HOC = "post_hoc"


@dataclass(frozen=True)
class Study:
    """What the portfolios of one comparison share. Make it with `prepare_study`, then ask for each model's `result`.

    `realized` ``[period, asset]``, which the post-hoc portfolio ranks by, is of the stocks that some model could hold.
    """

    market: Market
    rule: Rule
    periods: slice
    benchmark: str
    benchmark_ledger: Ledger
    realized: FloatArray | None
    risk_aversion: float
    seed: int
    models: list[str]
    warnings: list[Notice]

    def result(self, model: str, variance: FloatArray) -> PortfolioResult:
        """The backtest of one model's forecasts ``[period, asset]``."""
        market, periods, post_hoc = self.market, self.periods, self._post_hoc
        ledger = run_portfolio(variance, market, self.rule, periods)
        weights, sectors = ledger.weights, market.sector_table()
        gross = self._performance(model, ledger, net=False)
        net = self._performance(model, ledger, net=True) if np.any(market.costs) else gross
        characteristics = dict(market.characteristics)
        if market.market_caps is not None:
            characteristics["market_cap"] = market.market_caps
        figures = PortfolioFigures(
            **gross,
            net_return=net["return"],
            net_excess_return=net["excess_return"],
            net_compound_return=net["compound_return"],
            net_volatility=net["volatility"],
            net_sharpe=net["sharpe"],
            net_max_drawdown=net["max_drawdown"],
            net_fee=net["fee"],
            net_return_p_value=net["return_p_value"],
            net_sharpe_p_value=net["sharpe_p_value"],
            net_variance_p_value=net["variance_p_value"],
            turnover=float(ledger.turnover[:-1].mean()) if len(weights) > 1 else None,
            cost=float(ledger.costs[:-1].mean()) if len(weights) > 1 else None,
            holdings=float((weights > 0).sum(axis=1).mean()),
            held_volatility=self._held_volatility(weights),
            oracle_overlap=None if post_hoc is None else overlap(weights, post_hoc.weights),
            self_overlap=overlap(weights[1:], weights[:-1]),
            weight_deviations=weight_deviations(weights, post_hoc.weights, ledger.candidates) if post_hoc else None,
            quintiles=self._quintiles(market.comparable(variance)[periods], ledger.candidates),
            regressions=self._regressions(ledger.returns - self._bill_rate),
            net_regressions=self._regressions(ledger.net_returns - self._bill_rate),
        )
        return PortfolioResult(
            model=model,
            ledger=ledger,
            figures=figures,
            sector_weights={} if sectors is None else sector_weights(weights, sectors[periods]),
            characteristics={name: weighted_mean(weights, table[periods]) for name, table in characteristics.items()},
            warnings=ledger_notices(model, variance[periods], market.returns[periods], ledger),
        )

    @cached_property
    def _post_hoc(self) -> Ledger | None:
        return None if self.realized is None else run_portfolio(self.realized, self.market, self.rule, self.periods)

    @cached_property
    def _bill_rate(self) -> FloatArray:
        rate = self.market.bill_rate
        return (np.zeros(len(self.market.returns)) if rate is None else rate)[self.periods]

    def _performance(self, model: str, ledger: Ledger, net: bool) -> Performance:
        def returns_of(ledger: Ledger) -> FloatArray:
            return ledger.net_returns if net else ledger.returns

        per_year, excess = self.market.periods_per_year, returns_of(ledger) - self._bill_rate
        differences, fee = UNTESTED, None
        if model != self.benchmark:
            differences = compare_returns(excess, returns_of(self.benchmark_ledger) - self._bill_rate, seed=self.seed)
        if self._post_hoc is not None:
            fee = utility_fee(excess, returns_of(self._post_hoc) - self._bill_rate, self.risk_aversion)
        returns = performance_of(returns_of(ledger), self._bill_rate, per_year)
        return Performance(**returns, fee=None if fee is None else fee * per_year, **differences)

    def _regressions(self, excess: FloatArray) -> dict[str, RegressionOnFactors]:
        regressions = {}
        for name, needed in FACTOR_MODELS.items():
            if set(needed) <= set(self.market.factors):
                factors = {factor: self.market.factors[factor][self.periods] for factor in needed}
                if regression := factor_regression(excess, factors, self.market.periods_per_year):
                    regressions[name] = regression
        return regressions

    def _held_volatility(self, weights: FloatArray) -> float | None:
        """The root of the time average of the holdings' mean realized variance (Kleen, 2020, Table 2.1), annualised."""
        if self.realized is None or self.market.realized is None:
            return None
        annual = np.maximum(self.market.realized, 0.0) * self.market.days_per_year
        variance = weighted_mean(np.sign(weights), annual[self.periods])
        return None if np.isnan(variance).all() else math.sqrt(np.nanmean(variance))

    def _quintiles(self, variance: FloatArray, candidates: BoolArray) -> list[Returns]:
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
    realized = None
    if market.realized is not None:
        realized = np.where(candidates.any(axis=0) & (market.realized > 0), market.realized, np.nan)
        realized = None if np.isnan(realized[periods.start]).all() else realized
    ledger = run_portfolio(forecasts[models.index(benchmark)], market, rule, periods)
    warnings = study_notices([name for name in models if name not in names], periods, market, realized is not None)
    return Study(market, rule, periods, benchmark, ledger, realized, risk_aversion, seed, names, warnings)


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
