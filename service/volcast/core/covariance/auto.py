"""The default covariance: the request's variance forecasts, joined by correlations that suit the book.

Many assets that share a factor, as stocks do, get `common_factor`. A few assets, or ones with no such factor, get
slow correlations mixed with those of the last months. Books in between get a blend of the two matrices.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from volcast.core.base.arrays import FloatArray
from volcast.core.covariance.base import CovarianceModel, Fit
from volcast.core.covariance.common_factor import CommonFactor, membership, slow_deviations
from volcast.core.covariance.correlation import recent_correlations, recent_weight, slow_correlations, tempered
from volcast.core.covariance.history import History
from volcast.core.covariance.shocks import ramp
from volcast.core.covariance.shrinkage import rescaled
from volcast.core.data.batch import Study

_MEMBERS, _SHARE_OF_MEMBERS = (5, 20), (0.5, 0.8)  # The factor's weight rises from 0 to 1 through each.


@dataclass(frozen=True, kw_only=True)
class AutoFit(Fit):
    slow: FloatArray
    mixed: FloatArray
    factor: CommonFactor | None
    factor_weight: float

    def matrix(self, variance: FloatArray, slot: int) -> FloatArray:
        if self.factor is None:
            return rescaled(self.mixed.copy(), np.sqrt(variance))
        matrix = self.factor.matrix(self.slow, variance, slot)
        if self.factor_weight < 1:
            matrix *= self.factor_weight
            matrix += rescaled(self.mixed.copy(), np.sqrt((1 - self.factor_weight) * variance))
        return matrix


class AutoCovariance(CovarianceModel):
    """Shrunk correlations of past shocks, with a common factor whose betas and size follow the latest months."""

    undoubted = True
    shrinks_eigenvalues = True

    name: Literal["auto"]
    synchronise: bool = Field(True, description=CovarianceModel.model_fields["synchronise"].description)

    def fit(self, history: History, study: Study) -> Fit:
        slow, periods = slow_correlations(tempered(history.shocks), history.sectors)
        deviations = slow_deviations(history)
        member = membership(slow, deviations)
        weight = float(ramp(member.sum(), *_MEMBERS) * ramp(member.mean(), *_SHARE_OF_MEMBERS))
        recent = recent_weight(history.shocks, slow) if weight < 1 else 0.0
        mixed = recent * recent_correlations(history.shocks) + (1 - recent) * slow if recent else slow
        return AutoFit(
            effective_periods=periods,
            parameters={"factor_weight": weight, "recent_weight": recent},
            slow=slow,
            mixed=mixed,
            factor=CommonFactor.fit(history, slow, deviations, member, study) if weight else None,
            factor_weight=weight,
        )
