"""The contract: a covariance model is a pydantic class of options that fits a history, and the fit gives matrices."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

from pydantic import ConfigDict, Field, StrictInt

from volcast.core.base.arrays import FloatArray
from volcast.core.base.fields import Fields
from volcast.core.covariance.alignment import FEWEST_PERIODS
from volcast.core.covariance.history import History
from volcast.core.covariance.shrinkage import rescaled
from volcast.core.data.batch import Study


@dataclass(frozen=True, kw_only=True)
class Fit(ABC):
    """All that depends on the returns alone."""

    effective_periods: float
    """The equally weighted periods that the correlations are worth."""
    parameters: dict[str, float] = field(default_factory=dict)
    converged: bool = True

    @abstractmethod
    def matrix(self, variance: FloatArray, slot: int) -> FloatArray:
        """A new array, given each asset's variance forecast for the study's horizon number `slot`."""


def _describe_name(schema: dict[str, Any]) -> None:
    schema["properties"]["name"]["description"] = "Which method."


class CovarianceModel(Fields, ABC):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, json_schema_extra=_describe_name)

    undoubted: ClassVar[bool] = False
    """Whether it reads the returns without the days that the screen doubts."""
    shrinks_eigenvalues: ClassVar[bool] = False
    """Whether it allows for the noise in its own small eigenvalues, which an optimiser seeks out."""

    name: str
    window: StrictInt = Field(1260, ge=FEWEST_PERIODS, le=10_000, description="Periods of returns to estimate on.")
    synchronise: bool = Field(
        False, description="Count a move on the day of its news, where one market closes or is dated before another."
    )

    @abstractmethod
    def fit(self, history: History, study: Study) -> Fit: ...

    @property
    def takes_forecasts(self) -> bool:
        """Whether its variances come from the request's `models`."""
        return True

    def seconds(self, assets: int, horizons: int = 1) -> float:
        """A rough figure for one origin on one core."""
        size = assets * min(self.window, 2520)
        solving = 2e-10 * min(assets, self.window) ** 3 + (7e-11 * size + 4e-8 * assets * horizons) * assets
        return 0.005 * horizons + 1e-7 * size + solving


class StandardModel(CovarianceModel):
    """One from the literature, which has variances of its own."""

    variances: Literal["own", "forecast"] = Field(
        "own", description="`forecast` keeps the method's correlations, and takes the variances from `models`."
    )

    @property
    def takes_forecasts(self) -> bool:
        return self.variances == "forecast"


def with_variances(matrix: FloatArray, variance: FloatArray) -> FloatArray:
    """In place: the same correlations."""
    return rescaled(matrix, (variance / matrix.diagonal()) ** 0.5)
