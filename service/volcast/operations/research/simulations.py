"""Seeded paths, in the form in which a request takes them back."""

from datetime import date
from typing import Annotated, Self

import numpy as np
from pydantic import Field, GetPydanticSchema, model_validator

from volcast.core.base.answers import Answer
from volcast.core.base.arrays import FloatArray
from volcast.core.base.calendar import iso_dates, period_start
from volcast.core.base.errors import TooLargeError
from volcast.core.data.panel import PERCENT
from volcast.core.models.garch_midas.simulation import Process, simulate_covariate, simulate_path
from volcast.operations.common.schemas import Json
from volcast.operations.jobs.computation import Computation

PATH_COLUMNS = ("date", "symbol", "return", "rv", "rv_negative", "variance", "long_term", "short_term")
_MOST_DAYS, _MOST_DRAWS = 1_000_000, 200_000_000
Numbers = Annotated[FloatArray, GetPydanticSchema(lambda _, schema_of: schema_of(list[float]))]


class SimulationRequest(Process):
    days: int = Field(2520, ge=1, le=100_000, description="Weekdays in each path.")
    paths: int = Field(1, ge=1, le=10_000, description="How many. A path does not change when more are asked for.")
    seed: int = Field(0, ge=0, lt=2**32, description="The same request always gives the same paths.")
    start: date = Field(date(2000, 1, 3), ge=date(1700, 1, 1), le=date(2200, 1, 1), description="The first day.")
    shared_covariate: bool = Field(False, description="Whether all paths follow one covariate, as in a market.")

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.paths * self.days > _MOST_DAYS or self.paths * (self.days + 250) * self.steps_a_day > _MOST_DRAWS:
            detail = f"A simulation may hold {_MOST_DAYS:,} days in all and draw {_MOST_DRAWS:,} returns."
            raise TooLargeError("too_large", f"{detail} Lower `paths`, `days` or `intraday_steps`.")
        return self


class SimulatedPath(Answer):
    series: Json
    """An entry for a request's `series`: `id`, `dates`, decimal `returns`, and unless daily `rv` and `rv_negative`."""
    covariate: Json
    """An entry for a model's `covariates`."""
    variance: Numbers
    """Each day's true variance of decimal returns."""
    long_term: Numbers
    """tau, as such a variance."""
    short_term: Numbers
    """g, which has a mean of one."""


class SimulationAnswer(Answer):
    paths: list[SimulatedPath]
    """Named SIM-1, SIM-2 and so on."""
    request: SimulationRequest
    """With every default filled in."""


def simulate(request: SimulationRequest) -> SimulationAnswer:
    days = np.busday_offset(np.datetime64(request.start), np.arange(request.days), roll="forward").astype(np.int64)
    dates, paths = iso_dates(days), list[SimulatedPath]()
    for number in range(request.paths):
        source = 0 if request.shared_covariate else number
        covariate = simulate_covariate(request, days, np.random.default_rng([request.seed, 0, source]))
        path = simulate_path(request, days, np.random.default_rng([request.seed, 1, number]), covariate)
        measures = {} if request.kind == "daily" else {"rv": path.rv, "rv_negative": path.rv_negative}
        series = {"id": f"SIM-{number + 1}", "units": "decimal", "dates": dates, "returns": path.returns / PERCENT}
        paths.append(
            {
                "series": series | {name: values / PERCENT**2 for name, values in measures.items()},
                "covariate": {
                    "dates": iso_dates(period_start(covariate.periods, request.frequency)),
                    "values": covariate.values,
                    "frequency": request.frequency,
                    "publication_lag_days": 0,
                    "lags": request.lags,
                    "weights": "restricted" if request.w1 == 1 else "unrestricted",
                },
                "variance": covariate.long_term * path.short_term / PERCENT**2,
                "long_term": covariate.long_term / PERCENT**2,
                "short_term": path.short_term.copy(),
            }
        )
    return {"paths": paths, "request": SimulationRequest(**dict(request))}


def path_rows(answer: SimulationAnswer) -> list[Json]:
    """The paths as one long table, which /v1/market-data takes."""
    rows = []
    for path in answer["paths"]:
        series = path["series"]
        numbers = {
            name: np.asarray(v).tolist()
            for name, v in {**path, **series, "return": series["returns"]}.items()
            if name in PATH_COLUMNS
        }
        for day, when in enumerate(series["dates"]):
            rows.append({"date": when, "symbol": series["id"], **{name: v[day] for name, v in numbers.items()}})
    return rows


SIMULATIONS = Computation(
    "simulation",
    SimulationRequest,
    lambda _, request, __: simulate(request),
    lambda answer: (PATH_COLUMNS, path_rows(answer)),
)
