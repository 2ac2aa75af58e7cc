"""Every statistic of a backtest's portfolios, one row a model."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from volcast.core.base.calendar import to_date
from volcast.core.portfolio.backtest.performance import Performance
from volcast.core.portfolio.backtest.results import PortfolioResult
from volcast.operations.backtests.stored import StoredRun
from volcast.operations.common.schemas import Json, warning_rows
from volcast.operations.common.service import code_version
from volcast.operations.evaluation.comparison import finite
from volcast.operations.evaluation.portfolios.rates import RateChoices
from volcast.operations.evaluation.portfolios.study import PortfolioQuery, Portfolios, TradingChoices, open_portfolios
from volcast.operations.jobs.computation import Table


def backtest_portfolios(run: StoredRun, query: PortfolioQuery) -> Json:
    portfolios = open_portfolios(run, query)
    return portfolios_answer(run, query, portfolios, [portfolios.result(name) for name in portfolios.names])


def portfolios_answer(
    run: StoredRun, query: PortfolioQuery, portfolios: Portfolios, results: Sequence[PortfolioResult]
) -> Json:
    study, bill_rate = portfolios.study, portfolios.study.market.bill_rate
    options = query.model_dump(include={*TradingChoices.model_fields, *RateChoices.model_fields}, exclude_none=True)
    notices = [*portfolios.notices, *portfolios.flag_notices({result.model: result.ledger for result in results})]
    return {
        "results": [finite(_row(portfolios, result)) for result in results],
        "benchmark": study.benchmark,
        "horizon_start": portfolios.horizon.start,
        "horizon_end": portfolios.horizon.end,
        "periods": len(portfolios.origins),
        "first_origin": to_date(portfolios.origins[0]),
        "last_origin": to_date(portfolios.origins[-1]),
        "held_until": to_date(portfolios.ends[-1]),
        "rule": study.rule.model_dump(),
        "options": options | {"benchmark": study.benchmark},
        "mean_bill_rate": None if bill_rate is None else 12 * float(bill_rate[study.periods].mean()),
        "warnings": warning_rows([*notices, *(notice for one in results for notice in one.warnings)]),
        "data_version": run.job.data_version,
        "indicator_version": portfolios.indicator_version,
        "code_version": code_version(),
    }


def flat_table(answer: Json) -> Table:
    rows = [dict(_leaves("", row)) for row in answer["results"]]
    return list(dict.fromkeys(name for row in rows for name in row)), rows


def _row(portfolios: Portfolios, result: PortfolioResult) -> Json:
    return {
        **result.row(),
        "flagged_weight": float(portfolios.flagged_weight(result.model, result.ledger).mean()),
        "weight_deviations": result.weight_deviations and asdict(result.weight_deviations),
        "quintiles": [_quintile(fifth) for fifth in result.quintiles],
        "regressions": {name: asdict(fit) for name, fit in result.gross.regressions.items()},
        "net_regressions": {name: asdict(fit) for name, fit in result.net.regressions.items()},
        "sector_weights": {portfolios.sector_name(code): float(w.mean()) for code, w in result.sector_weights.items()},
        "characteristics": {
            name: float(np.nanmean(means)) for name, means in result.characteristics.items() if np.isfinite(means).any()
        },
    }


def _quintile(performance: Performance) -> Json:
    figures = asdict(performance)
    return {"return": figures.pop("mean_return"), **figures}


def _leaves(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict | list):
        yield path, value
        return
    for key, item in value.items() if isinstance(value, dict) else enumerate(value, start=1):
        yield from _leaves(f"{path}.{key}" if path else str(key), item)
