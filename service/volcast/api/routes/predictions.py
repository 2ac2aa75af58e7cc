"""Predictions of macro series and of returns."""

from typing import Annotated

from fastapi import Body

from volcast.api.computations import AS_JOB_TOO, CallerDep
from volcast.api.examples import examples
from volcast.api.responses import Reply, Router
from volcast.operations.research.predictions.answers import PredictionAnswer
from volcast.operations.research.predictions.predict import PREDICTIONS
from volcast.operations.research.predictions.requests import PredictionRequest

router = Router(prefix="/v1", tags=["Factors and predictions"])

_EXAMPLES = examples(
    macro=(
        "Does realized variance help to predict a monthly series?",
        {
            "kind": "macro",
            "target": {"indicator": "SIM_MACRO"},
            "models": [{"alias": "with_rv", "predictors": [{"symbol": "SIM-1", "transform": "log"}]}],
            "horizons": [1, 3],
            "start": "2019-01-01",
        },
    ),
    returns=(
        "A stock's next daily return, against the random walk",
        {"kind": "returns", "tickers": ["KO"], "models": ["linear"], "start": "2022-07-01"},
    ),
)


@router.post("/predictions", responses=AS_JOB_TOO)
def make_predictions(
    body: Annotated[PredictionRequest, Body(openapi_examples=_EXAMPLES)], caller: CallerDep
) -> Reply[PredictionAnswer]:
    """Predictions at every origin from what was known then, the latest among them, and their scores."""
    return caller.answer(PREDICTIONS, body)
