"""Covariance forecasts, and the risk of a book."""

from typing import Annotated

from fastapi import Body

from volcast.api import examples
from volcast.api.computations import AS_JOB_TOO, CallerDep, MatrixCallerDep
from volcast.api.responses import PARQUET_TOO, Reply, Router
from volcast.operations.risk.books import RISK
from volcast.operations.risk.covariances import COVARIANCES, CovarianceAnswer, CovarianceRequest
from volcast.operations.risk.schemas import RiskAnswer, RiskRequest

router = Router(prefix="/v1", tags=["Forecasts"])


@router.post("/covariances", responses=AS_JOB_TOO | PARQUET_TOO)
def forecast_covariance(
    body: Annotated[CovarianceRequest, Body(openapi_examples=examples.COVARIANCES)], caller: MatrixCallerDep
) -> Reply[CovarianceAnswer]:
    """The assets' covariance over the horizon. Each asset has a row, or a reason for its exclusion."""
    return caller.answer(COVARIANCES, body)


@router.post("/risk", responses=AS_JOB_TOO)
def measure_risk(
    body: Annotated[RiskRequest, Body(openapi_examples=examples.RISK)], caller: CallerDep
) -> Reply[RiskAnswer]:
    """A book's volatility, value at risk and expected shortfall, each position's share, and its loss in past crises."""
    return caller.answer(RISK, body)
