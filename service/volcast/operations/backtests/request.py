"""A backtest's request, and the layout of its stored parts."""

from datetime import date
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from volcast.core.base.arrays import BoolArray
from volcast.core.base.errors import InputError
from volcast.core.covariance.registry import CovarianceOption
from volcast.core.engine.results import Cases
from volcast.core.portfolio.rule import optional
from volcast.operations.forecasting.requests import StudyRequest
from volcast.operations.forecasting.shards import Division


class BacktestRequest(StudyRequest):
    start: date | None = None
    """No origin is earlier. By default the first day on which an asset has `min_observations`."""
    end: date | None = None
    """No origin is later. By default the last day with data."""
    origins: Literal["monthly", "daily"] = "monthly"
    """`monthly` is each month's last trading day."""
    refit_every: int = Field(1, ge=1, le=100_000)
    """Estimate at every nth origin. In between, the same parameters are run on the newer data."""
    min_observations: int = Field(600, ge=0, le=100_000)
    """The history that an asset must have by an origin. Raises the models' own minimums."""
    covariance: CovarianceOption | None = optional(
        "The default for its portfolios, which then give their predicted volatility under any rule."
    )

    @model_validator(mode="before")
    @classmethod
    def _no_single_origin(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if given.get("as_of") is not None:
            raise InputError(
                "invalid_request", "`as_of` is one origin, and a backtest has many. Give `start` and `end`."
            )
        return {name: value for name, value in given.items() if name != "as_of"}

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.end < self.start:
            raise InputError("invalid_request", f"`end`, {self.end}, is before `start`, {self.start}.")
        return self


class Layout(BaseModel):
    """Stored as a job's plan. Part n holds the origins ``origins[slice(*parts[n])]``."""

    ids: list[str]
    """Stored cases name their asset by its position here."""
    origins: list[int]
    parts: list[tuple[int, int]]
    first_reported: int
    """Earlier origins are there only for past losses and errors."""
    history_start: int
    """For the combinations that name none."""
    daily: bool = False
    shards: int = 1
    """If there are several, part n is one origin, stored as that many blocks from number ``n * shards``."""
    division: Division | None = None

    def shown(self, cases: Cases) -> BoolArray:
        """On daily origins, a day that an asset skips would only repeat its last forecast."""
        return np.asarray((cases.day == cases.as_of) | (not self.daily))
