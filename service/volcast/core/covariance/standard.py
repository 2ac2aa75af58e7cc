"""The sample covariance, its two shrinkage estimators, and the exponentially weighted one."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from volcast.core.base.arrays import FloatArray
from volcast.core.covariance.base import Fit, StandardModel, with_variances
from volcast.core.covariance.history import History
from volcast.core.covariance.shocks import decaying_weights
from volcast.core.covariance.shrinkage import linear_shrinkage, nonlinear_shrinkage
from volcast.core.data.batch import Study


@dataclass(frozen=True, kw_only=True)
class StaticFit(Fit):
    """The same for every horizon."""

    estimate: FloatArray
    takes_variances: bool

    def matrix(self, variance: FloatArray, slot: int) -> FloatArray:
        return with_variances(self.estimate.copy(), variance) if self.takes_variances else self.estimate.copy()


class StaticModel(StandardModel):
    @abstractmethod
    def estimate(self, returns: FloatArray) -> tuple[FloatArray, dict[str, float]]:
        """The matrix of returns [asset, period], and any parameters."""

    def effective_periods(self, periods: int) -> float:
        return periods

    def fit(self, history: History, study: Study) -> Fit:
        estimate, parameters = self.estimate(history.returns)
        return StaticFit(
            effective_periods=self.effective_periods(history.periods),
            parameters=parameters,
            estimate=estimate,
            takes_variances=self.takes_forecasts,
        )


def _centred(returns: FloatArray) -> FloatArray:
    return returns - returns.mean(axis=1, keepdims=True)


class SampleCovariance(StaticModel):
    """The mean product of returns about their means."""

    name: Literal["sample"]

    def estimate(self, returns: FloatArray) -> tuple[FloatArray, dict[str, float]]:
        table = _centred(returns)
        return table @ table.T / table.shape[1], {}


class LedoitWolf(StaticModel):
    """The sample covariance, shrunk toward a multiple of the identity (Ledoit and Wolf, 2004)."""

    name: Literal["ledoit_wolf"]

    def estimate(self, returns: FloatArray) -> tuple[FloatArray, dict[str, float]]:
        matrix, intensity = linear_shrinkage(_centred(returns))
        return matrix, {"shrinkage": intensity}


class NonlinearShrinkage(StaticModel):
    """The sample covariance with quadratic-inverse shrinkage of its eigenvalues (Ledoit and Wolf, 2022)."""

    shrinks_eigenvalues = True

    name: Literal["nonlinear_shrinkage"]

    def estimate(self, returns: FloatArray) -> tuple[FloatArray, dict[str, float]]:
        observations = returns.shape[1] - 1
        return nonlinear_shrinkage(_centred(returns) / np.sqrt(observations), observations).matrix(), {}


class EwmaCovariance(StaticModel):
    """The exponentially weighted mean product of returns about zero, as in RiskMetrics."""

    name: Literal["ewma"]
    half_life: float = Field(
        60, ge=1, le=10_000, description="In periods. RiskMetrics' daily decay of 0.94 is a half-life of 11.2."
    )

    def effective_periods(self, periods: int) -> float:
        return float(1 / np.sum(decaying_weights(periods, self.half_life) ** 2))

    def estimate(self, returns: FloatArray) -> tuple[FloatArray, dict[str, float]]:
        table = returns * np.sqrt(decaying_weights(returns.shape[1], self.half_life))
        return table @ table.T, {}
