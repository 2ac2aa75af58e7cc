"""Every kind of job, with the function that runs one of its chunks."""

from collections.abc import Callable
from typing import Any

import orjson

from volcast.operations.backtests.run import run_backtest_chunk
from volcast.operations.common.schemas import Json
from volcast.operations.common.service import Service
from volcast.operations.evaluation.submitted import EVALUATIONS
from volcast.operations.forecasting.fits import FITS
from volcast.operations.forecasting.forecasts import FORECASTS
from volcast.operations.imports.job import run_import_chunk
from volcast.operations.jobs.computation import Computation
from volcast.operations.jobs.queue import Save, document, finished_job
from volcast.operations.portfolios.live import PORTFOLIOS
from volcast.operations.research.factors.estimate import FACTORS
from volcast.operations.research.predictions.predict import PREDICTIONS
from volcast.operations.research.simulations import SIMULATIONS
from volcast.operations.strategies.rebalance import run_rebalance_chunk
from volcast.store.jobs import Claim

_COMPUTATIONS: list[Computation[Any, Any]] = [
    FORECASTS,
    FITS,
    PORTFOLIOS,
    SIMULATIONS,
    EVALUATIONS,
    FACTORS,
    PREDICTIONS,
]

KINDS: dict[str, Callable[[Service, Claim], Save]] = {
    "backtest": run_backtest_chunk,
    "import": run_import_chunk,
    "rebalance": run_rebalance_chunk,
    **{computation.kind: computation for computation in _COMPUTATIONS},
}


def job_result(service: Service, job_id: str) -> tuple[Json, Computation[Any, Any] | None]:
    """The stored answer, and its computation if it has one."""
    with service.database.read() as connection:
        kind = KINDS.get(finished_job(connection, job_id).kind)
        return orjson.loads(document(connection, job_id, "result")), kind if isinstance(kind, Computation) else None
