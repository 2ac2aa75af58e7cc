"""Latent risk factors."""

import math
from typing import Annotated

from fastapi import Body, Query

from volcast.api.computations import AS_JOB_TOO, CallerDep
from volcast.api.examples import examples
from volcast.api.responses import Reply, Router, ServiceDep, json_response
from volcast.api.uploads import RECORDS, Content, file_body
from volcast.operations.research.factors import intraday
from volcast.operations.research.factors.estimate import FACTORS
from volcast.operations.research.factors.schemas import FactorAnswer, FactorRequest

router = Router(prefix="/v1/factors", tags=["Factors and predictions"])

_EXAMPLES = examples(
    volatility=(
        "A volatility factor of a simulated stock, stored as an indicator",
        {
            "kind": "volatility",
            "name": "SIM_FACTOR",
            "volatility": {"symbol": "SIM-1", "transform": "log"},
            "start": "2019-01-01",
        },
    ),
    combined=(
        "Daily volatility and a monthly series together, with the smoothed history",
        {
            "kind": "macro_volatility_sqrt",
            "volatility": {"symbol": "SIM-1"},
            "indicators": [{"indicator": "SIM_MACRO"}],
            "start": "2018-01-01",
            "smoothed": True,
        },
    ),
)
_BARS = [
    {
        "time": f"2024-01-02 {minute // 60:02}:{minute % 60:02}",
        "symbol": "ACME",
        "price": round(100 + math.sin(minute**2) / 10, 2),
    }
    for minute in range(570, 961, 5)
]
_UPLOAD = file_body(
    "Intraday bars or trades of one or more symbols.",
    "time,symbol,price\n" + "".join(",".join(map(str, bar.values())) + "\n" for bar in _BARS),
    RECORDS,
    _BARS,
)


@router.post("", responses=AS_JOB_TOO)
def build_factor(
    body: Annotated[FactorRequest, Body(openapi_examples=_EXAMPLES)], caller: CallerDep
) -> Reply[FactorAnswer]:
    """A daily factor from series of mixed frequencies, as it could have been computed on each day.

    With a `name` it is stored as an indicator with vintages, for `garch_midas` and for predictions.
    """
    return caller.answer(FACTORS, body)


@router.post("/intraday", openapi_extra=_UPLOAD)
def upload_intraday_factors(
    options: Annotated[intraday.IntradayFactorOptions, Query()], content: Content, service: ServiceDep
) -> Reply[intraday.IntradayFactorAnswer]:
    """Stores as indicators each symbol's truncated RV, and its continuous and jump correlations with `market`."""
    return json_response(intraday.store_intraday_factors(service, content, options))
