"""Simulated paths."""

from typing import Annotated

from fastapi import APIRouter, Body, Response

from volcast.api import examples
from volcast.api.computations import AS_JOB_TOO, CallerDep
from volcast.operations.research.simulations import SIMULATIONS, SimulationAnswer, SimulationRequest

router = APIRouter(prefix="/v1", tags=["Simulations"])


@router.post("/simulations", response_model=SimulationAnswer, responses=AS_JOB_TOO)
def simulate_paths(
    body: Annotated[SimulationRequest, Body(openapi_examples=examples.SIMULATIONS)], caller: CallerDep
) -> Response:
    """Seeded paths of the GARCH-MIDAS process, with their true variances."""
    return caller.answer(SIMULATIONS, body)
