"""Which forecast was best, and what it was worth."""

import math
from typing import Annotated, cast

from fastapi import Body, Query, Request
from fastapi.responses import StreamingResponse

from volcast.api.computations import AS_JOB_TOO, CallerDep
from volcast.api.examples import examples
from volcast.api.responses import (
    CSV_TOO,
    Formatted,
    Reply,
    Router,
    ServiceDep,
    json_response,
    table_response,
    wants_csv,
)
from volcast.api.routes.backtests import BacktestId
from volcast.operations.backtests.summary import open_backtest
from volcast.operations.evaluation.backtest import EvaluationQuery, evaluate_backtest
from volcast.operations.evaluation.comparison import main_table
from volcast.operations.evaluation.portfolios import downloads
from volcast.operations.evaluation.portfolios import schemas as portfolio_schemas
from volcast.operations.evaluation.portfolios.job import BACKTEST_PORTFOLIOS
from volcast.operations.evaluation.portfolios.options import PortfolioChoices, PortfolioQuery, PortfolioStudy
from volcast.operations.evaluation.portfolios.table import backtest_portfolios, flat_table
from volcast.operations.evaluation.portfolios.trading import with_job
from volcast.operations.evaluation.schemas import EvaluationAnswer
from volcast.operations.evaluation.submitted import EVALUATIONS, EvaluationRequest

router = Router(prefix="/v1", tags=["Evaluation"])

# Five made-up years of a variance that swells and fades, in percent squared.
_LEVEL = [1.2 + 0.8 * math.sin(month / 4) for month in range(60)]
_REALIZED = [round(level * math.exp(0.4 * math.sin(month**2)), 2) for month, level in enumerate(_LEVEL)]
_FORECASTS = {"constant": [1.2] * 60, "last_month": [None, *_REALIZED[:-1]], "mine": [round(x, 2) for x in _LEVEL]}
_EXAMPLES = examples(
    series=(
        "Three forecasts of one series",
        {"loss": "qlike", "benchmark": "constant", "realized": _REALIZED, "forecasts": _FORECASTS},
    ),
    panel=(
        "Two forecasts of three stocks, over too few periods to test",
        {
            "loss": "se",
            "dates": ["2024-01-31", "2024-02-29"],
            "realized": [[1.1, 2.4, 0.7], [0.9, 3.1, None]],
            "forecasts": {"a": [[1.0, 2.0, 1.0], [1.0, 2.2, 0.8]], "b": [[1.5, 1.5, 1.5], [1.4, 1.4, 1.4]]},
        },
    ),
    densities=(
        "Two distribution forecasts: scores, calibration and the density tests",
        {
            "realized": _REALIZED,
            "densities": {
                "constant": {"family": "log_normal", "log_mean": 0.1, "log_scale": 0.6},
                "mine": {"family": "log_normal", "log_mean": [round(math.log(x), 2) for x in _LEVEL], "log_scale": 0.3},
            },
            "tests": ["klic", "corradi_swanson"],
        },
    ),
    nested=(
        "Does a model add to the one that it nests?",
        {
            "loss": "se",
            "realized": _REALIZED,
            "forecasts": {name: _FORECASTS[name] for name in ("constant", "mine")},
            "extra_parameters": {"mine": 1},
            "estimation_periods": 120,
            "predictors": {"last_month": _FORECASTS["last_month"]},
        },
    ),
)

_RULES = examples(
    minimum_variance=(
        "Minimum variance, trading at most 20% a month",
        {"weighting": "minimum_variance", "max_weight": 0.15, "max_turnover": 0.2, "soft_turnover": True},
    )
)


class EvaluationTableQuery(Formatted, EvaluationQuery):
    pass


class PortfolioTableQuery(Formatted, PortfolioQuery):
    pass


class WeightTableQuery(Formatted, downloads.WeightsQuery):
    pass


Choices = Annotated[PortfolioTableQuery, Query()]


@router.post("/evaluations", responses=AS_JOB_TOO)
def evaluate_own_forecasts(
    body: Annotated[EvaluationRequest, Body(openapi_examples=_EXAMPLES)], caller: CallerDep
) -> Reply[EvaluationAnswer]:
    """Losses, scores and tests, for forecasts made elsewhere. If they overlap, set `horizon_periods`."""
    return caller.answer(EVALUATIONS, body)


@router.get("/backtests/{id}/evaluation", responses=CSV_TOO)
def read_backtest_evaluation(
    id: BacktestId, query: Annotated[EvaluationTableQuery, Query()], request: Request, service: ServiceDep
) -> Reply[EvaluationAnswer]:
    """Losses, ranks, tests against the benchmark and the model confidence set, on the sample that the models share."""
    answer = evaluate_backtest(open_backtest(service, id), query)
    columns, rows = main_table(answer)
    return table_response(answer, rows, columns, request)


@router.get("/backtests/{id}/portfolios", responses=CSV_TOO)
def read_backtest_portfolios(
    id: BacktestId, query: Choices, request: Request, service: ServiceDep
) -> Reply[portfolio_schemas.PortfolioBacktest]:
    """Each model's portfolio, rebalanced at month ends, beside the one with hindsight. No option refits anything."""
    run = open_backtest(service, id)
    answer = backtest_portfolios(run, *with_job(run, query.stating(request.query_params)))
    columns, rows = flat_table(answer)
    return table_response(answer, rows, columns, request)


@router.post("/backtests/{id}/portfolios", responses=AS_JOB_TOO)
def run_backtest_portfolios(
    id: BacktestId, body: Annotated[PortfolioChoices, Body(openapi_examples=_RULES)], caller: CallerDep
) -> Reply[portfolio_schemas.PortfolioBacktest]:
    """The same with the options in the body. As a job it keeps its weights, which the GET routes read with `job`."""
    return caller.answer(BACKTEST_PORTFOLIOS, PortfolioStudy(backtest=id, **dict(body)))


@router.get("/backtests/{id}/portfolios/returns", responses=CSV_TOO)
def read_portfolio_returns(
    id: BacktestId, query: Choices, request: Request, service: ServiceDep
) -> Reply[portfolio_schemas.MonthlyReturns]:
    """Each month's return, turnover and cost. `model` may be `post_hoc` or a reference."""
    answer = downloads.monthly_returns(open_backtest(service, id), query.stating(request.query_params))
    return table_response(answer, answer["returns"], downloads.RETURN_COLUMNS, request)


@router.get("/backtests/{id}/portfolios/weights", responses=CSV_TOO)
def read_portfolio_weights(
    id: BacktestId, query: Annotated[WeightTableQuery, Query()], request: Request, service: ServiceDep
) -> Reply[portfolio_schemas.MonthlyWeights]:
    """The weights at each rebalance. JSON is paged; CSV has them all. `model` may be `post_hoc` or a reference."""
    run, query = open_backtest(service, id), query.stating(request.query_params)
    if wants_csv(request):
        stream = StreamingResponse(downloads.weights_csv(run, query), media_type="text/csv")
        return cast(Reply[portfolio_schemas.MonthlyWeights], stream)
    return json_response(downloads.weights_page(run, query))


@router.get("/backtests/{id}/portfolios/exposures", responses=CSV_TOO)
def read_portfolio_exposures(
    id: BacktestId, query: Choices, request: Request, service: ServiceDep
) -> Reply[portfolio_schemas.MonthlyExposures]:
    """Sector weights and weighted characteristics at each rebalance. `model` may be `post_hoc` or a reference."""
    answer = downloads.monthly_exposures(open_backtest(service, id), query.stating(request.query_params))
    return table_response(answer, answer["exposures"], downloads.EXPOSURE_COLUMNS, request)
