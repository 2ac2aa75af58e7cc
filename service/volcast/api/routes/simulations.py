"""Simulated paths."""

from typing import Annotated

from fastapi import Body

from volcast.api import examples
from volcast.api.computations import AS_JOB_TOO, CallerDep
from volcast.api.responses import Reply, Router
from volcast.operations.research.simulations import SIMULATIONS, SimulationAnswer, SimulationRequest

router = Router(prefix="/v1", tags=["Simulations"])


@router.post("/simulations", responses=AS_JOB_TOO)
def simulate_paths(
    body: Annotated[SimulationRequest, Body(openapi_examples=examples.SIMULATIONS)], caller: CallerDep
) -> Reply[SimulationAnswer]:
    """Seeded paths of the GARCH-MIDAS process, with their true variances."""
    return caller.answer(SIMULATIONS, body)
