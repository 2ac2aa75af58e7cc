"""A backtest's portfolios as a job: the workers share out the weights, and the last chunk makes the table."""

import math
from dataclasses import dataclass

import numpy as np

from volcast.operations.backtests.stored import StoredRun
from volcast.operations.backtests.summary import open_backtest
from volcast.operations.common.service import Service
from volcast.operations.evaluation.portfolios.options import PortfolioStudy
from volcast.operations.evaluation.portfolios.schemas import PortfolioBacktest
from volcast.operations.evaluation.portfolios.study import Portfolios, open_portfolios
from volcast.operations.evaluation.portfolios.table import backtest_portfolios, flat_table
from volcast.operations.evaluation.portfolios.trading import DECISIONS, JOB_KIND, JobLayout, StoredDecisions
from volcast.operations.jobs.computation import Computation
from volcast.operations.jobs.queue import JobAnswer, Plan, Save, document, saving_result, submit
from volcast.store.jobs import Claim, write_document
from volcast.store.versions import pinned_version

_CHUNK_SECONDS = 5.0


@dataclass(frozen=True)
class _InChunks(Computation[PortfolioStudy, PortfolioBacktest]):
    def submit(self, service: Service, request: PortfolioStudy, idempotency_key: str | None) -> JobAnswer:
        def plan() -> Plan:
            with service.database.read() as connection:
                version = pinned_version(connection, request.data_version)
            layout = _layout(open_portfolios(open_backtest(service, request.backtest), request))
            return Plan(version, len(layout.parts) + 1, details=layout.model_dump())

        return submit(service, self.kind, request, plan, idempotency_key)

    def __call__(self, service: Service, claim: Claim) -> Save:
        with service.database.read() as connection:
            request = PortfolioStudy.model_validate_json(document(connection, claim.job.id, "request"))
            layout = JobLayout.model_validate_json(document(connection, claim.job.id, "plan"))
        run, choices = open_backtest(service, request.backtest), request.at_version(claim.job.data_version)
        if claim.is_last:
            stored = StoredDecisions(run, claim.job.id, layout) if layout.parts else None
            return saving_result(claim.job.id, backtest_portfolios(run, choices, stored))
        content = _decided(run, choices, *layout.parts[claim.number])
        return lambda connection: write_document(connection, claim.job.id, f"decisions.{claim.number}", content)


def _layout(portfolios: Portfolios) -> JobLayout:
    """Under a limit or a penalty on turnover, each origin needs the one before, so a portfolio is one chunk."""
    periods, trader, parts = portfolios.study.periods, portfolios.trader, list[tuple[str, int, int]]()
    for name in portfolios.names if portfolios.study.decide else ():
        seconds = trader.seconds(name, portfolios.variance(name), periods, afresh=True)
        count = 1 if trader.rule.follows_holdings else math.ceil(seconds / _CHUNK_SECONDS) or 1
        runs = np.array_split(np.arange(periods.start, periods.stop), count)
        parts += [(name, int(own[0]), int(own[-1]) + 1) for own in runs if len(own)]
    return JobLayout(parts=parts, models=portfolios.study.models, first_origin=int(portfolios.origins[0]))


def _decided(run: StoredRun, choices: PortfolioStudy, name: str, first: int, stop: int) -> bytes:
    portfolios = open_portfolios(run, choices)
    return DECISIONS.dump_json(portfolios.trader(name, portfolios.variance(name), slice(first, stop)))


def _at_once(service: Service, request: PortfolioStudy, version: int | None) -> PortfolioBacktest:
    return backtest_portfolios(open_backtest(service, request.backtest), request)


BACKTEST_PORTFOLIOS = _InChunks(JOB_KIND, PortfolioStudy, _at_once, flat_table)
