"""A backtest's weights where they need a solver or a covariance: worked out now, or read from the job that did so."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from pydantic import BaseModel, TypeAdapter

from volcast.core.base.arrays import FloatArray
from volcast.core.base.calendar import to_date
from volcast.core.base.errors import InputError
from volcast.core.covariance.base import CovarianceModel
from volcast.core.data.batch import Horizon
from volcast.core.data.proxies import PROXIES
from volcast.core.portfolio.backtest.decisions import Decision, decide
from volcast.core.portfolio.backtest.ledger import candidates_of
from volcast.core.portfolio.backtest.market import Market
from volcast.core.portfolio.backtest.study import POST_HOC
from volcast.core.portfolio.rebalance import Outlook, seconds_to_rebalance
from volcast.core.portfolio.rule import Rule
from volcast.operations.backtests.stored import StoredRun
from volcast.operations.common.schemas import listed
from volcast.operations.evaluation.cache import cached, is_cached
from volcast.operations.evaluation.grid import Grid, row_query
from volcast.operations.evaluation.portfolios.options import PortfolioQuery, PortfolioStudy
from volcast.operations.forecasting.inputs import Inputs, load_inputs
from volcast.operations.forecasting.limits import check_limit
from volcast.operations.forecasting.requests import StudyRequest
from volcast.operations.jobs.queue import document, finished_job

JOB_KIND = "backtest_portfolios"
Query = TypeVar("Query", bound=PortfolioQuery)
DECISIONS = TypeAdapter(list[Decision])


class JobLayout(BaseModel):
    """Stored as a job's plan. Chunk n decides one portfolio's weights in the market's periods from first to stop."""

    parts: list[tuple[str, int, int]]
    models: list[str]
    first_origin: int


@dataclass(frozen=True)
class StoredDecisions:
    run: StoredRun
    job_id: str
    layout: JobLayout

    def __call__(self, name: str, variance: FloatArray, periods: slice) -> list[Decision]:
        if not (chunks := [number for number, part in enumerate(self.layout.parts) if part[0] == name]):
            detail = f"Job {self.job_id} has no weights for {name}. It has {listed(self.layout.models)}."
            raise InputError("unknown_model", detail)
        with self.run.service.database.read() as connection:
            stored = [document(connection, self.job_id, f"decisions.{number}") for number in chunks]
        return [decision for content in stored for decision in DECISIONS.validate_json(content)]


def with_job(run: StoredRun, query: Query) -> tuple[Query, StoredDecisions | None]:
    """The choices of the job that the query names, and its weights."""
    if query.job is None:
        return query, None
    with run.service.database.read() as connection:
        if (job := finished_job(connection, query.job)).kind != JOB_KIND:
            raise InputError("invalid_request", f"`job`: {job.id} is a {job.kind}, and no backtest's portfolios.")
        request = PortfolioStudy.model_validate_json(document(connection, job.id, "request"))
        layout = JobLayout.model_validate_json(document(connection, job.id, "plan"))
    if request.backtest != run.job.id:
        raise InputError("invalid_request", f"`job`: {job.id} belongs to backtest {request.backtest}.")
    query = query.after(request.at_version(job.data_version), to_date(layout.first_origin), layout.models)
    return query, StoredDecisions(run, job.id, layout) if layout.parts else None


@dataclass(frozen=True)
class _Kept:
    decisions: list[Decision]

    @property
    def nbytes(self) -> int:
        return sum(1000 + 100 * len(decision.weights) for decision in self.decisions)


@dataclass(frozen=True)
class Trader:
    """Takes the stored forecasts of each origin through the same code as a live request."""

    run: StoredRun
    rule: Rule
    covariance: CovarianceModel | None
    horizon: Horizon
    grid: Grid
    market: Market
    sector_names: list[str]

    def __call__(self, name: str, variance: FloatArray, periods: slice) -> list[Decision]:
        def work() -> _Kept:
            assets = dict(zip(self._inputs.position, self._inputs.study.panel.assets, strict=False))
            outlooks = self._outlooks(name, variance, periods)
            # Hindsight would trade before every crash, and its clash must not refuse a rule that the models can meet.
            soft = name == POST_HOC and self.rule.max_turnover is not None
            rule = self.rule.model_copy(update={"soft_turnover": True}) if soft else self.rule
            return _Kept(list(decide(name, rule, self.covariance, outlooks, assets, self._cash_value)))

        return cached(self.run, self._key(name, variance, periods), work).decisions

    def seconds(self, name: str, variance: FloatArray, periods: slice, afresh: bool = False) -> float:
        if not afresh and is_cached(self.run, self._key(name, variance, periods)):
            return 0.0
        counts = np.count_nonzero(variance[periods] > 0, axis=1).tolist()
        return sum(seconds_to_rebalance(self.rule, self.covariance, count) for count in counts)

    def _key(self, name: str, variance: FloatArray, periods: slice) -> tuple[object, ...]:
        options = self.rule.model_dump_json(), self.covariance and self.covariance.model_dump_json()
        cash = tuple(self._cash_value.values()) if self.rule.follows_holdings else ()
        origins, stocks = self.grid.origins[periods].tobytes(), np.packbits(variance[periods] > 0).tobytes()
        return "decisions", name, self.horizon, origins, stocks, *options, cash

    @cached_property
    def _inputs(self) -> Inputs:
        assert isinstance(self.run.request, StudyRequest)
        return load_inputs(self.run.service, self.run.request, None, self.run.job.data_version)

    @cached_property
    def _cash_value(self) -> Mapping[int, float]:
        rate = np.zeros(len(self.grid.origins)) if self.market.bill_rate is None else self.market.bill_rate
        value = np.append(1.0, np.nancumprod(1 + rate[:-1]))
        return dict(zip(self.grid.origins.tolist(), value.tolist(), strict=True))

    def _outlooks(self, name: str, variance: FloatArray, periods: slice) -> Iterator[Outlook]:
        market, request, origins = self.market, self.run.request, self.grid.origins
        study, column = replace(self._inputs.study, horizons=(self.horizon,)), request.spans.index(self.horizon)
        allowed, sectors, wanted = candidates_of(variance, market, self.rule), market.sector_table(), origins[periods]
        for _, part in self.run.parts(row_query(wanted, [self.grid.models[0] if name == POST_HOC else name])):
            for origin, results in part.results.by_origin():
                if origin not in wanted:
                    continue
                period = int(origins.searchsorted(origin))
                stocks = np.flatnonzero(allowed[period])
                if not len(stocks):
                    continue
                if self.covariance:
                    check_limit(self.run.service.settings, "matrix_cells", len(stocks) ** 2, "cells in its covariance")
                results = results.take(results.cases.asset.searchsorted(self.grid.assets[stocks]))
                cases, (forecasts,) = results.cases, results.forecasts
                codes = [-1] * len(stocks) if sectors is None else sectors[period, stocks].tolist()
                yield Outlook(
                    study,
                    cases,
                    [market.ids[stock] for stock in stocks.tolist()],
                    variance[period, stocks],
                    request.years(cases),
                    cases.proxy == PROXIES.index("rv") if name == POST_HOC else forecasts.intraday,
                    forecasts.flags[:, column] * (name != POST_HOC),
                    [self.sector_names[code] if code >= 0 else None for code in codes],
                    None if market.market_caps is None else market.market_caps[period, stocks],
                    None if request.own_year else request.periods_per_year,
                    forecasts.events.factor[:, [column]] if forecasts.events and name != POST_HOC else None,
                )
