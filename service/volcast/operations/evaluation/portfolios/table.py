"""Every statistic of a backtest's portfolios, one row a model."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from volcast.core.base.calendar import to_date
from volcast.core.portfolio.backtest.results import PortfolioResult
from volcast.operations.backtests.stored import StoredRun
from volcast.operations.common.schemas import warning_rows
from volcast.operations.common.service import code_version
from volcast.operations.evaluation.comparison import finite
from volcast.operations.evaluation.portfolios.options import PortfolioChoices, TradingChoices
from volcast.operations.evaluation.portfolios.rates import RateChoices
from volcast.operations.evaluation.portfolios.schemas import BacktestedPortfolio, PortfolioBacktest, ReferencePortfolio
from volcast.operations.evaluation.portfolios.study import Portfolios, open_portfolios
from volcast.operations.evaluation.portfolios.trading import StoredDecisions
from volcast.operations.jobs.computation import Table

_NESTED = {"weight_deviations", "quintiles", "regressions", "net_regressions", "sector_weights", "characteristics"}


def backtest_portfolios(
    run: StoredRun, query: PortfolioChoices, stored: StoredDecisions | None = None
) -> PortfolioBacktest:
    portfolios = open_portfolios(run, query, stored)
    portfolios.refuse_if_slow(portfolios.names)
    return portfolios_answer(run, query, portfolios, [portfolios.result(name) for name in portfolios.names])


def portfolios_answer(
    run: StoredRun, query: PortfolioChoices, portfolios: Portfolios, results: Sequence[PortfolioResult]
) -> PortfolioBacktest:
    study, bill_rate = portfolios.study, portfolios.study.market.bill_rate
    options = query.model_dump(include={*TradingChoices.model_fields, *RateChoices.model_fields}, exclude_none=True)
    notices = [*portfolios.notices, *portfolios.holding_notices({result.model: result.ledger for result in results})]
    return {
        "results": [finite(_row(portfolios, result)) for result in results],
        "references": [
            finite(ReferencePortfolio(model=name, basis=one.basis, **study.figures(name, one.ledger)))
            for name, one in portfolios.references.items()
        ],
        "benchmark": study.benchmark,
        "horizon_start": portfolios.horizon.start,
        "horizon_end": portfolios.horizon.end,
        "periods": len(portfolios.origins),
        "first_origin": to_date(portfolios.origins[0]),
        "last_origin": to_date(portfolios.origins[-1]),
        "held_until": to_date(portfolios.ends[-1]),
        "rule": study.rule.model_dump(),
        "covariance": covariance.model_dump(mode="json") if (covariance := portfolios.trader.covariance) else None,
        "options": options | {"benchmark": study.benchmark},
        "mean_bill_rate": None if bill_rate is None else 12 * float(bill_rate[study.periods].mean()),
        "warnings": warning_rows([*notices, *(notice for one in results for notice in one.warnings)]),
        "data_version": run.job.data_version,
        "indicator_version": portfolios.indicator_version,
        "code_version": code_version(),
    }


def flat_table(answer: PortfolioBacktest) -> Table:
    """The plain figures, and then the nested ones under dotted names."""
    rows = [
        dict(_leaves("", dict(sorted(row.items(), key=lambda item: item[0] in _NESTED)))) for row in answer["results"]
    ]
    return list(dict.fromkeys(name for row in rows for name in row)), rows


def _row(portfolios: Portfolios, result: PortfolioResult) -> BacktestedPortfolio:
    return {
        "model": result.model,
        **result.figures,
        "flagged_weight": float(portfolios.flagged_weight(result.model, result.ledger).mean()),
        "sector_weights": {portfolios.sector_name(code): float(w.mean()) for code, w in result.sector_weights.items()},
        "characteristics": {
            name: float(np.nanmean(means)) for name, means in result.characteristics.items() if np.isfinite(means).any()
        },
    }


def _leaves(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict | list):
        yield path, value
        return
    for key, item in value.items() if isinstance(value, dict) else enumerate(value, start=1):
        yield from _leaves(f"{path}.{key}" if path else str(key), item)
