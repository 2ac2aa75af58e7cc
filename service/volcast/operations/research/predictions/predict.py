"""Either kind of prediction."""

from volcast.operations.common.service import Service
from volcast.operations.jobs.computation import Computation, Table
from volcast.operations.research.predictions.answers import MacroPrediction, PredictionAnswer, ReturnPrediction
from volcast.operations.research.predictions.macro import macro_predictions, plan_macro
from volcast.operations.research.predictions.requests import PredictionRequest
from volcast.operations.research.predictions.returns import plan_returns, return_predictions


def predict(service: Service, request: PredictionRequest, version: int | None = None) -> PredictionAnswer:
    if request.root.kind == "macro":
        return macro_predictions(service, request.root, version)
    return return_predictions(service, request.root, version)


def prediction_table(answer: PredictionAnswer) -> Table:
    return list((MacroPrediction if answer["kind"] == "macro" else ReturnPrediction).__annotations__), answer[
        "predictions"
    ]


def _check(service: Service, request: PredictionRequest, version: int | None = None) -> object:
    """Raises what the operation would for missing data or a grid that is too large."""
    if request.root.kind == "macro":
        return plan_macro(service, request.root, version)
    return plan_returns(service, request.root, version)


PREDICTIONS = Computation("prediction", PredictionRequest, predict, prediction_table, _check)
