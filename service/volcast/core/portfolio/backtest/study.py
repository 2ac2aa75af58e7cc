"""Portfolio backtests of one model or many, with every statistic (Conrad, Kleen and Lönn, 2023, sections 7 and 8)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from volcast.core.base.arrays import BoolArray, FloatArray
from volcast.core.base.errors import InputError, Notice
from volcast.core.evaluation.sample import benchmark_among, check_forecast_shape
from volcast.core.portfolio.backtest.decisions import Decision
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
from volcast.core.portfolio.backtest.results import NetFigures, Performance, PortfolioFigures, PortfolioResult
from volcast.core.portfolio.rule import Rule

POST_HOC = "post_hoc"
Decide = Callable[[str, FloatArray, slice], Sequence[Decision]]
"""A portfolio's decisions, from its name, its forecasts ``[period, asset]`` and the periods wanted."""


@dataclass(frozen=True)
class Study:
    """What the portfolios of one comparison share. Make it with `prepare_study`, then ask for each model's `result`.

    `realized` ``[period, asset]``, which the post-hoc portfolio ranks by, is of the stocks that some model could hold.
    """

    market: Market
    rule: Rule
    periods: slice
    benchmark: str
    benchmark_variance: FloatArray
    realized: FloatArray | None
    risk_aversion: float
    seed: int
    models: list[str]
    warnings: list[Notice]
    decide: Decide | None = None
    _ledgers: dict[str, Ledger] = field(default_factory=dict, init=False)

    def ledger(self, model: str, variance: FloatArray) -> Ledger:
        """Those that every result is compared with are kept."""
        if (ledger := self._ledgers.get(model)) is None:
            decisions = self.decide(model, variance, self.periods) if self.decide else None
            ledger = run_portfolio(variance, self.market, self.rule, self.periods, decisions)
            self._ledgers.update({model: ledger} if model in (self.benchmark, POST_HOC) else {})
        return ledger

    def figures(self, model: str, ledger: Ledger) -> NetFigures:
        gross = self._performance(model, ledger, net=False)
        net = self._performance(model, ledger, net=True) if np.any(self.market.costs) or ledger.costs.any() else gross
        return NetFigures(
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
            turnover=float(ledger.turnover[:-1].mean()) if len(ledger.returns) > 1 else None,
            cost=float(ledger.costs[:-1].mean()) if len(ledger.returns) > 1 else None,
            realized_volatility=_root_mean_square(ledger.realized),
        )

    def result(self, model: str, variance: FloatArray) -> PortfolioResult:
        """The backtest of one model's forecasts ``[period, asset]``."""
        market, periods, ledger, post_hoc = self.market, self.periods, self.ledger(model, variance), self._post_hoc
        weights = ledger.weights
        figures = PortfolioFigures(
            **self.figures(model, ledger),
            predicted_volatility=_root_mean_square(ledger.predicted),
            volatility_bias=_root_mean_square(ledger.realized / ledger.predicted),
            holdings=float((weights != 0).sum(axis=1).mean()),
            held_volatility=self._held_volatility(weights),
            oracle_overlap=None if post_hoc is None else overlap(weights, post_hoc.weights),
            self_overlap=overlap(weights[1:], weights[:-1]),
            weight_deviations=weight_deviations(weights, post_hoc.weights, ledger.candidates) if post_hoc else None,
            quintiles=self._quintiles(market.comparable(variance)[periods], ledger.candidates),
            regressions=self._regressions(ledger.returns - self._bill_rate),
            net_regressions=self._regressions(ledger.net_returns - self._bill_rate),
        )
        warnings = ledger_notices(model, variance, market, ledger)
        return PortfolioResult(model, ledger, figures, *exposures(market, ledger), warnings)

    @property
    def _post_hoc(self) -> Ledger | None:
        return None if self.realized is None else self.ledger(POST_HOC, self.realized)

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
            benchmark = returns_of(self.ledger(self.benchmark, self.benchmark_variance))
            differences = compare_returns(excess, benchmark - self._bill_rate, seed=self.seed)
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
        variance = weighted_mean(np.abs(np.sign(weights)), annual[self.periods])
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
    decide: Decide | None = None,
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
    variance = forecasts[models.index(benchmark)]
    warnings = study_notices([name for name in models if name not in names], periods, market, realized is not None)
    return Study(market, rule, periods, benchmark, variance, realized, risk_aversion, seed, names, warnings, decide)


def exposures(market: Market, ledger: Ledger) -> tuple[dict[int, FloatArray], dict[str, FloatArray]]:
    """Series ``[period]``: each sector's weight by its code, and each characteristic's weighted mean."""
    weights, periods, sectors, tables = (
        ledger.weights,
        ledger.periods,
        market.sector_table(),
        dict(market.characteristics),
    )
    if market.market_caps is not None:
        tables["market_cap"] = market.market_caps
    means = {name: weighted_mean(weights, table[periods]) for name, table in tables.items()}
    return {} if sectors is None else sector_weights(weights, sectors[periods]), means


def _root_mean_square(values: FloatArray) -> float | None:
    return None if np.isnan(values).all() else math.sqrt(np.nanmean(values**2))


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
