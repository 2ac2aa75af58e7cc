"""Gathering what the report of a backtest shows."""

import math
from dataclasses import replace
from datetime import date

import numpy as np

from volcast.core.base.arrays import DayArray, FloatArray
from volcast.core.base.errors import InputError
from volcast.core.covariance.registry import DEFAULT_COVARIANCE
from volcast.core.data.batch import Horizon
from volcast.core.portfolio.backtest.holdings import sector_weights
from volcast.core.portfolio.backtest.ledger import Ledger
from volcast.operations.backtests.stored import StoredRun
from volcast.operations.backtests.summary import describe_backtest, weight_history
from volcast.operations.common.schemas import listed
from volcast.operations.evaluation.backtest import basis_notices, evaluate_horizon
from volcast.operations.evaluation.comparison import ComparisonChoices, Sections
from volcast.operations.evaluation.grid import read_grid, row_query, with_benchmark
from volcast.operations.evaluation.portfolios.options import PortfolioQuery
from volcast.operations.evaluation.portfolios.study import Portfolios, open_portfolios
from volcast.operations.evaluation.portfolios.table import portfolios_answer
from volcast.operations.evaluation.portfolios.trading import StoredDecisions, with_job
from volcast.operations.forecasting.combinations import CombinationWeights
from volcast.operations.forecasting.inline import day_numbers
from volcast.reports.backtest import BacktestReport, Paths, PortfolioSection, backtest_page

# What the data does not allow, as against what the query got wrong: the forecasts are still worth a report.
_NO_PORTFOLIOS = ("nothing_to_evaluate", "missing_returns", "no_common_sample", "no_origins", "invalid_models")
_SECONDS_FOR_A_PREDICTION = 4.0


class ReportQuery(PortfolioQuery, ComparisonChoices):
    pass


def backtest_report(run: StoredRun, query: ReportQuery) -> str:
    query, stored = with_job(run, query)
    if not query.split and not query.breaks:
        query = query.model_copy(update={"split": ["volatility"]})
    horizon, origins = query.main_horizon(run), run.origins[query.among(run.origins)]
    rows = row_query(origins, with_benchmark(run, query.model, query.benchmark))
    grid = read_grid(run, horizon, origins, rows)
    sections = Sections()
    scores, notices = evaluate_horizon(run, grid, horizon, rows, query, sections)
    evaluation = sections.answer(query, scores.benchmark, notices + basis_notices(grid), run.job.data_version)

    portfolios, no_portfolios = None, "With one asset, every model would hold the same."
    try:
        if len(grid.assets) > 1:
            portfolios = _portfolios(
                run, query.model_copy(update={"benchmark": scores.benchmark}), stored, scores.overall.best
            )
    except InputError as error:
        if error.code not in _NO_PORTFOLIOS:
            raise
        no_portfolios = error.detail

    def volatility(variance: FloatArray) -> FloatArray:
        annual = (grid.years * variance)[scores.scored_periods]
        return np.asarray(np.sqrt(annual.mean(axis=1, where=scores.scored[scores.scored_periods])))

    described, days = describe_backtest(run.service, run.job.id), origins[scores.scored_periods]
    universe = described["request"]["universe"]
    paths = {
        name: volatility(grid.forecasts[grid.models.index(name)]) for name in {scores.overall.best, scores.benchmark}
    }
    warnings = evaluation["warnings"] + (portfolios.answer["warnings"] if portfolios else [])
    warnings += [row for row in described["warnings"] or () if row not in warnings]
    report = BacktestReport(
        backtest_id=run.job.id,
        subject=f"universe {universe}" if universe else listed([run.layout.ids[a] for a in grid.assets.tolist()], 4),
        daily=run.layout.daily,
        proxies=grid.proxies,
        evaluation=evaluation,
        forecasts=Paths(days, paths),
        realized=volatility(grid.realized),
        combinations=_combinations(run, horizon, grid.models, origins),
        portfolios=portfolios,
        no_portfolios=no_portfolios,
        warnings=warnings,
    )
    return backtest_page(report)


def _portfolios(run: StoredRun, query: PortfolioQuery, stored: StoredDecisions | None, best: str) -> PortfolioSection:
    portfolios = open_portfolios(run, query, stored)
    portfolios.refuse_if_slow(portfolios.names)
    results = [portfolios.result(name) for name in portfolios.names]
    ledgers = {result.model: result.ledger for result in results}
    shown, sectors = best if best in ledgers else portfolios.study.benchmark, portfolios.study.market.sector_table()
    ledgers[shown] = _with_prediction(portfolios, shown, ledgers[shown])
    sizes = np.abs(ledgers[shown].weights)
    shares = sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1e-300)
    by_sector = {} if sectors is None else sector_weights(shares, sectors[portfolios.study.periods])
    return PortfolioSection(
        portfolios_answer(run, query, portfolios, results),
        np.append(portfolios.origins, portfolios.ends[-1]),
        ledgers | {name: reference.ledger for name, reference in portfolios.references.items()},
        shown,
        {portfolios.sector_name(code): own for code, own in by_sector.items()},
    )


def _with_prediction(portfolios: Portfolios, name: str, ledger: Ledger) -> Ledger:
    """A rule that needs no covariance gets one for the portfolio that is charted, at as many origins as is quick."""
    study, variance = portfolios.study, portfolios.variance(name)
    measuring = replace(portfolios.trader, covariance=DEFAULT_COVARIANCE)
    step = math.ceil(measuring.seconds(name, variance, study.periods, afresh=True) / _SECONDS_FOR_A_PREDICTION)
    if portfolios.trader.covariance or step > (1 if study.rule.follows_holdings else max(len(ledger.cash) / 6, 1)):
        return ledger
    decisions = measuring(name, variance, slice(study.periods.start, study.periods.stop, max(step, 1)))
    predicted = {decision.origin: decision.volatility or np.nan for decision in decisions}
    return replace(
        ledger, predicted=np.array([predicted.get(origin, np.nan) for origin in portfolios.origins.tolist()])
    )


def _combinations(run: StoredRun, horizon: Horizon, models: list[str], origins: DayArray) -> dict[str, Paths]:
    rows: dict[str, list[CombinationWeights]] = {}
    for row in weight_history(run.service, run.job.id):
        if row["combination"] in models and (row["horizon_start"], row["horizon_end"]) == horizon:
            rows.setdefault(row["combination"], []).append(row)
    paths = {}
    for name, own in rows.items():
        days = day_numbers([date.fromisoformat(row["origin"] or "") for row in own])
        if (kept := np.isin(days, origins)).any():
            weights = {member: [row["weights"].get(member, 0.0) for row in own] for member in own[0]["members"]}
            paths[name] = Paths(days[kept], {member: np.array(series)[kept] for member, series in weights.items()})
    return paths
