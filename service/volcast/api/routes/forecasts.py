"""Forecasts, fits and portfolios at one origin, and the catalogue of models."""

from typing import Annotated, Any

from fastapi import Body

from volcast.api import examples
from volcast.api.computations import AS_JOB_TOO, CallerDep
from volcast.api.responses import Reply, Router, json_response
from volcast.operations.forecasting.catalogue import Catalogue, catalogue
from volcast.operations.forecasting.fits import FITS, FitAnswer
from volcast.operations.forecasting.forecasts import FORECASTS, ForecastAnswer
from volcast.operations.forecasting.requests import ForecastRequest
from volcast.operations.jobs.computation import Computation
from volcast.operations.portfolios.live import PORTFOLIOS, PortfolioAnswer, PortfolioRequest

router = Router(prefix="/v1", tags=["Forecasts"])
DIRECT: dict[str, Computation[Any, Any]] = {"/v1/forecasts": FORECASTS, "/v1/fits": FITS, "/v1/portfolios": PORTFOLIOS}
"""Their plain requests are answered by `direct.py`, so these routes must add nothing to `caller.answer`."""


@router.post("/forecasts", responses=AS_JOB_TOO)
def forecast_volatility(
    body: Annotated[ForecastRequest, Body(openapi_examples=examples.FORECASTS)], caller: CallerDep
) -> Reply[ForecastAnswer]:
    """A forecast for each asset, model and horizon. Those that fail are listed in `failures`, and the rest go on."""
    return caller.answer(FORECASTS, body)


@router.post("/fits", responses=AS_JOB_TOO)
def fit_models(
    body: Annotated[ForecastRequest, Body(openapi_examples=examples.FITS)], caller: CallerDep
) -> Reply[FitAnswer]:
    """The parameters behind the same request's forecasts, with robust standard errors."""
    return caller.answer(FITS, body)


@router.post("/portfolios", responses=AS_JOB_TOO)
def build_portfolio(
    body: Annotated[PortfolioRequest, Body(openapi_examples=examples.PORTFOLIOS)], caller: CallerDep
) -> Reply[PortfolioAnswer]:
    """Low-volatility weights. Each asset gets a weight, or a reason for its exclusion."""
    return caller.answer(PORTFOLIOS, body)


@router.get("/models")
def list_models() -> Reply[Catalogue]:
    """Every model, with its inputs and options."""
    return json_response(catalogue())
